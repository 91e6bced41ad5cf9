//! Evidence and its entries.

use pyo3::prelude::*;
use sondage::fs::StreamKind;
use sondage::{Result, Value};

use super::errors::{OrRaise, exception, is_last};
use super::file::File;
use super::values::{dictionary, instant, object};
use super::waiting::wait;

#[pyclass(frozen, module = "sondage._native")]
pub(super) struct Evidence(pub(super) sondage::Evidence);

#[pymethods]
impl Evidence {
    #[getter]
    fn format(&self) -> &str {
        self.0.format()
    }

    fn entry(&self, py: Python<'_>, path: &str, deleted: bool) -> PyResult<Entry> {
        wait(py, || if deleted { self.0.entry_or_deleted(path) } else { self.0.entry(path) })
            .map(Entry)
    }

    fn enter(&self, py: Python<'_>, path: &str) -> PyResult<Self> {
        wait(py, || self.0.enter(path)).map(Self)
    }

    fn volumes(&self, py: Python<'_>) -> PyResult<Vec<Entry>> {
        wait(py, || Ok(self.0.volumes().into_iter().map(Entry).collect()))
    }

    fn data(&self, py: Python<'_>, path: &str) -> PyResult<File> {
        wait(py, || self.0.data(path)).map(File::new)
    }

    fn unallocated(&self, py: Python<'_>) -> PyResult<File> {
        wait(py, || self.0.unallocated()).map(File::new)
    }

    fn describe(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        dictionary(py, &wait(py, || Ok(self.0.describe()))?)
    }

    fn findings(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let findings = py.detach(|| self.0.findings());
        object(py, &Value::List(findings.iter().map(Value::from).collect()))
    }
}

#[pyclass(frozen, module = "sondage._native")]
pub(super) struct Entry(pub(super) sondage::Entry);

#[pymethods]
impl Entry {
    #[getter]
    fn path(&self) -> &str {
        self.0.path()
    }

    #[getter]
    fn name(&self) -> &str {
        self.0.name().as_str()
    }

    #[getter]
    fn kind(&self) -> String {
        self.0.kind().to_string()
    }

    #[getter]
    fn size(&self) -> u64 {
        self.0.len()
    }

    #[getter]
    fn id(&self) -> u64 {
        self.0.node().id()
    }

    #[getter]
    fn deleted(&self) -> bool {
        self.0.is_deleted()
    }

    #[getter]
    fn access(&self) -> (Option<u32>, Option<u32>, Option<u32>) {
        let node = self.0.node();
        (node.mode(), node.uid(), node.gid())
    }

    fn time(&self, index: usize) -> Option<(i128, Option<i16>)> {
        let times = self.0.node().times();
        [times.modified, times.accessed, times.changed, times.created].get(index)?.map(instant)
    }

    fn link_target(&self, py: Python<'_>) -> PyResult<String> {
        py.detach(|| self.0.link_target().map(|it| it.to_string())).or_raise(py)
    }

    /// The name and size of each, and whether it is an extended attribute.
    fn streams(&self, py: Python<'_>) -> PyResult<Vec<(String, u64, bool)>> {
        let streams = py.detach(|| self.0.streams().collect::<Result<Vec<_>>>()).or_raise(py)?;
        let told = streams
            .iter()
            .map(|it| (it.name().to_string(), it.len(), it.kind() == StreamKind::Xattr));
        Ok(told.collect())
    }

    fn data(&self, py: Python<'_>, stream: Option<&str>, stored: bool) -> PyResult<File> {
        let data = py.detach(|| match stream {
            Some(name) => self.0.stream(name),
            None if stored => self.0.stored_data(),
            None => self.0.data(),
        });
        data.map(File::new).or_raise(py)
    }

    fn slack(&self, py: Python<'_>) -> PyResult<File> {
        py.detach(|| self.0.slack()).map(File::new).or_raise(py)
    }

    fn enter(&self, py: Python<'_>) -> PyResult<Evidence> {
        wait(py, || self.0.enter()).map(Evidence)
    }

    fn describe(&self, py: Python<'_>, in_full: bool) -> PyResult<Py<PyAny>> {
        match py.detach(|| if in_full { self.0.describe() } else { self.0.summary() }) {
            (_, Some(error)) if is_last(&error) => Err(exception(py, &error)),
            (fields, error) => {
                dictionary(py, &fields.with_some("error", error.map(|it| it.message())))
            }
        }
    }
}
