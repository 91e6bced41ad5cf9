//! The Elephant diffuser, which BitLocker puts under AES-CBC on Vista and 7.
//!
//! See Niels Ferguson, "AES-CBC + Elephant diffuser".

use super::cipher::{AES_BLOCK_LEN, Aes, Block, xor};
use crate::{Error, Result};

const CYCLES_OF_A: usize = 5;
const CYCLES_OF_B: usize = 3;
/// The keys of this many sectors are made in one call, which is faster than one by one.
const SECTORS_IN_BATCH: usize = 32;
/// Sets the second half of a sector's key apart from the first.
const SECOND_HALF: u128 = 1 << 127;

/// The rotations repeat after four words.
type Quad = [u32; 4];

/// The diffuser with its key, for sectors of one size.
pub(crate) struct Diffuser {
    key: Aes,
    sector_len: usize,
}

impl Diffuser {
    pub(crate) fn new(key: Aes, sector_len: usize) -> Result<Self> {
        match sector_len >= 512 && sector_len.is_power_of_two() {
            true => Ok(Self { key, sector_len }),
            false => Err(Error::malformed(format_args!("no sector has {sector_len} bytes"))),
        }
    }

    /// Finishes whole sectors that CBC has decrypted. The first lies at `offset`.
    pub(crate) fn undo(&self, offset: u64, sectors: &mut [u8]) {
        let mut quads = vec![Quad::default(); self.sector_len / AES_BLOCK_LEN];
        let mut offsets = (u128::from(offset)..).step_by(self.sector_len);
        let mut keys = [[Block::default(); 2]; SECTORS_IN_BATCH];
        for batch in sectors.chunks_mut(SECTORS_IN_BATCH * self.sector_len) {
            let keys = &mut keys[..batch.len() / self.sector_len];
            for (key, offset) in keys.iter_mut().zip(&mut offsets) {
                *key = [offset, offset | SECOND_HALF].map(u128::to_le_bytes);
            }
            self.key.encrypt_blocks(keys.as_flattened_mut());
            for (sector, key) in batch.chunks_exact_mut(self.sector_len).zip(keys) {
                unmix(sector, &mut quads);
                sector.as_chunks_mut().0.chunks_exact_mut(2).for_each(|pair| xor(pair, key));
            }
        }
    }
}

fn unmix(sector: &mut [u8], quads: &mut [Quad]) {
    let (stored, _) = sector.as_chunks_mut();
    for (word, bytes) in quads.as_flattened_mut().iter_mut().zip(&*stored) {
        *word = u32::from_le_bytes(*bytes);
    }
    (0..CYCLES_OF_B).for_each(|_| undo_b(quads));
    (0..CYCLES_OF_A).for_each(|_| undo_a(quads));
    for (bytes, word) in stored.iter_mut().zip(quads.as_flattened()) {
        *bytes = word.to_le_bytes();
    }
}

/// Adds to each word the second and the fifth before it, which stay in registers.
fn undo_a(quads: &mut [Quad]) {
    let [.., [.., mut earlier], mut last] = *quads else { return };
    for quad in quads {
        let first = quad[0].wrapping_add(last[2] ^ earlier.rotate_left(9));
        let second = quad[1].wrapping_add(last[3] ^ last[0]);
        let third = quad[2].wrapping_add(first ^ last[1].rotate_left(13));
        let fourth = quad[3].wrapping_add(second ^ last[2]);
        *quad = [first, second, third, fourth];
        (earlier, last) = (last[3], *quad);
    }
}

/// Adds to each word the second and the fifth after it, going round at the end.
fn undo_b(quads: &mut [Quad]) {
    let [mut own, mut next, ..] = *quads else { return };
    let mask = quads.len() - 1;
    for index in 0..quads.len() {
        let later = quads[(index + 2) & mask];
        quads[index] = [
            own[0].wrapping_add(own[2] ^ next[1]),
            own[1].wrapping_add(own[3] ^ next[2].rotate_left(10)),
            own[2].wrapping_add(next[0] ^ next[3]),
            own[3].wrapping_add(next[1] ^ later[0].rotate_left(25)),
        ];
        (own, next) = (next, later);
    }
}
