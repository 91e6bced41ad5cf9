//! Deleted files: free records, each put under the folder that its name points to.

use std::ops::Range;

use super::attribute::kind;
use super::file::File;
use super::mft::{Mft, Scan, number};
use super::record::Reference;
use super::reparse::ReparsePoint;
use super::{FORMAT, Ntfs, Volume};
use crate::fs::shared::bitmap::{BitOrder, Bitmap};
use crate::fs::{Node, Nodes, orphans_folder};
use crate::{Error, Result};

/// Past this many, one more error says nothing new.
const MOST_ERRORS: usize = 100;

/// One name of a deleted file. A volume can have millions, so the rest is read again when needed.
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
    /// The stretches of the MFT that could not be read.
    errors: Vec<Error>,
}

impl Deleted {
    fn find(volume: &Volume) -> Self {
        let (mut deleted, mut parents) = (Self::default(), Parents::default());
        for numbers in free_records(&volume.mft) {
            let mut scan = Scan::new(numbers);
            while let Some(record) = scan.next(&volume.mft) {
                let file = record.and_then(|record| {
                    let is_deleted = !record.header.is_in_use() && record.header.base().is_none();
                    is_deleted.then(|| volume.mft.complete(record)).transpose()
                });
                match file {
                    Ok(Some(file)) => deleted.add(&file, volume, &mut parents),
                    // A free record may hold anything.
                    Err(error) if error.is_corruption_of(FORMAT) => {}
                    Err(error) => deleted.report(error),
                    Ok(None) => {}
                }
            }
        }
        deleted.break_cycles(volume.orphans_id());
        deleted.links.sort_unstable();
        deleted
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
        let has_data = file.attributes().any(|it| it.kind == kind::DATA && it.len() > 0);
        let was_used = is_folder || file.is_incomplete || has_data;
        if self.links.len() == count && was_used {
            self.links.push(link(0, volume.orphans_id()));
        }
    }

    /// Deleted folders that lie only in each other would never be reached, so one becomes an
    /// orphan. The links are still in order of file.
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

/// The records that the MFT's bitmap calls free; all of them if that cannot be read.
fn free_records(mft: &Mft) -> Vec<Range<u64>> {
    let bits = mft.file(number::MFT).and_then(|file| mft.required(&file, kind::BITMAP, ""));
    let free = bits.and_then(|bits| {
        let (order, clusters) = (BitOrder::LowFirst, mft.len());
        Bitmap { bits, order, clusters, cluster_len: 1, base: 0 }.free_ranges().collect()
    });
    free.unwrap_or_else(|_| Vec::from_iter(Some(0..mft.len())))
}

impl Volume {
    /// The id of the orphans' folder, which no record has.
    pub(super) fn orphans_id(&self) -> u64 {
        self.mft.len()
    }

    fn deleted(&self) -> &Deleted {
        self.deleted.get_or_init(|| Deleted::find(self))
    }

    fn deleted_node(&self, link: Link) -> Result<Node> {
        let file = self.mft.file(link.file)?;
        let name = file.link_names().nth(link.name.into());
        self.node(&file, name.as_ref())
    }
}

pub(super) fn children(ntfs: &Ntfs, folder: u64) -> Nodes {
    let (volume, deleted) = (ntfs.0.clone(), ntfs.0.deleted());
    let mut extra = Vec::new();
    if folder == number::ROOT {
        extra.extend(deleted.errors.iter().cloned().map(Err));
        if !deleted.links_in(volume.orphans_id()).is_empty() {
            extra.push(Ok(orphans_folder(volume.orphans_id())));
        }
    }
    let links = deleted.links_in(folder);
    Box::new(
        links.map(move |index| volume.deleted_node(volume.deleted().links[index])).chain(extra),
    )
}
