//! What a file system says about one entry.

use std::fmt::{self, Display};

use crate::{Name, Result, Source, Times};

/// What kind of thing an entry is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NodeKind {
    /// An ordinary file.
    File,
    /// A folder.
    Directory,
    /// A symbolic link, or a junction.
    Symlink,
    /// A partition, or a volume of a container.
    Volume,
    /// A character device.
    CharDevice,
    /// A block device.
    BlockDevice,
    /// A named pipe.
    Fifo,
    /// A socket.
    Socket,
    /// Anything else, or a deleted entry whose kind is lost.
    Other,
}

impl NodeKind {
    /// The letter that `ls -l` shows, with `v` for a volume.
    pub fn letter(self) -> char {
        match self {
            Self::File => '-',
            Self::Directory => 'd',
            Self::Symlink => 'l',
            Self::Volume => 'v',
            Self::CharDevice => 'c',
            Self::BlockDevice => 'b',
            Self::Fifo => 'p',
            Self::Socket => 's',
            Self::Other => '?',
        }
    }

    /// The kind in the type bits of a Unix mode.
    pub(crate) fn from_mode(mode: u32) -> Self {
        match mode & 0o170_000 {
            0o100_000 => Self::File,
            0o040_000 => Self::Directory,
            0o120_000 => Self::Symlink,
            0o020_000 => Self::CharDevice,
            0o060_000 => Self::BlockDevice,
            0o010_000 => Self::Fifo,
            0o140_000 => Self::Socket,
            _ => Self::Other,
        }
    }
}

impl Display for NodeKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::File => "file",
            Self::Directory => "directory",
            Self::Symlink => "symlink",
            Self::Volume => "volume",
            Self::CharDevice => "char-device",
            Self::BlockDevice => "block-device",
            Self::Fifo => "fifo",
            Self::Socket => "socket",
            Self::Other => "other",
        })
    }
}

/// What has become of the space that a deleted entry's contents had.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reuse {
    /// All of it is free now. It may still have been used in between.
    Free,
    /// Some of it is allocated again, so the contents are partly another file's.
    Reallocated,
    /// Nothing says any more where the contents lay, and reading them is an error.
    Lost,
    /// The allocation map could not be read.
    Unknown,
    /// It is still the entry's own: the record is in use, but no folder lists it.
    Allocated,
}

impl Display for Reuse {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Free => "free",
            Self::Reallocated => "reallocated",
            Self::Lost => "lost",
            Self::Unknown => "unknown",
            Self::Allocated => "allocated",
        })
    }
}

/// How far the contents of a deleted entry can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Deletion {
    layout_is_assumed: bool,
    reuse: Reuse,
}

impl Deletion {
    /// An entry whose layout is as it was recorded.
    pub fn new(reuse: Reuse) -> Self {
        Self { layout_is_assumed: false, reuse }
    }

    /// Marks the layout as assumed.
    #[must_use]
    pub fn with_assumed_layout(self) -> Self {
        Self { layout_is_assumed: true, ..self }
    }

    /// Whether only the start is known, and the contents are taken to run on from there, past any
    /// space that is in use.
    pub fn layout_is_assumed(self) -> bool {
        self.layout_is_assumed
    }

    /// What has become of the space.
    pub fn reuse(self) -> Reuse {
        self.reuse
    }
}

/// An entry of a [`FileSystem`](crate::fs::FileSystem): its name and metadata.
#[derive(Clone, Debug)]
pub struct Node {
    pub(crate) id: u64,
    pub(crate) name: Name,
    pub(crate) kind: NodeKind,
    pub(crate) len: u64,
    pub(crate) times: Times,
    pub(crate) name_times: Option<Box<Times>>,
    pub(crate) mode: Option<u32>,
    pub(crate) uid: Option<u32>,
    pub(crate) gid: Option<u32>,
    pub(crate) links: Option<u32>,
    pub(crate) deletion: Option<Deletion>,
    pub(crate) position: u64,
    /// Where the format finds the entry's record again, if its id does not say; else 0.
    pub(crate) locator: u64,
    /// Whether a folder may rightly appear in several places, as a hard link on HFS+ does.
    pub(crate) is_shared_folder: bool,
    /// Where an id belongs to a name, as on FAT: what folders share that list the same entries.
    pub(crate) listing_id: Option<u64>,
}

impl Node {
    /// An entry with no further metadata. `id` must tell it from every other in its tree.
    pub fn new(id: u64, name: Name, kind: NodeKind, len: u64) -> Self {
        Self {
            id,
            name,
            kind,
            len,
            times: Times::default(),
            name_times: None,
            mode: None,
            uid: None,
            gid: None,
            links: None,
            deletion: None,
            position: 0,
            locator: 0,
            is_shared_folder: false,
            listing_id: None,
        }
    }

    /// Sets the times.
    #[must_use]
    pub fn with_times(self, times: Times) -> Self {
        Self { times, ..self }
    }

    /// Sets the permission bits. Those of the type are dropped.
    #[must_use]
    pub fn with_mode(self, mode: u32) -> Self {
        Self { mode: Some(mode & 0o7777), ..self }
    }

    /// Sets the owner and the group.
    #[must_use]
    pub fn with_owner(self, uid: u32, gid: u32) -> Self {
        Self { uid: Some(uid), gid: Some(gid), ..self }
    }

    /// Marks the entry as deleted.
    #[must_use]
    pub fn with_deletion(self, deletion: Deletion) -> Self {
        Self { deletion: Some(deletion), ..self }
    }

    /// The number of the inode or record. Hard links share it.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// What tells a folder's entries from those of every other, by which a loop is found.
    pub(crate) fn listing_key(&self) -> u64 {
        self.listing_id.unwrap_or(self.id)
    }

    /// The name in its folder.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// What kind of thing it is.
    pub fn kind(&self) -> NodeKind {
        self.kind
    }

    /// The size of the contents, after any decompression.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether the size is 0.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The times.
    pub fn times(&self) -> Times {
        self.times
    }

    /// The second set of times that NTFS keeps with the name, in `$FILE_NAME`.
    pub fn name_times(&self) -> Option<Times> {
        self.name_times.as_deref().copied()
    }

    /// The Unix permission bits, with set-uid, set-gid and sticky.
    pub fn mode(&self) -> Option<u32> {
        self.mode
    }

    /// The mode as `ls -l` shows it, such as `rwsr-x---`; all dashes if there is none.
    pub fn permissions(&self) -> String {
        let mode = self.mode.unwrap_or(0);
        let has = |bit: u32| mode & bit != 0;
        let triples = [(6, 0o4000, 's'), (3, 0o2000, 's'), (0, 0o1000, 't')];
        let letters = triples.into_iter().flat_map(|(shift, special, mark)| {
            let last = match (has(special), has(1 << shift)) {
                (true, true) => mark,
                (true, false) => mark.to_ascii_uppercase(),
                (false, true) => 'x',
                (false, false) => '-',
            };
            [if has(4 << shift) { 'r' } else { '-' }, if has(2 << shift) { 'w' } else { '-' }, last]
        });
        let mut text = String::with_capacity(9);
        text.extend(letters);
        text
    }

    /// The owner's number.
    pub fn uid(&self) -> Option<u32> {
        self.uid
    }

    /// The group's number.
    pub fn gid(&self) -> Option<u32> {
        self.gid
    }

    /// The number of hard links.
    pub fn links(&self) -> Option<u32> {
        self.links
    }

    /// Roughly where the contents begin in the volume, or 0 where that is not known. Jobs read
    /// files in this order, and a caller can divide work by it.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Present if the entry is deleted.
    pub fn deletion(&self) -> Option<Deletion> {
        self.deletion
    }
}

/// Whether a [`Stream`] is a stream in its own right or an attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StreamKind {
    /// An NTFS named stream, or a resource fork under the name `rsrc`.
    Named,
    /// An extended attribute.
    Xattr,
}

/// Bytes that an entry has beside its contents.
#[derive(Clone, Debug)]
pub struct Stream {
    name: Name,
    kind: StreamKind,
    len: u64,
    data: Result<Source>,
}

impl Stream {
    /// A stream that can be read.
    pub fn new(name: Name, kind: StreamKind, data: Source) -> Self {
        Self { name, kind, len: data.len(), data: Ok(data) }
    }

    /// A stream of `len` bytes that is listed even if its data cannot be had.
    pub(crate) fn listed(name: Name, kind: StreamKind, len: u64, data: Result<Source>) -> Self {
        Self { name, kind, len, data }
    }

    /// The name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// Stream or attribute.
    pub fn kind(&self) -> StreamKind {
        self.kind
    }

    /// The size.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether the size is 0.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The bytes.
    pub fn data(&self) -> Result<Source> {
        self.data.clone()
    }
}
