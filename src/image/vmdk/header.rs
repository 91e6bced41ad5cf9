//! The headers of the three kinds of sparse extent: hosted (`KDMV`), `COWD` and SESparse.

use std::ops::Range;

use super::FORMAT;
use crate::finding::Findings;
use crate::image::shared::virtual_disk::{SECTOR_LEN, sector_offset, size_of_sectors};
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::{Error, Input, Limit, Result, Source};

const HOSTED_MAGIC: &[u8] = b"KDMV";
const COWD_MAGIC: &[u8] = b"COWD\x01\0\0\0";
const SESPARSE_MAGIC: &[u8] = &0xcafe_babe_u64.to_le_bytes();

const HAS_NEWLINE_TEST: u32 = 1;
const HAS_SPARE_DIRECTORY: u32 = 2;
const HAS_ZEROED_GRAINS: u32 = 4;
const IS_COMPRESSED: u32 = 1 << 16;
const HAS_MARKERS: u32 = 1 << 17;
const DEFLATE: u16 = 1;
const DIRECTORY_IS_AT_END: u64 = u64::MAX;
const COWD_TABLE_ENTRIES: u64 = 4096;
const SESPARSE_VERSION: u64 = 0x2_0000_0001;
const SESPARSE_VOLATILE_MAGIC: u64 = 0xcafe_cafe;
/// Far above the 512 and 4096 of real files, and low enough for no product to overflow.
const MOST_TABLE_ENTRIES: u64 = 1 << 20;

#[derive(FromBytes)]
#[repr(C)]
struct Hosted {
    magic: [u8; 4],
    version: Le32,
    flags: Le32,
    sectors: Le64,
    grain_sectors: Le64,
    descriptor: Area,
    table_entries: Le32,
    spare_directory_sector: Le64,
    directory_sector: Le64,
    overhead_sectors: Le64,
    is_unclean: u8,
    newline_test: [u8; 4],
    compression: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Cowd {
    magic: [u8; 8],
    flags: Le32,
    sectors: Le32,
    grain_sectors: Le32,
    directory_sector: Le32,
    directory_entries: Le32,
    next_free_sector: Le32,
    _parent_and_names: [u8; 1616],
    is_unclean: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct SeSparse {
    magic: Le64,
    version: Le64,
    sectors: Le64,
    grain_sectors: Le64,
    table_sectors: Le64,
    flags: Le64,
    reserved: [Le64; 4],
    volatile_header: Area,
    journal_header: Area,
    journal: Area,
    directory: Area,
    tables: Area,
    free_bitmap: Area,
    back_map: Area,
    grains: Area,
}

#[derive(FromBytes)]
#[repr(C)]
struct Volatile {
    magic: Le64,
    next_free_table: Le64,
    next_transaction: Le64,
    needs_replay: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct Area {
    first_sector: Le64,
    sectors: Le64,
}

impl Area {
    fn bytes(&self) -> Range<u64> {
        let start = sector_offset(self.first_sector);
        start..start.saturating_add(sector_offset(self.sectors))
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Hosted,
    Cowd,
    SeSparse,
}

impl Kind {
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        let kinds = [
            (HOSTED_MAGIC, Self::Hosted),
            (COWD_MAGIC, Self::Cowd),
            (SESPARSE_MAGIC, Self::SeSparse),
        ];
        kinds.into_iter().find(|(magic, _)| head.starts_with(magic)).map(|(_, kind)| kind)
    }

    pub(super) fn of_file(file: &Source) -> Result<Option<Self>> {
        Ok(Self::of(&file.read_vec(0, file.len().min(SESPARSE_MAGIC.len() as u64) as usize)?))
    }
}

/// What the entries of an extent's tables mean.
#[derive(Clone, Copy)]
pub(super) enum Addressing {
    /// Each is a sector of the file.
    Sectors,
    /// Each is the sector of a zlib stream, or of the marker before one.
    Compressed { has_markers: bool },
    /// Each is a number, counted from one of these offsets.
    Numbered { tables_at: u64, grains_at: u64 },
}

/// What any of the headers says. All sizes and offsets are in bytes.
pub(super) struct Header {
    pub(super) size: u64,
    pub(super) grain_len: u64,
    pub(super) table_entries: u64,
    /// `None` if it lay at the end of a stream that is cut short.
    pub(super) directory_at: Option<u64>,
    /// A second directory, with tables of its own.
    pub(super) spare_directory_at: Option<u64>,
    /// `u64::MAX` where the size alone decides.
    pub(super) directory_entries: u64,
    pub(super) addressing: Addressing,
    /// Where the markers of a stream begin.
    pub(super) data_at: u64,
    /// Whether an entry of 1 means zeros.
    pub(super) has_zeroed_grains: bool,
    /// The size that the file has at least.
    pub(super) least_file_len: u64,
}

/// The bytes of a hosted extent that may hold a descriptor, and whether it holds a disk as well.
pub(super) fn embedded_descriptor(file: &Source) -> Result<(Range<u64>, bool)> {
    let header: Hosted = file.read_record(0)?;
    let place = if header.descriptor.first_sector == 0 { 0..0 } else { header.descriptor.bytes() };
    Ok((place, header.sectors != 0))
}

impl Header {
    pub(super) fn read(file: &Input, findings: &Findings) -> Result<Self> {
        let header = match Kind::of_file(file.source())? {
            Some(Kind::Hosted) => Self::of_hosted(file, findings)?,
            Some(Kind::Cowd) => Self::of_cowd(file, findings)?,
            Some(Kind::SeSparse) => Self::of_sesparse(file, findings)?,
            None => return Err(Error::corrupt(FORMAT, 0, "a sparse extent has no signature")),
        };
        file.limits().check(Limit::BlockSize, header.grain_len, "the size of a grain")?;
        let is_grain_len = (1..=u32::MAX.into()).contains(&header.grain_len);
        match is_grain_len && (1..=MOST_TABLE_ENTRIES).contains(&header.table_entries) {
            true => Ok(header),
            false => Err(Error::corrupt(FORMAT, 0, "the size of a grain or a table is impossible")),
        }
    }

    fn of_hosted(file: &Input, findings: &Findings) -> Result<Self> {
        let (source, name) = (file.source(), file.display_name());
        let mut stored: Hosted = source.read_record(0)?;
        if stored.directory_sector == DIRECTORY_IS_AT_END {
            match source.read_record::<Hosted>(source.len().saturating_sub(2 * SECTOR_LEN)) {
                Ok(footer) if footer.magic == HOSTED_MAGIC => stored = footer,
                Ok(_) => {}
                Err(error) => {
                    findings.damage(format_args!("the footer of {name}: {}", error.cause()))
                }
            }
        }
        let flags = stored.flags.get();
        if stored.version.get() > 3 || stored.compression.get() > DEFLATE {
            let cause = format!(
                "version {} with compression {} is not read",
                stored.version, stored.compression
            );
            return Err(Error::unsupported(FORMAT, cause));
        }
        if flags & HAS_NEWLINE_TEST != 0 && stored.newline_test != *b"\n \r\n" {
            return Err(Error::corrupt(FORMAT, 0, "the file's line ends were changed, as by FTP"));
        }
        if stored.is_unclean != 0 {
            findings.note(format_args!("{name} was not closed cleanly"));
        }
        let directory_at =
            match (stored.directory_sector.get(), stored.spare_directory_sector.get()) {
                (DIRECTORY_IS_AT_END, _) | (0, 0) => None,
                (0, sector) | (sector, _) => Some(sector_offset(sector)),
            };
        let spare_directory_at = Some(sector_offset(stored.spare_directory_sector))
            .filter(|at| flags & HAS_SPARE_DIRECTORY != 0 && *at != 0 && Some(*at) != directory_at);
        Ok(Self {
            size: size_of_sectors(stored.sectors.get())?,
            grain_len: sector_offset(stored.grain_sectors),
            table_entries: stored.table_entries.get().into(),
            directory_at,
            spare_directory_at,
            directory_entries: u64::MAX,
            addressing: match flags & IS_COMPRESSED != 0 || stored.compression == DEFLATE {
                true => Addressing::Compressed { has_markers: flags & HAS_MARKERS != 0 },
                false => Addressing::Sectors,
            },
            data_at: sector_offset(stored.overhead_sectors),
            has_zeroed_grains: flags & HAS_ZEROED_GRAINS != 0,
            least_file_len: 0,
        })
    }

    fn of_cowd(file: &Input, findings: &Findings) -> Result<Self> {
        let stored: Cowd = file.source().read_record(0)?;
        if stored.is_unclean != 0 {
            findings.note(format_args!("{} was not closed cleanly", file.display_name()));
        }
        Ok(Self {
            size: sector_offset(stored.sectors.get()),
            grain_len: sector_offset(stored.grain_sectors.get()),
            table_entries: COWD_TABLE_ENTRIES,
            directory_at: Some(sector_offset(stored.directory_sector.get())).filter(|at| *at != 0),
            spare_directory_at: None,
            directory_entries: stored.directory_entries.get().into(),
            addressing: Addressing::Sectors,
            data_at: 0,
            has_zeroed_grains: false,
            least_file_len: sector_offset(stored.next_free_sector.get()),
        })
    }

    fn of_sesparse(file: &Input, findings: &Findings) -> Result<Self> {
        let (stored, name): (SeSparse, _) = (file.source().read_record(0)?, file.display_name());
        if stored.version != SESPARSE_VERSION || stored.flags != 0 {
            let cause = format!(
                "SESparse version {:#x} with flags {:#x} is not read",
                stored.version, stored.flags
            );
            return Err(Error::unsupported(FORMAT, cause));
        }
        let volatile: Volatile = file.source().read_record(stored.volatile_header.bytes().start)?;
        if volatile.magic != SESPARSE_VOLATILE_MAGIC {
            findings.damage(format_args!("the volatile header of {name} has no signature"));
        } else if volatile.needs_replay != 0 {
            findings.damage(format_args!("{name} has a pending journal, which was not replayed"));
        }
        let entries = |sectors: Le64| sector_offset(sectors) / size_of::<Le64>() as u64;
        let (tables_at, grains_at) = (stored.tables.bytes().start, stored.grains.bytes().start);
        Ok(Self {
            size: size_of_sectors(stored.sectors.get())?,
            grain_len: sector_offset(stored.grain_sectors),
            table_entries: entries(stored.table_sectors),
            directory_at: Some(stored.directory.bytes().start),
            spare_directory_at: None,
            directory_entries: entries(stored.directory.sectors),
            addressing: Addressing::Numbered { tables_at, grains_at },
            data_at: grains_at,
            has_zeroed_grains: false,
            least_file_len: 0,
        })
    }
}
