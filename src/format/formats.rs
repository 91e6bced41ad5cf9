//! The formats that one piece of evidence is opened with.

use crate::{Error, ErrorKind, Format, Probe, Result, Source};

/// The formats to choose from, and the caller's preference.
pub(crate) struct Formats {
    pub(crate) all: Vec<Format>,
    pub(crate) preferred: Option<String>,
}

impl Formats {
    pub(crate) fn named(&self, name: &str) -> Result<&Format> {
        let unknown =
            || Error::new(ErrorKind::Unsupported, format_args!("there is no format \"{name}\""));
        self.read().find(|format| format.name() == name).ok_or_else(unknown)
    }

    /// Those that can be opened, rather than only named.
    pub(crate) fn read(&self) -> impl Iterator<Item = &Format> {
        self.all.iter().filter(|format| format.unread.is_none())
    }

    /// A table or volume that begins in the probed file, and goes on past its end.
    pub(crate) fn cut_short(&self, probe: &Probe<'_>) -> Option<&Format> {
        self.read().find(|it| {
            (it.stated_len)(probe).is_some_and(|len| len > probe.source().len() && len != u64::MAX)
        })
    }

    pub(crate) fn segment_number(&self, file: &Source) -> Option<u32> {
        self.read().find_map(|format| (format.segment_number)(file))
    }

    pub(crate) fn prefers(&self, format: &Format) -> bool {
        self.preferred.as_deref() == Some(format.name())
    }
}
