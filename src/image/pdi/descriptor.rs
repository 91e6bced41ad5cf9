//! `DiskDescriptor.xml`: the disk's size, the files of each of its parts, and its snapshots.

use std::collections::HashMap;
use std::ops::Range;

use super::FORMAT;
use crate::image::shared::text::read_text;
use crate::image::shared::virtual_disk::{bare_guid, size_of_sectors};
use crate::text::xml::Element;
use crate::{Error, Input, Limit, Properties, Result, Snapshot};

pub(super) const ROOT: &str = "Parallels_disk_image";
const NIL: &str = "00000000-0000-0000-0000-000000000000";
const USUAL_TOP: &str = "5fbaabe3-6958-40ff-92a7-860e329aab41";

/// One in braces has 38 characters. A layer's is repeated for each part that the layer lacks.
const LONGEST_GUID: usize = 64;
/// Roughly what is held for each part of each layer, even if no file is listed for it.
const EXTENT_WEIGHT: u64 = 256;

/// One part of the disk, which has a file for each layer.
pub(super) struct Storage {
    pub(super) bytes: Range<u64>,
    /// By the GUID of the layer.
    pub(super) files: HashMap<String, DataFile>,
}

pub(super) struct DataFile {
    pub(super) kind: String,
    pub(super) path: String,
}

pub(super) struct Descriptor {
    pub(super) size: u64,
    pub(super) sector_size: Option<u32>,
    pub(super) properties: Properties,
    /// In the order of the disk.
    pub(super) storages: Vec<Storage>,
    /// The layer that the machine writes to.
    pub(super) top: String,
    /// All other layers.
    pub(super) snapshots: Vec<Snapshot>,
    parents: HashMap<String, String>,
}

impl Descriptor {
    pub(super) fn read(input: &Input) -> Result<Self> {
        let bytes = read_text(input, input.source(), "the descriptor's size")?;
        let root = Element::parse(&bytes, input.limits())?;
        let parameters = root.all("Disk_Parameters").next().filter(|_| root.name == ROOT);
        let parameters =
            parameters.ok_or_else(|| Error::unrecognised(FORMAT, "this describes no disk"))?;
        let mut engines = parameters.all("Encryption").filter_map(|it| it.text_of("Engine"));
        if engines.any(|engine| !["", NIL].contains(&bare_guid(engine).as_str())) {
            return Err(Error::unsupported(FORMAT, "the encryption of Parallels is not read"));
        }
        let number = |name| parameters.text_of(name).and_then(|text| text.parse::<u32>().ok());
        if number("Padding").is_some_and(|padding| padding != 0) {
            return Err(Error::unsupported(FORMAT, "a disk with padding is not read"));
        }
        let storages = root.all("StorageData").flat_map(|it| it.all("Storage")).map(Storage::of);
        let mut storages = storages.collect::<Result<Vec<_>>>()?;
        storages.sort_by_key(|storage| storage.bytes.start);

        let top = root.all("Snapshots").find_map(|it| it.text_of("TopGUID"));
        let top = checked_guid(top.unwrap_or(USUAL_TOP))?;
        let shots = root.all("Snapshots").flat_map(|it| it.all("Shot"));
        let shots = shots.map(|shot| Ok((guid(shot, "GUID")?, guid(shot, "ParentGUID")?)));
        let shots = shots.collect::<Result<Vec<_>>>()?;
        let earlier = shots.iter().map(|(id, _)| id).filter(|id| **id != top);
        let snapshots = earlier.map(|id| Snapshot::new(id, format!("{{{id}}}"), None)).collect();
        let geometry = Properties::new()
            .with_some("cylinders", number("Cylinders"))
            .with_some("heads", number("Heads"))
            .with_some("sectors_per_track", number("Sectors"));
        let properties = Properties::new()
            .with_some("name", parameters.text_of("Name"))
            .with_some("identifier", parameters.text_of("UID").map(bare_guid))
            .with_some("physical_sector_size", number("PhysicalSectorSize"))
            .with_some("geometry", Some(geometry).filter(|it| !it.is_empty()));
        let size = offset(parameters, "Disk_size")?;
        let sector_size = number("LogicSectorSize").filter(|len| len.is_power_of_two());
        let parents = shots.into_iter().collect();
        Ok(Self { size, sector_size, properties, storages, top, snapshots, parents })
    }

    /// The GUIDs of `newest` and of the layers behind it.
    pub(super) fn layers_from<'a>(
        &'a self,
        newest: &'a str,
        input: &Input,
    ) -> Result<Vec<&'a str>> {
        let (mut layers, mut layer) = (Vec::new(), newest);
        loop {
            if layers.contains(&layer) {
                return Err(Error::malformed("the chain of snapshots is a cycle"));
            }
            input.limits().check(
                Limit::ChainLength,
                layers.len() as u64,
                "the number of parents",
            )?;
            layers.push(layer);
            let held =
                (layers.len() as u64 * EXTENT_WEIGHT).saturating_mul(self.storages.len() as u64);
            input.limits().check(Limit::TableSize, held, "the size of the list of extents")?;
            layer = match self.parents.get(layer).map(String::as_str) {
                Some(NIL) => return Ok(layers),
                Some(parent) => parent,
                None if self.storages.iter().all(|it| it.files.len() == 1) && layers.len() == 1 => {
                    return Ok(layers);
                }
                None => {
                    return Err(Error::malformed(format_args!("no snapshot {layer} is listed")));
                }
            };
        }
    }
}

impl Storage {
    fn of(element: &Element) -> Result<Self> {
        let files = element.all("Image").map(|image| {
            let (kind, path) = (text(image, "Type")?.into(), text(image, "File")?.into());
            Ok((guid(image, "GUID")?, DataFile { kind, path }))
        });
        let bytes = offset(element, "Start")?..offset(element, "End")?;
        Ok(Self { bytes, files: files.collect::<Result<_>>()? })
    }
}

fn text<'a>(element: &'a Element, name: &str) -> Result<&'a str> {
    let absent = || Error::malformed(format_args!("{} has no {name}", element.name));
    element.text_of(name).ok_or_else(absent)
}

fn guid(element: &Element, name: &str) -> Result<String> {
    checked_guid(text(element, name)?)
}

fn checked_guid(text: &str) -> Result<String> {
    let too_long = || Error::malformed(format_args!("a GUID has {} characters", text.len()));
    (text.len() <= LONGEST_GUID).then(|| bare_guid(text)).ok_or_else(too_long)
}

/// A count of sectors, in bytes.
fn offset(element: &Element, name: &str) -> Result<u64> {
    let sectors = text(element, name)?.parse();
    size_of_sectors(sectors.map_err(|_| Error::malformed(format_args!("{name} is not a number")))?)
}
