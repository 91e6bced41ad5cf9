//! Work that is broken off: by the caller, or by an outage of the storage.
//!
//! Formats are built to get past a failed read: they try a backup, make a finding, and remember
//! what is lost. None of that may follow from an interruption, and no format should have to know.
//! So work runs under [`watch`]. From the first interruption on, its reads fail at once and its
//! findings are dropped, and whatever it comes to is replaced by that error.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::{Error, ErrorKind, Result};

/// A signal by which another thread stops a [`Job`], a [`Walk`] or an [opening].
///
/// The work then ends with [`ErrorKind::Cancelled`], and leaves the evidence as usable as it was.
/// Clones are the same signal.
///
/// ```
/// use sondage::{Cancel, ErrorKind, Job, Source};
///
/// let cancel = Cancel::new();
/// let job = Job::new().cancel_on(&cancel);
/// cancel.cancel();
/// let stopped = job.copy(&Source::from_bytes(b"layers"), std::io::sink());
/// assert_eq!(stopped.unwrap_err().kind(), ErrorKind::Cancelled);
/// ```
///
/// [`Job`]: crate::Job::cancel_on
/// [`Walk`]: crate::Walk::cancel_on
/// [opening]: crate::OpenOptions::cancel_on
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    /// A signal that has not been given.
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives the signal, for good.
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    /// Whether it has been given.
    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    /// Runs `work`, and lets the signal stop whatever that opens, walks or runs as a job. If it
    /// meets the signal or an outage, that is the result, even of a call that cannot fail itself.
    ///
    /// Unlike with `cancel_on`, what is opened meanwhile does not heed the signal afterwards.
    pub fn scope<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        heeding(std::slice::from_ref(self), || watch(work))
    }
}

thread_local! {
    static IS_WATCHED: Cell<bool> = const { Cell::new(false) };
    /// What has broken off the work that is being watched.
    static PENDING: RefCell<Option<Error>> = const { RefCell::new(None) };
    static SIGNALS: RefCell<Vec<Cancel>> = const { RefCell::new(Vec::new()) };
}

/// Runs its closure at the end of a scope, also in a caller's panic.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        self.0();
    }
}

/// Lets `signals` stop `work`, beside those that this thread heeds already.
pub(crate) fn heeding<T>(signals: &[Cancel], work: impl FnOnce() -> T) -> T {
    if signals.is_empty() {
        return work();
    }
    let earlier = SIGNALS.with_borrow(Vec::len);
    SIGNALS.with_borrow_mut(|heeded| heeded.extend_from_slice(signals));
    let _restore = Finally(|| SIGNALS.with_borrow_mut(|heeded| heeded.truncate(earlier)));
    work()
}

/// The signals that this thread heeds, for the threads that it starts.
pub(crate) fn heeded() -> Vec<Cancel> {
    SIGNALS.with_borrow(Vec::clone)
}

/// The outcome of `work`, unless it was interrupted, whatever it made of that.
pub(crate) fn watch<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    attempt(|| {
        IS_WATCHED.set(true);
        let _restore = Finally(|| {
            IS_WATCHED.set(false);
            PENDING.take();
        });
        match (check().and_then(|()| work()), PENDING.take()) {
            (Err(error), _) if error.is_interruption() => Err(error.without_range()),
            (_, Some(interruption)) => Err(interruption),
            (outcome, None) => outcome,
        }
    })
}

/// One call on the storage, whose interruption the watched work cannot get past.
///
/// The call itself is not watched, so that a caller's source is free to retry one of ours.
#[inline]
pub(crate) fn attempt<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    if !IS_WATCHED.get() {
        return call();
    }
    check()?;
    let outcome = {
        IS_WATCHED.set(false);
        let _restore = Finally(|| IS_WATCHED.set(true));
        call()
    };
    outcome.inspect_err(notice)
}

/// Fails if the work is to end. Long loops that read nothing call this.
pub(crate) fn check() -> Result<()> {
    if let Some(interruption) = PENDING.with_borrow(Option::clone) {
        return Err(interruption);
    }
    match SIGNALS.with_borrow(|heeded| heeded.iter().any(Cancel::is_cancelled)) {
        true => Err(Error::new(ErrorKind::Cancelled, "the work was cancelled")).inspect_err(notice),
        false => Ok(()),
    }
}

/// Breaks off the watched work, if `error` is an interruption.
#[cold]
pub(crate) fn notice(error: &Error) {
    if IS_WATCHED.get() && error.is_interruption() && !is_pending() {
        PENDING.set(Some(error.clone().without_range()));
    }
}

/// Whether the watched work has been broken off, so that nothing it concludes is true.
pub(crate) fn is_pending() -> bool {
    PENDING.with_borrow(Option::is_some)
}
