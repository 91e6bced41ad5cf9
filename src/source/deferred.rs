//! What is decoded or checked in one piece when it is first needed.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, TryLockError};
use std::time::Duration;

use super::Origin;
use super::{ByteSource, Source};
use crate::sync::lock;
use crate::{Error, ErrorKind, Result, interrupt};

const MOST_RETRIES: u8 = 2;

/// Decides which failures of a long pass over the storage are final.
///
/// A failure of the storage may pass, so it is not kept at first. It is in the end, or each read
/// of each member would repeat the whole pass up to a sector that stays bad. An interruption is
/// never final.
#[derive(Default)]
struct Retries(u8);

impl Retries {
    /// Whether the work that failed with `error` is to be done again when it is next needed.
    fn grant(&mut self, error: &Error) -> bool {
        let is_granted =
            error.kind() == ErrorKind::Io && !error.is_outage() && self.0 < MOST_RETRIES;
        self.0 += u8::from(is_granted);
        is_granted || error.is_interruption()
    }
}

/// The outcome of work that is done once.
///
/// Unlike the cache, it makes the threads that need it meanwhile wait. They have nothing to do
/// without it, and each would else decode a copy as large as the limit on all of them together.
/// Once it is there, no lock is taken.
pub(crate) struct Memo<T> {
    outcome: OnceLock<Result<T>>,
    turn: Mutex<Retries>,
}

impl<T> Default for Memo<T> {
    fn default() -> Self {
        Self { outcome: OnceLock::new(), turn: Mutex::default() }
    }
}

impl<T> Memo<T> {
    pub(crate) fn get_or_make(&self, make: impl FnOnce() -> Result<T>) -> Result<&T> {
        if let Some(outcome) = self.outcome.get() {
            return outcome.as_ref().map_err(Error::clone);
        }
        let mut retries = self.wait_for_turn()?;
        let outcome = match self.outcome.get() {
            Some(outcome) => outcome,
            None => match interrupt::watch(make) {
                Err(error) if retries.grant(&error) => return Err(error),
                outcome => self.outcome.get_or_init(|| outcome),
            },
        };
        outcome.as_ref().map_err(Error::clone)
    }

    /// The thread at work may serve another job, which is not cancelled when this one is.
    fn wait_for_turn(&self) -> Result<MutexGuard<'_, Retries>> {
        while !interrupt::heeded().is_empty() {
            match self.turn.try_lock() {
                Ok(turn) => return Ok(turn),
                Err(TryLockError::Poisoned(_)) => break,
                Err(TryLockError::WouldBlock) => interrupt::check()?,
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        Ok(lock(&self.turn))
    }
}

/// A source of known length that is made at the first read. A failure spoils all of it.
#[derive(Clone)]
pub(crate) struct Deferred {
    len: u64,
    loader: Arc<Loader<dyn Fn() -> Result<Source> + Send + Sync>>,
}

struct Loader<Load: ?Sized> {
    loaded: Memo<Source>,
    load: Load,
}

impl Deferred {
    pub(crate) fn new(len: u64, load: impl Fn() -> Result<Source> + Send + Sync + 'static) -> Self {
        Self { len, loader: Arc::new(Loader { loaded: Memo::default(), load }) }
    }

    /// Makes the bytes now, even if there are none to read.
    pub(crate) fn load(&self) -> Result<&Source> {
        self.loader.loaded.get_or_make(&self.loader.load).map_err(Error::without_range)
    }

    pub(crate) fn source(&self) -> Source {
        Source::new(self.clone())
    }
}

impl ByteSource for Deferred {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.load().map_err(|error| error.with_range(0..self.len))?.read_exact_at(buffer, offset)
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        Ok(Origin::same_in(self.load()?, offset))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicU8;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    #[test]
    fn work_is_repeated_only_after_a_failure_of_the_storage_and_not_for_ever() {
        let failing = |kind| Err(Error::new(kind, "no"));
        let cases = [(Ok(7), 1), (failing(ErrorKind::Corrupt), 1), (failing(ErrorKind::Io), 3)];
        for (outcome, expected) in cases {
            let (memo, runs) = (Memo::default(), AtomicU8::new(0));
            let make = || {
                runs.fetch_add(1, Relaxed);
                outcome.clone()
            };
            std::thread::scope(|scope| {
                for _ in 0..8 {
                    scope.spawn(|| assert_eq!(memo.get_or_make(make).is_ok(), outcome.is_ok()));
                }
            });
            assert_eq!(runs.into_inner(), expected);
        }
    }
}
