//! What no folder lists: the names that remain in folders, and the inodes that none names.
//!
//! ext2 leaves the block map of a deleted file. ext3 and ext4 clear it, and then only the name and
//! the times remain; since Linux 5.13, ext4 clears the name as well.

use std::sync::Arc;

use super::block_map::View;
use super::census::Census;
use super::directory::INLINE_PARENT_LEN;
use super::holdings::Holdings;
use super::inode::Inode;
use super::remnants::{Remnant, Remnants};
use super::volume::Volume;
use super::{FORMAT, ROOT_INODE, groups};
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse, orphan_name, orphans_folder};
use crate::record::is_zero;
use crate::{Name, Result};

/// One past the highest inode number.
pub(super) const ORPHANS_ID: u64 = 1 << 32;

pub(super) fn children(volume: &Arc<Volume>, folder: &Node) -> Result<Nodes> {
    if folder.deletion.is_some_and(|deletion| deletion.reuse() == Reuse::Lost) {
        return Ok(Box::new(std::iter::empty()));
    }
    let (census, is_root) = (Census::of(volume)?, folder.id == u64::from(ROOT_INODE));
    let found = match folder.id {
        ORPHANS_ID => Remnants { names: Vec::new(), errors: census.errors.clone() },
        // The listing of the live entries reports a lost root.
        _ if is_root && volume.root_inode().is_err() => Remnants::default(),
        id => Remnants::of(volume, &volume.inode_by_id(id)?, folder.deletion.is_some())?,
    };
    let owner = volume.clone();
    let named = found.names.into_iter().map(move |remnant| named_node(&owner, &remnant));
    let (owner, nameless) = (volume.clone(), census.nameless_in(folder.id.try_into().ok()));
    let nameless =
        nameless.into_iter().map(move |it| Ok(node(&owner, &owner.inode(it)?, orphan_name(it))));
    let orphans = (is_root && census.has_orphans()).then(|| Ok(orphans_folder(ORPHANS_ID)));
    Ok(Box::new(found.errors.into_iter().map(Err).chain(named).chain(nameless).chain(orphans)))
}

/// The node of an inode that is not listed under this name.
pub(super) fn node(volume: &Arc<Volume>, inode: &Inode, name: Name) -> Node {
    let reuse = match volume.is_freed(inode) {
        Ok(true) => reuse_of(volume, inode),
        Ok(false) => Reuse::Allocated,
        Err(_) => Reuse::Unknown,
    };
    volume.node(inode, name).with_deletion(Deletion::new(reuse))
}

fn reuse_of(volume: &Arc<Volume>, freed: &Inode) -> Reuse {
    // Removing a folder clears its size, and may leave its entries.
    let len = if freed.kind() == NodeKind::Directory { u64::MAX } else { freed.len };
    if !freed.has_blocks() {
        let is_cleared = freed.len == 0 && is_zero(&freed.map()[INLINE_PARENT_LEN as usize..]);
        return if len == 0 || is_cleared { Reuse::Lost } else { Reuse::Free };
    }
    let holdings = Holdings::of(volume, freed, View::Checked);
    let mut ranges = holdings.ranges_within(len).peekable();
    match &holdings.fault {
        Some(error) if !error.is_corruption_of(FORMAT) => Reuse::Unknown,
        _ if ranges.peek().is_none() => Reuse::Lost,
        _ => groups::block_bitmap(volume).reuse_of(ranges.chain(holdings.tables.iter().cloned())),
    }
}

fn named_node(volume: &Arc<Volume>, remnant: &Remnant) -> Result<Node> {
    let name = Name::from_bytes(&remnant.name);
    let own = remnant.own_inode(volume, Census::of(volume)?);
    Ok(match own.map_err(|error| error.with_path(&name))? {
        Some(inode) => node(volume, &inode, name),
        // The inode is another file's by now, or this file's under a new name.
        None => Node::new(remnant.inode.into(), name, remnant.kind, 0)
            .with_deletion(Deletion::new(Reuse::Lost)),
    })
}
