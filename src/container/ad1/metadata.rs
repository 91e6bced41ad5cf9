//! The metadata of an item: a chain of records, each a key and a text.

use std::borrow::Cow;
use std::ops::Range;

use super::item::Item;
use super::{FORMAT, Image};
use crate::record::{FromBytes, Le32, Le64};
use crate::{
    Algorithm, Digest, Error, Limit, Properties, Result, Times, Timestamp, Value, Zone, hex,
};

/// An entry of an access list takes a dozen, and NTFS allows under two thousand of those.
const MOST_RECORDS: usize = 1 << 15;
/// What a listing shows comes before the access list.
const MOST_LISTED_RECORDS: usize = 128;
/// No class, time or digest is longer.
const LONGEST_KNOWN_TEXT: u64 = 128;

const CLASS: u32 = 2;
const ACCESSED: u32 = 7;
const CREATED: u32 = 8;
const MODIFIED: u32 = 9;
const CHANGED: u32 = 0xa002;
/// The times that NTFS keeps with the name.
const NAME_CREATED: u32 = 0xa01c;
const NAME_MODIFIED: u32 = 0xa01d;
const NAME_ACCESSED: u32 = 0xa01e;
const NAME_CHANGED: u32 = 0xa01f;
const MD5: u32 = 0x5001;
const SHA1: u32 = 0x5002;

/// The keys that only `details` shows. Those that are not here go by their number.
const NAMES: [(u32, &str); 19] = [
    (CLASS, "class"),
    (0x3, "size"),
    (0x4, "physical_size"),
    (0x6, "start_cluster"),
    (0xd, "encrypted"),
    (0xe, "compressed"),
    (0x1e, "actual_file"),
    (0x1f, "start_sector"),
    (0x1001, "short_name"),
    (0x1002, "hidden"),
    (0x1003, "system"),
    (0x1004, "read_only"),
    (0x1005, "archive"),
    (0x2001, "permissions"),
    (0xa001, "mft_record"),
    (0xa007, "owner_sid"),
    (0xa008, "owner"),
    (0xa009, "group_sid"),
    (0xa00a, "group"),
];

/// The text follows.
#[derive(FromBytes)]
#[repr(C)]
struct RecordHeader {
    next: Le64,
    _category: Le32,
    key: Le32,
    text_len: Le32,
}

pub(super) struct Record {
    key: u32,
    /// With the header.
    pub(super) place: Range<u64>,
}

impl Record {
    fn text_place(&self) -> Range<u64> {
        self.place.start + size_of::<RecordHeader>() as u64..self.place.end
    }
}

/// What the imager took an item for, as far as that changes how it is shown.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Class {
    Folder,
    Stream,
    /// A name that lingers in the index of a folder.
    IndexEntry,
    #[default]
    Other,
}

#[derive(Default)]
pub(super) struct Summary {
    pub(super) class: Class,
    pub(super) times: Times,
    pub(super) name_times: Option<Box<Times>>,
}

impl Summary {
    fn time_mut(&mut self, key: u32) -> Option<&mut Option<Timestamp>> {
        Some(match key {
            ACCESSED => &mut self.times.accessed,
            CREATED => &mut self.times.created,
            MODIFIED => &mut self.times.modified,
            CHANGED => &mut self.times.changed,
            NAME_ACCESSED => &mut self.name_times.get_or_insert_default().accessed,
            NAME_CREATED => &mut self.name_times.get_or_insert_default().created,
            NAME_MODIFIED => &mut self.name_times.get_or_insert_default().modified,
            NAME_CHANGED => &mut self.name_times.get_or_insert_default().changed,
            _ => return None,
        })
    }
}

impl Image {
    /// The records of an item. An error is the last.
    pub(super) fn metadata(&self, item: &Item) -> impl Iterator<Item = Result<Record>> {
        let first = item.header.metadata.get();
        let (mut next, mut earliest) = (first, item.header.place(item.at).end);
        (0..).map_while(move |index| {
            let at = Some(std::mem::take(&mut next)).filter(|at| *at != 0)?;
            let mut read = || {
                if at < earliest || index == MOST_RECORDS {
                    return Err(Error::corrupt(FORMAT, at, "the records overlap, or do not end"));
                }
                let header: RecordHeader = self.records.read_record(at)?;
                let len = size_of::<RecordHeader>() as u64 + u64::from(header.text_len);
                let end = at.saturating_add(len);
                self.cache.limits().check(Limit::TableSize, end - first, "the size of metadata")?;
                (next, earliest) = (header.next.get(), end);
                Ok(Record { key: header.key.get(), place: at..end })
            };
            Some(read().map_err(Error::without_range))
        })
    }

    /// What a listing shows. An item whose metadata is damaged is still listed.
    pub(super) fn summary(&self, item: &Item) -> Summary {
        let mut summary = Summary::default();
        let outcome = self.metadata(item).take(MOST_LISTED_RECORDS).try_for_each(|record| {
            let record = record?;
            if record.key == CLASS {
                summary.class = match self.text(&record, LONGEST_KNOWN_TEXT)?.as_str() {
                    "3" => Class::Folder,
                    "D" => Class::Stream,
                    "61" => Class::IndexEntry,
                    _ => Class::Other,
                };
            } else if let Some(time) = summary.time_mut(record.key) {
                *time = parse_time(&self.text(&record, LONGEST_KNOWN_TEXT)?);
            }
            Ok(())
        });
        self.report(item, outcome);
        summary
    }

    pub(super) fn digests(&self, item: &Item) -> Vec<Digest> {
        let mut digests = Vec::new();
        let outcome = self.metadata(item).try_for_each(|record| {
            let record = record?;
            let algorithm = match record.key {
                MD5 => Algorithm::Md5,
                SHA1 => Algorithm::Sha1,
                _ => return Ok(()),
            };
            let bytes = hex::decode(&self.text(&record, LONGEST_KNOWN_TEXT)?);
            let bytes = bytes.ok_or_else(|| Error::malformed("a digest is not hexadecimal"))?;
            digests.extend((!bytes.is_empty()).then(|| Digest::new(algorithm, &bytes)));
            Ok(())
        });
        self.report(item, outcome);
        digests
    }

    /// Every record that the entry does not show in another way.
    pub(super) fn details(&self, item: &Item) -> Result<Properties> {
        let mut details = vec![(Cow::from("type"), Value::from(item.header.kind.get()))];
        for record in self.metadata(item) {
            let record = record?;
            let (key, text) = (record.key, self.text(&record, u64::MAX)?);
            let is_time = Summary::default().time_mut(key).is_some() && parse_time(&text).is_some();
            if is_time || matches!(key, MD5 | SHA1) {
                continue;
            }
            let name = NAMES.iter().find(|(known, _)| *known == key);
            let name = name.map_or_else(|| format!("{key:#x}").into(), |(_, it)| Cow::from(*it));
            details.push((name, text.parse().map_or_else(|_| text.into(), Value::Bool)));
        }
        Ok(details.into_iter().collect())
    }

    fn text(&self, record: &Record, longest: u64) -> Result<String> {
        let Range { start, end } = record.text_place();
        let bytes = self.records.read_vec(start, (end - start).min(longest) as usize);
        Ok(String::from_utf8_lossy(&bytes.map_err(Error::without_range)?).into_owned())
    }

    fn report(&self, item: &Item, outcome: Result<()>) {
        if let Err(error) = outcome {
            self.findings.damage(format_args!("the metadata of {}: {}", item.name, error.cause()));
        }
    }
}

/// `20170331T180249`, in UTC, with or without a fraction.
fn parse_time(text: &str) -> Option<Timestamp> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let (date, time) = whole.split_once('T').filter(|it| (it.0.len(), it.1.len()) == (8, 6))?;
    let in_threes = |digits: &str| {
        let number: u32 = digits.parse().ok()?;
        Some((number / 10_000, (number / 100 % 100) as u8, (number % 100) as u8))
    };
    let ((year, month, day), (hour, minute, second)) = (in_threes(date)?, in_threes(time)?);
    let time = Timestamp::from_civil((year as i16, month, day), (hour as u8, minute, second))?;
    let fraction = fraction.get(..9).unwrap_or(fraction);
    let units = if fraction.is_empty() { 0 } else { fraction.parse().ok()? };
    Some(time.in_zone(Zone::Utc).with_fraction(units, fraction.len() as u8))
}
