//! The volume's header, and the blocks in which catalogs and stores keep their records.

use std::collections::HashSet;

use super::FORMAT;
use crate::record::{FromBytes, Le32, Le64, record_at};
use crate::source::budget::Budget;
use crate::{Error, Guid, Probe, Result, Source};

pub(super) const BLOCK_LEN: u64 = 16 << 10;
/// What a block of records costs by itself, so that a chain of empty ones ends, too.
const BLOCK_COST: usize = 2048;
const HEADER_OFFSET: u64 = 7680;
const SIGNATURE: Guid = Guid::from_u128(0x3808876b_c176_4e48_b7ae_04046e6cc752);

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Header = 1,
    Catalog = 2,
    Table = 3,
    Description = 4,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Link {
    signature: [u8; 16],
    _version: Le32,
    kind: Le32,
    _offset_in_file: Le64,
    offset: Le64,
    next: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct BlockHeader {
    link: Link,
    _rest: [u8; 80],
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    link: Link,
    /// 0 if there are no copies.
    pub(super) catalog: Le64,
    pub(super) most_stored: Le64,
    volume: [u8; 16],
    storage: [u8; 16],
}

impl Link {
    pub(super) fn is(&self, kind: Kind, offset: u64) -> bool {
        Guid::from_le_bytes(self.signature) == SIGNATURE
            && self.kind == kind as u32
            && self.offset == offset
    }
}

impl Header {
    pub(super) fn seen_by(probe: &Probe<'_>) -> Option<Self> {
        probe.record(HEADER_OFFSET).filter(Self::is_sound)
    }

    pub(super) fn read(volume: &Source) -> Result<Self> {
        Some(volume.read_record(HEADER_OFFSET)?)
            .filter(Self::is_sound)
            .ok_or_else(|| Error::unrecognised(FORMAT, "there is no header of shadow copies"))
    }

    fn is_sound(&self) -> bool {
        self.link.is(Kind::Header, HEADER_OFFSET)
    }

    pub(super) fn volume(&self) -> Guid {
        Guid::from_le_bytes(self.volume)
    }

    /// The volume that holds the stores, unless it is this one.
    pub(super) fn other_storage(&self) -> Option<Guid> {
        Guid::from_le_bytes(self.storage).non_nil().filter(|it| *it != self.volume())
    }
}

/// What follows the header of the block at `offset`, and where the next block lies.
pub(super) fn read_block(volume: &Source, kind: Kind, offset: u64) -> Result<(Vec<u8>, u64)> {
    let mut bytes = volume.read_vec(offset, BLOCK_LEN as usize).map_err(Error::without_range)?;
    let header = record_at::<BlockHeader>(&bytes, 0).filter(|it| it.link.is(kind, offset));
    let header = header.ok_or_else(|| Error::corrupt(FORMAT, offset, "a block is overwritten"))?;
    bytes.drain(..size_of::<BlockHeader>());
    Ok((bytes, header.link.next.get()))
}

/// Gives `visit` each block of the chain that begins at `offset`.
pub(super) fn follow(
    volume: &Source,
    kind: Kind,
    mut offset: u64,
    budget: &Budget,
    mut visit: impl FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let mut seen = HashSet::new();
    while seen.insert(offset) {
        budget.spend(BLOCK_COST)?;
        let (records, next) = read_block(volume, kind, offset)?;
        visit(&records).map_err(|error| error.at(offset))?;
        if next == 0 {
            return Ok(());
        }
        offset = next;
    }
    Err(Error::corrupt(FORMAT, offset, "the blocks form a loop"))
}
