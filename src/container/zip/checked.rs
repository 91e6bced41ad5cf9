//! Checks a member as soon as all of it has been read, in whatever order and by whichever threads.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Mutex, OnceLock};

use crc32fast::Hasher;

use super::FORMAT;
use crate::source::Origin;
use crate::sync::lock;
use crate::{ByteSource, Error, Result, Source};

/// A disk in a member is read in countless places, and never whole.
const MOST_RUNS: usize = 4096;

/// The read that completes the member fails if `judge` rejects the CRC-32 of the whole.
///
/// No one byte is to blame, but the error names the last of that read, and so does every later
/// read of that byte. So no pass over the whole succeeds, and a salvage keeps all the rest.
pub(super) struct Checked<Judge> {
    data: Source,
    /// Of the member's local header, for errors.
    place: u64,
    judge: Judge,
    runs: Mutex<Runs>,
    verdict: OnceLock<Result<()>>,
}

/// The stretches that have been read, by their start. None touches another.
#[derive(Default)]
struct Runs {
    by_start: BTreeMap<u64, Run>,
    clock: u64,
}

struct Run {
    end: u64,
    crc: Hasher,
    grown_at: u64,
}

impl Runs {
    /// The first part of `range` that no run holds.
    fn first_gap(&self, range: &Range<u64>) -> Option<Range<u64>> {
        let before = self.by_start.range(..=range.start).next_back();
        let start = before.map_or(range.start, |(_, run)| run.end.max(range.start));
        let next = self.by_start.range(start..).next();
        let end = next.map_or(range.end, |(next, _)| range.end.min(*next));
        (start < end).then_some(start..end)
    }

    /// Does nothing if another thread has added some of `gap` meanwhile.
    fn add(&mut self, gap: Range<u64>, crc: Hasher) {
        if self.first_gap(&gap).as_ref() != Some(&gap) {
            return;
        }
        self.clock += 1;
        let mut run = Run { end: gap.end, crc, grown_at: self.clock };
        if let Some(next) = self.by_start.remove(&gap.end) {
            run.crc.combine(&next.crc);
            run.end = next.end;
        }
        match self.by_start.range_mut(..gap.start).next_back() {
            Some((_, before)) if before.end == gap.start => {
                before.crc.combine(&run.crc);
                (before.end, before.grown_at) = (run.end, run.grown_at);
            }
            _ => _ = self.by_start.insert(gap.start, run),
        }
        if self.by_start.len() > MOST_RUNS {
            let recent = self.clock - MOST_RUNS as u64 / 2;
            self.by_start.retain(|start, run| *start == 0 || run.grown_at > recent);
        }
    }

    fn crc_of_whole(&self, len: u64) -> Option<u32> {
        self.by_start.get(&0).filter(|run| run.end == len).map(|run| run.crc.clone().finalize())
    }
}

impl<Judge: Fn(u32) -> Result<()> + Send + Sync + 'static> Checked<Judge> {
    pub(super) fn source(data: Source, place: u64, judge: Judge) -> Source {
        Source::new(Self { data, place, judge, runs: Mutex::default(), verdict: OnceLock::new() })
    }

    /// Gives the CRC of the whole, once there is one.
    fn take_in(&self, bytes: &[u8], read: &Range<u64>) -> Option<u32> {
        let mut runs = lock(&self.runs);
        while let Some(gap) = runs.first_gap(read) {
            drop(runs);
            let mut crc = Hasher::new();
            crc.update(&bytes[(gap.start - read.start) as usize..(gap.end - read.start) as usize]);
            runs = lock(&self.runs);
            runs.add(gap, crc);
        }
        runs.crc_of_whole(self.data.len())
    }
}

impl<Judge: Fn(u32) -> Result<()> + Send + Sync + 'static> ByteSource for Checked<Judge> {
    fn len(&self) -> u64 {
        self.data.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let placed = |error: Error| match error.format() {
            Some(_) => error,
            None => error.in_format(FORMAT).at(self.place),
        };
        self.data.read_exact_at(buffer, offset).map_err(placed)?;
        let read = offset..offset + buffer.len() as u64;
        if self.verdict.get().is_none()
            && let Some(crc) = self.take_in(buffer, &read)
        {
            match (self.judge)(crc).map_err(|it| placed(it).with_range(read.end - 1..read.end)) {
                Err(error) if error.may_pass() => return Err(error),
                verdict => _ = self.verdict.set(verdict),
            }
        }
        match self.verdict.get() {
            Some(Err(error)) if error.range().is_some_and(|it| read.contains(&it.start)) => {
                Err(error.clone())
            }
            _ => Ok(()),
        }
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        self.data.block_boundary(offset)
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        Ok(Origin::same_in(&self.data, offset))
    }
}
