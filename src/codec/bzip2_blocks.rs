//! Bzip2 of unknown size, which may be bare blocks without the header and the end of a stream.

use bzip2::{Decompress, Status};

use crate::limit::Limits;
use crate::{Error, Limit, Result};

pub(crate) const MAGIC: &[u8] = b"BZh";
const HEADER_FOR_LARGEST_BLOCKS: &[u8] = b"BZh9";

/// Decodes up to the end of the stream or of `input`, and checks the CRC of each block.
///
/// A block that is cut short gives nothing, so the caller must judge the size of the result.
pub(crate) fn decompress_to_vec(input: &[u8], limits: &Limits) -> Result<Vec<u8>> {
    let header = if input.starts_with(MAGIC) { &[] } else { HEADER_FOR_LARGEST_BLOCKS };
    let stream = [header, input].concat();
    let (mut decoder, mut output) = (Decompress::new(false), Vec::new());
    loop {
        output.reserve(output.len().max(64 << 10));
        let status = decoder.decompress_vec(&stream[decoder.total_in() as usize..], &mut output);
        let status = status.map_err(|it| Error::malformed(format_args!("bad bzip2 data: {it}")))?;
        limits.check(Limit::BlockSize, output.len() as u64, "the decoded size so far")?;
        if status == Status::StreamEnd || output.len() < output.capacity() {
            return Ok(output);
        }
    }
}
