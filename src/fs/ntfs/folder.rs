//! Listing a folder, and finding a name in it.

use std::cmp::Ordering;

use super::attribute::{StoredName, kind};
use super::index::{IndexEntry, IndexWalk};
use super::mft::number;
use super::record::Reference;
use super::{Ntfs, Volume};
use crate::fs::shared::upcase::Upcase;
use crate::fs::{Node, NodeKind};
use crate::text::unicode::utf16_le;
use crate::{Error, Name, Result};

pub(super) const NAME_INDEX: &str = "$I30";
const UPCASE_LEN: usize = 2 << 16;
/// The name under which the root lists itself.
pub(super) const DOT: &[u8] = b".\0";
/// How many entries are listed at a time.
const BATCH_LEN: usize = 32 << 10;

pub(super) struct Children {
    ntfs: Ntfs,
    folder: u64,
    walk: IndexWalk,
    batch: std::vec::IntoIter<Result<Node>>,
}

impl Children {
    pub(super) fn new(ntfs: &Ntfs, folder: u64) -> Result<Self> {
        let (walk, batch) = (ntfs.0.name_index(folder)?, Vec::new().into_iter());
        Ok(Self { ntfs: ntfs.clone(), folder, walk, batch })
    }

    /// Records are read in the MFT's order: in that of the names, a large folder would have each
    /// page of the MFT decoded many times over.
    fn next_batch(&mut self) -> Vec<Result<Node>> {
        let (volume, folder) = (&self.ntfs.0, self.folder);
        let (mut entries, mut texts, mut errors) = (Vec::new(), Vec::new(), Vec::new());
        while entries.len() + errors.len() < BATCH_LEN
            && let Some(entry) = self.walk.next(|_| Ordering::Equal)
        {
            match entry.and_then(|entry| Ok((volume.key_of(&entry, folder)?, entry))) {
                Ok((key, entry)) if key.is_short() || is_root_itself(&key, &entry) => {}
                Ok((key, entry)) => {
                    entries.push((
                        entry.file,
                        key.header,
                        texts.len()..texts.len() + key.text.len(),
                    ));
                    texts.extend_from_slice(key.text);
                }
                Err(error) => errors.push(Err(error)),
            }
        }
        let mut order = Vec::from_iter(0..entries.len());
        order.sort_unstable_by_key(|&index| entries[index].0.number());
        let mut nodes = vec![None; entries.len()];
        for index in order {
            let (file, header, text) = entries[index].clone();
            nodes[index] =
                Some(volume.listed_node(file, &StoredName { header, text: &texts[text] }, folder));
        }
        nodes.into_iter().flatten().chain(errors).collect()
    }
}

impl Iterator for Children {
    type Item = Result<Node>;

    fn next(&mut self) -> Option<Result<Node>> {
        if self.batch.len() == 0 {
            self.batch = self.next_batch().into_iter();
        }
        self.batch.next()
    }
}

fn is_root_itself(key: &StoredName<'_>, entry: &IndexEntry<'_>) -> bool {
    key.text == DOT && entry.file.number() == number::ROOT
}

impl Volume {
    pub(super) fn name_index(&self, folder: u64) -> Result<IndexWalk> {
        IndexWalk::new(&self.mft, &self.mft.file(folder)?, NAME_INDEX)
    }

    fn key_of<'a>(&self, entry: &IndexEntry<'a>, folder: u64) -> Result<StoredName<'a>> {
        let misfit =
            || self.mft.blame(folder, Error::malformed("a name in its index is cut short"));
        StoredName::parse(entry.key).ok_or_else(misfit)
    }

    /// A folder whose record cannot be read stays in the tree, for the sake of what is in it.
    pub(super) fn lost_folder(&self, id: u64, name: Name, error: &Error) -> Node {
        self.findings.damage(format_args!("a folder's record is lost: {}", error.cause()));
        Node::new(id, name, NodeKind::Directory, 0)
    }

    /// The index has sizes and times too, but Windows lets them go stale.
    fn listed_node(&self, reference: Reference, key: &StoredName<'_>, folder: u64) -> Result<Node> {
        let file = self.mft.file(reference.number());
        if let Err(error) = &file
            && key.is_folder()
        {
            return Ok(self.lost_folder(reference.number(), key.name(), error));
        }
        let node = file.and_then(|file| {
            let base = &file.base;
            if file.is_deleted() || !base.is_meant_by(reference) || base.header.base().is_some() {
                let stale = Error::malformed("it is no longer the file that the folder lists");
                return Err(self.mft.blame(file.number(), stale));
            }
            let own = file.names().find(|name| {
                name.header.parent.number() == folder
                    && if key.is_short() { !name.is_short() } else { name.text == key.text }
            });
            self.node(&file, Some(own.as_ref().unwrap_or(key)))
        });
        node.map_err(|error| error.with_path(key.name()))
    }

    pub(super) fn lookup(&self, folder: u64, name: &Name) -> Result<Option<Node>> {
        let Some(units) = name.to_utf16() else { return Ok(None) };
        let upcase = self.upcase();
        let by_case = |key: &[u8]| match StoredName::parse(key) {
            Some(key) => upcase.compare(units.iter().copied(), utf16_le(key.text)),
            None => Ordering::Equal,
        };
        match self.search(folder, &units, by_case, |_| true) {
            Ok(Some(node)) if node.name == *name => Ok(Some(node)),
            // An index that is out of order must not hide a name that it lists.
            alike => {
                let is_exact = |key: &StoredName<'_>| utf16_le(key.text).eq(units.iter().copied());
                match (self.search(folder, &units, |_| Ordering::Equal, is_exact), alike) {
                    (Ok(Some(exact)), _) => Ok(Some(exact)),
                    (_, Ok(Some(alike))) => Ok(Some(alike)),
                    (exact, alike) => alike.and(exact),
                }
            }
        }
    }

    /// Of the entries that `order` leads to and that are `wanted`, the one named `units`, or
    /// else the first.
    fn search(
        &self,
        folder: u64,
        units: &[u16],
        order: impl Fn(&[u8]) -> Ordering,
        wanted: impl Fn(&StoredName<'_>) -> bool,
    ) -> Result<Option<Node>> {
        let (mut walk, mut first, mut failure) = (self.name_index(folder)?, None, None);
        while let Some(entry) = walk.next(&order) {
            match entry.and_then(|entry| Ok((self.key_of(&entry, folder)?, entry))) {
                Ok((key, entry)) if !wanted(&key) || is_root_itself(&key, &entry) => {}
                Ok((key, entry)) if utf16_le(key.text).eq(units.iter().copied()) => {
                    return self.listed_node(entry.file, &key, folder).map(Some);
                }
                Ok((key, entry)) => {
                    first.get_or_insert_with(|| self.listed_node(entry.file, &key, folder));
                }
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        first.or(failure.map(Err)).transpose()
    }

    pub(super) fn upcase(&self) -> &Upcase {
        let load = || {
            let table = self.mft.required(&self.mft.file(number::UPCASE)?, kind::DATA, "")?;
            Ok(Upcase::new(utf16_le(&table.read_vec(0, UPCASE_LEN)?).collect()))
        };
        Upcase::or_unicode(self.upcase.get_or_load(load), &self.findings)
    }
}
