//! Zstandard frame by frame. The decoder would go on into the next, so it is given one at a time.

use std::io::{self, Read};
use std::sync::{Arc, OnceLock};

use zrip_decode::streaming::FrameDecoder;

use super::{ends_early, fault, foreign_bytes, is_padding, reader_from};
use crate::codec::zstd::{BlockHeader, FrameStart, LARGEST_WINDOW, MAGIC, SkippableHeader};
use crate::record::record_at;
use crate::source::stream::{Framing, Outline, Place, StatedLen, Unit};
use crate::{Error, ErrorKind, Reader, Result, Source};

const LONGEST_HEADER: u64 = 18;
/// The blocks of a longer frame are not stepped over to find its end.
const MOST_OUTLINED_BLOCKS: usize = 16_384;
/// Zeros, as at the end of an unfinished download, read as empty blocks without end.
const MOST_EMPTY_BLOCKS: u32 = 64;

pub(crate) struct Zstd(pub(crate) Source);

struct Frame {
    offset: u64,
    start: FrameStart,
    header: Vec<u8>,
}

impl Zstd {
    /// Whether the first frame that holds data is one of zstd. LZ4 has skippable frames too.
    pub(crate) fn is_start(mut bytes: &[u8]) -> bool {
        while let Some(len) = SkippableHeader::frame_len(bytes) {
            bytes = bytes.get(len..).unwrap_or_default();
        }
        bytes.starts_with(&MAGIC)
    }

    /// The first frame at or after `offset` that holds data.
    fn frame_at(&self, mut offset: u64) -> Result<Option<Frame>> {
        loop {
            let left = self.0.len().checked_sub(offset).ok_or_else(|| ends_early("a frame"))?;
            let mut header = self.0.read_vec(offset, left.min(LONGEST_HEADER) as usize)?;
            if let Some(len) = SkippableHeader::frame_len(&header) {
                offset = offset.saturating_add(len as u64);
                continue;
            }
            let Some(start) = record_at::<FrameStart>(&header, 0).filter(|it| it.magic == MAGIC)
            else {
                let is_end = is_padding(&self.0, offset)?;
                return if is_end { Ok(None) } else { Err(foreign_bytes(&self.0, offset)) };
            };
            if header.len() < start.header_len() {
                return Err(ends_early("a frame").at(offset));
            }
            header.truncate(start.header_len());
            return Ok(Some(Frame { offset, start, header }));
        }
    }
}

impl Framing for Zstd {
    fn open(&self, place: Place) -> Result<Option<Box<dyn Unit>>> {
        let Some(Frame { offset, start, mut header }) = self.frame_at(place.at)? else {
            return Ok(None);
        };
        let (window, first_block) = (start.window_len(&header), offset + header.len() as u64);
        // The decoder refuses a larger window, though few frames that declare one use it.
        let is_narrowed = start.narrow_window(&mut header);
        let (end, stated_len) = (Arc::new(OnceLock::new()), start.contents_len(&header));
        let blocks = Blocks {
            input: reader_from(&self.0, first_block),
            pending: io::Cursor::new(header),
            left: 0,
            empty_blocks: 0,
            offset: first_block,
            checksum_len: start.checksum_len() as u64,
            end: end.clone(),
        };
        let decoder = Box::new(FrameDecoder::with_limit(blocks, usize::MAX));
        let weight = 2 * window.min(FrameStart::window_of(LARGEST_WINDOW)) as usize;
        Ok(Some(Box::new(Decoding {
            decoder,
            offset,
            end,
            left: stated_len,
            has_ended: false,
            is_spoiled: false,
            is_narrowed,
            weight,
        })))
    }

    fn outline(&self, place: Place) -> Option<Outline> {
        let Frame { offset, start, header } = self.frame_at(place.at).ok()??;
        let mut next = offset + header.len() as u64;
        for _ in 0..MOST_OUTLINED_BLOCKS {
            let block = BlockHeader(self.0.read_record(next).ok()?);
            next += (size_of::<BlockHeader>() + block.stored_len()) as u64;
            if block.is_last() {
                let len = start.contents_len(&header).map_or(StatedLen::Unknown, StatedLen::Bare);
                return Some(Outline { len, next: Place::at(next + start.checksum_len() as u64) });
            }
        }
        None
    }
}

/// The bytes of one frame.
struct Blocks {
    input: Reader,
    /// The header of the frame or of a block, which comes first.
    pending: io::Cursor<Vec<u8>>,
    /// How much follows that before the next header.
    left: u64,
    /// Where that next header lies.
    offset: u64,
    checksum_len: u64,
    /// How many have come in a row.
    empty_blocks: u32,
    end: Arc<OnceLock<u64>>,
}

impl Read for Blocks {
    fn read(&mut self, output: &mut [u8]) -> io::Result<usize> {
        loop {
            if let len @ 1.. = self.pending.read(output)? {
                return Ok(len);
            }
            if self.left > 0 || self.end.get().is_some() || output.is_empty() {
                let len = self.input.by_ref().take(self.left).read(output)?;
                self.left -= len as u64;
                return Ok(len);
            }
            let mut block = BlockHeader([0; 3]);
            self.input.read_exact(&mut block.0)?;
            self.empty_blocks = if block.stored_len() == 0 { self.empty_blocks + 1 } else { 0 };
            if self.empty_blocks > MOST_EMPTY_BLOCKS {
                return Err(io::Error::new(io::ErrorKind::InvalidData, "it goes on in zeros"));
            }
            self.left =
                block.stored_len() as u64 + if block.is_last() { self.checksum_len } else { 0 };
            self.offset += size_of::<BlockHeader>() as u64 + self.left;
            self.pending = io::Cursor::new(block.0.to_vec());
            if block.is_last() {
                _ = self.end.set(self.offset);
            }
        }
    }
}

struct Decoding {
    decoder: Box<FrameDecoder<Blocks>>,
    offset: u64,
    end: Arc<OnceLock<u64>>,
    /// What is still to come of the size that it states.
    left: Option<u64>,
    has_ended: bool,
    is_spoiled: bool,
    is_narrowed: bool,
    weight: usize,
}

impl Decoding {
    fn explain(&mut self, error: io::Error) -> Error {
        use zrip_core::error::DecompressError::ChecksumMismatch;
        let cause = error.get_ref().and_then(|inner| inner.downcast_ref());
        if let Some(ChecksumMismatch { .. }) = cause {
            (self.has_ended, self.is_spoiled) = (true, true);
            return Error::malformed("a frame's checksum is wrong");
        }
        match fault(error, "a frame") {
            error if self.is_narrowed && error.kind() == ErrorKind::Corrupt => {
                let cause =
                    "a frame is damaged, or reaches back more than 128 MiB, which is not read";
                Error::new(ErrorKind::Unsupported, cause)
            }
            error => error,
        }
    }
}

impl Unit for Decoding {
    fn read(&mut self, output: &mut [u8]) -> Result<usize> {
        let len = self.decoder.read(output).map_err(|it| self.explain(it).at(self.offset))?;
        self.has_ended = len == 0;
        self.left = self.left.and_then(|left| left.checked_sub(len as u64));
        Ok(len)
    }

    fn next(&self) -> Option<Place> {
        let end = self.end.get().filter(|_| self.has_ended)?;
        Some(if self.is_spoiled && self.left != Some(0) { Place::END } else { Place::at(*end) })
    }

    fn weight(&self) -> usize {
        self.weight
    }
}
