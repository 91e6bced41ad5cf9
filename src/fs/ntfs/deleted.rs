//! What no index lists: free records and records in use, each put under the folder that its name
//! points to, and then the names in that folder's slack.

use std::ops::Range;
use std::sync::Arc;

use super::attribute::{StoredName, kind};
use super::census::Census;
use super::file::File;
use super::folder::NAME_INDEX;
use super::index::IndexWalk;
use super::mft::{Mft, Scan, number};
use super::record::Reference;
use super::reparse::ReparsePoint;
use super::slack::{self, Listed};
use super::{FORMAT, Volume};
use crate::fs::{Deletion, Node, Nodes, Reuse, orphans_folder};
use crate::{Error, Result};

/// Past this many, one more error says nothing new.
const MOST_ERRORS: usize = 100;

/// One name of an unlisted file. A volume can have millions, so the rest is read again when needed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Link {
    folder: u64,
    file: u64,
    /// Which of the file's link names.
    name: u16,
    is_folder: bool,
}

/// The outcome of the one scan of the MFT.
#[derive(Default)]
pub(super) struct Deleted {
    /// In order of folder.
    links: Vec<Link>,
    /// The records in use that no path leads to, in order.
    pub(super) unreached: Vec<u64>,
    /// The stretches of the MFT that could not be read.
    errors: Vec<Error>,
}

impl Deleted {
    fn find(volume: &Volume) -> Self {
        let (mut deleted, mut parents) = (Self::default(), Parents::default());
        let (mft, mut census) = (&volume.mft, Census::default());
        let mut scan = Scan::new(0..mft.len());
        while let Some(record) = scan.next(mft) {
            let file = match record {
                Ok(record) if record.header.base().is_some() => continue,
                Ok(record) if record.header.is_in_use() => {
                    census.add(&record);
                    continue;
                }
                record => record.and_then(|it| mft.complete(it)),
            };
            match file {
                Ok(file) => deleted.add(&file, volume, &mut parents),
                // A free record may hold anything, and a folder reports those that it names.
                Err(error) if error.is_corruption_of(FORMAT) => {}
                Err(error) => deleted.report(error),
            }
        }
        for member in census.unlisted(volume) {
            match mft.file(member.number) {
                Ok(file) if member.is_reached => {
                    deleted.add_further_names(&file, mft, &mut parents)
                }
                Ok(file)
                    if number::RESERVED.contains(&member.number) && file.names().count() == 0 => {}
                Ok(file) => {
                    deleted.unreached.push(member.number);
                    deleted.add(&file, volume, &mut parents);
                }
                Err(_) if member.is_reached => {}
                Err(error) => {
                    deleted.unreached.push(member.number);
                    deleted.report(error);
                }
            }
        }
        deleted.links.sort_unstable_by_key(|link| link.file);
        deleted.break_cycles(volume.orphans_id());
        deleted.links.sort_unstable();
        deleted
    }

    /// The names of a file that is listed. Those that an index holds are dropped folder by folder.
    fn add_further_names(&mut self, file: &File, mft: &Mft, parents: &mut Parents) {
        if file.base.header.is_directory() {
            return;
        }
        for (name, stored) in (0..u16::MAX).zip(file.link_names()) {
            let (parent, file) = (stored.header.parent, file.number());
            if parents.is_there(parent, mft).unwrap_or(false) {
                self.links.push(Link { folder: parent.number(), file, name, is_folder: false });
            }
        }
    }

    fn report(&mut self, error: Error) {
        if self.errors.len() < MOST_ERRORS {
            self.errors.push(error);
        }
    }

    fn add(&mut self, file: &File, volume: &Volume, parents: &mut Parents) {
        let is_folder = file.base.header.is_directory();
        let link = |name, folder| Link { folder, file: file.number(), name, is_folder };
        let (count, most) = (self.links.len(), if is_folder { 1 } else { u16::MAX });
        for (index, name) in (0..most).zip(file.link_names()) {
            let parent = name.header.parent;
            let is_there = parents.is_there(parent, &volume.mft).unwrap_or_else(|error| {
                self.report(error.context("the folder of a deleted entry"));
                false
            });
            self.links
                .push(link(index, if is_there { parent.number() } else { volume.orphans_id() }));
        }
        // Formatting gives spare records an empty stream and no name.
        let has_data = file
            .attributes()
            .any(|it| it.kind == kind::DATA && (it.len() > 0 || it.first_cluster() > 0));
        let was_used = is_folder || file.is_incomplete || has_data || !file.is_deleted();
        if self.links.len() == count && was_used {
            self.links.push(link(0, volume.orphans_id()));
        }
    }

    /// Deleted folders that lie only in each other would never be reached, so one becomes an
    /// orphan. The links are in order of file.
    fn break_cycles(&mut self, orphans: u64) {
        let mut reached_from = vec![usize::MAX; self.links.len()];
        for start in 0..self.links.len() {
            let mut at = Some(start).filter(|_| self.links[start].is_folder);
            while let Some(index) = at {
                if reached_from[index] == start {
                    self.links[index].folder = orphans;
                }
                if reached_from[index] != usize::MAX {
                    break;
                }
                reached_from[index] = start;
                at = self.links.binary_search_by_key(&self.links[index].folder, |it| it.file).ok();
            }
        }
    }

    fn is_reached(&self, record_in_use: u64) -> bool {
        self.unreached.binary_search(&record_in_use).is_err()
    }

    fn links_in(&self, folder: u64) -> Range<usize> {
        let before = |folder: u64| self.links.partition_point(|link| link.folder < folder);
        before(folder)..before(folder.saturating_add(1))
    }
}

/// The folder that was asked about last, since neighbouring records mostly share one.
#[derive(Default)]
struct Parents(Option<((u64, u16), bool)>);

impl Parents {
    fn is_there(&mut self, parent: Reference, mft: &Mft) -> Result<bool> {
        let key = (parent.number(), parent.sequence());
        if let Some((_, is_there)) = self.0.filter(|(last, _)| *last == key) {
            return Ok(is_there);
        }
        let is_there = match is_listable(parent, mft) {
            Err(error) if error.is_corruption_of(FORMAT) => Ok(false),
            other => other,
        };
        self.0 = Some((key, matches!(is_there, Ok(true))));
        is_there
    }
}

fn is_listable(folder: Reference, mft: &Mft) -> Result<bool> {
    if folder.number() >= mft.len() {
        return Ok(false);
    }
    let record = mft.record(folder.number())?;
    if !record.header.is_directory()
        || record.header.base().is_some()
        || !record.is_meant_by(folder)
    {
        return Ok(false);
    }
    // Nothing is listed below a folder that has become a junction.
    Ok(ReparsePoint::of(&mft.complete(record)?, mft)?.and_then(|it| it.node_kind()).is_none())
}

impl Volume {
    /// The id of the orphans' folder, which no record has.
    pub(super) fn orphans_id(&self) -> u64 {
        self.mft.len()
    }

    pub(super) fn deleted(&self) -> Result<&Deleted> {
        self.deleted.get_or_make(|| Ok(Deleted::find(self)))
    }

    fn deleted_node(&self, link: Link) -> Result<Node> {
        let file = self.mft.file(link.file)?;
        let name = file.link_names().nth(link.name.into());
        let mut node = self.node(&file, name.as_ref())?;
        node.deletion.get_or_insert(Deletion::new(Reuse::Allocated));
        Ok(node)
    }

    /// Those of a folder's links that are not live, and all the names that their files have there.
    fn links_beside(
        &self,
        deleted: &Deleted,
        folder: u64,
        is_live: impl Fn(&File, &StoredName<'_>) -> bool,
    ) -> (Vec<Link>, Listed) {
        let mut names = Listed::default();
        let mut links = deleted.links[deleted.links_in(folder)].to_vec();
        let mut last = None;
        links.retain(|link| {
            // Its node will give the error.
            let Ok(file) = self.mft.file(link.file) else { return true };
            if last.replace(link.file) != Some(link.file) {
                let here = file.names().filter(|it| it.header.parent.number() == folder);
                here.for_each(|name| names.add(&name, link.file));
            }
            !file.link_names().nth(link.name.into()).is_some_and(|name| is_live(&file, &name))
        });
        names.sort();
        (links, names)
    }
}

pub(super) fn children(volume: &Arc<Volume>, folder: &Node) -> Result<Nodes> {
    if slack::is_name_only(folder) {
        return Ok(Box::new(std::iter::empty()));
    }
    let (deleted, owner, id) = (volume.deleted()?, volume.clone(), folder.id);
    let mut extra = Vec::new();
    if id == number::ROOT {
        extra.extend(deleted.errors.iter().cloned().map(Err));
        if !deleted.links_in(volume.orphans_id()).is_empty() {
            extra.push(Ok(orphans_folder(volume.orphans_id())));
        }
    }
    let file = (id != volume.orphans_id()).then(|| volume.mft.file(id).ok()).flatten();
    let live = file.as_ref().filter(|_| folder.deletion.is_none());
    let mut walk = live.and_then(|file| IndexWalk::new(&volume.mft, file, NAME_INDEX).ok());
    // A live folder without an index lists every record in use that names it.
    let is_salvaged = folder.deletion.is_none() && walk.is_none();
    let in_index = walk.as_mut().map(Listed::in_index).unwrap_or_default();
    let (links, in_records) = volume.links_beside(deleted, id, |file, name| {
        // An entry for an earlier use of the record does not list this one.
        let is_stale = deleted.is_reached(id) && !deleted.is_reached(file.number());
        !file.is_deleted() && (is_salvaged || !is_stale && in_index.has(name, Some(file.number())))
    });
    let searched = file.filter(|_| !is_salvaged);
    let slack = searched.map(|file| slack::names(volume, &file, walk, [&in_index, &in_records]));
    let records = links.into_iter().map(move |link| owner.deleted_node(link));
    Ok(Box::new(records.chain(slack.into_iter().flatten()).chain(extra)))
}
