//! XPRESS with Huffman codes, for one block of at most 64 KiB.

use super::back_reference::copy_match;
use super::bits::BitReader;
use super::huffman::Huffman;
use crate::{Error, Result};

const LITERALS: usize = 256;
const SYMBOLS: usize = 512;
const SHORTEST_MATCH: usize = 3;
/// The length in a symbol which says that the true one follows.
const LONG_MATCH: usize = 15;

pub(crate) fn decompress(input: &[u8], output: &mut [u8]) -> Result<()> {
    decode(input, output).ok_or_else(|| Error::malformed("bad XPRESS data"))
}

fn decode(input: &[u8], output: &mut [u8]) -> Option<()> {
    let (nibbles, stream) = input.split_first_chunk::<{ SYMBOLS / 2 }>()?;
    let lengths = std::array::from_fn(|symbol| nibbles[symbol / 2] >> (symbol % 2 * 4) & 15);
    let code = Huffman::<SYMBOLS>::new(&lengths)?;
    let (mut bits, mut at) = (BitReader::<2>::new(stream), 0);
    while at < output.len() {
        let symbol = code.decode(&mut bits)?;
        let Some(header) = symbol.checked_sub(LITERALS) else {
            output[at] = symbol as u8;
            at += 1;
            continue;
        };
        let len = match header % 16 {
            LONG_MATCH => match bits.take_interleaved()? {
                [u8::MAX] => u16::from_le_bytes(bits.take_interleaved()?).into(),
                [more] => LONG_MATCH + usize::from(more),
            },
            short => short,
        };
        let distance_bits = header as u32 / 16;
        let distance = 1 << distance_bits | bits.take(distance_bits);
        at = copy_match(output, at, distance as usize, len + SHORTEST_MATCH)?;
    }
    (!bits.has_overrun()).then_some(())
}
