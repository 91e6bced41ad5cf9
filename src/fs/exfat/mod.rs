//! exFAT, with deleted files.
//!
//! Of a TexFAT volume the active FAT and bitmap are read. Files that Windows encrypted with EFS
//! are listed under their `.PFILE` names and not decrypted. An empty one has a valid length of 0,
//! so only its stored data shows its header.

mod boot;
mod root;
mod set;
mod tree;

use std::cell::LazyCell;
use std::ops::Range;
use std::sync::Arc;

use self::boot::BootSector;
use self::tree::Listing;
use super::shared::bitmap::Bitmap;
use super::shared::boot_sector;
use super::shared::clusters::{
    self, ClusterTree, FIRST_CLUSTER, Heap, ORPHANS_ID, ROOT_ID, Table, Wanted, Width,
};
use super::shared::file_attributes::flag_names;
use super::shared::once::LoadedOnce;
use super::shared::upcase::Upcase;
use super::{Node, NodeKind, Nodes, Ranges, find_by_name, orphans_folder};
use crate::finding::Findings;
use crate::format::Rank;
use crate::format::debug_as_layer;
use crate::source::cache::Cache;
use crate::{Check, Confidence, FileSystem, Finding, Format, Input, Job, Layer, Name, Probe};
use crate::{Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = "exfat";

/// An exFAT volume. The id of an entry is the offset of its file entry, divided by 32.
#[derive(Clone)]
pub struct ExFat(Arc<Volume>);

struct Volume {
    boot: BootSector,
    heap: Heap,
    cache: Cache,
    findings: Findings,
    bitmap: LoadedOnce<Bitmap>,
    upcase: LoadedOnce<Upcase>,
}

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "exFAT", probe, ExFat::open)
        .ranked(Confidence::Certain, Rank::BootSector)
        .measured(stated_len)
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    probe.record(0).filter(BootSector::is_sound).map(|sector| sector.len())
}

fn probe(probe: &Probe<'_>) -> Confidence {
    boot_sector::confidence(stated_len(probe).is_some(), || {
        boot::find_backup(|at| probe.record(at)).is_some()
    })
}

impl ExFat {
    /// Opens the volume that begins at the start of `input`.
    pub fn open(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        let boot = boot::choose(input.source(), &findings)?;
        let end = boot.cluster_end();
        let heap = Heap {
            format: FORMAT,
            volume: input.source().clone(),
            start: boot.heap_at(),
            cluster_len: boot.cluster_len(),
            end,
            table: Table::new(input, Width::ExFat, vec![boot.table_at()], end, &findings),
            limits: *input.limits(),
            owned: LoadedOnce::new(),
        };
        super::check_len(input.source(), heap.offset_of(end), &findings);
        if boot.is_dirty() {
            findings.note("the volume is marked as dirty");
        }
        let (cache, bitmap, upcase) = (input.cache().clone(), LoadedOnce::new(), LoadedOnce::new());
        Ok(Self(Arc::new(Volume { boot, heap, cache, findings, bitmap, upcase })))
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        self.0.label()
    }

    fn contents(&self, file: &Node, stops_at_valid_len: bool) -> Result<Source> {
        let set = self.0.set(file.id)?;
        let valid_len = if stops_at_valid_len { set.stream.valid_len.get() } else { file.len };
        self.0.heap.source(self.chain_of(&set, file)?, file.len, valid_len)
    }
}

impl Layer for ExFat {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let boot = &self.0.boot;
        Properties::new()
            .with("version", format!("{}.{:02}", boot.major_version, boot.minor_version))
            .with_some("label", self.0.label())
            .with("serial_number", boot_sector::serial_number(boot.serial_number.get()))
            .with_some("uuid", self.0.guid())
            .with("size", Value::Size(boot.len()))
            .with("sector_size", Value::Size(boot.sector_len()))
            .with("cluster_size", Value::Size(boot.cluster_len()))
            .with("clusters", boot.cluster_end() - FIRST_CLUSTER)
            .with("dirty", boot.is_dirty())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        clusters::account(self)
    }
}

impl FileSystem for ExFat {
    fn root(&self) -> Result<Node> {
        let root = Node::new(ROOT_ID, "".into(), NodeKind::Directory, 0);
        Ok(self.0.heap.place(root, self.0.boot.root_cluster.get()))
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        match folder.deletion {
            Some(_) => Ok(Box::new(std::iter::empty())),
            None => Ok(Listing::of(self, self.chain(folder)?, Wanted::Live)),
        }
    }

    fn data(&self, file: &Node) -> Result<Source> {
        self.contents(file, true)
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let upcase = LazyCell::new(|| self.0.upcase());
        find_by_name(self.children(folder)?, name, |it| upcase.are_alike(name, &it.name))
    }

    fn node(&self, id: u64) -> Result<Node> {
        match id {
            ROOT_ID => self.root(),
            ORPHANS_ID => Ok(orphans_folder(id)),
            _ => self.node_by_id(id),
        }
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        if folder.id == ORPHANS_ID {
            return clusters::orphans(self);
        }
        let wanted = if folder.deletion.is_some() { Wanted::AllAsDeleted } else { Wanted::Deleted };
        let nodes = Listing::of(self, self.chain(folder)?, wanted);
        Ok(Box::new(nodes.chain((folder.id == ROOT_ID).then(|| Ok(orphans_folder(ORPHANS_ID))))))
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        if matches!(node.id, ROOT_ID | ORPHANS_ID) {
            return Ok(Properties::new());
        }
        let set = self.0.set(node.id)?;
        Ok(Properties::new()
            .with_list("attributes", flag_names(set.attributes()))
            .with("valid_size", Value::Size(set.stream.valid_len.get()))
            .with("first_cluster", set.stream.first_cluster.get())
            .with("contiguous", set.stream.is_contiguous())
            .with("entry_offset", set.first.at)
            .with("checksum_is_valid", set.has_valid_checksum))
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.boot.cluster_len())
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        if node.id == ORPHANS_ID { Ok(Vec::new()) } else { self.chain(node)?.whole() }
    }

    fn stored_data(&self, file: &Node) -> Result<Source> {
        self.contents(file, false)
    }

    fn unallocated(&self) -> Result<Ranges> {
        Ok(self.0.bitmap()?.clone().free_ranges())
    }
}

debug_as_layer!(ExFat);
