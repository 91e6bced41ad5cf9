//! The one error type.

use std::fmt::{self, Display};
use std::io;
use std::ops::Range;
use std::sync::Arc;

use crate::host;
use crate::name::printable;

/// The result of everything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The storage under the evidence failed: in one place, or [as a whole](Error::is_outage).
    Io,
    /// The bytes are in no format that this build knows.
    Unrecognised,
    /// The format is known, but this variant of it cannot be read.
    Unsupported,
    /// A structure contradicts itself or fails its checksum.
    Corrupt,
    /// The data ends before the place that was asked for.
    Truncated,
    /// A segment, extent or parent is absent, or is not the one that the image records.
    MissingFile,
    /// An image names a file outside the allowed folders, or one that is not a regular file.
    Refused,
    /// No entry, stream or snapshot has that name or id.
    NotFound,
    /// The data is encrypted and no password was given.
    PasswordNeeded,
    /// The password does not unlock the data.
    WrongPassword,
    /// The input is past a [`Limit`](crate::Limit).
    Limit,
    /// The request makes no sense, such as for the bytes of a folder.
    InvalidInput,
    /// The output exists, and overwriting was not asked for.
    AlreadyExists,
    /// The output could not be written.
    Output,
    /// A [`Cancel`](crate::Cancel) stopped the work.
    Cancelled,
}

/// A failure, with its kind, format, place and cause.
///
/// Its text never holds a control character, whatever the evidence holds.
///
/// ```
/// use sondage::{Error, ErrorKind};
///
/// let error = Error::new(ErrorKind::Corrupt, "the table is empty").in_format("demo").at(512);
/// assert_eq!(error.to_string(), "demo, offset 512: the table is empty");
/// ```
#[derive(Clone, thiserror::Error)]
#[error(transparent)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, thiserror::Error)]
struct Details {
    kind: ErrorKind,
    format: Option<&'static str>,
    offset: Option<u64>,
    range: Option<Range<u64>>,
    path: Option<String>,
    cause: String,
    io: Option<Arc<io::Error>>,
}

impl Error {
    /// An error with its cause in plain words.
    #[cold]
    pub fn new(kind: ErrorKind, cause: impl Display) -> Self {
        let cause = printable(&cause.to_string()).into_owned();
        let (format, offset, range, path, io) = (None, None, None, None, None);
        Self(Box::new(Details { kind, format, offset, range, path, cause, io }))
    }

    /// What a source of your own returns when its storage is away: an [outage](Self::is_outage).
    pub fn unavailable(cause: impl Display) -> Self {
        io::Error::new(io::ErrorKind::NotConnected, cause.to_string()).into()
    }

    /// Names the format, unless a layer below already has.
    #[must_use]
    pub fn in_format(mut self, format: &'static str) -> Self {
        self.0.format.get_or_insert(format);
        self
    }

    /// Gives the offset of the fault, unless a layer below already has.
    #[must_use]
    pub fn at(mut self, offset: u64) -> Self {
        self.0.offset.get_or_insert(offset);
        self
    }

    /// Says which bytes of the source being read are lost, so that a salvage can step over them.
    #[must_use]
    pub fn with_range(mut self, range: Range<u64>) -> Self {
        self.0.range = Some(range);
        self
    }

    /// The kind, to match on.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The format that found the fault.
    pub fn format(&self) -> Option<&'static str> {
        self.0.format
    }

    /// Where the fault lies in the bytes that [`format`](Self::format) was reading.
    pub fn offset(&self) -> Option<u64> {
        self.0.offset
    }

    /// After a failed read: the bytes of that source that the fault spoils, where known.
    pub fn range(&self) -> Option<Range<u64>> {
        self.0.range.clone()
    }

    /// The path of the entry that the error spoils.
    pub fn path(&self) -> Option<&str> {
        self.0.path.as_deref()
    }

    /// The error of the operating system, if one caused this.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.io.as_deref()
    }

    /// Whether the storage was away, as after a timeout or a lost connection. Unlike a bad sector,
    /// that is no damage: it ends a job or a walk, and the same call can succeed later.
    pub fn is_outage(&self) -> bool {
        self.kind() != ErrorKind::Output && self.io_error().is_some_and(host::is_outage)
    }

    /// Whether it breaks off the work, and says nothing about the evidence.
    pub(crate) fn is_interruption(&self) -> bool {
        self.kind() == ErrorKind::Cancelled || self.is_outage()
    }

    /// Whether the same work may succeed the next time, so that this is not to be remembered.
    pub(crate) fn may_pass(&self) -> bool {
        self.kind() == ErrorKind::Io || self.is_interruption()
    }

    /// Itself as a fault to get past, or as an error if it is an interruption.
    pub(crate) fn unless_interruption(self) -> Result<Self> {
        if self.is_interruption() { Err(self) } else { Ok(self) }
    }

    pub(crate) fn corrupt(format: &'static str, offset: u64, cause: impl Display) -> Self {
        Self::new(ErrorKind::Corrupt, cause).in_format(format).at(offset)
    }

    /// Corruption that the caller places, as the mapping engine does for a codec.
    pub(crate) fn malformed(cause: impl Display) -> Self {
        Self::new(ErrorKind::Corrupt, cause)
    }

    pub(crate) fn unsupported(format: &'static str, cause: impl Display) -> Self {
        Self::new(ErrorKind::Unsupported, cause).in_format(format)
    }

    pub(crate) fn unrecognised(format: &'static str, cause: impl Display) -> Self {
        Self::new(ErrorKind::Unrecognised, cause).in_format(format)
    }

    pub(crate) fn not_found(cause: impl Display) -> Self {
        Self::new(ErrorKind::NotFound, cause)
    }

    pub(crate) fn invalid_input(cause: impl Display) -> Self {
        Self::new(ErrorKind::InvalidInput, cause)
    }

    pub(crate) fn password_needed(format: &'static str) -> Self {
        Self::new(ErrorKind::PasswordNeeded, "the data is encrypted and needs a password")
            .in_format(format)
    }

    pub(crate) fn wrong_password(format: &'static str) -> Self {
        Self::new(ErrorKind::WrongPassword, "the password is wrong").in_format(format)
    }

    pub(crate) fn output(error: io::Error) -> Self {
        Self::from(error).with_kind(ErrorKind::Output)
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Puts what was being read before the cause: "inode 12: ...".
    pub(crate) fn context(mut self, subject: impl Display) -> Self {
        self.0.cause = format!("{}: {}", printable(&subject.to_string()), self.0.cause);
        self
    }

    /// Sets the printed path. A listing gives the bare name, which a walk completes.
    pub(crate) fn with_path(mut self, path: impl Display) -> Self {
        self.0.path = Some(path.to_string());
        self
    }

    pub(crate) fn without_path(mut self) -> Self {
        self.0.path = None;
        self
    }

    pub(crate) fn without_range(mut self) -> Self {
        self.0.range = None;
        self
    }

    /// Carries the lost range up a layer, where `len` bytes at `below` appear at `above`.
    pub(crate) fn lifted(mut self, below: u64, above: u64, len: u64) -> Self {
        let lift = |offset: u64| above.saturating_add(offset.saturating_sub(below).min(len));
        let range = self.0.range.take().map(|range| lift(range.start)..lift(range.end));
        self.0.range = range.filter(|range| !range.is_empty());
        self
    }

    /// Whether `format`'s own structures are at fault, rather than a layer below that failed a read.
    pub(crate) fn is_corruption_of(&self, format: &str) -> bool {
        self.kind() == ErrorKind::Corrupt && self.format().is_none_or(|own| own == format)
    }

    /// The cause alone, without format or place.
    pub(crate) fn cause(&self) -> &str {
        &self.0.cause
    }

    /// The format, the place and the cause: the error's text without its path and range.
    pub fn message(&self) -> String {
        self.0.message()
    }
}

impl Details {
    fn message(&self) -> String {
        let cause = &self.cause;
        match (self.format, self.offset) {
            (Some(format), Some(offset)) => format!("{format}, offset {offset}: {cause}"),
            (Some(format), None) => format!("{format}: {cause}"),
            (None, Some(offset)) => format!("offset {offset}: {cause}"),
            (None, None) => cause.clone(),
        }
    }
}

impl Display for Details {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = &self.path {
            write!(f, "{}: ", printable(path))?;
        }
        f.write_str(&self.message())?;
        match &self.range {
            Some(range) if range.end != u64::MAX && !range.is_empty() => {
                write!(f, " (bytes {} to {} cannot be read)", range.start, range.end - 1)
            }
            _ => Ok(()),
        }
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.kind())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        // One of ours that went through a `Read` comes back whole.
        if let Some(ours) = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return ours.clone();
        }
        let mut converted = Self::new(ErrorKind::Io, &error);
        converted.0.io = Some(Arc::new(error));
        converted
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::NotFound => io::ErrorKind::NotFound,
            ErrorKind::InvalidInput => io::ErrorKind::InvalidInput,
            ErrorKind::Unsupported => io::ErrorKind::Unsupported,
            ErrorKind::AlreadyExists => io::ErrorKind::AlreadyExists,
            // Never `UnexpectedEof`, which many parsers take for a clean end.
            _ => error.io_error().map_or(io::ErrorKind::InvalidData, io::Error::kind),
        };
        Self::new(kind, error)
    }
}
