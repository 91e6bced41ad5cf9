//! What the extent tree says is in use: the free space of a device, and the account of the rest.

use std::collections::HashSet;
use std::ops::Range;

use super::block::{Item, Key, kind};
use super::extent::{Content, Extent};
use super::inode::Place;
use super::orphans::Orphans;
use super::roots::{EXTENT_TREE, Roots};
use super::tree::Tree;
use super::{FORMAT, superblock};
use crate::fs::Ranges;
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::record::{FromBytes, Le64};
use crate::{Check, Result};

/// The start of each device is left to boot loaders.
const RESERVED_LEN: u64 = 1 << 20;
const IS_NODE: u64 = 2;

#[derive(FromBytes)]
#[repr(C)]
struct ExtentItem {
    _references: Le64,
    _generation: Le64,
    flags: Le64,
}

struct Allocation {
    addresses: Range<u64>,
    is_node: bool,
}

/// What is allocated from the start of `within` up to its end.
fn allocations(
    tree: &Tree,
    within: Range<u64>,
) -> impl Iterator<Item = Result<Allocation>> + use<> {
    let node_len = tree.store.superblock().node_len;
    let parse = move |Item { key, .. }: &Item, flags: u64| {
        let len = if key.kind == kind::EXTENT { key.offset } else { node_len };
        let addresses = key.object..key.object.saturating_add(len);
        Allocation { addresses, is_node: flags & IS_NODE != 0 && len == node_len }
    };
    let keys = Key::new(within.start, 0, 0)..=Key::new(within.end, 0, 0);
    tree.scan(keys).filter_map(move |item| match item {
        Ok(item) if ![kind::EXTENT, kind::NODE_EXTENT].contains(&item.key.kind) => None,
        item => Some(item.and_then(|it| Ok(parse(&it, it.split::<ExtentItem>()?.0.flags.get())))),
    })
}

/// The addresses of every node.
pub(super) fn nodes(tree: &Tree) -> impl Iterator<Item = Result<Range<u64>>> + use<> {
    let all = allocations(tree, 0..u64::MAX);
    all.filter_map(|it| it.map(|it| it.is_node.then_some(it.addresses)).transpose())
}

/// What lies between rising ranges. An error ends it, since nothing is known to be free past that.
fn gaps(
    used: impl Iterator<Item = Result<Range<u64>>> + Send + 'static,
    area: Range<u64>,
) -> Ranges {
    let used = used.chain([Ok(area.end..u64::MAX)]);
    let gaps = used.scan(Some(area.start), move |position, used| {
        let start = position.take()?;
        Some(used.map(|used| {
            *position = Some(start.max(used.end));
            start..used.start.min(area.end)
        }))
    });
    Box::new(gaps.filter(|gap| !gap.as_ref().is_ok_and(Range::is_empty)))
}

/// The bytes of the opened device that hold no copy or parity of anything.
pub(super) fn unallocated(roots: &Roots) -> Result<Ranges> {
    let (tree, store) = (roots.tree(EXTENT_TREE)?, &roots.0.store);
    store.chunks().fault.clone().map_or(Ok(()), Err)?;
    let (own, mut stripes) = (store.devices.own(), Vec::new());
    for chunk in store.chunks().all() {
        let indexes = (0..chunk.stripes.len()).filter(|it| chunk.stripes[*it].device == own.id);
        stripes.extend(indexes.map(|index| (chunk.clone(), index)));
    }
    stripes.sort_by_key(|(chunk, index)| chunk.stripes[*index].offset);
    let used = stripes.into_iter().flat_map(move |(chunk, index)| {
        let all = allocations(&tree, chunk.addresses.clone());
        let shares = all.map(move |it| it.map(|it| chunk.share_of(index, it.addresses)));
        shares.filter(|share| !share.as_ref().is_ok_and(Range::is_empty))
    });
    let len = own.len();
    Ok(Box::new(gaps(used, RESERVED_LEN..len).flat_map(move |gap| match gap {
        Ok(gap) => gaps(superblock::places(len).map(Ok), gap),
        Err(error) => Box::new([Err(error)].into_iter()),
    })))
}

struct Audit<'a> {
    roots: &'a Roots,
    ledger: Ledger,
    /// Clones and snapshots share whole extents, and each is claimed once.
    claimed: HashSet<Range<u64>>,
}

/// The account is kept in logical addresses.
pub(super) fn account(roots: &Roots, orphans: Result<&Orphans>) -> Vec<Check> {
    let ledger = Ledger::new(FORMAT, roots.0.store.cache.limits());
    let mut audit = Audit { roots, ledger, claimed: HashSet::new() };
    match orphans {
        Ok(orphans) => orphans.report(&mut audit.ledger),
        Err(error) => audit.ledger.doubt(error),
    }
    audit.add_files().unwrap_or_else(|error| audit.ledger.doubt(error));
    let free = roots.tree(EXTENT_TREE).map(|tree| {
        for node in nodes(&tree) {
            match node {
                Ok(addresses) => audit.ledger.claim(VOLUME, addresses),
                Err(error) => audit.ledger.doubt(error),
            }
        }
        gaps(allocations(&tree, 0..u64::MAX).map(|it| it.map(|it| it.addresses)), 0..u64::MAX)
    });
    audit.ledger.settle(0..u64::MAX, free)
}

impl Audit<'_> {
    /// The tree of roots has files too, which cache the free space.
    fn add_files(&mut self) -> Result<()> {
        self.add_tree(&self.roots.0, None)?;
        for subvolume in self.roots.subvolumes() {
            match subvolume {
                Ok(subvolume) if subvolume.is_partly_freed => {}
                Ok(subvolume) => self.add_tree(&subvolume.tree, Some(subvolume.number))?,
                Err(error) => self.ledger.doubt(error),
            }
        }
        Ok(())
    }

    fn add_tree(&mut self, tree: &Tree, subvolume: Option<u64>) -> Result<()> {
        for item in tree.scan(Key::ALL) {
            let added = item.and_then(|item| self.add_item(item, subvolume));
            added.unwrap_or_else(|error| self.ledger.doubt(error));
            let size = self.claimed.len() * size_of::<Range<u64>>();
            tree.store.check_size(size, "the size of the list of extents")?;
        }
        Ok(())
    }

    fn add_item(&mut self, item: Item, subvolume: Option<u64>) -> Result<()> {
        if item.key.kind != kind::FILE_EXTENT {
            return Ok(());
        }
        let inode = item.key.object;
        let extent = Extent::parse(item)?;
        if extent.content != Content::Inline && self.claimed.insert(extent.stored.clone()) {
            let owner = subvolume.and_then(|subvolume| Place { subvolume, inode }.id().ok());
            self.ledger.claim(owner.unwrap_or(VOLUME), extent.stored);
        }
        Ok(())
    }
}
