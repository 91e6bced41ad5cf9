//! A file about to be opened, with all that a format may need beside its bytes.

use std::ffi::{OsStr, OsString};
use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::ancestry::Ancestry;
use super::keys::{Answers, Key, Keys, Locked};
use super::neighbours::{Neighbours, Survey};
use super::{Disc, Folder, Formats, Snapshot};
use crate::crypto::kdf::Derivations;
use crate::finding::Findings;
use crate::limit::Limits;
use crate::source::Pass;
use crate::source::cache::Cache;
use crate::source::crew::side_by_side;
use crate::{Cancel, CodePage, Error, Limit, Name, Result, Source, interrupt};

/// The caller's choices that formats act on.
#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) keys: Keys,
    pub(crate) snapshot: Option<String>,
    pub(crate) replays: bool,
    pub(crate) sector_size: Option<u32>,
    pub(crate) code_page: Option<CodePage>,
    pub(crate) signals: Vec<Cancel>,
    pub(crate) first_pass: Option<Pass>,
}

/// A file that the caller added, for the volumes that span several disks.
pub(crate) struct FurtherDisk {
    source: Source,
    name: Option<OsString>,
    folder: Option<Folder>,
    sector_size: Option<u32>,
}

impl From<Input> for FurtherDisk {
    fn from(Input { source, name, folder, container_sector_size, .. }: Input) -> Self {
        Self { source, name, folder, sector_size: container_sector_size }
    }
}

/// What all the files and layers of one opened piece of evidence share.
pub(crate) struct Session {
    pub(crate) settings: Settings,
    pub(crate) cache: Cache,
    pub(crate) derivations: Derivations,
    pub(crate) answers: Mutex<Answers>,
    pub(crate) search: Vec<Folder>,
    pub(crate) further_disks: Vec<FurtherDisk>,
    pub(crate) survey: Survey,
    pub(crate) formats: Formats,
    pub(crate) snapshot_is_found: AtomicBool,
    pub(crate) is_remote: bool,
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

/// Gives the plain bytes of a sibling, from its name and its stored ones.
type Decryption = Arc<dyn Fn(&OsStr, Source) -> Source + Send + Sync>;

/// What a format is opened from: a file's bytes and name, its siblings, and the caller's options.
///
/// Make one with [`Input::open`], from a [`Source`], or with
/// [`OpenOptions::input`](crate::OpenOptions::input).
#[derive(Clone)]
pub struct Input {
    pub(super) source: Source,
    pub(super) name: Option<OsString>,
    pub(super) folder: Option<Folder>,
    pub(super) decryption: Option<Decryption>,
    pub(super) session: Arc<Session>,
    pub(super) ancestry: Ancestry,
    pub(super) snapshot_duty: SnapshotDuty,
    /// Where it lies in the outermost evidence, or after its name in a further disk.
    pub(super) path: Arc<str>,
    pub(super) neighbours: Neighbours,
    /// The disk of which it is a partition, and where on that it begins.
    disk: Option<(Source, u64)>,
    /// The format of the cover that it lies right behind.
    cover: Option<&'static str>,
    depth: u64,
    container_sector_size: Option<u32>,
    /// What the enclosing image records, if it is of an optical disc.
    pub(crate) disc: Disc,
    /// Set while it is extracted together with the insides of the other files of its folder.
    pub(crate) name_of_inside: Option<NameOfInside>,
}

/// From the name of a file, that of the output folder for what lies inside it.
pub(crate) type NameOfInside = Arc<dyn Fn(&[u8]) -> OsString + Send + Sync>;

impl Input {
    pub(crate) fn new(source: Source, session: Session) -> Self {
        let alone = Self::in_session(source, Arc::new(session));
        alone.with_neighbours(Neighbours::around(&alone))
    }

    fn in_session(source: Source, session: Arc<Session>) -> Self {
        Self {
            source,
            name: None,
            folder: None,
            decryption: None,
            session,
            ancestry: Ancestry::default(),
            snapshot_duty: SnapshotDuty::Required,
            path: Arc::default(),
            neighbours: Neighbours::none(),
            disk: None,
            cover: None,
            depth: 0,
            container_sector_size: None,
            disc: Disc::default(),
            name_of_inside: None,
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

    /// The password, or the last of several. Asking may prompt the user, so ask only for data that
    /// is encrypted.
    pub fn password(&self) -> Option<&str> {
        self.session.settings.keys.last_password()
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
        let Some(wanted) = self.wanted_snapshot() else { return Ok(None) };
        let by = |key: fn(&Snapshot) -> &str| snapshots.iter().position(|it| key(it) == wanted);
        let found = by(Snapshot::name).or_else(|| by(Snapshot::id));
        self.session.snapshot_is_found.fetch_or(found.is_some(), Ordering::Relaxed);
        if found.is_none() && self.snapshot_duty == SnapshotDuty::Required {
            return Err(no_such_snapshot(wanted));
        }
        Ok(found)
    }

    pub(crate) fn wanted_snapshot(&self) -> Option<&str> {
        let wanted = self.session.settings.snapshot.as_deref();
        wanted.filter(|_| self.snapshot_duty != SnapshotDuty::None)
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

    /// What `try_key` makes of the first password or key that fits, asking the caller if need be.
    ///
    /// `try_key` gives `None` for one that is wrong, or of a kind that the format does not take.
    /// `label` tells people which volume this is, and can be empty.
    pub(crate) fn unlock<T>(
        &self,
        format: &'static str,
        label: &str,
        mut try_key: impl FnMut(&Key) -> Result<Option<T>>,
    ) -> Result<T> {
        let locked = Locked::new(self.display_path(), format, label);
        self.session.settings.keys.unlock(locked, &self.session.answers, &mut try_key)
    }

    /// Like [`unlock`](Self::unlock), for what no password can open, so that none is asked for.
    pub(crate) fn unlock_unasked<T>(
        &self,
        format: &'static str,
        mut try_key: impl FnMut(&Key) -> Result<Option<T>>,
    ) -> Result<T> {
        self.session.settings.keys.try_given(format, &mut try_key)
    }

    /// Where it lies, for a message: `/p2`, that in a further disk, or the name of the outermost file.
    pub(crate) fn display_path(&self) -> String {
        match (&*self.path, &self.name) {
            ("", Some(name)) => name.to_string_lossy().into_owned(),
            ("", None) => "/".into(),
            (path, _) => path.into(),
        }
    }

    /// The files that `--with` added, not yet decoded.
    pub(crate) fn further_disks(&self) -> impl Iterator<Item = Self> {
        (1..).zip(&self.session.further_disks).map(|(number, disk)| {
            let name = disk.name.as_ref().map(|name| name.to_string_lossy()).unwrap_or_default();
            Self {
                name: disk.name.clone(),
                folder: disk.folder.clone(),
                // The number keeps two files of one name apart.
                path: format!("further disk {number} ({name})").into(),
                snapshot_duty: SnapshotDuty::Offered,
                container_sector_size: disk.sector_size,
                ..Self::in_session(disk.source.clone(), self.session.clone())
            }
        })
    }

    pub(crate) fn is_further(&self) -> bool {
        !self.path.is_empty() && !self.path.starts_with('/')
    }

    /// The disk of which this is a partition, and the offset on it.
    pub(crate) fn enclosing_disk(&self) -> Option<(&Source, u64)> {
        self.disk.as_ref().map(|(disk, offset)| (disk, *offset))
    }

    /// The format of the cover that this is the inside of.
    pub(crate) fn cover(&self) -> Option<&'static str> {
        self.cover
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

    /// Whether the caller wants pending journals applied.
    pub(crate) fn wants_replay(&self) -> bool {
        self.session.settings.replays
    }

    /// What a finding about a log that this crate cannot apply ends with.
    pub(crate) fn not_replayed(&self) -> &'static str {
        if self.wants_replay() { "is not replayed, even with --replay" } else { "is not replayed" }
    }

    pub(crate) fn derivations(&self) -> &Derivations {
        &self.session.derivations
    }

    /// Runs the work of opening so that an outage or the caller's signal ends it.
    pub(crate) fn watch<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        interrupt::heeding(&self.session.settings.signals, || interrupt::watch(work))
    }

    /// How to read a file that must be read through to be opened.
    pub(crate) fn first_pass(&self) -> Pass {
        self.session.settings.first_pass.clone().unwrap_or_else(|| Pass::new().on_threads(0))
    }

    /// Whether the storage is slow to answer, so that work should keep many requests in flight.
    pub(crate) fn is_remote(&self) -> bool {
        self.session.is_remote
    }

    /// The outcome of `work` on each item, side by side if the storage is remote. Either way the
    /// findings are in the order of the items.
    pub(crate) fn on_each<T: Sync, R: Send + Sync>(
        &self,
        items: &[T],
        findings: &Findings,
        work: impl Fn(&T, &Findings) -> R + Sync,
    ) -> Result<Vec<R>> {
        if !self.is_remote() {
            return Ok(items.iter().map(|item| work(item, findings)).collect());
        }
        let outcomes = side_by_side(items, |item| findings.apart(|own| work(item, own)))?;
        Ok(outcomes.into_iter().map(|outcome| findings.join(outcome)).collect())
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

    /// The same file as its `plain` bytes. Each sibling, wherever it is found, passes `of_sibling`.
    pub(crate) fn decrypted(
        &self,
        plain: Source,
        of_sibling: impl Fn(&OsStr, Source) -> Source + Send + Sync + 'static,
    ) -> Result<Self> {
        if self.decryption.is_some() {
            return Err(Error::malformed("the file is encrypted twice"));
        }
        Ok(Self { decryption: Some(Arc::new(of_sibling)), ..self.with_source(plain) })
    }

    pub(crate) fn is_decrypted(&self) -> bool {
        self.decryption.is_some()
    }

    pub(crate) fn located(mut self, name: OsString, folder: Option<Folder>) -> Self {
        (self.name, self.folder) = (Some(name), folder);
        self
    }

    pub(crate) fn with_neighbours(&self, neighbours: Neighbours) -> Self {
        Self { neighbours, ..self.clone() }
    }

    pub(crate) fn at_path(self, path: &str) -> Self {
        Self { path: path.into(), ..self }
    }

    /// The volume `name` of this disk or group. A partition has an `offset`.
    pub(crate) fn volume(&self, name: &Name, source: Source, offset: Option<u64>) -> Result<Self> {
        let disk = offset.map(|offset| (self.source.clone(), offset));
        let inner = self.inner(source, self.sector_size())?;
        Ok(Self { disk, ..inner }.at_path(&format!("{}/{name}", self.path)))
    }

    /// What lies behind a cover in `format`.
    pub(crate) fn behind(
        &self,
        format: &'static str,
        source: Source,
        sector_size: Option<u32>,
    ) -> Result<Self> {
        Ok(Self { cover: Some(format), ..self.inner(source, sector_size.or(self.sector_size()))? })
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
        let outer = Self { disc: Disc::default(), disk: None, cover: None, ..self.clone() };
        Ok(Self {
            source,
            name,
            folder,
            decryption: None,
            ancestry,
            depth,
            container_sector_size,
            ..outer
        })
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
