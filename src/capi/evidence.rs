//! Opening evidence, and what it is.

use std::ffi::{c_char, c_void};

use sondage::{Cancel, Evidence, Value};

use super::boundary::{self, copy_json, free, given, guarded, text};
use super::error::sondage_error;
use super::options::{or_default, sondage_options};
use super::source::{Callback, sondage_open_fn, sondage_release_fn, sondage_source};

/// An opened file or volume, with the tree in it.
pub struct sondage_evidence(pub(super) Evidence);

/// Opens a file, a device or a bundle of the host, whatever its format.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_open(
    path: *const c_char,
    options: Option<&sondage_options>,
    error: *mut *mut sondage_error,
) -> Option<Box<sondage_evidence>> {
    unsafe { guarded(error, || or_default(options).open(boundary::path(path)?)) }
        .map(sondage_evidence)
        .map(Box::new)
}

/// Opens a source, which has no siblings. It stays yours to free.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_open_source(
    source: Option<&sondage_source>,
    options: Option<&sondage_options>,
    error: *mut *mut sondage_error,
) -> Option<Box<sondage_evidence>> {
    unsafe { guarded(error, || or_default(options).open_source(given(source)?.0.clone())) }
        .map(sondage_evidence)
        .map(Box::new)
}

/// Opens the file `path` of storage of your own. `open` gives it, and its segments and parents.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_open_with(
    path: *const c_char,
    open: sondage_open_fn,
    release: sondage_release_fn,
    context: *mut c_void,
    options: Option<&sondage_options>,
    error: *mut *mut sondage_error,
) -> Option<Box<sondage_evidence>> {
    let resolver = Callback { call: open, context, release };
    unsafe { guarded(error, || or_default(options).open_with(resolver, boundary::path(path)?)) }
        .map(sondage_evidence)
        .map(Box::new)
}

/// The inside of the volume or the file at `path`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_evidence_enter(
    evidence: Option<&sondage_evidence>,
    path: *const c_char,
    error: *mut *mut sondage_error,
) -> Option<Box<sondage_evidence>> {
    unsafe { guarded(error, || given(evidence)?.0.enter(text(path)?)) }
        .map(sondage_evidence)
        .map(Box::new)
}

/// The bytes at `path`, as `sondage cat` gives them. "" is the decoded disk.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_evidence_data(
    evidence: Option<&sondage_evidence>,
    path: *const c_char,
    error: *mut *mut sondage_error,
) -> Option<Box<sondage_source>> {
    unsafe { guarded(error, || given(evidence)?.0.data(text(path)?)) }
        .map(sondage_source)
        .map(Box::new)
}

/// The JSON object of `sondage info --json`. Gives its length, or -1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_evidence_describe(
    evidence: Option<&sondage_evidence>,
    buffer: *mut c_char,
    size: usize,
    error: *mut *mut sondage_error,
) -> i64 {
    unsafe {
        copy_json((buffer, size), error, || {
            Cancel::new().scope(|| Ok(given(evidence)?.0.describe().into()))
        })
    }
}

/// A JSON list of what has been found odd so far; reading adds to it. Gives its length, or -1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_evidence_findings(
    evidence: Option<&sondage_evidence>,
    buffer: *mut c_char,
    size: usize,
    error: *mut *mut sondage_error,
) -> i64 {
    let list = || Ok(Value::List(given(evidence)?.0.findings().iter().map(Value::from).collect()));
    unsafe { copy_json((buffer, size), error, list) }
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_evidence_free(evidence: Option<Box<sondage_evidence>>) {
    free(evidence);
}
