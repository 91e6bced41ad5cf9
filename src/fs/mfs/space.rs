//! Who holds each block, and what is left of the entries behind an end mark.

use std::collections::HashSet;

use super::{FIRST_BLOCK, FORMAT, FREE, FileEntry, Fork, Header, IN_USE, LOCKED, Volume};
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::fs::{Deletion, Node, Ranges, Reuse};
use crate::{Check, Result};

const LAST: u16 = 1;
/// Marks a block of the directory.
const RESERVED: u16 = 0xfff;

impl FileEntry {
    /// Whether it keeps every rule, as chance bytes hardly do.
    pub(super) fn is_regular(&self, header: &Header) -> bool {
        let (size, count) = (header.block_size.get(), header.block_count.get());
        let is_possible = |fork: Fork| {
            let (first, allocated) = (fork.first_block.get(), fork.allocated.get());
            fork.len.get() <= allocated
                && allocated.is_multiple_of(size)
                && allocated / size <= count.into()
                && ((FIRST_BLOCK..FIRST_BLOCK + count).contains(&first)
                    || (first, allocated) == (0, 0))
        };
        self.flags & !(IN_USE | LOCKED) == 0
            && self.version == 0
            && self.name_len > 0
            && self.modified.get() != 0
            && (1..header.next_file_number.get()).contains(&self.number.get())
            && is_possible(self.data)
            && is_possible(self.resource)
    }
}

impl Volume {
    /// The blocks of both forks to the ends of their chains, and whether both chains are whole.
    fn blocks(&self, node: &Node) -> Result<(Vec<u16>, bool)> {
        let (chains, mut blocks) = (self.chains.as_ref().map_err(Clone::clone)?, Vec::new());
        let mut is_whole = true;
        for fork in self.entry(node)?.into_iter().flat_map(|entry| [entry.data, entry.resource]) {
            let (mut block, mut seen) = (fork.first_block.get(), HashSet::new());
            while let Some(&next) =
                block.checked_sub(FIRST_BLOCK).and_then(|it| chains.get(usize::from(it)))
                && seen.insert(block)
            {
                blocks.push(block);
                block = next;
            }
            let len = seen.len() as u64 * u64::from(self.header.block_size.get());
            is_whole &= len == u64::from(fork.allocated.get())
                && block == if len == 0 { FREE } else { LAST };
        }
        Ok((blocks, is_whole))
    }

    /// Drops the old copies of entries that were moved up, and says what is left of the others.
    pub(super) fn judge_hidden(&mut self) {
        let mut hidden = std::mem::take(&mut self.hidden);
        let mut ids: HashSet<u64> = self.nodes.iter().flatten().map(Node::id).collect();
        hidden.retain(|node| ids.insert(node.id));
        if hidden.is_empty() {
            return;
        }
        let live = self.nodes.iter().flatten().flat_map(|node| self.blocks(node));
        let mut owned: HashSet<u16> = live.flat_map(|(blocks, _)| blocks).collect();
        for node in &mut hidden {
            let reuse = match self.blocks(node) {
                Ok((blocks, true)) if blocks.is_empty() => Reuse::Free,
                Ok((blocks, true)) if blocks.iter().all(|block| !owned.contains(block)) => {
                    owned.extend(blocks);
                    Reuse::Allocated
                }
                Ok(_) => Reuse::Lost,
                Err(_) => Reuse::Unknown,
            };
            node.deletion = Some(Deletion::new(reuse));
        }
        self.hidden = hidden;
    }

    pub(super) fn account(&self, free: Result<Ranges>) -> Vec<Check> {
        let (header, mut ledger) = (&self.header, Ledger::new(FORMAT, &self.limits));
        let is_in_use =
            |node: &&Node| node.deletion.is_some_and(|it| it.reuse() == Reuse::Allocated);
        for node in
            self.nodes.iter().cloned().chain(self.hidden.iter().filter(is_in_use).cloned().map(Ok))
        {
            match node.and_then(|node| Ok((self.blocks(&node)?.0, node))) {
                Ok((blocks, Node { id, name, deletion, .. })) => {
                    blocks
                        .into_iter()
                        .for_each(|block| ledger.claim(id, header.block_range(block)));
                    if deletion.is_some() {
                        ledger.fault(format_args!(
                            "entry {id} ({name}) is in use, but behind an end mark"
                        ));
                    }
                }
                Err(error) => ledger.doubt(error),
            }
        }
        for (block, _) in
            (FIRST_BLOCK..).zip(self.chains.iter().flatten()).filter(|it| *it.1 == RESERVED)
        {
            ledger.claim(VOLUME, header.block_range(block));
        }
        let [start, end] =
            [0, header.block_count.get()].map(|it| header.block_range(FIRST_BLOCK + it).start);
        ledger.settle(start..end, free)
    }
}
