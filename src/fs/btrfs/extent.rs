//! One extent of a file, and its compression.

use std::ops::Range;

use super::FORMAT;
use super::block::Item;
use crate::codec::deflate::{self, Wrapper};
use crate::codec::{lzo, zstd};
use crate::record::{FromBytes, Le16, Le32, Le64, bytes_at, record_at};
use crate::source::scratch::Scratch;
use crate::{Error, Result};

/// The most that a compressed extent holds, before and after.
const LARGEST_COMPRESSED: u64 = 128 << 10;

/// The compression, the encryption, and a field for whatever else.
type Encoding = (u8, u8, u16);
const PLAIN: Encoding = (0, 0, 0);
const ZLIB: Encoding = (1, 0, 0);
const LZO: Encoding = (2, 0, 0);
const ZSTD: Encoding = (3, 0, 0);

const INLINE: u8 = 0;
const REGULAR: u8 = 1;
const PREALLOCATED: u8 = 2;

/// Inline data follows, or else a [`Reference`].
#[derive(FromBytes)]
#[repr(C)]
struct ExtentHeader {
    _generation: Le64,
    decoded_len: Le64,
    compression: u8,
    encryption: u8,
    other_encoding: Le16,
    kind: u8,
}

impl ExtentHeader {
    fn encoding(&self) -> Encoding {
        (self.compression, self.encryption, self.other_encoding.get())
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct Reference {
    /// 0 for a hole.
    address: Le64,
    stored_len: Le64,
    /// The part of the decoded extent that the file shows.
    skip: Le64,
    len: Le64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Content {
    Inline,
    Regular,
    Preallocated,
    Hole,
}

pub(super) struct Extent {
    pub(super) content: Content,
    /// The bytes of the file.
    pub(super) shown: Range<u64>,
    /// The addresses of the whole extent, of which clones and overwritten files show a part.
    pub(super) stored: Range<u64>,
    pub(super) skip: u64,
    header: ExtentHeader,
    item: Item,
}

impl Extent {
    pub(super) fn parse(item: Item) -> Result<Self> {
        let (header, rest) = item.split::<ExtentHeader>()?;
        let impossible = || item.corrupt("has an impossible type or size");
        let range = |start: u64, len: u64| Some(start..start.checked_add(len)?);
        let (content, stored, skip, len) = match (header.kind, record_at::<Reference>(rest, 0)) {
            (INLINE, _) => {
                (Content::Inline, item.tail_addresses(rest.len()), 0, header.decoded_len.get())
            }
            (REGULAR | PREALLOCATED, Some(it)) if it.address.get() == 0 => {
                (Content::Hole, 0..0, 0, it.len.get())
            }
            (kind @ (REGULAR | PREALLOCATED), Some(it)) => {
                let content =
                    if kind == REGULAR { Content::Regular } else { Content::Preallocated };
                let stored = range(it.address.get(), it.stored_len.get()).ok_or_else(impossible)?;
                (content, stored, it.skip.get(), it.len.get())
            }
            _ => return Err(impossible()),
        };
        let (stored_len, decoded_len) = (stored.end - stored.start, header.decoded_len.get());
        let room = match header.encoding() {
            _ if content == Content::Hole => len,
            PLAIN => stored_len,
            _ if stored_len.max(decoded_len) <= LARGEST_COMPRESSED => decoded_len,
            _ => return Err(impossible()),
        };
        range(skip, len).filter(|part| part.end <= room).ok_or_else(impossible)?;
        let shown = range(item.key.offset, len).ok_or_else(impossible)?;
        Ok(Self { content, shown, stored, skip, header, item })
    }

    pub(super) fn is_encoded(&self) -> bool {
        self.header.encoding() != PLAIN
    }

    /// The addresses that the file's bytes come from.
    pub(super) fn held(&self) -> Range<u64> {
        match self.is_encoded() || self.content == Content::Hole {
            true => self.stored.clone(),
            false => {
                let start = self.stored.start + self.skip;
                start..start + (self.shown.end - self.shown.start)
            }
        }
    }

    pub(super) fn inline_bytes(&self) -> &[u8] {
        &self.item.value()[size_of::<ExtentHeader>()..]
    }

    /// Fills `output` with the start of what the file shows. Zeros follow a stream that ends early.
    ///
    /// A stream can also give more than its item states: all of an inline extent's sector, or what
    /// was cut from the file while it was being written.
    pub(super) fn decode(&self, input: &[u8], output: &mut [u8], sector_len: u64) -> Result<()> {
        let stated = self.header.decoded_len.get().next_multiple_of(sector_len);
        let len = if stated == output.len() as u64
            && let Ok(len) = self.decompress(input, output, sector_len)
        {
            len
        } else {
            let mut whole = Scratch::new(LARGEST_COMPRESSED as usize);
            let end = self.decompress(input, &mut whole, sector_len)?;
            let len = end.saturating_sub(self.skip as usize).min(output.len());
            output[..len].copy_from_slice(&whole[self.skip as usize..][..len]);
            len
        };
        output[len..].fill(0);
        Ok(())
    }

    fn decompress(&self, input: &[u8], output: &mut [u8], sector_len: u64) -> Result<usize> {
        match self.header.encoding() {
            ZLIB => Ok(deflate::inflate(Wrapper::Zlib, input, output)?.produced),
            LZO => decode_lzo(input, output, sector_len as usize),
            ZSTD => zstd::decompress_up_to(input, output),
            (compression, encryption, other) => Err(Error::unsupported(
                FORMAT,
                format_args!(
                    "an extent's encoding is unknown: compression {compression}, \
                     encryption {encryption}, other {other}"
                ),
            )),
        }
    }
}

/// A total length, and then a length and a block for each sector. No length crosses a sector.
fn decode_lzo(input: &[u8], output: &mut [u8], sector_len: usize) -> Result<usize> {
    const FIELD_LEN: usize = size_of::<Le32>();
    let short = || Error::malformed("bad LZO data: a length reaches past the extent");
    let len_at = |at: usize| record_at(input, at).map(|it: Le32| it.get() as usize);
    let input = len_at(0).and_then(|total| input.get(..total)).ok_or_else(short)?;
    let (mut at, mut filled) = (FIELD_LEN, 0);
    while at < input.len() && filled < output.len() {
        let block = len_at(at).and_then(|len| bytes_at(input, at + FIELD_LEN, len));
        let block = block.ok_or_else(short)?;
        filled += lzo::decompress_up_to(block, &mut output[filled..])?;
        at += FIELD_LEN + block.len();
        if sector_len - at % sector_len < FIELD_LEN {
            at = at.next_multiple_of(sector_len);
        }
    }
    Ok(filled)
}
