//! What no folder lists: the names that remain in folders, and the inodes in use that have none.
//!
//! Freeing an inode clears its type, size and count of extents, and its number is soon given out
//! again. So a name that remains is never joined to the inode that it once stood for.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::census::Census;
use super::directory::{Entry, Folder, Wanted};
use super::volume::Volume;
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse, no_such_id, orphan_name, orphans_folder};
use crate::{Name, Result};

/// No inode's number has more than 56 bits.
pub(super) const ORPHANS_ID: u64 = 1 << 56;

pub(super) fn children(volume: &Arc<Volume>, folder: &Node) -> Result<Nodes> {
    if folder.id == ORPHANS_ID {
        return orphans(volume);
    }
    let mut nodes = Vec::new();
    // A mere name has no entries, and the listing of the live ones reports what cannot be opened.
    let opened =
        folder.mode.map(|_| volume.inode_of(folder).and_then(|it| Folder::open(volume, it)));
    match (opened, folder.deletion) {
        (Some(Ok(opened)), None) => nodes.extend(freed_names(&opened)),
        (Some(opened), Some(_)) => {
            let (opened, census) = (opened?, Census::of(volume)?);
            nodes.extend(freed_names(&opened));
            nodes.extend(opened.entries().map(|entry| astray_node(volume, census, entry?)));
        }
        (Some(Err(error)), None) if error.may_pass() => return Err(error),
        _ => {}
    }
    if folder.id == volume.superblock.root() && folder.deletion.is_none() {
        match Census::of(volume) {
            Ok(census) if census.nameless.is_empty() && census.errors.is_empty() => {}
            census => nodes.push(census.map(|_| orphans_folder(ORPHANS_ID))),
        }
    }
    Ok(Box::new(nodes.into_iter()))
}

fn orphans(volume: &Arc<Volume>) -> Result<Nodes> {
    let (census, volume) = (Census::of(volume)?, volume.clone());
    let nodes = census
        .nameless
        .clone()
        .into_iter()
        .map(move |number| volume.live_node(number, orphan_name(number)).map(allocated));
    Ok(Box::new(census.errors.clone().into_iter().map(Err).chain(nodes)))
}

fn allocated(node: Node) -> Node {
    node.with_deletion(Deletion::new(Reuse::Allocated))
}

fn mere_name(entry: Entry) -> Node {
    Node::new(entry.inode, entry.name, entry.kind, 0).with_deletion(Deletion::new(Reuse::Lost))
}

/// An entry of a folder that no path leads to. A live folder is not listed a second time below it.
fn astray_node(volume: &Volume, census: &Census, entry: Entry) -> Result<Node> {
    let node = volume.live_node(entry.inode, entry.name.clone())?;
    let is_live_folder = node.kind == NodeKind::Directory && !census.is_astray(node.id);
    Ok(if is_live_folder { mere_name(entry) } else { allocated(node) })
}

/// Entries that move up leave copies of themselves, which are no deletions.
fn freed_names(folder: &Folder) -> Vec<Result<Node>> {
    let entries = |wanted| folder.parts().flat_map(move |start| folder.entries_in(start, wanted));
    let mut freed: Vec<_> = entries(Wanted::Freed).collect();
    // The listing of the live entries reports the damage.
    freed.retain(|it| it.as_ref().err().is_none_or(|error| error.may_pass()));
    let key = |entry: &Entry| (entry.inode, entry.name.clone());
    let mut deleted: BTreeSet<_> = freed.iter().flatten().map(key).collect();
    if !deleted.is_empty() {
        entries(Wanted::Live).flatten().for_each(|live| _ = deleted.remove(&key(&live)));
    }
    freed.retain(|it| it.as_ref().ok().is_none_or(|entry| deleted.remove(&key(entry))));
    freed.into_iter().map(|entry| entry.map(mere_name)).collect()
}

/// A free inode keeps its times, of which the last change is its deletion.
pub(super) fn node_by_id(volume: &Volume, id: u64) -> Result<Node> {
    let inode = volume.slot(id)?.ok_or_else(|| no_such_id(id))?.unsealed(&volume.superblock);
    let name = Name::from("");
    if inode.is_in_use() {
        let node = volume.node(&inode, name);
        return Ok(if inode.links() == 0 { allocated(node) } else { node });
    }
    let (times, entry) = (inode.times(), Entry { inode: id, name, kind: NodeKind::Other });
    match inode.flaw.is_none() && times.changed.is_some_and(|it| it.unix_seconds() > 0) {
        true => Ok(mere_name(entry).with_times(times)),
        false => Err(no_such_id(id)),
    }
}
