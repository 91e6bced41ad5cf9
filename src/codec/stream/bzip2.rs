//! bzip2 block by block. A place counts bits, since blocks are not aligned to bytes.
//!
//! Only decoding tells where a block ends, and the decoder does not say. So a block is taken to end
//! at the next mark, and is decoded as a stream of its own. If that fails, the mark may have been a
//! part of its data, and the next is tried.

use std::io::BufRead;

use super::{ends_early, foreign_bytes, is_padding, reader_from};
use crate::codec::bzip2::{MAGIC, decompress_whole_stream};
use crate::codec::checksum::agree;
use crate::source::stream::{Framing, Outline, Place, StatedLen, Unit};
use crate::{Error, ErrorKind, Result, Source};

const BLOCK_MARK: u64 = 0x3141_5926_5359;
const END_MARK: u64 = 0x1772_4538_5090;
const MARK_BITS: u64 = 48;
const MARK_MASK: u64 = (1 << MARK_BITS) - 1;
/// A mark and the CRC after it.
const HEAD_BITS: u64 = MARK_BITS + 32;
const STREAM_HEADER: &[u8; 4] = b"BZh9";
/// 900,000 symbols of 20 bits at most, and their tables.
const LONGEST_BLOCK: u64 = 2_400_000;
const MOST_FALSE_MARKS: usize = 3;

pub(crate) struct Bzip2(pub(crate) Source);

/// Where a block begins.
#[derive(Clone, Copy)]
struct Block {
    bit: u64,
    crc: u32,
    /// That of its stream, up to and with this block.
    combined_crc: u32,
}

impl Bzip2 {
    /// Whether `bytes` begin with a stream, which may be empty.
    pub(crate) fn is_start(bytes: &[u8]) -> bool {
        let has_mark = |mark: u64| {
            bytes
                .get(STREAM_HEADER.len()..)
                .is_some_and(|it| it.starts_with(&mark.to_be_bytes()[2..]))
        };
        matches!(bytes.strip_prefix(MAGIC), Some([b'1'..=b'9', ..]))
            && (has_mark(BLOCK_MARK) || has_mark(END_MARK))
    }

    /// `count` bits from `bit` on, moved to the start of a byte and with zeros after them.
    fn bits(&self, bit: u64, count: u64) -> Result<Vec<u8>> {
        let (first, shift) = (bit / 8, bit % 8);
        let end = (bit + count).div_ceil(8);
        if end > self.0.len() {
            return Err(ends_early("the data").at(first));
        }
        let mut bytes = self.0.read_vec(first, (end - first) as usize)?;
        bytes.push(0);
        let pairs = bytes.array_windows().map(|pair| u16::from_be_bytes(*pair));
        let mut moved: Vec<u8> = pairs.map(|pair| (pair << shift >> 8) as u8).collect();
        moved.truncate(count.div_ceil(8) as usize);
        if let Some(last) = moved.last_mut() {
            *last &= 0xff << (count.next_multiple_of(8) - count);
        }
        Ok(moved)
    }

    /// The mark at `bit`, and the CRC after it.
    fn head(&self, bit: u64) -> Result<(u64, u32)> {
        let bytes = self.bits(bit, HEAD_BITS)?;
        let all = bytes.iter().fold(0, |all, byte| all << 8 | u128::from(*byte));
        Ok(((all >> 32) as u64, all as u32))
    }

    /// The first block at or after `place`, past the ends and starts of streams.
    fn block_at(&self, Place { mut at, mut carried }: Place) -> Result<Option<Block>> {
        let mut is_between_streams = at == 0;
        loop {
            if is_between_streams {
                let offset = at.div_ceil(8);
                let len = (self.0.len() - offset).min(STREAM_HEADER.len() as u64 + MARK_BITS / 8);
                if !Self::is_start(&self.0.read_vec(offset, len as usize)?) {
                    let is_end = offset > 0 && is_padding(&self.0, offset)?;
                    return if is_end { Ok(None) } else { Err(foreign_bytes(&self.0, offset)) };
                }
                (at, carried) = ((offset + STREAM_HEADER.len() as u64) * 8, 0);
            }
            match self.head(at)? {
                (BLOCK_MARK, crc) => {
                    return Ok(Some(Block {
                        bit: at,
                        crc,
                        combined_crc: carried.rotate_left(1) ^ crc,
                    }));
                }
                (END_MARK, crc) if agree(crc, carried) => at += HEAD_BITS,
                _ => return Err(Error::malformed("the CRC of a whole stream is wrong").at(at / 8)),
            }
            is_between_streams = true;
        }
    }

    /// The first mark of either kind that begins after `bit`, within the longest block.
    fn mark_after(&self, bit: u64) -> Result<Option<u64>> {
        let first = bit / 8 + 1;
        let end = self.0.len().min(first + LONGEST_BLOCK);
        let (mut input, mut window, mut bit) =
            (reader_from(&self.0.slice(0, end), first), 0, first * 8);
        loop {
            let bytes = input.fill_buf()?;
            for byte in bytes {
                (window, bit) = (window << 8 | u64::from(*byte), bit + 8);
                if MAY_BE_IN_MARK[usize::from((window >> 16) as u16)] {
                    let is_mark =
                        |it: &u64| matches!(window >> it & MARK_MASK, BLOCK_MARK | END_MARK);
                    let shift = (0..8).rfind(|it| is_mark(it) && bit - it >= first * 8 + MARK_BITS);
                    if let Some(shift) = shift {
                        return Ok(Some(bit - shift - MARK_BITS));
                    }
                }
            }
            match bytes.len() {
                0 => return Ok(None),
                len => input.consume(len),
            }
        }
    }

    /// Decodes the block as the only one of a stream, supposing that it ends at `end`.
    fn decode(&self, block: Block, end: u64) -> Result<Vec<u8>> {
        let count = end - block.bit;
        let mut stream = [STREAM_HEADER, &self.bits(block.bit, count)?[..]].concat();
        let used = count % 8;
        let last = if used == 0 { None } else { stream.pop() };
        let trailer =
            (u128::from(END_MARK) << 32 | u128::from(block.crc)) << (128 - HEAD_BITS - used);
        stream.extend((u128::from(last.unwrap_or(0)) << 120 | trailer).to_be_bytes());
        decompress_whole_stream(&stream).map_err(|error| error.at(block.bit / 8))
    }
}

/// The pairs of bytes that lie in the middle of a mark, at any of its eight shifts.
static MAY_BE_IN_MARK: [bool; 1 << 16] = {
    let (mut table, mut shift) = ([false; 1 << 16], 0);
    while shift < 8 {
        table[(BLOCK_MARK << shift >> 16) as u16 as usize] = true;
        table[(END_MARK << shift >> 16) as u16 as usize] = true;
        shift += 1;
    }
    table
};

impl Framing for Bzip2 {
    fn open(&self, place: Place) -> Result<Option<Box<dyn Unit>>> {
        let Some(block) = self.block_at(place)? else { return Ok(None) };
        let (mut end, mut failure) = (block.bit, None);
        for _ in 0..=MOST_FALSE_MARKS {
            let Some(mark) = self.mark_after(end)? else { break };
            end = mark;
            match self.decode(block, end) {
                Ok(bytes) => {
                    let next = Place { at: end, carried: block.combined_crc };
                    return Ok(Some(Box::new(DecodedBlock { bytes, given: 0, next })));
                }
                Err(error) if error.kind() == ErrorKind::Corrupt => {
                    _ = failure.get_or_insert(error)
                }
                Err(error) => return Err(error),
            }
        }
        Err(failure.unwrap_or_else(|| ends_early("a block").at(block.bit / 8)))
    }

    fn outline(&self, place: Place) -> Option<Outline> {
        let block = self.block_at(place).ok()??;
        let next = Place { at: self.mark_after(block.bit).ok()??, carried: block.combined_crc };
        Some(Outline { len: StatedLen::Unknown, next })
    }
}

struct DecodedBlock {
    bytes: Vec<u8>,
    given: usize,
    next: Place,
}

impl Unit for DecodedBlock {
    fn read(&mut self, output: &mut [u8]) -> Result<usize> {
        let len = std::io::Read::read(&mut &self.bytes[self.given..], output)?;
        self.given += len;
        Ok(len)
    }

    fn next(&self) -> Option<Place> {
        Some(self.next)
    }

    fn weight(&self) -> usize {
        self.bytes.capacity()
    }
}
