//! The Expert Witness format: E01 from EnCase 1 on, FTK Imager and linen, SMART S01, EWF-X, and the
//! Ex01 of version 2.
//!
//! Damage spoils only the chunks that it touches. A bad table gives way to its mirror, a bad
//! section header is stepped over, and chunks that have lost their table are found by reading
//! through them. Version 2 has no mirrors, and loses the chunks of a lost table. Images that
//! EnCase or X-Ways encrypted are refused.

mod acquisition;
mod case;
mod chunks;
mod file_header;
mod geometry;
mod logical;
mod method;
mod recovery;
mod section;
mod segment;
mod set;
mod table;
pub(crate) mod version2;

use std::ops::Range;
use std::sync::Arc;

pub use acquisition::Session;
pub use case::CaseField;
pub(crate) use logical::LogicalSet;

use self::acquisition::Acquisition;
use self::case::Case;
use self::chunks::Chunks;
use self::file_header::Variant;
use self::geometry::Geometry;
use self::method::Method;
use self::set::Set;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::delegate_byte_source;
use crate::source::mapping::Mapped;
use crate::{Check, Confidence, Digest, Error, Finding, Format, ImageFormat, Input, Job, Layer};
use crate::{Probe, Properties, Result, Timestamp};

pub(crate) const FORMAT: &str = "ewf";

const ENCRYPTED_SIGNATURE: &[u8] = b"ADCRYPT\0";

/// An E01, S01 or Ex01 image, in any number of segment files.
///
/// ```no_run
/// use sondage::image::ewf::{CaseField, Ewf};
///
/// let image = Ewf::open(&sondage::Input::open("laptop.E01")?)?;
/// println!("{:?}", image.case_field(CaseField::Examiner));
/// # Ok::<(), sondage::Error>(())
/// ```
#[derive(Clone)]
pub struct Ewf(Arc<Image>);

struct Image {
    format: &'static str,
    method: Method,
    disk: Mapped<Chunks>,
    geometry: Geometry,
    case: Case,
    acquisition: Acquisition,
    segment_count: u64,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Expert Witness image (E01, S01)", probe, Ewf::open)
        .in_segments(|file| Variant::E01.segment_number(file))
}

fn probe(probe: &Probe<'_>) -> Confidence {
    if probe.has(0, &Variant::E01.signature) {
        return Confidence::Certain;
    }
    Confidence::Likely.when(section::follows_file_header(probe.head()))
}

/// Where the sessions of data begin in what `image` decodes to, if it is EWF of an optical disc.
pub(super) fn session_starts(image: &dyn Layer) -> Arc<[u64]> {
    let sessions = image.downcast_ref().map_or(&[][..], Ewf::sessions);
    sessions.iter().filter(|it| !it.is_audio()).map(|it| it.range().start).collect()
}

impl Ewf {
    /// Opens a set from any of its segment files.
    pub fn open(input: &Input) -> Result<Self> {
        let probe = Probe::new(input);
        if probe.has(0, ENCRYPTED_SIGNATURE) {
            return Err(Error::unsupported(
                FORMAT,
                "this has FTK Imager's encryption around it, which `OpenOptions::open` takes off",
            ));
        }
        let (format, variant) = match version2::probe(&probe) {
            Confidence::No => (FORMAT, Variant::E01),
            _ => (version2::FORMAT, Variant::EX01),
        };
        let findings = Findings::new(format);
        let segments = set::open(format, input, variant, &findings)?;
        let geometry = Geometry::read(input, &segments, &findings)?;
        Self::of_set(format, input, &segments, geometry, findings)
    }

    fn of_set(
        format: &'static str,
        input: &Input,
        segments: &Set,
        geometry: Geometry,
        findings: Findings,
    ) -> Result<Self> {
        let (chunks, len) = Chunks::open(input, segments, &geometry, &findings)?;
        let case = Case::read(input, segments, &findings);
        let acquisition = Acquisition::read(input, segments, &geometry, &findings);
        let disk = Mapped::new(format, len, chunks, input.cache());
        let (method, segment_count) = (segments.method(), segments.len() as u64);
        Ok(Self(Arc::new(Image {
            format,
            method,
            disk,
            geometry,
            case,
            acquisition,
            segment_count,
            findings,
        })))
    }

    /// A field of the case data, unless it is empty.
    pub fn case_field(&self, field: CaseField) -> Option<&str> {
        self.0.case.field(field)
    }

    /// When the acquisition began.
    pub fn acquired(&self) -> Option<Timestamp> {
        self.0.case.acquired
    }

    /// The byte ranges that the imager could not read, and stored as filler.
    pub fn acquisition_errors(&self) -> &[Range<u64>] {
        &self.0.acquisition.errors
    }

    /// The sessions and tracks of an optical disc.
    pub fn sessions(&self) -> &[Session] {
        &self.0.acquisition.sessions
    }

    /// The number of bytes that are compressed and checked together.
    pub fn chunk_size(&self) -> u64 {
        self.0.geometry.chunk_len
    }

    /// The number of segment files, missing ones included.
    pub fn segment_count(&self) -> u64 {
        self.0.segment_count
    }
}

impl Layer for Ewf {
    fn format(&self) -> &'static str {
        self.0.format
    }

    fn properties(&self) -> Properties {
        let image = &self.0;
        let layout = image
            .geometry
            .properties()
            .with("compression", image.method.name())
            .with("segments", image.segment_count);
        image.case.properties().and(layout).and(image.acquisition.properties())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        vec![Check::of_outcome(self.0.format, "tables", self.0.disk.layout().check_tables())]
    }
}

impl ImageFormat for Ewf {
    fn sector_size(&self) -> Option<u32> {
        Some(self.0.geometry.sector_size)
    }

    fn stored_digests(&self) -> Vec<Digest> {
        self.0.acquisition.digests.clone()
    }
}

delegate_byte_source!(impl for Ewf, |this| this.0.disk);
debug_as_layer!(Ewf);
