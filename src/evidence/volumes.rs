//! A partition table as a folder of volumes, so that one kind of tree serves everywhere.

use std::ops::Range;
use std::sync::Arc;

use crate::fs::{Node, NodeKind, Nodes, Ranges};
use crate::volume::Volume;
use crate::{Error, FileSystem, Layer, Name, Properties, Result, Source, VolumeSystem};

/// No table numbers a partition this high.
const ROOT_ID: u64 = 1 << 32;

pub(super) struct VolumeFolder {
    table: Arc<dyn VolumeSystem>,
    volumes: Vec<Volume>,
}

impl VolumeFolder {
    pub(super) fn new(table: Arc<dyn VolumeSystem>) -> Self {
        Self { volumes: table.volumes(), table }
    }

    pub(super) fn volume(&self, id: u64) -> Result<&Volume> {
        let found = self.volumes.iter().find(|volume| u64::from(volume.number()) == id);
        found.ok_or_else(|| Error::not_found(format_args!("there is no partition {id}")))
    }
}

fn node_of(volume: &Volume) -> Node {
    let name = Name::from(format!("p{}", volume.number()).as_str());
    Node::new(volume.number().into(), name, NodeKind::Volume, volume.source().len())
}

impl Layer for VolumeFolder {
    fn format(&self) -> &'static str {
        self.table.format()
    }
}

impl FileSystem for VolumeFolder {
    fn root(&self) -> Result<Node> {
        Ok(Node::new(ROOT_ID, Name::from(""), NodeKind::Directory, 0))
    }

    fn children(&self, _: &Node) -> Result<Nodes> {
        Ok(Box::new(self.volumes.iter().map(node_of).map(Ok).collect::<Vec<_>>().into_iter()))
    }

    fn data(&self, volume: &Node) -> Result<Source> {
        Ok(self.volume(volume.id())?.source().clone())
    }

    fn node(&self, id: u64) -> Result<Node> {
        self.volume(id).map(node_of)
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        Ok(self.volume(node.id()).map(Volume::properties).unwrap_or_default())
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        let range = |it: &Volume| it.offset()..it.offset().saturating_add(it.source().len());
        Ok(self.volume(node.id()).map(range).into_iter().collect())
    }

    fn unallocated(&self) -> Result<Ranges> {
        Ok(Box::new(self.table.gaps().into_iter().map(Ok)))
    }
}
