//! The inodes that no path from the root leads to, and where each of them is to be listed.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::directory::{Folder, Record};
use super::inode::Inode;
use super::remnants::Remnants;
use super::volume::Volume;
use super::{ROOT_INODE, lost_root, scan};
use crate::fs::NodeKind;
use crate::{Error, Result};

/// The outcome of one pass over the inode tables and the folders.
#[derive(Default)]
pub(super) struct Census {
    /// The inodes that have links, and that no path leads to, in order.
    pub(super) unreached: Vec<u32>,
    /// The inodes that no listed name stands for, in order of the folder that `..` gives, if any.
    nameless: Vec<(Option<u32>, u32)>,
    pub(super) errors: Vec<Error>,
}

/// An inode that was used at some time.
struct Member {
    number: u32,
    is_folder: bool,
    is_live: bool,
    is_listed: bool,
}

/// In order of number.
struct Members(Vec<Member>);

impl Members {
    fn get(&mut self, number: u32) -> Option<&mut Member> {
        let index = self.0.binary_search_by_key(&number, |it| it.number).ok()?;
        self.0.get_mut(index)
    }

    fn unlisted(&self) -> impl Iterator<Item = &Member> {
        self.0.iter().filter(|it| !it.is_listed)
    }

    /// Marks an inode as listed, and says whether it is a folder that was not before.
    fn list(&mut self, number: u32) -> bool {
        self.get(number)
            .is_some_and(|it| !std::mem::replace(&mut it.is_listed, true) && it.is_folder)
    }

    /// Follows the folders as a listing does, which is also what reports their damage. Gives them.
    fn list_live(&mut self, volume: &Arc<Volume>) -> Vec<u32> {
        let mut folders = vec![ROOT_INODE];
        let mut reach = |number: u32, folders: &mut Vec<u32>| {
            if self.get(number).is_some_and(|it| it.is_live) && self.list(number) {
                folders.push(number);
            }
        };
        let mut next = 0;
        while let Some(&number) = folders.get(next) {
            next += 1;
            let inode =
                if number == ROOT_INODE { volume.root_inode() } else { volume.inode(number) };
            match inode.and_then(|inode| Folder::open(volume, &inode)) {
                Ok(folder) => folder.flatten().for_each(|block| {
                    let live = block.records().flatten().filter(Record::is_live);
                    live.for_each(|it| reach(it.header.inode.get(), &mut folders));
                }),
                Err(fault) if number == ROOT_INODE => lost_root::children(volume, fault)
                    .flatten()
                    .for_each(|node| reach(node.id as u32, &mut folders)),
                Err(_) => {}
            }
        }
        folders
    }
}

impl Census {
    pub(super) fn of(volume: &Arc<Volume>) -> Result<&Self> {
        volume.census.get_or_load(|| Ok(Self::take(volume)))
    }

    pub(super) fn is_reached(&self, live_inode: u32) -> bool {
        self.unreached.binary_search(&live_inode).is_err()
    }

    pub(super) fn has_orphans(&self) -> bool {
        !self.errors.is_empty() || self.nameless.first().is_some_and(|it| it.0.is_none())
    }

    /// The inodes without a name in a folder, or those in none.
    pub(super) fn nameless_in(&self, folder: Option<u32>) -> Vec<u32> {
        let rest = &self.nameless[self.nameless.partition_point(|it| it.0 < folder)..];
        rest.iter().take_while(|it| it.0 == folder).map(|it| it.1).collect()
    }

    fn take(volume: &Arc<Volume>) -> Self {
        let mut members = Members(Vec::new());
        let errors = scan::each_inode(volume, |number, inode| {
            let (is_folder, is_live) = (inode.kind() == NodeKind::Directory, inode.is_live());
            if (is_live && !inode.is_attribute_value() || inode.is_deleted())
                && !volume.superblock.is_own_inode(number)
            {
                members.0.push(Member { number, is_folder, is_live, is_listed: false });
            }
        });
        let folders = members.list_live(volume);
        let is_real = |number| !volume.inode(number).is_ok_and(|it| is_noise(volume, &it));
        members.0.retain(|it| !it.is_listed && (!it.is_live || is_real(it.number)));
        let unreached = members.0.iter().filter(|it| it.is_live).map(|it| it.number).collect();
        let mut census = Self { unreached, nameless: Vec::new(), errors };
        if !members.0.is_empty() {
            census.place(volume, &mut members, folders);
        }
        census
    }

    /// Finds the `members` that no remnant names, in the live `folders` or below them.
    fn place(&mut self, volume: &Arc<Volume>, members: &mut Members, mut folders: Vec<u32>) {
        for &folder in &folders {
            self.list_below(volume, members, folder, false);
        }
        folders.sort_unstable();
        let unlisted = members.unlisted().filter(|it| it.is_folder);
        let named = unlisted.flat_map(|it| self.named_by(volume, it.number, true));
        let named: BTreeSet<u32> = named.collect();
        // The tops of the trees come first. Of a ring of folders any one will do.
        let mut rest: Vec<_> = members
            .unlisted()
            .map(|it| (named.contains(&it.number), !it.is_folder, it.number))
            .collect();
        rest.sort_unstable();
        for (_, is_file, number) in rest {
            if members.get(number).is_some_and(|it| it.is_listed) {
                continue;
            }
            let parent = if is_file { None } else { parent_in_use(volume, number) };
            let is_listed = |parent: &u32| {
                folders.binary_search(parent).is_ok()
                    || members
                        .get(*parent)
                        .is_some_and(|it| it.is_listed && it.is_folder && it.is_live)
            };
            self.nameless.push((parent.filter(is_listed), number));
            if members.list(number) {
                self.list_below(volume, members, number, true);
            }
        }
        self.nameless.sort_unstable();
    }

    fn list_below(&self, volume: &Arc<Volume>, members: &mut Members, top: u32, is_hidden: bool) {
        let mut pending = vec![(top, is_hidden)];
        while let Some((folder, is_hidden)) = pending.pop() {
            let named = self.named_by(volume, folder, is_hidden).into_iter();
            pending.extend(named.filter(|it| members.list(*it)).map(|it| (it, true)));
        }
    }

    /// The other inodes that are listed among a folder's deleted entries.
    fn named_by(&self, volume: &Arc<Volume>, folder: u32, is_hidden: bool) -> Vec<u32> {
        let found = volume.inode(folder).and_then(|it| Remnants::of(volume, &it, is_hidden));
        let names = found.map(|it| it.names).unwrap_or_default();
        let own = names.iter().filter_map(|it| it.own_inode(volume, self).ok()?);
        own.map(|inode| inode.number).filter(|it| *it != folder).collect()
    }
}

/// A table that was never cleared holds anything where the bitmap says that no inode is.
pub(super) fn is_noise(volume: &Volume, inode: &Inode) -> bool {
    volume.is_marked_used(inode.number).is_ok_and(|is_used| !is_used)
        && (!inode.is_sound() || inode.kind() == NodeKind::Other)
}

/// What `..` gives in a folder that is in use. That of a freed one may be another folder by now.
fn parent_in_use(volume: &Arc<Volume>, folder: u32) -> Option<u32> {
    let inode = volume.inode(folder).ok().filter(|it| volume.is_freed(it).is_ok_and(|it| !it))?;
    Folder::open(volume, &inode).ok()?.parent()
}
