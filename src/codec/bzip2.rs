//! Bzip2. Bytes after the stream that fills the output are ignored.

use bzip2::{Decompress, Status};

use crate::{Error, Result};

/// Decodes streams until `output` is full, and checks their CRCs.
pub(crate) fn decompress(mut input: &[u8], mut output: &mut [u8]) -> Result<()> {
    while !output.is_empty() {
        let mut decoder = Decompress::new(false);
        let status = decoder.decompress(input, output).map_err(fault)?;
        let (consumed, produced) = (decoder.total_in() as usize, decoder.total_out() as usize);
        match status {
            Status::StreamEnd => {}
            _ if produced < output.len() || consumed == input.len() => {
                return Err(fault("it ends early"));
            }
            _ => return Err(fault("it holds more than one block of data")),
        }
        (input, output) = (&input[consumed..], &mut output[produced..]);
    }
    Ok(())
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("bad bzip2 data: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::decompress;

    /// `printf 'trench trench trench' | bzip2`
    const STREAM: &str = "425a68393141592653594941b493000008918040000a411400200021b50c\
        42180e4c832149578bb9229c284824a0da4980";

    #[test]
    fn fills_exactly_the_output() {
        let stream = crate::hex::decode(STREAM).unwrap();
        let mut output = [0; 40];
        decompress(&[&stream[..], &stream, b"padding"].concat(), &mut output).unwrap();
        assert_eq!(output[..], b"trench trench trench".repeat(2));
        assert!(decompress(&stream, &mut [0; 19]).is_err());
        assert!(decompress(&stream, &mut [0; 21]).is_err());
        assert!(decompress(&stream[..stream.len() - 2], &mut [0; 20]).is_err());
    }
}
