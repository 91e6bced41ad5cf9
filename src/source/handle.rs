//! The shared handle to a [`ByteSource`], and windows on one.

use std::fmt;
use std::io::{Read, Seek};
use std::path::Path;
use std::sync::Arc;

use super::adapter::{Memory, Reader, Seekable};
use super::cache::Cache;
use super::paged::Paged;
use super::run_list::RunList;
use super::{ByteSource, Origin, check_bounds, delegate_byte_source, file};
use crate::record::FromBytes;
use crate::{Error, ErrorKind, Result, interrupt};

/// A cheap, shareable handle to any [`ByteSource`].
///
/// ```
/// use sondage::Source;
///
/// let word = Source::from_bytes(b"a narrow trench").slice(9, 6);
/// assert_eq!(word.read_to_vec()?, b"trench");
/// assert!(word.read_exact_at(&mut [0; 4], 3).is_err()); // never a short read
/// # Ok::<(), sondage::Error>(())
/// ```
#[derive(Clone)]
pub struct Source(Arc<dyn ByteSource>);

impl Source {
    /// Wraps a source of your own, or a decoded image.
    pub fn new(source: impl ByteSource + 'static) -> Self {
        Self(Arc::new(source))
    }

    /// The bytes of a file or block device of the host, not decoded in any way.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        file::open(path.as_ref())
    }

    /// Like [`open`](Self::open), through a memory map.
    ///
    /// Under a map, an I/O error or another program cutting the file short kills the process, and
    /// another program writing to the file is undefined behaviour. Map only what nothing changes.
    pub fn map(path: impl AsRef<Path>) -> Result<Self> {
        file::map(path.as_ref())
    }

    /// Bytes in memory.
    pub fn from_bytes(bytes: impl AsRef<[u8]> + Send + Sync + 'static) -> Self {
        Self::new(Memory(bytes))
    }

    /// Anything that reads and seeks. It has one cursor, so threads take turns at it.
    pub fn from_reader(reader: impl Read + Seek + Send + 'static) -> Result<Self> {
        Seekable::new(reader).map(Self::new)
    }

    /// Several sources, end to end.
    pub fn concat(parts: impl IntoIterator<Item = Self>) -> Result<Self> {
        let mut list = RunList::new("raw");
        parts.into_iter().try_for_each(|part| list.push_stored(&part, 0, part.len()))?;
        Ok(list.into_source())
    }

    /// A window of `len` bytes at `offset`.
    ///
    /// It may reach past the end, as a partition of a truncated disk does. Only the reads that
    /// touch the missing part fail.
    #[must_use]
    pub fn slice(&self, offset: u64, len: u64) -> Self {
        Self::new(Slice { whole: self.clone(), offset, len })
    }

    /// A cursor that implements `Read`, `BufRead` and `Seek`.
    pub fn reader(&self) -> Reader {
        Reader::new(self.clone())
    }

    /// The length in bytes.
    pub fn len(&self) -> u64 {
        self.0.len()
    }

    /// Whether the length is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Fills all of `buffer` from `offset`, or fails.
    pub fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        if buffer.is_empty() {
            return Ok(());
        }
        check_bounds(offset, buffer.len() as u64, self.len())?;
        interrupt::attempt(|| self.0.read_exact_at(buffer, offset))
    }

    /// See [`ByteSource::hole_len`].
    pub fn hole_len(&self, offset: u64) -> Result<u64> {
        check_bounds(offset, 1, self.len())?;
        Ok(interrupt::attempt(|| self.0.hole_len(offset))?.min(self.len() - offset))
    }

    /// See [`ByteSource::block_boundary`].
    pub fn block_boundary(&self, offset: u64) -> u64 {
        if offset >= self.len() {
            return offset;
        }
        self.0.block_boundary(offset).clamp(offset, self.len())
    }

    /// All the bytes. The length comes from the evidence: check it first, or stream.
    pub fn read_to_vec(&self) -> Result<Vec<u8>> {
        self.read_vec(0, usize::try_from(self.len()).unwrap_or(usize::MAX))
    }

    /// `len` bytes at `offset`. A `len` from a file must have passed a limit.
    pub(crate) fn read_vec(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        check_bounds(offset, len as u64, self.len())?;
        let mut bytes = Vec::new();
        bytes.try_reserve_exact(len).map_err(|_| {
            Error::new(ErrorKind::Limit, format_args!("{len} bytes do not fit in memory"))
        })?;
        bytes.resize(len, 0);
        self.read_exact_at(&mut bytes, offset)?;
        Ok(bytes)
    }

    /// Reads what lies before any damage, and fails only if that is nothing.
    pub(crate) fn read_sound_part(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let mut len = buffer.len();
        loop {
            match self.read_exact_at(&mut buffer[..len], offset) {
                Ok(()) => return Ok(len),
                Err(error) if len <= 1 || error.is_interruption() => return Err(error),
                Err(error) => match error.range().map(|lost| lost.start.checked_sub(offset)) {
                    Some(None | Some(0)) => return Err(error),
                    Some(Some(sound)) if sound < len as u64 => len = sound as usize,
                    _ => len /= 2,
                },
            }
        }
    }

    /// The record at `offset`.
    pub(crate) fn read_record<T: FromBytes>(&self, offset: u64) -> Result<T> {
        let (mut small, mut large) = ([0; 128], Vec::new());
        let bytes = small.get_mut(..size_of::<T>()).unwrap_or_else(|| {
            large.resize(size_of::<T>(), 0);
            &mut large
        });
        self.read_exact_at(bytes, offset)?;
        T::read_from_bytes(bytes).map_err(|_| Error::malformed("a record has the wrong size"))
    }

    /// The same bytes, read through the cache in pages: for tables that are read entry by entry.
    pub(crate) fn paged(&self, cache: &Cache, page_len: usize) -> Self {
        Self::new(Paged::new(self.clone(), cache, page_len))
    }

    pub(crate) fn origin_at(&self, offset: u64, wanted: u64) -> Result<Origin> {
        check_bounds(offset, 1, self.len())?;
        interrupt::attempt(|| self.0.origin_at(offset, wanted))
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

delegate_byte_source!(impl for Source, |this| this);

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source").field("len", &self.len()).finish_non_exhaustive()
    }
}

struct Slice {
    whole: Source,
    offset: u64,
    len: u64,
}

impl Slice {
    /// An offset that overflows lies past the end of any source, and so does the saturated one.
    fn below(&self, offset: u64) -> u64 {
        self.offset.saturating_add(offset)
    }

    fn lift(&self, error: Error) -> Error {
        error.lifted(self.offset, 0, self.len)
    }
}

impl ByteSource for Slice {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.whole.read_exact_at(buffer, self.below(offset)).map_err(|error| self.lift(error))
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        self.whole.hole_len(self.below(offset)).map_err(|error| self.lift(error))
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        self.whole.block_boundary(self.below(offset)) - self.offset
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        Ok(Origin::same_in(&self.whole, self.below(offset)))
    }
}
