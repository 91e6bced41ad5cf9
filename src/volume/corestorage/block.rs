//! What the volume header, the labels and the blocks of metadata all begin with.

use std::mem::offset_of;

use crate::codec::checksum::{agree, crc32c_from};
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};

/// Of a label or a block of metadata.
pub(super) const BLOCK_LEN: usize = 8192;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct BlockHeader {
    checksum: Le32,
    checksum_seed: Le32,
    version: Le16,
    pub(super) kind: Le16,
    _writer: Le32,
    pub(super) transaction: Le64,
    /// 0 for the blocks that only keep the log.
    pub(super) object: Le64,
    _unknown: [u8; 32],
}

impl BlockHeader {
    /// A block that was wiped has other bytes in place of its checksum and seed.
    pub(super) fn is_marked(&self) -> bool {
        self.checksum_seed == u32::MAX && self.version == 1
    }
}

pub(super) fn has_valid_checksum(block: &[u8]) -> bool {
    record_at(block, 0).filter(BlockHeader::is_marked).is_some_and(|header| {
        let covered = &block[offset_of!(BlockHeader, version)..];
        agree(header.checksum.get(), crc32c_from(header.checksum_seed.get(), &[covered]))
    })
}
