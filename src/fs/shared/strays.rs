//! Records that are in use, but to which no path from the root leads, as Apple's trees can have.

use std::collections::HashSet;

use super::ledger::Ledger;
use crate::fs::shared::once::LoadedOnce;
use crate::fs::{Deletion, Node, Nodes, Reuse, orphans_folder};
use crate::limit::Limits;
use crate::{Error, Limit, Result};

/// The root has this id in HFS and in APFS.
pub(crate) const ROOT_ID: u64 = 2;
/// The id of the root's parent, which no record has.
pub(crate) const ORPHANS_ID: u64 = 1;

/// A record, and the folder in which it is shown.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Stray {
    pub(crate) folder: u64,
    pub(crate) id: u64,
    /// As [`Node::locator`].
    pub(crate) locator: u64,
}

/// The outcome of one pass over a volume's records. What a stray folder lists is not among them.
#[derive(Default)]
pub(crate) struct Strays {
    /// In order of folder.
    pub(crate) all: Vec<Stray>,
    /// Why some records could not be read.
    failure: Option<Error>,
}

impl Strays {
    /// Those in `cell`, or else what `find` adds before it ends or fails.
    pub(crate) fn kept_in(
        cell: &LoadedOnce<Self>,
        find: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<&Self> {
        cell.get_or_load(|| {
            let mut strays = Self::default();
            let outcome = find(&mut strays);
            strays.keep(outcome);
            strays.all.sort_unstable();
            Ok(strays)
        })
    }

    /// Gives a fault for each stray that nothing `excuses`.
    pub(crate) fn report(&self, ledger: &mut Ledger, excuses: impl Fn(u64) -> bool) {
        // Their folders may be among the records that cannot be read.
        if let Some(error) = self.failure.clone() {
            return ledger.doubt(error);
        }
        for Stray { id, .. } in self.all.iter().filter(|stray| !excuses(stray.id)) {
            ledger.fault(format_args!("entry {id} is in use, but in no folder"));
        }
    }

    /// Keeps what a step of the pass gives, or else its error.
    pub(crate) fn keep<T>(&mut self, outcome: Result<T>) -> Option<T> {
        outcome.map_err(|error| _ = self.failure.get_or_insert(error)).ok()
    }

    pub(crate) fn with_id(&self, id: u64) -> Option<Stray> {
        self.all.iter().find(|stray| stray.id == id).copied()
    }

    fn within(&self, folder: u64) -> &[Stray] {
        let before = |folder: u64| self.all.partition_point(|stray| stray.folder < folder);
        &self.all[before(folder)..before(folder.saturating_add(1))]
    }

    /// The folder of orphans, which is there only if it holds any.
    pub(crate) fn orphans_folder(&self) -> Option<Node> {
        (!self.within(ORPHANS_ID).is_empty()).then(|| orphans_folder(ORPHANS_ID))
    }

    /// The deleted entries of `folder`. `named` are those that its own records give.
    pub(crate) fn children(
        &self,
        folder: &Node,
        named: impl FnOnce() -> Nodes,
        node_of: impl Fn(Stray) -> Result<Node> + Send + 'static,
    ) -> Nodes {
        let named = (folder.deletion.is_some() && folder.id != ORPHANS_ID).then(named);
        let strays = self.within(folder.id).to_vec().into_iter().map(node_of);
        let nodes = named.into_iter().flatten().chain(strays).map(|node| node.map(allocated));
        let of_root = (folder.id == ROOT_ID).then(|| {
            let failure = self.failure.clone().map(|it| it.context("the search for orphans"));
            self.orphans_folder().map(Ok).into_iter().chain(failure.map(Err))
        });
        Box::new(nodes.chain(of_root.into_iter().flatten()))
    }
}

/// Marks an entry as one that is in use, though no live folder lists it.
pub(crate) fn allocated(node: Node) -> Node {
    node.with_deletion(Deletion::new(Reuse::Allocated))
}

pub(crate) fn check_size(limits: &Limits, bytes: usize) -> Result<()> {
    limits.check(Limit::TableSize, bytes as u64, "the size of the list of records").map(drop)
}

/// Of `folders`, those to move among the orphans so that a path leads to all: each whose parent
/// is not there, and one of each loop.
pub(crate) fn unreached(folders: &mut [Stray]) -> Vec<Stray> {
    folders.sort_unstable();
    let ids: HashSet<u64> = folders.iter().map(|it| it.id).collect();
    let mut reached = HashSet::new();
    let mut reach = |top: u64| {
        let is_new = reached.insert(top);
        let mut pending = Vec::from_iter(is_new.then_some(top));
        while let Some(parent) = pending.pop() {
            let later = &folders[folders.partition_point(|it| it.folder < parent)..];
            let inside = later.iter().take_while(|it| it.folder == parent).map(|it| it.id);
            pending.extend(inside.filter(|id| reached.insert(*id)));
        }
        is_new
    };
    reach(ROOT_ID);
    let parentless = folders.iter().filter(|it| !ids.contains(&it.folder));
    let tops = parentless.chain(&*folders).filter(|it| reach(it.id));
    tops.map(|top| Stray { folder: ORPHANS_ID, ..*top }).collect()
}
