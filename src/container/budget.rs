//! One bound on all that a document decodes and renders, however many parts it has.

use std::cell::Cell;
use std::fmt;

use crate::limit::Limits;
use crate::{Error, ErrorKind, Limit, Result, Source};

/// Roughly what an entry of a catalog, or an error in its place, takes in memory.
pub(crate) const ENTRY_COST: usize = 1024;

/// What is left of [`Limit::DecodedSize`].
pub(crate) struct Budget {
    limit: u64,
    left: Cell<usize>,
}

impl Budget {
    pub(crate) fn new(limits: &Limits) -> Self {
        let limit = limits.get(Limit::DecodedSize);
        Self { limit, left: Cell::new(limit.min(isize::MAX as u64) as usize) }
    }

    pub(crate) fn left(&self) -> usize {
        self.left.get()
    }

    /// A refused request costs nothing, so that one absurd size does not starve the other parts.
    pub(crate) fn spend(&self, len: usize) -> Result<()> {
        self.left.set(self.left().checked_sub(len).ok_or_else(|| self.refusal())?);
        Ok(())
    }

    pub(crate) fn read(&self, source: &Source) -> Result<Vec<u8>> {
        let len = usize::try_from(source.len()).unwrap_or(usize::MAX);
        // A length that the file does not bear out must not be paid for.
        source.read_vec(source.len().saturating_sub(1), len.min(1))?;
        self.spend(len)?;
        source.read_to_vec()
    }

    /// Runs a decoder that stops at the length it is given, and pays for what it gave.
    pub(crate) fn decode(
        &self,
        most: usize,
        decode: impl FnOnce(usize) -> Vec<u8>,
    ) -> Result<Vec<u8>> {
        let bytes = decode(most.min(self.left() + 1));
        // The work is done, so it counts even if it is refused.
        self.spend(bytes.len()).inspect_err(|_| self.left.set(0))?;
        Ok(bytes)
    }

    /// Text that is paid for as it is written.
    pub(crate) fn render(
        &self,
        write: impl FnOnce(&mut Page<'_>) -> fmt::Result,
    ) -> Result<String> {
        let mut page = Page { text: String::new(), budget: self };
        write(&mut page).map_err(|_| self.refusal())?;
        page.text.shrink_to_fit();
        Ok(page.text)
    }

    fn refusal(&self) -> Error {
        let (name, limit) = (Limit::DecodedSize, self.limit);
        let cause = format!("what is decoded from the file is past the limit {name} of {limit}");
        Error::new(ErrorKind::Limit, cause)
    }
}

/// Text that refuses to grow past a [`Budget`].
pub(crate) struct Page<'a> {
    text: String,
    budget: &'a Budget,
}

impl fmt::Write for Page<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        self.budget.spend(text.len()).map_err(|_| fmt::Error)?;
        self.text.push_str(text);
        Ok(())
    }
}
