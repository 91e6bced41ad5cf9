//! The entries of a folder whose own record is lost, found by the parents that files name.

use std::ops::Range;

use super::mft::{Mft, Scan};
use super::{FORMAT, Ntfs, Volume};
use crate::fs::Nodes;
use crate::{Error, Result};

/// One name of a live file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Link {
    folder: u64,
    file: u64,
    /// Which of the file's link names.
    name: u16,
}

/// The outcome of the one scan of the MFT.
pub(super) struct Links {
    /// In order of folder.
    links: Vec<Link>,
    /// Why a part of the MFT could not be read at all.
    failure: Option<Error>,
}

impl Links {
    fn of(&self, folder: u64) -> Range<usize> {
        let start = self.links.partition_point(|link| link.folder < folder);
        start..self.links.partition_point(|link| link.folder <= folder)
    }
}

/// Bad records are left out, since each listing that uses this begins with an error and so cannot
/// pass for whole.
fn find_links(mft: &Mft) -> Links {
    let (mut scan, mut links, mut failure) = (Scan::new(0..mft.len()), Vec::new(), None);
    while let Some(record) = scan.next(mft) {
        let file = record.and_then(|it| {
            let is_live_base = it.header.is_in_use() && it.header.base().is_none();
            is_live_base.then(|| mft.complete(it)).transpose()
        });
        let file = match file {
            Ok(Some(file)) => file,
            Err(error) if !error.is_corruption_of(FORMAT) => {
                failure.get_or_insert(error);
                continue;
            }
            _ => continue,
        };
        let names = (0..u16::MAX).zip(file.link_names()).map(|(name, stored)| Link {
            folder: stored.header.parent.number(),
            file: file.number(),
            name,
        });
        links.extend(names.filter(|link| link.folder != link.file));
    }
    links.sort_unstable();
    Links { links, failure }
}

impl Volume {
    fn live_links(&self) -> Result<&Links> {
        self.live_links.get_or_make(|| Ok(find_links(&self.mft)))
    }

    /// The records that are listed in a folder whose index cannot be used.
    pub(super) fn salvaged_in(&self, folder: u64) -> impl Iterator<Item = u64> {
        let links = self.live_links().map(|all| &all.links[all.of(folder)]);
        links.unwrap_or_default().iter().map(|link| link.file)
    }
}

/// `fault`, which says why the folder's index cannot be used, and then its entries.
pub(super) fn children(ntfs: &Ntfs, folder: u64, fault: Error) -> Result<Nodes> {
    let (volume, all) = (ntfs.0.clone(), ntfs.0.live_links()?);
    let nodes = all.of(folder).map(move |index| {
        let link = volume.live_links()?.links[index];
        let file = volume.mft.file(link.file)?;
        let name = file.link_names().nth(link.name.into());
        volume.node(&file, name.as_ref())
    });
    Ok(Box::new(std::iter::once(fault).chain(all.failure.clone()).map(Err).chain(nodes)))
}
