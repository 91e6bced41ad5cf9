//! The contents of a file, mapped from its extents as they are read.

use std::ops::Range;

use super::FORMAT;
use super::block::{Key, kind};
use super::extent::{Content, Extent};
use super::inode::Inode;
use super::tree::Tree;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::source::scratch::Scratch;
use crate::{Result, Source};

struct Contents {
    tree: Tree,
    inode: u64,
    len: u64,
    /// The volume's bytes by their logical address.
    sectors: Source,
    shows_preallocated: bool,
}

/// What Linux shows. `checked` has the volume's bytes with their checksums verified.
pub(super) fn checked(tree: Tree, inode: &Inode, checked: &Source) -> Source {
    let sectors = if inode.has_checksums() { checked } else { &tree.store.stored }.clone();
    open(tree, inode, sectors, false)
}

/// What is stored, whatever the checksums say, and also where nothing was written yet.
pub(super) fn stored(tree: Tree, inode: &Inode) -> Source {
    let sectors = tree.store.stored.clone();
    open(tree, inode, sectors, true)
}

fn open(tree: Tree, inode: &Inode, sectors: Source, shows_preallocated: bool) -> Source {
    let (len, store) = (inode.len(), tree.store.clone());
    let contents = Contents { tree, inode: inode.place.inode, len, sectors, shows_preallocated };
    Source::new(Mapped::new(FORMAT, len, contents, &store.cache))
}

/// The bytes of the opened device that hold the contents.
pub(super) fn extents(tree: &Tree, inode: &Inode) -> Result<Vec<Range<u64>>> {
    let mut found = Vec::new();
    for item in tree.scan(Key::all_of(inode.place.inode, kind::FILE_EXTENT)) {
        tree.store.locate(Extent::parse(item?)?.held(), &mut found)?;
    }
    Ok(found)
}

impl Contents {
    fn run_in(&self, extent: Extent, offset: u64) -> Run<'_, Extent> {
        let (source, len) = (&self.sectors, extent.shown.end - offset);
        let stored_len = match extent.content {
            Content::Hole => return Run::Zeros { len },
            Content::Preallocated if !self.shows_preallocated => return Run::Zeros { len },
            Content::Inline => 0,
            _ if extent.is_encoded() => extent.stored.end - extent.stored.start,
            _ => return Run::Stored { source, at: extent.held().end - len, len },
        };
        let (start, at) = (extent.shown.start, extent.stored.start);
        let len = extent.shown.end.min(self.len) - start;
        Run::Encoded(Block { start, len, source, at, stored_len, codec: extent })
    }
}

impl Layout for Contents {
    type Codec = Extent;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, Extent>> {
        let key = Key::new(self.inode, kind::FILE_EXTENT, offset);
        let is_own = |key: &Key| key.is_of(self.inode, kind::FILE_EXTENT);
        let (item, next) = self.tree.span_of(key).around(key);
        let end = next.filter(is_own).map_or(u64::MAX, |next| next.offset);
        let extent = item.and_then(|item| {
            let Some(item) = item.filter(|it| is_own(&it.key)) else { return Ok(None) };
            match Extent::parse(item.clone())? {
                extent if extent.shown.end > end => Err(item.corrupt("overlaps the next extent")),
                extent => Ok(Some(extent)),
            }
        });
        Ok(match extent {
            Ok(Some(extent)) if offset < extent.shown.end => self.run_in(extent, offset),
            Ok(_) => Run::Zeros { len: end - offset },
            Err(error) => Run::Unreadable { len: end - offset, error },
        })
    }

    fn decode(&self, extent: &Extent, input: &[u8], output: &mut [u8]) -> Result<()> {
        let stored_len = (extent.stored.end - extent.stored.start) as usize;
        let mut fetched;
        let input = match extent.content {
            Content::Inline if !extent.is_encoded() => {
                output.copy_from_slice(&extent.inline_bytes()[..output.len()]);
                return Ok(());
            }
            Content::Inline => extent.inline_bytes(),
            // The engine fetches only the start of a stream that is far longer than what it gives.
            _ if input.len() < stored_len => {
                fetched = Scratch::new(stored_len);
                self.sectors.read_exact_at(&mut fetched, extent.stored.start)?;
                &fetched
            }
            _ => input,
        };
        extent.decode(input, output, self.tree.store.superblock().sector_len)
    }
}
