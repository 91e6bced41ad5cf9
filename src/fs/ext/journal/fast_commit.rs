//! Fast commits: the changes since the last transaction, as operations rather than blocks.

use std::ops::Range;

use super::log::Log;
use crate::codec::checksum::{agree, crc32c_from};
use crate::fs::ext::FORMAT;
use crate::fs::ext::block_map::TreeEntry;
use crate::limit::Limits;
use crate::record::{Cursor, FromBytes, Le16, Le32, record_at};
use crate::{Error, Limit, Result};

const ADD_RANGE: u16 = 1;
const DELETE_RANGE: u16 = 2;
const CREATE: u16 = 3;
const LINK: u16 = 4;
const UNLINK: u16 = 5;
const INODE: u16 = 6;
const PADDING: u16 = 7;
const TAIL: u16 = 8;
const HEAD: u16 = 9;

#[derive(FromBytes)]
#[repr(C)]
struct RecordHeader {
    tag: Le16,
    len: Le16,
}

pub(super) type Commit = Vec<Change>;

/// A change to one inode.
pub(super) struct Change {
    pub(super) inode: u32,
    pub(super) kind: Kind,
}

pub(super) enum Kind {
    Map(TreeEntry),
    /// These logical blocks become a hole.
    Unmap(Range<u64>),
    Link {
        folder: u32,
        name: Vec<u8>,
    },
    Unlink {
        folder: u32,
        name: Vec<u8>,
    },
    /// The start of the inode as it is now.
    Fields(Vec<u8>),
}

/// The commits up to the last sound tail. The area also holds those of earlier transactions.
pub(super) fn read(log: &Log, limits: &Limits) -> Result<Vec<Commit>> {
    let Some((area, transaction)) = &log.fast else { return Ok(Vec::new()) };
    let (mut commits, mut changes, mut checksum) = (Vec::new(), Vec::new(), 0);
    for at in (0..area.len()).step_by(log.block_len as usize) {
        limits.check(Limit::TableSize, at, "the size of its fast commits")?;
        let block = area.read_vec(at, log.block_len as usize)?;
        let mut rest = &block[..];
        while let Some(RecordHeader { tag, len }) = record_at(rest, 0) {
            let is_first = at == 0 && rest.len() == block.len();
            let record = rest.split_off(..size_of::<RecordHeader>() + usize::from(len.get()));
            let Some(record) = record.filter(|_| is_first == (tag == HEAD)) else {
                return Ok(commits);
            };
            let value = &record[size_of::<RecordHeader>()..];
            let words = record_at(value, 0).map(|it: [Le32; 2]| it.map(Le32::get));
            match (tag.get(), words) {
                (HEAD, Some([0, number])) if number == *transaction => {}
                (HEAD, Some([_, number])) if number == *transaction => {
                    return Err(Error::unsupported(
                        FORMAT,
                        "its fast commits have a feature that is unknown",
                    ));
                }
                (TAIL, Some([number, stored])) => {
                    let covered = &record[..size_of::<RecordHeader>() + size_of::<Le32>()];
                    if number != *transaction || !agree(stored, crc32c_from(checksum, &[covered])) {
                        return Ok(commits);
                    }
                    commits.push(std::mem::take(&mut changes));
                    checksum = 0;
                    continue;
                }
                (PADDING, _) => {}
                (tag, _) => match change(tag, Cursor::new(FORMAT, value, 0)) {
                    Ok(change) => changes.push(change),
                    Err(_) => return Ok(commits),
                },
            }
            checksum = crc32c_from(checksum, &[record]);
        }
    }
    Ok(commits)
}

fn change(tag: u16, mut value: Cursor<'_>) -> Result<Change> {
    let first = value.read::<Le32>()?.get();
    let (inode, kind) = match tag {
        ADD_RANGE => (first, Kind::Map(TreeEntry::of_extent(value.read()?))),
        DELETE_RANGE => {
            let [start, count] = value.read::<[Le32; 2]>()?.map(|it| u64::from(it.get()));
            (first, Kind::Unmap(start..start + count))
        }
        CREATE | LINK | UNLINK => {
            let (inode, folder) = (value.read::<Le32>()?.get(), first);
            let name = value.rest().to_vec();
            match tag {
                _ if !(1..=u8::MAX.into()).contains(&name.len()) => {
                    return Err(value.corrupt("a bad name"));
                }
                UNLINK => (inode, Kind::Unlink { folder, name }),
                _ => (inode, Kind::Link { folder, name }),
            }
        }
        INODE => (first, Kind::Fields(value.rest().to_vec())),
        _ => return Err(value.corrupt("an unknown record")),
    };
    Ok(Change { inode, kind })
}
