//! The boot region and its backup.

use super::FORMAT;
use crate::codec::checksum::agree;
use crate::finding::Findings;
use crate::fs::shared::clusters::{FIRST_CLUSTER, Width};
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::{Error, Result, Source};

const SIGNATURE: [u8; 8] = *b"EXFAT   ";
const SECTOR_SHIFTS: std::ops::RangeInclusive<u8> = 9..=12;
const LARGEST_CLUSTER_SHIFT: u8 = 25;
/// The last of them holds the checksum of the others.
const REGION_SECTORS: u64 = 12;
const SECOND_TABLE_IS_USED: u16 = 1;
const IS_DIRTY: u16 = 2;

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct BootSector {
    _jump: [u8; 3],
    signature: [u8; 8],
    _dos_parameters: [u8; 53],
    _partition_sector: Le64,
    sectors: Le64,
    table_sector: Le32,
    table_sectors: Le32,
    heap_sector: Le32,
    clusters: Le32,
    pub(super) root_cluster: Le32,
    pub(super) serial_number: Le32,
    pub(super) minor_version: u8,
    pub(super) major_version: u8,
    flags: Le16,
    sector_shift: u8,
    cluster_shift: u8,
    tables: u8,
    _drive: u8,
    percent_used: u8,
}

/// All but [`is_sound`](Self::is_sound) are for a sector that is.
impl BootSector {
    pub(super) fn is_sound(&self) -> bool {
        self.signature == SIGNATURE
            && SECTOR_SHIFTS.contains(&self.sector_shift)
            && self.cluster_shift <= LARGEST_CLUSTER_SHIFT - self.sector_shift
            && (1..=2).contains(&self.tables)
            && self.table_sector.get() > 0
            && (FIRST_CLUSTER..self.cluster_end()).contains(&self.root_cluster.get())
    }

    pub(super) fn sector_len(&self) -> u64 {
        1 << self.sector_shift
    }

    pub(super) fn cluster_len(&self) -> u64 {
        self.sector_len() << self.cluster_shift
    }

    pub(super) fn len(&self) -> u64 {
        self.sectors.get().saturating_mul(self.sector_len())
    }

    pub(super) fn heap_at(&self) -> u64 {
        u64::from(self.heap_sector.get()) * self.sector_len()
    }

    pub(super) fn cluster_end(&self) -> u32 {
        self.clusters.get().saturating_add(FIRST_CLUSTER).min(Width::ExFat.bad_mark())
    }

    /// Which table and which bitmap count. Only TexFAT has two.
    pub(super) fn active_copy(&self) -> u8 {
        (self.tables == 2 && self.flags.get() & SECOND_TABLE_IS_USED != 0).into()
    }

    pub(super) fn table_at(&self) -> u64 {
        let skipped = u64::from(self.active_copy()) * u64::from(self.table_sectors.get());
        (u64::from(self.table_sector.get()) + skipped) * self.sector_len()
    }

    pub(super) fn is_dirty(&self) -> bool {
        self.flags.get() & IS_DIRTY != 0
    }

    fn check_region(&self, source: &Source, at: u64) -> Result<()> {
        let region = source.read_vec(at, (REGION_SECTORS * self.sector_len()) as usize)?;
        let (summed, sums) = region.split_at(region.len() - self.sector_len() as usize);
        let flags_at = std::mem::offset_of!(Self, flags);
        let changing = [flags_at, flags_at + 1, std::mem::offset_of!(Self, percent_used)];
        let bytes = summed.iter().enumerate().filter(|(at, _)| !changing.contains(at));
        match record_at(sums, 0)
            .is_some_and(|it: Le32| agree(it.get(), checksum(bytes.map(|it| it.1))))
        {
            true => Ok(()),
            false => Err(Error::corrupt(FORMAT, at, "the boot region fails its checksum")),
        }
    }
}

/// The checksum of the boot region and of the upper-case table.
pub(super) fn checksum<'a>(bytes: impl IntoIterator<Item = &'a u8>) -> u32 {
    bytes.into_iter().fold(0, |sum, &byte| sum.rotate_right(1).wrapping_add(byte.into()))
}

pub(super) fn find_backup(read: impl Fn(u64) -> Option<BootSector>) -> Option<BootSector> {
    SECTOR_SHIFTS.into_iter().find_map(|shift| {
        read(REGION_SECTORS << shift).filter(|it| it.is_sound() && it.sector_shift == shift)
    })
}

/// The first of the two that has its checksum, or else the first that is sound.
pub(super) fn choose(source: &Source, findings: &Findings) -> Result<BootSector> {
    let primary = source.read_record(0).and_then(|sector: BootSector| match sector.is_sound() {
        true => Ok(sector),
        false => Err(Error::unrecognised(FORMAT, "the boot sector's fields are impossible")),
    });
    let checked = primary.clone().and_then(|sector| sector.check_region(source, 0));
    let Err(error) = checked else { return primary };
    let backup = find_backup(|at| source.read_record(at).ok()).filter(|backup| {
        primary.is_err()
            || backup.check_region(source, REGION_SECTORS * backup.sector_len()).is_ok()
    });
    match backup {
        Some(_) => {
            findings.damage(format_args!("{}; the backup boot sector is used", error.cause()))
        }
        None => findings.damage(error.cause()),
    }
    backup.map_or(primary, Ok)
}
