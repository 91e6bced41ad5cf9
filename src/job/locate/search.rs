//! One pass over the tree, in which everything that lies on a wanted byte puts in its claim.

use std::ops::Range;

use super::{Location, LocationKind};
use crate::fs::{NodeKind, Reuse, Stream, StreamKind};
use crate::source::trace::Whereabouts;
use crate::{Entry, Error, ErrorKind, Evidence, Result, Source};

/// The standing of a claim, from the lowest. All of the highest are the answer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    /// That of a volume, at this depth, for what nothing in it claims.
    Around {
        depth: u32,
        is_known: bool,
    },
    Free,
    Deleted(Part),
    Live(Part),
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Part {
    /// Allotted to an entry, at no offset of its contents.
    Allotted,
    Slack,
    Contents,
}

/// A wanted byte in some source.
#[derive(Clone, Copy)]
struct Hit {
    /// Which of the offsets it is.
    number: usize,
    within: Option<u64>,
    is_compressed: bool,
}

pub(super) struct Search {
    disk: Source,
    /// In order.
    offsets: Vec<u64>,
    best: Vec<(Option<Rank>, Vec<Location>)>,
    depth: u32,
    /// Whether a member of a group was hit, whose files show under a volume that was not.
    looks_everywhere: bool,
    /// The first fault in the tree that is being searched.
    fault: Option<Error>,
}

fn blank(kind: LocationKind, path: &str) -> Location {
    let (path, entry, stream, within, error) = (path.into(), None, None, None, None);
    Location { offset: 0, kind, path, entry, stream, within, is_compressed: false, error }
}

fn unknown(path: &str, error: Error) -> Location {
    Location { error: Some(error), ..blank(LocationKind::Unknown, path) }
}

impl Search {
    pub(super) fn new(disk: Source, mut offsets: Vec<u64>) -> Self {
        offsets.sort_unstable();
        offsets.dedup();
        let past_end = |offset: &u64| {
            let cause = format_args!("the disk ends before byte {offset}");
            let location =
                || Location { offset: *offset, ..unknown("/", Error::invalid_input(cause)) };
            (None, Vec::from_iter((*offset >= disk.len()).then(location)))
        };
        let best = offsets.iter().map(past_end).collect();
        Self { disk, offsets, best, depth: 0, looks_everywhere: false, fault: None }
    }

    pub(super) fn answers(&self, offset: u64) -> &[Location] {
        self.offsets.binary_search(&offset).map_or(&[], |number| &self.best[number].1)
    }

    /// Searches the disk that the offsets are of.
    pub(super) fn look_into(&mut self, evidence: &Evidence) -> Result<()> {
        let everything = self.hits(&self.disk.clone())?;
        self.surround(&everything, &blank(LocationKind::Metadata, evidence.path()));
        self.search(evidence)
    }

    fn search(&mut self, evidence: &Evidence) -> Result<()> {
        let (path, hits) = (evidence.path(), self.hits(evidence.input().source())?);
        if hits.is_empty() && !self.looks_everywhere {
            return Ok(());
        }
        self.depth += 2;
        if let Err(error) = evidence.tree() {
            self.surround(&hits, &unknown(path, error));
        } else if evidence.is_partitioned() {
            self.surround(&hits, &blank(LocationKind::Metadata, path));
            let in_gaps = self.hits_in_free_space(evidence)?;
            self.claim_all(&in_gaps, Rank::Free, &blank(LocationKind::Gap, path));
            self.search_volumes(&evidence.volumes())?;
            self.search_lost_volumes(evidence, &in_gaps)?;
        } else {
            self.search_file_system(evidence, &hits)?;
        }
        self.depth -= 2;
        Ok(())
    }

    fn search_volumes(&mut self, volumes: &[Entry]) -> Result<()> {
        let (mut passed_over, looked_everywhere) = (Vec::new(), self.looks_everywhere);
        for volume in volumes {
            let hits = volume.data().map_or(Ok(Vec::new()), |data| self.hits(&data))?;
            if hits.is_empty() && volume.offset().is_some() {
                passed_over.push(volume);
                continue;
            }
            self.depth += 1;
            self.surround(&hits, &blank(LocationKind::Metadata, volume.path()));
            match volume.enter() {
                Ok(inside) if inside.shows_elsewhere() => self.looks_everywhere = true,
                Ok(inside) => self.search(&inside)?,
                Err(error) => {
                    self.depth += 1;
                    self.surround(&hits, &unknown(volume.path(), error));
                    self.depth -= 1;
                }
            }
            self.depth -= 1;
        }
        if self.looks_everywhere {
            self.depth += 1;
            passed_over
                .into_iter()
                .flat_map(Entry::enter)
                .filter(|it| !it.shows_elsewhere())
                .try_for_each(|it| self.search(&it))?;
            self.depth -= 1;
        }
        self.looks_everywhere = looked_everywhere;
        Ok(())
    }

    /// A file system that no partition holds any more has the say on the bytes in gaps alone.
    fn search_lost_volumes(&mut self, evidence: &Evidence, in_gaps: &[Hit]) -> Result<()> {
        if in_gaps.is_empty() {
            return Ok(());
        }
        let listing = evidence.walk().recursive(false).deleted(true);
        let lost: Vec<Entry> = listing.flatten().filter(Entry::is_deleted).collect();
        let offsets = in_gaps.iter().map(|hit| self.offsets[hit.number]).collect();
        let mut inner = Self::new(self.disk.clone(), offsets);
        inner.search_volumes(&lost)?;
        for (offset, best) in inner.offsets.iter().zip(inner.best).filter(|it| it.1.0.is_some()) {
            self.offsets
                .binary_search(offset)
                .into_iter()
                .for_each(|it| self.best[it] = best.clone());
        }
        Ok(())
    }

    /// The walk also goes into the volumes of a container that shares its space among them.
    fn search_file_system(&mut self, evidence: &Evidence, hits: &[Hit]) -> Result<()> {
        let (path, outer_fault) = (evidence.path(), self.fault.take());
        let free = self.hits_in_free_space(evidence)?;
        self.claim_all(&free, Rank::Free, &blank(LocationKind::Free, path));
        for entry in evidence.walk().deleted(true).roots(true) {
            if let Err(error) = entry.and_then(|entry| self.search_entry(&entry)) {
                self.fault.get_or_insert(error.unless_interruption()?);
            }
        }
        let len = evidence.stated_len().unwrap_or(u64::MAX);
        let (beyond, inside): (Vec<Hit>, _) = hits.iter().partition(|hit| hit.within >= Some(len));
        self.surround(&beyond, &blank(LocationKind::Gap, path));
        let rest = match std::mem::replace(&mut self.fault, outer_fault) {
            Some(error) => unknown(path, error),
            None => blank(LocationKind::Metadata, path),
        };
        self.surround(&inside, &rest);
        Ok(())
    }

    fn search_entry(&mut self, entry: &Entry) -> Result<()> {
        if entry.is_lost() || entry.kind() == NodeKind::Volume {
            return Ok(());
        }
        let (streams, failure) = entry.listed_streams();
        let own = entry.is_file().then(|| (None, entry.stored_data()));
        let streams = streams.iter().map(|stream| (Some(stream), stream.data()));
        let mut outcomes: Vec<Result<()>> = own
            .into_iter()
            .chain(streams)
            .map(|(stream, data)| self.search_data(entry, stream, &data?))
            .collect();
        outcomes.extend([self.search_allotted(entry), failure.map_or(Ok(()), Err)]);
        // What a deleted entry has lost is no fault of the volume's, and nor is a placeholder.
        let is_fault = |error: &Error| {
            error.is_interruption() || !entry.is_deleted() && error.kind() != ErrorKind::Unsupported
        };
        outcomes.into_iter().filter_map(Result::err).find(is_fault).map_or(Ok(()), Err)
    }

    fn search_data(&mut self, entry: &Entry, stream: Option<&Stream>, data: &Source) -> Result<()> {
        let (hits, lost) = self.trace(data)?;
        self.claim_for(entry, stream, &hits, Part::Contents);
        if stream.is_none_or(|it| it.kind() == StreamKind::Named)
            && let Ok(slack) = entry.slack_after(data)
        {
            let past_end = |hit: Hit| Hit { within: hit.within.map(|it| it + data.len()), ..hit };
            let hits: Vec<Hit> = self.hits(&slack)?.into_iter().map(past_end).collect();
            self.claim_for(entry, stream, &hits, Part::Slack);
        }
        lost.map_or(Ok(()), |error| Err(entry.blame(error)))
    }

    fn search_allotted(&mut self, entry: &Entry) -> Result<()> {
        for extent in entry.extents()? {
            let mut hits = self.hits_in(entry.evidence(), extent)?;
            hits.iter_mut().for_each(|hit| hit.within = None);
            self.claim_for(entry, None, &hits, Part::Allotted);
        }
        Ok(())
    }

    fn hits_in_free_space(&mut self, evidence: &Evidence) -> Result<Vec<Hit>> {
        let mut hits = Vec::new();
        let found = evidence.tree()?.unallocated().and_then(|mut ranges| {
            ranges.try_for_each(|range| self.hits_in(evidence, range?).map(|it| hits.extend(it)))
        });
        if let Some(error) = found.err().filter(|error| error.kind() != ErrorKind::Unsupported) {
            self.fault.get_or_insert(error.unless_interruption()?);
        }
        Ok(hits)
    }

    /// The hits in a range of the volume, each with its offset in that volume.
    fn hits_in(&self, evidence: &Evidence, range: Range<u64>) -> Result<Vec<Hit>> {
        let part =
            evidence.input().source().slice(range.start, range.end.saturating_sub(range.start));
        let in_volume = |hit: Hit| Hit { within: hit.within.map(|it| it + range.start), ..hit };
        Ok(self.hits(&part)?.into_iter().map(in_volume).collect())
    }

    fn hits(&self, source: &Source) -> Result<Vec<Hit>> {
        self.trace(source).map(|(hits, _)| hits)
    }

    /// The wanted bytes that `source` is made from, and why some of it has no place.
    fn trace(&self, source: &Source) -> Result<(Vec<Hit>, Option<Error>)> {
        let (mut hits, mut lost) = (Vec::new(), None);
        for traced in source.trace_to(&self.disk) {
            let (bytes, whereabouts) = traced.map(|it| (it.bytes, it.whereabouts))?;
            let (stored, is_compressed) = match whereabouts {
                Whereabouts::At(at) => (at..at.saturating_add(bytes.end - bytes.start), false),
                Whereabouts::Compressed(stored) => (stored, true),
                Whereabouts::Lost(error) => {
                    lost.get_or_insert(error);
                    continue;
                }
                Whereabouts::Hole | Whereabouts::Inline | Whereabouts::Elsewhere => continue,
            };
            let [first, end] = [stored.start, stored.end.min(self.disk.len())]
                .map(|bound| self.offsets.partition_point(|offset| *offset < bound));
            hits.extend((first..end).map(|number| {
                let further = if is_compressed { 0 } else { self.offsets[number] - stored.start };
                Hit { number, within: Some(bytes.start + further), is_compressed }
            }));
        }
        Ok((hits, lost))
    }

    fn claim_for(&mut self, entry: &Entry, stream: Option<&Stream>, hits: &[Hit], part: Part) {
        let kind = if part == Part::Slack { LocationKind::Slack } else { LocationKind::File };
        let is_given_up = entry.node().deletion().is_some_and(|it| it.reuse() != Reuse::Allocated);
        let rank = if entry.is_deleted() { Rank::Deleted(part) } else { Rank::Live(part) };
        for hit in hits {
            // Space that is in use again is no longer a deleted entry's, whoever has it now.
            if !is_given_up || self.best[hit.number].0 >= Some(Rank::Free) {
                let (holder, stream) = (Some(entry.clone()), stream.map(|it| it.name().clone()));
                self.claim(
                    hit,
                    rank,
                    &Location { entry: holder, stream, ..blank(kind, entry.path()) },
                );
            }
        }
    }

    fn surround(&mut self, hits: &[Hit], location: &Location) {
        let rank = Rank::Around { depth: self.depth, is_known: location.error.is_none() };
        self.claim_all(hits, rank, location);
    }

    fn claim_all(&mut self, hits: &[Hit], rank: Rank, location: &Location) {
        hits.iter().for_each(|hit| self.claim(hit, rank, location));
    }

    fn claim(&mut self, hit: &Hit, rank: Rank, location: &Location) {
        let (best, answers) = &mut self.best[hit.number];
        if Some(rank) > *best {
            (*best, *answers) = (Some(rank), Vec::new());
        }
        if Some(rank) == *best {
            let (offset, Hit { within, is_compressed, .. }) = (self.offsets[hit.number], *hit);
            answers.push(Location { offset, within, is_compressed, ..location.clone() });
        }
    }
}
