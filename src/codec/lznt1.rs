//! LZNT1, the compression of NTFS.

use super::back_reference::copy_match;
use crate::{Error, Result};

const CHUNK_LEN: usize = 4096;
const IS_COMPRESSED: u16 = 0x8000;
const LENGTH_MASK: u16 = 0x0fff;
const SHORTEST_MATCH: usize = 3;

/// Decodes chunks until `output` is full. The format defines zeros for what a chunk leaves of its
/// 4 KiB, and for what follows the last chunk.
pub(crate) fn decompress(mut input: &[u8], output: &mut [u8]) -> Result<()> {
    let fault = |cause| Error::malformed(format_args!("bad LZNT1 data: {cause}"));
    for (index, output) in output.chunks_mut(CHUNK_LEN).enumerate() {
        let Some((header, rest)) = input.split_first_chunk().filter(|it| *it.0 != [0; 2]) else {
            // Zeros are stored as a hole, so this is what wiped clusters look like.
            if index == 0 {
                return Err(fault("it has no chunk"));
            }
            output.fill(0);
            continue;
        };
        let header = u16::from_le_bytes(*header);
        let split = rest.split_at_checked(usize::from(header & LENGTH_MASK) + 1);
        let (chunk, rest) = split.ok_or_else(|| fault("a chunk is cut short"))?;
        let filled = if header & IS_COMPRESSED == 0 {
            let len = chunk.len().min(output.len());
            output[..len].copy_from_slice(&chunk[..len]);
            len
        } else {
            expand(chunk, output).ok_or_else(|| fault("a match lies outside its chunk"))?
        };
        output[filled..].fill(0);
        input = rest;
    }
    Ok(())
}

/// Returns how much of `output` was filled. A file can end before its last chunk does.
fn expand(mut chunk: &[u8], output: &mut [u8]) -> Option<usize> {
    let mut at = 0;
    while let Some(&flags) = chunk.split_off_first() {
        for bit in 0..u8::BITS {
            if at == output.len() {
                return Some(at);
            }
            let Some(&first) = chunk.split_off_first() else { return Some(at) };
            if flags >> bit & 1 == 0 {
                output[at] = first;
                at += 1;
                continue;
            }
            let token = usize::from(u16::from_le_bytes([first, *chunk.split_off_first()?]));
            // The distance gets as many bits as it takes to reach the start of the chunk.
            let length_bits = (at.checked_sub(1)? as u16).leading_zeros().min(12);
            let len = (token & ((1 << length_bits) - 1)) + SHORTEST_MATCH;
            if at + len > CHUNK_LEN {
                return None;
            }
            at = copy_match(output, at, (token >> length_bits) + 1, len.min(output.len() - at))?;
        }
    }
    Some(at)
}
