//! Members that share their bytes, by which a small archive can claim petabytes.

use super::layout::LocalHeader;
use super::{Archive, Member};
use crate::limit::Limits;
use crate::{Limit, Result};

/// The members that run into the next, each with the sum of such members' sizes up to itself.
#[derive(Default)]
pub(super) struct Overlaps(Vec<(u32, u64)>);

impl Overlaps {
    /// The others are apart from each other, so one wrong size costs only its own member.
    pub(super) fn of(archive: &Archive) -> Self {
        let span = |member: Member| {
            let start = archive.place_of(&member).ok()?;
            let cost = member.len().max(member.sizes.packed_len);
            Some((start, member.number, least_end(&member, start), cost))
        };
        let mut spans: Vec<_> = archive.members().flatten().filter_map(span).collect();
        spans.sort_unstable();
        let mut sum = 0u64;
        let mut overlapping = Vec::new();
        for &[(_, number, end, cost), (next, ..)] in spans.array_windows() {
            if end > next {
                sum = sum.saturating_add(cost);
                overlapping.push((number, sum));
            }
        }
        overlapping.sort_unstable();
        Self(overlapping)
    }

    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn admit(&self, member: &Member, limits: &Limits) -> Result<()> {
        let found = self.0.binary_search_by_key(&member.number, |(number, _)| *number);
        let sum = found.map_or(0, |index| self.0[index].1);
        limits.check(Limit::DecodedSize, sum, "the size of the members that overlap").map(drop)
    }
}

/// Where a member at `start` ends, if its local header has no name and no extra field.
pub(super) fn least_end(member: &Member, start: u64) -> u64 {
    start.saturating_add(size_of::<LocalHeader>() as u64).saturating_add(member.sizes.packed_len)
}
