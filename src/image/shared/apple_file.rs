//! Apple's two one-file images, which look alike until they are decrypted.

use std::sync::Arc;

use super::apple_encryption::Unlocked;
use crate::format::{Opened, Role};
use crate::{Confidence, Format, ImageFormat, Probe, Result, Source};

pub(crate) const UDIF: &str = "udif";
pub(crate) const SPARSE_IMAGE: &str = "sparseimage";
pub(crate) const SPARSE_MAGIC: [u8; 4] = *b"sprs";

/// Declares one of the two. An encrypted file that proves to be the other is opened as that.
pub(crate) fn format<T: ImageFormat>(
    name: &'static str,
    description: &'static str,
    probe: fn(&Probe<'_>) -> Confidence,
    open: fn(&Unlocked) -> Result<T>,
) -> Format {
    Format::new(name, description, Role::Image, probe, move |input| {
        let file = Unlocked::open(input, name)?;
        let shown = file.key.as_ref().map(|_| format_of(file.input.source())).transpose()?;
        match shown.filter(|shown| *shown != name) {
            Some(other) => input.formats().named(other)?.open(input),
            None => Ok(Opened::Image(Arc::new(open(&file)?))),
        }
    })
}

/// Which of the two a decrypted file is in.
pub(crate) fn format_of(plain: &Source) -> Result<&'static str> {
    let is_sparse = plain.len() >= 4 && plain.read_record::<[u8; 4]>(0)? == SPARSE_MAGIC;
    Ok(if is_sparse { SPARSE_IMAGE } else { UDIF })
}
