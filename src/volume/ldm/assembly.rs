//! Putting the volumes of a group together from the disks that are there.

use std::collections::{BTreeMap, BTreeSet};

use super::FORMAT;
use super::database::{Component, Database, Extent, VolumeRecord};
use super::header::Disk;
use crate::finding::Findings;
use crate::source::array::{Chunks, Parity, Redundant, Rotation, missing};
use crate::source::run_list::RunList;
use crate::volume::Volume;
use crate::{Error, Properties, Result, Value};

const STRIPED: u8 = 1;
const SPANNED: u8 = 2;
const RAID_5: u8 = 3;
/// Windows allows 32.
const MOST_COLUMNS: u64 = 256;

pub(super) struct Group<'a> {
    pub(super) database: &'a Database,
    /// The disk that was opened.
    pub(super) own: &'a Disk,
    /// The disks that are there by their id, and whether each has missed changes to the group.
    pub(super) disks: BTreeMap<&'a str, (&'a Disk, bool)>,
    pub(super) findings: &'a Findings,
}

impl Group<'_> {
    pub(super) fn volume(
        &self,
        number: u32,
        id: u64,
        record: &VolumeRecord,
    ) -> (Volume, Redundant) {
        let (name, len) = (&record.name, self.bytes(record.sectors));
        let all = self.database.components.get(&id).map_or(&[][..], Vec::as_slice);
        // A copy that is out of date would be wrong bytes, unless nothing newer is there.
        let is_current =
            |it: &&Component| it.is_active && self.extents(it).iter().all(|it| self.is_current(it));
        let mut copies: Vec<&Component> = all.iter().filter(is_current).collect();
        if copies.is_empty() {
            copies.extend(all);
            let is_there =
                |it: &Component| self.extents(it).iter().all(|it| self.disk_of(it).is_some());
            if all.iter().any(is_there) {
                self.findings
                    .note(format_args!("{name} is read from a disk that may be out of date"));
            }
        } else if copies.len() < all.len() {
            self.findings
                .note(format_args!("{name} is read without a copy that is absent or out of date"));
        }
        let mut redundant = self.mirrored(name, &copies, len).unwrap_or_else(|error| {
            self.findings.damage(format_args!("{name} cannot be read: {}", error.cause()));
            let mut lost = RunList::new(FORMAT);
            _ = lost.push_unreadable(len, error);
            Redundant::none(lost.into_source_of(len))
        });
        if !copies.iter().all(is_current) {
            redundant.excuse("a disk is missing or out of date");
        }
        let source = redundant.source.clone();
        let extents = all.iter().flat_map(|it| self.extents(it));
        let wanted: BTreeSet<String> =
            extents.filter(|it| self.disk_of(it).is_none()).map(|it| self.name_of(it)).collect();
        let mut volume = Volume::logical(number, name, source).with_type_name(self.type_name(all));
        volume.details = Properties::new()
            .with_some("drive_letter", record.drive_letter.as_deref())
            .with_list("missing_disks", wanted.into_iter().map(Value::from));
        (volume.guid, volume.holds_files) = (Some(record.guid), true);
        volume.lies_whole_at = copies.iter().find_map(|copy| match self.extents(copy) {
            [only] if self.disk_of(only)?.0.id == self.own.id => {
                self.own.data_at.checked_add(self.bytes(only.first_sector))
            }
            _ => None,
        });
        (volume, redundant)
    }

    fn mirrored(&self, name: &str, copies: &[&Component], len: u64) -> Result<Redundant> {
        let mapped: Vec<_> = copies.iter().map(|it| self.component(it, len)).collect();
        let sources: Vec<_> = mapped.iter().flatten().map(|it| it.source.clone()).collect();
        if mapped.len() == 1 || sources.is_empty() {
            let none = || Err(Error::malformed("it has no component"));
            return mapped.into_iter().next().unwrap_or_else(none);
        }
        for error in mapped.iter().filter_map(|it| it.as_ref().err()) {
            self.findings.damage(format_args!("a copy of {name} is left out: {}", error.cause()));
        }
        Ok(Redundant::copies(sources, self.findings))
    }

    fn component(&self, component: &Component, len: u64) -> Result<Redundant> {
        let (extents, chunk_len) = (self.extents(component), self.bytes(component.chunk_sectors));
        let chunks = |is_fit: &dyn Fn(&Extent) -> bool| {
            if component.columns > MOST_COLUMNS {
                return Err(Error::malformed(format_args!("it has {} columns", component.columns)));
            }
            let column =
                |index| self.joined(extents.iter().filter(|it| it.column == index), is_fit);
            let members =
                (0..component.columns).map(|index| Ok(column(index)?.into_source_of(len)));
            Ok(Chunks { format: FORMAT, members: members.collect::<Result<_>>()?, chunk_len, len })
        };
        match component.layout {
            SPANNED => {
                Ok(Redundant::none(self.joined(extents.iter(), &|_| true)?.into_source_of(len)))
            }
            STRIPED => chunks(&|_| true)?.striped().map(Redundant::none),
            RAID_5 => {
                let parity = Parity { rotation: Rotation::LeftSymmetric, count: 1 };
                parity.checkable(chunks(&|extent| self.is_current(extent))?, self.findings)
            }
            other => Err(Error::unsupported(FORMAT, format_args!("layout {other} is not read"))),
        }
    }

    fn joined<'e>(
        &self,
        extents: impl Iterator<Item = &'e Extent>,
        is_fit: &dyn Fn(&Extent) -> bool,
    ) -> Result<RunList> {
        let (mut extents, mut runs) = (Vec::from_iter(extents), RunList::new(FORMAT));
        extents.sort_by_key(|extent| extent.place);
        for extent in extents {
            let overlap = || Error::malformed("two of its extents overlap");
            let gap = self.bytes(extent.place).checked_sub(runs.len()).ok_or_else(overlap)?;
            runs.push_unreadable(gap, Error::malformed("the record of an extent is missing"))?;
            let (at, len) = (self.bytes(extent.first_sector), self.bytes(extent.sectors));
            let cause = match self.disk_of(extent) {
                Some((disk, _)) if is_fit(extent) => {
                    runs.push_stored(&disk.data, at, len)?;
                    continue;
                }
                Some(_) => "is out of date",
                None => "is missing; --with adds a disk",
            };
            let absent = missing(FORMAT, len, format_args!("{} {cause}", self.name_of(extent)));
            runs.push_stored(&absent, 0, len)?;
        }
        Ok(runs)
    }

    fn type_name(&self, components: &[Component]) -> &'static str {
        match components {
            [_, _, ..] => "Mirrored",
            [Component { layout: STRIPED, .. }] => "Striped",
            [Component { layout: RAID_5, .. }] => "RAID 5",
            [only] if self.extents(only).len() > 1 => "Spanned",
            _ => "Simple",
        }
    }

    fn extents(&self, component: &Component) -> &[Extent] {
        self.database.extents.get(&component.id).map_or(&[], Vec::as_slice)
    }

    fn disk_of(&self, extent: &Extent) -> Option<(&Disk, bool)> {
        self.disks.get(self.database.disks.get(&extent.disk)?.id.as_str()).copied()
    }

    fn is_current(&self, extent: &Extent) -> bool {
        self.disk_of(extent).is_some_and(|(_, is_stale)| !is_stale)
    }

    fn name_of(&self, extent: &Extent) -> String {
        let record = self.database.disks.get(&extent.disk);
        record.map_or("a disk that has no record".into(), |it| format!("{} ({})", it.name, it.id))
    }

    fn bytes(&self, sectors: u64) -> u64 {
        sectors.saturating_mul(self.own.sector_len)
    }
}
