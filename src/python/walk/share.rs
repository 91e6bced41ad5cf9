//! One task's share of a walk. The shares of an image hold each entry and each error once.

use pyo3::prelude::*;
use sondage::{Entry, ErrorKind, Result, Walk};

use crate::python::errors::is_last;

#[derive(Clone, FromPyObject)]
pub(in crate::python) struct Share {
    /// The path of a volume, or nothing for the whole.
    inside: String,
    /// The volumes in that which have shares of their own.
    outside: Vec<String>,
    /// The positions on the volume, from the first to the last.
    first: u64,
    last: u64,
}

fn lies_in(path: &str, place: &str) -> bool {
    path.strip_prefix(place).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

impl Share {
    fn covers(&self, path: &str) -> bool {
        lies_in(path, &self.inside) && !self.outside.iter().any(|other| lies_in(path, other))
    }

    /// The walk starts at the root for every share, so that globs mean the same in all.
    pub(super) fn prune(&self, walk: Walk) -> Walk {
        let share = self.clone();
        walk.filter_entry(move |it| share.covers(it.path()) || lies_in(&share.inside, it.path()))
    }

    /// An error goes with the entry before it. One of the storage goes with every share that
    /// meets it, since the others may not have.
    pub(super) fn filter(self) -> impl FnMut(&Result<Entry>) -> bool + Send {
        let mut has_previous = self.first == 0;
        move |item| match item {
            Ok(entry) if self.covers(entry.path()) => {
                has_previous = (self.first..=self.last).contains(&entry.node().position());
                has_previous
            }
            Ok(_) => false,
            Err(error) if is_last(error) || error.kind() == ErrorKind::Io => true,
            Err(error) => has_previous && self.covers(error.path().unwrap_or("/")),
        }
    }
}
