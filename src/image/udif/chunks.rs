//! The chunks of all tables, as the layout of the disk.

use std::ops::Range;

use super::FORMAT;
use crate::codec::deflate::{self, Wrapper};
use crate::codec::{adc, bzip2, lzfse, lzma};
use crate::finding::Findings;
use crate::source::mapping::{Block, Layout, Run};
use crate::{Error, Result, Source};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Codec {
    Adc,
    Zlib,
    Bzip2,
    Lzfse,
    Xz,
}

impl Codec {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Adc => "adc",
            Self::Zlib => "zlib",
            Self::Bzip2 => "bzip2",
            Self::Lzfse => "lzfse",
            Self::Xz => "xz",
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Zeros,
    /// Free space that was not copied. It reads as zeros, and no checksum covers it.
    Free,
    Raw,
    Compressed(Codec),
    Unknown(u32),
    /// More than one chunk claims these bytes.
    Contested,
}

pub(super) struct Chunk {
    /// Its place on the disk.
    pub(super) bytes: Range<u64>,
    pub(super) content: Content,
    pub(super) at: u64,
    pub(super) stored_len: u64,
}

pub(super) struct Chunks {
    /// In order, and none overlaps another.
    list: Vec<Chunk>,
    data: Source,
}

impl Chunks {
    pub(super) fn new(mut list: Vec<Chunk>, data: Source, len: u64, findings: &Findings) -> Self {
        list.sort_by_key(|chunk| chunk.bytes.start);
        list.dedup_by(|next, kept| {
            let overlaps = next.bytes.start < kept.bytes.end;
            if overlaps {
                findings.damage(format_args!("chunks overlap at byte {}", next.bytes.start));
                kept.bytes.end = kept.bytes.end.max(next.bytes.end);
                kept.content = Content::Contested;
            }
            overlaps
        });
        let covered: u64 = list.iter().map(|chunk| chunk.bytes.end - chunk.bytes.start).sum();
        if let Some(missing @ 1..) = len.checked_sub(covered) {
            findings.damage(format_args!("{missing} bytes of the disk are in no chunk"));
        }
        Self { list, data }
    }

    /// The chunks that end after `offset`.
    pub(super) fn after(&self, offset: u64) -> &[Chunk] {
        &self.list[self.list.partition_point(|chunk| chunk.bytes.end <= offset)..]
    }
}

impl Layout for Chunks {
    type Codec = Codec;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, Codec>> {
        let lost = |end: u64, cause: &str| Run::Unreadable {
            len: end - offset,
            error: Error::malformed(cause),
        };
        let chunk = match self.after(offset).first() {
            Some(chunk) if chunk.bytes.start <= offset => chunk,
            next => {
                let end = next.map_or(u64::MAX, |next| next.bytes.start);
                return Ok(lost(end, "no table has a chunk for these sectors"));
            }
        };
        let Chunk { bytes: Range { start, end }, content, at, stored_len } = *chunk;
        let (source, len) = (&self.data, end - offset);
        Ok(match content {
            Content::Zeros | Content::Free => Run::Zeros { len },
            Content::Raw => match stored_len.checked_sub(offset - start) {
                Some(left @ 1..) => Run::Stored {
                    source,
                    at: at.saturating_add(offset - start),
                    len: len.min(left),
                },
                _ => lost(end, "a raw chunk is shorter than its sectors"),
            },
            Content::Compressed(codec) => {
                Run::Encoded(Block { start, len: end - start, source, at, stored_len, codec })
            }
            Content::Unknown(kind) => {
                let cause = format!("chunks of type {kind:#010x} are not read");
                Run::Unreadable { len, error: Error::unsupported(FORMAT, cause) }
            }
            Content::Contested => lost(end, "more than one chunk claims these sectors"),
        })
    }

    fn decode(&self, codec: &Codec, input: &[u8], output: &mut [u8]) -> Result<()> {
        match codec {
            Codec::Adc => adc::decompress(input, output),
            Codec::Zlib => deflate::inflate_exact(Wrapper::Zlib, input, output),
            Codec::Bzip2 => bzip2::decompress(input, output),
            Codec::Lzfse => lzfse::decompress(input, output),
            Codec::Xz => lzma::decompress_xz(input, output),
        }
    }
}
