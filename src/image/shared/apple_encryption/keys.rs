//! From a password to the key of the data and the key of its IVs.

use crate::Result;
use crate::crypto::cipher::{AES_BLOCK_LEN, Aes};
use crate::crypto::kdf::{Derivations, Hash, Secret};
use crate::crypto::triple_des::{self, DES_BLOCK_LEN};

/// What follows the keys of version 2.
const KEYS_END: &[u8] = b"CKIE\0";
/// What precedes a key of version 1.
const KEY_START: &[u8] = &[0; 4];
/// The IV of the outer pass of the CMS key wrap (RFC 3217).
const OUTER_IV: [u8; DES_BLOCK_LEN] = [0x4a, 0xdd, 0xa2, 0x2c, 0x79, 0xe8, 0x21, 0x05];

#[derive(Clone, Copy)]
pub(super) enum WrapCipher {
    TripleDes,
    Aes,
}

/// How a password becomes a wrapping key.
pub(super) struct Derivation {
    pub(super) rounds: u32,
    pub(super) salt: Vec<u8>,
    pub(super) cipher: WrapCipher,
    pub(super) key_len: usize,
}

pub(super) enum Wrapped {
    /// Version 1.
    Apart { key: Vec<u8>, iv_key: Vec<u8> },
    /// Version 2.
    Together { iv: [u8; AES_BLOCK_LEN], keys: Vec<u8> },
}

/// The keys, wrapped under one password.
pub(super) struct Protector {
    pub(super) derivation: Derivation,
    pub(super) wrapped: Wrapped,
}

impl Protector {
    /// The two keys end to end, if this is their password.
    pub(super) fn unwrap_keys(
        &self,
        password: &str,
        derivations: &Derivations,
    ) -> Result<Option<Secret>> {
        let Derivation { rounds, ref salt, cipher, key_len } = self.derivation;
        let wrapping =
            derivations.pbkdf2(Hash::Sha1, password.as_bytes(), salt, rounds, key_len)?;
        Ok(match &self.wrapped {
            Wrapped::Apart { key, iv_key } => unwrap_twice(&wrapping, key)?
                .zip(unwrap_twice(&wrapping, iv_key)?)
                .map(|(key, iv_key)| [&key[..], &iv_key].concat().into()),
            Wrapped::Together { iv, keys } => {
                let mut keys = Secret::new(keys.clone());
                match cipher {
                    WrapCipher::Aes => Aes::new(&wrapping)?.decrypt_cbc(*iv, &mut keys)?,
                    WrapCipher::TripleDes => {
                        let iv = std::array::from_fn(|index| iv[index]);
                        triple_des::decrypt_cbc(&wrapping, iv, &mut keys)?;
                    }
                }
                unpadded(&keys).and_then(|keys| keys.strip_suffix(KEYS_END)).map(secret)
            }
        })
    }
}

fn unwrap_twice(wrapping: &[u8], wrapped: &[u8]) -> Result<Option<Secret>> {
    let mut outer = secret(wrapped);
    triple_des::decrypt_cbc(wrapping, OUTER_IV, &mut outer)?;
    let mut reversed = secret(unpadded(&outer).unwrap_or_default());
    reversed.reverse();
    let ([iv, inner @ ..], []) = reversed.as_chunks_mut() else { return Ok(None) };
    triple_des::decrypt_cbc(wrapping, *iv, inner.as_flattened_mut())?;
    Ok(unpadded(inner.as_flattened()).and_then(|key| key.strip_prefix(KEY_START)).map(secret))
}

fn secret(bytes: &[u8]) -> Secret {
    Secret::new(bytes.to_vec())
}

/// Without the padding of PKCS #7, which a wrong key seldom gives.
fn unpadded(bytes: &[u8]) -> Option<&[u8]> {
    let count = *bytes.last().filter(|count| **count > 0)?;
    let (content, padding) = bytes.split_at(bytes.len().checked_sub(count.into())?);
    padding.iter().all(|byte| *byte == count).then_some(content)
}
