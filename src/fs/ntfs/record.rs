//! One record of the MFT, and the guard against torn writes that it shares with index blocks.

use super::attribute::Attributes;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::{Error, Result};

pub(super) const SIGNATURE: [u8; 4] = *b"FILE";
/// The last two bytes of every stretch of this length are guarded, whatever the sector size.
const GUARDED_LEN: usize = 512;
const IN_USE: u16 = 1;
const IS_DIRECTORY: u16 = 2;

/// A record's number, and the how-manieth use of that record is meant.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Reference(Le64);

impl Reference {
    pub(super) fn number(self) -> u64 {
        self.0.get() & ((1 << 48) - 1)
    }

    pub(super) fn sequence(self) -> u16 {
        (self.0.get() >> 48) as u16
    }

    /// Whether this means the use `sequence` of its record. Freeing a record counts it up.
    pub(super) fn means(self, sequence: u16, is_in_use: bool) -> bool {
        let meant = self.sequence();
        meant == 0
            || meant == sequence
            || !is_in_use && meant.checked_add(1).unwrap_or(1) == sequence
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Guard {
    signature: [u8; 4],
    array_at: Le16,
    array_len: Le16,
}

/// Checks that all of a block was written at once, and puts back the bytes that the marks replaced.
pub(super) fn unguard(block: &mut [u8], signature: [u8; 4]) -> Result<()> {
    let guard = record_at::<Guard>(block, 0).filter(|it| it.signature == signature);
    let guard = guard.ok_or_else(|| Error::malformed("its signature is wrong"))?;
    let (array_at, stretches) = (usize::from(guard.array_at.get()), block.len() / GUARDED_LEN);
    if usize::from(guard.array_len.get()) <= stretches || array_at + 2 * stretches + 4 > GUARDED_LEN
    {
        return Err(Error::malformed("its update sequence does not fit it"));
    }
    for stretch in 1..=stretches {
        let (end, original) = (stretch * GUARDED_LEN, array_at + 2 * stretch);
        if block[end - 2..end] != block[array_at..array_at + 2] {
            return Err(Error::malformed("it was written only in part"));
        }
        block.copy_within(original..original + 2, end - 2);
    }
    Ok(())
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Header {
    _guard: Guard,
    pub(super) log_sequence_number: Le64,
    pub(super) sequence: Le16,
    pub(super) links: Le16,
    attributes_at: Le16,
    flags: Le16,
    used_len: Le32,
    _allocated_len: Le32,
    base: Reference,
}

impl Header {
    pub(super) fn is_in_use(&self) -> bool {
        self.flags.get() & IN_USE != 0
    }

    pub(super) fn is_directory(&self) -> bool {
        self.flags.get() & IS_DIRECTORY != 0
    }

    /// The record whose further attributes this one holds.
    pub(super) fn base(&self) -> Option<Reference> {
        Some(self.base).filter(|base| base.0.get() != 0)
    }
}

/// A record whose attributes are known to lie within it.
#[derive(Clone)]
pub(super) struct Record {
    pub(super) number: u64,
    pub(super) header: Header,
    pub(super) bytes: Vec<u8>,
}

impl Record {
    pub(super) fn parse(number: u64, mut bytes: Vec<u8>) -> Result<Self> {
        unguard(&mut bytes, SIGNATURE)?;
        let header = record_at(&bytes, 0).ok_or_else(|| Error::malformed("it is too short"))?;
        let record = Self { number, header, bytes };
        match record.attributes().reach_end_mark() {
            true => Ok(record),
            false => Err(Error::malformed("an attribute does not fit in it")),
        }
    }

    pub(super) fn attributes(&self) -> Attributes<'_> {
        let used = self.bytes.get(..self.header.used_len.get() as usize).unwrap_or(&self.bytes);
        Attributes::new(used.get(self.header.attributes_at.get().into()..).unwrap_or_default())
    }

    pub(super) fn is_meant_by(&self, reference: Reference) -> bool {
        reference.number() == self.number
            && reference.means(self.header.sequence.get(), self.header.is_in_use())
    }
}
