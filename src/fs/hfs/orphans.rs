//! Records of the catalog whose folder is gone.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use super::catalog::ROOT_ID;
use super::catalog_id;
use super::volume::{Volume, locator_of};
use crate::fs::shared::strays::{self, ORPHANS_ID, Stray, Strays, allocated};
use crate::fs::{Node, NodeKind, Nodes, no_such_id};
use crate::{Limit, Result};

impl Volume {
    pub(super) fn strays(&self) -> Result<&Strays> {
        Strays::kept_in(&self.strays, |strays| self.find_strays(strays))
    }

    /// Each file and folder in the folder that its key names, and whether it is a folder.
    fn placed(&self) -> impl Iterator<Item = Result<(Stray, bool)>> {
        self.catalog.all().map(|record| {
            let record = record?;
            let parent =
                self.catalog.parent(&record).ok_or_else(|| record.corrupt("has a bad key"))?;
            let item = self.catalog.item(&record)?;
            let place =
                Stray { folder: parent.into(), id: item.id.into(), locator: locator_of(&record) };
            Ok((place, item.kind() == NodeKind::Directory))
        })
    }

    fn find_strays(&self, strays: &mut Strays) -> Result<()> {
        let (mut folders, mut parents, limits) = (Vec::new(), Vec::new(), self.cache.limits());
        for placed in self.placed() {
            let Some((place, is_folder)) = strays.keep(placed) else { continue };
            if is_folder && place.id == u64::from(ROOT_ID) {
                continue;
            }
            if parents.last() != Some(&place.folder) {
                parents.push(place.folder);
            }
            folders.extend(is_folder.then_some(place));
            strays::check_size(limits, size_of_val(&folders[..]) + size_of_val(&parents[..]))?;
        }
        let mut known: HashSet<u64> =
            folders.iter().map(|it| it.id).chain([ROOT_ID.into()]).collect();
        // A folder whose record is gone can have left its thread, which has its name and parent.
        let (mut missing, mut found) = (HashSet::new(), BTreeMap::new());
        while let Some(id) = parents.pop() {
            if !known.insert(id) {
                continue;
            }
            let thread = strays.keep(self.catalog.folder_thread(catalog_id(id)?)).flatten();
            if let Some((parent, _)) = thread.filter(|_| id != ORPHANS_ID) {
                let place = Stray { folder: parent.into(), id, locator: 0 };
                found.insert((id, 0), place);
                folders.push(place);
                parents.push(place.folder);
            } else {
                missing.insert(id);
            }
        }
        found.extend(
            strays::unreached(&mut folders).into_iter().map(|it| ((it.id, it.locator), it)),
        );
        strays.all.extend(found.into_values());
        if !missing.is_empty() {
            for (place, is_folder) in self.placed().flatten() {
                if !is_folder && missing.contains(&place.folder) {
                    strays.all.push(Stray { folder: ORPHANS_ID, ..place });
                    strays::check_size(limits, size_of_val(&strays.all[..]))?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn stray_node(&self, stray: Stray) -> Result<Node> {
        if stray.locator != 0 {
            return self.node(&self.record_at(stray.locator)?.ok_or_else(|| no_such_id(stray.id))?);
        }
        let thread = self.catalog.folder_thread(catalog_id(stray.id)?)?;
        let (_, name) = thread.ok_or_else(|| no_such_id(stray.id))?;
        Ok(Node::new(stray.id, name, NodeKind::Directory, 0))
    }

    pub(super) fn children(self: &Arc<Self>, folder: u32) -> Nodes {
        let volume = self.clone();
        Box::new(self.catalog.children(folder).map(move |record| volume.node(&record?)))
    }

    pub(super) fn node_by_id(&self, id: u64) -> Result<Node> {
        if let Some(record) = self.catalog.by_id(catalog_id(id)?)? {
            let node = self.node(&record)?;
            let is_live =
                node.id == u64::from(ROOT_ID) || self.is_reached(self.catalog.parent(&record));
            return Ok(if is_live { node } else { allocated(node) });
        }
        match self.strays()?.with_id(id) {
            Some(stray) => self.stray_node(stray).map(allocated),
            None => self
                .strays()?
                .orphans_folder()
                .filter(|it| it.id == id)
                .ok_or_else(|| no_such_id(id)),
        }
    }

    /// Whether a folder's parents lead to the root. A lost thread alone does not cut a folder off.
    fn is_reached(&self, mut folder: Option<u32>) -> bool {
        let mut passed = Vec::new();
        for _ in 0..self.cache.limits().get(Limit::FolderDepth) {
            match folder {
                Some(ROOT_ID) => return true,
                Some(id) if passed.contains(&id) => return false,
                Some(id) => {
                    passed.push(id);
                    folder = self
                        .catalog
                        .by_id(id)
                        .ok()
                        .flatten()
                        .and_then(|it| self.catalog.parent(&it));
                }
                None => break,
            }
        }
        let is_there = |id: u32| {
            let is_it = |(place, is_folder): (Stray, bool)| is_folder && place.id == u64::from(id);
            self.strays().is_ok_and(|it| it.with_id(id.into()).is_none())
                && self.placed().flatten().any(is_it)
        };
        passed.last().is_none_or(|id| is_there(*id))
    }
}

/// Whether an entry has no record of its own: the folder of orphans, or one known by its thread.
pub(super) fn is_bare(node: &Node) -> bool {
    node.deletion.is_some() && node.locator == 0
}
