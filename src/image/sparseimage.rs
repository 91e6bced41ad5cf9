//! Apple's sparse images (`.sparseimage`), plain or encrypted: a chain of headers, each followed
//! by the bands that it lists.
//!
//! Only version 3 is read.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;

use super::shared::apple_encryption::{Key, Unlocked, holds_encrypted_data};
use super::shared::apple_file;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::record::{Be32, Be64, FromBytes, is_zero};
use crate::source::delegate_byte_source;
use crate::source::run_list::RunList;
use crate::{
    Confidence, Error, Finding, Format, ImageFormat, Input, Layer, Limit, Probe, Properties,
};
use crate::{Result, Source, Value};

pub(crate) const FORMAT: &str = apple_file::SPARSE_IMAGE;

const MAGIC: [u8; 4] = apple_file::SPARSE_MAGIC;
const VERSION: u32 = 3;
const HEADER_LEN: u64 = size_of::<FirstHeader>() as u64;
const SECTOR_LEN: u32 = 512;
/// How much of the room that no entry accounts for is read, to see whether it is blank.
const MOST_SEARCHED_BYTES: u64 = 16 << 20;

#[derive(FromBytes)]
#[repr(C)]
struct FirstHeader {
    magic: [u8; 4],
    version: Be32,
    band_sectors: Be32,
    _flags: Be32,
    short_sectors: Be32,
    next: Be64,
    sectors: Be64,
    _unused: [u8; 28],
    /// For each stored band in turn, its number on the disk from 1.
    bands: [Be32; 1008],
}

#[derive(FromBytes)]
#[repr(C)]
struct LaterHeader {
    magic: [u8; 4],
    _number: Be32,
    _flags: Be32,
    next: Be64,
    _unused: [u8; 36],
    bands: [Be32; 1010],
}

/// A sparse image.
#[derive(Clone)]
pub struct SparseImage {
    disk: Source,
    band_len: u64,
    stored_bands: usize,
    key: Option<Key>,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    apple_file::format(FORMAT, "Apple sparse image", probe, SparseImage::of_unlocked)
}

/// Only its name tells an encrypted sparse image from an encrypted UDIF before it is unlocked.
fn probe(probe: &Probe<'_>) -> Confidence {
    let extension = probe.input().file_name().and_then(|name| Path::new(name).extension());
    let is_named = extension.is_some_and(|it| it.eq_ignore_ascii_case(FORMAT));
    let is_plain = probe.record::<[Be32; 2]>(0).is_some_and(|[magic, version]| {
        magic.to_bytes() == MAGIC && (1..=u8::MAX.into()).contains(&version.get())
    });
    Confidence::Certain.when(is_plain || is_named && holds_encrypted_data(probe))
}

impl SparseImage {
    /// Reads the chain of headers, and asks for the password if the image is encrypted.
    pub fn open(input: &Input) -> Result<Self> {
        Self::of_unlocked(&Unlocked::open(input, FORMAT)?)
    }

    fn of_unlocked(file: &Unlocked) -> Result<Self> {
        Self::read(&file.input, file.key.clone()).map_err(|error| error.in_format(FORMAT))
    }

    fn read(input: &Input, key: Option<Key>) -> Result<Self> {
        let header: FirstHeader = input.source().read_record(0)?;
        if header.magic != MAGIC {
            return Err(Error::unrecognised(FORMAT, "the signature is not that of a sparse image"));
        }
        if header.version.get() != VERSION {
            let cause = format!("version {} is not read", header.version);
            return Err(Error::unsupported(FORMAT, cause));
        }
        let sectors = match header.sectors.get() {
            0 => header.short_sectors.get().into(),
            sectors => sectors,
        };
        let band_len = u64::from(header.band_sectors.get()) * u64::from(SECTOR_LEN);
        let len = sectors.checked_mul(SECTOR_LEN.into()).filter(|_| band_len > 0);
        let len =
            len.ok_or_else(|| Error::corrupt(FORMAT, 0, "the disk or its bands have no size"))?;
        let findings = Findings::new(FORMAT);
        let (places, unlisted) = (BTreeMap::new(), Vec::new());
        let mut table = Table { input, len, band_len, places, unlisted, findings: &findings };
        let outcome = table.follow_chain(&header).and_then(|()| table.check_unlisted());
        let broken = outcome.err().map(|error| {
            let error = error.without_range().context("the table of bands is incomplete");
            findings.damage(error.cause());
            error
        });
        let (disk, stored_bands) = (table.to_disk(broken.as_ref())?, table.places.len());
        Ok(Self { disk, band_len, stored_bands, key, findings })
    }
}

struct Table<'a> {
    input: &'a Input,
    len: u64,
    band_len: u64,
    /// By a band's offset on the disk, its offset in the file; none if it has several.
    places: BTreeMap<u64, Option<u64>>,
    /// The parts of the file that have room for a band, but whose entry is 0.
    unlisted: Vec<Range<u64>>,
    findings: &'a Findings,
}

impl Table<'_> {
    fn follow_chain(&mut self, first: &FirstHeader) -> Result<()> {
        let mut next = self.add(0, &first.bands, first.next.get())?;
        while let Some(at) = next {
            let held = self.places.len() * size_of::<(u64, Option<u64>)>()
                + size_of_val(&self.unlisted[..]);
            self.input.limits().check(Limit::TableSize, held as u64, "the size of the table")?;
            let header: LaterHeader = self.input.source().read_record(at)?;
            if header.magic != MAGIC {
                return Err(Error::corrupt(FORMAT, at, "a header has no signature"));
            }
            next = self.add(at, &header.bands, header.next.get())?;
        }
        Ok(())
    }

    /// Adds the bands of the header at `header_at`, and says where the next header is.
    fn add(&mut self, header_at: u64, bands: &[Be32], next: u64) -> Result<Option<u64>> {
        let file_len = self.input.source().len();
        let place =
            |slot: usize| header_at.saturating_add(HEADER_LEN + slot as u64 * self.band_len);
        let used = bands.iter().take_while(|band| band.get() != 0).count();
        let end = if next == 0 { file_len } else { next.min(file_len) };
        let shortest_band = self.len.saturating_sub(1) % self.band_len + 1;
        for (slot, band) in bands.iter().enumerate() {
            let at = place(slot);
            if band.get() == 0 && end.saturating_sub(at) >= shortest_band {
                self.unlisted.push(at..place(slot + 1).min(end));
            }
            let Some(index) = band.get().checked_sub(1).filter(|_| slot < used || at < file_len)
            else {
                continue;
            };
            if slot > used {
                self.findings.note("bands are listed after the end of a table, and are read");
            }
            let start = u64::from(index).checked_mul(self.band_len).filter(|it| *it < self.len);
            let Some(start) = start else {
                self.findings.damage(format_args!("band {index} lies past the end of the disk"));
                continue;
            };
            if self.places.insert(start, Some(at)).is_some() {
                self.places.insert(start, None);
                self.findings.damage(format_args!("band {index} is stored more than once"));
            }
        }
        // A full table can be followed by another that it does not point to.
        match next {
            0 => Ok(Some(place(used)).filter(|at| used == bands.len() && *at < file_len)),
            _ if next >= place(used) => Ok(Some(next)),
            _ => Err(Error::corrupt(FORMAT, header_at, "the chain of headers goes backwards")),
        }
    }

    /// Fails if the file holds a band that no entry names, since that could be any absent one.
    fn check_unlisted(&self) -> Result<()> {
        let mut budget = MOST_SEARCHED_BYTES;
        for room in &self.unlisted {
            let lost = || Error::corrupt(FORMAT, room.start, "a stored band has no entry");
            let len = room.end - room.start;
            budget = budget.checked_sub(len).ok_or_else(lost)?;
            if !is_zero(&self.input.source().read_vec(room.start, len as usize)?) {
                return Err(lost());
            }
        }
        Ok(())
    }

    /// Behind a `broken` chain, a band that is not listed may be stored, so it is not zeros.
    fn to_disk(&self, broken: Option<&Error>) -> Result<Source> {
        let (file, mut runs, mut stored_end) = (self.input.source(), RunList::new(FORMAT), 0);
        let fill_to = |runs: &mut RunList, end: u64| match broken {
            Some(error) => runs.push_unreadable(end - runs.len(), error.clone()),
            None => runs.push_zeros(end - runs.len()),
        };
        for (&start, &place) in &self.places {
            fill_to(&mut runs, start)?;
            let len = self.band_len.min(self.len - start);
            match place {
                Some(at) => runs.push_stored(file, at, len)?,
                None => runs.push_unreadable(len, Error::malformed("a band is stored twice"))?,
            }
            stored_end = stored_end.max(place.map_or(0, |at| at + len));
        }
        fill_to(&mut runs, self.len)?;
        if let Some(missing @ 1..) = stored_end.checked_sub(file.len()) {
            self.findings.damage(format_args!("the file ends {missing} bytes early"));
        }
        Ok(runs.into_source())
    }
}

impl Layer for SparseImage {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("band_size", Value::Size(self.band_len))
            .with("stored_bands", self.stored_bands)
            .with_some("encryption", self.key.as_ref().map(Key::describe))
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }
}

impl ImageFormat for SparseImage {}

delegate_byte_source!(impl for SparseImage, |this| this.disk);
debug_as_layer!(SparseImage);
