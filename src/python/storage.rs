//! Storage that Python provides. `_storage.py` has the other side.

use std::ffi::OsString;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::{Duration, Instant};

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use sondage::{ByteSource, Error, ErrorKind, Resolver, Result, Source};

use super::errors::raised;

/// A request that hangs must not keep the interpreter from ending for good.
const PATIENCE_AT_EXIT: Duration = Duration::from_secs(30);

static CALLS_UNDER_WAY: AtomicUsize = AtomicUsize::new(0);
static IS_CLOSED: AtomicBool = AtomicBool::new(false);

fn attached<T>(call: impl FnOnce(Python<'_>) -> PyResult<T>) -> Result<T> {
    CALLS_UNDER_WAY.fetch_add(1, SeqCst);
    let outcome = (!IS_CLOSED.load(SeqCst)).then(|| Python::try_attach(call)).flatten();
    CALLS_UNDER_WAY.fetch_sub(1, SeqCst);
    outcome.ok_or_else(|| Error::unavailable("Python is exiting"))?.map_err(raised)
}

/// For `atexit`: a thread that is still reading ahead when the interpreter ends would crash it.
#[pyfunction]
pub(super) fn close_storage(py: Python<'_>) {
    IS_CLOSED.store(true, SeqCst);
    let start = Instant::now();
    while CALLS_UNDER_WAY.load(SeqCst) > 0 && start.elapsed() < PATIENCE_AT_EXIT {
        py.detach(|| std::thread::sleep(Duration::from_millis(2)));
    }
}

/// A function `read(offset, size)` that gives all of those bytes, and the length.
#[derive(FromPyObject)]
pub(super) struct Stored(Py<PyAny>, u64);

impl ByteSource for Stored {
    fn len(&self) -> u64 {
        self.1
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        attached(|py| {
            let read = self.0.bind(py).call1((offset, buffer.len()))?;
            let (bytes, wanted) = (read.cast::<PyBytes>()?.as_bytes(), buffer.len());
            if bytes.len() != wanted {
                let cause =
                    format!("the storage gave {} bytes at {offset}, not {wanted}", bytes.len());
                return Err(io::Error::other(cause).into());
            }
            buffer.copy_from_slice(bytes);
            Ok(())
        })
    }
}

pub(super) struct Folder(pub(super) Py<PyAny>);

#[derive(FromPyObject)]
enum Answer {
    Found(Stored),
    /// The reason.
    Refused(String),
}

impl Resolver for Folder {
    fn open(&self, path: &Path) -> Result<Source> {
        let ask =
            |py: Python<'_>| self.0.bind(py).call_method1("open", (path.as_os_str(),))?.extract();
        match attached(ask)? {
            Some(Answer::Found(stored)) => Ok(Source::new(stored)),
            Some(Answer::Refused(reason)) => Err(Error::new(ErrorKind::Refused, reason)),
            None => Err(Error::new(
                ErrorKind::MissingFile,
                format_args!("{}: there is no such file", path.display()),
            )),
        }
    }

    fn list(&self, folder: &Path) -> Result<Vec<OsString>> {
        attached(|py| self.0.bind(py).call_method1("names", (folder.as_os_str(),))?.extract())
    }
}
