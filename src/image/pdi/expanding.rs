//! An expanding data file: a header, and one table of blocks.

use std::convert::Infallible;

use super::FORMAT;
use crate::finding::Findings;
use crate::image::shared::virtual_disk::{
    SECTOR_LEN, Slot, Table, Tables, sector_offset, size_of_sectors,
};
use crate::record::{FromBytes, Le32, Le64};
use crate::source::mapping::{Layout, Run};
use crate::{Error, Input, Result};

/// The table counts in sectors.
pub(super) const OLD_SIGNATURE: &[u8; 16] = b"WithoutFreeSpace";
/// The table counts in blocks.
pub(super) const NEW_SIGNATURE: &[u8; 16] = b"WithouFreSpacExt";
const IN_USE: [u8; 4] = *b"Ynot";
const IS_EMPTY: u32 = 1;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    signature: [u8; 16],
    version: Le32,
    heads: Le32,
    cylinders: Le32,
    block_sectors: Le32,
    blocks: Le32,
    sectors: Le64,
    state: [u8; 4],
    data_sector: Le32,
    flags: Le32,
    extension_sector: Le64,
}

pub(super) struct Expanding {
    pub(super) size: u64,
    tables: Tables,
    table: Table,
    /// The bytes in which an entry counts.
    unit: u64,
    is_empty: bool,
}

impl Expanding {
    pub(super) fn open(file: &Input, findings: &Findings) -> Result<Self> {
        let (header, name): (Header, _) = (file.source().read_record(0)?, file.display_name());
        let span = sector_offset(header.block_sectors.get());
        let (unit, sectors) = match &header.signature {
            // The high half of the count was not yet in use, and may hold anything.
            OLD_SIGNATURE => (SECTOR_LEN, (header.sectors.get() as u32).into()),
            NEW_SIGNATURE => (span, header.sectors.get()),
            _ => return Err(Error::unrecognised(FORMAT, format_args!("{name} has no signature"))),
        };
        if header.version != 2 {
            return Err(Error::unsupported(FORMAT, format_args!("{name} is not of version 2")));
        }
        if span == 0 {
            return Err(Error::corrupt(FORMAT, 0, format_args!("{name} has blocks of no size")));
        }
        if header.state == IN_USE {
            findings.note(format_args!("{name} was not closed cleanly"));
        }
        let expanding = Self {
            size: size_of_sectors(sectors)?,
            tables: Tables::new(file.source(), file.cache()),
            table: Table {
                at: size_of::<Header>() as u64,
                entries: header.blocks.get().into(),
                span,
            },
            unit,
            is_empty: header.flags.get() & IS_EMPTY != 0,
        };
        if !expanding.is_empty {
            expanding.check_length(file, findings);
        }
        Ok(expanding)
    }

    fn check_length(&self, file: &Input, findings: &Findings) {
        let blocks = self.tables.survey::<Le32>(self.table).filter_map(|(index, entry)| {
            let len = self.table.len_at(index, self.size);
            (entry != 0 && len > 0).then(|| self.place(entry).saturating_add(len))
        });
        self.tables.check_reach(file, blocks.chain([self.table.end::<Le32>()]), findings);
    }

    fn place(&self, entry: Le32) -> u64 {
        self.unit.saturating_mul(entry.get().into())
    }

    pub(super) fn block_len(&self) -> u64 {
        self.table.span
    }
}

impl Layout for Expanding {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_>> {
        if self.is_empty {
            return Ok(Run::Inherited { len: u64::MAX });
        }
        self.tables.plain_run_at(self.table, (offset, wanted), |entry: Le32| match entry.get() {
            0 => Slot::Inherited,
            _ => Slot::Stored(self.place(entry)),
        })
    }
}
