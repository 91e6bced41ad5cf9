//! A folder behind a [`Resolver`], in which files are found even if their letter case changed.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::io;
use std::path::{Component, Path, PathBuf};
use std::sync::{Arc, Mutex};

use crate::interrupt::{attempt, watch};
use crate::sync::lock;
use crate::{Error, ErrorKind, Resolver, Result, Source};

/// The names of a folder, by their lower-case form.
type Listing = HashMap<String, OsString>;

#[derive(Clone)]
pub(crate) struct Folder {
    root: Arc<Root>,
    path: PathBuf,
}

struct Root {
    resolver: Box<dyn Resolver>,
    /// Kept, since thousands of segments would otherwise each list the folder again.
    listings: Mutex<HashMap<PathBuf, Arc<Listing>>>,
}

impl Folder {
    pub(crate) fn new(resolver: impl Resolver + 'static) -> Self {
        let root = Root { resolver: Box::new(resolver), listings: Mutex::default() };
        Self { root: Arc::new(root), path: PathBuf::new() }
    }

    /// Another folder behind the same resolver.
    pub(crate) fn join(&self, path: &Path) -> Self {
        Self { root: self.root.clone(), path: tidy(&self.path.join(path)) }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.root, &other.root) && self.path == other.path
    }

    /// The file at `path`, with its real name and the folder that holds it.
    pub(crate) fn open(&self, path: &Path) -> Result<(Source, OsString, Self)> {
        let mut path = self.join(path).path;
        let open =
            |path: &Path| attempt(|| self.root.resolver.open(path)).map_err(told_from_absence);
        let source = match open(&path) {
            Err(missing) if missing.kind() == ErrorKind::MissingFile => {
                path = self.in_stored_case(&path)?.filter(|other| *other != path).ok_or(missing)?;
                open(&path)?
            }
            opened => opened?,
        };
        let name = path.file_name().unwrap_or_default().to_owned();
        path.pop();
        Ok((source, name, Self { root: self.root.clone(), path }))
    }

    /// The names in the folder at `path`. An entry that cannot be read has an empty one.
    pub(crate) fn list(&self, path: &Path) -> Result<Vec<OsString>> {
        attempt(|| self.root.resolver.list(&self.join(path).path))
    }

    /// The names in this folder, in no order; none if it cannot be listed.
    pub(super) fn names(&self) -> Vec<OsString> {
        self.listing(&self.path).iter().flat_map(|listing| listing.values().cloned()).collect()
    }

    fn in_stored_case(&self, path: &Path) -> Result<Option<PathBuf>> {
        let (mut found, rest) = match path.strip_prefix(&self.path) {
            Ok(rest) => (self.path.clone(), rest),
            Err(_) => (PathBuf::new(), path),
        };
        for component in rest.components() {
            let Component::Normal(name) = component else {
                found.push(component);
                continue;
            };
            let Some(stored) = self.listing(&found)?.get(&fold(name)).cloned() else {
                return Ok(None);
            };
            found.push(stored);
        }
        Ok(Some(found))
    }

    fn listing(&self, folder: &Path) -> Result<Arc<Listing>> {
        if let Some(listing) = lock(&self.root.listings).get(folder) {
            return Ok(listing.clone());
        }
        let is_forbidden = |error: &Error| {
            error.io_error().is_some_and(|it| it.kind() == io::ErrorKind::PermissionDenied)
        };
        let mut names = match watch(|| self.root.resolver.list(folder)).map_err(told_from_absence) {
            // A folder that fails to be read may hold the file. One that is absent or closed gives none.
            Err(error) if error.may_pass() && !is_forbidden(&error) => {
                return Err(error);
            }
            listed => listed.unwrap_or_default(),
        };
        // Which of two names that differ only in case wins must not depend on the host.
        names.sort();
        let listing = Arc::new(names.into_iter().map(|name| (fold(&name), name)).collect());
        Ok(lock(&self.root.listings).entry(folder.to_owned()).or_insert(listing).clone())
    }
}

/// The form in which the names of files are compared.
pub(crate) fn fold(name: &OsStr) -> String {
    name.to_string_lossy().to_lowercase()
}

/// Makes an error `MissingFile` only if this very file is absent. One that a format reports is
/// about a part of the image in which the folder lies, and says nothing of the file.
fn told_from_absence(error: Error) -> Error {
    let is_absent = matches!(error.kind(), ErrorKind::MissingFile | ErrorKind::NotFound)
        || error.io_error().is_some_and(|cause| cause.kind() == io::ErrorKind::NotFound);
    match (is_absent, error.format()) {
        (true, None) => error.with_kind(ErrorKind::MissingFile),
        (true, Some(_)) => error.with_kind(ErrorKind::Io),
        (false, _) => error,
    }
}

/// Takes out `.` and `name/..`, so that the paths of a long chain neither grow nor differ.
fn tidy(path: &Path) -> PathBuf {
    let mut tidied = PathBuf::new();
    for component in path.components() {
        match component {
            Component::CurDir => {}
            Component::ParentDir if tidied.file_name().is_some() => _ = tidied.pop(),
            other => tidied.push(other),
        }
    }
    tidied
}
