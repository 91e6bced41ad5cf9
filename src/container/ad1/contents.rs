//! The contents of an item: chunks of zlib, behind a count and count + 1 addresses.

use super::item::Item;
use super::{FORMAT, Image};
use crate::codec::deflate::{Wrapper, inflate_exact};
use crate::record::Le64;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::{Error, Result, Source};

const ADDRESS_LEN: u64 = size_of::<Le64>() as u64;

struct Chunks {
    stored: Source,
    addresses: Source,
    chunk_len: u64,
    len: u64,
}

impl Image {
    pub(super) fn contents(&self, item: &Item) -> Result<Source> {
        let (len, chunk_len) = (item.header.len.get(), self.header.chunk_len);
        if item.is_empty() {
            return Ok(Source::from_bytes([]));
        }
        let at = item.header.chunk_table.get();
        // Else one table could serve any number of files.
        if at != item.header.place(item.at).end {
            return Err(Error::corrupt(FORMAT, item.at, "the item's table does not follow it"));
        }
        let count = self.records.read_record::<Le64>(at).map_err(in_table)?.get();
        if count != len.div_ceil(chunk_len) {
            let cause = format!("a table of {count} chunks does not fit {len} bytes");
            return Err(Error::corrupt(FORMAT, at, cause));
        }
        let table_len = count.saturating_add(1).saturating_mul(ADDRESS_LEN);
        let addresses = self.records.slice(at + ADDRESS_LEN, table_len);
        let chunks = Chunks { stored: self.segments.joined.clone(), addresses, chunk_len, len };
        Ok(Source::new(Mapped::new(FORMAT, len, chunks, &self.cache)))
    }
}

fn in_table(error: Error) -> Error {
    error.without_range().context("the table of chunks")
}

impl Layout for Chunks {
    type Codec = ();

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, ()>> {
        let index = offset / self.chunk_len;
        let start = index * self.chunk_len;
        let [at, end] = match self.addresses.read_record(index.saturating_mul(ADDRESS_LEN)) {
            Ok(pair) => <[Le64; 2]>::map(pair, Le64::get),
            Err(error) => {
                let next_sound = error.range().map_or(0, |lost| lost.end.div_ceil(ADDRESS_LEN));
                let len = next_sound.max(index + 1).saturating_mul(self.chunk_len) - offset;
                return Ok(Run::Unreadable { len, error: in_table(error) });
            }
        };
        let (len, stored_len) = (self.chunk_len.min(self.len - start), end.saturating_sub(at));
        Ok(Run::Encoded(Block { start, len, source: &self.stored, at, stored_len, codec: () }))
    }

    fn decode(&self, (): &(), input: &[u8], output: &mut [u8]) -> Result<()> {
        inflate_exact(Wrapper::Zlib, input, output)
    }
}
