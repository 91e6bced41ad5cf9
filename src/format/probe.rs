//! The first look at a file, by which its format is told.

use std::cell::OnceCell;

use super::Input;
use crate::record::{FromBytes, bytes_at, record_at};
use crate::{Error, Source};

/// Far enough for the volume descriptors of a CD.
const HEAD_LEN: u64 = 64 << 10;
const TAIL_LEN: u64 = 4096;
const SECTOR_LEN: usize = 512;

/// How sure a format is that it can open a file. Among formats of one kind, the surest is tried
/// first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Confidence {
    /// The file is not in this format.
    No,
    /// Only a backup structure, or a structure with no signature, speaks for it.
    Weak,
    /// The signature is there, but is short or can be left over from an earlier format.
    Likely,
    /// The signature settles it.
    Certain,
}

impl Confidence {
    /// This confidence if `condition` holds, else [`No`](Self::No).
    #[must_use]
    pub fn when(self, condition: bool) -> Self {
        if condition { self } else { Self::No }
    }
}

/// What a format sees of a file when it is asked whether the file is its own.
#[derive(Debug)]
pub struct Probe<'a> {
    input: &'a Input,
    head: Vec<u8>,
    tail: OnceCell<Vec<u8>>,
    failure: OnceCell<Error>,
}

impl<'a> Probe<'a> {
    pub(crate) fn new(input: &'a Input) -> Self {
        Self::with_head(input, HEAD_LEN)
    }

    /// One that reads only `len` bytes at once, for a search in many places.
    pub(crate) fn with_head(input: &'a Input, len: u64) -> Self {
        let (head, tail, failure) = (Vec::new(), OnceCell::new(), OnceCell::new());
        let mut probe = Self { input, head, tail, failure };
        let len = probe.source().len().min(len) as usize;
        probe.head = probe.read(0, len).unwrap_or_else(|| {
            let starts = (0..len).step_by(SECTOR_LEN);
            let sectors = starts.map_while(|at| probe.read(at as u64, SECTOR_LEN.min(len - at)));
            sectors.flatten().collect()
        });
        probe
    }

    /// The file, with its name and its siblings.
    pub fn input(&self) -> &Input {
        self.input
    }

    /// The first 64 KiB, or as much of that as there is and can be read.
    pub fn head(&self) -> &[u8] {
        &self.head
    }

    /// The last 4 KiB, or as much of that as there is; nothing if it cannot be read.
    pub fn tail(&self) -> &[u8] {
        self.tail.get_or_init(|| {
            let len = self.source().len();
            let last = |count: u64| self.read(len - count.min(len), count.min(len) as usize);
            last(TAIL_LEN).or_else(|| last(SECTOR_LEN as u64)).unwrap_or_default()
        })
    }

    /// Whether the file has `signature` at `offset`.
    pub fn has(&self, offset: u64, signature: &[u8]) -> bool {
        match self.in_head(offset, signature.len()) {
            Some(bytes) => bytes == signature,
            None => self.read(offset, signature.len()).is_some_and(|bytes| bytes == signature),
        }
    }

    /// Certain if the file begins with one of the `signatures`.
    pub(crate) fn begins_with(&self, signatures: &[&[u8]]) -> Confidence {
        Confidence::Certain.when(signatures.iter().any(|it| self.has(0, it)))
    }

    pub(crate) fn source(&self) -> &Source {
        self.input.source()
    }

    pub(crate) fn record<T: FromBytes>(&self, offset: u64) -> Option<T> {
        match self.in_head(offset, size_of::<T>()) {
            Some(bytes) => record_at(bytes, 0),
            None => record_at(&self.read(offset, size_of::<T>())?, 0),
        }
    }

    /// The first read that failed, which may have hidden the true format.
    pub(crate) fn failure(&self) -> Option<&Error> {
        self.failure.get()
    }

    fn in_head(&self, offset: u64, len: usize) -> Option<&[u8]> {
        bytes_at(&self.head, usize::try_from(offset).ok()?, len)
    }

    fn read(&self, offset: u64, len: usize) -> Option<Vec<u8>> {
        if offset.checked_add(len as u64)? > self.source().len() {
            return None;
        }
        self.source().read_vec(offset, len).map_err(|error| self.failure.set(error)).ok()
    }
}
