//! Blocks of the container, and the checksummed objects in them.

use std::sync::Arc;

use super::FORMAT;
use crate::codec::checksum::agree;
use crate::crypto::sectors::SectorCipher;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::source::cache::Cache;
use crate::{Error, Result, Source};

/// The flag, in a type, of an object whose id is its block.
pub(super) const PHYSICAL: u32 = 0x4000_0000;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u16)]
pub(super) enum Kind {
    None = 0,
    Container = 1,
    TreeRoot = 2,
    TreeNode = 3,
    SpaceManager = 5,
    ChunkTables = 6,
    Chunks = 7,
    ObjectMap = 0x0b,
    CheckpointMap = 0x0c,
    Volume = 0x0d,
}

#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct ObjectHeader {
    _checksum: Le64,
    pub(super) id: Le64,
    pub(super) transaction: Le64,
    kind: Le16,
    _flags: Le16,
    _subtype: Le32,
}

impl ObjectHeader {
    pub(super) fn is(&self, kind: Kind) -> bool {
        self.kind.get() == kind as u16
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct BlockRange {
    pub(super) start: Le64,
    pub(super) count: Le64,
}

/// Whether the first eight bytes are the Fletcher-64 of the rest.
pub(super) fn has_valid_checksum(object: &[u8]) -> bool {
    const MODULUS: u64 = u32::MAX as u64;
    let Some((stored, rest)) = object.split_first_chunk() else { return false };
    let (mut sum, mut sum_of_sums) = (0, 0);
    // The sums of 64 KiB stay within 64 bits.
    for part in rest.chunks(64 << 10) {
        for word in part.as_chunks().0 {
            sum += u64::from(u32::from_le_bytes(*word));
            sum_of_sums += sum;
        }
        (sum, sum_of_sums) = (sum % MODULUS, sum_of_sums % MODULUS);
    }
    let low = MODULUS - (sum + sum_of_sums) % MODULUS;
    let high = MODULUS - (sum + low) % MODULUS;
    agree(u64::from_le_bytes(*stored), high << 32 | low)
}

/// The blocks of a container, with the key of the volume that is being read, if it has one.
#[derive(Clone)]
pub(super) struct Store {
    pub(super) source: Source,
    pub(super) block_size: u64,
    pub(super) cache: Cache,
    pub(super) key: Option<Arc<SectorCipher>>,
}

impl Store {
    /// An offset that overflows lies past the end of any source, and so does the saturated one.
    pub(super) fn offset_of(&self, block: u64) -> u64 {
        block.saturating_mul(self.block_size)
    }

    pub(super) fn block(&self, block: u64) -> Result<Vec<u8>> {
        let bytes = self.source.read_vec(self.offset_of(block), self.block_size as usize);
        bytes.map_err(|error| error.in_format(FORMAT).without_range())
    }

    pub(super) fn corrupt(&self, block: u64, cause: impl std::fmt::Display) -> Error {
        Error::corrupt(FORMAT, self.offset_of(block), cause)
    }

    /// The object of this kind at `block`. `what` names it.
    pub(super) fn object<T: FromBytes>(&self, block: u64, kind: Kind, what: &str) -> Result<T> {
        let object = record_at(&self.object_bytes(block, kind, what)?, 0);
        object.ok_or_else(|| self.corrupt(block, format_args!("{what} is too short")))
    }

    pub(super) fn object_bytes(&self, block: u64, kind: Kind, what: &str) -> Result<Vec<u8>> {
        let bytes = self.block(block).map_err(|error| error.context(what))?;
        if !has_valid_checksum(&bytes) {
            return Err(self.corrupt(block, format_args!("the checksum of {what} is wrong")));
        }
        let is_of_kind = record_at(&bytes, 0).is_some_and(|header: ObjectHeader| header.is(kind));
        let object = is_of_kind.then_some(bytes);
        object.ok_or_else(|| self.corrupt(block, format_args!("{what} is another kind of object")))
    }
}
