//! The entries of a folder: a short entry, and before it the pieces of its long name.

use super::FORMAT;
use crate::fs::shared::clusters::{self, Heap, Slot, Slots, Width};
use crate::fs::shared::file_attributes::FileAttributes;
use crate::record::{FromBytes, Le16, Le32};
use crate::text::unicode::utf16_le;
use crate::{CodePage, Error, Name, Result, Times, Timestamp};

pub(super) const DELETED: u8 = 0xe5;
/// As the first byte, it ends the folder.
const END_MARK: u8 = 0;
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
const CLUSTER_HIGH_BITS: u16 = 0x0fff;
const FIRST_DAY: u16 = 1 << 5 | 1;
/// The month and the day of a date.
const DAY_OF_YEAR: u16 = 0x1ff;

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
        matches!(self.name[0], DELETED | END_MARK)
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
        let high =
            if width == Width::Fat32 { self.cluster_high.get() & CLUSTER_HIGH_BITS } else { 0 };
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
            DELETED | END_MARK => LOST_LETTER,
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

    /// Whether any system could have written it. Systems ignore the undefined attributes, but
    /// beside other oddities those are a sign of damage.
    fn is_possible(&self) -> bool {
        let (base, extension) = self.name.split_at(BASE_LEN);
        let text = trimmed(base).iter().chain(trimmed(extension));
        let mut text = text.skip(matches!(base[0], ESCAPED_E5 | END_MARK).into());
        (self.is_label() || text.all(|&byte| byte >= b' '))
            && (self.attributes & UNDEFINED_ATTRIBUTES == 0
                || self.has_legal_name() && self.has_valid_dates())
    }

    fn has_legal_name(&self) -> bool {
        let is_legal = |byte: u8| {
            byte >= b' ' && !byte.is_ascii_lowercase() && !b"\"*+,./:;<=>?[\\]|".contains(&byte)
        };
        // The second byte of a double-byte character can be any from `@` on.
        let may_follow = |pair: &[u8]| is_legal(pair[1]) || !pair[0].is_ascii() && pair[1] >= b'@';
        let first = self.name[0];
        self.dots() > 0
            || (matches!(first, ESCAPED_E5 | END_MARK) || first != b' ' && is_legal(first))
                && self.name.windows(2).all(may_follow)
    }

    fn has_valid_dates(&self) -> bool {
        [self.modified_date, self.created_date, self.accessed_date]
            .map(Le16::get)
            .into_iter()
            .all(|date| date & DAY_OF_YEAR == 0 || Timestamp::from_dos(date, 0).is_some())
    }

    /// Whether its size and its first cluster are possible on this volume.
    fn fits(&self, heap: &Heap) -> bool {
        let (first, len) = (self.cluster(heap.table.width), u64::from(self.len.get()));
        match self.is_folder() {
            true => len == 0 && (heap.has(first) || self.dots() > 0),
            false => len <= heap.len() && (heap.has(first) || first == 0 && len == 0),
        }
    }

    /// Whether it keeps every rule and is unusual in one way at most, as chance bytes hardly do.
    fn is_regular(&self, heap: &Heap) -> bool {
        let is_cased = self.case & !(BASE_IS_LOWER_CASE | EXTENSION_IS_LOWER_CASE) == 0;
        let oddities = || {
            let is_time = |time: Le16| Timestamp::from_dos(FIRST_DAY, time.get()).is_some();
            [
                self.attributes & UNDEFINED_ATTRIBUTES != 0,
                !self.name[1..].is_ascii(),
                self.name[0] == END_MARK,
                self.is_encrypted(),
                !is_time(self.modified_time) || !is_time(self.created_time),
            ]
        };
        self.cluster_high.get() <= CLUSTER_HIGH_BITS
            && (is_cased || self.is_encrypted())
            && self.created_centiseconds < 200
            && self.modified_date.get() != 0
            && self.has_legal_name()
            && self.fits(heap)
            && self.has_valid_dates()
            && oddities().into_iter().filter(|is_odd| *is_odd).count() <= 1
    }
}

/// Whether a slot was never used or was wiped, and so names nothing.
fn is_vacant(slot: &Slot) -> bool {
    let name = slot.read::<ShortEntry>().name;
    slot.is_blank()
        || name[0] == DELETED
            && (name[1..] == [0; 10]
                || slot.bytes.iter().all(|it| matches!(*it, DELETED | 0 | b' ')))
}

/// A date of 0 is none. Devices without a clock write a year with month and day 0, which systems
/// show as 1.
fn timestamp(date: Le16, time: Le16) -> Option<Timestamp> {
    let date = Some(date.get()).filter(|&date| date != 0)?;
    let (year, month, day) = (date >> 9, date >> 5 & 15, date & 31);
    clusters::timestamp(year << 9 | month.max(1) << 5 | day.max(1), time.get())
}

/// A field without its padding.
pub(super) fn trimmed(field: &[u8]) -> &[u8] {
    &field[..field.iter().rposition(|byte| !matches!(byte, b' ' | 0)).map_or(0, |last| last + 1)]
}

/// Whether a sector that nothing points to was a folder's: it begins as one, or it has an entry
/// and few slots that are none.
pub(super) fn is_folder_sector(sector: &[u8], heap: &Heap) -> bool {
    const REGULAR_FOR_EACH_ODD: usize = 3;
    let most_odd = Slot::all_in(sector, 0).count() / (REGULAR_FOR_EACH_ODD + 1);
    let (mut entries, mut pieces, mut odd) = (0, 0, 0);
    for slot in Slot::all_in(sector, 0).filter(|slot| !is_vacant(slot)) {
        let (short, piece): (ShortEntry, Piece) = (slot.read(), slot.read());
        if short.attributes == LONG_NAME_ATTRIBUTES && piece.kind == 0 && piece.cluster.get() == 0 {
            pieces += 1;
        } else if slot.at == 0 && short.name == *b".          " && short.is_folder() {
            return true;
        } else if short.is_regular(heap) {
            entries += 1;
        } else if odd == most_odd {
            return false;
        } else {
            odd += 1;
        }
    }
    entries > 0 && entries + pieces >= REGULAR_FOR_EACH_ODD * odd
}

pub(super) struct Entry {
    pub(super) id: u64,
    pub(super) short: ShortEntry,
    pub(super) long_name: Option<Name>,
    pub(super) is_loose: bool,
}

impl Entry {
    /// A loose slot is an entry only if it is regular, or if a long name vouches for it.
    pub(super) fn is_credible(&self, heap: &Heap) -> bool {
        !self.is_loose
            || self.short.is_regular(heap)
            || self.long_name.is_some() && self.short.has_legal_name() && self.short.fits(heap)
    }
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
        let (sum, is_deleted) = (self.pieces.last()?.checksum, short.name[0] == DELETED);
        let (mut units, mut is_whole) = (Vec::new(), false);
        for (ordinal, piece) in (1..).zip(self.pieces.iter().rev()) {
            let expected = if is_deleted { DELETED & !LAST_PIECE } else { ordinal };
            // An end mark that is written over an entry can hit any piece of its name.
            let is_hit = piece.ordinal == END_MARK;
            if piece.checksum != sum || piece.ordinal & !LAST_PIECE != expected && !is_hit {
                break;
            }
            let parts = [&piece.first_units[..], &piece.middle_units, &piece.last_units];
            units.extend(parts.into_iter().flat_map(utf16_le));
            is_whole = is_hit || !is_deleted && piece.ordinal & LAST_PIECE != 0;
            if is_whole && !is_hit || (is_deleted || is_hit) && units.contains(&0) {
                break;
            }
        }
        units.truncate(units.iter().position(|&unit| unit == 0).unwrap_or(units.len()));
        let belongs = match short.is_deleted() {
            true => (is_deleted || is_whole) && fits_deleted(&units, sum, short),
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
    let mut letters =
        units.iter().filter(|&&unit| unit != u16::from(b'.') && unit != u16::from(b' '));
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
            } else if is_vacant(&slot) {
                self.pieces.clear();
            } else if short.is_possible() {
                self.is_in_damage = false;
                let (long_name, is_loose) = (self.long_name(&short), slot.is_loose);
                return Some(Ok(Entry { id: slot.id(), short, long_name, is_loose }));
            } else if slot.is_loose
                || short.is_deleted()
                || std::mem::replace(&mut self.is_in_damage, true)
            {
                self.pieces.clear();
            } else {
                return Some(Err(Error::corrupt(FORMAT, slot.at, "this is no folder entry")));
            }
        }
    }
}
