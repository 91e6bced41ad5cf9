//! Decodes a source on several threads, and feeds it in order to sinks that run side by side.
//!
//! No thread has a fixed role. Each serves the sink that lags most if it can, and else decodes
//! ahead, so the slowest sink (usually MD5) never waits and no core idles.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::thread;

use super::Source;
use super::piece::{Loaded, PIECE_LEN, Plan, Sink};
use super::scratch::Scratch;
use crate::sync::lock;
use crate::{Error, Result, interrupt};

const PIECES_AHEAD_PER_THREAD: usize = 4;
const MOST_BYTES_AHEAD: u64 = 32 << 20;

pub(super) fn run(
    source: &Source,
    mut sinks: Vec<Sink<'_>>,
    threads: usize,
    salvage: bool,
) -> Result<()> {
    let threads = threads.min(usize::try_from(source.len() / PIECE_LEN).unwrap_or(usize::MAX));
    if threads <= 1 {
        let mut offset = 0;
        while offset < source.len() {
            let plan = Plan::at(source, offset)?;
            offset += plan.len();
            let loaded = plan.load(source, None, salvage)?;
            sinks.iter_mut().try_for_each(|sink| loaded.feed(sink, salvage))?;
        }
        return Ok(());
    }
    let consumers = sinks.into_iter().map(|sink| Consumer { next: 0, sink: Some(sink) }).collect();
    let pipeline = Pipeline {
        source,
        salvage,
        most_ahead: threads * PIECES_AHEAD_PER_THREAD,
        state: Mutex::new(State { consumers, ..State::default() }),
        changed: Condvar::new(),
    };
    let signals = interrupt::heeded();
    thread::scope(|scope| {
        for _ in 1..threads {
            // If the host has no thread to spare, the others do the work.
            _ = thread::Builder::new()
                .spawn_scoped(scope, || interrupt::heeding(&signals, || pipeline.work()));
        }
        pipeline.work();
    });
    lock(&pipeline.state).error.take().map_or(Ok(()), Err)
}

struct Pipeline<'a, 'sink> {
    source: &'a Source,
    salvage: bool,
    most_ahead: usize,
    state: Mutex<State<'sink>>,
    changed: Condvar,
}

#[derive(Default)]
struct State<'sink> {
    /// The pieces that are planned and that some sink still needs, from number `first` on.
    window: VecDeque<Slot>,
    first: u64,
    bytes_ahead: u64,
    planned_to: u64,
    is_planning: bool,
    consumers: Vec<Consumer<'sink>>,
    spare: Vec<Scratch>,
    error: Option<Error>,
    has_stopped: bool,
}

struct Slot {
    weight: u64,
    loaded: Option<Arc<Loaded>>,
}

struct Consumer<'sink> {
    next: u64,
    /// Absent while a thread is feeding it.
    sink: Option<Sink<'sink>>,
}

type Guard<'a, 'sink> = MutexGuard<'a, State<'sink>>;

impl<'sink> State<'sink> {
    /// Takes out the idle sink that lags most among those whose next piece is ready.
    fn take_ready_sink(&mut self) -> Option<(usize, Sink<'sink>, Arc<Loaded>)> {
        let ready = |next: u64| self.window.get((next - self.first) as usize)?.loaded.as_ref();
        let idle = self.consumers.iter_mut().enumerate().filter(|(_, it)| it.sink.is_some());
        let candidates = idle.filter_map(|(index, it)| Some((index, ready(it.next)?, it)));
        let (index, loaded, consumer) = candidates.min_by_key(|(_, _, it)| it.next)?;
        Some((index, consumer.sink.take()?, loaded.clone()))
    }

    fn retire_consumed(&mut self) {
        while self.consumers.iter().all(|consumer| consumer.next > self.first)
            && let Some(slot) = self.window.pop_front_if(|slot| slot.loaded.is_some())
        {
            self.first += 1;
            self.bytes_ahead -= slot.weight;
            if let Some(Loaded::Read { bytes, .. }) = slot.loaded.and_then(Arc::into_inner)
                && slot.weight <= 2 * PIECE_LEN
            {
                self.spare.push(bytes);
            }
        }
    }
}

impl<'sink> Pipeline<'_, 'sink> {
    fn work(&self) {
        let _stop = StopOnExit(self);
        let mut state = lock(&self.state);
        while !state.has_stopped {
            let is_planned = state.planned_to == self.source.len();
            if let Some((index, sink, loaded)) = state.take_ready_sink() {
                drop(state);
                let fed = loaded.feed(sink, self.salvage);
                drop(loaded);
                state = lock(&self.state);
                if let Err(error) = fed {
                    state.error.get_or_insert(error);
                    return;
                }
                let consumer = &mut state.consumers[index];
                (consumer.next, consumer.sink) = (consumer.next + 1, Some(sink));
            } else if !is_planned && !state.is_planning && self.has_room(&state) {
                state = match self.load_next(state) {
                    Ok(state) => state,
                    Err(error) => {
                        lock(&self.state).error.get_or_insert(error);
                        return;
                    }
                };
            } else if is_planned && state.window.is_empty() {
                return;
            } else {
                state = self.changed.wait(state).unwrap_or_else(PoisonError::into_inner);
                continue;
            }
            state.retire_consumed();
            self.changed.notify_all();
        }
    }

    fn has_room(&self, state: &State<'_>) -> bool {
        state.window.len() < self.most_ahead && state.bytes_ahead < MOST_BYTES_AHEAD
    }

    /// Planning and loading both read, so the lock is given up for each.
    fn load_next<'a>(&'a self, mut state: Guard<'a, 'sink>) -> Result<Guard<'a, 'sink>> {
        state.is_planning = true;
        let offset = state.planned_to;
        drop(state);
        let plan = Plan::at(self.source, offset)?;

        let mut state = lock(&self.state);
        let number = state.first + state.window.len() as u64;
        state.window.push_back(Slot { weight: plan.weight(), loaded: None });
        state.bytes_ahead += plan.weight();
        (state.planned_to, state.is_planning) = (offset + plan.len(), false);
        let spare = if plan.weight() > 0 { state.spare.pop() } else { None };
        drop(state);
        self.changed.notify_all();
        let loaded = Arc::new(plan.load(self.source, spare, self.salvage)?);

        let mut state = lock(&self.state);
        let position = (number - state.first) as usize;
        state.window[position].loaded = Some(loaded);
        Ok(state)
    }
}

/// A thread leaves when all is done, on an error or in a caller's panic. None may be left waiting.
struct StopOnExit<'a, 'source, 'sink>(&'a Pipeline<'source, 'sink>);

impl Drop for StopOnExit<'_, '_, '_> {
    fn drop(&mut self) {
        lock(&self.0.state).has_stopped = true;
        self.0.changed.notify_all();
    }
}
