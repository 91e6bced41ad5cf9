//! Deleted entries: the names that remain in folders, and the freed inodes that none names.
//!
//! ext2 leaves the block map of a deleted file. ext3 and ext4 clear it, and then only the name and
//! the times remain; since Linux 5.13, ext4 clears the name as well.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::directory::{Block, EntryHeader, Folder, HEADER_LEN};
use super::inode::{Inode, InodeFlags};
use super::volume::Volume;
use super::{FORMAT, ROOT_INODE, groups, hash_tree, scan};
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse, orphans_folder};
use crate::record::{bytes_at, record_at};
use crate::{Name, Result};

/// One past the highest inode number.
pub(super) const ORPHANS_ID: u64 = 1 << 32;

/// The kinds by an entry's type byte.
const KINDS: [NodeKind; 8] = [
    NodeKind::Other,
    NodeKind::File,
    NodeKind::Directory,
    NodeKind::CharDevice,
    NodeKind::BlockDevice,
    NodeKind::Fifo,
    NodeKind::Socket,
    NodeKind::Symlink,
];

/// A deleted name. Its inode is 0 if it was the first in its block.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Remnant {
    inode: u32,
    name: Vec<u8>,
    file_type: u8,
}

pub(super) fn children(volume: &Arc<Volume>, folder: &Node) -> Result<Nodes> {
    let owner = volume.clone();
    if folder.id == ORPHANS_ID {
        let orphan =
            move |number: u32| Ok(node(&owner, &owner.inode(number)?, orphan_name(number)));
        return Ok(Box::new(
            orphans(volume)?.clone().into_iter().map(move |number| number.and_then(&orphan)),
        ));
    }
    if folder.deletion.is_some_and(|deletion| deletion.reuse() == Reuse::Lost) {
        return Ok(Box::new(std::iter::empty()));
    }
    let is_root = folder.id == u64::from(ROOT_INODE);
    // The listing of the live entries reports a lost root.
    let inode =
        if is_root { volume.root_inode().ok() } else { Some(volume.inode_by_id(folder.id)?) };
    let remnants = inode.map(|inode| remnants(volume, &inode)).transpose()?.unwrap_or_default();
    let named = remnants.into_iter().map(move |remnant| named_node(&owner, &remnant));
    let has_orphans = is_root && !orphans(volume)?.is_empty();
    Ok(Box::new(named.chain(has_orphans.then(|| Ok(orphans_folder(ORPHANS_ID))))))
}

pub(super) fn orphan_name(inode: u32) -> Name {
    Name::from(format!("OrphanFile-{inode}").as_str())
}

/// The node of a freed inode.
pub(super) fn node(volume: &Arc<Volume>, inode: &Inode, name: Name) -> Node {
    let reuse = match volume.extents(inode) {
        _ if inode.len == 0 => Reuse::Lost,
        _ if !inode.has_blocks() => Reuse::Free,
        Ok(extents) if is_whole(inode, &extents) => groups::block_bitmap(volume).reuse_of(extents),
        Err(error) if !error.is_corruption_of(FORMAT) => Reuse::Unknown,
        _ => Reuse::Lost,
    };
    volume.node(inode, name).with_deletion(Deletion::new(reuse))
}

/// A map that was cleared, wholly or in its indirect blocks, must not pass for a file with holes.
fn is_whole(inode: &Inode, extents: &[Range<u64>]) -> bool {
    let mapped: u64 = extents.iter().map(|range| range.end - range.start).sum();
    mapped >= inode.len || mapped > 0 && (1..inode.len).contains(&inode.allocated_len())
}

impl Remnant {
    fn kind(&self) -> NodeKind {
        KINDS[usize::from(self.file_type) % KINDS.len()]
    }

    /// The inode, if that can still be this name's.
    fn own_inode(&self, volume: &Volume) -> Result<Option<Inode>> {
        let inode = (self.inode != 0).then(|| volume.inode(self.inode)).transpose()?;
        Ok(inode
            .filter(|it| it.is_deleted() && [NodeKind::Other, it.kind()].contains(&self.kind())))
    }
}

fn named_node(volume: &Arc<Volume>, remnant: &Remnant) -> Result<Node> {
    let (name, kind) = (Name::from_bytes(&remnant.name), remnant.kind());
    Ok(match remnant.own_inode(volume).map_err(|error| error.with_path(&name))? {
        Some(inode) => node(volume, &inode, name),
        // The inode is another file's by now, or this file's under a new name.
        None => {
            Node::new(remnant.inode.into(), name, kind, 0).with_deletion(Deletion::new(Reuse::Lost))
        }
    })
}

/// The deleted names of a folder. In a deleted folder, that is all of them.
///
/// What cannot be read of a live folder is reported by the listing of its live entries.
fn remnants(volume: &Arc<Volume>, inode: &Inode) -> Result<BTreeSet<Remnant>> {
    let mut found = BTreeSet::new();
    let Ok(folder) = Folder::open(volume, inode) else { return Ok(found) };
    for block in folder {
        let block = match block {
            Err(error) if inode.is_deleted() && !error.is_corruption_of(FORMAT) => {
                return Err(error);
            }
            Err(_) => continue,
            Ok(block) => block,
        };
        let is_first = block.offset == 0;
        // The blocks of a deleted folder may be another's by now.
        if is_first
            && block
                .records()
                .flatten()
                .next()
                .is_none_or(|dot| dot.header.inode.get() != inode.number)
        {
            break;
        }
        if !(is_first && inode.flags().contains(InodeFlags::INDEXED)) {
            add_remnants(volume, &block, inode.is_deleted(), &mut found);
        }
    }
    // Splitting a block leaves copies of entries that live on in another.
    if !found.is_empty() && !inode.is_deleted() {
        let folder = Folder::open(volume, inode)?;
        found.retain(|it| {
            hash_tree::find(&volume.superblock, &folder, &it.name)
                .is_none_or(|live| live != it.inode && it.inode != 0)
        });
    }
    Ok(found)
}

fn add_remnants(volume: &Volume, block: &Block, takes_live: bool, found: &mut BTreeSet<Remnant>) {
    let mut add = |header: &EntryHeader, name: &[u8]| {
        let is_name = !matches!(name, b"" | b"." | b"..")
            && !name.iter().any(|byte| matches!(byte, 0 | b'/'));
        if is_name && usize::from(header.file_type) < KINDS.len() {
            found.insert(Remnant {
                inode: header.inode.get(),
                name: name.to_vec(),
                file_type: header.file_type,
            });
        }
        is_name
    };
    for record in block.records().flatten() {
        // An empty entry that spans the block hides a part of the hash index.
        if record.name.is_empty() && record.slack.len() + HEADER_LEN == block.bytes.len() {
            continue;
        }
        if takes_live || record.header.inode.get() == 0 {
            add(&record.header, record.name);
        }
        let mut rest = record.slack;
        let closing_zeros = rest.iter().rev().take_while(|byte| **byte == 0).count();
        while rest.len() > closing_zeros
            && let Some(header) = record_at::<EntryHeader>(rest, 0)
        {
            let len = header.len(block.bytes.len());
            let is_sane = volume.has_inode(header.inode.get())
                && len.is_multiple_of(4)
                && (header.used_len()..=block.bytes.len()).contains(&len);
            let name = bytes_at(rest, HEADER_LEN, header.name_len.into()).filter(|_| is_sane);
            let step =
                if name.is_some_and(|name| add(&header, name)) { header.used_len() } else { 4 };
            rest = rest.get(step..).unwrap_or_default();
        }
    }
}

fn orphans(volume: &Arc<Volume>) -> Result<&Vec<Result<u32>>> {
    volume.orphans.get_or_load(|| Ok(find_orphans(volume)))
}

/// Reads the used part of every inode table, and every folder if there is any freed inode.
fn find_orphans(volume: &Arc<Volume>) -> Vec<Result<u32>> {
    let (mut freed, mut folders) = (BTreeSet::new(), Vec::new());
    let errors = scan::each_inode(volume, |id, inode| {
        folders.extend((inode.kind() == NodeKind::Directory).then_some(id));
        freed.extend(
            (inode.is_deleted() && id >= volume.superblock.first_ordinary_inode()).then_some(id),
        );
    });
    for folder in folders {
        if freed.is_empty() {
            break;
        }
        let named = volume.inode(folder).and_then(|inode| remnants(volume, &inode));
        let is_shown_there = |it: &&Remnant| {
            it.inode != folder
                && freed.contains(&it.inode)
                && it.own_inode(volume).is_ok_and(|inode| inode.is_some())
        };
        let shown: Vec<u32> =
            named.iter().flatten().filter(is_shown_there).map(|it| it.inode).collect();
        shown.iter().for_each(|inode| _ = freed.remove(inode));
    }
    errors.into_iter().map(Err).chain(freed.into_iter().map(Ok)).collect()
}
