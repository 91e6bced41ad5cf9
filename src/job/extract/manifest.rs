//! The record of an extraction: one line of JSON for each entry.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use super::{NoticeKind, Record};
use crate::evidence::describe_digests;
use crate::job::output::{Pending, about};
use crate::text::json_line::JsonLine;
use crate::{Error, Evidence, Job, Name, Notice, Properties, Result, Value, host};

/// Where a manifest goes, and its first line.
pub(in crate::job) struct ManifestPlan {
    path: PathBuf,
    first_line: Properties,
}

impl Job {
    /// Makes an extraction write a manifest to the file `path`, as lines of JSON.
    ///
    /// The first has the version, the stored digests of `source`, and `options`, which are the
    /// caller's to choose and should hold no secret. Each entry then has one with the fields of
    /// [`Entry::summary`](crate::Entry::summary), where it went, the SHA-256 of what was written,
    /// and its notices.
    #[must_use]
    pub fn manifest(
        mut self,
        path: impl Into<PathBuf>,
        source: &Evidence,
        options: Properties,
    ) -> Self {
        let digests = source.images().iter().find_map(|it| describe_digests(&it.stored_digests()));
        let first_line = Properties::new()
            .with("version", env!("CARGO_PKG_VERSION"))
            .with("format", source.format())
            .with_some("stored_digests", digests)
            .with("options", options);
        self.manifest = Some(ManifestPlan { path: path.into(), first_line }.into());
        self
    }
}

pub(super) struct Manifest {
    out: BufWriter<File>,
    pending: Pending,
    path: PathBuf,
    replaces: bool,
    /// The folder of the extraction.
    folder: PathBuf,
}

impl Manifest {
    pub(super) fn begin(plan: &ManifestPlan, job: &Job, folder: &Path) -> Result<Self> {
        let (path, replaces) = (plan.path.clone(), job.may_write_named(&plan.path)?);
        let (pending, file) = Pending::file_beside(&path).map_err(|error| about(&path, error))?;
        let out = BufWriter::with_capacity(128 << 10, file);
        let mut manifest = Self { out, pending, path, replaces, folder: folder.into() };
        manifest.write(&plan.first_line).map(|()| manifest)
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn add(&mut self, record: &Record) -> Result<()> {
        let of_kind = |kind| record.notices.iter().filter(move |it| it.kind() == kind);
        let (summary, unread) = match (&record.entry, record.notices.first()) {
            (Some(entry), _) => entry.summary(),
            (None, Some(notice)) => (Properties::new().with("path", notice.path()), None),
            (None, None) => return Ok(()),
        };
        let salvaged = of_kind(NoticeKind::Salvaged).filter_map(|it| it.error()).map(lost_range);
        let remarks = of_kind(NoticeKind::Skipped).chain(of_kind(NoticeKind::Doubtful));
        let unread =
            unread.map(|error| format!("not all its fields were read: {}", error.message()));
        let line = summary
            .with_some("stream", record.stream.as_ref())
            .with_some("output", record.output.as_deref().map(|it| self.in_folder(it)))
            .with_some("sha256", record.sha256.as_ref().map(ToString::to_string))
            .with_some("renamed", of_kind(NoticeKind::Renamed).next().map(|_| true))
            .with_list("salvaged", salvaged)
            .with_list("notes", remarks.map(|it| it.message().to_owned()).chain(unread))
            .with_some("error", of_kind(NoticeKind::Failed).next().map(Notice::message));
        self.write(&line)
    }

    /// A run that ended early says so in a last line, and its manifest is kept as its files are.
    pub(super) fn finish(mut self, end: Option<&Error>) -> Result<()> {
        if let Some(error) = end {
            let cause = format!("the extraction ended early: {}", error.message());
            self.write(&Properties::new().with("path", "/").with("error", cause))?;
        }
        let Self { out, mut pending, path, replaces, .. } = self;
        let closed =
            out.into_inner().map_err(|it| it.into_error()).and_then(|it| host::close(it, &path));
        closed.and_then(|()| pending.name(&path, replaces)).map_err(|error| about(&path, error))
    }

    fn write(&mut self, line: &Properties) -> Result<()> {
        writeln!(self.out, "{}", JsonLine(line)).map_err(|error| about(&self.path, error))
    }

    /// With slashes on every host, and names printed as those of the evidence are.
    fn in_folder(&self, output: &Path) -> String {
        let names = output.strip_prefix(&self.folder).unwrap_or(output).iter();
        let names = names.map(|name| Name::from_bytes(name.as_encoded_bytes()).to_string());
        names.collect::<Vec<_>>().join("/")
    }
}

fn lost_range(error: &Error) -> Properties {
    let range = error.range().unwrap_or_default();
    let place = Properties::new().with("offset", range.start);
    place.with("size", Value::Size(range.end - range.start)).with("error", error.message())
}
