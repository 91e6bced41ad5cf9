//! Inodes that have lost their last name and are still open, and the two lists that keep them.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::FORMAT;
use super::block_map::View;
use super::holdings::Holdings;
use super::inode::Inode;
use super::volume::Volume;
use crate::Result;
use crate::record::{FromBytes, Le32, records};

const ORPHAN_BLOCK_MAGIC: u32 = 0x0b10_ca04;
/// What Linux accepts, and more.
const LARGEST_ORPHAN_FILE: u64 = 64 << 20;

#[derive(FromBytes)]
#[repr(C)]
struct OrphanBlockTail {
    magic: Le32,
    _checksum: Le32,
}

impl Volume {
    /// The inodes that Linux is to free or to truncate when it next mounts the volume.
    pub(super) fn orphan_list(self: &Arc<Self>) -> Result<&BTreeSet<u32>> {
        self.orphan_list.get_or_load(|| {
            let mut listed = BTreeSet::new();
            let outcomes = [self.follow_chain(&mut listed), self.read_orphan_file(&mut listed)];
            for error in outcomes.into_iter().filter_map(Result::err) {
                if !error.is_corruption_of(FORMAT) {
                    return Err(error);
                }
                self.findings.damage(format_args!("the list of orphans: {}", error.cause()));
            }
            Ok(listed)
        })
    }

    fn follow_chain(&self, listed: &mut BTreeSet<u32>) -> Result<()> {
        let mut number = self.superblock.raw.last_orphan.get();
        while number != 0 && !listed.contains(&number) {
            let next = self.inode(number)?.next_orphan();
            // A time in place of the link: it was freed, and the superblock is older.
            if next != 0 && !self.has_inode(next) {
                break;
            }
            listed.insert(std::mem::replace(&mut number, next));
        }
        Ok(())
    }

    fn read_orphan_file(self: &Arc<Self>, listed: &mut BTreeSet<u32>) -> Result<()> {
        let Some(number) = self.superblock.orphan_file() else { return Ok(()) };
        let (inode, block_len) = (self.inode(number)?, self.superblock.block_len as usize);
        let holdings = Holdings::of(self, &inode, View::Checked);
        let blocks = holdings.ranges_within(inode.len).flat_map(|it| it.step_by(block_len));
        for at in blocks.take(LARGEST_ORPHAN_FILE as usize / block_len) {
            let block = self.source.read_vec(at, block_len)?;
            let Some((numbers, _)) = OrphanBlockTail::read_from_suffix(&block)
                .ok()
                .filter(|(_, tail)| tail.magic.get() == ORPHAN_BLOCK_MAGIC)
            else {
                return Err(inode.corrupt("a block of the orphan file has no signature"));
            };
            listed.extend(records(numbers).map(Le32::get).filter(|it| self.has_inode(*it)));
        }
        holdings.fault.map_or(Ok(()), Err)
    }

    /// Whether an inode has given up its blocks. ext2 keeps no list of those that are still open,
    /// but neither does it free them or give them a time of deletion.
    pub(super) fn is_freed(self: &Arc<Self>, inode: &Inode) -> Result<bool> {
        let link = inode.next_orphan();
        Ok(inode.is_deleted()
            && !((link == 0 || self.has_inode(link))
                && self.orphan_list()?.contains(&inode.number)
                || link == 0 && self.is_marked_used(inode.number)?))
    }
}
