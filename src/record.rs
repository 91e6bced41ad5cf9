//! On-disk records: field types with a byte order, and reading them from bytes without a panic.
//!
//! A layout is stated once, as a `#[repr(C)]` struct of these fields that derives `FromBytes`.

pub(crate) use zerocopy::FromBytes;
use zerocopy::{big_endian, little_endian};

use crate::{Error, Result};

pub(crate) type Le16 = little_endian::U16;
pub(crate) type Le32 = little_endian::U32;
pub(crate) type Le64 = little_endian::U64;
pub(crate) type LeI32 = little_endian::I32;
pub(crate) type Be16 = big_endian::U16;
pub(crate) type Be32 = big_endian::U32;
pub(crate) type Be64 = big_endian::U64;

/// The record at `at`, if `bytes` holds all of it.
pub(crate) fn record_at<T: FromBytes>(bytes: &[u8], at: usize) -> Option<T> {
    T::read_from_prefix(bytes.get(at..)?).ok().map(|(record, _)| record)
}

/// The `len` bytes at `at`, if `bytes` holds all of them.
pub(crate) fn bytes_at(bytes: &[u8], at: usize, len: usize) -> Option<&[u8]> {
    bytes.get(at..)?.get(..len)
}

/// Every whole record of an array.
pub(crate) fn records<T: FromBytes>(bytes: &[u8]) -> impl Iterator<Item = T> + use<'_, T> {
    bytes.chunks_exact(size_of::<T>()).filter_map(|record| T::read_from_bytes(record).ok())
}

/// A fixed-size text field without its terminator and what follows that.
pub(crate) fn until_nul(field: &[u8]) -> &[u8] {
    field.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// Whether every byte is zero.
pub(crate) fn is_zero(bytes: &[u8]) -> bool {
    // Whole lines are folded without a branch, which lets the compiler use vectors.
    let (lines, rest) = bytes.as_chunks::<64>();
    lines.iter().all(|line| line.iter().fold(0, |all, byte| all | byte) == 0)
        && rest.iter().all(|&byte| byte == 0)
}

/// Reads fields of varying length in turn. Running out is an error that names format and place.
#[derive(Clone)]
pub(crate) struct Cursor<'a> {
    format: &'static str,
    bytes: &'a [u8],
    base: u64,
    position: usize,
}

impl<'a> Cursor<'a> {
    /// `base` is the offset of `bytes` in their source, for errors.
    pub(crate) fn new(format: &'static str, bytes: &'a [u8], base: u64) -> Self {
        Self { format, bytes, base, position: 0 }
    }

    pub(crate) fn position(&self) -> usize {
        self.position
    }

    pub(crate) fn rest(&self) -> &'a [u8] {
        self.bytes.get(self.position..).unwrap_or_default()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rest().is_empty()
    }

    /// Moves anywhere; past the end, the next read fails.
    pub(crate) fn seek(&mut self, position: usize) {
        self.position = position;
    }

    /// Moves on to a multiple of `alignment`.
    pub(crate) fn align(&mut self, alignment: usize) {
        self.position = self.position.checked_next_multiple_of(alignment).unwrap_or(usize::MAX);
    }

    pub(crate) fn read<T: FromBytes>(&mut self) -> Result<T> {
        let record = record_at(self.rest(), 0).ok_or_else(|| self.ends_early(size_of::<T>()))?;
        self.position += size_of::<T>();
        Ok(record)
    }

    pub(crate) fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        let taken = self.rest().get(..len).ok_or_else(|| self.ends_early(len))?;
        self.position += len;
        Ok(taken)
    }

    /// The bytes before the next NUL, which is stepped over.
    pub(crate) fn take_until_nul(&mut self) -> Result<&'a [u8]> {
        let text = until_nul(self.rest());
        self.take(text.len() + 1).map(|_| text)
    }

    /// An error at the cursor's place.
    pub(crate) fn corrupt(&self, cause: impl std::fmt::Display) -> Error {
        Error::corrupt(self.format, self.base.saturating_add(self.position as u64), cause)
    }

    fn ends_early(&self, wanted: usize) -> Error {
        let left = self.rest().len();
        self.corrupt(format_args!("a field needs {wanted} bytes, but its record has {left} left"))
    }
}
