//! LZ4, in bare blocks.

use crate::{Error, Result};

/// Decodes one whole block that may give less than `output`, and returns how much it gave.
pub(crate) fn decompress_up_to(input: &[u8], output: &mut [u8]) -> Result<usize> {
    lz4_flex::block::decompress_into(input, output)
        .map_err(|cause| Error::malformed(format_args!("bad LZ4 data: {cause}")))
}
