//! LZX as WIM and WOF use it: chunks of at most 32 KiB that stand alone.

use std::ops::Range;

use super::back_reference::copy_match;
use super::bits::BitReader;
use super::huffman::Huffman;
use crate::record::{Le32, record_at};
use crate::{Error, Result};

const WINDOW_LEN: usize = 32 << 10;
const LITERALS: usize = 256;
const DISTANCE_SLOTS: usize = 30;
const LENGTHS_PER_SLOT: usize = 8;
const MAIN_SYMBOLS: usize = LITERALS + DISTANCE_SLOTS * LENGTHS_PER_SLOT;
const LENGTH_SYMBOLS: usize = 249;
const PRECODE_SYMBOLS: usize = 20;
const ALIGNED_BITS: u32 = 3;
const SHORTEST_MATCH: usize = 2;

const VERBATIM_BLOCK: u32 = 1;
const ALIGNED_BLOCK: u32 = 2;
const STORED_BLOCK: u32 = 3;

const CALL_OPCODE: u8 = 0xe8;
/// The file size that the translation of calls assumes, whatever the true one is.
const ASSUMED_FILE_LEN: i32 = 12_000_000;
const UNTRANSLATED_TAIL: usize = 10;

pub(crate) fn decompress(input: &[u8], output: &mut [u8]) -> Result<()> {
    let mut decoder = Decoder {
        bits: BitReader::new(input),
        main_lengths: [0; MAIN_SYMBOLS],
        length_lengths: [0; LENGTH_SYMBOLS],
        recent: [1; 3],
    };
    let mut at = 0;
    while at < output.len() {
        at = decoder.block(output, at).ok_or_else(|| Error::malformed("bad LZX data"))?;
    }
    restore_calls(output);
    Ok(())
}

/// What carries over from one block to the next.
struct Decoder<'a> {
    bits: BitReader<'a, 2>,
    main_lengths: [u8; MAIN_SYMBOLS],
    length_lengths: [u8; LENGTH_SYMBOLS],
    /// The distances of the latest matches.
    recent: [u32; 3],
}

impl Decoder<'_> {
    /// Decodes the block that begins at `at`, and returns where it ends.
    fn block(&mut self, output: &mut [u8], at: usize) -> Option<usize> {
        let kind = self.bits.take(3);
        let len = if self.bits.take(1) == 1 { WINDOW_LEN } else { self.bits.take(16) as usize };
        let output = output.get_mut(..at + len).filter(|_| len > 0)?;
        match kind {
            VERBATIM_BLOCK => self.expand(None, output, at)?,
            ALIGNED_BLOCK => {
                let lengths = std::array::from_fn(|_| self.bits.take(3) as u8);
                self.expand(Some(&Huffman::new(&lengths)?), output, at)?;
            }
            STORED_BLOCK => {
                let rest = self.bits.after_unit()?;
                self.recent = record_at::<[Le32; 3]>(rest, 0)?.map(Le32::get);
                let (stored, rest) = rest[size_of::<[Le32; 3]>()..].split_at_checked(len)?;
                output[at..].copy_from_slice(stored);
                self.bits = BitReader::new(rest.get(len % 2..).unwrap_or_default());
            }
            _ => return None,
        }
        (!self.bits.has_overrun()).then_some(output.len())
    }

    fn expand(
        &mut self,
        aligned: Option<&Huffman<{ 1 << ALIGNED_BITS }>>,
        output: &mut [u8],
        mut at: usize,
    ) -> Option<()> {
        let (of_literals, of_matches) = self.main_lengths.split_at_mut(LITERALS);
        for lengths in [of_literals, of_matches, &mut self.length_lengths] {
            update_lengths(&mut self.bits, lengths)?;
        }
        let main = Huffman::new(&self.main_lengths)?;
        let long_lengths = Huffman::new(&self.length_lengths)?;
        while at < output.len() {
            let symbol = main.decode(&mut self.bits)?;
            let Some(header) = symbol.checked_sub(LITERALS) else {
                output[at] = symbol as u8;
                at += 1;
                continue;
            };
            let (slot, mut len) = (header / LENGTHS_PER_SLOT, header % LENGTHS_PER_SLOT);
            if len == LENGTHS_PER_SLOT - 1 {
                len += long_lengths.decode(&mut self.bits)?;
            }
            if slot < self.recent.len() {
                self.recent.swap(0, slot);
            } else {
                let extra_bits = slot as u32 / 2 - 1;
                let extra = match aligned {
                    Some(code) if extra_bits >= ALIGNED_BITS => {
                        let high = self.bits.take(extra_bits - ALIGNED_BITS);
                        high << ALIGNED_BITS | code.decode(&mut self.bits)? as u32
                    }
                    _ => self.bits.take(extra_bits),
                };
                let distance = ((2 | slot as u32 & 1) << extra_bits) + extra - 2;
                self.recent = [distance, self.recent[0], self.recent[1]];
            }
            at = copy_match(output, at, self.recent[0] as usize, len + SHORTEST_MATCH)?;
        }
        Some(())
    }
}

/// Code lengths are stored as changes from the last block's, under a code of their own.
fn update_lengths(bits: &mut BitReader<'_, 2>, mut lengths: &mut [u8]) -> Option<()> {
    let precode = Huffman::<PRECODE_SYMBOLS>::new(&std::array::from_fn(|_| bits.take(4) as u8))?;
    while let Some(&old) = lengths.first() {
        let changed = |by: usize| (by <= 17).then(|| (old + 17 - by as u8) % 17);
        let (count, length) = match precode.decode(bits)? {
            17 => (4 + bits.take(4), 0),
            18 => (20 + bits.take(5), 0),
            19 => (4 + bits.take(1), changed(precode.decode(bits)?)?),
            change => (1, changed(change)?),
        };
        lengths.split_off_mut(..lengths.len().min(count as usize))?.fill(length);
    }
    Some(())
}

/// The writer made the targets of x86 calls absolute, so that they repeat.
fn restore_calls(output: &mut [u8]) {
    let mut rest: Range<usize> = 0..output.len().saturating_sub(UNTRANSLATED_TAIL);
    while let Some(found) = output.get(rest.clone()).and_then(|it| memchr::memchr(CALL_OPCODE, it))
        && let call = rest.start + found
        && let Some(operand) = output[call + 1..].first_chunk_mut()
    {
        let (target, here) = (i32::from_le_bytes(*operand), call as i32);
        if (0..ASSUMED_FILE_LEN).contains(&target) {
            *operand = (target - here).to_le_bytes();
        } else if (-here..0).contains(&target) {
            *operand = (target + ASSUMED_FILE_LEN).to_le_bytes();
        }
        rest.start = call + 1 + operand.len();
    }
}

#[cfg(test)]
mod tests {
    use super::decompress;

    /// No compressor at hand writes such blocks.
    #[test]
    fn stored_blocks_are_padded_to_whole_words() {
        let block = |bytes: &[u8]| {
            let header = 3 << 29 | (bytes.len() as u32) << 12;
            let words = [(header >> 16) as u16, header as u16, 1, 0, 1, 0, 1, 0];
            [&words.map(u16::to_le_bytes).concat(), bytes, &[0][..bytes.len() % 2]].concat()
        };
        let (input, mut output) = ([block(b"narrow "), block(b"trench")].concat(), [0; 13]);
        decompress(&input, &mut output).unwrap();
        assert_eq!(&output, b"narrow trench");
        assert!(decompress(&input[..input.len() - 1], &mut output).is_err());
    }
}
