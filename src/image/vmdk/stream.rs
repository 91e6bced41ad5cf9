//! The markers of a streamOptimized extent, by which its grains are found if its end is lost.

use super::header::Header;
use crate::image::shared::virtual_disk::{SECTOR_LEN, sector_offset};
use crate::record::{FromBytes, Le32, Le64};
use crate::{Error, ErrorKind, Input, Limit, Result};

/// What lies before a compressed grain, and before a table with a `len` of 0.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Marker {
    /// The grain's first sector in the extent, or the sectors that a table takes.
    pub(super) sector: Le64,
    pub(super) len: Le32,
}

impl Marker {
    /// The bytes of a grain with its marker.
    pub(super) fn stored_len(&self) -> u64 {
        size_of::<Self>() as u64 + u64::from(self.len.get())
    }
}

/// A grain that a marker announces.
pub(super) struct Marked {
    /// Its offset in the extent.
    pub(super) start: u64,
    pub(super) at: u64,
    pub(super) stored_len: u64,
}

/// The grains up to the first marker that is missing or makes no sense, and why the rest is lost.
///
/// A stream is written in order, so a grain that is absent before the last of them was never stored.
pub(super) fn scan(file: &Input, header: &Header) -> Result<(Vec<Marked>, Error)> {
    let (mut grains, mut at) = (Vec::<Marked>::new(), header.data_at);
    while at.saturating_add(SECTOR_LEN) <= file.source().len() {
        let marker: Marker = match file.source().read_record(at) {
            Err(error) if error.kind() == ErrorKind::Truncated => break,
            Err(error) => return Ok((grains, error.without_range().context("a marker"))),
            Ok(marker) => marker,
        };
        let (start, stored_len) = (sector_offset(marker.sector), marker.stored_len());
        // The end marker is all zeros, and so is a wiped stretch, in which grains may have lain.
        if marker.len == 0 && start == 0 {
            break;
        }
        if marker.len == 0 {
            at = (at + SECTOR_LEN).saturating_add(start);
            continue;
        }
        if start >= header.size || start % header.grain_len != 0 {
            break;
        }
        if grains.last().is_some_and(|last| last.start >= start) {
            return Err(Error::malformed(
                "the grain directory is lost, and the grains are in no order",
            ));
        }
        grains.push(Marked { start, at, stored_len });
        file.limits().check(
            Limit::TableSize,
            size_of_val(&grains[..]) as u64,
            "the list of grains",
        )?;
        at = at.saturating_add(stored_len.next_multiple_of(SECTOR_LEN));
    }
    Ok((grains, Error::new(ErrorKind::Truncated, "the stream ends before this part")))
}
