//! A logical volume: its description, that of its family, and its extents.

use super::block::BlockHeader;
use super::objects::{Object, Objects, XmlPlace};
use super::physical::Header;
use super::xml::Document;
use super::{FORMAT, not_read};
use crate::record::{FromBytes, Le32, Le64};
use crate::source::run_list::RunList;
use crate::{Error, Properties, Result, Source, Value};

mod kind {
    pub(super) const FAMILY: u16 = 0x19;
    pub(super) const VOLUME: u16 = 0x1a;
    pub(super) const FAMILY_LIST: u16 = 0x105;
    pub(super) const EXTENT_LIST: u16 = 0x305;
}

#[derive(FromBytes)]
#[repr(C)]
struct FamilyEntry {
    family: Le64,
    _unknown: Le64,
}

/// The volumes of a family share their keys.
#[derive(FromBytes)]
#[repr(C)]
struct Family {
    _block: BlockHeader,
    _unknown: [u8; 32],
    xml: XmlPlace,
}

#[derive(FromBytes)]
#[repr(C)]
struct Volume {
    _block: BlockHeader,
    family: Le64,
    extent_list: Le64,
    _unknown: [u8; 32],
    xml: XmlPlace,
}

#[derive(FromBytes)]
#[repr(C)]
struct Extent {
    _unknown: Le64,
    logical_block: Le64,
    blocks: Le32,
    _flags: [u8; 12],
    /// The top 16 bits number the disk.
    physical_block: Le64,
}

pub(super) struct LogicalVolume {
    pub(super) description: Document,
    pub(super) family: Document,
    pub(super) stored: Source,
}

impl LogicalVolume {
    /// The one volume of the group. Those of a deleted family stay in the log, and do not count.
    pub(super) fn only(objects: &Objects, header: &Header, disk: &Source) -> Result<Self> {
        let list = objects.of_kind(kind::FAMILY_LIST).next();
        let list = list.ok_or_else(|| Error::malformed("the metadata has no list of families"))?;
        let families: Vec<_> = list.entries::<FamilyEntry>()?.map(|it| it.family).collect();
        let volumes =
            objects.of_kind(kind::VOLUME).flat_map(|it| Ok::<_, Error>((it, it.record()?)));
        let live = |(_, volume): &(_, Volume)| families.contains(&volume.family);
        match &volumes.filter(live).collect::<Vec<_>>()[..] {
            [] if families.is_empty() => {
                Err(Error::unrecognised(FORMAT, "the group has no logical volume"))
            }
            [(object, volume)] if families.len() == 1 => {
                Self::read(objects, (object, volume), header, disk)
            }
            [] => Err(Error::malformed("the metadata of the logical volume is lost")),
            all => {
                let count = all.len().max(families.len());
                Err(not_read(format_args!("a group of {count} logical volumes")))
            }
        }
    }

    fn read(
        objects: &Objects,
        (object, volume): (&Object, &Volume),
        header: &Header,
        disk: &Source,
    ) -> Result<Self> {
        let description = objects.xml(object, &volume.xml)?;
        let (family, extents) =
            (objects.get(volume.family.get())?, objects.get(volume.extent_list.get())?);
        if family.kind != kind::FAMILY {
            return Err(Error::malformed("the family of the logical volume is lost"));
        }
        if extents.kind != kind::EXTENT_LIST {
            return Err(not_read(format_args!("a map of extents of type {:#x}", extents.kind)));
        }
        let len = description.root().number("com.apple.corestorage.lv.size");
        let len = len.ok_or_else(|| Error::malformed("the logical volume has no size"))?;
        let family = objects.xml(family, &family.record::<Family>()?.xml)?;
        Ok(Self { description, family, stored: join(extents.entries()?, len, header, disk)? })
    }

    pub(super) fn name(&self) -> Option<&str> {
        self.description.root().text("com.apple.corestorage.lv.name")
    }

    pub(super) fn family_id(&self) -> Option<&str> {
        self.description.root().text("com.apple.corestorage.lv.familyUUID")
    }

    pub(super) fn properties(&self) -> Properties {
        let id = self.description.root().text("com.apple.corestorage.lv.uuid");
        Properties::new()
            .with_some("label", self.name())
            .with_some("identifier", id.map(str::to_ascii_lowercase))
            .with_some("family_identifier", self.family_id().map(str::to_ascii_lowercase))
            .with("size", Value::Size(self.stored.len()))
    }
}

fn join(
    extents: impl Iterator<Item = Extent>,
    len: u64,
    header: &Header,
    disk: &Source,
) -> Result<Source> {
    let mut runs = RunList::new(FORMAT);
    let skip_to = |runs: &mut RunList, start: u64| {
        let gap = start.checked_sub(runs.len());
        let gap = gap.ok_or_else(|| Error::malformed("the extents of the volume overlap"))?;
        runs.push_unreadable(gap, Error::malformed("no extent holds this part of the volume"))
    };
    for extent in extents {
        skip_to(&mut runs, header.bytes_in(extent.logical_block.get()))?;
        let at = header.bytes_in(extent.physical_block.get());
        runs.push_stored(disk, at, header.bytes_in(extent.blocks.get().into()))?;
    }
    let end = len.max(runs.len());
    skip_to(&mut runs, end)?;
    Ok(runs.into_source_of(len))
}
