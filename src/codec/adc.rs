//! Apple Data Compression: literal runs, and matches in a short and a long form.

use super::back_reference::copy_match;
use crate::{Error, Result};

/// Decodes until `output` is full. What follows is padding.
pub(crate) fn decompress(mut input: &[u8], output: &mut [u8]) -> Result<()> {
    let mut at = 0;
    while at < output.len() {
        at = decode_one(&mut input, output, at).ok_or_else(|| {
            Error::malformed(format_args!("bad ADC data: it fails after {at} bytes"))
        })?;
    }
    Ok(())
}

/// Returns where the run or match ends.
#[inline]
fn decode_one(input: &mut &[u8], output: &mut [u8], at: usize) -> Option<usize> {
    let mut next = || input.split_off_first().map(|byte| usize::from(*byte));
    let (len, distance) = match next()? {
        code @ 0x80.. => {
            let literals = input.split_off(..code - 0x7f)?;
            output.get_mut(at..at + literals.len())?.copy_from_slice(literals);
            return Some(at + literals.len());
        }
        code @ 0x40.. => (code - 0x40 + 4, next()? << 8 | next()?),
        code => ((code >> 2) + 3, (code & 3) << 8 | next()?),
    };
    copy_match(output, at, distance + 1, len)
}

#[cfg(test)]
mod tests {
    use super::decompress;

    const STREAM: &[u8] = b"\x83\xfe\xed\xfa\xce\x00\x00\x40\x00\x06";

    #[test]
    fn decodes_each_form() {
        let mut output = [0; 11];
        decompress(STREAM, &mut output).unwrap();
        assert_eq!(&output, b"\xfe\xed\xfa\xce\xce\xce\xce\xfe\xed\xfa\xce");
    }

    #[test]
    fn refuses_what_does_not_fit() {
        assert!(decompress(STREAM, &mut [0; 10]).is_err());
        assert!(decompress(STREAM, &mut [0; 12]).is_err());
        assert!(decompress(b"\x80a\x00\x01", &mut [0; 4]).is_err());
    }
}
