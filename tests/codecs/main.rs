//! Seeded properties that every decompressor of our own has.

mod table;

use fastrand::Rng;
use table::stand_in::*;
use table::{CODECS, PLAIN};

const ROUNDS: usize = 200;

#[test]
fn every_vector_decodes_to_the_plain_text() {
    for codec in CODECS {
        let decoded = codec.decode_checked(codec.vector, PLAIN.len());
        assert!(decoded.as_deref() == Some(PLAIN), "{}", codec.name);
    }
}

#[test]
fn a_cut_vector_fails_or_is_right() {
    let mut rng = Rng::with_seed(1);
    for codec in CODECS {
        let len = codec.vector.len();
        for cut in (0..40).chain(len - 40..len).chain((0..ROUNDS / 4).map(|_| rng.usize(..len))) {
            let Some(decoded) = codec.decode_checked(&codec.vector[..cut], PLAIN.len()) else {
                continue;
            };
            // LZNT1 defines zeros for all that follows its last chunk.
            let is_padding = |byte| codec.name == "lznt1" && byte == 0;
            let mut rest = decoded.iter().zip(PLAIN).skip_while(|(got, plain)| got == plain);
            assert!(rest.all(|(got, _)| is_padding(*got)), "{} cut at {cut}", codec.name);
        }
    }
}

#[test]
fn a_shorter_output_fails_or_is_a_prefix() {
    let mut rng = Rng::with_seed(2);
    for codec in CODECS {
        for len in (0..40).chain((0..ROUNDS / 4).map(|_| rng.usize(..PLAIN.len()))) {
            let decoded = codec.decode_checked(codec.vector, len);
            assert!(decoded.is_none_or(|it| it == PLAIN[..len]), "{} into {len}", codec.name);
        }
    }
}

#[test]
fn a_mutated_vector_fails_or_fills_the_output() {
    let mut rng = Rng::with_seed(3);
    for codec in CODECS {
        for round in 0..ROUNDS {
            let mut input = codec.vector.to_vec();
            // Headers and code tables come first.
            let reach = [16, 300, input.len()][round % 3];
            for _ in 0..rng.usize(1..4) {
                input[rng.usize(..reach)] ^= rng.u8(1..);
            }
            codec.decode_checked(&input, PLAIN.len());
        }
    }
}

#[test]
fn noise_fails_or_fills_the_output() {
    let mut rng = Rng::with_seed(4);
    for codec in CODECS {
        for round in 0..ROUNDS {
            // A true beginning takes the noise past the checks of a header.
            let mut input = codec.vector[..[0, rng.usize(..400)][round % 2]].to_vec();
            input.extend((0..rng.usize(..2000)).map(|_| rng.u8(..)));
            codec.decode_checked(&input, rng.usize(..2 * PLAIN.len()) >> rng.u32(..12));
        }
    }
}
