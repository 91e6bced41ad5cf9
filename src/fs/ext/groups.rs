//! Block groups: their descriptors, and their block bitmaps as one.

use std::mem::offset_of;
use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::superblock::{self, Compatible, Incompatible, ReadOnly, Superblock, join};
use super::volume::Volume;
use crate::codec::checksum::{agree, crc16_from, crc32c_from};
use crate::fs::shared::bitmap::{BitOrder, Bitmap};
use crate::record::{FromBytes, Le16, Le32, record_at};
use crate::{ByteSource, Error, Result, Source};

const INODES_UNUSED: u16 = 1;
const BLOCKS_UNUSED: u16 = 2;

#[derive(FromBytes)]
#[repr(C)]
struct Descriptor {
    block_bitmap: Le32,
    inode_bitmap: Le32,
    inode_table: Le32,
    _counts: [Le16; 3],
    flags: Le16,
    _exclude_bitmap: Le32,
    block_bitmap_checksum: Le16,
    _inode_bitmap_checksum: Le16,
    unused_inodes: Le16,
    checksum: Le16,
}

/// The upper halves, which follow on a 64-bit volume.
#[derive(Default, FromBytes)]
#[repr(C)]
struct DescriptorHigh {
    block_bitmap: Le32,
    inode_bitmap: Le32,
    inode_table: Le32,
    _counts: [Le16; 3],
    unused_inodes: Le16,
}

#[derive(Clone, Copy)]
pub(super) struct Group {
    block_bitmap: u64,
    block_bitmap_checksum: u16,
    inode_bitmap: u64,
    pub(super) inode_table: u64,
    /// How many inodes from the table's start on have ever been used.
    pub(super) touched_inodes: u64,
    has_block_bitmap: bool,
    /// From a backup, which knows where things lie but not what is in use.
    is_stale: bool,
}

impl Superblock {
    fn group_start(&self, group: u64) -> u64 {
        u64::from(self.raw.first_data_block.get())
            + group * u64::from(self.raw.blocks_per_group.get())
    }

    fn has_copy_in(&self, group: u64) -> bool {
        let is_power_of =
            |base: u64| group.checked_ilog(base).is_some_and(|log| base.pow(log) == group);
        match group {
            0 => true,
            _ if self.compatible.contains(Compatible::SPARSE_SUPER2) => {
                self.raw.backup_groups.iter().any(|backup| u64::from(backup.get()) == group)
            }
            _ => {
                !self.read_only.contains(ReadOnly::SPARSE_SUPER)
                    || [3, 5, 7].into_iter().any(is_power_of)
            }
        }
    }

    /// The first block of a group that is not its superblock. With bigalloc, the first group may
    /// begin before the block that holds the superblock.
    fn after_copy_in(&self, group: u64) -> u64 {
        match group {
            0 => superblock::PRIMARY / self.block_len + 1,
            _ => self.group_start(group) + u64::from(self.has_copy_in(group)),
        }
    }

    fn descriptors_per_block(&self) -> u64 {
        self.block_len / self.descriptor_len as u64
    }

    fn is_meta_group(&self, group: u64) -> bool {
        self.incompatible.contains(Incompatible::META_BG)
            && group / self.descriptors_per_block() >= self.raw.first_meta_group.get().into()
    }

    /// Where a descriptor lies: copy 0 is the one in use, and copy 1 the first backup.
    fn descriptor_offset(&self, group: u64, copy: u64) -> u64 {
        let within = group % self.descriptors_per_block();
        let block = match self.is_meta_group(group) {
            true => self.after_copy_in(group - within + copy),
            false => self.after_copy_in(copy) + group / self.descriptors_per_block(),
        };
        block * self.block_len + within * self.descriptor_len as u64
    }

    /// How many blocks at a group's start hold copies of the superblock and of descriptors.
    fn copied_blocks_in(&self, group: u64) -> u64 {
        let per_block = self.descriptors_per_block();
        let descriptors = if self.is_meta_group(group) {
            [0, 1, per_block - 1].contains(&(group % per_block)).into()
        } else if !self.has_copy_in(group) {
            0
        } else if self.incompatible.contains(Incompatible::META_BG) {
            self.raw.first_meta_group.get().into()
        } else {
            self.groups.div_ceil(per_block) + u64::from(self.raw.reserved_descriptor_blocks.get())
        };
        self.after_copy_in(group) - self.group_start(group) + descriptors
    }

    fn inode_table_blocks(&self) -> u64 {
        (u64::from(self.raw.inodes_per_group.get()) * self.inode_len as u64)
            .div_ceil(self.block_len)
    }

    /// The blocks of a group's copies, bitmaps and inode table, wherever those lie.
    pub(super) fn own_blocks(&self, number: u64, group: &Group) -> [Range<u64>; 4] {
        [
            (self.group_start(number), self.copied_blocks_in(number)),
            (group.block_bitmap, 1),
            (group.inode_bitmap, 1),
            (group.inode_table, self.inode_table_blocks()),
        ]
        .map(|(first, count)| first..first.saturating_add(count))
    }

    /// Sets or clears, in the bitmap of a group, the bits of those `blocks` that lie in it.
    fn mark(&self, bits: &mut [u8], group: u64, blocks: Range<u64>, is_used: bool) {
        let (start, end) = (self.group_start(group), self.group_start(group + 1));
        for block in blocks.start.max(start)..blocks.end.min(end) {
            let cluster = ((block - start) / self.blocks_per_cluster) as usize;
            if let Some(byte) = bits.get_mut(cluster / 8) {
                *byte = *byte & !(1 << (cluster % 8)) | u8::from(is_used) << (cluster % 8);
            }
        }
    }

    fn descriptor_checksum(&self, group: u64, bytes: &[u8]) -> Option<u16> {
        let (before, rest) = bytes.split_at(offset_of!(Descriptor, checksum));
        let (number, after) = ((group as u32).to_le_bytes(), &rest[size_of::<Le16>()..]);
        match self.checksum_seed {
            Some(seed) => Some(crc32c_from(seed, &[&number, before, &[0; 2], after]) as u16),
            None => self
                .read_only
                .contains(ReadOnly::UNINIT_BG)
                .then(|| crc16_from(!0, &[&self.raw.uuid, &number, before, after])),
        }
    }
}

impl Volume {
    pub(super) fn group(&self, number: u64) -> Result<Group> {
        let fault = |cause: &str| format!("the descriptor of group {number} {cause}");
        if number >= self.superblock.groups {
            return Err(Error::malformed(fault("is past the last")).in_format(FORMAT));
        }
        let load = || match self.read_group(number, 0) {
            Ok((group, true)) => Ok(group),
            unsound => match self.read_group(number, 1) {
                Ok((backup, true)) => {
                    self.findings.damage(fault("is damaged; its backup is used"));
                    Ok(Group { is_stale: true, ..backup })
                }
                _ => {
                    let (group, _) = unsound?;
                    self.findings.damage(fault("has a wrong checksum"));
                    Ok(Group { is_stale: true, ..group })
                }
            },
        };
        let mut group = *self.groups.get_or_load(number, load)?;
        let per_group = u64::from(self.superblock.raw.inodes_per_group.get());
        let bound = |group: u64| u32::try_from(group * per_group).unwrap_or(u32::MAX);
        let amended = self.amendments.inodes.range(..=bound(number + 1)).next_back();
        let touched = amended.map_or(0, |(last, _)| last.saturating_sub(bound(number)));
        group.touched_inodes = group.touched_inodes.max(touched.into());
        Ok(group)
    }

    /// A descriptor that points inside the volume, and whether its checksum holds.
    fn read_group(&self, number: u64, copy: u64) -> Result<(Group, bool)> {
        let superblock = &self.superblock;
        let offset = superblock.descriptor_offset(number, copy);
        let bytes = self.blocks.read_vec(offset, superblock.descriptor_len)?;
        let outside = || {
            Error::corrupt(
                FORMAT,
                offset,
                format_args!("the inodes of group {number} lie outside the volume"),
            )
        };
        let low: Descriptor = record_at(&bytes, 0).ok_or_else(outside)?;
        let high: DescriptorHigh = record_at(&bytes, size_of::<Descriptor>()).unwrap_or_default();
        let checksum = superblock.descriptor_checksum(number, &bytes);
        // Without checksums, the flags and the count of unused inodes are padding.
        let has_flag = |flag: u16| checksum.is_some() && low.flags.get() & flag != 0;
        let unused = u64::from(low.unused_inodes.get()) | u64::from(high.unused_inodes.get()) << 16;
        let inodes = u64::from(superblock.raw.inodes_per_group.get());
        let group = Group {
            block_bitmap: join(low.block_bitmap, high.block_bitmap, true),
            block_bitmap_checksum: low.block_bitmap_checksum.get(),
            inode_bitmap: join(low.inode_bitmap, high.inode_bitmap, true),
            inode_table: join(low.inode_table, high.inode_table, true),
            touched_inodes: match checksum {
                Some(_) if has_flag(INODES_UNUSED) => 0,
                Some(_) => inodes.saturating_sub(unused),
                None => inodes,
            },
            has_block_bitmap: !has_flag(BLOCKS_UNUSED),
            is_stale: false,
        };
        if group.inode_table == 0
            || group.inode_table.saturating_add(superblock.inode_table_blocks()) > superblock.blocks
        {
            return Err(outside());
        }
        Ok((group, checksum.is_none_or(|checksum| agree(low.checksum.get(), checksum))))
    }

    /// What the bitmap of inodes says about one that the volume has.
    pub(super) fn is_marked_used(&self, inode: u32) -> Result<bool> {
        if let Some(is_used) = self.amendments.inodes.get(&inode) {
            return Ok(*is_used);
        }
        let per_group = u64::from(self.superblock.raw.inodes_per_group.get());
        let (number, index) = (u64::from(inode - 1) / per_group, u64::from(inode - 1) % per_group);
        let group = self.group(number)?;
        if index >= group.touched_inodes && !group.is_stale {
            return Ok(false);
        }
        let at =
            group.inode_bitmap.saturating_mul(self.superblock.block_len).saturating_add(index / 8);
        let byte: u8 = self.blocks.read_record(at).map_err(Error::without_range)?;
        Ok(byte >> (index % 8) & 1 == 1)
    }

    fn amended_block_bitmap(&self, number: u64, len: usize) -> Result<Vec<u8>> {
        let mut bits = self.read_block_bitmap(number, len)?;
        for (blocks, is_used) in &self.amendments.space {
            self.superblock.mark(&mut bits, number, blocks.clone(), *is_used);
        }
        Ok(bits)
    }

    /// A group's bitmap. One that was never written marks only the group's own metadata.
    fn read_block_bitmap(&self, number: u64, len: usize) -> Result<Vec<u8>> {
        let (superblock, group) = (&self.superblock, self.group(number)?);
        let fault = |cause: &str| {
            Error::malformed(format_args!("the block bitmap of group {number} {cause}"))
                .in_format(FORMAT)
        };
        if group.is_stale || !(1..superblock.blocks).contains(&group.block_bitmap) {
            return Err(fault("has a damaged descriptor"));
        }
        if group.has_block_bitmap {
            let offset = group.block_bitmap * superblock.block_len;
            let bits = self.source.read_vec(offset, len)?;
            let checksum = superblock.checksum_seed.map(|seed| crc32c_from(seed, &[&bits]) as u16);
            // A journal that is pending leaves a bitmap and its descriptor out of step.
            if checksum.is_some_and(|it| !agree(group.block_bitmap_checksum, it))
                && !superblock.needs_recovery()
            {
                return Err(fault("has a wrong checksum").at(offset));
            }
            return Ok(bits);
        }
        let mut bits = vec![0; len];
        for blocks in superblock.own_blocks(number, &group) {
            superblock.mark(&mut bits, number, blocks, true);
        }
        Ok(bits)
    }
}

impl crate::source::cache::Weigh for Group {
    fn weight(&self) -> usize {
        size_of::<Self>()
    }
}

/// The bitmaps of all groups, end to end.
struct JoinedBitmaps {
    volume: Arc<Volume>,
    group_len: u64,
}

impl ByteSource for JoinedBitmaps {
    fn len(&self) -> u64 {
        self.volume.superblock.groups * self.group_len
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        while !buffer.is_empty() {
            let (number, skipped) = (offset / self.group_len, (offset % self.group_len) as usize);
            let load = || self.volume.amended_block_bitmap(number, self.group_len as usize);
            let bits = self.volume.bitmaps.get_or_load(number, load)?;
            let count = buffer.len().min(bits.len() - skipped);
            buffer[..count].copy_from_slice(&bits[skipped..][..count]);
            (buffer, offset) = (&mut buffer[count..], offset + count as u64);
        }
        Ok(())
    }
}

pub(super) fn block_bitmap(volume: &Arc<Volume>) -> Bitmap {
    let superblock = &volume.superblock;
    let first = superblock.group_start(0);
    let group_len =
        u64::from(superblock.raw.blocks_per_group.get()) / superblock.blocks_per_cluster / 8;
    Bitmap {
        bits: Source::new(JoinedBitmaps { volume: volume.clone(), group_len }),
        order: BitOrder::LowFirst,
        clusters: (superblock.blocks - first) / superblock.blocks_per_cluster,
        cluster_len: superblock.blocks_per_cluster * superblock.block_len,
        base: first * superblock.block_len,
    }
}
