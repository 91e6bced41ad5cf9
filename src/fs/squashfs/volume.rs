//! An opened image: its blocks of metadata, and the tables that are made of them.

use std::sync::Arc;

use super::FORMAT;
use super::census::Census;
use super::superblock::{Compressor, Superblock};
use crate::finding::Findings;
use crate::fs::check_len;
use crate::fs::shared::once::LoadedOnce;
use crate::record::{FromBytes, Le16, Le64, record_at};
use crate::source::cache::{Cache, Outcome, Shelf, Weigh};
use crate::{Error, Input, Result, Source};

/// What each block of a table gives, but for the last.
pub(super) const METADATA_LEN: usize = 8192;
const METADATA_IS_PLAIN: u16 = 0x8000;

pub(super) struct Volume {
    pub(super) source: Source,
    pub(super) superblock: Superblock,
    pub(super) compressor: Compressor,
    pub(super) cache: Cache,
    pub(super) fragments: Shelf<Outcome>,
    pub(super) census: LoadedOnce<Census>,
    pub(super) findings: Findings,
    /// For the lists of a table's blocks.
    paged: Source,
    metadata: Shelf<Result<Arc<Metadata>>>,
}

struct Metadata {
    bytes: Vec<u8>,
    /// Where the block after it begins.
    end: u64,
}

impl Weigh for Result<Arc<Metadata>> {
    fn weight(&self) -> usize {
        METADATA_LEN
    }
}

impl Volume {
    pub(super) fn open(input: &Input) -> Result<Self> {
        let (source, cache) = (input.source(), input.cache());
        let (superblock, findings) = (source.read_record::<Superblock>(0)?, Findings::new(FORMAT));
        superblock.check()?;
        check_len(source, superblock.len.get(), &findings);
        Ok(Self {
            source: source.clone(),
            compressor: superblock.compressor()?,
            superblock,
            cache: cache.clone(),
            fragments: cache.shelf(),
            census: LoadedOnce::new(),
            findings,
            paged: source.paged(cache, 512),
            metadata: cache.shelf(),
        })
    }

    /// The stored bytes at `at`, decoded to at most `most` bytes.
    pub(super) fn read_block(
        &self,
        at: u64,
        len: usize,
        is_plain: bool,
        most: usize,
    ) -> Result<Vec<u8>> {
        // A block that is called compressed can be a little longer than what it gives.
        if len == 0 || len > if is_plain { most } else { most * 2 } {
            return Err(Error::corrupt(FORMAT, at, format_args!("a block has a size of {len}")));
        }
        let stored =
            self.source.read_vec(at, len).map_err(|it| it.without_range().in_format(FORMAT))?;
        if is_plain {
            return Ok(stored);
        }
        let mut decoded = vec![0; most];
        let len = (self.compressor.decompress)(&stored, &mut decoded);
        decoded.truncate(len.map_err(|error| error.in_format(FORMAT).at(at))?);
        Ok(decoded)
    }

    fn read_metadata(&self, at: u64) -> Result<Arc<Metadata>> {
        let header = self.record::<Le16>(at)?.get();
        let (start, len) = (at + size_of::<Le16>() as u64, header & !METADATA_IS_PLAIN);
        match self.read_block(start, len.into(), header & METADATA_IS_PLAIN != 0, METADATA_LEN)? {
            bytes if bytes.is_empty() => {
                Err(Error::corrupt(FORMAT, at, "a block of metadata is empty"))
            }
            bytes => Ok(Arc::new(Metadata { bytes, end: start + u64::from(len) })),
        }
    }

    /// Damage is kept too, or each entry would decode its block again.
    fn metadata(&self, at: u64) -> Result<Arc<Metadata>> {
        let load = || match self.read_metadata(at) {
            Err(error) if error.may_pass() => Err(error),
            outcome => Ok(outcome),
        };
        (*self.metadata.get_or_load(at, load)?).clone()
    }

    /// Where the block of metadata at `at` ends.
    pub(super) fn end_of_metadata(&self, at: u64) -> Result<u64> {
        Ok(self.metadata(at)?.end)
    }

    /// A record outside any block.
    pub(super) fn record<T: FromBytes>(&self, at: u64) -> Result<T> {
        self.paged.read_record(at).map_err(|error| error.without_range().in_format(FORMAT))
    }

    /// An entry of the table of `count` entries whose blocks are listed at `list`.
    pub(super) fn entry<T: FromBytes>(
        &self,
        list: u64,
        index: u32,
        count: u32,
        what: &str,
    ) -> Result<T> {
        if index >= count {
            return Err(Error::corrupt(FORMAT, list, format_args!("there is no {what} {index}")));
        }
        let per_block = (METADATA_LEN / size_of::<T>()) as u32;
        let listed_at =
            list.saturating_add(u64::from(index / per_block) * size_of::<Le64>() as u64);
        let block = self.record::<Le64>(listed_at)?.get();
        Place { block, offset: (index % per_block) as usize * size_of::<T>() }.read(self)
    }
}

/// A place in a run of blocks of metadata. Reading moves it on, across blocks.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// Where the stored block begins in the volume.
    pub(super) block: u64,
    pub(super) offset: usize,
}

impl Place {
    pub(super) fn in_table(table: u64, block: u64, offset: usize) -> Self {
        Self { block: table.saturating_add(block), offset }
    }

    /// A reference holds the block above the 16 bits of the offset.
    pub(super) fn referred(table: u64, reference: u64) -> Self {
        Self::in_table(table, reference >> u16::BITS, (reference as u16).into())
    }

    pub(super) fn reference(self, table: u64) -> u64 {
        self.block.wrapping_sub(table) << u16::BITS | self.offset as u64
    }

    pub(super) fn read<T: FromBytes>(&mut self, volume: &Volume) -> Result<T> {
        let block = volume.metadata(self.block)?;
        // Most records lie well within a block, and need no copy.
        if self.offset + size_of::<T>() < block.bytes.len()
            && let Some(record) = record_at(&block.bytes, self.offset)
        {
            self.offset += size_of::<T>();
            return Ok(record);
        }
        let bytes = self.take(volume, size_of::<T>())?;
        record_at(&bytes, 0).ok_or_else(|| self.corrupt("a record is cut"))
    }

    pub(super) fn take(&mut self, volume: &Volume, len: usize) -> Result<Vec<u8>> {
        let mut taken = Vec::with_capacity(len.min(METADATA_LEN));
        self.pass(volume, len as u64, |bytes| taken.extend_from_slice(bytes))?;
        Ok(taken)
    }

    pub(super) fn skip(&mut self, volume: &Volume, len: u64) -> Result<()> {
        self.pass(volume, len, |_| {})
    }

    fn pass(&mut self, volume: &Volume, mut len: u64, mut see: impl FnMut(&[u8])) -> Result<()> {
        while len > 0 {
            let block = volume.metadata(self.block)?;
            let rest = block.bytes.get(self.offset..).filter(|rest| !rest.is_empty());
            let rest =
                rest.ok_or_else(|| self.corrupt("a reference leads past the end of its block"))?;
            let count = len.min(rest.len() as u64) as usize;
            see(&rest[..count]);
            len -= count as u64;
            *self = match count == rest.len() {
                true => Self { block: block.end, offset: 0 },
                false => Self { offset: self.offset + count, ..*self },
            };
        }
        Ok(())
    }

    pub(super) fn corrupt(self, cause: impl std::fmt::Display) -> Error {
        Error::corrupt(FORMAT, self.block, cause)
    }
}
