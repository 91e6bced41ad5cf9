//! Which of the records in use a path from the root leads to.

use std::cmp::Ordering;
use std::collections::HashSet;

use super::Volume;
use super::attribute::StoredName;
use super::folder::NAME_INDEX;
use super::index::IndexWalk;
use super::mft::number;
use super::record::Record;

/// A base record in use.
pub(super) struct Member {
    pub(super) number: u64,
    sequence: u16,
    /// How many of its names, short ones included, no index was seen to hold.
    unseen_names: u16,
    is_folder: bool,
    pub(super) is_reached: bool,
}

#[derive(Default)]
pub(super) struct Census {
    /// In order of number.
    members: Vec<Member>,
    /// The folders that are still to be listed.
    pending: Vec<u64>,
    /// The folders that an index names, and that are no members.
    lost_folders: HashSet<u64>,
}

impl Census {
    pub(super) fn add(&mut self, record: &Record) {
        let header = &record.header;
        self.members.push(Member {
            number: record.number,
            sequence: header.sequence.get(),
            unseen_names: header.links.get(),
            is_folder: header.is_directory(),
            is_reached: record.number == number::ROOT,
        });
    }

    /// Follows the folders as a listing does, which is also what reports their damage. Gives the
    /// records that it leaves out, or leaves out under some name.
    pub(super) fn unlisted(mut self, volume: &Volume) -> impl Iterator<Item = Member> + use<> {
        self.pending.push(number::ROOT);
        self.lost_folders.insert(number::ROOT);
        while let Some(folder) = self.pending.pop() {
            let file = volume.mft.file(folder);
            if folder != number::ROOT
                && file.as_ref().is_ok_and(|it| it.is_deleted() || !volume.is_folder(it))
            {
                continue;
            }
            match file.and_then(|file| IndexWalk::new(&volume.mft, &file, NAME_INDEX)) {
                Ok(walk) => self.follow_index(walk, volume),
                Err(_) => volume.salvaged_in(folder).for_each(|file| self.reach(file)),
            }
        }
        self.members.into_iter().filter(|it| !it.is_reached || it.unseen_names > 0)
    }

    fn follow_index(&mut self, mut walk: IndexWalk, volume: &Volume) {
        while let Some(entry) = walk.next(|_| Ordering::Equal) {
            let Ok(entry) = entry else { continue };
            let Some(key) = StoredName::parse(entry.key) else { continue };
            let number = entry.file.number();
            match self.member(number) {
                Some(member) if entry.file.means(member.sequence, true) => {
                    member.unseen_names = member.unseen_names.saturating_sub(1);
                    if !key.is_short() {
                        self.reach(number);
                    }
                }
                None if key.is_folder() && volume.mft.file(number).is_err() => {
                    self.pending.extend(self.lost_folders.insert(number).then_some(number));
                }
                _ => {}
            }
        }
    }

    fn member(&mut self, number: u64) -> Option<&mut Member> {
        let index = self.members.binary_search_by_key(&number, |it| it.number).ok()?;
        self.members.get_mut(index)
    }

    fn reach(&mut self, number: u64) {
        let Some(member) = self.member(number) else { return };
        if !std::mem::replace(&mut member.is_reached, true) && member.is_folder {
            self.pending.push(number);
        }
    }
}
