//! `sondage._native`, the private half of the Python package. Its public half, with the types and
//! the docstrings, is in `bindings/python`.
//!
//! Whatever can read storage runs without the GIL, since that storage may be Python's.

mod errors;
mod file;
mod job;
mod opening;
mod storage;
mod tree;
mod values;
mod waiting;
mod walk;

use pyo3::prelude::*;

#[pymodule(name = "_native")]
mod native {
    use std::ffi::OsString;

    use pyo3::prelude::*;

    #[pymodule_export]
    use super::{
        file::File, job::Job, opening::Options, storage::close_storage, tree::Entry,
        tree::Evidence, walk::Items, walk::Plan,
    };

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");

    #[pyfunction]
    fn command(py: Python<'_>, words: Vec<OsString>) -> u8 {
        py.detach(|| crate::cli::main(words))
    }
}
