//! Accounting for the volume's blocks and inodes, which also reads what a listing has no need of.

use std::ops::Range;
use std::sync::Arc;

use super::block_map::BlockMap;
use super::census::{Census, Member, Standing};
use super::directory::Folder;
use super::groups::{self, Group, Tree};
use super::inode::{Form, Inode, InodeFlags, Side};
use super::superblock::{ReadOnly, Superblock};
use super::volume::Volume;
use super::{FORMAT, log};
use crate::fs::NodeKind;
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::{Check, Error, ErrorKind, Result, interrupt};

const IS_SET_ASIDE: u32 = 1 << 31;

struct Audit<'a> {
    volume: &'a Arc<Volume>,
    ledger: Ledger,
    /// The bytes that clones share, in order. They count as the volume's.
    shared: Vec<Range<u64>>,
    /// Whether `shared` is known in full.
    knows_shared: bool,
    /// How many more bytes of maps and indexes may be read. Forged inodes could all name the same.
    budget: u64,
}

pub(super) fn verify(volume: &Arc<Volume>) -> Vec<Check> {
    let (ledger, budget) = (Ledger::new(FORMAT, volume.limits()), volume.source.len());
    let mut audit = Audit { volume, ledger, shared: Vec::new(), knows_shared: true, budget };
    audit.attempt(Audit::add_log);
    for group in groups::all(volume) {
        audit.attempt(|audit| group.map(|group| audit.add_group(group)));
    }
    audit.shared.sort_unstable_by_key(|range| range.start);
    audit.attempt(Audit::add_members);
    audit.ledger.settle(0..volume.superblock.len(), Ok(groups::free_ranges(volume)))
}

impl Audit<'_> {
    fn attempt(&mut self, work: impl FnOnce(&mut Self) -> Result<()>) {
        work(self).unwrap_or_else(|error| self.doubt(error));
    }

    fn doubt(&mut self, error: Error) {
        self.report(&error);
        self.ledger.doubt(error);
    }

    fn report(&self, error: &Error) {
        match error.offset() {
            _ if error.kind() == ErrorKind::Limit => {}
            Some(offset) => {
                self.volume.findings.damage(format_args!("offset {offset}: {}", error.cause()))
            }
            None => self.volume.findings.damage(error.cause()),
        }
    }

    fn add_log(&mut self) -> Result<()> {
        if self.volume.superblock.raw.log_start.get() != 0 {
            self.ledger.claim(VOLUME, log::place(self.volume)?);
        }
        Ok(())
    }

    fn add_group(&mut self, group: Group<'_>) {
        let (source, offset) = (&self.volume.source, group.offset());
        self.ledger.claim(VOLUME, group.header_bytes());
        if let Err(error) =
            Superblock::read(source, offset).and_then(|it| it.check_sum(source, offset))
        {
            self.report(&error);
        }
        self.attempt(|audit| audit.add_space(group));
        self.attempt(|audit| audit.add_chunks(group));
    }

    fn add_tree<Record>(&mut self, tree: Tree<Record>) -> Vec<Record> {
        tree.blocks.into_iter().for_each(|bytes| self.ledger.claim(VOLUME, bytes));
        tree.errors.into_iter().for_each(|error| self.doubt(error));
        tree.records
    }

    fn add_space(&mut self, group: Group<'_>) -> Result<()> {
        let features = self.volume.superblock.read_only;
        let space = group.space().inspect_err(|_| self.knows_shared = false)?;
        self.add_tree(group.free_by_place(&space));
        self.add_tree(group.free_by_size(&space));
        if features.contains(ReadOnly::RMAPBT) {
            self.add_tree(group.owners(&space));
        }
        if features.contains(ReadOnly::REFLINK) {
            let tree = group.shared(&space);
            self.knows_shared &= tree.errors.is_empty();
            for record in self.add_tree(tree) {
                let bytes =
                    group.bytes_of(record.block.get() & !IS_SET_ASIDE, record.count.get())?;
                self.shared.extend((record.block.get() & IS_SET_ASIDE == 0).then(|| bytes.clone()));
                self.ledger.claim(VOLUME, bytes);
            }
        }
        group.spares(&space)?.into_iter().for_each(|bytes| self.ledger.claim(VOLUME, bytes));
        Ok(())
    }

    fn add_chunks(&mut self, group: Group<'_>) -> Result<()> {
        let (superblock, header) = (&self.volume.superblock, group.inodes()?);
        if superblock.read_only.contains(ReadOnly::FINOBT) {
            self.add_tree(group.free_chunks(&header));
        }
        for (within, _) in self.add_tree(group.chunks(&header)).iter().flat_map(|it| it.inodes()) {
            if let Some(offset) =
                superblock.inode_offset(superblock.inode_number(group.number, within))
            {
                self.ledger.claim(VOLUME, offset..offset + superblock.inode_len);
            }
        }
        Ok(())
    }

    fn add_members(&mut self) -> Result<()> {
        let census = Census::of(self.volume)?;
        census.errors.iter().for_each(|error| self.doubt(error.clone()));
        for (&number, &Member { is_marked, is_unlinked, standing, .. }) in &census.members {
            interrupt::check()?;
            if standing != Standing::Reached && !is_unlinked {
                self.ledger
                    .fault(format_args!("inode {number} is in use, but no path leads to it"));
            }
            if !is_marked && census.errors.is_empty() {
                self.ledger.fault(format_args!("inode {number} is in use, but marked free"));
            }
            if self.budget == 0 {
                return Err(Error::malformed("the maps of the files are larger than the volume"));
            }
            self.attempt(|audit| audit.add_inode(audit.volume.inode(number)?));
        }
        Ok(())
    }

    fn add_inode(&mut self, inode: Inode) -> Result<()> {
        inode.check()?;
        self.add_fork(&inode, Side::Data)?;
        if inode.has_attributes() {
            self.add_fork(&inode, Side::Attributes)?;
        }
        if inode.kind() == NodeKind::Directory {
            for outcome in Folder::open(self.volume, inode)?.check_indexes() {
                self.budget = self.budget.saturating_sub(self.volume.superblock.folder_block_len);
                outcome.unwrap_or_else(|error| self.report(&error));
            }
        }
        Ok(())
    }

    fn add_fork(&mut self, inode: &Inode, side: Side) -> Result<()> {
        if matches!(inode.fork(side)?.form, Form::Device | Form::Local) {
            return Ok(());
        }
        let (map, block_len) =
            (BlockMap::of(self.volume, inode, side)?, self.volume.superblock.block_len);
        self.budget = self.budget.saturating_sub(map.tables.len() as u64 * block_len);
        map.tables.iter().for_each(|&at| self.ledger.claim(inode.number, at..at + block_len));
        let has = |flag| side == Side::Data && inode.has(flag);
        for piece in &map.pieces {
            let len = piece.bytes.end - piece.bytes.start;
            match piece.offset.clone() {
                Err(error) => self.doubt(error),
                Ok(_) if has(InodeFlags::REALTIME) => {}
                Ok(at) if has(InodeFlags::REFLINK) => {
                    self.claim_unshared(inode.number, at..at + len)
                }
                Ok(at) => self.ledger.claim(inode.number, at..at + len),
            }
        }
        Ok(())
    }

    fn claim_unshared(&mut self, owner: u64, mut bytes: Range<u64>) {
        let owner = if self.knows_shared { owner } else { VOLUME };
        let later = &self.shared[self.shared.partition_point(|it| it.end <= bytes.start)..];
        for shared in later.iter().take_while(|it| it.start < bytes.end) {
            self.ledger.claim(owner, bytes.start..shared.start);
            bytes.start = bytes.start.max(shared.end);
        }
        self.ledger.claim(owner, bytes);
    }
}
