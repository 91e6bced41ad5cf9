//! One bound on all that an archive or a document decodes, however many parts it has.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::limit::Limits;
use crate::{Error, ErrorKind, Limit, Result, Source};

/// Roughly what an entry of a catalog, or an error in its place, takes in memory.
pub(crate) const ENTRY_COST: usize = 1024;

/// Any file's share is this fraction of the limit, and a large one's this multiple of its size.
const SMALLEST_SHARE: u64 = 16;
const MOST_GROWTH: u64 = 256;

/// What is left of a [`Limit`]. Clones draw on it together.
#[derive(Clone)]
pub(crate) struct Budget {
    limits: Limits,
    limit: Limit,
    /// What is spent on, for a refusal.
    subject: &'static str,
    allowed: usize,
    left: Arc<AtomicUsize>,
}

impl Budget {
    /// For what is decoded or rendered.
    pub(crate) fn new(limits: &Limits) -> Self {
        Self::of(limits, Limit::DecodedSize, "what is decoded from the file", |all| all)
    }

    /// For a kind of file of which a disk holds thousands, so that a small one gets only a share.
    pub(crate) fn share(limits: &Limits, file_len: u64) -> Self {
        let share = |all| file_len.saturating_mul(MOST_GROWTH).clamp(all / SMALLEST_SHARE, all);
        Self::of(limits, Limit::DecodedSize, "what is decoded from the file", share)
    }

    pub(crate) fn for_index(limits: &Limits) -> Self {
        Self::of(limits, Limit::TableSize, "the size of the index", |all| all)
    }

    /// For members that are read in place. Any number of them can claim the same bytes of `file`,
    /// and so make endless work of reading them all.
    pub(crate) fn for_members(limits: &Limits, file: &Source) -> Self {
        let with_file = |all: u64| all.saturating_add(file.len());
        Self::of(limits, Limit::DecodedSize, "the overlap of the members", with_file)
    }

    fn of(
        limits: &Limits,
        limit: Limit,
        subject: &'static str,
        allow: impl FnOnce(u64) -> u64,
    ) -> Self {
        let allowed = allow(limits.get(limit)).min(isize::MAX as u64) as usize;
        Self { limits: *limits, limit, subject, allowed, left: Arc::new(allowed.into()) }
    }

    pub(crate) fn limits(&self) -> &Limits {
        &self.limits
    }

    pub(crate) fn left(&self) -> usize {
        self.left.load(Relaxed)
    }

    /// A refused request costs nothing, so that one absurd size does not starve the other parts.
    pub(crate) fn spend(&self, len: usize) -> Result<()> {
        let spent = self.left.try_update(Relaxed, Relaxed, |left| left.checked_sub(len));
        spent.map(drop).map_err(|_| self.refusal())
    }

    /// Gives back what was spent on work that the storage broke off, and that may be done again.
    pub(crate) fn refund(&self, len: usize) {
        self.left.fetch_add(len, Relaxed);
    }

    /// Spends a length that the file states, and passes it on as safe to allocate.
    pub(crate) fn grant(&self, len: u64) -> Result<usize> {
        let len = usize::try_from(len).unwrap_or(usize::MAX);
        self.spend(len).map(|()| len)
    }

    pub(crate) fn read(&self, source: &Source) -> Result<Vec<u8>> {
        check_end(source)?;
        self.grant(source.len())?;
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
        self.spend(bytes.len()).inspect_err(|_| self.left.store(0, Relaxed))?;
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
        let (name, limit) = (self.limit, self.limits.get(self.limit));
        let share = match (self.allowed as u64) < limit {
            true => format!("{} bytes, this file's share of ", self.allowed),
            false => String::new(),
        };
        let cause = format!("{} is past {share}the limit {name} of {limit}", self.subject);
        Error::new(ErrorKind::Limit, cause)
    }
}

/// Fails for a length that the file does not bear out, before memory or time is spent on it.
pub(crate) fn check_end(source: &Source) -> Result<()> {
    source.read_vec(source.len().saturating_sub(1), source.len().min(1) as usize).map(drop)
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
