//! The header at address 0, and the footer that it points to.

use super::FORMAT;
use crate::finding::Findings;
use crate::record::{FromBytes, Le32, Le64};
use crate::{Error, Result, Source};

const SIGNATURE: &[u8; 16] = b"ADLOGICALIMAGE\0\0";
const LOCATIONS_TAG: &[u8; 8] = b"LOCSGUID";
const USUAL_CHUNK_LEN: u64 = 64 << 10;
const LONGEST_SOURCE_NAME: u32 = 64 << 10;

/// In version 3, the name of the source follows.
#[derive(FromBytes)]
#[repr(C)]
struct Common {
    signature: [u8; 16],
    version: Le32,
    _unknown: Le32,
    chunk_len: Le32,
    _metadata: Le64,
    first_item: Le64,
    name_len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Version4 {
    _common: Common,
    _mark: [u8; 4],
    name: Le64,
    /// The first of the footer's two lists.
    attributes: Le64,
    _unknown: Le64,
    locations: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct ListHeader {
    tag: [u8; 8],
    _unknown: Le32,
    count: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct ListEntry {
    _key: Le32,
    _guid: [u8; 16],
}

pub(super) struct Header {
    pub(super) version: Option<u32>,
    pub(super) chunk_len: u64,
    /// `None` if the header is lost, and 0 if there are no items.
    pub(super) first_item: Option<u64>,
    pub(super) source: Option<String>,
    pub(super) footer: Option<u64>,
}

impl Header {
    /// For a set without its first file. Were the chunks of another size, none would inflate.
    pub(super) fn assumed() -> Self {
        let chunk_len = USUAL_CHUNK_LEN;
        Self { version: None, chunk_len, first_item: None, source: None, footer: None }
    }

    pub(super) fn read(records: &Source, findings: &Findings) -> Result<Self> {
        let common: Common = records.read_record(0)?;
        if common.signature != *SIGNATURE || common.chunk_len == 0 {
            return Err(Error::corrupt(FORMAT, 0, "the header of the image is not valid"));
        }
        let (name_at, footer) = match common.version.get() {
            3 => (size_of::<Common>() as u64, None),
            4 => {
                let header: Version4 = records.read_record(0)?;
                if let Err(error) = check_end(records, header.locations.get()) {
                    findings.damage(format_args!("the footer: {}", error.cause()));
                }
                (header.name.get(), Some(header.attributes.get()))
            }
            other => {
                return Err(Error::unsupported(FORMAT, format!("version {other} is not read")));
            }
        };
        let name = records
            .read_vec(name_at, common.name_len.get().min(LONGEST_SOURCE_NAME) as usize)
            .inspect_err(|it| findings.damage(format_args!("the source's name: {}", it.cause())));
        Ok(Self {
            version: Some(common.version.get()),
            chunk_len: common.chunk_len.into(),
            first_item: Some(common.first_item.get()),
            source: name.ok().map(|name| String::from_utf8_lossy(&name).into_owned()),
            footer,
        })
    }
}

/// Only the footer's last list tells how long the last file should be.
fn check_end(records: &Source, list_at: u64) -> Result<()> {
    let list: ListHeader = records.read_record(list_at)?;
    let entries_len = u64::from(list.count) * size_of::<ListEntry>() as u64;
    let end = (list_at + size_of::<ListHeader>() as u64).saturating_add(entries_len);
    let cause = match records.len() {
        _ if list.tag != *LOCATIONS_TAG => "it has no signature".into(),
        len if len < end => format!("the last file ends {} bytes early", end - len),
        len if len > end => format!("{} bytes follow it", len - end),
        _ => return Ok(()),
    };
    Err(Error::malformed(cause))
}
