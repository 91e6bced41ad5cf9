//! What differs in version 2: sections that are read from the end, and tables that number their
//! chunks.

mod section;
mod table;

pub(super) use section::{FileHeader, read_chain, read_data};
pub(super) use table::NumberedTable;

use super::file_header::Variant;
use crate::{Confidence, Format, Probe};

pub(crate) const FORMAT: &str = "ewf2";

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Expert Witness image, version 2 (Ex01)", probe, super::Ewf::open)
        .in_segments(|file| Variant::EX01.segment_number(file))
}

pub(super) fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Certain.when(probe.has(0, &Variant::EX01.signature))
}
