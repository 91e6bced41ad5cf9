//! Accounting for the volume's blocks and inodes.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use super::block_map::{DIRECT_BLOCKS, NUMBER_LEN, View};
use super::census::{Census, is_noise};
use super::holdings::Holdings;
use super::inode::Inode;
use super::superblock::ReadOnly;
use super::volume::Volume;
use super::{FORMAT, groups, scan};
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::record::{Le32, record_at};
use crate::{Check, Error, Result};

const BAD_BLOCKS_INODE: u32 = 1;
const RESIZE_INODE: u32 = 7;

struct Audit<'a> {
    volume: &'a Arc<Volume>,
    census: &'a Census,
    ledger: Ledger,
    /// Inodes with equal attributes share one block.
    attribute_blocks: HashSet<u64>,
    /// How many more blocks of maps may be read. Forged inodes could all name the same.
    budget: u64,
}

pub(super) fn verify(volume: &Arc<Volume>) -> Vec<Check> {
    let (mut ledger, bitmap) = (Ledger::new(FORMAT, volume.limits()), groups::block_bitmap(volume));
    match Census::of(volume) {
        Ok(census) => {
            let budget = volume.source.len() / volume.superblock.block_len;
            ledger =
                Audit { volume, census, ledger, attribute_blocks: HashSet::new(), budget }.run();
        }
        Err(error) => ledger.doubt(error),
    }
    let area = bitmap.base..bitmap.base + bitmap.clusters * bitmap.cluster_len;
    ledger.settle(area, Ok(bitmap.free_ranges()))
}

impl Audit<'_> {
    fn run(mut self) -> Ledger {
        let volume = self.volume;
        self.add_groups().unwrap_or_else(|error| self.ledger.doubt(error));
        let errors = scan::each_inode(volume, |number, raw| {
            if raw.is_live() || raw.is_deleted() || number == BAD_BLOCKS_INODE {
                let added = volume.inode(number).and_then(|inode| self.add_inode(&inode));
                added.unwrap_or_else(|error| self.ledger.doubt(error));
            }
        });
        errors.into_iter().for_each(|error| self.ledger.doubt(error));
        self.ledger
    }

    fn add_groups(&mut self) -> Result<()> {
        self.claim_block(VOLUME, self.volume.superblock.mount_protection_block());
        for number in 0..self.volume.superblock.groups {
            let group = self.volume.group(number)?;
            for blocks in self.volume.superblock.own_blocks(number, &group) {
                self.claim_blocks(VOLUME, blocks);
            }
        }
        Ok(())
    }

    fn add_inode(&mut self, inode: &Inode) -> Result<()> {
        let (volume, number) = (self.volume, inode.number);
        if number == RESIZE_INODE {
            // All else that it maps are the blocks that groups keep for more descriptors.
            let table = record_at::<Le32>(inode.map(), (DIRECT_BLOCKS + 1) * NUMBER_LEN);
            self.claim_block(VOLUME, table.map_or(0, |it| it.get().into()));
            return Ok(());
        }
        if volume.is_freed(inode)? || is_noise(volume, inode) {
            return Ok(());
        }
        if number != BAD_BLOCKS_INODE {
            self.check_standing(inode).unwrap_or_else(|error| self.ledger.doubt(error));
        }
        if self.attribute_blocks.insert(inode.attribute_block) {
            self.claim_block(number.into(), inode.attribute_block);
        }
        if self.budget == 0 {
            return Err(Error::malformed("the maps of the files are larger than the volume"));
        }
        let holdings = match number {
            BAD_BLOCKS_INODE => Holdings::in_map(volume, inode, View::Stored),
            _ => Holdings::of(volume, inode, View::Checked),
        };
        self.budget = self.budget.saturating_sub(holdings.tables.len() as u64);
        let pieces = holdings.pieces.into_iter().map(|piece| piece.stored);
        self.claim_all(number, pieces.chain(holdings.tables).collect());
        holdings.fault.map_or(Ok(()), |error| Err(error.context(format_args!("inode {number}"))))
    }

    fn check_standing(&mut self, inode: &Inode) -> Result<()> {
        let number = inode.number;
        if (inode.is_deleted() || !self.census.is_reached(number))
            && !self.volume.orphan_list()?.contains(&number)
        {
            self.ledger.fault(format_args!("inode {number} is in use, but no path leads to it"));
        }
        if !self.volume.is_marked_used(number)? {
            self.ledger.fault(format_args!("inode {number} is in use, but marked free"));
        }
        Ok(())
    }

    fn claim_all(&mut self, inode: u32, mut ranges: Vec<Range<u64>>) {
        let superblock = &self.volume.superblock;
        // What may overlap is the volume's: bad blocks lie anywhere, and clones share theirs.
        let may_overlap =
            inode == BAD_BLOCKS_INODE || superblock.read_only.contains(ReadOnly::SHARED_BLOCKS);
        let owner = if may_overlap { VOLUME } else { inode.into() };
        ranges.sort_unstable_by_key(|range| range.start);
        let (mut blocks_end, mut clusters_end) = (0, 0);
        for range in ranges {
            // Several extents of a file can lie in one cluster, though not in one block.
            let clusters = self.clusters_of(&range);
            let start = if range.start < blocks_end { 0 } else { clusters_end };
            self.ledger.claim(owner, clusters.start.max(start)..clusters.end);
            (blocks_end, clusters_end) =
                (range.end.max(blocks_end), clusters.end.max(clusters_end));
        }
    }

    /// Block 0 stands for none.
    fn claim_block(&mut self, owner: u64, block: u64) {
        if block != 0 {
            self.claim_blocks(owner, block..block.saturating_add(1));
        }
    }

    fn claim_blocks(&mut self, owner: u64, blocks: Range<u64>) {
        let superblock = &self.volume.superblock;
        let [start, end] =
            [blocks.start, blocks.end].map(|it| it.min(superblock.blocks) * superblock.block_len);
        if start < end {
            self.ledger.claim(owner, self.clusters_of(&(start..end)));
        }
    }

    fn clusters_of(&self, bytes: &Range<u64>) -> Range<u64> {
        let len = self.volume.superblock.blocks_per_cluster * self.volume.superblock.block_len;
        bytes.start - bytes.start % len..bytes.end.next_multiple_of(len)
    }
}
