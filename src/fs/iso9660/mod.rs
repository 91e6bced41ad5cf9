//! ISO 9660, with Joliet, Rock Ridge, zisofs, files of several extents, and Apple's resource forks.
//!
//! Names are Rock Ridge's if the disc has them, else Joliet's, else the plain ones. Not read: UDF,
//! High Sierra, sectors of 2352 bytes, sessions that the first descriptors do not lead to, and the
//! boot images of El Torito that are in no folder.

mod descriptor;
mod record;
mod rock_ridge;
mod tree;
mod zisofs;

use std::ops::Range;
use std::sync::Arc;

use self::descriptor::{probe, stated_len};
use crate::format::Rank;
use crate::{Confidence, Error, FileSystem, Finding, Format, Input, Layer, LinkTarget, Name};
use crate::{Properties, Result, Source};

use self::descriptor::{Descriptor, Descriptors};
use self::record::{HIDDEN, Record};
use self::tree::{Names, Tree};
use super::shared::mac;
use super::{Node, NodeKind, Nodes, Streams, find_by_name};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::cache::Cache;
use crate::source::run_list::RunList;

pub(crate) const FORMAT: &str = "iso9660";

const SECTOR_LEN: u64 = 2048;

/// An ISO 9660 volume.
#[derive(Clone)]
pub struct Iso9660(Arc<Disc>);

struct Disc {
    descriptors: Descriptors,
    /// The one that says what the volume is: a primary one, unless all are lost.
    main: Descriptor,
    tree: Tree,
    cache: Cache,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::file_system(FORMAT, "ISO 9660, with Joliet and Rock Ridge", probe, Iso9660::open)
        .ranked(Confidence::Certain, Rank::BootDisc)
        .measured(stated_len)
}

impl Iso9660 {
    /// Reads the volume descriptors, and chooses the tree with the best names.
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
        let descriptors = Descriptors::read(source, &findings)?;
        let (tables, mut failure) = (source.paged(&cache, SECTOR_LEN as usize), None);
        let mut open =
            |descriptor: &Descriptor, which: &str| match Tree::open(input, &tables, descriptor) {
                Ok(tree) => Some((descriptor.clone(), tree)),
                Err(error) => {
                    findings
                        .damage(format_args!("the {which} tree is not used: {}", error.cause()));
                    failure.get_or_insert(error);
                    None
                }
            };
        let primary = descriptors.primaries.iter().find_map(|it| open(it, "primary"));
        let other = match &primary {
            Some((_, Tree { names: Names::RockRidge(_), .. })) => None,
            _ => descriptors.supplementaries().find_map(|it| open(it, "supplementary")),
        };
        let (main, tree) = match (primary, other) {
            (Some((main, _)), Some((_, tree))) | (Some((main, tree)), None) => (main, tree),
            (None, Some((other, tree))) => {
                (descriptors.primaries.first().cloned().unwrap_or(other), tree)
            }
            (None, None) => {
                return Err(failure.unwrap_or_else(|| Error::malformed("there is no tree")));
            }
        };
        super::check_len(source, main.block_count.get() * main.block_size.get(), &findings);
        Ok(Self { descriptors, main, tree, cache, findings })
    }
}

impl Layer for Iso9660 {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let descriptors = &self.0.descriptors;
        let names = match self.0.tree.names {
            Names::Plain => "plain",
            Names::Joliet => "joliet",
            Names::RockRidge(_) => "rock-ridge",
        };
        Properties::new()
            .with_some("label", self.label())
            .with_some("joliet_label", descriptors.joliet.as_ref().and_then(Descriptor::label))
            .with("names", names)
            .with("bootable", descriptors.is_bootable)
            .and(self.0.main.properties())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

impl FileSystem for Iso9660 {
    fn root(&self) -> Result<Node> {
        let bare = Node::new(self.0.tree.root, Name::from(""), NodeKind::Directory, 0);
        Ok(match self.0.tree.node_at(bare.id) {
            Ok(root) if (root.id, root.kind) == (bare.id, bare.kind) => root,
            other => {
                let cause = other.as_ref().err().map_or("it is another entry's", Error::cause);
                self.0.findings.damage(format_args!("the root folder's record: {cause}"));
                bare
            }
        })
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        let (disc, listed) = (self.0.clone(), self.0.tree.list(folder.id)?);
        let nodes = listed.filter_map(move |it| it.and_then(|it| disc.tree.node(it)).transpose());
        Ok(Box::new(nodes))
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        let ignores_case = !matches!(self.0.tree.names, Names::RockRidge(_));
        let wanted = name.as_str().strip_suffix(";1").unwrap_or(name.as_str()).to_lowercase();
        let is_alike = |node: &Node| ignores_case && node.name.as_str().to_lowercase() == wanted;
        find_by_name(self.children(folder)?, name, is_alike)
    }

    fn node(&self, id: u64) -> Result<Node> {
        match self.0.tree.node_at(id) {
            Ok(node) if node.id == id && self.0.tree.record(id)?.header.is_consistent() => Ok(node),
            Err(error) if id < self.0.tree.source.len() && !error.is_corruption_of(FORMAT) => {
                Err(error)
            }
            _ => Err(super::no_such_id(id)),
        }
    }

    fn data(&self, file: &Node) -> Result<Source> {
        let record = self.0.tree.record(file.id)?;
        let extensions = self.0.tree.extensions(&record)?;
        let stored = self.0.tree.runs(record)?.into_source();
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
        let fork = |record: Record| self.0.tree.runs(record).map(RunList::into_source);
        let fork = (node.locator != 0).then(|| self.0.tree.record(node.locator).and_then(fork));
        let fork = fork.map(|fork| fork.map(|fork| mac::resource_fork(fork.len(), Ok(fork))));
        Ok(Box::new(fork.into_iter()))
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        let target = self.0.tree.extensions(&self.0.tree.record(link.id)?)?.target;
        let target = target.ok_or_else(|| Error::malformed("the link has no target"))?;
        Ok(self.0.tree.code_page.name(&target).into())
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        let record = self.0.tree.record(node.id)?;
        let extensions = self.0.tree.extensions(&record)?;
        let codes = extensions.finder_codes.map(|[kind, creator]| mac::finder_codes(kind, creator));
        let has_two_names = extensions.name.is_some() && !record.is_dot();
        Ok((codes.unwrap_or_default())
            .with_some("plain_name", has_two_names.then(|| String::from_utf8_lossy(record.name())))
            .with_some("device_major", extensions.device.map(|(major, _)| major))
            .with_some("device_minor", extensions.device.map(|(_, minor)| minor))
            .with("hidden", record.header.has(HIDDEN))
            .with_some("compression", extensions.compression.map(|_| "zisofs")))
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        Ok(self.0.tree.runs(self.0.tree.record(node.id)?)?.stored_ranges().collect())
    }
}

debug_as_layer!(Iso9660);
