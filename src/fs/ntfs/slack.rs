//! The names that linger where a folder's index no longer uses its room.

use std::cmp::{Ordering, Reverse};
use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use super::attribute::{NameHeader, StoredName};
use super::file::File;
use super::folder::{DOT, NAME_INDEX};
use super::index::{IndexWalk, file_before};
use super::record::Reference;
use super::{FORMAT, Volume};
use crate::fs::{Deletion, Node, NodeKind, Reuse};
use crate::record::record_at;
use crate::text::unicode::utf16_le;
use crate::{Limit, Result};

const ENTRY_ALIGNMENT: usize = 8;
/// The locator of a node that is only a name: the record that its id gives is not its own.
const NAME_ONLY: u64 = 1;

pub(super) fn is_name_only(node: &Node) -> bool {
    node.locator == NAME_ONLY
}

/// Names with their records, as hashes, since a folder can have millions.
#[derive(Default)]
pub(super) struct Listed {
    hasher: RandomState,
    sorted: Vec<(u64, u64)>,
}

impl Listed {
    /// What the index holds. The listing of the live entries reports its damage.
    pub(super) fn in_index(walk: &mut IndexWalk) -> Self {
        let mut listed = Self::default();
        while let Some(entry) = walk.next(|_| Ordering::Equal) {
            if let Ok(entry) = entry
                && let Some(key) = StoredName::parse(entry.key)
            {
                listed.add(&key, entry.file.number());
            }
        }
        listed.sort();
        listed
    }

    pub(super) fn add(&mut self, name: &StoredName<'_>, file: u64) {
        self.sorted.push((self.hasher.hash_one(name.text), file));
    }

    pub(super) fn sort(&mut self) {
        self.sorted.sort_unstable();
    }

    /// With no `file`, the name of any counts.
    pub(super) fn has(&self, name: &StoredName<'_>, file: Option<u64>) -> bool {
        let hash = self.hasher.hash_one(name.text);
        let index = self.sorted.partition_point(|it| *it < (hash, file.unwrap_or(0)));
        self.sorted.get(index).is_some_and(|it| *it == (hash, file.unwrap_or(it.1)))
    }
}

struct Remnant {
    header: NameHeader,
    text: Box<[u8]>,
    /// The mark that ends a block's entries often overwrites this.
    file: Option<u64>,
}

impl Remnant {
    fn key(&self) -> StoredName<'_> {
        StoredName { header: self.header, text: &self.text }
    }

    fn node(&self, volume: &Volume) -> Result<Node> {
        let (key, id) = (self.key(), self.file);
        // If the record cannot be read, it may well be listed under this name.
        if let Some(number) = id
            && let Err(error) = volume.mft.record(number)
            && !error.is_corruption_of(FORMAT)
        {
            return Err(error.with_path(key.name()));
        }
        let kind = if key.is_folder() { NodeKind::Directory } else { NodeKind::File };
        let len = self.header.len.get();
        let node = Node::new(id.unwrap_or(volume.orphans_id() + 1), key.name(), kind, len);
        let node = node.with_times(self.header.times.decode());
        Ok(Node { locator: NAME_ONLY, ..node.with_deletion(Deletion::new(Reuse::Lost)) })
    }
}

/// A search of one folder for names that are not `listed`.
struct Search<'a> {
    folder: &'a File,
    /// How many the MFT has.
    records: u64,
    listed: [&'a Listed; 2],
    found: Vec<Remnant>,
    found_len: u64,
}

impl Search<'_> {
    fn scan(&mut self, bytes: &[u8]) {
        let (mut at, is_here) = (0, |it: Reference| self.folder.base.is_meant_by(it));
        while let Some(parent) = record_at(bytes, at) {
            let key = is_here(parent).then(|| StoredName::parse(&bytes[at..])).flatten();
            let Some(key) = key.filter(is_believable) else {
                at += ENTRY_ALIGNMENT;
                continue;
            };
            let file = file_before(&bytes[..at], key.stored_len());
            // The mark that ends a record's attributes overwrites just this much.
            let file = file.map(Reference::number).filter(|it| (1..self.records).contains(it));
            if !self.listed.iter().any(|it| it.has(&key, file)) {
                self.found_len += (size_of::<Remnant>() + key.text.len()) as u64;
                self.found.push(Remnant { header: key.header, text: key.text.into(), file });
            }
            at += key.stored_len().next_multiple_of(ENTRY_ALIGNMENT);
        }
    }

    /// One of each name and file, the latest; and a short name only if the long one is gone.
    fn distinct(self) -> Vec<Remnant> {
        let mut found = self.found;
        let rank = |it: &Remnant| Reverse((it.file, it.header.times.changed.get()));
        found.sort_by(|a, b| (&a.text, rank(a)).cmp(&(&b.text, rank(b))));
        found.dedup_by(|next, kept| {
            next.text == kept.text && (next.file.is_none() || next.file == kept.file)
        });
        let created = |it: &Remnant| it.header.times.created.get();
        let long = found.iter().filter(|it| !it.key().is_short());
        let long: HashSet<_> = long.map(|it| (created(it), it.file)).collect();
        let times: HashSet<_> = long.iter().map(|(created, _)| *created).collect();
        let is_alias = |it: &Remnant| match it.file {
            None => times.contains(&created(it)),
            file => [file, None].iter().any(|file| long.contains(&(created(it), *file))),
        };
        found.retain(|it| !(it.key().is_short() && is_alias(it)));
        found.sort_by_key(|it| it.file);
        found
    }
}

/// The reference to the folder is the main test, but small numbers are common in other data.
fn is_believable(key: &StoredName<'_>) -> bool {
    key.header.is_plausible()
        && !key.text.is_empty()
        && key.text != DOT
        && utf16_le(key.text).all(|unit| unit != 0 && unit != u16::from(b'/'))
}

/// The names in a folder's records and index blocks that are not `listed`. Of the blocks that
/// `walk` has been through, only the slack is searched.
pub(super) fn names(
    volume: &Arc<Volume>,
    folder: &File,
    walk: Option<IndexWalk>,
    listed: [&Listed; 2],
) -> impl Iterator<Item = Result<Node>> + Send + use<> {
    let mut search =
        Search { folder, records: volume.mft.len(), listed, found: Vec::new(), found_len: 0 };
    for record in std::iter::once(&folder.base).chain(&folder.extensions) {
        search.scan(&record.bytes);
    }
    let walk = walk.or_else(|| IndexWalk::new(&volume.mft, folder, NAME_INDEX).ok());
    let searched = walk.map_or(Ok(()), |walk| {
        walk.each_unused_part(|bytes| {
            search.scan(bytes);
            let subject = "the size of the names in an index's slack";
            volume.mft.cache.limits().check(Limit::TableSize, search.found_len, subject).map(drop)
        })
    });
    let failure = searched.err().map(|error| Err(volume.mft.blame(folder.number(), error)));
    let volume = volume.clone();
    search.distinct().into_iter().map(move |remnant| remnant.node(&volume)).chain(failure)
}
