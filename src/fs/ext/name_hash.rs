//! The three hashes by which a folder's index orders names.

const LEGACY: u8 = 0;
const HALF_MD4: u8 = 1;
const TEA: u8 = 2;
/// What a seed of zeros stands for.
const DEFAULT_SEED: [u32; 4] = [0x6745_2301, 0xefcd_ab89, 0x98ba_dcfe, 0x1032_5476];

/// The hash of a name, if the version is known. The low bit is the index's own, and is clear.
///
/// The hashes were defined on C's `char`, so a volume records whether that was signed.
pub(super) fn hash(version: u8, is_unsigned: bool, seed: [u32; 4], name: &[u8]) -> Option<u32> {
    let widen = |byte: &u8| {
        if is_unsigned { u32::from(*byte) } else { i32::from(byte.cast_signed()).cast_unsigned() }
    };
    let name: Vec<u32> = name.iter().map(widen).collect();
    let seed = if seed == [0; 4] { DEFAULT_SEED } else { seed };
    let rests = |step: usize| (0..name.len()).step_by(step).map(|at| &name[at..]);
    let hash = match version {
        LEGACY => legacy(&name),
        HALF_MD4 => rests(32).map(words).fold(seed, half_md4)[1],
        TEA => rests(16).map(words).fold([seed[0], seed[1]], tea)[0],
        _ => return None,
    };
    Some(hash & !1)
}

fn legacy(name: &[u32]) -> u32 {
    let step = |(last, before): (u32, u32), byte: &u32| {
        let mixed = before.wrapping_add(last ^ byte.wrapping_mul(7_152_373));
        (if mixed >> 31 == 1 { mixed - 0x7fff_ffff } else { mixed }, last)
    };
    name.iter().fold((0x12a3_fe2d, 0x37ab_e8f9), step).0 << 1
}

/// The start of `rest`, four bytes to a word, padded with the length of all of `rest`.
fn words<const N: usize>(rest: &[u32]) -> [u32; N] {
    let padding = u32::from_le_bytes([rest.len() as u8; 4]);
    let pack =
        |bytes: &[u32]| bytes.iter().fold(padding, |word, byte| byte.wrapping_add(word << 8));
    let mut packed = rest.chunks(4).map(pack);
    [(); N].map(|()| packed.next().unwrap_or(padding))
}

/// MD4's three rounds, on eight words in place of sixteen.
fn half_md4(state: [u32; 4], input: [u32; 8]) -> [u32; 4] {
    type Mix = fn(u32, u32, u32) -> u32;
    const ROUNDS: [(Mix, u32, [usize; 8], [u32; 4]); 3] = [
        (|x, y, z| x & y | !x & z, 0, [0, 1, 2, 3, 4, 5, 6, 7], [3, 7, 11, 19]),
        (|x, y, z| x & y | x & z | y & z, 0x5a82_7999, [1, 3, 5, 7, 0, 2, 4, 6], [3, 5, 9, 13]),
        (|x, y, z| x ^ y ^ z, 0x6ed9_eba1, [3, 7, 2, 6, 1, 5, 0, 4], [3, 9, 11, 15]),
    ];
    let mut mixed = state;
    for (mix, constant, order, shifts) in ROUNDS {
        for (word, shift) in order.into_iter().zip(shifts.into_iter().cycle()) {
            let [a, b, c, d] = mixed;
            let sum = a.wrapping_add(mix(b, c, d)).wrapping_add(input[word]).wrapping_add(constant);
            mixed = [d, sum.rotate_left(shift), b, c];
        }
    }
    std::array::from_fn(|index| state[index].wrapping_add(mixed[index]))
}

/// Sixteen cycles of the Tiny Encryption Algorithm, with the name as the key.
fn tea(state: [u32; 2], key: [u32; 4]) -> [u32; 2] {
    let [mut left, mut right] = state;
    for sum in (1..=16).map(|cycle: u32| cycle.wrapping_mul(0x9e37_79b9)) {
        let feistel = |half: u32, first: u32, second: u32| {
            (half << 4).wrapping_add(first)
                ^ half.wrapping_add(sum)
                ^ (half >> 5).wrapping_add(second)
        };
        left = left.wrapping_add(feistel(right, key[0], key[1]));
        right = right.wrapping_add(feistel(left, key[2], key[3]));
    }
    [state[0].wrapping_add(left), state[1].wrapping_add(right)]
}
