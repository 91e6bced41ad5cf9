//! Telling from the blocks that are read which ones will be.

use std::ops::Range;

/// Threads, and the tables beside the data, each make a trend of their own.
const MOST_TRENDS: usize = 64;
/// A trend has a share of the room only if one of so many last blocks was its own.
const RECENT: u64 = 256;

/// The places at which files are being read onward, the latest last.
#[derive(Default)]
pub(super) struct Trends {
    all: Vec<Trend>,
    blocks_read: u64,
}

struct Trend {
    file: u64,
    /// The block after the furthest that was read.
    front: u64,
    /// How many blocks were read, less half of those that were stepped over.
    credit: u64,
    /// The block after the furthest that was asked for.
    asked_to: u64,
    read_last: u64,
}

impl Trends {
    /// Takes note of the first use of a block, and gives those to ask for now.
    ///
    /// It goes ahead by three eighths of the way that the trend has come, so a wrong guess wastes
    /// little. All trends together stay within `room` blocks, and ask for `batch` at a time.
    pub(super) fn after(&mut self, file: u64, block: u64, room: u64, batch: u64) -> Range<u64> {
        self.blocks_read += 1;
        let now = self.blocks_read;
        // Threads that share a pass come out of order.
        let is_near = |it: &Trend| it.file == file && it.front.abs_diff(block) <= 1 + it.credit / 4;
        let near = self.all.iter().enumerate().filter(|(_, it)| is_near(it));
        let mut trend = match near.min_by_key(|(_, it)| it.front.abs_diff(block)) {
            Some((index, _)) => self.all.remove(index),
            None => Trend { file, front: block, credit: 0, asked_to: 0, read_last: now },
        };
        let stepped_over = block.saturating_sub(trend.front);
        trend.credit = (trend.credit + 1).saturating_sub(stepped_over / 2).min(3 * room);
        (trend.front, trend.read_last) = (trend.front.max(block + 1), now);

        let is_rival = |it: &&Trend| now - it.read_last < RECENT && it.credit > batch;
        let share = room / (1 + self.all.iter().filter(is_rival).count() as u64);
        let reach = (trend.credit * 3 / 8).min(share);
        let start = trend.asked_to.max(trend.front);
        let len = (trend.front + reach).saturating_sub(start);
        trend.asked_to = start + if len >= reach.div_ceil(2).min(batch) { len } else { 0 };

        let wanted = start..trend.asked_to;
        if self.all.len() == MOST_TRENDS {
            self.all.remove(0);
        }
        self.all.push(trend);
        wanted
    }
}
