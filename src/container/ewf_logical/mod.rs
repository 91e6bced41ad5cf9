//! EnCase's logical evidence files, L01 and Lx01: chosen files and folders instead of a disk.
//!
//! It reads the tree with each file's times, stored digests and named streams, and the sources that
//! the files came from. It does not read permissions or subjects, and refuses an encrypted Lx01.

mod contents;
mod entries;
mod text;

use std::sync::Arc;

use text::{Columns, category};

use super::shared::catalog::{Catalog, file_system_from_catalog};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::image::ewf::{CaseField, Ewf, LogicalSet};
use crate::text::unicode::utf16_le;
use crate::{Check, Confidence, Finding, Format, Input, Job, Layer, Probe};
use crate::{Properties, Result, Source, Timestamp, Value};

pub(crate) const FORMAT: &str = "ewf-logical";

const MOST_SOURCES: usize = 1024;

/// An L01 or Lx01, in any number of segment files.
#[derive(Clone)]
pub struct EwfLogical(Arc<Inner>);

struct Inner {
    catalog: Catalog,
    data: Ewf,
    sources: Vec<Properties>,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "EnCase logical evidence (L01, Lx01)", probe, EwfLogical::open)
        .in_segments(LogicalSet::segment_number)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Certain.when(LogicalSet::has_signature(probe))
}

impl EwfLogical {
    /// Opens a set from any of its segment files.
    pub fn open(input: &Input) -> Result<Self> {
        let open = || {
            let findings = Findings::new(FORMAT);
            let segments = LogicalSet::open(FORMAT, input, &findings)?;
            let text: Vec<u16> = utf16_le(&segments.tree(input)?).collect();
            let data = segments.into_data(input, total_len(&text))?;
            let catalog = entries::read(&text, &Source::new(data.clone()), &findings)?;
            Result::<_>::Ok(Self(Arc::new(Inner { catalog, data, sources: sources(&text) })))
        };
        open().map_err(|error| error.in_format(FORMAT))
    }

    /// A field of the case data, unless it is empty.
    pub fn case_field(&self, field: CaseField) -> Option<&str> {
        self.0.data.case_field(field)
    }

    /// When the acquisition began.
    pub fn acquired(&self) -> Option<Timestamp> {
        self.0.data.acquired()
    }
}

fn total_len(text: &[u16]) -> Option<u64> {
    let mut lines = category(text, "rec")?;
    Columns::new(lines.next()?).row(lines.next()?).number("tb")
}

/// The devices that the files were taken from.
fn sources(text: &[u16]) -> Vec<Properties> {
    let Some(lines) = category(text, "srce") else { return Vec::new() };
    let mut lines = lines.take_while(|line| !line.is_empty());
    let columns = Columns::new(lines.nth(1).unwrap_or_default());
    // Each has a line of counts before its values, and the first stands for the category itself.
    let rows = lines.skip(3).step_by(2).take(MOST_SOURCES).map(|line| columns.row(line));
    let described = rows.map(|row| {
        let acquired = row.number("aq").filter(|seconds| *seconds != 0);
        Properties::new()
            .with_some("identifier", row.number::<u64>("id"))
            .with_some("name", row.text("n"))
            .with_some("evidence_number", row.text("ev"))
            .with_some("location", row.text("loc"))
            .with_some("model", row.text("mo"))
            .with_some("serial_number", row.text("se"))
            .with_some("size", row.number("tb").map(Value::Size))
            .with_some("acquired", acquired.map(Timestamp::from_unix))
    });
    described.filter(|source| !source.is_empty()).collect()
}

impl Layer for EwfLogical {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.data.properties().with_list("sources", self.0.sources.iter().cloned())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.data.findings()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        self.0.data.verify(job)
    }
}

file_system_from_catalog!(EwfLogical, |this| Ok(&this.0.catalog));
debug_as_layer!(EwfLogical);
