//! Entries in free clusters that once were part of a folder, and to which no path leads any more.

use std::collections::{BTreeSet, HashSet};
use std::ops::Range;

use super::{Chain, Heap, ORPHANS_ID, Slot};
use crate::fs::{Node, NodeKind, Nodes};
use crate::{Error, FileSystem, Result};

/// How much of a cluster's start is looked at.
const SAMPLE_LEN: u64 = 512;
const BATCH_LEN: u64 = 512 << 10;
/// From this size on it is cheaper to read the start of each cluster alone.
const LARGE_CLUSTER: u64 = 16 << 10;

/// What the search needs to know of a format.
pub(crate) trait Carve: FileSystem + Clone {
    fn heap(&self) -> &Heap;

    /// Whether these slots, the first of a cluster, can only be part of a folder.
    fn is_folder_part(&self, slots: &mut dyn Iterator<Item = Slot>) -> bool;

    /// The entries in `chain`, all as deleted ones.
    fn loose_nodes(&self, chain: Chain) -> Nodes;

    /// The clusters from which a deleted folder's entries are read.
    fn deleted_folder_chain(&self, folder: &Node) -> Result<Chain>;
}

/// The entries of the orphans' folder. This reads the start of every free cluster.
pub(crate) fn orphans(tree: &impl Carve) -> Result<Nodes> {
    let mut search = Search { tree, parts: BTreeSet::new(), listed: HashSet::new(), failure: None };
    for range in tree.unallocated()? {
        match range {
            Ok(range) => search.scan(range),
            Err(error) => _ = search.failure.get_or_insert(error),
        }
    }
    let (tops, tree) = (search.tops()?, tree.clone());
    let nodes = tops.into_iter().flat_map(move |at| nodes_at(&tree, at));
    Ok(Box::new(nodes.chain(search.failure.map(Err))))
}

fn nodes_at<T: Carve>(tree: &T, at: u64) -> Nodes {
    tree.loose_nodes(Chain::of(at..at + tree.heap().cluster_len))
}

struct Search<'a, T> {
    tree: &'a T,
    /// The free clusters that hold entries and have not been reached, by offset.
    parts: BTreeSet<u64>,
    listed: HashSet<u64>,
    failure: Option<Error>,
}

impl<T: Carve> Search<'_, T> {
    fn scan(&mut self, free: Range<u64>) {
        let Heap { volume, cluster_len, .. } = self.tree.heap();
        let (mut at, end) = (free.start, free.end.min(volume.len()));
        let mut batch = Vec::new();
        while at < end {
            let hole = volume.hole_len(at).unwrap_or(0);
            if hole >= SAMPLE_LEN {
                at += (hole - SAMPLE_LEN + 1).next_multiple_of(*cluster_len);
                continue;
            }
            let len =
                if *cluster_len < LARGE_CLUSTER { BATCH_LEN } else { SAMPLE_LEN }.min(end - at);
            batch.resize(len as usize, 0);
            let is_read = volume.read_exact_at(&mut batch, at).is_ok();
            for cluster in batch.chunks_mut(*cluster_len as usize) {
                let sample_len = cluster.len().min(SAMPLE_LEN as usize);
                let sample = &mut cluster[..sample_len];
                if !is_read && let Err(error) = volume.read_exact_at(sample, at) {
                    self.failure
                        .get_or_insert_with(|| error.without_range().context("a free cluster"));
                } else if self.tree.is_folder_part(&mut Slot::all_in(sample, at)) {
                    self.parts.insert(at);
                }
                at += cluster_len;
            }
        }
    }

    /// The parts whose entries have no folder. What those lead to stays below them.
    fn tops(&mut self) -> Result<Vec<u64>> {
        self.reach(vec![self.tree.root()?]);
        let folders_in = |at: &u64| nodes_at(self.tree, *at).flatten().filter(is_folder);
        let chains = self
            .parts
            .iter()
            .flat_map(folders_in)
            .flat_map(|it| self.tree.deleted_folder_chain(&it));
        let inner: HashSet<u64> =
            chains.flat_map(|chain| Some(chain.ranges.first()?.start)).collect();
        // Parts that lie only in each other come last, and so one of them becomes a top.
        let mut order = Vec::from_iter(self.parts.iter().copied());
        order.sort_by_key(|at| inner.contains(at));
        let tree = self.tree;
        let mut tops = BTreeSet::new();
        for at in order {
            if self.parts.remove(&at) {
                tops.insert(at);
                self.reach(nodes_at(tree, at).flatten().filter(is_folder).collect());
            }
        }
        Ok(tops.into_iter().collect())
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
                let chain = self.tree.deleted_folder_chain(&folder).unwrap_or_default();
                for range in chain.ranges {
                    self.parts.extract_if(range, |_| true).for_each(drop);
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
