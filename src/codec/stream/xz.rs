//! xz block by block, through the index at the end of each stream; and bare LZMA.

use std::io::{Cursor as Bytes, Read};

use lzma_rust2::{LzmaReader, XzReader};

use super::{ReadUnit, fault, window_limit};
use crate::codec::checksum::{agree, crc32};
use crate::limit::Limits;
use crate::record::{Cursor, FromBytes, Le32};
use crate::source::stream::{Framing, Outline, Place, StatedLen, Unit};
use crate::{Error, Limit, Result, Source};

const FOOTER_MAGIC: [u8; 2] = *b"YZ";
const HEADER_LEN: u64 = size_of::<Header>() as u64;
/// Blocks, the index and the padding between streams all come in these.
const WORD_LEN: u64 = 4;
/// What `xz -6` declares. A decoder's true weight is not told.
const USUAL_DICTIONARY: usize = 8 << 20;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 6],
    flags: [u8; 2],
    _crc: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Footer {
    _crc: Le32,
    index_words_less_one: Le32,
    flags: [u8; 2],
    magic: [u8; 2],
}

#[derive(Clone, Copy)]
struct Block {
    offset: u64,
    /// Without its padding.
    packed_len: u64,
    len: u64,
    /// Those of its stream, which name the kind of check.
    flags: [u8; 2],
}

/// A place is a block's number.
pub(crate) struct Xz {
    packed: Source,
    limits: Limits,
    /// Without them, the whole file is one unit.
    blocks: Option<Vec<Block>>,
}

impl Xz {
    pub(crate) const MAGIC: &[u8; 6] = b"\xfd7zXZ\0";

    /// Where the indexes cannot be read, as in a cut file, decoding will come upon the fault.
    pub(crate) fn new(packed: Source, limits: Limits) -> Self {
        Self { blocks: read_indexes(&packed, &limits).ok(), packed, limits }
    }

    pub(super) fn without_index(packed: Source, limits: Limits) -> Self {
        Self { packed, limits, blocks: None }
    }

    fn unit(&self, input: impl Read + Send + 'static, start: u64, next: Place) -> Box<dyn Unit> {
        let kibs = u32::try_from(window_limit(&self.limits) >> 10).unwrap_or(u32::MAX);
        let reader = XzReader::new_mem_limit(input, self.blocks.is_none(), kibs);
        let (what, weight) = ("the data", USUAL_DICTIONARY);
        Box::new(ReadUnit { reader, what, start, next, has_ended: false, weight })
    }
}

impl Framing for Xz {
    fn open(&self, place: Place) -> Result<Option<Box<dyn Unit>>> {
        let Some(blocks) = &self.blocks else {
            let whole = || self.unit(self.packed.reader(), 0, Place::END);
            return Ok((place != Place::END).then(whole));
        };
        Ok(blocks.get(place.at as usize).map(|block| {
            let data = self.packed.slice(block.offset, block.packed_len.next_multiple_of(WORD_LEN));
            let stream =
                Bytes::new(block.header()).chain(data.reader()).chain(Bytes::new(block.end()));
            self.unit(stream, block.offset, Place::at(place.at + 1))
        }))
    }

    fn outline(&self, place: Place) -> Option<Outline> {
        let block = self.blocks.as_ref()?.get(place.at as usize)?;
        Some(Outline { len: StatedLen::Guarded(block.len), next: Place::at(place.at + 1) })
    }
}

/// The decoder takes only whole streams, so one is made around each block.
impl Block {
    fn header(&self) -> Vec<u8> {
        [&Xz::MAGIC[..], &self.flags, &crc32(&self.flags).to_le_bytes()].concat()
    }

    /// An index of this block alone, and the footer.
    fn end(&self) -> Vec<u8> {
        let mut index = Vec::new();
        for mut number in [0, 1, self.packed_len, self.len] {
            while number >= 0x80 {
                index.push(number as u8 | 0x80);
                number >>= 7;
            }
            index.push(number as u8);
        }
        index.resize(index.len().next_multiple_of(WORD_LEN as usize), 0);
        let words_less_one = index.len() as u32 / WORD_LEN as u32;
        let fields = [&words_less_one.to_le_bytes()[..], &self.flags].concat();
        let (of_index, of_fields) = (crc32(&index).to_le_bytes(), crc32(&fields).to_le_bytes());
        [&index[..], &of_index, &of_fields, &fields, &FOOTER_MAGIC].concat()
    }
}

/// The blocks of all streams, found by going back from the end.
fn read_indexes(packed: &Source, limits: &Limits) -> Result<Vec<Block>> {
    let unsound = || Error::malformed("the index is unsound");
    let back = |offset: u64, len: u64| offset.checked_sub(len).ok_or_else(unsound);
    let (mut blocks, mut end) = (Vec::new(), packed.len());
    while end > 0 {
        let before = packed.read_vec(end - end.min(4096), end.min(4096) as usize)?;
        let padding =
            before.rchunks_exact(WORD_LEN as usize).take_while(|it| *it == [0; 4]).count();
        if padding > 0 {
            end -= padding as u64 * WORD_LEN;
            continue;
        }
        let footer_at = back(end, size_of::<Footer>() as u64)?;
        let footer: Footer = packed.read_record(footer_at)?;
        (footer.magic == FOOTER_MAGIC).then_some(()).ok_or_else(unsound)?;
        let index_len = (u64::from(footer.index_words_less_one.get()) + 1) * WORD_LEN;
        end = back(footer_at, index_len)?;
        let index = packed.read_vec(end, limits.check(Limit::TableSize, index_len, "an index")?)?;
        let (records, crc) = index.split_last_chunk().ok_or_else(unsound)?;
        agree(u32::from_le_bytes(*crc), crc32(records)).then_some(()).ok_or_else(unsound)?;
        let mut records = Cursor::new("xz", records, end);
        let (_indicator, count) = (number(&mut records)?, number(&mut records)?);
        let weight =
            count.saturating_add(blocks.len() as u64).saturating_mul(size_of::<Block>() as u64);
        limits.check(Limit::TableSize, weight, "the list of blocks")?;
        let sizes = (0..count).map(|_| Ok((number(&mut records)?, number(&mut records)?)));
        for (packed_len, len) in sizes.collect::<Result<Vec<_>>>()?.into_iter().rev() {
            end = back(end, packed_len.next_multiple_of(WORD_LEN))?;
            blocks.push(Block { offset: end, packed_len, len, flags: footer.flags });
        }
        end = back(end, HEADER_LEN)?;
        let header: Header = packed.read_record(end)?;
        let is_its_own = header.magic == *Xz::MAGIC && header.flags == footer.flags;
        is_its_own.then_some(()).ok_or_else(unsound)?;
    }
    blocks.reverse();
    Ok(blocks)
}

/// Seven bits a byte, the lowest first, and 63 at most.
fn number(records: &mut Cursor<'_>) -> Result<u64> {
    let mut value = 0;
    for shift in (0..63).step_by(7) {
        let byte: u8 = records.read()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(records.corrupt("a number is too long"))
}

/// LZMA data with no header, of which `len` bytes are wanted.
pub(super) fn bare_lzma(
    packed: &Source,
    [properties, dictionary_len @ ..]: [u8; 5],
    len: u64,
    limits: &Limits,
) -> Result<Box<dyn Unit>> {
    // No match reaches further back than the data is long.
    let useful = u64::from(u32::from_le_bytes(dictionary_len)).min(len);
    let weight = limits.check(Limit::DecodedSize, useful, "the dictionary of the LZMA data")?;
    let what = "the LZMA data";
    let reader = LzmaReader::new_with_props(packed.reader(), len, properties, weight as u32, None);
    let mut reader = reader.map_err(|error| fault(error, what))?;
    // An end marker may follow.
    reader.set_relaxed_end_condition(true);
    Ok(Box::new(ReadUnit { reader, what, start: 0, next: Place::END, has_ended: false, weight }))
}
