//! A format as the registry knows it: a name, a probe and a way to open it.

use std::fmt;
use std::sync::Arc;

use crate::{Confidence, FileSystem, ImageFormat, Input, Layer, Probe, Result, VolumeSystem};

/// An opened format, by what it gives.
#[derive(Clone)]
pub(crate) enum Opened {
    Image(Arc<dyn ImageFormat>),
    Volumes(Arc<dyn VolumeSystem>),
    Files(Arc<dyn FileSystem>),
}

impl Opened {
    pub(crate) fn layer(&self) -> Arc<dyn Layer> {
        match self {
            Self::Image(image) => image.clone(),
            Self::Volumes(table) => table.clone(),
            Self::Files(tree) => tree.clone(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Image,
    VolumeSystem,
    FileSystem,
    Container,
}

type Open = Arc<dyn Fn(&Input) -> Result<Opened> + Send + Sync>;

/// A format that can be detected and opened. [`OpenOptions::register`] adds one of your own.
///
/// [`OpenOptions::register`]: crate::OpenOptions::register
#[derive(Clone)]
pub struct Format {
    name: &'static str,
    description: &'static str,
    pub(crate) role: Role,
    pub(crate) probe: fn(&Probe<'_>) -> Confidence,
    open: Open,
    /// The file that stands for a folder that is one image.
    pub(crate) bundle_file: Option<&'static str>,
}

impl Format {
    /// A disk image. What it decodes to is examined in turn.
    pub fn image<T: ImageFormat>(
        name: &'static str,
        description: &'static str,
        probe: fn(&Probe<'_>) -> Confidence,
        open: fn(&Input) -> Result<T>,
    ) -> Self {
        Self::new(name, description, Role::Image, probe, move |it| {
            Ok(Opened::Image(Arc::new(open(it)?)))
        })
    }

    /// A partition table.
    pub fn volume_system<T: VolumeSystem>(
        name: &'static str,
        description: &'static str,
        probe: fn(&Probe<'_>) -> Confidence,
        open: fn(&Input) -> Result<T>,
    ) -> Self {
        let open = move |input: &Input| Ok(Opened::Volumes(Arc::new(open(input)?)));
        Self::new(name, description, Role::VolumeSystem, probe, open)
    }

    /// A file system on a disk or a volume.
    pub fn file_system<T: FileSystem>(
        name: &'static str,
        description: &'static str,
        probe: fn(&Probe<'_>) -> Confidence,
        open: fn(&Input) -> Result<T>,
    ) -> Self {
        let open = move |input: &Input| Ok(Opened::Files(Arc::new(open(input)?)));
        Self::new(name, description, Role::FileSystem, probe, open)
    }

    /// An archive or a document: a tree, but not a disk.
    pub fn container<T: FileSystem>(
        name: &'static str,
        description: &'static str,
        probe: fn(&Probe<'_>) -> Confidence,
        open: fn(&Input) -> Result<T>,
    ) -> Self {
        Self { role: Role::Container, ..Self::file_system(name, description, probe, open) }
    }

    pub(crate) fn new(
        name: &'static str,
        description: &'static str,
        role: Role,
        probe: fn(&Probe<'_>) -> Confidence,
        open: impl Fn(&Input) -> Result<Opened> + Send + Sync + 'static,
    ) -> Self {
        Self { name, description, role, probe, open: Arc::new(open), bundle_file: None }
    }

    /// Lets a folder that holds `file` be opened as that file.
    pub(crate) fn in_bundle(self, file: &'static str) -> Self {
        Self { bundle_file: Some(file), ..self }
    }

    /// The short name, such as `ewf`.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// One line for people.
    pub fn description(&self) -> &'static str {
        self.description
    }

    /// `image`, `volume-system`, `file-system` or `container`.
    pub fn kind(&self) -> &'static str {
        match self.role {
            Role::Image => "image",
            Role::VolumeSystem => "volume-system",
            Role::FileSystem => "file-system",
            Role::Container => "container",
        }
    }

    pub(crate) fn open(&self, input: &Input) -> Result<Opened> {
        (self.open)(input).map_err(|error| error.in_format(self.name).without_range())
    }

    /// Whether the format wraps a whole file, where the others lie on a disk.
    pub(crate) fn is_wrapper(&self) -> bool {
        matches!(self.role, Role::Image | Role::Container)
    }
}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Format").field("name", &self.name).finish_non_exhaustive()
    }
}
