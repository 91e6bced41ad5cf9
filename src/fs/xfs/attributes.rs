//! Extended attributes: in the inode, or in leaves under a tree of hashes.

use std::collections::HashSet;
use std::sync::Arc;

use super::block_map::BlockMap;
use super::inode::{Form, Inode, Side};
use super::seal::{HashedHeader, Magics, NO_SIGNATURE};
use super::volume::Volume;
use super::{FORMAT, remote};
use crate::fs::{Stream, StreamKind, Streams};
use crate::record::{Be16, Be32, Cursor, FromBytes};
use crate::{Name, Result, Source};

const LEAF: Magics<2> = [b"\xfb\xee", b"\x3b\xee"];

const IS_LOCAL: u8 = 0x1;
const IS_TRUSTED: u8 = 0x2;
const IS_SECURITY: u8 = 0x4;
/// A pointer to a parent, or an attribute that is half written. Linux shows neither.
const IS_HIDDEN: u8 = 0x8 | 0x80;

#[derive(FromBytes)]
#[repr(C)]
struct ShortHeader {
    _len: Be16,
    count: u8,
    _padding: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct ShortEntry {
    name_len: u8,
    value_len: u8,
    flags: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct NodeHeader {
    count: Be16,
    _level: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct NodeEntry {
    _hash: Be32,
    block: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct LeafHeader {
    count: Be16,
    _use_of_room: [u8; 18],
}

#[derive(FromBytes)]
#[repr(C)]
struct LeafEntry {
    _hash: Be32,
    name_at: Be16,
    flags: u8,
    _padding: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct LocalName {
    value_len: Be16,
    name_len: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct RemoteName {
    block: Be32,
    value_len: Be32,
    name_len: u8,
}

pub(super) fn streams(volume: &Arc<Volume>, inode: Inode) -> Result<Streams> {
    if !inode.has_attributes() {
        return Ok(Box::new(std::iter::empty()));
    }
    inode.check()?;
    let fork = inode.fork(Side::Attributes)?;
    if fork.form == Form::Local {
        let mut streams = Vec::new();
        if let Err(error) = add_short(Cursor::new(FORMAT, fork.bytes, inode.offset), &mut streams) {
            streams
                .push(Err(error.context(format_args!("the attributes of inode {}", inode.number))));
        }
        return Ok(Box::new(streams.into_iter()));
    }
    let map = BlockMap::of(volume, &inode, Side::Attributes)?;
    let pending = if map.pieces.is_empty() { Vec::new() } else { vec![0] };
    let (volume, seen) = (volume.clone(), HashSet::from([0]));
    Ok(Box::new(Leaves {
        volume,
        inode,
        map,
        pending,
        seen,
        leaf: (Vec::new(), 0),
        entries: Vec::new(),
    }))
}

fn add_short(mut cursor: Cursor<'_>, streams: &mut Vec<Result<Stream>>) -> Result<()> {
    for _ in 0..cursor.read::<ShortHeader>()?.count {
        let entry: ShortEntry = cursor.read()?;
        let stream = local(&mut cursor, entry.flags, entry.name_len, entry.value_len.into())?;
        streams.extend((entry.flags & IS_HIDDEN == 0).then_some(Ok(stream)));
    }
    Ok(())
}

/// An attribute whose value follows its name.
fn local(cursor: &mut Cursor<'_>, flags: u8, name_len: u8, value_len: u16) -> Result<Stream> {
    let name = full_name(flags, cursor.take(name_len.into())?);
    Ok(Stream::new(
        name,
        StreamKind::Xattr,
        Source::from_bytes(cursor.take(value_len.into())?.to_vec()),
    ))
}

fn full_name(flags: u8, name: &[u8]) -> Name {
    let prefix = match flags {
        _ if flags & IS_TRUSTED != 0 => "trusted.",
        _ if flags & IS_SECURITY != 0 => "security.",
        _ => "user.",
    };
    Name::from_bytes(&[prefix.as_bytes(), name].concat())
}

/// A walk of the tree. What is still to come is kept in reverse.
struct Leaves {
    volume: Arc<Volume>,
    inode: Inode,
    map: Arc<BlockMap>,
    pending: Vec<u32>,
    seen: HashSet<u32>,
    /// The latest leaf and its offset.
    leaf: (Vec<u8>, u64),
    entries: Vec<LeafEntry>,
}

impl Leaves {
    fn enter(&mut self, block: u32) -> Result<()> {
        let (superblock, inode) = (&self.volume.superblock, &self.inode);
        let start = u64::from(block) * superblock.block_len;
        self.leaf = self.map.read(&self.volume, inode, start, superblock.block_len)?;
        let (bytes, offset) = (&self.leaf.0, self.leaf.1);
        let corrupt =
            |flaw| inode.corrupt_at(offset, format_args!("a block of its attributes {flaw}"));
        let header: HashedHeader =
            superblock.unseal(bytes, offset, inode.number).map_err(corrupt)?;
        let mut cursor = Cursor::new(FORMAT, bytes, offset);
        cursor.seek(HashedHeader::len(superblock));
        if header.magic == *superblock.by_version(LEAF) {
            let count = cursor.read::<LeafHeader>()?.count.get();
            cursor.align(8);
            self.entries = (0..count).map(|_| cursor.read()).collect::<Result<_>>()?;
            self.entries.retain(|entry| entry.flags & IS_HIDDEN == 0);
            self.entries.reverse();
            return Ok(());
        }
        if header.magic != *superblock.by_version(HashedHeader::NODE) {
            return Err(corrupt(NO_SIGNATURE));
        }
        let count = cursor.read::<NodeHeader>()?.count.get();
        cursor.align(8);
        let children: Vec<NodeEntry> = (0..count).map(|_| cursor.read()).collect::<Result<_>>()?;
        let before = self.pending.len();
        self.pending.extend(
            children.iter().rev().map(|it| it.block.get()).filter(|it| self.seen.insert(*it)),
        );
        match self.pending.len() - before == children.len() {
            true => Ok(()),
            false => Err(corrupt("names a block twice")),
        }
    }

    fn stream(&self, entry: &LeafEntry) -> Result<Stream> {
        let mut cursor = Cursor::new(FORMAT, &self.leaf.0, self.leaf.1);
        cursor.seek(entry.name_at.get().into());
        if entry.flags & IS_LOCAL != 0 {
            let header: LocalName = cursor.read()?;
            return local(&mut cursor, entry.flags, header.name_len, header.value_len.get());
        }
        let header: RemoteName = cursor.read()?;
        let name = full_name(entry.flags, cursor.take(header.name_len.into())?);
        let len = header.value_len.get().into();
        let value = remote::value(&self.volume, &self.inode, &self.map, header.block.get(), len);
        Ok(Stream::listed(name, StreamKind::Xattr, len, value.map(Source::from_bytes)))
    }
}

impl Iterator for Leaves {
    type Item = Result<Stream>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(entry) = self.entries.pop() {
                return Some(self.stream(&entry));
            }
            let block = self.pending.pop()?;
            if let Err(error) = self.enter(block) {
                return Some(Err(error));
            }
        }
    }
}
