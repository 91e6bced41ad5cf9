//! LZFSE: blocks that are stored, LZVN, or LZ77 with finite state entropy coding.
//!
//! The `bvx1` block, with unpacked tables, is only an encoder's intermediate form, and is not read.

use super::lzvn::{self, History};
use crate::record::{FromBytes, Le32, Le64};
use crate::{Error, ErrorKind, Result};

const MOST_LITERALS: usize = 40_000;
const MOST_MATCHES: usize = 10_000;
const LENGTH_SYMBOLS: usize = 20;
const DISTANCE_SYMBOLS: usize = 64;
const ALL_SYMBOLS: usize = 2 * LENGTH_SYMBOLS + DISTANCE_SYMBOLS + 256;

#[derive(FromBytes)]
#[repr(C)]
struct EntropyHeader {
    _magic: [u8; 4],
    _decoded_len: Le32,
    /// The count of literals, their bytes, the count of matches, and the literals' last bits.
    counts: Le64,
    /// The four literal states, the bytes of the matches, and their last bits.
    literal_states: Le64,
    /// The length with the frequencies that follow.
    len: Le32,
    match_states: Le32,
}

pub(crate) fn decompress(mut input: &[u8], output: &mut [u8]) -> Result<()> {
    let mut history = History::new(output);
    while !input.starts_with(b"bvx$") {
        if input.starts_with(b"bvx1") {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "LZFSE blocks of version 1 are not read",
            ));
        }
        decode_block(&mut input, &mut history).ok_or_else(|| Error::malformed("bad LZFSE data"))?;
    }
    match history.room() {
        0 => Ok(()),
        room => Err(Error::malformed(format_args!("bad LZFSE data: it is {room} bytes short"))),
    }
}

fn decode_block(input: &mut &[u8], history: &mut History<'_>) -> Option<()> {
    let whole = *input;
    let magic = input.split_off(..4)?;
    let len = take_len(input)?;
    let room_after = history.room().checked_sub(len)?;
    match magic {
        b"bvx-" => history.take_from(input, len)?,
        b"bvxn" => {
            let stored_len = take_len(input)?;
            lzvn::decode(input.split_off(..stored_len)?, history)?;
        }
        // An empty block would cost its tables and give nothing, as often as the input likes.
        b"bvx2" if len > 0 => *input = decode_entropy_block(whole, history)?,
        _ => return None,
    }
    (history.room() == room_after).then_some(())
}

fn take_len(input: &mut &[u8]) -> Option<usize> {
    Some(Le32::read_from_bytes(input.split_off(..4)?).ok()?.get() as usize)
}

/// Returns what follows the block.
fn decode_entropy_block<'a>(input: &'a [u8], history: &mut History<'_>) -> Option<&'a [u8]> {
    let (header, mut rest) = EntropyHeader::read_from_prefix(input).ok()?;
    let field = |word: u64, at: u32, width: u32| (word >> at & ((1 << width) - 1)) as usize;
    let (counts, states) = (header.counts.get(), header.literal_states.get());
    let (literal_count, match_count) = (field(counts, 0, 20), field(counts, 40, 20));
    if literal_count > MOST_LITERALS.min(history.room() + 3) || match_count > MOST_MATCHES {
        return None;
    }
    let packed_len = (header.len.get() as usize).checked_sub(size_of::<EntropyHeader>())?;
    let frequencies = unpack_frequencies(rest.split_off(..packed_len)?);
    let (of_literal_lens, others) = frequencies.split_at(LENGTH_SYMBOLS);
    let (of_match_lens, others) = others.split_at(LENGTH_SYMBOLS);
    let (of_distances, of_literals) = others.split_at(DISTANCE_SYMBOLS);

    let table = Table::<1024>::new(of_literals, |_| 0)?;
    let mut bits =
        BackwardBits::new(rest.split_off(..field(counts, 20, 20))?, field(counts, 60, 3));
    let mut literal_states = [0, 10, 20, 30].map(|at| field(states, at, 10));
    let mut literals = vec![[0; 4]; literal_count.div_ceil(4)];
    for group in &mut literals {
        bits.refill()?;
        for (literal, state) in group.iter_mut().zip(&mut literal_states) {
            *literal = table.decode(state, &mut bits) as u8;
        }
    }
    bits.refill()?;

    let last_four = |widths: [u8; 4]| {
        move |symbol: usize| symbol.checked_sub(LENGTH_SYMBOLS - 4).map_or(0, |at| widths[at])
    };
    let literal_lens = Table::<64>::new(of_literal_lens, last_four([2, 3, 5, 8]))?;
    let match_lens = Table::<64>::new(of_match_lens, last_four([3, 5, 8, 11]))?;
    let distances = Table::<256>::new(of_distances, |symbol| symbol as u8 / 4)?;
    let mut bits =
        BackwardBits::new(rest.split_off(..field(states, 40, 20))?, field(states, 60, 3));
    let [mut literal_state, mut match_state, mut distance_state] =
        [0, 10, 20].map(|at| field(header.match_states.get().into(), at, 10));
    let (mut literals, mut distance) = (literals.as_flattened(), 0);
    for _ in 0..match_count {
        bits.refill()?;
        let literal_len = literal_lens.decode(&mut literal_state, &mut bits);
        let match_len = match_lens.decode(&mut match_state, &mut bits);
        distance = match distances.decode(&mut distance_state, &mut bits) {
            0 => distance,
            new => new,
        };
        history.take_from(&mut literals, literal_len)?;
        history.repeat(distance, match_len)?;
    }
    bits.refill().map(|()| rest)
}

/// Each frequency has a prefix code, read from the low bits up.
fn unpack_frequencies(mut packed: &[u8]) -> [u16; ALL_SYMBOLS] {
    let (mut bits, mut count) = (0u32, 0);
    std::array::from_fn(|_| {
        while count <= 24 {
            bits |= u32::from(packed.split_off_first().copied().unwrap_or(0)) << count;
            count += 8;
        }
        let (width, frequency) = match bits.trailing_ones() {
            0 => (2, bits >> 1 & 1),
            1 => (3, 2 + (bits >> 2 & 1)),
            2 => (5, 4 + (bits >> 3 & 3)),
            3 => (8, 8 + (bits >> 4 & 15)),
            _ => (14, 24 + (bits >> 4 & 1023)),
        };
        (bits, count) = (bits >> width, count - width);
        frequency as u16
    })
}

/// A stream that is read from its last bit to its first.
struct BackwardBits<'a> {
    bytes: &'a [u8],
    /// Negative once more was pulled than there is.
    left: isize,
    /// The next bits, from the top down.
    window: u64,
}

impl<'a> BackwardBits<'a> {
    /// The last byte holds `last_bits` + 1 bits.
    fn new(bytes: &'a [u8], last_bits: usize) -> Self {
        let left = (bytes.len() * 8 + last_bits).saturating_sub(7).cast_signed();
        Self { bytes, left, window: 0 }
    }

    /// Makes 57 bits ready, which is enough for four literals or one match.
    #[inline]
    fn refill(&mut self) -> Option<()> {
        let left = usize::try_from(self.left).ok()?;
        let unread = self.bytes.get(..left.div_ceil(8))?;
        let word = match unread.last_chunk() {
            Some(last) => u64::from_le_bytes(*last),
            None => unread.iter().fold(0, |word, byte| word >> 8 | u64::from(*byte) << 56),
        };
        self.window = word << (unread.len() * 8 - left);
        Some(())
    }

    #[inline]
    fn pull(&mut self, count: u8) -> usize {
        let bits = self.window >> 1 >> (63 - count);
        self.window <<= count;
        self.left -= isize::from(count);
        bits as usize
    }
}

#[derive(Clone, Copy, Default)]
struct Transition {
    first_value: u32,
    first_state: u16,
    state_bits: u8,
    value_bits: u8,
}

struct Table<const STATES: usize>([Transition; STATES]);

impl<const STATES: usize> Table<STATES> {
    /// Symbols stand for consecutive ranges of values, each `value_bits` wide.
    fn new(frequencies: &[u16], value_bits: impl Fn(usize) -> u8) -> Option<Self> {
        let mut table = [Transition::default(); STATES];
        let (mut slots, mut first_value) = (table.iter_mut(), 0);
        for (symbol, frequency) in frequencies.iter().copied().map(usize::from).enumerate() {
            let value_bits = value_bits(symbol);
            for rank in frequency..2 * frequency {
                let state_bits = STATES.ilog2().checked_sub(rank.ilog2())? as u8;
                let first_state = ((rank << state_bits) - STATES) as u16;
                *slots.next()? = Transition { first_value, first_state, state_bits, value_bits };
            }
            first_value += 1 << value_bits;
        }
        Some(Self(table))
    }

    #[inline]
    fn decode(&self, state: &mut usize, bits: &mut BackwardBits<'_>) -> usize {
        let step = self.0[*state % STATES];
        *state = usize::from(step.first_state) + bits.pull(step.state_bits);
        step.first_value as usize + bits.pull(step.value_bits)
    }
}
