//! The ext2, ext3 and ext4 file systems.
//!
//! Metadata checksums are verified. A pending journal is a finding, and is replayed on request.
//! Encrypted files are listed under their ciphertext names, and their contents are refused.

mod attributes;
mod block_map;
mod census;
mod deleted;
mod directory;
mod groups;
mod hash_tree;
mod holdings;
mod inode;
mod journal;
mod lost_root;
mod name_hash;
mod remnants;
mod scan;
mod space;
mod superblock;
mod unlinked;
mod volume;

use std::ops::Range;
use std::sync::Arc;

use self::block_map::View;
use self::directory::Folder;
use self::holdings::Holdings;
use self::inode::{Inode, InodeFlags};
use self::volume::Volume;
use super::{Node, NodeKind, Nodes, Ranges, Reuse, Streams, find_by_name};
use crate::format::debug_as_layer;
use crate::fs::shared::unix::LONGEST_LINK;
use crate::{Check, Job, Probe, Properties, Result, Source};
use crate::{Confidence, Error, FileSystem, Finding, Format, Guid, Input, Layer, LinkTarget, Name};

pub(crate) const FORMAT: &str = "ext";

const ROOT_INODE: u32 = 2;

/// An ext2, ext3 or ext4 volume. An entry's id is its inode number.
#[derive(Clone)]
pub struct Ext(Arc<Volume>);

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "Linux ext2, ext3 and ext4", probe, Ext::open)
        .measured(superblock::stated_len)
}

/// The superblock lies where a partition table leaves it alone, so it can be left over.
fn probe(probe: &Probe<'_>) -> Confidence {
    match superblock::is_at(probe, superblock::PRIMARY) {
        true => Confidence::Likely,
        false => Confidence::Weak
            .when(superblock::BACKUPS.iter().any(|at| superblock::is_at(probe, *at))),
    }
}

impl Ext {
    /// Opens a volume, from a backup superblock if the first one is damaged.
    pub fn open(input: &Input) -> Result<Self> {
        let ext = Self(journal::settle(Arc::new(Volume::open(input, <_>::default())?), input)?);
        if let Err(error) = ext.0.root_inode() {
            ext.report_lost_root(&error);
        }
        Ok(ext)
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        Some(String::from_utf8_lossy(&self.0.superblock.label()?.to_bytes()).into_owned())
    }

    /// The UUID of the volume.
    pub fn uuid(&self) -> Guid {
        Guid::from_be_bytes(self.0.superblock.raw.uuid)
    }

    /// The inode behind a node, unless that is a deleted name whose inode says nothing about it.
    fn inode_of(&self, node: &Node) -> Result<Option<Inode>> {
        if node.deletion.is_some() && node.mode.is_none() {
            return Ok(None);
        }
        match node.id == u64::from(ROOT_INODE) {
            // Its loss is a finding.
            true => Ok(self.0.root_inode().inspect_err(|error| self.report_lost_root(error)).ok()),
            false => self.0.inode_by_id(node.id).map(Some),
        }
    }

    fn report_lost_root(&self, error: &Error) {
        self.0.findings.damage(format_args!("the root folder's inode is lost: {}", error.cause()));
    }

    /// The blocks of a live folder, or what is found of a root that has lost them.
    fn folder(&self, node: &Node) -> Result<Result<Folder, Nodes>> {
        if node.id != u64::from(ROOT_INODE) {
            return Folder::open(&self.0, &self.0.inode_by_id(node.id)?).map(Ok);
        }
        Ok(self.0.root_inode().and_then(|root| Folder::open(&self.0, &root)).map_err(|fault| {
            self.report_lost_root(&fault);
            lost_root::children(&self.0, fault)
        }))
    }

    fn contents(&self, node: &Node, view: View) -> Result<Source> {
        let is_lost = node.deletion.is_some_and(|deletion| deletion.reuse() == Reuse::Lost);
        let lost =
            || Error::not_found("it is deleted, and its block map is gone").in_format(FORMAT);
        let inode = self.inode_of(node)?.filter(|_| !is_lost).ok_or_else(lost)?;
        if inode.flags().contains(InodeFlags::ENCRYPTED) && view == View::Checked {
            return Err(Error::unsupported(FORMAT, "the contents are encrypted with fscrypt"));
        }
        let contents = self.0.contents(&inode, view)?;
        if inode.has_blocks() && self.0.is_freed(&inode)? {
            let holdings = Holdings::of(&self.0, &inode, view);
            if !holdings.is_whole(&self.0, &inode) {
                return holdings.surviving(&self.0, inode.len, view);
            }
        }
        Ok(contents)
    }
}

impl Layer for Ext {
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

impl FileSystem for Ext {
    fn root(&self) -> Result<Node> {
        let bare = Node::new(ROOT_INODE.into(), Name::from(""), NodeKind::Directory, 0);
        Ok(self.inode_of(&bare)?.map_or(bare, |root| self.0.node(&root, Name::from(""))))
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        match folder.deletion {
            Some(_) => Ok(Box::new(std::iter::empty())),
            None => Ok(self.folder(folder)?.map_or_else(|found| found, directory::children)),
        }
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        if folder.deletion.is_some() {
            return Ok(None);
        }
        let found = match self.folder(folder)? {
            Ok(folder) => directory::lookup(folder, &name.to_bytes())?,
            Err(found) => return find_by_name(found, name, |_| false),
        };
        found.map(|(number, name)| self.0.live_node(number, name)).transpose()
    }

    fn node(&self, id: u64) -> Result<Node> {
        if id == deleted::ORPHANS_ID {
            return Ok(super::orphans_folder(id));
        }
        if id == u64::from(ROOT_INODE) {
            return self.root();
        }
        let inode = self.0.inode_by_id(id)?;
        match inode.is_deleted() {
            true => Ok(deleted::node(&self.0, &inode, Name::from(""))),
            false if inode.is_blank() => {
                Err(Error::not_found(format_args!("inode {id} was never used")))
            }
            false => Ok(self.0.node(&inode, Name::from(""))),
        }
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        deleted::children(&self.0, folder)
    }

    fn data(&self, file: &Node) -> Result<Source> {
        self.contents(file, View::Checked)
    }

    fn stored_data(&self, file: &Node) -> Result<Source> {
        self.contents(file, View::Stored)
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        if link.len > LONGEST_LINK {
            return Err(self.0.inode_by_id(link.id)?.corrupt("the link is longer than a block"));
        }
        Ok(Name::from_bytes(&self.data(link)?.read_to_vec()?).into())
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        let streams = self.inode_of(node)?.map(|inode| attributes::streams(&self.0, &inode));
        Ok(Box::new(streams.unwrap_or_default().into_iter()))
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        let Some(inode) = self.inode_of(node)? else { return Ok(Properties::new()) };
        Ok(inode.details(self.0.is_freed(&inode)?))
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.superblock.blocks_per_cluster * self.0.superblock.block_len)
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        self.inode_of(node)?.map_or(Ok(Vec::new()), |inode| self.0.extents(&inode))
    }

    fn unallocated(&self) -> Result<Ranges> {
        Ok(groups::block_bitmap(&self.0).free_ranges())
    }
}

debug_as_layer!(Ext);
