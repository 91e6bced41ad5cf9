//! What a session's space is used for. A disc has no map of free space, and its files may share
//! extents, so all that can be told is what nothing owns.

use std::ops::Range;

use super::descriptor::FIRST_AT;
use super::record::Record;
use super::survey::{full_budget, survey};
use super::tree::Tree;
use super::{Disc, FORMAT, SECTOR_LEN};
use crate::fs::NodeKind;
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::record::is_zero;
use crate::{Check, Limit, Result, Source};

const PIECE_LEN: u64 = 512 * SECTOR_LEN;

/// Ranges of whole blocks, which may overlap.
struct Owned<'a> {
    disc: &'a Disc,
    ranges: Vec<Range<u64>>,
}

pub(super) fn check(disc: &Disc) -> Vec<Check> {
    let (source, session) = (&disc.tree().source, disc.session());
    let mut ledger = Ledger::new(FORMAT, disc.cache.limits());
    let mut owned = Owned { disc, ranges: Vec::new() };
    if let Err(error) = owned.add_all(&mut ledger) {
        ledger.doubt(error);
    }
    let area = session.start..session.end().min(source.len()).max(session.start);
    let (mut position, mut gaps) = (area.start, Vec::new());
    owned.ranges.sort_unstable_by_key(|range| range.start);
    for range in owned.ranges.into_iter().chain(std::iter::once(area.end..area.end)) {
        let [start, end] = [range.start, range.end].map(|it| it.clamp(position, area.end));
        gaps.extend((position < start).then_some(position..start));
        ledger.claim(VOLUME, start..end);
        position = end;
    }
    // Nearly every disc is padded with zeros, which hide nothing.
    let source = source.clone();
    let pieces = gaps.into_iter().flat_map(|gap| {
        gap.clone().step_by(PIECE_LEN as usize).map(move |at| at..gap.end.min(at + PIECE_LEN))
    });
    ledger.settle(area, Ok(Box::new(pieces.flat_map(move |it| blank_sectors(&source, it)))))
}

fn blank_sectors(source: &Source, piece: Range<u64>) -> Vec<Result<Range<u64>>> {
    let bytes = match source.read_vec(piece.start, (piece.end - piece.start) as usize) {
        Ok(bytes) => bytes,
        Err(error) => return vec![Err(error)],
    };
    let sectors = piece.step_by(SECTOR_LEN as usize).zip(bytes.chunks(SECTOR_LEN as usize));
    sectors.filter(|(_, it)| is_zero(it)).map(|(at, it)| Ok(at..at + it.len() as u64)).collect()
}

impl Owned<'_> {
    fn add_all(&mut self, ledger: &mut Ledger) -> Result<()> {
        let Disc { descriptors, trees, .. } = self.disc;
        // The mkisofs family signs the sector that follows the descriptors.
        let start = self.disc.session().start;
        self.add(start..start + FIRST_AT + descriptors.len + SECTOR_LEN)?;
        for descriptor in descriptors.with_trees() {
            descriptor.path_tables().try_for_each(|table| self.add(table))?;
        }
        for tree in trees {
            self.add_record(tree, tree.record(tree.root)?)?;
            survey(tree, full_budget(tree), |_, entry| {
                let added = entry.and_then(|(listed, node)| {
                    let own = (node.kind == NodeKind::Directory).then_some(node.id);
                    for at in own.into_iter().chain(listed.fork_at) {
                        self.add_record(tree, tree.record(at)?)?;
                    }
                    self.add_record(tree, listed.record)
                });
                added.unwrap_or_else(|error| ledger.doubt(error));
                Ok(())
            })?;
        }
        Ok(())
    }

    fn add_record(&mut self, tree: &Tree, record: Record) -> Result<()> {
        tree.extensions(&record)?.areas.into_iter().try_for_each(|area| self.add(area))?;
        self.add(tree.attribute_record(&record))?;
        tree.runs(record)?.stored_ranges().try_for_each(|range| self.add(range))
    }

    fn add(&mut self, bytes: Range<u64>) -> Result<()> {
        let block = self.disc.main.block_size.get();
        let (start, end) = (bytes.start - bytes.start % block, bytes.end.next_multiple_of(block));
        match self.ranges.last_mut() {
            _ if bytes.is_empty() => {}
            Some(last) if (last.start..=last.end).contains(&start) => last.end = last.end.max(end),
            _ => {
                let size = size_of_val(&self.ranges[..]) as u64;
                let what = "the size of the list of extents";
                self.disc.cache.limits().check(Limit::TableSize, size, what)?;
                self.ranges.push(start..end);
            }
        }
        Ok(())
    }
}
