//! The metadata region: the sizes of the disk, and the locator of its parent.

use std::collections::HashMap;

use super::FORMAT;
use crate::finding::Findings;
use crate::image::DiskType;
use crate::record::{Cursor, FromBytes, Le16, Le32, Le64};
use crate::text::unicode::{utf16_field, utf16_le};
use crate::{Error, Guid, Result, Source};

const FILE_PARAMETERS: Guid = Guid::from_u128(0xcaa16737_fa36_4d43_b3b6_33f0aa44e76b);
const DISK_SIZE: Guid = Guid::from_u128(0x2fa54224_cd1b_4876_b211_5dbed83bf4b8);
const DISK_IDENTIFIER: Guid = Guid::from_u128(0xbeca12ab_b2e6_4523_93ef_c309e000c746);
const LOGICAL_SECTOR_SIZE: Guid = Guid::from_u128(0x8141bf1d_a96f_4709_ba47_f233a8faab5f);
const PHYSICAL_SECTOR_SIZE: Guid = Guid::from_u128(0xcda348c7_445d_4471_9cc9_e9885251c556);
const PARENT_LOCATOR: Guid = Guid::from_u128(0xa8d35f2d_b30b_454d_abf7_d3d84834ab0c);
const KNOWN_ITEMS: [Guid; 6] = [
    FILE_PARAMETERS,
    DISK_SIZE,
    DISK_IDENTIFIER,
    LOGICAL_SECTOR_SIZE,
    PHYSICAL_SECTOR_SIZE,
    PARENT_LOCATOR,
];
const VHDX_PARENT: Guid = Guid::from_u128(0xb04aefb7_d19e_4a81_b789_25b8e9445913);

const TABLE_LEN: usize = 64 << 10;
const LARGEST_ITEM: u32 = 1 << 20;
/// Five keys are defined.
const MOST_LOCATOR_ENTRIES: u16 = 64;
const ITEM_IS_USERS: u32 = 1;
const ITEM_IS_REQUIRED: u32 = 4;
const STAYS_ALLOCATED: u32 = 1;
const HAS_PARENT: u32 = 2;
const BLOCK_LENS: std::ops::RangeInclusive<u32> = 1 << 20..=256 << 20;

#[derive(FromBytes)]
#[repr(C)]
struct TableHeader {
    signature: [u8; 8],
    reserved: Le16,
    count: Le16,
    padding: [u8; 20],
}

#[derive(FromBytes)]
#[repr(C)]
struct Item {
    kind: [u8; 16],
    at: Le32,
    len: Le32,
    flags: Le32,
    reserved: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct FileParameters {
    block_len: Le32,
    flags: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct LocatorHeader {
    kind: [u8; 16],
    reserved: Le16,
    count: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct LocatorEntry {
    key_at: Le32,
    value_at: Le32,
    key_len: Le16,
    value_len: Le16,
}

pub(super) struct Metadata {
    pub(super) disk_type: DiskType,
    pub(super) size: u64,
    pub(super) block_len: u32,
    pub(super) sector_len: u32,
    pub(super) physical_sector_len: Option<u32>,
    pub(super) identifier: Option<Guid>,
    /// Empty unless the disk is a differencing one.
    pub(super) locator: HashMap<String, String>,
}

/// The known items of the region.
struct Items(HashMap<Guid, Source>);

impl Items {
    fn read(region: &Source, at: u64) -> Result<Self> {
        let table = region.read_vec(0, TABLE_LEN)?;
        let mut cursor = Cursor::new(FORMAT, &table, at);
        let header: TableHeader = cursor.read()?;
        if header.signature != *b"metadata" {
            return Err(Error::corrupt(FORMAT, at, "the metadata table has no signature"));
        }
        let mut items = HashMap::new();
        for _ in 0..header.count.get() {
            let Item { kind, at, len, flags, .. } = cursor.read()?;
            let kind = Guid::from_le_bytes(kind);
            if KNOWN_ITEMS.contains(&kind) && flags.get() & ITEM_IS_USERS == 0 {
                items.insert(
                    kind,
                    region.slice(at.get().into(), len.get().min(LARGEST_ITEM).into()),
                );
            } else if flags.get() & ITEM_IS_REQUIRED != 0 {
                let cause = format_args!("the required metadata item {kind} is not known");
                return Err(Error::unsupported(FORMAT, cause));
            }
        }
        Ok(Self(items))
    }

    fn required(&self, kind: Guid) -> Result<&Source> {
        let absent = || Error::malformed(format_args!("the metadata item {kind} is absent"));
        self.0.get(&kind).ok_or_else(absent)
    }

    /// An item that reading the disk does not need.
    fn optional<T: FromBytes>(&self, kind: Guid, findings: &Findings) -> Option<T> {
        let report = |error: Error| {
            findings.damage(format_args!("the metadata item {kind}: {}", error.cause()))
        };
        self.0.get(&kind)?.read_record(0).map_err(report).ok()
    }
}

impl Metadata {
    /// `at` is the offset of `region` in the file.
    pub(super) fn read(region: &Source, at: u64, findings: &Findings) -> Result<Self> {
        let items = Items::read(region, at)?;
        let parameters: FileParameters = items.required(FILE_PARAMETERS)?.read_record(0)?;
        let block_len = parameters.block_len.get();
        let sector_len = items.required(LOGICAL_SECTOR_SIZE)?.read_record::<Le32>(0)?.get();
        let is_block_len = block_len.is_power_of_two() && BLOCK_LENS.contains(&block_len);
        if !is_block_len || !matches!(sector_len, 512 | 4096) {
            let cause =
                format_args!("no disk has blocks of {block_len} and sectors of {sector_len} bytes");
            return Err(Error::corrupt(FORMAT, at, cause));
        }
        let (disk_type, locator) = match parameters.flags.get() {
            flags if flags & HAS_PARENT != 0 => {
                (DiskType::Differencing, read_locator(items.required(PARENT_LOCATOR)?, at)?)
            }
            flags if flags & STAYS_ALLOCATED != 0 => (DiskType::Fixed, HashMap::new()),
            _ => (DiskType::Dynamic, HashMap::new()),
        };
        Ok(Self {
            disk_type,
            size: items.required(DISK_SIZE)?.read_record::<Le64>(0)?.get(),
            block_len,
            sector_len,
            physical_sector_len: items.optional(PHYSICAL_SECTOR_SIZE, findings).map(Le32::get),
            identifier: items.optional(DISK_IDENTIFIER, findings).map(Guid::from_le_bytes),
            locator,
        })
    }
}

fn read_locator(item: &Source, region_at: u64) -> Result<HashMap<String, String>> {
    let bytes = item.read_to_vec()?;
    let mut cursor = Cursor::new(FORMAT, &bytes, region_at);
    let header: LocatorHeader = cursor.read()?;
    if Guid::from_le_bytes(header.kind) != VHDX_PARENT {
        return Err(Error::unsupported(FORMAT, "the parent locator is of an unknown kind"));
    }
    let mut texts = cursor.clone();
    let mut text = |at: Le32, len: Le16| {
        texts.seek(at.get() as usize);
        texts.take(len.get().into()).map(|bytes| utf16_field(utf16_le(bytes)))
    };
    let pairs = (0..header.count.get().min(MOST_LOCATOR_ENTRIES)).map(|_| {
        let entry: LocatorEntry = cursor.read()?;
        Ok((text(entry.key_at, entry.key_len)?, text(entry.value_at, entry.value_len)?))
    });
    pairs.collect()
}
