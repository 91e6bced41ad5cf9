//! Bytes as hexadecimal text, and back.

use std::fmt::{self, Display, Write};

/// Prints bytes as lower-case hexadecimal.
pub(crate) struct Hex<'a>(pub(crate) &'a [u8]);

impl Display for Hex<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let nibbles = self.0.iter().flat_map(|byte| [byte >> 4, byte & 15]);
        nibbles.filter_map(|n| char::from_digit(n.into(), 16)).try_for_each(|c| f.write_char(c))
    }
}

/// The bytes that an even number of hexadecimal digits stand for.
pub(crate) fn decode(digits: &str) -> Option<Vec<u8>> {
    let mut bytes = vec![0; digits.len() / 2];
    decode_into(digits.as_bytes(), &mut bytes).then_some(bytes)
}

/// Says whether `digits` are just enough to fill `bytes`. A table spares random digits a branch each.
pub(crate) fn decode_into(digits: &[u8], bytes: &mut [u8]) -> bool {
    const VALUES: [u8; 256] = {
        let (mut values, mut digit) = ([u8::MAX; 256], 0);
        while digit < 128 {
            if let Some(value) = (digit as u8 as char).to_digit(16) {
                values[digit] = value as u8;
            }
            digit += 1;
        }
        values
    };
    let mut all_bits = 0;
    for (byte, pair) in bytes.iter_mut().zip(digits.as_chunks::<2>().0) {
        let [high, low] = pair.map(|digit| VALUES[usize::from(digit)]);
        (*byte, all_bits) = (high << 4 | low, all_bits | high | low);
    }
    digits.len() == 2 * bytes.len() && all_bits < 16
}
