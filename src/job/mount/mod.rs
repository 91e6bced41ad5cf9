//! The tree as a read-only FUSE file system, on Linux.

mod contents;
mod server;
mod space;
mod tree;

use std::fmt;
use std::path::Path;
use std::sync::{Arc, Condvar, Mutex, PoisonError, Weak};
use std::time::Duration;

use fuser::{Config, MountOption, Session, SessionACL, SessionUnmounter};

use self::server::Server;
use crate::sync::lock;
use crate::{Cancel, Error, ErrorKind, Evidence, Job, Result};

/// A read waits for storage as well as for a core.
const LEAST_THREADS: usize = 4;

/// A mount made by [`Job::mount`]. Dropping the last clone unmounts it.
#[derive(Clone)]
pub struct Mount(Arc<Mounted>);

struct Mounted {
    unmounter: Mutex<SessionUnmounter>,
    end: Arc<End>,
}

#[derive(Default)]
struct End {
    has_come: Mutex<bool>,
    signal: Condvar,
}

impl End {
    fn announce(&self) {
        *lock(&self.has_come) = true;
        self.signal.notify_all();
    }
}

impl Job {
    /// Whether other users may enter a mount. They can then read all of it, whatever its modes.
    #[must_use]
    pub fn allow_other(self, allows_others: bool) -> Self {
        Self { allows_others, ..self }
    }

    /// Shows `evidence` in the empty folder `mountpoint`: its tree in `files`, the decoded disk as
    /// `disk.raw`, and each partition as `p1.raw` and so on.
    ///
    /// What cannot be read gives `EIO`, and its error is passed to `report`. Cancelling the job
    /// unmounts it.
    pub fn mount(
        &self,
        evidence: &Evidence,
        mountpoint: impl AsRef<Path>,
        report: impl Fn(&Error) + Send + Sync + 'static,
    ) -> Result<Mount> {
        let mountpoint = mountpoint.as_ref();
        let failed = |error: std::io::Error| {
            Error::output(error).context(format_args!("cannot mount on {}", mountpoint.display()))
        };
        // Mounting over the evidence would hide its segments from this very reader.
        if mountpoint.read_dir().map_err(failed)?.next().is_some() {
            return Err(Error::new(
                ErrorKind::InvalidInput,
                format_args!("{} is not empty", mountpoint.display()),
            ));
        }
        let mut config = Config::default();
        config.mount_options = vec![
            MountOption::FSName("sondage".into()),
            MountOption::RO,
            MountOption::NoDev,
            MountOption::NoSuid,
            MountOption::NoExec,
        ];
        config.acl = if self.allows_others { SessionACL::All } else { SessionACL::Owner };
        config.n_threads = Some(self.pass.threads.max(LEAST_THREADS));
        let server = Server::new(tree::Tree::new(evidence)?, Box::new(report));
        let mut session = Session::new(server, mountpoint, &config).map_err(failed)?;
        let (unmounter, end) = (Mutex::new(session.unmount_callable()), Arc::new(End::default()));
        let mounted = Mounted { unmounter, end: end.clone() };
        let serve = move || {
            // However the session ends, the mount is gone, which is all that a waiter needs.
            _ = session.run();
            end.announce();
        };
        std::thread::Builder::new().spawn(serve).map_err(failed)?;
        let mounted = Arc::new(mounted);
        if !self.pass.signals.is_empty() {
            let (signals, mounted) = (self.pass.signals.clone(), Arc::downgrade(&mounted));
            let heed = move || unmount_on(&signals, &mounted);
            std::thread::Builder::new().spawn(heed).map_err(failed)?;
        }
        Ok(Mount(mounted))
    }
}

fn unmount_on(signals: &[Cancel], mounted: &Weak<Mounted>) {
    while let Some(mounted) = mounted.upgrade().filter(|it| !*lock(&it.end.has_come)) {
        if signals.iter().any(Cancel::is_cancelled) {
            _ = mounted.unmount();
        }
        drop(mounted);
        std::thread::sleep(Duration::from_millis(100));
    }
}

impl Mount {
    /// Waits until it is unmounted, by [`unmount`](Self::unmount) or by another program.
    pub fn wait(&self) {
        let end = &self.0.end;
        drop(
            end.signal
                .wait_while(lock(&end.has_come), |has_come| !*has_come)
                .unwrap_or_else(PoisonError::into_inner),
        );
    }

    /// Takes it out of the host's tree, even if programs still have files open in it.
    pub fn unmount(&self) -> Result<()> {
        self.0.unmount()
    }
}

impl Mounted {
    fn unmount(&self) -> Result<()> {
        let outcome = lock(&self.unmounter).unmount();
        self.end.announce();
        outcome.map_err(|error| Error::output(error).context("cannot unmount"))
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        _ = self.unmount();
    }
}

impl fmt::Debug for Mount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Mount").finish_non_exhaustive()
    }
}
