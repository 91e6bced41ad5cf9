//! Files and block devices of the host, and the pool that bounds how many are open.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::protection::Protection;
use super::{ByteSource, Source};
use crate::sync::lock;
use crate::{Error, ErrorKind, Result, host};

const MOST_OPEN_FILES: u64 = 64;

pub(super) fn open(path: &Path) -> Result<Source> {
    let opened = || -> io::Result<HostFile> {
        let (file, len) = open_with_len(path)?;
        let name = Arc::new(FileName::new(path)?);
        Ok(HostFile { name, len, access: Access::Own(file) })
    };
    opened().map(Source::new).map_err(|error| about(path, error))
}

#[allow(unsafe_code)]
pub(super) fn map(path: &Path) -> Result<Source> {
    struct Mapping(memmap2::Mmap, #[expect(dead_code, reason = "held for its drop")] Protection);

    impl AsRef<[u8]> for Mapping {
        fn as_ref(&self) -> &[u8] {
            &self.0
        }
    }

    let mapped = || -> io::Result<Mapping> {
        let (file, len) = open_with_len(path)?;
        let len = usize::try_from(len).map_err(|_| io::ErrorKind::FileTooLarge)?;
        // SAFETY: the map is read-only and only ever copied from. That nothing else changes the
        // file is the condition that `Source::map` documents.
        let map = unsafe { memmap2::MmapOptions::new().len(len).map(&file) }?;
        Ok(Mapping(map, Protection::new(path)?))
    };
    mapped().map(Source::from_bytes).map_err(|error| about(path, error))
}

fn open_with_len(path: &Path) -> io::Result<(File, u64)> {
    let mut file = host::open_evidence(path)?;
    if file.metadata().is_ok_and(|metadata| metadata.is_dir()) {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    // The metadata of a block device gives no length.
    let len = file.seek(SeekFrom::End(0))?;
    Ok((file, len))
}

pub(super) fn about(path: &Path, error: io::Error) -> Error {
    let is_absent = matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory);
    let kind = if is_absent { ErrorKind::MissingFile } else { ErrorKind::Io };
    Error::from(error).with_kind(kind).context(path.display())
}

#[derive(Debug)]
pub(super) struct FileName {
    path: PathBuf,
    protection: Protection,
}

impl FileName {
    pub(super) fn new(path: &Path) -> io::Result<Self> {
        Ok(Self { path: path.to_owned(), protection: Protection::new(path)? })
    }
}

/// The files of a set that were read last, kept open.
#[derive(Debug)]
pub(super) struct Pool {
    capacity: usize,
    open: Mutex<VecDeque<(Arc<FileName>, Arc<File>)>>,
}

impl Pool {
    pub(super) fn new() -> Arc<Self> {
        // Most of a low descriptor limit is left to the outputs and to the caller.
        let share = host::open_file_limit().map_or(MOST_OPEN_FILES, |limit| limit / 4);
        Arc::new(Self {
            capacity: share.clamp(1, MOST_OPEN_FILES) as usize,
            open: Mutex::default(),
        })
    }

    /// A source that opens the file only when it is read.
    pub(super) fn source(self: &Arc<Self>, name: Arc<FileName>, len: u64) -> Source {
        Source::new(HostFile { name, len, access: Access::Pooled(self.clone()) })
    }

    fn file(&self, name: &Arc<FileName>) -> io::Result<Arc<File>> {
        let is_wanted = |(open, _): &&(Arc<FileName>, Arc<File>)| Arc::ptr_eq(open, name);
        if let Some((_, file)) = lock(&self.open).iter().find(is_wanted) {
            return Ok(file.clone());
        }
        if !name.protection.covers(&name.path)? {
            return Err(io::Error::other(
                "the file was removed or replaced while it was being read",
            ));
        }
        let file = Arc::new(host::open_evidence(&name.path).or_else(|_| {
            // The process may have run out of descriptors.
            lock(&self.open).clear();
            host::open_evidence(&name.path)
        })?);
        let mut open = lock(&self.open);
        open.truncate(self.capacity - 1);
        open.push_front((name.clone(), file.clone()));
        Ok(file)
    }
}

struct HostFile {
    name: Arc<FileName>,
    len: u64,
    access: Access,
}

enum Access {
    Own(File),
    Pooled(Arc<Pool>),
}

impl HostFile {
    fn with_file<T>(&self, offset: u64, act: impl FnOnce(&File) -> io::Result<T>) -> Result<T> {
        let result = match &self.access {
            Access::Own(file) => act(file),
            Access::Pooled(pool) => pool.file(&self.name).and_then(|file| act(&file)),
        };
        result.map_err(|error| Error::from(error).context(self.name.path.display()).at(offset))
    }
}

impl ByteSource for HostFile {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.with_file(offset, |file| host::read_exact_at(file, buffer, offset))
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        self.with_file(offset, |file| Ok(host::hole_len(file, offset, self.len)))
    }
}
