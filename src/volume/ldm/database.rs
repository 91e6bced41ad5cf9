//! The database that every disk of a group holds: volumes, their components, and the extents of those.

use std::collections::{BTreeMap, BTreeSet};

use super::FORMAT;
use super::header::{Disk, signed};
use crate::limit::Limits;
use crate::record::{Be16, Be32, Be64, Cursor, FromBytes, record_at};
use crate::{Error, Guid, Limit, Result};

const VOLUME: u8 = 0x51;
const COMPONENT: u8 = 0x32;
const EXTENT: u8 = 0x33;
const DISK_WITH_TEXT_ID: u8 = 0x34;
const DISK: u8 = 0x44;
/// The low bits of a record's type, where the high ones are its revision.
const KIND_BITS: u8 = 0x0f;
const GROUP_KIND: u8 = 5;
/// The state of a record that an unfinished change was about to add.
const NOT_YET_ACTIVE: u16 = 2;

const HAS_COLUMN: u8 = 0x08;
const HAS_CHUNKS: u8 = 0x10;
/// The flags of the fields that may stand before a volume's drive letter, and that of the letter.
const HAS_OTHER_FIELD: [u8; 3] = [0x08, 0x20, 0x80];
const HAS_LETTER: u8 = 0x02;

#[derive(FromBytes)]
#[repr(C)]
struct Contents {
    _header: [u8; 46],
    records_sector: Be64,
    records_sectors: Be64,
}

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    signature: [u8; 4],
    _slot_count: Be32,
    slot_len: Be32,
    first_slot_at: Be32,
    _names: [u8; 101],
    sequence: Be64,
    _pending_sequence: Be64,
    /// Of volumes, components, extents and disks.
    counts: [Be32; 4],
}

/// A record is cut into as many slots as it needs.
#[derive(FromBytes)]
#[repr(C)]
struct SlotHeader {
    signature: [u8; 4],
    _number: Be32,
    record: Be32,
    part: Be16,
    parts: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct RecordHeader {
    state: Be16,
    flags: u8,
    kind: u8,
    _len: Be32,
}

/// Sizes and places are in sectors.
#[derive(PartialEq)]
pub(super) struct VolumeRecord {
    pub(super) name: String,
    pub(super) sectors: u64,
    pub(super) guid: Guid,
    pub(super) drive_letter: Option<String>,
}

/// One copy of a volume. A mirror has two.
#[derive(PartialEq)]
pub(super) struct Component {
    pub(super) id: u64,
    pub(super) is_active: bool,
    pub(super) layout: u8,
    pub(super) chunk_sectors: u64,
    pub(super) columns: u64,
}

#[derive(PartialEq)]
pub(super) struct Extent {
    pub(super) disk: u64,
    pub(super) first_sector: u64,
    /// Where it begins in its column, which is the whole volume unless that is striped.
    pub(super) place: u64,
    pub(super) sectors: u64,
    pub(super) column: u64,
}

#[derive(PartialEq)]
pub(super) struct DiskRecord {
    pub(super) name: String,
    pub(super) id: String,
}

#[derive(Default, PartialEq)]
pub(super) struct Database {
    /// Grows with each change, so the highest of a group's counts.
    pub(super) sequence: u64,
    pub(super) volumes: BTreeMap<u64, VolumeRecord>,
    /// By the id of their volume.
    pub(super) components: BTreeMap<u64, Vec<Component>>,
    component_ids: BTreeSet<u64>,
    /// By the id of their component.
    pub(super) extents: BTreeMap<u64, Vec<Extent>>,
    pub(super) disks: BTreeMap<u64, DiskRecord>,
    pub(super) faults: Vec<String>,
}

impl Database {
    pub(super) fn read(disk: &Disk, limits: &Limits) -> Result<Self> {
        let contents =
            disk.contents_at.iter().find_map(|at| signed(&disk.database, *at, b"TOCBLOCK"));
        let absent = || Error::malformed("the database has no sound table of contents");
        let Contents { records_sector, records_sectors, .. } = contents.ok_or_else(absent)?;
        let [at, len] =
            [records_sector, records_sectors].map(|it| it.get().saturating_mul(disk.sector_len));
        let len = limits.check(Limit::TableSize, len, "the size of the database")?;
        let bytes = disk.database.read_vec(at, len)?;
        let header = record_at(&bytes, 0).filter(|it: &Header| {
            it.signature == *b"VMDB" && it.slot_len.get() as usize > size_of::<SlotHeader>()
        });
        let header = header.ok_or_else(|| Error::malformed("the database has no header"))?;
        let mut database = Self { sequence: header.sequence.get(), ..Self::default() };
        for (number, record) in joined_records(&bytes, &header) {
            if let Err(error) = database.add(Cursor::new(FORMAT, &record, 0)) {
                database.faults.push(format!("record {number} is left out: {}", error.cause()));
            }
        }
        let components = database.components.values().map(Vec::len).sum();
        let extents = database.extents.values().map(Vec::len).sum();
        let found = [database.volumes.len(), components, extents, database.disks.len()];
        if found != header.counts.map(|count| count.get() as usize) {
            database.faults.push("it has other numbers of records than its header states".into());
        }
        Ok(database)
    }

    fn add(&mut self, mut record: Cursor<'_>) -> Result<()> {
        let RecordHeader { state, flags, kind, .. } = record.read()?;
        if state == NOT_YET_ACTIVE || matches!(kind & KIND_BITS, 0 | GROUP_KIND) {
            return Ok(());
        }
        let (id, name) = (number(&mut record)?, text(&mut record)?);
        let record = &mut record;
        match kind {
            VOLUME => _ = self.volumes.insert(id, volume(record, name, flags)?),
            // Each would be given all the extents of that id, which squares the work.
            COMPONENT if !self.component_ids.insert(id) => {
                return Err(record.corrupt("a component has the id of another"));
            }
            COMPONENT => {
                let is_active = text(record)? == "ACTIVE";
                let [layout, ..]: [u8; 5] = record.read()?;
                let _extent_count = number(record)?;
                let _commits: [Be64; 2] = record.read()?;
                let (volume, _logs) = (number(record)?, field(record)?);
                let mut optional = || if flags & HAS_CHUNKS != 0 { number(record) } else { Ok(0) };
                let (chunk_sectors, columns) = (optional()?, optional()?);
                let component = Component { id, is_active, layout, chunk_sectors, columns };
                self.components.entry(volume).or_default().push(component);
            }
            EXTENT => {
                let _flags_and_commit: [u8; 12] = record.read()?;
                let [first_sector, place] = record.read::<[Be64; 2]>()?.map(|it| it.get());
                let (sectors, component, disk) =
                    (number(record)?, number(record)?, number(record)?);
                let column = if flags & HAS_COLUMN != 0 { number(record)? } else { 0 };
                let extent = Extent { disk, first_sector, place, sectors, column };
                self.extents.entry(component).or_default().push(extent);
            }
            DISK_WITH_TEXT_ID | DISK => {
                let guid = match kind {
                    DISK => Guid::from_be_bytes(record.read()?).to_string(),
                    _ => text(record)?.to_ascii_lowercase(),
                };
                self.disks.insert(id, DiskRecord { name, id: guid });
            }
            _ => return Err(record.corrupt(format_args!("its type 0x{kind:02x} is unknown"))),
        }
        Ok(())
    }
}

fn volume(record: &mut Cursor<'_>, name: String, flags: u8) -> Result<VolumeRecord> {
    let (_usage, _options) = (field(record)?, field(record)?);
    let _state_and_number: [u8; 21] = record.read()?;
    let _component_count = number(record)?;
    let _commits: [Be64; 2] = record.read()?;
    let sectors = number(record)?;
    let _partition_type: [u8; 5] = record.read()?;
    let guid = Guid::from_be_bytes(record.read()?);
    let mut others = HAS_OTHER_FIELD.iter().filter(|flag| flags & **flag != 0);
    let reaches_letter = others.all(|_| field(record).is_ok()) && flags & HAS_LETTER != 0;
    let drive_letter = reaches_letter.then(|| text(record).ok()).flatten();
    Ok(VolumeRecord { name, sectors, guid, drive_letter })
}

/// Each record by its number, as far as its slots are there in a row.
fn joined_records(bytes: &[u8], header: &Header) -> BTreeMap<u32, Vec<u8>> {
    let slots = bytes.get(header.first_slot_at.get() as usize..).unwrap_or_default();
    let mut parts = BTreeMap::new();
    for slot in slots.chunks_exact(header.slot_len.get() as usize) {
        if let Ok((head, part)) = SlotHeader::read_from_prefix(slot)
            && head.signature == *b"VBLK"
            && head.part < head.parts
        {
            parts.insert((head.record.get(), head.part.get()), part);
        }
    }
    let mut records = BTreeMap::<u32, Vec<u8>>::new();
    for ((number, index), part) in parts {
        let record = records.entry(number).or_default();
        if record.len() == usize::from(index) * part.len() {
            record.extend(part);
        }
    }
    records
}

/// Most fields begin with their length.
fn field<'a>(record: &mut Cursor<'a>) -> Result<&'a [u8]> {
    let len: u8 = record.read()?;
    record.take(len.into())
}

fn text(record: &mut Cursor<'_>) -> Result<String> {
    field(record).map(|bytes| String::from_utf8_lossy(bytes).into_owned())
}

fn number(record: &mut Cursor<'_>) -> Result<u64> {
    match field(record)? {
        bytes if bytes.len() <= 8 => Ok(bytes.iter().fold(0, |sum, it| sum << 8 | u64::from(*it))),
        _ => Err(record.corrupt("a number has more than 8 bytes")),
    }
}
