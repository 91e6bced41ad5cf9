//! The owner and the group of a file.

use std::cmp::Ordering;
use std::fmt::Write;

use super::attribute::kind;
use super::file::File;
use super::index::IndexWalk;
use super::mft::{Mft, number};
use crate::record::{FromBytes, Le16, Le32, Le64, bytes_at, record_at, records};
use crate::{Error, Result};

/// Two access lists of 64 KiB each, and the rest.
const LARGEST_DESCRIPTOR: u64 = 132 << 10;

/// The value in `$SII`, which also stands before the descriptor in `$SDS`.
#[derive(FromBytes)]
#[repr(C)]
struct Locator {
    _hash: Le32,
    _id: Le32,
    at: Le64,
    len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Descriptor {
    _revision: [u8; 2],
    _control: Le16,
    owner_at: Le32,
    group_at: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct SidHeader {
    revision: u8,
    parts: u8,
    authority: [u8; 6],
}

/// The SIDs of the owner and the group, from the file's own descriptor or else the shared one.
pub(super) fn owner_and_group(file: &File, mft: &Mft) -> Result<[Option<String>; 2]> {
    let id = file.later_information().map_or(0, |it| it.security_id.get());
    let bytes = match file.value(kind::SECURITY_DESCRIPTOR, "", &mft.geometry) {
        Some(own) => mft.read(&own, LARGEST_DESCRIPTOR)?.into_owned(),
        None if id != 0 => shared_descriptor(id, mft)?,
        None => Vec::new(),
    };
    let places = record_at(&bytes, 0).map(|it: Descriptor| [it.owner_at.get(), it.group_at.get()]);
    Ok(places.unwrap_or_default().map(|at| sid_at(&bytes, at as usize).filter(|_| at != 0)))
}

/// Nothing if no descriptor has the id, as for some metadata files and old deleted files.
fn shared_descriptor(id: u32, mft: &Mft) -> Result<Vec<u8>> {
    let secure = mft.file(number::SECURE)?;
    let mut ids = IndexWalk::new(mft, &secure, "$SII")?;
    let order =
        |key: &[u8]| record_at(key, 0).map_or(Ordering::Greater, |it: Le32| id.cmp(&it.get()));
    let Some(entry) = ids.next(order).transpose()? else { return Ok(Vec::new()) };
    let locator = record_at::<Locator>(entry.after_key, 0)
        .filter(|it| u64::from(it.len.get()) <= LARGEST_DESCRIPTOR)
        .ok_or_else(|| Error::malformed(format_args!("security id {id} has no valid place")))?;
    let (at, len) = (locator.at.get(), locator.len.get() as usize);
    let bytes = mft.required(&secure, kind::DATA, "$SDS")?.read_vec(at, len)?;
    Ok(bytes.get(size_of::<Locator>()..).unwrap_or_default().to_vec())
}

fn sid_at(bytes: &[u8], at: usize) -> Option<String> {
    let header: SidHeader = record_at(bytes, at)?;
    let parts = bytes_at(bytes, at + size_of::<SidHeader>(), 4 * usize::from(header.parts))?;
    let authority = header.authority.iter().fold(0, |all, &byte| all << 8 | u64::from(byte));
    let mut text = format!("S-{}-{authority}", header.revision);
    records::<Le32>(parts).try_for_each(|part| write!(text, "-{part}")).ok()?;
    Some(text)
}
