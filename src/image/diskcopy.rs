//! DiskCopy 4.2 images of floppy disks: a header, the sectors, and their tag bytes.
//!
//! The compressed images of DART and of Disk Copy 6 (NDIF) are other formats, and are not read.

use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::record::{Be32, FromBytes};
use crate::source::delegate_byte_source;
use crate::{
    Check, CodePage, Confidence, Error, Finding, Format, ImageFormat, Input, Job, Layer, Probe,
};
use crate::{Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = "diskcopy";

const MAGIC: [u8; 2] = [1, 0];
const HEADER_LEN: u64 = size_of::<Header>() as u64;
const SECTOR_LEN: u32 = 512;
const TAG_LEN: u32 = 12;
/// The drives of the Lisa keep longer tags.
const LONGEST_TAG: u32 = 24;
const FLOPPY_KIBS: [u32; 4] = [400, 800, 720, 1440];
const PIECE_LEN: usize = 1 << 20;

#[derive(Clone, FromBytes)]
#[repr(C)]
struct Header {
    name_len: u8,
    name: [u8; 63],
    data_len: Be32,
    tags_len: Be32,
    data_checksum: Be32,
    tags_checksum: Be32,
    encoding: u8,
    format_byte: u8,
    magic: [u8; 2],
}

impl Header {
    fn is_sound(&self) -> bool {
        let sectors = self.data_len.get() / SECTOR_LEN;
        self.magic == MAGIC
            && usize::from(self.name_len) <= self.name.len()
            && sectors > 0
            && self.data_len.get().is_multiple_of(SECTOR_LEN)
            && self.tags_len.get() <= sectors * LONGEST_TAG
    }

    fn file_len(&self) -> u64 {
        HEADER_LEN + u64::from(self.data_len.get()) + u64::from(self.tags_len.get())
    }
}

/// A DiskCopy 4.2 image.
#[derive(Clone)]
pub struct DiskCopy {
    header: Header,
    name: String,
    disk: Source,
    tags: Source,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "DiskCopy 4.2 floppy image", probe, DiskCopy::open)
}

/// Two bytes are no signature, so the file's length or the size of a floppy must agree too.
fn probe(probe: &Probe<'_>) -> Confidence {
    let Some(header) = probe.record(0).filter(Header::is_sound) else { return Confidence::No };
    if header.file_len() == probe.source().len() {
        return Confidence::Certain;
    }
    // Old transfer protocols pad a file to a multiple of up to 1024 bytes.
    let is_padded = probe.source().len().checked_sub(header.file_len()).is_some_and(|it| it < 1024);
    let kibs = FLOPPY_KIBS.get(usize::from(header.encoding));
    Confidence::Likely.when(is_padded || kibs.is_some_and(|it| it << 10 == header.data_len.get()))
}

impl DiskCopy {
    /// Reads the header. The checksums are compared by [`Layer::verify`].
    pub fn open(input: &Input) -> Result<Self> {
        let file = input.source();
        let header: Header = file.read_record(0).map_err(|error| error.in_format(FORMAT))?;
        if !header.is_sound() {
            return Err(Error::unrecognised(FORMAT, "the header is not that of DiskCopy 4.2"));
        }
        let findings = Findings::new(FORMAT);
        if let Some(missing @ 1..) = header.file_len().checked_sub(file.len()) {
            findings.damage(format_args!("the file ends {missing} bytes early"));
        }
        let disk = file.slice(HEADER_LEN, header.data_len.get().into());
        let tags = file.slice(HEADER_LEN + disk.len(), header.tags_len.get().into());
        let (len, sectors) = (header.tags_len.get(), header.data_len.get() / SECTOR_LEN);
        if (1..sectors * TAG_LEN).contains(&len) {
            findings.note(format_args!("{len} tag bytes are too few for the {sectors} sectors"));
        }
        let code_page = input.code_page().unwrap_or(CodePage::MAC_ROMAN);
        let name = code_page.decode(&header.name[..header.name_len.into()]);
        Ok(Self { header, name, disk, tags, findings })
    }

    /// The tag bytes of the sectors, end to end. An image may have none, or too few for all.
    pub fn tags(&self) -> &Source {
        &self.tags
    }
}

fn checksum(source: &Source, start: u64) -> Result<u32> {
    (start..source.len()).step_by(PIECE_LEN).try_fold(0, |sum, at| {
        let piece = source.read_vec(at, (source.len() - at).min(PIECE_LEN as u64) as usize)?;
        let words = piece.as_chunks().0.iter().map(|word| u16::from_be_bytes(*word));
        Ok(words.fold(sum, |sum: u32, word| sum.wrapping_add(word.into()).rotate_right(1)))
    })
}

impl Layer for DiskCopy {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("name", self.name.as_str())
            .with("encoding", self.header.encoding)
            .with("format_byte", format!("0x{:02x}", self.header.format_byte))
            .with("tags_size", Value::Size(self.tags.len()))
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }

    fn verify(&self, _: &Job) -> Vec<Check> {
        let check = |subject: &str, stored: Be32, computed: Result<u32>| {
            let hex = |sum: u32| format!("{sum:08x}");
            Check::compare(FORMAT, subject, hex(stored.get()), computed.map(hex))
        };
        let mut checks =
            vec![check("data checksum", self.header.data_checksum, checksum(&self.disk, 0))];
        if !self.tags.is_empty() {
            // DiskCopy leaves out the first sector's tag.
            let computed = checksum(&self.tags, TAG_LEN.into());
            checks.push(check("tag checksum", self.header.tags_checksum, computed));
        }
        checks
    }
}

impl ImageFormat for DiskCopy {
    fn sector_size(&self) -> Option<u32> {
        Some(SECTOR_LEN)
    }
}

delegate_byte_source!(impl for DiskCopy, |this| this.disk);
debug_as_layer!(DiskCopy);
