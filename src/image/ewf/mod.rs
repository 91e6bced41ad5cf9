//! The Expert Witness format: E01 from EnCase 1 on, FTK Imager and linen, SMART S01 and EWF-X.
//!
//! Damage spoils only the chunks that it touches. A bad table gives way to its mirror, a bad
//! section header is stepped over, and chunks that have lost their table are found by reading
//! through them. Images that FTK Imager or X-Ways encrypted are refused.

mod acquisition;
mod case;
mod chunks;
mod geometry;
mod recovery;
mod section;
mod segment;
mod set;
mod table;

use std::ops::Range;
use std::sync::Arc;

pub use acquisition::Session;
pub use case::CaseField;

use self::acquisition::Acquisition;
use self::case::Case;
use self::chunks::Chunks;
use self::geometry::Geometry;
use self::section::Kind;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::delegate_byte_source;
use crate::source::mapping::Mapped;
use crate::{Check, Confidence, Digest, Error, Finding, ImageFormat, Input, Job, Layer, Probe};
use crate::{Properties, Result, Timestamp};

pub(crate) const FORMAT: &str = "ewf";

const SIGNATURE: [u8; 8] = *b"EVF\x09\x0d\x0a\xff\x00";
const ENCRYPTED_SIGNATURE: &[u8] = b"ADCRYPT\0";

/// An E01 or S01 image, in any number of segment files.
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
    disk: Mapped<Chunks>,
    geometry: Geometry,
    case: Case,
    acquisition: Acquisition,
    segment_count: u64,
    findings: Findings,
}

pub(crate) fn probe(probe: &Probe<'_>) -> Confidence {
    if probe.has(0, &SIGNATURE) || probe.has(0, ENCRYPTED_SIGNATURE) {
        return Confidence::Certain;
    }
    Confidence::Likely.when(section::follows_file_header(probe.head()))
}

impl Ewf {
    /// Opens a set from any of its segment files.
    pub fn open(input: &Input) -> Result<Self> {
        if Probe::new(input).has(0, ENCRYPTED_SIGNATURE) {
            return Err(Error::unsupported(
                FORMAT,
                "FTK Imager's AD encryption cannot be decrypted",
            ));
        }
        let findings = Findings::new(FORMAT);
        let segments = set::open(input, &SIGNATURE, &findings)?;
        if segments.sections(Kind::Encryption).next().is_some() {
            return Err(Error::unsupported(FORMAT, "the encryption of X-Ways cannot be decrypted"));
        }
        let geometry = Geometry::read(&segments, &findings)?;
        let (chunks, len) = Chunks::open(input, &segments, &geometry, &findings)?;
        let case = Case::read(input, &segments, &findings);
        let acquisition = Acquisition::read(input, &segments, &geometry, &findings);
        let disk = Mapped::new(FORMAT, len, chunks, input.cache());
        let segment_count = segments.len() as u64;
        Ok(Self(Arc::new(Image { disk, geometry, case, acquisition, segment_count, findings })))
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
        FORMAT
    }

    fn properties(&self) -> Properties {
        let image = &self.0;
        let layout = image.geometry.properties().with("segments", image.segment_count);
        image.case.properties().and(layout).and(image.acquisition.properties())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        vec![Check::of_outcome(FORMAT, "tables", self.0.disk.layout().check_tables())]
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
