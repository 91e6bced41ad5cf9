//! The chain of sections. Each descriptor follows its data, and points to the one before.

use crate::image::ewf::section::{Kind, MOST_SECTIONS, Section, has_checksum, read_checked};
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::{Algorithm, Error, Result, Source};

const HEADER_LEN: u64 = size_of::<FileHeader>() as u64;
const DESCRIPTOR_LEN: u64 = size_of::<Descriptor>() as u64;
const SEARCH_WINDOW: u64 = 64 << 10;
const HAS_MD5: u32 = 1;
const IS_ENCRYPTED: u32 = 2;

#[derive(FromBytes)]
#[repr(C)]
pub(crate) struct FileHeader {
    _signature: [u8; 8],
    pub(crate) major_version: u8,
    _minor_version: u8,
    pub(crate) method: Le16,
    pub(crate) number: Le32,
    pub(crate) set_id: [u8; 16],
}

#[derive(FromBytes)]
#[repr(C)]
struct Descriptor {
    kind: Le32,
    flags: Le32,
    previous: Le64,
    /// With the padding.
    data_len: Le64,
    own_len: Le32,
    padding_len: Le32,
    md5: [u8; 16],
    _reserved: [u8; 12],
    _checksum: Le32,
}

impl Descriptor {
    fn kind(&self) -> Kind {
        match self.kind.get() {
            _ if self.flags.get() & IS_ENCRYPTED != 0 => Kind::Encryption,
            0x01 => Kind::Device,
            0x02 => Kind::Case,
            0x04 => Kind::NumberedTable,
            0x05 => Kind::WideErrors,
            0x06 => Kind::WideSession,
            0x08 => Kind::Md5,
            0x09 => Kind::Sha1,
            0x0b => Kind::Encryption,
            0x0d => Kind::Next,
            0x0f => Kind::Done,
            0x20 => Kind::Tree,
            _ => Kind::Other,
        }
    }

    fn data_start(&self) -> u64 {
        match self.previous.get() {
            0 => HEADER_LEN,
            previous => previous.saturating_add(DESCRIPTOR_LEN),
        }
    }

    /// Whether its link fits this place, which that of an image stored inside the image does not.
    fn belongs_at(&self, offset: u64) -> bool {
        u64::from(self.own_len.get()) == DESCRIPTOR_LEN
            && self.data_start().checked_add(self.data_len.get()) == Some(offset)
    }
}

/// Every section of a segment, in order. `report` is told what is wrong with the chain.
pub(crate) fn read_chain(source: &Source, report: impl Fn(String)) -> Vec<Section> {
    let (mut sections, mut end) = (Vec::new(), source.len());
    while end >= HEADER_LEN + DESCRIPTOR_LEN && sections.len() < MOST_SECTIONS {
        let offset = end - DESCRIPTOR_LEN;
        let section = match read_checked::<Descriptor>(source, offset) {
            Ok((descriptor, true)) if descriptor.data_start() <= offset => {
                Section { kind: descriptor.kind(), start: descriptor.data_start(), end: offset }
            }
            outcome => {
                let start = search_back(source, end - 1).unwrap_or(HEADER_LEN);
                let reason = outcome.err().map_or(String::new(), |it| format!(": {}", it.cause()));
                report(format!("bytes {start} to {end} hold no sound section{reason}"));
                Section { kind: Kind::Lost, start, end }
            }
        };
        sections.push(section);
        end = section.start;
    }
    if !sections.first().is_some_and(|last| matches!(last.kind, Kind::Next | Kind::Done)) {
        report(format!("the file ends at {} bytes, and not with its last section", source.len()));
    }
    sections.reverse();
    sections
}

/// Where the last sound descriptor ends that lies before `end`. What cannot be read is passed over.
fn search_back(source: &Source, mut end: u64) -> Option<u64> {
    let mut window = 512;
    while end >= HEADER_LEN + DESCRIPTOR_LEN {
        let start = end.saturating_sub(window + DESCRIPTOR_LEN);
        let read = source.read_vec(start, (end - start) as usize);
        window = if read.is_ok() { (2 * window).min(SEARCH_WINDOW) } else { 512 };
        let found =
            read.unwrap_or_default().windows(DESCRIPTOR_LEN as usize).enumerate().rev().find_map(
                |(index, bytes)| {
                    let offset = start + index as u64;
                    let fits =
                        record_at(bytes, 0).is_some_and(|it: Descriptor| it.belongs_at(offset));
                    (fits && has_checksum(bytes)).then_some(offset + DESCRIPTOR_LEN)
                },
            );
        if found.is_some() {
            return found;
        }
        end = start + DESCRIPTOR_LEN - 1;
    }
    None
}

/// A section's data without the padding at its end, given all its bytes, and whether the MD5 that
/// its descriptor may store holds.
pub(crate) fn read_data(
    source: &Source,
    section: &Section,
    mut bytes: Vec<u8>,
) -> Result<(Vec<u8>, bool)> {
    let descriptor: Descriptor = source.read_record(section.end)?;
    let len = usize::try_from(descriptor.data_len.get()).ok();
    let padded = len.and_then(|len| bytes.get(..len));
    let padded = padded.ok_or_else(|| Error::malformed("a section is shorter than its data"))?;
    let is_sound = descriptor.flags.get() & HAS_MD5 == 0
        || Algorithm::Md5.digest(padded).as_bytes() == descriptor.md5;
    bytes.truncate(padded.len().saturating_sub(descriptor.padding_len.get() as usize));
    Ok((bytes, is_sound))
}
