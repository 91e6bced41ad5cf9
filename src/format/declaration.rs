//! A format as the registry knows it: a name, a probe and a way to open it.

use std::fmt;
use std::sync::Arc;

use super::{Cover, Membership, Rank};
use crate::{Confidence, FileSystem, ImageFormat, Input, Layer, Probe, Result, VolumeSystem};
use crate::{Error, ErrorKind, Source};

/// An opened format, by what it gives.
#[derive(Clone)]
pub(crate) enum Opened {
    Image(Arc<dyn ImageFormat>),
    Cover(Arc<dyn Cover>),
    Volumes(Arc<dyn VolumeSystem>),
    Files(Arc<dyn FileSystem>),
    /// The same file with its siblings, decrypted, whose format is still to be told.
    Decrypted(Arc<dyn Layer>, Box<Input>),
}

impl Opened {
    pub(crate) fn layer(&self) -> Arc<dyn Layer> {
        match self {
            Self::Image(image) => image.clone(),
            Self::Cover(cover) => cover.clone(),
            Self::Volumes(table) => table.clone(),
            Self::Files(tree) => tree.clone(),
            Self::Decrypted(encryption, _) => encryption.clone(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Image,
    Cover,
    VolumeSystem,
    FileSystem,
    Container,
}

impl Role {
    /// The ranks of a weak, a likely and a certain claim.
    fn ranks(self) -> [Rank; 3] {
        match self {
            Self::Image | Self::Container => {
                [Rank::GuessedWrapper, Rank::LikelyWrapper, Rank::Wrapper]
            }
            Self::Cover => [Rank::BackupHeader, Rank::Cover, Rank::Cover],
            Self::VolumeSystem => [Rank::BackupTable, Rank::LikelyTable, Rank::Table],
            Self::FileSystem => [Rank::BackupHeader, Rank::LikelyHeader, Rank::Header],
        }
    }
}

/// What it means to meet a format that is known by sight but not read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unread {
    /// Files are left out, which is an error.
    Fault,
    /// The same as to meet nothing known: an error only where a file system was promised.
    Unknown,
    /// Nothing, since it holds no files.
    Harmless,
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
    probe: fn(&Probe<'_>) -> Confidence,
    ranks: [Rank; 3],
    open: Open,
    pub(crate) unread: Option<Unread>,
    /// How long the table or volume is by its first header alone, if that is there and sound.
    /// A header that does not say gives [`u64::MAX`].
    pub(crate) stated_len: fn(&Probe<'_>) -> Option<u64>,
    /// The number that a file gives itself, where every segment of a set opens the whole.
    pub(crate) segment_number: fn(&Source) -> Option<u32>,
    /// For a format whose volumes can be members of one whole.
    pub(crate) membership: Option<fn(&Probe<'_>) -> Option<Membership>>,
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
        let (role, tree) = (Role::Container, Self::file_system(name, description, probe, open));
        Self { role, ranks: role.ranks(), ..tree }
    }

    /// An encrypted volume, an array, or whatever else is see-through.
    pub(crate) fn cover<T: Cover>(
        name: &'static str,
        description: &'static str,
        probe: fn(&Probe<'_>) -> Confidence,
        open: fn(&Input) -> Result<T>,
    ) -> Self {
        let open = move |input: &Input| Ok(Opened::Cover(Arc::new(open(input)?)));
        Self::new(name, description, Role::Cover, probe, open)
    }

    pub(crate) fn new(
        name: &'static str,
        description: &'static str,
        role: Role,
        probe: fn(&Probe<'_>) -> Confidence,
        open: impl Fn(&Input) -> Result<Opened> + Send + Sync + 'static,
    ) -> Self {
        Self {
            name,
            description,
            role,
            probe,
            ranks: role.ranks(),
            open: Arc::new(open),
            unread: None,
            stated_len: |_| None,
            segment_number: |_| None,
            membership: None,
            bundle_file: None,
        }
    }

    /// A format that is known by sight, and refuses with its name, which completes "this is".
    pub(crate) fn unread(
        name: &'static str,
        role: Role,
        unread: Unread,
        rank: Rank,
        probe: fn(&Probe<'_>) -> Confidence,
    ) -> Self {
        let (kind, remark) = match unread {
            Unread::Fault => (ErrorKind::Unsupported, "is not read"),
            Unread::Unknown => (ErrorKind::Unrecognised, "is not read"),
            Unread::Harmless => (ErrorKind::Unrecognised, "holds no files"),
        };
        let refuse =
            move |_: &Input| Err(Error::new(kind, format!("this is {name}, which {remark}")));
        Self { unread: Some(unread), ranks: [rank; 3], ..Self::new(name, "", role, probe, refuse) }
    }

    /// Gives the claims of one confidence another rank than is usual for the format's kind.
    pub(crate) fn ranked(mut self, confidence: Confidence, rank: Rank) -> Self {
        if let Some(index) = rank_index(confidence) {
            self.ranks[index] = rank;
        }
        self
    }

    pub(crate) fn measured(self, stated_len: fn(&Probe<'_>) -> Option<u64>) -> Self {
        Self { stated_len, ..self }
    }

    /// Lets [`Input::members`] find the rest of a group, which then shows only under its first.
    pub(crate) fn in_groups(self, membership: fn(&Probe<'_>) -> Option<Membership>) -> Self {
        Self { membership: Some(membership), ..self }
    }

    pub(crate) fn in_segments(self, segment_number: fn(&Source) -> Option<u32>) -> Self {
        Self { segment_number, ..self }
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
            Role::Cover | Role::VolumeSystem => "volume-system",
            Role::FileSystem => "file-system",
            Role::Container => "container",
        }
    }

    pub(crate) fn open(&self, input: &Input) -> Result<Opened> {
        (self.open)(input).map_err(|error| match self.unread {
            Some(_) => error,
            None => error.in_format(self.name).without_range(),
        })
    }

    /// The rank of this format's claim on a source, if it has one.
    pub(crate) fn claim(&self, probe: &Probe<'_>) -> Option<Rank> {
        rank_index((self.probe)(probe)).map(|index| self.ranks[index])
    }

    /// Whether the format wraps a whole file, where the others lie on a disk.
    pub(crate) fn is_wrapper(&self) -> bool {
        matches!(self.role, Role::Image | Role::Container)
    }
}

fn rank_index(confidence: Confidence) -> Option<usize> {
    [Confidence::Weak, Confidence::Likely, Confidence::Certain]
        .iter()
        .position(|it| *it == confidence)
}

impl fmt::Debug for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Format").field("name", &self.name).finish_non_exhaustive()
    }
}
