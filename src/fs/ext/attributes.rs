//! Extended attributes: in the inode's spare room, in a block, and with values in other inodes.

use std::cell::LazyCell;
use std::mem::offset_of;
use std::sync::Arc;

use super::FORMAT;
use super::block_map::View;
use super::inode::{Inode, InodeFlags};
use super::volume::Volume;
use crate::codec::checksum::{agree, crc32c_from};
use crate::fs::{Stream, StreamKind};
use crate::record::{Cursor, FromBytes, Le16, Le32, record_at};
use crate::{Error, Name, Result, Source};

const MAGIC: [u8; 4] = [0x00, 0x00, 0x02, 0xea];
/// Inline data that does not fit the map goes on in this attribute, which Linux hides.
const INLINE_DATA_NAME: &[u8] = b"system.data";

#[derive(FromBytes)]
#[repr(C)]
struct BlockHeader {
    magic: [u8; 4],
    _references_blocks_and_hash: [Le32; 3],
    checksum: Le32,
    _reserved: [Le32; 3],
}

#[derive(FromBytes)]
#[repr(C)]
struct RawEntry {
    name_len: u8,
    prefix: u8,
    value_offset: Le16,
    value_inode: Le32,
    value_len: Le32,
    _hash: Le32,
}

struct Attribute {
    name: Vec<u8>,
    entry: RawEntry,
    /// What the value's offset counts from. Values can overlap, so they share it.
    area: Source,
}

impl Attribute {
    fn local_value(&self, inode: &Inode) -> Result<Source> {
        let len = u64::from(self.entry.value_len.get());
        let at = if len == 0 { 0 } else { self.entry.value_offset.get().into() };
        match at + len <= self.area.len() {
            true => Ok(self.area.slice(at, len)),
            false => Err(inode.corrupt("an attribute's value lies outside its block")),
        }
    }
}

fn prefix(index: u8) -> String {
    match index {
        0 => "",
        1 => "user.",
        2 => "system.posix_acl_access",
        3 => "system.posix_acl_default",
        4 => "trusted.",
        6 => "security.",
        7 => "system.",
        8 => "system.richacl",
        9 => "encryption.",
        10 => "gnu.",
        other => return format!("unknown{other}."),
    }
    .to_owned()
}

/// The entries from `first` on, up to four zero bytes or the end. A bad one is the last.
fn parse(bytes: &[u8], first: usize, offset: u64) -> Vec<Result<Attribute>> {
    let (mut cursor, mut attributes) = (Cursor::new(FORMAT, bytes, offset), Vec::new());
    let area = LazyCell::new(|| Source::from_bytes(bytes.to_vec()));
    cursor.seek(first);
    while record_at(cursor.rest(), 0).is_some_and(|start: Le32| start.get() != 0)
        && attributes.last().is_none_or(Result::is_ok)
    {
        attributes.push(cursor.read().and_then(|entry: RawEntry| {
            let name =
                [prefix(entry.prefix).as_bytes(), cursor.take(entry.name_len.into())?].concat();
            Ok(Attribute { name, entry, area: area.clone() })
        }));
        cursor.align(4);
    }
    attributes
}

fn in_inode(inode: &Inode) -> Vec<Result<Attribute>> {
    inode.spare().strip_prefix(&MAGIC).map_or(Vec::new(), |area| parse(area, 0, inode.offset))
}

/// The inline data after the 60 bytes of the map.
pub(super) fn inline_data(inode: &Inode) -> Result<Vec<u8>> {
    let found = in_inode(inode).into_iter().flatten().find(|it| it.name == INLINE_DATA_NAME);
    let found = found.ok_or_else(|| inode.corrupt("the rest of its inline data is missing"))?;
    found.local_value(inode)?.read_to_vec()
}

fn read_block(volume: &Volume, inode: &Inode) -> Result<(Vec<u8>, u64)> {
    let (superblock, number) = (&volume.superblock, inode.attribute_block);
    if number >= superblock.blocks {
        return Err(inode.corrupt("its block of attributes lies outside the volume"));
    }
    let offset = number * superblock.block_len;
    let block = volume.blocks.read_vec(offset, superblock.block_len as usize)?;
    let (before, rest) = block.split_at(offset_of!(BlockHeader, checksum));
    let checksum =
        |seed: u32| crc32c_from(seed, &[&number.to_le_bytes(), before, &[0; 4], &rest[4..]]);
    let is_sound = |it: BlockHeader| {
        it.magic == MAGIC
            && superblock.checksum_seed.is_none_or(|seed| agree(it.checksum.get(), checksum(seed)))
    };
    match record_at(&block, 0).is_some_and(is_sound) {
        true => Ok((block, offset)),
        false => Err(Error::corrupt(
            FORMAT,
            offset,
            format_args!("inode {}: its block of attributes is damaged", inode.number),
        )),
    }
}

pub(super) fn streams(volume: &Arc<Volume>, inode: &Inode) -> Vec<Result<Stream>> {
    let mut attributes = in_inode(inode);
    // The block of a freed inode may be anything by now.
    if inode.attribute_block != 0 {
        match volume
            .is_freed(inode)
            .and_then(|it| (!it).then(|| read_block(volume, inode)).transpose())
        {
            Ok(None) => {}
            Ok(Some((block, offset))) => {
                attributes.extend(parse(&block, size_of::<BlockHeader>(), offset))
            }
            Err(error) => attributes.push(Err(error.without_range())),
        }
    }
    attributes.retain(|it| !it.as_ref().is_ok_and(|it| it.name == INLINE_DATA_NAME));
    let stream = |attribute: Attribute| {
        let len = u64::from(attribute.entry.value_len.get());
        let value = match attribute.entry.value_inode.get() {
            0 => attribute.local_value(inode),
            holder => value_in_inode(volume, holder, len),
        };
        Stream::listed(Name::from_bytes(&attribute.name), StreamKind::Xattr, len, value)
    };
    attributes.into_iter().map(|attribute| attribute.map(stream)).collect()
}

fn value_in_inode(volume: &Arc<Volume>, number: u32, len: u64) -> Result<Source> {
    let holder = volume.inode(number)?;
    if !holder.flags().contains(InodeFlags::ATTRIBUTE_VALUE) || holder.len != len {
        return Err(holder.corrupt("it does not hold the value of the attribute that names it"));
    }
    volume.contents(&holder, View::Checked)
}
