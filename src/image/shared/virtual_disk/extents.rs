//! A disk that is cut into extents, each in a file of its own.

use super::check_length;
use crate::finding::Findings;
use crate::source::mapping::{Block, Layout, Run};
use crate::{Error, Input, Result, Source};

/// How one stretch of the disk is stored.
pub(crate) enum Extent<L> {
    /// As it is, from an offset of a file.
    Flat(Source, u64),
    Zeros,
    /// In blocks. No encoded one may reach past the extent's end.
    Sparse(L),
}

impl<L> Extent<L> {
    /// `len` bytes at `at` in `file`, which is reported if it is too short for that.
    pub(crate) fn flat(file: &Input, at: u64, len: u64, findings: &Findings) -> Self {
        check_length(file, at.saturating_add(len), findings);
        Self::Flat(file.source().clone(), at)
    }
}

/// Extents end to end. One that cannot be opened spoils only its own range.
pub(crate) struct Extents<L> {
    /// With the offset at which each ends.
    list: Vec<(u64, Result<Extent<L>>)>,
}

impl<L> Extents<L> {
    pub(crate) fn new() -> Self {
        Self { list: Vec::new() }
    }

    pub(crate) fn one(len: u64, extent: Extent<L>) -> Self {
        Self { list: vec![(len, Ok(extent))] }
    }

    pub(crate) fn len(&self) -> u64 {
        self.list.last().map_or(0, |(end, _)| *end)
    }

    pub(crate) fn push(&mut self, len: u64, extent: Result<Extent<L>>) -> Result<()> {
        let end = self.len().checked_add(len);
        self.list.push((end.ok_or_else(|| Error::malformed("the extents are too large"))?, extent));
        Ok(())
    }

    /// Reports the extents that could not be opened, and fails if no file of the disk could.
    pub(crate) fn check(&self, findings: &Findings) -> Result<()> {
        let mut failures = self.list.iter().filter_map(|(_, extent)| extent.as_ref().err());
        let is_file =
            |extent: &Result<_>| matches!(extent, Ok(Extent::Flat(..) | Extent::Sparse(_)));
        if !self.list.iter().any(|(_, extent)| is_file(extent)) {
            return failures.next().cloned().map_or(Ok(()), Err);
        }
        failures.for_each(|error| findings.damage(error.cause()));
        Ok(())
    }
}

impl<L: Layout> Layout for Extents<L> {
    /// With the number of its extent.
    type Codec = (usize, L::Codec);

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_, Self::Codec>> {
        let index = self.list.partition_point(|(end, _)| *end <= offset);
        let Some((end, extent)) = self.list.get(index) else {
            let error = Error::malformed("no extent holds this part of the disk");
            return Ok(Run::Unreadable { len: u64::MAX, error });
        };
        let start = self.list[..index].last().map_or(0, |(end, _)| *end);
        let (within, left) = (offset - start, end - offset);
        let run = match extent {
            Ok(Extent::Flat(source, at)) => {
                Run::Stored { source, at: at.saturating_add(within), len: left }
            }
            Ok(Extent::Zeros) => Run::Zeros { len: left },
            Ok(Extent::Sparse(layout)) => layout.run_at(within, wanted.min(left))?,
            Err(error) => Run::Unreadable { len: left, error: error.clone() },
        };
        Ok(match run {
            Run::Stored { source, at, len } => Run::Stored { source, at, len: len.min(left) },
            Run::Zeros { len } => Run::Zeros { len: len.min(left) },
            Run::Inherited { len } => Run::Inherited { len: len.min(left) },
            Run::Unreadable { len, error } => Run::Unreadable { len: len.min(left), error },
            Run::Encoded(Block { start: inner, len, source, at, stored_len, codec }) => {
                let (start, codec) = (start + inner, (index, codec));
                Run::Encoded(Block { start, len, source, at, stored_len, codec })
            }
        })
    }

    fn decode(&self, (index, codec): &Self::Codec, input: &[u8], output: &mut [u8]) -> Result<()> {
        match self.list.get(*index) {
            Some((_, Ok(Extent::Sparse(layout)))) => layout.decode(codec, input, output),
            _ => Err(Error::malformed("the extent has no encoded blocks")),
        }
    }
}
