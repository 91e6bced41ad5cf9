//! Finding the segments, extents and parents that a file names.

use std::ffi::OsString;
use std::fmt::Display;
use std::path::Path;

use super::input::SnapshotDuty;
use super::{Folder, Input};
use crate::{Error, ErrorKind, Limit, Result};

impl Input {
    /// The file at `path` from this one's folder, or else by its name in a search folder.
    ///
    /// The exact name is preferred, and another letter case accepted.
    pub fn sibling(&self, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let searched = path
            .file_name()
            .map(Path::new)
            .into_iter()
            .flat_map(|name| self.session.search.iter().map(move |folder| (folder, name)));
        let places = self.folder.iter().map(|folder| (folder, path)).chain(searched);
        self.first_of(places, &path.display(), |_| Ok(()))
    }

    /// The names beside this file and in the search folders, as far as they can be listed.
    pub(crate) fn sibling_names(&self) -> Vec<OsString> {
        self.folder.iter().chain(&self.session.search).flat_map(Folder::names).collect()
    }

    /// The names in the folder at `path` from this one's, and in the search folders.
    pub(crate) fn names_in(&self, path: &Path) -> Vec<OsString> {
        let folder = self.folder.as_ref().map(|folder| folder.join(path));
        folder.iter().chain(&self.session.search).flat_map(Folder::names).collect()
    }

    /// A file by a path that the evidence records, which may be another system's or out of date.
    pub(crate) fn find_recorded(&self, recorded: &str) -> Result<Self> {
        self.find(&[recorded], |_| Ok(()))
    }

    /// The parent of this image, by any of the paths that it records.
    ///
    /// `check_identity` looks at a candidate's header, and says why it is not the one recorded. A
    /// cycle, or a chain past its limit, is refused.
    pub(crate) fn find_parent(
        &self,
        recorded: &[&str],
        check_identity: impl Fn(&Self) -> Result<()>,
    ) -> Result<Self> {
        let ancestry = self.ancestry.with(self.name.clone(), self.folder.clone());
        self.limits().check(Limit::ChainLength, ancestry.len(), "the number of parents")?;
        let mut parent = self.find(recorded, |candidate| {
            if ancestry.holds(candidate.name.as_ref(), candidate.folder.as_ref()) {
                return Err(Error::malformed("the chain of parents is a cycle"));
            }
            check_identity(candidate).map_err(|error| match error.kind() {
                ErrorKind::Io | ErrorKind::Limit => error,
                _ => error.with_kind(ErrorKind::MissingFile),
            })
        })?;
        (parent.ancestry, parent.snapshot_duty) = (ancestry, SnapshotDuty::None);
        Ok(parent)
    }

    /// The file's name for a message.
    pub(crate) fn display_name(&self) -> String {
        self.name.as_ref().map_or("the image".into(), |name| name.to_string_lossy().into_owned())
    }

    /// Tries each path as it stands, then its last component here, then in the search folders.
    fn find(&self, recorded: &[&str], accept: impl Fn(&Self) -> Result<()>) -> Result<Self> {
        let portable: Vec<String> = recorded.iter().map(|path| path.replace('\\', "/")).collect();
        let whole = portable.iter().map(Path::new);
        let last = portable.iter().filter_map(|path| path.rsplit(['/', ':']).next()).map(Path::new);
        let here = self
            .folder
            .iter()
            .flat_map(|it| whole.clone().chain(last.clone()).map(move |path| (it, path)));
        let searched = self.session.search.iter().flat_map(|it| last.clone().map(move |p| (it, p)));
        self.first_of(here.chain(searched), recorded.first().unwrap_or(&""), accept)
    }

    fn first_of<'a>(
        &self,
        places: impl Iterator<Item = (&'a Folder, &'a Path)>,
        wanted: &dyn Display,
        accept: impl Fn(&Self) -> Result<()>,
    ) -> Result<Self> {
        let (mut rejection, mut refusal) = (None, None);
        for (folder, path) in places.filter(|(_, path)| !path.as_os_str().is_empty()) {
            match folder.open(path) {
                Ok((source, name, folder)) => {
                    let candidate = self.with_source(source).located(name, Some(folder));
                    match accept(&candidate) {
                        Ok(()) => return Ok(candidate),
                        Err(error) => _ = rejection.get_or_insert(error),
                    }
                }
                Err(error) if error.kind() == ErrorKind::MissingFile => {}
                Err(error) => _ = refusal.get_or_insert(error),
            }
        }
        let missing = || Error::new(ErrorKind::MissingFile, "there is no such file");
        let reason = rejection.or(refusal).unwrap_or_else(missing).without_range();
        Err(reason.context(format_args!("{} needs {wanted}", self.display_name())))
    }
}
