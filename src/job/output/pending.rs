//! An output under a temporary name, which gets its own only once it is whole.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering};

use crate::host;

/// A name of which no other file of this process has had the like.
pub(in crate::job) fn temporary_name() -> String {
    static PROCESS: LazyLock<u32> = LazyLock::new(std::process::id);
    static COUNT: AtomicU64 = AtomicU64::new(0);
    format!("sondage-{}-{}.partial", *PROCESS, COUNT.fetch_add(1, Ordering::Relaxed))
}

/// What is dropped before it has its name is removed.
pub(in crate::job) struct Pending {
    temporary: PathBuf,
    is_named: bool,
}

impl Pending {
    /// Makes something with `make` in the folder of `path`.
    pub(in crate::job) fn beside<T>(
        path: &Path,
        make: impl Fn(&Path) -> io::Result<T>,
    ) -> io::Result<(Self, T)> {
        loop {
            let temporary = path.with_file_name(temporary_name());
            match make(&temporary) {
                // A process of the same number was killed.
                Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
                made => return made.map(|made| (Self { temporary, is_named: false }, made)),
            }
        }
    }

    pub(in crate::job) fn file_beside(path: &Path) -> io::Result<(Self, File)> {
        Self::beside(path, host::create_file)
    }

    pub(in crate::job) fn path(&self) -> &Path {
        &self.temporary
    }

    /// Gives it its name. What has that name is replaced in one step, or else makes this fail.
    pub(in crate::job) fn name(&mut self, path: &Path, replaces: bool) -> io::Result<()> {
        let rename = if replaces { host::rename } else { host::rename_to_new };
        rename(&self.temporary, path).map(|()| self.is_named = true)
    }
}

impl Drop for Pending {
    fn drop(&mut self) {
        if !self.is_named {
            _ = host::remove_file(&self.temporary);
        }
    }
}
