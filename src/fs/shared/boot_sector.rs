//! What the file systems that begin with a boot sector have in common.

use crate::Confidence;

/// How sure a file system is of a source, given whether its boot sector is sound and whether
/// anything else, such as a backup, speaks for it.
pub(crate) fn confidence(is_sound: bool, has_other_sign: impl FnOnce() -> bool) -> Confidence {
    if is_sound { Confidence::Certain } else { Confidence::Weak.when(has_other_sign()) }
}

/// A serial number as DOS and Windows show it.
pub(crate) fn serial_number(number: u32) -> String {
    format!("{:04X}-{:04X}", number >> 16, number & 0xffff)
}
