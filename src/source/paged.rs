//! Small reads of a table, served from cached pages.

use super::cache::{Cache, Shelf};
use super::{ByteSource, Source};
use crate::Result;

pub(super) struct Paged {
    source: Source,
    pages: Shelf<Vec<u8>>,
    page_len: u64,
}

impl Paged {
    pub(super) fn new(source: Source, cache: &Cache, page_len: usize) -> Self {
        Self { source, pages: cache.shelf(), page_len: page_len.max(1) as u64 }
    }
}

impl ByteSource for Paged {
    fn len(&self) -> u64 {
        self.source.len()
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        while !buffer.is_empty() {
            let skipped = offset % self.page_len;
            let start = offset - skipped;
            let len = self.page_len.min(self.len() - start) as usize;
            let (part, rest) = buffer.split_at_mut(buffer.len().min(len - skipped as usize));
            match self.pages.get_or_load(start, || self.source.read_vec(start, len)) {
                Ok(page) => part.copy_from_slice(&page[skipped as usize..][..part.len()]),
                // Damage elsewhere in the page must not spoil this read.
                Err(_) => self.source.read_exact_at(part, offset)?,
            }
            offset += part.len() as u64;
            buffer = rest;
        }
        Ok(())
    }
}
