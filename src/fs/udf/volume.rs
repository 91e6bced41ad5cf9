//! Opening a volume: the choice of a session or a virtual table, and the way to the root.

use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::census::Census;
use super::directory::Listing;
use super::entry::Entry;
use super::field::{Address, Entity, Extent, LongExtent, Time, text_of};
use super::free::FreeSpace;
use super::medium::{Kind, Medium, Side};
use super::recognition::{Announced, session_starts};
use super::sequence::{self, Sequence};
use super::{partition, tag, virtual_table};
use crate::finding::Findings;
use crate::fs::shared::once::LoadedOnce;
use crate::fs::{NodeKind, check_len};
use crate::record::{FromBytes, Le32};
use crate::{Error, Input, Properties, Result, Snapshot, Timestamp};

/// The extents of file set descriptors can lead in a circle.
const MOST_FILE_SETS: usize = 1024;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct FileSet {
    _recorded: Time,
    _levels: [u8; 12],
    number: Le32,
    serial: Le32,
    _names: [u8; 352],
    root: LongExtent,
    _domain: Entity,
    next: LongExtent,
    pub(super) system_streams: LongExtent,
}

pub(super) struct Volume {
    pub(super) medium: Arc<Medium>,
    pub(super) sequence: Sequence,
    pub(super) file_set: FileSet,
    pub(super) file_set_extents: Vec<Extent>,
    /// The sessions or the virtual tables, if there are several.
    pub(super) snapshots: Vec<Snapshot>,
    label: Option<String>,
    modified: Option<Timestamp>,
    pub(super) free: LoadedOnce<FreeSpace>,
    pub(super) census: LoadedOnce<Census>,
}

impl Volume {
    pub(super) fn open(input: &Input) -> Result<Self> {
        let sessions = sessions(input);
        let last = Findings::new(FORMAT);
        let (mut session, mut snapshots) = (&sessions[sessions.len() - 1], Vec::new());
        let mut opened = open_session(input, session, &last);
        // The chain of virtual tables runs through all sessions.
        if sessions.len() > 1 && !opened.as_ref().is_ok_and(|(_, it)| virtual_index(it).is_some()) {
            let created = |it: &Range<u64>| {
                sequence::find(input.source(), it.clone(), &Findings::new(FORMAT)).ok()?.created()
            };
            snapshots = numbered(sessions.iter().map(created));
            let findings = Findings::new(FORMAT);
            session = &sessions[choose(input, &snapshots, "session", &findings)?];
            opened = open_session(input, session, &findings);
        }
        let (sequence, mut medium) = opened?;
        let mut label = text_of(&sequence.logical.label);
        let modified = match virtual_index(&medium) {
            Some(index) => {
                let tables = virtual_table::find_all(&medium, partition::host_of(&medium, index)?)?;
                let table = match snapshots.is_empty() {
                    true => {
                        snapshots = numbered(tables.iter().map(|it| it.written));
                        &tables[choose(input, &snapshots, "virtual table", &medium.findings)?]
                    }
                    false => &tables[tables.len() - 1],
                };
                medium.partitions[index].map = table.map(&medium)?;
                label = table.label.clone().or(label);
                table.written
            }
            None => check_integrity(&medium, &sequence),
        };
        snapshots.truncate(if snapshots.len() > 1 { usize::MAX } else { 0 });
        let (file_set, file_set_extents) = file_set(&medium, sequence.logical.file_set.extent())
            .map_err(|error| error.context("the file set descriptor"))?;
        let volume = Self {
            medium: Arc::new(medium),
            sequence,
            file_set,
            file_set_extents,
            snapshots,
            label,
            modified,
            free: LoadedOnce::new(),
            census: LoadedOnce::new(),
        };
        volume.check_neighbours(input, session.start, sessions[sessions.len() - 1].start)?;
        Ok(volume)
    }

    /// Tells of what else on the disc can hold files.
    fn check_neighbours(&self, input: &Input, opened: u64, last: u64) -> Result<()> {
        let (findings, announced) = (&self.medium.findings, announced(input, opened));
        if !announced.udf {
            findings.damage("the records that announce UDF are lost");
        }
        if let Some(later) = session_starts(input).into_iter().find(|start| *start > last) {
            findings.note(format_args!(
                "the later session at byte {later} has no UDF, and is not shown"
            ));
        }
        if announced.iso9660 {
            // With no root, the other side is the better view.
            let root = self.root().map_err(|error| error.context("the root folder"))?;
            let mut names = Listing::of(&self.medium, &root)?.peekable();
            if let Some(Err(error)) = names.next_if(Result::is_err)
                && names.all(|it| it.is_err())
            {
                return Err(error.context("the root folder"));
            }
            findings.note(
                "this is a bridge disc, whose ISO 9660 side can list other files than its UDF side",
            );
        }
        Ok(())
    }

    pub(super) fn root_address(&self) -> Address {
        self.file_set.root.extent().start
    }

    pub(super) fn root(&self) -> Result<Entry> {
        match Entry::read(&self.medium, self.root_address())? {
            root if root.kind() == NodeKind::Directory => Ok(root),
            other => Err(other.corrupt("its entry is no folder's")),
        }
    }

    pub(super) fn properties(&self) -> Properties {
        Properties::new()
            .with_some("label", self.label.clone())
            .and(self.sequence.properties())
            .with_some("modified", self.modified)
            .with_list("partition_maps", self.medium.partitions.iter().map(|it| it.kind.name()))
    }
}

fn announced(input: &Input, session: u64) -> Announced {
    Announced::at(session, |at| input.source().read_record(at).ok())
}

/// The sessions that have UDF, and at least one.
fn sessions(input: &Input) -> Vec<Range<u64>> {
    let (starts, len) = (session_starts(input), input.source().len());
    let ends = starts.iter().copied().skip(1).chain([len]);
    let has_udf = |it: &Range<u64>| {
        announced(input, it.start).udf
            || starts.len() > 1 && sequence::has_first_anchor(input.source(), it.start)
    };
    let mut sessions: Vec<_> =
        starts.iter().zip(ends).map(|(start, end)| *start..end).filter(has_udf).collect();
    sessions.extend(sessions.is_empty().then_some(0..len));
    sessions
}

fn open_session(
    input: &Input,
    session: &Range<u64>,
    findings: &Findings,
) -> Result<(Sequence, Medium)> {
    let sequence = sequence::find(input.source(), session.clone(), findings)?;
    let mut medium = Medium::new(input, sequence.block_len, findings.clone());
    partition::map_all(&mut medium, &sequence)?;
    Ok((sequence, medium))
}

fn virtual_index(medium: &Medium) -> Option<usize> {
    medium.partitions.iter().position(|it| it.kind == Kind::Virtual)
}

fn numbered(times: impl Iterator<Item = Option<Timestamp>>) -> Vec<Snapshot> {
    (1u32..).zip(times).map(|(number, time)| Snapshot::new(number.to_string(), "", time)).collect()
}

/// The index of the one that the caller chose, or else of the last.
fn choose(input: &Input, snapshots: &[Snapshot], what: &str, findings: &Findings) -> Result<usize> {
    let index = input.chosen_snapshot(snapshots)?.unwrap_or(snapshots.len() - 1);
    if let count @ 2.. = snapshots.len() {
        let number = index + 1;
        findings.note(format_args!(
            "this is {what} {number} of {count}; --snapshot opens another by its number"
        ));
    }
    Ok(index)
}

/// Returns when the volume was last written. With a virtual partition, neither check applies: such
/// a volume is always open, and its partition reaches over the blank rest of the disc.
fn check_integrity(medium: &Medium, sequence: &Sequence) -> Option<Timestamp> {
    let findings = &medium.findings;
    check_len(&medium.source, sequence.end_of_partitions(), findings);
    let lost = |error: &Error| {
        findings.damage(format_args!("the integrity descriptor: {}", error.cause()))
    };
    let integrity = sequence.integrity(&medium.source).inspect_err(lost).ok()??;
    if integrity.is_closed.get() == 0 {
        findings.note("the volume was not closed, so its last changes may be incomplete");
    }
    integrity.recorded.get()
}

/// The latest descriptor of the first file set, and the extents that hold all of them.
fn file_set(medium: &Medium, first: Extent) -> Result<(FileSet, Vec<Extent>)> {
    let read = |address| medium.descriptor(address, &[tag::FILE_SET])?.body().read::<FileSet>();
    let (mut best, mut extents) = (read(first.start)?, vec![first]);
    let (mut next, mut rest) = (best.next, first);
    for _ in 0..MOST_FILE_SETS {
        rest = Extent {
            start: rest.start.next(),
            len: rest.len.saturating_sub(medium.block_len),
            ..rest
        };
        if next.target().is_some() {
            rest = next.extent();
            extents.push(rest);
        }
        let is_file_set =
            |(bytes, _): (Vec<u8>, _)| bytes.starts_with(&tag::FILE_SET.to_le_bytes());
        if rest.len == 0 || medium.block(rest.start, Side::Main).is_ok_and(|it| !is_file_set(it)) {
            break;
        }
        let lost = |it: &Error| {
            medium.findings.damage(format_args!("a later file set descriptor: {}", it.cause()))
        };
        let Ok(found) = read(rest.start).inspect_err(lost) else { break };
        next = found.next;
        if found.number != best.number {
            medium.findings.note(format_args!("file set {} is not shown", found.number));
        } else if found.serial > best.serial {
            best = found;
        }
    }
    Ok((best, extents))
}
