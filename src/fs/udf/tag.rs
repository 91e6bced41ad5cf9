//! The tag that begins each descriptor, and vouches for it (ECMA-167 3/7.2).

use super::FORMAT;
use crate::codec::checksum::{agree, crc16_xmodem};
use crate::record::{Cursor, FromBytes, Le16, Le32, bytes_at, record_at};
use crate::{Error, Result};

pub(super) const SPARING_TABLE: u16 = 0;
pub(super) const PRIMARY_VOLUME: u16 = 1;
pub(super) const ANCHOR: u16 = 2;
pub(super) const POINTER: u16 = 3;
pub(super) const PARTITION: u16 = 5;
pub(super) const LOGICAL_VOLUME: u16 = 6;
pub(super) const TERMINATOR: u16 = 8;
pub(super) const INTEGRITY: u16 = 9;
pub(super) const FILE_SET: u16 = 256;
pub(super) const IDENTIFIER: u16 = 257;
pub(super) const CONTINUATION: u16 = 258;
pub(super) const INDIRECT_ENTRY: u16 = 259;
pub(super) const FILE_ENTRY: u16 = 261;
pub(super) const ATTRIBUTES: u16 = 262;
pub(super) const SPACE_TABLE: u16 = 263;
pub(super) const SPACE_BITMAP: u16 = 264;
pub(super) const EXTENDED_FILE_ENTRY: u16 = 266;

pub(super) const TAG_LEN: usize = size_of::<Tag>();

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Tag {
    pub(super) kind: Le16,
    _version: Le16,
    checksum: u8,
    _reserved: u8,
    _serial: Le16,
    crc: Le16,
    crc_len: Le16,
    pub(super) location: Le32,
}

impl Tag {
    /// The tag that `bytes` begin with, if its own checksum holds.
    pub(super) fn of(bytes: &[u8]) -> Option<Self> {
        let tag: Self = record_at(bytes, 0)?;
        let sum = bytes[..TAG_LEN].iter().fold(0u8, |sum, byte| sum.wrapping_add(*byte));
        agree(tag.checksum, sum.wrapping_sub(tag.checksum)).then_some(tag)
    }

    pub(super) fn is_of_entry(&self) -> bool {
        matches!(self.kind.get(), FILE_ENTRY | EXTENDED_FILE_ENTRY)
    }

    /// The bytes that the CRC vouches for, with the tag's own.
    pub(super) fn covered_len(&self) -> usize {
        TAG_LEN + usize::from(self.crc_len.get())
    }
}

/// A descriptor whose checksum and CRC hold.
pub(super) struct Descriptor {
    pub(super) tag: Tag,
    pub(super) bytes: Vec<u8>,
    /// Its offset in the volume.
    pub(super) at: u64,
}

impl Descriptor {
    pub(super) fn new(bytes: Vec<u8>, at: u64) -> Result<Self> {
        let corrupt = |cause| Error::corrupt(FORMAT, at, cause);
        let tag = Tag::of(&bytes).ok_or_else(|| corrupt("a tag's checksum is wrong"))?;
        match bytes_at(&bytes, TAG_LEN, tag.crc_len.get().into()) {
            Some(body) if agree(tag.crc.get(), crc16_xmodem(body)) => Ok(Self { tag, bytes, at }),
            _ => Err(corrupt("a descriptor's CRC is wrong")),
        }
    }

    /// One that must say that it lies in `block`, and be of one of the `kinds` if any are given.
    pub(super) fn expected(bytes: Vec<u8>, at: u64, block: u64, kinds: &[u16]) -> Result<Self> {
        let found = Self::new(bytes, at)?;
        match (found.kind(), u64::from(found.tag.location.get())) {
            (kind, _) if !kinds.is_empty() && !kinds.contains(&kind) => {
                Err(found.corrupt(format_args!("a tag has the type {kind}, not {}", kinds[0])))
            }
            (_, stated) if stated != block => Err(found.corrupt(format_args!(
                "the descriptor in block {block} belongs in block {stated}"
            ))),
            _ => Ok(found),
        }
    }

    pub(super) fn kind(&self) -> u16 {
        self.tag.kind.get()
    }

    /// What follows the tag.
    pub(super) fn body(&self) -> Cursor<'_> {
        let mut cursor = Cursor::new(FORMAT, &self.bytes, self.at);
        cursor.seek(TAG_LEN);
        cursor
    }

    pub(super) fn corrupt(&self, cause: impl std::fmt::Display) -> Error {
        Error::corrupt(FORMAT, self.at, cause)
    }
}
