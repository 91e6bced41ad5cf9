//! Searching a B-tree, whatever the layout of its nodes.
//!
//! A scan goes from leaf to leaf through their parents, never by sibling links, so that a bad node
//! spoils only what lies below it.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use crate::record::{FromBytes, record_at};
use crate::source::cache::Weigh;
use crate::{Error, Result};

/// A node whose records have been found.
pub(crate) struct Page {
    /// What its parent knows it by.
    number: u64,
    /// The height above the leaves.
    level: u16,
    bytes: Vec<u8>,
    slots: Vec<Slot>,
}

struct Slot {
    key: Range<u32>,
    value: Range<u32>,
}

impl Page {
    pub(crate) fn new(number: u64, level: u16, bytes: Vec<u8>) -> Self {
        Self { number, level, bytes, slots: Vec::new() }
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Adds the next record, if it lies within the node.
    pub(crate) fn push(&mut self, key: Range<usize>, value: Range<usize>) -> Option<()> {
        let [key, value] = [key, value].map(|range| {
            self.bytes.get(range.clone()).map(|_| range.start as u32..range.end as u32)
        });
        self.slots.push(Slot { key: key?, value: value? });
        Some(())
    }

    /// The record at `index`, if this is a leaf that has one.
    pub(crate) fn record(self: Arc<Self>, index: usize) -> Option<Record> {
        (self.level == 0 && index < self.slots.len()).then_some(Record { page: self, index })
    }

    fn part(&self, range: &Range<u32>) -> &[u8] {
        &self.bytes[range.start as usize..range.end as usize]
    }

    fn count_while(&self, holds: impl Fn(&[u8]) -> bool) -> usize {
        self.slots.partition_point(|slot| holds(self.part(&slot.key)))
    }
}

impl Weigh for Page {
    fn weight(&self) -> usize {
        self.bytes.capacity() + self.slots.capacity() * size_of::<Slot>()
    }
}

/// A record of a leaf.
#[derive(Clone)]
pub(crate) struct Record {
    page: Arc<Page>,
    index: usize,
}

impl Record {
    pub(crate) fn key(&self) -> &[u8] {
        self.page.part(&self.page.slots[self.index].key)
    }

    pub(crate) fn value(&self) -> &[u8] {
        self.page.part(&self.page.slots[self.index].value)
    }

    /// The fixed part of the key, and what follows it.
    pub(crate) fn split_key<T: FromBytes>(&self) -> Result<(T, &[u8])> {
        T::read_from_prefix(self.key()).map_err(|_| self.corrupt("has too short a key"))
    }

    /// The fixed part of the value, and what follows it.
    pub(crate) fn split_value<T: FromBytes>(&self) -> Result<(T, &[u8])> {
        T::read_from_prefix(self.value()).map_err(|_| self.corrupt("is too short"))
    }

    /// The number of its node, and its index there.
    pub(crate) fn place(&self) -> (u64, usize) {
        (self.page.number, self.index)
    }

    pub(crate) fn corrupt(&self, fault: &str) -> Error {
        Error::malformed(format_args!("record {} of node {} {fault}", self.index, self.page.number))
    }
}

/// Orders a key by its fixed part. One that is too short for that comes first.
pub(crate) fn order_by<T: FromBytes>(key: &[u8], order: impl FnOnce(T) -> Ordering) -> Ordering {
    record_at(key, 0).map_or(Ordering::Less, order)
}

/// A format's way to the nodes of one tree.
pub(crate) trait Pages: Send + Sync + Sized {
    /// The number of the root, unless the tree is empty.
    fn root(&self) -> Option<u64>;

    /// The number of the node that the value of an index record points to.
    fn child(&self, parent: &Page, value: &[u8]) -> Option<u64>;

    fn page(&self, number: u64) -> Result<Arc<Page>>;

    /// The last record that is not past the wanted key. `order` compares a key with that.
    fn floor(&self, order: impl Fn(&[u8]) -> Ordering) -> Result<Option<Record>> {
        let Some(root) = self.root() else { return Ok(None) };
        let mut page = self.page(root)?;
        loop {
            let Some(index) = page.count_while(|key| order(key).is_le()).checked_sub(1) else {
                return Ok(None);
            };
            if page.level == 0 {
                return Ok(page.record(index));
            }
            page = descend(self, &page, index)?;
        }
    }

    /// The record with the wanted key.
    fn find(&self, order: impl Fn(&[u8]) -> Ordering) -> Result<Option<Record>> {
        Ok(self.floor(&order)?.filter(|record| order(record.key()).is_eq()))
    }

    /// Every record for whose key `order` gives `Equal`.
    fn scan<F: Fn(&[u8]) -> Ordering>(self: &Arc<Self>, order: F) -> Scan<Self, F> {
        let (path, entered) = (Vec::new(), HashSet::new());
        Scan { tree: self.clone(), order, root: self.root(), path, is_seeking: true, entered }
    }
}

/// Levels fall by one at each step, so no descent is endless.
fn descend(tree: &impl Pages, parent: &Page, index: usize) -> Result<Arc<Page>> {
    let fault = |cause: &str| Error::malformed(format_args!("node {} {cause}", parent.number));
    let number = tree.child(parent, parent.part(&parent.slots[index].value));
    let child = tree.page(number.ok_or_else(|| fault("has a bad pointer"))?)?;
    match child.level.checked_add(1) == Some(parent.level) && !child.slots.is_empty() {
        true => Ok(child),
        false => Err(fault("points to a node that is empty or of the wrong level")),
    }
}

/// The records of a range of keys, with an error for each node that cannot be read.
pub(crate) struct Scan<T, F> {
    tree: Arc<T>,
    order: F,
    root: Option<u64>,
    /// The nodes from the root down, each with the index of its next record.
    path: Vec<(Arc<Page>, usize)>,
    /// Whether this is still the first descent, which passes no node twice.
    is_seeking: bool,
    entered: HashSet<u64>,
}

impl<T: Pages, F: Fn(&[u8]) -> Ordering> Scan<T, F> {
    fn enter(&mut self, page: Arc<Page>) -> Result<()> {
        if !self.is_seeking && !self.entered.insert(page.number) {
            return Err(Error::malformed(format_args!("node {} has two parents", page.number)));
        }
        let before = page.count_while(|key| (self.order)(key).is_lt());
        self.is_seeking &= page.level > 0;
        let first = if page.level == 0 { before } else { before.saturating_sub(1) };
        self.path.push((page, first));
        Ok(())
    }
}

impl<T: Pages, F: Fn(&[u8]) -> Ordering> Iterator for Scan<T, F> {
    type Item = Result<Record>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(root) = self.root.take()
            && let Err(error) = self.tree.page(root).and_then(|page| self.enter(page))
        {
            return Some(Err(error));
        }
        loop {
            let (page, next) = self.path.last_mut()?;
            let index = std::mem::replace(next, *next + 1);
            let order = page.slots.get(index).map(|slot| (self.order)(page.part(&slot.key)));
            let is_followed = || {
                let after = page.slots.get(index + 1);
                after.is_some_and(|slot| (self.order)(page.part(&slot.key)).is_eq())
            };
            match order {
                Some(Ordering::Equal) if page.level == 0 => {
                    return Some(Ok(Record { page: page.clone(), index }));
                }
                Some(Ordering::Greater) if !is_followed() => {
                    self.is_seeking = false;
                    self.path.pop();
                }
                // Ending the scan at a damaged key would lose the rest without a word.
                Some(order) if page.level == 0 || order.is_gt() => {
                    return Some(Err(
                        Record { page: page.clone(), index }.corrupt("is out of order")
                    ));
                }
                Some(_) => {
                    let child = descend(&*self.tree, page, index);
                    if let Err(error) = child.and_then(|child| self.enter(child)) {
                        self.is_seeking = false;
                        return Some(Err(error));
                    }
                }
                None => {
                    self.is_seeking = false;
                    self.path.pop();
                }
            }
        }
    }
}
