//! Chunk tables. One can list a whole disk, so it is checked once and then read in pages.

use std::sync::OnceLock;

use crate::codec::checksum::{adler32_of_source, agree};
use crate::finding::Findings;
use crate::image::ewf::section::{Section, read_checked};
use crate::image::ewf::segment::Segment;
use crate::image::ewf::table::{Place, Storage};
use crate::record::{FromBytes, Le32, Le64};
use crate::source::cache::Cache;
use crate::{Error, Result, Source, interrupt};

/// The header with its padding.
const ENTRIES_AT: u64 = 32;
const ENTRY_LEN: u64 = size_of::<Entry>() as u64;
const PAGE_LEN: usize = 16 << 10;
const IS_COMPRESSED: u32 = 1;
const HAS_CHECKSUM: u32 = 2;
const IS_PATTERN: u32 = 4;

#[derive(FromBytes)]
#[repr(C)]
struct TableHeader {
    first_chunk: Le64,
    count: Le32,
    _padding: Le32,
    _checksum: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Entry {
    /// Or the pattern that fills the chunk.
    at: Le64,
    len: Le32,
    flags: Le32,
}

pub(crate) struct NumberedTable {
    pub(crate) first_chunk: u64,
    pub(crate) count: u64,
    /// The entries and their checksum.
    stored: Source,
    paged: Source,
    name: String,
    is_sound: OnceLock<bool>,
}

impl NumberedTable {
    pub(crate) fn open(segment: &Segment, section: &Section, cache: &Cache) -> Result<Self> {
        let name = format!("{}: the table at offset {}", segment.name, section.start);
        let read = read_checked::<TableHeader>(&segment.source, section.start);
        let (header, is_sound) = read.map_err(|error| error.context(&name))?;
        let (first_chunk, count) = (header.first_chunk.get(), u64::from(header.count.get()));
        let len = count * ENTRY_LEN + size_of::<Le32>() as u64;
        if !is_sound || ENTRIES_AT + len > section.len() || first_chunk.checked_add(count).is_none()
        {
            return Err(Error::malformed(format_args!("{name} is unusable")));
        }
        let stored = segment.source.slice(section.start + ENTRIES_AT, len);
        let paged = stored.paged(cache, PAGE_LEN);
        Ok(Self { first_chunk, count, stored, paged, name, is_sound: OnceLock::new() })
    }

    pub(crate) fn check(&self) -> Result<()> {
        let len = self.count * ENTRY_LEN;
        match agree(
            self.stored.read_record::<Le32>(len)?.get(),
            adler32_of_source(&self.stored.slice(0, len))?,
        ) {
            true => Ok(()),
            false => Err(Error::malformed(format_args!("{} has a wrong checksum", self.name))),
        }
    }

    /// In a damaged table, an entry counts only if its chunk has a checksum to confirm it.
    pub(crate) fn place(&self, index: u64, findings: &Findings) -> Result<Place> {
        // Not `get_or_init`, which would hold other threads up while the table is read.
        let is_sound = match self.is_sound.get() {
            Some(is_sound) => *is_sound,
            None => {
                let report = |error: Error| findings.damage(error.cause());
                let is_sound = interrupt::watch(|| Ok(self.check().map_err(report).is_ok()))?;
                *self.is_sound.get_or_init(|| is_sound)
            }
        };
        let entry: Entry = self.paged.read_record(index * ENTRY_LEN)?;
        let has = |flags: u32| entry.flags.get() & flags == flags;
        let storage = match () {
            () if has(IS_COMPRESSED | IS_PATTERN) => Storage::Pattern(entry.at.to_bytes()),
            () if has(IS_COMPRESSED) => Storage::Compressed,
            () if has(HAS_CHECKSUM) => Storage::Checksummed,
            () => Storage::Bare,
        };
        match storage {
            Storage::Pattern(_) | Storage::Bare if !is_sound => {
                Err(Error::malformed("its table is damaged, and it has no checksum of its own"))
            }
            Storage::Pattern(_) => Ok(Place { at: 0, len: 0, storage }),
            _ => Ok(Place { at: entry.at.get(), len: entry.len.get().into(), storage }),
        }
    }
}
