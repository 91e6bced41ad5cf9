//! A stream as a source: which decoder serves a read, and what is kept of its work.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use super::cursor::Cursor;
use super::index::{Index, Span};
use super::{CHUNK_LEN, Framing};
use crate::source::Origin;
use crate::source::cache::{Cache, Shelf, Weigh};
use crate::source::scratch::Scratch;
use crate::sync::lock;
use crate::{ByteSource, Error, Result, Source, interrupt};

/// What a decoder steps over is cached this far around a read, since threads ask a little out of
/// order.
const KEPT_AROUND: u64 = 8 << 20;
/// Idle decoders are kept for the reads that go on where others ended.
const MOST_IDLE: usize = 16;
const FEWEST_IDLE: usize = 2;
const MOST_IDLE_WEIGHT: usize = 64 << 20;
/// A pass is not cut at a point that lies further ahead.
const LONGEST_PIECE: u64 = 32 << 20;

/// What a stream decodes to.
pub(crate) struct Decoded {
    framing: Arc<dyn Framing>,
    packed: Source,
    /// A member leaves it to its archive to name the format.
    format: Option<&'static str>,
    len: u64,
    /// Whether reads add to the index, which no first pass has filled.
    grows: bool,
    chunks: Shelf<Chunk>,
    state: Mutex<State>,
    changed: Condvar,
}

/// The ranges that cannot be read, by their start.
pub(super) type Losses = BTreeMap<u64, (u64, Error)>;

struct State {
    index: Index,
    lost: Losses,
    /// The one that was used last is last.
    idle: Vec<Cursor>,
    claims: Vec<Claim>,
    /// Whether any read was out of order. Until then, no state of a decoder is worth saving.
    has_jumped: bool,
}

/// What a thread is decoding, or waits to decode.
#[derive(Clone, PartialEq, Eq)]
struct Claim {
    range: Range<u64>,
    is_waiting: bool,
}

/// One square of a span's grid, or its end.
struct Chunk {
    start: u64,
    bytes: Vec<u8>,
}

impl Weigh for Chunk {
    fn weight(&self) -> usize {
        self.bytes.capacity()
    }
}

impl Chunk {
    /// Copies what it has of the `buffer` at `offset`, and says how much that is.
    fn copy_to(&self, buffer: &mut [u8], offset: u64) -> usize {
        let Some(bytes) = self.bytes_from(offset) else { return 0 };
        let len = bytes.len().min(buffer.len());
        buffer[..len].copy_from_slice(&bytes[..len]);
        len
    }

    fn bytes_from(&self, offset: u64) -> Option<&[u8]> {
        let bytes = self.bytes.get(usize::try_from(offset.checked_sub(self.start)?).ok()?..);
        bytes.filter(|bytes| !bytes.is_empty())
    }
}

/// The decoding that one read needs.
struct Errand {
    /// Up to the first loss in it.
    span: Span,
    /// Where the decoder stops.
    end: u64,
    offers_states: bool,
}

/// The start of the square of `span`'s grid that holds `offset`.
fn square(span: &Span, offset: u64) -> u64 {
    offset - offset.saturating_sub(span.range.start) % CHUNK_LEN
}

impl Decoded {
    /// A stream of `len` bytes whose restart points are found as it is read.
    pub(crate) fn unsurveyed(
        framing: Arc<dyn Framing>,
        packed: Source,
        len: u64,
        cache: &Cache,
    ) -> Self {
        Self {
            grows: true,
            ..Self::new(framing, packed, None, len, Index::new(), Losses::new(), cache)
        }
    }

    pub(super) fn new(
        framing: Arc<dyn Framing>,
        packed: Source,
        format: Option<&'static str>,
        len: u64,
        index: Index,
        lost: Losses,
        cache: &Cache,
    ) -> Self {
        let (idle, claims) = (Vec::new(), Vec::new());
        let state = Mutex::new(State { index, lost, idle, claims, has_jumped: false });
        let (chunks, changed) = (cache.shelf(), Condvar::new());
        Self { framing, packed, format, len, grows: false, chunks, state, changed }
    }

    /// Reads from `offset` on, within one span. It gives 0 where it has only found a loss.
    fn read_some(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        let mut state = lock(&self.state);
        loop {
            let span = state.sound_span(offset, self.len)?;
            let len = (span.range.end - offset).min(buffer.len() as u64);
            let buffer = &mut buffer[..len as usize];
            let cached = (!span.is_unchecked).then(|| self.chunks.get(square(&span, offset)));
            if let Some(chunk) = cached.flatten().filter(|it| it.bytes_from(offset).is_some()) {
                drop(state);
                return Ok(chunk.copy_to(buffer, offset));
            }
            let end = match span.is_unchecked {
                true => span.range.end,
                false if len >= CHUNK_LEN => offset + len,
                false => square(&span, offset + len - 1).saturating_add(CHUNK_LEN),
            };
            let end = end.min(span.range.end);
            let nearest = state.nearest_idle(&span, offset);
            let start = nearest.map_or(span.range.start, |number| state.idle[number].offset);
            if state.claims.iter().any(|claim| claim.comes_first(start, offset)) {
                state = self.wait(state, offset..end)?;
                continue;
            }
            let cursor =
                nearest.map_or_else(|| Cursor::at_start_of(&span), |it| state.idle.remove(it));
            state.has_jumped |= offset - start > KEPT_AROUND || nearest.is_none() && offset > start;
            let errand = Errand { span, end, offers_states: self.grows && state.has_jumped };
            let claim = Claim { range: start..end, is_waiting: false };
            state.claims.push(claim.clone());
            drop(state);
            let _claimed = Claimed(self, claim);
            return self.serve(cursor, &errand, buffer, offset);
        }
    }

    /// The thread that is waited for may serve another job, which is not cancelled when this one is.
    fn wait<'a>(
        &self,
        mut state: MutexGuard<'a, State>,
        range: Range<u64>,
    ) -> Result<MutexGuard<'a, State>> {
        let claim = Claim { range, is_waiting: true };
        state.claims.push(claim.clone());
        let woken = self.changed.wait_timeout(state, Duration::from_millis(20));
        let (mut state, _) = woken.unwrap_or_else(PoisonError::into_inner);
        state.withdraw(&claim);
        interrupt::check().map(|()| state)
    }

    fn serve(
        &self,
        mut cursor: Cursor,
        errand: &Errand,
        buffer: &mut [u8],
        offset: u64,
    ) -> Result<usize> {
        let span = &errand.span;
        let outcome = self.decode(&mut cursor, errand, buffer, offset);
        let mut state = lock(&self.state);
        match outcome {
            Ok(()) => {
                state.index.set_unchecked(span.range.start, false);
                if cursor.offset < span.range.end {
                    state.keep(cursor);
                }
                Ok(buffer.len())
            }
            Err(error) if error.may_pass() => Err(error.without_range()),
            Err(error) => {
                let start = if span.is_unchecked { span.range.start } else { cursor.offset };
                let error = self.format.into_iter().fold(error.without_range(), Error::in_format);
                state.lost.retain(|within, _| !(start..span.range.end).contains(within));
                state.lost.insert(start, (span.range.end, error));
                Ok(0)
            }
        }
    }

    /// Takes `cursor` to the errand's end, square by square, and fills `buffer` on the way.
    fn decode(
        &self,
        cursor: &mut Cursor,
        errand: &Errand,
        buffer: &mut [u8],
        offset: u64,
    ) -> Result<()> {
        let Errand { span, end, .. } = errand;
        let wanted = offset..offset + buffer.len() as u64;
        let kept = wanted.start.saturating_sub(KEPT_AROUND)..wanted.end.saturating_add(KEPT_AROUND);
        let fill = |cursor: &mut Cursor, output: &mut [u8]| {
            cursor.fill(&*self.framing, output, |offset, place| {
                if self.grows {
                    lock(&self.state).index.offer_unit(offset, place);
                }
            })
        };
        while cursor.offset < *end {
            let (start, key) = (cursor.offset, square(span, cursor.offset));
            if errand.offers_states && start == key {
                lock(&self.state).index.offer_within(start, || cursor.save());
            }
            let stop = key.saturating_add(CHUNK_LEN).min(*end);
            let len = (stop - start) as usize;
            if wanted.start <= start && stop <= wanted.end {
                fill(cursor, &mut buffer[(start - offset) as usize..][..len])?;
            } else if kept.contains(&start) {
                let mut chunk = Chunk { start, bytes: vec![0; len] };
                fill(cursor, &mut chunk.bytes)?;
                if let Some(rest) = buffer.get_mut(start.saturating_sub(offset) as usize..) {
                    chunk.copy_to(rest, start.max(offset));
                }
                self.chunks.insert(key, chunk);
            } else {
                fill(cursor, &mut Scratch::new(len))?;
            }
        }
        if span.is_unchecked { cursor.end_unit(span.ends_with_unit) } else { Ok(()) }
    }
}

impl Claim {
    /// Whether a read at `offset`, whose decoder would begin at `start`, gains by waiting for it.
    fn comes_first(&self, start: u64, offset: u64) -> bool {
        let is_before = if self.is_waiting { u64::lt } else { u64::le };
        is_before(&self.range.start, &offset) && self.range.end > start
    }
}

/// Withdraws a claim, also in the panic of a caller's source.
struct Claimed<'a>(&'a Decoded, Claim);

impl Drop for Claimed<'_> {
    fn drop(&mut self) {
        lock(&self.0.state).withdraw(&self.1);
        self.0.changed.notify_all();
    }
}

impl State {
    /// The span that holds `offset`, up to the next loss, unless `offset` lies in one.
    fn sound_span(&self, offset: u64, len: u64) -> Result<Span> {
        if let Some((start, (end, error))) = self.lost.range(..=offset).next_back()
            && offset < *end
        {
            return Err(error.clone().with_range(*start..*end));
        }
        let mut span = self.index.span(offset, len);
        if let Some((start, _)) = self.lost.range(offset..span.range.end).next() {
            (span.range.end, span.ends_with_unit) = (*start, false);
        }
        Ok(span)
    }

    /// The idle decoder that has the shortest way to `offset`, if that is shorter than the span's.
    fn nearest_idle(&self, span: &Span, offset: u64) -> Option<usize> {
        let on_the_way = span.range.start..=offset;
        let numbers = (0..self.idle.len()).filter(|it| on_the_way.contains(&self.idle[*it].offset));
        numbers.max_by_key(|it| self.idle[*it].offset)
    }

    fn keep(&mut self, cursor: Cursor) {
        self.idle.push(cursor);
        let weight = |idle: &[Cursor]| idle.iter().map(Cursor::weight).sum::<usize>();
        while self.idle.len() > MOST_IDLE
            || self.idle.len() > FEWEST_IDLE && weight(&self.idle) > MOST_IDLE_WEIGHT
        {
            self.idle.remove(0);
        }
    }

    fn withdraw(&mut self, claim: &Claim) {
        if let Some(number) = self.claims.iter().position(|it| it == claim) {
            self.claims.swap_remove(number);
        }
    }
}

impl ByteSource for Decoded {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        let mut done = 0;
        while done < buffer.len() {
            done += self.read_some(&mut buffer[done..], offset + done as u64)?;
        }
        Ok(())
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        let next = lock(&self.state).index.next_from(offset);
        next.filter(|next| next - offset <= LONGEST_PIECE).unwrap_or(offset)
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        let source = self.packed.clone();
        Ok(Origin::Encoded { stored: 0..source.len(), source, len: self.len - offset })
    }
}
