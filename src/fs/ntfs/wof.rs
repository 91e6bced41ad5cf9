//! Files that the Windows Overlay Filter keeps compressed in a side stream.

use super::FORMAT;
use crate::codec::{lzx, xpress};
use crate::record::{FromBytes, Le32, Le64, record_at};
use crate::source::cache::Cache;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::{Error, Result, Source};

pub(super) const STREAM_NAME: &str = "WofCompressedData";

const WIM_PROVIDER: u32 = 1;
const FILE_PROVIDER: u32 = 2;
const TABLE_PAGE_LEN: usize = 4096;

type Decompress = fn(&[u8], &mut [u8]) -> Result<()>;

#[derive(FromBytes)]
#[repr(C)]
struct ReparseData {
    _version: Le32,
    provider: Le32,
    _provider_version: Le32,
    method: Le32,
}

#[derive(Clone, Copy)]
pub(super) struct Method {
    pub(super) name: &'static str,
    chunk_len: u64,
    decompress: Decompress,
}

impl Method {
    pub(super) fn parse(reparse_data: &[u8]) -> Result<Self> {
        let data: ReparseData = record_at(reparse_data, 0)
            .ok_or_else(|| Error::malformed("the WOF reparse point is too short"))?;
        let (name, chunk_len, decompress): (_, _, Decompress) =
            match (data.provider.get(), data.method.get()) {
                (FILE_PROVIDER, 0) => ("xpress4k", 4 << 10, xpress::decompress),
                (FILE_PROVIDER, 1) => ("lzx", 32 << 10, lzx::decompress),
                (FILE_PROVIDER, 2) => ("xpress8k", 8 << 10, xpress::decompress),
                (FILE_PROVIDER, 3) => ("xpress16k", 16 << 10, xpress::decompress),
                (WIM_PROVIDER, _) => {
                    return Err(Error::unsupported(FORMAT, "the data lies in a WIM file"));
                }
                (provider, method) => {
                    let cause = format!("method {method} of WOF provider {provider} is not known");
                    return Err(Error::unsupported(FORMAT, cause));
                }
            };
        Ok(Self { name, chunk_len, decompress })
    }

    /// The `len` bytes that `stream` holds.
    pub(super) fn open(self, stream: Source, len: u64, cache: &Cache) -> Source {
        let count = len.div_ceil(self.chunk_len);
        let entry_len = if len > u32::MAX.into() { size_of::<Le64>() } else { size_of::<Le32>() };
        let table = stream.slice(0, count.saturating_sub(1) * entry_len as u64);
        let table = table.paged(cache, TABLE_PAGE_LEN);
        let chunks = Chunks { stream, table, entry_len, count, len, method: self };
        Source::new(Mapped::new(FORMAT, len, chunks, cache))
    }
}

struct Chunks {
    stream: Source,
    /// Where each chunk but the first begins, counted from the table's end.
    table: Source,
    entry_len: usize,
    count: u64,
    len: u64,
    method: Method,
}

impl Chunks {
    fn start_of(&self, index: u64) -> Result<u64> {
        if index == self.count {
            return Ok(self.stream.len());
        }
        let mut entry = [0; size_of::<u64>()];
        if let Some(before) = index.checked_sub(1) {
            self.table
                .read_exact_at(&mut entry[..self.entry_len], before * self.entry_len as u64)?;
        }
        Ok(u64::from_le_bytes(entry).saturating_add(self.table.len()))
    }
}

impl Layout for Chunks {
    type Codec = ();

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, ()>> {
        if self.table.len() > self.stream.len() {
            let error = Error::malformed("the WOF stream is shorter than its chunk table");
            return Ok(Run::Unreadable { len: u64::MAX, error });
        }
        let (index, skipped) = (offset / self.method.chunk_len, offset % self.method.chunk_len);
        let (source, start) = (&self.stream, offset - skipped);
        let len = self.method.chunk_len.min(self.len - start);
        let (at, end) = match (self.start_of(index), self.start_of(index + 1)) {
            (Ok(at), Ok(end)) => (at, end),
            (Err(error), _) | (_, Err(error)) => {
                return Ok(Run::Unreadable { len: len - skipped, error });
            }
        };
        Ok(match end.checked_sub(at).filter(|it| (1..=len).contains(it) && end <= source.len()) {
            Some(stored_len) if stored_len < len => {
                Run::Encoded(Block { start, len, source, at, stored_len, codec: () })
            }
            Some(_) => Run::Stored { source, at: at + skipped, len: len - skipped },
            None => {
                let error = Error::malformed(format_args!("WOF chunk {index} has no valid size"));
                Run::Unreadable { len: len - skipped, error }
            }
        })
    }

    fn decode(&self, (): &(), input: &[u8], output: &mut [u8]) -> Result<()> {
        (self.method.decompress)(input, output)
    }
}
