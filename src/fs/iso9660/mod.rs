//! ISO 9660, with Joliet, Rock Ridge, zisofs, files of several extents, and Apple's resource forks.
//!
//! The last session is shown. Names are Rock Ridge's if it has them, else Joliet's, else the plain
//! ones, and what only another tree holds is among the deleted entries. Not read: High Sierra,
//! and the boot images of El Torito that are in no folder.

mod descriptor;
mod pairing;
mod record;
mod rock_ridge;
mod session;
mod space;
mod survey;
mod tree;
mod unlisted;
mod xa;
mod zisofs;

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use self::descriptor::{Descriptor, Descriptors, probe, stated_len};
use self::record::{HIDDEN, Record};
use self::session::Session;
use self::tree::{Names, Tree};
use self::unlisted::Unlisted;
use super::shared::mac;
use super::shared::once::LoadedOnce;
use super::{Node, NodeKind, Nodes, Streams, find_by_name};
use crate::finding::Findings;
use crate::format::{Rank, debug_as_layer};
use crate::source::cache::Cache;
use crate::source::run_list::RunList;
use crate::{Check, Confidence, Error, FileSystem, Finding, Format, Input, Job, Layer, LinkTarget};
use crate::{Name, Properties, Result, Snapshot, Source, Verdict};

pub(crate) const FORMAT: &str = "iso9660";

const SECTOR_LEN: u64 = 2048;
/// Trees whose folders have no more bytes than this are compared unasked, for the sake of a note.
const SMALL_TREE_LEN: u64 = 256 << 10;

/// An ISO 9660 volume.
#[derive(Clone)]
pub struct Iso9660(Arc<Disc>);

struct Disc {
    sessions: Vec<Session>,
    /// The index of the session that all the rest is about.
    opened: usize,
    descriptors: Descriptors,
    /// The one that says what the volume is: a primary one, unless all are lost.
    main: Descriptor,
    /// The one that is shown, and then the others.
    trees: Vec<Tree>,
    unlisted: LoadedOnce<Unlisted>,
    has_tried_comparing: AtomicBool,
    cache: Cache,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "ISO 9660, with Joliet and Rock Ridge", probe, Iso9660::open)
        .ranked(Confidence::Certain, Rank::BootDisc)
        .measured(stated_len)
}

impl Iso9660 {
    /// Opens the last session, or the one that the options name, at the tree with the best names.
    pub fn open(input: &Input) -> Result<Self> {
        Disc::open(input).map(Arc::new).map(Self).map_err(|error| error.in_format(FORMAT))
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        self.0.main.label()
    }
}

impl Disc {
    fn open(input: &Input) -> Result<Self> {
        let (source, cache, findings) =
            (input.source(), input.cache().clone(), Findings::new(FORMAT));
        let sessions = session::find(source, &input.disc.session_starts, &findings)?;
        let opened = input.chosen_snapshot(&snapshots_of(&sessions))?.unwrap_or(sessions.len() - 1);
        if let count @ 2.. = sessions.len() {
            let number = opened + 1;
            findings.note(format_args!(
                "this is session {number} of {count}; --snapshot opens another by its number"
            ));
        }
        let descriptors = Descriptors::read(source, sessions[opened].described_at, &findings)?;
        let (main, trees) = open_trees(input, &descriptors, &findings)?;
        let end =
            if sessions[opened].start == 0 { main.volume_len() } else { sessions[opened].end() };
        super::check_len(source, end, &findings);
        let (unlisted, has_tried_comparing) = (LoadedOnce::new(), AtomicBool::new(false));
        Ok(Self {
            sessions,
            opened,
            descriptors,
            main,
            trees,
            unlisted,
            has_tried_comparing,
            cache,
            findings,
        })
    }

    fn session(&self) -> &Session {
        &self.sessions[self.opened]
    }

    fn tree(&self) -> &Tree {
        &self.trees[0]
    }

    fn tree_of(&self, node: &Node) -> Result<&Tree> {
        let place = node.deletion.map(|_| self.unlisted()).transpose()?;
        Ok(&self.trees[place.and_then(|it| it.by_id.get(&node.id)).map_or(0, |it| it.tree)])
    }

    fn unlisted(&self) -> Result<&Unlisted> {
        self.unlisted.get_or_load(|| self.compare_trees(u64::MAX))
    }

    fn compare_trees(&self, budget: u64) -> Result<Unlisted> {
        let unlisted = Unlisted::find(&self.trees, budget, self.cache.limits())?;
        unlisted.faults.iter().for_each(|fault| self.findings.damage(fault.cause()));
        if !unlisted.by_id.is_empty() {
            self.findings.note(self.summary_of(&unlisted));
        }
        Ok(unlisted)
    }

    fn summary_of(&self, unlisted: &Unlisted) -> String {
        let shown = self.tree().names;
        match unlisted.by_id.len() {
            0 => format!("no other tree holds more than the {shown} tree"),
            count => format!(
                "other trees hold {count} entry(s) that the {shown} tree lacks; \
                 --deleted lists them"
            ),
        }
    }
}

fn snapshots_of(sessions: &[Session]) -> Vec<Snapshot> {
    (1..).zip(sessions).map(|(number, session)| session.snapshot(number)).collect()
}

/// The descriptor that says what the volume is, and at least one tree, the best names first.
fn open_trees(
    input: &Input,
    descriptors: &Descriptors,
    findings: &Findings,
) -> Result<(Descriptor, Vec<Tree>)> {
    let tables = input.source().paged(input.cache(), SECTOR_LEN as usize);
    let (mut opened, mut failure) = (Vec::<(bool, &Descriptor, Tree)>::new(), None);
    for (index, descriptor) in descriptors.with_trees().enumerate() {
        let is_primary = index < descriptors.primaries.len();
        match Tree::open(input, &tables, descriptor) {
            Ok(tree)
                if opened.iter().any(|(.., it)| (it.root, it.names) == (tree.root, tree.names)) => {
            }
            Ok(tree) => opened.push((is_primary, descriptor, tree)),
            Err(error) => {
                let which = if is_primary { "primary" } else { "supplementary" };
                findings.damage(format_args!("the {which} tree is not used: {}", error.cause()));
                failure.get_or_insert(error);
            }
        }
    }
    let main = match opened.first() {
        Some((true, first, _)) => *first,
        Some((false, first, _)) => descriptors.primaries.first().unwrap_or(first),
        None => return Err(failure.unwrap_or_else(|| Error::malformed("there is no tree"))),
    };
    opened.sort_by_key(|(is_primary, _, tree)| match (is_primary, tree.names) {
        (true, Names::RockRidge(_)) => 0,
        (false, _) => 1,
        (true, _) => 2,
    });
    Ok((main.clone(), opened.into_iter().map(|(.., tree)| tree).collect()))
}

impl Layer for Iso9660 {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let descriptors = &self.0.descriptors;
        Properties::new()
            .with_some("label", self.label())
            .with_some("joliet_label", descriptors.joliet.first().and_then(Descriptor::label))
            .with("names", self.0.tree().names.to_string())
            .with_some("session", (self.0.sessions.len() > 1).then_some(self.0.opened as u64 + 1))
            .with("bootable", descriptors.is_bootable)
            .and(self.0.main.properties())
    }

    fn findings(&self) -> Vec<Finding> {
        if !self.0.has_tried_comparing.swap(true, Ordering::Relaxed) {
            // Larger trees, and any failure, are left to a caller who asks for the result.
            _ = self.0.compare_trees(SMALL_TREE_LEN);
        }
        self.0.findings.to_vec()
    }

    fn snapshots(&self) -> Vec<Snapshot> {
        match &self.0.sessions[..] {
            [_] => Vec::new(),
            sessions => snapshots_of(sessions),
        }
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        let trees = match self.0.unlisted() {
            Ok(it) => Check::new(FORMAT, "trees", Verdict::Passed, self.0.summary_of(it)),
            Err(error) => Check::new(FORMAT, "trees", Verdict::NotChecked, error.message()),
        };
        [trees].into_iter().chain(space::check(&self.0)).collect()
    }
}

impl FileSystem for Iso9660 {
    fn root(&self) -> Result<Node> {
        let bare = Node::new(self.0.tree().root, Name::from(""), NodeKind::Directory, 0);
        let mut root = match self.0.tree().node_at(bare.id) {
            Ok(root) if (root.id, root.kind) == (bare.id, bare.kind) => root,
            other => {
                let cause = other.as_ref().err().map_or("it is another entry's", Error::cause);
                self.0.findings.damage(format_args!("the root folder's record: {cause}"));
                bare
            }
        };
        root.times.modified = root.times.modified.or(self.0.tree().root_time);
        Ok(root)
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        let (disc, listed) = (self.0.clone(), self.0.tree().list(folder.id)?);
        let nodes = listed.map(move |it| disc.tree().node(&it?));
        Ok(Box::new(nodes.filter(|it| !it.as_ref().is_ok_and(|node| node.deletion.is_some()))))
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        let (disc, unlisted) = (self.0.clone(), self.0.unlisted()?);
        let places = unlisted.children.get(&folder.id).cloned().unwrap_or_default();
        let faults = (folder.id == disc.tree().root).then(|| unlisted.faults.clone());
        let nodes = places.into_iter().map(move |place| place.node(&disc.trees));
        Ok(Box::new(faults.into_iter().flatten().map(Err).chain(nodes)))
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let ignores_case = !matches!(self.0.tree().names, Names::RockRidge(_));
        let wanted = name.as_str().strip_suffix(";1").unwrap_or(name.as_str()).to_lowercase();
        let is_alike = |node: &Node| ignores_case && node.name.as_str().to_lowercase() == wanted;
        find_by_name(self.children(folder)?, name, is_alike)
    }

    fn node(&self, id: u64) -> Result<Node> {
        if let Some(place) = self.0.unlisted().ok().and_then(|it| it.by_id.get(&id)) {
            return place.node(&self.0.trees);
        }
        match self.0.tree().node_at(id) {
            Ok(node) if node.id == id && self.0.tree().record(id)?.header.is_consistent() => {
                Ok(node)
            }
            Err(error) if id < self.0.tree().source.len() && !error.is_corruption_of(FORMAT) => {
                Err(error)
            }
            _ => Err(super::no_such_id(id)),
        }
    }

    fn data(&self, file: &Node) -> Result<Source> {
        let tree = self.0.tree_of(file)?;
        let record = tree.record(file.id)?;
        if let Some(contents) = tree.in_whole_sectors(&record) {
            return Ok(contents);
        }
        let extensions = tree.extensions(&record)?;
        let stored = tree.runs(record)?.into_source();
        match extensions.compression {
            _ if extensions.is_sparse => {
                Err(Error::unsupported(FORMAT, "sparse files are not read"))
            }
            None => Ok(stored),
            Some(it) if it.algorithm == zisofs::ALGORITHM => {
                zisofs::open(stored, it.len.get(), &self.0.cache)
            }
            Some(_) => Err(Error::unsupported(FORMAT, "zisofs version 2 is not read")),
        }
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        let tree = self.0.tree_of(node)?;
        let fork = |record: Record| tree.runs(record).map(RunList::into_source);
        let fork = (node.locator != 0).then(|| tree.record(node.locator).and_then(fork));
        let fork = fork.map(|fork| fork.map(|fork| mac::resource_fork(fork.len(), Ok(fork))));
        Ok(Box::new(fork.into_iter()))
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        let tree = self.0.tree_of(link)?;
        let target = tree.extensions(&tree.record(link.id)?)?.target;
        let target = target.ok_or_else(|| Error::malformed("the link has no target"))?;
        Ok(tree.code_page.name(&target).into())
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        let tree = self.0.tree_of(node)?;
        let record = tree.record(node.id)?;
        let extensions = tree.extensions(&record)?;
        let codes = extensions.finder_codes.map(|[kind, creator]| mac::finder_codes(kind, creator));
        let has_two_names = extensions.name.is_some() && !record.is_dot();
        Ok((codes.unwrap_or_default())
            .with_some("plain_name", has_two_names.then(|| String::from_utf8_lossy(record.name())))
            .with_device(extensions.device)
            .with_some("tree", node.deletion.map(|_| tree.names.to_string()))
            .with("hidden", record.header.has(HIDDEN))
            .with_some("compression", extensions.compression.map(|_| "zisofs")))
    }

    fn cluster_size(&self, _: &Node) -> Option<u64> {
        Some(self.0.descriptors.primaries.first()?.block_size.get())
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        let tree = self.0.tree_of(node)?;
        Ok(tree.runs(tree.record(node.id)?)?.stored_ranges().collect())
    }
}

debug_as_layer!(Iso9660);
