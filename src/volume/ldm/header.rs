//! The private header of a dynamic disk, which lies outside the partition that holds its volumes.

use std::ops::Range;

use crate::codec::checksum::agree;
use crate::record::{Be32, Be64, FromBytes, record_at, until_nul};
use crate::volume::shared::{PcKind, pc_partitions};
use crate::{Guid, Input, Probe, Source};

const MBR_KIND: u8 = 0x42;
const GPT_DATA: Guid = Guid::from_u128(0xaf9b60a0_1431_4f62_bc68_3311714a69ad);
const GPT_METADATA: Guid = Guid::from_u128(0x5808c8aa_7e8f_42e0_85d2_e1e90434cfb3);
const SECTOR_ON_MBR: u64 = 6;
/// Where the database keeps a copy of the header, in sectors before its end.
const COPY_BEFORE_END: u64 = 192;
const SECTOR_LENS: [u64; 2] = [512, 4096];

/// How the header and the table of contents begin.
#[derive(FromBytes)]
#[repr(C)]
struct Signed {
    signature: [u8; 8],
    checksum: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct PrivateHeader {
    _signed: Signed,
    _version_and_times: [u8; 36],
    disk_id: [u8; 64],
    _host_id: [u8; 64],
    group_id: [u8; 64],
    group_name: [u8; 31],
    _flags: [u8; 12],
    data_sector: Be64,
    data_sectors: Be64,
    database_sector: Be64,
    database_sectors: Be64,
    contents_sectors: [Be64; 2],
}

/// A disk of a group.
#[derive(Clone)]
pub(super) struct Disk {
    pub(super) id: String,
    pub(super) group_id: String,
    pub(super) group_name: String,
    pub(super) sector_len: u64,
    /// What the extents count from, and where on the disk that is.
    pub(super) data: Source,
    pub(super) data_at: u64,
    pub(super) database: Source,
    /// Where the database has its table of contents, and a copy.
    pub(super) contents_at: [u64; 2],
    pub(super) has_lost_header: bool,
}

impl Disk {
    /// The dynamic disk of which `partition` is a part for volumes.
    pub(super) fn of(partition: &Input) -> Option<Self> {
        let (disk, offset) = partition.enclosing_disk()?;
        let whole = partition.with_source(disk.clone());
        let probe = Probe::with_head(&whole, 0);
        SECTOR_LENS.into_iter().find_map(|sector_len| {
            let partitions = pc_partitions(&probe, sector_len);
            let range_of = |kind| partitions.iter().find(|it| it.0 == kind).map(|it| it.1.clone());
            let before = |end: u64, sectors: u64| end.checked_sub(sectors * sector_len);
            let places = match partitions.iter().find(|it| it.1.start == offset)?.0 {
                PcKind::Mbr(MBR_KIND) => [Some(SECTOR_ON_MBR * sector_len), before(disk.len(), 1)],
                PcKind::Gpt(GPT_DATA) => {
                    let Range { end, .. } = range_of(PcKind::Gpt(GPT_METADATA))?;
                    [before(end, 1), before(end, COPY_BEFORE_END)]
                }
                _ => return None,
            };
            let mut headers = places.into_iter().map(|at| signed(disk, at?, b"PRIVHEAD"));
            let first = headers.next()?;
            let has_lost_header = first.is_none();
            Some(Self::new(&first.or_else(|| headers.next()?)?, disk, sector_len, has_lost_header))
        })
    }

    fn new(header: &PrivateHeader, disk: &Source, sector_len: u64, has_lost_header: bool) -> Self {
        let bytes = |sectors: Be64| sectors.get().saturating_mul(sector_len);
        let text = |field: &[u8]| String::from_utf8_lossy(until_nul(field)).into_owned();
        Self {
            id: text(&header.disk_id).to_ascii_lowercase(),
            group_id: text(&header.group_id).to_ascii_lowercase(),
            group_name: text(&header.group_name),
            sector_len,
            data: disk.slice(bytes(header.data_sector), bytes(header.data_sectors)),
            data_at: bytes(header.data_sector),
            database: disk.slice(bytes(header.database_sector), bytes(header.database_sectors)),
            contents_at: header.contents_sectors.map(bytes),
            has_lost_header,
        }
    }
}

/// The record at `at`, if it has this signature and the sum of its sector's bytes is right.
pub(super) fn signed<T: FromBytes>(source: &Source, at: u64, signature: &[u8; 8]) -> Option<T> {
    let sector: [u8; 512] = source.read_record(at).ok()?;
    let start = record_at(&sector, 0).filter(|it: &Signed| it.signature == *signature)?;
    let sum = |bytes: &[u8]| bytes.iter().copied().map(u32::from).sum::<u32>();
    let is_sound = agree(start.checksum.get(), sum(&sector) - sum(&start.checksum.to_bytes()));
    record_at(&sector, 0).filter(|_| is_sound)
}
