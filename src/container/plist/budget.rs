//! The bounds on what a small file can expand to.

use crate::limit::Limits;
use crate::{Error, ErrorKind, Limit, Result};

/// Far above real lists, and low enough for code that walks the values to recurse.
const DEEPEST: usize = 256;
/// Any file may use this fraction of the limit, and a large one this multiple of its size.
const SMALLEST_SHARE: u64 = 16;
const MOST_GROWTH: u64 = 256;

/// The bytes that the values of one list, or their text, may still take.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    allowed: u64,
    spent: u64,
}

impl Budget {
    /// A disk holds thousands of lists, so a small one does not get the whole limit.
    pub(super) fn new(limits: &Limits, file_len: u64) -> Self {
        let limit = limits.get(Limit::DecodedSize);
        let allowed = file_len.saturating_mul(MOST_GROWTH).clamp(limit / SMALLEST_SHARE, limit);
        Self { allowed, spent: 0 }
    }

    pub(super) fn spend(&mut self, bytes: usize) -> Result<()> {
        self.spent = self.spent.saturating_add(bytes as u64);
        if self.spent <= self.allowed {
            return Ok(());
        }
        let (allowed, limit) = (self.allowed, Limit::DecodedSize);
        let cause = format!(
            "the values expand past {allowed} bytes, this file's share of the limit {limit}"
        );
        Err(Error::new(ErrorKind::Limit, cause))
    }
}

pub(super) fn check_depth(depth: usize) -> Result<()> {
    match depth < DEEPEST {
        true => Ok(()),
        false => Err(Error::new(
            ErrorKind::Limit,
            format_args!("the values nest more than {DEEPEST} deep"),
        )),
    }
}
