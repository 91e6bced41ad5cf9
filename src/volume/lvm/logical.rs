//! Putting logical volumes together from their segments, which may lie in other logical volumes.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::raid::{self, Leg, Level};
use super::text::{Item, Section};
use super::thin::Pool;
use super::{FORMAT, SECTOR_LEN, snapshot};
use crate::finding::Findings;
use crate::source::array::{Chunks, Redundant, mirrored};
use crate::source::run_list::RunList;
use crate::{Error, Input, Result, Source};

/// A snapshot of a thin volume in a pool on RAID is five deep.
const DEEPEST: usize = 12;
/// Mirrors of mirrors multiply what one failing read tries.
const MOST_WAYS: u64 = 1024;
/// Each volume inherits the list of its parts. The group itself lists all that it lacks.
const MOST_LACKING: usize = 64;

/// A volume, physical or logical, or one segment.
#[derive(Clone)]
pub(super) struct Part<'a> {
    pub(super) source: Source,
    pub(super) needs: Needs<'a>,
}

#[derive(Clone, Default)]
pub(super) struct Needs<'a> {
    /// The physical volumes that it lies on and that are absent.
    pub(super) lacking: BTreeSet<&'a str>,
    depth: usize,
    /// How many stretches of disks one read can lead to.
    ways: u64,
}

pub(super) struct Builder<'a> {
    input: &'a Input,
    findings: &'a Findings,
    extent_len: u64,
    /// The extents of each physical volume.
    physical: BTreeMap<&'a str, Part<'a>>,
    logical: BTreeMap<&'a str, &'a Section>,
    built: BTreeMap<&'a str, Result<Part<'a>>>,
    under_way: Vec<&'a str>,
    /// The ranges of each physical volume's extents that are given out.
    pub(super) used: Vec<(&'a str, Range<u64>)>,
    pub(super) redundant: Vec<(String, Redundant)>,
}

pub(super) fn segments(volume: &Section) -> impl Iterator<Item = &Section> {
    volume.children.iter().map(|(_, segment)| segment)
}

impl<'a> Part<'a> {
    pub(super) fn physical(source: Source, lacking: Option<&'a str>) -> Self {
        Self { source, needs: Needs { lacking: lacking.into_iter().collect(), depth: 0, ways: 1 } }
    }
}

impl<'a> Needs<'a> {
    /// Adds what `part` needs.
    fn take(&mut self, part: Part<'a>) -> Result<Part<'a>> {
        self.add_lacking(&part.needs);
        self.depth = self.depth.max(part.needs.depth + 1);
        self.ways += part.needs.ways.max(1);
        if self.depth > DEEPEST || self.ways > MOST_WAYS { Err(too_deep()) } else { Ok(part) }
    }

    fn add_lacking(&mut self, part: &Self) {
        let room = MOST_LACKING - self.lacking.len();
        let new: Vec<_> = part.lacking.difference(&self.lacking).take(room).copied().collect();
        self.lacking.extend(new);
    }
}

impl<'a> Builder<'a> {
    pub(super) fn new(
        input: &'a Input,
        findings: &'a Findings,
        extent_len: u64,
        physical: BTreeMap<&'a str, Part<'a>>,
        logical: BTreeMap<&'a str, &'a Section>,
    ) -> Self {
        let (built, under_way, used, redundant) = Default::default();
        Self { input, findings, extent_len, physical, logical, built, under_way, used, redundant }
    }

    /// The logical volume `name`. A segment that cannot be mapped spoils only its own range.
    pub(super) fn volume(&mut self, name: &'a str) -> Result<Part<'a>> {
        if let Some(known) = self.built.get(name) {
            return known.clone();
        }
        if self.under_way.contains(&name) || self.under_way.len() > DEEPEST {
            return Err(too_deep());
        }
        let section = self.section(name)?;
        self.under_way.push(name);
        let volume = self.joined(name, section);
        self.under_way.pop();
        self.built.insert(name, volume.clone());
        volume
    }

    fn section(&self, name: &str) -> Result<&'a Section> {
        let absent = || Error::malformed(format_args!("the group has no volume {name}"));
        self.logical.get(name).copied().ok_or_else(absent)
    }

    fn joined(&mut self, name: &str, volume: &'a Section) -> Result<Part<'a>> {
        let (mut runs, mut all) = (RunList::new(FORMAT), Needs::default());
        let mut segments: Vec<_> = segments(volume).collect();
        segments.sort_by_key(|segment| segment.number("start_extent").ok());
        for segment in segments {
            if segment.bytes("start_extent", self.extent_len)? != runs.len() {
                return Err(Error::malformed("its segments overlap or leave a gap"));
            }
            let (len, mut needs) =
                (segment.bytes("extent_count", self.extent_len)?, Needs::default());
            match self.segment(segment, len, &mut needs) {
                Ok(mut mapped) => {
                    runs.push_stored(&mapped.source, 0, len)?;
                    if volume.has_flag("NOTSYNCED") {
                        mapped.excuse("the volume was made without bringing its legs in step");
                    }
                    self.redundant.push((name.into(), mapped));
                    (all.depth, all.ways) = (all.depth.max(needs.depth), all.ways.max(needs.ways));
                    all.add_lacking(&needs);
                }
                Err(error) => {
                    let error = error.context(format_args!("volume {name}"));
                    super::report(&error, self.findings);
                    runs.push_unreadable(len, error)?;
                }
            }
        }
        Ok(Part { source: runs.into_source(), needs: all })
    }

    /// The logical volume `name`, as a part of what has these `needs`.
    fn part(&mut self, name: &'a str, needs: &mut Needs<'a>) -> Result<Part<'a>> {
        needs.take(self.volume(name)?)
    }

    fn named(&mut self, section: &'a Section, key: &str, needs: &mut Needs<'a>) -> Result<Source> {
        Ok(self.part(section.text(key)?, needs)?.source)
    }

    /// The areas of `len` bytes that a list gives, each by a name and an extent.
    fn areas(&mut self, list: &'a [Item], len: u64, needs: &mut Needs<'a>) -> Result<Vec<Source>> {
        let area = |pair: &'a [Item]| {
            let [Item::Text(name), Item::Number(extent)] = pair else {
                return Err(Error::malformed("an area is not a name and an extent"));
            };
            let at = extent.saturating_mul(self.extent_len);
            self.used.push((name, at..at.saturating_add(len)));
            // Only here can a name be a disk's. A logical volume may have the same.
            let part = self.physical.get(name.as_str()).cloned();
            Ok(needs.take(part.map_or_else(|| self.volume(name), Ok)?)?.source.slice(at, len))
        };
        list.chunks(2).map(area).collect()
    }

    fn segment(
        &mut self,
        segment: &'a Section,
        len: u64,
        needs: &mut Needs<'a>,
    ) -> Result<Redundant> {
        let kind = segment.text("type")?;
        if let Some(level) = Level::named(kind) {
            return self.raid(level, segment, len, needs);
        }
        let source = match kind {
            "striped" | "linear" => {
                let list = segment.list("stripes");
                let area_len = len / (list.len() as u64 / 2).max(1);
                striped(segment, self.areas(list, area_len, needs)?, len)?
            }
            "raid0" => {
                let names = segment.list("raid0_lvs").iter().filter_map(Item::text);
                let images = names.map(|name| Ok(self.part(name, needs)?.source));
                striped(segment, images.collect::<Result<_>>()?, len)?
            }
            "mirror" => {
                let mut legs = self.areas(segment.list("mirrors"), len, needs)?;
                // `pvmove` counts by segment. Until one is finished, its new place has gaps, and
                // from then on its old place is not written.
                if let Ok(moved) = segment.number("extents_moved") {
                    let is_finished = moved == segment.number("extent_count")?;
                    legs = legs.into_iter().skip(is_finished.into()).take(1).collect();
                }
                mirrored(legs, self.findings)
            }
            "snapshot" => {
                let origin = self.named(segment, "origin", needs)?;
                let store = self.part(store_of(segment)?, needs)?.source;
                snapshot::open(origin, store, *self.input.limits())
            }
            "thin" => self.thin(segment, len, needs)?,
            "zero" => {
                let mut zeros = RunList::new(FORMAT);
                zeros.push_zeros(len)?;
                zeros.into_source()
            }
            _ => {
                let cause = format_args!("segments of the type {kind} are not read");
                return Err(Error::unsupported(FORMAT, cause));
            }
        };
        Ok(Redundant::none(source))
    }

    fn raid(
        &mut self,
        level: Level,
        segment: &'a Section,
        len: u64,
        needs: &mut Needs<'a>,
    ) -> Result<Redundant> {
        if ["reshape_count", "data_offset"].iter().any(|key| segment.number(key).unwrap_or(0) > 0) {
            return Err(raid::reshaped());
        }
        if matches!(level, Level::StripedPairs) && segment.number("data_copies").unwrap_or(2) != 2 {
            return Err(Error::unsupported(FORMAT, "raid10 with more than two copies is not read"));
        }
        let mut legs = Vec::new();
        for pair in segment.list("raids").chunks(2) {
            let [Item::Text(metadata), Item::Text(name)] = pair else {
                return Err(Error::malformed("a leg is not a pair of names"));
            };
            let (metadata, image) = (self.part(metadata, needs)?.source, self.part(name, needs)?);
            let (is_partial, is_new) =
                (!image.needs.lacking.is_empty(), self.section(name)?.has_flag("REBUILD"));
            legs.push(Leg { name, metadata, image: image.source, is_partial, is_new });
        }
        let chunk_len = segment.bytes("stripe_size", SECTOR_LEN).unwrap_or(0);
        raid::assemble(level, &legs, (chunk_len, len), self.findings)
    }

    fn thin(&mut self, segment: &'a Section, len: u64, needs: &mut Needs<'a>) -> Result<Source> {
        let pool = segments(self.section(segment.text("thin_pool")?)?).next();
        let pool = pool.ok_or_else(|| Error::malformed("its pool has no segment"))?;
        let pool = Pool {
            metadata: self.named(pool, "metadata", needs)?,
            data: self.named(pool, "pool", needs)?,
            chunk_len: pool.bytes("chunk_size", SECTOR_LEN)?,
        };
        let origin = segment.text("external_origin").ok().map(|name| self.part(name, needs));
        let origin = origin.transpose()?.map(|part| part.source);
        pool.volume(segment.number("device_id")?, origin, len, self.input.cache())
    }
}

/// The volume that holds a snapshot's chunks, and has the name that its maker gave the snapshot.
pub(super) fn store_of(segment: &Section) -> Result<&str> {
    segment.text("merging_store").or_else(|_| segment.text("cow_store"))
}

/// The volume that a snapshot is being merged into.
pub(super) fn merge_target(segment: &Section) -> Option<&str> {
    let of_store = segment.text("merging_store").and_then(|_| segment.text("origin"));
    of_store.or_else(|_| segment.text("merge")).ok()
}

fn striped(segment: &Section, mut members: Vec<Source>, len: u64) -> Result<Source> {
    let count = segment.number("stripe_count")?;
    if count != members.len() as u64 {
        return Err(Error::malformed(format_args!("it does not list its {count} stripes")));
    }
    if count == 1 {
        return Ok(members.remove(0));
    }
    let chunk_len = segment.bytes("stripe_size", SECTOR_LEN)?;
    Chunks { format: FORMAT, members, chunk_len, len }.striped()
}

fn too_deep() -> Error {
    Error::malformed("volumes lie in each other in a loop, or too deeply or too often")
}
