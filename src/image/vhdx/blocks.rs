//! The block allocation table. After each chunk of entries for data comes one for their bitmap.

use std::convert::Infallible;
use std::ops::Range;

use super::metadata::Metadata;
use crate::finding::Findings;
use crate::image::DiskType;
use crate::image::shared::virtual_disk::{BitOrder, Bitmap, Slot, Table, Tables};
use crate::record::Le64;
use crate::source::mapping::{Layout, Run};
use crate::{Input, Result};

const SECTORS_PER_CHUNK: u64 = 1 << 23;
const ENTRY_LEN: u64 = size_of::<Le64>() as u64;
const STATE: u64 = 7;
const OFFSET: u64 = !0 << 20;

const NOT_PRESENT: u64 = 0;
const UNDEFINED: u64 = 1;
const ZERO: u64 = 2;
const UNMAPPED: u64 = 3;
/// As in the draft 0.95 of the format, which early writers followed.
const OLD_UNMAPPED: u64 = 5;
const FULLY_PRESENT: u64 = 6;
const PARTIALLY_PRESENT: u64 = 7;

pub(super) struct Blocks {
    tables: Tables,
    region: Range<u64>,
    block_len: u64,
    sector_len: u64,
    has_parent: bool,
}

impl Blocks {
    pub(super) fn new(tables: Tables, region: Range<u64>, metadata: &Metadata) -> Self {
        let (block_len, sector_len) = (metadata.block_len.into(), metadata.sector_len.into());
        let has_parent = metadata.disk_type == DiskType::Differencing;
        Self { tables, region, block_len, sector_len, has_parent }
    }

    /// `size` is that of the disk.
    pub(super) fn check_length(&self, file: &Input, size: u64, findings: &Findings) {
        let (per_chunk, span) =
            (SECTORS_PER_CHUNK * self.sector_len / self.block_len, self.block_len);
        let blocks = size.div_ceil(span);
        let entries = (blocks + blocks.saturating_sub(1) / per_chunk)
            .min((self.region.end - self.region.start) / ENTRY_LEN);
        let table = Table { at: self.region.start, entries, span };
        let ends = self.tables.survey::<Le64>(table).filter_map(|(index, entry)| {
            let (chunk, is_bitmap) =
                (index / (per_chunk + 1), index % (per_chunk + 1) == per_chunk);
            let is_stored = matches!(entry.get() & STATE, FULLY_PRESENT | PARTIALLY_PRESENT);
            let end = (entry.get() & OFFSET).saturating_add(table.len_at(index - chunk, size));
            (is_stored && !is_bitmap).then_some(end)
        });
        self.tables.check_reach(file, ends.chain([table.end::<Le64>()]), findings);
    }

    fn classify(&self, entry: Le64) -> Slot {
        match (entry.get() & STATE, entry.get() & OFFSET) {
            (NOT_PRESENT, _) if self.has_parent => Slot::Inherited,
            (NOT_PRESENT | UNDEFINED | ZERO | UNMAPPED | OLD_UNMAPPED, _) => Slot::Zeros,
            (FULLY_PRESENT, at @ 1..) => Slot::Stored(at),
            _ => Slot::Special,
        }
    }
}

impl Layout for Blocks {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_>> {
        let chunk_len = SECTORS_PER_CHUNK * self.sector_len;
        let (blocks, in_chunk) = (chunk_len / self.block_len, offset % chunk_len);
        let at = self.region.start.saturating_add(offset / chunk_len * (blocks + 1) * ENTRY_LEN);
        let entries = blocks.min(self.region.end.saturating_sub(at) / ENTRY_LEN);
        let chunk = Table { at, entries, span: self.block_len };
        let classify = |entry| self.classify(entry);
        self.tables.run_at(chunk, (in_chunk, wanted), classify, |entry, within| {
            let place = |entry: Le64, state: u64| {
                let is_valid = entry.get() & STATE == state && entry.get() & OFFSET != 0;
                (is_valid && self.has_parent)
                    .then(|| entry.get() & OFFSET)
                    .ok_or_else(|| chunk.invalid_entry())
            };
            let block_at = place(entry, PARTIALLY_PRESENT)?;
            let last = Table { at: at + blocks * ENTRY_LEN, entries: 1, span: chunk_len };
            let bitmaps_at = place(self.tables.entry(last, 0)?, FULLY_PRESENT)?;
            let bitmap = Bitmap {
                at: bitmaps_at + (in_chunk - within) / self.sector_len / 8,
                order: BitOrder::LowFirst,
                sector_len: self.sector_len,
                block_at,
                block_len: self.block_len,
            };
            self.tables.run_in_bitmap(&bitmap, within, wanted)
        })
    }
}
