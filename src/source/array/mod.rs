//! Striping, mirroring and parity, for every format that spreads a volume over several disks.
//!
//! A member that is lacking is a source like any other, which [`missing`] makes.

mod mirror;
mod parity;
mod redundant;

use std::convert::Infallible;

pub(crate) use mirror::mirrored;
pub(crate) use parity::{Parity, Rotation};
pub(crate) use redundant::Redundant;

use super::Source;
use super::mapping::{Layout, Mapped, Run};
use crate::{Error, ErrorKind, Result};

/// Stands in for the `len` bytes of a member that is absent or unfit. `cause` says which and why.
pub(crate) fn missing(format: &'static str, len: u64, cause: impl std::fmt::Display) -> Source {
    Source::new(Mapped::plain(format, len, Missing(Error::new(ErrorKind::MissingFile, cause))))
}

struct Missing(Error);

impl Layout for Missing {
    type Codec = Infallible;

    fn run_at(&self, _: u64, _: u64) -> Result<Run<'_>> {
        Ok(Run::Unreadable { len: u64::MAX, error: self.0.clone() })
    }
}

/// Members that hold a volume of `len` bytes in chunks.
#[derive(Clone)]
pub(crate) struct Chunks {
    pub(crate) format: &'static str,
    pub(crate) members: Vec<Source>,
    pub(crate) chunk_len: u64,
    pub(crate) len: u64,
}

impl Chunks {
    /// The volume whose chunks go to each member in turn.
    pub(crate) fn striped(self) -> Result<Source> {
        let count = self.members.len() as u64;
        self.placed(move |chunk| ((chunk % count) as usize, chunk / count))
    }

    /// The volume in which `place` gives each chunk's member, and its number among that one's.
    pub(crate) fn placed(
        self,
        place: impl Fn(u64) -> (usize, u64) + Send + Sync + 'static,
    ) -> Result<Source> {
        if self.chunk_len == 0 || self.members.is_empty() {
            return Err(Error::malformed("an array has no members, or chunks of no size")
                .in_format(self.format));
        }
        Ok(Source::new(Mapped::plain(self.format, self.len, Placed { chunks: self, place })))
    }
}

struct Placed<F> {
    chunks: Chunks,
    place: F,
}

impl<F: Fn(u64) -> (usize, u64) + Send + Sync> Layout for Placed<F> {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_>> {
        let Chunks { members, chunk_len, .. } = &self.chunks;
        let ((member, row), within) = ((self.place)(offset / chunk_len), offset % chunk_len);
        let source =
            members.get(member).ok_or_else(|| Error::malformed("a chunk has no member"))?;
        let at = row.saturating_mul(*chunk_len).saturating_add(within);
        Ok(Run::Stored { source, at, len: chunk_len - within })
    }
}
