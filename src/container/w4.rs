//! W4, the packed W3 library in `VMM32.VXD` of Windows 95 and 98.
//!
//! Its single stream is the W3 file, unpacked chunk by chunk as it is read, and its tree is that
//! file's. It reads only the DoubleSpace (`DS`) method.

use std::sync::Arc;

use super::shared::catalog::file_system_from_catalog;
use super::shared::executable::{self, windows_version};
use super::w3::W3;
use crate::codec::doublespace;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::record::{FromBytes, Le16, Le32, records};
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::source::run_list::RunList;
use crate::{
    Confidence, Error, Format, Input, Layer, Limit, Probe, Properties, Result, Source, Value,
};
use crate::{ErrorKind, Finding};

pub(crate) const FORMAT: &str = "w4";

const SIGNATURE: [u8; 2] = *b"W4";
const METHOD: [u8; 2] = *b"DS";
/// A packed chunk has a mark after each so many bytes.
const SECTOR_LEN: u64 = 512;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    signature: [u8; 2],
    version: Le16,
    chunk_len: Le16,
    chunks: Le16,
    method: [u8; 2],
    _reserved: [u8; 6],
}

/// A W4 file.
#[derive(Clone)]
pub struct W4(Arc<Inner>);

struct Inner {
    header: Header,
    unpacked: Source,
    library: Result<W3>,
    findings: Findings,
}

struct Chunks {
    file: Source,
    stub_len: u64,
    chunk_len: u64,
    /// Where each chunk begins, and the end of the file.
    bounds: Vec<u64>,
    len: u64,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "Packed library of VxDs (VMM32.VXD)", probe, W4::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let is_ours = |it: Header| it.signature == SIGNATURE && it.chunk_len.get().is_power_of_two();
    Confidence::Likely.when(executable::probe_header(probe).is_some_and(is_ours))
}

impl W4 {
    /// Opens a packed library.
    pub fn open(input: &Input) -> Result<Self> {
        let (header, at) = executable::read_header::<Header>(FORMAT, input.source())?;
        if header.signature != SIGNATURE || header.chunk_len == 0 {
            return Err(Error::unrecognised(FORMAT, "there is no W4 header"));
        }
        if header.method != METHOD {
            let method = header.method.escape_ascii();
            return Err(Error::unsupported(
                FORMAT,
                format_args!("the method {method} is not read"),
            ));
        }
        let chunks = Chunks::read(input, &header, at).map_err(|error| error.in_format(FORMAT))?;
        let chunk_len = chunks.chunk_len;
        let capacity = at + u64::from(header.chunks.get()) * chunk_len;
        let mut unpacked = Source::new(Mapped::new(FORMAT, chunks.len, chunks, input.cache()));
        let open = |it: &Source| W3::open(&input.with_source(it.clone()));
        let (mut library, findings) = (open(&unpacked), Findings::new(FORMAT));
        // The last chunk states no length, so only the drivers in it show that it was cut.
        let ends = library.iter().flat_map(W3::driver_ends).filter(|end| *end <= capacity);
        if let Some(end) = ends.max().filter(|end| *end > unpacked.len()) {
            let cause = format!("the last chunk ends {} bytes early", end - unpacked.len());
            findings.damage(&cause);
            // Unless it stops at a mark, it is damaged or was never packed, and what it gave is noise.
            let is_at_mark = (unpacked.len() - at).is_multiple_of(SECTOR_LEN);
            let kept = if is_at_mark { unpacked.len() } else { capacity - chunk_len };
            let mut runs = RunList::new(FORMAT);
            runs.push_stored(&unpacked, 0, kept)?;
            runs.push_unreadable(end - kept, Error::new(ErrorKind::Truncated, cause))?;
            unpacked = runs.into_source();
            library = open(&unpacked);
        }
        let library = library.map_err(Error::without_range);
        Ok(Self(Arc::new(Inner { header, unpacked, library, findings })))
    }

    /// The W3 file.
    pub fn contents(&self) -> Result<Source> {
        Ok(self.0.unpacked.clone())
    }

    fn library(&self) -> Result<&W3> {
        self.0.library.as_ref().map_err(Error::clone)
    }
}

impl Chunks {
    fn read(input: &Input, header: &Header, at: u64) -> Result<Self> {
        let (file, count) = (input.source().clone(), u64::from(header.chunks.get()));
        let chunk_len = u64::from(header.chunk_len.get());
        input.limits().check(Limit::DecodedSize, count * chunk_len, "the size of the chunks")?;
        let table_at = at + size_of::<Header>() as u64;
        let table = input.read_table(table_at, count * 4, "the size of the chunk table")?;
        let starts = records::<Le32>(&table).map(|start| u64::from(start.get()));
        let bounds = starts.chain([file.len()]).collect();
        let mut chunks =
            Self { file, stub_len: at, chunk_len, bounds, len: at + count * chunk_len };
        // Only unpacking the last chunk tells its length. If it is bad, reading it says so.
        if let Some((start, stored_len)) = count.checked_sub(1).and_then(|it| chunks.stored(it))
            && stored_len != chunk_len
        {
            let stored = chunks.file.read_vec(start, stored_len.min(2 * chunk_len) as usize)?;
            if let Ok(len) = doublespace::decompress(&stored, &mut vec![0; chunk_len as usize]) {
                chunks.len -= chunk_len - len as u64;
            }
        }
        Ok(chunks)
    }

    /// The offset and the stored length of a chunk.
    fn stored(&self, index: u64) -> Option<(u64, u64)> {
        let &[start, end] = self.bounds.get(index as usize..)?.first_chunk()?;
        (self.stub_len < start && start < end).then(|| (start, end - start))
    }
}

impl Layout for Chunks {
    type Codec = ();

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, ()>> {
        let source = &self.file;
        let Some(behind_stub) = offset.checked_sub(self.stub_len) else {
            return Ok(Run::Stored { source, at: offset, len: self.stub_len - offset });
        };
        let (index, within) = (behind_stub / self.chunk_len, behind_stub % self.chunk_len);
        let (start, rest) = (offset - within, self.chunk_len - within);
        Ok(match self.stored(index) {
            Some((at, stored_len)) if stored_len == self.chunk_len => {
                Run::Stored { source, at: at + within, len: rest }
            }
            Some((at, stored_len)) => {
                let len = self.chunk_len.min(self.len - start);
                Run::Encoded(Block { start, len, source, at, stored_len, codec: () })
            }
            None => {
                let error =
                    Error::malformed(format_args!("chunk {index} has no place in the file"));
                Run::Unreadable { len: rest, error }
            }
        })
    }

    fn decode(&self, _codec: &(), input: &[u8], output: &mut [u8]) -> Result<()> {
        match doublespace::decompress(input, output)? {
            len if len == output.len() => Ok(()),
            len => Err(Error::malformed(format_args!("a chunk ends after {len} bytes"))),
        }
    }
}

impl Layer for W4 {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let header = &self.0.header;
        Properties::new()
            .with("windows_version", windows_version(header.version))
            .with("chunk_size", Value::Size(header.chunk_len.get().into()))
            .with("chunks", header.chunks.get())
            .with("original_size", Value::Size(self.0.unpacked.len()))
            .with_some("library", self.library().ok().map(Layer::properties))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

file_system_from_catalog!(W4, |this| this.library().map(W3::catalog), {
    fn single_stream(&self) -> Option<Result<Source>> {
        Some(self.contents())
    }
});
debug_as_layer!(W4);
