//! A map: stretches of other streams, and of streams that are stored nowhere.

use std::convert::Infallible;
use std::ops::Range;

use super::extents::Extents;
use super::set::Set;
use super::vocabulary::Symbol;
use crate::source::mapping::{Layout, Run};
use crate::{ByteSource, Error, Result, Source};

/// A filler starts afresh at each multiple of this in its own stream.
const FILLER_PERIOD: u64 = 1 << 20;
const LONGEST_GLANCE: u64 = 8 << 10;
/// A range takes some thirty times its stored size as a property.
const MOST_LISTED: usize = 1 << 16;

/// The first whole lines of a map's list of targets.
pub(super) fn first_targets(set: &Set, map: &str) -> Option<String> {
    let list = set.data(&format!("{map}/idx")).ok()??;
    let mut lines = list.read_vec(0, list.len().min(LONGEST_GLANCE) as usize).ok()?;
    if list.len() > LONGEST_GLANCE {
        lines.truncate(memchr::memrchr(b'\n', &lines)?);
    }
    String::from_utf8(lines).ok()
}

pub(super) struct Target {
    symbol: Option<Symbol>,
    source: Result<Source>,
}

impl Target {
    pub(super) fn stored(source: Result<Source>) -> Self {
        Self { symbol: None, source }
    }

    pub(super) fn symbolic(symbol: Symbol) -> Self {
        Self { symbol: Some(symbol), source: Ok(Source::new(Filler(symbol))) }
    }

    fn run(&self, at: u64, len: u64) -> Run<'_> {
        match &self.source {
            _ if self.symbol == Some(Symbol::Byte(0)) => Run::Zeros { len },
            Ok(source) => Run::Stored { source, at, len },
            Err(error) => Run::Unreadable { len, error: error.clone() },
        }
    }
}

/// The ranges that hold one filler. Those past the first many are only counted.
#[derive(Clone, Default)]
pub(super) struct Filled {
    pub(super) ranges: Vec<Range<u64>>,
    pub(super) count: u64,
    pub(super) len: u64,
    end: u64,
}

impl Filled {
    fn add(&mut self, range: Range<u64>) {
        let continues = self.count > 0 && self.end == range.start;
        (self.end, self.len) = (range.end, self.len + (range.end - range.start));
        self.count += u64::from(!continues);
        match self.ranges.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ if self.count <= MOST_LISTED as u64 => self.ranges.push(range),
            _ => {}
        }
    }
}

pub(super) struct Map {
    pub(super) extents: Extents,
    pub(super) targets: Vec<Target>,
    /// For what no entry covers.
    pub(super) gap: Target,
}

impl Map {
    /// Where the last entry ends.
    pub(super) fn end(&self) -> Result<u64> {
        let mut end = 0;
        self.extents.visit(|extent| {
            end = extent.end;
            Ok(())
        })?;
        Ok(end)
    }

    /// Where `symbol` lies in the first `len` bytes.
    pub(super) fn filled_with(&self, symbol: Symbol, len: u64) -> Result<Filled> {
        let (mut filled, mut reached) = (Filled::default(), 0);
        let is_it = |target: &Target| target.symbol == Some(symbol);
        if !self.targets.iter().chain([&self.gap]).any(is_it) {
            return Ok(filled);
        }
        let mut add = |target: Option<&Target>, start: u64, end: u64| {
            if target.is_some_and(is_it) && start < end.min(len) {
                filled.add(start..end.min(len));
            }
        };
        self.extents.visit(|extent| {
            add(Some(&self.gap), reached, extent.start);
            add(
                extent.target.and_then(|it| self.targets.get(it as usize)),
                extent.start,
                extent.end,
            );
            reached = extent.end;
            Ok(())
        })?;
        add(Some(&self.gap), reached, len);
        Ok(filled)
    }
}

impl Layout for Map {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_>> {
        let extent = match self.extents.at_or_after(offset)? {
            Some(extent) if extent.start <= offset => extent,
            next => return Ok(self.gap.run(offset, next.map_or(u64::MAX, |it| it.start - offset))),
        };
        let (at, len) = (extent.at.saturating_add(offset - extent.start), extent.end - offset);
        let lost = |cause| Run::Unreadable { len, error: Error::malformed(cause) };
        Ok(match extent.target.map(|number| self.targets.get(number as usize)) {
            Some(Some(target)) => target.run(at, len),
            Some(None) => lost("the map names a target that its list does not have"),
            None => lost("entries of the map contradict each other"),
        })
    }
}

struct Filler(Symbol);

impl ByteSource for Filler {
    fn len(&self) -> u64 {
        u64::MAX
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let word: &[u8] = match self.0 {
            Symbol::Byte(byte) => {
                buffer.fill(byte);
                return Ok(());
            }
            Symbol::Unreadable => b"UNREADABLEDATA",
            Symbol::Unknown => b"UNKNOWN",
        };
        let skipped = (offset % FILLER_PERIOD) as usize;
        let (first, rest) = buffer.split_at_mut(buffer.len().min(FILLER_PERIOD as usize - skipped));
        repeat(word, skipped, first);
        rest.chunks_mut(FILLER_PERIOD as usize).for_each(|period| repeat(word, 0, period));
        Ok(())
    }
}

fn repeat(word: &[u8], skipped: usize, buffer: &mut [u8]) {
    let letters = word.iter().cycle().skip(skipped % word.len());
    buffer.iter_mut().take(word.len()).zip(letters).for_each(|(byte, letter)| *byte = *letter);
    let mut done = word.len();
    while done < buffer.len() {
        buffer.copy_within(..done.min(buffer.len() - done), done);
        done *= 2;
    }
}
