//! The file allocation table: for each cluster, the one that follows it.

use std::ops::Range;
use std::sync::Arc;

use crate::finding::Findings;
use crate::record::{Le16, Le32, records};
use crate::source::cache::Shelf;
use crate::{Error, Input, Result, Source};

// Entries of every width are widened to these.
pub(super) const FREE: u32 = 0;
pub(super) const BAD: u32 = 0xffff_fff7;
pub(super) const END: u32 = 0xffff_fff8;

const PAGE_ENTRIES: u32 = 1024;

/// The size of an entry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Width {
    Fat12,
    Fat16,
    /// The top four bits do not count.
    Fat32,
    ExFat,
}

impl Width {
    pub(crate) fn bits(self) -> u64 {
        match self {
            Self::Fat12 => 12,
            Self::Fat16 => 16,
            Self::Fat32 | Self::ExFat => 32,
        }
    }

    /// The entry that marks a bad cluster, which is also the first number that none can have.
    pub(crate) fn bad_mark(self) -> u32 {
        BAD & self.mask()
    }

    fn mask(self) -> u32 {
        match self {
            Self::Fat12 => 0xfff,
            Self::Fat16 => 0xffff,
            Self::Fat32 => 0x0fff_ffff,
            Self::ExFat => u32::MAX,
        }
    }

    fn decode(self, bytes: &[u8]) -> Vec<u32> {
        let widen = |entry: u32| match entry & self.mask() {
            mark if mark >= self.bad_mark() => mark | !self.mask(),
            cluster => cluster,
        };
        match self {
            Self::Fat12 => {
                let pairs = bytes
                    .chunks(3)
                    .map(|it| it.iter().rfold(0, |all, &byte| all << 8 | u32::from(byte)));
                pairs.flat_map(|pair| [pair, pair >> 12]).map(widen).collect()
            }
            Self::Fat16 => records::<Le16>(bytes).map(|it| widen(it.get().into())).collect(),
            Self::Fat32 | Self::ExFat => records::<Le32>(bytes).map(|it| widen(it.get())).collect(),
        }
    }
}

pub(crate) struct Table {
    volume: Source,
    pub(crate) width: Width,
    /// Where each copy begins, the one in use first.
    copies: Vec<u64>,
    entries: u32,
    pages: Shelf<Vec<u32>>,
    findings: Findings,
}

impl Table {
    pub(crate) fn new(
        input: &Input,
        width: Width,
        copies: Vec<u64>,
        entries: u32,
        findings: &Findings,
    ) -> Self {
        let (volume, pages) = (input.source().clone(), input.cache().shelf());
        Self { volume, width, copies, entries, pages, findings: findings.clone() }
    }

    pub(super) fn reader(&self) -> Reader<'_> {
        Reader { table: self, page: None }
    }

    /// Whether a chain ends with this cluster.
    pub(crate) fn is_last(&self, cluster: u32) -> Result<bool> {
        Ok(self.reader().get(cluster)? >= END)
    }

    /// The first of `clusters` that is free, or that is not.
    pub(crate) fn find(&self, clusters: Range<u32>, is_free: bool) -> Result<Option<u32>> {
        let mut reader = self.reader();
        for cluster in clusters {
            if (reader.get(cluster)? == FREE) == is_free {
                return Ok(Some(cluster));
            }
        }
        Ok(None)
    }

    /// The first cluster for which another copy differs from the one in use.
    pub(crate) fn first_difference(&self) -> Result<Option<u32>> {
        let Some((&used, others)) = self.copies.split_first() else { return Ok(None) };
        for &other in others {
            for first in (0..self.entries).step_by(PAGE_ENTRIES as usize) {
                let pairs = self.read(used, first)?.into_iter().zip(self.read(other, first)?);
                // The first two entries hold flags, which systems update in one copy only.
                let mut differing = pairs.zip(first..self.entries).filter(|((a, b), _)| a != b);
                if let Some((_, cluster)) = differing.find(|it| it.1 >= super::FIRST_CLUSTER) {
                    return Ok(Some(cluster));
                }
            }
        }
        Ok(None)
    }

    fn read(&self, copy: u64, first: u32) -> Result<Vec<u32>> {
        let bytes = |entries: u32| (u64::from(entries) * self.width.bits()).div_ceil(8);
        let len = bytes(PAGE_ENTRIES.min(self.entries.saturating_sub(first)));
        Ok(self.width.decode(&self.volume.read_vec(copy + bytes(first), len as usize)?))
    }

    fn load(&self, first: u32) -> Result<Vec<u32>> {
        let mut pages = self.copies.iter().map(|&copy| self.read(copy, first));
        pages.next().unwrap_or(Ok(Vec::new())).or_else(|error| {
            let page =
                pages.find_map(Result::ok).ok_or_else(|| error.clone().context("the FAT"))?;
            let cause = error.cause();
            self.findings.damage(format_args!("a part of the FAT is read from its copy: {cause}"));
            Ok(page)
        })
    }
}

/// Keeps the page that it used last, since most links lead to a neighbour.
pub(super) struct Reader<'a> {
    table: &'a Table,
    page: Option<(u32, Arc<Vec<u32>>)>,
}

impl Reader<'_> {
    /// The cluster after this one, or a mark that is no cluster's number.
    #[inline]
    pub(super) fn get(&mut self, cluster: u32) -> Result<u32> {
        let (table, index) = (self.table, cluster % PAGE_ENTRIES);
        let first = cluster - index;
        let (_, page) = match &mut self.page {
            Some(held) if held.0 == first => held,
            other => {
                other.insert((first, table.pages.get_or_load(first.into(), || table.load(first))?))
            }
        };
        let absent = || Error::malformed(format_args!("the FAT has no entry {cluster}"));
        page.get(index as usize).copied().ok_or_else(absent)
    }
}
