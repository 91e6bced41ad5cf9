//! What the file systems of the Macintosh have in common.

use std::ops::Range;

use unicode_normalization::UnicodeNormalization;

use super::unix::LONGEST_LINK;
use crate::fs::{Stream, StreamKind};
use crate::record::{Be16, FromBytes};
use crate::source::mapping::{Layout, Run};
use crate::source::run_list::RunList;
use crate::{CodePage, Error, Name, Properties, Result, Source};

/// What the Finder keeps about a file. A folder has its window's place instead of the two codes.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(crate) struct FinderInfo {
    pub(crate) file_type: [u8; 4],
    pub(crate) creator: [u8; 4],
    flags: Be16,
    _place: [u8; 4],
    /// Only MFS uses it.
    pub(crate) folder: zerocopy::big_endian::I16,
}

impl FinderInfo {
    pub(crate) fn properties(&self, is_folder: bool) -> Properties {
        let codes = finder_codes(self.file_type, self.creator);
        let flags = Some(self.flags.get()).filter(|flags| *flags != 0);
        (if is_folder { Properties::new() } else { codes })
            .with_some("finder_flags", flags.map(|flags| format!("0x{flags:04x}")))
    }
}

pub(crate) fn finder_codes(file_type: [u8; 4], creator: [u8; 4]) -> Properties {
    let text = |code: [u8; 4]| (code != [0; 4]).then(|| CodePage::MAC_ROMAN.decode(&code));
    Properties::new()
        .with_some("finder_type", text(file_type))
        .with_some("finder_creator", text(creator))
}

/// Darwin has the major number in the top byte.
pub(crate) fn device_numbers(device: Option<u32>) -> Properties {
    Properties::new().with_device(device.map(|it| (it >> 24, it & 0xff_ffff)))
}

pub(crate) fn resource_fork(len: u64, data: Result<Source>) -> Stream {
    Stream::listed(Name::from("rsrc"), StreamKind::Named, len, data)
}

/// Where a fork of `len` bytes lies. A part that is lost is an error, never a shorter list.
pub(crate) fn extents(runs: &RunList, len: u64) -> Result<Vec<Range<u64>>> {
    let mut offset = 0;
    while offset < len {
        match runs.run_at(offset, len - offset)? {
            Run::Stored { len, .. } => offset += len,
            Run::Unreadable { error, .. } => return Err(error),
            _ => break,
        }
    }
    Ok(runs.stored_ranges().collect())
}

pub(crate) fn link_target(stored: &Source) -> Result<Vec<u8>> {
    match stored.len() {
        ..=LONGEST_LINK => stored.read_to_vec(),
        _ => Err(Error::malformed("the link is too long")),
    }
}

/// The text after a length byte, as far as `field` holds it.
pub(crate) fn pascal_string(field: &[u8]) -> &[u8] {
    let Some((len, text)) = field.split_first() else { return field };
    text.get(..usize::from(*len)).unwrap_or(text)
}

/// A name as MFS and HFS compare it: without case, but with accents.
pub(crate) fn folded(name: &Name) -> String {
    name.as_str().nfd().flat_map(char::to_lowercase).collect()
}
