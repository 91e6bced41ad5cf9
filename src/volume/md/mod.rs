//! Linux's software RAID: linear arrays, and levels 0, 1, 4, 5, 6 and 10.
//!
//! An array in the middle of a reshape is refused, and a write journal is not replayed.

mod layout;
mod levels;
mod members;
mod superblock;

use std::cmp::Reverse;

use self::layout::Features;
use self::levels::{Assembly, layout_name, level_name};
use self::members::{Member, Roster};
use self::superblock::Superblock;
use super::shared::redundancy;
use crate::finding::Findings;
use crate::format::{Cover, Membership};
use crate::source::array::Redundant;
use crate::{Check, Confidence, Error, Finding, Format, Guid, Input, Job, Layer, Probe};
use crate::{Properties, Result, Source, Value};

const FORMAT: &str = "md";

struct Md {
    volume: Result<Redundant>,
    properties: Properties,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    let probe = |it: &Probe<'_>| Confidence::Certain.when(Superblock::find(it).is_some());
    Format::cover(FORMAT, "Linux software RAID", probe, Md::open)
        .in_groups(membership)
        .measured(|probe| Superblock::at_start(probe).map(|it| it.member_len()))
}

fn membership(probe: &Probe<'_>) -> Option<Membership> {
    let Superblock { uuid, width, .. } = Superblock::find(probe)?;
    Some(Membership { ties: vec![uuid.into()], count: Some(width) })
}

impl Md {
    fn open(input: &Input) -> Result<Self> {
        let members: Vec<_> = input.members(FORMAT)?.iter().filter_map(Member::read).collect();
        let superblocks = members.iter().map(|member| &member.superblock);
        let array = superblocks.min_by_key(|it| Reverse((it.is_sound, it.events)));
        let array = array.ok_or_else(|| Error::unrecognised(FORMAT, "there is no superblock"))?;
        let findings = Findings::new(FORMAT);
        let roster = Roster::new(&members, array, &findings)?;
        let mut volume = Assembly { array, roster: &roster, findings: &findings }.volume();
        if let Ok(volume) = &mut volume {
            report_state(volume, array, &roster, &findings);
        }
        let has_chunks = array.chunk_len > 0 && array.level != 1;
        let properties = Properties::new()
            .with("version", array.version)
            .with("uuid", Guid::from_be_bytes(array.uuid))
            .with_some("name", array.name.clone())
            .with("level", level_name(array))
            .with_some("layout", layout_name(array))
            .with_some("chunk_size", has_chunks.then_some(Value::Size(array.chunk_len)))
            .with_some("size", volume.as_ref().ok().map(|it| Value::Size(it.source.len())))
            .with("created", array.created)
            .with("updated", array.updated)
            .with("member_count", array.width)
            .with_list("members", roster.descriptions);
        Ok(Self { volume, properties, findings })
    }
}

fn report_state(volume: &mut Redundant, array: &Superblock, roster: &Roster, findings: &Findings) {
    if let Some(shortfall) = roster.shortfall() {
        findings.note(format_args!("{shortfall}, and is read from the others"));
    }
    if array.features.contains(Features::JOURNAL) {
        findings.note("the array has a journal, which is not replayed and may hold later writes");
    }
    match (roster.is_whole, array.is_clean) {
        (true, true) => {}
        (true, false) => volume.excuse("the array was in use, or not yet in step"),
        (false, true) => volume.excuse("the array is degraded"),
        (false, false) => {
            volume.excuse("the array is degraded");
            let fault = "the array is degraded and was not clean";
            match array.level {
                4..=6 => findings.damage(format_args!("{fault}: what parity gives may be wrong")),
                _ => findings.note(format_args!("{fault}: a lacking copy may have later writes")),
            }
        }
    }
}

impl Layer for Md {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        self.volume.iter().filter_map(|it| redundancy::check(FORMAT, it, job)).collect()
    }
}

impl Cover for Md {
    fn inside(&self) -> Result<Source> {
        self.volume.clone().map(|volume| volume.source)
    }
}
