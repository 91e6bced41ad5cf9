//! The entries of a root whose inode is lost.
//!
//! Its first block is known by its `.` and `..`, and gives names. What else no folder names is
//! listed under a made-up name.

use std::collections::BTreeSet;
use std::iter::{once, once_with};
use std::sync::Arc;

use super::directory::{Block, EntryHeader, Folder, Record};
use super::volume::Volume;
use super::{ROOT_INODE, scan};
use crate::fs::{NodeKind, Nodes, orphan_name};
use crate::record::FromBytes;
use crate::{Error, Name, Result};

/// Formatting puts the root's block right after the first inode tables, and it never moves.
const SEARCHED_BLOCKS: u64 = 1 << 16;

/// The entries with which the first block of every folder begins.
#[derive(FromBytes)]
#[repr(C)]
struct Dots {
    own: EntryHeader,
    own_name: [u8; 4],
    parent: EntryHeader,
    parent_name: [u8; 2],
}

impl Dots {
    fn are_sound(&self) -> bool {
        (self.own.name_len, self.own_name[0]) == (1, b'.')
            && (self.parent.name_len, &self.parent_name) == (2, b"..")
    }
}

/// The inodes and the names in the root's first block.
pub(super) type Named = Vec<(u32, Name)>;

/// `fault`, which says why the root cannot be listed as it is, and then what is found of it.
pub(super) fn children(volume: &Arc<Volume>, fault: Error) -> Nodes {
    let named =
        volume.root_names.get_or_load(|| Ok(find_names(volume))).cloned().unwrap_or_default();
    let (searcher, owner) = (volume.clone(), volume.clone());
    let known: BTreeSet<u32> = named.iter().map(|(number, _)| *number).collect();
    let search =
        move || searcher.unnamed.get_or_load(|| Ok(find_unnamed(&searcher, &known))).cloned();
    let unnamed =
        once_with(search).flatten().flatten().map(|it| it.map(|it| (it, orphan_name(it))));
    let entries = once(Err(fault)).chain(named.into_iter().map(Ok)).chain(unnamed);
    Box::new(
        entries.map(move |entry| entry.and_then(|(number, name)| owner.live_node(number, name))),
    )
}

/// Nothing that this misses is hidden, since the search for unnamed inodes follows.
fn find_names(volume: &Volume) -> Named {
    let block_len = volume.superblock.block_len;
    let places = (1..SEARCHED_BLOCKS.min(volume.source.len() / block_len)).map(|it| it * block_len);
    let mut folders = places
        .filter_map(|at| Some((at, volume.source.read_record(at).ok().filter(Dots::are_sound)?)));
    // A root that comes after another folder is an old copy in the journal, or that of an image.
    let root = folders.next().filter(|(_, dots)| dots.own.inode.get() == ROOT_INODE);
    let bytes = root.and_then(|(at, _)| volume.source.read_vec(at, block_len as usize).ok());
    let block = Block { folder: ROOT_INODE, offset: 0, bytes: bytes.unwrap_or_default() };
    let live = block.records().flatten().filter(Record::is_live);
    live.map(|it| (it.header.inode.get(), Name::from_bytes(it.name))).collect()
}

/// The live inodes that are in no other folder, and not among the `known`.
fn find_unnamed(volume: &Arc<Volume>, known: &BTreeSet<u32>) -> Vec<Result<u32>> {
    let (mut unnamed, mut folders) = (BTreeSet::new(), Vec::new());
    let errors = scan::each_inode(volume, |id, inode| {
        if inode.is_live() && !inode.is_attribute_value() && !volume.superblock.is_own_inode(id) {
            unnamed.extend((!known.contains(&id)).then_some(id));
            folders.extend((inode.kind() == NodeKind::Directory).then_some(id));
        }
    });
    // What cannot be read of a folder is reported by its own listing.
    let folders = folders.into_iter().flat_map(|id| Folder::open(volume, &volume.inode(id)?));
    for block in folders.flatten().flatten() {
        for record in block.records().flatten().filter(Record::is_live) {
            unnamed.remove(&record.header.inode.get());
        }
    }
    errors.into_iter().map(Err).chain(unnamed.into_iter().map(Ok)).collect()
}
