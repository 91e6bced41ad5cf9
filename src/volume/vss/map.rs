//! Where each block of one copy lies: in its store, in a newer one, or still on the volume.

use std::collections::{BTreeMap, HashMap};
use std::convert::Infallible;

use super::FORMAT;
use super::blocks::{BLOCK_LEN, Kind, follow};
use super::catalog::{Catalog, ShadowCopy};
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, Le64, records};
use crate::source::budget::Budget;
use crate::source::mapping::{Layout, Run};
use crate::{Error, Result, Source};

const FORWARDER: u32 = 1;
const OVERLAY: u32 = 2;
const IGNORED: u32 = 4;
const KNOWN_FLAGS: u32 = 0xff;
/// An overlay has a bit for each such part of its block.
const PART_LEN: u64 = 512;
/// Roughly what an entry takes in a tree or a hash table.
const MAP_ENTRY_COST: usize = 32;

#[derive(FromBytes)]
#[repr(C)]
struct TableEntry {
    original: Le64,
    forwarded_to: Le64,
    saved_at: Le64,
    flags: Le32,
    parts: Le32,
}

/// What one store says of one block. Volumes with copies end at 64 TiB, or 2^32 blocks.
struct Change {
    block: u32,
    /// Counted from the chosen copy's.
    store: u16,
    /// Whether `target` is a block to look up in the newer stores, rather than a saved one.
    is_forwarded: bool,
    target: u32,
}

pub(super) struct BlockMap {
    live: Source,
    storage: Source,
    /// By block, and then by store.
    changes: Vec<Change>,
    /// Where the chosen copy keeps each part that was written to it while it was being made.
    overlays: BTreeMap<u64, u64>,
    /// Why the newer stores cannot say whether a block is still as it was.
    lost: Option<Error>,
}

impl BlockMap {
    /// Of the first of `copies`, the rest being the newer ones. `storage` has their stores.
    pub(super) fn read(
        live: &Source,
        storage: &Catalog,
        copies: &[ShadowCopy],
        limits: &Limits,
    ) -> Result<Self> {
        let budget = Budget::for_index(limits);
        let mut map = Self {
            live: live.clone(),
            storage: storage.volume.clone(),
            changes: Vec::new(),
            overlays: BTreeMap::new(),
            lost: None,
        };
        let mut last = None;
        for (store, copy) in copies.iter().enumerate() {
            let sound = map.changes.len();
            let added = match last.replace(copy.sequence) {
                Some(last) if last == copy.sequence => Err(Error::malformed("its turn is unclear")),
                _ => storage.table_of(copy).and_then(|table| map.add_store(store, table, &budget)),
            };
            if let Err(error) = added {
                let error = error.context(format_args!("the store {}", copy.store));
                if store == 0 {
                    return Err(error);
                }
                map.changes.truncate(sound);
                map.lost = Some(error);
                break;
            }
        }
        // Of one store's entries for a block, the last counts.
        map.changes.reverse();
        map.changes.sort_by_key(|change| (change.block, change.store));
        map.changes.dedup_by_key(|change| (change.block, change.store));
        map.changes.shrink_to_fit();
        Ok(map)
    }

    pub(super) fn lost(&self) -> Option<&Error> {
        self.lost.as_ref()
    }

    fn add_store(&mut self, store: usize, table: u64, budget: &Budget) -> Result<()> {
        let store = u16::try_from(store).map_err(|_| Error::malformed("it is one too many"))?;
        // Where data was moved to, and from. Saving it at the new place saves it for the old.
        let mut moved = HashMap::new();
        follow(&self.storage.clone(), Kind::Table, table, budget, |entries| {
            for entry in records::<TableEntry>(entries) {
                let flags = entry.flags.get();
                if flags & !KNOWN_FLAGS != 0 || flags & (FORWARDER | OVERLAY) == FORWARDER | OVERLAY
                {
                    return Err(Error::malformed(format_args!(
                        "an entry has the flags {flags:#x}"
                    )));
                }
                if flags & IGNORED != 0 || (flags == 0 && entry.saved_at == 0) {
                    continue;
                }
                let is_forwarded = flags & FORWARDER != 0;
                let block = block_at(entry.original)?;
                let target =
                    block_at(if is_forwarded { entry.forwarded_to } else { entry.saved_at })?;
                if flags & OVERLAY == 0 {
                    budget
                        .spend(size_of::<Change>() + usize::from(is_forwarded) * MAP_ENTRY_COST)?;
                    let block = moved.remove(&block).unwrap_or(block);
                    moved.extend((is_forwarded && target != block).then_some((target, block)));
                    self.changes.push(Change { block, store, is_forwarded, target });
                } else if store == 0 {
                    self.add_overlay(&entry, budget)?;
                }
            }
            Ok(())
        })
    }

    fn add_overlay(&mut self, entry: &TableEntry, budget: &Budget) -> Result<()> {
        let parts = entry.parts.get();
        budget.spend(parts.count_ones() as usize * MAP_ENTRY_COST)?;
        let offsets = (0..u32::BITS).filter(|bit| parts >> bit & 1 == 1).map(u64::from);
        for within in offsets.map(|part| part * PART_LEN) {
            self.overlays.insert(entry.original.get() + within, entry.saved_at.get() + within);
        }
        Ok(())
    }

    /// The first change to `block` from `store` on, or else the first to a later block.
    fn change_from(&self, block: u64, store: usize) -> Option<&Change> {
        let is_before = |it: &Change| (it.block.into(), it.store.into()) < (block, store);
        self.changes.get(self.changes.partition_point(is_before))
    }

    /// The run at `offset` without the overlays, of at most `most` bytes.
    fn run_under_overlays(&self, offset: u64, most: u64) -> Run<'_> {
        let (mut block, within) = (offset / BLOCK_LEN, offset % BLOCK_LEN);
        let mut next = self.change_from(block, 0);
        let end = next.map_or(u64::MAX, |it| u64::from(it.block).max(block + 1) * BLOCK_LEN);
        let len = most.min(end - offset);
        while let Some(change) = next.filter(|it| u64::from(it.block) == block) {
            block = change.target.into();
            if !change.is_forwarded {
                return Run::Stored { source: &self.storage, at: block * BLOCK_LEN + within, len };
            }
            next = self.change_from(block, usize::from(change.store) + 1);
        }
        match &self.lost {
            Some(error) => Run::Unreadable { len, error: error.clone() },
            None => Run::Stored { source: &self.live, at: block * BLOCK_LEN + within, len },
        }
    }
}

fn block_at(offset: Le64) -> Result<u32> {
    let block = u32::try_from(offset.get() / BLOCK_LEN).ok();
    block.filter(|_| offset.get().is_multiple_of(BLOCK_LEN)).ok_or_else(|| {
        Error::malformed(format_args!("no block begins at {offset}")).in_format(FORMAT)
    })
}

impl Layout for BlockMap {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _: u64) -> Result<Run<'_>> {
        let within = offset % PART_LEN;
        Ok(match self.overlays.range(offset - within..).next() {
            Some((part, at)) if *part <= offset => {
                Run::Stored { source: &self.storage, at: at + within, len: PART_LEN - within }
            }
            next => self.run_under_overlays(offset, next.map_or(u64::MAX, |it| *it.0) - offset),
        })
    }
}
