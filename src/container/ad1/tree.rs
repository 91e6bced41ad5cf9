//! The items as entries. An entry's id is its item's address.

use std::iter;

use super::item::{Children, Item, ItemHeader, TOP};
use super::metadata::Class;
use super::{Ad1, FORMAT};
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse, Stream, StreamKind, Streams};
use crate::fs::{find_by_name, no_such_id, orphans_folder};
use crate::{Digest, Error, FileSystem, Name, Properties, Result, Source};

/// An address within the header, where no item can lie.
const ORPHANS: u64 = 1;
/// The stream for what a folder stores of its own, such as its index.
const FOLDER_DATA: &str = "data";

impl Ad1 {
    /// The item behind an entry, unless it is a folder that stands for none.
    fn item_of(&self, node: &Node) -> Result<Option<Item>> {
        (node.locator != 0).then(|| self.0.item(node.locator)).transpose()
    }

    fn node_of(&self, item: &Item) -> Node {
        let (summary, len) = (self.0.summary(item), item.header.len.get());
        let mut node = match item.is_live_folder() || summary.class == Class::Folder {
            true => Node::new(item.at, item.name.clone(), NodeKind::Directory, 0),
            false => Node::new(item.at, item.name.clone(), NodeKind::File, len),
        };
        let is_name_alone =
            summary.class == Class::IndexEntry && item.is_empty() && !item.has_children();
        let reuse = if is_name_alone { Reuse::Lost } else { Reuse::Unknown };
        node.deletion = item.is_deleted().then(|| Deletion::new(reuse));
        (node.times, node.name_times) = (summary.times, summary.name_times);
        (node.locator, node.position) = (item.at, item.at);
        node
    }

    /// A stream is an entry instead if, as a stream, it would hide children or its deletion.
    fn is_stream_of(&self, owner: &Item, item: &Item) -> bool {
        !item.has_children()
            && !item.is_live_folder()
            && (owner.is_deleted() || !item.is_deleted())
            && self.0.summary(item).class == Class::Stream
    }

    /// The entry of an item. A file with children that are no streams gets a folder beside it.
    fn nodes_of(&self, item: &Item) -> impl Iterator<Item = Node> + use<> {
        let node = self.node_of(item);
        let has_entries = node.kind == NodeKind::File
            && Children::of(self, item).flatten().any(|child| !self.is_stream_of(item, &child));
        let folder = has_entries.then(|| Node {
            id: node.id + 1,
            kind: NodeKind::Directory,
            len: 0,
            ..node.clone()
        });
        iter::once(node).chain(folder)
    }

    /// The entries for those of a folder's items that are `wanted`.
    fn entries(
        &self,
        folder: &Node,
        wanted: impl Fn(&Item) -> bool + Send + 'static,
    ) -> Result<Nodes> {
        let (image, owner) = (self.clone(), self.item_of(folder)?);
        let children = match &owner {
            Some(owner) => Children::of(self, owner),
            None if folder.id == TOP => Children::of_top(self),
            None => Children::of_lost(self, folder.id),
        };
        Ok(Box::new(children.flat_map(move |child| {
            let is_entry = |item: &&Item| {
                wanted(item) && !owner.as_ref().is_some_and(|it| image.is_stream_of(it, item))
            };
            let nodes = child.as_ref().ok().filter(is_entry).map(|item| image.nodes_of(item));
            nodes.into_iter().flatten().map(Ok).chain(child.err().map(Err))
        })))
    }

    /// A folder for each item that is lost, though some of its children are not.
    fn orphans(&self) -> Result<Vec<Node>> {
        let folder = |at: u64| {
            Node::new(at, format!("item-{at}").as_str().into(), NodeKind::Directory, 0)
                .with_deletion(Deletion::new(Reuse::Allocated))
        };
        Ok(self.0.lost_parents()?.into_iter().map(folder).collect())
    }

    fn stream_of(&self, name: Name, item: &Item) -> Stream {
        Stream::listed(name, StreamKind::Named, item.header.len.get(), self.0.contents(item))
    }
}

impl FileSystem for Ad1 {
    fn root(&self) -> Result<Node> {
        Ok(Node::new(TOP, "".into(), NodeKind::Directory, 0))
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        self.entries(folder, |item| !item.is_deleted())
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let wanted = name.clone();
        let named = self.entries(folder, move |item| !item.is_deleted() && item.name == wanted)?;
        find_by_name(named, name, |_| false)
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        if folder.id == ORPHANS {
            return Ok(Box::new(self.orphans()?.into_iter().map(Ok)));
        }
        if let Some(deletion) = folder.deletion {
            let marked =
                move |node: Node| Node { deletion: node.deletion.or(Some(deletion)), ..node };
            return Ok(Box::new(self.entries(folder, |_| true)?.map(move |it| it.map(marked))));
        }
        // The listing of the live entries has the same errors.
        let deleted = self.entries(folder, Item::is_deleted)?.filter(Result::is_ok);
        let orphans = if folder.id == TOP { self.orphans() } else { Ok(Vec::new()) };
        let orphans = orphans.map(|all| (!all.is_empty()).then(|| orphans_folder(ORPHANS)));
        Ok(Box::new(deleted.chain(orphans.transpose())))
    }

    fn node(&self, id: u64) -> Result<Node> {
        if id == TOP {
            return self.root();
        }
        // The folder beside a file has the id after that file's.
        for at in [id, id - 1] {
            let fits = at.saturating_add(size_of::<ItemHeader>() as u64) <= self.0.records.len();
            if fits && self.0.records.read_record::<ItemHeader>(at)?.belongs_at(at) {
                let node = self.nodes_of(&self.0.item(at)?).find(|node| node.id == id);
                return node.ok_or_else(|| no_such_id(id));
            }
        }
        Err(no_such_id(id))
    }

    fn data(&self, file: &Node) -> Result<Source> {
        if file.deletion.is_some_and(|deletion| deletion.reuse() == Reuse::Lost) {
            return Err(Error::unsupported(FORMAT, "only the name of this entry was imaged"));
        }
        let item = self.item_of(file)?;
        self.0.contents(&item.ok_or_else(|| Error::invalid_input("a folder has no contents"))?)
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        // The folder beside a file has none of that file's streams.
        let Some(owner) = self.item_of(node)?.filter(|item| item.at == node.id) else {
            return Ok(Box::new(iter::empty()));
        };
        let (image, is_folder) = (self.clone(), node.kind == NodeKind::Directory);
        let own = (is_folder && !owner.is_empty())
            .then(|| Ok(self.stream_of(FOLDER_DATA.into(), &owner)));
        let named = Children::of(self, &owner).filter_map(move |child| match child {
            Ok(item) => (image.is_stream_of(&owner, &item))
                .then(|| Ok(image.stream_of(item.name.clone(), &item))),
            // A folder's listing has the same errors.
            Err(error) => (!is_folder).then_some(Err(error)),
        });
        Ok(Box::new(own.into_iter().chain(named)))
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        self.item_of(node)?.map_or(Ok(Properties::new()), |item| self.0.details(&item))
    }

    fn stored_digests(&self, file: &Node) -> Vec<Digest> {
        let item = self.item_of(file).ok().flatten().filter(|_| file.kind == NodeKind::File);
        item.map(|item| self.0.digests(&item)).unwrap_or_default()
    }
}
