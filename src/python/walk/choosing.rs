//! The options that choose entries.

use std::fs::File;
use std::path::PathBuf;

use pyo3::prelude::*;
use sondage::{Choice, Result};

use crate::python::values::timestamp;

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub(super) struct Choosing {
    include: Vec<String>,
    exclude: Vec<String>,
    include_from: Option<PathBuf>,
    exclude_from: Option<PathBuf>,
    after: Option<i128>,
    before: Option<i128>,
    min_size: Option<u64>,
    max_size: Option<u64>,
    skip_hashes: Option<List>,
    only_hashes: Option<List>,
}

#[derive(FromPyObject)]
enum List {
    Digests(Vec<String>),
    File(PathBuf),
}

impl List {
    fn read(&self) -> Result<Box<dyn std::io::Read>> {
        Ok(match self {
            Self::Digests(digests) => Box::new(std::io::Cursor::new(digests.join("\n"))),
            Self::File(path) => Box::new(File::open(path)?),
        })
    }
}

impl Choosing {
    pub(super) fn choice(self) -> Result<Choice> {
        let mut choice =
            self.include.iter().try_fold(Choice::new(), |it, glob| it.include(glob))?;
        choice = self.exclude.iter().try_fold(choice, |it, glob| it.exclude(glob))?;
        choice = self
            .include_from
            .iter()
            .try_fold(choice, |it, path| it.include_from(File::open(path)?))?;
        choice = self
            .exclude_from
            .iter()
            .try_fold(choice, |it, path| it.exclude_from(File::open(path)?))?;
        choice =
            self.skip_hashes.iter().try_fold(choice, |it, list| it.skip_hashes(list.read()?))?;
        choice =
            self.only_hashes.iter().try_fold(choice, |it, list| it.only_hashes(list.read()?))?;
        choice = self.after.map(timestamp).into_iter().fold(choice, Choice::after);
        choice = self.before.map(timestamp).into_iter().fold(choice, Choice::before);
        choice = self.min_size.into_iter().fold(choice, Choice::min_size);
        Ok(self.max_size.into_iter().fold(choice, Choice::max_size))
    }
}
