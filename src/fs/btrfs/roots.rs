//! The tree of roots: where each other tree begins, and how subvolumes hang together.

use std::sync::Arc;

use super::block::{Item, Key, Pointer, RawKey, kind};
use super::folder;
use super::inode::{RawInode, RawTime};
use super::store::Store;
use super::superblock::Uuid;
use super::tree::Tree;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::{Error, ErrorKind, Guid, Name, Properties, Result};

pub(super) const EXTENT_TREE: u64 = 2;
pub(super) const TOP_LEVEL: u64 = 5;
/// Its one entry names the subvolume that Linux mounts unless it is told another.
const DEFAULT_FOLDER: u64 = 6;
pub(super) const CHECKSUM_TREE: u64 = 7;
const FIRST_SUBVOLUME: u64 = 256;
const LAST_SUBVOLUME: u64 = u64::MAX - 255;
const READ_ONLY: u64 = 1;

#[derive(FromBytes)]
#[repr(C)]
struct RootItem {
    _inode: RawInode,
    generation: Le64,
    _root_folder: Le64,
    address: Le64,
    _sizes_and_last_snapshot: [Le64; 3],
    flags: Le64,
    references: Le32,
    dropped_up_to: RawKey,
    _drop_level: u8,
    level: u8,
}

/// What follows a root item since Linux 3.6.
#[derive(FromBytes)]
#[repr(C)]
struct Lineage {
    /// An older kernel leaves this behind the root's own, and the rest is then out of date.
    generation: Le64,
    uuid: Uuid,
    snapshot_of: Uuid,
    received_from: Uuid,
    _transactions: [Le64; 4],
    _changed: RawTime,
    created: RawTime,
}

/// The entry that leads to a subvolume. Its name follows.
#[derive(FromBytes)]
#[repr(C)]
struct Link {
    folder: Le64,
    _index: Le64,
    name_len: Le16,
}

pub(super) struct Subvolume {
    pub(super) number: u64,
    pub(super) tree: Tree,
    pub(super) is_deleted: bool,
    /// Whether Linux has begun to free its nodes.
    pub(super) is_partly_freed: bool,
}

pub(super) fn is_subvolume(number: u64) -> bool {
    number == TOP_LEVEL || (FIRST_SUBVOLUME..=LAST_SUBVOLUME).contains(&number)
}

fn split_link(item: &Item) -> Result<(u64, &[u8])> {
    let (link, rest) = item.split::<Link>()?;
    let name =
        rest.get(..link.name_len.get().into()).ok_or_else(|| item.corrupt("is too short"))?;
    Ok((link.folder.get(), name))
}

#[derive(Clone)]
pub(super) struct Roots(pub(super) Tree);

impl Roots {
    /// The newest tree of roots that leads to the top level, or else what is left of the newest.
    pub(super) fn open(store: &Arc<Store>) -> Result<Self> {
        let (superblock, newest) = (store.superblock(), store.superblock().root());
        let error = match Self::at(store, newest) {
            Ok(roots) => return Ok(roots),
            Err(error) => error.context("the tree of roots").unless_interruption()?,
        };
        for root in superblock.earlier_roots() {
            // What a missing device holds is not lost.
            if error.kind() != ErrorKind::MissingFile
                && let Ok(roots) = Self::at(store, root)
            {
                store.findings.damage(format_args!(
                    "{}; the volume is shown as it was at generation {}, not {}",
                    error.cause(),
                    root.generation,
                    newest.generation
                ));
                return Ok(roots);
            }
        }
        store.node(newest).map(|_| Self(Tree::new(store, newest))).map_err(|_| error)
    }

    /// Keeps the leaf of the top level at hand, which most reads need.
    fn at(store: &Arc<Store>, root: Pointer) -> Result<Self> {
        let mut tree = Tree::new(store, root);
        tree.floor(Key::new(TOP_LEVEL, kind::ROOT, u64::MAX))?;
        Ok(Self(tree))
    }

    /// A snapshot has the generation in which it was taken in its key.
    fn item(&self, number: u64) -> Result<Item> {
        let last = Key::new(number, kind::ROOT, u64::MAX);
        let item = self.0.span_of(last).around(last).0?;
        let missing = || match number {
            FIRST_SUBVOLUME.. => Error::not_found(format_args!("there is no subvolume {number}")),
            _ => Error::malformed(format_args!("tree {number} is missing")),
        };
        item.filter(|item| item.key.is_of(number, kind::ROOT)).ok_or_else(missing)
    }

    pub(super) fn tree(&self, number: u64) -> Result<Tree> {
        Ok(self.subvolume_in(&self.item(number)?)?.tree)
    }

    fn subvolume_in(&self, item: &Item) -> Result<Subvolume> {
        let (root, _) = item.split::<RootItem>()?;
        let tree =
            Tree::new(&self.0.store, Pointer::new(root.address, root.generation, root.level));
        let is_deleted = root.references.get() == 0;
        let is_partly_freed = is_deleted && root.dropped_up_to.get() != Key::FIRST;
        Ok(Subvolume { number: item.key.object, tree, is_deleted, is_partly_freed })
    }

    /// In the order of their numbers.
    pub(super) fn subvolumes(&self) -> impl Iterator<Item = Result<Subvolume>> {
        let is_root = |item: &Item| item.key.kind == kind::ROOT && is_subvolume(item.key.object);
        let items =
            self.0.scan(Key::ALL).filter(move |item| item.as_ref().ok().is_none_or(is_root));
        items.map(|item| self.subvolume_in(&item?))
    }

    /// Whether the subvolume `child` lies here. A snapshot keeps the entries of nested ones.
    pub(super) fn ties(&self, parent: u64, folder: u64, name: &[u8], child: u64) -> Result<bool> {
        let link = self.0.clone().get(Key::new(parent, kind::ROOT_CHILD, child))?;
        Ok(link.as_ref().map(split_link).transpose()? == Some((folder, name)))
    }

    /// The subvolume in which this one lies, and its name there.
    pub(super) fn parent_of(&self, number: u64) -> Result<Option<(u64, Name)>> {
        let item = self.0.scan(Key::all_of(number, kind::ROOT_PARENT)).next().transpose()?;
        item.map(|it| Ok((it.key.offset, Name::from_bytes(split_link(&it)?.1)))).transpose()
    }

    pub(super) fn default_subvolume(&self) -> Option<u64> {
        let entry = folder::find(&mut self.0.clone(), DEFAULT_FOLDER, b"default");
        entry.ok()?.map(|target| target.object)
    }

    pub(super) fn describe(&self, number: u64) -> Result<Properties> {
        let (item, parent) = (self.item(number)?, self.parent_of(number)?);
        let (root, rest) = item.split::<RootItem>()?;
        let lineage = record_at::<Lineage>(rest, 0).filter(|it| it.generation == root.generation);
        let uuid =
            |field: fn(&Lineage) -> Uuid| Guid::from_be_bytes(field(lineage.as_ref()?)).non_nil();
        Ok(Properties::new()
            .with("number", number)
            .with_some("name", parent.as_ref().map(|(_, name)| name))
            .with_some("parent", parent.as_ref().map(|(number, _)| *number))
            .with_some("uuid", uuid(|it| it.uuid))
            .with_some("snapshot_of", uuid(|it| it.snapshot_of))
            .with_some("received_from", uuid(|it| it.received_from))
            .with_some("created", lineage.as_ref().and_then(|it| it.created.unless_zero()))
            .with("read_only", root.flags.get() & READ_ONLY != 0)
            .with_some("deleted", (root.references.get() == 0).then_some(true)))
    }
}
