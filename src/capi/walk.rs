//! Every entry below a path.

use std::ffi::{c_char, c_int};

use sondage::Walk;

use super::boundary::{free, given, guarded, invalid, text};
use super::entry::sondage_entry;
use super::error::sondage_error;
use super::evidence::sondage_evidence;

/// Lists one folder, and nothing below it.
pub const SONDAGE_WALK_FLAT: u32 = 1;
/// Adds deleted entries.
pub const SONDAGE_WALK_DELETED: u32 = 2;
/// Goes into files that are images or containers.
pub const SONDAGE_WALK_NESTED: u32 = 4;

/// Entries by name, each folder before what it holds. One thread may use it at a time.
pub struct sondage_walk(Walk);

/// A walk below `path`, with any of `SONDAGE_WALK_*` in `flags`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_evidence_walk(
    evidence: Option<&sondage_evidence>,
    path: *const c_char,
    flags: u32,
    error: *mut *mut sondage_error,
) -> Option<Box<sondage_walk>> {
    let start = || {
        if flags & !(SONDAGE_WALK_FLAT | SONDAGE_WALK_DELETED | SONDAGE_WALK_NESTED) != 0 {
            return Err(invalid("this version does not know all of the flags"));
        }
        let (evidence, path, has) =
            (&given(evidence)?.0, unsafe { text(path) }?, |flag| flags & flag != 0);
        let deleted = has(SONDAGE_WALK_DELETED);
        let walk =
            if deleted { evidence.entry_or_deleted(path) } else { evidence.entry(path) }?.walk();
        Ok(walk
            .recursive(!has(SONDAGE_WALK_FLAT))
            .deleted(deleted)
            .nested(has(SONDAGE_WALK_NESTED)))
    };
    unsafe { guarded(error, start) }.map(sondage_walk).map(Box::new)
}

/// Gives 1 and a new `*entry`, 0 at the end, or -1.
///
/// An error spoils one entry or a part of one folder: call again for the rest. An outage is the
/// last item.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_walk_next(
    walk: Option<&mut sondage_walk>,
    entry: *mut *mut sondage_entry,
    error: *mut *mut sondage_error,
) -> c_int {
    let next = || given(walk.filter(|_| !entry.is_null()))?.0.next().transpose();
    match unsafe { guarded(error, next) } {
        Some(Some(next)) => {
            // SAFETY: it is the caller's variable, and not null.
            unsafe { entry.write(Box::into_raw(Box::new(sondage_entry(next)))) };
            1
        }
        Some(None) => 0,
        None => -1,
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_walk_free(walk: Option<Box<sondage_walk>>) {
    free(walk);
}
