//! What an extraction has to say about single entries.

use std::fmt::{self, Display};
use std::io;

use crate::name::printable;
use crate::{Damage, Entry, Error};

/// What a [`Notice`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoticeKind {
    /// The entry could not be read or written, and is not in the output.
    Failed,
    /// A range of the entry could not be read, and is zeros in the output.
    Salvaged,
    /// The entry has another name in the output, since the host cannot take its own.
    Renamed,
    /// The entry, or a part of its metadata, is of a kind that is not written.
    Skipped,
    /// What was written may not be what the entry held: it is deleted, or a salvage found its
    /// checksum wrong.
    Doubtful,
}

/// Something that [`Job::extract`](crate::Job::extract) did not write exactly as it is.
#[derive(Clone, Debug)]
pub struct Notice {
    kind: NoticeKind,
    path: String,
    message: String,
    error: Option<Error>,
}

impl Notice {
    pub(super) fn new(kind: NoticeKind, entry: &Entry, message: impl Display) -> Self {
        let message = printable(&message.to_string()).into_owned();
        Self { kind, path: entry.path().to_owned(), message, error: None }
    }

    pub(super) fn failed(error: Error) -> Self {
        let path = error.path().unwrap_or("/").to_owned();
        let message = error.clone().without_path().to_string();
        Self { kind: NoticeKind::Failed, path, message, error: Some(error) }
    }

    pub(super) fn salvaged(entry: &Entry, damage: &Damage) -> Self {
        let error = Some(entry.blame(damage.to_error()));
        Self {
            error,
            ..Self::new(NoticeKind::Salvaged, entry, format_args!("written as zeros: {damage}"))
        }
    }

    pub(super) fn unchecked(entry: &Entry, error: Error) -> Self {
        let message = format!("written as it is stored, and may be wrong: {}", error.message());
        Self { error: Some(entry.blame(error)), ..Self::new(NoticeKind::Doubtful, entry, message) }
    }

    pub(super) fn without_times(entry: &Entry, error: &io::Error) -> Self {
        Self::new(NoticeKind::Skipped, entry, format_args!("its times could not be set: {error}"))
    }

    pub(super) fn message(&self) -> &str {
        &self.message
    }

    /// What it is about.
    pub fn kind(&self) -> NoticeKind {
        self.kind
    }

    /// The entry's path in the evidence.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// The error, if something could not be read or written. For a salvage it has the range.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }
}

impl Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.path, self.message)
    }
}
