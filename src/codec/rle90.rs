//! The run-length code of BinHex, in which 0x90 and a count repeat the byte before them.

use std::iter::repeat_n;

const MARKER: u8 = 0x90;

/// Expands `input` onto `output` until that has at least `wanted` bytes, or the input ends.
pub(crate) fn expand(mut input: impl Iterator<Item = u8>, output: &mut Vec<u8>, wanted: usize) {
    while output.len() < wanted
        && let Some(byte) = input.next()
    {
        if byte != MARKER {
            output.push(byte);
            continue;
        }
        match (input.next(), output.last()) {
            (Some(0), _) => output.push(MARKER),
            // The count includes the byte that is already there.
            (Some(count), Some(&last)) => output.extend(repeat_n(last, usize::from(count) - 1)),
            _ => return,
        }
    }
}
