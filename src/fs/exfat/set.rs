//! Entry sets: a file entry, a stream entry, and the pieces of a name.

use super::FORMAT;
use crate::codec::checksum::agree;
use crate::fs::shared::clusters::{self, LARGEST_FOLDER, Slot, Slots};
use crate::fs::shared::file_attributes::FileAttributes;
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::text::unicode::utf16_le;
use crate::{Error, Name, Result, Times, Timestamp, Zone};

/// Deleting clears this bit in every slot of a set.
const IN_USE: u8 = 0x80;
const IS_SECONDARY: u8 = 0x40;
/// A reader may ignore an entry that has this bit.
const IS_BENIGN: u8 = 0x20;
pub(super) const BITMAP: u8 = 0x81;
pub(super) const UPCASE: u8 = 0x82;
pub(super) const LABEL: u8 = 0x83;
const FILE: u8 = 0x85;
pub(super) const DELETED_FILE: u8 = FILE & !IN_USE;
/// It ends a folder, and may have been written over the kind of a file entry.
const END_MARK: u8 = 0;
pub(super) const VOLUME_GUID: u8 = 0xa0;
const STREAM: u8 = 0xc0;
const NAME: u8 = 0xc1;

const IS_CONTIGUOUS: u8 = 2;
const OFFSET_IS_VALID: u8 = 0x80;

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct FileEntry {
    kind: u8,
    secondaries: u8,
    checksum: Le16,
    attributes: Le16,
    _reserved: Le16,
    created: DosTime,
    modified: DosTime,
    accessed: DosTime,
    created_centiseconds: u8,
    modified_centiseconds: u8,
    created_offset: u8,
    modified_offset: u8,
    accessed_offset: u8,
    _padding: [u8; 7],
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct DosTime {
    time: Le16,
    date: Le16,
}

impl DosTime {
    /// `offset` is a signed count of quarter hours in seven bits.
    fn decode(self, centiseconds: Option<u8>, offset: u8) -> Option<Timestamp> {
        let time = clusters::timestamp(self.date.get(), self.time.get())?;
        let time = centiseconds.map_or(time, |it| time.with_fraction(it.into(), 2));
        let minutes = i16::from((offset << 1).cast_signed() >> 1) * 15;
        Some(if offset & OFFSET_IS_VALID == 0 { time } else { time.in_zone(Zone::Offset(minutes)) })
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct StreamEntry {
    _kind: u8,
    flags: u8,
    _reserved: u8,
    name_units: u8,
    _name_hash: Le16,
    _padding: Le16,
    pub(super) valid_len: Le64,
    _more_padding: Le32,
    pub(super) first_cluster: Le32,
    pub(super) len: Le64,
}

impl StreamEntry {
    /// Whether the clusters follow each other, in which case the FAT says nothing about them.
    pub(super) fn is_contiguous(&self) -> bool {
        self.flags & IS_CONTIGUOUS != 0
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct NameEntry {
    _kind: u8,
    _flags: u8,
    units: [u8; 30],
}

pub(super) struct Set {
    /// The place of the file entry in the volume.
    pub(super) first: Slot,
    file: FileEntry,
    pub(super) stream: StreamEntry,
    pub(super) name: Name,
    pub(super) has_valid_checksum: bool,
}

impl Set {
    /// Takes from `slots` those that belong to the file entry `first`.
    pub(super) fn read(first: Slot, slots: &mut Slots) -> Result<Self> {
        let file: FileEntry = first.read();
        let mut unsummed = first.bytes;
        unsummed[0] = FILE;
        let (head, tail) = unsummed.split_at(std::mem::offset_of!(FileEntry, checksum));
        let mut sum = add_to_checksum(add_to_checksum(0, head), &tail[size_of::<Le16>()..]);
        let (mut stream, mut units) = (None::<StreamEntry>, Vec::new());
        let belongs = |it: &Slot| {
            kind_of(it) & IS_SECONDARY != 0
                && (is_in_use(it) == is_in_use(&first) || file.kind == END_MARK)
        };
        for _ in 0..file.secondaries {
            let Some(mut slot) = slots.next_if(belongs)? else { break };
            slot.bytes[0] |= IN_USE;
            sum = add_to_checksum(sum, &slot.bytes);
            match kind_of(&slot) {
                STREAM if stream.is_none() => stream = Some(slot.read()),
                NAME => units.extend(utf16_le(&slot.read::<NameEntry>().units)),
                _ => {}
            }
        }
        let stream = stream.filter(|it| (1..=units.len()).contains(&it.name_units.into()));
        let stream =
            stream.ok_or_else(|| Error::corrupt(FORMAT, first.at, "an entry set is incomplete"))?;
        units.truncate(stream.name_units.into());
        let has_valid_checksum = agree(file.checksum.get(), sum);
        Ok(Self { first, file, stream, name: Name::from_utf16(units), has_valid_checksum })
    }

    pub(super) fn is_deleted(&self) -> bool {
        !is_in_use(&self.first)
    }

    pub(super) fn attributes(&self) -> FileAttributes {
        FileAttributes::from_bits_retain(self.file.attributes.get().into())
    }

    pub(super) fn is_folder(&self) -> bool {
        self.attributes().contains(FileAttributes::DIRECTORY)
    }

    /// How many bytes of its clusters are read.
    pub(super) fn read_len(&self) -> u64 {
        self.stream.len.get().min(if self.is_folder() { LARGEST_FOLDER } else { u64::MAX })
    }

    pub(super) fn times(&self) -> Times {
        let file = &self.file;
        Times {
            modified: file.modified.decode(Some(file.modified_centiseconds), file.modified_offset),
            accessed: file.accessed.decode(None, file.accessed_offset),
            changed: None,
            created: file.created.decode(Some(file.created_centiseconds), file.created_offset),
        }
    }
}

fn add_to_checksum(sum: u16, bytes: &[u8]) -> u16 {
    bytes.iter().fold(sum, |sum, &byte| sum.rotate_right(1).wrapping_add(byte.into()))
}

pub(super) fn kind_of(slot: &Slot) -> u8 {
    slot.bytes[0]
}

pub(super) fn is_in_use(slot: &Slot) -> bool {
    kind_of(slot) & IN_USE != 0
}

pub(super) fn begins_set(slot: &Slot) -> bool {
    kind_of(slot) | IN_USE == FILE || kind_of(slot) == END_MARK && !slot.is_blank()
}

/// Whether a slot that is in use and in no set shows that an entry was lost.
pub(super) fn is_stray(slot: &Slot) -> bool {
    let kind = kind_of(slot);
    is_in_use(slot) && kind & IS_BENIGN == 0 && !matches!(kind, BITMAP | UPCASE | LABEL)
}

/// Whether a set may begin in a sector that nothing points to. Its checksum then decides.
pub(super) fn is_folder_sector(sector: &[u8]) -> bool {
    let mut last = [None; 2];
    for slot in Slot::all_in(sector, 0) {
        let kind = Some(kind_of(&slot) | IN_USE);
        if (last, kind) == ([Some(FILE), Some(STREAM)], Some(NAME)) {
            return true;
        }
        last = [last[1], kind];
    }
    // The rest of the set would be in the next sector.
    matches!(last, [Some(FILE), Some(STREAM)] | [Some(NAME), Some(FILE)])
}
