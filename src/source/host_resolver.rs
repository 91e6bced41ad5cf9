//! The resolver for the host's folders, which keeps an image inside the allowed ones.

use std::collections::HashMap;
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::file::{FileName, Pool, about};
use super::protection::Protection;
use super::{Resolver, Source};
use crate::sync::lock;
use crate::{Error, ErrorKind, Result, host};

/// Opens regular files in or below the allowed folders of the host, and nothing else.
///
/// Links are resolved before the check. However many files an image has, few are open at a time.
#[derive(Debug)]
pub struct HostResolver {
    base: PathBuf,
    allowed: Vec<PathBuf>,
    pool: Arc<Pool>,
    /// A descriptor is read once and dropped, yet stays evidence that no output may replace.
    known: Mutex<HashMap<PathBuf, Arc<FileName>>>,
    bundle: Option<Protection>,
}

impl HostResolver {
    /// Resolves paths from `folder`, and allows what lies in or below it.
    pub fn new(folder: impl AsRef<Path>) -> Result<Self> {
        let base = canonical(folder.as_ref())?;
        let (allowed, known) = (vec![base.clone()], Mutex::default());
        Ok(Self { base, allowed, pool: Pool::new(), known, bundle: None })
    }

    /// Also allows what lies in or below `folder`.
    pub fn allow(mut self, folder: impl AsRef<Path>) -> Result<Self> {
        self.allowed.push(canonical(folder.as_ref())?);
        Ok(self)
    }

    /// Marks the whole base folder as evidence.
    pub(crate) fn for_bundle(mut self) -> Result<Self> {
        self.bundle = Some(Protection::new(&self.base).map_err(|error| about(&self.base, error))?);
        Ok(self)
    }

    /// The allowed folders other than the base, as absolute paths.
    pub(crate) fn further_folders(&self) -> impl Iterator<Item = &PathBuf> {
        self.allowed.iter().filter(|folder| **folder != self.base)
    }

    fn confine(&self, path: &Path) -> Result<PathBuf> {
        let is_allowed =
            |path: &Path| self.allowed.iter().any(|folder| host::lies_in(path, folder));
        let outside =
            || refuse(path, "lies outside the image's folder; --search-dir allows a folder");
        let joined = self.base.join(path);
        // Merely resolving a network path would contact the server that the image names.
        let names_a_drive = matches!(path.components().next(), Some(Component::Prefix(_)));
        if names_a_drive && !is_allowed(path) {
            return Err(outside());
        }
        let real = host::real_path(&joined).map_err(|error| about(path, error))?;
        if is_allowed(&real) { Ok(real) } else { Err(outside()) }
    }
}

fn canonical(folder: &Path) -> Result<PathBuf> {
    let folder = if folder.as_os_str().is_empty() { Path::new(".") } else { folder };
    host::real_path(folder).map_err(|error| about(folder, error))
}

fn refuse(path: &Path, reason: &str) -> Error {
    Error::new(ErrorKind::Refused, format_args!("{} {reason}", path.display()))
}

impl Resolver for HostResolver {
    fn open(&self, path: &Path) -> Result<Source> {
        let real = self.confine(path)?;
        let metadata = real.metadata().map_err(|error| about(path, error))?;
        if !metadata.is_file() {
            return Err(refuse(path, "is not a regular file"));
        }
        let name = Arc::new(FileName::new(&real).map_err(|error| about(path, error))?);
        lock(&self.known).insert(real, name.clone());
        Ok(self.pool.source(name, metadata.len()))
    }

    fn list(&self, folder: &Path) -> Result<Vec<OsString>> {
        host::names_in(&self.confine(folder)?).map_err(|error| about(folder, error))
    }
}
