//! The entries of a root whose inode is lost.
//!
//! Its first block is known by its `.` and `..`, and gives names. What else no folder names is
//! listed under a made-up name.

use std::collections::BTreeSet;
use std::iter::{once, once_with};
use std::sync::Arc;

use super::directory::{Block, Folder, Record};
use super::volume::Volume;
use super::{ROOT_INODE, deleted, scan};
use crate::fs::{NodeKind, Nodes};
use crate::{Error, Name, Result};

/// Formatting puts the root's block right after the first inode tables, and it never moves. So it
/// also comes before its copies in the journal, and before the root of any image on the volume.
const SEARCHED_BLOCKS: u64 = 1 << 16;
/// The entry `.` of the root, and the start of its `..`. The type between them is optional.
const DOT: &[u8] = b"\x02\0\0\0\x0c\0\x01";
const DOT_DOT: &[u8] = b".\0\0\0\x02\0\0\0";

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
        once_with(search).flatten().flatten().map(|it| it.map(|it| (it, deleted::orphan_name(it))));
    let entries = once(Err(fault)).chain(named.into_iter().map(Ok)).chain(unnamed);
    Box::new(
        entries.map(move |entry| entry.and_then(|(number, name)| owner.live_node(number, name))),
    )
}

/// Nothing that this misses is hidden, since the search for unnamed inodes follows.
fn find_names(volume: &Volume) -> Named {
    let block_len = volume.superblock.block_len;
    let begins_root = |at: &u64| {
        let start = volume.source.read_record::<[u8; DOT.len() + 1 + DOT_DOT.len()]>(*at);
        start.is_ok_and(|it| it.starts_with(DOT) && it.ends_with(DOT_DOT))
    };
    let mut places =
        (1..SEARCHED_BLOCKS.min(volume.source.len() / block_len)).map(|it| it * block_len);
    let bytes =
        places.find(begins_root).and_then(|at| volume.source.read_vec(at, block_len as usize).ok());
    let block = Block { folder: ROOT_INODE, offset: 0, bytes: bytes.unwrap_or_default() };
    let live = block.records().flatten().filter(Record::is_live);
    live.map(|it| (it.header.inode.get(), Name::from_bytes(it.name))).collect()
}

/// The live inodes that are in no other folder, and not among the `known`.
fn find_unnamed(volume: &Arc<Volume>, known: &BTreeSet<u32>) -> Vec<Result<u32>> {
    let (mut unnamed, mut folders) = (BTreeSet::new(), Vec::new());
    let errors = scan::each_inode(volume, |id, inode| {
        if inode.is_live()
            && !inode.is_attribute_value()
            && id >= volume.superblock.first_ordinary_inode()
        {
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
