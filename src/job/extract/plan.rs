//! Gives each entry of a walk its place in the output, and makes the folders.

use std::collections::{HashMap, HashSet, VecDeque};
use std::ffi::{OsStr, OsString};
use std::hash::BuildHasher;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Notice, NoticeKind, Record};
use crate::evidence::Visit;
use crate::fs::{NodeKind, Stream, StreamKind};
use crate::host::{self, Occupant};
use crate::job::batch::Task;
use crate::job::host_name::{self, Rules};
use crate::job::output::about;
use crate::source::protection;
use crate::{Entry, Error, ErrorKind, Job, Result, Walk, interrupt};

/// Added to a file's name for the folder of what lies inside that file.
const INSIDE_SUFFIX: &[u8] = b".contents";

pub(super) enum Step {
    Write(Item),
    /// All that a folder holds has been written, so its times will now stay.
    Finish(Entry, PathBuf),
    Done(Record),
}

pub(super) struct Item {
    pub(super) entry: Entry,
    pub(super) content: Content,
    pub(super) path: PathBuf,
    /// Whether it takes the place of what was there before the extraction.
    pub(super) replaces: bool,
}

pub(super) enum Content {
    Own,
    Stream(Box<Stream>),
}

impl Task for Step {
    fn entry(&self) -> Option<&Entry> {
        match self {
            Self::Write(Item { entry, .. }) | Self::Finish(entry, _) => Some(entry),
            Self::Done(record) => record.entry.as_ref(),
        }
    }

    fn file(&self) -> Option<&Entry> {
        if let Self::Write(item) = self { Some(&item.entry) } else { None }
    }
}

impl Item {
    pub(super) fn record(&self) -> Record {
        let stream =
            if let Content::Stream(it) = &self.content { Some(it.name().clone()) } else { None };
        Record { stream, ..Record::of(&self.entry) }
    }

    pub(super) fn notice_of_name(&self, written: &Path) -> Option<Notice> {
        match &self.content {
            Content::Own => notice_of_name(&self.entry, &self.entry.name().to_bytes(), written),
            Content::Stream(stream) => {
                notice_of_name(&self.entry, &stream_name(&self.entry, stream), written)
            }
        }
    }
}

fn notice_of_name(entry: &Entry, wanted: &[u8], written: &Path) -> Option<Notice> {
    let is_same = written.file_name().is_some_and(|name| name.as_encoded_bytes() == wanted);
    (!is_same).then(|| {
        Notice::new(NoticeKind::Renamed, entry, format_args!("written as {}", written.display()))
    })
}

fn stream_name(entry: &Entry, stream: &Stream) -> Vec<u8> {
    [&*entry.name().to_bytes(), b":", &stream.name().to_bytes()].concat()
}

/// A folder of the output that is being filled.
struct Level {
    path: PathBuf,
    entry: Option<Entry>,
    /// The names that were asked for, by their hash: a chance match merely numbers a name.
    claims: HashSet<u64>,
    /// How often, for those that were asked for again.
    repeats: HashMap<u64, u64>,
    /// What was there before the extraction. Only that is ever overwritten.
    earlier: HashSet<OsString>,
}

impl Level {
    fn new(path: PathBuf, entry: Option<Entry>, is_new: bool) -> Result<Self> {
        let earlier = if is_new { Ok(Vec::new()) } else { host::names_in(&path) };
        let earlier = earlier.map_err(|error| about(&path, error))?.into_iter().collect();
        Ok(Self { path, entry, claims: HashSet::new(), repeats: HashMap::new(), earlier })
    }

    /// A name that no other entry has, and whether something had it before the extraction.
    fn claim(&mut self, plain: OsString) -> (PathBuf, bool) {
        let mut name = plain.clone();
        let mut count = self.count(&name);
        let mut is_taken = count > 1;
        while is_taken {
            name = host_name::numbered(&plain, count);
            is_taken = self.count(&name) > 1;
            count += 1;
        }
        (self.path.join(&name), self.earlier.contains(&name))
    }

    fn count(&mut self, name: &OsStr) -> u64 {
        let key = self.claims.hasher().hash_one(name);
        if self.claims.insert(key) {
            return 1;
        }
        *self.repeats.entry(key).and_modify(|count| *count += 1).or_insert(2)
    }
}

pub(super) struct Planner {
    job: Job,
    walk: Walk,
    rules: Rules,
    target: Level,
    /// The open folders below the target. One that could not be made keeps its place as `None`.
    below: Vec<Option<Level>>,
    previous: Option<Entry>,
    /// What leads to the latest entry and was not chosen, with its depth. It is made when needed.
    unchosen: Vec<(Entry, usize)>,
    steps: VecDeque<Step>,
}

impl Planner {
    /// No entry gets the name of the `manifest`, if that is to lie in `target`.
    pub(super) fn new(
        job: &Job,
        mut walk: Walk,
        target: &Path,
        manifest: Option<&Path>,
    ) -> Result<Self> {
        let (rules, mut target) = (Rules::of(target), Level::new(target.to_owned(), None, false)?);
        let is_beside = |it: &&Path| {
            host::identity(&it.with_file_name(".")).ok() == host::identity(&target.path).ok()
        };
        if let Some(name) = manifest.filter(is_beside).and_then(Path::file_name) {
            target.count(name);
        }
        walk.name_of_inside =
            Some(Arc::new(move |name| rules.name(&[name, INSIDE_SUFFIX].concat())));
        Ok(Self {
            job: job.clone(),
            walk: walk.roots(job.streams || job.xattrs),
            rules,
            target,
            below: Vec::new(),
            previous: None,
            unchosen: Vec::new(),
            steps: VecDeque::new(),
        })
    }

    fn level(&mut self) -> Option<&mut Level> {
        self.below.last_mut().map_or(Some(&mut self.target), Option::as_mut)
    }

    fn close_to(&mut self, depth: usize) {
        let closed = self.below.drain(depth.min(self.below.len())..).rev().flatten();
        self.steps.extend(closed.filter_map(|level| Some(Step::Finish(level.entry?, level.path))));
    }

    fn claim(&mut self, name: &[u8]) -> Option<(PathBuf, bool)> {
        let name = self.rules.name(name);
        Some(self.level()?.claim(name))
    }

    fn visit(&mut self, entry: Entry, depth: usize, is_chosen: bool) {
        while self.unchosen.pop_if(|(_, above)| *above >= depth).is_some() {}
        if !is_chosen {
            return self.unchosen.push((entry, depth));
        }
        for (above, depth) in std::mem::take(&mut self.unchosen) {
            if self.arrive_at(&above, depth) && !above.is_file() {
                self.open_folder(&above, &above.name().to_bytes());
            }
        }
        match self.arrive_at(&entry, depth) {
            true => self.plan(entry),
            false => self.walk.skip_inside(),
        }
    }

    /// Makes the entry's folder the current one, and says whether that could be made.
    fn arrive_at(&mut self, entry: &Entry, depth: usize) -> bool {
        self.close_to(depth);
        if let Some(file) =
            self.previous.replace(entry.clone()).filter(|_| depth > self.below.len())
        {
            self.open_folder(&file, &[&*file.name().to_bytes(), INSIDE_SUFFIX].concat());
        }
        self.level().is_some()
    }

    fn plan(&mut self, entry: Entry) {
        if entry.is_root_of_volume() {
            return self.write_streams(&entry);
        }
        if entry.is_lost() {
            return self.skip(&entry, "it is deleted, and its contents are lost");
        }
        match entry.kind() {
            NodeKind::File | NodeKind::Symlink => {
                self.write(&entry, &entry.name().to_bytes(), Content::Own)
            }
            NodeKind::Directory | NodeKind::Volume => {}
            kind => return self.skip(&entry, &format!("no {kind} is made")),
        }
        if self.job.streams || self.job.xattrs {
            self.write_streams(&entry);
        }
        if entry.kind() == NodeKind::Volume
            && let Err(error) = entry.enter().and_then(|inside| inside.file_system())
            && error.kind() == ErrorKind::Unrecognised
        {
            self.skip(&entry, error.cause());
        } else if matches!(entry.kind(), NodeKind::Directory | NodeKind::Volume) {
            self.open_folder(&entry, &entry.name().to_bytes());
        }
    }

    fn skip(&mut self, entry: &Entry, reason: &str) {
        let notice = Notice::new(NoticeKind::Skipped, entry, format_args!("skipped: {reason}"));
        self.steps.push_back(Step::Done(Record::of(entry).with(notice)));
    }

    fn fail(&mut self, error: Error) {
        self.steps.push_back(Step::Done(Record::default().failed(error)));
    }

    fn write_streams(&mut self, entry: &Entry) {
        for stream in entry.streams() {
            match stream {
                Ok(stream) if !is_wanted(&self.job, &stream) => {}
                Ok(stream) => {
                    let name = stream_name(entry, &stream);
                    self.write(entry, &name, Content::Stream(Box::new(stream)));
                }
                Err(error) => self.fail(error),
            }
        }
    }

    fn write(&mut self, entry: &Entry, name: &[u8], content: Content) {
        let Some((path, replaces)) = self.claim(name) else { return };
        let refusal = replaces.then(|| self.job.may_replace(&path).err()).flatten();
        let item = Item { entry: entry.clone(), content, path, replaces };
        self.steps.push_back(match refusal {
            None => Step::Write(item),
            Some(error) => Step::Done(item.record().failed(error)),
        });
    }

    fn open_folder(&mut self, entry: &Entry, name: &[u8]) {
        let Some((path, was_there)) = self.claim(name) else { return };
        let opened = || {
            // A link to a folder is not followed, but replaced like any file.
            if was_there && host::occupant(&path).is_ok_and(|it| it == Occupant::Folder) {
                // Another file system may be mounted here.
                protection::check_output(&path)?;
                return Level::new(path, Some(entry.clone()), false);
            }
            if was_there {
                self.job.may_replace(&path)?;
                host::remove_file(&path).map_err(|error| about(&path, error))?;
            }
            Level::new(host_name::create(&path, host::create_folder)?, Some(entry.clone()), true)
        };
        let level = opened();
        // The folder for the inside of a file is no entry, and the file has its own record.
        let record = if entry.is_file() { Record::default() } else { Record::of(entry) };
        self.steps.push_back(Step::Done(match &level {
            Ok(level) => {
                let notices = notice_of_name(entry, name, &level.path).into_iter().collect();
                Record { output: Some(level.path.clone()), notices, ..record }
            }
            Err(error) => {
                record.failed(entry.blame(error.clone().context("the folder and all in it")))
            }
        }));
        self.below.push(level.ok());
    }
}

impl Iterator for Planner {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        while self.steps.is_empty() {
            match self.walk.next_visit() {
                Some(Visit { item: Ok(entry), depth, is_chosen }) => {
                    let planned = interrupt::watch(|| {
                        self.visit(entry, depth, is_chosen);
                        Ok(())
                    });
                    if let Err(error) = planned {
                        self.walk.end();
                        self.fail(error);
                    }
                }
                Some(Visit { item: Err(error), .. }) => self.fail(error),
                None if self.below.is_empty() => return None,
                None => self.close_to(0),
            }
        }
        self.steps.pop_front()
    }
}

fn is_wanted(job: &Job, stream: &Stream) -> bool {
    match stream.kind() {
        StreamKind::Named => job.streams,
        StreamKind::Xattr => job.xattrs,
    }
}
