//! The stack of layers of one opened file or volume.

use std::any::Any;
use std::collections::BTreeMap;
use std::fmt;
use std::sync::{Arc, Mutex};

use super::detect::{self, Place, Refusal};
use super::volumes::VolumeFolder;
use crate::finding::Findings;
use crate::format::{Opened, Role};
use crate::image::ewf;
use crate::image::raw::{self, Raw};
use crate::source::run_list::RunList;
use crate::sync::lock;
use crate::{Error, FileSystem, Finding, ImageFormat, Input, Layer, Limit, Result, Source};

/// Files that were entered are kept open for the next path into them, but a walk enters many.
const MOST_OPEN_FILES: usize = 4;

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
    /// Whether `input` is a disk or a volume rather than a document.
    is_disk: bool,
    /// Whether it has no tree because its format is only known by sight.
    pub(super) is_unread: bool,
    pub(super) tree: Result<Arc<dyn FileSystem>>,
    pub(super) findings: Findings,
    entered: Mutex<Entered>,
}

/// The insides that have been opened.
#[derive(Default)]
struct Entered {
    volumes: BTreeMap<u64, Evidence>,
    /// By id, the latest first.
    files: Vec<(u64, Evidence)>,
}

impl Evidence {
    /// Opens layer after layer, until one gives a tree or nothing is recognised.
    pub(super) fn detect(input: &Input, place: Place, path: &str) -> Result<Self> {
        let mut stack = Stack::new(input, place, path, Err(Error::not_found("")));
        let mut inner_place = place;
        stack.tree = loop {
            let opened = detect::open(&stack.input, inner_place, &stack.findings);
            stack.layers.extend(opened.as_ref().map(|(opened, _)| opened.layer()));
            match opened {
                Ok((Opened::Image(image), _)) => match stack.go_into(image) {
                    Ok(()) => inner_place = Place::Disk,
                    // A guest can write any header, which must not cost the image that holds it.
                    Err(error) => break Err(error),
                },
                Ok((Opened::Volumes(table), _)) => break Ok(Arc::new(VolumeFolder::new(table))),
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
        if stack.is_disk && stack.images.is_empty() && place.is_file() {
            let raw = Arc::new(Raw::open(input)?);
            stack.layers.insert(0, raw.clone());
            stack.images.push(raw);
            let next_piece = stack.tree.is_ok().then(|| raw::note_on_next_piece(input));
            next_piece.into_iter().flatten().for_each(|note| stack.findings.add(note));
        }
        Ok(Self(Arc::new(stack)))
    }

    /// A volume that its container opened itself, and that has no bytes of its own.
    pub(super) fn of_tree(&self, tree: Result<Arc<dyn FileSystem>>, path: &str) -> Self {
        let place = Place::Volume { may_hold_table: false, holds_files: true };
        let mut stack = Stack::new(&self.0.input, place, path, tree.clone());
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

    /// The decoded disk, the volume, or the single stream of a container that has but one.
    pub fn media(&self) -> Result<Source> {
        self.check_snapshot()?;
        if let Some(image) = self.0.images.first() {
            return Ok(Source::new(image.clone()));
        }
        match self.tree().map(|tree| tree.single_stream()) {
            Ok(Some(stream)) => stream,
            _ if self.0.is_disk => Ok(self.0.input.source().clone()),
            _ => Err(Error::invalid_input("this is a tree of files, not a disk: name one of them")
                .in_format(self.format())),
        }
    }

    /// The free space of the file system, or the gaps of the partition table, end to end.
    pub fn unallocated(&self) -> Result<Source> {
        let mut free = RunList::new(self.format());
        for range in self.file_system()?.unallocated()? {
            let range = range?;
            free.push_stored(
                self.0.input.source(),
                range.start,
                range.end.saturating_sub(range.start),
            )?;
        }
        Ok(free.into_source())
    }

    /// What is odd about these layers, and about every volume and file entered so far.
    pub fn findings(&self) -> Vec<Finding> {
        let entered: Vec<Self> = {
            let entered = lock(&self.0.entered);
            entered
                .volumes
                .values()
                .chain(entered.files.iter().map(|(_, it)| it))
                .cloned()
                .collect()
        };
        let mut findings = self.own_findings();
        findings.extend(entered.iter().flat_map(Self::findings));
        findings
    }

    pub(super) fn own_findings(&self) -> Vec<Finding> {
        let of_layers = self.layers().iter().flat_map(|layer| layer.findings());
        of_layers.chain(self.0.findings.to_vec()).map(|it| it.inside(&self.0.path)).collect()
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

    pub(crate) fn is_partitioned(&self) -> bool {
        self.volume_folder().is_some()
    }

    pub(crate) fn tree(&self) -> Result<&Arc<dyn FileSystem>> {
        self.0.tree.as_ref().map_err(|error| error.clone().with_path(self.path()))
    }

    pub(crate) fn tree_format(&self) -> &'static str {
        self.0.tree.as_ref().map_or(raw::FORMAT, |tree| tree.format())
    }

    pub(super) fn volume_folder(&self) -> Option<&VolumeFolder> {
        (self.0.tree.as_deref().ok()? as &dyn Any).downcast_ref()
    }

    /// The inside of volume `id`, which `open` makes the first time.
    pub(super) fn entered_volume(
        &self,
        id: u64,
        open: impl FnOnce() -> Result<Self>,
    ) -> Result<Self> {
        if let Some(known) = lock(&self.0.entered).volumes.get(&id) {
            return Ok(known.clone());
        }
        let opened = open()?;
        Ok(lock(&self.0.entered).volumes.entry(id).or_insert(opened).clone())
    }

    /// The inside of the file `id` at `path`, which `open` makes unless it was entered lately.
    pub(super) fn entered_file(
        &self,
        id: u64,
        path: &str,
        open: impl FnOnce() -> Result<Self>,
    ) -> Result<Self> {
        let is_wanted = |(known, inside): &&(u64, Self)| *known == id && inside.0.path == path;
        if let Some((_, known)) = lock(&self.0.entered).files.iter().find(is_wanted) {
            return Ok(known.clone());
        }
        let opened = open()?;
        if opened.0.tree.is_err() && opened.format() == raw::FORMAT {
            return Ok(opened);
        }
        let closed = {
            let files = &mut lock(&self.0.entered).files;
            files.insert(0, (id, opened.clone()));
            files.split_off(files.len().min(MOST_OPEN_FILES))
        };
        closed.iter().flat_map(|(_, it)| it.findings()).for_each(|it| self.0.findings.add(it));
        Ok(opened)
    }
}

impl Stack {
    fn new(input: &Input, place: Place, path: &str, tree: Result<Arc<dyn FileSystem>>) -> Self {
        Self {
            path: path.to_owned(),
            place,
            layers: Vec::new(),
            images: Vec::new(),
            input: input.clone(),
            is_disk: true,
            is_unread: false,
            tree,
            findings: Findings::new(raw::FORMAT),
            entered: Mutex::default(),
        }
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
        self.input = self.input.inner(Source::new(image.clone()), image.sector_size())?;
        self.input.session_starts = ewf::session_starts(&*image);
        Ok(())
    }
}

impl fmt::Debug for Evidence {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Evidence");
        fields.field("path", &self.path()).field("layers", &self.layers()).finish_non_exhaustive()
    }
}
