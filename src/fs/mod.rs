//! File systems, and the trait that archives and documents share with them.

pub mod apfs;
pub mod btrfs;
pub mod exfat;
pub mod ext;
pub mod fat;
pub mod hfs;
pub mod iso9660;
pub mod mfs;
pub mod ntfs;
pub mod squashfs;
pub mod udf;
pub mod xfs;

pub(crate) mod shared;
pub(crate) mod unread;

use std::ops::Range;
use std::sync::Arc;

pub use shared::node::{Deletion, Node, NodeKind, Reuse, Stream, StreamKind};
pub(crate) use shared::resolver::FolderResolver;

use crate::finding::Findings;
use crate::{Digest, Error, Layer, LinkTarget, Name, Properties, Result, Source};

/// The folder, among the deleted children of a root, for deleted entries whose parent is gone.
pub(crate) const ORPHANS_NAME: &str = "$OrphanFiles";

/// The entry of [`ORPHANS_NAME`], under an id that nothing else in its tree has.
pub(crate) fn orphans_folder(id: u64) -> Node {
    Node::new(id, ORPHANS_NAME.into(), NodeKind::Directory, 0)
        .with_deletion(Deletion::new(Reuse::Free))
}

/// What an entry goes by whose own name is lost.
fn orphan_name(id: impl Into<u64>) -> Name {
    Name::from(format!("OrphanFile-{}", id.into()).as_str())
}

/// Reports a source that ends before the `len` bytes that its volume claims.
fn check_len(source: &Source, len: u64, findings: &Findings) {
    if let missing @ 1.. = len.saturating_sub(source.len()) {
        findings.damage(format_args!("the volume of {len} bytes ends {missing} bytes early"));
    }
}

pub(crate) fn no_such_id(id: u64) -> Error {
    Error::not_found(format_args!("no entry has the id {id}"))
}

/// The entries of a folder. An error spoils one entry, or one block of them, and the rest follow.
pub type Nodes = Box<dyn Iterator<Item = Result<Node>> + Send>;

/// The named streams and extended attributes of an entry. An error spoils only some of them.
pub type Streams = Box<dyn Iterator<Item = Result<Stream>> + Send>;

/// Byte ranges of a volume, in rising order.
pub type Ranges = Box<dyn Iterator<Item = Result<Range<u64>>> + Send>;

/// A tree of entries whose streams are [`Source`]s: a file system, an archive or a document.
///
/// Most programs use [`Evidence`](crate::Evidence), which joins such trees into one and adds paths.
pub trait FileSystem: Layer {
    /// The root folder.
    fn root(&self) -> Result<Node>;

    /// The live entries of a folder, without `.` and `..`, in the same order every time.
    fn children(&self, folder: &Node) -> Result<Nodes>;

    /// The contents of a file.
    fn data(&self, file: &Node) -> Result<Source>;

    /// The live entry with exactly this name, or else one that the format's own rules match.
    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        find_by_name(self.children(folder)?, name, |_| false)
    }

    /// The entry with this id, live or deleted. Its name is empty if only its folder knows it.
    fn node(&self, id: u64) -> Result<Node> {
        let _ = id;
        Err(Error::unsupported(self.format(), "entries cannot be found by id"))
    }

    /// The deleted entries of a folder, which may itself be deleted.
    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        let _ = folder;
        Ok(Box::new(std::iter::empty()))
    }

    /// The named streams and extended attributes of an entry.
    fn streams(&self, node: &Node) -> Result<Streams> {
        let _ = node;
        Ok(Box::new(std::iter::empty()))
    }

    /// Where a symbolic link points.
    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        let _ = link;
        Err(Error::invalid_input("the entry is not a link"))
    }

    /// The fields of an entry that are special to the format.
    fn details(&self, node: &Node) -> Result<Properties> {
        let _ = node;
        Ok(Properties::new())
    }

    /// The digests of a file's contents that the format stores.
    fn stored_digests(&self, file: &Node) -> Vec<Digest> {
        let _ = file;
        Vec::new()
    }

    /// The byte ranges of the volume that hold an entry's contents, in the order of the contents.
    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        let _ = node;
        Err(Error::unsupported(self.format(), "the place of a file is not reported"))
    }

    /// A file's contents with what is stored past its valid data length, where
    /// [`data`](Self::data) gives the zeros that the owning system shows; and unchecked, where
    /// that fails on a checksum over the whole.
    fn stored_data(&self, file: &Node) -> Result<Source> {
        self.data(file)
    }

    /// The unit in which space is allotted to a file, in bytes, if the format has one.
    fn cluster_size(&self, file: &Node) -> Option<u64> {
        let _ = file;
        None
    }

    /// The byte ranges of the volume that are free.
    fn unallocated(&self) -> Result<Ranges> {
        Err(Error::unsupported(self.format(), "free space is not reported"))
    }

    /// The one stream that the whole container stands for, if it is of that kind.
    fn single_stream(&self) -> Option<Result<Source>> {
        None
    }

    /// The tree of a [`NodeKind::Volume`] entry that has no bytes of its own, as in APFS.
    /// Otherwise its [`data`](Self::data) is examined like any disk.
    fn open_volume(&self, volume: &Node) -> Option<Result<Arc<dyn FileSystem>>> {
        let _ = volume;
        None
    }
}

/// Scans for the exact name, and else takes the first that `is_alike`.
///
/// A name that is not found may have been in a part that could not be read, which is then the error.
pub(crate) fn find_by_name(
    nodes: impl Iterator<Item = Result<Node>>,
    name: &Name,
    is_alike: impl Fn(&Node) -> bool,
) -> Result<Option<Node>> {
    let (mut alike, mut failure) = (None, None);
    for node in nodes {
        match node {
            Ok(node) if node.name == *name => return Ok(Some(node)),
            Ok(node) if alike.is_none() && is_alike(&node) => alike = Some(node),
            Ok(_) => {}
            Err(error) if error.path() == Some(name.as_str()) => return Err(error),
            Err(error) if error.path().is_none() => _ = failure.get_or_insert(error),
            Err(_) => {}
        }
    }
    alike.map(Ok).or(failure.map(Err)).transpose()
}
