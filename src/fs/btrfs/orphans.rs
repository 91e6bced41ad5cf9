//! Inodes and subvolumes to which no path leads: unlinked while open, deleted, or cut off.

use std::collections::HashSet;

use super::block::{Item, Key, kind};
use super::folder::{self, Entry};
use super::inode::{Place, ROOT_INODE, RawInode};
use super::roots::{Roots, Subvolume, TOP_LEVEL};
use super::tree::Tree;
use crate::fs::NodeKind;
use crate::fs::shared::ledger::Ledger;
use crate::fs::shared::strays::{self, ORPHANS_ID, ROOT_ID, Stray, Strays};
use crate::record::{FromBytes, Le16, Le64};
use crate::{Name, Result};

/// Its items have the inodes that Linux is to free when it next mounts the volume.
const ORPHANS_OBJECT: u64 = -5i64 as u64;

/// One name of an inode, which follows. The key has its folder.
#[derive(FromBytes)]
#[repr(C)]
struct NameHeader {
    _index: Le64,
    len: Le16,
}

/// Who names whom: among the inodes of a subvolume, or among subvolumes.
#[derive(Default)]
struct Graph {
    /// In rising order, and without the root.
    members: Vec<u64>,
    named: Vec<u64>,
    /// Those that can name others, each under what names it. The root is [`ROOT_ID`].
    branches: Vec<Stray>,
}

impl Graph {
    fn add_name(&mut self, parent: u64, id: u64, is_branch: bool) {
        self.named.push(id);
        self.branches.extend(is_branch.then_some(Stray { folder: parent, id, locator: 0 }));
    }

    fn size(&self) -> usize {
        size_of_val(&self.members[..])
            + size_of_val(&self.named[..])
            + size_of_val(&self.branches[..])
    }

    /// Those that nothing names, and one of each loop.
    fn tops(mut self) -> Vec<u64> {
        self.named.sort_unstable();
        self.branches.retain(|branch| self.members.binary_search(&branch.id).is_ok());
        let mut tops = self.members;
        tops.retain(|id| self.named.binary_search(id).is_err());
        self.branches.extend(tops.iter().map(|id| Stray {
            folder: ORPHANS_ID,
            id: *id,
            locator: 0,
        }));
        tops.extend(strays::unreached(&mut self.branches).iter().map(|top| top.id));
        tops.sort_unstable();
        tops.dedup();
        tops
    }
}

/// The outcome of one pass over every subvolume.
#[derive(Default)]
pub(super) struct Orphans {
    pub(super) strays: Strays,
    /// The ids of those that wait to be freed, which is no fault.
    pending: HashSet<u64>,
}

struct Census<'a> {
    roots: &'a Roots,
    found: Orphans,
    subvolumes: Graph,
    inodes: Graph,
    /// The last inode, if it is a folder. Its entries follow it.
    folder: Option<u64>,
}

impl Orphans {
    pub(super) fn find(roots: &Roots) -> Self {
        let (found, subvolumes, inodes) = <_>::default();
        let mut census = Census { roots, found, subvolumes, inodes, folder: None };
        for subvolume in roots.subvolumes() {
            let outcome = subvolume.and_then(|it| census.add_subvolume(&it));
            census.found.strays.keep(outcome);
        }
        let mut found = census.found;
        found.add(census.subvolumes.tops().into_iter().map(Place::root_of));
        found.strays.all.sort_unstable();
        found
    }

    fn add(&mut self, places: impl Iterator<Item = Place>) {
        for place in places {
            let id = self.strays.keep(place.id());
            self.strays.all.extend(id.map(|id| Stray { folder: ORPHANS_ID, id, locator: 0 }));
        }
    }

    pub(super) fn report(&self, ledger: &mut Ledger) {
        self.strays.report(ledger, |id| self.pending.contains(&id));
    }
}

impl Census<'_> {
    fn add_subvolume(&mut self, subvolume: &Subvolume) -> Result<()> {
        let (number, store) = (subvolume.number, &subvolume.tree.store);
        if subvolume.is_partly_freed {
            store.findings.note(format_args!("the deleted subvolume {number} is partly freed"));
            return Ok(());
        }
        self.subvolumes.members.extend((number != TOP_LEVEL).then_some(number));
        if subvolume.is_deleted {
            self.found.pending.insert(Place::root_of(number).id()?);
        }
        (self.inodes, self.folder) = (Graph::default(), Some(ROOT_INODE));
        for item in subvolume.tree.scan(Key::ALL) {
            let outcome = item.and_then(|item| self.add_item(number, &item));
            self.found.strays.keep(outcome);
            let kept =
                (self.found.strays.all.len() + self.found.pending.len()) * size_of::<Stray>();
            strays::check_size(
                store.cache.limits(),
                self.inodes.size() + self.subvolumes.size() + kept,
            )?;
        }
        let tops = std::mem::take(&mut self.inodes).tops();
        self.found.add(tops.into_iter().map(|inode| Place { subvolume: number, inode }));
        Ok(())
    }

    fn add_item(&mut self, subvolume: u64, item: &Item) -> Result<()> {
        let Key { object, offset, .. } = item.key;
        let unless_root = |number: u64, root: u64| if number == root { ROOT_ID } else { number };
        match item.key.kind {
            kind::INODE if object > ROOT_INODE && object.cast_signed() > 0 => {
                let is_folder = item.split::<RawInode>()?.0.kind() == NodeKind::Directory;
                self.inodes.members.push(object);
                self.folder = is_folder.then_some(object);
            }
            kind::ENTRY_BY_INDEX if self.folder == Some(object) => {
                let Entry { target, name, is_folder, .. } = Entry::first_of(item)?;
                if target.kind != kind::ROOT {
                    self.inodes.add_name(unless_root(object, ROOT_INODE), target.object, is_folder);
                } else if self.roots.ties(subvolume, object, name, target.object)? {
                    self.subvolumes.add_name(
                        unless_root(subvolume, TOP_LEVEL),
                        target.object,
                        true,
                    );
                }
            }
            kind::ORPHAN if object == ORPHANS_OBJECT => {
                self.found.pending.insert(Place { subvolume, inode: offset }.id()?);
            }
            _ => {}
        }
        Ok(())
    }
}

/// The first name that an inode has for itself, and whether its folder agrees.
pub(super) fn own_name(roots: &Roots, tree: &Tree, place: Place) -> Result<Option<(Name, bool)>> {
    if place.inode == ROOT_INODE {
        return Ok(roots.parent_of(place.subvolume)?.map(|(_, name)| (name, true)));
    }
    let item = tree.scan(Key::all_of(place.inode, kind::INODE_NAME)).next().transpose()?;
    let Some(item) = item else { return Ok(None) };
    let (header, rest) = item.split::<NameHeader>()?;
    let name = rest.get(..header.len.get().into()).ok_or_else(|| item.corrupt("is too short"))?;
    let target = folder::find(&mut tree.clone(), item.key.offset, name);
    let is_listed = target.is_ok_and(|it| it.is_some_and(|it| it.is_of(place.inode, kind::INODE)));
    Ok(Some((Name::from_bytes(name), is_listed)))
}
