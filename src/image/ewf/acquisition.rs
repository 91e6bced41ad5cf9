//! What an imager records when it is done: digests, sectors that it could not read, and sessions.

use std::ops::Range;

use super::geometry::Geometry;
use super::section::{Kind, has_checksum};
use super::set::Set;
use crate::codec::deflate::{self, Wrapper};
use crate::codec::xml::Element;
use crate::finding::Findings;
use crate::record::{FromBytes, Le32, bytes_at, is_zero, record_at, records};
use crate::{Algorithm, Digest, Error, Input, Limit, Properties, Result, Value, hex};

const AUDIO_TRACK: u32 = 1;
/// A disc's first session is recorded at its volume descriptors, though it begins at 0.
const FIRST_SESSION_SECTOR: u32 = 16;

#[derive(FromBytes)]
#[repr(C)]
struct HashSection {
    md5: [u8; 16],
    _unknown: [u8; 16],
    _checksum: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct DigestSection {
    md5: [u8; 16],
    sha1: [u8; 20],
    _padding: [u8; 40],
    _checksum: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct ListHeader<const PADDING: usize> {
    count: Le32,
    _padding: [u8; PADDING],
    _checksum: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct ErrorEntry {
    first_sector: Le32,
    sectors: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct SessionEntry {
    flags: Le32,
    first_sector: Le32,
    _padding: [u8; 24],
}

/// A session or an audio track of an optical disc.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Session {
    range: Range<u64>,
    is_audio: bool,
}

impl Session {
    /// Its bytes in the image.
    pub fn range(&self) -> Range<u64> {
        self.range.clone()
    }

    /// Whether it is an audio track, which EnCase stores as zeros.
    pub fn is_audio(&self) -> bool {
        self.is_audio
    }
}

#[derive(Default)]
pub(super) struct Acquisition {
    pub(super) digests: Vec<Digest>,
    pub(super) errors: Vec<Range<u64>>,
    pub(super) sessions: Vec<Session>,
}

impl Acquisition {
    pub(super) fn read(
        input: &Input,
        segments: &Set,
        geometry: &Geometry,
        findings: &Findings,
    ) -> Self {
        let mut acquisition = Self::default();
        let kinds = [
            (Kind::Hash, "hash"),
            (Kind::Digest, "digest"),
            (Kind::XmlHash, "xhash"),
            (Kind::Errors, "error2"),
            (Kind::Session, "session"),
        ];
        // An interrupted acquisition leaves earlier sections that cover only a part of the disk.
        for (kind, name) in kinds {
            let Some((segment, section)) = segments.sections(kind).last() else { continue };
            let bytes = segment.read_whole(section, input);
            if let Err(error) =
                bytes.and_then(|bytes| acquisition.add(kind, &bytes, input, geometry))
            {
                findings.damage(format_args!(
                    "{}: the {name} section is left out: {}",
                    segment.name,
                    error.cause()
                ));
            }
        }
        if let count @ 1.. = acquisition.errors.len() {
            findings.note(format_args!(
                "the imager could not read {count} range(s), and stored filler for them"
            ));
        }
        acquisition
    }

    fn add(&mut self, kind: Kind, bytes: &[u8], input: &Input, geometry: &Geometry) -> Result<()> {
        let offset = |sector: Le32| geometry.bytes(sector.get().into());
        match kind {
            Kind::Hash => self.add_digest(Algorithm::Md5, &checked::<HashSection>(bytes)?.md5),
            Kind::Digest => {
                let section: DigestSection = checked(bytes)?;
                self.add_digest(Algorithm::Md5, &section.md5);
                self.add_digest(Algorithm::Sha1, &section.sha1);
            }
            Kind::XmlHash => {
                let text = deflate::inflate_to_vec(
                    Wrapper::Zlib,
                    bytes,
                    input.limits(),
                    Limit::BlockSize,
                )?;
                for element in Element::parse(&text)?.children.iter().take(16) {
                    if let (Ok(algorithm), Some(value)) =
                        (element.name.parse(), hex::decode(element.text.trim()))
                    {
                        self.add_digest(algorithm, &value);
                    }
                }
            }
            Kind::Errors => {
                let range = |it: ErrorEntry| {
                    offset(it.first_sector)
                        ..offset(it.first_sector).saturating_add(offset(it.sectors))
                };
                self.errors = list::<512, _>(bytes)?.into_iter().map(range).collect();
            }
            _ => {
                let entries: Vec<SessionEntry> = list::<28, _>(bytes)?;
                let ends = entries.iter().skip(1).map(|it| offset(it.first_sector));
                for (entry, end) in
                    entries.iter().zip(ends.chain([geometry.bytes(geometry.sectors)]))
                {
                    let is_first = self.sessions.is_empty()
                        && entry.first_sector.get() == FIRST_SESSION_SECTOR;
                    let start = if is_first { 0 } else { offset(entry.first_sector) };
                    self.sessions.push(Session {
                        range: start..end.max(start),
                        is_audio: entry.flags.get() & AUDIO_TRACK != 0,
                    });
                }
            }
        }
        Ok(())
    }

    /// Two sections that disagree give two digests, of which one then fails verification.
    fn add_digest(&mut self, algorithm: Algorithm, value: &[u8]) {
        let digest = Digest::new(algorithm, value);
        if !is_zero(value) && !self.digests.contains(&digest) {
            self.digests.push(digest);
        }
    }

    pub(super) fn properties(&self) -> Properties {
        let session = |session: &Session| {
            let size = Value::Size(session.range.end - session.range.start);
            Properties::new()
                .with("offset", session.range.start)
                .with("size", size)
                .with("audio", session.is_audio)
        };
        Properties::new()
            .with_list("acquisition_errors", self.errors.iter().cloned())
            .with_list("sessions", self.sessions.iter().map(session))
    }
}

fn checked<T: FromBytes>(bytes: &[u8]) -> Result<T> {
    let record = bytes.get(..size_of::<T>()).filter(|record| has_checksum(record));
    record.and_then(|record| record_at(record, 0)).ok_or_else(wrong_checksum)
}

/// The entries of a section that has a header, an array and the array's checksum.
fn list<const PADDING: usize, T: FromBytes>(bytes: &[u8]) -> Result<Vec<T>> {
    let count = checked::<ListHeader<PADDING>>(bytes)?.count.get() as usize;
    let len = count.saturating_mul(size_of::<T>()).saturating_add(size_of::<Le32>());
    let array =
        bytes_at(bytes, size_of::<ListHeader<PADDING>>(), len).filter(|it| has_checksum(it));
    match count {
        0 => Ok(Vec::new()),
        _ => Ok(records(array.ok_or_else(wrong_checksum)?).collect()),
    }
}

fn wrong_checksum() -> Error {
    Error::malformed("its checksum is wrong")
}
