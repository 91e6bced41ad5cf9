//! Which members of an array can be believed, and how far.

use std::ops::Range;

use super::FORMAT;
use super::layout::Features;
use super::superblock::Superblock;
use crate::finding::Findings;
use crate::source::array::{mirrored, missing};
use crate::source::run_list::RunList;
use crate::{Error, Input, Probe, Properties, Result, Source};

pub(super) struct Member {
    path: String,
    source: Source,
    pub(super) superblock: Superblock,
}

/// The members that were found, in the places that the newest of them gives them.
pub(super) struct Roster {
    /// The data at each position, if any member has it.
    pub(super) slots: Vec<Option<Source>>,
    /// Whether every position has all of its data.
    pub(super) is_whole: bool,
    pub(super) descriptions: Vec<Properties>,
}

impl Member {
    pub(super) fn read(input: &Input) -> Option<Self> {
        let superblock = Superblock::find(&Probe::new(input))?;
        Some(Self { path: input.display_path(), source: input.source().clone(), superblock })
    }

    /// Its position, or why it is left out.
    fn standing(&self, newest: &Superblock) -> Result<usize, &'static str> {
        let own = &self.superblock;
        if newest.is_sound && !own.is_sound {
            return Err("damaged");
        }
        let position = own.position_of(own.number).ok_or("a spare or a journal")?;
        // A crash between the writes of two superblocks leaves one behind by an event. A member
        // that was dropped can be as close, but the newest no longer lists it.
        let is_current = own.events.saturating_add(1) >= newest.events
            && newest.position_of(own.number) == Some(position);
        // The end of a reshape can move the data, which a member that missed it does not tell.
        let is_reshaping = |it: &Superblock| it.features.contains(Features::RESHAPING);
        let has_missed_end = is_reshaping(own) && !is_reshaping(newest);
        if is_current && !has_missed_end { Ok(position) } else { Err("stale") }
    }

    /// The ranges of its data that hold nothing of the array.
    fn unfit_ranges(&self, findings: &Findings) -> Vec<Range<u64>> {
        let Self { path, superblock, source } = self;
        let mut ranges = superblock.bad_ranges(source).unwrap_or_else(|error| {
            let cause = error.cause();
            findings.damage(format_args!("the bad blocks of {path} are unknown: {cause}"));
            Vec::new()
        });
        if !ranges.is_empty() {
            let count = ranges.len();
            findings.note(format_args!("{path} lists bad blocks; ranges left out: {count}"));
        }
        if let Some(len) = superblock.rebuilt_len {
            findings.note(format_args!(
                "{path} was being rebuilt, and all but its first {len} bytes are left out"
            ));
            ranges.push(len..u64::MAX);
        }
        ranges
    }

    fn data_without(&self, mut unfit: Vec<Range<u64>>) -> Result<Source> {
        let Superblock { data_offset, data_len, .. } = self.superblock;
        let data = self.source.slice(data_offset, data_len);
        if unfit.is_empty() {
            return Ok(data);
        }
        let cause = format_args!("{} is marked as bad or not yet rebuilt here", self.path);
        let (lost, mut runs) = (missing(FORMAT, data_len, cause), RunList::new(FORMAT));
        unfit.sort_by_key(|range| range.start);
        let ends = unfit.iter().flat_map(|range| [(&data, range.start), (&lost, range.end)]);
        for (source, end) in ends.chain([(&data, data_len)]) {
            runs.push_stored(source, runs.len(), end.min(data_len).saturating_sub(runs.len()))?;
        }
        Ok(runs.into_source())
    }
}

impl Roster {
    pub(super) fn new(
        members: &[Member],
        newest: &Superblock,
        findings: &Findings,
    ) -> Result<Self> {
        if !(1..=newest.positions.len()).contains(&newest.width) {
            let cause = format_args!("the superblock cannot list {} members", newest.width);
            return Err(Error::corrupt(FORMAT, newest.offset, cause));
        }
        let (mut copies, mut descriptions) = (vec![Vec::new(); newest.width], Vec::new());
        let mut is_whole = vec![false; newest.width];
        for member in members {
            let (path, own, standing) = (&member.path, &member.superblock, member.standing(newest));
            if !own.is_sound {
                findings.damage(format_args!("the superblock of {path} has a wrong checksum"));
            }
            match standing {
                Ok(position) => {
                    let unfit = member.unfit_ranges(findings);
                    is_whole[position] |= unfit.is_empty();
                    // A replacement shares its position, and so does a second image of one disk.
                    copies[position].push(member.data_without(unfit)?);
                }
                Err(state) => findings.note(format_args!(
                    "{path} is {state}, and is left out; it was last updated at {}",
                    own.updated
                )),
            }
            let description = Properties::new()
                .with("path", path.as_str())
                .with_some("position", own.position_of(own.number))
                .with("state", standing.err().unwrap_or("active"))
                .with("events", own.events);
            descriptions.push(description);
        }
        let slot = |copies: Vec<_>| (!copies.is_empty()).then(|| mirrored(copies, findings));
        let slots = copies.into_iter().map(slot).collect();
        Ok(Self { slots, is_whole: !is_whole.contains(&false), descriptions })
    }

    /// Says which positions have no member, if any.
    pub(super) fn shortfall(&self) -> Option<String> {
        let empty = self.slots.iter().enumerate().filter(|(_, slot)| slot.is_none());
        let empty: Vec<_> = empty.map(|(position, _)| position.to_string()).collect();
        let (count, width, list) = (empty.len(), self.slots.len(), empty.join(", "));
        (count > 0)
            .then(|| format!("the array lacks {count} of its {width} members (position {list})"))
    }
}
