//! Opens one of Apple's one-file images, whose format may show only after decryption.

use std::sync::Arc;

use super::apple_encryption::Unlocked;
use super::sparseimage::{self, SparseImage};
use super::udif::Udif;
use crate::{ImageFormat, Input, Result};

/// `guess` is the format that the probes chose, which for an encrypted file may be the other one.
pub(crate) fn open(input: &Input, guess: &'static str) -> Result<Arc<dyn ImageFormat>> {
    let file = Unlocked::open(input, guess)?;
    let is_sparse = match file.key {
        Some(_) => sparseimage::has_signature(file.input.source())?,
        None => guess == sparseimage::FORMAT,
    };
    Ok(match is_sparse {
        true => Arc::new(SparseImage::of_unlocked(&file)?),
        false => Arc::new(Udif::of_unlocked(&file)?),
    })
}
