//! The compression methods that a segment's file header can name.

use crate::codec::deflate::{self, Wrapper};
use crate::codec::{bzip2_blocks, zstd};
use crate::limit::Limits;
use crate::{Limit, Result};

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

    /// Decodes a section, whose size is not known. Writers leave some in zlib, whatever the method.
    pub(super) fn expand(self, input: &[u8], limits: &Limits) -> Result<Vec<u8>> {
        match self {
            Self::Bzip2 if !input.starts_with(&[USUAL_ZLIB_START]) => {
                bzip2_blocks::decompress_to_vec(input, limits)
            }
            _ if input.starts_with(&zstd::MAGIC) => zstd::decompress_to_vec(input, limits),
            _ => deflate::inflate_to_vec(Wrapper::Zlib, input, limits, Limit::BlockSize),
        }
    }
}

/// X-Ways leaves the magic number off the frame of a chunk.
pub(super) fn zstd_frame(chunk: &[u8]) -> Vec<u8> {
    [&zstd::MAGIC, chunk.strip_prefix(&zstd::MAGIC).unwrap_or(chunk)].concat()
}
