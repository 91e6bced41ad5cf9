//! Which clusters the live entries hold, and the account of the volume's space.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::{Chain, ClusterTree, Heap, LARGEST_FOLDER, ROOT_ID, SLOT_LEN, table};
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::fs::{NodeKind, Reuse};
use crate::{Check, Error, Limit, Result};

/// Chains that share clusters are followed until they add up to this many volumes.
const MOST_PASSES: u64 = 4;

/// What a live entry says about its clusters.
pub(crate) struct Holding {
    pub(crate) owner: u64,
    pub(crate) is_folder: bool,
    pub(crate) first: u32,
    /// A chain can end before that.
    pub(crate) len: u64,
    pub(crate) is_contiguous: bool,
}

/// The outcome of one pass over the live tree. Its ranges are in order, and apart.
#[derive(Default)]
pub(crate) struct Owned {
    held: Vec<Range<u64>>,
    /// The slots of the live folders, up to the last entry of each.
    listed: Vec<Range<u64>>,
    /// Why more may be owned.
    doubt: Option<Error>,
}

impl Owned {
    pub(crate) fn of(tree: &impl ClusterTree) -> Result<&Self> {
        tree.heap().owned.get_or_load(|| Ok(Self::survey(tree, |_, _| {})))
    }

    fn survey(tree: &impl ClusterTree, mut claim: impl FnMut(u64, Range<u64>)) -> Self {
        let mut owned = Self::default();
        if let Err(error) = owned.walk(tree, &mut claim) {
            owned.doubt = Some(error);
        }
        [&mut owned.held, &mut owned.listed].into_iter().for_each(merge);
        owned
    }

    fn walk(
        &mut self,
        tree: &impl ClusterTree,
        claim: &mut impl FnMut(u64, Range<u64>),
    ) -> Result<()> {
        let (heap, root) = (tree.heap(), tree.root_chain());
        let mut budget = MOST_PASSES * heap.len();
        let mut seen = HashSet::<u64>::from_iter(root.ranges.first().map(|range| range.start));
        let mut folders = vec![self.hold(heap, ROOT_ID, root, claim)?];
        while let Some(ranges) = folders.pop() {
            let mut last = None;
            for holding in tree.holdings(Chain { ranges: ranges.clone(), fault: None }) {
                let Some(holding) = holding.map_err(|error| self.doubt(heap, error)).ok() else {
                    continue;
                };
                let Holding { owner, is_folder, first, len, is_contiguous } = holding;
                let len = if is_folder { len.min(LARGEST_FOLDER) } else { len };
                let chain = match is_contiguous {
                    true => heap.contiguous(first, len),
                    false => heap.chained_up_to(first, len),
                };
                let cost = if is_contiguous && !is_folder { 0 } else { chain.len() };
                budget = budget.checked_sub(cost).ok_or_else(|| {
                    Error::malformed("the entries hold the volume's clusters many times over")
                })?;
                let held = self.hold(heap, owner, chain, claim)?;
                if is_folder && held.first().is_some_and(|range| seen.insert(range.start)) {
                    folders.push(held);
                }
                last = owner.checked_mul(SLOT_LEN).or(last);
            }
            let Some(last) = last else { continue };
            for range in ranges {
                if range.contains(&last) {
                    self.listed.push(range.start..last + SLOT_LEN);
                    break;
                }
                self.listed.push(range);
            }
        }
        Ok(())
    }

    fn hold(
        &mut self,
        heap: &Heap,
        owner: u64,
        chain: Chain,
        claim: &mut impl FnMut(u64, Range<u64>),
    ) -> Result<Vec<Range<u64>>> {
        chain.fault.into_iter().for_each(|error| self.doubt(heap, error));
        for range in &chain.ranges {
            claim(owner, range.clone());
            match self.held.last_mut() {
                Some(last) if last.end == range.start => last.end = range.end,
                _ => self.held.push(range.clone()),
            }
        }
        let size = size_of_val(&self.held[..]) + size_of_val(&self.listed[..]);
        heap.limits.check(Limit::TableSize, size as u64, "the size of the list of extents")?;
        Ok(chain.ranges)
    }

    /// What a corrupt entry or chain once held has no owner now, and reading reports the fault.
    fn doubt(&mut self, heap: &Heap, error: Error) {
        if !error.is_corruption_of(heap.format) {
            self.doubt.get_or_insert(error);
        }
    }

    /// What has become of a deleted entry's clusters, which are all in use.
    pub(crate) fn reuse_of(&self, ranges: &[Range<u64>]) -> Reuse {
        match ranges.iter().any(|range| overlaps(&self.held, range)) {
            true => Reuse::Reallocated,
            false if self.doubt.is_some() => Reuse::Unknown,
            false => Reuse::Allocated,
        }
    }

    /// Whether no live folder lists the slot at `at`.
    pub(crate) fn is_loose(tree: &impl ClusterTree, at: u64) -> Result<bool> {
        let (owned, slot) = (Self::of(tree)?, at..at + SLOT_LEN);
        match (overlaps(&owned.listed, &slot), tree.heap().cluster_at(at)) {
            (true, _) => Ok(false),
            (false, Some(cluster)) if owned.doubt.is_some() && !overlaps(&owned.held, &slot) => {
                tree.is_free(cluster)
            }
            (false, _) => Ok(true),
        }
    }

    /// The clusters that no live entry holds, be they free or not.
    pub(super) fn gaps(&self, heap: &Heap) -> Vec<Range<u64>> {
        let area = heap.area();
        let starts =
            [area.start].into_iter().chain(self.held.iter().map(|it| it.end.max(area.start)));
        let ends = self.held.iter().map(|it| it.start).chain([area.end]);
        starts.zip(ends).map(|(start, end)| start..end).filter(|it| !it.is_empty()).collect()
    }
}

/// Puts ranges in order, and joins those that touch.
pub(super) fn merge(ranges: &mut Vec<Range<u64>>) {
    ranges.sort_unstable_by_key(|range| range.start);
    ranges.dedup_by(|next, kept| {
        let is_joined = next.start <= kept.end;
        kept.end = if is_joined { kept.end.max(next.end) } else { kept.end };
        is_joined
    });
}

pub(super) fn overlaps(ordered: &[Range<u64>], range: &Range<u64>) -> bool {
    let later = &ordered[ordered.partition_point(|it| it.end <= range.start)..];
    later.first().is_some_and(|it| it.start < range.end)
}

/// The checks of the volume's space.
pub(crate) fn account(tree: &impl ClusterTree) -> Vec<Check> {
    let heap = tree.heap();
    let mut ledger = Ledger::new(heap.format, &heap.limits);
    let owned = Owned::survey(tree, |owner, bytes| ledger.claim(owner, bytes));
    let rest = heap.owned.get_or_load(|| Ok(owned)).and_then(|owned| {
        owned.doubt.clone().map_or_else(|| claim_bad(tree, owned, &mut ledger), Err)
    });
    let outcome = match rest {
        Ok(true) => claim_unlisted(tree, &mut ledger),
        other => other.map(drop),
    };
    outcome.unwrap_or_else(|error| ledger.doubt(error));
    ledger.settle(heap.area(), tree.unallocated())
}

/// Gives the bad clusters to the volume, and says whether others are in use with no live owner.
fn claim_bad(tree: &impl ClusterTree, owned: &Owned, ledger: &mut Ledger) -> Result<bool> {
    let (heap, mut is_left) = (tree.heap(), false);
    let mut links = heap.table.reader();
    for gap in owned.gaps(heap) {
        let mut at = gap.start;
        for free in tree.free_in(heap.clusters_of(&gap))?.chain([Ok(gap.end..gap.end)]) {
            let free = free?;
            for cluster in heap.clusters_of(&(at..free.start)) {
                match links.get(cluster)? {
                    table::BAD => ledger.claim(VOLUME, heap.bytes_of(cluster..cluster + 1)),
                    _ => is_left = true,
                }
            }
            at = free.end;
        }
    }
    Ok(is_left)
}

/// Adds the entries that only a listing of deleted ones gives, and whose clusters are still theirs.
fn claim_unlisted<T: ClusterTree>(tree: &T, ledger: &mut Ledger) -> Result<()> {
    let (mut folders, mut seen, mut failure) = (vec![tree.root()?], HashSet::new(), None);
    // Renaming leaves a second entry for the same clusters, which is no second owner.
    let mut claimed = BTreeMap::<u64, u64>::new();
    while let Some(folder) = folders.pop() {
        if !seen.insert(folder.listing_key()) {
            continue;
        }
        for node in tree.children(&folder)?.chain(tree.deleted_children(&folder)?) {
            let node = match node {
                Ok(node) => node,
                Err(error) if error.is_corruption_of(tree.format()) => continue,
                Err(error) => {
                    failure.get_or_insert(error);
                    continue;
                }
            };
            if node.deletion.is_some_and(|it| it.reuse() == Reuse::Allocated) {
                // A file that is unlinked while open is marked at once, and freed later.
                if tree.heap().volume.read_record::<u8>(node.id * SLOT_LEN)? != T::DELETED_MARK {
                    let (id, name) = (node.id, &node.name);
                    ledger.fault(format_args!("entry {id} ({name}) is in use, but in no folder"));
                }
                for range in tree.chain(&node)?.ranges {
                    let before = claimed.range(..range.end).next_back();
                    if before.is_none_or(|(_, end)| *end <= range.start) {
                        claimed.insert(range.start, range.end);
                        ledger.claim(node.id, range);
                    }
                }
            }
            folders.extend(Some(node).filter(|node| node.kind == NodeKind::Directory));
        }
    }
    failure.map_or(Ok(()), Err)
}
