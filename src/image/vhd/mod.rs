//! The Virtual Hard Disk of Virtual PC and Windows: fixed, dynamic and differencing.
//!
//! The size is the one in the footer, not that of the geometry. It does not read disks that Virtual
//! PC has split into `.v01` files, or parent locators that are Mac OS aliases.

mod dynamic;
mod footer;

use dynamic::{ABSOLUTE_PATH, Blocks, FILE_URL, Header, RELATIVE_PATH};
use footer::{COOKIE, Footer, Found};

use super::DiskType;
use super::shared::virtual_disk::{Chain, Extent, Extents, Link, Parent, SECTOR_LEN};
use super::shared::virtual_disk::{chained_image, check_identity};
use crate::finding::Findings;
use crate::format::Rank;
use crate::{Confidence, Format, Guid, Input, Probe, Properties, Result, Value};

pub(crate) const FORMAT: &str = "vhd";

/// A VHD with its parents.
#[derive(Clone)]
pub struct Vhd(Chain<(DiskType, Guid)>);

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Virtual PC and Windows virtual hard disk", probe, Vhd::open)
        .ranked(Confidence::Certain, Rank::Trailer)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    match Found::at_end_of(probe.tail()) {
        _ if probe.has(0, COOKIE) => Confidence::Certain,
        Some(found) if found.ends_fixed_disk(probe.source().len()) => Confidence::Certain,
        // Any disk or image can end with the last sector of a VHD that lies in it.
        found => Confidence::Weak.when(found.is_some()),
    }
}

impl Vhd {
    /// Opens the disk, and its parents if it is a differencing one.
    pub fn open(input: &Input) -> Result<Self> {
        Ok(Self(Chain::open(FORMAT, input, open_one)?.noting_ciphertext()))
    }

    /// Fixed, dynamic or differencing.
    pub fn disk_type(&self) -> DiskType {
        self.0.details().0
    }

    /// The identifier by which a child knows this disk, as Windows shows it.
    pub fn identifier(&self) -> Guid {
        self.0.details().1
    }
}

chained_image!(Vhd, FORMAT);

fn open_one(input: &Input) -> Result<(Link<(DiskType, Guid)>, Parent)> {
    let findings = Findings::new(FORMAT);
    let (footer, data_end) = Footer::read(input.source(), &findings)?;
    let (disk_type, size) = (footer.disk_type()?, footer.size.get());
    let mut properties =
        Properties::new().with("disk_type", disk_type.to_string()).and(footer.properties());
    let mut parent = Parent::None;
    let extent = if disk_type == DiskType::Fixed {
        Extent::flat(&input.with_source(input.source().slice(0, data_end)), 0, size, &findings)
    } else {
        let header = Header::read(input.source(), footer.header_at.get(), &findings)?;
        properties = properties.with("block_size", Value::Size(header.block_len.get().into()));
        if disk_type == DiskType::Differencing {
            let (file, about) = find_parent(input, &header, &findings)?;
            (parent, properties) = (Parent::Alike(file), properties.and(about));
        }
        let blocks = Blocks::new(input, &header);
        // A file that ends with its footer has not been cut.
        if data_end == input.source().len() {
            blocks.check_length(input, size, &findings);
        }
        Extent::Sparse(blocks)
    };
    let details = (disk_type, Guid::from_le_bytes(footer.identifier));
    let link = Link::new(FORMAT, input, size, Extents::one(size, extent), details, findings);
    Ok((link.with_properties(properties), parent))
}

/// The parent, and what the child records of it.
fn find_parent(input: &Input, header: &Header, findings: &Findings) -> Result<(Input, Properties)> {
    let [relative, absolute, url] = [RELATIVE_PATH, ABSOLUTE_PATH, FILE_URL]
        .map(|platform| header.parent_path(input.source(), platform, findings));
    let (name, identifier) = (header.parent_name(), Guid::from_le_bytes(header.parent_identifier));
    let paths = [&relative, &absolute, &url, &name].into_iter().flatten();
    let parent =
        input.find_parent(&paths.map(String::as_str).collect::<Vec<_>>(), |candidate| {
            let (footer, _) = Footer::read(candidate.source(), &Findings::new(FORMAT))?;
            check_identity(candidate, Guid::from_le_bytes(footer.identifier), &[identifier])
        })?;
    let about = Properties::new()
        .with("parent_identifier", identifier)
        .with_some("parent_name", name)
        .with_some("parent_relative_path", relative)
        .with_some("parent_absolute_path", absolute.or(url));
    Ok((parent, about))
}
