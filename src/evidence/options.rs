//! Opening evidence.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::detect::Place;
use super::survey::survey;
use super::{Evidence, registry};
use crate::format::{Folder, Formats, FurtherDisk, Key, Rank, Session, Settings};
use crate::limit::Limits;
use crate::source::Pass;
use crate::source::ahead::Fetcher;
use crate::source::cache::{self, Cache};
use crate::{Cancel, CodePage, Confidence, Error, ErrorKind, Format, HostResolver, Input, Limit};
use crate::{Locked, Resolver, Result, Source, host, interrupt};

/// Opens a file, a block device or a bundle, whatever its format, with the default options.
pub fn open(path: impl AsRef<Path>) -> Result<Evidence> {
    OpenOptions::new().open(path)
}

/// How to open evidence.
///
/// ```no_run
/// let evidence = sondage::OpenOptions::new()
///     .password("correct horse")
///     .search_dir("../base-images")
///     .open("guest.qcow2")?;
/// # Ok::<(), sondage::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct OpenOptions {
    settings: Settings,
    limits: Limits,
    cache_size: u64,
    search_dirs: Vec<PathBuf>,
    further_disks: Vec<PathBuf>,
    preferred: Option<String>,
    own_formats: Vec<Format>,
    memory_map: bool,
    is_remote: Option<bool>,
}

impl OpenOptions {
    /// The defaults.
    pub fn new() -> Self {
        Self {
            settings: Settings::default(),
            limits: Limits::default(),
            cache_size: cache::DEFAULT_BUDGET,
            search_dirs: Vec::new(),
            further_disks: Vec::new(),
            preferred: None,
            own_formats: Vec::new(),
            memory_map: false,
            is_remote: None,
        }
    }

    /// Adds a password or a recovery password. Whatever is encrypted tries them all, and all keys.
    #[must_use]
    pub fn password(mut self, password: impl Into<String>) -> Self {
        self.settings.keys.given.push(Key::Password(password.into().into()));
        self
    }

    /// Calls `ask` for a password, once, when something encrypted is first met.
    #[must_use]
    pub fn password_from(
        mut self,
        ask: impl Fn() -> Option<String> + Send + Sync + 'static,
    ) -> Self {
        self.settings.keys.ask_once(ask);
        self
    }

    /// Calls `ask` for the password of each thing that nothing so far unlocks, and again after a
    /// wrong answer, up to ten times or until it gives `None`.
    #[must_use]
    pub fn ask(mut self, ask: impl Fn(&Locked) -> Option<String> + Send + Sync + 'static) -> Self {
        self.settings.keys.ask = Some(Arc::new(ask));
        self
    }

    /// Adds the contents of a key file: one of LUKS, or a startup key of BitLocker (`.BEK`).
    #[must_use]
    pub fn key_file(mut self, contents: impl Into<Vec<u8>>) -> Self {
        self.settings.keys.given.push(Key::File(contents.into().into()));
        self
    }

    /// Adds the key of a volume's data itself, as one that was found in memory.
    #[must_use]
    pub fn key(mut self, key: impl Into<Vec<u8>>) -> Self {
        self.settings.keys.given.push(Key::Volume(key.into().into()));
        self
    }

    /// Adds a further disk in any image format, for an array, a group or a detached header.
    ///
    /// It is a file of the host, or with [`open_with`](Self::open_with) one of that resolver.
    #[must_use]
    pub fn with(mut self, disk: impl Into<PathBuf>) -> Self {
        self.further_disks.push(disk.into());
        self
    }

    /// Opens the snapshot with this name or id, in each layer that has one. If no layer on a path
    /// has it, using that path is an error.
    #[must_use]
    pub fn snapshot(mut self, name: impl Into<String>) -> Self {
        self.settings.snapshot = Some(name.into());
        self
    }

    /// Whether to apply the pending journal of each ext3, ext4 and HFS+ volume, in memory.
    ///
    /// By default a volume is shown as it is stored. Either way, a finding tells of the journal.
    #[must_use]
    pub fn replay(mut self, replay: bool) -> Self {
        self.settings.replays = replay;
        self
    }

    /// Adds a host folder in which segments and parents are looked for, and may lie.
    #[must_use]
    pub fn search_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.search_dirs.push(folder.into());
        self
    }

    /// Prefers the format with this name wherever it fits. `raw` leaves the file undecoded.
    #[must_use]
    pub fn format(mut self, name: impl Into<String>) -> Self {
        self.preferred = Some(name.into());
        self
    }

    /// The sector size for partition tables, where the stated or inferred one is wrong.
    #[must_use]
    pub fn sector_size(mut self, bytes: u32) -> Self {
        self.settings.sector_size = Some(bytes);
        self
    }

    /// The code page for names and text whose own is not stored.
    #[must_use]
    pub fn code_page(mut self, code_page: CodePage) -> Self {
        self.settings.code_page = Some(code_page);
        self
    }

    /// The budget in bytes for decoded blocks and table pages: 64 MiB by default.
    ///
    /// A job that reads each file once, as hashing and extraction do, is as fast with 24 MiB. That
    /// saves more than the difference, since an allocator may keep a cache's worth for each thread.
    #[must_use]
    pub fn cache_size(mut self, bytes: u64) -> Self {
        self.cache_size = bytes;
        self
    }

    /// Changes a limit.
    #[must_use]
    pub fn limit(mut self, limit: Limit, value: u64) -> Self {
        self.limits.set(limit, value);
        self
    }

    /// Whether to read the named file through a memory map. See [`Source::map`] for the risks.
    #[must_use]
    pub fn memory_map(mut self, memory_map: bool) -> Self {
        self.memory_map = memory_map;
        self
    }

    /// Whether the storage is slow to answer. It is then read in aligned blocks, ahead of need and
    /// with many requests in flight, which takes up to 64 MiB beside the cache.
    ///
    /// By default that is so for a file on a network share, and not for a source of your own.
    #[must_use]
    pub fn remote(mut self, is_remote: bool) -> Self {
        self.is_remote = Some(is_remote);
        self
    }

    /// Lets `signal` stop the opening, and that of each volume and file inside. It is these that
    /// derive keys, which can take a minute.
    #[must_use]
    pub fn cancel_on(mut self, signal: &Cancel) -> Self {
        self.settings.signals.push(signal.clone());
        self
    }

    pub(crate) fn with_first_pass(mut self, pass: Pass) -> Self {
        self.settings.first_pass = Some(pass);
        self
    }

    /// Adds a format of your own, which is asked before the built-in ones.
    #[must_use]
    pub fn register(mut self, format: Format) -> Self {
        let first = if format.is_wrapper() { Rank::Pieces } else { Rank::Cover };
        self.own_formats.push(format.ranked(Confidence::Certain, first));
        self
    }

    /// Opens a file, a block device or a bundle of the host.
    pub fn open(&self, path: impl AsRef<Path>) -> Result<Evidence> {
        self.open_input(&self.input(path)?)
    }

    /// Opens a source that has no name and no siblings.
    pub fn open_source(&self, source: Source) -> Result<Evidence> {
        let storage = self.own_storage();
        let session = self.session(self.search_folders()?, self.further_on_host()?, &storage);
        self.open_input(&Input::new(storage.source(source), session))
    }

    /// Opens the file `name` of a resolver of your own, which also gives its siblings.
    pub fn open_with(
        &self,
        resolver: impl Resolver + 'static,
        name: impl AsRef<Path>,
    ) -> Result<Evidence> {
        self.open_input(&self.input_with(resolver, name)?)
    }

    /// A file of the host, to open with one format's own `open`.
    pub fn input(&self, path: impl AsRef<Path>) -> Result<Input> {
        let path = path.as_ref();
        if path.is_dir() {
            return self.bundle_input(path);
        }
        let storage = self.storage_of(path);
        let source =
            storage.source(if self.memory_map { Source::map(path) } else { Source::open(path) }?);
        // The caller may name a link, and the siblings then lie beside the link or beside the file.
        let real = host::real_path(path).ok();
        let beside = path.parent().unwrap_or(Path::new(""));
        // A device of Windows lies in no folder.
        let (folder, search) = match self.host_folders(
            beside,
            real.as_deref().and_then(Path::parent),
            false,
            &storage,
        ) {
            Ok((folder, search)) => (Some(folder), search),
            Err(error) if error.is_outage() => return Err(error),
            Err(_) => (None, self.search_folders()?),
        };
        let name = path.file_name().map(OsString::from).unwrap_or_default();
        let input = Input::new(source, self.session(search, self.further_on_host()?, &storage))
            .located(name, folder);
        Ok(input.on_device(host::device_sector_size(path)))
    }

    /// A file of a resolver of your own, to open with one format's own `open`.
    pub fn input_with(
        &self,
        resolver: impl Resolver + 'static,
        name: impl AsRef<Path>,
    ) -> Result<Input> {
        let storage = self.own_storage();
        let (root, search) = (storage.folder(resolver), self.search_folders()?);
        let input = |name: &Path, further_disks| -> Result<Input> {
            let (source, name, folder) = root.open(name)?;
            Ok(Input::new(source, self.session(search.clone(), further_disks, &storage))
                .located(name, Some(folder)))
        };
        let further = self.further_disks.iter().map(|name| input(name, Vec::new()).map(Into::into));
        input(name.as_ref(), further.collect::<Result<_>>()?)
    }

    fn open_input(&self, input: &Input) -> Result<Evidence> {
        if self
            .settings
            .sector_size
            .is_some_and(|it| !it.is_power_of_two() || !(512..=65536).contains(&it))
        {
            return Err(Error::invalid_input("a sector size is a power of two from 512 to 65536"));
        }
        if let Some(name) = &self.preferred {
            input.formats().named(name).map_err(|it| it.with_kind(ErrorKind::InvalidInput))?;
        }
        input.watch(|| Evidence::detect(&input.as_one_of_many_layers(), Place::Outermost, "", None))
    }

    fn further_on_host(&self) -> Result<Vec<FurtherDisk>> {
        let alone = || Self { further_disks: Vec::new(), ..self.clone() };
        self.further_disks.iter().map(|path| alone().input(path).map(Into::into)).collect()
    }

    fn bundle_input(&self, path: &Path) -> Result<Input> {
        let storage = self.storage_of(path);
        let (folder, search) = self.host_folders(path, None, true, &storage)?;
        let mut files = self.formats().all.into_iter().filter_map(|format| format.bundle_file);
        let found = interrupt::watch(|| Ok(files.find_map(|it| folder.open(Path::new(it)).ok())))?;
        let (source, name, folder) = found.ok_or_else(|| {
            Error::invalid_input(format_args!("{} is a folder, and not a bundle", path.display()))
        })?;
        Ok(Input::new(source, self.session(search, self.further_on_host()?, &storage))
            .located(name, Some(folder)))
    }

    /// The search folders, for a file that lies in no folder of the host.
    fn search_folders(&self) -> Result<Vec<Folder>> {
        let Some(first) = self.search_dirs.first() else { return Ok(Vec::new()) };
        let (base, others) = self.host_folders(first, None, false, &self.storage_of(first))?;
        Ok([vec![base], others].concat())
    }

    /// The folder `base` and the search folders, behind one resolver and so one pool of files.
    fn host_folders(
        &self,
        base: &Path,
        also: Option<&Path>,
        is_bundle: bool,
        storage: &Storage,
    ) -> Result<(Folder, Vec<Folder>)> {
        let mut further = self.search_dirs.iter().map(PathBuf::as_path).chain(also);
        let resolver = further.try_fold(HostResolver::new(base)?, HostResolver::allow)?;
        let resolver = if is_bundle { resolver.for_bundle()? } else { resolver };
        let further: Vec<PathBuf> = resolver.further_folders().cloned().collect();
        let folder = storage.folder(resolver);
        let search = further.iter().map(|path| folder.join(path)).collect();
        Ok((folder, search))
    }

    fn formats(&self) -> Formats {
        let all = self.own_formats.iter().cloned().chain(registry::all()).collect();
        Formats { all, preferred: self.preferred.clone() }
    }

    fn session(
        &self,
        search: Vec<Folder>,
        further_disks: Vec<FurtherDisk>,
        storage: &Storage,
    ) -> Session {
        Session {
            settings: self.settings.clone(),
            cache: Cache::new(self.cache_size, self.limits),
            derivations: <_>::default(),
            answers: <_>::default(),
            search,
            further_disks,
            survey,
            formats: self.formats(),
            snapshot_is_found: false.into(),
            is_remote: storage.0.is_some(),
        }
    }

    fn storage_of(&self, path: &Path) -> Storage {
        Storage::new(self.is_remote.unwrap_or_else(|| host::is_on_share(path)))
    }

    fn own_storage(&self) -> Storage {
        Storage::new(self.is_remote == Some(true))
    }
}

/// How the files of one piece of evidence are read: plainly, or through a fetcher.
struct Storage(Option<Fetcher>);

impl Storage {
    fn new(is_remote: bool) -> Self {
        Self(is_remote.then(Fetcher::for_remote_storage))
    }

    fn source(&self, source: Source) -> Source {
        self.0.iter().fold(source, |source, fetcher| fetcher.source(source))
    }

    fn folder(&self, resolver: impl Resolver + 'static) -> Folder {
        match &self.0 {
            Some(fetcher) => Folder::new(fetcher.resolver(resolver)),
            None => Folder::new(resolver),
        }
    }
}

impl Default for OpenOptions {
    fn default() -> Self {
        Self::new()
    }
}

impl Input {
    /// A file of the host, with its siblings and the default options.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        OpenOptions::new().input(path)
    }
}

impl From<Source> for Input {
    /// A source with no name and no siblings, and the default options.
    fn from(source: Source) -> Self {
        Self::new(source, OpenOptions::new().session(Vec::new(), Vec::new(), &Storage(None)))
    }
}
