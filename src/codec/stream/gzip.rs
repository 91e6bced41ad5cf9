//! gzip: members of deflate data, each with a CRC and its length modulo 2^32.

use std::io::{BufRead, Read, Seek};

use bitflags::bitflags;

use super::deflate::Inflater;
use super::{ends_early, fault, foreign_bytes, is_padding, reader_from};
use crate::codec::checksum::agree;
use crate::record::{FromBytes, Le16, Le32, record_at, until_nul};
use crate::source::stream::{Framing, Outline, Place, Saved, StatedLen, Unit};
use crate::{Error, ErrorKind, Reader, Result, Source};

/// With the one method that there is.
const MAGIC: [u8; 3] = [0x1f, 0x8b, 8];
const LONGEST_TEXT: u64 = 64 << 10;

bitflags! {
    struct Flags: u8 {
        const TEXT = 1;
        const HEADER_CRC = 2;
        const EXTRA = 4;
        const NAME = 8;
        const COMMENT = 16;
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct FixedHeader {
    magic: [u8; 3],
    flags: u8,
    modified: Le32,
    _effort: u8,
    _system: u8,
}

/// The extra field by which BGZF states the size of a member.
#[derive(FromBytes)]
#[repr(C)]
struct BlockSizeField {
    id: [u8; 4],
    last_byte: Le16,
}

const BLOCK_SIZE_ID: [u8; 4] = *b"BC\x02\0";

#[derive(FromBytes)]
#[repr(C)]
struct Trailer {
    crc: Le32,
    len: Le32,
}

/// What precedes the data of a member.
#[derive(Default)]
pub(crate) struct GzipHeader {
    /// In seconds of Unix time, or 0.
    pub(crate) modified: u32,
    pub(crate) name: Vec<u8>,
    pub(crate) comment: Vec<u8>,
    extra: Vec<u8>,
    len: u64,
}

impl GzipHeader {
    pub(crate) fn is_start(bytes: &[u8]) -> bool {
        record_at::<FixedHeader>(bytes, 0)
            .is_some_and(|it| it.magic == MAGIC && Flags::from_bits(it.flags).is_some())
    }

    pub(crate) fn read(packed: &Source, offset: u64) -> Result<Self> {
        let fixed: FixedHeader = packed.read_record(offset)?;
        let flags = Flags::from_bits_truncate(fixed.flags);
        let mut header = Self { modified: fixed.modified.get(), ..Self::default() };
        // Read apart from the data, since a buffer's worth for each of many small members adds up.
        let mut input = packed.reader();
        input.seek_relative((offset + size_of::<FixedHeader>() as u64) as i64)?;
        header.read_fields(&flags, &mut input).map_err(|it| fault(it, "a header").at(offset))?;
        header.len = input.stream_position()? - offset;
        Ok(header)
    }

    fn read_fields(&mut self, flags: &Flags, input: &mut Reader) -> std::io::Result<()> {
        let mut word = [0; 2];
        if flags.contains(Flags::EXTRA) {
            input.read_exact(&mut word)?;
            self.extra.resize(u16::from_le_bytes(word).into(), 0);
            input.read_exact(&mut self.extra)?;
        }
        for (flag, text) in [(Flags::NAME, &mut self.name), (Flags::COMMENT, &mut self.comment)] {
            if flags.contains(flag) {
                input.take(LONGEST_TEXT).read_until(0, text)?;
                if text.last() != Some(&0) {
                    input.skip_until(0)?;
                }
                text.truncate(until_nul(text).len());
            }
        }
        if flags.contains(Flags::HEADER_CRC) { input.read_exact(&mut word) } else { Ok(()) }
    }
}

pub(crate) struct Gzip(pub(crate) Source);

impl Gzip {
    fn starts_member(&self, offset: u64) -> Result<bool> {
        let mut start = Vec::new();
        let len = size_of::<FixedHeader>() as u64;
        reader_from(&self.0.slice(0, self.0.len().min(offset + len)), offset)
            .read_to_end(&mut start)?;
        Ok(GzipHeader::is_start(&start))
    }
}

impl Framing for Gzip {
    fn open(&self, Place { at, .. }: Place) -> Result<Option<Box<dyn Unit>>> {
        if !self.starts_member(at)? {
            return if is_padding(&self.0, at)? {
                Ok(None)
            } else {
                Err(foreign_bytes(&self.0, at))
            };
        }
        let inflater = Inflater::new(&self.0, at + GzipHeader::read(&self.0, at)?.len);
        Ok(Some(Box::new(Member { packed: self.0.clone(), inflater, crc: 0, len: 0, next: None })))
    }

    fn outline(&self, Place { at, .. }: Place) -> Option<Outline> {
        self.starts_member(at).ok()?.then_some(())?;
        let field: BlockSizeField = record_at(&GzipHeader::read(&self.0, at).ok()?.extra, 0)?;
        let next =
            (field.id == BLOCK_SIZE_ID).then(|| at + u64::from(field.last_byte.get()) + 1)?;
        let trailer_at = next.checked_sub(size_of::<Trailer>() as u64)?;
        let trailer: Trailer = self.0.read_record(trailer_at).ok()?;
        Some(Outline { len: StatedLen::Bare(trailer.len.get().into()), next: Place::at(next) })
    }
}

struct Member {
    packed: Source,
    inflater: Inflater,
    crc: u32,
    /// Modulo 2^32.
    len: u32,
    next: Option<Place>,
}

impl Member {
    fn check(&mut self) -> Result<()> {
        let offset = self.inflater.offset;
        let trailer: Trailer = self.packed.read_record(offset).map_err(|it| match it.kind() {
            ErrorKind::Truncated => ends_early("the data").at(offset),
            _ => it,
        })?;
        let is_as_long = agree(trailer.len.get(), self.len);
        // With another length, what follows would lie at the wrong offset.
        self.next = is_as_long.then(|| Place::at(offset + size_of::<Trailer>() as u64));
        match (agree(trailer.crc.get(), self.crc), is_as_long) {
            (true, true) => Ok(()),
            (true, false) => Err(Error::malformed("a member's stored length is wrong").at(offset)),
            (false, _) => {
                self.next = self.next.or(Some(Place::END));
                Err(Error::malformed("a member's CRC is wrong").at(offset))
            }
        }
    }
}

impl Unit for Member {
    fn read(&mut self, output: &mut [u8]) -> Result<usize> {
        let len = self.inflater.inflate(output)?;
        let mut hasher = crc32fast::Hasher::new_with_initial(self.crc);
        hasher.update(&output[..len]);
        (self.crc, self.len) = (hasher.finalize(), self.len.wrapping_add(len as u32));
        if len == 0 { self.check().map(|()| 0) } else { Ok(len) }
    }

    fn next(&self) -> Option<Place> {
        self.next
    }

    fn weight(&self) -> usize {
        self.inflater.weight()
    }

    fn save(&self) -> Option<Saved> {
        let (packed, crc, len) = (self.packed.clone(), self.crc, self.len);
        let wrap = move |inflater| Self { packed: packed.clone(), inflater, crc, len, next: None };
        self.inflater.save_as(wrap)
    }
}
