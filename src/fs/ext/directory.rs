//! Folders: their blocks, the entries in those, and finding one by name.

use std::sync::Arc;

use unicode_normalization::UnicodeNormalization;

use super::block_map::View;
use super::inode::{Inode, InodeFlags, MAP_LEN};
use super::superblock::Incompatible;
use super::volume::Volume;
use super::{FORMAT, hash_tree};
use crate::codec::checksum::crc32c_from;
use crate::fs::Nodes;
use crate::record::{FromBytes, Le16, Le32, bytes_at, record_at};
use crate::{Error, Name, Result, Source};

pub(super) const HEADER_LEN: usize = size_of::<EntryHeader>();
const TAIL_TYPE: u8 = 0xde;
/// An inline folder has its parent's number in place of `.` and `..`.
pub(super) const INLINE_PARENT_LEN: u64 = 4;
/// Entries are sorted by inode in batches of this many bytes, so that the inode table is read in
/// order. Hashing scatters them all over it.
const BATCH_BYTES: usize = 16 << 20;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct EntryHeader {
    pub(super) inode: Le32,
    len: Le16,
    pub(super) name_len: u8,
    pub(super) file_type: u8,
}

impl EntryHeader {
    /// The length with the unused room after the name. A whole block of 64 KiB does not fit the field.
    pub(super) fn len(&self, block_len: usize) -> usize {
        match self.len.get() {
            0 | u16::MAX if block_len == 1 << 16 => block_len,
            len => len.into(),
        }
    }

    pub(super) fn used_len(&self) -> usize {
        (HEADER_LEN + usize::from(self.name_len)).next_multiple_of(4)
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct Tail {
    _header: EntryHeader,
    checksum: Le32,
}

/// One entry, in use or not.
pub(super) struct Record<'a> {
    pub(super) header: EntryHeader,
    pub(super) name: &'a [u8],
    /// The room after the name, in which deleted entries remain.
    pub(super) slack: &'a [u8],
}

impl Record<'_> {
    pub(super) fn is_dots(&self) -> bool {
        matches!(self.name, b"." | b"..")
    }

    pub(super) fn is_live(&self) -> bool {
        self.header.inode.get() != 0 && !self.is_dots()
    }
}

/// The blocks of a folder.
pub(super) struct Folder {
    volume: Arc<Volume>,
    contents: Source,
    pub(super) number: u32,
    pub(super) flags: InodeFlags,
    checksum_seed: Option<u32>,
    next: u64,
}

pub(super) struct Block {
    pub(super) folder: u32,
    pub(super) offset: u64,
    pub(super) bytes: Vec<u8>,
}

impl Folder {
    /// Even a folder whose inode is damaged is listed, since its entries can be checked one by one.
    pub(super) fn open(volume: &Arc<Volume>, inode: &Inode) -> Result<Self> {
        if inode.len > volume.superblock.len().min(volume.source.len().saturating_mul(2)) {
            return Err(inode.corrupt("the folder is larger than the volume"));
        }
        if inode.len == 0 && !inode.is_deleted() {
            return Err(inode.corrupt("the folder has no size"));
        }
        let (contents, flags) = match volume.amendments.folders.get(&inode.number) {
            Some(amended) => (amended.clone(), inode.flags() - InodeFlags::INLINE_DATA),
            None => (volume.contents(inode, View::Stored)?, inode.flags()),
        };
        let is_inline = flags.contains(InodeFlags::INLINE_DATA);
        let has_checksums = !is_inline && !inode.is_deleted() && !inode.is_amended;
        let checksum_seed = inode.checksum_seed.filter(|_| has_checksums);
        let next = if is_inline { INLINE_PARENT_LEN } else { 0 };
        Ok(Self {
            volume: volume.clone(),
            contents,
            number: inode.number,
            flags,
            checksum_seed,
            next,
        })
    }

    pub(super) fn block(&self, index: u32) -> Result<Block> {
        let block_len = self.volume.superblock.block_len;
        self.read(u64::from(index) * block_len, block_len)
    }

    /// The inode that `..` gives.
    pub(super) fn parent(&self) -> Option<u32> {
        if self.flags.contains(InodeFlags::INLINE_DATA) {
            return self.contents.read_record(0).ok().map(Le32::get);
        }
        let first = self.block(0).ok()?;
        let dots = first.records().nth(1)?.ok().filter(|it| it.name == b"..")?;
        Some(dots.header.inode.get())
    }

    fn read(&self, offset: u64, len: u64) -> Result<Block> {
        let bytes = self.contents.read_vec(offset, len as usize)?;
        let block = Block { folder: self.number, offset, bytes };
        if self.checksum_seed.is_some_and(|seed| !block.is_sound(seed)) {
            self.volume.findings.damage(format_args!(
                "inode {}: the folder's block at {offset} has a wrong checksum",
                self.number
            ));
        }
        Ok(block)
    }
}

impl Iterator for Folder {
    type Item = Result<Block>;

    fn next(&mut self) -> Option<Result<Block>> {
        let (block_len, end) = (self.volume.superblock.block_len, self.contents.len());
        while self.next < end {
            let (offset, is_inline) = (self.next, self.flags.contains(InodeFlags::INLINE_DATA));
            let boundary = if is_inline && offset < MAP_LEN as u64 {
                MAP_LEN as u64
            } else {
                offset + block_len
            };
            self.next = boundary.min(end);
            match self.read(offset, self.next - offset) {
                // Only the largest folders may have holes.
                Ok(block)
                    if block.bytes.starts_with(&[0; HEADER_LEN])
                        && let Ok(hole @ 1..) = self.contents.hole_len(offset) =>
                {
                    self.next = self.next.max(offset + hole / block_len * block_len);
                    if !self.volume.superblock.incompatible.contains(Incompatible::LARGE_DIR) {
                        return Some(Err(block.corrupt(0, "there is a hole in place of entries")));
                    }
                }
                Ok(block) => return Some(Ok(block)),
                Err(error) => {
                    let lost_to =
                        error.range().map_or(0, |lost| lost.end.min(end) / block_len * block_len);
                    self.next = self.next.max(lost_to);
                    return Some(Err(error.without_range().context("a part of the folder")));
                }
            }
        }
        None
    }
}

impl Block {
    fn corrupt(&self, at: usize, cause: &str) -> Error {
        let (folder, offset) = (self.folder, self.offset + at as u64);
        Error::malformed(format_args!("inode {folder}, at byte {offset} of the folder: {cause}"))
            .in_format(FORMAT)
    }

    /// The blocks of the hash index end in no tail, though the bytes of an old one may be there.
    fn is_sound(&self, seed: u32) -> bool {
        let at = self.bytes.len().saturating_sub(size_of::<Tail>());
        let holds = |tail: Tail| tail.checksum.get() == crc32c_from(seed, &[&self.bytes[..at]]);
        let is_tail = |last: Record<'_>| last.name.is_empty() && last.header.file_type == TAIL_TYPE;
        record_at(&self.bytes, at).is_none_or(holds)
            || !self.records().flatten().last().is_some_and(is_tail)
    }

    /// Every entry. One with an impossible length is an error, and ends the block.
    pub(super) fn records(&self) -> impl Iterator<Item = Result<Record<'_>>> {
        let mut next = 0;
        std::iter::from_fn(move || {
            let at = std::mem::replace(&mut next, self.bytes.len());
            let header: EntryHeader = record_at(&self.bytes, at)?;
            let (len, used) = (header.len(self.bytes.len()), header.used_len());
            let Some(whole) =
                bytes_at(&self.bytes, at, len).filter(|_| len >= used && len.is_multiple_of(4))
            else {
                return Some(Err(self.corrupt(
                    at,
                    "an entry has an impossible length, and hides the rest of its block",
                )));
            };
            next = at + len;
            Some(Ok(Record {
                name: &whole[HEADER_LEN..][..header.name_len.into()],
                slack: &whole[used..],
                header,
            }))
        })
    }

    /// The bytes, with the inode number cleared in each entry whose name `is_gone`.
    pub(super) fn without(&self, is_gone: impl Fn(&[u8]) -> bool) -> Vec<u8> {
        let (mut bytes, mut at) = (self.bytes.clone(), 0);
        for record in self.records().flatten() {
            if record.is_live() && is_gone(record.name) {
                bytes[at..][..size_of::<Le32>()].fill(0);
            }
            at += record.header.len(self.bytes.len());
        }
        bytes
    }

    /// The inode of the live entry with this name.
    pub(super) fn find(&self, name: &[u8]) -> Option<u32> {
        self.records()
            .flatten()
            .find(|it| it.name == name && it.is_live())
            .map(|it| it.header.inode.get())
    }
}

/// Blocks that hold these inodes under these names, which have 255 bytes at the most.
pub(super) fn blocks_of(entries: &[(u32, Vec<u8>)], block_len: usize) -> Vec<u8> {
    let len_of = |(_, name): &(u32, Vec<u8>)| (HEADER_LEN + name.len()).next_multiple_of(4);
    let mut bytes = Vec::new();
    for (index, entry @ (inode, name)) in entries.iter().enumerate() {
        // The last entry of a block takes the rest of it.
        let (start, room) = (bytes.len(), block_len - bytes.len() % block_len);
        let next_fits =
            entries.get(index + 1).is_some_and(|next| len_of(entry) + len_of(next) <= room);
        let len = if next_fits { len_of(entry) } else { room };
        bytes.extend(
            [&inode.to_le_bytes()[..], &(len as u16).to_le_bytes(), &[name.len() as u8, 0], name]
                .concat(),
        );
        bytes.resize(start + len, 0);
    }
    bytes
}

/// Live entries in little memory, to be given out from the end.
#[derive(Default)]
struct Batch {
    names: Vec<u8>,
    /// The inode, and where its name lies.
    entries: Vec<(u32, u32, u8)>,
    errors: Vec<Error>,
}

impl Batch {
    fn read(folder: &mut Folder) -> Self {
        let mut batch = Self::default();
        while batch.names.len() + size_of_val(&batch.entries[..]) + (batch.errors.len() << 10)
            < BATCH_BYTES
        {
            match folder.next() {
                Some(Ok(block)) => block.records().for_each(|record| batch.add(record)),
                Some(Err(error)) => batch.errors.push(error),
                None => break,
            }
        }
        batch.entries.sort_unstable_by(|a, b| b.cmp(a));
        batch.errors.reverse();
        batch
    }

    fn add(&mut self, record: Result<Record<'_>>) {
        match record {
            Ok(record) if record.is_live() => {
                self.entries.push((
                    record.header.inode.get(),
                    self.names.len() as u32,
                    record.header.name_len,
                ));
                self.names.extend(record.name);
            }
            Ok(_) => {}
            Err(error) => self.errors.push(error),
        }
    }

    fn pop(&mut self) -> Option<Result<(u32, Name)>> {
        self.errors.pop().map(Err).or_else(|| {
            let (inode, at, len) = self.entries.pop()?;
            Some(Ok((inode, Name::from_bytes(&self.names[at as usize..][..len.into()]))))
        })
    }
}

pub(super) fn children(mut folder: Folder) -> Nodes {
    let mut batch = Batch::default();
    Box::new(std::iter::from_fn(move || {
        let entry = batch.pop().or_else(|| {
            batch = Batch::read(&mut folder);
            batch.pop()
        })?;
        Some(entry.and_then(|(number, name)| folder.volume.live_node(number, name)))
    }))
}

/// The inode and the stored name of a live entry.
///
/// A miss in the hash index is followed by a scan: a damaged or forged index must hide nothing.
pub(super) fn lookup(folder: Folder, name: &[u8]) -> Result<Option<(u32, Name)>> {
    if let Some(number) = hash_tree::find(&folder.volume.superblock, &folder, name) {
        return Ok(Some((number, Name::from_bytes(name))));
    }
    let folded = |name: &[u8]| {
        Some(str::from_utf8(name).ok()?.to_uppercase().to_lowercase().nfd().collect::<String>())
    };
    let wanted = folded(name).filter(|_| folder.flags.contains(InodeFlags::CASEFOLD));
    let (mut alike, mut failure) = (None, None);
    for block in folder {
        let Ok(block) = block.map_err(|error| failure.get_or_insert(error)) else { continue };
        for record in block.records() {
            let found = |it: &Record<'_>| (it.header.inode.get(), Name::from_bytes(it.name));
            match record {
                Ok(it) if it.is_live() && it.name == name => return Ok(Some(found(&it))),
                Ok(it) if it.is_live() && wanted.is_some() && folded(it.name) == wanted => {
                    _ = alike.get_or_insert(found(&it))
                }
                Ok(_) => {}
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
    }
    alike.map(Ok).or(failure.map(Err)).transpose()
}
