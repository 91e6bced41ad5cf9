//! A `mish` table: the chunks of one partition, or of one stretch between partitions.

use std::ops::Range;

use super::SECTOR_LEN;
use super::chunks::{Chunk, Codec, Content};
use super::trailer::Checksum;
use crate::record::{Be32, Be64, FromBytes, records};
use crate::{Error, Result};

const MAGIC: [u8; 4] = *b"mish";

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    _version: Be32,
    first_sector: Be64,
    sectors: Be64,
    /// Added to the offset of every chunk.
    data_at: Be64,
    _buffers: Be32,
    _partition: Be32,
    _reserved: [u8; 24],
    checksum: Checksum,
    entries: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Entry {
    kind: Be32,
    _comment: Be32,
    first_sector: Be64,
    sectors: Be64,
    at: Be64,
    stored_len: Be64,
}

impl Entry {
    /// Nothing for a comment, the terminator, or any other entry that covers no sectors.
    fn content(&self) -> Option<Content> {
        Some(match self.kind.get() {
            _ if self.sectors.get() == 0 => return None,
            0x7fff_fffe | 0xffff_ffff => return None,
            0 => Content::Zeros,
            1 => Content::Raw,
            2 => Content::Free,
            0x8000_0004 => Content::Compressed(Codec::Adc),
            0x8000_0005 => Content::Compressed(Codec::Zlib),
            0x8000_0006 => Content::Compressed(Codec::Bzip2),
            0x8000_0007 => Content::Compressed(Codec::Lzfse),
            0x8000_0008 => Content::Compressed(Codec::Xz),
            other => Content::Unknown(other),
        })
    }
}

pub(super) struct Table {
    pub(super) name: String,
    pub(super) bytes: Range<u64>,
    pub(super) checksum: Checksum,
}

/// The bytes of `count` sectors from `first`, if they end within 64 bits.
fn byte_range(first: u64, count: u64) -> Option<Range<u64>> {
    let end = first.checked_add(count)?.checked_mul(SECTOR_LEN)?;
    Some(first * SECTOR_LEN..end)
}

impl Table {
    /// Adds the table's chunks to `chunks`. One that lies outside the table is left out.
    pub(super) fn parse(name: &str, bytes: &[u8], chunks: &mut Vec<Chunk>) -> Result<Self> {
        let (header, entries) = (Header::read_from_prefix(bytes).ok())
            .filter(|(header, _)| header.magic == MAGIC)
            .ok_or_else(|| Error::malformed("it has no signature"))?;
        let (first, sectors) = (header.first_sector.get(), header.sectors.get());
        let whole = byte_range(first, sectors)
            .ok_or_else(|| Error::malformed("it ends past the largest offset"))?;
        let entries = records::<Entry>(entries).take(header.entries.get() as usize);
        let entries: Vec<_> = entries.filter_map(|it| Some((it.content()?, it))).collect();

        // The `apple-dmg` crate counts a chunk's sectors from the start of the disk.
        let span = entries.first().zip(entries.last()).map(|((_, first), (_, last))| {
            (first.first_sector.get(), last.first_sector.get().checked_add(last.sectors.get()))
        });
        let base = if span == Some((first, Some(first + sectors))) { 0 } else { first };

        chunks.extend(entries.into_iter().filter_map(|(content, entry)| {
            let first = base.checked_add(entry.first_sector.get())?;
            let bytes = byte_range(first, entry.sectors.get())
                .filter(|it| whole.start <= it.start && it.end <= whole.end)?;
            let at = header.data_at.get().saturating_add(entry.at.get());
            Some(Chunk { bytes, content, at, stored_len: entry.stored_len.get() })
        }));
        Ok(Self { name: name.into(), bytes: whole, checksum: header.checksum })
    }
}
