//! Finding the segments, extents and parents that a file names.

use std::ffi::OsString;
use std::fmt::Display;
use std::io;
use std::path::{Component, Path};

use super::input::SnapshotDuty;
use super::{Folder, Input};
use crate::finding::Findings;
use crate::{Error, ErrorKind, Limit, Result};

/// A file that has no identity to check, found by the path that the evidence records.
pub(crate) struct Found {
    pub(crate) file: Input,
    /// What tells it from the other files that the same image finds.
    pub(crate) place: Place,
    /// If it is only a namesake of the recorded file, the words that say so.
    pub(crate) stand_in: Option<String>,
}

/// A path in a folder, in one form for all the ways to spell it.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Place {
    /// The number of a search folder from 1, or 0 for the image's own.
    folder: usize,
    path: String,
}

impl Place {
    /// The place that a recorded path means.
    pub(crate) fn of_recorded(path: &str) -> Self {
        let mut parts = Vec::new();
        for (index, part) in path.split(['/', '\\']).enumerate() {
            match part {
                "." => {}
                "" if index > 0 => {}
                ".." if parts.last().is_some_and(|last| !matches!(*last, ".." | "")) => {
                    parts.pop();
                }
                _ => parts.push(part),
            }
        }
        Self { folder: 0, path: parts.join("/") }
    }

    pub(crate) fn ignoring_case(&self) -> Self {
        Self { folder: self.folder, path: self.path.to_lowercase() }
    }
}

impl Found {
    /// The file, after a note if it stands in for the recorded one.
    pub(crate) fn reported(self, findings: &Findings) -> Input {
        self.stand_in.iter().for_each(|words| findings.note(words));
        self.file
    }
}

/// Whether a file of the recorded name in another place can be told from the recorded one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Identity {
    Checked,
    Unknown,
}

impl Input {
    /// The file at `path` from this one's folder, or else by its name in a search folder.
    ///
    /// The exact name is preferred, and another letter case accepted.
    pub fn sibling(&self, path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let searched = self
            .search_folders()
            .filter_map(|(number, folder)| Some((number, folder, Path::new(path.file_name()?))));
        let places = self.folder.iter().map(|folder| (0, folder, path)).chain(searched);
        let found = self.first_of(places, |_| Ok(()));
        found.map(|(file, ..)| file).map_err(|reason| self.needs(path.display(), reason))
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

    /// A file by a name from [`names_in`](Self::names_in), joined to the path that was listed.
    pub(crate) fn find_listed(&self, path: &str) -> Result<Self> {
        self.find(&[path], Identity::Checked, |_| Ok(())).map(|found| found.file)
    }

    /// A file by a path that the evidence records, which may be another system's or out of date.
    pub(crate) fn find_recorded(&self, recorded: &str) -> Result<Found> {
        self.find(&[recorded], Identity::Unknown, |_| Ok(()))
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
        self.find_ancestor(recorded, Identity::Checked, check_identity).map(|found| found.file)
    }

    /// The parent of an image that records nothing of it but a path.
    pub(crate) fn find_parent_by_path(&self, recorded: &str) -> Result<Found> {
        self.find_ancestor(&[recorded], Identity::Unknown, |_| Ok(()))
    }

    fn find_ancestor(
        &self,
        recorded: &[&str],
        identity: Identity,
        check_identity: impl Fn(&Self) -> Result<()>,
    ) -> Result<Found> {
        let ancestry = self.ancestry.with(self.name.clone(), self.folder.clone());
        self.limits().check(Limit::ChainLength, ancestry.len(), "the number of parents")?;
        let mut parent = self.find(recorded, identity, |candidate| {
            if ancestry.holds(candidate.name.as_ref(), candidate.folder.as_ref()) {
                return Err(Error::malformed("the chain of parents is a cycle"));
            }
            check_identity(candidate).map_err(|error| match error.kind() {
                ErrorKind::Io | ErrorKind::Limit => error,
                _ => error.with_kind(ErrorKind::MissingFile),
            })
        })?;
        (parent.file.ancestry, parent.file.snapshot_duty) = (ancestry, SnapshotDuty::None);
        Ok(parent)
    }

    /// The file's name for a message.
    pub(crate) fn display_name(&self) -> String {
        self.name.as_ref().map_or("the image".into(), |name| name.to_string_lossy().into_owned())
    }

    fn search_folders(&self) -> impl Iterator<Item = (usize, &Folder)> {
        (1..).zip(&self.session.search)
    }

    /// Tries each path as it stands, then its last component here, then in the search folders.
    fn find(
        &self,
        recorded: &[&str],
        identity: Identity,
        accept: impl Fn(&Self) -> Result<()>,
    ) -> Result<Found> {
        let wanted = recorded.first().unwrap_or(&"");
        let portable: Vec<String> = recorded.iter().map(|path| path.replace('\\', "/")).collect();
        let whole = portable.iter().map(Path::new);
        let here = self.folder.iter().map(|folder| (0, folder));
        let exact = here.clone().flat_map(|(at, it)| whole.clone().map(move |path| (at, it, path)));
        let obstacle = match self.first_of(exact, &accept) {
            Ok((file, _, path)) => {
                let place = Place::of_recorded(&path.to_string_lossy());
                return Ok(Found { file, place, stand_in: None });
            }
            Err(reason) => reason,
        };
        let exists = |reason: &&Error| shows_existence(reason) && !whole.clone().all(names_a_drive);
        let existing = obstacle.as_ref().filter(exists).cloned();
        if identity == Identity::Unknown && existing.is_some() {
            return Err(self.needs(wanted, existing));
        }
        let last = portable.iter().filter_map(|path| path.rsplit(['/', ':']).next()).map(Path::new);
        let folders = here.chain(self.search_folders());
        let namesakes = folders.flat_map(|(at, it)| last.clone().map(move |path| (at, it, path)));
        let (file, folder, _) = (self.first_of(namesakes, &accept))
            .map_err(|reason| self.needs(wanted, existing.or(reason).or(obstacle)))?;
        let (name, child) = (file.display_name(), self.display_name());
        let location = match folder {
            0 => format!("beside {child}"),
            number => format!("in search folder {number}"),
        };
        let words = stand_in_words(format_args!("{name} {location}"), wanted);
        Ok(Found { file, place: Place { folder, path: name }, stand_in: Some(words) })
    }

    /// The first file that is accepted, with its folder's number and its path there. Else the
    /// reason why one that may exist was not taken, if any.
    fn first_of<'a>(
        &self,
        places: impl Iterator<Item = (usize, &'a Folder, &'a Path)>,
        accept: impl Fn(&Self) -> Result<()>,
    ) -> Result<(Self, usize, &'a Path), Option<Error>> {
        let (mut rejection, mut refusal) = (None, None);
        for (number, folder, path) in places.filter(|(.., path)| !path.as_os_str().is_empty()) {
            match folder.open(path) {
                Ok((source, name, folder)) => {
                    let source = self.decryption.iter().fold(source, |it, plain| plain(&name, it));
                    let candidate = self.with_source(source).located(name, Some(folder));
                    match accept(&candidate) {
                        Ok(()) => return Ok((candidate, number, path)),
                        Err(error) => _ = rejection.get_or_insert(error),
                    }
                }
                Err(error) if error.kind() == ErrorKind::MissingFile => {}
                Err(error) => _ = refusal.get_or_insert(error),
            }
        }
        // A file that is only out of bounds is the likelier one, and the user can allow it.
        let is_out_of_bounds = |it: &mut Error| it.kind() == ErrorKind::Refused;
        Err(refusal.take_if(is_out_of_bounds).or(rejection).or(refusal))
    }

    fn needs(&self, wanted: impl Display, reason: Option<Error>) -> Error {
        let missing = || Error::new(ErrorKind::MissingFile, "there is no such file");
        let reason = reason.unwrap_or_else(missing).without_range();
        reason.context(format_args!("{} needs {wanted}", self.display_name()))
    }
}

pub(crate) fn stand_in_words(found: impl Display, wanted: &str) -> String {
    format!("{found} stands in for {wanted}, and nothing shows that it is the same file")
}

/// Whether a file is there, given why it was not taken. Another system's path may well be
/// impossible on this one, or lead into a folder that is closed.
fn shows_existence(reason: &Error) -> bool {
    use io::ErrorKind::{InvalidFilename, InvalidInput, NotADirectory, PermissionDenied};
    !matches!(
        reason.io_error().map(io::Error::kind),
        Some(InvalidFilename | InvalidInput | NotADirectory | PermissionDenied)
    )
}

/// Such a path is refused unseen, since looking could contact a server.
fn names_a_drive(path: &Path) -> bool {
    matches!(path.components().next(), Some(Component::Prefix(_)))
}
