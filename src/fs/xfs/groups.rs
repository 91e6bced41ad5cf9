//! Allocation groups: their headers, and their trees of free space, inodes and shared blocks.

use std::collections::HashSet;
use std::fmt::Display;
use std::mem::offset_of;
use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::seal::{Magics, Seal, Sealed, sealed_block};
use super::volume::Volume;
use crate::fs::Ranges;
use crate::record::{Be16, Be32, Be64, FromBytes, Le32, records};
use crate::{Error, ErrorKind, Limit, Result};

pub(super) const SPACE_MAGIC: [u8; 4] = *b"XAGF";
pub(super) const INODES_MAGIC: [u8; 4] = *b"XAGI";
const SPARES_MAGICS: Magics = [b"XAFL"; 2];
const MOST_LEVELS: u32 = 16;

/// The sectors at the start of a group, after the superblock.
#[derive(Clone, Copy)]
enum Sector {
    Space = 1,
    Inodes,
    Spares,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct GroupHeader {
    pub(super) magic: [u8; 4],
    _version: Be32,
    pub(super) number: Be32,
    pub(super) blocks: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct SpaceHeader {
    group: GroupHeader,
    /// Of free space by place, free space by size, and owners.
    roots: [Be32; 3],
    levels: [Be32; 3],
    first_spare: Be32,
    _last_spare: Be32,
    spares: Be32,
    _counts: [Be32; 3],
    uuid: [u8; 16],
    _tree_blocks: [Be32; 2],
    shared_root: Be32,
    shared_levels: Be32,
    _reserved_and_sequence: [Be64; 15],
    checksum: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct InodesHeader {
    group: GroupHeader,
    _count: Be32,
    root: Be32,
    levels: Be32,
    _free_and_hints: [Be32; 3],
    pub(super) unlinked: [Be32; 64],
    uuid: [u8; 16],
    checksum: Le32,
    _padding_and_sequence: [Be32; 3],
    free_root: Be32,
    free_levels: Be32,
}

/// What precedes the ring of blocks that are set aside for the trees, in version 5.
#[derive(FromBytes)]
#[repr(C)]
struct SparesHeader {
    _magic: [u8; 4],
    number: Be32,
    uuid: [u8; 16],
    _sequence: Be64,
    checksum: Le32,
}

macro_rules! sealed_sector {
    ($header:ty, $($number:ident).+) => {
        impl Sealed for $header {
            fn seal(&self) -> Seal {
                let (checksum_at, owner) = (offset_of!(Self, checksum), self.$($number).+.get().into());
                Seal { checksum_at, uuid: self.uuid, owner, address: None }
            }
        }
    };
}
sealed_sector!(SpaceHeader, group.number);
sealed_sector!(InodesHeader, group.number);
sealed_sector!(SparesHeader, number);

#[derive(FromBytes)]
#[repr(C)]
struct TreeHeader {
    _magic: [u8; 4],
    level: Be16,
    count: Be16,
    _siblings: [Be32; 2],
    /// In version 4 the entries begin here.
    address: Be64,
    _sequence: Be64,
    uuid: [u8; 16],
    owner: Be32,
    checksum: Le32,
}
sealed_block!(TreeHeader);

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct FreeRecord {
    block: Be32,
    count: Be32,
}

/// 64 inodes. A bit of `holes` stands for four that have no blocks.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct ChunkRecord {
    first: Be32,
    holes: Be16,
    _counts: [u8; 2],
    free: Be64,
}

impl ChunkRecord {
    /// The inodes that exist, by their numbers in the group, and whether each is marked as in use.
    pub(super) fn inodes(&self) -> impl Iterator<Item = (u32, bool)> + use<> {
        let (first, holes, free) = (self.first.get(), self.holes.get(), self.free.get());
        let present = (0..u64::BITS).filter(move |index| holes >> (index / 4) & 1 == 0);
        present.map(move |index| (first.wrapping_add(index), free >> index & 1 == 0))
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct SharedRecord {
    /// The top bit marks blocks that are set aside for a copy, and are no file's yet.
    pub(super) block: Be32,
    pub(super) count: Be32,
    _owners: Be32,
}

type OwnerRecord = [u8; 24];
/// A node of the tree of owners has a lowest and a highest key for each pointer.
type OwnerKeys = [[u8; 20]; 2];

/// What could be read of a tree.
pub(super) struct Tree<Record> {
    pub(super) records: Vec<Record>,
    pub(super) blocks: Vec<Range<u64>>,
    pub(super) errors: Vec<Error>,
}

/// What a walk needs to know of a tree.
struct Shape {
    name: &'static str,
    magics: Magics,
    key_len: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Group<'a> {
    volume: &'a Volume,
    pub(super) number: u64,
}

/// The groups that begin within the source, and then an error if there are more.
pub(super) fn all(volume: &Volume) -> impl Iterator<Item = Result<Group<'_>>> {
    numbers(volume).map(move |number| Ok(Group { volume, number: number? }))
}

fn numbers(volume: &Volume) -> impl Iterator<Item = Result<u64>> + use<> {
    let superblock = &volume.superblock;
    let present = volume.source.len().div_ceil(superblock.group_len()).min(superblock.groups);
    let absent = (present < superblock.groups).then(|| {
        let cause = format_args!("the volume ends before group {present}");
        Err(Error::new(ErrorKind::Truncated, cause).in_format(FORMAT))
    });
    (0..present).map(Ok).chain(absent)
}

pub(super) fn free_ranges(volume: &Arc<Volume>) -> Ranges {
    let volume = volume.clone();
    Box::new(numbers(&volume).flat_map(move |number| {
        let ranges = number.and_then(|number| Group { volume: &volume, number }.free_ranges());
        ranges.unwrap_or_else(|error| vec![Err(error)])
    }))
}

impl Group<'_> {
    pub(super) fn offset(&self) -> u64 {
        self.number * self.volume.superblock.group_len()
    }

    fn corrupt(&self, offset: u64, cause: impl Display) -> Error {
        Error::corrupt(FORMAT, offset, format_args!("group {}: {cause}", self.number))
    }

    pub(super) fn bytes_of(&self, block: u32, count: u32) -> Result<Range<u64>> {
        let bytes = self.volume.superblock.in_group(self.number, block.into(), count.into());
        bytes.ok_or_else(|| {
            self.corrupt(self.offset(), format_args!("block {block} lies outside it"))
        })
    }

    /// The blocks of the superblock and the three headers.
    pub(super) fn header_bytes(&self) -> Range<u64> {
        let superblock = &self.volume.superblock;
        let len = (Sector::Spares as u64 + 1) * superblock.sector_len;
        self.offset()..self.offset() + len.next_multiple_of(superblock.block_len)
    }

    fn sector(&self, sector: Sector) -> Result<(Vec<u8>, u64)> {
        let len = self.volume.superblock.sector_len;
        let offset = self.offset() + sector as u64 * len;
        Ok((self.volume.read(offset, len)?, offset))
    }

    fn header<H: Sealed>(&self, sector: Sector, magics: Magics, name: &str) -> Result<H> {
        let (bytes, offset) = self.sector(sector)?;
        let header = self.volume.superblock.unseal_as(magics, &bytes, offset, self.number);
        header.map_err(|flaw| self.corrupt(offset, format_args!("its header of {name} {flaw}")))
    }

    pub(super) fn space(&self) -> Result<SpaceHeader> {
        self.header(Sector::Space, [&SPACE_MAGIC; 2], "free space")
    }

    pub(super) fn inodes(&self) -> Result<InodesHeader> {
        self.header(Sector::Inodes, [&INODES_MAGIC; 2], "inodes")
    }

    /// The blocks that are set aside for the trees to grow into.
    pub(super) fn spares(&self, space: &SpaceHeader) -> Result<Vec<Range<u64>>> {
        let superblock = &self.volume.superblock;
        if superblock.has_checksums {
            self.header::<SparesHeader>(Sector::Spares, SPARES_MAGICS, "spare blocks")?;
        }
        let (bytes, _) = self.sector(Sector::Spares)?;
        let ring: Vec<Be32> =
            records(&bytes[superblock.by_version([0, size_of::<SparesHeader>()])..]).collect();
        let [first, count] =
            [space.first_spare, space.spares].map(|it| (it.get() as usize).min(ring.len()));
        ring.iter()
            .cycle()
            .skip(first)
            .take(count)
            .map(|block| self.bytes_of(block.get(), 1))
            .collect()
    }

    pub(super) fn free_by_place(&self, space: &SpaceHeader) -> Tree<FreeRecord> {
        let shape = Shape {
            name: "free space",
            magics: [b"ABTB", b"AB3B"],
            key_len: size_of::<FreeRecord>(),
        };
        self.tree(&shape, space.roots[0], space.levels[0])
    }

    pub(super) fn free_by_size(&self, space: &SpaceHeader) -> Tree<FreeRecord> {
        let shape = Shape {
            name: "free sizes",
            magics: [b"ABTC", b"AB3C"],
            key_len: size_of::<FreeRecord>(),
        };
        self.tree(&shape, space.roots[1], space.levels[1])
    }

    pub(super) fn owners(&self, space: &SpaceHeader) -> Tree<OwnerRecord> {
        let shape = Shape { name: "owners", magics: [b"RMB3"; 2], key_len: size_of::<OwnerKeys>() };
        self.tree(&shape, space.roots[2], space.levels[2])
    }

    pub(super) fn shared(&self, space: &SpaceHeader) -> Tree<SharedRecord> {
        let shape =
            Shape { name: "shared blocks", magics: [b"R3FC"; 2], key_len: size_of::<Be32>() };
        self.tree(&shape, space.shared_root, space.shared_levels)
    }

    pub(super) fn chunks(&self, inodes: &InodesHeader) -> Tree<ChunkRecord> {
        let shape =
            Shape { name: "inodes", magics: [b"IABT", b"IAB3"], key_len: size_of::<Be32>() };
        let mut tree: Tree<ChunkRecord> = self.tree(&shape, inodes.root, inodes.levels);
        // Each record costs 64 reads, so none may repeat another or lie past the source.
        let (superblock, stated, mut next) = (&self.volume.superblock, tree.records.len(), 0);
        let room = self.volume.source.len().saturating_sub(self.offset());
        let end = room.min(superblock.group_len()) / superblock.inode_len;
        tree.records.retain(|record| {
            let first = u64::from(record.first.get());
            (next..end).contains(&first).then(|| next = first + u64::from(u64::BITS)).is_some()
        });
        if tree.records.len() < stated {
            tree.errors.push(self.corrupt(self.offset(), "some of its inodes are out of place"));
        }
        tree
    }

    pub(super) fn free_chunks(&self, inodes: &InodesHeader) -> Tree<ChunkRecord> {
        let shape =
            Shape { name: "free inodes", magics: [b"FIBT", b"FIB3"], key_len: size_of::<Be32>() };
        self.tree(&shape, inodes.free_root, inodes.free_levels)
    }

    fn free_ranges(&self) -> Result<Vec<Result<Range<u64>>>> {
        let (tree, mut end) = (self.free_by_place(&self.space()?), self.header_bytes().end);
        let ranges = tree.records.iter().map(|record| {
            let bytes = self.bytes_of(record.block.get(), record.count.get())?;
            if bytes.start < end {
                return Err(self.corrupt(self.offset(), "its free space is out of order"));
            }
            end = bytes.end;
            Ok(bytes)
        });
        Ok(ranges.chain(tree.errors.into_iter().map(Err)).collect())
    }

    fn tree<Record: FromBytes>(&self, shape: &Shape, root: Be32, levels: Be32) -> Tree<Record> {
        let mut tree = Tree { records: Vec::new(), blocks: Vec::new(), errors: Vec::new() };
        let (mut pending, mut seen) =
            (vec![(root.get(), levels.get().clamp(1, MOST_LEVELS) - 1)], HashSet::new());
        while let Some((block, level)) = pending.pop() {
            let size = size_of_val(&tree.records[..]) + tree.errors.len() * size_of::<TreeHeader>();
            if let Err(error) =
                self.volume.limits().check(Limit::TableSize, size as u64, "the size of a tree")
            {
                tree.errors.push(error);
                break;
            }
            let children = match seen.insert(block) {
                true => self.add_block(shape, block, level, &mut tree),
                false => Err(self
                    .corrupt(self.offset(), format_args!("its tree of {} has a loop", shape.name))),
            };
            match children {
                Ok(children) => {
                    pending.extend(children.iter().rev().map(|it| (it.get(), level - 1)))
                }
                Err(error) => tree.errors.push(error),
            }
        }
        tree
    }

    /// Adds the records of a leaf, or gives the pointers of a node.
    fn add_block<Record: FromBytes>(
        &self,
        shape: &Shape,
        block: u32,
        level: u32,
        tree: &mut Tree<Record>,
    ) -> Result<Vec<Be32>> {
        let (superblock, place) = (&self.volume.superblock, self.bytes_of(block, 1)?);
        let offset = place.start;
        let corrupt = |flaw| {
            self.corrupt(offset, format_args!("a block of its tree of {} {flaw}", shape.name))
        };
        let bytes = self.volume.read(offset, superblock.block_len)?;
        let header: TreeHeader =
            superblock.unseal_as(shape.magics, &bytes, offset, self.number).map_err(corrupt)?;
        let body = &bytes
            [superblock.by_version([offset_of!(TreeHeader, address), size_of::<TreeHeader>()])..];
        let entry_len =
            if level == 0 { size_of::<Record>() } else { shape.key_len + size_of::<Be32>() };
        let (count, most) = (usize::from(header.count.get()), body.len() / entry_len);
        if u32::from(header.level.get()) != level || count > most {
            return Err(corrupt("has a wrong level or count"));
        }
        tree.blocks.push(place);
        if level > 0 {
            return Ok(records(&body[most * shape.key_len..]).take(count).collect());
        }
        tree.records.extend(records(body).take(count));
        Ok(Vec::new())
    }
}
