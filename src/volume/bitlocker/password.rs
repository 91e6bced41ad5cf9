//! From a password or a recovery password to the key of a protector.

use sha2::block_api::compress256;
use zeroize::Zeroizing;

use crate::crypto::kdf::{Derivations, Hash, Secret};
use crate::{Error, ErrorKind, Result, interrupt};

pub(super) const ROUNDS: u64 = 1 << 20;
const ROUNDS_BETWEEN_CHECKS: u64 = 1 << 14;
const GROUPS: usize = 8;
const DIGITS_IN_GROUP: usize = 6;
/// Each group is a multiple of this, which shows most slips of the hand.
const GROUP_FACTOR: u32 = 11;

const HASH_LEN: usize = 32;
const SHA256_START: [u32; 8] = [
    0x6a09e667, 0xbb67ae85, 0x3c6ef372, 0xa54ff53a, 0x510e527f, 0x9b05688c, 0x1f83d9ab, 0x5be0cd19,
];

pub(super) fn hash_password(password: &str) -> Secret {
    // With room for all, so that growing leaves no copy behind.
    let mut units = Secret::new(Vec::with_capacity(2 * password.len()));
    units.extend(password.encode_utf16().flat_map(u16::to_le_bytes));
    Hash::Sha256.digest(&[&Hash::Sha256.digest(&[&units])])
}

/// `None` unless the text has 48 digits, with nothing but spaces and punctuation around them.
pub(super) fn hash_recovery_password(text: &str) -> Option<Result<Secret>> {
    let digits = || text.chars().filter_map(|it| it.to_digit(10));
    if digits().count() != GROUPS * DIGITS_IN_GROUP || text.contains(char::is_alphabetic) {
        return None;
    }
    let (mut digits, mut key) = (digits(), Zeroizing::new([[0; 2]; GROUPS]));
    for (number, word) in (1..).zip(key.iter_mut()) {
        let group = digits.by_ref().take(DIGITS_IN_GROUP).fold(0, |all, digit| all * 10 + digit);
        match u16::try_from(group / GROUP_FACTOR) {
            Ok(value) if group.is_multiple_of(GROUP_FACTOR) => *word = value.to_le_bytes(),
            _ => {
                let cause = format!("group {number} of the recovery password is mistyped");
                return Some(Err(Error::new(ErrorKind::WrongPassword, cause)));
            }
        }
    }
    Some(Ok(Hash::Sha256.digest(&[key.as_flattened()])))
}

/// Each round hashes the hash of the round before, `hash`, `salt` and its own number.
pub(super) fn stretch(derivations: &Derivations, hash: &[u8], salt: &[u8; 16]) -> Result<Secret> {
    derivations.once(&[b"bitlocker", hash, salt], || {
        // The message is padded once, and only its first and last fields change.
        let mut blocks = Zeroizing::new([[0; 64]; 2]);
        let message_bits = 8 * (2 * HASH_LEN + salt.len() + size_of::<u64>()) as u64;
        blocks[0][HASH_LEN..].copy_from_slice(hash);
        let tail = [&salt[..], &[0; 8], &[0x80], &[0; 31], &message_bits.to_be_bytes()].concat();
        blocks[1].copy_from_slice(&tail);
        let mut state = Zeroizing::new(SHA256_START);
        for round in 0..ROUNDS {
            if round.is_multiple_of(ROUNDS_BETWEEN_CHECKS) {
                interrupt::check()?;
            }
            blocks[1][salt.len()..][..size_of::<u64>()].copy_from_slice(&round.to_le_bytes());
            *state = SHA256_START;
            compress256(&mut state, &*blocks);
            for (bytes, word) in blocks[0].as_chunks_mut().0.iter_mut().zip(&*state) {
                *bytes = word.to_be_bytes();
            }
        }
        Ok(blocks[0][..HASH_LEN].to_vec().into())
    })
}
