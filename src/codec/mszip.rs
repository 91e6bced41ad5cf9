//! MSZIP as KWAJ frames it: deflate streams of up to 32 KiB, each with those before as its window.

use flate2::{Decompress, FlushDecompress, Status};

use crate::{Error, Result};

const BLOCK_LEN: usize = 32 << 10;
const SIGNATURE: &[u8] = b"CK";

/// Appends blocks to `output` until one is empty or there are `most` bytes. Those before a fault
/// are kept.
pub(crate) fn expand(mut input: &[u8], output: &mut Vec<u8>, most: usize) -> Result<()> {
    let (mut inflater, mut block) = (Decompress::new(false), vec![0; BLOCK_LEN]);
    while output.len() < most
        && let Some((len, rest)) = input.split_first_chunk()
        && *len != [0, 0]
    {
        let stream = rest.strip_prefix(SIGNATURE).ok_or_else(|| fault("it has no signature"))?;
        inflater.reset(false);
        if !output.is_empty() {
            let window = &output[output.len().saturating_sub(BLOCK_LEN)..];
            inflater.set_dictionary(window).map_err(fault)?;
        }
        let status = inflater.decompress(stream, &mut block, FlushDecompress::Finish);
        if status.map_err(fault)? != Status::StreamEnd {
            return Err(fault("it does not end"));
        }
        let produced = (inflater.total_out() as usize).min(most - output.len());
        output.extend_from_slice(&block[..produced]);
        input = &stream[inflater.total_in() as usize..];
    }
    Ok(())
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("bad MSZIP block: {cause}"))
}
