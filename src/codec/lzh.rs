//! KWAJ's method 3: LZ77 whose lengths, distances and literals have Huffman codes.

use super::bits::BitReader;
use super::huffman::Huffman;
use super::lzss::Output;
use crate::{Error, Result};

const LONGEST_RUN: usize = 32;
const LOW_DISTANCE_BITS: u32 = 6;

type Bits<'a> = BitReader<'a, 1>;

struct Codes {
    match_len: Huffman<16>,
    match_len_after_run: Huffman<16>,
    run_len: Huffman<LONGEST_RUN>,
    high_distance: Huffman<64>,
    literal: Huffman<256>,
}

/// Decodes until the input ends or there are `most` bytes.
pub(crate) fn expand(input: &[u8], most: usize) -> Result<Vec<u8>> {
    let mut bits = Bits::new(input);
    // The sixth only fills the byte.
    let forms: [u32; 6] = std::array::from_fn(|_| bits.take(4));
    let codes = Codes {
        match_len: read_code(&mut bits, forms[0])?,
        match_len_after_run: read_code(&mut bits, forms[1])?,
        run_len: read_code(&mut bits, forms[2])?,
        high_distance: read_code(&mut bits, forms[3])?,
        literal: read_code(&mut bits, forms[4])?,
    };
    let mut output = Output::new(most);
    // The last byte's spare bits need not be a code.
    if codes.decode(&mut bits, &mut output).is_none() {
        bits.skip(u8::BITS);
        if !bits.has_overrun() && !output.is_full() {
            return Err(fault("it uses a code that stands for nothing"));
        }
    }
    Ok(output.finish())
}

impl Codes {
    /// Gives nothing at an unused code, and at the end of the input.
    fn decode(&self, bits: &mut Bits<'_>, output: &mut Output) -> Option<()> {
        let mut len_code = &self.match_len;
        while !output.is_full() {
            let len = len_code.decode(bits)?;
            len_code = &self.match_len;
            if len > 0 {
                let high = self.high_distance.decode(bits)? << LOW_DISTANCE_BITS;
                let distance = high | bits.take(LOW_DISTANCE_BITS) as usize;
                (!bits.has_overrun()).then(|| output.repeat(distance, len + 2))?;
                continue;
            }
            let run_len = self.run_len.decode(bits)? + 1;
            for _ in 0..run_len {
                output.push(self.literal.decode(bits).filter(|_| !bits.has_overrun())? as u8);
            }
            if run_len < LONGEST_RUN {
                len_code = &self.match_len_after_run;
            }
        }
        Some(())
    }
}

/// Reads a list of code lengths, which is stored in one of four forms.
fn read_code<const SYMBOLS: usize>(bits: &mut Bits<'_>, form: u32) -> Result<Huffman<SYMBOLS>> {
    let (mut lengths, mut last) = ([0; SYMBOLS], 0u8);
    for (symbol, length) in lengths.iter_mut().enumerate() {
        last = match (form, symbol) {
            (0, _) => SYMBOLS.ilog2() as u8,
            (1 | 2, 0) | (3, _) => bits.take(4) as u8,
            (1, _) if bits.take(1) == 0 => last,
            (1, _) if bits.take(1) == 0 => last.saturating_add(1),
            (1, _) => bits.take(4) as u8,
            (2, _) => match bits.take(2) {
                3 => bits.take(4) as u8,
                step => last.wrapping_add(step as u8).wrapping_sub(1),
            },
            _ => return Err(fault("its code lengths are in an unknown form")),
        };
        *length = last;
    }
    if bits.has_overrun() {
        return Err(fault("it ends within its code lengths"));
    }
    Huffman::new(&lengths).ok_or_else(|| fault("its code lengths make no code"))
}

fn fault(cause: &str) -> Error {
    Error::malformed(format_args!("bad LZH data: {cause}"))
}
