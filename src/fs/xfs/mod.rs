//! The XFS file system, versions 4 and 5.
//!
//! Every structure of version 5 is checked against its checksum, owner, place and UUID. The log is
//! not replayed: one that needs it is a finding.

mod attributes;
mod block_map;
mod census;
mod deleted;
mod directory;
mod groups;
mod inode;
mod log;
mod lookup;
mod realtime;
mod remote;
mod seal;
mod secondary;
mod space;
mod superblock;
mod volume;

use std::ops::Range;
use std::sync::Arc;

use self::block_map::View;
use self::directory::Folder;
use self::inode::Inode;
use self::volume::Volume;
use super::{Node, NodeKind, Nodes, Ranges, Reuse, Streams};
use crate::format::debug_as_layer;
use crate::{Check, Confidence, Error, FileSystem, Finding, Format, Input, Job, Layer};
use crate::{LinkTarget, Name, Probe, Properties, Result, Source};

const FORMAT: &str = "xfs";

/// An XFS volume. An entry's id is its inode number.
#[derive(Clone)]
pub struct Xfs(Arc<Volume>);

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "XFS, versions 4 and 5", probe, Xfs::open)
        .measured(superblock::stated_len)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    match probe.has(0, &superblock::MAGIC) {
        true => Confidence::Certain,
        false => Confidence::Weak.when(secondary::is_signposted(probe)),
    }
}

impl Xfs {
    /// Opens a volume, from a secondary superblock if the first one is damaged.
    pub fn open(input: &Input) -> Result<Self> {
        let volume = Volume::open(input)?;
        log::report(&volume, input);
        Ok(Self(Arc::new(volume)))
    }

    /// The inode behind a node, unless that is only a name, or a root whose inode is lost.
    fn inode_of(&self, node: &Node) -> Result<Option<Inode>> {
        node.mode.map(|_| self.0.inode_of(node)).transpose()
    }

    fn inode_with_contents(&self, node: &Node) -> Result<Inode> {
        if node.deletion.is_some_and(|deletion| deletion.reuse() != Reuse::Allocated) {
            return Err(
                Error::not_found("it is deleted, and only its name is left").in_format(FORMAT)
            );
        }
        self.0.inode_of(node)
    }

    fn live_folder(&self, node: &Node) -> Result<Option<Folder>> {
        let open = || Folder::open(&self.0, self.0.inode_of(node)?);
        node.deletion.is_none().then(open).transpose()
    }
}

impl Layer for Xfs {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.superblock.properties()
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        space::verify(&self.0)
    }
}

impl FileSystem for Xfs {
    /// A lost root is an error when it is listed, so that what lay below it can still be found.
    fn root(&self) -> Result<Node> {
        let number = self.0.superblock.root();
        match self.0.live_node(number, Name::from("")) {
            Ok(root) if root.kind == NodeKind::Directory => Ok(root),
            Err(error) if error.is_interruption() => Err(error.without_path()),
            _ => {
                self.0.findings.damage("the root folder's inode is lost");
                Ok(Node::new(number, Name::from(""), NodeKind::Directory, 0))
            }
        }
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        let volume = self.0.clone();
        let entries = self.live_folder(folder)?.into_iter().flat_map(Folder::entries);
        Ok(Box::new(entries.map(move |it| it.and_then(|it| volume.live_node(it.inode, it.name)))))
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let Some(folder) = self.live_folder(folder)? else { return Ok(None) };
        lookup::find(&folder, name)?.map(|it| self.0.live_node(it.inode, it.name)).transpose()
    }

    fn node(&self, id: u64) -> Result<Node> {
        if id == deleted::ORPHANS_ID {
            return Ok(super::orphans_folder(id));
        }
        if id == self.0.superblock.root() {
            return self.root();
        }
        deleted::node_by_id(&self.0, id)
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        deleted::children(&self.0, folder)
    }

    fn data(&self, file: &Node) -> Result<Source> {
        let inode = self.inode_with_contents(file)?;
        inode.check()?;
        self.0.contents(&inode, View::Shown)
    }

    fn stored_data(&self, file: &Node) -> Result<Source> {
        self.0.contents(&self.inode_with_contents(file)?, View::Stored)
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        Ok(Name::from_bytes(&self.data(link)?.read_to_vec()?).into())
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        match self.inode_of(node)? {
            Some(inode) => attributes::streams(&self.0, inode),
            None => Ok(Box::new(std::iter::empty())),
        }
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        Ok(self.inode_of(node)?.map_or_else(Properties::new, |inode| inode.details()))
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.superblock.block_len)
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        self.inode_of(node)?.map_or(Ok(Vec::new()), |inode| self.0.extents(&inode))
    }

    fn unallocated(&self) -> Result<Ranges> {
        Ok(groups::free_ranges(&self.0))
    }
}

debug_as_layer!(Xfs);
