//! A bevy: one member that holds a row of chunks, and another that says where each lies.

use std::sync::Arc;

use super::method::Method;
use crate::record::{FromBytes, Le32, Le64, record_at};
use crate::source::cache::{Outcome, Shelf};
use crate::source::mapping::{Block, Layout, Run};
use crate::source::scratch::Scratch;
use crate::{Error, Limit, Result, Source};

#[derive(FromBytes)]
#[repr(C)]
struct Entry {
    offset: Le64,
    len: Le32,
}

pub(super) struct Index {
    pub(super) source: Source,
    /// Whether it has only the bounds between the chunks, as before the standard.
    pub(super) is_early: bool,
}

impl Index {
    /// How many chunks it places, if it is of the standard.
    pub(super) fn count(&self) -> u64 {
        self.source.len() / size_of::<Entry>() as u64
    }
}

pub(super) struct Bevy {
    pub(super) number: u64,
    /// Its decoded length.
    pub(super) len: u64,
    pub(super) chunk_len: u64,
    pub(super) method: Method,
    pub(super) data: Source,
    pub(super) index: Index,
    /// The indexes of the stream, by the numbers of their bevies.
    pub(super) indexes: Arc<Shelf<Outcome>>,
}

impl Bevy {
    /// The offset and the stored length of a chunk.
    fn place_of(&self, chunk: usize) -> Result<Option<(u64, u64)>> {
        let index = self.indexes.get_or_read(self.number, || {
            let (source, limits) = (&self.index.source, self.indexes.limits());
            source.read_vec(0, limits.check(Limit::TableSize, source.len(), "its size")?)
        })?;
        if !self.index.is_early {
            let entry = record_at(&index, chunk.saturating_mul(size_of::<Entry>()));
            return Ok(entry.map(|it: Entry| (it.offset.get(), it.len.get().into())));
        }
        let bound = |at: usize| {
            record_at(&index, at.saturating_mul(size_of::<Le32>()))
                .map(|it: Le32| u64::from(it.get()))
        };
        let (start, end) = match bound(0) {
            Some(0) => (bound(chunk), bound(chunk.saturating_add(1)).or(Some(self.data.len()))),
            _ => (chunk.checked_sub(1).map_or(Some(0), bound), bound(chunk)),
        };
        Ok(start.zip(end).and_then(|(start, end)| Some((start, end.checked_sub(start)?))))
    }
}

impl Layout for Bevy {
    type Codec = Method;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, Method>> {
        let (chunk, skipped) = (offset / self.chunk_len, offset % self.chunk_len);
        let place = self.place_of(usize::try_from(chunk).unwrap_or(usize::MAX));
        let absent = || Error::malformed(format_args!("it has no chunk {chunk}"));
        let (at, stored_len) = match place.and_then(|place| place.ok_or_else(absent)) {
            Ok(place) => place,
            Err(error) => {
                let len = if self.index.is_early { self.chunk_len - skipped } else { u64::MAX };
                return Ok(Run::Unreadable { len, error: error.context("its index") });
            }
        };
        let (start, source) = (offset - skipped, &self.data);
        let len = self.chunk_len.min(self.len - start);
        let is_stored = stored_len == self.chunk_len && self.method != Method::AlwaysSnappy;
        if is_stored && len == self.chunk_len {
            return Ok(Run::Stored { source, at: at.saturating_add(skipped), len: len - skipped });
        }
        let codec = if is_stored { Method::Stored } else { self.method };
        Ok(Run::Encoded(Block {
            start,
            len,
            source,
            at,
            stored_len: stored_len.min(2 * self.chunk_len + 64),
            codec,
        }))
    }

    fn decode(&self, method: &Method, input: &[u8], output: &mut [u8]) -> Result<()> {
        let (wanted, whole) = (output.len(), self.chunk_len as usize);
        let fits = |given: usize| given == wanted || given == whole;
        let given = if wanted == whole {
            method.decode(input, output)?
        } else {
            // The last chunk of a stream may be padded or short, and a short one stored.
            let mut padded = Scratch::new(whole);
            let given = match method.decode(input, &mut padded) {
                Ok(given) if fits(given) => given,
                _ if input.len() == wanted => Method::Stored.decode(input, &mut padded)?,
                outcome => outcome?,
            };
            output.copy_from_slice(&padded[..wanted]);
            given
        };
        let fault = || Error::malformed(format_args!("a chunk gives {given} bytes, not {wanted}"));
        fits(given).then_some(()).ok_or_else(fault)
    }
}
