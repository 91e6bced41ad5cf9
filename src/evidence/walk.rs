//! Every entry of a tree, in a repeatable order, whatever is broken in it.

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use super::scouts::Scouts;
use super::sieve::{Sieve, Stage, Visit};
use super::{Entry, Evidence};
use crate::format::{NameOfInside, fold};
use crate::fs::{Node, NodeKind, Nodes};
use crate::image::raw;
use crate::interrupt::{heeding, is_pending, watch};
use crate::{Cancel, Error, ErrorKind, Finding, Limit, Result};

/// A folder is sorted in runs of this many entries, so that memory does not follow its size.
const SORTED_RUN: usize = 32_768;
/// How often a folder with several links may appear. Backups link one many times over.
const MOST_APPEARANCES: u32 = 4096;

type Filter = Box<dyn FnMut(&Entry) -> bool + Send + Sync>;

/// An iterator over entries: each folder's by name, and a folder before what it holds.
///
/// An error spoils one entry or one part of a folder, whose path it carries, and the walk goes on.
/// If a folder or volume cannot be read, its entry comes first and the error next. A volume in
/// which nothing is recognised is no error: [`Evidence::file_system`] of its inside says so. An
/// [outage](Error::is_outage) or a cancellation is the last item.
///
/// [`Evidence::file_system`]: super::Evidence::file_system
pub struct Walk {
    start: Option<Start>,
    is_recursive: bool,
    includes_deleted: bool,
    enters_files: bool,
    includes_roots: bool,
    /// Set by an extraction, for the files that are entered.
    pub(crate) name_of_inside: Option<NameOfInside>,
    filters: Vec<Filter>,
    stages: Vec<Stage>,
    signals: Vec<Cancel>,
    /// Why files were not entered, each of which is told once.
    unread: HashSet<String>,
    /// The entry that was given out last, whose inside comes next.
    pending: Option<Entry>,
    levels: Vec<Level>,
    /// For each tree that is being walked, how often each of its folders has appeared.
    appearances: Vec<HashMap<(u64, Route), u32>>,
    scouts: Option<Scouts>,
}

pub(super) enum Start {
    Entry(Entry),
    /// Whether a disk has a root can depend on whether deleted entries are wanted.
    Root(Evidence),
}

/// How a folder was reached, which says whether it may appear again.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Route {
    Direct,
    /// Through a hard link to a folder.
    Shared,
    Deleted,
}

struct Level {
    folder: Entry,
    /// The path that errors of the listing carry.
    listed_as: String,
    /// Never locked: the mutex only lets a walk be shared like any other handle.
    rest: Mutex<Nodes>,
    run: std::vec::IntoIter<Result<Node>>,
    /// Whether the next entry has the name of the one before it.
    next_is_namesake: bool,
    route: Route,
    starts_tree: bool,
    /// The name, without its extension, of the last set of segments that was entered here.
    last_set: Option<String>,
}

impl Walk {
    pub(super) fn new(start: Start) -> Self {
        Self {
            start: Some(start),
            is_recursive: true,
            includes_deleted: false,
            enters_files: false,
            includes_roots: false,
            name_of_inside: None,
            filters: Vec::new(),
            stages: Vec::new(),
            signals: Vec::new(),
            unread: HashSet::new(),
            pending: None,
            levels: Vec::new(),
            appearances: Vec::new(),
            scouts: None,
        }
    }

    /// Whether to go into folders and volumes, as by default, or to list just one.
    #[must_use]
    pub fn recursive(mut self, recursive: bool) -> Self {
        self.is_recursive = recursive;
        self
    }

    /// Whether to add deleted entries.
    #[must_use]
    pub fn deleted(mut self, deleted: bool) -> Self {
        self.includes_deleted = deleted;
        self
    }

    /// Whether to go into files that are images or containers, too.
    #[must_use]
    pub fn nested(mut self, nested: bool) -> Self {
        self.enters_files = nested;
        self
    }

    /// Whether to add the root folder of each file system, which has times and streams of its own.
    ///
    /// It comes before what it holds, and is the only entry whose path ends in a slash.
    #[must_use]
    pub fn roots(mut self, roots: bool) -> Self {
        self.includes_roots = roots;
        self
    }

    /// Leaves out each entry that `keep` rejects, and all that lies inside it. Errors stay in.
    ///
    /// Unlike [`Iterator::filter`], this gives a walk again, as [`Job::extract`] needs.
    ///
    /// ```
    /// let evidence = sondage::open("testdata/sample.E01")?;
    /// let hosts = evidence.walk().filter_entry(|it| !it.is_file() || it.name().as_str() == "hosts");
    /// assert_eq!(hosts.flatten().filter(|it| it.is_file()).count(), 1);
    /// # Ok::<(), sondage::Error>(())
    /// ```
    ///
    /// [`Job::extract`]: crate::Job::extract
    #[must_use]
    pub fn filter_entry(
        mut self,
        keep: impl FnMut(&Entry) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.filters.push(Box::new(keep));
        self
    }

    /// Lets `signal` stop the walk.
    #[must_use]
    pub fn cancel_on(mut self, signal: &Cancel) -> Self {
        self.signals.push(signal.clone());
        self
    }

    /// Adds a stage that sees all that the earlier ones give.
    pub(crate) fn sifted(mut self, sieve: impl Sieve + 'static) -> Self {
        self.stages.push(Stage::new(sieve));
        self
    }

    /// Leaves out all that is still to come.
    pub(crate) fn end(&mut self) {
        (self.start, self.pending, self.scouts) = (None, None, None);
        self.levels.clear();
        self.stages.clear();
    }

    /// Leaves out the inside of the entry that was given out last.
    pub fn skip_inside(&mut self) {
        match self.stages.last_mut() {
            Some(stage) => stage.skip_inside(),
            None => self.pending = None,
        }
    }

    /// Goes into an entry, and gives the root there if that is to be listed.
    fn descend(&mut self, entry: &Entry) -> Result<Option<Entry>> {
        let Some(folder) = self.folder_below(entry)? else { return Ok(None) };
        let depth = self.levels.len() as u64;
        folder.evidence().0.input.limits().check(
            Limit::FolderDepth,
            depth,
            "the depth of a folder",
        )?;
        let starts_tree = !entry.is_dir() || self.levels.is_empty();
        let route = match self.levels.last() {
            _ if folder.is_deleted() => Route::Deleted,
            _ if folder.node().is_shared_folder => Route::Shared,
            Some(above) if !starts_tree => above.route,
            _ => Route::Direct,
        };
        let id = folder.node().listing_key();
        let format = folder.evidence().tree_format();
        if !starts_tree && !self.admit(&folder, route).map_err(|error| error.in_format(format))? {
            return Ok(None);
        }
        let tree = folder.evidence().tree_of_entries()?;
        let or_error =
            |nodes: Result<Nodes>| nodes.unwrap_or_else(|it| Box::new([Err(it)].into_iter()));
        if self.is_recursive && folder.evidence().input().is_remote() {
            self.scouts.get_or_insert_with(Scouts::new);
        }
        let live = (!folder.is_deleted()).then(|| {
            match self.scouts.as_ref().and_then(|scouts| scouts.enter(&folder)) {
                Some(listed) => Box::new(listed.into_iter()),
                None => or_error(tree.children(folder.node())),
            }
        });
        let deleted = (self.includes_deleted || folder.is_deleted())
            .then(|| or_error(tree.deleted_children(folder.node())));
        let rest = Mutex::new(Box::new(live.into_iter().chain(deleted).flatten()) as Nodes);
        if starts_tree {
            self.appearances.push(HashMap::from([((id, route), 1)]));
        }
        let (listed_as, run) = (entry.path().to_owned(), Vec::new().into_iter());
        let root = (self.includes_roots && folder.is_root_of_volume()).then(|| folder.clone());
        self.levels.push(Level {
            folder,
            listed_as,
            rest,
            run,
            next_is_namesake: false,
            route,
            starts_tree,
            last_set: None,
        });
        Ok(root)
    }

    /// The folder whose entries come after `entry`, unless it is a file that is passed over.
    fn folder_below(&mut self, entry: &Entry) -> Result<Option<Entry>> {
        if entry.is_dir() {
            return Ok(Some(entry.clone()));
        }
        if entry.is_file() && self.levels.last_mut().is_some_and(|it| it.is_in_last_set(entry)) {
            return Ok(None);
        }
        entry.evidence().refuse_enclosing(entry)?;
        let naming = self.name_of_inside.clone().filter(|_| entry.is_file());
        let inside = naming.map_or_else(|| entry.enter(), |it| entry.enter_for_output(it))?;
        // Any file could be searched for lost volumes, but only an image is known to be a disk.
        let is_plain = entry.is_file() && inside.format() == raw::FORMAT;
        match inside.tree() {
            Err(error) if is_plain && inside.0.is_unread => {
                if self.unread.insert(error.cause().to_owned()) {
                    let (path, reason) = (entry.path(), error.cause());
                    let note = format_args!("{path} and its like are not entered: {reason}");
                    entry.evidence().0.findings.note(note);
                }
                Ok(None)
            }
            _ if self.includes_deleted && !is_plain => Entry::root_or_lost(&inside).map(Some),
            _ => Entry::root(&inside).map(Some),
        }
    }

    /// Counts a folder's appearance, and says whether to list it.
    fn admit(&mut self, folder: &Entry, route: Route) -> Result<bool> {
        let id = folder.node().listing_key();
        let Some(counts) = self.appearances.last_mut() else { return Ok(true) };
        let count = *counts.entry((id, route)).and_modify(|count| *count += 1).or_insert(1);
        if route == Route::Deleted || route == Route::Direct && count == 1 {
            return Ok(count == 1);
        }
        if folder.contains_itself() {
            return Err(Error::malformed("the folder contains itself"));
        }
        match route {
            Route::Shared if count <= MOST_APPEARANCES => Ok(true),
            _ => Err(Error::malformed("the folder was listed under another path already")),
        }
    }

    fn keeps(&mut self, item: &Result<Entry>) -> bool {
        item.iter().all(|entry| self.filters.iter_mut().all(|keep| keep(entry)))
    }

    fn has_inside(&self, entry: &Entry) -> bool {
        let is_lost = entry.is_lost();
        match entry.kind() {
            NodeKind::Directory | NodeKind::Volume => !is_lost,
            NodeKind::File => self.enters_files && !is_lost && !entry.is_empty(),
            _ => false,
        }
    }
}

impl Level {
    fn next(&mut self, scouts: Option<&Scouts>) -> Option<Result<Entry>> {
        if self.run.len() == 0 {
            let rest = self.rest.get_mut().unwrap_or_else(PoisonError::into_inner);
            let mut run: Vec<_> = rest.take(SORTED_RUN).take_while(|_| !is_pending()).collect();
            run.sort_by(|a, b| sort_key(a).cmp(sort_key(b)));
            scouts.inspect(|it| it.go_ahead(&self.folder, &run));
            self.run = run.into_iter();
        }
        Some(self.run.next()?.map(|node| self.entry_of(node)).map_err(|error| {
            let path =
                error.path().map_or(self.listed_as.clone(), |name| self.folder.path_of(name));
            error.in_format(self.folder.evidence().tree_format()).with_path(path)
        }))
    }

    /// Any segment of a set opens the whole, which is to be listed under the first alone.
    fn is_in_last_set(&mut self, file: &Entry) -> bool {
        let formats = file.evidence().input().formats();
        let Some(number) = file.data().ok().and_then(|it| formats.segment_number(&it)) else {
            return false;
        };
        let stem = fold(Path::new(file.name().as_str()).with_extension("").as_os_str());
        self.last_set.replace(stem.clone()) == Some(stem) && number > 1
    }

    fn entry_of(&mut self, node: Node) -> Entry {
        let is_namesake = |next: &Node| {
            next.name() == node.name() && next.deletion().is_none() && next.id() != node.id()
        };
        let has_next = matches!(self.run.as_slice(), [Ok(next), ..] if is_namesake(next));
        if has_next {
            let (evidence, path) =
                (self.folder.evidence(), self.folder.path_of(node.name().as_str()));
            let message = format_args!("several entries are named {path}, so their paths have ids");
            evidence.0.findings.add(Finding::note(evidence.tree_format(), message));
        }
        match std::mem::replace(&mut self.next_is_namesake, has_next) || has_next {
            true => self.folder.namesake(node),
            false => self.folder.child(node),
        }
    }
}

/// Errors of the folder itself come first. Volumes keep their table's order, in which 2 precedes 10.
fn sort_key(item: &Result<Node>) -> &str {
    match item {
        Ok(node) if node.kind() == NodeKind::Volume => "",
        Ok(node) => node.name().as_str(),
        Err(error) => error.path().unwrap_or(""),
    }
}

impl Walk {
    /// The next item, even if it is not chosen.
    pub(crate) fn next_visit(&mut self) -> Option<Visit> {
        if let Some(mut stage) = self.stages.pop() {
            let visit = stage.next(self);
            self.stages.push(stage);
            return visit;
        }
        while self.start.is_some() || !self.levels.is_empty() {
            let signals = self.signals.clone();
            let item = heeding(&signals, || watch(|| self.advance().transpose())).transpose()?;
            if item.as_ref().is_err_and(Error::is_interruption) {
                self.end();
            }
            if self.keeps(&item) {
                return Some(Visit {
                    item,
                    depth: self.levels.len().saturating_sub(1),
                    is_chosen: true,
                });
            }
            self.skip_inside();
        }
        None
    }

    /// The next entry before the filters, which are the caller's code and so are not watched.
    fn advance(&mut self) -> Option<Result<Entry>> {
        let start = self.start.take().map(|start| match start {
            Start::Entry(entry) => Ok(entry),
            Start::Root(evidence) if self.includes_deleted => evidence.entry_or_deleted("/"),
            Start::Root(evidence) => evidence.entry("/"),
        });
        match start {
            Some(Ok(start)) if matches!(start.kind(), NodeKind::Directory | NodeKind::Volume) => {
                if let Some(item) = self.descend(&start).transpose() {
                    return Some(item.map_err(|error| start.blame(error)));
                }
            }
            Some(other) => return Some(other),
            None => {}
        }
        if let Some(entry) = self.pending.take()
            && let Some(item) = self.descend(&entry).transpose()
            && !item.as_ref().is_err_and(|error| error.kind() == ErrorKind::Unrecognised)
        {
            return Some(item.map_err(|error| entry.blame(error)));
        }
        loop {
            if let Some(item) = self.levels.last_mut()?.next(self.scouts.as_ref()) {
                let entry = item.as_ref().ok();
                self.pending = entry.filter(|it| self.is_recursive && self.has_inside(it)).cloned();
                return Some(item);
            }
            if self.levels.pop().is_some_and(|level| level.starts_tree) {
                self.appearances.pop();
            }
        }
    }
}

impl Iterator for Walk {
    type Item = Result<Entry>;

    fn next(&mut self) -> Option<Self::Item> {
        std::iter::from_fn(|| self.next_visit()).find(|visit| visit.is_chosen).map(|it| it.item)
    }
}

impl fmt::Debug for Walk {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let folder = self.levels.last().map(|level| level.folder.path());
        f.debug_struct("Walk").field("folder", &folder).finish_non_exhaustive()
    }
}
