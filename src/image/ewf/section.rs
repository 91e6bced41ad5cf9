//! The chain of sections in a segment file, followed across damaged links.

use super::FORMAT;
use crate::codec::checksum::{adler32, agree};
use crate::record::{FromBytes, Le16, Le32, Le64, record_at, until_nul};
use crate::{Error, ErrorKind, Result, Source};

/// A segment of 2^32 chunks in tables of the usual size has fewer.
pub(super) const MOST_SECTIONS: usize = 1 << 20;
const SEARCH_WINDOW: u64 = 1 << 20;
const DESCRIPTOR_LEN: u64 = size_of::<Descriptor>() as u64;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct FileHeader {
    pub(super) signature: [u8; 8],
    pub(super) marker: u8,
    pub(super) number: Le16,
    _fields_end: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Descriptor {
    kind: [u8; 16],
    next: Le64,
    /// With the descriptor; 0 from the oldest writers, and in the last section from EnCase.
    size: Le64,
    _padding: [u8; 40],
    _checksum: Le32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Header,
    Header2,
    XmlHeader,
    Volume,
    /// A copy of the volume section.
    Data,
    Sectors,
    Table,
    Table2,
    Session,
    Errors,
    Hash,
    Digest,
    XmlHash,
    Incomplete,
    Encryption,
    /// The list of files of logical evidence.
    Tree,
    // These are of version 2 alone, whose sectors are counted in 64 bits.
    Device,
    Case,
    NumberedTable,
    WideErrors,
    WideSession,
    Md5,
    Sha1,
    Next,
    Done,
    Other,
    /// A stretch in which sections of any kind may have lain.
    Lost,
}

impl Descriptor {
    fn kind(&self) -> Kind {
        match until_nul(&self.kind) {
            b"header" => Kind::Header,
            b"header2" => Kind::Header2,
            b"xheader" => Kind::XmlHeader,
            b"volume" | b"disk" => Kind::Volume,
            b"data" => Kind::Data,
            b"sectors" => Kind::Sectors,
            b"table" => Kind::Table,
            b"table2" => Kind::Table2,
            b"session" => Kind::Session,
            b"error2" => Kind::Errors,
            b"hash" => Kind::Hash,
            b"digest" => Kind::Digest,
            b"xhash" => Kind::XmlHash,
            b"incomplete" => Kind::Incomplete,
            b"x_encryption" => Kind::Encryption,
            b"ltree" => Kind::Tree,
            b"next" => Kind::Next,
            b"done" => Kind::Done,
            _ => Kind::Other,
        }
    }

    /// Whether its links fit this place, which those of an image stored inside the image do not.
    fn belongs_at(&self, offset: u64) -> bool {
        let (next, size) = (self.next.get(), self.size.get());
        next == offset || size != 0 && offset.checked_add(size) == Some(next)
    }
}

/// A section's data, without its descriptor. It may reach past the end of a file that is cut off.
#[derive(Clone, Copy)]
pub(super) struct Section {
    pub(super) kind: Kind,
    pub(super) start: u64,
    pub(super) end: u64,
}

impl Section {
    pub(super) fn len(&self) -> u64 {
        self.end - self.start
    }

    /// Where the section before this one ends, too.
    pub(super) fn descriptor_start(&self) -> u64 {
        self.start - DESCRIPTOR_LEN
    }
}

/// Whether `bytes` end in the Adler-32 of what comes before.
pub(super) fn has_checksum(bytes: &[u8]) -> bool {
    bytes
        .split_last_chunk()
        .is_some_and(|(data, sum)| agree(u32::from_le_bytes(*sum), adler32(data)))
}

/// The record at `offset`, which ends in its own checksum, and whether that holds.
pub(super) fn read_checked<T: FromBytes>(source: &Source, offset: u64) -> Result<(T, bool)> {
    let bytes = source.read_vec(offset, size_of::<T>())?;
    let record = record_at(&bytes, 0)
        .ok_or_else(|| Error::corrupt(FORMAT, offset, "a record is cut short"))?;
    Ok((record, has_checksum(&bytes)))
}

/// Whether a segment begins here, whatever has become of its signature.
pub(super) fn follows_file_header(head: &[u8]) -> bool {
    let first =
        head.get(size_of::<FileHeader>()..).and_then(|it| it.get(..DESCRIPTOR_LEN as usize));
    let is_known =
        |bytes: &[u8]| record_at(bytes, 0).is_some_and(|it: Descriptor| it.kind() != Kind::Other);
    first.is_some_and(|bytes| is_known(bytes) && has_checksum(bytes))
}

/// Every section of a segment. `report` is told what is wrong with the chain.
pub(super) fn read_chain(source: &Source, report: impl Fn(String)) -> Vec<Section> {
    let is_sound =
        |offset: u64| read_checked::<Descriptor>(source, offset).is_ok_and(|(_, sound)| sound);
    let (mut sections, mut offset) = (Vec::new(), size_of::<FileHeader>() as u64);
    while sections.len() < MOST_SECTIONS {
        let start = offset.saturating_add(DESCRIPTOR_LEN);
        let (kind, end) = match read_checked::<Descriptor>(source, offset) {
            Ok((descriptor, true)) if matches!(descriptor.kind(), Kind::Next | Kind::Done) => {
                sections.push(Section { kind: descriptor.kind(), start, end: start });
                return sections;
            }
            Ok((descriptor, true)) => {
                let (next, size) = (descriptor.next.get(), descriptor.size.get());
                if next < start {
                    report(format!("the section at offset {offset} was never finished"));
                } else if size != 0 && !descriptor.belongs_at(offset) {
                    report(format!(
                        "the size and the link of the section at offset {offset} disagree, so other \
                         programs may see another image in this file; the link is followed"
                    ));
                }
                (descriptor.kind(), Some(next).filter(|next| *next >= start))
            }
            Ok((descriptor, false)) => {
                report(format!(
                    "the header of the section at offset {offset} has a wrong checksum"
                ));
                let ends = [descriptor.next.get(), offset.saturating_add(descriptor.size.get())];
                let end = ends.into_iter().filter(|end| *end >= start && is_sound(*end)).min();
                let is_known = end.is_some()
                    && !matches!(descriptor.kind(), Kind::Other | Kind::Next | Kind::Done);
                (if is_known { descriptor.kind() } else { Kind::Lost }, end)
            }
            Err(error) if error.kind() == ErrorKind::Truncated => break,
            Err(error) => {
                report(format!("the header of a section cannot be read: {error}"));
                (Kind::Lost, None)
            }
        };
        offset = end.or_else(|| search(source, start)).unwrap_or(source.len().max(start));
        sections.push(Section { kind, start, end: offset });
    }
    report(format!("the file ends at {} bytes, before its last section", source.len()));
    sections
}

/// The first sound descriptor from `from` on. What cannot be read is passed over.
fn search(source: &Source, from: u64) -> Option<u64> {
    let (mut start, mut window) = (from, 4096);
    while source.len().saturating_sub(start) >= DESCRIPTOR_LEN {
        let len = (window + DESCRIPTOR_LEN).min(source.len() - start);
        let Ok(bytes) = source.read_vec(start, len as usize) else {
            (start, window) = if window > 512 { (start, 512) } else { (start + 512, 512) };
            continue;
        };
        let is_descriptor = |(offset, bytes): &(u64, &[u8])| {
            bytes[0].is_ascii_lowercase()
                && record_at(bytes, 0).is_some_and(|it: Descriptor| it.belongs_at(*offset))
                && has_checksum(bytes)
        };
        if let Some((offset, _)) =
            (start..).zip(bytes.windows(DESCRIPTOR_LEN as usize)).find(is_descriptor)
        {
            return Some(offset);
        }
        (start, window) = (start + window, (window * 2).min(SEARCH_WINDOW));
    }
    None
}
