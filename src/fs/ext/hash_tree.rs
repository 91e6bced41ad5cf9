//! The hash index of a large folder, which leads to the one block that can hold a name.

use super::directory::{Block, EntryHeader, Folder};
use super::inode::InodeFlags;
use super::name_hash;
use super::superblock::Superblock;
use crate::record::{FromBytes, Le16, Le32, bytes_at, record_at, records};

const MOST_INNER_LEVELS: u8 = 2;
const BLOCK_BITS: u32 = 0x0fff_ffff;

#[derive(FromBytes)]
#[repr(C)]
struct Root {
    _dot_and_dot_dot: [u8; 24],
    _reserved: Le32,
    hash_version: u8,
    _info_len: u8,
    inner_levels: u8,
    _flags: u8,
}

/// It takes the place of the first entry's hash, which counts as 0.
#[derive(FromBytes)]
#[repr(C)]
struct Counts {
    capacity: Le16,
    count: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct IndexEntry {
    hash: Le32,
    block: Le32,
}

/// Where the index ends in a block of an indexed folder; 0 if the block holds entries instead.
pub(super) fn index_end(block: &Block) -> usize {
    let (len, is_root) = (block.bytes.len(), block.offset == 0);
    let start = if is_root { size_of::<Root>() } else { size_of::<EntryHeader>() };
    // An inner block begins with an empty entry that spans it. A checksum takes one entry's room.
    let is_hidden = |it: EntryHeader| it.name_len == 0 && it.len(len) == len;
    let room = len.saturating_sub(start) / size_of::<IndexEntry>();
    let fills_block =
        |it: &Counts| matches!(room.checked_sub(it.capacity.get().into()), Some(0 | 1));
    let is_index = |counts: &Counts| {
        is_root || fills_block(counts) && record_at(&block.bytes, 0).is_some_and(is_hidden)
    };
    let counts = record_at(&block.bytes, start).filter(is_index);
    counts.map_or(0, |it| start + usize::from(it.count.get()) * size_of::<IndexEntry>())
}

/// The inode that the index leads to. With none, the name can still be there: past a collision of
/// hashes, behind damage, or in a folder whose names are hashed in another form.
pub(super) fn find(superblock: &Superblock, folder: &Folder, name: &[u8]) -> Option<u32> {
    if !folder.flags.contains(InodeFlags::INDEXED) {
        return None;
    }
    let (mut block, mut start) = (folder.block(0).ok()?, size_of::<Root>());
    let root =
        record_at(&block.bytes, 0).filter(|root: &Root| root.inner_levels <= MOST_INNER_LEVELS)?;
    let seed = superblock.raw.hash_seed.map(Le32::get);
    let hash = name_hash::hash(root.hash_version, superblock.hashes_unsigned_bytes(), seed, name)?;
    for _ in 0..=root.inner_levels {
        let count = record_at::<Counts>(&block.bytes, start)?.count.get();
        let mut entries = records::<IndexEntry>(bytes_at(
            &block.bytes,
            start,
            usize::from(count) * size_of::<IndexEntry>(),
        )?);
        let first = entries.next()?;
        let chosen = entries.take_while(|entry| entry.hash.get() <= hash).last().unwrap_or(first);
        // An inner block begins with an empty entry, which hides it from a plain scan.
        (block, start) =
            (folder.block(chosen.block.get() & BLOCK_BITS).ok()?, size_of::<EntryHeader>());
    }
    block.find(name)
}
