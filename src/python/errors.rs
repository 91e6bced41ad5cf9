//! Errors as exceptions, and the exceptions of Python's storage on their way through.

use std::io;

use pyo3::prelude::*;
use sondage::{Error, ErrorKind};

/// An exception of the storage. As an outage it ends the work, and no cache keeps it.
pub(super) fn raised(exception: PyErr) -> Error {
    io::Error::new(io::ErrorKind::NotConnected, Raised(exception)).into()
}

/// Prints without the GIL.
#[derive(Debug, thiserror::Error)]
#[error("the storage raised an exception")]
struct Raised(PyErr);

/// Whether it ends a walk, rather than spoiling one entry.
pub(super) fn is_last(error: &Error) -> bool {
    error.is_outage() || error.kind() == ErrorKind::Cancelled
}

pub(super) fn exception(py: Python<'_>, error: &Error) -> PyErr {
    let cause = error.io_error();
    if let Some(Raised(own)) = cause.and_then(|it| it.get_ref()?.downcast_ref()) {
        return own.clone_ref(py);
    }
    let kind = if error.is_outage() { "Outage".into() } else { format!("{:?}", error.kind()) };
    let parts = (error.path(), error.format(), error.offset(), error.message());
    let arguments = (kind, error.to_string(), cause.and_then(io::Error::raw_os_error), parts);
    let made = py.import("sondage._errors").and_then(|it| it.call_method1("exception", arguments));
    made.map_or_else(|failure| failure, PyErr::from_value)
}

pub(super) trait OrRaise<T> {
    fn or_raise(self, py: Python<'_>) -> PyResult<T>;
}

impl<T> OrRaise<T> for sondage::Result<T> {
    fn or_raise(self, py: Python<'_>) -> PyResult<T> {
        self.map_err(|error| exception(py, &error))
    }
}
