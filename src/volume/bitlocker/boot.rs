//! The sector that BitLocker puts in place of the boot sector.

use std::mem::offset_of;

use super::FORMAT;
use crate::record::{FromBytes, Le16, Le64, record_at};
use crate::{Error, Guid, Result};

pub(super) const SIGNATURE: [u8; 8] = *b"-FVE-FS-";
const WHOLE_VOLUME: Guid = Guid::from_u128(0x4967d63b_2e29_4ad8_8399_f6a339e3d001);
const USED_SPACE_ONLY: Guid = Guid::from_u128(0x92a84d3b_dd80_4d0e_9e4e_b1e3284eaed8);

/// The fields from `sectors` to `mirror_cluster` are NTFS's, and only Vista keeps them.
#[derive(FromBytes)]
#[repr(C)]
struct Sector {
    jump: [u8; 3],
    name: [u8; 8],
    sector_len: Le16,
    sectors_in_cluster: u8,
    _parameters: [u8; 26],
    sectors: Le64,
    mft_cluster: Le64,
    /// Vista has the cluster of its first metadata here instead.
    mirror_cluster: Le64,
    _code: [u8; 96],
    pointers: Pointers,
    _more_code: [u8; 208],
    to_go_pointers: Pointers,
    _slack: [u8; 30],
    end_mark: [u8; 2],
}

#[derive(FromBytes)]
#[repr(C)]
struct Pointers {
    id: [u8; 16],
    metadata: [Le64; 3],
    region_lists: [Le64; 2],
}

impl Pointers {
    fn id(&self) -> Guid {
        Guid::from_le_bytes(self.id)
    }

    fn are_there(&self) -> bool {
        [WHOLE_VOLUME, USED_SPACE_ONLY].contains(&self.id())
    }
}

pub(super) struct Boot {
    bytes: [u8; 512],
    pub(super) sector_len: u64,
    pub(super) cluster_len: u64,
    pub(super) is_to_go: bool,
    /// Where the copies of the metadata lie. Vista names only the first here.
    pub(super) metadata: Vec<u64>,
    /// Where the copies of the list of regions lie, if only used space is encrypted.
    pub(super) region_lists: Option<[u64; 2]>,
    /// Where the MFT begins and the volume ends, which only Vista tells.
    pub(super) mft_and_end: Option<(u64, u64)>,
}

impl Boot {
    pub(super) fn parse(bytes: [u8; 512]) -> Option<Self> {
        let sector: Sector = record_at(&bytes, 0)?;
        let is_to_go = sector.name != SIGNATURE;
        let pointers = if is_to_go { &sector.to_go_pointers } else { &sector.pointers };
        if is_to_go && !pointers.are_there() {
            return None;
        }
        let sector_len = u64::from(sector.sector_len.get());
        let cluster_len = sector_len * u64::from(sector.sectors_in_cluster);
        let place = |cluster: Le64| cluster.get().saturating_mul(cluster_len);
        let end = sector.sectors.get().saturating_add(1).saturating_mul(sector_len);
        let (metadata, mft_and_end) = match pointers.are_there() {
            true => (pointers.metadata.map(Le64::get).into(), None),
            false => (vec![place(sector.mirror_cluster)], Some((place(sector.mft_cluster), end))),
        };
        let region_lists =
            (pointers.id() == USED_SPACE_ONLY).then(|| pointers.region_lists.map(Le64::get));
        Some(Self { bytes, sector_len, cluster_len, is_to_go, metadata, region_lists, mft_and_end })
    }

    pub(super) fn check(&self) -> Result<()> {
        if self.sector_len.is_power_of_two() && (512..=4096).contains(&self.sector_len) {
            return Ok(());
        }
        let cause = format!("BitLocker has no sectors of {} bytes", self.sector_len);
        Err(Error::corrupt(FORMAT, offset_of!(Sector, sector_len) as u64, cause))
    }

    /// The boot sector of NTFS, from which Vista made this one.
    pub(super) fn restored(&self, mirror_cluster: u64) -> [u8; 512] {
        let mut bytes = self.bytes;
        let mut put = |at: usize, field: [u8; 8]| bytes[at..][..8].copy_from_slice(&field);
        put(offset_of!(Sector, name), *b"NTFS    ");
        put(offset_of!(Sector, mirror_cluster), mirror_cluster.to_le_bytes());
        bytes
    }
}

/// Whether `bytes` begin as NTFS, FAT, exFAT and ReFS do.
pub(super) fn begins_file_system(bytes: &[u8]) -> bool {
    record_at(bytes, 0).is_some_and(|sector: Sector| {
        let boots = matches!(sector.jump, [0xeb, _, 0x90] | [0xe9, ..]);
        (boots && sector.end_mark == [0x55, 0xaa]) || sector.name == *b"ReFS\0\0\0\0"
    })
}
