//! Runs one decompressor on whatever the fuzzer makes.

use crate::table::Codec;

/// Twice the largest block that XPRESS allows.
const LONGEST_OUTPUT: usize = 128 << 10;

/// `data` is the length of the output, as 32 little-endian bits, and then the compressed stream.
pub fn exercise(codec: &str, data: &[u8]) {
    if let Some((len, input)) = data.split_first_chunk() {
        let len = u32::from_le_bytes(*len) as usize % (LONGEST_OUTPUT + 1);
        Codec::named(codec).decode_checked(input, len);
    }
}
