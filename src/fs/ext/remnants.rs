//! The names in a folder that its listing leaves out: in slack, past its size, or behind damage.

use std::cmp::Reverse;
use std::sync::Arc;

use super::block_map::View;
use super::census::Census;
use super::directory::{Block, EntryHeader, Folder, HEADER_LEN, Record};
use super::holdings::Holdings;
use super::inode::{Inode, InodeFlags, MAP_LEN};
use super::superblock::Incompatible;
use super::volume::Volume;
use super::{FORMAT, attributes, directory, hash_tree};
use crate::fs::NodeKind;
use crate::record::{bytes_at, record_at};
use crate::{Error, Limit, Result};

/// The kinds by an entry's type byte.
const KINDS: [NodeKind; 8] = [
    NodeKind::Other,
    NodeKind::File,
    NodeKind::Directory,
    NodeKind::CharDevice,
    NodeKind::BlockDevice,
    NodeKind::Fifo,
    NodeKind::Socket,
    NodeKind::Symlink,
];
/// A folder with this many bad parts is given up.
const MOST_ERRORS: usize = 100;

pub(super) struct Remnant {
    /// 0 if it was cleared.
    pub(super) inode: u32,
    pub(super) name: Box<[u8]>,
    pub(super) kind: NodeKind,
    /// Whether it was never deleted, and only lies where no listing looks.
    is_intact: bool,
}

impl Remnant {
    /// The inode, if that can still be this name's.
    pub(super) fn own_inode(&self, volume: &Volume, census: &Census) -> Result<Option<Inode>> {
        let inode = (self.inode != 0).then(|| volume.inode(self.inode)).transpose()?;
        Ok(inode.filter(|it| {
            // A folder that a path leads to would be listed twice with all that it holds.
            let is_further_link =
                self.is_intact && !it.is_blank() && it.kind() != NodeKind::Directory;
            [NodeKind::Other, it.kind()].contains(&self.kind)
                && (it.is_deleted() || !census.is_reached(it.number) || is_further_link)
        }))
    }
}

#[derive(Default)]
pub(super) struct Remnants {
    /// In order of inode.
    pub(super) names: Vec<Remnant>,
    pub(super) errors: Vec<Error>,
}

impl Remnants {
    /// Of a folder that `is_hidden` itself, these are all its names.
    pub(super) fn of(volume: &Arc<Volume>, inode: &Inode, is_hidden: bool) -> Result<Self> {
        let is_freed = volume.is_freed(inode)?;
        let mut search = Search { volume, inode, is_freed, found: Self::default(), found_len: 0 };
        let within = match Folder::open(volume, inode) {
            Ok(folder) => Some(folder),
            Err(error) => {
                search.report(error, !is_hidden);
                None
            }
        };
        let within = within.into_iter().flatten().map(|block| (block, false));
        for (block, is_past_end) in within.chain(past_end(volume, inode).map(|it| (it, true))) {
            match block {
                // The blocks of a freed folder may be another's by now.
                Ok(block) if is_freed && block.offset == 0 && !begins_folder(&block) => break,
                // Blocks that were only set aside hold whatever they held before.
                Ok(block) if is_past_end && block.records().any(|it| it.is_err()) => {}
                Ok(block) => search.scan(&block, is_hidden || is_past_end)?,
                Err(_) if search.found.errors.len() == MOST_ERRORS => break,
                Err(error) => search.report(error, !is_hidden && !is_past_end),
            }
        }
        let mut found = search.found;
        found.drop_doubles((!is_hidden).then(|| Folder::open(volume, inode).ok()).flatten());
        Ok(found)
    }

    /// Splitting a block leaves copies of entries that live on in another.
    fn drop_doubles(&mut self, live: Option<Folder>) {
        let rank = |it: &Remnant| Reverse((it.inode, it.is_intact));
        self.names.sort_unstable_by(|a, b| (&a.name, rank(a)).cmp(&(&b.name, rank(b))));
        self.names
            .dedup_by(|next, kept| next.name == kept.name && [0, kept.inode].contains(&next.inode));
        let mut is_double = vec![false; self.names.len()];
        for block in live.filter(|_| !self.names.is_empty()).into_iter().flatten().flatten() {
            for record in block.records().flatten().filter(Record::is_live) {
                for inode in [record.header.inode.get(), 0] {
                    let key = (record.name, Reverse(inode));
                    let found =
                        self.names.binary_search_by_key(&key, |it| (&it.name, Reverse(it.inode)));
                    found.into_iter().for_each(|index| is_double[index] = true);
                }
            }
        }
        let mut is_double = is_double.into_iter();
        self.names.retain(|_| is_double.next() == Some(false));
        self.names.sort_by_key(|it| it.inode);
    }
}

fn begins_folder(block: &Block) -> bool {
    block.records().flatten().next().is_some_and(|dot| dot.header.inode.get() == block.folder)
}

/// The blocks that a folder holds and that its size does not cover.
fn past_end<'a>(
    volume: &'a Arc<Volume>,
    inode: &'a Inode,
) -> impl Iterator<Item = Result<Block>> + use<'a> {
    let block = |offset, bytes| Block { folder: inode.number, offset, bytes };
    let mut inline = Vec::new();
    if inode.flags().contains(InodeFlags::INLINE_DATA) {
        let first = directory::INLINE_PARENT_LEN;
        let parts = [
            (first, inode.map()[first as usize..].to_vec()),
            (MAP_LEN as u64, attributes::inline_data(inode).unwrap_or_default()),
        ];
        let uncovered = parts.into_iter().filter(|(at, bytes)| at + bytes.len() as u64 > inode.len);
        inline.extend(uncovered.map(|(at, bytes)| Ok(block(at, bytes))));
    }
    let (holdings, block_len) =
        (Holdings::of(volume, inode, View::Stored), volume.superblock.block_len);
    let covered = inode.len - inode.len % block_len;
    let places = holdings.pieces.into_iter().filter(|it| it.is_written).flat_map(move |piece| {
        let rest = covered.saturating_sub(piece.offset)..piece.len();
        rest.step_by(block_len as usize).map(move |it| (piece.offset + it, piece.stored.start + it))
    });
    let read = move |(offset, at)| match volume.source.read_vec(at, block_len as usize) {
        Ok(bytes) => Ok(block(offset, bytes)),
        Err(error) => Err(error.without_range().context("a block past the folder's end")),
    };
    inline.into_iter().chain(places.map(read))
}

struct Search<'a> {
    volume: &'a Volume,
    inode: &'a Inode,
    is_freed: bool,
    found: Remnants,
    found_len: u64,
}

impl Search<'_> {
    /// What `is_listed` has been reported by the listing of the live entries.
    fn report(&mut self, error: Error, is_listed: bool) {
        if !(is_listed || self.is_freed && error.is_corruption_of(FORMAT)) {
            self.found.errors.push(error);
        }
    }

    fn scan(&mut self, block: &Block, takes_live: bool) -> Result<()> {
        let is_indexed = self.inode.flags().contains(InodeFlags::INDEXED);
        let index_end = if is_indexed { hash_tree::index_end(block) } else { 0 };
        let mut end = 0;
        for record in block.records() {
            let record = match record {
                Ok(record) => record,
                Err(_) if self.is_freed => break,
                Err(error) => {
                    self.report(error, !takes_live);
                    self.carve(&block.bytes[end..], block);
                    break;
                }
            };
            let is_cleared = record.header.inode.get() == 0;
            if takes_live || is_cleared {
                self.add(&record.header, record.name, !is_cleared && !self.is_freed);
            }
            end += record.header.len(block.bytes.len());
            let start = index_end.max(end - record.slack.len());
            self.carve(block.bytes.get(start..end).unwrap_or_default(), block);
        }
        let subject = "the size of a folder's deleted names";
        self.volume.limits().check(Limit::TableSize, self.found_len, subject).map(drop)
    }

    fn carve(&mut self, mut rest: &[u8], block: &Block) {
        let closing_zeros = rest.iter().rev().take_while(|byte| **byte == 0).count();
        while rest.len() > closing_zeros
            && let Some(header) = record_at::<EntryHeader>(rest, 0)
        {
            let (len, inode) = (header.len(block.bytes.len()), header.inode.get());
            let name = bytes_at(rest, HEADER_LEN, header.name_len.into()).filter(|name| {
                len.is_multiple_of(4)
                    && (header.used_len()..=block.bytes.len()).contains(&len)
                    && match inode {
                        0 => len <= rest.len() && self.is_usual(&header, name),
                        _ => self.volume.has_inode(inode),
                    }
            });
            let is_entry = name.is_some_and(|name| self.add(&header, name, false));
            rest = rest.get(if is_entry { header.used_len() } else { 4 }..).unwrap_or_default();
        }
    }

    /// Four zeros are common in any data, so an entry without an inode must show more.
    fn is_usual(&self, header: &EntryHeader, name: &[u8]) -> bool {
        let has_types = self.volume.superblock.incompatible.contains(Incompatible::FILETYPE);
        (header.file_type != 0) == has_types && !name.iter().any(u8::is_ascii_control)
    }

    fn add(&mut self, header: &EntryHeader, name: &[u8], is_intact: bool) -> bool {
        let is_name =
            !matches!(name, b"" | b"." | b"..") && !name.iter().any(|it| matches!(it, 0 | b'/'));
        let Some(&kind) = KINDS.get(usize::from(header.file_type)).filter(|_| is_name) else {
            return false;
        };
        let inode = header.inode.get();
        self.found_len += (size_of::<Remnant>() + name.len()) as u64;
        self.found.names.push(Remnant { inode, name: name.into(), kind, is_intact });
        true
    }
}
