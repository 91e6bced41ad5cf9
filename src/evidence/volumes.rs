//! A disk as a folder of volumes, so that one kind of tree serves everywhere.
//!
//! It holds the partitions of its table, and under `@N` whatever begins at byte N.

use std::ops::Range;
use std::sync::Arc;

use super::lost::{Lost, Search, header_at};
use crate::finding::Findings;
use crate::fs::{Deletion, Node, NodeKind, Nodes, Ranges, Reuse, find_by_name};
use crate::image::raw;
use crate::source::deferred::Memo;
use crate::volume::Volume;
use crate::{Error, ErrorKind, FileSystem, Finding, Input, Layer, Limit, Name, Properties, Result};
use crate::{Source, VolumeSystem};

/// No table numbers a partition this high. The ids above it are those of offsets.
const ROOT_ID: u64 = 1 << 32;
/// What a description looks through, which should not take as long as a search.
const QUICK_REACH: u64 = 4 << 30;

pub(super) const OFFSET_MARK: char = '@';

pub(super) struct VolumeFolder {
    table: Option<Arc<dyn VolumeSystem>>,
    volumes: Vec<Volume>,
    disk: Input,
    lost: Memo<Vec<Result<Lost>>>,
    findings: Findings,
}

impl VolumeFolder {
    pub(super) fn new(
        table: Option<Arc<dyn VolumeSystem>>,
        disk: &Input,
        findings: &Findings,
    ) -> Self {
        let volumes = table.iter().flat_map(|table| table.volumes()).collect();
        Self {
            table,
            volumes,
            disk: disk.clone(),
            lost: Memo::default(),
            findings: findings.clone(),
        }
    }

    /// The partition with this id, if the table has it.
    pub(super) fn partition(&self, id: u64) -> Option<&Volume> {
        self.volumes.iter().find(|volume| u64::from(volume.number()) == id)
    }

    /// Where the volume with this id begins.
    pub(super) fn offset_of(&self, id: u64) -> Option<u64> {
        self.partition(id).and_then(Volume::place).or(id.checked_sub(ROOT_ID + 1))
    }

    /// The id of the group's volume that lies in one piece at this offset of the enclosing disk.
    pub(super) fn lying_whole_at(&self, offset: u64) -> Option<u64> {
        let found = self.volumes.iter().find(|volume| volume.lies_whole_at == Some(offset));
        found.map(|volume| volume.number().into())
    }

    /// The file systems in the gaps, and what kept a gap from being searched.
    pub(super) fn lost(&self) -> Result<&[Result<Lost>]> {
        let reach = self.disk.limits().get(Limit::GapSearch);
        self.lost.get_or_make(|| self.search(reach)).map(Vec::as_slice)
    }

    /// What a quick search of the gaps finds.
    pub(super) fn notes_on_gaps(&self) -> Vec<Finding> {
        let found = self.search(QUICK_REACH).unwrap_or_else(|error| vec![Err(error)]);
        let note = |found: Result<Lost>| match found {
            Ok(Lost { format, bytes, .. }) => format!(
                "no partition holds the {format} volume at /{OFFSET_MARK}{}, which --deleted lists",
                bytes.start
            ),
            Err(error) if error.kind() == ErrorKind::Limit => {
                "only the start of a large gap was searched for volumes; --deleted goes on".into()
            }
            Err(error) => error.message(),
        };
        found.into_iter().map(|found| Finding::note(self.format(), note(found))).collect()
    }

    fn search(&self, reach: u64) -> Result<Vec<Result<Lost>>> {
        let of_table = self.table.as_ref().map(|table| table.sector_size());
        let sector_size = of_table.or(self.disk.sector_size()).unwrap_or(512);
        Search { disk: &self.disk, sector_size, findings: &self.findings, reach }.run(&self.gaps())
    }

    fn gaps(&self) -> Vec<Range<u64>> {
        let whole = || std::iter::once(0..self.disk.source().len()).collect();
        self.table.as_ref().map_or_else(whole, |table| table.gaps())
    }

    /// A volume has the length of its partition, or else its own, or else the rest of the disk.
    fn node_at(&self, offset: u64) -> Result<Node> {
        let left = self.disk.source().len().checked_sub(offset).filter(|left| *left > 0);
        let past_end = || Error::not_found(format_args!("the disk ends before byte {offset}"));
        let left = left.ok_or_else(past_end)?;
        let partition = self.volumes.iter().find(|volume| volume.place() == Some(offset));
        let stated = || header_at(&self.disk, offset).ok().flatten().map(|(_, len)| len.min(left));
        let len = partition.map(|it| it.source().len()).or_else(stated).unwrap_or(left);
        Ok(node_of_bytes(offset..offset.saturating_add(len)))
    }

    fn bytes_of(&self, volume: &Node) -> Option<Range<u64>> {
        self.offset_of(volume.id()).map(|offset| offset..offset.saturating_add(volume.len()))
    }
}

fn node_of(volume: &Volume) -> Node {
    Node::new(volume.number().into(), volume.name(), NodeKind::Volume, volume.source().len())
}

fn node_of_bytes(Range { start, end }: Range<u64>) -> Node {
    let name = Name::from(format!("{OFFSET_MARK}{start}").as_str());
    Node::new(start.saturating_add(ROOT_ID + 1), name, NodeKind::Volume, end - start)
}

fn no_such_partition(id: u64) -> Error {
    Error::not_found(format_args!("there is no partition {id}"))
}

impl Layer for VolumeFolder {
    fn format(&self) -> &'static str {
        self.table.as_ref().map_or(raw::FORMAT, |table| table.format())
    }
}

impl FileSystem for VolumeFolder {
    fn root(&self) -> Result<Node> {
        Ok(Node::new(ROOT_ID, Name::from(""), NodeKind::Directory, 0))
    }

    fn children(&self, _: &Node) -> Result<Nodes> {
        Ok(Box::new(self.volumes.iter().map(node_of).map(Ok).collect::<Vec<_>>().into_iter()))
    }

    fn lookup(&self, root: &Node, name: &Name) -> Result<Option<Node>> {
        let offset = name.as_str().strip_prefix(OFFSET_MARK).and_then(|digits| digits.parse().ok());
        match find_by_name(self.children(root)?, name, |_| false)? {
            None => offset.map(|offset| self.node_at(offset)).transpose(),
            found => Ok(found),
        }
    }

    fn deleted_children(&self, _: &Node) -> Result<Nodes> {
        let node = |lost: Lost| {
            let reuse = if lost.is_overlaid { Reuse::Reallocated } else { Reuse::Free };
            node_of_bytes(lost.bytes).with_deletion(Deletion::new(reuse))
        };
        let nodes: Vec<_> = self.lost()?.iter().map(|lost| lost.clone().map(node)).collect();
        Ok(Box::new(nodes.into_iter()))
    }

    fn data(&self, volume: &Node) -> Result<Source> {
        if let Some(partition) = self.partition(volume.id()) {
            return Ok(partition.source().clone());
        }
        let offset = self.offset_of(volume.id()).ok_or_else(|| no_such_partition(volume.id()))?;
        Ok(self.disk.source().slice(offset, volume.len()))
    }

    fn node(&self, id: u64) -> Result<Node> {
        match self.partition(id) {
            Some(partition) => Ok(node_of(partition)),
            None => self.node_at(self.offset_of(id).ok_or_else(|| no_such_partition(id))?),
        }
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        Ok(self.partition(node.id()).map(Volume::properties).unwrap_or_default())
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        Ok(self.bytes_of(node).into_iter().collect())
    }

    fn unallocated(&self) -> Result<Ranges> {
        Ok(Box::new(self.gaps().into_iter().map(Ok)))
    }
}
