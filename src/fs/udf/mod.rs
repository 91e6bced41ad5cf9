//! UDF 1.02 to 2.60, which is a profile of ECMA-167: plain, sparable, virtual and metadata
//! partitions, named streams, extended attributes, and deleted names.
//!
//! The last session or virtual table is shown. Not read: volumes of several discs, file sets after
//! the first, and the extended allocation descriptors that UDF forbids.

mod attributes;
mod census;
mod contents;
mod deleted;
mod directory;
mod entry;
mod field;
mod free;
mod medium;
mod partition;
mod recognition;
mod sequence;
mod tag;
mod virtual_table;
mod volume;

use std::ops::Range;
use std::sync::Arc;

use self::census::Census;
use self::contents::Contents;
use self::deleted::ORPHANS_ID;
use self::directory::{Identifier, Listing};
use self::entry::Entry;
use self::field::Address;
use self::free::FreeSpace;
use self::medium::{Kind, Side};
use self::volume::Volume;
use super::{Deletion, Node, NodeKind, Nodes, Ranges, Reuse, Streams, orphans_folder};
use crate::format::Rank;
use crate::format::debug_as_layer;
use crate::{Check, Confidence, Error, FileSystem, Finding, Format, Input, Job, Layer, LinkTarget};
use crate::{Name, Properties, Result, Snapshot, Source};

const FORMAT: &str = "udf";

/// A UDF volume. An entry's id is the index of its partition, times 2³², plus its block.
#[derive(Clone)]
pub struct Udf(Arc<Volume>);

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "UDF 1.02 to 2.60", recognition::probe, Udf::open)
        .ranked(Confidence::Certain, Rank::BootDisc)
        .measured(recognition::stated_len)
}

fn reuse_of(node: &Node) -> Option<Reuse> {
    node.deletion.map(Deletion::reuse)
}

impl Udf {
    /// Opens the latest state of a volume, or the one that the options name.
    pub fn open(input: &Input) -> Result<Self> {
        Volume::open(input).map(Arc::new).map(Self)
    }

    /// `None` for the folder of orphans, and for a name that has lost its entry.
    fn entry_of(&self, node: &Node) -> Result<Option<Entry>> {
        Address::of_id(node.id).map(|address| Entry::read(&self.0.medium, address)).transpose()
    }

    fn contents_of(&self, node: &Node) -> Result<Contents> {
        match self.entry_of(node)? {
            Some(entry) if reuse_of(node) != Some(Reuse::Lost) => {
                Ok(Contents::of(&self.0.medium, &entry))
            }
            _ => {
                Err(Error::not_found("nothing says any more where the contents lay")
                    .in_format(FORMAT))
            }
        }
    }

    fn is_root(&self, node: &Node) -> bool {
        node.id == self.0.root_address().id() && node.deletion.is_none()
    }

    /// Whether this is the root of a volume that keeps its bad blocks in a file there.
    fn may_list_bad_blocks(&self, folder: &Node) -> bool {
        self.is_root(folder) && self.0.medium.partitions.iter().any(|it| it.kind == Kind::Sparable)
    }

    /// The live names, of which a deleted folder has none.
    fn names_in(&self, folder: &Node) -> Result<impl Iterator<Item = Result<Identifier>> + use<>> {
        let entry = match folder.kind {
            _ if folder.deletion.is_some() => None,
            _ if self.is_root(folder) => Some(self.0.root()?),
            NodeKind::Directory => self.entry_of(folder)?,
            _ => return Err(Error::invalid_input("the entry is not a folder")),
        };
        let listing = entry.map(|it| Listing::of(&self.0.medium, &it)).transpose()?;
        Ok(listing.into_iter().flat_map(Listing::live))
    }

    fn files_in(&self, folder: &Node) -> Result<impl Iterator<Item = Result<Identifier>> + use<>> {
        let is_special = self.may_list_bad_blocks(folder);
        Ok(self
            .names_in(folder)?
            .filter(move |it| !(is_special && it.as_ref().is_ok_and(Identifier::is_of_bad_blocks))))
    }
}

impl Layer for Udf {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.properties()
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.medium.findings.to_vec()
    }

    fn snapshots(&self) -> Vec<Snapshot> {
        self.0.snapshots.clone()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        census::verify(&self.0)
    }
}

impl FileSystem for Udf {
    fn root(&self) -> Result<Node> {
        Ok(self.0.root().map(|root| root.node("".into())).unwrap_or_else(|error| {
            // The orphans can still be had.
            self.0.medium.findings.damage(format_args!("the root folder: {}", error.cause()));
            Node::new(self.0.root_address().id(), "".into(), NodeKind::Directory, 0)
        }))
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        let (names, medium) = (self.files_in(folder)?, self.0.medium.clone());
        Ok(Box::new(names.map(move |it| it?.node(&medium))))
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let mut failure = None;
        for found in self.files_in(folder)? {
            match found {
                Ok(found) if found.name == *name => return found.node(&self.0.medium).map(Some),
                Ok(_) => {}
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        failure.map_or(Ok(None), Err)
    }

    fn node(&self, id: u64) -> Result<Node> {
        if id == ORPHANS_ID { Ok(orphans_folder(id)) } else { deleted::by_id(&self.0, id) }
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        let none = || -> Nodes { Box::new(std::iter::empty()) };
        if folder.id == ORPHANS_ID {
            return deleted::orphans(&self.0);
        }
        if self.is_root(folder) {
            let census = Census::of(&self.0)?;
            let has_orphans = !census.orphans.is_empty() || census.fault.is_some();
            // The live listing tells why a root is lost.
            let names = self.0.root().and_then(|root| deleted::children(&self.0, &root, None));
            let orphans = has_orphans.then(|| Ok(orphans_folder(ORPHANS_ID)));
            return Ok(Box::new(names.unwrap_or_else(|_| none()).chain(orphans)));
        }
        match (self.entry_of(folder)?, reuse_of(folder)) {
            (None, _) | (_, Some(Reuse::Lost | Reuse::Reallocated)) => Ok(none()),
            (Some(entry), reuse) => deleted::children(&self.0, &entry, reuse),
        }
    }

    fn data(&self, file: &Node) -> Result<Source> {
        self.contents_of(file)?.open(&self.0.medium, &self.0.medium.source, Side::Main)
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        if link.kind != NodeKind::Symlink {
            return Err(Error::invalid_input("the entry is not a link"));
        }
        self.contents_of(link)?.link_target(&self.0.medium)
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        let Some(mut entry) = self.entry_of(node)? else { return Ok(Box::new(std::iter::empty())) };
        // Nothing ties these blocks to a deleted entry any more.
        if reuse_of(node).is_some_and(|it| it != Reuse::Allocated) {
            (entry.attribute_file, entry.stream_folder) = (None, None);
        }
        let system = self.0.file_set.system_streams.target().filter(|_| self.is_root(node));
        let (folders, medium) =
            (entry.stream_folder.into_iter().chain(system), self.0.medium.clone());
        let mut others = attributes::extended(&medium, &entry);
        if self.may_list_bad_blocks(node) {
            let files = self.names_in(node)?.flatten().filter(Identifier::is_of_bad_blocks);
            others.extend(files.take(1).map(|found| attributes::stream_of(&medium, found)));
        }
        Ok(Box::new(folders.flat_map(move |it| attributes::named(&medium, it)).chain(others)))
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        Ok(self.entry_of(node)?.map_or_else(Properties::new, |entry| entry.details()))
    }

    /// What follows contents that lie in their entry is not theirs.
    fn cluster_size(&self, file: &Node) -> Option<u64> {
        let is_embedded = self.contents_of(file).is_ok_and(|it| it.embedded.is_some());
        Some(if is_embedded { 1 } else { self.0.medium.block_len })
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        if node.id == ORPHANS_ID || reuse_of(node) == Some(Reuse::Lost) {
            return Ok(Vec::new());
        }
        let contents = self.contents_of(node)?;
        let map = contents.map(&self.0.medium, Side::Main)?;
        contents.fault.map_or_else(|| Ok(map.stored(0..node.len).collect()), Err)
    }

    fn unallocated(&self) -> Result<Ranges> {
        match FreeSpace::of(&self.0)? {
            free if free.partitions.is_empty() => {
                Err(Error::unsupported(FORMAT, "this volume keeps no account of free space"))
            }
            free => Ok(Box::new(free.ranges.0.clone().into_iter().map(Ok))),
        }
    }
}

debug_as_layer!(Udf);
