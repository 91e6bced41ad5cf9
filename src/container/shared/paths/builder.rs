//! Gathering the paths of an archive, in one pass.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use super::{PathTree, ROOT, Role, Slot, parts};
use crate::finding::Findings;
use crate::limit::Limits;
use crate::{Error, Limit, Result};

/// A slot, and its place in both orders.
const ENTRY_COST: usize = size_of::<Slot>() + 2 * size_of::<u32>();
/// What finds a folder again while the tree is built.
const FOLDER_COST: usize = 32;
const MOST_ERRORS: usize = 1000;

pub(crate) struct TreeBuilder {
    tree: PathTree,
    /// By parent and name.
    folders: HashMap<(u32, u64), u32>,
    /// The folders of the last path, which the next one mostly shares.
    trail: Vec<(Vec<u8>, u32)>,
    limits: Limits,
    spent: u64,
    climbing: u64,
}

impl TreeBuilder {
    pub(crate) fn new(limits: &Limits) -> Self {
        let root =
            Slot { key: 0, parent: ROOT, number: 0, role: Role::Implied, has_namesake: false };
        let (by_name, listed, names, errors) = Default::default();
        let (slots, name_ends, hasher) = (vec![root], vec![0], RandomState::new());
        let tree = PathTree { slots, by_name, listed, names, name_ends, hasher, errors };
        let (folders, trail) = Default::default();
        Self { tree, folders, trail, limits: *limits, spent: 0, climbing: 0 }
    }

    /// Adds a member. Numbers must rise. A path that is too deep becomes an error of the listing.
    ///
    /// It fails once the tree is past [`Limit::DecodedSize`], and can still be finished then.
    pub(crate) fn add(&mut self, path: &[u8], is_folder: bool, number: u32) -> Result<()> {
        let depth = parts(path).count();
        let what = "the depth of a member's path";
        if let Err(error) = self.limits.check(Limit::FolderDepth, depth as u64, what) {
            self.add_error(error.context(format_args!("member {number}")));
            return Ok(());
        }
        self.climbing += u64::from(parts(path).any(|part| part == b".."));
        let (mut parts, mut parent) = (parts(path), ROOT);
        let name = parts.next_back().unwrap_or_default();
        for (level, part) in parts.enumerate() {
            parent = self.enter(level, parent, part)?;
        }
        self.trail.truncate(depth.saturating_sub(1));
        let (key, role) = (self.tree.hasher.hash_one(name), Role::Leaf);
        let slot = Slot { key, parent, number, role, has_namesake: false };
        if !is_folder {
            return self.push(slot).map(drop);
        }
        let slot = Slot { role: Role::Folder, ..slot };
        let known = if depth == 0 { Some(&ROOT) } else { self.folders.get(&(parent, key)) };
        let Some(&id) = known else { return self.push_folder(slot).map(drop) };
        match std::mem::replace(&mut self.tree.slots[id as usize], slot) {
            Slot { role: Role::Implied, .. } => Ok(()),
            earlier => self.push(Slot { role: Role::ReplacedFolder, ..earlier }).map(drop),
        }
    }

    /// Counts what the archive itself keeps of a member towards the limit.
    pub(crate) fn spend(&mut self, bytes: usize) -> Result<()> {
        self.spent += bytes as u64;
        let what = "the size of the index of members";
        self.limits.check(Limit::DecodedSize, self.spent, what).map(drop)
    }

    /// Lets the root's listing say why members are missing.
    pub(crate) fn add_error(&mut self, error: Error) {
        if self.tree.errors.len() < MOST_ERRORS {
            self.tree.errors.push(error.without_range());
        }
    }

    pub(crate) fn finish(self, findings: &Findings) -> PathTree {
        let Self { mut tree, folders, climbing, .. } = self;
        drop(folders);
        let ids = 1..tree.slots.len() as u32;
        let slots = &mut tree.slots;
        tree.by_name = ids.clone().filter(|id| !slots[*id as usize].is_replaced()).collect();
        tree.by_name.sort_unstable_by_key(|id| {
            let slot = &slots[*id as usize];
            (slot.parent, slot.key, slot.role, slot.number)
        });
        mark_namesakes(slots, &tree.by_name);
        tree.listed = ids.collect();
        // A walk tells namesakes apart only if they come in one run of its listing.
        tree.listed.sort_unstable_by_key(|id| {
            let slot = &slots[*id as usize];
            (slot.parent, slot.is_replaced(), !slot.has_namesake, *id)
        });
        if let count @ 1.. = slots.iter().filter(|slot| slot.is_replaced()).count() {
            findings.note(format_args!(
                "{count} member(s) are replaced by later ones of the same path; --deleted lists them"
            ));
        }
        if climbing > 0 {
            findings.note(format_args!(
                "{climbing} path(s) have the part \"..\", which is shown as a name and not followed"
            ));
        }
        tree
    }

    /// The folder `name` in `parent`, which is implied if it is not there.
    fn enter(&mut self, level: usize, parent: u32, name: &[u8]) -> Result<u32> {
        if let Some((_, id)) = self.trail.get(level).filter(|(known, _)| known == name) {
            return Ok(*id);
        }
        self.trail.truncate(level);
        let key = self.tree.hasher.hash_one(name);
        let id = match self.folders.get(&(parent, key)) {
            Some(id) => *id,
            None => {
                self.spend(name.len() + size_of::<usize>())?;
                let number = self.tree.name_ends.len() as u32;
                self.tree.names.extend_from_slice(name);
                self.tree.name_ends.push(self.tree.names.len());
                let role = Role::Implied;
                self.push_folder(Slot { key, parent, number, role, has_namesake: false })?
            }
        };
        self.trail.push((name.to_vec(), id));
        Ok(id)
    }

    fn push_folder(&mut self, slot: Slot) -> Result<u32> {
        self.spend(FOLDER_COST)?;
        let id = self.push(slot)?;
        self.folders.insert((slot.parent, slot.key), id);
        Ok(id)
    }

    fn push(&mut self, slot: Slot) -> Result<u32> {
        self.spend(ENTRY_COST)?;
        let id = u32::try_from(self.tree.slots.len()).ok().filter(|id| *id < u32::MAX);
        let id = id.ok_or_else(|| Error::malformed("there are too many members to number"))?;
        self.tree.slots.push(slot);
        Ok(id)
    }
}

/// Among the entries of one name, a folder comes first and the live leaf last.
fn mark_namesakes(slots: &mut [Slot], by_name: &[u32]) {
    let mut rest = by_name;
    while let Some(&first) = rest.first() {
        let Slot { parent, key, .. } = slots[first as usize];
        let is_alike =
            |id: &&u32| (slots[**id as usize].parent, slots[**id as usize].key) == (parent, key);
        let alike;
        (alike, rest) = rest.split_at(rest.iter().take_while(is_alike).count());
        let [earlier @ .., last] = alike else { break };
        for id in earlier {
            match &mut slots[*id as usize] {
                folder if folder.is_folder() => {
                    folder.has_namesake = true;
                    slots[*last as usize].has_namesake = true;
                }
                leaf => leaf.role = Role::ReplacedLeaf,
            }
        }
    }
}
