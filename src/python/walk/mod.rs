//! A walk that is yet to be made, and the jobs on it.

mod choosing;
mod items;
mod share;

use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;

use pyo3::prelude::*;
use sondage::fs::NodeKind;
use sondage::{Choice, Error, ErrorKind, Hashed, Properties, Result, Walk};

use self::choosing::Choosing;
use self::items::Item;
pub(super) use self::items::Items;
use self::share::Share;
use super::errors::exception;
use super::job::{Job, algorithms};
use super::tree::{Entry, Evidence};
use super::waiting::wait;

#[derive(Clone, Copy, FromPyObject)]
#[pyo3(from_item_all)]
struct Reach {
    recursive: bool,
    deleted: bool,
    nested: bool,
    roots: bool,
}

#[pyclass(frozen, module = "sondage._native")]
pub(super) struct Plan {
    start: sondage::Entry,
    reach: Reach,
    choice: Choice,
}

/// Its kind, path and text, and its error.
type Notice = (String, String, String, Option<PyErr>);

impl Plan {
    fn walk(&self, reach: Reach) -> Walk {
        self.start
            .walk()
            .recursive(reach.recursive)
            .deleted(reach.deleted)
            .nested(reach.nested)
            .roots(reach.roots)
    }
}

#[pymethods]
impl Plan {
    #[new]
    fn new(py: Python<'_>, start: &Entry, reach: Reach, choosing: Choosing) -> PyResult<Self> {
        Ok(Self { start: start.0.clone(), reach, choice: wait(py, || choosing.choice())? })
    }

    fn entries(
        &self,
        py: Python<'_>,
        job: Py<Job>,
        names: Vec<String>,
        share: Option<Share>,
    ) -> PyResult<Items> {
        let (work, algorithms) = (job.get().inner.clone(), algorithms(py, &names)?);
        let walk = share.iter().fold(self.walk(self.reach), |walk, share| share.prune(walk));
        let mut is_own = share.map(Share::filter);
        let walk = work
            .choose(walk, &self.choice)
            .filter(move |it| is_own.as_mut().is_none_or(|own| own(it)));
        if algorithms.is_empty() {
            return Ok(Items::new(
                job,
                walk.map(|it| it.map_or_else(Item::Error, |it| entry_item(it, Ok(&[])))),
            ));
        }
        let item = |hashed: Hashed| entry_item(hashed.entry().clone(), hashed.digests());
        Ok(Items::new(
            job,
            work.hash(walk, &algorithms).map(move |it| it.map_or_else(Item::Error, item)),
        ))
    }

    fn timeline(&self, job: Py<Job>) -> Items {
        let (reach, done) =
            (Reach { deleted: true, roots: true, ..self.reach }, job.get().done.clone());
        let quiet = job.get().inner.clone().progress(drop);
        let items = quiet.choose(self.walk(reach), &self.choice).flat_map(move |entry| {
            let mut lines = String::new();
            let failure = entry.and_then(|entry| entry.append_bodyfile(&mut lines)).err();
            done.fetch_add(1, Relaxed);
            std::iter::once(Item::Lines(lines)).chain(failure.map(Item::Error))
        });
        Items::new(job, items)
    }

    fn extract(
        &self,
        py: Python<'_>,
        job: &Job,
        folder: PathBuf,
        streams: bool,
        xattrs: bool,
        manifest: Option<(PathBuf, Py<Evidence>)>,
    ) -> PyResult<(u64, Vec<Notice>)> {
        let (mut work, mut notices) =
            (job.inner.clone().streams(streams).xattrs(xattrs), Vec::new());
        if let Some((path, source)) = manifest {
            let Reach { deleted, nested, .. } = self.reach;
            let options = Properties::new().with("deleted", deleted).with("nested", nested);
            work = work.manifest(
                path,
                &source.get().0,
                options.with("streams", streams).with("xattrs", xattrs),
            );
        }
        let walk = work.choose(self.walk(self.reach), &self.choice);
        let written = job.run(py, || work.extract(walk, folder, |notice| notices.push(notice)))?;
        let told = notices.iter().map(|it| {
            let kind = format!("{:?}", it.kind()).to_lowercase();
            (
                kind,
                it.path().to_owned(),
                it.to_string(),
                it.error().map(|error| exception(py, error)),
            )
        });
        Ok((written, told.collect()))
    }
}

fn entry_item(entry: sondage::Entry, digests: Result<&[sondage::Digest]>) -> Item {
    let error = digests.as_ref().err().cloned().or_else(|| why_unknown(&entry));
    Item::Entry(entry, digests.map(<[_]>::to_vec).unwrap_or_default(), error)
}

/// A volume in which nothing is recognised must not pass for an empty one.
fn why_unknown(entry: &sondage::Entry) -> Option<Error> {
    let tree = (entry.kind() == NodeKind::Volume).then(|| entry.enter()?.file_system())?;
    tree.err().filter(|error| error.kind() == ErrorKind::Unrecognised)
}
