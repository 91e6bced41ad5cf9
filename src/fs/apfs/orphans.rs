//! Inodes that no folder names, and those that wait in the private folder to be freed.

use std::collections::{BTreeMap, HashSet};

use super::files::Files;
use super::record::{EntryValue, Inode, KeyHeader, RecordKind};
use crate::fs::shared::btree::Record;
use crate::fs::shared::strays::{self, ORPHANS_ID, ROOT_ID, Stray, Strays, allocated};
use crate::fs::{Node, NodeKind, no_such_id, orphan_name};
use crate::{Limit, Result};

/// A file that is unlinked while open moves here. It lies beside the root.
const PRIVATE_ID: u64 = 3;
/// Lower ids are the volume's own.
const FIRST_FILE_ID: u64 = 16;

/// What the records of the tree say about who lies where.
#[derive(Default)]
struct Census {
    inodes: Vec<u64>,
    named: Vec<u64>,
    folders: Vec<Stray>,
    /// The folder whose inode came last. Its entries follow it.
    current: u64,
}

impl Census {
    fn add(&mut self, record: &Record) -> Result<()> {
        let (key, _) = record.split_key::<KeyHeader>()?;
        let id = key.id();
        if key.kind() == RecordKind::Inode as u8 && id >= FIRST_FILE_ID {
            self.inodes.push(id);
            let is_folder = Inode::parse(id, record.clone())?.kind() == NodeKind::Directory;
            self.current = if is_folder { id } else { ROOT_ID };
        } else if key.kind() == RecordKind::FolderEntry as u8
            && [ROOT_ID, self.current].contains(&id)
        {
            let (entry, _) = record.split_value::<EntryValue>()?;
            self.named.push(entry.inode.get());
            if entry.is_folder() {
                self.folders.push(Stray { folder: id, id: entry.inode.get(), locator: 0 });
            }
        }
        Ok(())
    }

    fn size(&self) -> usize {
        size_of_val(&self.inodes[..])
            + size_of_val(&self.named[..])
            + size_of_val(&self.folders[..])
    }
}

impl Files {
    pub(super) fn strays(&self) -> Result<&Strays> {
        Strays::kept_in(&self.strays, |strays| self.find_strays(strays))
    }

    fn find_strays(&self, strays: &mut Strays) -> Result<()> {
        let mut census = Census { current: ROOT_ID, ..Census::default() };
        for record in self.records() {
            strays.keep(record.and_then(|record| census.add(&record)));
            strays::check_size(self.cache.limits(), census.size())?;
        }
        let Census { mut inodes, mut named, mut folders, .. } = census;
        inodes.sort_unstable();
        named.sort_unstable();
        folders.retain(|folder| inodes.binary_search(&folder.id).is_ok());
        let mut found = BTreeMap::new();
        for id in inodes.into_iter().filter(|id| named.binary_search(id).is_err()) {
            let Some(inode) = strays.keep(self.inode(id)) else { continue };
            let place = Stray { folder: inode.value.parent.get(), id, locator: 0 };
            folders.extend((inode.kind() == NodeKind::Directory).then_some(place));
            found.insert(id, place);
        }
        found.extend(strays::unreached(&mut folders).into_iter().map(|top| (top.id, top)));
        let known: HashSet<u64> = folders.iter().map(|it| it.id).chain([ROOT_ID]).collect();
        strays.all.extend(found.into_values().map(|stray| match known.contains(&stray.folder) {
            true => stray,
            false => Stray { folder: ORPHANS_ID, ..stray },
        }));
        Ok(())
    }

    pub(super) fn stray_node(&self, id: u64) -> Result<Node> {
        let inode = self.inode(id)?;
        let name = Some(inode.name()?).filter(|name| !name.as_str().is_empty());
        self.node(&inode, name.unwrap_or_else(|| orphan_name(id)))
    }

    pub(super) fn node_by_id(&self, id: u64) -> Result<Node> {
        if id == ORPHANS_ID {
            return self.strays()?.orphans_folder().ok_or_else(|| no_such_id(id));
        }
        if self.is_cut_off(id) {
            return self.stray_node(id).map(allocated);
        }
        let inode = self.inode(id)?;
        self.node(&inode, inode.name()?)
    }

    /// Whether an inode is a stray or lies in one. The whole tree is read only if a name is amiss.
    fn is_cut_off(&self, mut id: u64) -> bool {
        for _ in 0..self.cache.limits().get(Limit::FolderDepth) {
            let Some(inode) = self.inode(id).ok().filter(|_| id >= FIRST_FILE_ID) else {
                return false;
            };
            let parent = inode.value.parent.get();
            let entry = inode.name().and_then(|name| self.lookup(parent, &name.to_bytes()));
            let named = entry
                .ok()
                .flatten()
                .and_then(|it| Some(it.split_value::<EntryValue>().ok()?.0.inode));
            let is_in_folder = named.is_some_and(|named| named.get() == id)
                && (parent == ROOT_ID || parent >= FIRST_FILE_ID && self.inode(parent).is_ok());
            if !is_in_folder && self.strays().is_ok_and(|it| it.with_id(id).is_some()) {
                return true;
            }
            id = parent;
        }
        true
    }

    /// The ids of the inodes that the private folder names.
    pub(super) fn unlinked(&self) -> Result<HashSet<u64>> {
        self.entries(PRIVATE_ID)
            .map(|it| Ok(it?.split_value::<EntryValue>()?.0.inode.get()))
            .collect()
    }
}
