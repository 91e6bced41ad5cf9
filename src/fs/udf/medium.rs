//! From a partition's blocks to the volume's bytes. Every kind of partition comes down to a [`Map`].

use std::ops::Range;

use super::FORMAT;
use super::field::Address;
use super::tag::Descriptor;
use crate::finding::Findings;
use crate::limit::Limits;
use crate::{Error, Input, Limit, Result, Source};

const PAGE_LEN: usize = 16 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Piece {
    start: u64,
    end: u64,
    at: u64,
}

/// Where the bytes of a partition or a file lie in the volume. It can have gaps.
#[derive(Clone, Default, PartialEq, Eq)]
pub(super) struct Map(Vec<Piece>);

impl Map {
    /// Adds `len` bytes at `start`, which is past all that it has, and says that they lie `at`.
    pub(super) fn push(&mut self, start: u64, len: u64, at: u64, limits: &Limits) -> Result<()> {
        match self.0.last_mut() {
            _ if len == 0 => {}
            Some(last) if last.end == start && last.at + (last.end - last.start) == at => {
                last.end += len;
            }
            _ => {
                let size = size_of_val(&self.0[..]) as u64;
                limits.check(Limit::TableSize, size, "the size of a map of blocks")?;
                self.0.push(Piece { start, end: start + len, at });
            }
        }
        Ok(())
    }

    /// `bytes` in parts, each with its offset in the volume unless it is a gap.
    pub(super) fn parts(
        &self,
        mut bytes: Range<u64>,
    ) -> impl Iterator<Item = (Range<u64>, Option<u64>)> {
        std::iter::from_fn(move || {
            let start = (!bytes.is_empty()).then_some(bytes.start)?;
            let (end, at) = match self.0.get(self.0.partition_point(|it| it.end <= start)) {
                Some(it) if it.start <= start => (it.end, Some(it.at + (start - it.start))),
                next => (next.map_or(u64::MAX, |it| it.start), None),
            };
            bytes.start = end.min(bytes.end);
            Some((start..bytes.start, at))
        })
    }

    /// The ranges of the volume that hold any of `bytes`.
    pub(super) fn stored(&self, bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        self.parts(bytes).filter_map(|(part, at)| Some(at?..at? + (part.end - part.start)))
    }

    pub(super) fn place_of(&self, offset: u64) -> Option<u64> {
        self.parts(offset..offset.saturating_add(1)).next()?.1
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Plain,
    Sparable,
    Virtual,
    Metadata,
    Unknown,
}

impl Kind {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Plain => "plain",
            Self::Sparable => "sparable",
            Self::Virtual => "virtual",
            Self::Metadata => "metadata",
            Self::Unknown => "unknown",
        }
    }

    /// Whether it has space of its own, and does not lie in another.
    pub(super) fn is_physical(self) -> bool {
        matches!(self, Self::Plain | Self::Sparable)
    }
}

pub(super) struct Partition {
    pub(super) kind: Kind,
    /// That of its descriptor.
    pub(super) number: u16,
    pub(super) map: Map,
    pub(super) mirror: Option<Map>,
    /// The entries of the files that make up a metadata partition.
    pub(super) own_files: Vec<Address>,
    pub(super) bitmap_file: Option<Address>,
}

/// Which copy of a metadata partition is read. Other partitions have only one.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Main,
    Mirror,
}

pub(super) struct Medium {
    pub(super) source: Source,
    /// The same bytes through the cache.
    pub(super) tables: Source,
    pub(super) block_len: u64,
    pub(super) partitions: Vec<Partition>,
    pub(super) limits: Limits,
    pub(super) findings: Findings,
}

impl Medium {
    pub(super) fn new(input: &Input, block_len: u64, findings: Findings) -> Self {
        let (source, limits) = (input.source().clone(), *input.limits());
        let tables = source.paged(input.cache(), PAGE_LEN);
        Self { source, tables, block_len, partitions: Vec::new(), limits, findings }
    }

    pub(super) fn map(&self, partition: u16, side: Side) -> &Map {
        static NONE: Map = Map(Vec::new());
        match self.partitions.get(usize::from(partition)) {
            Some(Partition { mirror: Some(mirror), .. }) if side == Side::Mirror => mirror,
            other => other.map_or(&NONE, |it| &it.map),
        }
    }

    pub(super) fn has_mirror(&self, partition: u16) -> bool {
        self.partitions.get(usize::from(partition)).is_some_and(|it| it.mirror.is_some())
    }

    /// `len` bytes from `start` on, as a range of its partition.
    pub(super) fn span(&self, start: Address, len: u64) -> Range<u64> {
        let offset = u64::from(start.block) * self.block_len;
        offset..offset + len
    }

    /// The whole blocks of the volume that hold `len` bytes from `start` on.
    pub(super) fn blocks(&self, start: Address, len: u64) -> impl Iterator<Item = Range<u64>> {
        let span = self.span(start, len.next_multiple_of(self.block_len));
        self.map(start.partition, Side::Main).stored(span)
    }

    pub(super) fn block(&self, address: Address, side: Side) -> Result<(Vec<u8>, u64)> {
        let at = self.map(address.partition, side).place_of(self.span(address, 0).start);
        let at = at.ok_or_else(|| unmapped(address))?;
        Ok((self.tables.read_vec(at, self.block_len as usize)?, at))
    }

    /// The descriptor in a block, from the mirror if need be.
    pub(super) fn descriptor(&self, address: Address, kinds: &[u16]) -> Result<Descriptor> {
        let read = |side| {
            let (bytes, at) = self.block(address, side)?;
            Descriptor::expected(bytes, at, address.block.into(), kinds)
        };
        read(Side::Main).or_else(|error| match self.has_mirror(address.partition) {
            true => self.mirrored(error, read(Side::Mirror)),
            false => Err(error),
        })
    }

    /// What the mirror gave after `error`, with a finding; or else that error.
    pub(super) fn mirrored<T>(&self, error: Error, second: Result<T>) -> Result<T> {
        let Ok(value) = second else { return Err(error) };
        let place = error.offset().map(|at| format!(" at byte {at}")).unwrap_or_default();
        self.findings
            .damage(format_args!("the metadata{place}: {}; its mirror is used", error.cause()));
        Ok(value)
    }
}

pub(super) fn unmapped(address: Address) -> Error {
    Error::malformed(format_args!("what begins in {address} lies outside the partition's blocks"))
        .in_format(FORMAT)
}
