//! Compression methods.

use super::FORMAT;
use super::layout::LzmaHeader;
use crate::codec::deflate::{self, Wrapper};
use crate::codec::{bzip2, lzma, zstd};
use crate::source::deferred::Deferred;
use crate::{Error, Input, Limit, Result, Source};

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

/// The `len` bytes that `packed` holds.
pub(super) fn decode(method: u16, packed: Source, len: u64, input: &Input) -> Result<Source> {
    let decode: fn(&[u8], &mut [u8]) -> Result<()> = match method {
        STORED if packed.len() == len => return Ok(packed),
        STORED => {
            let cause = format_args!("{} bytes are stored for a size of {len}", packed.len());
            return Err(Error::malformed(cause));
        }
        DEFLATE => |input, output| deflate::inflate_exact(Wrapper::None, input, output),
        BZIP2 => bzip2::decompress,
        LZMA => |input, output| {
            let (header, data) = <LzmaHeader as crate::record::FromBytes>::read_from_prefix(input)
                .map_err(|_| Error::malformed("the LZMA header is cut"))?;
            let alone =
                [&header.properties, &(output.len() as u64).to_le_bytes()[..], data].concat();
            lzma::decompress_alone_up_to(&alone, output).map(drop)
        },
        EARLY_ZSTD | ZSTD => zstd::decompress,
        XZ => lzma::decompress_xz,
        other => {
            let cause = format_args!("the compression method {} is not read", name(other));
            return Err(Error::unsupported(FORMAT, cause));
        }
    };
    input.limits().check(Limit::DecodedSize, len.max(packed.len()), "the size of a member")?;
    let load = move || {
        let mut output = vec![0; len as usize];
        decode(&packed.read_to_vec()?, &mut output).map(|()| Source::from_bytes(output))
    };
    Ok(Deferred::new(len, load).source())
}
