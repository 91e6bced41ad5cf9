//! WinHex backups of a file or of sectors: stored or deflated, in one volume or several.
//!
//! An encrypted backup shows its metadata, and its data cannot be read: the hash by which WinHex
//! derives a key is not published.

mod header;
mod inflate;
mod sums;
mod volumes;

use std::ops::Range;
use std::sync::Arc;

use volumes::Section;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::format::{Opened, Role};
use crate::source::delegate_byte_source;
use crate::{
    Check, Confidence, Digest, Finding, Format, ImageFormat, Input, Job, Layer, Name, Probe,
};
use crate::{Properties, Result, Source};

pub(crate) const FORMAT: &str = "whx";

/// A WinHex backup. Its [`ByteSource`](crate::ByteSource) is the original, and as a tree it holds
/// that as its one file.
#[derive(Clone)]
pub struct Whx(Arc<Inner>);

struct Inner {
    first: Arc<Section>,
    later: Vec<Arc<Section>>,
    data: Source,
    name: Name,
    catalog: Catalog,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::new(FORMAT, "WinHex backup of a file or of sectors", Role::Container, probe, open)
}

/// A backup of sectors is a disk, and one of a file is a tree.
fn open(input: &Input) -> Result<Opened> {
    let backup = Arc::new(Whx::open(input)?);
    Ok(if backup.sectors().is_some() { Opened::Image(backup) } else { Opened::Files(backup) })
}

fn probe(probe: &Probe<'_>) -> Confidence {
    // Text can begin with the same words, but has no NUL to end the signature or the name.
    let is_binary = probe.head().iter().take(512).any(|byte| *byte == 0);
    Confidence::Certain.when(probe.has(0, header::MAGIC) && is_binary)
}

impl Whx {
    /// Opens a backup from its first volume. The first read compares its checksums.
    pub fn open(input: &Input) -> Result<Self> {
        let findings = Findings::new(FORMAT);
        let (first, later, beyond) =
            volumes::read(input, &findings).map_err(|it| it.in_format(FORMAT))?;
        let (first, later) = (Arc::new(first), Vec::from_iter(later.into_iter().map(Arc::new)));
        let guarded =
            [&first].into_iter().chain(&later).map(|it| sums::guarded(it, input, &findings));
        let data = Source::concat(guarded.chain([beyond]))?;
        let path = first.header.path();
        let name = path.rsplit(['\\', '/']).next().filter(|name| !name.is_empty());
        let name = Name::from_bytes(name.unwrap_or("data").as_bytes());
        let mut member = Member::file(name.clone(), data.clone()).with_times(first.header.times());
        member.details = Properties::new().with("original_path", path);
        member.digests = if later.is_empty() { first.header.digests() } else { Vec::new() };
        member.unchecked = first.header.sectors().is_none().then(|| first.data.clone());
        let mut catalog = Catalog::new();
        catalog.add(ROOT, member);
        Ok(Self(Arc::new(Inner { first, later, data, name, catalog, findings })))
    }

    /// The path of the original file, or WinHex's words for the drive and the sector.
    pub fn original_path(&self) -> String {
        self.0.first.header.path()
    }

    /// What the backup's maker wrote about it.
    pub fn description(&self) -> Option<String> {
        self.0.first.header.description()
    }

    /// The numbers that the sectors had on their drive, unless this is the backup of a file.
    pub fn sectors(&self) -> Option<Range<u64>> {
        let last = self.0.later.last().unwrap_or(&self.0.first);
        Some(self.0.first.header.sectors()?.start..last.header.sectors()?.end)
    }

    /// Whether the data is encrypted, in which case every read of it fails.
    pub fn is_encrypted(&self) -> bool {
        self.0.first.header.cipher().is_some()
    }
}

impl Layer for Whx {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let count = self.sectors().map(|sectors| sectors.end - sectors.start);
        self.0.first.header.properties().with_some("sectors", count)
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        let checks_of = |section: &Arc<Section>| {
            let mut checks = sums::check_sums(job.pass(), section);
            let place = match section.header.sectors() {
                None => format!("/{}", self.0.name),
                Some(_) if self.0.later.is_empty() => String::new(),
                Some(sectors) => {
                    // The digests of a range of sectors are not those of the whole.
                    checks.extend(sums::check_digests(job.pass(), section));
                    format!("/sectors from {}", sectors.start)
                }
            };
            checks.into_iter().map(move |check| check.inside(&place))
        };
        [&self.0.first].into_iter().chain(&self.0.later).flat_map(checks_of).collect()
    }
}

impl ImageFormat for Whx {
    fn sector_size(&self) -> Option<u32> {
        self.0.first.header.sector_size()
    }

    fn stored_digests(&self) -> Vec<Digest> {
        if self.0.later.is_empty() { self.0.first.header.digests() } else { Vec::new() }
    }
}

delegate_byte_source!(impl for Whx, |this| this.0.data);
file_system_from_catalog!(Whx, |this| Ok(&this.0.catalog), {
    fn single_stream(&self) -> Option<Result<Source>> {
        Some(Ok(self.0.data.clone()))
    }
});
debug_as_layer!(Whx);
