//! From entries to the tree: where their contents lie, and what is left of deleted ones.

use super::boot::Root;
use super::entry::{Entries, Entry, MOST_PIECES, ShortEntry, are_folder_slots};
use super::{FORMAT, Fat, Volume};
use crate::fs::shared::clusters::{
    Carve, Chain, Heap, LARGEST_FOLDER, ROOT_ID, SLOT_LEN, Slot, Slots, Wanted,
};
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse};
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

    /// Deleting clears the chain, so a deleted file is taken to run on from its first cluster,
    /// and a deleted folder to have only that.
    pub(super) fn chain(&self, node: &Node) -> Result<Chain> {
        if node.id == ROOT_ID {
            return Ok(self.root_chain());
        }
        let (heap, first) = (&self.heap, self.cluster_of(&self.short_entry(node.id)?));
        Ok(match (node.deletion.map(Deletion::reuse), node.kind == NodeKind::Directory) {
            (None, false) => heap.chained(first, node.len),
            (None, true) => heap.chained_up_to(first, LARGEST_FOLDER),
            (Some(Reuse::Lost), false) => {
                return Err(Error::malformed("nothing says any more where the data lay"));
            }
            (Some(_), false) => heap.contiguous(first, node.len),
            (Some(Reuse::Free), true) => heap.contiguous(first, heap.cluster_len),
            (Some(_), true) => Chain::default(),
        })
    }

    pub(super) fn entries(&self, chain: Chain) -> Entries {
        Entries::new(Slots::new(&self.heap, chain))
    }

    /// `parent` is the first cluster of the folder that holds the entry, if that is known.
    pub(super) fn node(&self, entry: Entry, is_deleted: bool, parent: Option<u32>) -> Result<Node> {
        let Entry { id, short, long_name } = entry;
        let name = long_name.unwrap_or_else(|| short.name(self.code_page));
        let kind = if short.is_folder() { NodeKind::Directory } else { NodeKind::File };
        let mut node = Node::new(id, name, kind, short.len()).with_times(short.times());
        if is_deleted {
            let deletion = self.deletion(&short, parent);
            node.deletion = Some(deletion.map_err(|error| error.with_path(&node.name))?);
        }
        let has_no_entries =
            node.deletion.is_some_and(|it| short.is_folder() && it.reuse() != Reuse::Free);
        Ok(if has_no_entries { node } else { self.heap.place(node, self.cluster_of(&short)) })
    }

    fn deletion(&self, short: &ShortEntry, parent: Option<u32>) -> Result<Deletion> {
        let (heap, first) = (&self.heap, self.cluster_of(short));
        let count = if short.is_folder() { 1 } else { short.len().div_ceil(heap.cluster_len) };
        if count == 0 {
            return Ok(Deletion::new(Reuse::Free));
        }
        if !heap.has(first) || count > (heap.end - first).into() {
            return Ok(Deletion::new(Reuse::Lost));
        }
        let reuse = match heap.table.find(first..first + count as u32, false) {
            Ok(Some(_)) => Reuse::Reallocated,
            Ok(None) if short.is_folder() && !self.begins_folder(first, parent)? => Reuse::Lost,
            Ok(None) => Reuse::Free,
            Err(error) if short.is_folder() => return Err(error),
            Err(_) => Reuse::Unknown,
        };
        // Windows also clears the upper half of the first cluster's number.
        let may_be_cut = heap.end > 1 << 16 && first < 1 << 16;
        let is_assumed = count > 1 || short.is_folder() || may_be_cut;
        Ok(if is_assumed {
            Deletion::new(reuse).with_assumed_layout()
        } else {
            Deletion::new(reuse)
        })
    }

    /// Whether a free cluster still is the start of a folder in `parent`, and not of a later one.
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

    /// The entry in slot `id`. Its long name is found as far as it lies right before it.
    pub(super) fn node_by_id(&self, id: u64) -> Result<Node> {
        let absent =
            || Error::not_found(format_args!("slot {id} holds no entry")).in_format(FORMAT);
        let (at, end) = (id.saturating_mul(SLOT_LEN), self.heap.offset_of(self.heap.end));
        if !(self.geometry.root_at..end).contains(&at) {
            return Err(absent());
        }
        let mut first = at;
        while first > self.geometry.root_at.max(at.saturating_sub(MOST_PIECES as u64 * SLOT_LEN))
            && self.short_entry(first / SLOT_LEN - 1).is_ok_and(|slot| slot.is_piece())
        {
            first -= SLOT_LEN;
        }
        let entry = match self.entries(Chain::of(first..at + SLOT_LEN)).next() {
            Some(Ok(entry)) if is_listed(&entry) => entry,
            Some(Err(error)) if !error.is_corruption_of(FORMAT) => return Err(error),
            _ => return Err(absent()),
        };
        let is_loose = match self.heap.cluster_at(at) {
            Some(cluster) => self.heap.table.find(cluster..cluster + 1, true)?.is_some(),
            None => false,
        };
        let is_deleted = is_loose || entry.short.is_deleted();
        self.node(entry, is_deleted, None)
    }
}

pub(super) fn is_listed(entry: &Entry) -> bool {
    entry.short.dots() == 0 && !entry.short.is_label()
}

impl Fat {
    pub(super) fn list(&self, chain: Chain, wanted: Wanted, parent: Option<u32>) -> Nodes {
        let volume = self.0.clone();
        Box::new(self.0.entries(chain).filter_map(move |entry| match entry {
            Ok(entry) => {
                let is_deleted = entry.short.is_deleted() || wanted == Wanted::AllAsDeleted;
                let is_wanted = is_listed(&entry) && is_deleted != (wanted == Wanted::Live);
                is_wanted.then(|| volume.node(entry, is_deleted, parent))
            }
            // The live listing reports a live folder's faults, and a deleted one may be overwritten.
            Err(error) if wanted != Wanted::Live && error.is_corruption_of(FORMAT) => None,
            Err(error) => Some(Err(error)),
        }))
    }
}

impl Carve for Fat {
    fn heap(&self) -> &Heap {
        &self.0.heap
    }

    fn is_folder_part(&self, slots: &mut dyn Iterator<Item = Slot>) -> bool {
        are_folder_slots(slots)
    }

    fn loose_nodes(&self, chain: Chain) -> Nodes {
        self.list(chain, Wanted::AllAsDeleted, None)
    }

    fn deleted_folder_chain(&self, folder: &Node) -> Result<Chain> {
        self.0.chain(folder)
    }
}
