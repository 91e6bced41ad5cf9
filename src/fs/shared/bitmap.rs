//! Allocation bitmaps: which clusters of a volume are free.

use std::ops::Range;

use crate::fs::{Ranges, Reuse};
use crate::{Result, Source};

const WINDOW_BITS: u64 = 8 * 4096;

/// Which bit of a byte stands for the first of its clusters.
#[derive(Clone, Copy)]
pub(crate) enum BitOrder {
    LowFirst,
    HighFirst,
}

/// One bit for each cluster, set if the cluster is in use.
#[derive(Clone)]
pub(crate) struct Bitmap {
    /// Paged, if many small questions are asked of it.
    pub(crate) bits: Source,
    pub(crate) order: BitOrder,
    pub(crate) clusters: u64,
    pub(crate) cluster_len: u64,
    /// Where the cluster of the first bit lies in the volume.
    pub(crate) base: u64,
}

impl Bitmap {
    /// The free byte ranges of the volume. They end at the first error.
    pub(crate) fn free_ranges(self) -> Ranges {
        let (mut scan, mut next) = (Scan::new(self), 0);
        Box::new(std::iter::from_fn(move || {
            let free = scan.free_from(next);
            next = free.as_ref().map_or(scan.bitmap.clusters, |free| free.end);
            let bytes =
                |it: Range<u64>| scan.bitmap.offset_of(it.start)..scan.bitmap.offset_of(it.end);
            free.map(|free| (!free.is_empty()).then(|| bytes(free))).transpose()
        }))
    }

    /// What has become of the byte ranges that a deleted file had.
    pub(crate) fn reuse_of(&self, ranges: impl IntoIterator<Item = Range<u64>>) -> Reuse {
        let (mut scan, cluster_len) = (Scan::new(self.clone()), self.cluster_len.max(1));
        for range in ranges {
            let end = range.end.saturating_sub(self.base).div_ceil(cluster_len);
            let first = range.start.checked_sub(self.base).filter(|_| end <= self.clusters);
            match first.map(|first| scan.find(true, first / cluster_len..end)) {
                Some(Ok(used)) if used < end => return Reuse::Reallocated,
                Some(Ok(_)) => {}
                _ => return Reuse::Unknown,
            }
        }
        Reuse::Free
    }

    fn offset_of(&self, cluster: u64) -> u64 {
        self.base.saturating_add(cluster.saturating_mul(self.cluster_len))
    }
}

/// A bitmap, and the part of it that was read last.
struct Scan {
    bitmap: Bitmap,
    window: Range<u64>,
    bytes: Vec<u8>,
}

impl Scan {
    fn new(bitmap: Bitmap) -> Self {
        Self { bitmap, window: 0..0, bytes: Vec::new() }
    }

    fn free_from(&mut self, cluster: u64) -> Result<Range<u64>> {
        let start = self.find(false, cluster..self.bitmap.clusters)?;
        Ok(start..self.find(true, start..self.bitmap.clusters)?)
    }

    /// The first of `clusters` whose bit is `is_used`, or else their end.
    fn find(&mut self, is_used: bool, clusters: Range<u64>) -> Result<u64> {
        let mut cluster = clusters.start;
        while cluster < clusters.end {
            let byte_start = cluster / 8 * 8;
            if !self.window.contains(&cluster) {
                let bits = WINDOW_BITS.min(clusters.end - byte_start);
                self.bytes = self.bitmap.bits.read_vec(cluster / 8, bits.div_ceil(8) as usize)?;
                self.window = byte_start..byte_start + bits;
            }
            let stored = self.bytes[((cluster - self.window.start) / 8) as usize];
            let low_first = match self.bitmap.order {
                BitOrder::LowFirst => stored,
                BitOrder::HighFirst => stored.reverse_bits(),
            };
            match (if is_used { low_first } else { !low_first }) >> (cluster % 8) {
                0 => cluster = byte_start.saturating_add(8),
                matches => {
                    return Ok(clusters.end.min(cluster + u64::from(matches.trailing_zeros())));
                }
            }
        }
        Ok(clusters.end)
    }
}
