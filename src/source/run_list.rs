//! A layout that is known in full: a file's extents, or the pieces of a split image.

use std::convert::Infallible;
use std::ops::Range;

use super::Source;
use super::mapping::{Layout, Mapped, Run};
use crate::{Error, Result};

/// Runs, end to end. Neighbours that continue each other are joined as they are added.
#[derive(Clone)]
pub(crate) struct RunList {
    format: &'static str,
    runs: Vec<Listed>,
}

#[derive(Clone)]
struct Listed {
    end: u64,
    content: Content,
}

#[derive(Clone)]
enum Content {
    Stored { source: Source, bytes: Range<u64> },
    Zeros,
    Unreadable(Error),
}

impl RunList {
    pub(crate) fn new(format: &'static str) -> Self {
        Self { format, runs: Vec::new() }
    }

    pub(crate) fn len(&self) -> u64 {
        self.runs.last().map_or(0, |run| run.end)
    }

    pub(crate) fn push_stored(&mut self, source: &Source, at: u64, len: u64) -> Result<()> {
        let stored_end = self.add(at, len)?;
        let new_end = self.add(self.len(), len)?;
        if let Some(Listed { end, content: Content::Stored { source: last, bytes } }) =
            self.runs.last_mut()
            && last.is_same(source)
            && bytes.end == at
        {
            (*end, bytes.end) = (new_end, stored_end);
            return Ok(());
        }
        self.push(len, Content::Stored { source: source.clone(), bytes: at..stored_end })
    }

    pub(crate) fn push_zeros(&mut self, len: u64) -> Result<()> {
        let new_end = self.add(self.len(), len)?;
        if let Some(Listed { end, content: Content::Zeros }) = self.runs.last_mut() {
            *end = new_end;
            return Ok(());
        }
        self.push(len, Content::Zeros)
    }

    pub(crate) fn push_unreadable(&mut self, len: u64, error: Error) -> Result<()> {
        self.push(len, Content::Unreadable(error))
    }

    fn push(&mut self, len: u64, content: Content) -> Result<()> {
        if len > 0 {
            self.runs.push(Listed { end: self.add(self.len(), len)?, content });
        }
        Ok(())
    }

    fn add(&self, start: u64, len: u64) -> Result<u64> {
        let overflow =
            || Error::malformed("a run ends past the largest offset").in_format(self.format);
        start.checked_add(len).ok_or_else(overflow)
    }

    /// The stored runs, as ranges of their sources.
    pub(crate) fn stored_ranges(&self) -> impl Iterator<Item = Range<u64>> {
        self.runs.iter().filter_map(|run| match &run.content {
            Content::Stored { bytes, .. } => Some(bytes.clone()),
            _ => None,
        })
    }

    pub(crate) fn into_source(self) -> Source {
        let len = self.len();
        self.into_source_of(len)
    }

    /// A source of `len` bytes. Runs past that are cut; if they end early, the rest is an error.
    pub(crate) fn into_source_of(self, len: u64) -> Source {
        Source::new(Mapped::plain(self.format, len, self))
    }
}

impl Layout for RunList {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_>> {
        let Some(run) = self.runs.get(self.runs.partition_point(|run| run.end <= offset)) else {
            let error = Error::malformed(format_args!("only {} bytes are mapped", self.len()));
            return Ok(Run::Unreadable { len: u64::MAX, error });
        };
        let len = run.end - offset;
        Ok(match &run.content {
            Content::Stored { source, bytes } => Run::Stored { source, at: bytes.end - len, len },
            Content::Zeros => Run::Zeros { len },
            Content::Unreadable(error) => Run::Unreadable { len, error: error.clone() },
        })
    }
}
