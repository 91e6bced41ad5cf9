//! From entry sets to the tree: where their contents lie, and what is left of deleted ones.

use super::set::{self, Set};
use super::{ExFat, FORMAT, Volume};
use crate::fs::shared::clusters::{
    Carve, Chain, Heap, LARGEST_FOLDER, ROOT_ID, SLOT_LEN, Slot, Slots, Wanted,
};
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse};
use crate::{Error, Result};

/// A file entry, a stream entry and 17 pieces of a name, with room for a vendor's own.
const LARGEST_SET: u64 = 32 * SLOT_LEN;

impl Volume {
    pub(super) fn root_chain(&self) -> Chain {
        self.heap.chained_up_to(self.boot.root_cluster.get(), LARGEST_FOLDER)
    }

    /// The set that begins in slot `id`.
    ///
    /// Only its folder knows whether it goes on in the next cluster or in the one that the FAT
    /// gives, so the checksum decides.
    pub(super) fn set(&self, id: u64) -> Result<Set> {
        let absent =
            || Error::not_found(format_args!("slot {id} holds no entry")).in_format(FORMAT);
        let (heap, at) = (&self.heap, id.saturating_mul(SLOT_LEN));
        let cluster = heap.cluster_at(at).ok_or_else(absent)?;
        let read = |chain: Chain| {
            let mut slots = Slots::new(heap, chain);
            Set::read(slots.next_if(set::begins_set)?.ok_or_else(absent)?, &mut slots)
        };
        let adjacent = read(Chain::of(at..at + LARGEST_SET));
        let may_cross = at + LARGEST_SET > heap.offset_of(cluster + 1);
        if !may_cross || adjacent.as_ref().is_ok_and(|set| set.has_valid_checksum) {
            return adjacent;
        }
        let mut chain = heap.chained_up_to(cluster, heap.cluster_len + LARGEST_SET);
        let failure = chain.fault.take().filter(|error| !error.is_corruption_of(FORMAT));
        chain.ranges.iter_mut().take(1).for_each(|range| range.start = at);
        match read(chain) {
            Ok(set) if set.has_valid_checksum || adjacent.is_err() => Ok(set),
            _ => failure.map_or(adjacent, Err),
        }
    }

    /// The set's clusters, and whether they are only assumed. Deleting may leave the chain.
    fn layout(&self, set: &Set, is_deleted: bool) -> (Chain, bool) {
        let (heap, first, len) = (&self.heap, set.stream.first_cluster.get(), set.stream.len.get());
        let len = if set.is_folder() { len.min(LARGEST_FOLDER) } else { len };
        if set.stream.is_contiguous() || len <= heap.cluster_len {
            return (heap.contiguous(first, len), false);
        }
        let chain = heap.chained(first, len);
        match &chain.fault {
            Some(error) if is_deleted && error.is_corruption_of(FORMAT) => {
                (heap.contiguous(first, len), true)
            }
            _ => (chain, false),
        }
    }

    pub(super) fn chain_of(&self, set: &Set, node: &Node) -> Result<Chain> {
        match (node.deletion.map(Deletion::reuse), set.is_folder()) {
            (Some(Reuse::Lost), false) => {
                Err(Error::malformed("nothing says any more where the data lay"))
            }
            (None | Some(Reuse::Free), _) | (_, false) => {
                Ok(self.layout(set, node.deletion.is_some()).0)
            }
            (Some(_), true) => Ok(Chain::default()),
        }
    }

    pub(super) fn chain(&self, node: &Node) -> Result<Chain> {
        match node.id {
            ROOT_ID => Ok(self.root_chain()),
            id => self.chain_of(&self.set(id)?, node),
        }
    }

    pub(super) fn node(&self, set: Set, is_deleted: bool) -> Result<Node> {
        let deletion = is_deleted.then(|| self.deletion(&set)).transpose();
        let deletion = deletion.map_err(|error| error.with_path(&set.name))?;
        if !set.has_valid_checksum && !is_deleted {
            let (name, at) = (&set.name, set.first.at);
            self.findings.damage(format_args!("the entry of {name} at {at} fails its checksum"));
        } else if !set.has_valid_checksum {
            self.findings
                .note("a deleted entry fails its checksum, so its layout is marked as assumed");
        }
        let (kind, len) = match set.is_folder() {
            true => (NodeKind::Directory, 0),
            false => (NodeKind::File, set.stream.len.get()),
        };
        let times = set.times();
        let node = Node { times, deletion, ..Node::new(set.first.id(), set.name, kind, len) };
        let has_no_entries =
            kind == NodeKind::Directory && deletion.is_some_and(|it| it.reuse() != Reuse::Free);
        Ok(if has_no_entries {
            node
        } else {
            self.heap.place(node, set.stream.first_cluster.get())
        })
    }

    fn deletion(&self, set: &Set) -> Result<Deletion> {
        let (chain, is_assumed) = self.layout(set, true);
        let reuse = match chain.whole().map(|ranges| Ok(self.bitmap()?.reuse_of(ranges))) {
            Err(error) if error.is_corruption_of(FORMAT) => return Ok(Deletion::new(Reuse::Lost)),
            // A folder's entries are read only from clusters that are known to be free.
            Err(error) | Ok(Err(error)) if set.is_folder() => return Err(error),
            Ok(Ok(Reuse::Unknown)) if set.is_folder() => {
                return Err(Error::malformed("the allocation bitmap cannot be read"));
            }
            Err(_) | Ok(Err(_)) => Reuse::Unknown,
            Ok(Ok(reuse)) => reuse,
        };
        // A part of the set may be left from another file.
        Ok(if is_assumed || !set.has_valid_checksum {
            Deletion::new(reuse).with_assumed_layout()
        } else {
            Deletion::new(reuse)
        })
    }

    pub(super) fn node_by_id(&self, id: u64) -> Result<Node> {
        let set = self.set(id)?;
        let slot = set.first.at..set.first.at + SLOT_LEN;
        let is_deleted = set.is_deleted() || self.bitmap()?.reuse_of([slot]) == Reuse::Free;
        self.node(set, is_deleted)
    }
}

pub(super) struct Listing {
    exfat: ExFat,
    slots: Slots,
    wanted: Wanted,
    is_in_damage: bool,
}

impl Listing {
    pub(super) fn of(exfat: &ExFat, chain: Chain, wanted: Wanted) -> Nodes {
        let slots = Slots::new(&exfat.0.heap, chain);
        Box::new(Self { exfat: exfat.clone(), slots, wanted, is_in_damage: false })
    }

    fn node_at(&mut self, slot: Slot) -> Result<Option<Node>> {
        let is_live = self.wanted == Wanted::Live;
        if !set::begins_set(&slot) {
            let is_first_stray =
                is_live && set::is_stray(&slot) && !std::mem::replace(&mut self.is_in_damage, true);
            return match is_first_stray {
                true => Err(Error::corrupt(FORMAT, slot.at, "this slot belongs to no entry set")),
                false => Ok(None),
            };
        }
        if self.wanted != Wanted::AllAsDeleted && set::is_in_use(&slot) != is_live {
            return Ok(None);
        }
        let set = Set::read(slot, &mut self.slots);
        self.is_in_damage = set.is_err();
        match set? {
            // In a free cluster only the checksum tells an entry from other data.
            set if self.wanted == Wanted::AllAsDeleted && !set.has_valid_checksum => Ok(None),
            set => self.exfat.0.node(set, !is_live).map(Some),
        }
    }
}

impl Iterator for Listing {
    type Item = Result<Node>;

    fn next(&mut self) -> Option<Result<Node>> {
        loop {
            match self.slots.next()?.and_then(|slot| self.node_at(slot)) {
                Ok(Some(node)) => return Some(Ok(node)),
                Ok(None) => {}
                // It is no fault that a deleted set was written over. A whole set's error has its name.
                Err(error)
                    if self.wanted != Wanted::Live
                        && error.is_corruption_of(FORMAT)
                        && error.path().is_none() => {}
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

impl Carve for ExFat {
    fn heap(&self) -> &Heap {
        &self.0.heap
    }

    fn is_folder_part(&self, slots: &mut dyn Iterator<Item = Slot>) -> bool {
        set::are_folder_slots(slots)
    }

    fn loose_nodes(&self, chain: Chain) -> Nodes {
        Listing::of(self, chain, Wanted::AllAsDeleted)
    }

    fn deleted_folder_chain(&self, folder: &Node) -> Result<Chain> {
        self.0.chain(folder)
    }
}
