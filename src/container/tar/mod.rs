//! TAR archives in the dialects of version 7, POSIX, pax, GNU, star and Solaris; and so also OVA.
//!
//! Each volume of a set opens alone, and star's own sparse form is not read.

mod gather;
mod header;
mod index;
mod member;
mod pax;
mod scan;
mod sparse;

use std::ops::Range;
use std::sync::Arc;

use self::header::Header;
use self::index::{Index, Summary, Traits};
use self::member::{Member, Reading, printed};
use self::sparse::Layout;
use super::shared::paths::{Members, PathTree, methods_from_path_tree};
use super::shared::window::Window;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::fs::{Node, NodeKind, Stream, StreamKind, Streams};
use crate::limit::Limits;
use crate::{Confidence, Error, FileSystem, Finding, Format, Input, Layer};
use crate::{LinkTarget, Name, Probe, Properties, Result, Source};

const FORMAT: &str = "tar";

/// A TAR archive.
#[derive(Clone)]
pub struct Tar(Arc<Opened>);

struct Opened {
    source: Source,
    limits: Limits,
    index: Index,
    tree: PathTree,
    /// Each hard link whose target is there, and the member that has the contents. In order.
    links: Vec<(u32, u32)>,
    properties: Properties,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "TAR archive or OVA", probe, Tar::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    match Header::checked(probe.head()) {
        Some(header) if header.has_magic() => Confidence::Certain,
        Some(header) => Confidence::Likely.when(header.is_plausible()),
        None => Confidence::Weak.when(Header::is_suggested_by(probe.head())),
    }
}

impl Tar {
    /// Reads every header, in one pass.
    pub fn open(input: &Input) -> Result<Self> {
        gather::all(input).map(Arc::new).map(Self)
    }

    /// The member that has the contents of this one: itself, unless it is a sound hard link.
    fn holder(&self, number: u32) -> Result<Summary<'_>> {
        self.0.index.get(holder_of(&self.0.links, number))
    }

    fn read_again(&self, member: &Summary<'_>) -> Result<Member> {
        let (window, limits) = (&mut Window::new(&self.0.source), &self.0.limits);
        let mut reading = Reading { window, limits, at: member.place, has_lost_extension: false };
        reading.member().map_err(Error::without_range)
    }
}

fn holder_of(links: &[(u32, u32)], number: u32) -> u32 {
    links.binary_search_by_key(&number, |(link, _)| *link).map_or(number, |found| links[found].1)
}

impl Members for Tar {
    fn tree(&self) -> &PathTree {
        &self.0.tree
    }

    fn describe(&self, number: u32) -> Result<Node> {
        let own = self.0.index.get(number)?;
        let is_link = own.traits.contains(Traits::HARD_LINK) && own.kind != NodeKind::Directory;
        let linked = is_link.then(|| self.holder(number)).transpose()?;
        let holder = linked.as_ref().unwrap_or(&own);
        let node = Node::new(0, Name::from_bytes(&own.name), holder.kind, holder.len)
            .with_times(own.times);
        let node = own.mode.into_iter().fold(node, Node::with_mode);
        let (uid, gid) = own.owner.unzip();
        Ok(Node { uid, gid, position: holder.data_start, ..node })
    }
}

impl Layer for Tar {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.properties.clone()
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

impl FileSystem for Tar {
    methods_from_path_tree!();

    fn data(&self, file: &Node) -> Result<Source> {
        let holder = self.holder(self.0.tree.file(file)?)?;
        if holder.traits.contains(Traits::HARD_LINK) {
            let target = printed(holder.target);
            let cause = format_args!("this is a hard link to {target}, which no earlier member is");
            return Err(Error::corrupt(FORMAT, holder.place, cause));
        }
        if holder.kind == NodeKind::Symlink {
            return Ok(Source::from_bytes(holder.target.to_vec()));
        }
        let in_pieces = holder.traits.contains(Traits::IN_PIECES);
        let member = in_pieces.then(|| self.read_again(&holder)).transpose()?;
        match member.as_ref().and_then(|member| Some((member, Layout::of(member)?))) {
            Some((member, layout)) => {
                layout.open(member, &self.0.source, &self.0.limits).map_err(Error::without_range)
            }
            None => Ok(self.0.source.slice(holder.data_start, holder.len)),
        }
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        match self.holder(self.0.tree.file(link)?)? {
            Summary { kind: NodeKind::Symlink, target, .. } => Ok(Name::from_bytes(target).into()),
            _ => Err(Error::invalid_input("the entry is not a link")),
        }
    }

    fn streams(&self, node: &Node) -> Result<Streams> {
        let numbers = self.0.tree.member(node)?.map(|own| [own, holder_of(&self.0.links, own)]);
        let mut members = numbers.into_iter().flatten().flat_map(|number| self.0.index.get(number));
        let Some(owner) = members.find(|it| it.traits.contains(Traits::HAS_ATTRIBUTES)) else {
            return Ok(Box::new(std::iter::empty()));
        };
        let attributes = match self.0.index.attributes(&owner) {
            Some(kept) => kept,
            None => self.read_again(&owner)?.pax.attributes(),
        };
        Ok(Box::new(attributes.into_iter().map(|(name, value)| {
            Ok(Stream::new(Name::from_bytes(&name), StreamKind::Xattr, Source::from_bytes(value)))
        })))
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        let Some(number) = self.0.tree.member(node)? else { return Ok(Properties::new()) };
        Ok(self.read_again(&self.0.index.get(number)?)?.details())
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        if node.kind != NodeKind::File {
            return Ok(Vec::new());
        }
        let holder = self.holder(self.0.tree.file(node)?)?;
        let stored = match holder.traits.contains(Traits::IN_PIECES) {
            true => self.read_again(&holder)?.stored,
            false => holder.data_start..holder.data_start + holder.len,
        };
        Ok([stored].into_iter().filter(|stored| !stored.is_empty()).collect())
    }
}

debug_as_layer!(Tar);
