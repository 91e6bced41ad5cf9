//! LZVN, Apple's byte-oriented LZ77.

use super::back_reference::copy_match;
use crate::{Error, Result};

/// Most literals are short, and a copy of fixed size is far cheaper than a call.
const WIDE_COPY: usize = 16;

/// An output buffer whose filled part can be copied from. `None` means out of bounds.
pub(super) struct History<'a> {
    bytes: &'a mut [u8],
    filled: usize,
}

impl<'a> History<'a> {
    pub(super) fn new(bytes: &'a mut [u8]) -> Self {
        Self { bytes, filled: 0 }
    }

    pub(super) fn room(&self) -> usize {
        self.bytes.len() - self.filled
    }

    /// Moves the first `len` bytes of `input` to the output.
    #[inline]
    pub(super) fn take_from(&mut self, input: &mut &[u8], len: usize) -> Option<()> {
        let free = self.bytes.get_mut(self.filled..)?;
        match (free.first_chunk_mut::<WIDE_COPY>(), input.first_chunk()) {
            (Some(to), Some(from)) if len <= WIDE_COPY => *to = *from,
            _ => free.get_mut(..len)?.copy_from_slice(input.get(..len)?),
        }
        *input = input.get(len..)?;
        self.filled += len;
        Some(())
    }

    /// Appends `len` bytes that begin `distance` back, and may overlap themselves.
    #[inline]
    pub(super) fn repeat(&mut self, distance: usize, len: usize) -> Option<()> {
        if len == 0 {
            return Some(());
        }
        self.filled = copy_match(self.bytes, self.filled, distance, len)?;
        Some(())
    }
}

pub(crate) fn decompress(input: &[u8], output: &mut [u8]) -> Result<()> {
    let mut history = History::new(output);
    let decoded = decode(input, &mut history).filter(|()| history.room() == 0);
    decoded.ok_or_else(|| Error::malformed("bad LZVN data"))
}

/// Decodes up to the end mark.
pub(super) fn decode(mut input: &[u8], history: &mut History<'_>) -> Option<()> {
    let mut distance = 0;
    loop {
        let mut next = || input.split_off_first().copied().map(usize::from);
        let opcode = next()?;
        let (literal_len, match_len) = match opcode {
            0x06 => return Some(()),
            0x0e | 0x16 => continue,
            0x1e | 0x26 | 0x2e | 0x36 | 0x3e | 0x70..=0x7f | 0xd0..=0xdf => return None,
            0xa0..=0xbf => {
                let word = next()? | next()? << 8;
                distance = word >> 2;
                (opcode >> 3 & 3, ((opcode & 7) << 2 | word & 3) + 3)
            }
            0xe0 => (next()? + 16, 0),
            0xe1..=0xef => (opcode & 15, 0),
            0xf0 => (0, next()? + 16),
            0xf1..=0xff => (0, opcode & 15),
            _ => {
                distance = match opcode & 7 {
                    6 => distance,
                    7 => next()? | next()? << 8,
                    high => high << 8 | next()?,
                };
                (opcode >> 6, (opcode >> 3 & 7) + 3)
            }
        };
        history.take_from(&mut input, literal_len)?;
        history.repeat(distance, match_len)?;
    }
}
