//! An opened volume: its trees, and the entries that they describe together.

use std::ops::Range;
use std::sync::Arc;

use super::attributes::Attributes;
use super::catalog::{Catalog, ROOT_ID};
use super::fork::{Blocks, Fork, ForkKind};
use super::header::{BitmapPlace, Header};
use super::names::Names;
use super::record::{Item, Link};
use super::tree::Tree;
use super::{Flavour, catalog_id};
use crate::finding::Findings;
use crate::fs::shared::bitmap::{BitOrder, Bitmap};
use crate::fs::shared::btree::{Pages, Record};
use crate::fs::shared::decmpfs::{self, Compressed};
use crate::fs::shared::mac;
use crate::fs::shared::once::LoadedOnce;
use crate::fs::shared::strays::Strays;
use crate::fs::{Node, NodeKind, Ranges, Stream, check_len, no_such_id};
use crate::source::cache::Cache;
use crate::{Error, Input, Name, Properties, Result, Source};

const OVERFLOW_ID: u32 = 3;
const CATALOG_ID: u32 = 4;
const BITMAP_ID: u32 = 6;
const ATTRIBUTES_ID: u32 = 8;
/// A locator is the number of a leaf, then this many bits for the index of a record.
const INDEX_BITS: u32 = 16;

pub(super) struct Volume {
    pub(super) blocks: Blocks,
    pub(super) catalog: Catalog,
    /// Most files can be read without it, so its failure is kept for the others.
    pub(super) attributes: Result<Option<Attributes>>,
    pub(super) strays: LoadedOnce<Strays>,
    pub(super) cache: Cache,
    pub(super) findings: Findings,
}

pub(super) fn locator_of(record: &Record) -> u64 {
    let (leaf, index) = record.place();
    leaf << INDEX_BITS | index as u64
}

impl Volume {
    pub(super) fn open(input: &Input, header: Header, findings: Findings) -> Result<Self> {
        let (source, cache) = (input.source().clone(), input.cache().clone());
        check_len(&source, header.offset_of(header.block_count), &findings);
        let open_tree = |blocks: &Blocks, name, id, fork: &Fork| {
            let file = blocks.data(id, ForkKind::Data, fork)?;
            Tree::open(name, file, blocks.header.flavour == Flavour::Plus, &cache).map(Arc::new)
        };
        let overflow = Err(Error::malformed("the overflow tree has too many extents itself"));
        let mut blocks = Blocks { source, header, overflow };
        blocks.overflow =
            open_tree(&blocks, "the overflow tree", OVERFLOW_ID, &blocks.header.overflow);
        let header = &blocks.header;
        let tree = open_tree(&blocks, "the catalog", CATALOG_ID, &header.catalog)?;
        let names = match header.flavour {
            Flavour::Classic(code_page) => Names::Classic(code_page),
            Flavour::Plus if header.is_hfsx && tree.has_binary_order() => Names::CaseSensitive,
            Flavour::Plus => Names::CaseFolded,
        };
        let attributes = (header.attributes.len > 0)
            .then(|| open_tree(&blocks, "the attribute tree", ATTRIBUTES_ID, &header.attributes))
            .map(|tree| tree.map(Attributes))
            .transpose();
        let overflow_failure = blocks.overflow.as_ref().err().filter(|_| header.overflow.len > 0);
        for error in overflow_failure.into_iter().chain(attributes.as_ref().err()) {
            findings.damage(error.cause());
        }
        if !header.is_unmounted {
            findings.note("the volume was not unmounted cleanly");
        }
        let (catalog, strays) = (Catalog { tree, names }, LoadedOnce::new());
        Ok(Self { blocks, catalog, attributes, strays, cache, findings })
    }

    /// The entries of the root can be found even if its own record is lost.
    pub(super) fn root(&self) -> Node {
        let bare = Node::new(ROOT_ID.into(), Name::from(""), NodeKind::Directory, 0);
        match self.catalog.root().and_then(|record| self.node(&record)) {
            Ok(root) if (root.id, root.kind) == (bare.id, bare.kind) => {
                Node { name: bare.name, ..root }
            }
            other => {
                let cause = other.as_ref().err().map_or("it is another entry's", Error::cause);
                self.findings.damage(format_args!("the root folder's record: {cause}"));
                bare
            }
        }
    }

    pub(super) fn node(&self, record: &Record) -> Result<Node> {
        let name = self.catalog.name(record)?;
        self.named_node(record, name.clone()).map_err(|error| error.with_path(name))
    }

    fn named_node(&self, record: &Record, name: Name) -> Result<Node> {
        let mut item = self.catalog.item(record)?;
        let link = item.link();
        let target = link.map(|link| self.catalog.link_target(link)).transpose()?;
        if let Some(target) = &target {
            item = self.catalog.item(target)?;
        }
        let compressed = self.compressed(&item)?;
        let len = compressed.as_ref().map_or(item.data.len, Compressed::len);
        let mut node = Node::new(item.id.into(), name, item.kind(), len).with_times(item.times);
        if let Some(permissions) = item.permissions.filter(|it| it.mode.get() != 0) {
            node = node.with_mode(permissions.mode.get().into());
            node = node.with_owner(permissions.uid.get(), permissions.gid.get());
        }
        node.links = item.permissions.filter(|_| link.is_some()).map(|it| it.special.get());
        node.is_shared_folder = matches!(link, Some(Link::Folder(_)));
        let fork = if compressed.is_some() { &item.resource } else { &item.data };
        node.position = self.blocks.header.offset_of(fork.extents[0].start.get().into());
        node.locator = locator_of(target.as_ref().unwrap_or(record));
        Ok(node)
    }

    pub(super) fn record_at(&self, locator: u64) -> Result<Option<Record>> {
        let (leaf, index) = (locator >> INDEX_BITS, locator % (1 << INDEX_BITS));
        Ok(self.catalog.tree.page(leaf)?.record(index as usize))
    }

    fn record(&self, node: &Node) -> Result<Record> {
        let record = match node.locator {
            0 => self.catalog.by_id(catalog_id(node.id)?)?,
            locator => self.record_at(locator)?,
        };
        record.ok_or_else(|| no_such_id(node.id))
    }

    pub(super) fn item(&self, node: &Node) -> Result<Item> {
        self.catalog.item(&self.record(node)?)
    }

    fn attributes(&self) -> Result<Option<&Attributes>> {
        self.attributes.as_ref().map(Option::as_ref).map_err(Error::clone)
    }

    fn compressed(&self, item: &Item) -> Result<Option<Compressed>> {
        if !item.is_compressed() {
            return Ok(None);
        }
        let attribute =
            self.attributes()?.map(|it| it.get(&self.blocks, item.id, decmpfs::ATTRIBUTE));
        Compressed::new(attribute.transpose()?.flatten(), item.data.len)
    }

    fn resource_fork(&self, item: &Item) -> Result<Source> {
        self.blocks.data(item.id, ForkKind::Resource, &item.resource)
    }

    pub(super) fn data(&self, item: &Item) -> Result<Source> {
        let format = self.blocks.header.flavour.format();
        match self.compressed(item)? {
            Some(compressed) => compressed.data(format, &self.cache, || self.resource_fork(item)),
            None => self.blocks.data(item.id, ForkKind::Data, &item.data),
        }
    }

    pub(super) fn streams(&self, item: &Item) -> Vec<Result<Stream>> {
        let mut streams = Vec::new();
        if item.resource.len > 0 {
            match self.compressed(item) {
                Ok(Some(compressed)) if compressed.is_in_fork() => {}
                Ok(_) => streams
                    .push(Ok(mac::resource_fork(item.resource.len, self.resource_fork(item)))),
                Err(error) => streams.push(Err(error)),
            }
        }
        streams.extend(item.codes_as_attributes().map(Ok));
        match self.attributes() {
            Ok(tree) => {
                streams.extend(tree.into_iter().flat_map(|it| it.list(&self.blocks, item.id)))
            }
            Err(error) => streams.push(Err(error)),
        }
        streams
    }

    pub(super) fn details(&self, node: &Node) -> Result<Properties> {
        let record = self.record(node)?;
        let item = self.catalog.item(&record)?;
        let compression = self.compressed(&item)?.map(|it| it.properties()).unwrap_or_default();
        Ok(item.details().with_some("parent_id", self.catalog.parent(&record)).and(compression))
    }

    pub(super) fn extents(&self, item: &Item) -> Result<Vec<Range<u64>>> {
        let (kind, fork) = match self.compressed(item)? {
            Some(compressed) if !compressed.is_in_fork() => return Ok(Vec::new()),
            Some(_) => (ForkKind::Resource, &item.resource),
            None => (ForkKind::Data, &item.data),
        };
        mac::extents(&self.blocks.runs(item.id, kind, fork)?, fork.len)
    }

    pub(super) fn unallocated(&self) -> Result<Ranges> {
        let header = &self.blocks.header;
        let bits = match &header.bitmap {
            BitmapPlace::At(offset) => {
                self.blocks.source.slice(*offset, header.block_count.div_ceil(8))
            }
            BitmapPlace::Fork(fork) => self.blocks.data(BITMAP_ID, ForkKind::Data, fork)?,
        };
        let (clusters, cluster_len, base) = (header.block_count, header.block_size, header.origin);
        Ok(Bitmap { bits, order: BitOrder::HighFirst, clusters, cluster_len, base }.free_ranges())
    }
}
