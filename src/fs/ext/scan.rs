//! A pass over the used part of every inode table.

use super::inode::RawInode;
use super::volume::Volume;
use crate::record::record_at;
use crate::{Error, ErrorKind, Result};

const INODES_PER_READ: u64 = 128;
const MOST_ERRORS: usize = 16;

/// Visits every inode that can be read, and gives an error for each group that has others.
pub(super) fn each_inode(volume: &Volume, mut visit: impl FnMut(u32, &RawInode)) -> Vec<Error> {
    let raw = &volume.superblock.raw;
    let groups = raw.inodes.get().div_ceil(raw.inodes_per_group.get());
    // Forged descriptors could name one table over and over.
    let (mut budget, mut errors) = (volume.source.len(), Vec::new());
    for number in 0..volume.superblock.groups.min(groups.into()) {
        let outcome = scan_group(volume, number, &mut budget, &mut visit);
        errors.extend(outcome.err().map(|it| it.without_range().context("the search for orphans")));
        if errors.len() == MOST_ERRORS || budget == 0 {
            break;
        }
    }
    errors
}

fn scan_group(
    volume: &Volume,
    number: u64,
    budget: &mut u64,
    visit: &mut impl FnMut(u32, &RawInode),
) -> Result<()> {
    let (superblock, group) = (&volume.superblock, volume.group(number)?);
    let first_id = number * u64::from(superblock.raw.inodes_per_group.get()) + 1;
    let (table, inode_len) =
        (group.inode_table * superblock.block_len, superblock.inode_len as u64);
    let (mut next, mut careful_until, mut failure) = (0, 0, None);
    while next < group.touched_inodes {
        // After a failed read, that stretch is read one inode at a time.
        let count =
            if next < careful_until { 1 } else { INODES_PER_READ.min(group.touched_inodes - next) };
        match volume.inode_tables.read_vec(table + next * inode_len, (count * inode_len) as usize) {
            Ok(bytes) => {
                let ids = (first_id + next..)
                    .map_while(|id| id.try_into().ok().filter(|id| volume.has_inode(*id)));
                let inodes = bytes.chunks(superblock.inode_len).filter_map(|it| record_at(it, 0));
                ids.zip(inodes).for_each(|(id, inode)| visit(id, &inode));
            }
            Err(_) if count > 1 => {
                careful_until = next + count;
                continue;
            }
            Err(error) if error.kind() == ErrorKind::Truncated => return Err(error),
            Err(error) => _ = failure.get_or_insert(error),
        }
        (next, *budget) = (next + count, budget.saturating_sub(count * inode_len));
    }
    failure.map_or(Ok(()), Err)
}
