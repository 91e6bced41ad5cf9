//! The lists of digests, for which a walk reads ahead and hashes many files at once.

use std::collections::VecDeque;
use std::sync::Arc;

use super::Choice;
use super::hash_list::HashList;
use crate::evidence::{Sieve, Visit};
use crate::fs::StreamKind;
use crate::{Algorithm, Digest, Entry, Hashed, Job, Result, Walk};

const MOST_AHEAD: usize = 8192;

pub(super) struct ByDigest {
    job: Job,
    skipped: Vec<Arc<HashList>>,
    only: Vec<Arc<HashList>>,
    algorithms: Vec<Algorithm>,
    judged: VecDeque<Visit>,
}

impl ByDigest {
    pub(super) fn of(Choice { skipped, only, .. }: &Choice, job: &Job) -> Option<Self> {
        let mut algorithms: Vec<_> =
            skipped.iter().chain(only).flat_map(|it| it.algorithms()).collect();
        algorithms.sort();
        algorithms.dedup();
        let (job, skipped, only) = (job.without_total(), skipped.clone(), only.clone());
        (!algorithms.is_empty()).then(|| Self {
            job,
            skipped,
            only,
            algorithms,
            judged: VecDeque::new(),
        })
    }

    fn verdict(&self, hashed: &Hashed) -> Result<bool> {
        Ok(self.takes(hashed.digests()?) || self.takes_a_stream(hashed.entry()))
    }

    /// An entry that is no file has no digests.
    fn takes(&self, digests: &[Digest]) -> bool {
        let is_in = |lists: &[Arc<HashList>]| {
            lists.iter().any(|list| digests.iter().any(|digest| list.contains(digest)))
        };
        !is_in(&self.skipped) && (self.only.is_empty() || is_in(&self.only))
    }

    /// What hides behind a known file must not vanish with it.
    fn takes_a_stream(&self, entry: &Entry) -> bool {
        let named = entry
            .streams()
            .filter(|it| !it.as_ref().is_ok_and(|it| it.kind() != StreamKind::Named));
        let mut digests = named.map(|stream| self.job.digest(&stream?.data()?, &self.algorithms));
        digests.any(|digests| digests.ok().is_none_or(|it| self.takes(&it)))
    }

    fn judge_more(&mut self, walk: &mut Walk) {
        let ahead = read_ahead(walk);
        let candidates = ahead.iter().filter_map(candidate).cloned().map(Ok);
        let mut hashed =
            self.job.hash(candidates.collect::<Vec<Result<Entry>>>(), &self.algorithms);
        for visit in ahead {
            let outcome = candidate(&visit).and_then(|_| hashed.next());
            let depth = visit.depth;
            let failure = |error| Visit { item: Err(error), depth, is_chosen: true };
            match outcome.map(|hashed| hashed.map(|it| self.verdict(&it))) {
                None => self.judged.push_back(visit),
                Some(Ok(Ok(is_chosen))) => self.judged.push_back(Visit { is_chosen, ..visit }),
                Some(Ok(Err(error))) => self.judged.extend([visit, failure(error)]),
                Some(Err(interruption)) => {
                    walk.end();
                    return self.judged.push_back(failure(interruption));
                }
            }
        }
    }
}

fn candidate(visit: &Visit) -> Option<&Entry> {
    visit.item.as_ref().ok().filter(|_| visit.is_chosen)
}

/// An entry keeps its tree open, so this ends with the first of another.
fn read_ahead(walk: &mut Walk) -> Vec<Visit> {
    let (mut ahead, mut tree) = (Vec::new(), None);
    while ahead.len() < MOST_AHEAD
        && let Some(visit) = walk.next_visit()
    {
        let is_in_other = visit.item.as_ref().is_ok_and(|entry| {
            let path = entry.evidence().path();
            tree.get_or_insert_with(|| path.to_owned()) != path
        });
        ahead.push(visit);
        if is_in_other {
            break;
        }
    }
    ahead
}

impl Sieve for ByDigest {
    fn next(&mut self, walk: &mut Walk) -> Option<Visit> {
        if self.judged.is_empty() {
            self.judge_more(walk);
        }
        self.judged.pop_front()
    }
}
