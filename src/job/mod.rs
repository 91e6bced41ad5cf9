//! Long work on the tree: hashing, verifying, extracting, exporting, the timeline and the mount.

mod batch;
mod choice;
mod extract;
mod hash;
mod host_name;
mod locate;
#[cfg(all(feature = "mount", target_os = "linux"))]
mod mount;
mod output;
mod timeline;
mod verify;

use std::fmt;
use std::io::Write;
use std::sync::Arc;

pub use choice::Choice;
pub use extract::{Notice, NoticeKind};
pub use hash::Hashed;
pub use locate::{Location, LocationKind};
#[cfg(all(feature = "mount", target_os = "linux"))]
pub use mount::Mount;
pub use verify::Verification;

use crate::image::compressed;
use crate::source::{Pass, Piece};
use crate::{Algorithm, Cancel, Damage, Digest, Error, Input, OpenOptions, Result, Source};

/// Long work on all cores: copying, hashing, exporting, extracting and verifying.
///
/// An [outage](Error::is_outage) of the storage ends a job with that error, even one that salvages.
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
    pass: Pass,
    overwrite: bool,
    streams: bool,
    xattrs: bool,
    manifest: Option<Arc<extract::ManifestPlan>>,
    #[cfg(all(feature = "mount", target_os = "linux"))]
    allows_others: bool,
}

impl Job {
    /// A job that uses every core, overwrites nothing and stops at damage.
    pub fn new() -> Self {
        Self {
            pass: Pass::new(),
            overwrite: false,
            streams: false,
            xattrs: false,
            manifest: None,
            #[cfg(all(feature = "mount", target_os = "linux"))]
            allows_others: false,
        }
        .threads(0)
    }

    /// How many threads to use, where 0 means one for each core.
    #[must_use]
    pub fn threads(mut self, threads: usize) -> Self {
        self.pass = self.pass.on_threads(threads);
        self
    }

    /// Whether to write zeros for what cannot be read, list it, and carry on.
    #[must_use]
    pub fn salvage(mut self, salvage: bool) -> Self {
        self.pass.salvage = salvage;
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
        self.pass.progress = Some(Arc::new(report));
        self
    }

    /// Calls `report` with each further number of bytes that lies ahead, where that is known: for
    /// one source, and for the verification of an image. They add up to what
    /// [`progress`](Self::progress) is told. A job on a tree learns its size only as it ends, and
    /// does not call it.
    #[must_use]
    pub fn total(mut self, report: impl Fn(u64) + Send + Sync + 'static) -> Self {
        self.pass.total = Some(Arc::new(report));
        self
    }

    /// Lets `signal` stop the job, and the walk that it works on.
    #[must_use]
    pub fn cancel_on(mut self, signal: &Cancel) -> Self {
        self.pass.signals.push(signal.clone());
        self
    }

    /// Writes all of `source` to `output`, and returns the ranges that a salvage filled with zeros.
    pub fn copy(&self, source: &Source, mut output: impl Write + Send) -> Result<Vec<Damage>> {
        let mut write = |piece: Piece<'_>| {
            piece.spell_out(|bytes| output.write_all(bytes).map_err(Error::output))
        };
        let copied = self.pass.stream(source, vec![&mut write]);
        let flushed = output.flush().map_err(Error::output);
        copied.and_then(|damage| flushed.map(|()| damage))
    }

    /// Writes what a stream of gzip, xz, zstd or bzip2 decodes to, without the first pass that
    /// opening it takes. For any other input it writes nothing, and gives `false`.
    ///
    /// As with `gzip -dc`, bytes are written before the checksum that covers them can fail.
    pub fn decompress(&self, input: &Input, mut output: impl Write) -> Result<bool> {
        self.pass.watch(|| {
            if !input.opens_as().is_some_and(compressed::is_compressed) {
                return Ok(false);
            }
            input.check_snapshot_is_found()?;
            let mut write = |bytes: &[u8]| output.write_all(bytes).map_err(Error::output);
            let decoded = compressed::decode_all(input, &self.pass, &mut write);
            decoded.and(output.flush().map_err(Error::output)).map(|()| true)
        })
    }

    /// The digests of `source`, in the order of `algorithms`. Damage is always an error.
    pub fn digest(&self, source: &Source, algorithms: &[Algorithm]) -> Result<Vec<Digest>> {
        self.pass.digest(source, algorithms)
    }

    /// The same job, for work whose total is unknown or has been told.
    fn without_total(&self) -> Self {
        Self { pass: Pass { total: None, ..self.pass.clone() }, ..self.clone() }
    }

    /// How the job reads, which is all that a format needs to know of it.
    pub(crate) fn pass(&self) -> &Pass {
        &self.pass
    }
}

impl OpenOptions {
    /// Lends the threads, the progress and the signals of `job` to each first pass, which opening a
    /// compressed stream takes to find its length and restart points. It counts compressed bytes.
    #[must_use]
    pub fn first_pass(self, job: &Job) -> Self {
        self.with_first_pass(job.pass.clone())
    }
}

impl Default for Job {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for Job {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Job").field("threads", &self.pass.threads).finish_non_exhaustive()
    }
}
