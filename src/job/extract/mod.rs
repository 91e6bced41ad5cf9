//! Writing a tree as host files.
//!
//! Nothing is written outside the target, because every folder on a path is one that this made or
//! found to be a real folder, folders are never replaced, and every file is made anew.

mod notice;
mod plan;

use std::fs::{self, File, FileTimes};
use std::io;
use std::path::Path;
use std::sync::OnceLock;

pub use notice::{Notice, NoticeKind};

use self::plan::{Content, Item, Planner, Step};
use super::batch::Batches;
use super::host_name;
use super::output::about;
use crate::fs::{NodeKind, Reuse};
use crate::source::protection;
use crate::{Entry, Error, ErrorKind, Job, Result, Source, Walk, host};

const PERMISSION_BITS: u32 = 0o777;
/// The examiner must be able to read every file, and to enter and clear every folder.
const LEAST_FOR_FILE: u32 = 0o400;
const LEAST_FOR_FOLDER: u32 = 0o700;

impl Job {
    /// Writes the entries of `walk` into `folder`, with their times, and returns how many it wrote.
    ///
    /// Sparse files stay sparse. No device is made, and no set-uid bit is set. Whatever is not
    /// written exactly as it is, is told to `notify`, and the rest is still done. The job itself
    /// fails only if it is interrupted, or if the output cannot take any more, as on a full disk.
    pub fn extract(
        &self,
        walk: Walk,
        folder: impl AsRef<Path>,
        mut notify: impl FnMut(Notice),
    ) -> Result<u64> {
        let folder = folder.as_ref();
        protection::check_output(folder)?;
        fs::create_dir_all(folder).map_err(|error| about(folder, error))?;
        let fatal: OnceLock<Error> = OnceLock::new();
        let write = |step: &Step, job: &Job| match step {
            Step::Write(item) if fatal.get().is_none() => write_item(item, job)
                .inspect_err(|error| _ = is_full(error).then(|| fatal.set(error.clone()))),
            _ => Err(fatal
                .get()
                .cloned()
                .unwrap_or_else(|| Error::invalid_input("there is nothing to write"))),
        };
        let (mut written, mut end) = (0, None);
        for (step, outcome) in Batches::new(self, Planner::new(self, walk, folder)?, write) {
            let outcome = match step {
                Step::Write(item) => {
                    outcome.unwrap_or(Ok(Vec::new())).map_err(|error| item.entry.blame(error))
                }
                Step::Finish(entry, path) => Ok(host::open_folder(&path)
                    .and_then(|folder| set_metadata(&folder, &entry, LEAST_FOR_FOLDER))
                    .map_or_else(
                        |error| vec![Notice::without_times(&entry, &error)],
                        |()| Vec::new(),
                    )),
                Step::Fail(error) => Err(error),
                Step::Tell(notice) => {
                    notify(notice);
                    continue;
                }
            };
            match outcome {
                Ok(notices) => {
                    written += 1;
                    notices.into_iter().for_each(&mut notify);
                }
                Err(error) if is_full(&error) => return Err(error.without_path()),
                // What other threads have written by then is still to be told.
                Err(error) if error.is_interruption() => _ = end.get_or_insert(error),
                Err(error) => notify(Notice::failed(error)),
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

fn write_item(item: &Item, job: &Job) -> Result<Vec<Notice>> {
    match &item.content {
        Content::Own if item.entry.kind() == NodeKind::Symlink => write_link(item),
        Content::Own => {
            let data = item.entry.data();
            match job.pass.salvage.then(|| unchecked(&item.entry, &data)).flatten() {
                Some((stored, notice)) => {
                    Ok([vec![notice], write_file(item, &stored, job)?].concat())
                }
                None => write_file(item, &data?, job),
            }
        }
        Content::Stream(stream) => {
            let written = stream.data().and_then(|data| write_file(item, &data, job));
            written.map_err(|error| error.context(format_args!("stream {}", stream.name())))
        }
    }
}

/// The stored bytes of a file that one checksum over it, or over its archive, withholds whole.
fn unchecked(entry: &Entry, data: &Result<Source>) -> Option<(Source, Notice)> {
    let first_byte = |data: Source| data.read_exact_at(&mut [0], 0);
    let error =
        data.clone().and_then(first_byte).err().filter(|it| it.kind() == ErrorKind::Corrupt)?;
    let stored = entry.stored_data().ok().filter(|stored| first_byte(stored.clone()).is_ok())?;
    Some((stored, Notice::unchecked(entry, error)))
}

fn write_link(item: &Item) -> Result<Vec<Notice>> {
    let target = item.entry.link_target()?;
    let ((), path) =
        host_name::create(&item.path, |path| host::create_link(&target.to_bytes(), path))?;
    let timed = host::set_link_times(&path, item.entry.node().times());
    let untimed = timed.err().map(|error| Notice::without_times(&item.entry, &error));
    Ok(item.notice_of_name(&path).into_iter().chain(untimed).collect())
}

fn write_file(item: &Item, data: &Source, job: &Job) -> Result<Vec<Notice>> {
    let entry = &item.entry;
    let (file, path) = host_name::create(&item.path, |path| File::create_new(path))?;
    let written = job.write_sparse(data, &file, &path);
    let timed = set_metadata(&file, entry, LEAST_FOR_FILE);
    drop(file);
    // A part of a file could pass for the whole.
    let damage = written.inspect_err(|_| _ = fs::remove_file(&path))?;

    let mut notices: Vec<Notice> = item.notice_of_name(&path).into_iter().collect();
    notices.extend(damage.iter().map(|damage| Notice::salvaged(entry, damage)));
    notices.extend(timed.err().map(|error| Notice::without_times(entry, &error)));
    let doubt = entry.node().deletion().and_then(|deletion| match deletion.reuse() {
        Reuse::Reallocated => Some("it is deleted, and some of its space holds other data by now"),
        _ if deletion.layout_is_assumed() => {
            Some("it is deleted, and where it lay after its start is assumed")
        }
        _ => None,
    });
    notices.extend(doubt.map(|doubt| Notice::new(NoticeKind::Doubtful, entry, doubt)));
    Ok(notices)
}

fn set_metadata(file: &File, entry: &Entry, least_mode: u32) -> io::Result<()> {
    if let Some(mode) = entry.node().mode() {
        // Many output disks, such as exFAT ones, have no modes, and the contents are no worse for it.
        _ = host::set_mode(file, mode & PERMISSION_BITS | least_mode);
    }
    let stored = entry.node().times();
    let [accessed, modified] =
        [stored.accessed, stored.modified].map(|time| time?.to_system_time());
    let times = accessed.into_iter().fold(FileTimes::new(), FileTimes::set_accessed);
    file.set_times(modified.into_iter().fold(times, FileTimes::set_modified))
}
