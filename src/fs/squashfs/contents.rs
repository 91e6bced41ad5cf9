//! The contents of a file: blocks end to end, and a tail that may share a fragment with others.

use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::volume::{Place, Volume};
use crate::record::{FromBytes, Le32, Le64, bytes_at};
use crate::source::deferred::Deferred;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::{Error, Limit, Result, Source};

const IS_PLAIN: u32 = 1 << 24;

#[derive(FromBytes)]
#[repr(C)]
struct RawFragment {
    at: Le64,
    size: Le32,
    _unused: Le32,
}

/// A block or a fragment as it is stored. One of no bytes is a hole.
#[derive(Clone, Copy)]
struct Stored {
    at: u64,
    len: u32,
    is_plain: bool,
}

impl Stored {
    fn new(at: u64, size: Le32) -> Self {
        Self { at, len: size.get() & !IS_PLAIN, is_plain: size.get() & IS_PLAIN != 0 }
    }

    fn fragment(volume: &Volume, index: u32) -> Result<Self> {
        let (table, count) =
            (volume.superblock.fragment_table.get(), volume.superblock.fragments.get());
        let raw: RawFragment = volume.entry(table, index, count, "fragment")?;
        Ok(Self::new(raw.at.get(), raw.size))
    }

    fn range(self) -> Range<u64> {
        self.at..self.at.saturating_add(self.len.into())
    }
}

#[derive(Clone, Copy)]
pub(super) struct Contents {
    pub(super) start: u64,
    pub(super) len: u64,
    /// The index of the fragment that holds the tail, and the offset in it.
    pub(super) fragment: Option<(u32, u32)>,
}

struct Blocks {
    volume: Arc<Volume>,
    /// The bytes before the tail.
    len: u64,
    /// As many as could be read, and why there are no more.
    list: Vec<Stored>,
    fault: Option<Error>,
    tail: Source,
}

impl Contents {
    fn count(&self, volume: &Volume) -> u64 {
        match self.fragment {
            Some(_) => self.len / volume.superblock.block_len(),
            None => self.len.div_ceil(volume.superblock.block_len()),
        }
    }

    /// The bytes that the sizes of the blocks take behind the inode.
    pub(super) fn list_len(&self, volume: &Volume) -> u64 {
        self.count(volume) * size_of::<Le32>() as u64
    }

    pub(super) fn position(&self, volume: &Volume) -> u64 {
        let only_fragment = self.fragment.filter(|_| self.count(volume) == 0);
        only_fragment
            .and_then(|(index, _)| Stored::fragment(volume, index).ok())
            .map_or(self.start, |it| it.at)
    }

    fn list(
        &self,
        volume: &Volume,
        mut sizes: Place,
    ) -> Result<impl Iterator<Item = Result<Stored>>> {
        let (count, mut at) = (self.count(volume), self.start);
        let cost = count * size_of::<Stored>() as u64;
        volume.cache.limits().check(
            Limit::TableSize,
            cost,
            "the size of a file's list of blocks",
        )?;
        Ok((0..count).map(move |_| {
            let block = Stored::new(at, sizes.read(volume)?);
            at = block.range().end;
            Ok(block)
        }))
    }

    /// Where the blocks lie.
    fn range(&self, volume: &Volume, sizes: Place) -> Result<Range<u64>> {
        let end =
            self.list(volume, sizes)?.try_fold(self.start, |_, it| it.map(|it| it.range().end));
        Ok(self.start..end?)
    }

    pub(super) fn extents(&self, volume: &Volume, sizes: Place) -> Result<Vec<Range<u64>>> {
        let fragment =
            self.fragment.map(|(index, _)| Stored::fragment(volume, index)).transpose()?;
        let ranges = [self.range(volume, sizes)?].into_iter().chain(fragment.map(Stored::range));
        Ok(ranges.filter(|range| !range.is_empty()).collect())
    }

    pub(super) fn open(self, volume: &Arc<Volume>, sizes: Place) -> Result<Source> {
        let len = self.len.min(self.count(volume).saturating_mul(volume.superblock.block_len()));
        let mut fault = None;
        let list = self.list(volume, sizes)?.map_while(|it| it.map_err(|it| fault = Some(it)).ok());
        let (list, shared) = (list.collect(), volume.clone());
        let tail = Deferred::new(self.len - len, move || {
            self.read_tail(&shared, (self.len - len) as usize)
        });
        let blocks = Blocks { volume: volume.clone(), len, list, fault, tail: tail.source() };
        Ok(Source::new(Mapped::new(FORMAT, self.len, blocks, &volume.cache)))
    }

    fn read_tail(&self, volume: &Volume, len: usize) -> Result<Source> {
        let Some((index, offset)) = self.fragment else { return Ok(Source::from_bytes([])) };
        let Stored { at, len: stored_len, is_plain } = Stored::fragment(volume, index)?;
        let most = volume.superblock.block_len() as usize;
        let read = || volume.read_block(at, stored_len as usize, is_plain, most);
        let fragment = volume.fragments.get_or_read(index.into(), read)?;
        match bytes_at(&fragment, offset as usize, len) {
            Some(tail) => Ok(Source::from_bytes(tail.to_vec())),
            None => Err(Error::corrupt(FORMAT, at, "the tail runs past the end of its fragment")),
        }
    }
}

impl Layout for Blocks {
    type Codec = ();

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, ()>> {
        if let Some(at) = offset.checked_sub(self.len) {
            return Ok(Run::Stored { source: &self.tail, at, len: self.tail.len() - at });
        }
        let (source, block_len) = (&self.volume.source, self.volume.superblock.block_len());
        let Some(block) = self.list.get((offset / block_len) as usize) else {
            let error =
                self.fault.clone().unwrap_or_else(|| Error::malformed("a block is not listed"));
            return Ok(Run::Unreadable { len: self.len - offset, error });
        };
        let (within, stored_len) = (offset % block_len, u64::from(block.len));
        let (start, len) = (offset - within, block_len.min(self.len - (offset - within)));
        Ok(match block.is_plain {
            _ if stored_len == 0 => Run::Zeros { len: len - within },
            false => {
                Run::Encoded(Block { start, len, source, at: block.at, stored_len, codec: () })
            }
            true if stored_len == len => {
                Run::Stored { source, at: block.at.saturating_add(within), len: len - within }
            }
            true => {
                let error = Error::corrupt(FORMAT, block.at, "a plain block has a wrong size");
                Run::Unreadable { len: len - within, error }
            }
        })
    }

    fn decode(&self, (): &(), input: &[u8], output: &mut [u8]) -> Result<()> {
        match (self.volume.compressor.decompress)(input, output)? {
            len if len == output.len() => Ok(()),
            len => Err(Error::malformed(format_args!(
                "a block gives {len} bytes, not {}",
                output.len()
            ))),
        }
    }
}
