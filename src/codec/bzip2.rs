//! Bzip2. Bytes after the stream that fills the output are ignored.

use bzip2::{Decompress, Status};

use crate::limit::Limits;
use crate::{Error, ErrorKind, Limit, Result};

pub(crate) const MAGIC: &[u8] = b"BZh";
const HEADER_FOR_LARGEST_BLOCKS: &[u8] = b"BZh9";

/// Decodes streams until `output` is full, and checks their CRCs.
pub(crate) fn decompress(mut input: &[u8], mut output: &mut [u8]) -> Result<()> {
    while !output.is_empty() {
        let mut decoder = Decompress::new(false);
        let status = decoder.decompress(input, output).map_err(fault)?;
        let (consumed, produced) = (decoder.total_in() as usize, decoder.total_out() as usize);
        match status {
            // An empty stream would cost its tables and give nothing, as often as the input likes.
            Status::StreamEnd if produced == 0 => return Err(fault("a stream is empty")),
            Status::StreamEnd => {}
            Status::MemNeeded => return Err(out_of_memory()),
            _ if produced < output.len() || consumed == input.len() => {
                return Err(fault("it ends early"));
            }
            _ => return Err(fault("it holds more than one block of data")),
        }
        (input, output) = (&input[consumed..], &mut output[produced..]);
    }
    Ok(())
}

/// Decodes up to the end of the stream or of `input`, which may be bare blocks without the header
/// and the end of a stream, and checks the CRC of each block. [`Limit::BlockSize`] bounds the size.
///
/// A later block that is cut short gives nothing, so the caller must judge the size of the result.
pub(crate) fn decompress_to_vec(input: &[u8], limits: &Limits) -> Result<Vec<u8>> {
    let header = if input.starts_with(MAGIC) { &[] } else { HEADER_FOR_LARGEST_BLOCKS };
    decode_until_end(&[header, input].concat(), limits).map(|(output, _)| output)
}

/// Decodes a stream of one block, which no more than 46 MB can come of.
pub(crate) fn decompress_whole_stream(stream: &[u8]) -> Result<Vec<u8>> {
    match decode_until_end(stream, &Limits::default())? {
        (output, true) => Ok(output),
        (_, false) => Err(fault("it ends early")),
    }
}

/// Also says whether the stream came to its end.
fn decode_until_end(stream: &[u8], limits: &Limits) -> Result<(Vec<u8>, bool)> {
    let (mut decoder, mut output) = (Decompress::new(false), Vec::new());
    loop {
        let room = limits.get(Limit::BlockSize).saturating_add(1) - output.len() as u64;
        output.reserve_exact((output.len().max(64 << 10) as u64).min(room) as usize);
        let rest = &stream[decoder.total_in() as usize..];
        let status = decoder.decompress_vec(rest, &mut output).map_err(fault)?;
        limits.check(Limit::BlockSize, output.len() as u64, "the decoded size so far")?;
        match status {
            Status::StreamEnd => return Ok((output, true)),
            Status::MemNeeded => return Err(out_of_memory()),
            _ if output.is_empty() => return Err(fault("it ends early")),
            _ if output.len() < output.capacity() => return Ok((output, false)),
            _ => {}
        }
    }
}

/// The decoder gives this as a status, which is easily taken for the end of the input.
fn out_of_memory() -> Error {
    Error::new(ErrorKind::Limit, "the tables of bzip2 do not fit in memory")
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("bad bzip2 data: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::{Limits, decompress, decompress_to_vec};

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

    #[test]
    fn an_empty_stream_and_a_cut_first_block_are_errors() {
        let stream = crate::hex::decode(STREAM).unwrap();
        let empty = b"BZh9\x17\x72\x45\x38\x50\x90\0\0\0\0";
        assert!(decompress(&[empty, &stream[..]].concat(), &mut [0; 20]).is_err());
        let bare = |end| decompress_to_vec(&stream[4..end], &Limits::default());
        assert_eq!(bare(stream.len() - 10).unwrap(), b"trench trench trench");
        assert!(bare(30).is_err());
    }
}
