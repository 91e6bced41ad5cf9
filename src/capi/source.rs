//! Bytes to read at any offset, and storage that the caller provides.

use std::ffi::{CString, c_char, c_int, c_void};
use std::path::Path;

use sondage::{ByteSource, Error, ErrorKind, Resolver, Result, Source};

use super::boundary::{free, given, guarded};
use super::error::{
    SONDAGE_ERROR_IO, SONDAGE_ERROR_MISSING_FILE, SONDAGE_ERROR_REFUSED, sondage_error,
};

/// A disk, a volume, a file, or storage of your own.
pub struct sondage_source(pub(super) Source);

/// Fills all of `buffer` from `offset`, and gives 0. `SONDAGE_ERROR_IO` means a bad sector, and
/// anything else an outage.
pub type sondage_read_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        buffer: *mut c_void,
        size: usize,
        offset: u64,
    ) -> c_int,
>;

/// Sets `*source` to a new source for the file at `path`, and gives 0. Else it gives
/// `SONDAGE_ERROR_MISSING_FILE`, `SONDAGE_ERROR_REFUSED`, or anything else for an outage.
///
/// Paths come from the evidence: they may be absolute or climb with "..", so check them.
pub type sondage_open_fn = Option<
    unsafe extern "C" fn(
        context: *mut c_void,
        path: *const c_char,
        source: *mut *mut sondage_source,
    ) -> c_int,
>;

/// Is called once, when `context` is no longer needed, even if the call that took it fails. It
/// may be NULL.
pub type sondage_release_fn = Option<unsafe extern "C" fn(context: *mut c_void)>;

/// A callback with its context.
pub(super) struct Callback<F> {
    pub(super) call: F,
    pub(super) context: *mut c_void,
    pub(super) release: sondage_release_fn,
}

// SAFETY: the header asks for callbacks that any threads can call at once.
unsafe impl<F> Send for Callback<F> {}
// SAFETY: as above.
unsafe impl<F> Sync for Callback<F> {}

impl<F> Drop for Callback<F> {
    fn drop(&mut self) {
        // SAFETY: it is the caller's function with the caller's context, for the last time.
        self.release.inspect(|release| unsafe { release(self.context) });
    }
}

fn outage(status: c_int) -> Error {
    Error::unavailable(format_args!("the caller's storage failed with {status}"))
}

struct Stored(Callback<sondage_read_fn>, u64);

impl ByteSource for Stored {
    fn len(&self) -> u64 {
        self.1
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let (read, context) = (given(self.0.call)?, self.0.context);
        // SAFETY: the buffer has that length.
        match unsafe { read(context, buffer.as_mut_ptr().cast(), buffer.len(), offset) } {
            0 => Ok(()),
            SONDAGE_ERROR_IO => {
                Err(Error::new(ErrorKind::Io, "the storage cannot be read here").at(offset))
            }
            status => Err(outage(status)),
        }
    }
}

impl Resolver for Callback<sondage_open_fn> {
    fn open(&self, path: &Path) -> Result<Source> {
        let fault = |kind, reason| Error::new(kind, format_args!("{} {reason}", path.display()));
        let absent = || fault(ErrorKind::MissingFile, "is absent");
        let name = CString::new(path.as_os_str().as_encoded_bytes()).map_err(|_| absent())?;
        let (open, mut source) = (given(self.call)?, std::ptr::null_mut());
        // SAFETY: both pointers outlive the call, and a source that it sets is ours from then on.
        match unsafe { open(self.context, name.as_ptr(), &mut source) } {
            0 => given((!source.is_null()).then(|| unsafe { Box::from_raw(source) }.0)),
            SONDAGE_ERROR_MISSING_FILE => Err(absent()),
            SONDAGE_ERROR_REFUSED => Err(fault(ErrorKind::Refused, "is not allowed")),
            status => Err(outage(status)),
        }
    }
}

/// A source of `size` bytes that `read` provides.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_source_new(
    size: u64,
    read: sondage_read_fn,
    release: sondage_release_fn,
    context: *mut c_void,
) -> Box<sondage_source> {
    Box::new(sondage_source(Source::new(Stored(Callback { call: read, context, release }, size))))
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_source_size(source: Option<&sondage_source>) -> u64 {
    source.map_or(0, |source| source.0.len())
}

/// Reads at `offset`, and gives the count or -1. It is less than `size` only at the end.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn sondage_source_read_at(
    source: Option<&sondage_source>,
    buffer: *mut c_void,
    size: usize,
    offset: u64,
    error: *mut *mut sondage_error,
) -> i64 {
    let read = || {
        let source = &given(source)?.0;
        let len = source.len().saturating_sub(offset).min(size as u64) as usize;
        if len > 0 {
            let start = given((!buffer.is_null()).then_some(buffer.cast::<u8>()))?;
            // SAFETY: the caller has that much room. Rust may not see it before it is initialised.
            let bytes = unsafe {
                start.write_bytes(0, len);
                std::slice::from_raw_parts_mut(start, len)
            };
            source.read_exact_at(bytes, offset)?;
        }
        Ok(len as i64)
    };
    unsafe { guarded(error, read) }.unwrap_or(-1)
}

#[unsafe(no_mangle)]
pub extern "C" fn sondage_source_free(source: Option<Box<sondage_source>>) {
    free(source);
}
