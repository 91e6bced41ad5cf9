//! Files that are compressed with zisofs: a table of offsets, and zlib blocks.

use super::{FORMAT, SECTOR_LEN};
use crate::codec::deflate::{self, Wrapper};
use crate::record::{FromBytes, Le32};
use crate::source::cache::Cache;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::{Error, Result, Source};

pub(super) const ALGORITHM: [u8; 2] = *b"pz";
const MAGIC: [u8; 8] = [0x37, 0xe4, 0x53, 0x96, 0xc9, 0xdb, 0xd6, 0x07];

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 8],
    len: Le32,
    /// In words of four bytes, like the table that follows.
    header_words: u8,
    block_bits: u8,
}

struct Blocks {
    header: Header,
    stored: Source,
    table: Source,
}

pub(super) fn open(stored: Source, len: u64, cache: &Cache) -> Result<Source> {
    let table = stored.paged(cache, SECTOR_LEN as usize);
    let header: Header = table.read_record(0)?;
    if header.magic != MAGIC
        || len != u64::from(header.len.get())
        || !(15..=17).contains(&header.block_bits)
    {
        return Err(Error::malformed("the zisofs header is damaged"));
    }
    Ok(Source::new(Mapped::new(FORMAT, len, Blocks { header, stored, table }, cache)))
}

impl Layout for Blocks {
    type Codec = ();

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, ()>> {
        let (block_len, index) = (1 << self.header.block_bits, offset >> self.header.block_bits);
        let (start, left) = (index * block_len, block_len - offset % block_len);
        let entry_at = (u64::from(self.header.header_words) + index) * size_of::<Le32>() as u64;
        let [at, end] = match self.table.read_record::<[Le32; 2]>(entry_at) {
            Ok(offsets) => offsets.map(|offset| u64::from(offset.get())),
            Err(error) => return Ok(Run::Unreadable { len: left, error }),
        };
        let len = block_len.min(u64::from(self.header.len.get()) - start);
        Ok(match end.checked_sub(at).filter(|_| at > entry_at) {
            Some(0) => Run::Zeros { len: left },
            Some(stored_len) => {
                Run::Encoded(Block { start, len, source: &self.stored, at, stored_len, codec: () })
            }
            None => {
                Run::Unreadable { len: left, error: Error::malformed("a zisofs offset is bad") }
            }
        })
    }

    fn decode(&self, (): &(), input: &[u8], output: &mut [u8]) -> Result<()> {
        deflate::inflate_exact(Wrapper::Zlib, input, output)
    }
}
