//! The boot record of PCs, which is an MBR's table and stands before a GPT.

use std::ops::Range;

use super::slot_types;
use super::table::Table;
use crate::Properties;
use crate::record::{FromBytes, Le16, Le32};
use crate::volume::Volume;

pub(crate) const SIGNATURE: [u8; 2] = [0x55, 0xaa];
const SECTOR_LEN: u64 = 512;
const BOOTABLE: u8 = 0x80;
pub(crate) const GPT_PROTECTIVE: u8 = 0xee;

#[derive(FromBytes)]
#[repr(C)]
pub(crate) struct BootRecord {
    parameters: Parameters,
    _code: [u8; 440 - size_of::<Parameters>()],
    pub(crate) disk_signature: Le32,
    _copy_protection: [u8; 2],
    pub(crate) slots: [Slot; 4],
    pub(crate) signature: [u8; 2],
}

/// How the boot sector of a FAT, exFAT or NTFS volume begins.
#[derive(FromBytes)]
#[repr(C)]
struct Parameters {
    _jump: [u8; 3],
    name: [u8; 8],
    sector_len: Le16,
    _layout: [u8; 6],
    short_sectors: Le16,
    _geometry: [u8; 7],
    first_sector: Le32,
    sectors: Le32,
}

impl Parameters {
    /// Whether they are there, and `slot` stands for their own volume, as some formatters write it.
    fn describe(&self, slot: &Slot) -> bool {
        let are_there =
            matches!(self.sector_len.get(), 512 | 1024 | 2048 | 4096) || self.name == *b"EXFAT   ";
        let sectors = self.sectors.get().max(self.short_sectors.get().into());
        let is_same = slot.first_sector == self.first_sector && slot.sectors.get() == sectors;
        are_there && (slot.first_sector() == 0 || is_same)
    }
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

    /// Its place on a disk with the usual sectors.
    pub(crate) fn bytes(&self) -> Range<u64> {
        let end = self.first_sector() + u64::from(self.sectors.get());
        self.first_sector() * SECTOR_LEN..end * SECTOR_LEN
    }

    /// The partition, where the slot counts from the sector `base`.
    pub(crate) fn volume(&self, table: &Table, number: u32, base: u64) -> Volume {
        let (type_name, holds_files) = slot_types::describe(self.kind);
        let volume = table.volume(number, base + self.first_sector(), self.sectors.get().into());
        let details = Properties::new()
            .with("type_code", format!("0x{:02x}", self.kind))
            .with("bootable", self.flags & BOOTABLE != 0);
        Volume { holds_files, details, ..volume.with_type_name(type_name) }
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

    /// Whether it is a table in its own right, with a partition that begins within `disk_len` and
    /// is not the volume whose boot sector this is.
    pub(crate) fn is_sound_table(&self, disk_len: u64) -> bool {
        let is_partition = |slot: &Slot| {
            slot.kind != 0 && slot.bytes().start < disk_len && !self.parameters.describe(slot)
        };
        let guards_gpt = self.used().any(|(_, slot)| slot.kind == GPT_PROTECTIVE);
        self.is_table() && !guards_gpt && self.used().any(|(_, slot)| is_partition(slot))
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
