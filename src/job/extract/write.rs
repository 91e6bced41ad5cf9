//! Writing one file, stream or link.

use std::fs::{File, FileTimes};
use std::io;
use std::path::PathBuf;

use super::plan::{Content, Item};
use super::{Notice, NoticeKind, Record, is_full};
use crate::crypto::digest::Hasher;
use crate::fs::{NodeKind, Reuse};
use crate::job::hash::check_holes;
use crate::job::host_name;
use crate::job::output::{Pending, about};
use crate::{Algorithm, Entry, ErrorKind, Job, Result, Source, host};

const PERMISSION_BITS: u32 = 0o777;
/// The examiner must be able to read every file, and to enter and clear every folder.
const LEAST_FOR_FILE: u32 = 0o400;
pub(super) const LEAST_FOR_FOLDER: u32 = 0o700;

pub(super) fn write_item(item: &Item, job: &Job) -> Result<Record> {
    match &item.content {
        Content::Own if item.entry.kind() == NodeKind::Symlink => write_link(item, job),
        Content::Own => {
            let data = item.entry.data();
            match job.pass.salvage.then(|| unchecked(&item.entry, &data)).flatten() {
                Some((stored, notice)) => Ok(write_file(item, &stored, job)?.with(notice)),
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

fn write_link(item: &Item, job: &Job) -> Result<Record> {
    let target = item.entry.link_target()?.to_bytes().into_owned();
    let made = Pending::beside(&item.path, |path| host::create_link(&target, path));
    let pending = match made.map_err(|error| about(&item.path, error)) {
        Ok((pending, ())) => pending,
        Err(error) if is_full(&error) => return Err(error),
        Err(_) => {
            let remark = "the output takes no such link, so it is a file that holds its target";
            let notice = Notice::new(NoticeKind::Skipped, &item.entry, remark);
            return Ok(write_file(item, &Source::from_bytes(target), job)?.with(notice));
        }
    };
    let timed = host::set_link_times(pending.path(), item.entry.node().times());
    let mut record = named(item, pending)?;
    record.notices.extend(timed.err().map(|error| Notice::without_times(&item.entry, &error)));
    Ok(record)
}

fn write_file(item: &Item, data: &Source, job: &Job) -> Result<Record> {
    let (entry, failed) = (&item.entry, |error| about(&item.path, error));
    let is_hashable = job.manifest.as_ref().map(|_| check_holes(entry, data));
    // Damage is for the writing to find.
    let too_sparse =
        is_hashable.clone().and_then(Result::err).filter(|it| it.kind() == ErrorKind::Limit);
    let mut hasher =
        is_hashable.filter(|_| too_sparse.is_none()).map(|_| Hasher::new(Algorithm::Sha256));

    let (pending, file) = Pending::file_beside(&item.path).map_err(failed)?;
    let damage = job.write_sparse(data, &file, &item.path, hasher.as_mut())?;
    let timed = set_metadata(&file, entry, LEAST_FOR_FILE);
    host::close(file, &item.path).map_err(failed)?;
    let mut record = Record { sha256: hasher.map(Hasher::finish), ..named(item, pending)? };

    let notices = &mut record.notices;
    notices.extend(damage.iter().map(|damage| Notice::salvaged(entry, damage)));
    notices.extend(timed.err().map(|error| Notice::without_times(entry, &error)));
    notices.extend(too_sparse.map(|error| {
        Notice::new(NoticeKind::Skipped, entry, format_args!("not hashed: {}", error.message()))
    }));
    let doubt = entry.node().deletion().and_then(|deletion| match deletion.reuse() {
        Reuse::Reallocated => Some("it is deleted, and some of its space holds other data by now"),
        _ if deletion.layout_is_assumed() => {
            Some("it is deleted, and where it lay after its start is assumed")
        }
        _ => None,
    });
    notices.extend(doubt.map(|doubt| Notice::new(NoticeKind::Doubtful, entry, doubt)));
    Ok(record)
}

/// Gives what is whole its name, or a numbered one if the output finds that taken.
fn named(item: &Item, mut pending: Pending) -> Result<Record> {
    let path: PathBuf = match item.replaces {
        true => pending
            .name(&item.path, true)
            .map(|()| item.path.clone())
            .map_err(|it| about(&item.path, it)),
        false => host_name::create(&item.path, |path| pending.name(path, false)),
    }?;
    let notices = item.notice_of_name(&path).into_iter().collect();
    Ok(Record { output: Some(path), notices, ..item.record() })
}

pub(super) fn set_metadata(file: &File, entry: &Entry, least_mode: u32) -> io::Result<()> {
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
