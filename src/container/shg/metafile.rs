//! The records of a Windows metafile, and the header that lets other programs place one.

use zerocopy::little_endian::I16;

use crate::record::{FromBytes, Le16, Le32, bytes_at, record_at};

pub(super) const SET_WINDOW_ORIGIN: u16 = 0x020b;
pub(super) const SET_WINDOW_EXTENT: u16 = 0x020c;

pub(super) const END: u16 = 0;
const HEADER_LEN: usize = 18;
const PLACEABLE_KEY: [u16; 2] = [0xcdd7, 0x9ac6];
const HUNDREDTHS_OF_MM: u32 = 2540;

#[derive(FromBytes)]
#[repr(C)]
struct RecordHeader {
    words: Le32,
    function: Le16,
}

/// A point or a size, in the order in which a record's parameters have it.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Pair {
    pub(super) y: I16,
    pub(super) x: I16,
}

/// Each record's function and parameters, as far as they are whole. The last is [`END`] if all are.
pub(super) fn records(metafile: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    let mut at = HEADER_LEN;
    std::iter::from_fn(move || {
        let header: RecordHeader = record_at(metafile, at)?;
        if header.function.get() == END {
            at = metafile.len();
            return Some((END, &[][..]));
        }
        let record = bytes_at(metafile, at, (header.words.get() as usize).checked_mul(2)?)?;
        at += record.len();
        Some((header.function.get(), record.get(size_of::<RecordHeader>()..)?))
    })
}

/// How many units of a mapping mode make an inch.
pub(super) fn units_per_inch(mapping_mode: u16) -> u32 {
    match mapping_mode {
        1 => 96,
        2 => 254,
        4 => 100,
        5 => 1000,
        6 => 1440,
        _ => HUNDREDTHS_OF_MM,
    }
}

/// The metafile behind a header that gives its frame and its size on paper.
pub(super) fn placeable(metafile: &[u8], mapping_mode: u16, size: (u32, u32)) -> Vec<u8> {
    let first = |wanted| {
        let (_, parameters) = records(metafile).find(|(function, _)| *function == wanted)?;
        record_at(parameters, 0).map(|pair: Pair| (pair.x.get(), pair.y.get()))
    };
    let narrow = |len: u32| i16::try_from(len).unwrap_or(i16::MAX);
    let (left, top) = first(SET_WINDOW_ORIGIN).unwrap_or_default();
    let (width, height) = first(SET_WINDOW_EXTENT).unwrap_or((narrow(size.0), narrow(size.1)));
    let frame = [left, top, left.saturating_add(width), top.saturating_add(height)];
    let inch = u32::from(width.unsigned_abs()) * units_per_inch(mapping_mode) + size.0 / 2;
    let inch = narrow(inch / size.0.max(1)).max(1).cast_unsigned();
    let words = [&PLACEABLE_KEY[..], &[0], &frame.map(i16::cast_unsigned), &[inch, 0, 0]].concat();
    let checksum = words.iter().fold(0, |sum, word| sum ^ word);
    let header = words.into_iter().chain([checksum]).flat_map(u16::to_le_bytes);
    header.chain(metafile.iter().copied()).collect()
}
