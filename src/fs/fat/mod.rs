//! FAT12, FAT16 and FAT32, with long names, deleted files, and the floppies of DOS 1.x and Atari.
//!
//! Compressed volumes (DoubleSpace, Stacker) and the extended attributes of OS/2 are not decoded.

mod boot;
mod entry;
mod tree;

use std::ops::Range;
use std::sync::Arc;

use self::boot::{BootSector, Geometry, Root};
use self::entry::{ShortEntry, trimmed};
use self::tree::is_listed;
use super::shared::boot_sector;
use super::shared::clusters::{
    self, ClusterTree, FIRST_CLUSTER, Heap, ORPHANS_ID, ROOT_ID, SLOT_LEN, Table, Wanted,
};
use super::shared::file_attributes::flag_names;
use super::shared::upcase::Upcase;
use super::{Node, NodeKind, Nodes, Ranges, find_by_name, orphans_folder};
use crate::finding::Findings;
use crate::format::Rank;
use crate::format::debug_as_layer;
use crate::fs::shared::once::LoadedOnce;
use crate::{Check, CodePage, Confidence, Error, ErrorKind, FileSystem, Finding, Format, Input};
use crate::{Job, Layer, Name, Probe, Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = "fat";

/// A FAT volume. The id of an entry is the offset of its short entry, divided by 32.
#[derive(Clone)]
pub struct Fat(Arc<Volume>);

struct Volume {
    geometry: Geometry,
    heap: Heap,
    code_page: CodePage,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "FAT12, FAT16 and FAT32", probe, Fat::open)
        .ranked(Confidence::Certain, Rank::BootSector)
        .measured(stated_len)
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    let sector = probe.record::<BootSector>(0).filter(|sector| !sector.is_bitlocker())?;
    let geometry = sector.geometry().ok()?;
    (sector.has_jump() || has_table(probe, &geometry)).then_some(geometry.len)
}

fn has_table(probe: &Probe<'_>, geometry: &Geometry) -> bool {
    geometry.tables.first().and_then(|&at| probe.record(at)).is_some_and(boot::begins_table)
}

/// FAT has no signature, so beside possible fields it takes a jump, or a table where they say.
fn probe(probe: &Probe<'_>) -> Confidence {
    if probe.record(0).as_ref().is_some_and(BootSector::is_bitlocker) {
        return Confidence::No;
    }
    boot_sector::confidence(stated_len(probe).is_some(), || {
        boot::find_backup(|at| probe.record(at)).is_some_and(|it| has_table(probe, &it))
            || boot::find_floppy(probe.source().len(), |at| probe.record(at)).is_some()
    })
}

impl Fat {
    /// Opens the volume that begins at the start of `input`. Short names are read in the code
    /// page of the options, or else in 437.
    pub fn open(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        let geometry = find_geometry(input.source(), &findings)?;
        let (tables, end) = (geometry.tables.clone(), geometry.cluster_end);
        let heap = Heap {
            format: FORMAT,
            volume: input.source().clone(),
            start: geometry.heap_at,
            cluster_len: geometry.cluster_len,
            end,
            table: Table::new(input, geometry.width, tables, end, &findings),
            limits: *input.limits(),
            owned: LoadedOnce::new(),
        };
        super::check_len(input.source(), heap.offset_of(end), &findings);
        if geometry.identity.is_some_and(|identity| identity.is_dirty()) {
            findings.note("the volume is marked as dirty");
        }
        let code_page = input.code_page().unwrap_or(CodePage::DOS_US);
        Ok(Self(Arc::new(Volume { geometry, heap, code_page, findings })))
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        self.0.text(&self.0.label_entry()?.name)
    }
}

impl Volume {
    /// Systems show this one, and leave the copy in the boot sector as it was.
    fn label_entry(&self) -> Option<ShortEntry> {
        let mut root =
            self.entries(self.root_chain(), Wanted::Live).flatten().map(|entry| entry.short);
        root.find(|short| short.is_label() && !short.is_deleted())
    }

    fn text(&self, field: &[u8]) -> Option<String> {
        Some(self.code_page.decode(trimmed(field))).filter(|it| !it.is_empty())
    }
}

fn find_geometry(source: &Source, findings: &Findings) -> Result<Geometry> {
    let primary = source.read_record::<BootSector>(0);
    if primary.as_ref().is_ok_and(BootSector::is_bitlocker) {
        return Err(Error::unsupported(FORMAT, "the volume is encrypted with BitLocker"));
    }
    let read_start = |at| source.read_record(at).ok();
    let backup = || boot::find_backup(|at| source.read_record(at).ok());
    let has_table =
        |it: &Geometry| it.tables.iter().any(|&at| read_start(at).is_some_and(boot::begins_table));
    let error = match primary.and_then(|sector| sector.geometry()) {
        Ok(geometry) if has_table(&geometry) || !backup().is_some_and(|it| has_table(&it)) => {
            return Ok(geometry);
        }
        Ok(_) => Error::corrupt(FORMAT, 0, "no FAT lies where the boot sector says"),
        Err(error) => error,
    };
    if let Some(geometry) = backup() {
        findings.damage(format_args!("{}; the backup boot sector is used", error.cause()));
        return Ok(geometry);
    }
    let floppy = boot::find_floppy(source.len(), read_start).ok_or_else(|| error.clone())?;
    let assumption = "the geometry of a standard floppy is assumed";
    // A floppy that was formatted in another way has its second FAT elsewhere.
    let has_all_tables =
        floppy.tables.iter().all(|&at| read_start(at).is_some_and(boot::begins_table));
    // Only the formats of DOS 1.x, and no larger ones, came without these fields.
    match error.kind() == ErrorKind::Unrecognised && floppy.len <= 360 << 10 {
        true => findings.note(format_args!("the boot sector has no parameters; {assumption}")),
        false if !has_all_tables => return Err(error),
        false => findings.damage(format_args!("{}; {assumption}", error.cause())),
    }
    Ok(floppy)
}

impl Layer for Fat {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let Volume { geometry, code_page, .. } = &*self.0;
        let (text, label) = (|field: &[u8]| self.0.text(field), self.0.label_entry());
        let identity = geometry.identity.as_ref();
        let serial_number = identity.map(|it| it.serial_number());
        Properties::new()
            .with("version", format!("FAT{}", geometry.width.bits()))
            .with_some("label", label.and_then(|it| text(&it.name)))
            .with_some("label_modified", label.and_then(|it| it.times().modified))
            .with_some("boot_sector_label", identity.and_then(|it| text(it.label()?)))
            .with_some("serial_number", serial_number.map(boot_sector::serial_number))
            .with_some("oem_name", geometry.oem_name.and_then(|name| text(&name)))
            .with("size", Value::Size(geometry.len))
            .with("sector_size", Value::Size(geometry.sector_len))
            .with("cluster_size", Value::Size(geometry.cluster_len))
            .with("clusters", geometry.cluster_end - FIRST_CLUSTER)
            .with("code_page", code_page.number())
            .with_some("dirty", identity.map(|it| it.is_dirty()))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        if self.0.geometry.tables.len() < 2 {
            return clusters::account(self);
        }
        let outcome = self.0.heap.table.first_difference().and_then(|cluster| match cluster {
            Some(cluster) => {
                Err(Error::malformed(format_args!("they differ at cluster {cluster}")))
            }
            None => Ok(()),
        });
        let copies = Check::of_outcome(FORMAT, "copies of the FAT", outcome);
        [copies].into_iter().chain(clusters::account(self)).collect()
    }
}

impl FileSystem for Fat {
    fn root(&self) -> Result<Node> {
        let root = Node::new(ROOT_ID, "".into(), NodeKind::Directory, 0);
        Ok(match self.0.geometry.root {
            Root::Cluster(first) => self.0.heap.place(root, first),
            Root::Fixed(_) => root,
        })
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        match folder.deletion {
            Some(_) => Ok(Box::new(std::iter::empty())),
            None => Ok(self.list(self.chain(folder)?, Wanted::Live, None)),
        }
    }

    fn data(&self, file: &Node) -> Result<Source> {
        self.0.heap.source(self.chain(file)?, file.len, file.len)
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let is_alike = |other: &Name| Upcase::UNICODE.are_alike(name, other);
        let found = find_by_name(self.children(folder)?, name, |node| is_alike(&node.name));
        if matches!(found, Ok(Some(_))) || folder.deletion.is_some() {
            return found;
        }
        let volume = &self.0;
        let alias = volume.entries(self.chain(folder)?, Wanted::Live).flatten().find(|entry| {
            is_listed(entry)
                && !entry.short.is_deleted()
                && is_alike(&entry.short.name(volume.code_page))
        });
        alias.map_or(found, |entry| self.node_of(entry, false, None).map(Some))
    }

    fn node(&self, id: u64) -> Result<Node> {
        match id {
            ROOT_ID => self.root(),
            ORPHANS_ID => Ok(orphans_folder(id)),
            _ => self.node_by_id(id),
        }
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        let own_cluster = match folder.id {
            ORPHANS_ID => return clusters::orphans(self),
            ROOT_ID => 0,
            id => self.0.cluster_of(&self.0.short_entry(id)?),
        };
        let wanted = if folder.deletion.is_some() { Wanted::AllAsDeleted } else { Wanted::Deleted };
        let nodes = self.list(self.chain(folder)?, wanted, Some(own_cluster));
        Ok(Box::new(nodes.chain((folder.id == ROOT_ID).then(|| Ok(orphans_folder(ORPHANS_ID))))))
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        if matches!(node.id, ROOT_ID | ORPHANS_ID) {
            return Ok(Properties::new());
        }
        let short = self.0.short_entry(node.id)?;
        Ok(Properties::new()
            .with("short_name", &short.name(self.0.code_page))
            .with_list("attributes", flag_names(short.attributes()))
            .with("encrypted", short.is_encrypted())
            .with("first_cluster", self.0.cluster_of(&short))
            .with("entry_offset", node.id.saturating_mul(SLOT_LEN)))
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.geometry.cluster_len)
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        if node.id == ORPHANS_ID { Ok(Vec::new()) } else { self.chain(node)?.whole() }
    }

    fn unallocated(&self) -> Result<Ranges> {
        self.free_in(FIRST_CLUSTER..self.0.heap.end)
    }
}

debug_as_layer!(Fat);
