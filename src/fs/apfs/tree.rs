//! The nodes of the B-trees, and the object maps through which virtual ones are found.

use std::sync::Arc;

use super::object::{Kind, ObjectHeader, Store, has_valid_checksum};
use crate::fs::shared::btree::{Page, Pages, order_by};
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::source::cache::Shelf;
use crate::{Error, Result};

const ROOT: u16 = 0x01;
const FIXED_SIZES: u16 = 0x04;
const HASHED: u16 = 0x08;

const DELETED: u32 = 0x01;
const ENCRYPTED: u32 = 0x04;
const NO_HEADER: u32 = 0x08;

#[derive(FromBytes)]
#[repr(C)]
struct NodeHeader {
    object: ObjectHeader,
    flags: Le16,
    level: Le16,
    record_count: Le32,
    table: Span,
    _free_space: [Span; 3],
}

#[derive(FromBytes)]
#[repr(C)]
struct Span {
    offset: Le16,
    len: Le16,
}

/// What a root ends with.
#[derive(FromBytes)]
#[repr(C)]
struct TreeInfo {
    _flags: Le32,
    _sizes: [Le32; 5],
    _counts: [Le64; 2],
}

#[derive(FromBytes)]
#[repr(C)]
struct MapHeader {
    _object: ObjectHeader,
    _flags: Le32,
    _snapshot_count: Le32,
    _tree_types: [Le32; 2],
    tree: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct MapKey {
    id: Le64,
    transaction: Le64,
}

/// Where a version of a virtual object lies.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Mapping {
    flags: Le32,
    _len: Le32,
    pub(super) block: Le64,
}

/// An object map as it was at one transaction.
#[derive(Clone)]
pub(super) struct ObjectMap {
    tree: Arc<Tree>,
    transaction: u64,
}

impl ObjectMap {
    pub(super) fn open(store: &Store, block: u64, transaction: u64) -> Result<Self> {
        let header: MapHeader = store.object(block, Kind::ObjectMap, "the object map")?;
        let tree = Tree::new(store, header.tree.get(), None).of::<MapKey, Mapping>();
        tree.page(header.tree.get())?;
        Ok(Self { tree: Arc::new(tree), transaction })
    }

    pub(super) fn as_at(&self, transaction: u64) -> Self {
        Self { tree: self.tree.clone(), transaction }
    }

    pub(super) fn find(&self, id: u64) -> Result<Mapping> {
        let wanted = (id, self.transaction);
        let order = |key: MapKey| (key.id.get(), key.transaction.get()).cmp(&wanted);
        if let Some(record) = self.tree.floor(|key| order_by(key, order))?
            && record.split_key::<MapKey>()?.0.id.get() == id
            && let (mapping, _) = record.split_value::<Mapping>()?
            && mapping.flags.get() & DELETED == 0
        {
            return Ok(mapping);
        }
        Err(Error::malformed(format_args!("object {id} is not in the object map")))
    }
}

pub(super) struct Tree {
    store: Store,
    root: u64,
    /// Without one, the number of a node is its block.
    map: Option<ObjectMap>,
    /// The lengths of a key and a value, in nodes that do not store them.
    fixed_lens: (usize, usize),
    pages: Shelf<Page>,
}

impl Tree {
    pub(super) fn new(store: &Store, root: u64, map: Option<ObjectMap>) -> Self {
        Self { store: store.clone(), root, map, fixed_lens: (0, 0), pages: store.cache.shelf() }
    }

    /// States the records of a tree in which all have one size.
    pub(super) fn of<Key, Value>(self) -> Self {
        Self { fixed_lens: (size_of::<Key>(), size_of::<Value>()), ..self }
    }

    fn load(&self, number: u64) -> Result<Page> {
        let mapping = self.map.as_ref().map(|map| map.find(number)).transpose()?;
        let (block, flags) = mapping.map_or((number, 0), |it| (it.block.get(), it.flags.get()));
        let fault = |cause: &str| self.store.corrupt(block, format_args!("node {number} {cause}"));
        let mut bytes = self.store.block(block)?;
        if flags & ENCRYPTED != 0 {
            let key =
                self.store.key.as_ref().ok_or_else(|| fault("is encrypted, but has no key"))?;
            key.decrypt(self.store.offset_of(block), &mut bytes)?;
        }
        let header: NodeHeader = record_at(&bytes, 0).ok_or_else(|| fault("is too short"))?;
        // The nodes of a sealed volume leave the header blank.
        if flags & NO_HEADER == 0 {
            if !has_valid_checksum(&bytes) {
                return Err(fault("has a wrong checksum"));
            }
            // The root of an empty tree can be without a type.
            let is_node = header.object.is(Kind::TreeRoot)
                || header.object.is(Kind::TreeNode)
                || header.object.is(Kind::None) && header.record_count.get() == 0;
            if !is_node || header.object.id.get() != number {
                return Err(fault("has been replaced by another object"));
            }
        } else if header.flags.get() == 0 {
            return Err(fault("is blank"));
        }
        self.parse(number, &header, bytes).ok_or_else(|| fault("has a record out of bounds"))
    }

    /// Keys count from the end of the table, and values back from the end of the node.
    fn parse(&self, number: u64, header: &NodeHeader, bytes: Vec<u8>) -> Option<Page> {
        let (flags, level) = (header.flags.get(), header.level.get());
        let table_at = size_of::<NodeHeader>() + usize::from(header.table.offset.get());
        let keys_at = table_at + usize::from(header.table.len.get());
        let values_end = bytes.len() - if flags & ROOT != 0 { size_of::<TreeInfo>() } else { 0 };
        let (key_len, leaf_value_len) = self.fixed_lens;
        let value_len = if level == 0 { leaf_value_len } else { size_of::<Le64>() };
        let mut page = Page::new(number, level, bytes);
        for index in 0..header.record_count.get() as usize {
            let table = page.bytes().get(table_at..keys_at)?;
            let [key, value] = if flags & FIXED_SIZES != 0 {
                let [key, value] = record_at::<[Le16; 2]>(table, index * size_of::<[Le16; 2]>())?;
                [(usize::from(key.get()), key_len), (value.get().into(), value_len)]
            } else {
                let spans = record_at::<[Span; 2]>(table, index * size_of::<[Span; 2]>())?;
                spans.map(|span| (span.offset.get().into(), span.len.get().into()))
            };
            let (key_at, value_at) = (keys_at + key.0, values_end.checked_sub(value.0)?);
            page.push(key_at..key_at + key.1, value_at..value_at + value.1)?;
        }
        Some(page)
    }
}

impl Pages for Tree {
    fn root(&self) -> Option<u64> {
        Some(self.root).filter(|root| *root != 0)
    }

    /// In the hashed tree of a sealed volume, pointers count from the root's number.
    fn child(&self, parent: &Page, value: &[u8]) -> Option<u64> {
        let is_hashed = record_at::<NodeHeader>(parent.bytes(), 0)?.flags.get() & HASHED != 0;
        let base = if is_hashed && self.map.is_some() { self.root } else { 0 };
        Some(record_at::<Le64>(value, 0)?.get().wrapping_add(base))
    }

    fn page(&self, number: u64) -> Result<Arc<Page>> {
        self.pages.get_or_load(number, || self.load(number))
    }
}
