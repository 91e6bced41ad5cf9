//! Where the chunks lie. The directory names tables of one chunk each; a table is a row of groups;
//! and a group has an entry for each of its chunks, and then one for its bitmap.

use std::convert::Infallible;

use super::FORMAT;
use crate::finding::Findings;
use crate::image::shared::virtual_disk::{SECTOR_LEN, Slot, Table, Tables};
use crate::record::{Be64, FromBytes};
use crate::source::mapping::{Layout, Run};
use crate::{Error, Input, Result, Source};

const ENTRY_LEN: u64 = size_of::<Entry>() as u64;
/// A bitmap has two bits for each sector, the low ones first.
const SECTORS_PER_BYTE: u64 = 4;
const BITMAP_PAGE_LEN: u64 = 4096;
/// How many tables have their first group looked through at open.
const SURVEYED_TABLES: usize = 4;

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct Entry(Be64);

#[derive(PartialEq, Eq)]
enum State {
    /// Never written, or discarded.
    Absent,
    Whole,
    Partial,
}

impl Entry {
    const INDEX_MASK: u64 = (1 << 55) - 1;

    fn state(self) -> State {
        match self.0.get() >> 62 {
            0b01 => State::Whole,
            0b11 => State::Partial,
            _ => State::Absent,
        }
    }

    /// The offset of its chunk in the file. Chunk 0 holds the header, and so stands for none.
    fn place(self, chunk_len: u64) -> Option<u64> {
        Some((self.0.get() & Self::INDEX_MASK).saturating_mul(chunk_len)).filter(|at| *at != 0)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Geometry {
    sector_len: u64,
    chunk_len: u64,
    /// As many as a bitmap of one chunk covers.
    group_chunks: u64,
    table_groups: u64,
}

impl Geometry {
    /// The sizes are fields of 16 and 32 bits, so that nothing overflows.
    pub(super) fn new(sector_len: u64, chunk_len: u64) -> Result<Self> {
        let group_chunks = SECTORS_PER_BYTE * sector_len;
        let table_groups = chunk_len / ((group_chunks + 1) * ENTRY_LEN);
        if table_groups == 0
            || !sector_len.is_multiple_of(SECTOR_LEN)
            || !chunk_len.is_multiple_of(sector_len)
        {
            let cause = format!("chunks of {chunk_len} bytes do not fit sectors of {sector_len}");
            return Err(Error::corrupt(FORMAT, 0, cause));
        }
        Ok(Self { sector_len, chunk_len, group_chunks, table_groups })
    }

    fn group_span(self) -> u64 {
        self.group_chunks * self.chunk_len
    }

    fn group(self, table_at: u64, index: u64) -> Table {
        let at = table_at.saturating_add(index * (self.group_chunks + 1) * ENTRY_LEN);
        Table { at, entries: self.group_chunks, span: self.chunk_len }
    }
}

pub(super) struct Chunks {
    geometry: Geometry,
    directory: Table,
    tables: Tables,
    bitmaps: Source,
}

impl Chunks {
    pub(super) fn new(input: &Input, geometry: Geometry, directory_at: u64, reach: u64) -> Self {
        let (file, span) = (input.source(), geometry.table_groups * geometry.group_span());
        Self {
            geometry,
            directory: Table { at: directory_at, entries: reach.div_ceil(span), span },
            tables: Tables::new(file, input.cache()),
            bitmaps: file.paged(input.cache(), BITMAP_PAGE_LEN as usize),
        }
    }

    /// Reports a file that is cut short, as far as the first entries show it.
    pub(super) fn check_reach(&self, file: &Input, findings: &Findings) {
        let chunk_len = self.geometry.chunk_len;
        let places = |table| {
            self.tables.survey::<Entry>(table).filter_map(move |(_, it)| it.place(chunk_len))
        };
        let groups = places(self.directory).map(|at| self.geometry.group(at, 0));
        let all = places(self.directory).chain(groups.take(SURVEYED_TABLES).flat_map(places));
        self.tables.check_reach(file, all.map(|at| at.saturating_add(chunk_len)), findings);
    }

    fn run_in_table(&self, table_at: u64, offset: u64, wanted: u64) -> Result<Run<'_>> {
        let (chunk_len, span) = (self.geometry.chunk_len, self.geometry.group_span());
        let (group, offset) = (self.geometry.group(table_at, offset / span), offset % span);
        let classify = |entry: Entry| match (entry.state(), entry.place(chunk_len)) {
            (State::Absent, None) => Slot::Zeros,
            (State::Whole, Some(at)) => Slot::Stored(at),
            _ => Slot::Special,
        };
        self.tables.run_at(group, (offset, wanted), classify, |entry, within| {
            let at = entry.place(chunk_len).ok_or_else(|| group.invalid_entry())?;
            if entry.state() != State::Partial {
                return Err(Error::unsupported(FORMAT, "a chunk is stored, but marked as absent"));
            }
            self.run_in_bitmap(group, offset, wanted.min(chunk_len - within), at)
        })
    }

    /// The run at `offset` of a group, which lies in the partly written chunk at `chunk_at`.
    fn run_in_bitmap(
        &self,
        group: Table,
        offset: u64,
        wanted: u64,
        chunk_at: u64,
    ) -> Result<Run<'_>> {
        let Geometry { sector_len, chunk_len, .. } = self.geometry;
        let entry: Entry = self.bitmaps.read_record(group.end::<Entry>()).map_err(in_bitmap)?;
        let bitmap_at = entry.place(chunk_len).ok_or_else(|| group.invalid_entry())?;
        let first = offset / sector_len;
        let end = (offset + wanted.max(1)).div_ceil(sector_len);
        let first_byte = first / SECTORS_PER_BYTE;
        let len = (end.div_ceil(SECTORS_PER_BYTE) - first_byte).min(BITMAP_PAGE_LEN);
        let mut bytes = vec![0; len as usize];
        let read = self.bitmaps.read_sound_part(&mut bytes, bitmap_at.saturating_add(first_byte));
        bytes.truncate(read.map_err(in_bitmap)?);
        let states = bytes.iter().flat_map(|byte| [0, 2, 4, 6].map(|shift| byte >> shift & 0b11));
        let mut states =
            states.skip((first % SECTORS_PER_BYTE) as usize).take((end - first) as usize);
        let state = states.next();
        let count = 1 + states.take_while(|next| Some(*next) == state).count() as u64;
        let len = (first + count) * sector_len - offset;
        let at = chunk_at.saturating_add(offset % chunk_len);
        Ok(match state {
            Some(0) => Run::Zeros { len },
            Some(1) => Run::Stored { source: self.tables.data(), at, len },
            _ => {
                let error = Error::unsupported(FORMAT, "a sector's state is not known");
                Run::Unreadable { len, error: error.at(bitmap_at) }
            }
        })
    }
}

fn in_bitmap(error: Error) -> Error {
    error.without_range().context("a bitmap")
}

impl Layout for Chunks {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_>> {
        let classify = |entry: Entry| if entry.0 == 0 { Slot::Zeros } else { Slot::Special };
        self.tables.run_at(self.directory, (offset, wanted), classify, |entry, within| {
            let at = entry.place(self.geometry.chunk_len);
            self.run_in_table(at.ok_or_else(|| self.directory.invalid_entry())?, within, wanted)
        })
    }
}
