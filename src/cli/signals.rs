//! Ctrl-C and its kin, for the commands that have something to clean up.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use signal_hook::{flag, low_level};
use sondage::{Cancel, Job, Result};

use super::host::stopping_signals;

/// The number of the signal that has come, or 0.
static RECEIVED: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// Calls `stop` at the first signal. A second ends the process at once.
pub(crate) fn on_signal(stop: impl FnOnce() + Send + 'static) -> Result<()> {
    let has_come = Arc::new(AtomicBool::new(false));
    for signal in stopping_signals() {
        flag::register_conditional_default(signal, has_come.clone())?;
        flag::register_usize(signal, RECEIVED.clone(), signal as usize)?;
    }
    std::thread::Builder::new().spawn(move || {
        while RECEIVED.load(Ordering::Relaxed) == 0 {
            std::thread::sleep(Duration::from_millis(20));
        }
        stop();
        // A closing terminal and `timeout` send two signals at once, which count as one.
        std::thread::sleep(Duration::from_millis(300));
        has_come.store(true, Ordering::Relaxed);
    })?;
    Ok(())
}

/// Lets a signal cancel `job`, which then removes what it has half written.
pub(crate) fn cancelling(job: Job) -> Result<Job> {
    let cancel = Cancel::new();
    let job = job.cancel_on(&cancel);
    on_signal(move || cancel.cancel()).map(|()| job)
}

/// Ends the process as the signal would have, if one has come, so that a shell's loop ends too.
pub(crate) fn end_as_told() {
    if let signal @ 1.. = RECEIVED.load(Ordering::Relaxed) {
        _ = low_level::emulate_default_handler(signal as i32);
    }
}
