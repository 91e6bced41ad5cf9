//! Writing a tree as host files.
//!
//! Nothing is written outside the target, because every folder on a path is one that this made or
//! found to be a real folder, folders are never replaced, and every file is made anew.

mod manifest;
mod notice;
mod plan;
mod write;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::{fs, io};

pub(super) use self::manifest::ManifestPlan;
pub use self::notice::{Notice, NoticeKind};

use self::manifest::Manifest;
use self::plan::{Planner, Step};
use self::write::{LEAST_FOR_FOLDER, set_metadata, write_item};
use super::batch::Batches;
use super::output::about;
use crate::source::protection;
use crate::{Digest, Entry, Error, ErrorKind, Job, Name, Result, Walk, host};

/// What became of one entry, or of one of its streams.
#[derive(Default)]
struct Record {
    /// Absent where the walk gave an error in its place.
    entry: Option<Entry>,
    stream: Option<Name>,
    output: Option<PathBuf>,
    sha256: Option<Digest>,
    notices: Vec<Notice>,
}

impl Record {
    fn of(entry: &Entry) -> Self {
        Self { entry: Some(entry.clone()), ..Self::default() }
    }

    fn with(mut self, notice: Notice) -> Self {
        self.notices.push(notice);
        self
    }

    fn failed(self, error: Error) -> Self {
        let error = self.entry.iter().fold(error, |error, entry| entry.blame(error));
        self.with(Notice::failed(error))
    }
}

impl Job {
    /// Writes the entries of `walk` into `folder`, with their times, and returns how many it wrote.
    ///
    /// A file gets its name only once it is whole. Sparse files stay sparse. No device is made, and
    /// no set-uid bit is set. Whatever is not written exactly as it is, is told to `notify`, and
    /// the rest is still done. The job itself fails only if it is interrupted, or if the output
    /// cannot take any more, as on a full disk.
    pub fn extract(
        &self,
        walk: Walk,
        folder: impl AsRef<Path>,
        mut notify: impl FnMut(Notice),
    ) -> Result<u64> {
        let folder = folder.as_ref();
        protection::check_output(folder)?;
        fs::create_dir_all(folder).map_err(|error| about(folder, error))?;
        let begun = self.manifest.as_ref().map(|plan| Manifest::begin(plan, self, folder));
        let mut manifest = begun.transpose()?;
        let planner = Planner::new(self, walk, folder, manifest.as_ref().map(Manifest::path))?;
        let written = self.carry_out(planner, |record| {
            manifest.iter_mut().try_for_each(|manifest| manifest.add(&record))?;
            record.notices.into_iter().for_each(&mut notify);
            Ok(())
        });
        let finished = manifest.map_or(Ok(()), |it| it.finish(written.as_ref().err()));
        written.and_then(|count| finished.map(|()| count))
    }

    fn carry_out(
        &self,
        planner: Planner,
        mut tell: impl FnMut(Record) -> Result<()>,
    ) -> Result<u64> {
        let full: OnceLock<Error> = OnceLock::new();
        let write = |step: &Step, job: &Job| match (step, full.get()) {
            (_, Some(error)) => Err(error.clone()),
            (Step::Write(item), None) => write_item(item, job)
                .inspect_err(|error| _ = is_full(error).then(|| full.set(error.clone()))),
            _ => Ok(Record::default()),
        };
        let (mut written, mut end) = (0, None);
        let steps = planner.take_while(|_| full.get().is_none());
        for (step, outcome) in Batches::new(self, steps, write) {
            let record = match (step, outcome) {
                (Step::Write(item), Some(Err(error))) => item.record().failed(error),
                (Step::Write(_), outcome) => outcome.and_then(Result::ok).unwrap_or_default(),
                (Step::Done(record), _) => record,
                (Step::Finish(entry, path), _) => {
                    let timed = host::open_folder(&path)
                        .and_then(|folder| set_metadata(&folder, &entry, LEAST_FOR_FOLDER));
                    let Err(error) = timed else { continue };
                    Record::default().with(Notice::without_times(&entry, &error))
                }
            };
            let mut errors = record.notices.iter().filter_map(Notice::error);
            match errors.find(|error| is_full(error) || error.is_interruption()) {
                // What other threads have written by then is still to be told.
                Some(error) if is_full(error) => {
                    end = Some(full.get_or_init(|| error.clone()).clone().without_path());
                }
                Some(interruption) => _ = end.get_or_insert_with(|| interruption.clone()),
                None => {
                    written += u64::from(record.output.is_some());
                    tell(record)?;
                }
            }
        }
        end.map_or(Ok(written), Err)
    }
}

fn is_full(error: &Error) -> bool {
    use io::ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
    let cause = error.io_error().filter(|_| error.kind() == ErrorKind::Output).map(io::Error::kind);
    matches!(cause, Some(StorageFull | QuotaExceeded | ReadOnlyFilesystem))
}
