//! The bytes of an attribute: resident, sparse or compressed, and cut at the valid data length.

use std::borrow::Cow;

use super::FORMAT;
use super::attribute::{Body, NonResident};
use super::file::{File, Value};
use super::mft::Mft;
use super::runs::{Runs, missing_piece, push_hole};
use crate::codec::lznt1;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::source::run_list::RunList;
use crate::{Error, Result, Source};

const LZNT1: u16 = 1;
const USUAL_UNIT_SHIFT: u8 = 4;
/// Sixteen clusters of 64 KiB. A unit is decoded whole, so a forged size would cost much memory.
const LARGEST_UNIT: u64 = 1 << 20;

/// Which bytes of an attribute are wanted.
#[derive(Clone, Copy)]
pub(super) enum View<'a> {
    /// Those that Windows shows.
    Shown,
    /// Those on disk, also past the valid data length and if they are encrypted.
    Stored,
    /// Those on disk; what is not stored lies elsewhere, as the error says.
    Partial(&'a Error),
}

impl Mft {
    pub(super) fn source(&self, value: Value<'_>, view: View<'_>) -> Result<Source> {
        let header = match value.first.body {
            _ if value.first.is_encrypted() && !matches!(view, View::Stored) => {
                return Err(Error::unsupported(FORMAT, "the data is encrypted with EFS"));
            }
            Body::Resident(bytes) => return Ok(Source::from_bytes(bytes.to_vec())),
            Body::NonResident(header, _) => header,
        };
        let len = header.len.get();
        let (valid_len, absent) = match view {
            View::Shown => (header.valid_len.get().min(len), None),
            View::Stored => (len, None),
            View::Partial(error) => (header.valid_len.get().min(len), Some(error)),
        };
        // Zeros need clusters or a hole behind them too, or a damaged size would invent them.
        let mapped_len = value.runs.len().clamp(valid_len, len);
        let fault = (mapped_len < len).then(|| value.runs.fault());
        let mut list = match value.first.compression() {
            0 => value.runs.map(&self.volume, 0..valid_len, absent)?,
            LZNT1 => {
                let mut list = RunList::new(FORMAT);
                list.push_stored(&self.decompressed(&header, value.runs, absent)?, 0, valid_len)?;
                list
            }
            other => {
                let cause = format!("compression method {other} is not known");
                return Err(Error::unsupported(FORMAT, cause));
            }
        };
        push_hole(&mut list, mapped_len - valid_len, absent)?;
        if let Some(error) = fault {
            list.push_unreadable(len - mapped_len, error)?;
        }
        Ok(list.into_source())
    }

    /// The bytes of an attribute that a metadata file must have.
    pub(super) fn required(&self, file: &File, kind: u32, name: &str) -> Result<Source> {
        let missing = || match file.lost.first() {
            Some(lost) => lost.error.clone(),
            None => Error::malformed(format_args!("attribute {kind:#x} {name} is missing")),
        };
        let value = file.value(kind, name, &self.geometry).ok_or_else(missing);
        value
            .and_then(|value| self.source(value, View::Shown))
            .map_err(|error| self.blame(file.number(), error))
    }

    /// All of a structure that is never compressed and has at most `most` bytes.
    pub(super) fn read<'a>(&self, value: &Value<'a>, most: u64) -> Result<Cow<'a, [u8]>> {
        let (kind, len) = (value.first.kind, value.first.len());
        match value.first.resident() {
            Some(bytes) => Ok(bytes.into()),
            None if len > most => {
                Err(Error::malformed(format_args!("attribute {kind:#x} cannot have {len} bytes")))
            }
            None => {
                Ok(value.runs.map(&self.volume, 0..len, None)?.into_source().read_to_vec()?.into())
            }
        }
    }

    fn decompressed(
        &self,
        header: &NonResident,
        runs: Runs,
        absent: Option<&Error>,
    ) -> Result<Source> {
        let shift =
            Some(header.compression_unit_shift).filter(|it| *it != 0).unwrap_or(USUAL_UNIT_SHIFT);
        let unit_len = (shift < 16)
            .then(|| self.geometry.cluster_len << shift)
            .filter(|it| *it <= LARGEST_UNIT);
        let unit_len =
            unit_len.ok_or_else(|| Error::malformed("the compression unit is impossible"))?;
        let mut packed = RunList::new(FORMAT);
        runs.stored()
            .try_for_each(|it| packed.push_stored(&self.volume, it.start, it.end - it.start))?;
        let units = Units {
            packed: packed.into_source(),
            is_complete: runs.len() >= header.allocated_len.get(),
            runs,
            unit_len,
            len: header.len.get(),
            absent: absent.cloned(),
        };
        Ok(Source::new(Mapped::new(FORMAT, units.len, units, &self.cache)))
    }
}

/// A unit is compressed if it ends in a hole, and is stored as it is if it has all its clusters.
struct Units {
    /// The attribute's clusters without the holes.
    packed: Source,
    runs: Runs,
    is_complete: bool,
    unit_len: u64,
    len: u64,
    absent: Option<Error>,
}

impl Layout for Units {
    type Codec = ();

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, ()>> {
        let start = offset - offset % self.unit_len;
        let whole_end = start.saturating_add(self.unit_len);
        let end = whole_end.min(self.runs.len());
        if offset >= end || end < whole_end && !self.is_complete {
            return Ok(Run::Unreadable { len: u64::MAX, error: self.runs.fault() });
        }
        if let Some(missing) = self.runs.missing_in(start..end) {
            let len = missing.range.end.max(end) - offset;
            return Ok(Run::Unreadable { len, error: missing_piece() });
        }
        let at = self.runs.stored_before(start);
        let (source, stored_len) = (&self.packed, self.runs.stored_before(end) - at);
        if stored_len == end - start {
            return Ok(Run::Stored { source, at: at + (offset - start), len: end - offset });
        }
        if stored_len > 0 {
            let len = whole_end.min(self.len) - start;
            return Ok(Run::Encoded(Block { start, len, source, at, stored_len, codec: () }));
        }
        let hole_end = self.runs.starting_at(offset).first().map_or(end, |hole| hole.range.end);
        let len = (hole_end - hole_end % self.unit_len).max(end) - offset;
        Ok(self.absent.clone().map_or(Run::Zeros { len }, |error| Run::Unreadable { len, error }))
    }

    fn decode(&self, (): &(), input: &[u8], output: &mut [u8]) -> Result<()> {
        lznt1::decompress(input, output)
    }
}
