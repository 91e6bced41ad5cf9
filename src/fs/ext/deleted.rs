//! Deleted entries: the names that remain in folders, and the freed inodes that none names.
//!
//! ext2 leaves the block map of a deleted file. ext3 and ext4 clear it, and then only the name and
//! the times remain; since Linux 5.13, ext4 clears the name as well.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use super::directory::{Block, EntryHeader, Folder, HEADER_LEN};
use super::inode::{Inode, InodeFlags, RawInode};
use super::volume::Volume;
use super::{FORMAT, ROOT_INODE, groups, hash_tree};
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse, orphans_folder};
use crate::record::{bytes_at, record_at};
use crate::{Name, Result};

/// One past the highest inode number.
pub(super) const ORPHANS_ID: u64 = 1 << 32;
const INODES_PER_READ: u64 = 128;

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
        let orphan = move |number: u32| {
            Ok(node(&owner, &owner.inode(number)?, Name::from(&*format!("OrphanFile-{number}"))))
        };
        return Ok(Box::new(
            orphans(volume).to_vec().into_iter().map(move |number| number.and_then(&orphan)),
        ));
    }
    if folder.deletion.is_some_and(|deletion| deletion.reuse() == Reuse::Lost) {
        return Ok(Box::new(std::iter::empty()));
    }
    let remnants = remnants(volume, &volume.inode_by_id(folder.id)?)?;
    let named = remnants.into_iter().map(move |remnant| named_node(&owner, &remnant));
    let has_orphans = folder.id == u64::from(ROOT_INODE) && !orphans(volume).is_empty();
    Ok(Box::new(named.chain(has_orphans.then(|| Ok(orphans_folder(ORPHANS_ID))))))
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

fn named_node(volume: &Arc<Volume>, remnant: &Remnant) -> Result<Node> {
    let (name, kind) =
        (Name::from_bytes(&remnant.name), KINDS[usize::from(remnant.file_type) % KINDS.len()]);
    let inode = (remnant.inode != 0).then(|| volume.inode(remnant.inode)).transpose();
    let is_its_own =
        |inode: &Inode| inode.is_deleted() && (kind == NodeKind::Other || kind == inode.kind());
    Ok(match inode.map_err(|error| error.with_path(&name))?.filter(is_its_own) {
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
        while let Some(header) =
            record_at::<EntryHeader>(rest, 0).filter(|_| !crate::record::is_zero(rest))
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

fn orphans(volume: &Arc<Volume>) -> &[Result<u32>] {
    // Two threads may both search, which is better than one waiting under a lock.
    let found = volume.orphans.get().is_none().then(|| find_orphans(volume));
    volume.orphans.get_or_init(|| found.unwrap_or_default())
}

/// Reads the used part of every inode table, and every folder if there is any freed inode.
fn find_orphans(volume: &Arc<Volume>) -> Vec<Result<u32>> {
    const MOST_ERRORS: usize = 16;
    let superblock = &volume.superblock;
    let (per_group, inode_len) =
        (u64::from(superblock.raw.inodes_per_group.get()), superblock.inode_len as u64);
    let (mut freed, mut folders, mut errors) = (BTreeSet::new(), Vec::new(), Vec::new());
    // Forged descriptors could name one table over and over.
    let mut budget = volume.source.len();
    for number in
        0..superblock.groups.min(u64::from(superblock.raw.inodes.get()).div_ceil(per_group))
    {
        let mut scan_group = || {
            let group = volume.group(number)?;
            for first in (0..group.touched_inodes).step_by(INODES_PER_READ as usize) {
                let len = INODES_PER_READ.min(group.touched_inodes - first) * inode_len;
                let bytes = volume.inode_tables.read_vec(
                    group.inode_table * superblock.block_len + first * inode_len,
                    len as usize,
                )?;
                budget = budget.saturating_sub(len);
                let inodes =
                    bytes.chunks(inode_len as usize).filter_map(|it| record_at::<RawInode>(it, 0));
                for (id, inode) in (number * per_group + first + 1..).zip(inodes) {
                    let Some(id) = u32::try_from(id).ok().filter(|id| volume.has_inode(*id)) else {
                        break;
                    };
                    folders.extend((inode.kind() == NodeKind::Directory).then_some(id));
                    freed.extend(
                        (inode.is_deleted() && id >= superblock.first_ordinary_inode())
                            .then_some(id),
                    );
                }
            }
            Ok(())
        };
        errors.extend(
            scan_group()
                .err()
                .map(|error: crate::Error| error.without_range().context("the search for orphans")),
        );
        if errors.len() == MOST_ERRORS || budget == 0 {
            break;
        }
    }
    for folder in folders {
        if freed.is_empty() {
            break;
        }
        let named = volume.inode(folder).and_then(|inode| remnants(volume, &inode));
        let is_shown_there = |it: &&Remnant| {
            it.inode != folder
                && freed.contains(&it.inode)
                && named_node(volume, it).is_ok_and(|it| it.mode.is_some())
        };
        let shown: Vec<u32> =
            named.iter().flatten().filter(is_shown_there).map(|it| it.inode).collect();
        shown.iter().for_each(|inode| _ = freed.remove(inode));
    }
    errors.into_iter().map(Err).chain(freed.into_iter().map(Ok)).collect()
}
