//! The boot sector, its FAT32 backup, and the floppies that have none.

use super::FORMAT;
use crate::fs::shared::clusters::{FIRST_CLUSTER, SLOT_LEN, Width};
use crate::record::{FromBytes, Le16, Le32};
use crate::{Error, Guid, Result};

const BITLOCKER_NAME: [u8; 8] = *b"-FVE-FS-";
/// BitLocker To Go hides behind a true FAT32 boot sector that has this in its code.
const BITLOCKER_ID: Guid = Guid::from_u128(0x4967d63b_2e29_4ad8_8399_f6a339e3d001);
const BACKUP_SECTOR: u64 = 6;
const MOST_FAT12_CLUSTERS: u64 = 4084;
const ONLY_ONE_TABLE_IS_USED: u16 = 0x80;
const HAS_SERIAL_NUMBER: u8 = 0x28;
const HAS_LABEL_TOO: u8 = 0x29;
const IS_DIRTY: u8 = 1;
const FLOPPY_SECTOR_LEN: u64 = 512;

/// Media byte, sectors, sectors in a cluster, sectors in a FAT, slots in the root.
const FLOPPIES: [(u8, u64, u64, u64, u64); 7] = [
    (0xfe, 320, 1, 1, 64),
    (0xfc, 360, 1, 2, 64),
    (0xff, 640, 2, 1, 112),
    (0xfd, 720, 2, 2, 112),
    (0xf9, 1440, 2, 3, 112),
    (0xf9, 2400, 1, 7, 224),
    (0xf0, 2880, 1, 9, 224),
];

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct BootSector {
    jump: [u8; 3],
    oem_name: [u8; 8],
    sector_len: Le16,
    sectors_per_cluster: u8,
    reserved_sectors: Le16,
    tables: u8,
    root_slots: Le16,
    short_sectors: Le16,
    _media: u8,
    short_table_sectors: Le16,
    _track_geometry: [u8; 4],
    _hidden_sectors: Le32,
    sectors: Le32,
    /// An [`Identity`], or on FAT32 [`Fat32Fields`].
    extension: [u8; size_of::<Fat32Fields>()],
    _code: [u8; 334],
    bitlocker_id: [u8; 16],
}

#[derive(FromBytes)]
#[repr(C)]
struct Fat32Fields {
    table_sectors: Le32,
    flags: Le16,
    _version: Le16,
    root_cluster: Le32,
    _information_sector: Le16,
    _backup_sector: Le16,
    _reserved: [u8; 12],
    identity: Identity,
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Identity {
    _drive: u8,
    state: u8,
    signature: u8,
    serial_number: Le32,
    label: [u8; 11],
    _type_name: [u8; 8],
}

impl Identity {
    pub(super) fn serial_number(&self) -> u32 {
        self.serial_number.get()
    }

    pub(super) fn label(&self) -> Option<&[u8]> {
        Some(&self.label[..]).filter(|it| self.signature == HAS_LABEL_TOO && it != b"NO NAME    ")
    }

    pub(super) fn is_dirty(&self) -> bool {
        self.state & IS_DIRTY != 0
    }
}

#[derive(Clone, Copy)]
pub(super) enum Root {
    /// This many bytes before the first cluster.
    Fixed(u64),
    Cluster(u32),
}

/// Where the parts of a volume lie, in bytes.
pub(super) struct Geometry {
    pub(super) width: Width,
    pub(super) sector_len: u64,
    pub(super) cluster_len: u64,
    pub(super) len: u64,
    /// The tables that are kept up to date.
    pub(super) tables: Vec<u64>,
    pub(super) root: Root,
    pub(super) root_at: u64,
    pub(super) heap_at: u64,
    pub(super) cluster_end: u32,
    pub(super) oem_name: Option<[u8; 8]>,
    pub(super) identity: Option<Identity>,
}

/// The numbers from which a geometry follows.
struct Parameters {
    sector_len: u64,
    sectors: u64,
    sectors_per_cluster: u64,
    reserved_sectors: u64,
    tables: u64,
    table_sectors: u64,
    root: Root,
}

impl Parameters {
    fn geometry(&self) -> Option<Geometry> {
        let Self { sector_len, sectors, sectors_per_cluster, tables, root, .. } = *self;
        let (table_len, cluster_len) =
            (self.table_sectors * sector_len, sectors_per_cluster * sector_len);
        let table_at = |index: u64| self.reserved_sectors * sector_len + index * table_len;
        let root_len = if let Root::Fixed(len) = root { len } else { 0 };
        let is_possible = cluster_len.is_power_of_two()
            && (128..=32768).contains(&sector_len)
            && (1..=4).contains(&tables)
            && self.reserved_sectors > 0
            && !matches!(root, Root::Fixed(0));
        if !is_possible {
            return None;
        }
        let (len, heap_at) =
            (sectors * sector_len, table_at(tables) + root_len.next_multiple_of(sector_len));
        let clusters = len.checked_sub(heap_at)? / cluster_len;
        let width = match root {
            Root::Cluster(_) => Width::Fat32,
            Root::Fixed(_) if clusters <= MOST_FAT12_CLUSTERS => Width::Fat12,
            Root::Fixed(_) => Width::Fat16,
        };
        let end = (clusters + u64::from(FIRST_CLUSTER)).min(table_len * 8 / width.bits());
        let cluster_end = end.min(width.bad_mark().into()) as u32;
        (cluster_end > FIRST_CLUSTER).then(|| Geometry {
            width,
            sector_len,
            cluster_len,
            len,
            tables: (0..tables).map(table_at).collect(),
            root,
            root_at: table_at(tables),
            heap_at,
            cluster_end,
            oem_name: None,
            identity: None,
        })
    }
}

impl BootSector {
    pub(super) fn is_bitlocker(&self) -> bool {
        self.oem_name == BITLOCKER_NAME || Guid::from_le_bytes(self.bitlocker_id) == BITLOCKER_ID
    }

    /// Whether it begins with a jump of the x86 or of the Atari's 68000.
    pub(super) fn has_jump(&self) -> bool {
        matches!(self.jump, [0xeb | 0xe9 | 0x60, ..])
    }

    pub(super) fn geometry(&self) -> Result<Geometry> {
        let impossible = || Error::unrecognised(FORMAT, "the boot sector's fields are impossible");
        let fat32 = Fat32Fields::read_from_bytes(&self.extension).ok();
        // It is this, and not the number of clusters, by which systems know FAT32.
        let fat32 = fat32.filter(|_| self.short_table_sectors.get() == 0);
        let parameters = Parameters {
            sector_len: self.sector_len.get().into(),
            sectors: match self.short_sectors.get() {
                0 => self.sectors.get().into(),
                short => short.into(),
            },
            sectors_per_cluster: self.sectors_per_cluster.into(),
            reserved_sectors: self.reserved_sectors.get().into(),
            tables: self.tables.into(),
            table_sectors: fat32
                .as_ref()
                .map_or(self.short_table_sectors.get().into(), |it| it.table_sectors.get().into()),
            root: match &fat32 {
                Some(fields) => Root::Cluster(fields.root_cluster.get()),
                None => Root::Fixed(u64::from(self.root_slots.get()) * SLOT_LEN),
            },
        };
        let mut geometry = parameters.geometry().ok_or_else(impossible)?;
        if matches!(geometry.root, Root::Cluster(it) if !(FIRST_CLUSTER..geometry.cluster_end).contains(&it))
        {
            return Err(impossible());
        }
        let flags = fat32.as_ref().map_or(0, |fields| fields.flags.get());
        if flags & ONLY_ONE_TABLE_IS_USED != 0 {
            geometry.tables =
                vec![*geometry.tables.get(usize::from(flags & 15)).ok_or_else(impossible)?];
        }
        let identity = fat32.map(|fields| fields.identity);
        let identity = identity.or(Identity::read_from_prefix(&self.extension).ok().map(|it| it.0));
        geometry.identity =
            identity.filter(|it| matches!(it.signature, HAS_SERIAL_NUMBER | HAS_LABEL_TOO));
        geometry.oem_name = Some(self.oem_name);
        Ok(geometry)
    }
}

/// Whether `start` is how a FAT begins: with a media byte, and then all ones.
pub(super) fn begins_table(start: [u8; 3]) -> bool {
    matches!(start, [0xf0 | 0xf8.., 0xff, 0xff])
}

pub(super) fn find_backup(read: impl Fn(u64) -> Option<BootSector>) -> Option<Geometry> {
    [512, 1024, 2048, 4096].into_iter().find_map(|sector_len| {
        let sector =
            read(BACKUP_SECTOR * sector_len).filter(|it| it.has_jump() && !it.is_bitlocker());
        sector?.geometry().ok().filter(|it| it.width == Width::Fat32 && it.sector_len == sector_len)
    })
}

/// DOS 1.x stores no geometry: it follows from the size and the first byte of the FAT.
pub(super) fn find_floppy(len: u64, read: impl Fn(u64) -> Option<[u8; 3]>) -> Option<Geometry> {
    let sized = FLOPPIES.into_iter().find(|(_, sectors, ..)| sectors * FLOPPY_SECTOR_LEN == len);
    let (media, sectors, sectors_per_cluster, table_sectors, root_slots) = sized?;
    let parameters = Parameters {
        sector_len: FLOPPY_SECTOR_LEN,
        sectors,
        sectors_per_cluster,
        reserved_sectors: 1,
        tables: 2,
        table_sectors,
        root: Root::Fixed(root_slots * SLOT_LEN),
    };
    parameters.geometry().filter(|_| read(FLOPPY_SECTOR_LEN) == Some([media, 0xff, 0xff]))
}
