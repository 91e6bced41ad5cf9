//! Where the clusters of a non-resident attribute lie.

use std::ops::Range;

use super::FORMAT;
use super::attribute::{Attribute, Body};
use super::boot::Geometry;
use crate::source::run_list::RunList;
use crate::{Error, Result, Source};

/// A stretch of an attribute, in bytes.
pub(super) struct Extent {
    pub(super) range: Range<u64>,
    /// Its place in the volume, unless it is a hole or missing.
    pub(super) at: Option<u64>,
    /// Whether the piece of the run list that told its place is gone.
    pub(super) is_missing: bool,
    /// How many bytes before it are not holes.
    stored_before: u64,
}

impl Extent {
    fn len(&self) -> u64 {
        self.range.end - self.range.start
    }

    pub(super) fn stored(&self) -> Option<Range<u64>> {
        self.at.map(|at| at..at + self.len())
    }
}

/// The extents of an attribute, end to end from its start, as far as they could be decoded.
#[derive(Default)]
pub(super) struct Runs {
    extents: Vec<Extent>,
    stored_len: u64,
    /// Why they end early.
    fault: Option<&'static str>,
}

impl Runs {
    /// Adds the attribute's next piece.
    pub(super) fn append(&mut self, piece: &Attribute<'_>, geometry: &Geometry) {
        if self.fault.is_none() {
            self.fault = self.decode(piece, geometry).err();
        }
    }

    fn decode(&mut self, piece: &Attribute<'_>, geometry: &Geometry) -> Result<(), &'static str> {
        let Body::NonResident(_, mut encoded) = piece.body else { return Ok(()) };
        let start = piece.first_cluster().saturating_mul(geometry.cluster_len);
        if !(self.len()..1 << 63).contains(&start) {
            return Err("a piece of the run list is out of place");
        }
        if start > self.len() {
            let (range, stored_before) = (self.len()..start, self.stored_len);
            self.extents.push(Extent { range, at: None, is_missing: true, stored_before });
        }
        let mut cluster = 0i64;
        while encoded.first().is_some_and(|&sizes| sizes != 0) {
            let (count, step) = take_run(&mut encoded).ok_or("a run is malformed")?;
            let (start, len) = (self.len(), count.saturating_mul(geometry.cluster_len));
            let end = start.checked_add(len).filter(|&end| end < 1 << 63);
            let range = start..end.ok_or("a run is too long")?;
            cluster = cluster.saturating_add(step.unwrap_or(0));
            // NTFS 1.2 writes a hole as a run at cluster -1.
            let at = match (step, u64::try_from(cluster)) {
                (None, _) => None,
                (Some(_), _) if cluster == -1 => None,
                (Some(_), Ok(first)) if first.saturating_add(count) <= geometry.clusters() => {
                    Some(first * geometry.cluster_len)
                }
                _ => return Err("a run lies outside the volume"),
            };
            self.extents.push(Extent {
                range,
                at,
                is_missing: false,
                stored_before: self.stored_len,
            });
            self.stored_len += at.map_or(0, |_| len);
        }
        Ok(())
    }

    pub(super) fn len(&self) -> u64 {
        self.extents.last().map_or(0, |extent| extent.range.end)
    }

    pub(super) fn ends_early(&self) -> bool {
        self.fault.is_some()
    }

    /// Whether they tell where all of the first `len` bytes lie.
    pub(super) fn cover(&self, len: u64) -> bool {
        self.len() >= len && self.missing_in(0..len).is_none()
    }

    /// The first missing extent that touches `range`.
    pub(super) fn missing_in(&self, range: Range<u64>) -> Option<&Extent> {
        let extents = self.starting_at(range.start).iter();
        extents.take_while(|it| it.range.start < range.end).find(|it| it.is_missing)
    }

    /// The error for what lies past [`len`](Self::len).
    pub(super) fn fault(&self) -> Error {
        match self.fault {
            None if self.missing_in(0..self.len()).is_some() => missing_piece(),
            fault => Error::malformed(fault.unwrap_or("the runs end before the data does"))
                .in_format(FORMAT),
        }
    }

    /// The extent that holds `offset`, and those after it.
    pub(super) fn starting_at(&self, offset: u64) -> &[Extent] {
        &self.extents[self.extents.partition_point(|extent| extent.range.end <= offset)..]
    }

    /// How many bytes before `offset` are not holes.
    pub(super) fn stored_before(&self, offset: u64) -> u64 {
        self.starting_at(offset).first().map_or(self.stored_len, |extent| {
            extent.stored_before + extent.at.map_or(0, |_| offset - extent.range.start)
        })
    }

    pub(super) fn stored(&self) -> impl Iterator<Item = Range<u64>> {
        self.extents.iter().filter_map(Extent::stored)
    }

    /// Where the extent begins with which more is taken from a volume than it has.
    pub(super) fn first_excess(&self, volume_len: u64) -> Option<u64> {
        let mut taken = 0u64;
        let excess = self.extents.iter().find(|extent| {
            taken +=
                extent.stored().map_or(0, |it| it.end.min(volume_len).saturating_sub(it.start));
            taken > volume_len
        });
        excess.map(|extent| extent.range.start)
    }

    /// The bytes of `range`. Holes are zeros, unless `absent` says why they are not.
    pub(super) fn map(
        &self,
        volume: &Source,
        range: Range<u64>,
        absent: Option<&Error>,
    ) -> Result<RunList> {
        let mut list = RunList::new(FORMAT);
        let extents = self.starting_at(range.start).iter();
        for extent in extents.take_while(|extent| extent.range.start < range.end) {
            let start = extent.range.start.max(range.start);
            let len = extent.range.end.min(range.end) - start;
            match extent.at {
                Some(at) => list.push_stored(volume, at + (start - extent.range.start), len)?,
                None if extent.is_missing => list.push_unreadable(len, missing_piece())?,
                None => push_hole(&mut list, len, absent)?,
            }
        }
        match range.end - range.start - list.len() {
            0 => {}
            missing => list.push_unreadable(missing, self.fault())?,
        }
        Ok(list)
    }
}

pub(super) fn missing_piece() -> Error {
    Error::malformed("a piece of the run list is missing").in_format(FORMAT)
}

pub(super) fn push_hole(list: &mut RunList, len: u64, absent: Option<&Error>) -> Result<()> {
    match absent {
        Some(error) => list.push_unreadable(len, error.clone()),
        None => list.push_zeros(len),
    }
}

/// The cluster at which encoded runs begin, unless they begin with a hole.
pub(super) fn first_cluster(mut encoded: &[u8]) -> Option<u64> {
    take_run(&mut encoded)?.1?.try_into().ok()
}

/// A run's number of clusters, and how far it lies from the one before unless it is a hole.
fn take_run(encoded: &mut &[u8]) -> Option<(u64, Option<i64>)> {
    let sizes = *encoded.split_off_first()?;
    let mut field = |len: u8| encoded.split_off(..usize::from(len)).filter(|_| len <= 8);
    let (count, step) = (field(sizes & 15)?, field(sizes >> 4)?);
    let count = count.iter().rfold(0, |all, &byte| all << 8 | u64::from(byte));
    let step = step.split_last().map(|(top, rest)| {
        rest.iter().rfold(top.cast_signed().into(), |all: i64, &byte| all << 8 | i64::from(byte))
    });
    (count != 0).then_some((count, step))
}
