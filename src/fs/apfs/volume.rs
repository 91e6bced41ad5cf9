//! One volume of a container, unlocked and at the chosen snapshot.

use std::ops::Range;
use std::sync::Arc;

use super::checkpoint::Superblock;
use super::files::Files;
use super::object::{Kind, Store};
use super::superblock::VolumeSuperblock;
use super::tree::ObjectMap;
use super::{Container, FORMAT, space};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::fs::shared::strays::{ORPHANS_ID, ROOT_ID};
use crate::fs::{Node, NodeKind, Nodes, Streams};
use crate::{Check, Error, Job, Snapshot, Source};
use crate::{FileSystem, Finding, Guid, Layer, LinkTarget, Name, Properties, Result};

/// A volume of an [`Apfs`](super::Apfs) container. Its extents count from the container's start.
#[derive(Clone)]
pub struct ApfsVolume(Arc<Volume>);

struct Volume {
    superblock: VolumeSuperblock,
    files: Files,
    /// What says which blocks are free, unless the files need not have kept theirs.
    space: Option<(Store, Superblock)>,
    snapshots: Vec<Snapshot>,
    chosen: Option<usize>,
    findings: Findings,
}

impl ApfsVolume {
    pub(super) fn open(container: &Container, mut superblock: VolumeSuperblock) -> Result<Self> {
        superblock.check_is_readable()?;
        let unlock = || {
            container
                .lock(&superblock)?
                .unlock(&container.input, &superblock.label().unwrap_or_default())
                .map(Arc::new)
        };
        let key = superblock.is_encrypted().then(unlock).transpose()?;
        let store = Store { key, ..container.store.clone() };
        let mut map =
            ObjectMap::open(&store, superblock.object_map.get(), container.transaction())?;
        let findings = Findings::new(FORMAT);
        superblock.notes().for_each(|note| findings.note(note));
        let report = |error: &Error| {
            findings.damage(format_args!("snapshots may be missing: {}", error.cause()));
        };
        let records = superblock.snapshots(&store, &map).into_iter();
        let records: Vec<_> = records.flat_map(|record| record.inspect_err(report)).collect();
        let snapshots: Vec<_> = records.iter().map(|it| it.snapshot.clone()).collect();
        let chosen = container.input.chosen_snapshot(&snapshots)?;
        let mut space = Some((container.store.clone(), container.superblock.clone()));
        if let Some(record) = chosen.and_then(|index| records.get(index)) {
            if record.may_be_dataless {
                space = None;
                findings.note(
                    "the snapshot may be dataless, and its files' blocks in other use by now",
                );
            }
            // A snapshot has no object map of its own: the volume's keeps the older versions.
            superblock =
                store.object(record.superblock, Kind::Volume, "the snapshot's superblock")?;
            map = map.as_at(record.transaction);
        }
        let files = Files::new(store, &superblock, &map);
        Ok(Self(Arc::new(Volume { superblock, files, space, snapshots, chosen, findings })))
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        self.0.superblock.label()
    }

    /// The UUID of the volume.
    pub fn uuid(&self) -> Guid {
        Guid::from_be_bytes(self.0.superblock.uuid)
    }

    fn named_in(&self, folder: &Node) -> Nodes {
        let (volume, entries) = (self.0.clone(), self.0.files.entries(folder.id));
        Box::new(entries.map(move |entry| volume.files.node_of_entry(&entry?)))
    }
}

impl Layer for ApfsVolume {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let chosen = self.0.chosen.and_then(|index| self.0.snapshots.get(index));
        self.0.superblock.properties().with_some("snapshot", chosen.map(Snapshot::name))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        let dataless = || Error::unsupported(FORMAT, "the snapshot may be dataless");
        let space = self.0.space.as_ref().ok_or_else(dataless);
        space::account(&self.0.files, space.and_then(|(store, it)| space::unallocated(store, it)))
    }

    fn snapshots(&self) -> Vec<Snapshot> {
        self.0.snapshots.clone()
    }
}

impl FileSystem for ApfsVolume {
    /// The entries of the root can be found even if its own record is lost.
    fn root(&self) -> Result<Node> {
        let files = &self.0.files;
        let root = files.inode(ROOT_ID).and_then(|inode| files.node(&inode, Name::from("")));
        Ok(root.unwrap_or_else(|error| {
            self.0.findings.damage(format_args!("the root folder's record: {}", error.cause()));
            Node::new(ROOT_ID, Name::from(""), NodeKind::Directory, 0)
        }))
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        Ok(if folder.deletion.is_some() {
            Box::new(std::iter::empty())
        } else {
            self.named_in(folder)
        })
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        let (volume, strays) = (self.0.clone(), self.0.files.strays()?);
        Ok(strays.children(
            folder,
            || self.named_in(folder),
            move |it| volume.files.stray_node(it.id),
        ))
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let entry = self.0.files.lookup(folder.id, &name.to_bytes())?;
        entry.map(|entry| self.0.files.node_of_entry(&entry)).transpose()
    }

    fn node(&self, id: u64) -> Result<Node> {
        self.0.files.node_by_id(id)
    }

    fn data(&self, file: &Node) -> Result<Source> {
        self.0.files.data(&self.0.files.inode(file.id)?)
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        if node.id == ORPHANS_ID {
            return Ok(Box::new(std::iter::empty()));
        }
        Ok(Box::new(self.0.files.streams(&self.0.files.inode(node.id)?).into_iter()))
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        Ok(Name::from_bytes(&self.0.files.link_target(link.id)?).into())
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        if node.id == ORPHANS_ID {
            return Ok(Properties::new());
        }
        self.0.files.details(&self.0.files.inode(node.id)?, &node.name)
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.files.extents.store.block_size)
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        if node.id == ORPHANS_ID {
            return Ok(Vec::new());
        }
        self.0.files.extents(&self.0.files.inode(node.id)?)
    }
}

debug_as_layer!(ApfsVolume);
