//! Entries in clusters that no live entry holds, and to which no path leads any more.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::owners::{merge, overlaps};
use super::slots::SECTOR_LEN;
use super::{Chain, ClusterTree, ORPHANS_ID, Owned, SLOT_LEN};
use crate::fs::{Node, NodeKind, Nodes};
use crate::{Error, Result};

const BATCH_LEN: u64 = 512 << 10;
/// The slots of one entry reach no further than this to either side of the one that is its id.
const MARGIN: u64 = 20 * SLOT_LEN;

/// The entries of the orphans' folder. This reads all that no live entry holds.
pub(crate) fn orphans(tree: &impl ClusterTree) -> Result<Nodes> {
    let mut search = Search { tree, parts: BTreeMap::new(), listed: HashSet::new(), failure: None };
    Owned::of(tree)?.gaps(tree.heap()).into_iter().for_each(|gap| search.scan(gap));
    let (tops, tree) = (search.tops()?, tree.clone());
    let nodes = tops.into_iter().flat_map(move |(start, end)| nodes_in(&tree, start..end));
    Ok(Box::new(nodes.chain(search.failure.map(Err))))
}

fn nodes_in(tree: &impl ClusterTree, part: Range<u64>) -> Nodes {
    let heap = tree.heap();
    let end = heap.area().end.min(heap.volume.len() / SLOT_LEN * SLOT_LEN);
    let around = part.start.saturating_sub(MARGIN).max(heap.start)..end.min(part.end + MARGIN);
    let is_inside = move |node: &Node| part.contains(&(node.id * SLOT_LEN));
    Box::new(tree.loose_nodes(Chain::of(around)).filter(move |it| it.iter().all(&is_inside)))
}

struct Search<'a, T> {
    tree: &'a T,
    /// The start and the end of each run of sectors, within one cluster, that holds entries and
    /// has not been reached.
    parts: BTreeMap<u64, u64>,
    listed: HashSet<u64>,
    failure: Option<Error>,
}

impl<T: ClusterTree> Search<'_, T> {
    /// Formatting again moves the clusters, so a folder can begin in any sector.
    fn scan(&mut self, gap: Range<u64>) {
        let heap = self.tree.heap();
        let (volume, sector_len) = (&heap.volume, heap.cluster_len.min(SECTOR_LEN));
        let (mut at, end) = (gap.start, gap.end.min(volume.len()));
        let mut batch = Vec::new();
        while at < end {
            let hole = volume.hole_len(at).unwrap_or(0);
            if hole >= sector_len {
                at += hole - hole % sector_len;
                continue;
            }
            batch.resize(BATCH_LEN.min(end - at) as usize, 0);
            let is_read = volume.read_exact_at(&mut batch, at).is_ok();
            for sector in batch.chunks_mut(sector_len as usize) {
                if !is_read && let Err(error) = volume.read_exact_at(sector, at) {
                    self.failure
                        .get_or_insert_with(|| error.without_range().context("an unused cluster"));
                } else if self.tree.is_folder_part(sector) {
                    let begins_cluster = (at - heap.start).is_multiple_of(heap.cluster_len);
                    let last = self.parts.last_key_value().filter(|it| *it.1 == at);
                    let start = last.filter(|_| !begins_cluster).map_or(at, |it| *it.0);
                    self.parts.insert(start, at + sector_len);
                }
                at += sector_len;
            }
        }
    }

    /// The parts whose entries have no folder. What those lead to stays below them.
    fn tops(&mut self) -> Result<BTreeMap<u64, u64>> {
        let tree = self.tree;
        self.reach(vec![tree.root()?]);
        let folders_in = |part: Range<u64>| nodes_in(tree, part).flatten().filter(is_folder);
        let mut order = Vec::from_iter(self.parts.iter().map(|(&start, &end)| start..end));
        let chains = order.iter().cloned().flat_map(folders_in).flat_map(|it| tree.chain(&it));
        let mut inner = Vec::from_iter(chains.flat_map(|chain| chain.ranges));
        merge(&mut inner);
        // Parts that lie only in each other come last, and so one of them becomes a top.
        order.sort_by_key(|part| overlaps(&inner, part));
        let mut tops = BTreeMap::new();
        for part in order {
            if self.parts.remove(&part.start).is_some() {
                tops.insert(part.start, part.end);
                self.reach(folders_in(part).collect());
            }
        }
        Ok(tops)
    }

    /// Strikes out the parts at and below `folders`. Their errors are for their own listings.
    fn reach(&mut self, mut folders: Vec<Node>) {
        while !self.parts.is_empty()
            && let Some(folder) = folders.pop()
        {
            if !folder.listing_id.is_none_or(|id| self.listed.insert(id)) {
                continue;
            }
            if folder.deletion.is_some() {
                let chain = self.tree.chain(&folder).unwrap_or_default();
                for range in chain.ranges {
                    self.parts.extract_if(range, |_, _| true).for_each(drop);
                }
            }
            let listings = [self.tree.children(&folder), self.tree.deleted_children(&folder)];
            folders.extend(listings.into_iter().flatten().flatten().flatten().filter(is_folder));
        }
    }
}

fn is_folder(node: &Node) -> bool {
    node.kind == NodeKind::Directory && node.id != ORPHANS_ID
}
