//! Folders: entries in the inode, or in blocks, and the names that deleted entries leave there.
//!
//! The blocks of entries come first in a folder's fork, whatever its form. Its indexes lie behind
//! them, and are read only to be verified.

use std::mem::offset_of;
use std::ops::Range;
use std::sync::Arc;

use super::block_map::BlockMap;
use super::inode::{Form, Inode, InodeFlags, Side};
use super::seal::{Flaw, HashedHeader, Magics, NO_SIGNATURE, sealed_block};
use super::superblock::Superblock;
use super::volume::{Volume, local_bytes};
use crate::fs::NodeKind;
use crate::record::{Be16, Be32, Be64, FromBytes, Le32, record_at};
use crate::{Name, Result};

/// The only block of a folder, which ends in its own index.
const SINGLE: Magics = [b"XD2B", b"XDB3"];
const DATA: Magics = [b"XD2D", b"XDD3"];
const FREE_INDEX: Magics = [b"XD2F", b"XDF3"];
const HASH_INDEXES: [Magics<2>; 3] =
    [[b"\xd2\xf1", b"\x3d\xf1"], [b"\xd2\xff", b"\x3d\xff"], HashedHeader::NODE];
/// Entries, hashes and the index of free room each have this much of the fork.
const SECTION_LEN: u64 = 32 << 30;
const ALIGNMENT: usize = 8;
const GAP_MARK: u16 = 0xffff;
const BAD_ENTRY: Flaw = "has a damaged entry, which hides the rest";

#[derive(FromBytes)]
#[repr(C)]
struct BlockHeader {
    _magic: [u8; 4],
    /// From here to the largest gaps, version 4 has nothing.
    checksum: Le32,
    address: Be64,
    _sequence: Be64,
    uuid: [u8; 16],
    owner: Be64,
    largest_gaps: [Be32; 3],
    _padding: Be32,
}
sealed_block!(BlockHeader);

/// What ends a [`SINGLE`] block, after `count` pairs of hash and address.
#[derive(FromBytes)]
#[repr(C)]
struct BlockTail {
    count: Be32,
    _stale: Be32,
}

/// The name and its type follow. An entry or a gap ends with its own offset.
#[derive(FromBytes)]
#[repr(C)]
struct BlockEntry {
    inode: Be64,
    name_len: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct Gap {
    mark: Be16,
    len: Be16,
}

/// The parent's inode follows.
#[derive(FromBytes)]
#[repr(C)]
struct ShortHeader {
    count: u8,
    long_numbers: u8,
}

/// The name, its type and the inode follow.
#[derive(FromBytes)]
#[repr(C)]
struct ShortEntry {
    name_len: u8,
    /// Where it would lie in a block.
    offset: Be16,
}

pub(super) struct Entry {
    pub(super) inode: u64,
    pub(super) name: Name,
    /// `Other` on a volume whose entries have no types.
    pub(super) kind: NodeKind,
}

/// An entry of either form as it is stored, which may be chance bytes.
struct Record<'a> {
    inode: u64,
    name: &'a [u8],
    file_type: Option<u8>,
    /// Its offset in a block, by its own word.
    offset: usize,
    len: usize,
}

impl<'a> Record<'a> {
    /// The name and the type that begin `bytes`, and what follows them.
    fn named(superblock: &Superblock, bytes: &'a [u8], name_len: u8) -> Option<(Self, &'a [u8])> {
        let (name, rest) = bytes.split_at_checked(name_len.into()).filter(|_| name_len > 0)?;
        let (file_type, rest) = rest.split_at_checked(superblock.has_file_types().into())?;
        Some((
            Self { inode: 0, name, file_type: file_type.first().copied(), offset: 0, len: 0 },
            rest,
        ))
    }

    fn in_block(superblock: &Superblock, bytes: &'a [u8]) -> Option<Self> {
        let (header, rest) = BlockEntry::read_from_prefix(bytes).ok()?;
        let (named, rest) = Self::named(superblock, rest, header.name_len)?;
        let len = (bytes.len() - rest.len() + size_of::<Be16>()).next_multiple_of(ALIGNMENT);
        Some(Self { inode: header.inode.get(), offset: last_word(bytes, len)?, len, ..named })
    }

    fn in_inode(superblock: &Superblock, bytes: &'a [u8], number_len: usize) -> Option<Self> {
        let (header, rest) = ShortEntry::read_from_prefix(bytes).ok()?;
        let (named, rest) = Self::named(superblock, rest, header.name_len)?;
        let (number, rest) = rest.split_at_checked(number_len)?;
        let inode = number.iter().fold(0, |high, byte| high << 8 | u64::from(*byte));
        Some(Self {
            inode,
            offset: header.offset.get().into(),
            len: bytes.len() - rest.len(),
            ..named
        })
    }

    fn kind(&self) -> Option<NodeKind> {
        use NodeKind::*;
        let Some(file_type) = self.file_type else { return Some(Other) };
        let kinds = [File, Directory, CharDevice, BlockDevice, Fifo, Socket, Symlink];
        kinds.get(usize::from(file_type).checked_sub(1)?).copied()
    }

    fn is_dots(&self) -> bool {
        matches!(self.name, b"." | b"..")
    }

    /// Whether bytes in unused room are an entry, whose offset was at most `last`.
    fn is_plausible(&self, superblock: &Superblock, last: usize) -> bool {
        self.kind().is_some()
            && self.offset.is_multiple_of(ALIGNMENT)
            && (header_len(superblock)..=last).contains(&self.offset)
            && !self.is_dots()
            && !self.name.iter().any(|byte| matches!(byte, 0 | b'/'))
            && superblock.inode_offset(self.inode).is_some()
    }

    fn entry(&self) -> Entry {
        let kind = self.kind().unwrap_or(NodeKind::Other);
        Entry { inode: self.inode, name: Name::from_bytes(self.name), kind }
    }
}

fn last_word(bytes: &[u8], len: usize) -> Option<usize> {
    record_at::<Be16>(bytes, len.checked_sub(size_of::<Be16>())?).map(|it| it.get().into())
}

fn header_len(superblock: &Superblock) -> usize {
    let sealed = offset_of!(BlockHeader, largest_gaps) - offset_of!(BlockHeader, checksum);
    superblock.by_version([
        size_of::<BlockHeader>() - sealed - size_of::<Be32>(),
        size_of::<BlockHeader>(),
    ])
}

/// Which entries of a folder are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wanted {
    Live,
    Freed,
}

pub(super) struct Folder {
    pub(super) volume: Arc<Volume>,
    pub(super) inode: Inode,
    /// None if the inode holds the entries.
    map: Option<Arc<BlockMap>>,
}

impl Folder {
    pub(super) fn open(volume: &Arc<Volume>, inode: Inode) -> Result<Self> {
        inode.check()?;
        if inode.kind() != NodeKind::Directory || inode.has(InodeFlags::REALTIME) {
            return Err(inode.corrupt("it is not a folder"));
        }
        let is_local = inode.fork(Side::Data)?.form == Form::Local;
        let map = (!is_local).then(|| BlockMap::of(volume, &inode, Side::Data)).transpose()?;
        let stored = map.iter().flat_map(|map| &map.pieces).filter(|piece| piece.offset.is_ok());
        if stored.map(|it| it.bytes.end - it.bytes.start).sum::<u64>() > volume.source.len() {
            return Err(inode.corrupt("the folder is larger than the volume"));
        }
        Ok(Self { volume: volume.clone(), inode, map })
    }

    /// Where the parts that hold entries begin. Every folder has the first.
    pub(super) fn parts(&self) -> impl Iterator<Item = u64> + use<> {
        std::iter::once(0)
            .chain(self.blocks_in(self.volume.superblock.folder_block_len..SECTION_LEN))
    }

    /// The blocks that begin in a section of the fork. One stands for all of a stretch that is lost.
    fn blocks_in(&self, section: Range<u64>) -> impl Iterator<Item = u64> + use<> {
        let (len, mut next, mut runs) =
            (self.volume.superblock.folder_block_len, section.start, Vec::new());
        for piece in self.map.iter().flat_map(|map| &map.pieces) {
            let start = next.max(piece.bytes.start - piece.bytes.start % len);
            let end = piece.bytes.end.min(section.end);
            if start < end {
                runs.push(start..if piece.offset.is_ok() { end } else { end.min(start + len + 1) });
                next = end.next_multiple_of(len);
            }
        }
        runs.into_iter().flat_map(move |run| run.step_by(len as usize))
    }

    pub(super) fn entries(self) -> impl Iterator<Item = Result<Entry>> {
        self.parts().flat_map(move |start| self.entries_in(start, Wanted::Live))
    }

    /// The entries of one of the [`parts`](Self::parts), up to any fault, and then that.
    pub(super) fn entries_in(&self, start: u64, wanted: Wanted) -> Vec<Result<Entry>> {
        let mut entries = Vec::new();
        let add = |record: Record<'_>| entries.push(Ok(record.entry()));
        let outcome = match &self.map {
            Some(map) => self.read_block(map, start, wanted, add),
            None => self.read_short(wanted, add),
        };
        entries.extend(outcome.err().map(Err));
        entries
    }

    fn read_short(&self, wanted: Wanted, mut add: impl FnMut(Record<'_>)) -> Result<()> {
        let (superblock, (bytes, slack)) = (&self.volume.superblock, local_bytes(&self.inode)?);
        let corrupt = || self.inode.corrupt(format_args!("the folder {BAD_ENTRY}"));
        let (header, rest) = ShortHeader::read_from_prefix(bytes).map_err(|_| corrupt())?;
        let number_len =
            if header.long_numbers == 0 { size_of::<Be32>() } else { size_of::<Be64>() };
        if wanted == Wanted::Freed {
            let mut at = 0;
            while at < slack.len() {
                // These have no offset that vouches for them, so the inode must.
                let found = Record::in_inode(superblock, &slack[at..], number_len)
                    .filter(|it| it.is_plausible(superblock, superblock.folder_block_len as usize));
                match found {
                    Some(record) if self.volume.slot(record.inode)?.is_some() => {
                        at += record.len;
                        add(record);
                    }
                    _ => at += 1,
                }
            }
            return Ok(());
        }
        let mut rest = rest.get(number_len..).ok_or_else(corrupt)?;
        for _ in 0..header.count {
            let record = Record::in_inode(superblock, rest, number_len).ok_or_else(corrupt)?;
            rest = &rest[record.len..];
            add(record);
        }
        if rest.is_empty() { Ok(()) } else { Err(corrupt()) }
    }

    fn read_block(
        &self,
        map: &BlockMap,
        start: u64,
        wanted: Wanted,
        mut add: impl FnMut(Record<'_>),
    ) -> Result<()> {
        let (superblock, inode) = (&self.volume.superblock, &self.inode);
        let (block, offset) = map.read(&self.volume, inode, start, superblock.folder_block_len)?;
        let corrupt = |flaw| inode.corrupt_at(offset, format_args!("a block of the folder {flaw}"));
        let is_single = block.starts_with(&superblock.by_version(SINGLE)[..]);
        let magics = if is_single { SINGLE } else { DATA };
        superblock
            .unseal_as::<BlockHeader>(magics, &block, offset, inode.number)
            .map_err(corrupt)?;
        let mut at = header_len(superblock);
        let block = if is_single { without_index(&block) } else { Some(&block[..]) };
        let block =
            block.filter(|it| it.len() > at).ok_or_else(|| corrupt("has too long an index"))?;
        while let Some(rest) = block.get(at..).filter(|rest| !rest.is_empty()) {
            if let Some(len) = gap_len(rest) {
                if !len.is_multiple_of(ALIGNMENT) || last_word(rest, len) != Some(at) {
                    return Err(corrupt(BAD_ENTRY));
                }
                if wanted == Wanted::Freed {
                    search_gap(superblock, &block[..at + len], at, &mut add);
                }
                at += len;
            } else {
                let record = Record::in_block(superblock, rest).filter(|it| it.offset == at);
                let record = record.ok_or_else(|| corrupt(BAD_ENTRY))?;
                at += record.len;
                if wanted == Wanted::Live && !record.is_dots() {
                    add(record);
                }
            }
        }
        Ok(())
    }

    /// The faults in the blocks that a listing has no need of.
    pub(super) fn check_indexes(&self) -> impl Iterator<Item = Result<()>> {
        let (superblock, inode) = (&self.volume.superblock, &self.inode);
        self.map.iter().flat_map(move |map| {
            self.blocks_in(SECTION_LEN..3 * SECTION_LEN).map(move |start| {
                let (block, offset) =
                    map.read(&self.volume, inode, start, superblock.folder_block_len)?;
                let is_index = |it: &HashedHeader| {
                    HASH_INDEXES.iter().any(|magics| it.magic == *superblock.by_version(*magics))
                };
                let outcome = match start < 2 * SECTION_LEN {
                    true => (superblock.unseal(&block, offset, inode.number))
                        .and_then(|header| is_index(&header).then_some(()).ok_or(NO_SIGNATURE)),
                    false => superblock
                        .unseal_as::<BlockHeader>(FREE_INDEX, &block, offset, inode.number)
                        .map(drop),
                };
                outcome.map_err(|flaw| {
                    inode.corrupt_at(offset, format_args!("a block of its index {flaw}"))
                })
            })
        })
    }
}

fn without_index(block: &[u8]) -> Option<&[u8]> {
    let (rest, tail) = BlockTail::read_from_suffix(block).ok()?;
    let index_len = (tail.count.get() as usize).checked_mul(size_of::<[Be32; 2]>())?;
    rest.get(..rest.len().checked_sub(index_len)?)
}

fn gap_len(bytes: &[u8]) -> Option<usize> {
    record_at::<Gap>(bytes, 0).filter(|it| it.mark.get() == GAP_MARK).map(|it| it.len.get().into())
}

/// Finds the entries in the gap from `at` to the end of `block`. Freeing one may put the header of
/// a gap over the high half of its inode's number, and the offset of that gap over its own.
fn search_gap(
    superblock: &Superblock,
    block: &[u8],
    mut at: usize,
    add: &mut impl FnMut(Record<'_>),
) {
    while let Some(rest) = block.get(at..).filter(|rest| !rest.is_empty()) {
        let mask = if gap_len(rest).is_some() { u32::MAX.into() } else { u64::MAX };
        let found =
            Record::in_block(superblock, rest).map(|it| Record { inode: it.inode & mask, ..it });
        match found.filter(|it| it.is_plausible(superblock, at)) {
            Some(record) => {
                at += record.len;
                add(record);
            }
            None => at += ALIGNMENT,
        }
    }
}
