//! Where a file's bytes lie in its volume, and what lies after them.

use std::fmt::{self, Display};
use std::ops::Range;

use super::Entry;
use crate::interrupt::watch;
use crate::source::trace::{Traced, Whereabouts};
use crate::{Error, Properties, Result, Source, Value};

/// How a [`Run`] is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RunKind {
    /// Byte for byte, if perhaps encrypted.
    Stored,
    /// Not at all: it reads as zeros.
    Hole,
    /// As one compressed block. A block that lies in several pieces has a run for each.
    Compressed,
    /// Within the metadata, as a small file in its record.
    Inline,
    /// On another disk, or in a way that has no place in the volume.
    Elsewhere,
    /// Nothing says where.
    Lost,
}

impl Display for RunKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Stored => "stored",
            Self::Hole => "hole",
            Self::Compressed => "compressed",
            Self::Inline => "inline",
            Self::Elsewhere => "elsewhere",
            Self::Lost => "lost",
        })
    }
}

/// A stretch of a file, and where it lies.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Run {
    range: Range<u64>,
    kind: RunKind,
    stored: Option<Range<u64>>,
}

impl Run {
    /// Its bytes in the file.
    pub fn range(&self) -> Range<u64> {
        self.range.clone()
    }

    /// How it is stored.
    pub fn kind(&self) -> RunKind {
        self.kind
    }

    /// The bytes of the volume that hold it, if it is stored or compressed.
    pub fn stored(&self) -> Option<Range<u64>> {
        self.stored.clone()
    }

    fn of(Traced { bytes, whereabouts, .. }: Traced) -> Self {
        let (kind, stored) = match whereabouts {
            Whereabouts::At(at) => {
                (RunKind::Stored, Some(at..at.saturating_add(bytes.end - bytes.start)))
            }
            Whereabouts::Compressed(stored) => (RunKind::Compressed, Some(stored)),
            Whereabouts::Hole => (RunKind::Hole, None),
            Whereabouts::Inline => (RunKind::Inline, None),
            Whereabouts::Elsewhere => (RunKind::Elsewhere, None),
            Whereabouts::Lost(_) => (RunKind::Lost, None),
        };
        Self { range: bytes, kind, stored }
    }

    /// Takes in `next`, if that only goes on from here.
    fn join(&mut self, next: &Self) -> bool {
        let follows = match self.kind {
            RunKind::Compressed => self.range == next.range,
            _ => self.range.end == next.range.start,
        };
        let goes_on = follows
            && self.kind == next.kind
            && self.stored.as_ref().map(|it| it.end) == next.stored.as_ref().map(|it| it.start);
        if goes_on {
            self.range.end = next.range.end;
            self.stored = self.stored().zip(next.stored()).map(|(own, next)| own.start..next.end);
        }
        goes_on
    }
}

impl From<Run> for Value {
    fn from(Run { range, kind, stored }: Run) -> Self {
        let len = |range: &Range<u64>| Value::Size(range.end - range.start);
        let compressed_len = stored.as_ref().filter(|_| kind == RunKind::Compressed).map(len);
        let properties = Properties::new()
            .with("offset", range.start)
            .with("size", len(&range))
            .with("type", kind.to_string())
            .with_some("at", stored.map(|it| it.start))
            .with_some("stored_size", compressed_len);
        properties.into()
    }
}

impl Entry {
    /// The contents of a file or a volume from start to end, holes included, with the place of
    /// each stretch in the volume that holds it. Of several copies, the first is given.
    pub fn runs(&self) -> Result<impl Iterator<Item = Result<Run>> + Send + use<>> {
        let mut trace = self.stored_data()?.trace_to(self.evidence().input().source());
        let traced = std::iter::from_fn(move || watch(|| trace.next().transpose()).transpose());
        let own = traced.filter(|it| !it.as_ref().is_ok_and(|it| it.is_copy));
        let mut runs = own.map(|traced| traced.map(Run::of)).peekable();
        Ok(std::iter::from_fn(move || {
            Some(runs.next()?.map(|mut run| {
                while runs.next_if(|next| next.as_ref().is_ok_and(|it| run.join(it))).is_some() {}
                run
            }))
        }))
    }

    /// What lies between the end of a file and the end of its last cluster. It is empty where the
    /// file ends in a hole or a compressed block, or lies within the metadata.
    pub fn slack(&self) -> Result<Source> {
        let data = self.stored_data()?;
        watch(|| self.slack_after(&data)).map_err(|error| self.blame(error))
    }

    /// The slack of `data`, which is its contents or one of its named streams.
    pub(crate) fn slack_after(&self, data: &Source) -> Result<Source> {
        let evidence = self.evidence();
        let unsupported = || Error::unsupported(evidence.tree_format(), "files have no slack here");
        let cluster = evidence.tree()?.cluster_size(self.node()).filter(|it| *it > 0);
        let cluster = cluster.ok_or_else(unsupported)?;
        let slack = match (cluster - data.len() % cluster) % cluster {
            0 => None,
            len => data.beyond_end(len, evidence.input().source())?,
        };
        Ok(slack.unwrap_or_else(|| Source::from_bytes([])))
    }
}
