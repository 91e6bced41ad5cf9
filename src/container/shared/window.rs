//! One forward pass over headers, in few reads and with none that goes back.

use std::ops::Range;

use memchr::memmem;

use crate::record::{FromBytes, record_at};
use crate::source::check_bounds;
use crate::{Error, Result, Source, interrupt};

const LEAST_AHEAD: usize = 4 << 10;
const MOST_AHEAD: usize = 256 << 10;

/// The bytes last read, and some after them: more while the wanted ones lie close together.
pub(crate) struct Window {
    source: Source,
    start: u64,
    held: Vec<u8>,
    ahead: usize,
}

impl Window {
    pub(crate) fn new(source: &Source) -> Self {
        Self { source: source.clone(), start: 0, held: Vec::new(), ahead: LEAST_AHEAD }
    }

    /// The `len` bytes at `offset`. A `len` from a file must have passed a limit.
    pub(crate) fn bytes(&mut self, offset: u64, len: usize) -> Result<&[u8]> {
        Ok(&self.at_least(offset, len)?[..len])
    }

    pub(crate) fn record<T: FromBytes>(&mut self, offset: u64) -> Result<T> {
        let record = record_at(self.bytes(offset, size_of::<T>())?, 0);
        record.ok_or_else(|| Error::malformed("a record has the wrong size"))
    }

    /// The first place where `mark` lies wholly within `range`.
    pub(crate) fn find(&mut self, mark: &[u8], mut range: Range<u64>) -> Result<Option<u64>> {
        range.end = range.end.min(self.source.len());
        while range.end.saturating_sub(range.start) >= mark.len() as u64 {
            let held = self.at_least(range.start, mark.len())?;
            let held = &held[..(held.len() as u64).min(range.end - range.start) as usize];
            if let Some(index) = memmem::find(held, mark) {
                return Ok(Some(range.start + index as u64));
            }
            range.start += (held.len() - mark.len() + 1) as u64;
        }
        Ok(None)
    }

    fn at_least(&mut self, offset: u64, len: usize) -> Result<&[u8]> {
        let skipped = offset.checked_sub(self.start).and_then(|it| usize::try_from(it).ok());
        let skipped = skipped.unwrap_or(usize::MAX);
        if skipped.saturating_add(len) <= self.held.len() {
            return Ok(&self.held[skipped..]);
        }
        interrupt::check()?;
        check_bounds(offset, len as u64, self.source.len())?;
        let is_near = skipped <= self.held.len() + LEAST_AHEAD;
        self.ahead = if is_near { MOST_AHEAD.min(self.ahead * 2) } else { LEAST_AHEAD };
        self.held.drain(..skipped.min(self.held.len()));
        self.start = offset;
        let ample = (self.source.len() - offset).min(len.max(self.ahead) as u64) as usize;
        // Damage further on must not spoil what is wanted.
        self.fill_to(ample).or_else(|error| {
            self.ahead = LEAST_AHEAD / 2;
            if ample == len || error.is_interruption() { Err(error) } else { self.fill_to(len) }
        })?;
        Ok(&self.held)
    }

    fn fill_to(&mut self, len: usize) -> Result<()> {
        let kept = self.held.len();
        self.held.resize(len, 0);
        let outcome = self.source.read_exact_at(&mut self.held[kept..], self.start + kept as u64);
        outcome.inspect_err(|_| self.held.truncate(kept))
    }
}
