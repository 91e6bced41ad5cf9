//! A file about to be opened, with all that a format may need beside its bytes.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};

use super::ancestry::Ancestry;
use super::{Folder, Formats, Snapshot};
use crate::crypto::kdf::Derivations;
use crate::limit::Limits;
use crate::source::cache::Cache;
use crate::{Cancel, CodePage, Error, Limit, Result, Source, interrupt};

/// A password, or the means to ask for one when it is first needed.
#[derive(Clone)]
pub(crate) struct Password {
    ask: Arc<dyn Fn() -> Option<String> + Send + Sync>,
    answer: Arc<OnceLock<Option<String>>>,
}

impl Password {
    pub(crate) fn new(ask: impl Fn() -> Option<String> + Send + Sync + 'static) -> Self {
        Self { ask: Arc::new(ask), answer: Arc::default() }
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

/// The caller's choices that formats act on.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) password: Option<Password>,
    pub(crate) snapshot: Option<String>,
    pub(crate) sector_size: Option<u32>,
    pub(crate) code_page: Option<CodePage>,
    pub(crate) signals: Vec<Cancel>,
}

/// What all the files and layers of one opened piece of evidence share.
pub(crate) struct Session {
    pub(crate) settings: Settings,
    pub(crate) cache: Cache,
    pub(crate) derivations: Derivations,
    pub(crate) search: Vec<Folder>,
    pub(crate) formats: Formats,
    pub(crate) snapshot_is_found: AtomicBool,
}

/// Who answers for a snapshot that the caller named.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SnapshotDuty {
    /// The format was opened directly, so nothing else can have the snapshot.
    Required,
    /// Some other layer may have it.
    Offered,
    /// A parent is always opened as it is now.
    None,
}

/// What a format is opened from: a file's bytes and name, its siblings, and the caller's options.
///
/// Make one with [`Input::open`], from a [`Source`], or with
/// [`OpenOptions::input`](crate::OpenOptions::input).
#[derive(Clone)]
pub struct Input {
    pub(super) source: Source,
    pub(super) name: Option<OsString>,
    pub(super) folder: Option<Folder>,
    pub(super) session: Arc<Session>,
    pub(super) ancestry: Ancestry,
    pub(super) snapshot_duty: SnapshotDuty,
    depth: u64,
    container_sector_size: Option<u32>,
    /// Where the sessions of a disc begin, if the enclosing image records that.
    pub(crate) session_starts: Arc<[u64]>,
}

impl Input {
    pub(crate) fn new(source: Source, session: Session) -> Self {
        Self {
            source,
            name: None,
            folder: None,
            session: Arc::new(session),
            ancestry: Ancestry::default(),
            snapshot_duty: SnapshotDuty::Required,
            depth: 0,
            container_sector_size: None,
            session_starts: Arc::default(),
        }
    }

    /// The bytes.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// The file's own name, if it has one.
    pub fn file_name(&self) -> Option<&OsStr> {
        self.name.as_deref()
    }

    /// The password. Asking may prompt the user, so ask only for data that is encrypted.
    pub fn password(&self) -> Option<&str> {
        let password = self.session.settings.password.as_ref()?;
        password.answer.get_or_init(|| (password.ask)()).as_deref()
    }

    /// The code page that the caller chose for text whose own is not stored.
    pub fn code_page(&self) -> Option<CodePage> {
        self.session.settings.code_page
    }

    /// The sector size that the caller chose, or else that the enclosing image or device states.
    pub fn sector_size(&self) -> Option<u32> {
        self.session.settings.sector_size.or(self.container_sector_size)
    }

    /// Which of a layer's snapshots the caller chose, by name or else by id, if any.
    pub fn chosen_snapshot(&self, snapshots: &[Snapshot]) -> Result<Option<usize>> {
        let wanted = self.session.settings.snapshot.as_deref();
        let Some(wanted) = wanted.filter(|_| self.snapshot_duty != SnapshotDuty::None) else {
            return Ok(None);
        };
        let by = |key: fn(&Snapshot) -> &str| snapshots.iter().position(|it| key(it) == wanted);
        let found = by(Snapshot::name).or_else(|| by(Snapshot::id));
        self.session.snapshot_is_found.fetch_or(found.is_some(), Ordering::Relaxed);
        if found.is_none() && self.snapshot_duty == SnapshotDuty::Required {
            return Err(no_such_snapshot(wanted));
        }
        Ok(found)
    }

    /// Fails if the caller named a snapshot that no layer has had so far.
    pub(crate) fn check_snapshot_is_found(&self) -> Result<()> {
        match &self.session.settings.snapshot {
            Some(wanted) if !self.session.snapshot_is_found.load(Ordering::Relaxed) => {
                Err(no_such_snapshot(wanted))
            }
            _ => Ok(()),
        }
    }

    pub(crate) fn require_password(&self, format: &'static str) -> Result<&str> {
        self.password().ok_or_else(|| Error::password_needed(format))
    }

    /// The sector size that the enclosing image or the device states.
    pub(crate) fn stated_sector_size(&self) -> Option<u32> {
        self.container_sector_size
    }

    pub(crate) fn on_device(self, sector_size: Option<u32>) -> Self {
        Self { container_sector_size: sector_size, ..self }
    }

    /// The sector sizes that a partition table should try, the likeliest first.
    pub(crate) fn sector_sizes(&self) -> Vec<u32> {
        if let Some(chosen) = self.session.settings.sector_size {
            return vec![chosen];
        }
        let stated = self.container_sector_size.filter(|size| (512..=65536).contains(size));
        let usual = [512, 4096, 2048, 1024].into_iter().filter(|size| Some(*size) != stated);
        stated.into_iter().chain(usual).collect()
    }

    /// The folder that holds the file, for a format whose parts must not be sought elsewhere.
    pub(crate) fn folder(&self) -> Option<&Folder> {
        self.folder.as_ref()
    }

    pub(crate) fn derivations(&self) -> &Derivations {
        &self.session.derivations
    }

    /// Runs the work of opening so that an outage or the caller's signal ends it.
    pub(crate) fn watch<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        interrupt::heeding(&self.session.settings.signals, || interrupt::watch(work))
    }

    pub(crate) fn cache(&self) -> &Cache {
        &self.session.cache
    }

    pub(crate) fn limits(&self) -> &Limits {
        self.cache().limits()
    }

    /// A structure that is needed whole, within [`Limit::TableSize`]. `what` names its size.
    pub(crate) fn read_table(&self, offset: u64, len: u64, what: &str) -> Result<Vec<u8>> {
        let len = self.limits().check(Limit::TableSize, len, what).map_err(|it| it.at(offset))?;
        self.source.read_vec(offset, len)
    }

    pub(crate) fn formats(&self) -> &Formats {
        &self.session.formats
    }

    /// The same file with other bytes, as after decryption.
    pub(crate) fn with_source(&self, source: Source) -> Self {
        Self { source, ..self.clone() }
    }

    pub(crate) fn located(mut self, name: OsString, folder: Option<Folder>) -> Self {
        (self.name, self.folder) = (Some(name), folder);
        self
    }

    pub(crate) fn as_one_of_many_layers(&self) -> Self {
        Self { snapshot_duty: SnapshotDuty::Offered, ..self.clone() }
    }

    /// What lies inside this file. It has no siblings: a guest must not reach the host's files.
    pub(crate) fn inner(&self, source: Source, sector_size: Option<u32>) -> Result<Self> {
        let depth = self.depth + 1;
        self.limits().check(Limit::Nesting, depth, "the number of layers")?;
        let (name, folder, ancestry) = (None, None, Ancestry::default());
        let container_sector_size = sector_size;
        let outer = Self { session_starts: Arc::default(), ..self.clone() };
        Ok(Self { source, name, folder, ancestry, depth, container_sector_size, ..outer })
    }
}

fn no_such_snapshot(wanted: &str) -> Error {
    Error::not_found(format_args!("there is no snapshot \"{wanted}\"; `info` lists the snapshots"))
}

impl fmt::Debug for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Input");
        fields.field("name", &self.name).field("len", &self.source.len()).finish_non_exhaustive()
    }
}
