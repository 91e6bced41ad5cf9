//! The entries that only the other trees of a disc hold, each in the folder that matches its own.

use std::collections::{HashMap, HashSet};

use super::pairing::{Extent, Likeness, pair};
use super::survey::{full_budget, survey};
use super::tree::{Listed, Names, Tree};
use crate::fs::{Deletion, Node, NodeKind, Reuse};
use crate::limit::Limits;
use crate::{Error, ErrorKind, Limit, Result};

/// Where an entry is recorded.
#[derive(Clone, Copy)]
pub(super) struct Place {
    /// The index of its tree, of which the first is the one that is shown.
    pub(super) tree: usize,
    record_at: u64,
    fork_at: Option<u64>,
}

impl Place {
    pub(super) fn node(self, trees: &[Tree]) -> Result<Node> {
        let tree = &trees[self.tree];
        let listed = Listed { record: tree.record(self.record_at)?, fork_at: self.fork_at };
        Ok(tree.node(&listed)?.with_deletion(Deletion::new(Reuse::Allocated)))
    }
}

#[derive(Default)]
pub(super) struct Unlisted {
    /// By the id of the folder in which they are shown.
    pub(super) children: HashMap<u64, Vec<Place>>,
    pub(super) by_id: HashMap<u64, Place>,
    /// For each other tree that could not be read in full, the first reason.
    pub(super) faults: Vec<Error>,
}

#[derive(Clone, Copy)]
struct Item {
    id: u64,
    place: Place,
    likeness: Likeness,
    is_unlisted: bool,
}

/// A tree, reduced to what is compared.
#[derive(Default)]
struct Outline {
    folders: HashMap<u64, Vec<Item>>,
    /// How many files have each extent.
    uses: HashMap<Extent, usize>,
    len: u64,
    fault: Option<Error>,
}

impl Unlisted {
    /// Compares the trees, and fails if the folders of one have more than `budget` bytes.
    pub(super) fn find(trees: &[Tree], budget: u64, limits: &Limits) -> Result<Self> {
        let mut unlisted = Self::default();
        let shown = match trees {
            [shown, _, ..] | [shown @ Tree { names: Names::RockRidge(_), .. }] => shown,
            _ => return Ok(unlisted),
        };
        let budget = budget.min(full_budget(shown));
        let mut all = Outline::read(shown, 0, budget, limits)?;
        for (index, tree) in trees.iter().enumerate().skip(1) {
            let mut other = Outline::read(tree, index, budget, limits)?;
            let blame =
                |it: Error| it.without_path().context(format_args!("the {} tree", tree.names));
            unlisted.faults.extend(other.fault.take().map(blame));
            all.merge(other, (shown.root, tree.root));
            all.check_len(limits)?;
        }
        for (folder, items) in all.folders {
            for item in items.into_iter().filter(|it| it.is_unlisted) {
                unlisted.children.entry(folder).or_default().push(item.place);
                unlisted.by_id.insert(item.id, item.place);
            }
        }
        Ok(unlisted)
    }
}

impl Outline {
    fn read(tree: &Tree, index: usize, budget: u64, limits: &Limits) -> Result<Self> {
        let (mut outline, mut subfolders) = (Self::default(), Vec::new());
        let mut unlisted_folders = HashSet::new();
        survey(tree, budget, |folder, entry| {
            let (Listed { record, fork_at }, node) = match entry {
                Ok(entry) => entry,
                // A failure of the storage may pass, so no result is kept that rests on it.
                Err(error) if error.kind() == ErrorKind::Io => return Err(error),
                Err(error) => {
                    outline.fault.get_or_insert(error);
                    return Ok(());
                }
            };
            let is_folder = node.kind == NodeKind::Directory;
            let extent = (record.header.block() as u32, record.header.len.get() as u32);
            let extent = Some(extent).filter(|(_, len)| node.kind == NodeKind::File && *len > 0);
            extent.iter().for_each(|it| *outline.uses.entry(*it).or_default() += 1);
            let items = outline.folders.entry(folder).or_default();
            subfolders.extend(is_folder.then_some((folder, items.len(), node.id)));
            let place = Place { tree: index, record_at: record.at, fork_at };
            let likeness = Likeness::new(node.name.as_str(), is_folder, extent);
            let is_unlisted =
                index > 0 || node.deletion.is_some() || unlisted_folders.contains(&folder);
            unlisted_folders.extend((is_folder && is_unlisted).then_some(node.id));
            items.push(Item { id: node.id, place, likeness, is_unlisted });
            outline.len += 1;
            outline.check_len(limits)
        })?;
        for (parent, at, id) in subfolders.into_iter().rev() {
            let first = outline.items(id).iter().filter_map(|it| it.likeness.extent).min();
            // The folder that others were moved to may be hidden like them, and holds nothing else.
            let is_holder =
                index == 0 && outline.items(id).is_empty() && !unlisted_folders.contains(&parent);
            let item = &mut outline.folders.entry(parent).or_default()[at];
            item.likeness.extent = first;
            item.is_unlisted &= !is_holder;
        }
        Ok(outline)
    }

    fn check_len(&self, limits: &Limits) -> Result<()> {
        let size = self.len * size_of::<Item>() as u64;
        limits.check(Limit::TableSize, size, "the size of the list of entries").map(drop)
    }

    fn items(&self, folder: u64) -> &[Item] {
        self.folders.get(&folder).map_or(&[], Vec::as_slice)
    }

    /// Adds what only `other` has, so that a third tree does not add it again.
    fn merge(&mut self, mut other: Self, roots: (u64, u64)) {
        let likenesses = |items: &[Item]| items.iter().map(|it| it.likeness).collect::<Vec<_>>();
        let (mut pending, mut added_folders) = (vec![roots], Vec::new());
        while let Some((folder, its_twin)) = pending.pop() {
            let others = other.folders.remove(&its_twin).unwrap_or_default();
            let twins = pair(&likenesses(self.items(folder)), &likenesses(&others));
            for (item, twin) in others.into_iter().zip(twins) {
                let twin = twin.map(|index| self.items(folder)[index].id);
                if item.likeness.is_folder {
                    pending.push((twin.unwrap_or(item.id), item.id));
                }
                if twin.is_some() || !self.admits(&item, &other) {
                    continue;
                }
                if item.likeness.is_folder && item.likeness.extent.is_some() {
                    added_folders.push((folder, self.items(folder).len(), item.id));
                }
                self.folders.entry(folder).or_default().push(item);
                self.len += 1;
            }
        }
        // A folder whose files are all known from elsewhere has only been moved.
        for (parent, at, id) in added_folders.into_iter().rev() {
            if self.items(id).is_empty() {
                self.folders.entry(parent).or_default().remove(at);
            }
        }
    }

    /// Counts a file that its folder lacks, unless it is known from another folder.
    fn admits(&mut self, item: &Item, other: &Self) -> bool {
        let Some(extent) = item.likeness.data() else { return true };
        let known = self.uses.entry(extent).or_default();
        let is_new = other.uses.get(&extent).is_some_and(|uses| uses > known);
        *known += usize::from(is_new);
        is_new
    }
}
