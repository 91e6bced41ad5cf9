//! All that a listing needs, packed in memory.
//!
//! Inside a compressed stream, to read a header again can mean to decode megabytes.

use std::collections::HashMap;
use std::sync::Arc;

use super::FORMAT;
use super::pax::Attributes;
use crate::fs::{NodeKind, no_such_id};
use crate::{Error, ErrorKind, Result, Times, Timestamp};

/// Most archives repeat a few sets of attributes. Those past this are read again.
const MOST_ATTRIBUTE_BYTES: usize = 8 << 20;
const ATTRIBUTE_OVERHEAD: usize = 256;
const KINDS: [NodeKind; 6] = {
    use NodeKind::*;
    [File, Directory, Symlink, CharDevice, BlockDevice, Fifo]
};

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct Traits: u8 {
        const HARD_LINK = 1;
        /// It has a [`Layout`](super::sparse::Layout).
        const IN_PIECES = 2;
        const HAS_ATTRIBUTES = 4;
    }
}

/// What is kept of one member.
pub(super) struct Summary<'a> {
    /// Where its first header lies, and where its data does.
    pub(super) place: u64,
    pub(super) data_start: u64,
    pub(super) len: u64,
    pub(super) kind: NodeKind,
    pub(super) traits: Traits,
    pub(super) mode: Option<u32>,
    pub(super) owner: Option<(u32, u32)>,
    pub(super) times: Times,
    /// The number of its set of attributes, if that is kept.
    pub(super) attributes: Option<u32>,
    pub(super) name: &'a [u8],
    pub(super) target: &'a [u8],
}

#[derive(Default)]
pub(super) struct Index {
    packed: Vec<u8>,
    starts: Vec<u32>,
    sets: Vec<Arc<Attributes>>,
    set_numbers: HashMap<Arc<Attributes>, u32>,
    attribute_bytes: usize,
}

impl Index {
    pub(super) fn count(&self) -> u32 {
        self.starts.len() as u32
    }

    /// Returns how many bytes that takes.
    pub(super) fn push(&mut self, member: &Summary<'_>) -> Result<usize> {
        let start = self.packed.len();
        let too_large = |_| Error::new(ErrorKind::Limit, "the index of members is past 4 GiB");
        self.starts.push(u32::try_from(start).map_err(too_large)?);
        let kind = KINDS.iter().position(|kind| *kind == member.kind).unwrap_or(0) as u64;
        let mut out = Packer(&mut self.packed);
        out.numbers([member.place, member.data_start - member.place, member.len]);
        out.numbers([u64::from(member.traits.bits()) * KINDS.len() as u64 + kind]);
        let (uid, gid) = member.owner.unzip();
        out.numbers(
            [member.mode, uid, gid, member.attributes]
                .map(|it| it.map_or(0, |it| u64::from(it) + 1)),
        );
        let Times { modified, accessed, changed, created } = member.times;
        [modified, accessed, changed, created]
            .into_iter()
            .fold(0, |base, time| out.time(time, base));
        for text in [member.name, member.target] {
            out.numbers([text.len() as u64]);
            out.0.extend_from_slice(text);
        }
        Ok(self.packed.len() - start + size_of::<u32>())
    }

    pub(super) fn get(&self, number: u32) -> Result<Summary<'_>> {
        let start = self.starts.get(number as usize).ok_or_else(|| no_such_id(number.into()));
        let mut rest =
            Unpacker(&self.packed[*start.map_err(|it| it.in_format(FORMAT))? as usize..]);
        let [place, distance, len, sort] = rest.numbers();
        let [mode, uid, gid, attributes] = rest.numbers().map(|it| Some(it.checked_sub(1)? as u32));
        let mut base = 0;
        let [modified, accessed, changed, created] = [(); 4].map(|()| rest.time(&mut base));
        Ok(Summary {
            place,
            data_start: place + distance,
            len,
            kind: KINDS[sort as usize % KINDS.len()],
            traits: Traits::from_bits_retain((sort / KINDS.len() as u64) as u8),
            mode,
            owner: uid.zip(gid),
            times: Times { modified, accessed, changed, created },
            attributes,
            name: rest.text(),
            target: rest.text(),
        })
    }

    /// The number of this set of attributes, if it is known or there is room for it.
    pub(super) fn keep(&mut self, attributes: Attributes) -> Option<u32> {
        if let Some(number) = self.set_numbers.get(&attributes) {
            return Some(*number);
        }
        let lens = attributes.iter().map(|(name, value)| name.len() + value.len());
        let total = lens.fold(self.attribute_bytes + ATTRIBUTE_OVERHEAD, |all, len| {
            all + len + ATTRIBUTE_OVERHEAD
        });
        self.attribute_bytes = Some(total).filter(|total| *total <= MOST_ATTRIBUTE_BYTES)?;
        let (number, attributes) = (self.sets.len() as u32, Arc::new(attributes));
        self.sets.push(attributes.clone());
        self.set_numbers.insert(attributes, number);
        Some(number)
    }

    pub(super) fn attributes(&self, member: &Summary<'_>) -> Option<Attributes> {
        self.sets.get(member.attributes? as usize).map(|set| Attributes::clone(set))
    }
}

/// A number takes seven bits a byte, the lowest first. The top bit says that more follow.
struct Packer<'a>(&'a mut Vec<u8>);

impl Packer<'_> {
    fn numbers<const COUNT: usize>(&mut self, numbers: [u64; COUNT]) {
        for mut number in numbers {
            while number >= 0x80 {
                self.0.push(number as u8 | 0x80);
                number >>= 7;
            }
            self.0.push(number as u8);
        }
    }

    /// The seconds count from `base`, with the sign in the lowest bit. Returns the next base.
    fn time(&mut self, time: Option<Timestamp>, base: i64) -> i64 {
        self.numbers([time.map_or(0, |time| u64::from(time.fraction_digits()) + 1)]);
        let Some(time) = time else { return base };
        let step = time.unix_seconds().wrapping_sub(base);
        let units = time.nanoseconds() / 10u32.pow(9 - u32::from(time.fraction_digits()));
        self.numbers([(step << 1 ^ step >> 63).cast_unsigned(), units.into()]);
        time.unix_seconds()
    }
}

struct Unpacker<'a>(&'a [u8]);

impl<'a> Unpacker<'a> {
    fn numbers<const COUNT: usize>(&mut self) -> [u64; COUNT] {
        [(); COUNT].map(|()| {
            let len = self.0.iter().position(|byte| *byte < 0x80).map_or(0, |last| last + 1);
            self.take(len).iter().rfold(0, |all, byte| all << 7 | u64::from(byte & 0x7f))
        })
    }

    fn time(&mut self, base: &mut i64) -> Option<Timestamp> {
        let [digits] = self.numbers();
        let digits = digits.checked_sub(1)?;
        let [step, units] = self.numbers();
        *base = base.wrapping_add((step >> 1).cast_signed() ^ -(step & 1).cast_signed());
        Some(Timestamp::from_unix(*base).with_fraction(units as u32, digits as u8))
    }

    fn text(&mut self) -> &'a [u8] {
        let [len] = self.numbers();
        self.take(len as usize)
    }

    fn take(&mut self, len: usize) -> &'a [u8] {
        self.0.split_off(..len).unwrap_or_default()
    }
}
