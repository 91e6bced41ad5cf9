//! One entry of the tree, with its path.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use super::detect::Place;
use super::path::ID_MARK;
use super::volumes::VolumeFolder;
use super::walk::Start;
use super::{Evidence, Walk};
use crate::format::{Folder, NameOfInside};
use crate::fs::{FolderResolver, Node, NodeKind, Reuse, Stream, StreamKind};
use crate::interrupt::watch;
use crate::{Digest, Error, FileSystem, Limit, LinkTarget, Name, Properties, Result, Source, host};

/// A file, folder, link or volume in a piece of [`Evidence`]. Its errors carry its path.
#[derive(Clone)]
pub struct Entry(Arc<Located>);

struct Located {
    evidence: Evidence,
    node: Node,
    path: String,
    /// The folder that holds it in the same tree.
    parent: Option<Entry>,
}

impl Entry {
    pub(super) fn root(evidence: &Evidence) -> Result<Self> {
        evidence.tree()?;
        Self::any_root(evidence)
    }

    /// The root, or on a disk whose table is gone, a folder for the volumes that are found there.
    pub(super) fn root_or_lost(evidence: &Evidence) -> Result<Self> {
        Self::root(evidence).or_else(|error| {
            let lost = evidence.searchable().map(VolumeFolder::lost).transpose()?;
            match lost.is_some_and(|lost| !lost.is_empty()) {
                true => Self::any_root(evidence),
                false => Err(error),
            }
        })
    }

    /// The root, or where there is no tree, the folder that holds each offset of the disk.
    pub(super) fn any_root(evidence: &Evidence) -> Result<Self> {
        let tree = evidence.tree_of_entries()?;
        let node = watch(|| tree.root()).map_err(|error| error.with_path(evidence.path()))?;
        let path = format!("{}/", evidence.0.path);
        Ok(Self(Arc::new(Located { evidence: evidence.clone(), node, path, parent: None })))
    }

    pub(super) fn by_id(evidence: &Evidence, node: Node) -> Self {
        let path = format!("{}/{ID_MARK}{}", evidence.0.path, node.id());
        Self(Arc::new(Located { evidence: evidence.clone(), node, path, parent: None }))
    }

    pub(super) fn child(&self, node: Node) -> Self {
        self.child_at(self.path_of(node.name().as_str()), node)
    }

    /// A child whose name another one has too, so that its path needs its id.
    pub(super) fn namesake(&self, node: Node) -> Self {
        self.child_at(self.path_of(&format!("{}{ID_MARK}{}", node.name(), node.id())), node)
    }

    fn child_at(&self, path: String, node: Node) -> Self {
        let (evidence, parent) = (self.0.evidence.clone(), Some(self.clone()));
        Self(Arc::new(Located { evidence, node, path, parent }))
    }

    pub(super) fn path_of(&self, name: &str) -> String {
        [self.path().trim_end_matches('/'), "/", name].concat()
    }

    /// The path from the root of the outermost evidence, which opens a live entry again.
    pub fn path(&self) -> &str {
        &self.0.path
    }

    /// The name in its folder.
    pub fn name(&self) -> &Name {
        self.node().name()
    }

    /// What kind of thing it is.
    pub fn kind(&self) -> NodeKind {
        self.node().kind()
    }

    /// Whether it is an ordinary file.
    pub fn is_file(&self) -> bool {
        self.kind() == NodeKind::File
    }

    /// Whether it is a folder. A volume is not one, though a walk goes into it.
    pub fn is_dir(&self) -> bool {
        self.kind() == NodeKind::Directory
    }

    /// Whether it is deleted. [`Node::deletion`] says how far its contents can be trusted.
    pub fn is_deleted(&self) -> bool {
        self.node().deletion().is_some()
    }

    /// The size of the contents.
    pub fn len(&self) -> u64 {
        self.node().len()
    }

    /// Whether the size is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// All of the metadata: id, times, mode, owner.
    pub fn node(&self) -> &Node {
        &self.0.node
    }

    /// The file or volume in whose own tree this lies.
    pub fn evidence(&self) -> &Evidence {
        &self.0.evidence
    }

    /// For a partition, where it begins on its disk in bytes.
    pub fn offset(&self) -> Option<u64> {
        self.evidence().volume_folder()?.offset_of(self.node().id())
    }

    /// The contents of a file or a partition.
    pub fn data(&self) -> Result<Source> {
        self.check_has_contents()?;
        self.ask(|tree, node| tree.data(node))
    }

    /// The contents, with what is stored past the valid data length in place of zeros, and
    /// even if a checksum over the whole file fails.
    pub fn stored_data(&self) -> Result<Source> {
        self.check_has_contents()?;
        self.ask(|tree, node| tree.stored_data(node))
    }

    /// The contents in memory, within [`Limit::DecodedSize`]. Stream larger ones from
    /// [`data`](Self::data).
    pub fn read(&self) -> Result<Vec<u8>> {
        let (data, limits) = (self.data()?, self.evidence().0.input.limits());
        let checked =
            limits.check(Limit::DecodedSize, data.len(), "the size of a file to read whole");
        checked.and_then(|_| data.read_to_vec()).map_err(|error| self.blame(error))
    }

    /// Where a symbolic link points.
    pub fn link_target(&self) -> Result<LinkTarget> {
        match self.kind() {
            NodeKind::Symlink => self.ask(|tree, node| tree.link_target(node)),
            kind => Err(self.blame(Error::invalid_input(format_args!("a {kind} is not a link")))),
        }
    }

    /// The named streams and extended attributes. After an error, the rest follow.
    pub fn streams(&self) -> impl Iterator<Item = Result<Stream>> + Send + use<> {
        let streams = self.ask(|tree, node| tree.streams(node));
        let mut streams = streams.unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
        let streams = std::iter::from_fn(move || {
            watch(|| Ok(streams.next())).unwrap_or_else(|interruption| {
                streams = Box::new(std::iter::empty());
                Some(Err(interruption))
            })
        });
        let (entry, format) = (self.clone(), self.evidence().tree_format());
        streams.map(move |stream| stream.map_err(|error| entry.blame(error.in_format(format))))
    }

    /// The streams that could be listed, and the first error among the others.
    pub(crate) fn listed_streams(&self) -> (Vec<Stream>, Option<Error>) {
        let mut failure = None;
        let listed =
            self.streams().filter_map(|it| it.map_err(|it| _ = failure.get_or_insert(it)).ok());
        (listed.collect(), failure)
    }

    /// The named stream with this printed name, or else such an extended attribute.
    pub fn stream(&self, name: &str) -> Result<Source> {
        let ((streams, failure), name) = (self.listed_streams(), Name::parse(name));
        let named = streams.iter().filter(|stream| *stream.name() == name);
        let absent =
            || Error::not_found(format_args!("there is no stream or attribute \"{name}\""));
        let found = named.min_by_key(|stream| stream.kind() != StreamKind::Named);
        // The one that is wanted may be among those that could not be listed.
        let found = found.ok_or_else(|| failure.unwrap_or_else(absent));
        found.and_then(Stream::data).map_err(|error| self.blame(error))
    }

    /// The fields that are special to its format.
    pub fn details(&self) -> Result<Properties> {
        self.ask(|tree, node| tree.details(node))
    }

    /// The digests of the contents that its container stores.
    pub fn stored_digests(&self) -> Vec<Digest> {
        self.ask(|tree, node| Ok(tree.stored_digests(node))).unwrap_or_default()
    }

    /// The byte ranges of its volume that hold the contents.
    pub fn extents(&self) -> Result<Vec<Range<u64>>> {
        self.ask(|tree, node| tree.extents(node))
    }

    /// Everything in and below a folder or a volume. For any other entry, that entry alone.
    pub fn walk(&self) -> Walk {
        Walk::new(Start::Entry(self.clone()))
    }

    /// The inside of a volume, or of a file that is an image or a container.
    pub fn enter(&self) -> Result<Evidence> {
        let (outer, id) = (self.evidence(), self.node().id());
        let inside = match self.kind() {
            NodeKind::Volume => outer.entered_volume(id, || self.open_volume()),
            _ => outer.entered_file(id, self.path(), || self.open_file(None)),
        };
        inside.map_err(|error| self.blame(error))
    }

    /// Its inside as it is extracted beside those of its neighbours, which it may then refer to.
    pub(super) fn enter_for_output(&self, naming: NameOfInside) -> Result<Evidence> {
        // Under another key, since it must not stand in for the plain inside.
        let (key, open) = (!self.node().id(), || self.open_file(Some(naming)));
        self.evidence().entered_file(key, self.path(), open).map_err(|error| self.blame(error))
    }

    /// The folder whose entries lie below this path: itself, or the root of its inside.
    pub(crate) fn as_folder(&self) -> Result<Self> {
        match self.kind() {
            NodeKind::Directory => Ok(self.clone()),
            _ => Self::root(&self.enter()?),
        }
    }

    /// Where it points, if it is a link that has not lost its target.
    pub(crate) fn target_if_link(&self) -> Result<Option<LinkTarget>> {
        let has_target = self.kind() == NodeKind::Symlink && !self.is_lost();
        has_target.then(|| self.link_target()).transpose()
    }

    /// Whether it is deleted, and nothing says any more where its contents lay.
    pub(crate) fn is_lost(&self) -> bool {
        self.node().deletion().is_some_and(|deletion| deletion.reuse() == Reuse::Lost)
    }

    /// The folders above it in its own tree, the nearest first.
    fn ancestors(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(self.0.parent.as_ref(), |entry| entry.0.parent.as_ref())
    }

    /// Whether it is the root of a file system, rather than of a table or an archive.
    pub(crate) fn is_root_of_volume(&self) -> bool {
        self.path().ends_with('/') && self.evidence().has_file_system()
    }

    /// Whether it is a folder that also lies above itself.
    pub(crate) fn contains_itself(&self) -> bool {
        let key = self.node().listing_key();
        self.is_dir() && self.ancestors().any(|it| it.node().listing_key() == key)
    }

    pub(crate) fn blame(&self, error: Error) -> Error {
        error.with_path(self.path())
    }

    fn ask<T>(&self, question: impl FnOnce(&dyn FileSystem, &Node) -> Result<T>) -> Result<T> {
        let tree = self.evidence().tree_of_entries()?;
        watch(|| question(&**tree, self.node()))
            .map_err(|error| self.blame(error.in_format(tree.format())))
    }

    fn check_has_contents(&self) -> Result<()> {
        let cause = match self.kind() {
            NodeKind::File | NodeKind::Volume | NodeKind::Other => return Ok(()),
            NodeKind::Symlink => "this is a symbolic link, and links are not followed".to_owned(),
            kind => format!("a {kind} has no contents"),
        };
        Err(self.blame(Error::invalid_input(cause)))
    }

    fn open_volume(&self) -> Result<Evidence> {
        let outer = self.evidence();
        if let Some(tree) = outer.tree_of_entries()?.open_volume(self.node()) {
            return Ok(outer.of_tree(tree, self.path()));
        }
        let volume = outer.volume_folder().and_then(|folder| folder.partition(self.node().id()));
        let place = outer.0.place.of_volume(self.offset(), volume.is_some_and(|it| it.holds_files));
        outer.0.input.count_volume()?;
        let input =
            outer.0.input.volume(self.name(), self.data()?, self.offset())?.at_path(self.path());
        Evidence::detect(&input, place, self.path(), Some(outer))
    }

    fn open_file(&self, name_of_inside: Option<NameOfInside>) -> Result<Evidence> {
        let outer = self.evidence();
        let mut folders: Vec<Node> = self.ancestors().map(|entry| entry.node().clone()).collect();
        folders.reverse();
        let folder = Folder::new(FolderResolver::new(outer.tree()?.clone(), folders));
        let name = host::os_string(&self.name().to_bytes());
        let mut input = outer
            .0
            .input
            .inner(self.data()?, None)?
            .located(name, Some(folder))
            .at_path(self.path());
        input.name_of_inside = name_of_inside;
        Evidence::detect(&input, Place::File, self.path(), Some(outer))
    }
}

impl Drop for Located {
    /// Lets go of the folders above in a loop, since a deep tree would overflow the stack.
    fn drop(&mut self) {
        let mut parent = self.parent.take();
        while let Some(mut only) = parent.and_then(|entry| Arc::into_inner(entry.0)) {
            parent = only.parent.take();
        }
    }
}

impl fmt::Debug for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Entry").field("path", &self.path()).field("node", self.node()).finish()
    }
}
