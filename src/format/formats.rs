//! The formats that one piece of evidence is opened with.

use crate::{Error, ErrorKind, Format, Result};

/// The formats to choose from, and the caller's preference.
pub(crate) struct Formats {
    pub(crate) all: Vec<Format>,
    pub(crate) preferred: Option<String>,
}

impl Formats {
    pub(crate) fn named(&self, name: &str) -> Result<&Format> {
        let unknown =
            || Error::new(ErrorKind::Unsupported, format_args!("there is no format \"{name}\""));
        self.all.iter().find(|format| format.name() == name).ok_or_else(unknown)
    }

    pub(crate) fn prefers(&self, format: &Format) -> bool {
        self.preferred.as_deref() == Some(format.name())
    }
}
