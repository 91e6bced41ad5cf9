//! The LZ77 of early Windows, with a window of 4 KiB: in help files, pictures, SZDD and KWAJ.
//!
//! These streams have no end mark, so each decoder gives what there is, up to `most` bytes.

const WINDOW_LEN: usize = 4096;
const SHORTEST_MATCH: usize = 3;
/// What the window holds before anything is written.
const BLANK: u8 = b' ';

/// Where the first byte goes in the ring of `COMPRESS.EXE`.
pub(crate) const USUAL_START: usize = WINDOW_LEN - 16;
/// The same in its early versions, in QBasic's installer and in KWAJ.
pub(crate) const EARLY_START: usize = WINDOW_LEN - 18;

/// Decoded bytes, whose last 4 KiB are the window.
pub(super) struct Output {
    bytes: Vec<u8>,
    most: usize,
}

impl Output {
    pub(super) fn new(most: usize) -> Self {
        Self { bytes: Vec::new(), most }
    }

    pub(super) fn is_full(&self) -> bool {
        self.bytes.len() >= self.most
    }

    #[inline]
    pub(super) fn push(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    /// Copies from `distance` back, which counts around the window: 0 is its far end.
    #[inline]
    pub(super) fn repeat(&mut self, distance: usize, len: usize) {
        let distance = distance.wrapping_sub(1) % WINDOW_LEN + 1;
        match self.bytes.len().checked_sub(distance) {
            Some(from) if len <= distance => self.bytes.extend_from_within(from..from + len),
            _ => (0..len).for_each(|_| {
                let from = self.bytes.len().checked_sub(distance);
                self.push(from.map_or(BLANK, |from| self.bytes[from]));
            }),
        }
    }

    pub(super) fn finish(mut self) -> Vec<u8> {
        self.bytes.truncate(self.most);
        self.bytes
    }
}

/// The dialect of WinHelp and its pictures: a set flag is a match, given by its distance.
pub(crate) fn expand_help(input: &[u8], most: usize) -> Vec<u8> {
    expand(input, most, 1, |pair, _| {
        let word = usize::from(u16::from_le_bytes(pair));
        (word % WINDOW_LEN + 1, word / WINDOW_LEN)
    })
}

/// The dialect of SZDD: a clear flag is a match, given by its place in a ring.
pub(crate) fn expand_ring(input: &[u8], start: usize, most: usize) -> Vec<u8> {
    expand(input, most, 0, |[low, high], written| {
        let place = usize::from(low) | usize::from(high >> 4) << 8;
        ((start + written).wrapping_sub(place), usize::from(high & 0xf))
    })
}

/// `unpack` turns a match, and the count of bytes so far, into a distance and a length code.
fn expand(
    mut input: &[u8],
    most: usize,
    match_flag: u8,
    unpack: impl Fn([u8; 2], usize) -> (usize, usize),
) -> Vec<u8> {
    let mut output = Output::new(most);
    while !output.is_full()
        && let Some(&flags) = input.split_off_first()
    {
        for bit in 0..u8::BITS {
            let Some(&first) = input.split_off_first() else { break };
            if flags >> bit & 1 != match_flag {
                output.push(first);
            } else if let Some(&second) = input.split_off_first() {
                let (distance, len) = unpack([first, second], output.bytes.len());
                output.repeat(distance, len + SHORTEST_MATCH);
            }
        }
    }
    output.finish()
}
