//! ZIP archives: zip64, split sets, ZipCrypto and AES.
//!
//! Members are stored, or packed with deflate, Deflate64, bzip2, LZMA, xz or zstd. The methods of
//! PKZIP 1, PPMd and PKWARE's strong encryption are not read.

mod archive;
mod checked;
mod contents;
mod end;
mod extra;
mod layout;
mod member;
mod method;
mod overlap;
mod parts;
mod scan;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::archive::Archive;
use self::layout::{END, LOCAL, SPLIT, UNSPLIT};
pub(crate) use self::member::Member;
use super::shared::paths::{Members, PathTree, TreeBuilder, methods_from_path_tree};
use crate::finding::Findings;
use crate::format::{Rank, debug_as_layer};
use crate::fs::{Node, NodeKind};
use crate::{Confidence, Error, FileSystem, Finding, Format, Input, Layer, LinkTarget, Name};
use crate::{Probe, Properties, Result, Source};

const FORMAT: &str = "zip";
const LONGEST_TARGET: u64 = 64 << 10;
const SECTOR_LEN: u64 = 512;
/// How programs and scripts begin that carry an archive.
const STUBS: [&[u8]; 3] = [b"MZ", b"\x7fELF", b"#!"];

/// A ZIP archive.
#[derive(Clone)]
pub struct Zip(Arc<Opened>);

struct Opened {
    archive: Archive,
    tree: PathTree,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "ZIP archive", probe, Zip::open).ranked(Confidence::Weak, Rank::Trace)
}

/// Never certain, so that a format which is stored in a ZIP can outrank it.
fn probe(probe: &Probe<'_>) -> Confidence {
    let head = probe.head();
    let unmarked = [SPLIT, UNSPLIT].iter().find_map(|mark| head.strip_prefix(mark));
    if unmarked.unwrap_or(head).starts_with(&LOCAL) {
        return Confidence::Likely;
    }
    let Some(end) = end::at_very_end(probe.tail()) else { return Confidence::No };
    let is_named = ["zip", "zipx"].iter().any(|it| parts::has_extension(probe.input(), it));
    if head.starts_with(&END) || is_named && end.part != 0 {
        return Confidence::Likely;
    }
    // A disk of which nothing else is known may end with an archive.
    let is_no_disk = is_named
        || STUBS.iter().any(|stub| head.starts_with(stub))
        || !probe.source().len().is_multiple_of(SECTOR_LEN);
    Confidence::Weak.when(is_no_disk && end.count != 0)
}

impl Zip {
    /// Reads the central directory, or where that is lost, the local headers.
    pub fn open(input: &Input) -> Result<Self> {
        let (findings, page) = (Findings::new(FORMAT), archive::code_page_of(input));
        let mut tree = TreeBuilder::new(input.limits());
        let archive = Archive::read(input, &findings, &mut |member| {
            let path = member.path(page);
            tree.add(&path, member.kind(&path) == NodeKind::Directory, member.number)
        })?;
        archive.errors.iter().for_each(|error| tree.add_error(error.clone()));
        let tree = tree.finish(&findings);
        Ok(Self(Arc::new(Opened { archive, tree, findings })))
    }

    fn member(&self, file: &Node) -> Result<Member> {
        self.0.archive.member(self.0.tree.file(file)?)
    }
}

impl Members for Zip {
    fn tree(&self) -> &PathTree {
        &self.0.tree
    }

    fn describe(&self, number: u32) -> Result<Node> {
        let archive = &self.0.archive;
        let member = archive.member(number)?;
        let position = archive.place_of(&member).unwrap_or(0);
        Ok(Node { position, ..member.node(archive.code_page()) })
    }
}

impl Layer for Zip {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let archive = &self.0.archive;
        Properties::new()
            .with("members", archive.count())
            .with("parts", archive.parts.count())
            .with_some("zip64", archive.ending.as_ref().map(|ending| ending.is_zip64))
            .with_some("comment", member::text_of(archive.comment(), archive.code_page()))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

impl FileSystem for Zip {
    methods_from_path_tree!();

    fn data(&self, file: &Node) -> Result<Source> {
        self.0.archive.checked_data(&self.member(file)?)
    }

    fn stored_data(&self, file: &Node) -> Result<Source> {
        self.0.archive.data(&self.member(file)?)
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        match link.len {
            _ if link.kind != NodeKind::Symlink => {
                Err(Error::invalid_input("the entry is not a link"))
            }
            ..=LONGEST_TARGET => Ok(Name::from_bytes(&self.data(link)?.read_to_vec()?).into()),
            len => Err(Error::malformed(format_args!("the link's target has {len} bytes"))),
        }
    }

    fn details(&self, node: &Node) -> Result<Properties> {
        let Some(number) = self.0.tree.member(node)? else { return Ok(Properties::new()) };
        Ok(self.0.archive.member(number)?.details(self.0.archive.code_page()))
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        let Some(number) = self.0.tree.member(node)? else { return Ok(Vec::new()) };
        let extent = self.0.archive.extent(&self.0.archive.member(number)?)?;
        Ok([extent].into_iter().filter(|extent| !extent.is_empty()).collect())
    }
}

debug_as_layer!(Zip);
