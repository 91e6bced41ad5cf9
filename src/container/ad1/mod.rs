//! AccessData's logical images (AD1), as FTK Imager writes them: chosen files and folders.
//!
//! It reads the tree with times, stored digests, named streams and deleted entries, and the log
//! beside the image. Reparse points are given as they are stored, not as links.

mod contents;
mod header;
mod item;
mod log;
mod metadata;
mod segments;
mod strays;
mod tree;
mod verify;

use std::sync::Arc;

use header::Header;
use log::Log;
use segments::Segments;
use strays::Strays;

use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::cache::Cache;
use crate::source::deferred::Memo;
use crate::{Check, Finding, Format, Input, Job, Layer, Probe, Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = "ad1";

/// Items lie between the contents, so a larger page would mostly hold those.
const PAGE_LEN: usize = 8 << 10;

/// An AD1 image, in any number of segment files.
#[derive(Clone)]
pub struct Ad1(Arc<Image>);

struct Image {
    segments: Segments,
    /// The same bytes as those of the segments, for small reads.
    records: Source,
    header: Header,
    log: Option<Log>,
    strays: Memo<Strays>,
    cache: Cache,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    let probe = |probe: &Probe<'_>| probe.begins_with(&[segments::SIGNATURE]);
    Format::container(FORMAT, "AccessData logical image (AD1)", probe, Ad1::open)
        .in_segments(segments::number_of)
}

impl Ad1 {
    /// Opens a set from any of its segment files.
    pub fn open(input: &Input) -> Result<Self> {
        Image::read(input).map(|image| Self(Arc::new(image))).map_err(|it| it.in_format(FORMAT))
    }
}

impl Image {
    fn read(input: &Input) -> Result<Self> {
        let (findings, cache) = (Findings::new(FORMAT), input.cache().clone());
        let segments = Segments::open(input, &findings)?;
        let records = segments.joined.paged(&cache, PAGE_LEN);
        let header = match segments.is_lost(0) {
            true => Header::assumed(),
            false => Header::read(&records, &findings)?,
        };
        let log = Log::beside(input, &segments.first_name, &findings);
        Ok(Self { segments, records, header, log, strays: Memo::default(), cache, findings })
    }
}

impl Layer for Ad1 {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let Image { header, segments, log, .. } = &*self.0;
        Properties::new()
            .with_some("version", header.version)
            .with_some("source", header.source.as_deref())
            .with("chunk_size", Value::Size(header.chunk_len))
            .with("segments", segments.count)
            .with("segment_size", Value::Size(segments.file_len))
            .and(log.as_ref().map(Log::describe).unwrap_or_default())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        verify::checks(self, job)
    }
}

debug_as_layer!(Ad1);
