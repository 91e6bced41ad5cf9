//! Writes that lie over a source in memory, as those of a log that is replayed.

use std::collections::BTreeMap;
use std::ops::Range;

use super::Source;
use super::run_list::RunList;
use crate::Result;

/// From each offset to the next: a source and an offset in it, or else zeros.
pub(crate) struct Overlay(BTreeMap<u64, Option<(Source, u64)>>);

impl Overlay {
    pub(crate) fn on(base: &Source) -> Self {
        Self(BTreeMap::from([(0, Some((base.clone(), 0)))]))
    }

    pub(crate) fn write(&mut self, at: u64, bytes: Source) {
        self.replace(at..at.saturating_add(bytes.len()), Some(bytes));
    }

    pub(crate) fn clear(&mut self, range: Range<u64>) {
        self.replace(range, None);
    }

    fn replace(&mut self, range: Range<u64>, bytes: Option<Source>) {
        if range.is_empty() {
            return;
        }
        let behind = self.0.range(..=range.end).next_back().and_then(|(start, content)| {
            content.clone().map(|(source, at)| (source, at + (range.end - start)))
        });
        self.0.extract_if(range.clone(), |_, _| true).for_each(drop);
        self.0.insert(range.start, bytes.map(|bytes| (bytes, 0)));
        self.0.insert(range.end, behind);
    }

    /// The first `len` bytes. What the base lacks of them, and nothing covers, is an error to read.
    pub(crate) fn into_source(self, format: &'static str, len: u64) -> Result<Source> {
        let (mut runs, within) = (RunList::new(format), self.0.range(..len));
        let ends = within.clone().skip(1).map(|(start, _)| *start).chain([len]);
        for ((start, content), end) in within.zip(ends) {
            match content {
                Some((source, at)) => runs.push_stored(source, *at, end - start)?,
                None => runs.push_zeros(end - start)?,
            }
        }
        Ok(runs.into_source())
    }
}
