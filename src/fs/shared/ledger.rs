//! Accounting for a volume's space: who claims each byte, against what the volume marks as free.

use std::fmt::Display;
use std::ops::Range;

use crate::fs::Ranges;
use crate::limit::Limits;
use crate::{Check, Error, Limit, Result, Verdict};

/// The owner of what belongs to the volume itself, and to no entry.
pub(crate) const VOLUME: u64 = u64::MAX;

const SUBJECT: &str = "space";
/// Further faults are only counted.
const MOST_LISTED: usize = 1000;

#[derive(Clone, Copy)]
struct Claim {
    start: u64,
    end: u64,
    owner: u64,
}

/// The claims on one volume. Its memory follows their number, within [`Limit::TableSize`].
pub(crate) struct Ledger {
    format: &'static str,
    limits: Limits,
    claims: Vec<Claim>,
    faults: Vec<Check>,
    fault_count: u64,
    /// Why some claims are lacking.
    doubt: Option<Error>,
}

impl Ledger {
    pub(crate) fn new(format: &'static str, limits: &Limits) -> Self {
        let (claims, faults) = (Vec::new(), Vec::new());
        Self { format, limits: *limits, claims, faults, fault_count: 0, doubt: None }
    }

    /// Records that the entry with the id `owner`, or the [`VOLUME`], holds these bytes.
    pub(crate) fn claim(&mut self, owner: u64, bytes: Range<u64>) {
        let size = (self.claims.len() * size_of::<Claim>()) as u64;
        match self.claims.last_mut() {
            _ if bytes.is_empty() => {}
            Some(last) if last.owner == owner && last.end == bytes.start => last.end = bytes.end,
            _ if self.doubt.is_some() && size > self.limits.get(Limit::TableSize) => {}
            _ => {
                match self.limits.check(Limit::TableSize, size, "the size of the list of claims") {
                    Ok(_) => self.claims.push(Claim { start: bytes.start, end: bytes.end, owner }),
                    Err(error) => self.doubt(error),
                }
            }
        }
    }

    /// Records that some claims cannot be read, so that space may only seem to have no owner.
    pub(crate) fn doubt(&mut self, error: Error) {
        self.doubt.get_or_insert(error);
    }

    /// Records a fault that fails the volume, such as a record in use that nothing names.
    pub(crate) fn fault(&mut self, detail: impl Display) {
        self.fault_count += 1;
        if self.faults.len() < MOST_LISTED {
            self.faults.push(Check::new(self.format, SUBJECT, Verdict::Failed, detail));
        }
    }

    /// The verdict, and then each fault. `free` lies within `area`, the bytes that are allotted.
    pub(crate) fn settle(mut self, area: Range<u64>, free: Result<Ranges>) -> Vec<Check> {
        let mut claims = std::mem::take(&mut self.claims);
        claims.sort_unstable_by_key(|claim| (claim.start, claim.owner));
        self.find_shared(&mut claims);
        let unowned = free.and_then(|free| self.compare(&claims, area, free));
        let (verdict, remark) = match (self.doubt.take(), unowned) {
            (Some(error), _) | (None, Err(error)) => {
                (Verdict::NotChecked, format!("not all is accounted for: {}", error.message()))
            }
            (None, Ok(Unowned { first: Some(first), len })) => (
                Verdict::Passed,
                format!("{len} bytes are in use that nothing owns, the first at {first}"),
            ),
            (None, Ok(_)) => (Verdict::Passed, "all that is in use has an owner".into()),
        };
        let summary = match self.fault_count {
            0 => Check::new(self.format, SUBJECT, verdict, remark),
            count => {
                let detail = format_args!("{count} fault(s); {remark}");
                Check::new(self.format, SUBJECT, Verdict::Failed, detail)
            }
        };
        self.faults.insert(0, summary);
        self.faults
    }

    /// Reports what is claimed twice, and leaves each byte to its first claim.
    fn find_shared(&mut self, claims: &mut Vec<Claim>) {
        let mut furthest: Option<Claim> = None;
        claims.retain_mut(|claim| {
            if let Some(earlier) = furthest.filter(|earlier| earlier.end > claim.start) {
                // The volume's own structures may be stated in overlapping ways.
                if (earlier.owner, claim.owner) != (VOLUME, VOLUME) {
                    let (start, last) = (claim.start, claim.end.min(earlier.end) - 1);
                    let [one, other] = [earlier.owner, claim.owner].map(name_of);
                    self.fault(format_args!(
                        "bytes {start} to {last} are claimed twice, by {one} and by {other}"
                    ));
                }
                claim.start = earlier.end;
            }
            let is_left = claim.start < claim.end;
            furthest = is_left.then_some(*claim).or(furthest);
            is_left
        });
    }

    /// Reports the claims on free space, and finds what is neither free nor claimed.
    fn compare(&mut self, claims: &[Claim], area: Range<u64>, free: Ranges) -> Result<Unowned> {
        let (mut unowned, mut position) = (Unowned::default(), area.start);
        for range in free.chain([Ok(area.end..area.end)]) {
            let range = range?;
            for (_, claimed) in within(claims, position..range.start) {
                unowned.add(position..claimed.start);
                position = claimed.end;
            }
            unowned.add(position..range.start);
            position = position.max(range.end);
            for (owner, Range { start, end }) in within(claims, range) {
                let (owner, last) = (name_of(owner), end - 1);
                self.fault(format_args!("bytes {start} to {last} of {owner} are marked free"));
            }
        }
        Ok(unowned)
    }
}

#[derive(Default)]
struct Unowned {
    first: Option<u64>,
    len: u64,
}

impl Unowned {
    fn add(&mut self, bytes: Range<u64>) {
        if !bytes.is_empty() {
            self.first.get_or_insert(bytes.start);
            self.len += bytes.end - bytes.start;
        }
    }
}

/// The owners of `range` with their parts of it. `claims` are in order, and do not overlap.
fn within(claims: &[Claim], range: Range<u64>) -> impl Iterator<Item = (u64, Range<u64>)> {
    let later = &claims[claims.partition_point(|claim| claim.end <= range.start)..];
    let parts =
        later.iter().map(move |it| (it.owner, it.start.max(range.start)..it.end.min(range.end)));
    parts.take_while(|(_, part)| !part.is_empty())
}

fn name_of(owner: u64) -> String {
    if owner == VOLUME { "the volume itself".into() } else { format!("entry {owner}") }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settled(claims: &[(u64, Range<u64>)], free: Range<u64>) -> Vec<(Verdict, String)> {
        let mut ledger = Ledger::new("demo", &Limits::default());
        claims.iter().for_each(|(owner, bytes)| ledger.claim(*owner, bytes.clone()));
        let checks = ledger.settle(0..100, Ok(Box::new([Ok(free)].into_iter())));
        checks.iter().map(|check| (check.verdict(), check.detail().to_owned())).collect()
    }

    #[test]
    fn space_that_nothing_owns_is_only_noted() {
        let checks = settled(&[(1, 10..30), (VOLUME, 0..10), (2, 40..50)], 50..95);
        let note = "15 bytes are in use that nothing owns, the first at 30";
        assert_eq!(checks, [(Verdict::Passed, note.into())]);
    }

    #[test]
    fn two_claims_and_a_claim_on_free_space_fail() {
        let checks = settled(&[(1, 0..40), (2, 10..20), (3, 40..60)], 50..100);
        assert!(checks.iter().all(|(verdict, _)| *verdict == Verdict::Failed));
        assert_eq!(checks[0].1, "2 fault(s); all that is in use has an owner");
        assert_eq!(checks[1].1, "bytes 10 to 19 are claimed twice, by entry 1 and by entry 2");
        assert_eq!(checks[2].1, "bytes 50 to 59 of entry 3 are marked free");
    }
}
