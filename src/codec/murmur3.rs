//! MurmurHash3 in its x86 form of 32 bits.

use std::io::{BufReader, Read};

use crate::Result;

/// The hash of all that `input` gives.
pub(crate) fn hash32(input: impl Read, seed: u32) -> Result<u32> {
    Ok(murmur3::murmur3_32(&mut BufReader::new(input), seed)?)
}
