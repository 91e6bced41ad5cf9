//! The boot sector and its backup.

use super::FORMAT;
use crate::record::{FromBytes, Le16, Le64};
use crate::{Error, Result};

const SIGNATURE: [u8; 8] = *b"NTFS    ";
const SECTOR_LENS: [u64; 5] = [512, 4096, 2048, 1024, 256];
const LARGEST_CLUSTER: u64 = 256 << 20;
pub(super) const LARGEST_RECORD: u64 = 64 << 10;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct BootSector {
    _jump: [u8; 3],
    signature: [u8; 8],
    sector_len: Le16,
    sectors_per_cluster: u8,
    _dos_parameters: [u8; 26],
    sectors: Le64,
    mft_cluster: Le64,
    mirror_cluster: Le64,
    clusters_per_record: i8,
    _padding: [u8; 3],
    _clusters_per_index_block: [u8; 4],
    serial_number: Le64,
}

/// What a sound boot sector says. Offsets and lengths are in bytes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Geometry {
    pub(super) sector_len: u64,
    pub(super) cluster_len: u64,
    pub(super) record_len: u64,
    pub(super) len: u64,
    pub(super) mft_at: u64,
    pub(super) mirror_at: u64,
    pub(super) serial_number: u64,
}

impl Geometry {
    pub(super) fn clusters(&self) -> u64 {
        self.len / self.cluster_len
    }
}

impl BootSector {
    pub(super) fn has_signature(&self) -> bool {
        self.signature == SIGNATURE
    }

    pub(super) fn geometry(&self) -> Result<Geometry> {
        if !self.has_signature() {
            return Err(Error::unrecognised(FORMAT, "the boot sector has no signature"));
        }
        let bad = |field| Error::corrupt(FORMAT, 0, format_args!("the {field} is impossible"));
        let sector_len = Some(self.sector_len.get().into()).filter(|it| SECTOR_LENS.contains(it));
        let sector_len: u64 = sector_len.ok_or_else(|| bad("sector size"))?;
        let cluster_len = match self.sectors_per_cluster {
            count @ ..=128 => Some(count.into()),
            negated => 1u64.checked_shl(negated.wrapping_neg().into()),
        }
        .and_then(|count| count.checked_mul(sector_len))
        .filter(|len| len.is_power_of_two() && *len <= LARGEST_CLUSTER)
        .ok_or_else(|| bad("cluster size"))?;
        let record_len = match self.clusters_per_record {
            count @ 0.. => Some(u64::from(count.unsigned_abs()) * cluster_len),
            negated => 1u64.checked_shl(negated.unsigned_abs().into()),
        }
        .filter(|len| len.is_power_of_two() && (512..=LARGEST_RECORD).contains(len))
        .ok_or_else(|| bad("record size"))?;
        let len = self.sectors.get().checked_mul(sector_len).ok_or_else(|| bad("volume size"))?;
        let mft_at = self.mft_cluster.get().checked_mul(cluster_len);
        Ok(Geometry {
            sector_len,
            cluster_len,
            record_len,
            len,
            mft_at: mft_at.filter(|at| (1..len).contains(at)).ok_or_else(|| bad("MFT's place"))?,
            mirror_at: self.mirror_cluster.get().saturating_mul(cluster_len),
            serial_number: self.serial_number.get(),
        })
    }
}

/// The backup in a source of `len` bytes: in the last sector, or before NT 4 in the middle.
///
/// It must describe a volume of about that size, since a disk ends in its last partition's backup.
pub(super) fn find_backup(len: u64, read: impl Fn(u64) -> Option<BootSector>) -> Option<Geometry> {
    let last_sectors =
        SECTOR_LENS.iter().filter_map(|it| (len / it).checked_sub(1).map(|n| n * it));
    let middle = len / 512 / 2 * 512;
    last_sectors.chain([middle, middle.saturating_sub(512)]).find_map(|at| {
        let geometry = read(at)?.geometry().ok()?;
        let slack = len.checked_sub(geometry.len)?;
        (slack <= geometry.cluster_len + geometry.sector_len).then_some(geometry)
    })
}
