//! The start of the file: its signature, two headers and two region tables.

use std::ops::Range;

use super::FORMAT;
use crate::codec::checksum::{agree, crc32c};
use crate::finding::Findings;
use crate::record::{Cursor, FromBytes, Le16, Le32, Le64};
use crate::text::unicode::{utf16_field, utf16_le};
use crate::{Error, Guid, Result, Source};

pub(super) const SIGNATURE: &[u8; 8] = b"vhdxfile";
const HEADERS_AT: [u64; 2] = [64 << 10, 128 << 10];
const HEADER_LEN: usize = 4 << 10;
const REGION_TABLES_AT: [u64; 2] = [192 << 10, 256 << 10];
const REGION_TABLE_LEN: usize = 64 << 10;
const BLOCK_TABLE: Guid = Guid::from_u128(0x2dc27766_f623_4200_9d64_115e9bfd4a08);
const METADATA: Guid = Guid::from_u128(0x8b7ca206_4790_4b9a_b8fe_575f050f886e);
const REGION_IS_REQUIRED: u32 = 1;

#[derive(FromBytes)]
#[repr(C)]
struct Identifier {
    signature: [u8; 8],
    creator: [u8; 512],
}

/// How every structure with a checksum begins.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Seal {
    signature: [u8; 4],
    checksum: Le32,
}

impl Seal {
    /// Whether `bytes` begin with a seal that has this signature and is right for all of them.
    pub(super) fn holds(bytes: &[u8], signature: &[u8; 4]) -> bool {
        Self::read_from_prefix(bytes).is_ok_and(|(seal, rest)| {
            seal.signature == *signature
                && agree(seal.checksum.get(), crc32c(&[signature, &[0; 4], rest]))
        })
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    seal: Seal,
    sequence: Le64,
    pub(super) file_write_id: [u8; 16],
    pub(super) data_write_id: [u8; 16],
    pub(super) log_id: [u8; 16],
    pub(super) log_version: Le16,
    version: Le16,
    pub(super) log_len: Le32,
    pub(super) log_at: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct RegionTable {
    seal: Seal,
    count: Le32,
    reserved: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Region {
    kind: [u8; 16],
    at: Le64,
    len: Le32,
    flags: Le32,
}

/// The name of the program that made the file.
pub(super) fn creator(file: &Source) -> Result<String> {
    match file.read_record(0)? {
        Identifier { signature, creator } if signature == *SIGNATURE => {
            Ok(utf16_field(utf16_le(&creator)))
        }
        _ => Err(Error::unrecognised(FORMAT, "there is no VHDX signature")),
    }
}

impl Header {
    /// The newer of the sound headers.
    pub(super) fn read(file: &Source, findings: &Findings) -> Result<Self> {
        // A torn header was never in force, but an unreadable one may be, and may name a log.
        HEADERS_AT.iter().try_for_each(|at| file.read_vec(*at, HEADER_LEN).map(drop))?;
        let copies = sound_copies(file, HEADERS_AT, HEADER_LEN, b"head", "header", findings)?;
        let headers = copies.iter().filter_map(|bytes| Self::read_from_prefix(bytes).ok());
        match headers.map(|(header, _)| header).max_by_key(|header| header.sequence) {
            Some(header) if header.version == 1 => Ok(header),
            _ => Err(Error::unsupported(FORMAT, "only version 1 is read")),
        }
    }
}

/// Where the two parts lie that a reader needs.
pub(super) struct Regions {
    pub(super) block_table: Range<u64>,
    pub(super) metadata: Range<u64>,
}

impl Regions {
    pub(super) fn read(file: &Source, findings: &Findings) -> Result<Self> {
        let (places, len) = (REGION_TABLES_AT, REGION_TABLE_LEN);
        let copies = sound_copies(file, places, len, b"regi", "region table", findings)?;
        let mut cursor = Cursor::new(FORMAT, copies.first().map_or(&[], Vec::as_slice), places[0]);
        let (mut block_table, mut metadata) = (None, None);
        for _ in 0..cursor.read::<RegionTable>()?.count.get() {
            let Region { kind, at, len, flags } = cursor.read()?;
            let place = Some(at.get()..at.get().saturating_add(len.get().into()));
            match Guid::from_le_bytes(kind) {
                BLOCK_TABLE => block_table = place,
                METADATA => metadata = place,
                other if flags.get() & REGION_IS_REQUIRED != 0 => {
                    let cause = format_args!("the required region {other} is not known");
                    return Err(Error::unsupported(FORMAT, cause));
                }
                _ => {}
            }
        }
        let both =
            block_table.zip(metadata).map(|(block_table, metadata)| Self { block_table, metadata });
        both.ok_or_else(|| cursor.corrupt("the block table or the metadata has no region"))
    }
}

/// One or both copies of a structure.
fn sound_copies(
    file: &Source,
    places: [u64; 2],
    len: usize,
    signature: &[u8; 4],
    what: &str,
    findings: &Findings,
) -> Result<Vec<Vec<u8>>> {
    let read = |at| match file.read_vec(at, len)? {
        bytes if Seal::holds(&bytes, signature) => Ok(bytes),
        _ => Err(Error::corrupt(FORMAT, at, "its signature or checksum is wrong")),
    };
    match places.map(read) {
        [Ok(first), Ok(second)] => Ok(vec![first, second]),
        [Ok(sound), Err(error)] | [Err(error), Ok(sound)] => {
            findings
                .damage(format_args!("one {what} is lost, and the other used: {}", error.cause()));
            Ok(vec![sound])
        }
        [Err(error), Err(_)] => Err(error.context(format_args!("neither {what} can be used"))),
    }
}
