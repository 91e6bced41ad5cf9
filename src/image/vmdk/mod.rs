//! VMware's virtual disks: a descriptor, on its own or embedded, and its extents.
//!
//! It reads flat, hosted sparse, streamOptimized, COWD, SESparse and ZERO extents, and delta links.
//! It does not read encrypted disks, raw device mappings, vSAN objects, change tracking files or the
//! journal of a SESparse extent.

mod descriptor;
mod grains;
mod header;
mod stream;

use descriptor::{Descriptor, ExtentLine};
use grains::Grains;
use header::{Header, Kind};

use super::shared::text::read_text;
use super::shared::virtual_disk::{
    Chain, Extent, Extents, Link, Parent, chained_image, check_identity,
};
use super::shared::virtual_disk::{ExtentFiles, sector_offset, size_of_sectors, with_named_errors};
use crate::finding::Findings;
use crate::{Confidence, Error, ErrorKind, Format, Input, Probe, Properties, Result, Value};

pub(crate) const FORMAT: &str = "vmdk";

/// A VMDK with its extents and parents.
#[derive(Clone)]
pub struct Vmdk(Chain<Descriptor>);

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "VMware virtual disk", probe, Vmdk::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    match Kind::of(probe.head()) {
        Some(_) => Confidence::Certain,
        None => descriptor::confidence(probe.head()),
    }
}

impl Vmdk {
    /// Opens a disk from its descriptor, or from the sparse extent that holds the descriptor.
    pub fn open(input: &Input) -> Result<Self> {
        Ok(Self(Chain::open(FORMAT, input, open_one)?.noting_ciphertext()))
    }

    /// A value of the descriptor, such as that of `createType` or `ddb.uuid`. Case is ignored.
    pub fn descriptor_value(&self, key: &str) -> Option<&str> {
        self.0.details().value(key)
    }
}

chained_image!(Vmdk, FORMAT);

/// The descriptor, which is empty if there is none, and whether the file is an extent itself.
fn read_descriptor(input: &Input, findings: &Findings) -> Result<(Descriptor, bool)> {
    let (place, is_extent) = match Kind::of_file(input.source())? {
        Some(Kind::Hosted) => header::embedded_descriptor(input.source())?,
        Some(_) => (0..0, true),
        None => (0..input.source().len(), false),
    };
    let area = input.source().slice(place.start, place.end - place.start);
    let text = read_text(input, &area, "the descriptor's size")?;
    Ok((Descriptor::read(&text, input.code_page(), findings)?, is_extent))
}

fn holds_grains(input: &Input) -> Result<bool> {
    let file = input.source();
    Ok(Kind::of_file(file)? == Some(Kind::Hosted) && header::embedded_descriptor(file)?.1)
}

fn open_one(input: &Input) -> Result<(Link<Descriptor>, Parent)> {
    let findings = Findings::new(FORMAT);
    let (descriptor, is_extent, loss) = match read_descriptor(input, &findings) {
        Ok((descriptor, is_extent)) => (descriptor, is_extent, None),
        // The grains that the file holds need no descriptor. Only the others do.
        Err(error) if error.kind() != ErrorKind::Unsupported && holds_grains(input)? => {
            let error = error.without_range().context("the descriptor, which names any parent");
            findings.damage(error.cause());
            (Descriptor::default(), true, Some(error))
        }
        Err(error) => return Err(error),
    };
    let mut properties = descriptor.properties();
    let mut extents = Extents::new();
    if is_extent && descriptor.extents.len() <= 1 {
        // Such a file is often renamed, so the name that it records for itself does not count.
        let header = Header::read(input, &findings)?;
        let len = header.size;
        properties = properties.with("grain_size", Value::Size(header.grain_len));
        extents.push(len, Ok(Extent::Sparse(Grains::new(input, header, len, &findings)?)))?;
    } else if descriptor.extents.is_empty() {
        return Err(Error::unrecognised(FORMAT, "there is no descriptor that lists an extent"));
    } else {
        let paths = descriptor.extents.iter().map(|line| line.path.as_str());
        let mut files = ExtentFiles::find(input, paths, &findings);
        for line in &descriptor.extents {
            let len = size_of_sectors(line.sectors)?;
            extents.push(len, open_extent(line, len, &mut files, &findings))?;
        }
        extents.check(&findings)?;
    }
    let properties = properties.with_list("extents", descriptor.extents.iter().map(describe));
    let parent = match loss {
        Some(error) => Parent::Unknown(error),
        None => find_parent(input, &descriptor, &findings)?,
    };
    let link = Link::new(FORMAT, input, extents.len(), extents, descriptor, findings);
    Ok((link.with_properties(properties), parent))
}

fn describe(line: &ExtentLine) -> Properties {
    Properties::new()
        .with("type", line.kind.as_str())
        .with("size", Value::Size(sector_offset(line.sectors)))
        .with_some("file", Some(line.path.as_str()).filter(|path| !path.is_empty()))
}

fn open_extent(
    line: &ExtentLine,
    len: u64,
    files: &mut ExtentFiles<'_>,
    findings: &Findings,
) -> Result<Extent<Grains>> {
    match line.kind.as_str() {
        "ZERO" => Ok(Extent::Zeros),
        "FLAT" | "VMFS" => {
            let file = with_named_errors(&files.flat(&line.path)?);
            Ok(Extent::flat(&file, sector_offset(line.first_sector), len, findings))
        }
        "SPARSE" | "VMFSSPARSE" | "SESPARSE" => {
            let file = files.sparse(&line.path)?;
            let blame = |error: Error| error.context(file.display_name());
            let header = Header::read(&file, findings).map_err(blame)?;
            Grains::new(&with_named_errors(&file), header, len, findings).map(Extent::Sparse)
        }
        kind => {
            let cause =
                format_args!("{} is an extent of type {kind}, which is not read", line.path);
            Err(Error::unsupported(FORMAT, cause))
        }
    }
}

fn find_parent(input: &Input, descriptor: &Descriptor, findings: &Findings) -> Result<Parent> {
    let hex = |id: Option<u32>| id.map_or("absent".into(), |id| format!("{id:08x}"));
    let missing = |cause| Error::new(ErrorKind::MissingFile, cause);
    match (descriptor.parent_path(), descriptor.parent_content_id()) {
        (Some(path), None) => {
            Ok(Parent::Alike(input.find_parent_by_path(path)?.reported(findings)))
        }
        (Some(path), id @ Some(_)) => {
            let parent = input.find_parent(&[path], |candidate| {
                let found = read_descriptor(candidate, &Findings::new(FORMAT))?.0.content_id();
                check_identity(candidate, hex(found), &[hex(id)])
            });
            parent.map(Parent::Alike)
        }
        (None, Some(_)) => Err(missing("the disk has a parent, but does not name it")),
        (None, None) if !descriptor.extents.is_empty() => Ok(Parent::None),
        (None, None) => {
            findings.note("this is one extent with no descriptor, and may be only part of a disk");
            let is_hosted = Kind::of_file(input.source())? == Some(Kind::Hosted);
            Ok(match is_hosted && !is_named_as_delta(&input.display_name()) {
                true => Parent::None,
                false => Parent::Unknown(missing(
                    "this part lies in the parent, which only the extent's descriptor names",
                )),
            })
        }
    }
}

/// VMware numbers the files of a snapshot with six digits, as in `disk-000001-s001.vmdk`.
fn is_named_as_delta(name: &str) -> bool {
    let mut parts = name.split(['-', '.']).skip(1);
    parts.any(|part| part.len() == 6 && part.bytes().all(|byte| byte.is_ascii_digit()))
}
