//! A pass over all that the volume names: what space it accounts for, and which entries lie in
//! the space that is in use and left over. UDF has no table of entries to look them up in.

use std::collections::HashSet;
use std::ops::Range;

use super::FORMAT;
use super::contents::Contents;
use super::directory::Listing;
use super::entry::{Entry, STREAM_FOLDER};
use super::field::{Address, ExtentKind};
use super::free::{FreeSpace, RangeSet};
use super::medium::{Kind, Medium, Side};
use super::tag::Tag;
use super::volume::Volume;
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::fs::{NodeKind, Ranges};
use crate::{Check, Error, Limit, Result, interrupt};

/// Roughly what an entry or a claim takes in memory.
const COST_OF_ITEM: u64 = 32;
const EVERYTHING: Range<u64> = 0..u64::MAX;

#[derive(Default)]
pub(super) struct Census {
    /// The entries that the root leads to.
    pub(super) named: HashSet<Address>,
    /// The others that are in use.
    pub(super) unnamed: HashSet<Address>,
    /// Those of them that no other one names.
    pub(super) orphans: Vec<Address>,
    claims: Vec<(u64, Range<u64>)>,
    /// The first thing that could not be read on the way from the root.
    doubt: Option<Error>,
    /// Why the search for orphans may have missed some.
    pub(super) fault: Option<Error>,
}

impl Census {
    pub(super) fn of(volume: &Volume) -> Result<&Self> {
        volume.census.get_or_load(|| Self::take(volume))
    }

    fn take(volume: &Volume) -> Result<Self> {
        let (medium, mut census) = (&*volume.medium, Self::default());
        let mut seen = HashSet::new();
        for top in [Some(volume.root_address()), volume.file_set.system_streams.target()]
            .into_iter()
            .flatten()
        {
            census.visit(volume, top, &mut seen)?;
        }
        census.named = seen.clone();
        census.claim_structures(volume, &mut seen)?;
        let found = match FreeSpace::of(volume) {
            Ok(free) => census.search(volume, free)?,
            Err(error) => {
                census.fault = Some(error);
                Vec::new()
            }
        };
        // Folders go first, so that what they name is not listed beside them as well.
        let mut children = HashSet::new();
        for entry in found.iter().filter_map(|it| Entry::read(medium, *it).ok()) {
            children.extend(
                entry
                    .stream_folder
                    .into_iter()
                    .chain(entry.chain.iter().copied())
                    .chain([entry.current])
                    .filter(|it| *it != entry.address),
            );
            children.extend(names_in(volume, &entry).flatten());
            census.afford(medium, children.len())?;
        }
        let (tops, rest): (Vec<_>, Vec<_>) =
            found.into_iter().partition(|it| !children.contains(it));
        let before = seen.clone();
        for address in tops.into_iter().chain(rest) {
            let is_file = |entry: Entry| entry.kind() != NodeKind::Other;
            if !seen.contains(&address) && Entry::read(medium, address).is_ok_and(is_file) {
                census.orphans.push(address);
                census.visit(volume, address, &mut seen)?;
            }
        }
        if let Some(doubt) = census.doubt.as_ref().filter(|_| !census.orphans.is_empty()) {
            let cause = doubt.cause();
            medium
                .findings
                .damage(format_args!("orphans may have lost their names to this: {cause}"));
        }
        census.unnamed = &seen - &before;
        Ok(census)
    }

    fn afford(&self, medium: &Medium, entries: usize) -> Result<()> {
        let cost = (self.claims.len() + entries) as u64 * COST_OF_ITEM;
        medium.limits.check(Limit::TableSize, cost, "the size of the list of entries")?;
        interrupt::check()
    }

    fn claim(&mut self, medium: &Medium, owner: u64, start: Address, len: u64) {
        for bytes in medium.blocks(start, len) {
            match self.claims.last_mut() {
                Some((last, before)) if *last == owner && before.end == bytes.start => {
                    before.end = bytes.end
                }
                _ => self.claims.push((owner, bytes)),
            }
        }
    }

    /// Claims the blocks that describe an entry, and returns what they list.
    fn claim_entry(&mut self, medium: &Medium, owner: u64, entry: &Entry) -> Contents {
        let contents = Contents::of(medium, entry);
        for block in [entry.current].iter().chain(&entry.chain).chain(&contents.continuations) {
            self.claim(medium, owner, *block, 1);
        }
        self.doubt = self.doubt.take().or(contents.fault.clone());
        contents
    }

    /// Claims the space of `top` and of all that it leads to.
    fn visit(&mut self, volume: &Volume, top: Address, seen: &mut HashSet<Address>) -> Result<()> {
        let (medium, mut waiting) =
            (&*volume.medium, Vec::from_iter(seen.insert(top).then_some(top)));
        while let Some(address) = waiting.pop() {
            let doubt = |error: &Error| _ = self.doubt.get_or_insert_with(|| error.clone());
            let Ok(entry) = Entry::read(medium, address).inspect_err(doubt) else { continue };
            seen.extend(entry.chain.iter().chain([&entry.current]));
            let contents = self.claim_entry(medium, address.id(), &entry);
            for extent in contents.extents.iter().filter(|it| it.kind != ExtentKind::Hole) {
                self.claim(medium, address.id(), extent.start, extent.len);
                self.afford(medium, seen.len())?;
            }
            let own = [entry.attribute_file, entry.stream_folder].into_iter().flatten().map(Ok);
            for next in own.chain(names_in(volume, &entry)) {
                match next {
                    Ok(next) => waiting.extend(seen.insert(next).then_some(next)),
                    Err(error) => _ = self.doubt.get_or_insert(error),
                }
                self.afford(medium, seen.len())?;
            }
        }
        Ok(())
    }

    fn claim_structures(&mut self, volume: &Volume, seen: &mut HashSet<Address>) -> Result<()> {
        let medium = &*volume.medium;
        for extent in &volume.file_set_extents {
            self.claim(medium, VOLUME, extent.start, extent.len);
        }
        for partition in &medium.partitions {
            // The blocks of the metadata file belong to the entries in it.
            for entry in partition.own_files.iter().filter_map(|it| Entry::read(medium, *it).ok()) {
                self.claim_entry(medium, VOLUME, &entry);
            }
            let main = RangeSet::of(partition.map.stored(EVERYTHING).collect());
            let mirror = partition.mirror.iter().flat_map(|it| it.stored(EVERYTHING));
            self.claims.extend(mirror.flat_map(|it| main.gaps(it)).map(|it| (VOLUME, it)));
            partition.bitmap_file.map_or(Ok(()), |it| self.visit(volume, it, seen))?;
        }
        Ok(())
    }

    /// The entries in blocks that are in use, and that nothing has claimed.
    fn search(&mut self, volume: &Volume, free: &FreeSpace) -> Result<Vec<Address>> {
        let (medium, partition) = (&*volume.medium, volume.root_address().partition);
        // With no account of space, a leftover cannot be told from an entry in use, and so is
        // sought only where something is lost. A virtual table is itself such an account.
        let is_virtual = medium
            .partitions
            .get(usize::from(partition))
            .is_some_and(|it| it.kind == Kind::Virtual);
        let is_lacking = self.doubt.is_some() && volume.snapshots.is_empty();
        if !(is_virtual || is_lacking || free.partitions.contains(&partition)) {
            return Ok(Vec::new());
        }
        let claimed =
            self.claims.iter().map(|(_, bytes)| bytes).chain(&free.own).chain(&free.ranges.0);
        let (explained, mut found) = (RangeSet::of(claimed.cloned().collect()), Vec::new());
        for (part, at) in medium.map(partition, Side::Main).parts(EVERYTHING) {
            let Some(at) = at else { continue };
            for gap in explained.gaps(at..medium.source.len().min(at + (part.end - part.start))) {
                let mut place = gap.start;
                while place + medium.block_len <= gap.end {
                    self.afford(medium, found.len())?;
                    let block = ((part.start + (place - at)) / medium.block_len) as u32;
                    let mut blank = 0;
                    match medium.tables.read_record::<[u8; size_of::<Tag>()]>(place) {
                        Ok(bytes)
                            if Tag::of(&bytes).is_some_and(|it| {
                                it.is_of_entry() && it.location.get() == block
                            }) =>
                        {
                            found.push(Address { partition, block });
                        }
                        Ok(bytes) if bytes == [0; _] => {
                            blank = medium.source.hole_len(place).unwrap_or(0)
                        }
                        Ok(_) => {}
                        Err(error) => {
                            _ = self.fault.get_or_insert(
                                error.without_range().context("the search for orphans"),
                            )
                        }
                    }
                    place += (blank / medium.block_len).max(1) * medium.block_len;
                }
            }
        }
        Ok(found)
    }
}

/// Where the live names of a folder point. Any other entry has none.
fn names_in(volume: &Volume, entry: &Entry) -> impl Iterator<Item = Result<Address>> + use<> {
    let is_folder = entry.kind() == NodeKind::Directory || entry.file_type() == STREAM_FOLDER;
    let (listing, fault) = match is_folder.then(|| Listing::of(&volume.medium, entry)).transpose() {
        Ok(listing) => (listing, None),
        Err(error) => (None, Some(Err(error))),
    };
    listing.into_iter().flat_map(Listing::live).map(|it| Ok(it?.address())).chain(fault)
}

pub(super) fn verify(volume: &Volume) -> Vec<Check> {
    let mut ledger = Ledger::new(FORMAT, &volume.medium.limits);
    if let Err(error) = account(volume, &mut ledger) {
        ledger.doubt(error);
    }
    let len = volume.medium.source.len();
    let free = FreeSpace::of(volume).map(|it| -> Ranges {
        Box::new(
            it.ranges
                .0
                .clone()
                .into_iter()
                .filter(move |it| it.start < len)
                .map(move |it| Ok(it.start..it.end.min(len))),
        )
    });
    ledger.settle(0..len, free)
}

fn account(volume: &Volume, ledger: &mut Ledger) -> Result<()> {
    let (medium, census, free) = (&*volume.medium, Census::of(volume)?, FreeSpace::of(volume)?);
    for address in &census.orphans {
        // One with no links was removed while it was open.
        if Entry::read(medium, *address)?.links() > 0 {
            ledger.fault(format_args!("entry {} is in use, but no folder names it", address.id()));
        }
    }
    let physical = medium.partitions.iter().filter(|it| it.kind.is_physical());
    let inside = RangeSet::of(physical.flat_map(|it| it.map.stored(EVERYTHING)).collect());
    for bytes in inside.gaps(0..medium.source.len()).chain(free.own.iter().cloned()) {
        ledger.claim(VOLUME, bytes);
    }
    // A disc that is mastered in one go has no account of space, and its equal files share theirs.
    for (owner, bytes) in &census.claims {
        ledger.claim(if free.partitions.is_empty() { VOLUME } else { *owner }, bytes.clone());
    }
    census.doubt.clone().or(census.fault.clone()).map_or(Ok(()), Err)
}
