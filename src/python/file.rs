//! Reads at an offset, for the file objects. The position is Python's to keep.

use std::io::{self, BufRead, Read, Seek, SeekFrom};
use std::sync::{Mutex, PoisonError};

use pyo3::exceptions::PyMemoryError;
use pyo3::prelude::*;
use pyo3::types::PyBytes;
use sondage::{Error, Reader, Source};

use super::errors::OrRaise;

/// Signals are looked for after each.
const PIECE_LEN: usize = 4 << 20;

#[pyclass(frozen, module = "sondage._native")]
pub(super) struct File {
    pub(super) source: Source,
    reader: Mutex<Reader>,
}

impl File {
    pub(super) fn new(source: Source) -> Self {
        Self { reader: Mutex::new(source.reader()), source }
    }

    fn with_reader<T: Send>(
        &self,
        py: Python<'_>,
        offset: u64,
        read: impl FnOnce(&mut Reader) -> io::Result<T> + Send,
    ) -> PyResult<T> {
        let outcome = py.detach(|| {
            let mut reader = self.reader.lock().unwrap_or_else(PoisonError::into_inner);
            reader.seek(SeekFrom::Start(offset)).and_then(|_| read(&mut reader))
        });
        outcome.map_err(Error::from).or_raise(py)
    }

    /// Short only at the end, since many parsers take a short read for that.
    fn bytes<'py>(
        &self,
        py: Python<'py>,
        (offset, size): (u64, u64),
        fill: impl Fn(&mut [u8], u64) -> PyResult<()>,
    ) -> PyResult<Bound<'py, PyBytes>> {
        let len = isize::try_from(size.min(self.source.len().saturating_sub(offset)));
        PyBytes::new_with(py, len.map_err(|_| PyMemoryError::new_err(()))? as usize, |bytes| {
            for (piece, index) in bytes.chunks_mut(PIECE_LEN).zip(0..) {
                py.check_signals()?;
                fill(piece, offset + index * PIECE_LEN as u64)?;
            }
            Ok(())
        })
    }
}

#[pymethods]
impl File {
    #[getter]
    fn size(&self) -> u64 {
        self.source.len()
    }

    /// Through the buffer, which one thread has at a time.
    fn read<'py>(&self, py: Python<'py>, offset: u64, size: u64) -> PyResult<Bound<'py, PyBytes>> {
        self.bytes(py, (offset, size), |piece, at| {
            self.with_reader(py, at, |it| it.read_exact(piece))
        })
    }

    fn read_at<'py>(
        &self,
        py: Python<'py>,
        offset: u64,
        size: u64,
    ) -> PyResult<Bound<'py, PyBytes>> {
        self.bytes(py, (offset, size), |piece, at| {
            py.detach(|| self.source.read_exact_at(piece, at)).or_raise(py)
        })
    }

    fn line(&self, py: Python<'_>, offset: u64, size: u64) -> PyResult<Vec<u8>> {
        let mut line = Vec::new();
        loop {
            let (at, most) =
                (offset + line.len() as u64, (size - line.len() as u64).min(PIECE_LEN as u64));
            let count =
                self.with_reader(py, at, |it| it.take(most).read_until(b'\n', &mut line))?;
            if count < PIECE_LEN || line.ends_with(b"\n") {
                return Ok(line);
            }
            py.check_signals()?;
        }
    }
}
