//! Compression methods.

use super::FORMAT;
use super::layout::LzmaHeader;
use crate::codec::deflate::{Wrapper, inflate_exact};
use crate::codec::stream::{self, Method};
use crate::source::Origin;
use crate::source::scratch::Scratch;
use crate::source::stream::LONGEST_QUICK_UNIT;
use crate::{ByteSource, Error, Input, Result, Source};

pub(super) const STORED: u16 = 0;
pub(super) const DEFLATE: u16 = 8;
const DEFLATE_64: u16 = 9;
const BZIP2: u16 = 12;
const LZMA: u16 = 14;
const EARLY_ZSTD: u16 = 20;
const ZSTD: u16 = 93;
const XZ: u16 = 95;
/// No method: the true one is in an extra field.
pub(super) const AES: u16 = 99;

const LARGEST_IN_ONE_PIECE: u64 = 4 << 20;

pub(super) fn name(method: u16) -> String {
    let name = match method {
        STORED => "stored",
        1 => "shrink",
        2..=5 => "reduce",
        6 => "implode",
        DEFLATE => "deflate",
        DEFLATE_64 => "deflate64",
        10 => "DCL implode",
        BZIP2 => "bzip2",
        LZMA => "lzma",
        EARLY_ZSTD | ZSTD => "zstd",
        94 => "MP3",
        XZ => "xz",
        96 => "JPEG",
        97 => "WavPack",
        98 => "PPMd",
        other => return format!("number {other}"),
    };
    name.into()
}

/// Whether `len` bytes in `method` are likely to be one long unit, which decodes only from its start.
pub(super) fn is_slow_to_seek(method: u16, len: u64) -> bool {
    matches!(method, LZMA | XZ | EARLY_ZSTD | ZSTD) && len > LONGEST_QUICK_UNIT
}

/// The `len` bytes that `packed` holds.
pub(super) fn decode(method: u16, mut packed: Source, len: u64, input: &Input) -> Result<Source> {
    let method = match method {
        STORED if packed.len() == len => return Ok(packed),
        STORED => {
            let cause = format_args!("{} bytes are stored for a size of {len}", packed.len());
            return Err(Error::malformed(cause));
        }
        DEFLATE => Method::Deflate,
        DEFLATE_64 => Method::Deflate64,
        BZIP2 => Method::Bzip2,
        LZMA => {
            let LzmaHeader { properties, .. } = packed.read_record(0)?;
            let start = size_of::<LzmaHeader>() as u64;
            packed = packed.slice(start, packed.len() - start);
            Method::Lzma { properties }
        }
        EARLY_ZSTD | ZSTD => Method::Zstd,
        XZ => Method::Xz,
        other => {
            let cause = format_args!("the compression method {} is not read", name(other));
            return Err(Error::unsupported(FORMAT, cause));
        }
    };
    let stream = stream::member(packed.clone(), method, len, input.cache(), input.limits());
    match method == Method::Deflate && len.max(packed.len()) <= LARGEST_IN_ONE_PIECE {
        true => Ok(Source::new(SmallDeflated { packed, stream })),
        false => Ok(stream),
    }
}

/// Read whole, it goes to the faster decoder that cannot be resumed.
struct SmallDeflated {
    packed: Source,
    stream: Source,
}

impl ByteSource for SmallDeflated {
    fn len(&self) -> u64 {
        self.stream.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        if buffer.len() as u64 == self.len() {
            let mut packed = Scratch::new(self.packed.len() as usize);
            let read = self.packed.read_exact_at(&mut packed, 0);
            match read.and_then(|()| inflate_exact(Wrapper::None, &packed, buffer)) {
                // The stream tells where the damage begins.
                Err(error) if !error.is_interruption() => {}
                outcome => return outcome,
            }
        }
        self.stream.read_exact_at(buffer, offset)
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        if offset == 0 { 0 } else { self.len() }
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        Ok(Origin::same_in(&self.stream, offset))
    }
}
