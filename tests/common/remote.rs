//! Storage that goes away, and comes back.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sondage::{ByteSource, Source};

#[derive(Clone)]
pub struct Remote(Arc<State>);

struct State {
    source: Source,
    reads: AtomicU64,
    /// The number of the first read that fails.
    away_from: AtomicU64,
}

impl Remote {
    pub fn new(source: Source) -> Self {
        Self(Arc::new(State { source, reads: 0.into(), away_from: u64::MAX.into() }))
    }

    pub fn source(&self) -> Source {
        Source::new(self.clone())
    }

    pub fn reads(&self) -> u64 {
        self.0.reads.load(Relaxed)
    }

    pub fn failed_reads(&self) -> u64 {
        self.reads().saturating_sub(self.0.away_from.load(Relaxed))
    }

    pub fn goes_away_after(&self, reads: u64) {
        self.0.away_from.store(self.reads() + reads, Relaxed);
    }

    pub fn comes_back(&self) {
        self.0.away_from.store(u64::MAX, Relaxed);
    }
}

impl ByteSource for Remote {
    fn len(&self) -> u64 {
        self.0.source.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
        match self.0.reads.fetch_add(1, Relaxed) < self.0.away_from.load(Relaxed) {
            true => self.0.source.read_exact_at(buffer, offset),
            false => Err(io::Error::from(io::ErrorKind::TimedOut).into()),
        }
    }
}
