//! Progress bars, on a terminal only.

use std::io::{self, IsTerminal};
use std::sync::{Mutex, OnceLock, PoisonError};

use indicatif::{ProgressBar, ProgressStyle};
use sondage::Job;

/// The bar of the command's own work. A password prompt on any thread has to clear it.
static WORK: OnceLock<ProgressBar> = OnceLock::new();
/// The bar of the first pass over a compressed stream, while there is one.
static FIRST_PASS: Mutex<Option<ProgressBar>> = Mutex::new(None);
/// A shorter pass is over before a bar could be read.
const SHORTEST_SHOWN_PASS: u64 = 1 << 20;

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar())
}

/// Shows the job's progress.
pub(crate) fn of_work(job: Job) -> Job {
    if !io::stderr().is_terminal() {
        return job;
    }
    let bar = WORK.get_or_init(|| {
        ProgressBar::new(0).with_style(style("{spinner} {bytes}, {bytes_per_sec}, {elapsed}"))
    });
    job.progress(|bytes| bar.inc(bytes)).total(move |bytes| {
        bar.inc_length(bytes);
        bar.set_style(style("{wide_bar} {bytes} of {total_bytes}, {bytes_per_sec}, {eta} left"));
    })
}

/// Shows each first pass while it lasts, unless the work's own bar is up.
pub(crate) fn of_first_pass(job: Job) -> Job {
    if !io::stderr().is_terminal() {
        return job;
    }
    let current = || FIRST_PASS.lock().unwrap_or_else(PoisonError::into_inner);
    let begin = move |len| {
        let template = "indexing {wide_bar} {bytes} of {total_bytes}, {eta} left";
        let is_shown = len >= SHORTEST_SHOWN_PASS && WORK.get().is_none();
        *current() = is_shown.then(|| ProgressBar::new(len).with_style(style(template)));
    };
    job.total(begin).progress(move |bytes| {
        let mut bar = current();
        bar.iter().for_each(|bar| bar.inc(bytes));
        bar.take_if(|bar| Some(bar.position()) >= bar.length()).inspect(|it| it.finish_and_clear());
    })
}

pub(crate) fn end() {
    WORK.get().inspect(|bar| bar.finish_and_clear());
}

/// Clears the bar while `act` writes to the terminal.
pub(crate) fn without<T>(act: impl FnOnce() -> T) -> T {
    match WORK.get() {
        Some(bar) => bar.suspend(act),
        None => act(),
    }
}
