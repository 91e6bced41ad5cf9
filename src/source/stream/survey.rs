//! The pass from end to end: to learn a stream's length and restart points, or to hand on its bytes.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use super::decoded::Losses;
use super::index::Index;
use super::{CHUNK_LEN, Decoded, Framing, Outline, Place, StatedLen, Unit};
use crate::finding::Findings;
use crate::source::Pass;
use crate::source::cache::Cache;
use crate::source::scratch::Scratch;
use crate::{ByteSource, Error, ErrorKind, Result, Source, interrupt};

/// A unit of stated length is stepped over up to this size. The first read of it checks it whole.
const LARGEST_UNCHECKED: u64 = 256 << 20;
/// Reads that must decode more than this to reach their place deserve a note.
pub(crate) const LONGEST_QUICK_UNIT: u64 = 32 << 20;
/// A decoder notices damage some way after it has begun to give wrong bytes.
const SUSPECT_LEN: u64 = 1 << 20;
/// Each thread holds a window or a block.
const MOST_THREADS: usize = 8;
/// How much of a unit is decoded into memory before its turn.
const MOST_AHEAD: u64 = 32 << 20;
/// Past so many bad units, the rest is given up.
const MOST_LOSSES: usize = 1024;

/// The compressed bytes, with a mark of how far they have been read.
pub(crate) struct Metered {
    packed: Source,
    reached: AtomicU64,
}

impl Metered {
    pub(crate) fn new(packed: &Source) -> Arc<Self> {
        Arc::new(Self { packed: packed.clone(), reached: AtomicU64::new(0) })
    }
}

impl ByteSource for Metered {
    fn len(&self) -> u64 {
        self.packed.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.reached.fetch_max(offset + buffer.len() as u64, Relaxed);
        self.packed.read_exact_at(buffer, offset)
    }
}

/// Tells a pass's progress in compressed bytes, since only their total is known.
struct Progress<'a> {
    pass: &'a Pass,
    meter: &'a Metered,
    told: u64,
}

impl<'a> Progress<'a> {
    fn begin(pass: &'a Pass, meter: &'a Metered) -> Self {
        meter.reached.store(0, Relaxed);
        pass.announce(meter.len());
        Self { pass, meter, told: 0 }
    }

    fn tell(&mut self) {
        let reached = self.meter.reached.load(Relaxed);
        if let Some(report) = self.pass.progress.as_ref().filter(|_| reached > self.told) {
            report(reached - std::mem::replace(&mut self.told, reached));
        }
    }
}

impl Drop for Progress<'_> {
    fn drop(&mut self) {
        self.meter.reached.store(self.meter.len(), Relaxed);
        self.tell();
    }
}

/// A unit on which another thread has worked before its turn.
struct Started {
    /// What it has given so far, which `bytes` holds if that is wanted.
    len: u64,
    bytes: Vec<u8>,
    unit: Box<dyn Unit>,
}

/// The units of a stream in order. Where it can be guessed where the next ones begin, other threads
/// decode those meanwhile.
struct Units<'a> {
    framing: &'a dyn Framing,
    threads: usize,
    keeps_bytes: bool,
    /// The last is the next.
    started: Vec<(Place, Started)>,
}

impl<'a> Units<'a> {
    fn new(framing: &'a dyn Framing, pass: &Pass, keeps_bytes: bool) -> Self {
        Self { framing, threads: pass.threads.min(MOST_THREADS), keeps_bytes, started: Vec::new() }
    }

    /// Gives `work` the unit at `place`, unless the stream ends there. `wants` says of the units
    /// after it whether they are worth starting.
    fn with_unit<T>(
        &mut self,
        place: Place,
        outline: Option<Outline>,
        wants: impl Fn(&Outline) -> bool,
        work: impl FnOnce(Started) -> T,
    ) -> Result<Option<T>> {
        if let Some((_, started)) = self.started.pop_if(|(guess, _)| *guess == place) {
            return Ok(Some(work(started)));
        }
        let Self { framing, threads, keeps_bytes, .. } = *self;
        let (signals, mut next) = (interrupt::heeded(), outline.map(|it| it.next));
        let guess = || {
            let place = next?;
            next = Some(framing.outline(place).filter(&wants)?.next);
            Some(place)
        };
        thread::scope(|scope| {
            let spawn = |place| {
                let signals = &signals;
                let run =
                    move || interrupt::heeding(signals, || start(framing, place, keeps_bytes));
                Some((place, thread::Builder::new().spawn_scoped(scope, run).ok()?))
            };
            let helpers: Vec<_> =
                std::iter::from_fn(guess).take(threads - 1).map_while(spawn).collect();
            let unit = framing.open(place)?;
            let outcome = unit.map(|unit| work(Started { len: 0, bytes: Vec::new(), unit }));
            let started = helpers.into_iter().map_while(|(at, it)| Some((at, it.join().ok()??)));
            self.started = started.collect();
            self.started.reverse();
            Ok(outcome)
        })
    }
}

/// A unit that fails here is decoded again in its turn, so that all faults are met in one place.
fn start(framing: &dyn Framing, place: Place, keeps_bytes: bool) -> Option<Started> {
    let mut started = Started { len: 0, bytes: Vec::new(), unit: framing.open(place).ok()?? };
    let mut chunk = Scratch::new(CHUNK_LEN as usize);
    while started.len < MOST_AHEAD {
        interrupt::check().ok()?;
        match started.unit.read(&mut chunk).ok()? {
            0 => break,
            len => {
                started.len += len as u64;
                started.bytes.extend(if keeps_bytes { &chunk[..len] } else { &[] });
            }
        }
    }
    Some(started)
}

/// Hands all that a stream decodes to over to `take`, and keeps no index.
pub(crate) fn decode_all(
    framing: &dyn Framing,
    meter: &Metered,
    pass: &Pass,
    take: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let (mut progress, mut units) = (Progress::begin(pass, meter), Units::new(framing, pass, true));
    let mut chunk = Scratch::new(4 * CHUNK_LEN as usize);
    let mut hand_over = |Started { bytes, mut unit, .. }| {
        take(&bytes)?;
        loop {
            interrupt::check()?;
            progress.tell();
            match unit.read(&mut chunk)? {
                0 => return Ok(unit.next()),
                len => take(&chunk[..len])?,
            }
        }
    };
    let mut next = Some(Place::default());
    while let Some(place) = next {
        let outcome = units.with_unit(place, framing.outline(place), |_| true, &mut hand_over)?;
        next = outcome.unwrap_or(Ok::<_, Error>(None))?;
    }
    Ok(())
}

/// Learns the length and the restart points of a stream, and tells `findings` what is wrong with it.
pub(crate) fn survey(
    framing: Arc<dyn Framing>,
    meter: &Metered,
    pass: &Pass,
    format: &'static str,
    findings: &Findings,
    cache: &Cache,
) -> Result<Decoded> {
    let mut survey = Survey {
        format,
        findings,
        progress: Progress::begin(pass, meter),
        index: Index::new(),
        lost: Losses::new(),
        len: 0,
        last_len: 0,
        longest_unit: 0,
    };
    let (mut units, mut next) = (Units::new(&*framing, pass, false), Some(Place::default()));
    while let Some(place) = next {
        interrupt::check()?;
        next = survey.take(place, &mut units)?;
    }
    if survey.longest_unit > LONGEST_QUICK_UNIT {
        findings.note(format_args!(
            "{} bytes can be decoded only from their start, so reads out of order will be slow",
            survey.longest_unit
        ));
    }
    let Survey { index, lost, len, .. } = survey;
    Ok(Decoded::new(framing, meter.packed.clone(), Some(format), len, index, lost, cache))
}

struct Survey<'a> {
    format: &'static str,
    findings: &'a Findings,
    progress: Progress<'a>,
    index: Index,
    lost: Losses,
    len: u64,
    /// That of the latest unit.
    last_len: u64,
    /// Among those that cannot restart within.
    longest_unit: u64,
}

impl Survey<'_> {
    /// Accounts for the unit at `place`, and says where the next is.
    fn take(&mut self, place: Place, units: &mut Units<'_>) -> Result<Option<Place>> {
        let (start, last_len) = (self.len, self.last_len);
        let outline = units.started.is_empty().then(|| units.framing.outline(place)).flatten();
        if let Some(outline) = &outline
            && let Some(len) = believed_len(outline, last_len)
        {
            self.index.offer_unit(start, place);
            self.index.set_unchecked(start, true);
            (self.len, self.last_len) = (start + len, len);
            self.longest_unit = self.longest_unit.max(len);
            self.progress.tell();
            return Ok(Some(outline.next));
        }
        let guarded = outline.as_ref().and_then(|outline| match outline.len {
            StatedLen::Guarded(len) => {
                Some((start.checked_add(len).filter(|it| *it < u64::MAX >> 1)?, outline.next))
            }
            _ => None,
        });
        let decode = |mut started: Started| {
            self.index.offer_unit(start, place);
            self.len += started.len;
            (self.decode(&mut *started.unit, start), started.unit.next())
        };
        let is_unstated = |it: &Outline| matches!(it.len, StatedLen::Unknown);
        let (outcome, next) = match units.with_unit(place, outline, is_unstated, decode) {
            Ok(None) => return Ok(None),
            Ok(Some(decoded)) => decoded,
            Err(error) => (Err(error), None),
        };
        self.last_len = self.len - start;
        match outcome {
            Ok(()) => Ok(next),
            Err(error) if error.is_interruption() => Err(error),
            Err(error) => Ok(self.lose(start, next, guarded, error)),
        }
    }

    fn decode(&mut self, unit: &mut dyn Unit, start: u64) -> Result<()> {
        let mut chunk = Scratch::new(CHUNK_LEN as usize);
        loop {
            interrupt::check()?;
            self.progress.tell();
            let past_line = (self.len - start) % CHUNK_LEN;
            if past_line == 0 && self.len > start {
                self.index.offer_within(self.len, || unit.save());
            }
            match unit.read(&mut chunk[past_line as usize..])? {
                0 => break,
                len => self.len += len as u64,
            }
        }
        if self.index.span(self.len, self.len).range.start <= start {
            self.longest_unit = self.longest_unit.max(self.len - start);
        }
        Ok(())
    }

    /// Records the fault of the unit that began at `start`, and says where to go on. `next` is there
    /// if only its checksum failed, and `guarded` if an index says where it ends and the next begins.
    fn lose(
        &mut self,
        start: u64,
        next: Option<Place>,
        guarded: Option<(u64, Place)>,
        error: Error,
    ) -> Option<Place> {
        let error = error.without_range().in_format(self.format);
        let lost_from = match error.kind() {
            _ if next.is_some() => start,
            ErrorKind::Corrupt => self.len.saturating_sub(SUSPECT_LEN).max(start),
            _ => self.len,
        };
        let by_checksum = next.filter(|next| *next != Place::END).map(|next| (self.len, next));
        let resumed = guarded.or(by_checksum).filter(|(end, _)| {
            *end > lost_from && *end >= self.len && self.lost.len() < MOST_LOSSES
        });
        let loss = match resumed {
            Some((end, next)) => {
                self.len = end;
                self.index.insist(end, next);
                format!("the bytes {lost_from} to {} are not read", end - 1)
            }
            None => {
                // Nothing says how much is lost, but it is at least one byte.
                self.len += 1;
                format!("nothing is read from byte {lost_from} on")
            }
        };
        let advice =
            next.map_or("", |_| ", though `cat` of the whole gives what is there, unchecked");
        self.findings.damage(format_args!("{}; {loss}{advice}", error.cause()));
        self.lost.insert(lost_from, (self.len, error));
        resumed.map(|(_, next)| next)
    }
}

/// A wrong length would shift all that follows. So one that no checksum guards counts only if the
/// unit before had it too, which damage does not bring about.
fn believed_len(outline: &Outline, last_len: u64) -> Option<u64> {
    let len = match outline.len {
        StatedLen::Guarded(len) => len,
        StatedLen::Bare(len) if len == last_len => len,
        _ => return None,
    };
    (1..=LARGEST_UNCHECKED).contains(&len).then_some(len)
}
