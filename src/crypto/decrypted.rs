//! The plain bytes of a source that is encrypted sector by sector.

use crate::source::Origin;
use crate::source::scratch::Scratch;
use crate::{ByteSource, Error, Result, Source};

/// Up to this size, copying a read that is not aligned is cheaper than splitting it.
const LARGEST_COPY: usize = 64 << 10;

/// `decrypt` is given whole sectors of `stored` and the offset of the first, and works in place.
///
/// There are no holes, since stored zeros decrypt to noise. A last sector that is cut short cannot
/// be read.
pub(crate) fn decrypted(
    format: &'static str,
    stored: Source,
    sector_len: usize,
    decrypt: impl Fn(u64, &mut [u8]) -> Result<()> + Send + Sync + 'static,
) -> Source {
    Source::new(Decrypted { format, stored, sector_len: sector_len.max(1), decrypt })
}

struct Decrypted<F> {
    format: &'static str,
    stored: Source,
    sector_len: usize,
    decrypt: F,
}

impl<F: Fn(u64, &mut [u8]) -> Result<()>> Decrypted<F> {
    fn read_sectors(&self, sectors: &mut [u8], offset: u64) -> Result<()> {
        let read = self.stored.read_exact_at(sectors, offset).map_err(|error| self.widen(error));
        read.and_then(|()| (self.decrypt)(offset, sectors)).map_err(|it| it.in_format(self.format))
    }

    /// One lost byte spoils its whole sector.
    fn widen(&self, error: Error) -> Error {
        let Some(lost) = error.range() else { return error };
        let start = lost.start - lost.start % self.sector_len as u64;
        error.with_range(start..self.next_sector(lost.end))
    }

    fn next_sector(&self, offset: u64) -> u64 {
        offset.checked_next_multiple_of(self.sector_len as u64).unwrap_or(u64::MAX)
    }
}

impl<F: Fn(u64, &mut [u8]) -> Result<()> + Send + Sync> ByteSource for Decrypted<F> {
    fn len(&self) -> u64 {
        self.stored.len()
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        let largest_copy = LARGEST_COPY.next_multiple_of(self.sector_len);
        while !buffer.is_empty() {
            let skipped = (offset % self.sector_len as u64) as usize;
            let tail = buffer.len() % self.sector_len;
            let count;
            if skipped == 0 && (tail == 0 || buffer.len() > largest_copy) {
                count = buffer.len() - tail;
                self.read_sectors(&mut buffer[..count], offset)?;
            } else {
                count = buffer.len().min(largest_copy - skipped);
                let mut sectors = Scratch::new((skipped + count).next_multiple_of(self.sector_len));
                self.read_sectors(&mut sectors, offset - skipped as u64)?;
                buffer[..count].copy_from_slice(&sectors[skipped..][..count]);
            }
            buffer = &mut buffer[count..];
            offset += count as u64;
        }
        Ok(())
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        self.next_sector(self.stored.block_boundary(offset))
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        Ok(Origin::same_in(&self.stored, offset))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each byte decrypts to the number of its sector.
    fn numbered(stored: Source) -> Source {
        decrypted("test", stored, 512, |offset, sectors| {
            assert!(offset.is_multiple_of(512) && sectors.len().is_multiple_of(512));
            (offset / 512..).zip(sectors.chunks_mut(512)).for_each(|(n, it)| it.fill(n as u8));
            Ok(())
        })
    }

    #[test]
    fn any_range_is_read_from_whole_sectors() {
        let source = numbered(Source::from_bytes(vec![0; 4 * LARGEST_COPY]));
        for start in [0, 1, 511, 512, 700] {
            for len in [1, 511, 512, 513, LARGEST_COPY, 3 * LARGEST_COPY + 1] {
                let expected = (start..start + len).map(|at| (at / 512) as u8);
                assert!(source.read_vec(start as u64, len).unwrap().into_iter().eq(expected));
            }
        }
    }

    #[test]
    fn a_cut_spoils_its_whole_sector_and_nothing_before() {
        let source = numbered(Source::from_bytes([0; 1100]).slice(0, 2048));
        assert_eq!(source.read_vec(1030, 1).unwrap_err().range(), Some(1024..2048));
        assert_eq!(source.read_vec(1023, 1).unwrap(), [1]);
    }
}
