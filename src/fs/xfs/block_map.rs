//! Where the blocks of a fork lie: a list of extents in the inode, or a tree of them.

use std::convert::Infallible;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::inode::{Fork, Form, Inode, InodeFlags, Side};
use super::seal::{Flaw, Magics, sealed_block};
use super::superblock::Superblock;
use super::volume::Volume;
use crate::record::{Be16, Be32, Be64, FromBytes, Le32, record_at, records};
use crate::source::cache::Weigh;
use crate::source::mapping::{Layout, Mapped, Run};
use crate::{ErrorKind, Limit, Result, Source};

const MAGICS: Magics = [b"BMAP", b"BMA3"];
/// More than the largest count of extents needs in the smallest blocks.
const MOST_LEVELS: u16 = 16;
/// An extent, or a key with its pointer.
const ENTRY_LEN: usize = size_of::<RawExtent>();
const DISORDER: Flaw = "is out of order";

/// From the top: whether it is unwritten, 54 bits of place in the file, 52 of block, 21 of count.
#[derive(FromBytes)]
#[repr(C)]
struct RawExtent([u8; 16]);

struct Extent {
    is_unwritten: bool,
    start: u64,
    block: u64,
    count: u64,
}

impl From<RawExtent> for Extent {
    fn from(raw: RawExtent) -> Self {
        let field = |shift: u32, bits: u32| {
            (u128::from_be_bytes(raw.0) >> shift) as u64 & ((1 << bits) - 1)
        };
        Self {
            is_unwritten: field(127, 1) != 0,
            start: field(73, 54),
            block: field(21, 52),
            count: field(0, 21),
        }
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct RootHeader {
    level: Be16,
    count: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct BlockHeader {
    _magic: [u8; 4],
    level: Be16,
    count: Be16,
    _siblings: [Be64; 2],
    /// In version 4 the entries begin here.
    address: Be64,
    _sequence: Be64,
    uuid: [u8; 16],
    owner: Be64,
    checksum: Le32,
    _padding: Be32,
}
sealed_block!(BlockHeader);

/// A stretch of a fork that is not known to be a hole.
pub(super) struct Piece {
    pub(super) bytes: Range<u64>,
    /// Where it begins on its device, or why that is lost.
    pub(super) offset: Result<u64>,
    pub(super) is_unwritten: bool,
}

#[derive(Default)]
pub(super) struct BlockMap {
    /// In order, and without overlap.
    pub(super) pieces: Vec<Piece>,
    /// The offsets of the tree's own blocks.
    pub(super) tables: Vec<u64>,
}

impl Weigh for BlockMap {
    fn weight(&self) -> usize {
        self.pieces.capacity() * size_of::<Piece>() + self.tables.weight()
    }
}

/// Where a file's contents begin, as far as its inode tells.
pub(super) fn first_offset(superblock: &Superblock, inode: &Inode) -> Option<u64> {
    let fork =
        inode.fork(Side::Data).ok().filter(|it| it.form == Form::Extents && it.extents > 0)?;
    let first = Extent::from(record_at::<RawExtent>(fork.bytes, 0)?);
    Some(superblock.bytes_of(first.block, 1)?.start)
}

impl BlockMap {
    pub(super) fn of(volume: &Volume, inode: &Inode, side: Side) -> Result<Arc<Self>> {
        let fork = inode.fork(side)?;
        let is_realtime = side == Side::Data && inode.has(InodeFlags::REALTIME);
        let builder = Builder { volume, inode, is_realtime, map: Self::default() };
        match fork.form {
            Form::Extents => builder.read_list(&fork).map(Arc::new),
            Form::Tree => {
                volume.maps.get_or_load(inode.offset + side as u64, || builder.read_tree(&fork))
            }
            Form::Device | Form::Local => {
                Err(inode.corrupt("a fork has a form that its type cannot have"))
            }
        }
    }

    /// The piece that holds `offset`, or else the next.
    fn piece_from(&self, offset: u64) -> Option<&Piece> {
        self.pieces.get(self.pieces.partition_point(|piece| piece.bytes.end <= offset))
    }

    pub(super) fn contents(self: Arc<Self>, device: Source, len: u64, view: View) -> Source {
        Source::new(Mapped::plain(FORMAT, len, Contents { map: self, device, view }))
    }

    /// The structure of `len` bytes at `start` of the fork, and where on the volume that begins.
    pub(super) fn read(
        &self,
        volume: &Volume,
        inode: &Inode,
        start: u64,
        len: u64,
    ) -> Result<(Vec<u8>, u64)> {
        let (mut bytes, mut first) = (Vec::new(), None);
        while (bytes.len() as u64) < len {
            let at = start + bytes.len() as u64;
            let piece = self.piece_from(at).filter(|it| it.bytes.start <= at && !it.is_unwritten);
            let piece = piece
                .ok_or_else(|| inode.corrupt(format_args!("no block holds byte {at} of a fork")))?;
            let offset = piece.offset.clone()? + (at - piece.bytes.start);
            first.get_or_insert(offset);
            bytes.append(&mut volume.read(offset, piece.bytes.end.min(start + len) - at)?);
        }
        Ok((bytes, first.unwrap_or_default()))
    }
}

/// What an unwritten extent gives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum View {
    /// Zeros, as on Linux.
    Shown,
    Stored,
}

struct Contents {
    map: Arc<BlockMap>,
    device: Source,
    view: View,
}

impl Layout for Contents {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_>> {
        let Some(piece) = self.map.piece_from(offset) else {
            return Ok(Run::Zeros { len: u64::MAX });
        };
        let len = piece.bytes.end - offset;
        Ok(match (&piece.offset, offset.checked_sub(piece.bytes.start)) {
            (_, None) => Run::Zeros { len: piece.bytes.start - offset },
            (Err(error), _) => Run::Unreadable { len, error: error.clone() },
            _ if piece.is_unwritten && self.view == View::Shown => Run::Zeros { len },
            (Ok(start), Some(skipped)) => {
                Run::Stored { source: &self.device, at: start + skipped, len }
            }
        })
    }
}

struct Builder<'a> {
    volume: &'a Volume,
    inode: &'a Inode,
    is_realtime: bool,
    map: BlockMap,
}

impl Builder<'_> {
    /// The blocks that a fork can have, so that no offset in it overflows.
    fn all_blocks(&self) -> Range<u64> {
        0..(1 << 63) / self.volume.superblock.block_len + 1
    }

    fn read_list(mut self, fork: &Fork<'_>) -> Result<BlockMap> {
        let count = usize::try_from(fork.extents).unwrap_or(usize::MAX);
        let added = self.add_extents(fork.bytes, count, self.all_blocks());
        added.map_err(|flaw| self.inode.corrupt(format_args!("its list of extents {flaw}")))?;
        Ok(self.map)
    }

    fn read_tree(mut self, fork: &Fork<'_>) -> Result<BlockMap> {
        let inode = self.inode;
        let corrupt = |flaw| inode.corrupt(format_args!("the root of its tree of extents {flaw}"));
        let (root, body) =
            RootHeader::read_from_prefix(fork.bytes).map_err(|_| corrupt("is cut short"))?;
        if !(1..=MOST_LEVELS).contains(&root.level.get()) {
            return Err(corrupt("has an impossible level"));
        }
        let children =
            children_of(body, root.count.get().into(), self.all_blocks()).map_err(corrupt)?;
        self.add_children(children, root.level.get() - 1)?;
        // Extents that were dropped from a block without a checksum would pass for holes.
        let pieces = &self.map.pieces;
        if pieces.len() as u64 != fork.extents && pieces.iter().all(|it| it.offset.is_ok()) {
            let (found, stated) = (pieces.len(), fork.extents);
            return Err(
                inode.corrupt(format_args!("its tree has {found} extents, and not {stated}"))
            );
        }
        Ok(self.map)
    }

    fn add_children(&mut self, children: Vec<Child>, level: u16) -> Result<()> {
        for child in children {
            let size = self.map.weight() as u64;
            self.volume.limits().check(Limit::TableSize, size, "the size of a map of extents")?;
            match self.add_block(&child, level) {
                Err(error) if error.is_interruption() || error.kind() == ErrorKind::Limit => {
                    return Err(error);
                }
                // The key may be what is wrong, so the hole before it is not certain either.
                Err(error) => {
                    let start = self.map.pieces.last().map_or(0, |last| last.bytes.end);
                    let bytes = start..child.blocks.end * self.volume.superblock.block_len;
                    self.map.pieces.push(Piece { bytes, offset: Err(error), is_unwritten: false });
                }
                Ok(()) => {}
            }
        }
        Ok(())
    }

    fn add_block(&mut self, child: &Child, level: u16) -> Result<()> {
        let (superblock, inode) = (&self.volume.superblock, self.inode);
        let place = superblock.bytes_of(child.pointer, 1);
        let offset =
            place.ok_or_else(|| inode.corrupt("its tree of extents leaves the volume"))?.start;
        let corrupt =
            |flaw| inode.corrupt_at(offset, format_args!("a block of its extents {flaw}"));
        let bytes = self.volume.read(offset, superblock.block_len)?;
        let header: BlockHeader =
            superblock.unseal_as(MAGICS, &bytes, offset, inode.number).map_err(corrupt)?;
        let body = &bytes
            [superblock.by_version([offset_of!(BlockHeader, address), size_of::<BlockHeader>()])..];
        let first = match level {
            0 => record_at::<RawExtent>(body, 0).map(|it| Extent::from(it).start),
            _ => record_at(body, 0).map(Be64::get),
        };
        // As no two pointers have one key, no block is followed twice.
        let count = usize::from(header.count.get());
        if header.level.get() != level || count == 0 || first != Some(child.blocks.start) {
            return Err(corrupt("is not the one that its parent describes"));
        }
        self.map.tables.push(offset);
        match level {
            0 => self.add_extents(body, count, child.blocks.clone()).map_err(corrupt),
            _ => self.add_children(
                children_of(body, count, child.blocks.clone()).map_err(corrupt)?,
                level - 1,
            ),
        }
    }

    /// Adds all of the extents, which must lie within `blocks` of the fork, or none.
    fn add_extents(&mut self, body: &[u8], count: usize, blocks: Range<u64>) -> Result<(), Flaw> {
        if count > body.len() / ENTRY_LEN {
            return Err("is longer than its room");
        }
        let extents = || records::<RawExtent>(body).take(count).map(Extent::from);
        let end = extents().try_fold(blocks.start, |end, it| {
            (it.start >= end && it.count > 0).then_some(it.start + it.count)
        });
        end.filter(|end| *end <= blocks.end).ok_or(DISORDER)?;
        let block_len = self.volume.superblock.block_len;
        for extent in extents() {
            let offset = self
                .offset_of(&extent)
                .ok_or_else(|| self.inode.corrupt("an extent leaves its device"));
            let bytes = extent.start * block_len..(extent.start + extent.count) * block_len;
            self.map.pieces.push(Piece { bytes, offset, is_unwritten: extent.is_unwritten });
        }
        Ok(())
    }

    fn offset_of(&self, extent: &Extent) -> Option<u64> {
        let superblock = &self.volume.superblock;
        match self.is_realtime {
            true => (extent.block + extent.count
                <= superblock.realtime_len() / superblock.block_len)
                .then(|| extent.block * superblock.block_len),
            false => superblock
                .bytes_of(extent.block, extent.count)
                .map(|it| it.start)
                .filter(|it| *it != 0),
        }
    }
}

struct Child {
    /// The blocks of the fork that it maps.
    blocks: Range<u64>,
    pointer: u64,
}

/// The pointers of a node follow the room for the most keys that it can have.
fn children_of(body: &[u8], count: usize, blocks: Range<u64>) -> Result<Vec<Child>, Flaw> {
    let most = body.len() / ENTRY_LEN;
    if !(1..=most).contains(&count) {
        return Err("has an impossible count");
    }
    let (keys, pointers) = body.split_at(most * size_of::<Be64>());
    let starts = || records(keys).take(count).map(Be64::get);
    let ranges = starts().zip(starts().skip(1).chain([blocks.end]));
    let children = ranges.zip(records(pointers).map(Be64::get)).map(|((start, end), pointer)| {
        (blocks.start..end).contains(&start).then_some(Child { blocks: start..end, pointer })
    });
    children.collect::<Option<_>>().ok_or(DISORDER)
}
