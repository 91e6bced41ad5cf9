//! The stack of layers of one opened file or volume.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, Mutex};

use super::Entry;
use super::detect::{self, Place, Refusal};
use super::entered::{Entered, Keeper};
use super::volumes::VolumeFolder;
use crate::finding::Findings;
use crate::format::{Neighbours, Opened, Role};
use crate::image::compressed::is_compressed;
use crate::image::raw::{self, Raw};
use crate::source::run_list::RunList;
use crate::{Error, FileSystem, Finding, ImageFormat, Input, Layer, Limit, Result, Source};
use crate::{ErrorKind, Probe, interrupt};

/// An opened file or volume: its layers from the outside in, and the tree that they lead to.
///
/// It is cheap to clone, and any number of threads can read it at once.
#[derive(Clone)]
pub struct Evidence(pub(super) Arc<Stack>);

pub(super) struct Stack {
    /// Where this lies in the outermost evidence; empty for that itself.
    pub(super) path: String,
    pub(super) place: Place,
    pub(super) layers: Vec<Arc<dyn Layer>>,
    pub(super) images: Vec<Arc<dyn ImageFormat>>,
    /// What the tree was read from.
    pub(super) input: Input,
    /// What the first image decodes to that is no compressed stream, or else the last.
    decoded: Option<Source>,
    /// The file or volume before any layer but one that decrypts it whole.
    stored: Input,
    /// The same of each archive that this lies in.
    archives_around: Vec<Source>,
    /// What lies behind its last cover, if it has any.
    uncovered: Option<Result<Source>>,
    /// Whether `input` is a disk or a volume rather than a document.
    is_disk: bool,
    /// Whether it has no tree because its format is only known by sight.
    pub(super) is_unread: bool,
    pub(super) holds_decoded: bool,
    pub(super) tree: Result<Arc<dyn FileSystem>>,
    /// Stands in for a tree that is lacking, so that volumes can still be reached by their offset.
    bare: Option<Arc<dyn FileSystem>>,
    pub(super) findings: Findings,
    pub(super) entered: Mutex<Entered>,
    pub(super) keeper: Arc<Keeper>,
}

impl Evidence {
    /// Opens layer after layer, until one gives a tree or nothing is recognised.
    pub(super) fn detect(
        input: &Input,
        place: Place,
        path: &str,
        outer: Option<&Self>,
    ) -> Result<Self> {
        let mut stack = Stack::new(input, place, path, outer);
        let (mut inner_place, mut aside) = (place, Vec::new());
        stack.tree = loop {
            if !matches!(inner_place, Place::Volume { .. }) {
                stack.input = stack.input.with_neighbours(Neighbours::around(&stack.input));
            }
            let opened = detect::open(&stack.input, inner_place, &stack.findings);
            stack.layers.extend(opened.as_ref().map(|(opened, _)| opened.layer()));
            stack.holds_decoded |= matches!(opened, Ok((_, Role::Container)));
            match opened {
                Ok((Opened::Image(image), _)) => match stack.go_into(image) {
                    Ok(()) => inner_place = Place::Disk,
                    // A guest can write any header, which must not cost the image that holds it.
                    Err(error) => break Err(error),
                },
                Ok((Opened::Cover(cover), _)) => {
                    let inside = detect::behind(&stack.input, &*cover);
                    match cover.stands_aside() {
                        true => aside.extend(stack.layers.pop()),
                        false => {
                            stack.uncovered = Some(inside.clone().map(|it| it.source().clone()))
                        }
                    }
                    match inside {
                        Ok(inside) => {
                            (stack.input, inner_place) = (inside, inner_place.behind_cover())
                        }
                        Err(error) => break Err(error),
                    }
                }
                Ok((Opened::Decrypted(_, plain), _)) => {
                    aside.extend(stack.layers.pop());
                    (stack.stored, stack.input) = (Input::clone(&plain), *plain);
                    inner_place = if inner_place.is_file() { Place::File } else { inner_place };
                }
                Ok((Opened::Volumes(table), _)) => {
                    break Ok(Arc::new(VolumeFolder::new(
                        Some(table),
                        &stack.input,
                        &stack.findings,
                    )));
                }
                Ok((Opened::Files(tree), role)) => {
                    stack.is_disk = role == Role::FileSystem;
                    break Ok(tree);
                }
                Err(Refusal::Wrapped(error)) => return Err(error),
                Err(Refusal::Unread(error)) => {
                    stack.is_unread = true;
                    break Err(error);
                }
                Err(Refusal::Other(error)) => break Err(error),
            }
        };
        stack.layers.append(&mut aside);
        if let Err(error) = &stack.tree {
            // What a cover refuses to decode must not be given as it is stored instead.
            let format = error.format().and_then(|name| input.formats().named(name).ok());
            if format.is_some_and(|format| format.role == Role::Cover)
                && stack.input.cover() != error.format()
            {
                stack.uncovered = Some(Err(error.clone()));
            }
            stack.bare = Some(Arc::new(VolumeFolder::new(None, &stack.input, &stack.findings)));
        }
        if stack.is_disk && stack.images.is_empty() && place.is_file() {
            let raw = Arc::new(Raw::open(&stack.stored)?);
            stack.layers.insert(0, raw.clone());
            stack.images.push(raw);
            let next_piece = stack.tree.is_ok().then(|| raw::note_on_next_piece(&stack.stored));
            next_piece.into_iter().flatten().for_each(|note| stack.findings.add(note));
        }
        Ok(Self(Arc::new(stack)))
    }

    /// A volume that its container opened itself, and that has no bytes of its own.
    pub(super) fn of_tree(&self, tree: Result<Arc<dyn FileSystem>>, path: &str) -> Self {
        let place = Place::Volume { may_hold_table: false, holds_files: true };
        let mut stack = Stack::new(&self.0.input, place, path, Some(self));
        stack.tree = tree.clone();
        stack.layers.extend(tree.map(|tree| tree as Arc<dyn Layer>));
        stack.is_disk = false;
        Self(Arc::new(stack))
    }

    /// The name of the outermost format; `raw` for a bare disk, or where nothing is recognised.
    pub fn format(&self) -> &'static str {
        self.0.layers.first().map_or(raw::FORMAT, |layer| layer.format())
    }

    /// Where this lies in the outermost evidence, which is itself at `/`.
    pub fn path(&self) -> &str {
        if self.0.path.is_empty() { "/" } else { &self.0.path }
    }

    /// The layers from the outside in, such as an image and the partition table in it. Each
    /// volume has layers of its own: see [`volumes`](Self::volumes).
    pub fn layers(&self) -> &[Arc<dyn Layer>] {
        &self.0.layers
    }

    /// The first layer of type `T`, for what is special about its format.
    pub fn layer<T: Layer>(&self) -> Option<&T> {
        self.layers().iter().find_map(|layer| layer.downcast_ref())
    }

    /// The images among the layers, from the outside in.
    pub fn images(&self) -> &[Arc<dyn ImageFormat>] {
        &self.0.images
    }

    /// The tree at `/`, or the reason why there is none.
    pub fn file_system(&self) -> Result<Arc<dyn FileSystem>> {
        self.check_snapshot()?;
        self.tree().cloned()
    }

    /// The decoded disk, the decoded volume, or the single stream of a container that has but one.
    ///
    /// Where an encrypted volume or an array fills a disk, this is the disk as it is stored, and
    /// [`data`](Self::data) of `/` is the volume.
    pub fn media(&self) -> Result<Source> {
        self.check_snapshot()?;
        if let Some(image) = self.0.images.first() {
            return Ok(Source::new(image.clone()));
        }
        if let Some(uncovered) = self.uncovered() {
            return uncovered;
        }
        match self.tree().map(|tree| tree.single_stream()) {
            Ok(Some(stream)) => stream,
            _ if self.0.is_disk => Ok(self.0.input.source().clone()),
            _ => Err(Error::invalid_input("this is a tree of files, not a disk: name one of them")
                .in_format(self.format())),
        }
    }

    /// The bytes that its volumes and files are made from: the [`media`](Self::media), but that of
    /// an image in a compressed stream, and the file itself for an archive.
    pub(crate) fn disk(&self) -> Result<Source> {
        let Stack { decoded, stored, place, .. } = &*self.0;
        let of_volume = self.uncovered().filter(|_| !place.is_file());
        of_volume.unwrap_or_else(|| Ok(decoded.as_ref().unwrap_or(stored.source()).clone()))
    }

    /// The archives that its files lie in.
    fn archives(&self) -> impl Iterator<Item = &Source> {
        let is_archive = self.holds_decoded() && self.0.place.is_file() && !self.0.is_disk;
        self.0.archives_around.iter().chain(is_archive.then_some(self.0.stored.source()))
    }

    /// Fails for a file that has the size and the start of an archive around it. [`Limit::Nesting`]
    /// alone is too slow an end for archives that hold each other several times.
    pub(super) fn refuse_enclosing(&self, file: &Entry) -> Result<()> {
        let start = |source: &Source| source.read_vec(0, source.len().min(4096) as usize).ok();
        let mut as_long = self.archives().filter(|archive| archive.len() == file.len());
        if as_long.any(|archive| {
            start(archive).is_some_and(|it| Some(it) == file.data().ok().and_then(|it| start(&it)))
        }) {
            let cause =
                format_args!("the archive holds itself, deeper than any limit {}", Limit::Nesting);
            return Err(Error::new(ErrorKind::Limit, cause));
        }
        Ok(())
    }

    /// The length that its file system states.
    pub(crate) fn stated_len(&self) -> Option<u64> {
        let format = self.input().formats().named(self.tree_format()).ok()?;
        (format.stated_len)(&Probe::new(self.input()))
    }

    /// Whether it is a member of a group that shows under another.
    pub(crate) fn shows_elsewhere(&self) -> bool {
        let format =
            self.0.tree.as_ref().err().and_then(Error::format).filter(|_| self.0.is_unread);
        format
            .and_then(|it| self.input().formats().named(it).ok())
            .is_some_and(|it| it.membership.is_some())
    }

    /// The free space of the file system, or the gaps of the partition table, end to end.
    pub fn unallocated(&self) -> Result<Source> {
        let mut free = RunList::new(self.format());
        interrupt::watch(|| {
            for range in self.file_system()?.unallocated()? {
                let range = range?;
                free.push_stored(
                    self.0.input.source(),
                    range.start,
                    range.end.saturating_sub(range.start),
                )?;
            }
            Ok(free.into_source())
        })
    }

    /// The decoded bytes, if this is an encrypted volume or an array.
    pub(crate) fn uncovered(&self) -> Option<Result<Source>> {
        let uncovered = self.0.uncovered.clone()?;
        Some(uncovered.map_err(|error| error.with_path(self.path())))
    }

    /// What was found while the formats were chosen.
    pub(crate) fn findings_of_detection(&self) -> impl Iterator<Item = Finding> + use<> {
        self.0.findings.to_vec().into_iter().filter(|it| it.path().is_none())
    }

    /// What the paths in this begin with: nothing, for the outermost.
    pub(crate) fn prefix(&self) -> &str {
        &self.0.path
    }

    /// What the tree was read from.
    pub(crate) fn input(&self) -> &Input {
        &self.0.input
    }

    /// Whether its tree is that of a file system with files in it, and not with volumes.
    pub(super) fn has_file_system(&self) -> bool {
        let is_volume = self.0.is_disk || matches!(self.0.place, Place::Volume { .. });
        is_volume && self.volume_folder().is_none() && self.volumes().is_empty()
    }

    /// The same disk as if nothing were known on it, so that `@N` leads to any offset.
    pub(super) fn as_bare(&self) -> Result<Self> {
        if self.volume_folder().is_some() || !self.0.is_disk {
            return Ok(self.clone());
        }
        self.entered_volume(u64::MAX, || {
            let mut stack = Stack::new(&self.0.input, self.0.place, &self.0.path, Some(self));
            stack.bare = Some(Arc::new(VolumeFolder::new(None, &stack.input, &stack.findings)));
            Ok(Self(Arc::new(stack)))
        })
    }

    pub(crate) fn is_partitioned(&self) -> bool {
        self.0.tree.is_ok() && self.volume_folder().is_some()
    }

    pub(crate) fn tree(&self) -> Result<&Arc<dyn FileSystem>> {
        self.0.tree.as_ref().map_err(|error| error.clone().with_path(self.path()))
    }

    /// The tree that its entries come from: its own, or the one that stands in.
    pub(super) fn tree_of_entries(&self) -> Result<&Arc<dyn FileSystem>> {
        self.0.bare.as_ref().map_or_else(|| self.tree(), Ok)
    }

    /// The folder in which to search for lost volumes: that of a table, or of a whole disk on which
    /// nothing is known.
    pub(super) fn searchable(&self) -> Option<&VolumeFolder> {
        let is_unknown = |error: &Error| {
            let is_volume = matches!(self.0.place, Place::Volume { .. });
            error.kind() == ErrorKind::Unrecognised && !self.0.is_unread && !is_volume
        };
        self.volume_folder().filter(|_| self.0.tree.as_ref().err().is_none_or(is_unknown))
    }

    pub(crate) fn tree_format(&self) -> &'static str {
        self.0.tree.as_ref().map_or(raw::FORMAT, |tree| tree.format())
    }

    pub(super) fn volume_folder(&self) -> Option<&VolumeFolder> {
        (&**self.tree_of_entries().ok()? as &dyn Any).downcast_ref()
    }
}

impl Stack {
    fn new(input: &Input, place: Place, path: &str, outer: Option<&Evidence>) -> Self {
        Self {
            path: path.to_owned(),
            place,
            layers: Vec::new(),
            images: Vec::new(),
            input: input.clone(),
            decoded: None,
            archives_around: outer
                .map(|outer| outer.archives().cloned().collect())
                .unwrap_or_default(),
            stored: input.clone(),
            uncovered: None,
            is_disk: true,
            is_unread: false,
            holds_decoded: outer.is_some_and(Evidence::holds_decoded),
            tree: Err(Error::not_found("")),
            bare: None,
            findings: Findings::new(raw::FORMAT),
            entered: Mutex::default(),
            keeper: outer.map_or_else(Keeper::new, |outer| outer.0.keeper.clone()),
        }
    }

    pub(super) fn own_findings(&self) -> impl Iterator<Item = Finding> {
        let of_layers = self.layers.iter().flat_map(|layer| layer.findings());
        of_layers.chain(self.findings.to_vec()).map(|it| it.inside(&self.path))
    }

    /// Adds an image, and makes what it decodes to the next input.
    fn go_into(&mut self, image: Arc<dyn ImageFormat>) -> Result<()> {
        self.images.push(image.clone());
        let count = self.images.len() as u64;
        self.input.limits().check(
            Limit::ImageStack,
            count,
            "the number of images in each other",
        )?;
        self.input = detect::decoded(&self.input, &image)?;
        if self.images.iter().rev().skip(1).all(|outer| is_compressed(outer.format())) {
            self.decoded = Some(self.input.source().clone());
        }
        Ok(())
    }
}

impl fmt::Debug for Evidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Evidence");
        fields.field("path", &self.path()).field("layers", &self.layers()).finish_non_exhaustive()
    }
}
