//! What an imager records when it is done: digests, sectors that it could not read, and sessions.

use std::ops::Range;

use super::geometry::Geometry;
use super::section::{Kind, has_checksum};
use super::segment::Segment;
use super::set::Set;

use crate::finding::Findings;
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, Le64, bytes_at, is_zero, record_at, records};
use crate::text::xml::Element;
use crate::{Algorithm, Digest, Error, Input, Properties, Result, Value, hex};

const AUDIO_TRACK: u32 = 1;
/// A range takes some thirty times its stored size as a property.
const MOST_SHOWN: usize = 1 << 16;
/// A disc's first session is recorded at its volume descriptors, though it begins at 0.
const FIRST_SESSION_SECTOR: u64 = 16;
/// Version 2 pads the header of a list to this.
const WIDE_ALIGNMENT: usize = 16;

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

#[derive(FromBytes)]
#[repr(C)]
struct LoneDigest<const LEN: usize> {
    value: [u8; LEN],
    _checksum: Le32,
}

/// A range of errors or a session in version 2.
#[derive(FromBytes)]
#[repr(C)]
struct WideEntry<const PADDING: usize> {
    first_sector: Le64,
    sectors_or_flags: Le32,
    _padding: [u8; PADDING],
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
            (Kind::Md5, "MD5"),
            (Kind::Sha1, "SHA-1"),
            (Kind::WideErrors, "error"),
            (Kind::WideSession, "session"),
        ];
        // An interrupted acquisition leaves earlier sections that cover only a part of the disk.
        for (kind, name) in kinds {
            let Some((segment, section)) = segments.sections(kind).last() else { continue };
            let read = if kind == Kind::XmlHash { Segment::expand } else { Segment::read_whole };
            let bytes = read(segment, section, input);
            if let Err(error) =
                bytes.and_then(|bytes| acquisition.add(kind, &bytes, geometry, input.limits()))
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

    fn add(
        &mut self,
        kind: Kind,
        bytes: &[u8],
        geometry: &Geometry,
        limits: &Limits,
    ) -> Result<()> {
        let range = |first: u64, sectors: Le32| {
            geometry.bytes(first)..geometry.bytes(first.saturating_add(sectors.get().into()))
        };
        match kind {
            Kind::Hash => self.add_digest(Algorithm::Md5, &checked::<HashSection>(bytes)?.md5),
            Kind::Digest => {
                let section: DigestSection = checked(bytes)?;
                self.add_digest(Algorithm::Md5, &section.md5);
                self.add_digest(Algorithm::Sha1, &section.sha1);
            }
            Kind::XmlHash => {
                for element in Element::parse(bytes, limits)?.children.iter().take(16) {
                    if let (Ok(algorithm), Some(value)) =
                        (element.name.parse(), hex::decode(element.text.trim()))
                    {
                        self.add_digest(algorithm, &value);
                    }
                }
            }
            Kind::Md5 => self.add_digest(Algorithm::Md5, &checked::<LoneDigest<16>>(bytes)?.value),
            Kind::Sha1 => {
                self.add_digest(Algorithm::Sha1, &checked::<LoneDigest<20>>(bytes)?.value)
            }
            Kind::Errors => {
                let entries = list::<512, ErrorEntry>(bytes, 1)?.into_iter();
                self.errors =
                    entries.map(|it| range(it.first_sector.get().into(), it.sectors)).collect();
            }
            Kind::WideErrors => {
                let entries = list::<12, WideEntry<4>>(bytes, WIDE_ALIGNMENT)?.into_iter();
                self.errors =
                    entries.map(|it| range(it.first_sector.get(), it.sectors_or_flags)).collect();
            }
            Kind::WideSession => {
                let entries = list::<12, WideEntry<20>>(bytes, WIDE_ALIGNMENT)?.into_iter();
                self.add_sessions(
                    entries.map(|it| (it.first_sector.get(), it.sectors_or_flags)),
                    geometry,
                );
            }
            _ => {
                let entries = list::<28, SessionEntry>(bytes, 1)?.into_iter();
                self.add_sessions(
                    entries.map(|it| (it.first_sector.get().into(), it.flags)),
                    geometry,
                );
            }
        }
        Ok(())
    }

    /// Each entry is a first sector and flags. A session ends where the next begins.
    fn add_sessions(&mut self, entries: impl Iterator<Item = (u64, Le32)>, geometry: &Geometry) {
        let mut entries = entries.peekable();
        while let Some((sector, flags)) = entries.next() {
            let is_first = self.sessions.is_empty() && sector == FIRST_SESSION_SECTOR;
            let start = if is_first { 0 } else { geometry.bytes(sector) };
            let end = geometry.bytes(entries.peek().map_or(geometry.sectors, |next| next.0));
            let is_audio = flags.get() & AUDIO_TRACK != 0;
            self.sessions.push(Session { range: start..end.max(start), is_audio });
        }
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
            .with_list("acquisition_errors", self.errors.iter().take(MOST_SHOWN).cloned())
            .with_list("sessions", self.sessions.iter().take(MOST_SHOWN).map(session))
    }
}

fn checked<T: FromBytes>(bytes: &[u8]) -> Result<T> {
    let record = bytes.get(..size_of::<T>()).filter(|record| has_checksum(record));
    record.and_then(|record| record_at(record, 0)).ok_or_else(wrong_checksum)
}

/// The entries of a section that has a header, an array and the array's checksum.
fn list<const PADDING: usize, T: FromBytes>(bytes: &[u8], alignment: usize) -> Result<Vec<T>> {
    let count = checked::<ListHeader<PADDING>>(bytes)?.count.get() as usize;
    let len = count.saturating_mul(size_of::<T>()).saturating_add(size_of::<Le32>());
    let array = bytes_at(bytes, size_of::<ListHeader<PADDING>>().next_multiple_of(alignment), len)
        .filter(|it| has_checksum(it));
    match count {
        0 => Ok(Vec::new()),
        _ => Ok(records(array.ok_or_else(wrong_checksum)?).collect()),
    }
}

fn wrong_checksum() -> Error {
    Error::malformed("its checksum is wrong")
}
