//! Long work, whose progress is told on the caller's thread.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use pyo3::prelude::*;
use sondage::{Algorithm, Result};

use super::errors::OrRaise;
use super::file::File;
use super::tree::Evidence;
use super::values::{by_algorithm, dictionary, object};
use super::waiting::wait_ticking;
use crate::cli::verify::{as_list, as_object};

#[pyclass(frozen, module = "sondage._native")]
pub(super) struct Job {
    pub(super) inner: sondage::Job,
    pub(super) done: Arc<AtomicU64>,
    total: Arc<AtomicU64>,
    report: Option<Py<PyAny>>,
}

impl Job {
    pub(super) fn run<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce() -> Result<T> + Send,
    ) -> PyResult<T> {
        let tick = || {
            let state =
                (self.done.load(Relaxed), Some(self.total.load(Relaxed)).filter(|it| *it > 0));
            self.report.iter().try_for_each(|report| report.call1(py, state).map(drop))
        };
        wait_ticking(py, tick, work).and_then(|outcome| tick().map(|()| outcome))
    }
}

pub(super) fn algorithms(py: Python<'_>, names: &[String]) -> PyResult<Vec<Algorithm>> {
    names.iter().map(|name| name.parse()).collect::<Result<_>>().or_raise(py)
}

#[pymethods]
impl Job {
    #[new]
    #[pyo3(signature = (threads, report, salvage = false, overwrite = false))]
    fn new(
        threads: Option<usize>,
        report: Option<Py<PyAny>>,
        salvage: bool,
        overwrite: bool,
    ) -> Self {
        let [done, total] = <[Arc<AtomicU64>; 2]>::default();
        let adding = |sum: Arc<AtomicU64>| move |bytes| _ = sum.fetch_add(bytes, Relaxed);
        let inner =
            sondage::Job::new().threads(threads.unwrap_or(0)).salvage(salvage).overwrite(overwrite);
        Self {
            inner: inner.progress(adding(done.clone())).total(adding(total.clone())),
            done,
            total,
            report,
        }
    }

    fn digest(&self, py: Python<'_>, file: &File, names: Vec<String>) -> PyResult<Py<PyAny>> {
        let algorithms = algorithms(py, &names)?;
        dictionary(
            py,
            &by_algorithm(&self.run(py, || self.inner.digest(&file.source, &algorithms))?),
        )
    }

    fn export(&self, py: Python<'_>, file: &File, path: PathBuf) -> PyResult<Py<PyAny>> {
        object(py, &as_list(&self.run(py, || self.inner.export(&file.source, path))?))
    }

    fn verify(
        &self,
        py: Python<'_>,
        evidence: &Evidence,
        names: Vec<String>,
    ) -> PyResult<Py<PyAny>> {
        let further = algorithms(py, &names)?;
        dictionary(py, &as_object(&self.run(py, || self.inner.verify(&evidence.0, &further))?))
    }
}
