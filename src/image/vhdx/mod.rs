//! The VHDX of Hyper-V: fixed, dynamic and differencing, with sectors of 512 or 4096 bytes.
//!
//! A pending log is replayed in memory. It does not read VHD Sets (`.vhds`) or a user's own
//! metadata items.

mod blocks;
mod header;
mod log;
mod metadata;

use blocks::Blocks;
use header::{Header, Regions, SIGNATURE};
use metadata::Metadata;

use super::DiskType;
use super::shared::virtual_disk::{
    Chain, Link, Parent, Tables, bare_guid, chained_image, check_identity,
};
use crate::finding::Findings;
use crate::{Confidence, Error, Format, Guid, Input, Probe, Properties, Result, Value};

pub(crate) const FORMAT: &str = "vhdx";

/// A VHDX with its parents.
#[derive(Clone)]
pub struct Vhdx(Chain<(DiskType, Guid)>);

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Hyper-V virtual hard disk", probe, Vhdx::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Certain.when(probe.has(0, SIGNATURE))
}

impl Vhdx {
    /// Opens the disk, and its parents if it is a differencing one.
    pub fn open(input: &Input) -> Result<Self> {
        Chain::open(FORMAT, input, open_one).map(Self)
    }

    /// Fixed, dynamic or differencing.
    pub fn disk_type(&self) -> DiskType {
        self.0.details().0
    }

    /// The identifier that changes with the disk's contents, and by which a child knows it.
    pub fn data_write_identifier(&self) -> Guid {
        self.0.details().1
    }
}

chained_image!(Vhdx, FORMAT);

fn open_one(input: &Input) -> Result<(Link<(DiskType, Guid)>, Parent)> {
    let findings = Findings::new(FORMAT);
    let creator = header::creator(input.source())?;
    let header = Header::read(input.source(), &findings)?;
    let file = log::replay(input, &header, &findings)?;
    let Regions { block_table, metadata: place } = Regions::read(&file, &findings)?;
    let region = file.slice(place.start, place.end - place.start);
    let metadata = Metadata::read(&region, place.start, &findings)?;
    let parent = match metadata.disk_type {
        DiskType::Differencing => Parent::Alike(find_parent(input, &metadata)?),
        _ => Parent::None,
    };
    let data_write_id = Guid::from_le_bytes(header.data_write_id);
    let recorded = |key: &str| metadata.locator.get(key).cloned();
    let properties = Properties::new()
        .with("disk_type", metadata.disk_type.to_string())
        .with("creator", creator)
        .with("block_size", Value::Size(metadata.block_len.into()))
        .with_some("physical_sector_size", metadata.physical_sector_len)
        .with_some("identifier", metadata.identifier)
        .with("data_write_identifier", data_write_id)
        .with("file_write_identifier", Guid::from_le_bytes(header.file_write_id))
        .with_some("parent_identifier", recorded("parent_linkage").as_deref().map(bare_guid))
        .with_some("parent_relative_path", recorded("relative_path"))
        .with_some("parent_absolute_path", recorded("absolute_win32_path"))
        .with_some("parent_volume_path", recorded("volume_path"));
    let blocks = Blocks::new(Tables::new(&file, input.cache()), block_table, &metadata);
    blocks.check_length(input, metadata.size, &findings);
    let details = (metadata.disk_type, data_write_id);
    let mut link = Link::new(FORMAT, input, metadata.size, blocks, details, findings);
    link.sector_size = Some(metadata.sector_len);
    Ok((link.with_properties(properties), parent))
}

fn find_parent(input: &Input, metadata: &Metadata) -> Result<Input> {
    let recorded = |key: &str| metadata.locator.get(key).map(String::as_str);
    let paths = ["relative_path", "volume_path", "absolute_win32_path"].into_iter();
    let linkages = ["parent_linkage", "parent_linkage2"].into_iter().filter_map(recorded);
    let linkages: Vec<String> = linkages.map(bare_guid).collect();
    if linkages.is_empty() {
        return Err(Error::malformed("the parent locator does not identify the parent"));
    }
    input.find_parent(&paths.filter_map(recorded).collect::<Vec<_>>(), |candidate| {
        let header = Header::read(candidate.source(), &Findings::new(FORMAT))?;
        check_identity(candidate, Guid::from_le_bytes(header.data_write_id).to_string(), &linkages)
    })
}
