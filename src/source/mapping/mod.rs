//! The mapping engine: a format says what lies at an offset, and this does the reading.
//!
//! It splits a read along runs, merges neighbours into one read below, checks bounds, decodes and
//! caches, and gives every error the range that it spoils.

use std::convert::Infallible;

use super::Origin;
use super::cache::{Cache, Shelf};
use super::scratch::Scratch;
use super::{ByteSource, Source, check_bounds};
use crate::{Error, Limit, Result};

/// The most encoded bytes that are fetched in one read.
const LARGEST_BATCH: u64 = 1 << 20;
/// Headers and padding between encoded blocks are cheaper to read than to skip.
const LARGEST_GAP: u64 = 4096;
/// How many runs one question about a hole may visit.
const MOST_HOLE_RUNS: usize = 4096;

/// What lies at an offset. A `len` counts from that offset, and may reach past the end.
pub(crate) enum Run<'a, Codec = Infallible> {
    /// Bytes that lie as they are at `at` in `source`.
    Stored { source: &'a Source, at: u64, len: u64 },
    /// Zeros that the format defines as such.
    Zeros { len: u64 },
    /// The parent's bytes at the same offset; zeros past its end, or if there is no parent.
    Inherited { len: u64 },
    /// A block that is decoded whole.
    Encoded(Block<'a, Codec>),
    /// Bytes that are lost. Prefer this to an `Err`, since a salvage can step over it at once.
    Unreadable { len: u64, error: Error },
}

/// A compressed, encrypted or checksummed block, which holds the offset that was asked about.
pub(crate) struct Block<'a, Codec> {
    /// Where the decoded block begins.
    pub(crate) start: u64,
    /// Its decoded length.
    pub(crate) len: u64,
    pub(crate) source: &'a Source,
    /// Where the encoded bytes begin in `source`.
    pub(crate) at: u64,
    pub(crate) stored_len: u64,
    /// Whatever [`Layout::decode`] needs to know.
    pub(crate) codec: Codec,
}

impl<Codec> Block<'_, Codec> {
    fn end(&self) -> u64 {
        self.start.saturating_add(self.len)
    }

    fn stored_end(&self) -> u64 {
        self.at.saturating_add(self.stored_len)
    }
}

/// A format's answer to "what lies at this offset, and for how long?".
pub(crate) trait Layout: Send + Sync {
    /// How a block is encoded: [`Infallible`] where none is.
    type Codec;

    /// The run at `offset`. The caller wants `wanted` bytes: looking further is allowed, but never
    /// worth more table reads.
    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_, Self::Codec>>;

    /// Fills all of `output` from a block's stored bytes. The engine adds format and place.
    fn decode(&self, _codec: &Self::Codec, _input: &[u8], _output: &mut [u8]) -> Result<()> {
        Err(Error::malformed("the layout has no encoded blocks"))
    }

    /// The source of [`Run::Inherited`] bytes.
    fn parent(&self) -> Option<&Source> {
        None
    }
}

/// The bytes that a [`Layout`] describes.
pub(crate) struct Mapped<L> {
    format: &'static str,
    len: u64,
    layout: L,
    blocks: Option<Shelf<Vec<u8>>>,
}

impl<L: Layout<Codec = Infallible>> Mapped<L> {
    /// For a layout that has no encoded blocks, and so needs no cache.
    pub(crate) fn plain(format: &'static str, len: u64, layout: L) -> Self {
        Self { format, len, layout, blocks: None }
    }
}

impl<L: Layout> Mapped<L> {
    pub(crate) fn new(format: &'static str, len: u64, layout: L, cache: &Cache) -> Self {
        Self { format, len, layout, blocks: Some(cache.shelf()) }
    }

    pub(crate) fn layout(&self) -> &L {
        &self.layout
    }

    /// The layout's run, checked, cut to the end, and with the parent put in.
    fn run_at(&self, offset: u64, wanted: u64) -> Result<Resolved<'_, L::Codec>> {
        let place = |error: Error| error.in_format(self.format);
        let fault = |cause: &str| place(Error::malformed(format_args!("byte {offset} {cause}")));
        let cut = |len: u64| match len {
            0 => Err(fault("maps to an empty run")),
            _ => Ok(len.min(self.len - offset)),
        };
        // A range on the layout's own error is one of its table's bytes, not of ours.
        match self.layout.run_at(offset, wanted).map_err(|error| place(error.without_range()))? {
            Run::Stored { source, at, len } => Ok(Resolved::Stored { source, at, len: cut(len)? }),
            Run::Zeros { len } => Ok(Resolved::Zeros { len: cut(len)? }),
            Run::Inherited { len } => Ok(match self.layout.parent() {
                Some(source) if offset < source.len() => Resolved::Stored {
                    source,
                    at: offset,
                    len: cut(len)?.min(source.len() - offset),
                },
                _ => Resolved::Zeros { len: cut(len)? },
            }),
            Run::Unreadable { len, error } => {
                Err(place(error).with_range(offset..offset + cut(len)?))
            }
            Run::Encoded(mut block) => {
                if !(block.start..block.end()).contains(&offset) {
                    return Err(fault("maps to a block that does not hold it"));
                }
                let limits = self.blocks.as_ref().map(Shelf::limits).copied().unwrap_or_default();
                let checked = limits.check(Limit::BlockSize, block.len, "the size of a block");
                checked.map_err(|error| self.spoil(&block, error))?;
                // No codec grows its input this much, so the rest can only be padding.
                block.stored_len = block.stored_len.min(block.len.saturating_mul(2) + LARGEST_GAP);
                Ok(Resolved::Encoded(block))
            }
        }
    }

    fn spoil(&self, block: &Block<'_, L::Codec>, error: Error) -> Error {
        error.in_format(self.format).at(block.at).with_range(block.start..block.end().min(self.len))
    }

    fn decode(&self, block: &Block<'_, L::Codec>, output: &mut [u8]) -> Result<()> {
        let mut input = Scratch::new(block.stored_len as usize);
        let read = block.source.read_exact_at(&mut input, block.at);
        read.and_then(|()| self.layout.decode(&block.codec, &input, output))
            .map_err(|error| self.spoil(block, error))
    }

    /// Copies from a block that the read covers only in part, and keeps it for the next read.
    #[inline(never)]
    fn read_within(
        &self,
        block: &Block<'_, L::Codec>,
        out: &mut [u8],
        offset: u64,
    ) -> Result<usize> {
        let load = || {
            let mut decoded = vec![0; block.len as usize];
            self.decode(block, &mut decoded).map(|()| decoded)
        };
        let decoded = match &self.blocks {
            Some(blocks) => blocks.get_or_load(block.start, load)?,
            None => load()?.into(),
        };
        let rest = decoded.get((offset - block.start) as usize..).filter(|rest| !rest.is_empty());
        // Only a table that gives one block two lengths leaves nothing here.
        let rest = rest.ok_or_else(|| self.spoil(block, Error::malformed("blocks overlap")))?;
        let count = rest.len().min(out.len());
        out[..count].copy_from_slice(&rest[..count]);
        Ok(count)
    }

    /// Decodes `first`, and the blocks stored right behind it, straight into the caller's buffer.
    #[inline(never)]
    fn read_whole_blocks(&self, first: Block<'_, L::Codec>, out: &mut [u8]) -> Result<usize> {
        let (source, start, stored_start) = (first.source, first.start, first.at);
        let (mut end, mut stored_end) = (first.end(), first.stored_end());
        let read_end = start + out.len() as u64;
        let mut batch = vec![first];
        while end < read_end
            && stored_end - stored_start < LARGEST_BATCH
            && let Ok(Resolved::Encoded(next)) = self.run_at(end, read_end - end)
            && next.start == end
            && next.end() <= read_end
            && next.source.is_same(source)
            && (stored_start..=stored_end.saturating_add(LARGEST_GAP)).contains(&next.at)
        {
            (end, stored_end) = (next.end(), stored_end.max(next.stored_end()));
            batch.push(next);
        }
        let mut input = Scratch::new((stored_end - stored_start) as usize);
        let is_fetched = batch.len() > 1 && source.read_exact_at(&mut input, stored_start).is_ok();
        for block in &batch {
            let output = &mut out[(block.start - start) as usize..][..block.len as usize];
            if is_fetched {
                let stored = (block.at - stored_start) as usize
                    ..(block.stored_end() - stored_start) as usize;
                let decoded = self.layout.decode(&block.codec, &input[stored], output);
                decoded.map_err(|error| self.spoil(block, error))?;
            } else {
                self.decode(block, output)?;
            }
        }
        Ok((end - start) as usize)
    }

    /// How far the stored run at `offset` goes on without a break, up to `wanted` or beyond.
    #[inline(never)]
    fn merged_len(&self, source: &Source, at: u64, mut len: u64, offset: u64, wanted: u64) -> u64 {
        while len < wanted
            && let Ok(Resolved::Stored { source: next_source, at: next_at, len: next_len }) =
                self.run_at(offset + len, wanted - len)
            && next_source.is_same(source)
            && at.checked_add(len) == Some(next_at)
        {
            len += next_len;
        }
        len
    }
}

enum Resolved<'a, Codec> {
    Stored { source: &'a Source, at: u64, len: u64 },
    Zeros { len: u64 },
    Encoded(Block<'a, Codec>),
}

impl<L: Layout> ByteSource for Mapped<L> {
    fn len(&self) -> u64 {
        self.len
    }

    // A chain of parents recurses through here, so the helpers stay out of this frame.
    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        check_bounds(offset, buffer.len() as u64, self.len)?;
        while !buffer.is_empty() {
            let wanted = buffer.len() as u64;
            let count = match self.run_at(offset, wanted)? {
                Resolved::Zeros { len } => {
                    let count = len.min(wanted) as usize;
                    buffer[..count].fill(0);
                    count
                }
                Resolved::Stored { source, at, len } => {
                    let len = self.merged_len(source, at, len, offset, wanted);
                    let count = len.min(wanted) as usize;
                    let read = source.read_exact_at(&mut buffer[..count], at);
                    read.map_err(|error| error.in_format(self.format).lifted(at, offset, len))?;
                    count
                }
                Resolved::Encoded(block) if block.start == offset && block.len <= wanted => {
                    self.read_whole_blocks(block, buffer)?
                }
                Resolved::Encoded(block) => self.read_within(&block, buffer, offset)?,
            };
            buffer = &mut buffer[count..];
            offset += count as u64;
        }
        Ok(())
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        check_bounds(offset, 1, self.len)?;
        let mut end = offset;
        for _ in 0..MOST_HOLE_RUNS {
            let hole = self.run_at(end, self.len - end).and_then(|run| match run {
                Resolved::Zeros { len } => Ok((len, true)),
                // The source has visited many runs of its own, so this answer is the last.
                Resolved::Stored { source, at, len } => match source.hole_len(at) {
                    Ok(hole) => Ok((hole.min(len), false)),
                    Err(error) => Err(error.in_format(self.format).lifted(at, end, len)),
                },
                Resolved::Encoded(_) => Ok((0, false)),
            });
            let (len, goes_on) = if end == offset { hole? } else { hole.unwrap_or((0, false)) };
            end += len;
            if !goes_on || end == self.len {
                break;
            }
        }
        Ok(end - offset)
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        match (offset < self.len).then(|| self.run_at(offset, 1)) {
            Some(Ok(Resolved::Encoded(block))) if block.start != offset => {
                block.end().min(self.len)
            }
            Some(Ok(Resolved::Stored { source, at, len })) => {
                offset + (source.block_boundary(at) - at).min(len)
            }
            _ => offset,
        }
    }

    fn origin_at(&self, offset: u64, wanted: u64) -> Result<Origin> {
        Ok(match self.run_at(offset, wanted)? {
            Resolved::Stored { source, at, len } => Origin::stored(source, at, len),
            Resolved::Zeros { len } => Origin::Hole { len },
            Resolved::Encoded(block) => {
                let (stored, len) = (block.at..block.stored_end(), block.end() - offset);
                Origin::Encoded { source: block.source.clone(), stored, len }
            }
        })
    }
}

#[cfg(test)]
mod tests;
