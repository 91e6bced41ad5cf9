//! The inodes, folders and attributes of one state of a volume.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::extents::Extents;
use super::names::{self, Names};
use super::object::Store;
use super::record::{self, EntryValue, Inode, KeyHeader, RecordKind};
use super::superblock::VolumeSuperblock;
use super::tree::{ObjectMap, Tree};
use crate::fs::shared::btree::{Pages, Record};
use crate::fs::shared::decmpfs::{self, Compressed};
use crate::fs::shared::mac::{self, FinderInfo};
use crate::fs::shared::once::LoadedOnce;
use crate::fs::shared::strays::Strays;
use crate::fs::{Node, NodeKind, Stream, StreamKind, no_such_id};
use crate::record::{FromBytes, Le16, Le64, record_at, until_nul};
use crate::source::cache::Cache;
use crate::{Error, Name, Properties, Result, Source};

const SYMLINK: &str = "com.apple.fs.symlink";
const RESOURCE_FORK: &str = "com.apple.ResourceFork";
const FINDER_INFO: &str = "com.apple.FinderInfo";
const IN_STREAM: u16 = 1;

#[derive(FromBytes)]
#[repr(C)]
struct AttributeValue {
    flags: Le16,
    len: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct AttributeStream {
    id: Le64,
    len: Le64,
}

enum Attribute<'a> {
    Embedded(&'a [u8]),
    Stream(AttributeStream),
}

impl<'a> Attribute<'a> {
    fn parse(record: &'a Record) -> Result<Self> {
        let (header, rest) = record.split_value::<AttributeValue>()?;
        let attribute = match header.flags.get() & IN_STREAM {
            0 => rest.get(..header.len.get().into()).map(Self::Embedded),
            _ => record_at(rest, 0).map(Self::Stream),
        };
        attribute.ok_or_else(|| record.corrupt("is too short"))
    }
}

/// The name in what follows the header of an attribute's key.
fn attribute_name(rest: &[u8]) -> &[u8] {
    until_nul(rest.get(size_of::<Le16>()..).unwrap_or_default())
}

pub(super) struct Files {
    tree: Arc<Tree>,
    pub(super) extents: Extents,
    names: Names,
    pub(super) strays: LoadedOnce<Strays>,
    pub(super) cache: Cache,
}

impl Files {
    pub(super) fn new(store: Store, superblock: &VolumeSuperblock, map: &ObjectMap) -> Self {
        let tree = Arc::new(superblock.file_tree(&store, map));
        let (sealed, cache) = (superblock.extent_tree(&store, map), store.cache.clone());
        let (extents, strays) = (Extents::new(store, &tree, sealed), LoadedOnce::new());
        Self { extents, tree, names: superblock.names(), strays, cache }
    }

    pub(super) fn records(&self) -> impl Iterator<Item = Result<Record>> {
        self.tree.scan(|_| Ordering::Equal)
    }

    pub(super) fn inode(&self, id: u64) -> Result<Inode> {
        let record = self.tree.find(record::all_of(id, RecordKind::Inode))?;
        Inode::parse(id, record.ok_or_else(|| no_such_id(id))?)
    }

    pub(super) fn node(&self, inode: &Inode, name: Name) -> Result<Node> {
        let (kind, value) = (inode.kind(), &inode.value);
        let len = match self.compressed(inode)? {
            Some(compressed) => compressed.len(),
            None if kind == NodeKind::Symlink => self.link_target(inode.id)?.len() as u64,
            None => inode.stored_len,
        };
        let mut node = Node::new(inode.id, name, kind, len)
            .with_times(inode.times())
            .with_mode(value.mode.get().into())
            .with_owner(value.uid.get(), value.gid.get());
        node.links = (kind != NodeKind::Directory).then_some(value.links.get());
        // The position is only a hint, so a failure is left for the read to report.
        if let Ok(Some(stream)) = self.content_stream(inode) {
            let first = self.extents.of(stream).take(2).find_map(|extent| extent.ok()?.at);
            node.position = first.unwrap_or(0);
        }
        Ok(node)
    }

    pub(super) fn entries(&self, folder: u64) -> impl Iterator<Item = Result<Record>> + use<> {
        self.tree.scan(record::all_of(folder, RecordKind::FolderEntry))
    }

    fn entry_name<'a>(&self, entry: &'a Record) -> Result<&'a [u8]> {
        let key = self.names.split_key(entry.split_key::<KeyHeader>()?.1);
        Ok(key.ok_or_else(|| entry.corrupt("has too short a key"))?.1)
    }

    pub(super) fn node_of_entry(&self, entry: &Record) -> Result<Node> {
        let name = Name::from_bytes(self.entry_name(entry)?);
        let node = || {
            let id = entry.split_value::<EntryValue>()?.0.inode.get();
            let record = self.tree.find(record::all_of(id, RecordKind::Inode))?;
            let missing = || Error::malformed(format_args!("inode {id} is missing"));
            self.node(&Inode::parse(id, record.ok_or_else(missing)?)?, name.clone())
        };
        node().map_err(|error| error.with_path(&name))
    }

    pub(super) fn lookup(&self, folder: u64, name: &[u8]) -> Result<Option<Record>> {
        let order = |key: &[u8], by: &dyn Fn(u32, &[u8]) -> Ordering| {
            let of_rest = |rest: &[u8]| {
                self.names.split_key(rest).map_or(Ordering::Less, |(hash, name)| by(hash, name))
            };
            record::order(key, folder, RecordKind::FolderEntry, of_rest)
        };
        if self.names == Names::Exact {
            return self.tree.find(|key| order(key, &|_, stored| stored.cmp(name)));
        }
        let wanted = self.names.likeness(name);
        let hash = names::hash(&wanted);
        let same_hash = self.tree.scan(|key| order(key, &|stored, _| stored.cmp(&hash)));
        match self.best_match(same_hash, name, &wanted)? {
            // The writer's version of Unicode may have hashed the name otherwise.
            None if !name.is_ascii() => self.best_match(self.entries(folder), name, &wanted),
            found => Ok(found),
        }
    }

    fn best_match(
        &self,
        entries: impl Iterator<Item = Result<Record>>,
        name: &[u8],
        likeness: &str,
    ) -> Result<Option<Record>> {
        let (mut alike, mut failure) = (None, None);
        for entry in entries {
            match entry.as_ref().map_err(Error::clone).and_then(|it| self.entry_name(it)) {
                Ok(stored) if stored == name => return entry.map(Some),
                Ok(stored) if self.names.likeness(stored) == likeness => {
                    alike = alike.or(entry.ok())
                }
                Ok(_) => {}
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        alike.map(Ok).or(failure.map(Err)).transpose()
    }

    fn attribute_record(&self, id: u64, name: &str) -> Result<Option<Record>> {
        let by_name = |rest: &[u8]| attribute_name(rest).cmp(name.as_bytes());
        self.tree.find(|key| record::order(key, id, RecordKind::Attribute, by_name))
    }

    fn attribute_data(&self, record: &Record) -> Result<Source> {
        match Attribute::parse(record)? {
            Attribute::Embedded(bytes) => Ok(Source::from_bytes(bytes.to_vec())),
            Attribute::Stream(stream) => {
                self.extents.data(stream.id.get(), stream.len.get(), false)
            }
        }
    }

    fn attribute(&self, id: u64, name: &str) -> Result<Option<Source>> {
        self.attribute_record(id, name)?.map(|record| self.attribute_data(&record)).transpose()
    }

    fn required_attribute(&self, id: u64, name: &str) -> Result<Source> {
        let missing = || Error::malformed(format_args!("the attribute {name} is missing"));
        self.attribute(id, name)?.ok_or_else(missing)
    }

    fn compressed(&self, inode: &Inode) -> Result<Option<Compressed>> {
        match inode.is_compressed() {
            true => {
                Compressed::new(self.attribute(inode.id, decmpfs::ATTRIBUTE)?, inode.stored_len)
            }
            false => Ok(None),
        }
    }

    pub(super) fn link_target(&self, id: u64) -> Result<Vec<u8>> {
        Ok(until_nul(&mac::link_target(&self.required_attribute(id, SYMLINK)?)?).to_vec())
    }

    pub(super) fn data(&self, inode: &Inode) -> Result<Source> {
        let fork = || self.required_attribute(inode.id, RESOURCE_FORK);
        match self.compressed(inode)? {
            Some(compressed) => compressed.data(FORMAT, &self.cache, fork),
            None => {
                self.extents.data(inode.value.stream.get(), inode.stored_len, inode.is_sparse())
            }
        }
    }

    /// The stream whose extents hold the contents, compressed or not.
    fn content_stream(&self, inode: &Inode) -> Result<Option<u64>> {
        let name = match self.compressed(inode)? {
            Some(compressed) if compressed.is_in_fork() => RESOURCE_FORK,
            Some(_) => decmpfs::ATTRIBUTE,
            None => return Ok((inode.stored_len > 0).then_some(inode.value.stream.get())),
        };
        let record = self.attribute_record(inode.id, name)?;
        Ok(match record.as_ref().map(Attribute::parse).transpose()? {
            Some(Attribute::Stream(stream)) => Some(stream.id.get()),
            _ => None,
        })
    }

    pub(super) fn extents(&self, inode: &Inode) -> Result<Vec<Range<u64>>> {
        let extents = self.content_stream(inode)?.into_iter().flat_map(|it| self.extents.of(it));
        let ranges = extents.map(|it| it.map(|it| it.at.map(|at| at..at.saturating_add(it.len))));
        ranges.filter_map(Result::transpose).collect()
    }

    pub(super) fn streams(&self, inode: &Inode) -> Vec<Result<Stream>> {
        let records = self.tree.scan(record::all_of(inode.id, RecordKind::Attribute));
        records.filter_map(|it| it.and_then(|it| self.stream(inode, &it)).transpose()).collect()
    }

    /// Nothing for an attribute that holds the entry's contents.
    fn stream(&self, inode: &Inode, record: &Record) -> Result<Option<Stream>> {
        let name = Name::from_bytes(attribute_name(record.split_key::<KeyHeader>()?.1));
        let is_contents = match name.as_str() {
            SYMLINK => inode.kind() == NodeKind::Symlink,
            RESOURCE_FORK => self.compressed(inode)?.is_some_and(|it| it.is_in_fork()),
            _ => false,
        };
        if is_contents {
            return Ok(None);
        }
        let data = self.attribute_data(record);
        let len = data.as_ref().map_or(0, Source::len);
        Ok(Some(match name.as_str() {
            RESOURCE_FORK => mac::resource_fork(len, data),
            _ => Stream::listed(name, StreamKind::Xattr, len, data),
        }))
    }

    pub(super) fn details(&self, inode: &Inode, name: &Name) -> Result<Properties> {
        let finder = self.attribute(inode.id, FINDER_INFO)?;
        let finder = finder.filter(|it| it.len() >= size_of::<FinderInfo>() as u64);
        let finder = finder.map(|it| it.read_record::<FinderInfo>(0)).transpose()?;
        // Each name has its own time of arrival, but only the first one's folder is known.
        let is_only_name = inode.kind() == NodeKind::Directory || inode.value.links.get() == 1;
        let entry = is_only_name.then(|| self.lookup(inode.value.parent.get(), &name.to_bytes()));
        let entry = entry.transpose()?.flatten();
        let added =
            entry.map(|it| it.split_value::<EntryValue>().map(|it| it.0.added)).transpose()?;
        Ok((finder
            .map(|it| it.properties(inode.kind() == NodeKind::Directory))
            .unwrap_or_default())
        .and(inode.details()?)
        .with_some("added", added.and_then(record::time))
        .and(self.compressed(inode)?.map(|it| it.properties()).unwrap_or_default()))
    }
}
