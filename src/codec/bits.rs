//! Reading a stream bit by bit, from the most significant bit of each unit down.

/// How many bits are always at hand.
pub(crate) const LOOKAHEAD: u32 = 16;

/// Bits of little-endian units of `UNIT` bytes: 1 for plain bytes, 2 for XPRESS and LZX.
///
/// Past the end it gives zeros, so that a decoder asks [`has_overrun`](Self::has_overrun) once
/// rather than at every symbol.
pub(crate) struct BitReader<'a, const UNIT: usize> {
    input: &'a [u8],
    /// The first byte that is not in `held`. It can lie past the end.
    position: usize,
    /// The next bit is the top one.
    held: u32,
    count: u32,
    /// How many zeros were made up for units that the input lacks, or has only a part of.
    made_up: usize,
}

impl<'a, const UNIT: usize> BitReader<'a, UNIT> {
    const UNIT_BITS: u32 = UNIT as u32 * 8;

    pub(crate) fn new(input: &'a [u8]) -> Self {
        let mut reader = Self { input, position: 0, held: 0, count: 0, made_up: 0 };
        reader.refill();
        reader
    }

    /// The next [`LOOKAHEAD`] bits, which stay unread.
    #[inline]
    pub(crate) fn peek(&self) -> u32 {
        self.held >> (u32::BITS - LOOKAHEAD)
    }

    /// Steps over at most [`LOOKAHEAD`] bits.
    #[inline]
    pub(crate) fn skip(&mut self, count: u32) {
        self.held <<= count;
        self.count -= count;
        self.refill();
    }

    /// Reads at most [`LOOKAHEAD`] bits.
    #[inline]
    pub(crate) fn take(&mut self, count: u32) -> u32 {
        let value = self.peek() >> (LOOKAHEAD - count);
        self.skip(count);
        value
    }

    /// Whole bytes that a writer put between the units, behind those that are looked ahead at.
    pub(crate) fn take_interleaved<const LEN: usize>(&mut self) -> Option<[u8; LEN]> {
        let bytes = *self.input.get(self.position..)?.first_chunk()?;
        self.position += LEN;
        Some(bytes)
    }

    /// The input behind the unit that holds the next bit.
    pub(crate) fn after_unit(&self) -> Option<&'a [u8]> {
        self.input.get((self.bits_read() / Self::UNIT_BITS as usize + 1) * UNIT..)
    }

    /// Whether more bits were read than the input has.
    pub(crate) fn has_overrun(&self) -> bool {
        self.made_up > self.count as usize
    }

    fn bits_read(&self) -> usize {
        self.position * 8 - self.count as usize
    }

    #[inline]
    fn refill(&mut self) {
        while self.count < LOOKAHEAD {
            let unit = self.input.get(self.position..).and_then(<[u8]>::first_chunk::<UNIT>);
            let value = match unit {
                Some(unit) => unit.iter().rfold(0, |all, &byte| all << 8 | u32::from(byte)),
                None => {
                    self.made_up += Self::UNIT_BITS as usize;
                    0
                }
            };
            self.count += Self::UNIT_BITS;
            self.held |= value << (u32::BITS - self.count);
            self.position += UNIT;
        }
    }
}
