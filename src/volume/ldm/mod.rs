//! The dynamic disks of Windows: simple, spanned, striped, mirrored and RAID 5 volumes.
//!
//! The log of unfinished changes to a group is not read, and nor is Storage Spaces.

mod assembly;
mod database;
mod header;

use std::collections::BTreeMap;

use self::assembly::Group;
use self::database::Database;
use self::header::Disk;
use super::Volume;
use super::shared::redundancy;
use super::shared::table::MOST_VOLUMES;
use crate::finding::Findings;
use crate::format::{Membership, Rank};
use crate::source::array::Redundant;
use crate::{Check, Job, Value, VolumeSystem};
use crate::{Confidence, Error, Finding, Format, Input, Layer, Probe, Properties, Result};

const FORMAT: &str = "ldm";

/// The volumes of a group of dynamic disks, as a partition of one of them holds them.
struct Ldm {
    redundant: Vec<(String, Redundant)>,
    volumes: Vec<Volume>,
    sector_size: u32,
    properties: Properties,
    findings: Findings,
}

/// The first volume, or its first stripe, shows through.
pub(crate) fn format() -> Format {
    let probe = |probe: &Probe<'_>| Confidence::Certain.when(Disk::of(probe.input()).is_some());
    Format::volume_system(FORMAT, "Windows dynamic disks", probe, Ldm::open)
        .ranked(Confidence::Certain, Rank::Cover)
        .in_groups(membership)
}

/// The members are partitions, which need not be sought behind covers.
fn membership(probe: &Probe<'_>) -> Option<Membership> {
    Some(Membership { ties: vec![Disk::of(probe.input())?.group_id.into()], count: Some(0) })
}

impl Ldm {
    fn open(input: &Input) -> Result<Self> {
        let absent = || Error::unrecognised(FORMAT, "this is no partition of a dynamic disk");
        let (own, findings) = (Disk::of(input).ok_or_else(absent)?, Findings::new(FORMAT));
        let mut members: Vec<(Disk, Result<Database>)> = Vec::new();
        for member in input.members(FORMAT)? {
            let is_new = |disk: &Disk| members.iter().all(|(known, _)| known.id != disk.id);
            let Some(disk) = Disk::of(&member).filter(is_new) else { continue };
            let database = Database::read(&disk, input.limits());
            report_faults(&member.display_path(), &disk, &database, &findings);
            members.push((disk, database));
        }
        let databases = members.iter().filter_map(|(_, database)| database.as_ref().ok());
        // No checksum covers the records, so only the other copies can show a change to one.
        let votes = |one: &Database| databases.clone().filter(|other| *other == one).count();
        let standing = |it: &&Database| (it.sequence, it.faults.is_empty(), votes(it));
        let Some(database) = databases.clone().max_by_key(standing) else {
            return Err(members.into_iter().find_map(|(_, it)| it.err()).unwrap_or_else(absent));
        };
        let mut disks = BTreeMap::new();
        for (disk, other) in &members {
            let is_stale = other.as_ref().is_ok_and(|it| it.sequence < database.sequence);
            if is_stale {
                findings.note(format_args!("the disk {} has missed changes to its group", disk.id));
            }
            if !is_stale && other.as_ref().is_ok_and(|it| it.faults.is_empty() && it != database) {
                findings.damage(format_args!(
                    "the database of the disk {} differs from the one that is used",
                    disk.id
                ));
            }
            disks.insert(disk.id.as_str(), (disk, is_stale));
        }
        let listed = database.disks.values().map(|it| -> Value {
            let is_there = disks.contains_key(it.id.as_str());
            Properties::new()
                .with("name", &*it.name)
                .with("guid", &*it.id)
                .with("present", is_there)
                .into()
        });
        let properties = Properties::new()
            .with("group", &*own.group_name)
            .with("group_guid", &*own.group_id)
            .with("disk_guid", &*own.id)
            .with("sequence", database.sequence)
            .with_list("disks", listed);
        if database.volumes.len() > MOST_VOLUMES {
            findings
                .damage(format_args!("the volumes after the first {MOST_VOLUMES} are left out"));
        }
        let group = Group { database, own: &own, disks, findings: &findings };
        let records = (1..).zip(&database.volumes).take(MOST_VOLUMES);
        let (volumes, redundant) = records
            .map(|(number, (id, record))| {
                let (volume, redundant) = group.volume(number, *id, record);
                (volume, (record.name.clone(), redundant))
            })
            .unzip();
        let sector_size = own.sector_len as u32;
        Ok(Self { redundant, volumes, sector_size, properties, findings })
    }
}

fn report_faults(place: &str, disk: &Disk, database: &Result<Database>, findings: &Findings) {
    if disk.has_lost_header {
        findings.damage(format_args!("{place}: the private header is damaged; its copy is used"));
    }
    match database {
        Ok(database) => database.faults.iter().for_each(|fault| {
            findings.damage(format_args!("{place}: in the database, {fault}"));
        }),
        Err(error) => findings.damage(format_args!("{place}: {}", error.cause())),
    }
}

impl Layer for Ldm {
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

impl VolumeSystem for Ldm {
    fn volumes(&self) -> Vec<Volume> {
        self.volumes.clone()
    }

    fn sector_size(&self) -> u32 {
        self.sector_size
    }
}
