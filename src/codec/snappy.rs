//! Snappy, in bare blocks.

use crate::{Error, Result};

/// Decodes one whole block that may give less than `output`, and returns how much it gave.
pub(crate) fn decompress_up_to(input: &[u8], output: &mut [u8]) -> Result<usize> {
    (snap::raw::Decoder::new().decompress(input, output))
        .map_err(|cause| Error::malformed(format_args!("bad Snappy data: {cause}")))
}
