//! All the blocks that an inode holds: those past its size too, and those of the map itself.

use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::block_map::{BlockMap, DIRECT_BLOCKS, NUMBER_LEN, Root, TreeBlock, View};
use super::inode::Inode;
use super::superblock::ReadOnly;
use super::volume::Volume;
use crate::record::{Le32, records};
use crate::source::run_list::RunList;
use crate::{Error, Limit, Result, Source};

/// Consecutive blocks of a file, in bytes.
pub(super) struct Piece {
    pub(super) offset: u64,
    pub(super) stored: Range<u64>,
    pub(super) is_written: bool,
}

impl Piece {
    pub(super) fn len(&self) -> u64 {
        self.stored.end - self.stored.start
    }
}

/// What the readable parts of a map name.
#[derive(Default)]
pub(super) struct Holdings {
    /// In order of offset, without overlap.
    pub(super) pieces: Vec<Piece>,
    /// The blocks of the map, in bytes.
    pub(super) tables: Vec<Range<u64>>,
    /// Why some are lacking. A failure of the storage outranks damage.
    pub(super) fault: Option<Error>,
    block_len: u64,
}

impl Holdings {
    pub(super) fn of(volume: &Arc<Volume>, inode: &Inode, view: View) -> Self {
        if inode.has_blocks() { Self::in_map(volume, inode, view) } else { Self::default() }
    }

    /// Takes the map for one of blocks, whatever the inode's type.
    pub(super) fn in_map(volume: &Arc<Volume>, inode: &Inode, view: View) -> Self {
        let mut holdings = Self { block_len: volume.superblock.block_len, ..Self::default() };
        let outcome = BlockMap::new(volume, inode, view).and_then(|map| {
            let mut walk = Walk { volume, map: &map, holdings: &mut holdings, held: 0 };
            match &map.root {
                Root::Extents(root) => walk.extents(root),
                Root::Numbers(numbers) => walk.root_numbers(numbers),
            }
        });
        outcome.unwrap_or_else(|error| holdings.report(error));
        holdings
    }

    fn report(&mut self, error: Error) {
        if self.fault.is_none() || !error.is_corruption_of(FORMAT) {
            self.fault = Some(error);
        }
    }

    /// The pieces as far as they hold the first `len` bytes, in whole blocks.
    pub(super) fn ranges_within(&self, len: u64) -> impl Iterator<Item = Range<u64>> {
        let end = len.checked_next_multiple_of(self.block_len.max(1)).unwrap_or(len);
        let pieces = self.pieces.iter().take_while(move |it| it.offset < end);
        pieces.map(move |it| it.stored.start..it.stored.start + it.len().min(end - it.offset))
    }

    /// A map that was cleared, wholly or in its indirect blocks, must not pass for a file with holes.
    pub(super) fn is_whole(&self, volume: &Volume, inode: &Inode) -> bool {
        let mapped: u64 = self.pieces.iter().map(Piece::len).sum();
        let superblock = &volume.superblock;
        let others = self.tables.len() as u64 + u64::from(inode.attribute_block != 0);
        // Only a count of blocks tells that the holes always were holes.
        let most =
            (mapped + others * superblock.block_len).saturating_mul(superblock.blocks_per_cluster);
        self.fault.is_none() && (mapped >= inode.len || (1..=most).contains(&inode.allocated_len()))
    }

    /// The contents, with an error for all that no block is known for.
    pub(super) fn surviving(&self, volume: &Volume, len: u64, view: View) -> Result<Source> {
        let gone = || Error::malformed("it is deleted, and this part of its block map is gone");
        let gone =
            self.fault.clone().filter(|it| !it.is_corruption_of(FORMAT)).unwrap_or_else(gone);
        let (gone, mut list) = (gone.in_format(FORMAT).without_range(), RunList::new(FORMAT));
        for piece in self.pieces.iter().take_while(|it| it.offset < len) {
            list.push_unreadable(piece.offset - list.len(), gone.clone())?;
            match piece.is_written || view == View::Stored {
                true => list.push_stored(&volume.source, piece.stored.start, piece.len())?,
                false => list.push_zeros(piece.len())?,
            }
        }
        list.push_unreadable(len.saturating_sub(list.len()), gone)?;
        Ok(list.into_source_of(len))
    }
}

/// Damage spoils one branch of the map. An error ends the walk.
struct Walk<'a> {
    volume: &'a Volume,
    map: &'a BlockMap,
    holdings: &'a mut Holdings,
    /// How many blocks were met.
    held: u64,
}

impl Walk<'_> {
    fn extents(&mut self, node: &TreeBlock) -> Result<()> {
        for entry in &node.entries {
            if node.depth == 0 {
                let count = entry.end() - entry.logical;
                self.add_piece(entry.logical, entry.physical, count, entry.is_written())?;
            } else if self.add_table(entry.physical)?.is_some() {
                match self.map.child(entry, node.depth - 1) {
                    Ok(child) => self.extents(&child)?,
                    Err(error) => self.holdings.report(error),
                }
            }
        }
        Ok(())
    }

    fn root_numbers(&mut self, numbers: &[u8]) -> Result<()> {
        let mut logical = 0;
        for (index, number) in records::<Le32>(numbers).enumerate() {
            let depth = (index + 1).saturating_sub(DIRECT_BLOCKS) as u32;
            self.branch(logical, number.get().into(), depth)?;
            logical += self.reach(depth);
        }
        Ok(())
    }

    /// How many blocks a number stands for that has `depth` tables below it.
    fn reach(&self, depth: u32) -> u64 {
        (self.volume.superblock.block_len / NUMBER_LEN as u64).pow(depth)
    }

    fn branch(&mut self, logical: u64, block: u64, depth: u32) -> Result<()> {
        match (block, depth) {
            (0, _) => return Ok(()),
            (_, 0) => return self.add_piece(logical, block, 1, true),
            _ => {}
        }
        let Some(at) = self.add_table(block)? else { return Ok(()) };
        let table = self.read_table(at).map_err(|error| self.holdings.report(error));
        for (index, number) in (0..).zip(table.unwrap_or_default()) {
            self.branch(logical + index * self.reach(depth - 1), number, depth - 1)?;
        }
        Ok(())
    }

    /// One impossible number shows that the block holds something else by now.
    fn read_table(&self, at: u64) -> Result<Vec<u64>> {
        let bytes = self.volume.blocks.read_vec(at, self.volume.superblock.block_len as usize)?;
        let numbers = records::<Le32>(&bytes).map(|it| u64::from(it.get()));
        numbers
            .map(|it| if it == 0 { Ok(0) } else { self.map.offset_of(it, 1).map(|_| it) })
            .collect()
    }

    fn add_table(&mut self, block: u64) -> Result<Option<u64>> {
        let Some(stored) = self.place(block, 1)? else { return Ok(None) };
        self.holdings.tables.push(stored.clone());
        Ok(Some(stored.start))
    }

    fn add_piece(&mut self, logical: u64, block: u64, count: u64, is_written: bool) -> Result<()> {
        let Some(stored) = self.place(block, count)? else { return Ok(()) };
        let offset = logical * self.volume.superblock.block_len;
        match self.holdings.pieces.last_mut() {
            Some(last) if offset < last.offset + last.len() => {
                return Err(Error::malformed("extents overlap or are out of order"));
            }
            Some(last)
                if (last.offset + last.len(), last.stored.end, last.is_written)
                    == (offset, stored.start, is_written) =>
            {
                last.stored.end = stored.end
            }
            _ => self.holdings.pieces.push(Piece { offset, stored, is_written }),
        }
        Ok(())
    }

    /// Where blocks lie, if that is inside the volume.
    fn place(&mut self, block: u64, count: u64) -> Result<Option<Range<u64>>> {
        let Volume { superblock, source, .. } = self.volume;
        let Holdings { pieces, tables, .. } = &*self.holdings;
        let size = size_of_val(&pieces[..]) + size_of_val(&tables[..]);
        let subject = "the size of a file's list of extents";
        self.volume.limits().check(Limit::TableSize, size as u64, subject)?;
        // A few tables that name each other can describe far more than the volume has room for.
        let may_repeat = superblock.read_only.contains(ReadOnly::SHARED_BLOCKS);
        if tables.len() as u64 > source.len() / superblock.block_len
            || self.held > superblock.blocks && !may_repeat
        {
            return Err(Error::malformed("its map is larger than the volume"));
        }
        self.held += count;
        let at = self.map.offset_of(block, count).map_err(|error| self.holdings.report(error));
        Ok(at.ok().map(|at| at..at + count * superblock.block_len))
    }
}
