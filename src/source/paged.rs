//! Small reads of a table, served from cached pages.

use super::Origin;
use super::cache::{Cache, Outcome, Shelf};
use super::{ByteSource, Source};
use crate::Result;

pub(super) struct Paged {
    source: Source,
    pages: Shelf<Outcome>,
    /// What was read of the pages that are damaged.
    parts: Shelf<Outcome>,
    page_len: u64,
}

impl Paged {
    pub(super) fn new(source: Source, cache: &Cache, page_len: usize) -> Self {
        Self {
            source,
            pages: cache.shelf(),
            parts: cache.shelf(),
            page_len: page_len.max(1) as u64,
        }
    }

    fn read_part(&self, part: &mut [u8], offset: u64) -> Result<()> {
        let key =
            offset.checked_mul(self.page_len).and_then(|it| it.checked_add(part.len() as u64 - 1));
        let Some(key) = key else { return self.source.read_exact_at(part, offset) };
        let bytes = self.parts.get_or_read(key, || self.source.read_vec(offset, part.len()))?;
        part.copy_from_slice(&bytes);
        Ok(())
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
            match self.pages.get_or_read(start, || self.source.read_vec(start, len)) {
                Ok(page) => part.copy_from_slice(&page[skipped as usize..][..part.len()]),
                // Damage elsewhere in the page must not spoil this read.
                Err(_) => self.read_part(part, offset)?,
            }
            offset += part.len() as u64;
            buffer = rest;
        }
        Ok(())
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        Ok(Origin::same_in(&self.source, offset))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::{AtomicU64, Ordering};

    use super::*;
    use crate::Error;

    struct DamagedAt100(AtomicU64);

    impl ByteSource for DamagedAt100 {
        fn len(&self) -> u64 {
            4096
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
            self.0.fetch_add(1, Ordering::Relaxed);
            buffer.fill(7);
            match (offset..offset + buffer.len() as u64).contains(&100) {
                true => Err(Error::malformed("a bad block")),
                false => Ok(()),
            }
        }
    }

    #[test]
    fn damage_does_not_multiply_the_reads_of_each_layer_below() {
        let (bottom, cache) = (Arc::new(DamagedAt100(0.into())), Cache::default());
        let top = (0..16).fold(Source::new(bottom.clone()), |below, _| below.paged(&cache, 512));
        assert!(top.read_vec(96, 8).is_err());
        assert_eq!(top.read_vec(96, 4).unwrap(), [7; 4]);
        assert!(bottom.0.load(Ordering::Relaxed) < 10);
    }
}
