//! The container's superblock, and the choice of the newest checkpoint that holds.

use std::cmp::{Ordering, Reverse};
use std::sync::Arc;

use super::FORMAT;
use super::object::{BlockRange, Kind, ObjectHeader, Store, has_valid_checksum};
use super::tree::{ObjectMap, Tree};
use crate::finding::Findings;
use crate::fs::shared::btree::Pages;
use crate::record::{FromBytes, Le32, Le64, record_at};
use crate::{Error, ErrorKind, Limit, Result};

/// The top bit of the area's length says that a tree lists its pieces.
const AREA_IS_SCATTERED: u32 = 1 << 31;
const VERSION_1: u64 = 0x1;
const FUSION: u64 = 0x100;
const USUAL_BLOCK_SIZE: u64 = 4096;
const SEARCHED_BLOCKS: u64 = 15;

#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct Superblock {
    pub(super) object: ObjectHeader,
    magic: [u8; 4],
    pub(super) block_size: Le32,
    pub(super) block_count: Le64,
    _compatible_features: [Le64; 2],
    incompatible_features: Le64,
    pub(super) uuid: [u8; 16],
    _next_ids: [Le64; 2],
    descriptor_blocks: Le32,
    _data_blocks: Le32,
    descriptor_base: Le64,
    _data_base: Le64,
    _next_positions: [Le32; 2],
    first_descriptor: Le32,
    descriptors: Le32,
    _data_positions: [Le32; 2],
    pub(super) space_manager: Le64,
    object_map: Le64,
    _reaper: Le64,
    _test_type: Le32,
    _most_volumes: Le32,
    pub(super) volumes: [Le64; 100],
    _counters: [Le64; 32],
    _blocked_out: BlockRange,
    _evict_tree: Le64,
    _flags: Le64,
    _efi_driver: Le64,
    _fusion_uuid: [u8; 16],
    pub(super) keybag: BlockRange,
}

impl Superblock {
    pub(super) fn is_sound(&self) -> bool {
        let block_size = self.block_size.get();
        self.magic == *b"NXSB"
            && block_size.is_power_of_two()
            && (4096..=65536).contains(&block_size)
    }

    /// A checkpoint's superblock, from which to start if block 0 is lost. Formatting puts the
    /// ring right after that block.
    pub(super) fn find_in_ring(
        read: impl Fn(u64) -> Option<[u8; USUAL_BLOCK_SIZE as usize]>,
    ) -> Option<Self> {
        (1..=SEARCHED_BLOCKS).find_map(|block| {
            let bytes = read(block * USUAL_BLOCK_SIZE)?;
            let found = record_at::<Self>(&bytes, 0)?;
            // A container that begins a few blocks further on is not this source's.
            let lies_in_own_ring =
                found.descriptor_base.get().checked_add(found.own_index()?) == Some(block);
            found.checkpoint_in(&bytes).filter(|_| lies_in_own_ring)
        })
    }

    /// Its place in the ring, which is the last of its checkpoint's.
    fn own_index(&self) -> Option<u64> {
        let end = u64::from(self.first_descriptor.get()) + u64::from(self.descriptors.get());
        end.checked_sub(1)?.checked_rem(self.descriptor_blocks.get().into())
    }

    pub(super) fn is_fusion(&self) -> bool {
        self.incompatible_features.get() & FUSION != 0
    }

    fn descriptor_area(&self, store: &Store) -> Result<Vec<BlockRange>> {
        let (base, count) = (self.descriptor_base, self.descriptor_blocks.get());
        if count & AREA_IS_SCATTERED == 0 {
            return Ok(vec![BlockRange { start: base, count: u64::from(count).into() }]);
        }
        let pieces = Arc::new(Tree::new(store, base.get(), None).of::<Le64, BlockRange>());
        pieces.scan(|_| Ordering::Equal).map(|record| Ok(record?.split_value()?.0)).collect()
    }

    /// The blocks of the checkpoint's maps, which come before its superblock in the ring.
    pub(super) fn map_blocks(&self, store: &Store) -> Result<impl Iterator<Item = u64>> {
        let area = self.descriptor_area(store)?;
        let (first, len) = (
            u64::from(self.first_descriptor.get()),
            self.descriptor_blocks.get() & !AREA_IS_SCATTERED,
        );
        let count = self.descriptors.get().min(len).saturating_sub(1);
        Ok((first..first + u64::from(count)).map_while(move |index| {
            let mut index = index % u64::from(len);
            area.iter().find_map(|piece| match index.checked_sub(piece.count.get()) {
                Some(rest) => {
                    index = rest;
                    None
                }
                None => piece.start.get().checked_add(index),
            })
        }))
    }

    /// Adds the valid superblocks of the ring to `found`.
    fn search_ring(&self, store: &Store, found: &mut Vec<Self>, findings: &Findings) -> Result<()> {
        let mut len = 0u64;
        for piece in self.descriptor_area(store)? {
            len = len.saturating_add(store.offset_of(piece.count.get()));
            store.cache.limits().check(Limit::TableSize, len, "the size of the checkpoint area")?;
            for block in piece.start.get()..piece.start.get().saturating_add(piece.count.get()) {
                match store.block(block) {
                    Ok(bytes) => found.extend(self.checkpoint_in(&bytes)),
                    Err(error) if error.kind() == ErrorKind::Truncated => return Err(error),
                    Err(error) => report_unread(findings, &error),
                }
            }
        }
        Ok(())
    }

    /// One with another UUID is left from an earlier container.
    fn checkpoint_in(&self, block: &[u8]) -> Option<Self> {
        record_at::<Self>(block, 0).filter(|it| {
            it.is_sound()
                && it.object.is(Kind::Container)
                && (it.uuid, it.block_size) == (self.uuid, self.block_size)
                && has_valid_checksum(block)
        })
    }

    /// From the copy in block 0, which can be stale, to the checkpoint that would be mounted.
    pub(super) fn newest(&self, store: &Store, findings: &Findings) -> Result<(Self, ObjectMap)> {
        if self.incompatible_features.get() & VERSION_1 != 0 {
            return Err(Error::unsupported(FORMAT, "the pre-release version 1 is not read"));
        }
        let first = store.block(0);
        let mut found = Vec::from_iter(first.as_ref().ok().and_then(|it| self.checkpoint_in(it)));
        if found.is_empty() {
            let cause = first.as_ref().err().map_or("its checksum is wrong", Error::cause);
            findings.damage(format_args!("the superblock in block 0 is not used: {cause}"));
        }
        if let Err(error) = self.search_ring(store, &mut found, findings) {
            report_unread(findings, &error);
        }
        found.sort_by_key(|it| Reverse(it.object.transaction.get()));
        let mut failure = None;
        for checkpoint in found {
            let transaction = checkpoint.object.transaction.get();
            match ObjectMap::open(store, checkpoint.object_map.get(), transaction) {
                Ok(map) => return Ok((checkpoint, map)),
                // A failing disk is no reason to show an older state.
                Err(error) if error.kind() == ErrorKind::Io => return Err(error),
                Err(error) => {
                    let cause = error.cause();
                    findings
                        .damage(format_args!("checkpoint {transaction} is passed over: {cause}"));
                    failure.get_or_insert(error);
                }
            }
        }
        Err(failure.unwrap_or_else(|| store.corrupt(0, "no checkpoint has a valid superblock")))
    }
}

fn report_unread(findings: &Findings, error: &Error) {
    findings.damage(format_args!("a newer checkpoint may have been missed: {}", error.cause()));
}
