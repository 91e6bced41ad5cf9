//! The settings of long work, and the pass over a source that all such work is made of.

use std::fmt;
use std::io::Write;
use std::num::NonZero;
use std::sync::Arc;

use super::{Damage, Piece, Sink, Source, pipeline};
use crate::{Error, Result};

/// More than this would only add memory.
const MOST_THREADS: usize = 256;

/// Long work on all cores: copying, hashing, exporting, extracting and verifying.
///
/// ```
/// use sondage::{Job, Source};
///
/// let mut copy = Vec::new();
/// Job::new().threads(2).copy(&Source::from_bytes(b"layers"), &mut copy)?;
/// assert_eq!(copy, b"layers");
/// # Ok::<(), sondage::Error>(())
/// ```
#[derive(Clone)]
pub struct Job {
    pub(crate) threads: usize,
    pub(crate) salvage: bool,
    pub(crate) overwrite: bool,
    pub(crate) streams: bool,
    pub(crate) xattrs: bool,
    progress: Option<Arc<dyn Fn(u64) + Send + Sync>>,
}

impl Job {
    /// A job that uses every core, overwrites nothing and stops at damage.
    pub fn new() -> Self {
        let (salvage, overwrite, streams, xattrs, progress) = (false, false, false, false, None);
        Self { threads: 1, salvage, overwrite, streams, xattrs, progress }.threads(0)
    }

    /// How many threads to use, where 0 means one for each core.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        let threads = NonZero::new(threads).or_else(|| std::thread::available_parallelism().ok());
        self.threads = threads.map_or(1, NonZero::get).min(MOST_THREADS);
        self
    }

    /// Whether to write zeros for what cannot be read, list it, and carry on.
    #[must_use]
    pub fn salvage(mut self, salvage: bool) -> Self {
        self.salvage = salvage;
        self
    }

    /// Whether existing output files are replaced. Evidence never is.
    #[must_use]
    pub fn overwrite(mut self, overwrite: bool) -> Self {
        self.overwrite = overwrite;
        self
    }

    /// Whether an extraction also writes each named stream, as the file `NAME:STREAM`.
    #[must_use]
    pub fn streams(mut self, streams: bool) -> Self {
        self.streams = streams;
        self
    }

    /// Whether an extraction also writes each extended attribute, as the file `NAME:ATTRIBUTE`.
    #[must_use]
    pub fn xattrs(mut self, xattrs: bool) -> Self {
        self.xattrs = xattrs;
        self
    }

    /// Calls `report`, from any thread, with each further number of bytes that is done.
    #[must_use]
    pub fn progress(mut self, report: impl Fn(u64) + Send + Sync + 'static) -> Self {
        self.progress = Some(Arc::new(report));
        self
    }

    /// Writes all of `source` to `output`, and returns the ranges that a salvage filled with zeros.
    pub fn copy(&self, source: &Source, mut output: impl Write + Send) -> Result<Vec<Damage>> {
        let mut write = |piece: Piece<'_>| {
            piece.spell_out(|bytes| output.write_all(bytes).map_err(Error::output))
        };
        let copied = self.stream(source, vec![&mut write]);
        let flushed = output.flush().map_err(Error::output);
        copied.and_then(|damage| flushed.map(|()| damage))
    }

    /// Feeds all of `source` to each sink, and returns the ranges that a salvage stepped over.
    pub(crate) fn stream(&self, source: &Source, sinks: Vec<Sink<'_>>) -> Result<Vec<Damage>> {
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
        pipeline::run(source, all, self.threads, self.salvage)?;
        Ok(damage)
    }
}

impl Default for Job {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").field("threads", &self.threads).finish_non_exhaustive()
    }
}
