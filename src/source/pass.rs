//! The pass over a source that all long work is made of.

use std::fmt;
use std::num::NonZero;
use std::sync::Arc;

use super::{Damage, Piece, Sink, Source, pipeline};
use crate::{Cancel, Result, interrupt};

/// More than this would only add memory.
const MOST_THREADS: usize = 256;

type Report = Arc<dyn Fn(u64) + Send + Sync>;

/// How a source is read from end to end.
#[derive(Clone)]
pub(crate) struct Pass {
    pub(crate) threads: usize,
    /// Whether damage is passed on as a piece, rather than ending the pass.
    pub(crate) salvage: bool,
    pub(crate) progress: Option<Report>,
    /// Is told the length of each source before it is read.
    pub(crate) total: Option<Report>,
    pub(crate) signals: Vec<Cancel>,
}

impl Pass {
    /// On one thread, unseen, up to the first damage.
    pub(crate) fn new() -> Self {
        Self { threads: 1, salvage: false, progress: None, total: None, signals: Vec::new() }
    }

    /// With so many threads, where 0 means one for each core.
    pub(crate) fn on_threads(self, threads: usize) -> Self {
        let threads = NonZero::new(threads).or_else(|| std::thread::available_parallelism().ok());
        Self { threads: threads.map_or(1, NonZero::get).min(MOST_THREADS), ..self }
    }

    /// The same pass, but one that damage ends.
    pub(crate) fn strict(&self) -> Self {
        Self { salvage: false, ..self.clone() }
    }

    /// Says that `len` more bytes are to be read.
    pub(crate) fn announce(&self, len: u64) {
        self.total.iter().for_each(|report| report(len));
    }

    /// Runs `work` so that an outage or this pass's signal ends it.
    pub(crate) fn watch<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        interrupt::heeding(&self.signals, || interrupt::watch(work))
    }

    /// Feeds all of `source` to each sink, and returns the ranges that a salvage stepped over.
    pub(crate) fn stream(&self, source: &Source, sinks: Vec<Sink<'_>>) -> Result<Vec<Damage>> {
        self.announce(source.len());
        let mut damage = Vec::new();
        let mut keep_account = |piece: Piece<'_>| {
            if let Piece::Damaged(lost) = piece {
                lost.append_to(&mut damage);
            }
            if let Some(report) = &self.progress {
                report(piece.len());
            }
            Ok(())
        };
        let mut all: Vec<Sink<'_>> = sinks.into_iter().map(|sink| sink as Sink<'_>).collect();
        all.push(&mut keep_account);
        let run = || pipeline::run(source, all, self.threads, self.salvage);
        interrupt::heeding(&self.signals, || interrupt::attempt(run))?;
        Ok(damage)
    }
}

impl fmt::Debug for Pass {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Pass").field("threads", &self.threads).finish_non_exhaustive()
    }
}
