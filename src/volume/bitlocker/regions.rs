//! The bitmaps that say which chunks are ciphertext, where only used space is encrypted.

use std::mem::offset_of;
use std::ops::Range;

use super::FORMAT;
use crate::codec::checksum::{agree, crc32};
use crate::finding::Findings;
use crate::record::{FromBytes, Le16, Le32, Le64, bytes_at, record_at, records};
use crate::source::budget::Budget;
use crate::{Error, Input, Result, Source};

/// How many bits one look-up may pass over.
const LONGEST_RUN: u64 = 1024;

#[derive(FromBytes)]
#[repr(C)]
struct ListHeader {
    signature: [u8; 8],
    header_len: Le16,
    len: Le16,
    _sector_lens: [Le32; 2],
    chunk_len: Le32,
    log_len: Le32,
    _unknown: Le32,
    count: Le32,
    crc: Le32,
    _copies: [Le64; 2],
}

#[derive(FromBytes)]
#[repr(C)]
struct RegionHeader {
    signature: [u8; 10],
    _header_len: Le16,
    len: Le32,
    _index: Le32,
    start: Le64,
    region_len: Le64,
    log: Le64,
    bitmaps: [Le32; 2],
    bitmap_len: Le32,
    crc: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct BitmapHeader {
    signature: [u8; 10],
    header_len: Le16,
    _len: Le32,
    count: Le32,
    sequence: Le64,
    _flags: Le32,
    crc: Le32,
}

struct Region {
    bytes: Range<u64>,
    /// One for each chunk, the lowest first.
    bits: Vec<u8>,
}

pub(super) struct Regions {
    chunk_len: u64,
    /// In the order of the volume.
    regions: Vec<Region>,
    /// Where the lists, the bitmaps and their logs lie.
    pub(super) own_space: Vec<Range<u64>>,
}

impl Regions {
    pub(super) fn read(
        input: &Input,
        lists: [u64; 2],
        sector_len: u64,
        findings: &Findings,
    ) -> Result<Self> {
        let report = |what: &str, number: usize, error: &Error| {
            findings.damage(format_args!("{what} {number} cannot be read: {}", error.cause()));
        };
        let [first, second] = [0, 1].map(|index| {
            read_list(input.source(), lists[index], sector_len)
                .inspect_err(|error| report("the list of regions in copy", index + 1, error))
        });
        let (list, places) = first.or(second)?;
        let space = |at: u64, len: u64| at..at.saturating_add(len.next_multiple_of(sector_len));
        let mut all = Self {
            chunk_len: list.chunk_len.get().into(),
            regions: Vec::new(),
            own_space: lists.map(|at| space(at, list.len.get().into())).into(),
        };
        let budget = Budget::for_index(input.limits());
        for (number, at) in (1..).zip(places) {
            let region = read_region(input.source(), at, &budget).and_then(|(header, bytes)| {
                all.own_space.push(space(at, header.len.get().into()));
                all.own_space.push(space(header.log.get(), list.log_len.get().into()));
                Region::new(&header, &bytes, all.chunk_len, findings)
            });
            all.regions.extend(region.inspect_err(|error| report("region", number, error)));
        }
        all.regions.sort_by_key(|region| region.bytes.start);
        Ok(all)
    }

    /// Whether `offset` is in ciphertext, if a bitmap says, and for how long that answer holds.
    pub(super) fn is_encrypted(&self, offset: u64) -> (Option<bool>, u64) {
        let (before, after) =
            self.regions.split_at(self.regions.partition_point(|it| it.bytes.start <= offset));
        let Some(region) = before.last().filter(|it| it.bytes.contains(&offset)) else {
            return (None, after.first().map_or(u64::MAX, |next| next.bytes.start - offset));
        };
        let bit = |chunk: u64| Some(region.bits.get((chunk / 8) as usize)? >> (chunk % 8) & 1 == 1);
        let within = offset - region.bytes.start;
        let first = within / self.chunk_len;
        let alike = (first..first + LONGEST_RUN).take_while(|it| bit(*it) == bit(first)).count();
        let len = alike as u64 * self.chunk_len - within % self.chunk_len;
        (bit(first), len.min(region.bytes.end - offset))
    }
}

impl Region {
    /// Its two bitmaps are written in turn, and the newer counts.
    fn new(
        header: &RegionHeader,
        bytes: &[u8],
        chunk_len: u64,
        findings: &Findings,
    ) -> Result<Self> {
        let (start, len) = (header.start.get(), header.region_len.get());
        let bitmaps = header.bitmaps.map(|at| {
            let stored = bytes_at(bytes, at.get() as usize, header.bitmap_len.get() as usize)?;
            let bitmap: BitmapHeader = record_at(stored, 0)?;
            let count = bitmap.count.get();
            let bits =
                bytes_at(stored, bitmap.header_len.get().into(), count.div_ceil(8) as usize)?;
            let is_sound = bitmap.signature == *b"FVE-EOWBR\0"
                && has_crc(stored, offset_of!(BitmapHeader, crc), bitmap.crc)
                && u64::from(count) >= len.div_ceil(chunk_len);
            is_sound.then_some((bitmap.sequence.get(), bits))
        });
        let newest = bitmaps.iter().flatten().max_by_key(|(sequence, _)| *sequence);
        let (_, bits) = newest.ok_or_else(|| Error::malformed("both its bitmaps are damaged"))?;
        if bitmaps.contains(&None) {
            findings.damage(format_args!(
                "one bitmap of the region at {start} is damaged, and the other may be out of date"
            ));
        }
        Ok(Self { bytes: start..start.saturating_add(len), bits: bits.to_vec() })
    }
}

/// The header, and where each region is described.
fn read_list(source: &Source, at: u64, sector_len: u64) -> Result<(ListHeader, Vec<u64>)> {
    let header: ListHeader = source.read_record(at)?;
    let bytes = source.read_vec(at, header.len.get().into())?;
    let chunk_len = u64::from(header.chunk_len.get());
    let is_sound = header.signature == *b"FVE-EOW\0"
        && has_crc(&bytes, offset_of!(ListHeader, crc), header.crc)
        && chunk_len > 0
        && chunk_len.is_multiple_of(sector_len);
    let places = bytes.get(header.header_len.get().into()..).filter(|_| is_sound);
    let places = places.ok_or_else(|| Error::corrupt(FORMAT, at, "it is damaged"))?;
    let places = records(places).take(header.count.get() as usize).map(Le64::get).collect();
    Ok((header, places))
}

fn read_region(source: &Source, at: u64, budget: &Budget) -> Result<(RegionHeader, Vec<u8>)> {
    let damaged = || Error::corrupt(FORMAT, at, "its header is damaged");
    let header: RegionHeader = source.read_record(at)?;
    if header.signature != *b"FVE-EOWBM\0" {
        return Err(damaged());
    }
    let bytes = budget.read(&source.slice(at, header.len.get().into()))?;
    match bytes.get(..header.bitmaps[0].get() as usize) {
        Some(own) if has_crc(own, offset_of!(RegionHeader, crc), header.crc) => Ok((header, bytes)),
        _ => Err(damaged()),
    }
}

/// The CRC counts its own field as zeros.
fn has_crc(bytes: &[u8], field: usize, stored: Le32) -> bool {
    let Some(after) = bytes.get(field + size_of::<Le32>()..) else { return false };
    agree(stored.get(), crc32(&[&bytes[..field], &[0; 4], after].concat()))
}
