//! From entries to the tree: where their contents lie, and what is left of deleted ones.

use std::ops::Range;

use super::boot::Root;
use super::entry::{DELETED, Entries, Entry, MOST_PIECES, ShortEntry, is_folder_sector};
use super::{FORMAT, Fat, Volume};
use crate::fs::shared::clusters::{
    Chain, ClusterTree, Heap, Holding, LARGEST_FOLDER, Owned, ROOT_ID, SLOT_LEN, Slots, Wanted,
};
use crate::fs::{Deletion, Node, NodeKind, Nodes, Ranges, Reuse};
use crate::{Error, ErrorKind, Result};

impl Volume {
    pub(super) fn cluster_of(&self, short: &ShortEntry) -> u32 {
        short.cluster(self.geometry.width)
    }

    pub(super) fn short_entry(&self, id: u64) -> Result<ShortEntry> {
        self.heap.volume.read_record(id.saturating_mul(SLOT_LEN)).map_err(Error::without_range)
    }

    pub(super) fn root_chain(&self) -> Chain {
        match self.geometry.root {
            Root::Fixed(len) => Chain::of(self.geometry.root_at..self.geometry.root_at + len),
            Root::Cluster(first) => self.heap.chained_up_to(first, LARGEST_FOLDER),
        }
    }

    pub(super) fn entries(&self, chain: Chain, wanted: Wanted) -> Entries {
        Entries::new(Slots::new(&self.heap, chain, wanted))
    }

    /// Whether a cluster still is the start of a folder in `parent`, and not of a later one.
    fn begins_folder(&self, cluster: u32, parent: Option<u32>) -> Result<bool> {
        let dots = self.heap.volume.read_record(self.heap.offset_of(cluster));
        let [own, above]: [ShortEntry; 2] = match dots {
            Err(error) if error.kind() == ErrorKind::Truncated => return Ok(false),
            other => other.map_err(Error::without_range)?,
        };
        let root = if let Root::Cluster(first) = self.geometry.root { first } else { 0 };
        let or_root = |cluster: u32| if cluster == 0 { root } else { cluster };
        Ok((own.dots(), above.dots()) == (1, 2)
            && parent.is_none_or(|parent| or_root(parent) == or_root(self.cluster_of(&above))))
    }

    /// The chain from an entry's first cluster, if it is whole and just as long as the entry needs.
    fn fitting_chain(&self, short: &ShortEntry) -> Result<Option<Vec<Range<u64>>>> {
        let (heap, first) = (&self.heap, self.cluster_of(short));
        let chain = match short.is_folder() {
            true => heap.chained_up_to(first, LARGEST_FOLDER),
            false => heap.chained(first, short.len()),
        };
        let ranges = match chain.whole() {
            Err(error) if error.is_corruption_of(FORMAT) => return Ok(None),
            other => other?,
        };
        let last = ranges.last().map_or(first, |range| heap.clusters_of(range).end - 1);
        Ok(heap.table.is_last(last)?.then_some(ranges))
    }
}

impl Fat {
    /// `parent` is the first cluster of the folder that holds the entry, if that is known.
    pub(super) fn node_of(
        &self,
        entry: Entry,
        is_deleted: bool,
        parent: Option<u32>,
    ) -> Result<Node> {
        let Entry { id, short, long_name, .. } = entry;
        let name = long_name.unwrap_or_else(|| short.name(self.0.code_page));
        let kind = if short.is_folder() { NodeKind::Directory } else { NodeKind::File };
        let mut node = Node::new(id, name, kind, short.len()).with_times(short.times());
        if is_deleted {
            let deletion = self.deletion(&short, parent);
            node.deletion = Some(deletion.map_err(|error| error.with_path(&node.name))?);
        }
        Ok(self.0.heap.place(node, self.0.cluster_of(&short)))
    }

    fn deletion(&self, short: &ShortEntry, parent: Option<u32>) -> Result<Deletion> {
        let (heap, first) = (&self.0.heap, self.0.cluster_of(short));
        if !short.is_folder() && short.len() == 0 {
            return Ok(Deletion::new(Reuse::Free));
        }
        if !heap.has(first) {
            return Ok(Deletion::new(Reuse::Lost));
        }
        let reuse = match self.reuse(short, parent) {
            Err(_) if !short.is_folder() => Reuse::Unknown,
            other => other?,
        };
        // Windows also clears the upper half of the first cluster's number.
        let may_be_cut = heap.end > 1 << 16 && first < 1 << 16;
        let is_assumed = short.len() > heap.cluster_len || short.is_folder() || may_be_cut;
        Ok(if is_assumed && reuse != Reuse::Allocated {
            Deletion::new(reuse).with_assumed_layout()
        } else {
            Deletion::new(reuse)
        })
    }

    fn reuse(&self, short: &ShortEntry, parent: Option<u32>) -> Result<Reuse> {
        let first = self.0.cluster_of(short);
        let is_free = self.is_free(first)?;
        if short.is_folder() && !self.0.begins_folder(first, parent)? {
            return Ok(if is_free { Reuse::Lost } else { Reuse::Reallocated });
        }
        if is_free {
            return Ok(Reuse::Free);
        }
        let chain = self.0.fitting_chain(short)?;
        chain.map_or(Ok(Reuse::Reallocated), |ranges| Ok(Owned::of(self)?.reuse_of(&ranges)))
    }

    /// The entry in slot `id`. Its long name is found as far as it lies right before it.
    pub(super) fn node_by_id(&self, id: u64) -> Result<Node> {
        let volume = &self.0;
        let absent =
            || Error::not_found(format_args!("slot {id} holds no entry")).in_format(FORMAT);
        let (at, end) = (id.saturating_mul(SLOT_LEN), volume.heap.offset_of(volume.heap.end));
        if !(volume.geometry.root_at..end).contains(&at) {
            return Err(absent());
        }
        let mut first = at;
        while first > volume.geometry.root_at.max(at.saturating_sub(MOST_PIECES as u64 * SLOT_LEN))
            && volume.short_entry(first / SLOT_LEN - 1).is_ok_and(|slot| slot.is_piece())
        {
            first -= SLOT_LEN;
        }
        let entry = match volume.entries(Chain::of(first..at + SLOT_LEN), Wanted::Loose).next() {
            Some(Ok(entry)) if is_listed(&entry) => entry,
            Some(Err(error)) if !error.is_corruption_of(FORMAT) => return Err(error),
            _ => return Err(absent()),
        };
        let is_deleted = entry.short.is_deleted() || Owned::is_loose(self, at)?;
        self.node_of(entry, is_deleted, None)
    }

    pub(super) fn list(&self, chain: Chain, wanted: Wanted, parent: Option<u32>) -> Nodes {
        let fat = self.clone();
        Box::new(self.0.entries(chain, wanted).filter_map(move |entry| match entry {
            Ok(entry) => {
                let is_deleted =
                    entry.short.is_deleted() || entry.is_loose || wanted == Wanted::AllAsDeleted;
                let is_wanted = is_listed(&entry) && is_deleted != (wanted == Wanted::Live);
                (is_wanted && entry.is_credible(&fat.0.heap))
                    .then(|| fat.node_of(entry, is_deleted, parent))
            }
            // The live listing reports a live folder's faults, and a deleted one may be overwritten.
            Err(error) if wanted != Wanted::Live && error.is_corruption_of(FORMAT) => None,
            Err(error) => Some(Err(error)),
        }))
    }
}

pub(super) fn is_listed(entry: &Entry) -> bool {
    entry.short.dots() == 0 && !entry.short.is_label()
}

impl ClusterTree for Fat {
    const DELETED_MARK: u8 = DELETED;

    fn heap(&self) -> &Heap {
        &self.0.heap
    }

    fn root_chain(&self) -> Chain {
        self.0.root_chain()
    }

    /// Deleting clears the chain, so a deleted file is taken to run on from its first cluster,
    /// and a deleted folder to have only that.
    fn chain(&self, node: &Node) -> Result<Chain> {
        if node.id == ROOT_ID {
            return Ok(self.root_chain());
        }
        let (heap, first) = (&self.0.heap, self.0.cluster_of(&self.0.short_entry(node.id)?));
        Ok(match (node.deletion.map(Deletion::reuse), node.kind == NodeKind::Directory) {
            (Some(Reuse::Lost), false) => {
                return Err(Error::malformed("nothing says any more where the data lay"));
            }
            (Some(Reuse::Free), false) => self.free_chain(first, node.len),
            (Some(Reuse::Reallocated), false) => heap.contiguous(first, node.len),
            (_, false) => heap.chained(first, node.len),
            (Some(Reuse::Free), true) => heap.contiguous(first, heap.cluster_len),
            (Some(Reuse::Lost | Reuse::Reallocated), true) => Chain::default(),
            (_, true) => heap.chained_up_to(first, LARGEST_FOLDER),
        })
    }

    fn free_in(&self, mut clusters: Range<u32>) -> Result<Ranges> {
        let volume = self.0.clone();
        let mut next_range = move || {
            let (heap, end) = (&volume.heap, clusters.end);
            let from = std::mem::replace(&mut clusters.start, end);
            let Some(start) = heap.table.find(from..end, true)? else { return Ok(None) };
            clusters.start = heap.table.find(start..end, false)?.unwrap_or(end);
            Ok(Some(heap.bytes_of(start..clusters.start)))
        };
        Ok(Box::new(std::iter::from_fn(move || next_range().transpose())))
    }

    /// A chain that is longer than its file is the file's all the same.
    fn holdings(&self, folder: Chain) -> impl Iterator<Item = Result<Holding>> {
        let is_live = |entry: &Entry| is_listed(entry) && !entry.short.is_deleted();
        let entries = self.0.entries(folder, Wanted::Live).filter(move |it| it.iter().all(is_live));
        entries.map(|entry| {
            let Entry { id, short, .. } = entry?;
            let (is_folder, first) = (short.is_folder(), self.0.cluster_of(&short));
            let len = if first == 0 { 0 } else { u64::MAX };
            Ok(Holding { owner: id, is_folder, first, len, is_contiguous: false })
        })
    }

    fn is_folder_part(&self, sector: &[u8]) -> bool {
        is_folder_sector(sector, &self.0.heap)
    }

    fn loose_nodes(&self, chain: Chain) -> Nodes {
        self.list(chain, Wanted::Loose, None)
    }
}
