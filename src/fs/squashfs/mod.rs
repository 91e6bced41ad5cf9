//! SquashFS 4, with each of its compressors.
//!
//! Nothing is ever deleted from an image. An inode that no folder names is listed as an orphan.

mod attributes;
mod census;
mod contents;
mod directory;
mod inode;
mod superblock;
mod volume;

use std::ops::Range;
use std::sync::Arc;

use self::census::Census;
use self::directory::Listing;
use self::inode::{Body, Inode};
use self::superblock::Superblock;
use self::volume::{Place, Volume};
use super::{Deletion, Node, NodeKind, Nodes, Ranges, Reuse, Streams, orphans_folder};
use crate::format::debug_as_layer;
use crate::fs::orphan_name;
use crate::{Check, Confidence, Error, FileSystem, Finding, Format, Input, Job, Layer, LinkTarget};
use crate::{Name, Probe, Properties, Result, Source};

const FORMAT: &str = "squashfs";
/// Past all inode numbers.
const ORPHANS_ID: u64 = 1 << 32;

/// A SquashFS image. An entry's id is its inode number.
#[derive(Clone)]
pub struct Squashfs(Arc<Volume>);

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "SquashFS 4", probe, Squashfs::open)
        .measured(|probe| Superblock::seen_by(probe).map(|it| it.len.get()))
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Likely.when(Superblock::seen_by(probe).is_some())
}

impl Squashfs {
    /// Reads the superblock.
    pub fn open(input: &Input) -> Result<Self> {
        Volume::open(input).map(Arc::new).map(Self)
    }

    /// A node's locator is the reference of its inode. `None` for the folder of orphans.
    fn inode_of(&self, node: &Node) -> Result<Option<Inode>> {
        (node.id != ORPHANS_ID).then(|| Inode::referred(&self.0, node.locator)).transpose()
    }

    fn listing_of(&self, folder: &Node) -> Result<(Listing, Place)> {
        match self.inode_of(folder)? {
            Some(Inode { body: Body::Folder(listing), tail, .. }) => Ok((listing, tail)),
            Some(other) if folder.kind == NodeKind::Directory => {
                Err(other.place.corrupt("its inode is no folder's"))
            }
            _ => Err(Error::invalid_input("the entry is not a folder")),
        }
    }

    fn listed(&self, folder: &Node) -> Result<impl Iterator<Item = Result<Node>> + use<>> {
        let volume = self.0.clone();
        Ok(self.listing_of(folder)?.0.entries(&volume).map(move |entry| entry?.node(&volume)))
    }

    fn orphans(&self) -> Result<Nodes> {
        let (census, volume) = (Census::of(&self.0)?, self.0.clone());
        let nodes = census.unnamed.clone().into_iter().map(move |reference| {
            let inode = Inode::referred(&volume, reference)?;
            Ok(as_orphan(inode.node(&volume, orphan_name(inode.number()))))
        });
        Ok(Box::new(nodes.chain(census.fault.clone().map(Err))))
    }
}

fn as_orphan(node: Node) -> Node {
    node.with_deletion(Deletion::new(Reuse::Allocated))
}

impl Layer for Squashfs {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.superblock.properties(self.0.compressor)
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        census::verify(&self.0)
    }
}

impl FileSystem for Squashfs {
    fn root(&self) -> Result<Node> {
        let locator = self.0.superblock.root.get();
        match Inode::referred(&self.0, locator) {
            Ok(root @ Inode { body: Body::Folder(_), .. }) => Ok(root.node(&self.0, "".into())),
            // Listing it tells why, and the orphans can still be had.
            _ => {
                self.0.findings.damage("the root folder's inode is lost");
                Ok(Node { locator, ..Node::new(0, "".into(), NodeKind::Directory, 0) })
            }
        }
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        match folder.deletion {
            Some(_) => Ok(Box::new(std::iter::empty())),
            None => Ok(Box::new(self.listed(folder)?)),
        }
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        if folder.deletion.is_some() {
            return Ok(None);
        }
        let (listing, index) = self.listing_of(folder)?;
        listing.find(&self.0, index, &name.to_bytes())?.map(|entry| entry.node(&self.0)).transpose()
    }

    fn node(&self, id: u64) -> Result<Node> {
        if id == ORPHANS_ID {
            return Ok(orphans_folder(id));
        }
        let census = Census::of(&self.0)?;
        let reference = census.reference_of(id)?;
        let node = Inode::referred(&self.0, reference)?.node(&self.0, "".into());
        Ok(if census.unnamed.contains(&reference) { as_orphan(node) } else { node })
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        if folder.id == ORPHANS_ID {
            return self.orphans();
        }
        if folder.deletion.is_some() {
            return Ok(Box::new(self.listed(folder)?.map(|node| node.map(as_orphan))));
        }
        let has_orphans = folder.locator == self.0.superblock.root.get() && {
            let census = Census::of(&self.0)?;
            !census.unnamed.is_empty() || census.fault.is_some()
        };
        Ok(Box::new(has_orphans.then(|| Ok(orphans_folder(ORPHANS_ID))).into_iter()))
    }

    fn data(&self, file: &Node) -> Result<Source> {
        match self.inode_of(file)?.map(|inode| (inode.body, inode.tail)) {
            Some((Body::File(contents), sizes)) => contents.open(&self.0, sizes),
            Some((Body::Link(target), _)) => Ok(Source::from_bytes(target)),
            _ => Ok(Source::from_bytes([])),
        }
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        match self.inode_of(link)?.map(|inode| inode.body) {
            Some(Body::Link(target)) => Ok(Name::from_bytes(&target).into()),
            _ => Err(Error::invalid_input("the entry is not a link")),
        }
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        match self.inode_of(node)?.and_then(|inode| inode.attributes) {
            Some(index) => attributes::streams(&self.0, index),
            None => Ok(Box::new(std::iter::empty())),
        }
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        Ok(self.inode_of(node)?.map_or_else(Properties::new, |inode| inode.details()))
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        match self.inode_of(node)? {
            Some(Inode { body: Body::File(contents), tail, .. }) => contents.extents(&self.0, tail),
            _ => Ok(Vec::new()),
        }
    }

    fn unallocated(&self) -> Result<Ranges> {
        Ok(census::padding(&self.0))
    }
}

debug_as_layer!(Squashfs);
