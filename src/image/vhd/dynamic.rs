//! The header of a dynamic or differencing disk, its parent locators, and its table of blocks.

use std::convert::Infallible;

use super::FORMAT;
use super::footer::checksum_holds;
use crate::finding::Findings;
use crate::image::shared::virtual_disk::{
    BitOrder, Bitmap, SECTOR_LEN, Slot, Table, Tables, sector_offset,
};
use crate::record::{Be32, Be64, Cursor, FromBytes, until_nul};
use crate::source::mapping::{Layout, Run};
use crate::text::unicode::{utf16_be, utf16_field, utf16_le};
use crate::{Error, Input, Result, Source, hex};

const COOKIE: [u8; 8] = *b"cxsparse";
const ABSENT: u32 = u32::MAX;
const LONGEST_PATH: u32 = 64 << 10;
pub(super) const RELATIVE_PATH: [u8; 4] = *b"W2ru";
pub(super) const ABSOLUTE_PATH: [u8; 4] = *b"W2ku";
pub(super) const FILE_URL: [u8; 4] = *b"MacX";

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    cookie: [u8; 8],
    next_at: Be64,
    table_at: Be64,
    version: Be32,
    table_entries: Be32,
    pub(super) block_len: Be32,
    checksum: Be32,
    pub(super) parent_identifier: [u8; 16],
    parent_modified: Be32,
    reserved: Be32,
    parent_name: [u8; 512],
    locators: [Locator; 8],
    padding: [u8; 256],
}

#[derive(FromBytes)]
#[repr(C)]
struct Locator {
    platform: [u8; 4],
    space: Be32,
    len: Be32,
    reserved: Be32,
    at: Be64,
}

impl Header {
    pub(super) fn read(file: &Source, at: u64, findings: &Findings) -> Result<Self> {
        let bytes = file.read_vec(at, size_of::<Self>())?;
        let header: Self = Cursor::new(FORMAT, &bytes, at).read()?;
        if header.cookie != COOKIE {
            return Err(Error::corrupt(FORMAT, at, "the dynamic disk header has no signature"));
        }
        let block_len = u64::from(header.block_len.get());
        if !block_len.is_power_of_two() || block_len < SECTOR_LEN {
            return Err(Error::corrupt(FORMAT, at, format_args!("no block has {block_len} bytes")));
        }
        if !checksum_holds(&bytes, header.checksum) {
            findings.damage("the checksum of the dynamic disk header is wrong");
        }
        Ok(header)
    }

    pub(super) fn parent_name(&self) -> Option<String> {
        Some(utf16_field(utf16_be(&self.parent_name))).filter(|name| !name.is_empty())
    }

    /// The parent's path in the locator for `platform`.
    pub(super) fn parent_path(
        &self,
        file: &Source,
        platform: [u8; 4],
        findings: &Findings,
    ) -> Option<String> {
        let locator = self.locators.iter().find(|locator| locator.platform == platform)?;
        let bytes = file.read_vec(locator.at.get(), locator.len.get().min(LONGEST_PATH) as usize);
        let report =
            |error: Error| findings.damage(format_args!("a parent locator: {}", error.cause()));
        let bytes = bytes.map_err(report).ok()?;
        let path = match platform {
            FILE_URL => path_of_url(&String::from_utf8_lossy(until_nul(&bytes))),
            _ => utf16_field(utf16_le(&bytes)),
        };
        Some(path).filter(|path| !path.is_empty())
    }
}

fn path_of_url(url: &str) -> String {
    let path = url.trim_start_matches("file://").trim_start_matches("localhost");
    let mut parts = path.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        match part.split_at_checked(2).and_then(|(code, rest)| Some((hex::decode(code)?, rest))) {
            Some((byte, rest)) => bytes.extend(byte.into_iter().chain(rest.bytes())),
            None => bytes.extend("%".bytes().chain(part.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

/// Blocks that each begin with a bitmap of their sectors.
pub(super) struct Blocks {
    tables: Tables,
    table: Table,
}

impl Blocks {
    pub(super) fn new(input: &Input, header: &Header) -> Self {
        let (entries, span) = (header.table_entries.get().into(), header.block_len.get().into());
        let table = Table { at: header.table_at.get(), entries, span };
        Self { tables: Tables::new(input.source(), input.cache()), table }
    }

    /// `size` is that of the disk.
    pub(super) fn check_length(&self, file: &Input, size: u64, findings: &Findings) {
        let ends = self.tables.survey::<Be32>(self.table).filter_map(|(index, entry)| {
            let len = self.table.len_at(index, size);
            (entry != ABSENT && len > 0).then(|| self.data_at(entry) + len)
        });
        self.tables.check_reach(file, ends.chain([self.table.end::<Be32>()]), findings);
    }

    /// Where the sectors of a block begin, behind its bitmap.
    fn data_at(&self, entry: Be32) -> u64 {
        let bitmap_len = self.table.span.div_ceil(8 * SECTOR_LEN).next_multiple_of(SECTOR_LEN);
        sector_offset(entry.get()) + bitmap_len
    }
}

impl Layout for Blocks {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_>> {
        let classify = |entry: Be32| if entry == ABSENT { Slot::Inherited } else { Slot::Special };
        self.tables.run_at(self.table, (offset, wanted), classify, |entry, within| {
            // Sector 0 is the copy of the footer, so this entry was wiped.
            if entry == 0 {
                return Err(self.table.invalid_entry());
            }
            let (at, block_len) = (sector_offset(entry.get()), self.table.span);
            let block_at = self.data_at(entry);
            let (order, sector_len) = (BitOrder::HighFirst, SECTOR_LEN);
            let bitmap = Bitmap { at, order, sector_len, block_at, block_len };
            self.tables.run_in_bitmap(&bitmap, within, wanted)
        })
    }
}
