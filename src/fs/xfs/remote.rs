//! Link targets and values of attributes that have blocks of their own.

use super::block_map::BlockMap;
use super::inode::{Inode, Side};
use super::seal::{Magics, sealed_block};
use super::volume::Volume;
use crate::Result;
use crate::record::{Be32, Be64, FromBytes, Le32, bytes_at};

const LINK_MAGICS: Magics = [b"XSLM"; 2];
const VALUE_MAGICS: Magics = [b"XARM"; 2];
const LONGEST_LINK: u64 = 1024;
const LONGEST_VALUE: u64 = 64 << 10;

/// Version 4 has none.
#[derive(FromBytes)]
#[repr(C)]
struct Header {
    _magic: [u8; 4],
    start: Be32,
    len: Be32,
    checksum: Le32,
    uuid: [u8; 16],
    owner: Be64,
    address: Be64,
    _sequence: Be64,
}
sealed_block!(Header);

/// A link has one header for each extent.
pub(super) fn link_target(volume: &Volume, inode: &Inode) -> Result<Vec<u8>> {
    let (map, len) = (BlockMap::of(volume, inode, Side::Data)?, inode.len());
    if len > LONGEST_LINK {
        return Err(inode.corrupt("the link is too long"));
    }
    let longest_part = (2 * LONGEST_LINK).max(volume.superblock.block_len);
    let parts = map
        .pieces
        .iter()
        .map(|it| (it.bytes.start, longest_part.min(it.bytes.end - it.bytes.start)));
    join(volume, inode, &map, LINK_MAGICS, len, parts)
}

/// A value has one header for each block.
pub(super) fn value(
    volume: &Volume,
    inode: &Inode,
    map: &BlockMap,
    block: u32,
    len: u64,
) -> Result<Vec<u8>> {
    if len > LONGEST_VALUE {
        return Err(inode.corrupt("an attribute's value is too long"));
    }
    let block_len = volume.superblock.block_len;
    let parts = (u64::from(block)..).map(|block| (block * block_len, block_len));
    join(volume, inode, map, VALUE_MAGICS, len, parts)
}

/// Gathers `len` bytes from `parts`, each of which is a start in the fork and a length.
fn join(
    volume: &Volume,
    inode: &Inode,
    map: &BlockMap,
    magics: Magics,
    len: u64,
    mut parts: impl Iterator<Item = (u64, u64)>,
) -> Result<Vec<u8>> {
    let (superblock, len, mut joined) = (&volume.superblock, len as usize, Vec::new());
    while joined.len() < len {
        let (start, part_len) =
            parts.next().ok_or_else(|| inode.corrupt("its blocks end before its size"))?;
        let (bytes, offset) = map.read(volume, inode, start, part_len)?;
        let corrupt =
            |flaw| inode.corrupt_at(offset, format_args!("a block of a link or a value {flaw}"));
        let header_len = superblock.by_version([0, size_of::<Header>()]);
        let count = (len - joined.len()).min(bytes.len() - header_len);
        if superblock.has_checksums {
            let header: Header =
                superblock.unseal_as(magics, &bytes, offset, inode.number).map_err(corrupt)?;
            if [header.start, header.len].map(|it| it.get() as usize) != [joined.len(), count] {
                return Err(corrupt("holds another part of it"));
            }
        }
        joined.extend(bytes_at(&bytes, header_len, count).unwrap_or_default());
    }
    Ok(joined)
}
