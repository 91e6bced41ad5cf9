//! LVM2: the logical volumes of a group, which may be striped, mirrored, snapshots or thin.
//!
//! Caches, VDO, integrity, RAID 6 and reshaped volumes are refused, each for its own volume only.

mod logical;
mod members;
mod physical;
mod raid;
mod snapshot;
mod text;
mod thin;

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::Range;

use self::logical::{Builder, Part, merge_target, segments, store_of};
use self::members::{Member, gather, membership};
use self::physical::{Label, Metadata, id_of};
use self::text::Section;
use super::Volume;
use super::shared::redundancy;
use crate::finding::Findings;
use crate::format::Rank;
use crate::source::array::{Redundant, missing};
use crate::source::deferred::Deferred;
use crate::{
    Check, Confidence, Error, ErrorKind, Finding, Format, Input, Job, Layer, Limit, Probe,
};
use crate::{Properties, Result, Timestamp, Value, VolumeSystem};

const FORMAT: &str = "lvm";
const SECTOR_LEN: u64 = 512;

struct Lvm {
    volumes: Vec<Volume>,
    /// The extents of the opened member that no volume has.
    free: Vec<Range<u64>>,
    redundant: Vec<(String, Redundant)>,
    properties: Properties,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    let probe = |it: &Probe<'_>| Confidence::Certain.when(Label::find(it).is_some());
    Format::volume_system(FORMAT, "Linux logical volume manager", probe, Lvm::open)
        .ranked(Confidence::Certain, Rank::Header)
        .in_groups(membership)
        .measured(|probe| Label::find(probe).filter(|it| it.is_sound).map(|it| it.len))
}

/// A physical volume as the metadata lists it.
struct Disk<'a> {
    section: &'a Section,
    member: Option<&'a Member>,
    extents: Range<u64>,
}

impl<'a> Disk<'a> {
    fn new(section: &'a Section, members: &'a [Member], extent_len: u64) -> Result<Self> {
        let (id, start) = (id_of(section), section.bytes("pe_start", SECTOR_LEN)?);
        // Of two images of one disk, the newer counts.
        let member = members.iter().filter(|it| it.id == id).min_by_key(|it| Reverse(it.sequence));
        let end = start.saturating_add(section.bytes("pe_count", extent_len)?);
        Ok(Self { section, member, extents: start..end })
    }

    fn title(&self) -> String {
        let [id, device] = ["id", "device"].map(|key| self.section.text(key).unwrap_or("unknown"));
        format!("{id} (last seen as {device})")
    }

    fn part(&self, name: &'a str, findings: &Findings) -> Part<'a> {
        let (start, len) = (self.extents.start, self.extents.end - self.extents.start);
        let Some(member) = self.member else {
            let cause =
                format!("the physical volume {} is lacking; --with FILE adds it", self.title());
            findings.note(&cause);
            return Part::physical(missing(FORMAT, len, cause), Some(name));
        };
        Part::physical(member.source.slice(start, len), None)
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with_some("uuid", self.section.text("id").ok())
            .with_some("device", self.section.text("device").ok())
            .with_some("path", self.member.map(|member| member.path.as_str()))
    }

    /// Its extents, less those of `used`, which count from the first.
    fn without(&self, mut used: Vec<Range<u64>>) -> Vec<Range<u64>> {
        let place = |at: u64| self.extents.start.saturating_add(at).min(self.extents.end);
        used.sort_by_key(|range| range.start);
        let (mut free, mut start) = (Vec::new(), self.extents.start);
        for range in used.into_iter().chain(std::iter::once(u64::MAX..u64::MAX)) {
            free.extend(Some(start..place(range.start)).filter(|gap| !gap.is_empty()));
            start = start.max(place(range.end));
        }
        free
    }
}

impl Lvm {
    fn open(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        let (members, metadata) = gather(input, &findings)?;
        let (volumes, free, redundant, properties) = Default::default();
        let mut group = Self { volumes, free, redundant, properties, findings };
        match metadata {
            Some(metadata) => group.read(input, &members, &metadata)?,
            None => group.findings.note("this physical volume is in no group"),
        }
        Ok(group)
    }

    fn read(&mut self, input: &Input, members: &[Member], metadata: &Metadata) -> Result<()> {
        let (group, findings) = (&metadata.group, &self.findings.clone());
        let extent_len = group.bytes("extent_size", SECTOR_LEN)?;
        let [physical, logical] =
            ["physical_volumes", "logical_volumes"].map(|it| group.all_in(it));
        let count = (physical.len() + logical.len()) as u64;
        input.limits().check(Limit::Volumes, count, "the number of volumes")?;
        let mut disks = BTreeMap::new();
        for (name, section) in physical {
            match Disk::new(section, members, extent_len) {
                Ok(disk) => drop(disks.insert(name.as_str(), disk)),
                Err(error) => report(&error.context(name), findings),
            }
        }
        let disk_of = |member: &Member| {
            disks.iter().find(|(_, disk)| disk.member.is_some_and(|it| std::ptr::eq(it, member)))
        };
        for Member { path, .. } in members.iter().filter(|member| disk_of(member).is_none()) {
            findings.note(format_args!("{path} is a copy or a former member, and is left out"));
        }
        let by_name: BTreeMap<_, _> =
            logical.iter().map(|(name, it)| (name.as_str(), it)).collect();
        if by_name.len() < logical.len() {
            findings.damage("several volumes have one name, and only the last of them is read");
        }
        let parts = disks.iter().map(|(name, disk)| (*name, disk.part(name, findings))).collect();
        let mut builder = Builder::new(input, findings, extent_len, parts, by_name.clone());
        for (name, section) in by_name {
            let first = segments(section).next();
            let kind = first.and_then(|it| it.text("type").ok()).unwrap_or_default();
            if kind == "thin-pool" {
                continue;
            }
            // Hidden volumes are built, too, since their extents are not free.
            let built =
                builder.volume(name).map_err(|it| it.context(format_args!("volume {name}")));
            built.as_ref().err().into_iter().for_each(|error| report(error, findings));
            // LVM hides a snapshot as soon as its merge is asked for, though it is still whole.
            if section.has_flag("VISIBLE") || first.and_then(merge_target).is_some() {
                let shown = first.filter(|_| kind == "snapshot").and_then(|it| store_of(it).ok());
                self.add(shown.unwrap_or(name), section, built, &disks);
            }
        }
        if let Some((name, disk)) = members.first().and_then(disk_of) {
            let used = builder.used.into_iter().filter(|it| it.0 == *name);
            self.free = disk.without(used.map(|it| it.1).collect());
        }
        self.redundant = builder.redundant;
        self.properties = Properties::new()
            .with("name", metadata.name.as_str())
            .with_some("uuid", group.text("id").ok())
            .with("sequence", metadata.sequence)
            .with("extent_size", Value::Size(extent_len))
            .with_list("physical_volumes", disks.values().map(Disk::properties));
        Ok(())
    }

    fn add(
        &mut self,
        name: &str,
        section: &Section,
        built: Result<Part<'_>>,
        disks: &BTreeMap<&str, Disk<'_>>,
    ) {
        let lacking = built.iter().flat_map(|part| &part.needs.lacking);
        let lacking: Vec<_> = lacking.filter_map(|name| disks.get(name)).map(Disk::title).collect();
        let source = built.map(|part| part.source).unwrap_or_else(|error| {
            // Its size is unknown, but an empty volume would be read without an error.
            Deferred::new(SECTOR_LEN, move || Err(error.clone().in_format(FORMAT))).source()
        });
        let first = segments(section).next();
        let text = |key| first.and_then(|segment| segment.text(key).ok());
        if let Some(origin) = first.and_then(merge_target) {
            self.findings.note(format_args!("{name} was being merged into {origin}"));
        }
        let kind = match text("type") {
            Some("striped") if first.is_some_and(|it| it.list("stripes").len() == 2) => "linear",
            kind => kind.unwrap_or_default(),
        };
        let created = section.number("creation_time").ok().and_then(|it| it.try_into().ok());
        let number = self.volumes.len() as u32 + 1;
        let mut volume = Volume::logical(number, name, source).with_type_name(kind);
        volume.details = Properties::new()
            .with_some("uuid", section.text("id").ok())
            .with_some("created", created.map(Timestamp::from_unix))
            .with_some("created_on", section.text("creation_host").ok())
            .with_some("origin", text("origin").or(text("external_origin")))
            .with_list("missing_disks", lacking);
        self.volumes.push(volume);
    }
}

/// What is not read is no fault of the evidence.
fn report(error: &Error, findings: &Findings) {
    match error.kind() {
        ErrorKind::Unsupported => findings.note(error.cause()),
        _ => findings.damage(error.cause()),
    }
}

impl Layer for Lvm {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.properties.clone().with_list("volumes", self.volumes.iter().map(Volume::properties))
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        redundancy::check_each(FORMAT, &self.redundant, job)
    }
}

impl VolumeSystem for Lvm {
    fn volumes(&self) -> Vec<Volume> {
        self.volumes.clone()
    }

    fn gaps(&self) -> Vec<Range<u64>> {
        self.free.clone()
    }
}
