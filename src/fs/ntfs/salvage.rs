//! The entries of a folder whose own record is lost, found by the parents that files name.

use super::mft::{Mft, Scan};
use super::{Ntfs, Volume};
use crate::Error;
use crate::fs::Nodes;

/// One name of a live file.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Link {
    folder: u64,
    file: u64,
    /// Which of the file's link names.
    name: u16,
}

/// All names, in order of folder. Bad records are left out, since each listing that uses this
/// begins with an error and so cannot pass for whole.
fn find_links(mft: &Mft) -> Vec<Link> {
    let (mut scan, mut links) = (Scan::new(0..mft.len()), Vec::new());
    while let Some(record) = scan.next(mft) {
        let base = record.ok().filter(|it| it.header.is_in_use() && it.header.base().is_none());
        let Some(file) = base.and_then(|base| mft.complete(base).ok()) else { continue };
        let names = (0..u16::MAX).zip(file.link_names()).map(|(name, stored)| Link {
            folder: stored.header.parent.number(),
            file: file.number(),
            name,
        });
        links.extend(names.filter(|link| link.folder != link.file));
    }
    links.sort_unstable();
    links
}

impl Volume {
    fn live_links(&self) -> &[Link] {
        self.live_links.get_or_init(|| find_links(&self.mft))
    }
}

/// `fault`, which says why the folder's index cannot be used, and then its entries.
pub(super) fn children(ntfs: &Ntfs, folder: u64, fault: Error) -> Nodes {
    let (volume, links) = (ntfs.0.clone(), ntfs.0.live_links());
    let start = links.partition_point(|link| link.folder < folder);
    let end = links.partition_point(|link| link.folder <= folder);
    let nodes = (start..end).map(move |index| {
        let link = volume.live_links()[index];
        let file = volume.mft.file(link.file)?;
        let name = file.link_names().nth(link.name.into());
        volume.node(&file, name.as_ref())
    });
    Box::new(std::iter::once(Err(fault)).chain(nodes))
}
