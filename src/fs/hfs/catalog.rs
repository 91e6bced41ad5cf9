//! Finding records in the catalog tree.

use std::cell::Cell;
use std::cmp::Ordering;
use std::sync::Arc;

use super::names::Names;
use super::record::{self, Item, Link};
use super::tree::Tree;
use crate::fs::shared::btree::{Pages, Record};
use crate::{Error, Name, Result};

pub(super) const ROOT_ID: u32 = 2;
const ROOT_PARENT_ID: u32 = 1;
const LINKED_FILES: &str = "\0\0\0\0HFS+ Private Data";
const LINKED_FOLDERS: &str = ".HFS+ Private Directory Data\r";

pub(super) struct Catalog {
    pub(super) tree: Arc<Tree>,
    pub(super) names: Names,
}

impl Catalog {
    fn is_classic(&self) -> bool {
        matches!(self.names, Names::Classic(_))
    }

    pub(super) fn item(&self, record: &Record) -> Result<Item> {
        Item::parse(record, self.is_classic())
    }

    pub(super) fn name(&self, record: &Record) -> Result<Name> {
        let stored = self.names.split_key(record.key()).and_then(|(_, name)| name);
        Ok(self.names.name(stored.ok_or_else(|| record.corrupt("has a bad key"))?))
    }

    pub(super) fn parent(&self, record: &Record) -> Option<u32> {
        self.names.split_key(record.key()).map(|(parent, _)| parent)
    }

    /// The records of the files and folders that `order` chooses by their parent.
    fn entries<F: Fn(u32) -> Ordering>(
        &self,
        order: F,
    ) -> impl Iterator<Item = Result<Record>> + use<F> {
        let (names, is_classic) = (self.names, self.is_classic());
        let by_parent =
            move |key: &[u8]| names.split_key(key).map_or(Ordering::Less, |it| order(it.0));
        let is_thread = move |record: &Record| {
            matches!(names.split_key(record.key()), Some((_, Some([]))))
                && matches!(record::thread(record, is_classic), Ok(Some(_)))
        };
        self.tree.scan(by_parent).filter(move |record| !record.as_ref().is_ok_and(is_thread))
    }

    pub(super) fn all(&self) -> impl Iterator<Item = Result<Record>> + use<> {
        self.entries(|_| Ordering::Equal)
    }

    pub(super) fn children(&self, folder: u32) -> impl Iterator<Item = Result<Record>> + use<> {
        self.entries(move |parent| parent.cmp(&folder))
    }

    /// One descent. `is_sure` is cleared if it may have taken a wrong turn.
    fn descend(&self, folder: u32, wanted: &[u8], is_sure: &Cell<bool>) -> Result<Option<Record>> {
        self.tree.find(|key| {
            let Some((parent, name)) = self.names.split_key(key) else { return Ordering::Less };
            parent.cmp(&folder).then_with(|| {
                let name = name.unwrap_or_default();
                // The thread's empty name comes first, even before one that is all ignored.
                if name.is_empty() || wanted.is_empty() {
                    return name.len().cmp(&wanted.len());
                }
                is_sure.set(is_sure.get() && self.names.is_order_sure(name, wanted));
                self.names.compare(name, wanted)
            })
        })
    }

    pub(super) fn lookup(&self, folder: u32, name: &Name) -> Result<Option<Record>> {
        let (forms, is_sure) = (self.names.stored_forms(name), Cell::new(true));
        let mut alike = None;
        for wanted in forms.iter().filter(|form| !form.is_empty()) {
            match self.descend(folder, wanted, &is_sure)? {
                Some(record) if self.name(&record)? == *name => return Ok(Some(record)),
                found => alike = alike.or(found),
            }
        }
        if alike.is_some() || is_sure.get() && !forms.is_empty() {
            return Ok(alike);
        }
        // Only the folder's own records are read, and only when the order was in doubt.
        let (wanted, mut failure) = (self.names.likeness(name), None);
        for record in self.children(folder) {
            match record.and_then(|record| Ok((self.name(&record)?, record))) {
                Ok((found, record)) if found == *name => return Ok(Some(record)),
                Ok((found, record)) if self.names.likeness(&found) == wanted => {
                    alike.get_or_insert(record);
                }
                Ok(_) => {}
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        alike.map(Ok).or(failure.map(Err)).transpose()
    }

    pub(super) fn root(&self) -> Result<Record> {
        let missing = || Error::malformed("the catalog has no root folder");
        self.children(ROOT_PARENT_ID).next().unwrap_or_else(|| Err(missing()))
    }

    /// The parent and the name that a folder's thread gives.
    pub(super) fn folder_thread(&self, id: u32) -> Result<Option<(u32, Name)>> {
        let found = self.descend(id, &[], &Cell::new(true))?;
        let Some(found) = found.filter(|it| record::is_folder_thread(it, self.is_classic())) else {
            return Ok(None);
        };
        Ok(record::thread(&found, self.is_classic())?
            .map(|(parent, name)| (parent, self.names.name(name))))
    }

    pub(super) fn by_id(&self, id: u32) -> Result<Option<Record>> {
        if let Some(thread) = self.descend(id, &[], &Cell::new(true))?
            && let Some((parent, name)) = record::thread(&thread, self.is_classic())?
        {
            return self.lookup(parent, &self.names.name(name));
        }
        if !self.is_classic() {
            return Ok(None);
        }
        // Few files of HFS have a thread, so nothing but a scan finds the others.
        let mut failure = None;
        for record in self.all() {
            match record.and_then(|record| Ok((self.item(&record)?.id, record))) {
                Ok((found, record)) if found == id => return Ok(Some(record)),
                Ok(_) => {}
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        failure.map_or(Ok(None), Err)
    }

    /// The record that holds what a hard link stands for.
    pub(super) fn link_target(&self, link: Link) -> Result<Record> {
        let (folder, name) = match link {
            Link::File(number) => (LINKED_FILES, format!("iNode{number}")),
            Link::Folder(number) => (LINKED_FOLDERS, format!("dir_{number}")),
        };
        let missing = || Error::malformed(format_args!("the hard link's target {name} is missing"));
        let folder = self.lookup(ROOT_ID, &Name::from(folder))?.ok_or_else(missing)?;
        self.lookup(self.item(&folder)?.id, &Name::from(name.as_str()))?.ok_or_else(missing)
    }
}
