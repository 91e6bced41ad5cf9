//! Canonical Huffman codes: shorter codes come first, and those of one length in symbol order.

use super::bits::{BitReader, LOOKAHEAD};

const LONGEST: usize = LOOKAHEAD as usize;
/// Codes up to this length take one look-up. XPRESS builds a table for every 4 KiB, so a larger
/// one would cost more than it saves.
const QUICK_BITS: usize = 10;
const LENGTH_BITS: u32 = 4;

/// A decoder for an alphabet of `SYMBOLS`, at most 4096, with codes of at most 16 bits.
pub(crate) struct Huffman<const SYMBOLS: usize> {
    /// A symbol above its length, or 0 where the code is longer or unused.
    quick: [u16; 1 << QUICK_BITS],
    /// For each length, where its codes end when all are padded to 16 bits.
    ends: [u32; LONGEST + 1],
    /// For each length, where its symbols begin in `sorted`.
    firsts: [u16; LONGEST + 1],
    sorted: [u16; SYMBOLS],
}

impl<const SYMBOLS: usize> Huffman<SYMBOLS> {
    /// The code with these lengths, in which 0 marks an unused symbol, unless they ask for more
    /// codes than there are. They may leave codes unused.
    pub(crate) fn new(lengths: &[u8; SYMBOLS]) -> Option<Self> {
        const { assert!(SYMBOLS <= 1 << (u16::BITS - LENGTH_BITS)) };
        let mut counts = [0u16; LONGEST + 1];
        for &length in lengths {
            *counts.get_mut(usize::from(length))? += 1;
        }
        let (mut ends, mut firsts, mut used) = ([0; LONGEST + 1], [0; LONGEST + 1], 0);
        for length in 1..=LONGEST {
            ends[length] = ends[length - 1] + (u32::from(counts[length]) << (LONGEST - length));
            firsts[length] = used;
            used += counts[length];
        }
        if ends[LONGEST] > 1 << LONGEST {
            return None;
        }
        let (mut sorted, mut places) = ([0; SYMBOLS], firsts);
        for (symbol, &length) in (0..).zip(lengths).filter(|(_, length)| **length != 0) {
            let place = &mut places[usize::from(length)];
            sorted[usize::from(*place)] = symbol;
            *place += 1;
        }
        let (mut quick, mut filled) = ([0; 1 << QUICK_BITS], 0);
        for &symbol in &sorted[..firsts[QUICK_BITS + 1].into()] {
            let length = lengths[usize::from(symbol)];
            let span = 1 << (QUICK_BITS - usize::from(length));
            quick[filled..][..span].fill(symbol << LENGTH_BITS | u16::from(length));
            filled += span;
        }
        Some(Self { quick, ends, firsts, sorted })
    }

    /// The next symbol, unless the bits are an unused code.
    #[inline]
    pub(crate) fn decode<const UNIT: usize>(
        &self,
        bits: &mut BitReader<'_, UNIT>,
    ) -> Option<usize> {
        let ahead = bits.peek();
        let entry = self.quick[ahead as usize >> (LONGEST - QUICK_BITS)];
        if entry != 0 {
            bits.skip(u32::from(entry) & ((1 << LENGTH_BITS) - 1));
            return Some((entry >> LENGTH_BITS).into());
        }
        let length = (QUICK_BITS + 1..=LONGEST).find(|&length| ahead < self.ends[length])?;
        let rank = (ahead - self.ends[length - 1]) >> (LONGEST - length);
        bits.skip(length as u32);
        self.sorted.get(usize::from(self.firsts[length]) + rank as usize).map(|&it| it.into())
    }
}
