//! What a walk gives, handed over many at a time.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use sondage::{Digest, Error};

use crate::python::errors::{exception, is_last};
use crate::python::job::Job;
use crate::python::tree::Entry;
use crate::python::values::{by_algorithm, dictionary};
use crate::python::waiting::TICK;

const MOST_AT_ONCE: usize = 1024;

pub(super) enum Item {
    /// With its digests, and what is wrong with it.
    Entry(sondage::Entry, Vec<Digest>, Option<Error>),
    Lines(String),
    Error(Error),
}

#[pyclass(frozen, module = "sondage._native")]
pub(in crate::python) struct Items {
    job: Py<Job>,
    rest: Mutex<Box<dyn Iterator<Item = Item> + Send>>,
}

impl Items {
    pub(super) fn new(job: Py<Job>, items: impl Iterator<Item = Item> + Send + 'static) -> Self {
        Self { job, rest: Mutex::new(Box::new(items.fuse())) }
    }
}

#[pymethods]
impl Items {
    /// The next items, or none at the end. An outage is raised.
    fn take(&self, py: Python<'_>) -> PyResult<Vec<Py<PyAny>>> {
        let taken = self.job.get().run(py, || {
            let mut rest = self.rest.lock().unwrap_or_else(PoisonError::into_inner);
            let (mut taken, start) = (Vec::new(), Instant::now());
            while taken.len() < MOST_AT_ONCE
                && (taken.is_empty() || start.elapsed() < TICK)
                && let Some(item) = rest.next()
            {
                match item {
                    Item::Error(error) if is_last(&error) => return Err(error),
                    item => taken.push(item),
                }
            }
            Ok(taken)
        })?;
        taken.into_iter().map(|item| item.into_object(py)).collect()
    }
}

impl Item {
    fn into_object(self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        match self {
            Self::Entry(entry, digests, error) => {
                let digests = dictionary(py, &by_algorithm(&digests))?;
                (Entry(entry), digests, error.map(|it| exception(py, &it))).into_py_any(py)
            }
            Self::Lines(lines) => lines.into_py_any(py),
            Self::Error(error) => exception(py, &error).into_py_any(py),
        }
    }
}
