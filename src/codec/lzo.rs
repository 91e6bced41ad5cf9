//! LZO1X, in bare blocks.

use crate::{Error, Result};

/// Decodes one whole block that may give less than `output`, and returns how much it gave.
pub(crate) fn decompress_up_to(input: &[u8], output: &mut [u8]) -> Result<usize> {
    lzo::decompress_into(input, output).map_err(|error| {
        let cause = match error {
            lzo::Error::InputOverrun => "it ends early",
            lzo::Error::OutputOverrun => "it gives more than its block holds",
            lzo::Error::LookbehindOverrun => "a match begins before the start",
            lzo::Error::InputNotConsumed | lzo::Error::Malformed => "its end mark is wrong",
        };
        Error::malformed(format_args!("bad LZO data: {cause}"))
    })
}

#[cfg(test)]
mod tests {
    use super::decompress_up_to;

    /// Three literals, a match of six bytes at a distance of three, and the end mark.
    const BLOCK: &[u8] = b"\x14abc\xa8\x00\x11\x00\x00";

    #[test]
    fn gives_what_the_block_holds_and_no_more() {
        let mut output = [0; 12];
        assert_eq!(decompress_up_to(BLOCK, &mut output).unwrap(), 9);
        assert_eq!(&output[..9], b"abcabcabc");
        assert!(decompress_up_to(BLOCK, &mut [0; 8]).is_err());
        assert!(decompress_up_to(&BLOCK[..8], &mut output).is_err());
    }
}
