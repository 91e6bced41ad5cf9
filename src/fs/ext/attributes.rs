//! Extended attributes: in the inode's spare room, in a block, and with values in other inodes.

use std::mem::offset_of;
use std::sync::Arc;

use super::FORMAT;
use super::block_map::View;
use super::inode::{Inode, InodeFlags};
use super::volume::Volume;
use crate::codec::checksum::{agree, crc32c_from};
use crate::fs::{Stream, StreamKind};
use crate::record::{Cursor, FromBytes, Le16, Le32, bytes_at, record_at};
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

struct Attribute<'a> {
    name: Vec<u8>,
    entry: RawEntry,
    /// What the value's offset counts from.
    area: &'a [u8],
}

impl Attribute<'_> {
    fn local_value(&self) -> Result<&[u8]> {
        let len = self.entry.value_len.get() as usize;
        let at = if len == 0 { 0 } else { self.entry.value_offset.get().into() };
        bytes_at(self.area, at, len)
            .ok_or_else(|| Error::malformed("an attribute's value lies outside its block"))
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

/// The entries from `first` on, up to four zero bytes or the end.
fn parse(area: &[u8], first: usize, offset: u64) -> Result<Vec<Attribute<'_>>> {
    let (mut cursor, mut attributes) = (Cursor::new(FORMAT, area, offset), Vec::new());
    cursor.seek(first);
    while record_at(cursor.rest(), 0).is_some_and(|start: Le32| start.get() != 0) {
        let entry: RawEntry = cursor.read()?;
        let name = [prefix(entry.prefix).as_bytes(), cursor.take(entry.name_len.into())?].concat();
        cursor.align(4);
        attributes.push(Attribute { name, entry, area });
    }
    Ok(attributes)
}

fn in_inode(inode: &Inode) -> Result<Vec<Attribute<'_>>> {
    inode.spare().strip_prefix(&MAGIC).map_or(Ok(Vec::new()), |area| parse(area, 0, inode.offset))
}

/// The inline data after the 60 bytes of the map.
pub(super) fn inline_data(inode: &Inode) -> Result<Vec<u8>> {
    let attributes = in_inode(inode)?;
    let found = attributes.iter().find(|attribute| attribute.name == INLINE_DATA_NAME);
    let value = found
        .ok_or_else(|| Error::malformed("the rest of its inline data is missing"))
        .and_then(Attribute::local_value);
    value.map(<[u8]>::to_vec).map_err(|error| inode.corrupt(error.cause()))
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

pub(super) fn streams(volume: &Arc<Volume>, inode: &Inode) -> Result<Vec<Stream>> {
    // The block of a deleted inode may be anything by now.
    let block = (inode.attribute_block != 0 && !inode.is_deleted())
        .then(|| read_block(volume, inode))
        .transpose()?;
    let mut attributes = in_inode(inode)?;
    if let Some((block, offset)) = &block {
        attributes.extend(parse(block, size_of::<BlockHeader>(), *offset)?);
    }
    let stream = |attribute: &Attribute<'_>| {
        let len = u64::from(attribute.entry.value_len.get());
        let value = match attribute.entry.value_inode.get() {
            0 => attribute
                .local_value()
                .map(|it| Source::from_bytes(it.to_vec()))
                .map_err(|it| inode.corrupt(it.cause())),
            holder => value_in_inode(volume, holder, len),
        };
        Stream::listed(Name::from_bytes(&attribute.name), StreamKind::Xattr, len, value)
    };
    Ok(attributes
        .iter()
        .filter(|attribute| attribute.name != INLINE_DATA_NAME)
        .map(stream)
        .collect())
}

fn value_in_inode(volume: &Arc<Volume>, number: u32, len: u64) -> Result<Source> {
    let holder = volume.inode(number)?;
    if !holder.flags().contains(InodeFlags::ATTRIBUTE_VALUE) || holder.len != len {
        return Err(holder.corrupt("it does not hold the value of the attribute that names it"));
    }
    volume.contents(&holder, View::Checked)
}
