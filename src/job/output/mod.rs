//! Writing a source to a host file that stays sparse, and never onto evidence.

mod pending;

use std::fs::File;
use std::io;
use std::path::Path;

pub(super) use self::pending::{Pending, temporary_name};
use crate::crypto::digest::Hasher;
use crate::host::{self, Occupant};
use crate::record::is_zero;
use crate::source::{Piece, Sink, protection};
use crate::{Damage, Error, ErrorKind, Job, Result, Source};

/// The unit in which host file systems keep holes.
const BLOCK_LEN: u64 = 4096;

impl Job {
    /// Writes `source` as a sparse raw file, and returns the ranges that a salvage left as zeros.
    ///
    /// The file gets its name only once it is whole, so after any failure `path` is as it was. A
    /// device or a pipe, or a link to one, is refused.
    pub fn export(&self, source: &Source, path: impl AsRef<Path>) -> Result<Vec<Damage>> {
        let path = path.as_ref();
        let (replaces, failed) = (self.may_write_named(path)?, |error| about(path, error));
        let (mut pending, file) = Pending::file_beside(path).map_err(failed)?;
        host::allow_holes(&file);
        // A size that the host cannot hold is better found now than at the end.
        file.set_len(source.len()).map_err(failed)?;
        let damage = self.write_sparse(source, &file, path, None)?;
        host::close(file, path).and_then(|()| pending.name(path, replaces)).map_err(failed)?;
        Ok(damage)
    }

    /// Fails if writing to `path` would change evidence that this process has open: a file, a
    /// bundle, or a device that it lies on. Jobs check their own outputs; this is for the caller's.
    pub fn check_output(path: impl AsRef<Path>) -> Result<()> {
        protection::check_output(path.as_ref())
    }

    /// Whether a file that the caller names is to replace what is there.
    pub(super) fn may_write_named(&self, path: &Path) -> Result<bool> {
        protection::check_output(path)?;
        if host::is_special(path) {
            let reason = "is a device or a pipe, and not a regular file; `cat` writes to those";
            return Err(refusal(ErrorKind::Output, path, reason));
        }
        host::occupant(path).map_or(Ok(false), |_| self.may_replace(path).map(|()| true))
    }

    /// Fails unless what is at `path` may be replaced. It is never written into, since that could
    /// reach another file, through a link of either kind.
    pub(super) fn may_replace(&self, path: &Path) -> Result<()> {
        protection::check_replaced(path)?;
        match host::occupant(path).map_err(|error| about(path, error))? {
            Occupant::File | Occupant::Link if self.overwrite => Ok(()),
            Occupant::File | Occupant::Link => {
                Err(refusal(ErrorKind::AlreadyExists, path, "exists"))
            }
            _ => Err(refusal(ErrorKind::Output, path, "exists, and is not a regular file")),
        }
    }

    /// Fills a new file, and gives `hasher` what that will read as.
    pub(super) fn write_sparse(
        &self,
        source: &Source,
        file: &File,
        path: &Path,
        hasher: Option<&mut Hasher>,
    ) -> Result<Vec<Damage>> {
        let mut writer = SparseWriter { file, offset: 0, written_to: 0, has_holes: false };
        let mut write = |piece: Piece<'_>| writer.take(piece).map_err(|error| about(path, error));
        let mut hash = hasher.map(|hasher| move |piece: Piece<'_>| hasher.take(piece));
        let sinks = hash.iter_mut().map(|it| it as Sink<'_>).chain([&mut write as Sink<'_>]);
        let damage = self.pass.stream(source, sinks.collect())?;
        writer.finish().map_err(|error| about(path, error))?;
        Ok(damage)
    }
}

/// Steps over blocks of zeros.
struct SparseWriter<'a> {
    file: &'a File,
    offset: u64,
    /// Where the last write ended.
    written_to: u64,
    has_holes: bool,
}

impl SparseWriter<'_> {
    fn take(&mut self, piece: Piece<'_>) -> io::Result<()> {
        let offset = self.offset;
        self.offset += piece.len();
        let Piece::Bytes(bytes) = piece else { return Ok(()) };
        let block_end = |at: usize| {
            bytes.len().min(at + (BLOCK_LEN - (offset + at as u64) % BLOCK_LEN) as usize)
        };
        let end_of_run = |mut at: usize, of_zeros: bool| {
            while at < bytes.len() && is_zero(&bytes[at..block_end(at)]) == of_zeros {
                at = block_end(at);
            }
            at
        };
        let mut start = end_of_run(0, true);
        while start < bytes.len() {
            let end = end_of_run(start, false);
            self.step_to(offset + start as u64);
            host::write_all_at(self.file, &bytes[start..end], offset + start as u64)?;
            (start, self.written_to) = (end_of_run(end, true), offset + end as u64);
        }
        Ok(())
    }

    fn step_to(&mut self, offset: u64) {
        if offset > self.written_to && !std::mem::replace(&mut self.has_holes, true) {
            host::allow_holes(self.file);
        }
    }

    fn finish(mut self) -> io::Result<()> {
        self.step_to(self.offset);
        if self.written_to < self.offset { self.file.set_len(self.offset) } else { Ok(()) }
    }
}

fn refusal(kind: ErrorKind, path: &Path, reason: &str) -> Error {
    Error::new(kind, format_args!("{} {reason}", path.display()))
}

pub(super) fn about(path: &Path, error: io::Error) -> Error {
    Error::output(error).context(format_args!("cannot write {}", path.display()))
}
