//! One entry of the tree.

use std::ffi::{c_char, c_int};

use sondage::fs::NodeKind;
use sondage::{Entry, Zone};

use super::boundary::{copy_json, copy_text, free, given, guarded, text};
use super::error::sondage_error;
use super::evidence::sondage_evidence;
use super::source::sondage_source;

/// A device, a pipe or the like, which the entry's JSON names.
pub const SONDAGE_TYPE_OTHER: c_int = 0;
pub const SONDAGE_TYPE_FILE: c_int = 1;
pub const SONDAGE_TYPE_DIRECTORY: c_int = 2;
pub const SONDAGE_TYPE_SYMLINK: c_int = 3;
pub const SONDAGE_TYPE_VOLUME: c_int = 4;

pub const SONDAGE_TIME_MODIFIED: c_int = 0;
pub const SONDAGE_TIME_ACCESSED: c_int = 1;
pub const SONDAGE_TIME_CHANGED: c_int = 2;
pub const SONDAGE_TIME_CREATED: c_int = 3;

/// A file, folder, link or volume.
pub struct sondage_entry(pub(super) Entry);

/// The live entry at `path`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_evidence_entry(
    evidence: Option<&sondage_evidence>,
    path: *const c_char,
    error: *mut *mut sondage_error,
) -> Option<Box<sondage_entry>> {
    unsafe { guarded(error, || given(evidence)?.0.entry(text(path)?)) }
        .map(sondage_entry)
        .map(Box::new)
}

/// The path from the outermost evidence, as `sondage ls` prints it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_entry_path(
    entry: Option<&sondage_entry>,
    buffer: *mut c_char,
    size: usize,
) -> usize {
    unsafe { copy_text(entry.map_or("", |entry| entry.0.path()), buffer, size) }
}

/// One of `SONDAGE_TYPE_*`.
#[unsafe(no_mangle)]
pub extern "C" fn sondage_entry_type(entry: Option<&sondage_entry>) -> c_int {
    match entry.map(|entry| entry.0.kind()) {
        Some(NodeKind::File) => SONDAGE_TYPE_FILE,
        Some(NodeKind::Directory) => SONDAGE_TYPE_DIRECTORY,
        Some(NodeKind::Symlink) => SONDAGE_TYPE_SYMLINK,
        Some(NodeKind::Volume) => SONDAGE_TYPE_VOLUME,
        _ => SONDAGE_TYPE_OTHER,
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_entry_size(entry: Option<&sondage_entry>) -> u64 {
    entry.map_or(0, |entry| entry.0.len())
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_entry_is_deleted(entry: Option<&sondage_entry>) -> bool {
    entry.is_some_and(|entry| entry.0.is_deleted())
}

/// Sets the time `which`, one of `SONDAGE_TIME_*`, counted from 1970.
///
/// Gives 0 if there is none, 1 if it is UTC, and 2 if it is some wall clock's.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_entry_time(
    entry: Option<&sondage_entry>,
    which: c_int,
    seconds: *mut i64,
    nanoseconds: *mut u32,
) -> c_int {
    let times = entry.map(|entry| entry.0.node().times()).unwrap_or_default();
    let time = match which {
        SONDAGE_TIME_MODIFIED => times.modified,
        SONDAGE_TIME_ACCESSED => times.accessed,
        SONDAGE_TIME_CHANGED => times.changed,
        SONDAGE_TIME_CREATED => times.created,
        _ => None,
    };
    let Some(time) = time else { return 0 };
    // SAFETY: each is null or the caller's variable.
    unsafe {
        (!seconds.is_null()).then(|| seconds.write(time.unix_seconds()));
        (!nanoseconds.is_null()).then(|| nanoseconds.write(time.nanoseconds()));
    }
    if time.zone() == Zone::Local { 2 } else { 1 }
}

/// The JSON object of `sondage info --json` for the entry, with its streams. Gives its length, or -1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_entry_describe(
    entry: Option<&sondage_entry>,
    buffer: *mut c_char,
    size: usize,
    error: *mut *mut sondage_error,
) -> i64 {
    let described = || match given(entry)?.0.describe() {
        (_, Some(error)) if error.is_outage() => Err(error),
        (fields, error) => Ok(fields.with_some("error", error.map(|it| it.message())).into()),
    };
    unsafe { copy_json((buffer, size), error, described) }
}

/// The named stream or extended attribute, or with NULL the contents.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_entry_data(
    entry: Option<&sondage_entry>,
    stream: *const c_char,
    error: *mut *mut sondage_error,
) -> Option<Box<sondage_source>> {
    let data = || match stream.is_null() {
        true => given(entry)?.0.data(),
        false => given(entry)?.0.stream(unsafe { text(stream) }?),
    };
    unsafe { guarded(error, data) }.map(sondage_source).map(Box::new)
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_entry_free(entry: Option<Box<sondage_entry>>) {
    free(entry);
}
