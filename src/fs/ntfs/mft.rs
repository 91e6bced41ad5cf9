//! The master file table: finding it, and reading files from it.

use std::ops::Range;

use super::FORMAT;
use super::attribute::{Attribute, kind};
use super::boot::Geometry;
use super::file::{File, LostRecord, Value};
use super::record::{self, Record, Reference};
use super::runs::Runs;
use crate::finding::Findings;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::source::cache::Cache;
use crate::{Error, Input, Result, Source};

/// The records of the metadata files.
pub(super) mod number {
    pub(crate) const MFT: u64 = 0;
    pub(crate) const LOG_FILE: u64 = 2;
    pub(crate) const VOLUME: u64 = 3;
    pub(crate) const ROOT: u64 = 5;
    pub(crate) const BITMAP: u64 = 6;
    pub(crate) const SECURE: u64 = 9;
    pub(crate) const UPCASE: u64 = 10;
    pub(crate) const EXTEND: u64 = 11;
    /// Formatting marks some of these as in use, with no name.
    pub(crate) const RESERVED: std::ops::Range<u64> = 12..24;
}

/// Pages are cut from the volume rather than from the MFT, so that they are whole blocks of a
/// compressed image and are not cached twice.
const PAGE_LEN: usize = 32 << 10;
const BATCH_LEN: u64 = 256 << 10;
/// Windows lets an attribute list grow to 256 KiB.
const LARGEST_ATTRIBUTE_LIST: u64 = 1 << 20;
/// A list that names more bad records than this is itself at fault.
const MOST_BAD_EXTENSIONS: usize = 256;

#[derive(FromBytes)]
#[repr(C)]
struct ListEntry {
    kind: Le32,
    len: Le16,
    name_units: u8,
    _name_at: u8,
    first_cluster: Le64,
    record: Reference,
    _instance: Le16,
}

impl ListEntry {
    /// Whether the entry's kind, size, times or index would be unknown without this piece.
    fn is_essential(&self) -> bool {
        match self.kind.get() {
            kind::DATA => self.name_units == 0 && self.first_cluster.get() == 0,
            kind::STANDARD_INFORMATION | kind::REPARSE_POINT => true,
            other => matches!(other, kind::INDEX_ROOT | kind::INDEX_ALLOCATION | kind::BITMAP),
        }
    }

    fn begins_stream(&self) -> bool {
        self.first_cluster.get() == 0
            && matches!(self.kind.get(), kind::DATA | kind::EXTENDED_ATTRIBUTES)
    }
}

pub(super) struct Mft {
    pub(super) volume: Source,
    pub(super) geometry: Geometry,
    pub(super) cache: Cache,
    /// The MFT's own first record, which may have come from the mirror.
    own: Record,
    runs: Runs,
    paged: Source,
    /// The same bytes, for passes that would only flush the cache.
    direct: Source,
}

impl Mft {
    pub(super) fn open(input: &Input, geometry: Geometry, findings: &Findings) -> Result<Self> {
        Self::starting_at(geometry.mft_at, input, geometry, findings).or_else(|error| {
            let mirrored = Self::starting_at(geometry.mirror_at, input, geometry, findings);
            let mft = mirrored.map_err(|_| error.clone())?;
            findings.damage(format_args!("{}; its copy in $MFTMirr is used", error.cause()));
            Ok(mft)
        })
    }

    fn starting_at(
        at: u64,
        input: &Input,
        geometry: Geometry,
        findings: &Findings,
    ) -> Result<Self> {
        let (volume, record_len) = (input.source().clone(), geometry.record_len);
        let place = |error: Error| error.in_format(FORMAT).at(at).context("MFT record 0");
        let own = volume.read_vec(at, record_len as usize);
        let own = own.and_then(|bytes| Record::parse(number::MFT, bytes)).map_err(place)?;
        let is_data = |it: &Attribute<'_>| it.kind == kind::DATA && it.name.is_empty();
        let mut runs = Runs::default();
        own.attributes().filter(is_data).for_each(|piece| runs.append(&piece, &geometry));
        if runs.starting_at(0).first().and_then(|extent| extent.at) != Some(geometry.mft_at) {
            return Err(place(Error::malformed("it does not map the MFT to where that begins")));
        }
        let len = own.attributes().find(is_data).map_or(0, |data| data.len()).min(geometry.len);
        let (cache, unmapped) = (input.cache().clone(), Source::from_bytes([]));
        let mut mft =
            Self { volume, geometry, cache, own, runs, paged: unmapped.clone(), direct: unmapped };
        let mapped = mft.map_further_pieces();
        if let Some(error) = mapped.err().or((!mft.runs.cover(len)).then(|| mft.runs.fault())) {
            findings.damage(format_args!("a part of the MFT cannot be found: {}", error.cause()));
        }
        // A table that is far larger than what holds it is believed only as far as it is mapped.
        let mut len = len.min(mft.volume.len().saturating_mul(2).max(mft.runs.len().min(1 << 30)));
        if let Some(start) = mft.runs.first_excess(mft.volume.len()).filter(|start| *start < len) {
            findings.damage("the runs of the MFT overlap, and the later ones are not read");
            len = start;
        }
        let pages = mft.volume.paged(&mft.cache, PAGE_LEN);
        mft.paged = mft.runs.map(&pages, 0..len, None)?.into_source();
        mft.direct = mft.runs.map(&mft.volume, 0..len, None)?.into_source();
        Ok(mft)
    }

    /// The map of a fragmented MFT goes on in other records, each within the part mapped so far.
    fn map_further_pieces(&mut self) -> Result<()> {
        let mut entries = self.attribute_list(&self.own)?;
        entries.retain(|it| it.kind.get() == kind::DATA && it.record.number() != number::MFT);
        entries.dedup_by_key(|entry| entry.record.number());
        for number in entries.iter().map(|entry| entry.record.number()) {
            let start = self.offset_of(number);
            let bytes = start..start.saturating_add(self.geometry.record_len);
            let bytes = self.runs.map(&self.volume, bytes, None)?.into_source().read_to_vec();
            let record = self.parse(number, bytes)?;
            for piece in record.attributes().filter(|it| it.kind == kind::DATA) {
                self.runs.append(&piece, &self.geometry);
            }
        }
        Ok(())
    }

    /// The number of records.
    pub(super) fn len(&self) -> u64 {
        self.direct.len() / self.geometry.record_len
    }

    fn offset_of(&self, number: u64) -> u64 {
        number.saturating_mul(self.geometry.record_len)
    }

    /// Where a record lies in the volume.
    pub(super) fn place_of(&self, number: u64) -> Option<u64> {
        let offset = self.offset_of(number);
        let extent = self.runs.starting_at(offset).first()?;
        Some(extent.at? + (offset - extent.range.start))
    }

    /// Names the record in an error that concerns it.
    pub(super) fn blame(&self, number: u64, error: Error) -> Error {
        let error = error.in_format(FORMAT).without_range();
        let error = error.context(format_args!("MFT record {number}"));
        match self.place_of(number) {
            Some(at) => error.at(at),
            None => error,
        }
    }

    pub(super) fn parse(&self, number: u64, bytes: Result<Vec<u8>>) -> Result<Record> {
        bytes.and_then(|it| Record::parse(number, it)).map_err(|error| self.blame(number, error))
    }

    pub(super) fn record(&self, number: u64) -> Result<Record> {
        if number == number::MFT {
            return Ok(self.own.clone());
        }
        let len = self.geometry.record_len as usize;
        self.parse(number, self.paged.read_vec(self.offset_of(number), len))
    }

    pub(super) fn file(&self, number: u64) -> Result<File> {
        self.complete(self.record(number)?)
    }

    /// Adds the records that a base record's attribute list names.
    pub(super) fn complete(&self, base: Record) -> Result<File> {
        let list = self.attribute_list(&base);
        let mut file =
            File { base, extensions: Vec::new(), is_incomplete: false, lost: Vec::new() };
        let (number, is_deleted) = (file.number(), file.is_deleted());
        let is_reuse = |error: &Error| is_deleted && error.is_corruption_of(FORMAT);
        let mut list = match list {
            Ok(list) if list.is_empty() => return Ok(file),
            Ok(list) => list,
            Err(error) if is_reuse(&error) => return Ok(File { is_incomplete: true, ..file }),
            Err(error) => return Err(self.blame(number, error)),
        };
        list.retain(|entry| entry.record.number() != number);
        list.sort_unstable_by_key(|entry| entry.record.number());
        let mut faults = 0;
        for entries in list.chunk_by(|a, b| a.record.number() == b.record.number()) {
            let error = match self.extension(&file.base, entries[0].record.number()) {
                Ok(record) => {
                    file.extensions.push(record);
                    continue;
                }
                Err(error) => self.blame(number, error),
            };
            faults += 1;
            if is_reuse(&error) {
                file.is_incomplete = true;
                if faults > MOST_BAD_EXTENSIONS {
                    break;
                }
            } else if is_deleted
                || faults > MOST_BAD_EXTENSIONS
                || entries.iter().any(ListEntry::is_essential)
            {
                return Err(error);
            } else {
                file.lost.push(LostRecord {
                    error,
                    had_streams: entries.iter().any(ListEntry::begins_stream),
                });
            }
        }
        Ok(file)
    }

    fn extension(&self, base: &Record, number: u64) -> Result<Record> {
        let record = self.record(number)?;
        match record.header.base() {
            Some(owner) if base.is_meant_by(owner) => Ok(record),
            _ => Err(self.blame(number, Error::malformed("it is another file's"))),
        }
    }

    fn attribute_list(&self, base: &Record) -> Result<Vec<ListEntry>> {
        let mut leading = base.attributes().take_while(|it| it.kind <= kind::ATTRIBUTE_LIST);
        let Some(first) = leading.find(|it| it.kind == kind::ATTRIBUTE_LIST) else {
            return Ok(Vec::new());
        };
        let mut runs = Runs::default();
        runs.append(&first, &self.geometry);
        let bytes = self.read(&Value { first, runs }, LARGEST_ATTRIBUTE_LIST)?;
        let (mut rest, mut entries) = (&bytes[..], Vec::new());
        while let Some(entry) = record_at::<ListEntry>(rest, 0) {
            let len = usize::from(entry.len.get());
            if len < size_of::<ListEntry>() {
                return Err(Error::malformed("an entry of the attribute list is too short"));
            }
            rest = rest.get(len..).unwrap_or_default();
            entries.push(entry);
        }
        Ok(entries)
    }
}

/// A pass over a range of records, which reads them in batches and leaves out unused ones.
pub(super) struct Scan {
    rest: Range<u64>,
    batch: Vec<u8>,
    /// The records in `batch`, or those to be read one by one if it is empty.
    batched: Range<u64>,
}

impl Scan {
    pub(super) fn new(numbers: Range<u64>) -> Self {
        Self { rest: numbers, batch: Vec::new(), batched: 0..0 }
    }

    /// The record that the last item was about, or the last of a stretch that cannot be read.
    pub(super) fn last_number(&self) -> u64 {
        self.rest.start.saturating_sub(1)
    }

    pub(super) fn next(&mut self, mft: &Mft) -> Option<Result<Record>> {
        let record_len = mft.geometry.record_len;
        loop {
            let number = self.rest.next().filter(|&number| number < mft.len())?;
            let offset = mft.offset_of(number);
            if !self.batched.contains(&number) {
                if let holes @ 1.. = mft.direct.hole_len(offset).unwrap_or(0) / record_len {
                    self.rest.start = number + holes;
                    continue;
                }
                let end = (number + BATCH_LEN / record_len).min(self.rest.end).min(mft.len());
                self.batched = number..end;
                self.batch.resize(((end - number) * record_len) as usize, 0);
                if mft.direct.read_exact_at(&mut self.batch, offset).is_err() {
                    self.batch.clear();
                }
            }
            let index = (number - self.batched.start) as usize;
            let bytes = match self.batch.chunks_exact(record_len as usize).nth(index) {
                Some(bytes) => Ok(bytes.to_vec()),
                None => mft.direct.read_vec(offset, record_len as usize),
            };
            match &bytes {
                Ok(bytes) if bytes.starts_with(&[0; record::SIGNATURE.len()]) => continue,
                Ok(_) => {}
                Err(error) => {
                    let lost_end = error.range().map_or(0, |lost| lost.end / record_len);
                    self.rest.start = self.rest.start.max(lost_end);
                }
            }
            return Some(mft.parse(number, bytes));
        }
    }
}
