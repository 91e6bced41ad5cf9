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

use self::descriptor::{Descriptor, Descriptors, FIRST_AT, SIGNATURE};
use self::record::{HIDDEN, Record};
use self::tree::{Names, Tree};
use super::{Node, Nodes, Streams, all_streams, find_by_name, mac};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::cache::Cache;
use crate::source::run_list::RunList;
use crate::{CodePage, Confidence, Error, FileSystem, Finding, Input, Layer};
use crate::{LinkTarget, Name, Probe, Properties, Result, Source};

pub(crate) const FORMAT: &str = "iso9660";

const SECTOR_LEN: u64 = 2048;

/// An ISO 9660 volume.
#[derive(Clone)]
pub struct Iso9660(Arc<Disc>);

struct Disc {
    descriptors: Descriptors,
    tree: Tree,
    cache: Cache,
    findings: Findings,
}

/// The descriptors lie past other formats' headers, and outlive a new format of the medium.
pub(crate) fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Likely
        .when(probe.record(FIRST_AT).is_some_and(|it: Descriptor| it.signature == SIGNATURE))
}

impl Iso9660 {
    /// Reads the volume descriptors, and chooses the tree with the best names.
    pub fn open(input: &Input) -> Result<Self> {
        Disc::open(input).map(Arc::new).map(Self).map_err(|error| error.in_format(FORMAT))
    }

    /// The name of the volume, if it has one that can be read.
    pub fn label(&self) -> Option<String> {
        self.0.descriptors.primary.label()
    }
}

impl Disc {
    fn open(input: &Input) -> Result<Self> {
        let (source, cache, findings) =
            (input.source().clone(), input.cache().clone(), Findings::new(FORMAT));
        let descriptors = Descriptors::read(&source, &findings)?;
        let block_size = descriptors.primary.block_size.get();
        if !matches!(block_size, 512 | 1024 | 2048) {
            return Err(Error::corrupt(
                FORMAT,
                FIRST_AT,
                format_args!("the block size is {block_size}"),
            ));
        }
        let len = descriptors.primary.block_count.get() * block_size;
        super::check_len(&source, len, &findings);
        let mut tree = Tree {
            tables: source.paged(&cache, SECTOR_LEN as usize),
            source,
            block_size,
            root: descriptors.primary.root.block() * block_size,
            names: Names::Plain,
            code_page: input.code_page().unwrap_or(CodePage::UTF_8),
        };
        let joliet = descriptors.joliet.as_ref().map(|it| (it, Names::Joliet));
        let other = joliet.or(descriptors.enhanced.as_ref().map(|it| (it, Names::Plain)));
        match (rock_ridge_names(&mut tree), other) {
            (Ok(true), _) | (Ok(false), None) => {}
            (Err(error), None) => return Err(error),
            (outcome, Some((descriptor, names))) => {
                let root = descriptor.root.block() * block_size;
                let report = |which: &str, error: Error| {
                    findings
                        .damage(format_args!("the {which} tree is not used: {}", error.cause()));
                };
                match (outcome, tree.list(root).err()) {
                    (Ok(_), Some(error)) => report("supplementary", error),
                    (outcome, _) => {
                        if let Err(error) = outcome {
                            report("primary", error);
                        }
                        (tree.root, tree.names) = (root, names);
                    }
                }
            }
        }
        Ok(Self { descriptors, tree, cache, findings })
    }
}

/// Switches the tree to Rock Ridge if its root has that, and says whether it did.
fn rock_ridge_names(tree: &mut Tree) -> Result<bool> {
    let root = tree.record(tree.root)?;
    let Some(skipped) = rock_ridge::shared_area(&root) else { return Ok(false) };
    tree.names = Names::RockRidge(skipped);
    let has_rock_ridge = tree.extensions(&root)?.posix.is_some();
    if !has_rock_ridge {
        tree.names = Names::Plain;
    }
    Ok(has_rock_ridge)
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
            .and(descriptors.primary.properties())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

impl FileSystem for Iso9660 {
    fn root(&self) -> Result<Node> {
        self.0.tree.node_at(self.0.tree.root)
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        let (disc, listed) = (self.0.clone(), self.0.tree.list(folder.id)?);
        Ok(Box::new(listed.filter_map(move |it| it.and_then(|it| disc.tree.node(it)).transpose())))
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
        Ok(Vec::from_iter(fork.transpose()?.map(|fork| mac::resource_fork(fork.len(), Ok(fork)))))
            .map(all_streams)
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
            .with("hidden", record.header.has(HIDDEN))
            .with_some("compression", extensions.compression.map(|_| "zisofs")))
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        Ok(self.0.tree.runs(self.0.tree.record(node.id)?)?.stored_ranges().collect())
    }
}

debug_as_layer!(Iso9660);
