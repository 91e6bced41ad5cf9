//! How the chunks of a stream are compressed.

use super::FORMAT;
use crate::codec::deflate::{Wrapper, inflate};
use crate::codec::{lz4, snappy};
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Method {
    Stored,
    Snappy,
    /// Also for a chunk that Snappy does not shrink.
    AlwaysSnappy,
    Lz4,
    Zlib,
    /// Which c-aff4 writes as zlib.
    Deflate,
    /// Only a missing volume names it.
    Unknown,
}

impl Method {
    pub(super) fn named(iri: Option<&str>) -> Result<Self> {
        let Some(iri) = iri else { return Ok(Self::Stored) };
        Ok(match iri.split_once("://").map_or(iri, |(_, rest)| rest).trim_end_matches('/') {
            "code.google.com/p/snappy" => Self::Snappy,
            "github.com/google/snappy" => Self::AlwaysSnappy,
            "code.google.com/p/lz4" | "github.com/lz4/lz4" => Self::Lz4,
            "www.ietf.org/rfc/rfc1950.txt" => Self::Zlib,
            "tools.ietf.org/html/rfc1951" | "www.ietf.org/rfc/rfc1951.txt" => Self::Deflate,
            _ if iri.ends_with("NullCompressor") || iri.ends_with("compression/stored") => {
                Self::Stored
            }
            _ => {
                let cause = format_args!("the compression method {iri} is not read");
                return Err(Error::unsupported(FORMAT, cause));
            }
        })
    }

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Stored => "none",
            Self::Snappy | Self::AlwaysSnappy => "snappy",
            Self::Lz4 => "lz4",
            Self::Zlib => "zlib",
            Self::Deflate => "deflate",
            Self::Unknown => "unknown",
        }
    }

    /// Decodes a chunk that may give less than `output`, and returns how much it gave.
    pub(super) fn decode(self, input: &[u8], output: &mut [u8]) -> Result<usize> {
        match self {
            Self::Stored => {
                let len = input.len().min(output.len());
                output[..len].copy_from_slice(&input[..len]);
                Ok(input.len())
            }
            Self::Snappy | Self::AlwaysSnappy => snappy::decompress_up_to(input, output),
            Self::Lz4 => decode_lz4(input, output),
            Self::Deflate if !has_zlib_header(input) => {
                Ok(inflate(Wrapper::None, input, output)?.produced)
            }
            Self::Zlib | Self::Deflate => Ok(inflate(Wrapper::Zlib, input, output)?.produced),
            Self::Unknown => {
                let mut methods = [Self::Zlib, Self::Snappy, Self::Lz4].into_iter();
                let fits =
                    methods.any(|it| it.decode(input, output).is_ok_and(|len| len == output.len()));
                let fault = || Error::malformed("no method gives a whole chunk");
                fits.then_some(output.len()).ok_or_else(fault)
            }
        }
    }
}

/// As bare deflate, these would be a stored block with bits set that writers leave clear.
fn has_zlib_header(input: &[u8]) -> bool {
    let is_header = |it: &[u8; 2]| it[0] & 0x8f == 8 && u16::from_be_bytes(*it).is_multiple_of(31);
    input.first_chunk().is_some_and(is_header)
}

/// pyaff4 puts the decoded length before the block.
fn decode_lz4(input: &[u8], output: &mut [u8]) -> Result<usize> {
    if let Some((len, block)) = input.split_first_chunk()
        && let len @ 1.. = u32::from_le_bytes(*len) as usize
        && len <= output.len()
        && lz4::decompress_up_to(block, output).is_ok_and(|given| given == len)
    {
        return Ok(len);
    }
    lz4::decompress_up_to(input, output)
}
