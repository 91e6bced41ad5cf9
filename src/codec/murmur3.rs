//! MurmurHash3 in its x86 form of 32 bits, over a stream of any length.

use std::io::Read;

use crate::Result;

/// A whole number of words, so that only the last piece can end within one.
const PIECE_LEN: u64 = 64 << 10;

/// The hash of all that `input` gives.
pub(crate) fn hash32(mut input: impl Read, seed: u32) -> Result<u32> {
    let (mut hasher, mut piece) = (Hasher { state: seed, len: 0 }, Vec::new());
    loop {
        piece.clear();
        let len = input.by_ref().take(PIECE_LEN).read_to_end(&mut piece)?;
        hasher.update(&piece);
        if len < PIECE_LEN as usize {
            return Ok(hasher.finish());
        }
    }
}

struct Hasher {
    state: u32,
    /// Only the low bits of the length are hashed.
    len: u32,
}

impl Hasher {
    fn update(&mut self, piece: &[u8]) {
        let scrambled =
            |word: u32| word.wrapping_mul(0xcc9e_2d51).rotate_left(15).wrapping_mul(0x1b87_3593);
        let (words, tail) = piece.as_chunks();
        for word in words {
            let mixed = (self.state ^ scrambled(u32::from_le_bytes(*word))).rotate_left(13);
            self.state = mixed.wrapping_mul(5).wrapping_add(0xe654_6b64);
        }
        self.state ^= scrambled(tail.iter().rfold(0, |word, byte| word << 8 | u32::from(*byte)));
        self.len = self.len.wrapping_add(piece.len() as u32);
    }

    fn finish(self) -> u32 {
        let hash = self.state ^ self.len;
        let hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
        let hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
        hash ^ hash >> 16
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::{Hasher, hash32};

    /// The values are those of Python's `mmh3.hash(data, 7, signed=False)`.
    #[test]
    fn agrees_with_the_reference_however_reads_are_cut() {
        let data = b"trench".repeat(30_000);
        for (len, expected) in [
            (0, 0x18c9_aec4),
            (1, 0xe9c2_1b13),
            (2, 0xb0a6_9053),
            (3, 0xfbb7_2e7f),
            (4, 0xb3de_67bc),
            (65_536, 0x51e2_368f),
            (179_999, 0x3e2c_10b8),
        ] {
            let (front, back) = data[..len].split_at(len / 3);
            assert_eq!(hash32(front.chain(back), 7).unwrap(), expected, "{len}");
        }
    }

    #[test]
    fn the_length_wraps_at_4_gib() {
        let mut hasher = Hasher { state: 0, len: u32::MAX - 3 };
        hasher.update(b"trench");
        assert_eq!(hasher.len, 2);
    }
}
