//! The LZ77 code of DoubleSpace, as W4 files use it.

use super::back_reference::copy_match;
use super::bits::{BitReader, LOOKAHEAD};
use crate::{Error, Result};

/// In place of a distance.
const END: usize = 0;
const SECTOR_MARK: usize = 4415;
const MOST_LENGTH_BITS: u32 = 8;

/// Unpacks until the end code or until `output` is full, and returns the length.
pub(crate) fn decompress(input: &[u8], output: &mut [u8]) -> Result<usize> {
    // The stream runs from each byte's low bit up, and so does each field in it.
    let mirrored: Vec<u8> = input.iter().map(|byte| byte.reverse_bits()).collect();
    let mut bits = BitReader::<1>::new(&mirrored);
    let fault = |cause| Err(Error::malformed(format_args!("the packed data {cause}")));
    let (mut at, mut is_behind_mark) = (0, false);
    while at < output.len() && !bits.has_overrun() {
        let distance = match field(&mut bits, 2) {
            0 => field(&mut bits, 6),
            3 if field(&mut bits, 1) == 0 => 64 + field(&mut bits, 8),
            3 => 320 + field(&mut bits, 12),
            kind => {
                output[at] = (field(&mut bits, 7) | (kind & 1) << 7) as u8;
                (at, is_behind_mark) = (at + 1, false);
                continue;
            }
        };
        match distance {
            // A stream may stop at a mark, where the bits past its end read as the end code.
            END if is_behind_mark => return Ok(at),
            END => break,
            SECTOR_MARK => {}
            _ => {
                let zeros = bits.peek().leading_zeros() - (u32::BITS - LOOKAHEAD);
                if zeros > MOST_LENGTH_BITS {
                    return fault("has a length that is no code");
                }
                bits.skip(zeros + 1);
                let len = (1 << zeros) + 1 + field(&mut bits, zeros);
                match copy_match(output, at, distance, len) {
                    Some(end) => at = end,
                    None => return fault("has a match outside its chunk"),
                }
            }
        }
        is_behind_mark = distance == SECTOR_MARK;
    }
    if bits.has_overrun() { fault("ends early") } else { Ok(at) }
}

fn field(bits: &mut BitReader<'_, 1>, count: u32) -> usize {
    ((bits.take(count) << (LOOKAHEAD - count)) as u16).reverse_bits().into()
}
