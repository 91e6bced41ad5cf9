//! Long work that Ctrl-C stops.
//!
//! Python handles a signal only on its main thread, and only when asked. So the work goes to
//! another thread, and the caller's keeps asking.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use pyo3::prelude::*;
use sondage::{Cancel, Result};

use super::errors::OrRaise;

pub(super) const TICK: Duration = Duration::from_millis(100);
/// As much as a main thread has, since a chain of parents recurses.
const STACK_LEN: usize = 8 << 20;

pub(super) fn wait<T: Send>(
    py: Python<'_>,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    wait_ticking(py, || Ok(()), work)
}

/// An exception from `tick` stops the work as a signal does.
pub(super) fn wait_ticking<T: Send>(
    py: Python<'_>,
    tick: impl Fn() -> PyResult<()>,
    work: impl FnOnce() -> Result<T> + Send,
) -> PyResult<T> {
    let (cancel, (alive, mut ended)) = (&Cancel::new(), mpsc::channel::<()>());
    thread::scope(|scope| {
        let worker =
            thread::Builder::new().stack_size(STACK_LEN).spawn_scoped(scope, move || {
                let _alive = alive;
                cancel.scope(work)
            })?;
        let mut goes_on = Ok(());
        while goes_on.is_ok() && is_still_at_work(py, &mut ended) {
            goes_on = py.check_signals().and_then(|()| tick()).inspect_err(|_| cancel.cancel());
        }
        let outcome = py.detach(|| worker.join());
        goes_on.and(outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)).or_raise(py))
    })
}

fn is_still_at_work(py: Python<'_>, ended: &mut mpsc::Receiver<()>) -> bool {
    py.detach(move || ended.recv_timeout(TICK)) == Err(RecvTimeoutError::Timeout)
}
