//! HFS, HFS+ and HFSX, with forks, attributes, links and compressed files.
//!
//! A journal that needs replay is a finding, and is replayed on request. Deleted entries are not
//! recovered, since these file systems take them out of the catalog. Records whose folder is
//! gone are listed as deleted ones.

mod attributes;
mod catalog;
mod fork;
mod header;
mod journal;
mod names;
mod orphans;
mod record;
mod space;
mod tree;
mod volume;

use std::ops::Range;
use std::sync::Arc;

use self::header::{HEADER_AT, MasterBlock, VolumeHeader};
use self::names::Names;
use self::orphans::is_bare;
use self::volume::Volume;
use super::shared::mac;
use super::{Node, Nodes, Ranges, Streams, no_such_id};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::record::{FromBytes, record_at};
use crate::{Check, CodePage, Confidence, FileSystem, Finding, Format, Input, Job, Layer};
use crate::{LinkTarget, Name, Probe, Properties, Result, Source};

pub(crate) const FORMAT: &str = "hfs";
pub(crate) const PLUS_FORMAT: &str = "hfsplus";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flavour {
    Classic(CodePage),
    Plus,
}

impl Flavour {
    fn format(self) -> &'static str {
        if self == Self::Plus { PLUS_FORMAT } else { FORMAT }
    }
}

/// An HFS, HFS+ or HFSX volume.
#[derive(Clone)]
pub struct Hfs(Arc<Volume>);

pub(crate) fn format() -> Format {
    Format::file_system(
        FORMAT,
        "Hierarchical File System of classic Mac OS",
        probe,
        Hfs::open_classic,
    )
    .measured(|probe| probe.record::<MasterBlock>(HEADER_AT)?.stated_len())
}

/// A wrapper is an HFS volume too, but what it wraps is what counts.
fn probe(probe: &Probe<'_>) -> Confidence {
    match probe.record(HEADER_AT).filter(MasterBlock::is_sound) {
        Some(master) if master.embedded().is_some() => Confidence::Weak,
        Some(_) => Confidence::Likely,
        None => Confidence::Weak.when(has_backup(probe, MasterBlock::is_backup_for)),
    }
}

fn has_backup<T: FromBytes>(probe: &Probe<'_>, fits: fn(&T, u64) -> bool) -> bool {
    let backup = probe.tail().last_chunk::<{ HEADER_AT as usize }>();
    backup.and_then(|bytes| record_at(bytes, 0)).is_some_and(|it| fits(&it, probe.source().len()))
}

pub(crate) fn plus_format() -> Format {
    Format::file_system(PLUS_FORMAT, "HFS+ and HFSX", probe_plus, Hfs::open_plus)
        .measured(|probe| probe.record::<VolumeHeader>(HEADER_AT)?.stated_len())
}

fn probe_plus(probe: &Probe<'_>) -> Confidence {
    let wrapper = probe.record(HEADER_AT).filter(MasterBlock::is_sound);
    if wrapper.is_some_and(|it| it.embedded().is_some())
        || probe.record(HEADER_AT).is_some_and(|it: VolumeHeader| it.is_sound())
    {
        return Confidence::Likely;
    }
    Confidence::Weak.when(
        has_backup(probe, VolumeHeader::is_backup_for)
            || has_backup(probe, MasterBlock::is_wrapper_backup_for),
    )
}

impl Hfs {
    /// Opens a volume of any of the three kinds. Of a wrapper it opens the HFS+ volume inside.
    pub fn open(input: &Input) -> Result<Self> {
        match input.source().read_record::<MasterBlock>(HEADER_AT) {
            Ok(master) if master.is_sound() && master.embedded().is_none() => {
                Self::open_classic(input)
            }
            Ok(master) if master.is_sound() => Self::open_plus(input),
            _ => {
                Self::open_plus(input).or_else(|error| Self::open_classic(input).map_err(|_| error))
            }
        }
    }

    pub(crate) fn open_classic(input: &Input) -> Result<Self> {
        let open = || {
            let findings = Findings::new(FORMAT);
            let master = MasterBlock::read(input.source(), &findings)?;
            Volume::open(input, master.header(input.code_page()), findings)
        };
        open().map(Arc::new).map(Self).map_err(|error| error.in_format(FORMAT))
    }

    pub(crate) fn open_plus(input: &Input) -> Result<Self> {
        let findings = Findings::new(PLUS_FORMAT);
        let volume = VolumeHeader::read(input.source(), &findings).and_then(|header| {
            let replayed = journal::settle(input, &header, &findings)?;
            match replayed.map(|source| input.with_source(source)) {
                // The header is logged too.
                Some(input) => {
                    Volume::open(&input, VolumeHeader::read(input.source(), &findings)?, findings)
                }
                None => Volume::open(input, header, findings),
            }
        });
        volume.map(Arc::new).map(Self).map_err(|error| error.in_format(PLUS_FORMAT))
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        self.0.blocks.header.label.clone().or_else(|| {
            let name = self.0.catalog.name(&self.0.catalog.root().ok()?).ok()?;
            Some(String::from_utf8_lossy(&name.with_mac_separators().to_bytes()).into_owned())
        })
    }
}

impl Layer for Hfs {
    fn format(&self) -> &'static str {
        self.0.blocks.header.flavour.format()
    }

    fn properties(&self) -> Properties {
        let header = &self.0.blocks.header;
        let plus = if header.is_hfsx { "HFSX" } else { "HFS+" };
        Properties::new()
            .with("version", if header.flavour == Flavour::Plus { plus } else { "HFS" })
            .with_some("label", self.label())
            .with("case_sensitive", self.0.catalog.names == Names::CaseSensitive)
            .and(header.all_properties())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        self.0.account()
    }
}

impl FileSystem for Hfs {
    fn root(&self) -> Result<Node> {
        Ok(self.0.root())
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        match folder.deletion {
            Some(_) => Ok(Box::new(std::iter::empty())),
            None => Ok(self.0.children(catalog_id(folder.id)?)),
        }
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        let (volume, id) = (self.0.clone(), catalog_id(folder.id)?);
        Ok(self.0.strays()?.children(
            folder,
            || self.0.children(id),
            move |it| volume.stray_node(it),
        ))
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let record = self.0.catalog.lookup(catalog_id(folder.id)?, name)?;
        record.map(|record| self.0.node(&record)).transpose()
    }

    fn node(&self, id: u64) -> Result<Node> {
        self.0.node_by_id(id)
    }

    fn data(&self, file: &Node) -> Result<Source> {
        self.0.data(&self.0.item(file)?)
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        let streams = if is_bare(node) { Vec::new() } else { self.0.streams(&self.0.item(node)?) };
        Ok(Box::new(streams.into_iter()))
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        Ok(Name::from_bytes(&mac::link_target(&self.data(link)?)?).into())
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        if is_bare(node) { Ok(Properties::new()) } else { self.0.details(node) }
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.blocks.header.block_size)
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        if is_bare(node) { Ok(Vec::new()) } else { self.0.extents(&self.0.item(node)?) }
    }

    fn unallocated(&self) -> Result<Ranges> {
        self.0.unallocated()
    }
}

fn catalog_id(id: u64) -> Result<u32> {
    u32::try_from(id).map_err(|_| no_such_id(id))
}

debug_as_layer!(Hfs);
