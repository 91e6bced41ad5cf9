//! The items behind a missing segment, to which the links were in it.
//!
//! They are found by a search, which steps over the contents once it has met the first.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use super::Image;
use super::item::{ItemHeader, TOP};
use crate::record::record_at;
use crate::{Limit, Result, interrupt};

const FIRST_WINDOW: u64 = 2 << 10;
const LARGEST_WINDOW: u64 = 1 << 20;

/// For each gap, the first child behind it of each parent that is not: as parent and child.
pub(super) struct Strays(BTreeSet<(u64, u64)>);

impl Strays {
    pub(super) fn first_child_after(&self, parent: u64, address: u64) -> Option<u64> {
        let later = (parent, address.checked_add(1)?)..=(parent, u64::MAX);
        self.0.range(later).next().map(|(_, child)| *child)
    }
}

impl Image {
    pub(super) fn strays(&self) -> Result<&Strays> {
        self.strays.get_or_make(|| {
            let (gaps, mut found) = (&self.segments.gaps, BTreeSet::new());
            let ends = gaps.iter().skip(1).map(|gap| gap.start).chain([self.records.len()]);
            for (gap, end) in gaps.iter().zip(ends) {
                self.search(gap.end..end, &mut found)?;
            }
            Ok(Strays(found))
        })
    }

    /// The addresses of the items that lie in a gap, and have children that do not.
    pub(super) fn lost_parents(&self) -> Result<Vec<u64>> {
        let mut parents: Vec<_> = self.strays()?.0.iter().map(|(parent, _)| *parent).collect();
        parents.dedup();
        parents.retain(|parent| *parent != TOP && self.lacks_item(*parent));
        Ok(parents)
    }

    fn search(&self, stretch: Range<u64>, found: &mut BTreeSet<(u64, u64)>) -> Result<()> {
        let (mut from, mut parents) = (stretch.start, HashSet::new());
        while let Some(at) = self.find_item(from..stretch.end)? {
            let item = match self.item(at) {
                Err(_) if self.lacks_item(at) => break,
                item => item?,
            };
            if item.parent < stretch.start && parents.insert(item.parent) {
                let depth = parents.len() as u64;
                self.cache.limits().check(Limit::FolderDepth, depth, "the depth of a folder")?;
                found.insert((item.parent, at));
            }
            from = item.header.metadata.get().max(item.header.place(at).end);
        }
        Ok(())
    }

    fn find_item(&self, mut within: Range<u64>) -> Result<Option<u64>> {
        let (mut window, header_len) = (FIRST_WINDOW, size_of::<ItemHeader>());
        while let len = within.end.saturating_sub(within.start).min(window) as usize
            && len >= header_len
        {
            interrupt::check()?;
            let bytes = self.segments.joined.read_vec(within.start, len)?;
            let is_item = |(at, bytes): &(u64, &[u8])| {
                record_at(bytes, 0).is_some_and(|header: ItemHeader| header.belongs_at(*at))
            };
            if let Some((at, _)) = within.clone().zip(bytes.windows(header_len)).find(is_item) {
                return Ok(Some(at));
            }
            within.start += (len - header_len + 1) as u64;
            window = LARGEST_WINDOW.min(window * 2);
        }
        Ok(None)
    }
}
