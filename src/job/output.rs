//! Writing a source to a host file that stays sparse, and never onto evidence.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::record::is_zero;
use crate::source::{Piece, protection};
use crate::{Damage, Error, ErrorKind, Job, Result, Source, host};

/// The unit in which host file systems keep holes.
const BLOCK_LEN: u64 = 4096;

impl Job {
    /// Writes `source` as a sparse raw file, and returns the ranges that a salvage left as zeros.
    ///
    /// On an error no file is left, since a part could pass for the whole.
    pub fn export(&self, source: &Source, path: impl AsRef<Path>) -> Result<Vec<Damage>> {
        let path = path.as_ref();
        protection::check_output(path)?;
        if path.symlink_metadata().is_ok() {
            self.make_way(path)?;
        }
        let file = File::create_new(path).map_err(|error| about(path, error))?;
        // A size that the host cannot hold is better found now than at the end.
        let sized = file.set_len(source.len()).map_err(|error| about(path, error));
        let written = sized.and_then(|()| self.write_sparse(source, &file, path));
        drop(file);
        written.inspect_err(|_| _ = fs::remove_file(path))
    }

    /// Removes what is at `path`, if that is allowed. Writing into it could reach another file,
    /// through a link of either kind.
    pub(super) fn make_way(&self, path: &Path) -> Result<()> {
        protection::check_output(path)?;
        let kind = path.symlink_metadata().map_err(|error| about(path, error))?.file_type();
        let refuse = |kind: ErrorKind, reason: &str| {
            Error::new(kind, format_args!("{} {reason}", path.display()))
        };
        if !kind.is_file() && !kind.is_symlink() {
            return Err(refuse(ErrorKind::Output, "exists, and is not a regular file"));
        }
        if !self.overwrite {
            return Err(refuse(ErrorKind::AlreadyExists, "exists"));
        }
        fs::remove_file(path).map_err(|error| about(path, error))
    }

    /// Fills a new file.
    pub(super) fn write_sparse(
        &self,
        source: &Source,
        file: &File,
        path: &Path,
    ) -> Result<Vec<Damage>> {
        let (mut offset, mut written_to) = (0, 0);
        let mut write = |piece: Piece<'_>| {
            if let Piece::Bytes(bytes) = piece {
                let end = write_all_but_zeros(file, bytes, offset).map_err(|it| about(path, it))?;
                written_to = end.unwrap_or(written_to);
            }
            offset += piece.len();
            Ok(())
        };
        let damage = self.pass.stream(source, vec![&mut write])?;
        if written_to < source.len() {
            file.set_len(source.len()).map_err(|error| about(path, error))?;
        }
        Ok(damage)
    }
}

/// Returns where the last write ended, if there was one.
fn write_all_but_zeros(file: &File, bytes: &[u8], offset: u64) -> io::Result<Option<u64>> {
    let block_end =
        |at: usize| bytes.len().min(at + (BLOCK_LEN - (offset + at as u64) % BLOCK_LEN) as usize);
    let end_of_run = |mut at: usize, of_zeros: bool| {
        while at < bytes.len() && is_zero(&bytes[at..block_end(at)]) == of_zeros {
            at = block_end(at);
        }
        at
    };
    let (mut start, mut written_to) = (end_of_run(0, true), None);
    while start < bytes.len() {
        let end = end_of_run(start, false);
        host::write_all_at(file, &bytes[start..end], offset + start as u64)?;
        (start, written_to) = (end_of_run(end, true), Some(offset + end as u64));
    }
    Ok(written_to)
}

pub(super) fn about(path: &Path, error: io::Error) -> Error {
    Error::output(error).context(format_args!("cannot write {}", path.display()))
}
