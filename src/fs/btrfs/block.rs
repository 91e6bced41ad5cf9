//! One node of a tree, with its keys and items.

use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use super::superblock::Uuid;
use crate::record::{FromBytes, Le32, Le64, record_at, records};
use crate::source::cache::Weigh;
use crate::{Error, Result};

/// The kinds of item that are read.
pub(super) mod kind {
    pub(crate) const INODE: u8 = 1;
    pub(crate) const INODE_NAME: u8 = 12;
    pub(crate) const ATTRIBUTE: u8 = 24;
    pub(crate) const ORPHAN: u8 = 48;
    pub(crate) const ENTRY_BY_HASH: u8 = 84;
    pub(crate) const ENTRY_BY_INDEX: u8 = 96;
    pub(crate) const FILE_EXTENT: u8 = 108;
    pub(crate) const CHECKSUMS: u8 = 128;
    pub(crate) const ROOT: u8 = 132;
    pub(crate) const ROOT_PARENT: u8 = 144;
    pub(crate) const ROOT_CHILD: u8 = 156;
    pub(crate) const EXTENT: u8 = 168;
    pub(crate) const NODE_EXTENT: u8 = 169;
    pub(crate) const DEVICE: u8 = 216;
    pub(crate) const CHUNK: u8 = 228;
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key {
    pub(super) object: u64,
    pub(super) kind: u8,
    pub(super) offset: u64,
}

impl Key {
    pub(super) const FIRST: Self = Self::new(0, 0, 0);
    pub(super) const ALL: RangeInclusive<Self> =
        Self::FIRST..=Self::new(u64::MAX, u8::MAX, u64::MAX);

    pub(super) const fn new(object: u64, kind: u8, offset: u64) -> Self {
        Self { object, kind, offset }
    }

    pub(super) fn all_of(object: u64, kind: u8) -> RangeInclusive<Self> {
        Self::new(object, kind, 0)..=Self::new(object, kind, u64::MAX)
    }

    pub(super) fn is_of(self, object: u64, kind: u8) -> bool {
        (self.object, self.kind) == (object, kind)
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct RawKey {
    object: Le64,
    kind: u8,
    offset: Le64,
}

impl RawKey {
    pub(super) fn get(self) -> Key {
        Key::new(self.object.get(), self.kind, self.offset.get())
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    _checksum: [u8; 32],
    pub(super) uuid: Uuid,
    pub(super) address: Le64,
    _flags: Le64,
    _chunk_tree_uuid: Uuid,
    pub(super) generation: Le64,
    /// Snapshots share nodes, so this need not be the tree that is being read.
    _owner: Le64,
    count: Le32,
    level: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct LeafSlot {
    key: RawKey,
    /// From the end of the header.
    offset: Le32,
    len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct BranchSlot {
    key: RawKey,
    address: Le64,
    generation: Le64,
}

/// What must be found at an address. An older node there is as sound by its own checksum.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Pointer {
    pub(super) address: u64,
    pub(super) generation: u64,
    pub(super) level: u8,
}

impl Pointer {
    pub(super) fn new(address: Le64, generation: Le64, level: u8) -> Self {
        Self { address: address.get(), generation: generation.get(), level }
    }
}

/// A node whose keys rise, and whose items lie within it.
pub(super) struct Block {
    pub(super) pointer: Pointer,
    pub(super) keys: Vec<Key>,
    bytes: Vec<u8>,
}

impl Block {
    pub(super) fn parse(bytes: Vec<u8>) -> Result<Self> {
        let fault = || Error::malformed("its items do not fit in it, or are out of order");
        let (header, body) = Header::read_from_prefix(&bytes).map_err(|_| fault())?;
        let count = header.count.get() as usize;
        let mut keys = Vec::with_capacity(count.min(body.len() / size_of::<LeafSlot>()));
        if header.level == 0 {
            let fits = |slot: &LeafSlot| body.get(slot.range()).is_some();
            keys.extend(records(body).take(count).take_while(fits).map(|slot| slot.key.get()));
        } else {
            keys.extend(records::<BranchSlot>(body).take(count).map(|slot| slot.key.get()));
        }
        if keys.len() != count || !keys.is_sorted_by(|a, b| a < b) {
            return Err(fault());
        }
        Ok(Self {
            pointer: Pointer::new(header.address, header.generation, header.level),
            keys,
            bytes,
        })
    }

    fn slot<T: FromBytes>(&self, index: usize) -> Option<T> {
        record_at(&self.bytes, size_of::<Header>() + index * size_of::<T>())
    }

    /// Nothing in a leaf, or in a branch that is empty.
    pub(super) fn child(&self, index: usize) -> Option<Pointer> {
        let level = self.pointer.level.checked_sub(1).filter(|_| index < self.keys.len())?;
        self.slot(index).map(|slot: BranchSlot| Pointer::new(slot.address, slot.generation, level))
    }
}

impl LeafSlot {
    fn range(&self) -> Range<usize> {
        let start = self.offset.get() as usize;
        start..start.saturating_add(self.len.get() as usize)
    }
}

impl Weigh for Result<Arc<Block>> {
    fn weight(&self) -> usize {
        self.as_ref().map_or(size_of::<Block>(), |it| it.bytes.weight() + it.keys.weight())
    }
}

/// An item of a leaf.
#[derive(Clone)]
pub(super) struct Item {
    pub(super) key: Key,
    leaf: Arc<Block>,
    bytes: Range<usize>,
}

impl Item {
    pub(super) fn at(leaf: &Arc<Block>, index: usize) -> Option<Self> {
        let (key, body) = (*leaf.keys.get(index)?, leaf.slot::<LeafSlot>(index)?.range());
        let bytes = size_of::<Header>() + body.start..size_of::<Header>() + body.end;
        Some(Self { key, leaf: leaf.clone(), bytes })
    }

    pub(super) fn value(&self) -> &[u8] {
        &self.leaf.bytes[self.bytes.clone()]
    }

    /// The fixed part of the value, and what follows it.
    pub(super) fn split<T: FromBytes>(&self) -> Result<(T, &[u8])> {
        T::read_from_prefix(self.value()).map_err(|_| self.corrupt("is too short"))
    }

    /// The logical addresses of the last `len` bytes of the value.
    pub(super) fn tail_addresses(&self, len: usize) -> Range<u64> {
        let end = self.leaf.pointer.address + self.bytes.end as u64;
        end - len as u64..end
    }

    pub(super) fn corrupt(&self, fault: impl Display) -> Error {
        let (Key { object, kind, offset }, node) = (self.key, self.leaf.pointer.address);
        Error::malformed(format_args!(
            "the item ({object} {kind} {offset}) of the node at address {node} {fault}"
        ))
    }
}
