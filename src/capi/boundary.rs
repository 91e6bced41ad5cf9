//! What every call does: it checks its pointers, hands out its error, and lets no panic through.

use std::ffi::{CStr, OsStr, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use sondage::{Error, ErrorKind, Result, Value};

use super::error::sondage_error;

/// The outcome of `call`, or else none, with the error in `*error` unless that is null.
///
/// # Safety
/// `error` is null or can be written.
pub(super) unsafe fn guarded<T>(
    error: *mut *mut sondage_error,
    call: impl FnOnce() -> Result<T>,
) -> Option<T> {
    let failure = match catch_unwind(AssertUnwindSafe(call)) {
        Ok(Ok(outcome)) => return Some(outcome),
        Ok(Err(error)) => sondage_error::of(&error),
        Err(_) => sondage_error::internal(),
    };
    if !error.is_null() {
        // SAFETY: the caller's promise.
        unsafe { error.write(Box::into_raw(Box::new(failure))) };
    }
    None
}

/// Frees a handle, whose last drop can run any code.
pub(super) fn free<T>(handle: Option<Box<T>>) {
    _ = catch_unwind(AssertUnwindSafe(|| drop(handle)));
}

pub(super) fn invalid(cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::InvalidInput, cause)
}

pub(super) fn given<T>(argument: Option<T>) -> Result<T> {
    argument.ok_or_else(|| invalid("an argument is NULL"))
}

/// # Safety
/// `text` is null, or ends in a NUL and outlives the result.
unsafe fn bytes<'a>(text: *const c_char) -> Result<&'a [u8]> {
    // SAFETY: the caller's promise.
    given((!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes()))
}

/// # Safety
/// As for [`bytes`].
pub(super) unsafe fn text<'a>(text: *const c_char) -> Result<&'a str> {
    str::from_utf8(unsafe { bytes(text) }?).map_err(|_| invalid("an argument is not UTF-8"))
}

/// # Safety
/// As for [`bytes`].
pub(super) unsafe fn path<'a>(path: *const c_char) -> Result<&'a Path> {
    // SAFETY: UTF-8 is a valid encoding on every host, and on Unix any bytes are.
    unsafe {
        let encoded = if cfg!(unix) { bytes(path)? } else { text(path)?.as_bytes() };
        Ok(OsStr::from_encoded_bytes_unchecked(encoded).as_ref())
    }
}

/// Copies as much of `text` as fits, in whole characters and with a NUL, and gives its length.
///
/// # Safety
/// `buffer` is null or has room for `size` bytes.
pub(super) unsafe fn copy_text(text: &str, buffer: *mut c_char, size: usize) -> usize {
    if !buffer.is_null() && size > 0 {
        let len = text.floor_char_boundary(size - 1);
        // SAFETY: the caller's promise, and `len` is below `size`.
        unsafe {
            buffer.copy_from_nonoverlapping(text.as_ptr().cast(), len);
            buffer.add(len).write(0);
        }
    }
    text.len()
}

/// # Safety
/// As for [`copy_text`] and [`guarded`].
pub(super) unsafe fn copy_json(
    (buffer, size): (*mut c_char, usize),
    error: *mut *mut sondage_error,
    value: impl FnOnce() -> Result<Value>,
) -> i64 {
    let json = || serde_json::to_string(&value()?).map_err(invalid);
    unsafe { guarded(error, json).map_or(-1, |json| copy_text(&json, buffer, size) as i64) }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::capi::error::{SONDAGE_ERROR_INTERNAL, sondage_error_kind};

    #[test]
    #[allow(clippy::panic)]
    fn a_panic_becomes_an_error() {
        let mut error = std::ptr::null_mut();
        assert_eq!(unsafe { guarded::<()>(&mut error, || panic!("a bug")) }, None);
        assert_eq!(
            sondage_error_kind(Some(&*unsafe { Box::from_raw(error) })),
            SONDAGE_ERROR_INTERNAL
        );
    }
}
