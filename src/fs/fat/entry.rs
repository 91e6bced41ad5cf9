//! The entries of a folder: a short entry, and before it the pieces of its long name.

use super::FORMAT;
use crate::fs::shared::clusters::{Slot, Slots, Width};
use crate::fs::shared::file_attributes::FileAttributes;
use crate::record::{FromBytes, Le16, Le32};
use crate::text::unicode::utf16_le;
use crate::{CodePage, Error, Name, Result, Times, Timestamp};

const DELETED: u8 = 0xe5;
/// Stands for a first byte that would else mark the entry as deleted.
const ESCAPED_E5: u8 = 0x05;
const LOST_LETTER: u8 = b'_';
const LONG_NAME_ATTRIBUTES: u8 = 0x0f;
const UNDEFINED_ATTRIBUTES: u8 = 0xc0;
/// Marks an EFS file, for which Windows uses further bits of the same byte.
const IS_ENCRYPTED: u8 = 0x01;
const BASE_IS_LOWER_CASE: u8 = 0x08;
const EXTENSION_IS_LOWER_CASE: u8 = 0x10;
const LAST_PIECE: u8 = 0x40;
pub(super) const MOST_PIECES: usize = 20;
const BASE_LEN: usize = 8;

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct ShortEntry {
    pub(super) name: [u8; 11],
    attributes: u8,
    case: u8,
    created_centiseconds: u8,
    created_time: Le16,
    created_date: Le16,
    accessed_date: Le16,
    cluster_high: Le16,
    modified_time: Le16,
    modified_date: Le16,
    cluster_low: Le16,
    len: Le32,
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct Piece {
    ordinal: u8,
    first_units: [u8; 10],
    _attributes: u8,
    kind: u8,
    checksum: u8,
    middle_units: [u8; 12],
    cluster: Le16,
    last_units: [u8; 4],
}

impl ShortEntry {
    pub(super) fn attributes(&self) -> FileAttributes {
        FileAttributes::from_bits_retain(self.attributes.into())
    }

    pub(super) fn is_folder(&self) -> bool {
        self.attributes().contains(FileAttributes::DIRECTORY)
    }

    pub(super) fn is_label(&self) -> bool {
        self.attributes().contains(FileAttributes::VOLUME_LABEL)
    }

    pub(super) fn is_deleted(&self) -> bool {
        self.name[0] == DELETED
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.case & IS_ENCRYPTED != 0
    }

    /// 1 for `.`, 2 for `..`, and else 0.
    pub(super) fn dots(&self) -> usize {
        match trimmed(&self.name) {
            dots @ (b"." | b"..") => dots.len(),
            _ => 0,
        }
    }

    pub(super) fn len(&self) -> u64 {
        if self.is_folder() { 0 } else { self.len.get().into() }
    }

    /// Below FAT32 the upper half has other uses.
    pub(super) fn cluster(&self, width: Width) -> u32 {
        let high = if width == Width::Fat32 { self.cluster_high.get() & 0x0fff } else { 0 };
        u32::from(high) << 16 | u32::from(self.cluster_low.get())
    }

    pub(super) fn times(&self) -> Times {
        let created = timestamp(self.created_date, self.created_time);
        Times {
            modified: timestamp(self.modified_date, self.modified_time),
            accessed: timestamp(self.accessed_date, Le16::ZERO),
            changed: None,
            created: created.map(|it| it.with_fraction(self.created_centiseconds.into(), 2)),
        }
    }

    pub(super) fn name(&self, code_page: CodePage) -> Name {
        let mut stored = self.name;
        stored[0] = match stored[0] {
            DELETED => LOST_LETTER,
            ESCAPED_E5 => DELETED,
            other => other,
        };
        let mut bytes = Vec::with_capacity(stored.len() + 1);
        let (base, extension) = stored.split_at(BASE_LEN);
        self.push_part(trimmed(base), BASE_IS_LOWER_CASE, code_page, &mut bytes);
        if !trimmed(extension).is_empty() {
            bytes.push(b'.');
            self.push_part(trimmed(extension), EXTENSION_IS_LOWER_CASE, code_page, &mut bytes);
        }
        code_page.name(&bytes)
    }

    fn push_part(&self, part: &[u8], flag: u8, code_page: CodePage, bytes: &mut Vec<u8>) {
        if self.case & flag == 0 {
            return bytes.extend(part);
        }
        if part.is_ascii() {
            return bytes.extend(part.iter().map(u8::to_ascii_lowercase));
        }
        // The second byte of a double-byte character can look like a letter.
        let text = code_page.decode(part);
        let lower = code_page
            .encode(&text.to_lowercase())
            .or_else(|| code_page.encode(&text.to_ascii_lowercase()));
        bytes.extend(lower.as_deref().unwrap_or(part));
    }

    pub(super) fn is_piece(&self) -> bool {
        self.attributes & !UNDEFINED_ATTRIBUTES == LONG_NAME_ATTRIBUTES
    }

    /// Whether any system could have written it.
    fn is_possible(&self) -> bool {
        let (base, extension) = self.name.split_at(BASE_LEN);
        let text = trimmed(base).iter().chain(trimmed(extension));
        self.attributes & UNDEFINED_ATTRIBUTES == 0
            && (self.is_label()
                || text.skip((base[0] == ESCAPED_E5).into()).all(|&byte| byte >= b' '))
    }

    /// Whether it keeps every rule, as chance bytes hardly do.
    fn is_regular(&self) -> bool {
        let is_legal =
            |byte: &u8| !byte.is_ascii_lowercase() && !b"\0\"*+,./:;<=>?[\\]|".contains(byte);
        let has_high_byte = !self.name[1..].is_ascii();
        self.is_possible()
            && !self.is_label()
            && (self.dots() > 0 || has_high_byte || self.name.iter().all(is_legal))
            && (self.is_encrypted()
                || self.case & !(BASE_IS_LOWER_CASE | EXTENSION_IS_LOWER_CASE) == 0)
            && self.created_centiseconds < 200
            && self.times().modified.is_some()
            && (!self.is_folder() || self.len.get() == 0)
    }
}

/// A date of 0 is none. Devices without a clock write a year with month and day 0, which systems
/// show as 1.
fn timestamp(date: Le16, time: Le16) -> Option<Timestamp> {
    let date = Some(date.get()).filter(|&date| date != 0)?;
    let (year, month, day) = (date >> 9, date >> 5 & 15, date & 31);
    Timestamp::from_dos(year << 9 | month.max(1) << 5 | day.max(1), time.get())
}

/// A field without its padding.
pub(super) fn trimmed(field: &[u8]) -> &[u8] {
    &field[..field.iter().rposition(|byte| !matches!(byte, b' ' | 0)).map_or(0, |last| last + 1)]
}

/// Whether slots that nothing points to were a folder's.
pub(super) fn are_folder_slots(slots: impl Iterator<Item = Slot>) -> bool {
    let mut has_entry = false;
    for slot in slots {
        let (short, piece): (ShortEntry, Piece) = (slot.read(), slot.read());
        let is_piece =
            short.attributes == LONG_NAME_ATTRIBUTES && piece.kind == 0 && piece.cluster.get() == 0;
        if !is_piece && !short.is_regular() {
            return false;
        }
        has_entry |= !is_piece;
    }
    has_entry
}

pub(super) struct Entry {
    pub(super) id: u64,
    pub(super) short: ShortEntry,
    pub(super) long_name: Option<Name>,
}

/// Every short entry of a folder, deleted ones, labels and dots included.
pub(super) struct Entries {
    slots: Slots,
    /// The pieces right before the next slot. They are stored last piece first.
    pieces: Vec<Piece>,
    is_in_damage: bool,
}

impl Entries {
    pub(super) fn new(slots: Slots) -> Self {
        Self { slots, pieces: Vec::new(), is_in_damage: false }
    }

    /// A system that knows no long names leaves them behind, so the checksum must agree.
    fn long_name(&self, short: &ShortEntry) -> Option<Name> {
        let (sum, is_deleted) = (self.pieces.last()?.checksum, short.is_deleted());
        let (mut units, mut is_whole) = (Vec::new(), false);
        for (ordinal, piece) in (1..).zip(self.pieces.iter().rev()) {
            let expected = if is_deleted { DELETED & !LAST_PIECE } else { ordinal };
            if piece.checksum != sum || piece.ordinal & !LAST_PIECE != expected {
                break;
            }
            let parts = [&piece.first_units[..], &piece.middle_units, &piece.last_units];
            units.extend(parts.into_iter().flat_map(utf16_le));
            is_whole = !is_deleted && piece.ordinal & LAST_PIECE != 0;
            if is_whole || is_deleted && units.contains(&0) {
                break;
            }
        }
        units.truncate(units.iter().position(|&unit| unit == 0).unwrap_or(units.len()));
        let belongs = match is_deleted {
            true => fits_deleted(&units, sum, short),
            false => is_whole && checksum(short.name) == sum,
        };
        (belongs && !units.is_empty()).then(|| Name::from_utf16(units))
    }
}

fn checksum(name: [u8; 11]) -> u8 {
    name.iter().fold(0, |sum: u8, &byte| sum.rotate_right(1).wrapping_add(byte))
}

/// Any checksum fits some first letter, so that letter must be the one the long name gives.
fn fits_deleted(units: &[u16], sum: u8, short: &ShortEntry) -> bool {
    let fits = |letter: u8| {
        let mut name = short.name;
        name[0] = letter;
        checksum(name) == sum
    };
    let mut letters = units.iter().filter(|&&unit| unit != b'.'.into() && unit != b' '.into());
    match letters.next().map(|&unit| u8::try_from(unit).ok().filter(u8::is_ascii)) {
        Some(Some(letter)) => fits(letter.to_ascii_uppercase()) || fits(b'_'),
        // What other characters become depends on the code page.
        _ => true,
    }
}

impl Iterator for Entries {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Result<Entry>> {
        self.pieces.clear();
        loop {
            let slot = match self.slots.next()? {
                Ok(slot) => slot,
                Err(error) => return Some(Err(error)),
            };
            let short: ShortEntry = slot.read();
            if short.is_piece() {
                self.pieces.drain(..self.pieces.len().saturating_sub(MOST_PIECES - 1));
                self.pieces.push(slot.read());
            } else if short.is_possible() {
                self.is_in_damage = false;
                return Some(Ok(Entry { id: slot.id(), short, long_name: self.long_name(&short) }));
            } else if short.is_deleted() || std::mem::replace(&mut self.is_in_damage, true) {
                self.pieces.clear();
            } else {
                return Some(Err(Error::corrupt(FORMAT, slot.at, "this is no folder entry")));
            }
        }
    }
}
