//! Directory records, and the numbers and times in them.

use super::{FORMAT, SECTOR_LEN};
use crate::record::{Be16, Be32, FromBytes, Le16, Le32};
use crate::{Error, Result, Source, Timestamp, Zone};

pub(super) const HIDDEN: u8 = 0x01;
pub(super) const FOLDER: u8 = 0x02;
/// The resource fork of the file that follows.
pub(super) const ASSOCIATED: u8 = 0x04;
/// The next record is a further extent of the same file.
pub(super) const CONTINUED: u8 = 0x80;

/// A number in both byte orders. Like other readers, this one trusts the first.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Both16(Le16, Be16);

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Both32(Le32, Be32);

impl Both16 {
    pub(super) fn get(self) -> u64 {
        self.0.get().into()
    }
}

impl Both32 {
    pub(super) fn get(self) -> u64 {
        self.0.get().into()
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct RecordHeader {
    record_len: u8,
    pub(super) attribute_blocks: u8,
    block: Both32,
    pub(super) len: Both32,
    pub(super) time: [u8; 7],
    flags: u8,
    pub(super) unit_blocks: u8,
    pub(super) gap_blocks: u8,
    /// Which disc of the set has the contents.
    pub(super) disc: Both16,
    name_len: u8,
}

impl RecordHeader {
    pub(super) fn has(&self, flag: u8) -> bool {
        self.flags & flag != 0
    }

    /// Whether the numbers agree in both byte orders, as those of arbitrary bytes will not.
    pub(super) fn is_consistent(&self) -> bool {
        [self.block, self.len].iter().all(|Both32(little, big)| little.get() == big.get())
    }

    /// The first block of the contents.
    pub(super) fn block(&self) -> u64 {
        self.block.get() + u64::from(self.attribute_blocks)
    }
}

#[derive(Clone)]
pub(super) struct Record {
    pub(super) at: u64,
    pub(super) header: RecordHeader,
    /// The name, its padding and the system use area.
    rest: Vec<u8>,
}

impl Record {
    /// The record that `bytes` begin with, which lie at `at`.
    fn parse(bytes: &[u8], at: u64) -> Result<Self> {
        let parse = || {
            let record = bytes.get(..(*bytes.first()?).into())?;
            let (header, rest) = RecordHeader::read_from_prefix(record).ok()?;
            let has_name = (1..=rest.len()).contains(&header.name_len.into());
            has_name.then(|| Self { at, header, rest: rest.to_vec() })
        };
        parse().ok_or_else(|| Error::corrupt(FORMAT, at, "a directory record has a bad length"))
    }

    pub(super) fn read(source: &Source, at: u64) -> Result<Self> {
        Self::parse(&source.read_vec(at, source.read_record::<u8>(at)?.into())?, at)
    }

    pub(super) fn name(&self) -> &[u8] {
        &self.rest[..self.header.name_len.into()]
    }

    /// Whether this is `.` or `..`.
    pub(super) fn is_dot(&self) -> bool {
        matches!(self.name(), [0 | 1])
    }

    pub(super) fn system_use(&self) -> &[u8] {
        self.rest.get(usize::from(self.header.name_len | 1)..).unwrap_or_default()
    }
}

/// The records in a range of the disc. None crosses a sector, so a bad one spoils only its sector.
pub(super) struct Records {
    source: Source,
    at: u64,
    end: u64,
    /// What is left of the sector at `at`, once that has been read.
    sector: std::collections::VecDeque<u8>,
}

impl Records {
    pub(super) fn new(source: &Source, at: u64, len: u64) -> Self {
        Self { source: source.clone(), at, end: at.saturating_add(len), sector: [].into() }
    }

    fn next_in_sector(&mut self, len: usize) -> Result<Option<Record>> {
        if self.sector.is_empty() {
            self.sector = self.source.read_vec(self.at, len)?.into();
        }
        let bytes = self.sector.make_contiguous();
        bytes.first().filter(|len| **len != 0).map(|_| Record::parse(bytes, self.at)).transpose()
    }
}

impl Iterator for Records {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.at < self.end {
            let left = SECTOR_LEN - self.at % SECTOR_LEN;
            let found = self.next_in_sector(left as usize);
            if let Ok(Some(record)) = found {
                self.sector.drain(..usize::from(record.header.record_len));
                self.at += u64::from(record.header.record_len);
                return Some(Ok(record));
            }
            self.sector.clear();
            let is_last = self.at >= self.source.len();
            self.at = if is_last { self.end } else { self.at + left };
            if let Err(error) = found {
                return Some(Err(error.without_range()));
            }
        }
        None
    }
}

fn in_zone(time: Timestamp, quarter_hours: u8) -> Timestamp {
    match quarter_hours.cast_signed() {
        offset @ -48..=56 => time.in_zone(Zone::Offset(i16::from(offset) * 15)),
        _ => time,
    }
}

/// A time in seven binary bytes.
pub(super) fn short_time(bytes: &[u8]) -> Option<Timestamp> {
    let [year, month, day, hour, minute, second, zone] = *bytes.first_chunk()?;
    let time = Timestamp::from_civil((1900 + i16::from(year), month, day), (hour, minute, second));
    Some(in_zone(time?, zone))
}

/// A time in sixteen digits and a zone.
pub(super) fn long_time(bytes: &[u8]) -> Option<Timestamp> {
    let (digits, rest) = bytes.split_at_checked(16)?;
    let pairs =
        digits.as_chunks::<2>().0.iter().map(|pair| str::from_utf8(pair).ok()?.parse().ok());
    let [century, year, month, day, hour, minute, second, hundredths]: [u8; 8] =
        pairs.collect::<Option<Vec<u8>>>()?.try_into().ok()?;
    let year = i16::from(century) * 100 + i16::from(year);
    let time = Timestamp::from_civil((year, month, day), (hour, minute, second))?;
    Some(in_zone(time.with_fraction(hundredths.into(), 2), *rest.first()?))
}
