//! Threads for work that mostly waits: they come when there is some, and go when there is none.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex, OnceLock, PoisonError};
use std::thread;
use std::time::Duration;

use crate::sync::lock;
use crate::{Result, interrupt};

/// How many requests are in flight at most, for each kind of work on remote storage.
pub(crate) const MOST_IN_FLIGHT: usize = 32;
const LONGEST_IDLE: Duration = Duration::from_millis(200);

type Task = Box<dyn FnOnce() + Send>;

/// Does work ahead of need. No one may rely on it, since the host may have no thread to spare.
#[derive(Clone)]
pub(crate) struct Crew(Arc<Shared>);

struct Shared {
    most: usize,
    roster: Mutex<Roster>,
    has_work: Condvar,
}

#[derive(Default)]
struct Roster {
    tasks: VecDeque<Task>,
    threads: usize,
    idle: usize,
}

impl Crew {
    pub(crate) fn of_at_most(most: usize) -> Self {
        Self(Arc::new(Shared { most, roster: Mutex::default(), has_work: Condvar::new() }))
    }

    pub(crate) fn add(&self, task: impl FnOnce() + Send + 'static) {
        let (mut roster, shared) = (lock(&self.0.roster), self.0.clone());
        if roster.tasks.len() >= roster.idle && roster.threads < self.0.most {
            roster.threads +=
                usize::from(thread::Builder::new().spawn(move || shared.work()).is_ok());
        }
        if roster.threads > 0 {
            roster.tasks.push_back(Box::new(task));
            self.0.has_work.notify_one();
        }
    }
}

impl Shared {
    fn work(&self) {
        while let Some(task) = self.next_task() {
            // Whoever needs the outcome does the work again, and meets a caller's panic then.
            _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(task));
        }
    }

    fn next_task(&self) -> Option<Task> {
        let mut roster = lock(&self.roster);
        roster.idle += 1;
        let waited =
            self.has_work.wait_timeout_while(roster, LONGEST_IDLE, |it| it.tasks.is_empty());
        let (mut roster, _) = waited.unwrap_or_else(PoisonError::into_inner);
        let task = roster.tasks.pop_front();
        roster.idle -= 1;
        roster.threads -= usize::from(task.is_none());
        task
    }
}

/// The outcome of `work` on each item, with many under way at once. Only an interruption fails.
pub(crate) fn side_by_side<T: Sync, R: Send + Sync>(
    items: &[T],
    work: impl Fn(&T) -> R + Sync,
) -> Result<Vec<R>> {
    let outcomes: Vec<OnceLock<R>> = items.iter().map(|_| OnceLock::new()).collect();
    let (taken, signals, interruption) =
        (AtomicUsize::new(0), interrupt::heeded(), OnceLock::new());
    let work_through = || {
        while let index = taken.fetch_add(1, Ordering::Relaxed)
            && index < items.len()
            && interruption.get().is_none()
        {
            match interrupt::heeding(&signals, || interrupt::watch(|| Ok(work(&items[index])))) {
                Ok(outcome) => _ = outcomes[index].set(outcome),
                Err(error) => _ = interruption.set(error),
            }
        }
    };
    thread::scope(|scope| {
        for _ in 1..items.len().min(MOST_IN_FLIGHT) {
            _ = thread::Builder::new().spawn_scoped(scope, work_through);
        }
        work_through();
    });
    interruption.into_inner().inspect(interrupt::notice).map_or(Ok(()), Err)?;
    Ok(outcomes.into_iter().filter_map(OnceLock::into_inner).collect())
}
