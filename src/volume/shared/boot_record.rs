//! The boot record of PCs, which is an MBR's table and stands before a GPT.

use crate::record::{FromBytes, Le32};

pub(crate) const SIGNATURE: [u8; 2] = [0x55, 0xaa];
pub(crate) const BOOTABLE: u8 = 0x80;
pub(crate) const GPT_PROTECTIVE: u8 = 0xee;

#[derive(FromBytes)]
#[repr(C)]
pub(crate) struct BootRecord {
    _code: [u8; 440],
    pub(crate) disk_signature: Le32,
    _copy_protection: [u8; 2],
    pub(crate) slots: [Slot; 4],
    pub(crate) signature: [u8; 2],
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(crate) struct Slot {
    pub(crate) flags: u8,
    _first_chs: [u8; 3],
    pub(crate) kind: u8,
    _last_chs: [u8; 3],
    first_sector: Le32,
    pub(crate) sectors: Le32,
}

impl Slot {
    pub(crate) fn first_sector(&self) -> u64 {
        self.first_sector.get().into()
    }

    pub(crate) fn is_extended(&self) -> bool {
        matches!(self.kind, 0x05 | 0x0f | 0x85)
    }
}

impl BootRecord {
    /// Whether its slots can be those of a table, rather than the end of a boot program.
    pub(crate) fn is_table(&self) -> bool {
        self.signature == SIGNATURE && self.slots.iter().all(|slot| slot.flags & !BOOTABLE == 0)
    }

    /// Whether it guards a GPT, whatever size it gives that.
    pub(crate) fn is_protective(&self) -> bool {
        self.slots.iter().any(|slot| slot.kind == GPT_PROTECTIVE)
    }

    pub(crate) fn has_own_partitions(&self) -> bool {
        self.signature == SIGNATURE
            && self.slots.iter().any(|slot| !matches!(slot.kind, 0 | GPT_PROTECTIVE))
    }

    /// The slots in use, numbered from 1. As on Linux, a size counts even where the type is 0.
    pub(crate) fn used(&self) -> impl Iterator<Item = (u32, &Slot)> {
        (1..).zip(&self.slots).filter(|(_, slot)| slot.sectors.get() != 0)
    }
}
