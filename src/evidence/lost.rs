//! Searching a disk for the file systems that no partition table names any more.

use std::ops::Range;

use crate::finding::Findings;
use crate::format::{Opened, Role};
use crate::{Error, ErrorKind, Format, Input, Limit, Probe, Result, interrupt};

const MIB: u64 = 1 << 20;
const SECTORS_IN_TRACK: u64 = 63;
const SECTORS_IN_CYLINDER: u64 = 255 * SECTORS_IN_TRACK;
/// Where first partitions begin that keep to no larger step: under a GPT, on a Mac, on BSD.
const EARLY_SECTORS: [u64; 4] = [34, 40, 64, 128];
/// Enough for the first header of most formats. The others read on for themselves.
const HEAD_LEN: u64 = 2048;

/// A file system that was found.
#[derive(Clone)]
pub(super) struct Lost {
    pub(super) format: &'static str,
    pub(super) bytes: Range<u64>,
    /// Whether it reaches out of its gap, into what the table has given to something else.
    pub(super) is_overlaid: bool,
}

/// One search through the gaps of a disk.
pub(super) struct Search<'a> {
    pub(super) disk: &'a Input,
    pub(super) sector_size: u32,
    pub(super) findings: &'a Findings,
    /// How many bytes of a gap are looked through after its start, and after each volume in it.
    pub(super) reach: u64,
}

impl Search<'_> {
    /// What begins in the gaps, and an error for each gap that could not be searched whole.
    pub(super) fn run(&self, gaps: &[Range<u64>]) -> Result<Vec<Result<Lost>>> {
        let mut found = Vec::new();
        interrupt::watch(|| gaps.iter().try_for_each(|gap| self.search(gap, &mut found)))?;
        Ok(found)
    }

    fn search(&self, gap: &Range<u64>, found: &mut Vec<Result<Lost>>) -> Result<()> {
        let (mut offset, mut searched, mut failure) = (gap.start, 0u64, None);
        while offset < gap.end {
            interrupt::check()?;
            if searched > self.reach {
                let (limit, last) = (Limit::GapSearch, gap.end - 1);
                let cause = format!("bytes {offset} to {last} are past the limit {limit}");
                failure = Some(Error::new(ErrorKind::Limit, cause));
                break;
            }
            // No first header lies a whole step into its volume.
            if let Ok(hole @ MIB..) = self.disk.source().hole_len(offset) {
                offset = self.place_after(offset + hole - MIB);
                continue;
            }
            let next = match self.look_at(offset) {
                // A header that states no length gives no reason to step over anything.
                Ok(Some((format, u64::MAX))) => {
                    found.push(Ok(Lost { format, bytes: offset..gap.end, is_overlaid: false }));
                    self.place_after(offset)
                }
                Ok(Some((format, len))) => {
                    let end = offset.saturating_add(len).min(self.disk.source().len());
                    found.push(Ok(Lost { format, bytes: offset..end, is_overlaid: end > gap.end }));
                    (offset, searched) = (end, 0);
                    continue;
                }
                Ok(None) => self.place_after(offset),
                Err(error) => {
                    let lost = error.range().filter(|lost| lost.start == 0).map_or(0, |it| it.end);
                    failure.get_or_insert(error.without_range());
                    self.place_after(offset.saturating_add(lost.saturating_sub(1)))
                }
            };
            (offset, searched) = (next, searched.saturating_add((next - offset).min(MIB)));
        }
        found.extend(failure.map(|it| Err(it.context("a gap is not searched whole for volumes"))));
        Ok(())
    }

    /// The next offset at which partitioning tools would begin a volume.
    fn place_after(&self, offset: u64) -> u64 {
        let bytes = |sectors: u64| sectors * u64::from(self.sector_size.max(1));
        let next_of = |step: u64, shift: u64| match offset.checked_sub(shift) {
            Some(past) => (offset - past % step).saturating_add(step),
            None => shift,
        };
        let (cylinder, track) = (bytes(SECTORS_IN_CYLINDER), bytes(SECTORS_IN_TRACK));
        let early = EARLY_SECTORS.map(bytes).into_iter().filter(|place| *place > offset);
        early
            .fold(next_of(MIB, 0).min(next_of(cylinder, 0)).min(next_of(cylinder, track)), u64::min)
    }

    /// The format and the stated length of a volume that begins at `offset`, and opens.
    fn look_at(&self, offset: u64) -> Result<Option<(&'static str, u64)>> {
        let Some((format, len)) = header_at(self.disk, offset)? else { return Ok(None) };
        // What is locked or has other members is not opened just to be listed.
        let opens = |volume: Input| match format.open(&volume)? {
            Opened::Files(tree) => tree.root().map(drop),
            _ => Ok(()),
        };
        let opened = match format.role == Role::FileSystem && format.membership.is_none() {
            true => self
                .disk
                .inner(
                    self.disk.source().slice(offset, len.min(self.disk.source().len() - offset)),
                    self.disk.sector_size(),
                )
                .and_then(opens),
            false => Ok(()),
        };
        if let Err(error) = &opened {
            let (name, reason) = (format.name(), error.cause());
            self.findings.note(format_args!("a header of {name} lies at /@{offset}, but {reason}"));
        }
        Ok(opened.ok().map(|()| (format.name(), len)))
    }
}

/// The format whose first header of a volume lies at `offset`, and the length that it states.
pub(super) fn header_at(disk: &Input, offset: u64) -> Result<Option<(&Format, u64)>> {
    let left = disk.source().len().saturating_sub(offset);
    let rest = disk.with_source(disk.source().slice(offset, left));
    let probe = Probe::with_head(&rest, HEAD_LEN);
    let is_volume = |it: &Format| it.role != Role::VolumeSystem || it.membership.is_some();
    let mut formats = disk.formats().read().filter(|format| is_volume(format));
    match formats.find_map(|it| Some((it, (it.stated_len)(&probe).filter(|len| *len > 0)?))) {
        Some((format, len)) => Ok(Some((format, len))),
        None => probe.failure().cloned().map_or(Ok(None), Err),
    }
}
