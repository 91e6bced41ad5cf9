//! Errors to look at, print and free.

use std::ffi::{c_char, c_int};

use sondage::{Error, ErrorKind};

use super::boundary::{copy_text, free};

/// The storage failed in one place.
pub const SONDAGE_ERROR_IO: c_int = 1;
/// The storage is away. That is no damage, and the same call can succeed later.
pub const SONDAGE_ERROR_OUTAGE: c_int = 2;
/// The bytes are in no known format.
pub const SONDAGE_ERROR_UNRECOGNISED: c_int = 3;
/// The format is known, but this variant of it cannot be read.
pub const SONDAGE_ERROR_UNSUPPORTED: c_int = 4;
/// A structure contradicts itself or fails its checksum.
pub const SONDAGE_ERROR_CORRUPT: c_int = 5;
/// The data ends too early.
pub const SONDAGE_ERROR_TRUNCATED: c_int = 6;
/// The file, or a segment or parent of it, is absent.
pub const SONDAGE_ERROR_MISSING_FILE: c_int = 7;
/// An image names a file outside the allowed folders.
pub const SONDAGE_ERROR_REFUSED: c_int = 8;
/// No entry, stream or snapshot has that name.
pub const SONDAGE_ERROR_NOT_FOUND: c_int = 9;
/// The data is encrypted, and no key was given.
pub const SONDAGE_ERROR_PASSWORD_NEEDED: c_int = 10;
/// No given key unlocks the data.
pub const SONDAGE_ERROR_WRONG_PASSWORD: c_int = 11;
/// The input is past a limit, which an option can raise.
pub const SONDAGE_ERROR_LIMIT: c_int = 12;
/// The call makes no sense.
pub const SONDAGE_ERROR_INVALID_INPUT: c_int = 13;
/// A fault of the library itself.
pub const SONDAGE_ERROR_INTERNAL: c_int = 14;

/// Why a call failed.
pub struct sondage_error {
    kind: c_int,
    message: String,
}

impl sondage_error {
    pub(super) fn of(error: &Error) -> Self {
        let kind = match error.kind() {
            _ if error.is_outage() => SONDAGE_ERROR_OUTAGE,
            ErrorKind::Io => SONDAGE_ERROR_IO,
            ErrorKind::Unrecognised => SONDAGE_ERROR_UNRECOGNISED,
            ErrorKind::Unsupported => SONDAGE_ERROR_UNSUPPORTED,
            ErrorKind::Corrupt => SONDAGE_ERROR_CORRUPT,
            ErrorKind::Truncated => SONDAGE_ERROR_TRUNCATED,
            ErrorKind::MissingFile => SONDAGE_ERROR_MISSING_FILE,
            ErrorKind::Refused => SONDAGE_ERROR_REFUSED,
            ErrorKind::NotFound => SONDAGE_ERROR_NOT_FOUND,
            ErrorKind::PasswordNeeded => SONDAGE_ERROR_PASSWORD_NEEDED,
            ErrorKind::WrongPassword => SONDAGE_ERROR_WRONG_PASSWORD,
            ErrorKind::Limit => SONDAGE_ERROR_LIMIT,
            ErrorKind::InvalidInput => SONDAGE_ERROR_INVALID_INPUT,
            _ => SONDAGE_ERROR_INTERNAL,
        };
        Self { kind, message: error.to_string() }
    }

    pub(super) fn internal() -> Self {
        Self { kind: SONDAGE_ERROR_INTERNAL, message: "sondage has met a fault of its own".into() }
    }
}

/// One of `SONDAGE_ERROR_*`, or 0 for NULL. Later versions may add kinds.
#[unsafe(no_mangle)]
pub extern "C" fn sondage_error_kind(error: Option<&sondage_error>) -> c_int {
    error.map_or(0, |error| error.kind)
}

/// The path, the format, the place and the cause, with no control characters.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_error_message(
    error: Option<&sondage_error>,
    buffer: *mut c_char,
    size: usize,
) -> usize {
    unsafe { copy_text(error.map_or("", |error| &error.message), buffer, size) }
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_error_free(error: Option<Box<sondage_error>>) {
    free(error);
}
