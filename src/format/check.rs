//! One line of a verification.

use std::fmt::{self, Display};

use crate::name::printable;
use crate::{Digest, Result};

/// The outcome of a [`Check`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// It was checked, and holds.
    Passed,
    /// It was checked, and does not hold.
    Failed,
    /// It could not be checked, or there is nothing to compare with.
    NotChecked,
}

impl Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Passed => "passed",
            Self::Failed => "failed",
            Self::NotChecked => "not checked",
        })
    }
}

/// One thing that was verified, with its own verdict.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Check {
    format: &'static str,
    subject: String,
    verdict: Verdict,
    detail: String,
    path: Option<String>,
    values: (Option<String>, Option<String>),
}

impl Check {
    /// A check of `subject`, such as `structure` or `data fork crc`, with the reason for its verdict.
    pub fn new(
        format: &'static str,
        subject: impl Display,
        verdict: Verdict,
        detail: impl Display,
    ) -> Self {
        let [subject, detail] =
            [subject.to_string(), detail.to_string()].map(|text| printable(&text).into_owned());
        Self { format, subject, verdict, detail, path: None, values: (None, None) }
    }

    /// Compares a stored value with a computed one, as they print.
    pub(crate) fn compare(
        format: &'static str,
        subject: impl Display,
        stored: impl Display,
        computed: Result<impl Display>,
    ) -> Self {
        let (stored, computed) = (stored.to_string(), computed.map(|value| value.to_string()));
        let (verdict, detail) = match &computed {
            Ok(computed) if *computed == stored => (Verdict::Passed, stored.clone()),
            Ok(computed) => (Verdict::Failed, format!("stored {stored}, computed {computed}")),
            Err(error) => (Verdict::Failed, format!("stored {stored}, not computed: {error}")),
        };
        Self {
            values: (Some(stored), computed.ok()),
            ..Self::new(format, subject, verdict, detail)
        }
    }

    /// Compares digests, of which either may be lacking.
    pub(crate) fn of_digests(
        format: &'static str,
        stored: Option<&Digest>,
        computed: Option<&Digest>,
    ) -> Option<Self> {
        let subject = stored.or(computed)?.algorithm();
        let detail = match (stored, computed) {
            (Some(stored), Some(computed)) => {
                return Some(Self::compare(format, subject, stored, Ok(computed)));
            }
            (Some(stored), None) => format!("stored {stored}; the data cannot be read whole"),
            (None, computed) => format!("computed {}; none is stored", computed?),
        };
        let values = (stored.map(Digest::to_string), computed.map(Digest::to_string));
        Some(Self { values, ..Self::new(format, subject, Verdict::NotChecked, detail) })
    }

    /// Passes if `outcome` is no error.
    pub(crate) fn of_outcome(
        format: &'static str,
        subject: impl Display,
        outcome: Result<()>,
    ) -> Self {
        match outcome {
            Ok(()) => Self::new(format, subject, Verdict::Passed, ""),
            Err(error) => Self::new(format, subject, Verdict::Failed, error),
        }
    }

    /// Says which member or volume the check is about, or puts `path` before the one it has.
    pub(crate) fn inside(mut self, path: &str) -> Self {
        if !path.is_empty() {
            self.path = Some(format!("{path}{}", self.path.unwrap_or_default()));
        }
        self
    }

    /// The format that stores what was checked.
    pub fn format(&self) -> &'static str {
        self.format
    }

    /// What was checked: `structure`, `blocks`, `files`, a digest's name, or a format's own word.
    pub fn subject(&self) -> &str {
        &self.subject
    }

    /// The outcome.
    pub fn verdict(&self) -> Verdict {
        self.verdict
    }

    /// The reason for the verdict, in plain words. It can be empty.
    pub fn detail(&self) -> &str {
        &self.detail
    }

    /// The volume or member that was checked, unless that is the whole.
    pub fn path(&self) -> Option<&str> {
        self.path.as_deref()
    }

    /// The stored checksum or digest, if the check has one.
    pub fn stored(&self) -> Option<&str> {
        self.values.0.as_deref()
    }

    /// The computed checksum or digest, if the check has one.
    pub fn computed(&self) -> Option<&str> {
        self.values.1.as_deref()
    }
}
