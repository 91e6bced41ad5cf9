//! Work on many files at once: on all cores, in the order of the disk, with results in the order
//! of the walk.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::thread;

use crate::source::crew::MOST_IN_FLIGHT;
use crate::{Entry, Error, Evidence, Job, Result, interrupt};

/// Small, so that the first results come at once.
const FIRST_BATCH: usize = 128;
/// Large, so that neighbours on the disk meet in one batch and share their decoded blocks.
const LARGEST_BATCH: usize = 16_384;
/// An entry keeps its tree open.
const MOST_TREES: usize = 4;
/// A thread takes neighbours until they come to this many bytes, or this many files.
const SHARE_BYTES: u64 = 4 << 20;
const SHARE_FILES: usize = 128;
/// A file of this size is worth decoding on all threads.
const LARGE_FILE: u64 = 8 << 20;
const THREADS_PER_CORE_IF_REMOTE: usize = 8;

/// One item of a batch.
pub(super) trait Task: Send + Sync {
    /// The entry that it keeps, if any.
    fn entry(&self) -> Option<&Entry>;

    /// The file that the work reads, if there is any work.
    fn file(&self) -> Option<&Entry>;
}

/// Gives each task with the outcome of `work` on it, or with none if it has no file.
///
/// After an interruption, the rest of the batch has that as its outcome, and no other follows.
pub(super) struct Batches<I: Iterator, R, F> {
    job: Job,
    tasks: I,
    work: F,
    upcoming: Vec<I::Item>,
    /// Whether those keep a container open, so that no more are taken until they are done.
    upcoming_holds_container: bool,
    finished: std::vec::IntoIter<(I::Item, Option<Result<R>>)>,
    interruption: OnceLock<Error>,
}

impl<I, R, F> Batches<I, R, F>
where
    I: Iterator<Item: Task>,
    R: Send + Sync,
    F: Fn(&I::Item, &Job) -> Result<R> + Sync,
{
    pub(super) fn new(job: &Job, tasks: I, work: F) -> Self {
        Self {
            job: job.without_total(),
            tasks,
            work,
            upcoming: Vec::new(),
            upcoming_holds_container: false,
            finished: Vec::new().into_iter(),
            interruption: OnceLock::new(),
        }
    }

    fn run(&mut self, batch: &[I::Item]) -> Vec<OnceLock<Result<R>>> {
        let outcomes: Vec<OnceLock<Result<R>>> = batch.iter().map(|_| OnceLock::new()).collect();
        let (shares, taken) = (shares_of(batch), AtomicUsize::new(0));
        let (job, alone, signals) = (&self.job, self.job.clone().threads(1), interrupt::heeded());
        let work = |task: &I::Item, job: &Job| {
            self.interruption.get().cloned().map_or(Ok(()), Err)?;
            let outcome =
                interrupt::heeding(&signals, || job.pass.watch(|| (self.work)(task, job)));
            let interruption = outcome.as_ref().err().filter(|error| error.is_interruption());
            interruption.inspect(|error| _ = self.interruption.set((*error).clone()));
            outcome
        };
        // One file at a time may use every thread, or their number would be squared.
        let all_threads = Mutex::new(());
        let work_through = || {
            while let Some(share) = shares.get(taken.fetch_add(1, Ordering::Relaxed)) {
                for &(index, len) in share {
                    let turn = (len >= LARGE_FILE).then(|| all_threads.try_lock().ok()).flatten();
                    _ = outcomes[index]
                        .set(work(&batch[index], if turn.is_some() { job } else { &alone }));
                }
            }
        };
        thread::scope(|scope| {
            for _ in 1..threads_for(batch, job).min(shares.len() + 1) {
                // If the host has no thread to spare, the others do the work.
                _ = thread::Builder::new().spawn_scoped(scope, work_through);
            }
            if !self.upcoming_holds_container {
                let count = (batch.len() * 8).clamp(FIRST_BATCH, LARGEST_BATCH);
                self.upcoming_holds_container =
                    fill(&mut self.upcoming, &mut self.tasks, count, job);
            }
            work_through();
        });
        outcomes
    }
}

/// On remote storage a thread mostly waits.
fn threads_for(batch: &[impl Task], job: &Job) -> usize {
    let (threads, file) = (job.pass.threads, batch.iter().find_map(Task::file));
    match file.is_some_and(|file| file.evidence().input().is_remote()) {
        true => (threads * THREADS_PER_CORE_IF_REMOTE).min(MOST_IN_FLIGHT).max(threads),
        false => threads,
    }
}

/// Takes up to `count` tasks, and fewer if they lie in many trees.
///
/// A container holds what is decoded of it, so a batch ends with the first task after one. The
/// result says whether the batch keeps a container open.
fn fill<T: Task>(
    batch: &mut Vec<T>,
    tasks: &mut impl Iterator<Item = T>,
    count: usize,
    job: &Job,
) -> bool {
    let mut trees: Vec<Evidence> = Vec::new();
    while batch.len() < count
        && let Some(task) = interrupt::heeding(&job.pass.signals, || tasks.next())
    {
        let tree = task.entry().map(|entry| entry.evidence().clone());
        batch.push(task);
        let Some(tree) = tree.filter(|it| trees.last().is_none_or(|last| last.path() != it.path()))
        else {
            continue;
        };
        if trees.iter().any(|earlier| earlier.holds_decoded() && !earlier.encloses(tree.prefix())) {
            return true;
        }
        trees.retain(|earlier| earlier.path() != tree.path());
        trees.push(tree);
        if trees.len() > MOST_TREES {
            break;
        }
    }
    trees.iter().any(Evidence::holds_decoded)
}

/// The index and size of each task with a file, in runs of neighbours on the disk.
fn shares_of(batch: &[impl Task]) -> Vec<Vec<(usize, u64)>> {
    let mut files: Vec<_> =
        batch.iter().enumerate().filter_map(|(at, it)| Some((at, it.file()?))).collect();
    files.sort_by_key(|(_, file)| (file.evidence().path(), file.node().position));
    let (mut shares, mut bytes): (Vec<Vec<_>>, u64) = (Vec::new(), 0);
    for (index, file) in files {
        bytes = bytes.saturating_add(file.len());
        match shares.last_mut() {
            Some(share) if share.len() < SHARE_FILES && bytes <= SHARE_BYTES => {
                share.push((index, file.len()))
            }
            _ => {
                shares.push(vec![(index, file.len())]);
                bytes = file.len();
            }
        }
    }
    shares
}

impl<I, R, F> Iterator for Batches<I, R, F>
where
    I: Iterator<Item: Task>,
    R: Send + Sync,
    F: Fn(&I::Item, &Job) -> Result<R> + Sync,
{
    type Item = (I::Item, Option<Result<R>>);

    fn next(&mut self) -> Option<Self::Item> {
        if self.finished.len() == 0 && self.interruption.get().is_none() {
            if self.upcoming.is_empty() {
                self.upcoming_holds_container =
                    fill(&mut self.upcoming, &mut self.tasks, FIRST_BATCH, &self.job);
            }
            let batch = std::mem::take(&mut self.upcoming);
            let outcomes = self.run(&batch).into_iter().map(OnceLock::into_inner);
            self.finished = batch.into_iter().zip(outcomes).collect::<Vec<_>>().into_iter();
        }
        self.finished.next()
    }
}

impl Task for Result<Entry> {
    fn entry(&self) -> Option<&Entry> {
        self.as_ref().ok()
    }

    fn file(&self) -> Option<&Entry> {
        self.entry().filter(|entry| entry.is_file() && !entry.is_lost())
    }
}
