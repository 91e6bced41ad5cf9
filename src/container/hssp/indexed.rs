//! Versions 4 and 5, in which the index and the contents are compressed and encrypted as one.

use super::FORMAT;
use super::coding::Compression;
use super::flat::Lock;
use super::index::{Fields, Record, text};
use super::part::{Body, Contents, Links, Part, Piece, Shared, check_fit, read_each};
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::source::deferred::Deferred;
use crate::{Error, Input, Properties, Result};

pub(super) const HEADER_LEN: u64 = size_of::<Header>() as u64;
pub(super) const IS_ENCRYPTED: u8 = 0x80;
pub(super) const IS_COMPRESSED: u8 = 0x40;
const OLD_GENERATORS: [&[u8]; 2] = [b"hssp 3.", b"hssp 4."];

/// The header of versions 4 to 6.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    _magic: [u8; 4],
    version: u8,
    pub(super) flags: u8,
    /// In version 6, what the index has beyond `count` entries of the average length.
    pub(super) index_remainder: Le16,
    pub(super) count: Le32,
    pub(super) lock: Lock,
    /// Four letters, or in version 6 a code and the average length of an entry.
    pub(super) compression: [u8; 4],
    pub(super) checksum: Le32,
    total_count: Le64,
    split_offset: Le64,
    previous: Le32,
    next: Le32,
    number: Le32,
    comment: [u8; 16],
    generator: [u8; 16],
}

impl Header {
    fn compression(&self) -> Result<Option<Compression>> {
        match &self.compression {
            b"NONE" => Ok(None),
            b"DFLT" => Ok(Some(Compression::Deflate)),
            b"LZMA" => Ok(Some(Compression::Lzma)),
            other => {
                let cause = format!("compression \"{}\" is unknown", other.escape_ascii());
                Err(Error::unsupported(FORMAT, cause))
            }
        }
    }

    pub(super) fn has_known_compression(&self) -> bool {
        self.compression().is_ok()
    }

    pub(super) fn links(&self) -> Links {
        Links {
            own: self.checksum.get(),
            previous: (self.number.get() > 0).then(|| self.previous.get()),
            next: Some(self.next.get()).filter(|next| *next != 0),
            number: Some(self.number.get()),
        }
    }

    /// A part with no entries yet.
    pub(super) fn part(&self, version: u8, compression: Option<Compression>) -> Part {
        let properties = Properties::new()
            .with("checksum", self.checksum.get())
            .with("compression", compression.map_or("none", Compression::name))
            .with_some("total_entries", Some(self.total_count.get()).filter(|it| *it != 0));
        let (comment, generator) = (text(&self.comment), text(&self.generator));
        Part { version, links: self.links(), comment, generator, properties, ..Part::default() }
    }
}

pub(super) fn read(header: &Header, input: &Input, shared: &Shared) -> Result<Part> {
    let compression = header.compression()?;
    let has = |flag: u8| header.flags & flag != 0;
    // Version 5 can be labelled 4, and version 4 may have anything in place of the flags.
    let flags_fit =
        (has(IS_ENCRYPTED), has(IS_COMPRESSED)) == (header.lock.is_set(), compression.is_some());
    let version = if header.flags != 0 && flags_fit { 5 } else { header.version };
    let is_encrypted = if version == 5 { has(IS_ENCRYPTED) } else { header.lock.is_set() };
    let is_old = OLD_GENERATORS.iter().any(|it| header.generator.starts_with(it));

    let body = Body::new(input, HEADER_LEN, header.checksum.get(), shared);
    let packed = match is_encrypted {
        true => header.lock.unlock(input)?.decrypt(body.stored())?,
        false => body.stored().clone(),
    };
    // Only the index is decompressed now.
    let reader = match compression {
        Some(compression) => compression.reader(&packed, &shared.decoded)?,
        None => Box::new(packed.reader()),
    };
    let mut fields = Fields::new(reader, &shared.tables);
    let (records, failure) = read_each(header.count.get(), || fields.record(is_old));
    let mut at = fields.position;
    drop(fields);

    let budget = shared.decoded.clone();
    let stated_len = records.iter().fold(at, |len, it| len.saturating_add(it.len));
    let plain = Deferred::new(stated_len, move || match compression {
        Some(compression) => compression.expand(&packed, stated_len, &budget),
        None => Ok(packed.clone()),
    });
    // The old writer's last piece ends with the body.
    let end = if is_old && header.links().next.is_some() { plain.load()?.len() } else { u64::MAX };
    let mut in_earlier_parts = if is_old { header.split_offset.get() } else { 0 };
    let place = |record: &Record| {
        let len = record.len.saturating_sub(std::mem::take(&mut in_earlier_parts));
        let (start, len) = (at, len.min(end.saturating_sub(at)));
        at += len;
        (start, len)
    };
    let places: Vec<_> = records.iter().map(place).collect();
    // The contents follow the index, so without its end they cannot be found.
    let contents = Contents::new(match failure.clone() {
        Some(error) => Deferred::new(stated_len, move || Err(error.clone())).source(),
        None => plain.source(),
    });
    let lost = failure.clone();
    let check = move || lost.clone().map_or_else(|| check_fit(at, plain.load()?.len()), Err);
    // With no member, no read would come to make the check.
    let failure = if records.is_empty() { check().err() } else { failure };
    let contents = contents.guarded(move |_| check());
    let piece = |(record, (start, len))| Piece { record, contents: contents.slice(start, len) };
    let pieces = records.into_iter().zip(places).map(piece).collect();
    Ok(Part {
        is_encrypted,
        pieces,
        states_whole_lengths: is_old,
        failure,
        body: Some(body),
        ..header.part(version, compression)
    })
}
