//! A pass over the table of inodes: which of them no folder names, and what space they account for.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::inode::{Body, Inode};
use super::superblock::Superblock;
use super::volume::{Place, Volume};
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::fs::{NodeKind, Ranges};
use crate::{Check, Error, Limit, Result, interrupt};

/// Roughly what an inode takes in memory, with its name or its range.
const COST_OF_INODE: u64 = 32;

pub(super) struct Census {
    /// The number and the reference of each inode, by number.
    inodes: Vec<(u32, u64)>,
    /// The references of those that no folder names.
    pub(super) unnamed: Vec<u64>,
    /// Why the table could not be read to its end.
    pub(super) fault: Option<Error>,
}

/// Every inode in the order of the table. An error is the last.
fn all_inodes(volume: &Volume) -> impl Iterator<Item = Result<Inode>> {
    let mut next = Some(Ok(Place::referred(volume.superblock.inode_table.get(), 0)));
    (0..volume.superblock.inodes.get()).map_while(move |_| {
        let inode = next.take()?.and_then(|place| {
            interrupt::check()?;
            Inode::read(volume, place)
        });
        next = inode.as_ref().ok().map(|inode| inode.end(volume));
        Some(inode)
    })
}

impl Census {
    pub(super) fn of(volume: &Arc<Volume>) -> Result<&Self> {
        volume.census.get_or_load(|| Self::take(volume))
    }

    fn take(volume: &Arc<Volume>) -> Result<Self> {
        let (table, root) = (volume.superblock.inode_table.get(), volume.superblock.root.get());
        let (mut inodes, mut named, mut fault) = (Vec::new(), Vec::new(), None);
        let afford = |count: usize| {
            let cost = count as u64 * COST_OF_INODE;
            volume.cache.limits().check(Limit::TableSize, cost, "the size of the list of inodes")
        };
        for inode in all_inodes(volume) {
            let inode = match inode {
                Ok(inode) => inode,
                Err(error) if error.is_interruption() => return Err(error),
                Err(error) => {
                    fault = Some(error.context("the table of inodes"));
                    break;
                }
            };
            afford(inodes.len())?;
            inodes.push((inode.number(), inode.place.reference(table)));
            // What a folder has lost is told when it is listed, and is then found here.
            if let Body::Folder(listing) = inode.body {
                for entry in listing.entries(volume).flatten() {
                    afford(named.len())?;
                    named.push(entry.number);
                }
            }
        }
        inodes.sort_unstable();
        named.sort_unstable();
        // A folder follows its entries in the table, so after a fault a live name may be unseen.
        if fault.is_some() {
            named.extend(reached(volume, &afford)?);
            named.sort_unstable();
        }
        let is_unnamed =
            |(number, at): &&(u32, u64)| *at != root && named.binary_search(number).is_err();
        let unnamed = inodes.iter().filter(is_unnamed).map(|(_, reference)| *reference).collect();
        Ok(Self { inodes, unnamed, fault })
    }

    pub(super) fn reference_of(&self, id: u64) -> Result<u64> {
        match self.inodes.binary_search_by_key(&id, |(number, _)| u64::from(*number)) {
            Ok(index) => Ok(self.inodes[index].1),
            Err(_) => Err(self.fault.clone().unwrap_or_else(|| crate::fs::no_such_id(id))),
        }
    }
}

/// The numbers of the inodes that a walk from the root reaches.
fn reached(volume: &Arc<Volume>, afford: &dyn Fn(usize) -> Result<usize>) -> Result<HashSet<u32>> {
    let (mut seen, mut waiting) = (HashSet::new(), vec![volume.superblock.root.get()]);
    let mut names = 0;
    while let Some(reference) = waiting.pop() {
        let Ok(Inode { body: Body::Folder(listing), .. }) = Inode::referred(volume, reference)
        else {
            continue;
        };
        for node in listing.entries(volume).flatten().filter_map(|entry| entry.node(volume).ok()) {
            names += 1;
            afford(names)?;
            if seen.insert(node.id as u32) && node.kind == NodeKind::Directory {
                waiting.push(node.locator);
            }
        }
    }
    Ok(seen)
}

/// An image is packed, so only what follows its end is free.
pub(super) fn padding(volume: &Volume) -> Ranges {
    let padding = volume.superblock.len.get()..volume.source.len();
    Box::new((!padding.is_empty()).then_some(Ok(padding)).into_iter())
}

pub(super) fn verify(volume: &Arc<Volume>) -> Vec<Check> {
    let mut ledger = Ledger::new(FORMAT, volume.cache.limits());
    if let Err(error) = account(volume, &mut ledger) {
        ledger.doubt(error);
    }
    ledger.settle(0..volume.source.len(), Ok(padding(volume)))
}

fn account(volume: &Arc<Volume>, ledger: &mut Ledger) -> Result<()> {
    let (census, superblock) = (Census::of(volume)?, &volume.superblock);
    for reference in &census.unnamed {
        let number = Inode::referred(volume, *reference)?.number();
        ledger.fault(format_args!("inode {number} is in use, but no folder names it"));
    }
    census.fault.clone().map_or(Ok(()), Err)?;
    let options = size_of::<Superblock>() as u64;
    let first_block =
        if superblock.has_options() { volume.end_of_metadata(options)? } else { options };
    let mut used: Vec<Range<u64>> =
        vec![0..first_block, superblock.inode_table.get()..superblock.len.get()];
    for inode in all_inodes(volume) {
        if let Inode { body: Body::File(contents), tail, .. } = inode? {
            used.extend(contents.extents(volume, tail)?);
        }
    }
    // Equal files and tails share their space, so it is claimed as a whole.
    used.sort_unstable_by_key(|range| range.start);
    let mut end = 0;
    for range in used {
        ledger.claim(VOLUME, range.start.max(end)..range.end.max(end));
        end = end.max(range.end);
    }
    Ok(())
}
