//! The entries of a map, which can be in any order, and can be too many to read at open.

use super::FORMAT;
use crate::finding::Findings;
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, Le64, records};
use crate::source::cache::Cache;
use crate::source::deferred::Memo;
use crate::{Error, Limit, Result, Source};

const ENTRY_LEN: u64 = size_of::<Entry>() as u64;
/// A map with no more entries is read whole at once.
pub(super) const MOST_READ_WHOLE: u64 = 1 << 16;
const PAGE_ENTRIES: u64 = 512;
const BATCH_ENTRIES: u64 = 1 << 14;

#[derive(FromBytes)]
#[repr(C)]
struct Entry {
    start: Le64,
    len: Le64,
    at: Le64,
    target: Le32,
}

/// A stretch of the map, and where in which target it lies.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) at: u64,
    /// `None` where entries contradict each other.
    pub(super) target: Option<u32>,
}

impl Extent {
    /// Takes in `next` if that only continues or repeats this one.
    fn absorb(&mut self, next: &Self) -> bool {
        let agrees = (self.start..=self.end).contains(&next.start)
            && self.target == next.target
            && self.at.checked_add(next.start - self.start) == Some(next.at);
        self.end = if agrees { self.end.max(next.end) } else { self.end };
        agrees
    }
}

pub(super) struct Extents {
    stored: Source,
    paged: Source,
    /// Rekall stored the offset in the target before the length.
    is_swapped: bool,
    /// `None` for a large map that is in order as it is stored.
    sorted: Memo<Option<Vec<Extent>>>,
    limits: Limits,
    findings: Findings,
}

impl Extents {
    pub(super) fn open(
        stored: Source,
        is_swapped: bool,
        cache: &Cache,
        findings: &Findings,
    ) -> Result<Self> {
        let paged = stored.paged(cache, (PAGE_ENTRIES * ENTRY_LEN) as usize);
        let (sorted, limits, findings) = (Memo::default(), *cache.limits(), findings.clone());
        let extents = Self { stored, paged, is_swapped, sorted, limits, findings };
        if let Some(error) = extents.cut() {
            extents.findings.damage(error.cause());
        }
        if extents.count() <= MOST_READ_WHOLE {
            extents.sorted()?;
        }
        Ok(extents)
    }

    /// If entries are lost, the error for what the others do not cover.
    pub(super) fn cut(&self) -> Option<Error> {
        let is_cut = !self.stored.len().is_multiple_of(ENTRY_LEN);
        is_cut.then(|| Error::malformed("the map ends within an entry").in_format(FORMAT))
    }

    pub(super) fn count(&self) -> u64 {
        self.stored.len() / ENTRY_LEN
    }

    /// The extent that holds `offset`, or else the next one.
    pub(super) fn at_or_after(&self, offset: u64) -> Result<Option<Extent>> {
        let found = if self.count() > MOST_READ_WHOLE { self.search(offset)? } else { None };
        // A hit holds in any order. Only a gap must be proved, by one pass over the whole.
        if found.is_some_and(|extent| (extent.start..extent.end).contains(&offset)) {
            return Ok(found);
        }
        let Some(sorted) = self.sorted()? else { return Ok(found) };
        Ok(sorted.get(sorted.partition_point(|extent| extent.end <= offset)).copied())
    }

    /// Shows each extent, in order.
    pub(super) fn visit(&self, mut visit: impl FnMut(Extent) -> Result<()>) -> Result<()> {
        match self.sorted()? {
            Some(sorted) => sorted.iter().copied().try_for_each(visit),
            None => self.scan(&mut visit),
        }
    }

    /// The first stored entry that ends after `offset`, if they are in order.
    fn search(&self, offset: u64) -> Result<Option<Extent>> {
        let (mut rest, mut found) = (0..self.count(), None);
        while !rest.is_empty() {
            let middle = rest.start.midpoint(rest.end);
            match self.extent_of(&self.paged.read_record(middle * ENTRY_LEN)?) {
                extent if extent.end <= offset => rest.start = middle + 1,
                extent => (rest.end, found) = (middle, Some(extent)),
            }
        }
        Ok(found)
    }

    fn sorted(&self) -> Result<Option<&[Extent]>> {
        let sort = || match self.count() > MOST_READ_WHOLE && self.is_in_order()? {
            true => Ok(None),
            false => self.sort().map(Some),
        };
        let sorted = self.sorted.get_or_make(sort).map_err(|error| error.context("the map"));
        Ok(sorted.map_err(Error::without_range)?.as_deref())
    }

    fn is_in_order(&self) -> Result<bool> {
        let (mut reached, mut is_in_order) = (0, true);
        self.scan(&mut |extent| {
            is_in_order &= extent.start >= reached && extent.end > extent.start;
            reached = extent.end;
            Ok(())
        })?;
        Ok(is_in_order)
    }

    fn sort(&self) -> Result<Vec<Extent>> {
        let mut extents: Vec<Extent> = Vec::new();
        self.scan(&mut |next| {
            if next.end > next.start && !extents.last_mut().is_some_and(|last| last.absorb(&next)) {
                extents.push(next);
            }
            let what = "the size of a map that is out of order";
            self.limits.check(Limit::TableSize, size_of_val(&*extents) as u64, what).map(drop)
        })?;
        extents.sort_unstable_by_key(|extent| extent.start);
        extents.dedup_by(|next, last| {
            let overlaps = next.start < last.end;
            let agrees = last.absorb(next);
            if overlaps && !agrees {
                (last.end, last.target) = (last.end.max(next.end), None);
            }
            overlaps || agrees
        });
        if let count @ 1.. = extents.iter().filter(|extent| extent.target.is_none()).count() {
            self.findings
                .damage(format_args!("entries of a map contradict each other in {count} place(s)"));
        }
        Ok(extents)
    }

    fn scan(&self, visit: &mut dyn FnMut(Extent) -> Result<()>) -> Result<()> {
        (0..self.count()).step_by(BATCH_ENTRIES as usize).try_for_each(|first| {
            let len = BATCH_ENTRIES.min(self.count() - first) * ENTRY_LEN;
            let batch = self.stored.read_vec(first * ENTRY_LEN, len as usize)?;
            records(&batch).try_for_each(|entry| visit(self.extent_of(&entry)))
        })
    }

    fn extent_of(&self, entry: &Entry) -> Extent {
        let (len, at) = if self.is_swapped { (entry.at, entry.len) } else { (entry.len, entry.at) };
        let (start, target) = (entry.start.get(), Some(entry.target.get()));
        Extent { start, end: start.saturating_add(len.get()), at: at.get(), target }
    }
}
