//! The entries of folders, and extended attributes, which have the same form.

use super::FORMAT;
use super::block::{Item, Key, RawKey, kind};
use super::inode::{Inode, Place};
use super::roots::Roots;
use super::tree::Tree;
use crate::codec::checksum::crc32c_from;
use crate::fs::{Node, NodeKind, Nodes, Stream, StreamKind, Streams, find_by_name};
use crate::record::{FromBytes, Le16, Le64};
use crate::{Name, Result, Source};

const NAME_HASH_SEED: u32 = !1;
const FOLDER_TYPE: u8 = 2;

/// The name follows, and then an attribute's value.
#[derive(FromBytes)]
#[repr(C)]
struct EntryHeader {
    target: RawKey,
    _transaction: Le64,
    value_len: Le16,
    name_len: Le16,
    file_type: u8,
}

pub(super) struct Entry<'a> {
    pub(super) target: Key,
    pub(super) name: &'a [u8],
    pub(super) is_folder: bool,
    value: &'a [u8],
}

impl<'a> Entry<'a> {
    fn take(bytes: &mut &'a [u8]) -> Option<Self> {
        let (header, mut rest) = EntryHeader::read_from_prefix(std::mem::take(bytes)).ok()?;
        let name = rest.split_off(..usize::from(header.name_len.get()))?;
        let value = rest.split_off(..usize::from(header.value_len.get()))?;
        *bytes = rest;
        let (target, is_folder) = (header.target.get(), header.file_type == FOLDER_TYPE);
        Some(Self { target, name, is_folder, value })
    }

    /// An item that is sorted by index has only one.
    pub(super) fn first_of(item: &'a Item) -> Result<Self> {
        Self::take(&mut item.value()).ok_or_else(|| item.corrupt("is too short"))
    }

    /// One that is sorted by hash has all the names with that hash.
    fn all_of(item: &'a Item) -> impl Iterator<Item = Result<Self>> {
        let mut rest = item.value();
        std::iter::from_fn(move || {
            let short = || item.corrupt("is too short");
            (!rest.is_empty()).then(|| Self::take(&mut rest).ok_or_else(short))
        })
    }
}

/// What `name` leads to in a folder.
pub(super) fn find(tree: &mut Tree, folder: u64, name: &[u8]) -> Result<Option<Key>> {
    let hash = crc32c_from(NAME_HASH_SEED, &[name]);
    let item = tree.get(Key::new(folder, kind::ENTRY_BY_HASH, hash.into()))?;
    let mut entries = item.iter().flat_map(Entry::all_of);
    let found = entries.find(|entry| entry.as_ref().ok().is_none_or(|it| it.name == name));
    Ok(found.transpose()?.map(|entry| entry.target))
}

pub(super) fn attributes(tree: &Tree, inode: u64) -> Streams {
    let stream = |entry: Entry<'_>| {
        let value = Source::from_bytes(entry.value.to_vec());
        Stream::new(Name::from_bytes(entry.name), StreamKind::Xattr, value)
    };
    Box::new(tree.scan(Key::all_of(inode, kind::ATTRIBUTE)).flat_map(move |item| match item {
        Ok(item) => Entry::all_of(&item).map(|entry| entry.map(stream)).collect(),
        Err(error) => vec![Err(error)],
    }))
}

pub(super) struct Folder {
    pub(super) roots: Roots,
    pub(super) tree: Tree,
    pub(super) place: Place,
}

impl Folder {
    pub(super) fn children(mut self) -> Nodes {
        let items = self.tree.scan(Key::all_of(self.place.inode, kind::ENTRY_BY_INDEX));
        Box::new(items.map(move |item| {
            let item = item?;
            let entry = Entry::first_of(&item).map_err(|error| error.in_format(FORMAT))?;
            self.node(entry.target, entry.name)
        }))
    }

    /// Each name is stored twice, so the listing stands in where the hashes cannot be read.
    pub(super) fn lookup(mut self, name: &Name) -> Result<Option<Node>> {
        let bytes = name.to_bytes();
        match find(&mut self.tree, self.place.inode, &bytes) {
            Ok(target) => target.map(|target| self.node(target, &bytes)).transpose(),
            Err(error) if error.is_interruption() => Err(error),
            Err(_) => find_by_name(self.children(), name, |_| false),
        }
    }

    fn node(&mut self, target: Key, name: &[u8]) -> Result<Node> {
        let node = match target.kind {
            kind::ROOT => self.subvolume_node(target.object, name),
            _ => Inode::read(&mut self.tree, Place { inode: target.object, ..self.place })
                .and_then(|inode| inode.node(&self.tree, Name::from_bytes(name))),
        };
        node.map_err(|error| error.in_format(FORMAT).with_path(Name::from_bytes(name)))
    }

    fn subvolume_node(&self, number: u64, name: &[u8]) -> Result<Node> {
        let is_here = self.roots.ties(self.place.subvolume, self.place.inode, name, number)?;
        let name = Name::from_bytes(name);
        if !is_here {
            return Ok(Node::new(self.place.stub_id(number)?, name, NodeKind::Directory, 0));
        }
        let mut tree = self.roots.tree(number)?;
        root_node(&mut tree, number, name)
    }
}

/// The root of a subvolume, whose entries may be sound even if its inode is not.
pub(super) fn root_node(tree: &mut Tree, subvolume: u64, name: Name) -> Result<Node> {
    let place = Place::root_of(subvolume);
    match Inode::read(tree, place) {
        Ok(inode) => inode.node(tree, name),
        Err(error) if error.is_interruption() => Err(error),
        Err(error) => {
            tree.store.findings.damage(format_args!("{place} is lost: {}", error.cause()));
            Ok(Node::new(place.id()?, name, NodeKind::Directory, 0))
        }
    }
}
