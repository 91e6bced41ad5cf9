//! Work on many files at once: on all cores, in the order of the disk, with results in the order
//! of the walk.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, OnceLock};
use std::thread;

use crate::Job;
use crate::{Entry, Evidence};

/// Small, so that the first results come at once.
const FIRST_BATCH: usize = 128;
/// Large, so that neighbours on the disk meet in one batch and share their decoded blocks.
const LARGEST_BATCH: usize = 16_384;
/// An entry keeps its container open, with all that is decoded of it.
const MOST_TREES: usize = 4;
/// A thread takes neighbours until they come to this many bytes, or this many files.
const SHARE_BYTES: u64 = 4 << 20;
const SHARE_FILES: usize = 128;
/// A file of this size is worth decoding on all threads.
const LARGE_FILE: u64 = 8 << 20;

/// One item of a batch.
pub(super) trait Task: Send + Sync {
    /// The file that the work reads, if there is any work.
    fn file(&self) -> Option<&Entry>;
}

/// Gives each task with the outcome of `work` on it, or with none if it has no file.
pub(super) struct Batches<I: Iterator, R, F> {
    job: Job,
    tasks: I,
    work: F,
    upcoming: Vec<I::Item>,
    finished: std::vec::IntoIter<(I::Item, Option<R>)>,
}

impl<I, R, F> Batches<I, R, F>
where
    I: Iterator<Item: Task>,
    R: Send + Sync,
    F: Fn(&I::Item, &Job) -> R + Sync,
{
    pub(super) fn new(job: &Job, tasks: I, work: F) -> Self {
        Self {
            job: job.clone(),
            tasks,
            work,
            upcoming: Vec::new(),
            finished: Vec::new().into_iter(),
        }
    }

    fn run(&mut self, batch: &[I::Item]) -> Vec<OnceLock<R>> {
        let outcomes: Vec<OnceLock<R>> = batch.iter().map(|_| OnceLock::new()).collect();
        let (shares, taken) = (shares_of(batch), AtomicUsize::new(0));
        let (job, work, alone) = (&self.job, &self.work, self.job.clone().threads(1));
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
            for _ in 1..job.pass.threads.min(shares.len() + 1) {
                // If the host has no thread to spare, the others do the work.
                _ = thread::Builder::new().spawn_scoped(scope, work_through);
            }
            fill(
                &mut self.upcoming,
                &mut self.tasks,
                (batch.len() * 8).clamp(FIRST_BATCH, LARGEST_BATCH),
            );
            work_through();
        });
        outcomes
    }
}

/// Takes up to `count` tasks, and fewer if their files lie in many trees.
fn fill<T: Task>(batch: &mut Vec<T>, tasks: &mut impl Iterator<Item = T>, count: usize) {
    let mut trees: Vec<Evidence> = Vec::new();
    while batch.len() < count
        && trees.len() < MOST_TREES
        && let Some(task) = tasks.next()
    {
        let tree = task.file().map(Entry::evidence);
        trees
            .extend(tree.filter(|it| trees.iter().all(|known| known.path() != it.path())).cloned());
        batch.push(task);
    }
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
    F: Fn(&I::Item, &Job) -> R + Sync,
{
    type Item = (I::Item, Option<R>);

    fn next(&mut self) -> Option<Self::Item> {
        if self.finished.len() == 0 {
            if self.upcoming.is_empty() {
                fill(&mut self.upcoming, &mut self.tasks, FIRST_BATCH);
            }
            let batch = std::mem::take(&mut self.upcoming);
            let outcomes = self.run(&batch).into_iter().map(OnceLock::into_inner);
            self.finished = batch.into_iter().zip(outcomes).collect::<Vec<_>>().into_iter();
        }
        self.finished.next()
    }
}

impl Task for crate::Result<Entry> {
    fn file(&self) -> Option<&Entry> {
        self.as_ref().ok().filter(|entry| entry.is_file() && !entry.is_lost())
    }
}
