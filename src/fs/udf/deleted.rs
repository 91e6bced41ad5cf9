//! Names that are marked as deleted, and entries that no folder names.

use std::sync::Arc;

use super::FORMAT;
use super::census::Census;
use super::contents::Contents;
use super::directory::{Identifier, Listing};
use super::entry::Entry;
use super::field::Address;
use super::free::FreeSpace;
use super::volume::Volume;
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse, no_such_id, orphan_name};
use crate::{Error, Name, Result};

/// Past all addresses.
pub(super) const ORPHANS_ID: u64 = 1 << 48;
/// A name that has lost its entry has this id, plus its offset in the volume.
pub(super) const FIRST_NAME_ID: u64 = 1 << 49;

fn deleted(node: Node, reuse: Reuse) -> Node {
    node.with_deletion(Deletion::new(reuse))
}

fn bare_name(found: Identifier) -> Node {
    let kind = if found.is_of_folder() { NodeKind::Directory } else { NodeKind::File };
    deleted(Node::new(FIRST_NAME_ID + found.at, found.name, kind, 0), Reuse::Lost)
}

/// An entry that the root does not lead to.
fn unlisted(volume: &Volume, entry: &Entry, name: Name) -> Result<Node> {
    let medium = &volume.medium;
    let reuse = match FreeSpace::of(volume) {
        _ if Census::of(volume)?.unnamed.contains(&entry.address) => Reuse::Allocated,
        // Linux cuts a file to nothing as it deletes it.
        _ if entry.len() == 0 && entry.links() == 0 => Reuse::Lost,
        Ok(free) => free.reuse_of(medium, entry, &Contents::of(medium, entry)),
        Err(_) => Reuse::Unknown,
    };
    Ok(deleted(entry.node(name), reuse))
}

/// A name that is deleted, or lies in a folder that is. Its block may have gone to another entry.
fn former(volume: &Volume, found: Identifier) -> Result<Node> {
    let census = Census::of(volume)?;
    let entry = match found.entry(&volume.medium) {
        Ok(entry) if found.is_for(&entry) => entry,
        Err(error) if error.may_pass() => return Err(error),
        _ => return Ok(bare_name(found)),
    };
    match census.named.contains(&entry.address) || census.unnamed.contains(&entry.address) {
        // It lives on under another name, where a folder's entries are listed.
        true if entry.kind() == NodeKind::Directory => Ok(bare_name(found)),
        true => Ok(deleted(entry.node(found.name), Reuse::Allocated)),
        false => unlisted(volume, &entry, found.name),
    }
}

pub(super) fn orphans(volume: &Arc<Volume>) -> Result<Nodes> {
    let (census, volume) = (Census::of(volume)?, volume.clone());
    let nodes = census.orphans.clone().into_iter().map(move |address| {
        Ok(deleted(
            Entry::read(&volume.medium, address)?.node(orphan_name(address.id())),
            Reuse::Allocated,
        ))
    });
    Ok(Box::new(nodes.chain(census.fault.clone().map(Err))))
}

/// The deleted entries of `folder`, whose state is `reuse` if it is itself deleted.
pub(super) fn children(
    volume: &Arc<Volume>,
    folder: &Entry,
    reuse: Option<Reuse>,
) -> Result<Nodes> {
    let (listing, volume) = (Listing::of(&volume.medium, folder)?, volume.clone());
    Ok(Box::new(listing.filter_map(move |found| match (found, reuse) {
        (Ok(found), _) if found.is_deleted() => Some(former(&volume, found)),
        // The live listing has these, and tells of the faults.
        (_, None) => None,
        (Ok(found), Some(Reuse::Allocated)) => {
            let is_live = Census::of(&volume).is_ok_and(|it| it.named.contains(&found.address()));
            Some(match is_live {
                true => former(&volume, found),
                false => found.node(&volume.medium).map(|it| deleted(it, Reuse::Allocated)),
            })
        }
        (Ok(found), Some(_)) => Some(former(&volume, found)),
        // That free space has been written over is no damage.
        (Err(error), Some(Reuse::Free | Reuse::Unknown)) if error.is_corruption_of(FORMAT) => None,
        (Err(error), Some(_)) => Some(Err(error)),
    })))
}

/// The entry or the bare name with this id.
pub(super) fn by_id(volume: &Volume, id: u64) -> Result<Node> {
    let absent = |error: Error| if error.may_pass() { error } else { no_such_id(id) };
    if let Some(at) = id.checked_sub(FIRST_NAME_ID) {
        return Identifier::read(&volume.medium.tables, at, at).map(bare_name).map_err(absent);
    }
    let address = Address::of_id(id).ok_or_else(|| no_such_id(id))?;
    match (Entry::read(&volume.medium, address), Census::of(volume)?.named.contains(&address)) {
        (entry, true) => Ok(entry?.node("".into())),
        (entry, false) => unlisted(volume, &entry.map_err(absent)?, "".into()),
    }
}
