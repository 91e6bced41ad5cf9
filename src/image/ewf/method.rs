//! The compression methods that a segment's file header can name.

use crate::codec::deflate::{self, Wrapper};
use crate::codec::{bzip2, zstd};
use crate::limit::Limits;
use crate::{Error, ErrorKind, Limit, Result};

/// Neither a stream nor a bare block of bzip2 begins with it.
const USUAL_ZLIB_START: u8 = 0x78;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Method {
    #[default]
    Deflate,
    /// In version 1, from X-Ways.
    Zstd,
    /// In version 2.
    Bzip2,
}

impl Method {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Deflate => "deflate",
            Self::Zstd => "zstd",
            Self::Bzip2 => "bzip2",
        }
    }

    /// Decodes up to `most` bytes, whose number is not known. Writers leave some sections in zlib,
    /// whatever the method.
    pub(super) fn expand(self, input: &[u8], most: u64) -> Result<Vec<u8>> {
        let mut limits = Limits::default();
        limits.set(Limit::BlockSize, most);
        let limits = &limits;
        let expanded = match self {
            Self::Bzip2 if !input.starts_with(&[USUAL_ZLIB_START]) => {
                bzip2::decompress_to_vec(input, limits)
            }
            _ if input.starts_with(&zstd::MAGIC) => zstd::decompress_to_vec(input, limits),
            _ => deflate::inflate_to_vec(Wrapper::Zlib, input, limits, Limit::BlockSize),
        };
        expanded.map_err(|error| match error.kind() {
            ErrorKind::Limit => Error::malformed(format_args!("it gives more than {most} bytes")),
            _ => error,
        })
    }
}

/// X-Ways leaves the magic number off the frame of a chunk.
pub(super) fn zstd_frame(chunk: &[u8]) -> Vec<u8> {
    [&zstd::MAGIC, chunk.strip_prefix(&zstd::MAGIC).unwrap_or(chunk)].concat()
}
