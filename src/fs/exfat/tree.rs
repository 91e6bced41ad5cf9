//! From entry sets to the tree: where their contents lie, and what is left of deleted ones.

use std::ops::Range;

use super::set::{self, Set};
use super::{ExFat, FORMAT, Volume};
use crate::fs::shared::bitmap::Bitmap;
use crate::fs::shared::clusters::{
    Chain, ClusterTree, FIRST_CLUSTER, Heap, Holding, LARGEST_FOLDER, Owned, ROOT_ID, SLOT_LEN,
    Slot, Slots, Wanted,
};
use crate::fs::{Deletion, Node, NodeKind, Nodes, Ranges, Reuse};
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
            let mut slots = Slots::new(heap, chain, Wanted::Loose);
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

    /// The set's clusters, unless it is deleted and its chain was cleared, as not all systems do.
    fn recorded_chain(&self, set: &Set, is_deleted: bool) -> Option<Chain> {
        let (heap, first, len) = (&self.heap, set.stream.first_cluster.get(), set.read_len());
        if set.stream.is_contiguous() || len <= heap.cluster_len {
            return Some(heap.contiguous(first, len));
        }
        let is_cleared = |error: &Error| is_deleted && error.is_corruption_of(FORMAT);
        Some(heap.chained(first, len)).filter(|chain| !chain.fault.as_ref().is_some_and(is_cleared))
    }
}

impl ExFat {
    pub(super) fn chain_of(&self, set: &Set, node: &Node) -> Result<Chain> {
        let (first, reuse) = (set.stream.first_cluster.get(), node.deletion.map(Deletion::reuse));
        match (reuse, set.is_folder()) {
            (Some(Reuse::Lost), false) => {
                Err(Error::malformed("nothing says any more where the data lay"))
            }
            (Some(Reuse::Lost | Reuse::Reallocated), true) => Ok(Chain::default()),
            _ => Ok(self.0.recorded_chain(set, reuse.is_some()).unwrap_or_else(|| match reuse {
                Some(Reuse::Reallocated) => self.0.heap.contiguous(first, set.read_len()),
                _ => self.free_chain(first, set.read_len()),
            })),
        }
    }

    fn node_of(&self, set: Set, is_deleted: bool) -> Result<Node> {
        let deletion = is_deleted.then(|| self.deletion(&set)).transpose();
        let deletion = deletion.map_err(|error| error.with_path(&set.name))?;
        if !set.has_valid_checksum && !is_deleted {
            let (name, at) = (&set.name, set.first.at);
            self.0.findings.damage(format_args!("the entry of {name} at {at} fails its checksum"));
        } else if !set.has_valid_checksum {
            self.0
                .findings
                .note("a deleted entry fails its checksum, so its layout is marked as assumed");
        }
        let (kind, len) = match set.is_folder() {
            true => (NodeKind::Directory, 0),
            false => (NodeKind::File, set.stream.len.get()),
        };
        let times = set.times();
        let node = Node { times, deletion, ..Node::new(set.first.id(), set.name, kind, len) };
        Ok(self.0.heap.place(node, set.stream.first_cluster.get()))
    }

    fn deletion(&self, set: &Set) -> Result<Deletion> {
        let first = set.stream.first_cluster.get();
        if set.read_len() > 0 && !self.0.heap.has(first) {
            return Ok(Deletion::new(Reuse::Lost));
        }
        let chain = self.0.recorded_chain(set, true);
        // A part of the set may be left from another file.
        let is_assumed = chain.is_none() || !set.has_valid_checksum;
        let reuse = match chain {
            Some(chain) => self.reuse_of(chain),
            None => self.is_free(first).map(|it| if it { Reuse::Free } else { Reuse::Reallocated }),
        };
        let deletion = Deletion::new(match reuse {
            // A folder's entries are read only from clusters that are known to be no other's.
            Err(_) if !set.is_folder() => Reuse::Unknown,
            other => other?,
        });
        Ok(if is_assumed { deletion.with_assumed_layout() } else { deletion })
    }

    /// A chain that leaves the volume counts as far as it is there.
    fn reuse_of(&self, chain: Chain) -> Result<Reuse> {
        if let Some(error) = chain.fault.filter(|error| !error.is_corruption_of(FORMAT)) {
            return Err(error);
        }
        match self.0.bitmap()?.reuse_of(chain.ranges.iter().cloned()) {
            Reuse::Reallocated => {}
            Reuse::Unknown => return Err(Error::malformed("the allocation bitmap cannot be read")),
            other => return Ok(other),
        }
        for range in &chain.ranges {
            if self.free_in(self.0.heap.clusters_of(range))?.next().transpose()?.is_some() {
                return Ok(Reuse::Reallocated);
            }
        }
        Ok(Owned::of(self)?.reuse_of(&chain.ranges))
    }

    pub(super) fn node_by_id(&self, id: u64) -> Result<Node> {
        let set = self.0.set(id)?;
        let is_deleted = set.is_deleted() || Owned::is_loose(self, set.first.at)?;
        self.node_of(set, is_deleted)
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
        let slots = Slots::new(&exfat.0.heap, chain, wanted);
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
        let is_doubtful = slot.is_loose || self.wanted == Wanted::AllAsDeleted;
        if !is_doubtful && set::is_in_use(&slot) != is_live {
            return Ok(None);
        }
        let set = Set::read(slot, &mut self.slots);
        self.is_in_damage = set.is_err();
        match set? {
            // Outside a live folder's list only the checksum tells an entry from other data.
            set if is_doubtful && !set.has_valid_checksum => Ok(None),
            set if slot.is_loose && set.stream.len.get() > self.exfat.0.heap.len() => Ok(None),
            set => self.exfat.node_of(set, !is_live).map(Some),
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

impl ClusterTree for ExFat {
    const DELETED_MARK: u8 = set::DELETED_FILE;

    fn heap(&self) -> &Heap {
        &self.0.heap
    }

    fn root_chain(&self) -> Chain {
        self.0.root_chain()
    }

    fn chain(&self, node: &Node) -> Result<Chain> {
        match node.id {
            ROOT_ID => Ok(self.root_chain()),
            id => self.chain_of(&self.0.set(id)?, node),
        }
    }

    fn free_in(&self, clusters: Range<u32>) -> Result<Ranges> {
        let (whole, start) = (self.0.bitmap()?, self.0.heap.offset_of(clusters.start));
        // A part of the bitmap begins with a whole byte.
        let skipped = u64::from(clusters.start - FIRST_CLUSTER) / 8;
        let part = Bitmap {
            bits: whole.bits.slice(skipped, whole.bits.len().saturating_sub(skipped)),
            clusters: u64::from(clusters.end - FIRST_CLUSTER) - 8 * skipped,
            base: whole.base + 8 * skipped * whole.cluster_len,
            ..*whole
        };
        let ranges = part.free_ranges().map(move |free| free.map(|it| it.start.max(start)..it.end));
        Ok(Box::new(ranges.filter(|free| !free.as_ref().is_ok_and(Range::is_empty))))
    }

    fn holdings(&self, folder: Chain) -> impl Iterator<Item = Result<Holding>> {
        let mut slots = Slots::new(&self.0.heap, folder, Wanted::Live);
        let of_set = |set: Set| Holding {
            owner: set.first.id(),
            is_folder: set.is_folder(),
            first: set.stream.first_cluster.get(),
            len: set.read_len(),
            is_contiguous: set.stream.is_contiguous(),
        };
        let each = std::iter::from_fn(move || {
            Some(slots.next()?.and_then(|slot| {
                match set::begins_set(&slot) && set::is_in_use(&slot) {
                    true => Set::read(slot, &mut slots).map(of_set).map(Some),
                    false => Ok(self.0.table_holding(&slot)),
                }
            }))
        });
        each.filter_map(Result::transpose)
    }

    fn is_folder_part(&self, sector: &[u8]) -> bool {
        set::is_folder_sector(sector)
    }

    fn loose_nodes(&self, chain: Chain) -> Nodes {
        Listing::of(self, chain, Wanted::Loose)
    }
}
