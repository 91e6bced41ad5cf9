//! Gives each entry of a walk its place in the output, and makes the folders.

use std::collections::{HashMap, HashSet, VecDeque};
use std::ffi::{OsStr, OsString};
use std::fs;
use std::hash::BuildHasher;
use std::io;
use std::path::{Path, PathBuf};

use super::{Notice, NoticeKind};
use crate::fs::{NodeKind, Stream, StreamKind};
use crate::job::batch::Task;
use crate::job::host_name;
use crate::job::output::about;
use crate::source::protection;
use crate::{Entry, Error, ErrorKind, Job, Result, Walk, interrupt};

/// Added to a file's name for the folder of what lies inside that file.
const INSIDE_SUFFIX: &[u8] = b".contents";

pub(super) enum Step {
    Write(Item),
    /// All that a folder holds has been written, so its times will now stay.
    Finish(Entry, PathBuf),
    Fail(Error),
    Tell(Notice),
}

pub(super) struct Item {
    pub(super) entry: Entry,
    pub(super) content: Content,
    pub(super) path: PathBuf,
}

pub(super) enum Content {
    Own,
    Stream(Box<Stream>),
}

impl Task for Step {
    fn entry(&self) -> Option<&Entry> {
        if let Self::Finish(folder, _) = self { Some(folder) } else { self.file() }
    }

    fn file(&self) -> Option<&Entry> {
        if let Self::Write(item) = self { Some(&item.entry) } else { None }
    }
}

impl Item {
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
    /// How often each name was asked for, by its hash: a chance match merely numbers a name.
    claims: HashMap<u64, u64>,
    /// What was there before the extraction. Only that is ever overwritten.
    earlier: HashSet<OsString>,
}

impl Level {
    fn new(path: PathBuf, entry: Option<Entry>, is_new: bool) -> Result<Self> {
        let list = || fs::read_dir(&path)?.map(|it| Ok(it?.file_name())).collect::<io::Result<_>>();
        let earlier =
            if is_new { HashSet::new() } else { list().map_err(|it| about(&path, it))? };
        Ok(Self { path, entry, claims: HashMap::new(), earlier })
    }

    /// A name that no other entry has, and whether something had it before the extraction.
    fn claim(&mut self, wanted: &[u8]) -> (PathBuf, bool) {
        let plain = host_name::for_host(wanted);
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
        *self.claims.entry(key).and_modify(|count| *count += 1).or_insert(1)
    }
}

pub(super) struct Planner {
    job: Job,
    walk: Walk,
    target: Level,
    /// The open folders below the target. One that could not be made keeps its place as `None`.
    below: Vec<Option<Level>>,
    previous: Option<Entry>,
    steps: VecDeque<Step>,
}

impl Planner {
    pub(super) fn new(job: &Job, walk: Walk, target: &Path) -> Result<Self> {
        let target = Level::new(target.to_owned(), None, false)?;
        Ok(Self {
            job: job.clone(),
            walk: walk.roots(job.streams || job.xattrs),
            target,
            below: Vec::new(),
            previous: None,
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

    fn plan(&mut self, entry: Entry) {
        let depth = self.walk.depth();
        self.close_to(depth);
        if let Some(file) =
            self.previous.replace(entry.clone()).filter(|_| depth > self.below.len())
        {
            self.open_folder(&file, &[&*file.name().to_bytes(), INSIDE_SUFFIX].concat());
        }
        if self.level().is_none() {
            return self.walk.skip_inside();
        }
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
        self.steps.push_back(Step::Tell(Notice::new(
            NoticeKind::Skipped,
            entry,
            format_args!("skipped: {reason}"),
        )));
    }

    fn write_streams(&mut self, entry: &Entry) {
        for stream in entry.streams() {
            match stream {
                Ok(stream) if !is_wanted(&self.job, &stream) => {}
                Ok(stream) => {
                    let name = stream_name(entry, &stream);
                    self.write(entry, &name, Content::Stream(Box::new(stream)));
                }
                Err(error) => self.steps.push_back(Step::Fail(error)),
            }
        }
    }

    fn write(&mut self, entry: &Entry, name: &[u8], content: Content) {
        let Some((path, was_there)) = self.level().map(|level| level.claim(name)) else { return };
        let cleared = if was_there { self.job.make_way(&path) } else { Ok(()) };
        self.steps.push_back(match cleared {
            Ok(()) => Step::Write(Item { entry: entry.clone(), content, path }),
            Err(error) => Step::Fail(entry.blame(error)),
        });
    }

    fn open_folder(&mut self, entry: &Entry, name: &[u8]) {
        let Some((path, was_there)) = self.level().map(|level| level.claim(name)) else { return };
        let opened = || {
            // A link to a folder is not followed, but replaced like any file.
            if was_there && path.symlink_metadata().is_ok_and(|found| found.is_dir()) {
                protection::check_output(&path)?;
                return Level::new(path, Some(entry.clone()), false);
            }
            if was_there {
                self.job.make_way(&path)?;
            }
            let ((), path) = host_name::create(&path, |path| fs::create_dir(path))?;
            Level::new(path, Some(entry.clone()), true)
        };
        let level = opened();
        self.steps.extend(match &level {
            Ok(level) => notice_of_name(entry, name, &level.path).map(Step::Tell),
            Err(error) => {
                Some(Step::Fail(entry.blame(error.clone().context("the folder and all in it"))))
            }
        });
        self.below.push(level.ok());
    }
}

impl Iterator for Planner {
    type Item = Step;

    fn next(&mut self) -> Option<Step> {
        while self.steps.is_empty() {
            match self.walk.next() {
                Some(Ok(entry)) => {
                    let planned = interrupt::watch(|| {
                        self.plan(entry);
                        Ok(())
                    });
                    if let Err(error) = planned {
                        self.walk.end();
                        self.steps.push_back(Step::Fail(error));
                    }
                }
                Some(Err(error)) => self.steps.push_back(Step::Fail(error)),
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
