//! The slots of a folder, read a little at a time.

use std::ops::Range;

use super::{Chain, Heap, Wanted};
use crate::record::FromBytes;
use crate::{Error, ErrorKind, Result, Source};

pub(crate) const SLOT_LEN: u64 = 32;
pub(super) const SECTOR_LEN: u64 = 512;
/// Most folders end within a few slots of a large cluster, so batches begin small and grow.
const FIRST_BATCH_LEN: u64 = 4096;
const LARGEST_BATCH_LEN: u64 = 64 << 10;

#[derive(Clone, Copy)]
pub(crate) struct Slot {
    /// Its place in the volume.
    pub(crate) at: u64,
    pub(crate) bytes: [u8; SLOT_LEN as usize],
    /// Whether it is no part of a folder's own list, and so can hold anything.
    pub(crate) is_loose: bool,
}

impl Slot {
    pub(crate) fn id(&self) -> u64 {
        self.at / SLOT_LEN
    }

    pub(crate) fn read<T: FromBytes>(&self) -> T {
        const { assert!(size_of::<T>() == SLOT_LEN as usize) };
        T::read_from_bytes(&self.bytes).unwrap_or_else(|_| T::new_zeroed())
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.bytes == [0; SLOT_LEN as usize]
    }

    /// The slots of `bytes`, which lie at `at`, as loose ones.
    pub(crate) fn all_in(bytes: &[u8], at: u64) -> impl Iterator<Item = Self> {
        let places = (at..).step_by(SLOT_LEN as usize);
        bytes.as_chunks().0.iter().zip(places).map(|(&bytes, at)| Self {
            at,
            bytes,
            is_loose: true,
        })
    }
}

/// The live slots end at the first that begins with 0. A stretch that cannot be read is one error.
pub(crate) struct Slots {
    format: &'static str,
    volume: Source,
    ranges: std::vec::IntoIter<Range<u64>>,
    fault: Option<Error>,
    /// What is left of the current range.
    rest: Range<u64>,
    batch: std::vec::IntoIter<Slot>,
    batch_len: u64,
    stops_at_end: bool,
    has_ended: bool,
    is_in_damage: bool,
}

impl Slots {
    pub(crate) fn new(heap: &Heap, chain: Chain, wanted: Wanted) -> Self {
        Self {
            format: heap.format,
            volume: heap.volume.clone(),
            ranges: chain.ranges.into_iter(),
            fault: chain.fault,
            rest: 0..0,
            batch: Vec::new().into_iter(),
            batch_len: FIRST_BATCH_LEN,
            stops_at_end: wanted == Wanted::Live,
            has_ended: wanted == Wanted::Loose,
            is_in_damage: false,
        }
    }

    /// The next slot, if it is `wanted`. Otherwise it stays the next.
    pub(crate) fn next_if(&mut self, wanted: impl Fn(&Slot) -> bool) -> Result<Option<Slot>> {
        self.fill()?;
        Ok(self.batch.as_slice().first().is_some_and(wanted).then(|| self.batch.next()).flatten())
    }

    fn slots_of(&mut self, bytes: &[u8], at: u64) -> Vec<Slot> {
        let mut slots = Vec::<Slot>::new();
        for slot in Slot::all_in(bytes, at) {
            self.has_ended |= slot.bytes[0] == 0;
            if self.has_ended && self.stops_at_end {
                break;
            }
            // One blank slot keeps its neighbours apart as well as many.
            if !(slot.is_blank() && slots.last().is_some_and(Slot::is_blank)) {
                slots.push(Slot { is_loose: self.has_ended, ..slot });
            }
        }
        slots
    }

    fn fill(&mut self) -> Result<()> {
        while self.batch.len() == 0 && !(self.has_ended && self.stops_at_end) {
            if self.rest.is_empty() {
                let Some(range) = self.ranges.next() else { break };
                self.rest = range;
            }
            let (at, len) = (self.rest.start, self.batch_len.min(self.rest.end - self.rest.start));
            match self.volume.read_vec(at, len as usize) {
                Ok(bytes) => {
                    self.batch = self.slots_of(&bytes, at).into_iter();
                    self.rest.start += len;
                    self.batch_len = (2 * self.batch_len).min(LARGEST_BATCH_LEN);
                    self.is_in_damage = false;
                }
                Err(_) if len > SECTOR_LEN => self.batch_len = SECTOR_LEN,
                Err(error) => {
                    let is_past_end = error.kind() == ErrorKind::Truncated;
                    self.rest.start = if is_past_end { self.rest.end } else { at + len };
                    if !std::mem::replace(&mut self.is_in_damage, true) {
                        return Err(error.in_format(self.format).at(at).without_range());
                    }
                }
            }
        }
        Ok(())
    }
}

impl Iterator for Slots {
    type Item = Result<Slot>;

    fn next(&mut self) -> Option<Result<Slot>> {
        self.next_if(|_| true).transpose().or_else(|| self.fault.take().map(Err))
    }
}
