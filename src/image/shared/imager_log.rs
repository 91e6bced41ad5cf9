//! The log that FTK Imager leaves beside an image, under the name of its first file and `.txt`.

use std::path::Path;

use crate::text::unicode::marked_unicode;
use crate::{ErrorKind, Input, Result};

/// What is read comes before the lists of bad sectors and of files, which can be long.
const LONGEST_START: u64 = 64 << 10;

/// The log's name for a message and the start of its text, if there is a log.
pub(crate) fn beside(input: &Input, first_name: &Path) -> Result<Option<(String, String)>> {
    let file = match input.sibling(first_name.with_added_extension("txt")) {
        Err(error) if error.kind() == ErrorKind::MissingFile => return Ok(None),
        file => file?,
    };
    let start = file.source().read_vec(0, file.source().len().min(LONGEST_START) as usize)?;
    let text = marked_unicode(&start).unwrap_or_else(|| String::from_utf8_lossy(&start));
    Ok(Some((file.display_name(), text.into_owned())))
}
