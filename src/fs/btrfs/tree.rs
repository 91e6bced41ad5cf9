//! Searching a tree.
//!
//! Each node must hold only the keys that its parent leaves to it. So no walk meets a node twice,
//! and it is known exactly which keys a bad node takes with it.

use std::ops::RangeInclusive;
use std::sync::Arc;

use super::block::{Block, Item, Key, Pointer};
use super::store::Store;
use crate::{Error, Result};

/// The keys from `start` up to `end`, with the leaf that has all of them or the reason for none.
#[derive(Clone)]
pub(super) struct Span {
    start: Key,
    end: Option<Key>,
    leaf: Result<Arc<Block>>,
}

impl Span {
    fn holds(&self, key: Key) -> bool {
        self.start <= key && self.end.is_none_or(|end| key < end)
    }

    /// The last item that is not past `key`, and the next key of the tree that can be known.
    pub(super) fn around(&self, key: Key) -> (Result<Option<Item>>, Option<Key>) {
        let leaf = match &self.leaf {
            Ok(leaf) => leaf,
            Err(error) => return (Err(error.clone()), self.end),
        };
        let next = leaf.keys.partition_point(|it| *it <= key);
        let item = next.checked_sub(1).and_then(|index| Item::at(leaf, index));
        (Ok(item), leaf.keys.get(next).copied().or(self.end))
    }
}

#[derive(Clone)]
pub(super) struct Tree {
    pub(super) store: Arc<Store>,
    root: Pointer,
    /// The leaf that was used last, since the next key is mostly in it too.
    recent: Option<Span>,
}

impl Tree {
    pub(super) fn new(store: &Arc<Store>, root: Pointer) -> Self {
        Self { store: store.clone(), root, recent: None }
    }

    pub(super) fn span_of(&self, key: Key) -> Span {
        self.recent
            .as_ref()
            .filter(|it| it.holds(key))
            .cloned()
            .unwrap_or_else(|| self.descend(key))
    }

    fn descend(&self, key: Key) -> Span {
        let mut span = Span { start: Key::FIRST, end: None, leaf: self.store.node(self.root) };
        while let Ok(branch) = &span.leaf
            && branch.pointer.level > 0
        {
            let index = branch.keys.partition_point(|it| *it <= key).saturating_sub(1);
            let first = branch.keys.get(index);
            let start = first.copied().filter(|_| index > 0).unwrap_or(span.start);
            let end = branch.keys.get(index + 1).copied().or(span.end);
            let misfit = || {
                let address = branch.pointer.address;
                Error::malformed(format_args!("the node at address {address} has a wrong child"))
            };
            let fits = |child: &Arc<Block>| {
                child.keys.first() == first && end.is_none_or(|end| child.keys.last() < Some(&end))
            };
            let child = branch.child(index).ok_or_else(misfit).and_then(|it| self.store.node(it));
            let leaf = child.and_then(|child| Some(child).filter(fits).ok_or_else(misfit));
            span = Span { start, end, leaf };
        }
        span
    }

    /// The last item that is not past `key`.
    pub(super) fn floor(&mut self, key: Key) -> Result<Option<Item>> {
        if let Some(recent) = self.recent.as_ref().filter(|it| it.holds(key)) {
            return recent.around(key).0;
        }
        let span = self.descend(key);
        let (item, _) = span.around(key);
        self.recent = span.leaf.is_ok().then_some(span);
        item
    }

    pub(super) fn get(&mut self, key: Key) -> Result<Option<Item>> {
        Ok(self.floor(key)?.filter(|item| item.key == key))
    }

    /// The first item from `key` on, if it can be had without a read.
    pub(super) fn peek(&self, key: Key) -> Option<Item> {
        let leaf = self.recent.as_ref()?.leaf.as_ref().ok()?;
        Item::at(leaf, leaf.keys.partition_point(|it| *it < key))
    }

    pub(super) fn scan(&self, keys: RangeInclusive<Key>) -> Scan {
        Scan { tree: self.clone(), next_span: Some(*keys.start()), last: *keys.end(), place: None }
    }
}

/// The items of a range of keys, with an error for each node that cannot be read.
pub(super) struct Scan {
    tree: Tree,
    next_span: Option<Key>,
    last: Key,
    place: Option<(Arc<Block>, usize)>,
}

impl Iterator for Scan {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some((leaf, index)) = &mut self.place
                && let Some(item) = Item::at(leaf, *index)
            {
                *index += 1;
                return (item.key <= self.last).then_some(Ok(item));
            }
            let key = self.next_span.filter(|key| *key <= self.last)?;
            let span = self.tree.span_of(key);
            self.next_span = span.end;
            let leaf = match span.leaf {
                Ok(leaf) => leaf,
                Err(error) => return Some(Err(error)),
            };
            let index = leaf.keys.partition_point(|it| *it < key);
            self.place = Some((leaf, index));
        }
    }
}
