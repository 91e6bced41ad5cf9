//! The records of md, as Linux's `md_p.h` has them.

use zerocopy::{ByteOrder, I32, U32, U64};

use crate::record::{FromBytes, Le16, Le32, Le64, LeI32};

pub(super) const MAGIC: u32 = 0xa92b_4efc;
pub(super) const SECTOR_LEN: u64 = 512;
/// No superblock is longer, and no list of bad blocks.
pub(super) const BLOCK_LEN: usize = 4096;

/// Version 0.90, which has the byte order of the machine that wrote it.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Version0<O: ByteOrder> {
    pub(super) magic: U32<O>,
    pub(super) major_version: U32<O>,
    pub(super) minor_version: U32<O>,
    _patch_version_and_valid_words: [U32<O>; 2],
    pub(super) uuid_start: U32<O>,
    pub(super) created: U32<O>,
    pub(super) level: I32<O>,
    pub(super) used_kib: U32<O>,
    _device_count: U32<O>,
    pub(super) width: U32<O>,
    _minor_and_persistence: [U32<O>; 2],
    pub(super) uuid_rest: [U32<O>; 3],
    _constant: [U32<O>; 16],
    pub(super) updated: U32<O>,
    pub(super) state: U32<O>,
    _counts: [U32<O>; 4],
    pub(super) checksum: U32<O>,
    pub(super) events: U64<O>,
    _checkpoints: [U32<O>; 23],
    pub(super) layout: U32<O>,
    pub(super) chunk_len: U32<O>,
    _personality: [U32<O>; 62],
    pub(super) devices: [Device<O>; 27],
    pub(super) own: Device<O>,
}

impl<O: ByteOrder> Version0<O> {
    pub(super) const USUAL_MINOR: u32 = 90;
    pub(super) const RESHAPING_MINOR: u32 = 91;
    pub(super) const CLEAN: u32 = 1;
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Device<O: ByteOrder> {
    pub(super) number: U32<O>,
    _major_and_minor: [U32<O>; 2],
    position: U32<O>,
    state: U32<O>,
    _reserved: [U32<O>; 27],
}

impl<O: ByteOrder> Device<O> {
    const FAULTY: u32 = 1;
    const IN_SYNC: u32 = 4;

    pub(super) fn position(&self) -> Option<usize> {
        let is_active = self.state.get() & (Self::FAULTY | Self::IN_SYNC) == Self::IN_SYNC;
        is_active.then_some(self.position.get() as usize)
    }
}

/// Versions 1.0, 1.1 and 1.2, which differ only in their place. A role for each device follows.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Version1 {
    pub(super) magic: Le32,
    pub(super) major_version: Le32,
    pub(super) features: Le32,
    _padding: Le32,
    pub(super) uuid: [u8; 16],
    pub(super) name: [u8; 32],
    pub(super) created: Le64,
    pub(super) level: LeI32,
    pub(super) layout: Le32,
    pub(super) used_sectors: Le64,
    pub(super) chunk_sectors: Le32,
    pub(super) width: Le32,
    _bitmap_and_reshape: [u8; 32],
    pub(super) data_sector: Le64,
    pub(super) data_sectors: Le64,
    pub(super) own_sector: Le64,
    pub(super) rebuilt_sectors: Le64,
    pub(super) number: Le32,
    _corrected_reads: Le32,
    _device_uuid: [u8; 16],
    _device_flags: u8,
    pub(super) bad_block_shift: u8,
    pub(super) bad_block_sectors: Le16,
    /// From the superblock.
    pub(super) bad_block_sector: LeI32,
    pub(super) updated: Le64,
    pub(super) events: Le64,
    pub(super) synced_sectors: Le64,
    pub(super) checksum: Le32,
    pub(super) role_count: Le32,
    _reserved: [u8; 32],
}

impl Version1 {
    /// The roles from here on are those of a journal, a failed device and a spare.
    pub(super) const FIRST_IDLE_ROLE: u16 = 0xfffd;
    /// Above these bits, a time has microseconds.
    pub(super) const SECONDS: u64 = (1 << 40) - 1;
}

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct Features: u32 {
        const BITMAP = 1;
        const REBUILDING = 1 << 1;
        const RESHAPING = 1 << 2;
        const BAD_BLOCKS = 1 << 3;
        const REPLACEMENT = 1 << 4;
        const RESHAPING_BACKWARDS = 1 << 5;
        const NEW_OFFSET = 1 << 6;
        const REBUILDING_BY_BITMAP = 1 << 7;
        const CLUSTERED = 1 << 8;
        const JOURNAL = 1 << 9;
        const PARITY_LOG = 1 << 10;
        const PARITY_LOGS = 1 << 11;
        const RAID0_LAYOUT = 1 << 12;
    }
}

/// One entry in a list of bad blocks.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct BadBlocks(Le64);

impl BadBlocks {
    const COUNT_BITS: u32 = 10;

    /// The first block, from the member's start, and the count; or nothing at the list's end.
    pub(super) fn get(&self) -> Option<(u64, u64)> {
        let value = Some(self.0.get()).filter(|value| *value != u64::MAX)?;
        Some((value >> Self::COUNT_BITS, value & ((1 << Self::COUNT_BITS) - 1)))
    }
}
