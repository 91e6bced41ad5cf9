//! The inodes that are in use, and which of them no path from the root leads to.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::directory::Folder;
use super::groups::{self, Group};
use super::inode::{Inode, NO_INODE};
use super::volume::Volume;
use crate::fs::NodeKind;
use crate::{Error, ErrorKind, Limit, Result, interrupt};

/// Past this many, errors add nothing.
const MOST_ERRORS: usize = 1000;

/// The outcome of one pass over the trees of inodes and the folders.
#[derive(Default)]
pub(super) struct Census {
    pub(super) members: BTreeMap<u64, Member>,
    /// The members that no folder lists, or else one of each ring of folders.
    pub(super) nameless: Vec<u64>,
    /// Why some inodes may be lacking.
    pub(super) errors: Vec<Error>,
}

/// An inode that is in use.
#[derive(Clone, Copy, Default)]
pub(super) struct Member {
    is_folder: bool,
    /// Whether its group's tree has it as in use.
    pub(super) is_marked: bool,
    /// Whether it is on a list of those that lost their last name while they were open.
    pub(super) is_unlinked: bool,
    pub(super) standing: Standing,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Standing {
    #[default]
    Unseen,
    /// A path leads to it, or the superblock names it.
    Reached,
    /// It is nameless, or lies below a folder that is.
    Astray,
}

impl Member {
    fn of(inode: &Inode) -> Self {
        Self { is_folder: inode.kind() == NodeKind::Directory, ..Self::default() }
    }
}

impl Census {
    pub(super) fn of(volume: &Arc<Volume>) -> Result<&Self> {
        volume.census.get_or_load(|| Self::take(volume))
    }

    pub(super) fn is_astray(&self, number: u64) -> bool {
        self.members.get(&number).is_some_and(|it| it.standing == Standing::Astray)
    }

    fn take(volume: &Arc<Volume>) -> Result<Self> {
        let mut census = Self::default();
        for group in groups::all(volume) {
            interrupt::check()?;
            match group.and_then(|group| census.add_group(volume, group)) {
                Err(error) if error.kind() == ErrorKind::Limit => return Err(error),
                added => added.unwrap_or_else(|error| census.doubt(error)),
            }
        }
        census.spread(volume, volume.superblock.root(), Standing::Reached);
        let unseen = census.members.iter().filter(|(_, it)| it.standing == Standing::Unseen);
        let mut unseen: Vec<(u64, Member)> = unseen.map(|(number, it)| (*number, *it)).collect();
        let folders = unseen.iter().filter(|(_, it)| it.is_folder);
        let named: BTreeSet<u64> =
            folders.flat_map(|(number, _)| named_by(volume, *number)).collect();
        // The tops of the trees come first.
        unseen.sort_by_key(|(number, it)| (named.contains(number), !it.is_folder));
        for (number, _) in unseen {
            if volume.superblock.is_own_inode(number) {
                census.spread(volume, number, Standing::Reached);
            } else if !census.is_astray(number) {
                census.nameless.push(number);
                census.spread(volume, number, Standing::Astray);
            }
        }
        census.nameless.sort_unstable();
        Ok(census)
    }

    fn doubt(&mut self, error: Error) {
        if self.errors.len() < MOST_ERRORS {
            self.errors.push(error);
        }
    }

    fn add_group(&mut self, volume: &Volume, group: Group<'_>) -> Result<()> {
        let header = group.inodes()?;
        let chunks = group.chunks(&header);
        chunks.errors.into_iter().for_each(|error| self.doubt(error));
        for (within, is_marked) in chunks.records.iter().flat_map(|chunk| chunk.inodes()) {
            match volume.inode(volume.superblock.inode_number(group.number, within)) {
                Ok(inode) if inode.is_in_use() && (is_marked || inode.flaw.is_none()) => {
                    self.members.insert(inode.number, Member { is_marked, ..Member::of(&inode) });
                }
                Err(error) if is_marked => self.doubt(error),
                _ => {}
            }
            let size = (self.members.len() * size_of::<(u64, Member)>()) as u64;
            volume.limits().check(Limit::TableSize, size, "the size of the list of inodes")?;
        }
        for first in header.unlinked {
            let followed = self.follow_unlinked(volume, group, first.get());
            followed.unwrap_or_else(|error| self.doubt(error.context("a list of unlinked inodes")));
        }
        Ok(())
    }

    fn follow_unlinked(&mut self, volume: &Volume, group: Group<'_>, mut next: u32) -> Result<()> {
        while next != NO_INODE {
            let inode = volume.inode(volume.superblock.inode_number(group.number, next))?;
            // It was freed, and the list is older.
            if !inode.is_in_use() {
                break;
            }
            let member = self.members.entry(inode.number).or_insert(Member::of(&inode));
            if std::mem::replace(&mut member.is_unlinked, true) {
                return Err(inode.corrupt("it is listed twice"));
            }
            next = inode.next_unlinked();
        }
        Ok(())
    }

    /// Gives `standing` to an inode and to all below it that have none.
    fn spread(&mut self, volume: &Arc<Volume>, top: u64, standing: Standing) {
        let mut folders = Vec::from_iter(self.meet(volume, top, standing));
        while let Some(folder) = folders.pop() {
            folders
                .extend(named_by(volume, folder).filter_map(|it| self.meet(volume, it, standing)));
        }
    }

    /// Gives back the number of a folder that is met for the first time.
    fn meet(&mut self, volume: &Volume, number: u64, standing: Standing) -> Option<u64> {
        if let Entry::Vacant(place) = self.members.entry(number) {
            let inode = volume.inode(number).ok().filter(Inode::is_in_use)?;
            place.insert(Member::of(&inode));
        }
        let member = self.members.get_mut(&number).filter(|it| it.standing == Standing::Unseen)?;
        member.standing = standing;
        member.is_folder.then_some(number)
    }
}

/// The damage of a folder is left for its listing to report.
fn named_by(volume: &Arc<Volume>, folder: u64) -> impl Iterator<Item = u64> + use<> {
    let folder = volume.inode(folder).and_then(|inode| Folder::open(volume, inode));
    folder.into_iter().flat_map(Folder::entries).flatten().map(|entry| entry.inode)
}
