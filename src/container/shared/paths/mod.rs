//! A tree for archives that store a path with each member, in 28 bytes for an entry.
//!
//! The tree knows members by number alone, and asks the archive for a [`Node`] when one is listed.
//! Paths are bytes with slashes, and are hostile:
//!
//! - Empty and `.` parts are dropped, and `..` is a name like any other.
//! - Folders that have no member of their own are implied.
//! - Of two members with one path the later is live, and the earlier is listed as deleted.
//! - A file and a folder of one name are both live, and the bare name means the folder.

mod builder;

use std::hash::{BuildHasher, RandomState};
use std::ops::Range;

pub(crate) use self::builder::TreeBuilder;
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse, find_by_name, no_such_id};
use crate::{Error, Name, Result};

/// The id of the root folder.
pub(crate) const ROOT: u32 = 0;

/// An archive with a [`PathTree`]. It is cheap to clone.
pub(crate) trait Members: Clone + Send + 'static {
    fn tree(&self) -> &PathTree;

    /// The member that was added as `number`, named by the [`last_part`] of its path. The tree
    /// sets the id.
    fn describe(&self, number: u32) -> Result<Node>;
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Folder,
    Implied,
    /// Whatever is not a folder.
    Leaf,
    ReplacedLeaf,
    /// It holds nothing: the entries are under the folder that replaced it.
    ReplacedFolder,
}

/// One entry, whose index is its id.
#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
struct Slot {
    /// Stands for the name. It is a hash under a random key, so no archive can aim for a collision.
    key: u64,
    parent: u32,
    /// The member's number, or for an implied folder that of its name.
    number: u32,
    role: Role,
    has_namesake: bool,
}

impl Slot {
    fn is_folder(&self) -> bool {
        matches!(self.role, Role::Folder | Role::Implied)
    }

    fn is_replaced(&self) -> bool {
        matches!(self.role, Role::ReplacedLeaf | Role::ReplacedFolder)
    }
}

pub(crate) struct PathTree {
    slots: Vec<Slot>,
    /// The ids but the root's: by folder, name, folders first, and member.
    by_name: Vec<u32>,
    /// The same by folder, the live ones first, and then as stored.
    listed: Vec<u32>,
    /// The names of implied folders end to end, and where each ends.
    names: Vec<u8>,
    name_ends: Vec<usize>,
    hasher: RandomState,
    /// Why members are missing. The root's listing gives these.
    errors: Vec<Error>,
}

/// The name that a member with this path has. It is empty for the root.
pub(crate) fn last_part(path: &[u8]) -> &[u8] {
    parts(path).next_back().unwrap_or_default()
}

fn parts(path: &[u8]) -> impl DoubleEndedIterator<Item = &[u8]> {
    path.split(|byte| *byte == b'/').filter(|part| !matches!(*part, b"" | b"."))
}

impl PathTree {
    /// The number of the member behind an entry. An implied folder has none.
    pub(crate) fn member(&self, node: &Node) -> Result<Option<u32>> {
        self.member_by_id(node.id)
    }

    pub(crate) fn member_by_id(&self, id: u64) -> Result<Option<u32>> {
        let slot = self.slot(id)?;
        Ok((slot.role != Role::Implied).then_some(slot.number))
    }

    /// The member behind an entry that should have contents.
    pub(crate) fn file(&self, node: &Node) -> Result<u32> {
        self.member(node)?.ok_or_else(|| Error::invalid_input("a folder has no contents"))
    }

    /// The last member before number `before` that has this path, and is no folder.
    pub(crate) fn latest_before(&self, path: &[u8], before: u32) -> Option<u32> {
        let mut parts = parts(path);
        let name = parts.next_back().unwrap_or_default();
        let folder = parts.try_fold(ROOT, |folder, part| {
            self.named(folder, part).first().copied().filter(|id| self.at(*id).is_folder())
        })?;
        let named = self.named(folder, name);
        let leaves = &named[named.partition_point(|id| self.at(*id).is_folder())..];
        let earlier = &leaves[..leaves.partition_point(|id| self.at(*id).number < before)];
        earlier.last().map(|id| self.at(*id).number)
    }

    /// The ids of the entries that later ones replace.
    pub(crate) fn replaced(&self) -> impl Iterator<Item = u64> {
        (0..).zip(&self.slots).filter(|(_, slot)| slot.is_replaced()).map(|(id, _)| id)
    }

    pub(crate) fn node(&self, archive: &impl Members, id: u64) -> Result<Node> {
        let slot = self.slot(id)?;
        let node = match slot.role {
            Role::Implied => Node::new(id, self.implied_name(slot), NodeKind::Directory, 0),
            _ => archive.describe(slot.number)?,
        };
        let deletion = slot.is_replaced().then(|| Deletion::new(Reuse::Allocated));
        Ok(Node { id, deletion, ..node })
    }

    /// The live entries of a folder, or else the replaced ones.
    pub(crate) fn list(&self, archive: &impl Members, folder: u64, replaced: bool) -> Nodes {
        let rank = |id: &u32| (u64::from(self.at(*id).parent), self.at(*id).is_replaced());
        let places = equal_range(&self.listed, rank, (folder, replaced));
        let errors = if folder == u64::from(ROOT) && !replaced { &self.errors[..] } else { &[] };
        let (errors, archive) = (errors.to_vec(), archive.clone());
        let nodes = places.map(move |place| {
            let tree = archive.tree();
            tree.node(&archive, tree.listed[place].into())
        });
        Box::new(errors.into_iter().map(Err).chain(nodes))
    }

    pub(crate) fn lookup(
        &self,
        archive: &impl Members,
        folder: u64,
        name: &Name,
    ) -> Result<Option<Node>> {
        let folder = u32::try_from(folder).map_err(|_| no_such_id(folder))?;
        let named = self.named(folder, &name.to_bytes());
        let live = named.first().filter(|id| self.at(**id).is_folder()).or(named.last());
        match live {
            Some(id) => self.node(archive, (*id).into()).map(Some),
            None => find_by_name(self.errors.iter().cloned().map(Err), name, |_| false),
        }
    }

    fn named(&self, folder: u32, name: &[u8]) -> &[u32] {
        let rank = |id: &u32| (self.at(*id).parent, self.at(*id).key);
        &self.by_name[equal_range(&self.by_name, rank, (folder, self.hasher.hash_one(name)))]
    }

    fn implied_name(&self, slot: &Slot) -> Name {
        let index = slot.number as usize;
        let start = index.checked_sub(1).map_or(0, |previous| self.name_ends[previous]);
        Name::from_bytes(&self.names[start..self.name_ends[index]])
    }

    fn slot(&self, id: u64) -> Result<&Slot> {
        let slot = usize::try_from(id).ok().and_then(|index| self.slots.get(index));
        slot.ok_or_else(|| no_such_id(id))
    }

    fn at(&self, id: u32) -> &Slot {
        &self.slots[id as usize]
    }
}

fn equal_range<K: Ord>(sorted: &[u32], rank: impl Fn(&u32) -> K, wanted: K) -> Range<usize> {
    sorted.partition_point(|id| rank(id) < wanted)..sorted.partition_point(|id| rank(id) <= wanted)
}

/// The methods of `FileSystem` that the tree answers, for an `impl` on a type that is [`Members`].
macro_rules! methods_from_path_tree {
    () => {
        fn root(&self) -> $crate::Result<$crate::fs::Node> {
            self.node($crate::container::shared::paths::ROOT.into())
        }

        fn node(&self, id: u64) -> $crate::Result<$crate::fs::Node> {
            self.tree().node(self, id)
        }

        fn children(&self, folder: &$crate::fs::Node) -> $crate::Result<$crate::fs::Nodes> {
            Ok(self.tree().list(self, folder.id, false))
        }

        fn deleted_children(&self, folder: &$crate::fs::Node) -> $crate::Result<$crate::fs::Nodes> {
            Ok(self.tree().list(self, folder.id, true))
        }

        fn lookup(
            &self,
            folder: &$crate::fs::Node,
            name: &$crate::Name,
        ) -> $crate::Result<Option<$crate::fs::Node>> {
            self.tree().lookup(self, folder.id, name)
        }
    };
}
pub(crate) use methods_from_path_tree;
