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
mod listing;
mod member;
mod method;
mod overlap;
mod parts;
mod scan;
mod survey;

use std::ops::Range;
use std::sync::Arc;

pub(crate) use self::archive::Archive;
use self::layout::{END, LOCAL, SPLIT, UNSPLIT};
use self::listing::Listing;
pub(crate) use self::member::Member;
use super::shared::paths::{Members, ROOT};
use crate::finding::Findings;
use crate::format::{Rank, debug_as_layer};
use crate::fs::shared::unix::LONGEST_LINK;
use crate::fs::{Deletion, Node, NodeKind, Nodes, Reuse, orphans_folder};
use crate::source::deferred::Memo;
use crate::{Check, Job, Probe, Properties, Result, Source};
use crate::{Confidence, Error, FileSystem, Finding, Format, Input, Layer, LinkTarget, Name};

const FORMAT: &str = "zip";
/// Past the ids of all listed entries.
const ORPHANS_ID: u64 = 1 << 32;
const MOST_CHECKS: usize = 100;
const SECTOR_LEN: u64 = 512;
/// How programs and scripts begin that carry an archive.
const STUBS: [&[u8]; 3] = [b"MZ", b"\x7fELF", b"#!"];

/// A ZIP archive.
#[derive(Clone)]
pub struct Zip {
    listed: Listing,
    /// The members that only local headers name. Their ids count from [`ORPHANS_ID`].
    unlisted: Arc<Memo<Listing>>,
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
        // In a tree, a split set shows only under its last part.
        let input = probe.input();
        let is_in_tree = || head.starts_with(&SPLIT) && input.display_path().starts_with('/');
        return Confidence::Likely
            .when(!is_in_tree() || !matches!(parts::last_of(input), Some(Ok(_))));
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
        let findings = Findings::new(FORMAT);
        let listed =
            Listing::new(input, &findings, |visit| Archive::read(input, &findings, visit))?;
        Ok(Self { listed, unlisted: Arc::default(), findings })
    }

    fn unlisted(&self) -> Result<&Listing> {
        self.unlisted.get_or_make(|| {
            let Archive { input, parts, .. } = self.listed.archive();
            let gaps = survey::gaps(self.listed.archive())?;
            Listing::new(input, &Findings::new(FORMAT), |visit| {
                Archive::by_local_headers(input, parts.clone(), gaps, visit)
            })
        })
    }

    /// The member behind an entry, and its archive. An implied folder has none.
    fn member(&self, node: &Node) -> Result<Option<(&Archive, Member)>> {
        let (listing, id) = match node.id.checked_sub(ORPHANS_ID) {
            Some(id) => (self.unlisted()?, id),
            None => (&self.listed, node.id),
        };
        let (archive, number) = (listing.archive(), listing.tree().member_by_id(id)?);
        number.map(|number| Ok((archive, archive.member(number)?))).transpose()
    }

    fn file(&self, file: &Node) -> Result<(&Archive, Member)> {
        self.member(file)?.ok_or_else(|| Error::invalid_input("a folder has no contents"))
    }

    /// A walk over the live files does not come to these.
    fn verify_replaced(&self, job: &Job) -> impl Iterator<Item = Check> {
        self.listed.tree().replaced().filter_map(move |id| {
            let read =
                |node: Node| job.clone().salvage(false).copy(&self.data(&node)?, std::io::sink());
            let error = self.node(id).and_then(read).err()?;
            let subject = format_args!("replaced member with id {id}");
            Some(Check::of_outcome(FORMAT, subject, Err(error)))
        })
    }
}

fn as_orphan(node: Node) -> Node {
    Node { id: node.id + ORPHANS_ID, ..node }.with_deletion(Deletion::new(Reuse::Allocated))
}

impl Layer for Zip {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let archive = self.listed.archive();
        Properties::new()
            .with("members", archive.count())
            .with("parts", archive.parts.count())
            .with_some("zip64", archive.ending.as_ref().map(|ending| ending.is_zip64))
            .with_some("comment", member::text_of(archive.comment(), archive.code_page()))
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        let archive = self.listed.archive();
        let unlisted = self.unlisted().map_or(0, |unlisted| unlisted.archive().count());
        let headers = archive.ending.is_some().then(|| survey::compare_headers(archive, unlisted));
        headers.into_iter().chain(self.verify_replaced(job).take(MOST_CHECKS)).collect()
    }
}

impl FileSystem for Zip {
    fn root(&self) -> Result<Node> {
        self.node(ROOT.into())
    }

    fn node(&self, id: u64) -> Result<Node> {
        match id.checked_sub(ORPHANS_ID) {
            None => self.listed.node(id),
            Some(0) => Ok(orphans_folder(id)),
            Some(id) => self.unlisted()?.node(id).map(as_orphan),
        }
    }

    fn children(&self, folder: &Node) -> Result<Nodes> {
        Ok(self.listed.list(folder.id, false))
    }

    fn lookup(&self, folder: &Node, name: &Name) -> Result<Option<Node>> {
        match folder.id {
            ORPHANS_ID.. => Ok(None),
            id => self.listed.tree().lookup(&self.listed, id, name),
        }
    }

    fn deleted_children(&self, folder: &Node) -> Result<Nodes> {
        if let Some(id) = folder.id.checked_sub(ORPHANS_ID) {
            let unlisted = self.unlisted()?;
            let all = unlisted.list(id, false).chain(unlisted.list(id, true));
            return Ok(Box::new(all.map(|node| node.map(as_orphan))));
        }
        let orphans =
            match (folder.id == u64::from(ROOT)).then(|| self.unlisted().map(Listing::archive)) {
                Some(Ok(unlisted)) if unlisted.count() == 0 && unlisted.errors.is_empty() => None,
                outcome => outcome.map(|outcome| outcome.map(|_| orphans_folder(ORPHANS_ID))),
            };
        Ok(Box::new(self.listed.list(folder.id, true).chain(orphans)))
    }

    fn data(&self, file: &Node) -> Result<Source> {
        let (archive, member) = self.file(file)?;
        if method::is_slow_to_seek(member.method(), member.len()) {
            let method = method::name(member.method());
            self.findings.note(format_args!(
                "in a large member packed with {method}, reads out of order will be slow"
            ));
        }
        archive.checked_data(&member)
    }

    fn stored_data(&self, file: &Node) -> Result<Source> {
        self.file(file).and_then(|(archive, member)| archive.data(&member))
    }

    fn link_target(&self, link: &Node) -> Result<LinkTarget> {
        match (link.kind, link.len) {
            (NodeKind::Symlink, ..=LONGEST_LINK) => {
                Ok(Name::from_bytes(&self.data(link)?.read_to_vec()?).into())
            }
            (NodeKind::Symlink, len) => {
                Err(Error::malformed(format_args!("the link's target has {len} bytes")))
            }
            _ => Err(Error::invalid_input("the entry is not a link")),
        }
    }

    /// Only the local header may have further times, and a listing does not read that.
    fn details(&self, node: &Node) -> Result<Properties> {
        let Some((archive, member)) = self.member(node)? else { return Ok(Properties::new()) };
        let local = archive.local_header(&member).map(|local| local.times()).unwrap_or_default();
        Ok(member
            .details(archive.code_page())
            .with_some("local_header_accessed", local.accessed)
            .with_some("local_header_created", local.created))
    }

    fn extents(&self, node: &Node) -> Result<Vec<Range<u64>>> {
        let extent = self.member(node)?.map(|(archive, member)| archive.extent(&member));
        Ok(extent.transpose()?.into_iter().filter(|extent| !extent.is_empty()).collect())
    }
}

debug_as_layer!(Zip);
