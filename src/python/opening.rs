//! The options for opening, and the three kinds of source.

use std::collections::HashMap;
use std::path::PathBuf;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use sondage::{ByteSource, CodePage, Job, Limit, OpenOptions, Result, Source};

use super::storage::{Folder, Stored};
use super::tree::Evidence;
use super::waiting::wait;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Given {
    passwords: Vec<String>,
    key_files: Vec<Vec<u8>>,
    keys: Vec<Vec<u8>>,
    disks: Vec<PathBuf>,
    search_dirs: Vec<PathBuf>,
    snapshot: Option<String>,
    replay: bool,
    format: Option<String>,
    sector_size: Option<u32>,
    code_page: Option<String>,
    cache_size: Option<u64>,
    limits: HashMap<String, u64>,
    remote: Option<bool>,
}

#[pyclass(frozen, module = "sondage._native")]
pub(super) struct Options(OpenOptions);

#[pymethods]
impl Options {
    #[new]
    fn new(given: Given) -> PyResult<Self> {
        let mut options = OpenOptions::new().replay(given.replay).first_pass(&Job::new());
        options = given.passwords.into_iter().fold(options, OpenOptions::password);
        options = given.key_files.into_iter().fold(options, OpenOptions::key_file);
        options = given.keys.into_iter().fold(options, OpenOptions::key);
        options = given.disks.into_iter().fold(options, OpenOptions::with);
        options = given.search_dirs.into_iter().fold(options, OpenOptions::search_dir);
        options = given.snapshot.into_iter().fold(options, OpenOptions::snapshot);
        options = given.format.into_iter().fold(options, OpenOptions::format);
        options = given.sector_size.into_iter().fold(options, OpenOptions::sector_size);
        options = given.cache_size.into_iter().fold(options, OpenOptions::cache_size);
        options = given.remote.into_iter().fold(options, OpenOptions::remote);
        if let Some(name) = given.code_page {
            let page =
                name.parse::<CodePage>().map_err(|it| PyValueError::new_err(it.to_string()))?;
            options = options.code_page(page);
        }
        for (name, value) in given.limits {
            let limit = Limit::ALL.iter().find(|limit| limit.name() == name);
            let unknown = || PyValueError::new_err(format!("there is no limit {name:?}"));
            options = options.limit(*limit.ok_or_else(unknown)?, value);
        }
        Ok(Self(options))
    }

    fn open_path(&self, py: Python<'_>, path: PathBuf) -> PyResult<Evidence> {
        wait(py, || self.0.open(path)).map(Evidence)
    }

    /// `on_host` is the file behind it, if there is one.
    fn open_stored(
        &self,
        py: Python<'_>,
        stored: Stored,
        on_host: Option<PathBuf>,
    ) -> PyResult<Evidence> {
        let guarded = || Guarded { stored, _open: on_host.and_then(|it| Source::open(it).ok()) };
        wait(py, || self.0.open_source(Source::new(guarded()))).map(Evidence)
    }

    fn open_in(&self, py: Python<'_>, folder: Py<PyAny>, name: PathBuf) -> PyResult<Evidence> {
        wait(py, || self.0.open_with(Folder(folder), name)).map(Evidence)
    }
}

/// No output replaces a file of the host while that is open as a source.
struct Guarded {
    stored: Stored,
    _open: Option<Source>,
}

impl ByteSource for Guarded {
    fn len(&self) -> u64 {
        self.stored.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.stored.read_exact_at(buffer, offset)
    }
}
