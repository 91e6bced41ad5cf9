//! The algorithms that a LUKS header names.

use super::not_read;
use crate::Result;
use crate::crypto::cipher::Aes;
use crate::crypto::kdf::Hash;
use crate::crypto::sectors::{SectorCipher, SectorIv, SectorMode};

const AES_KEY_LENS: [u32; 3] = [16, 24, 32];

pub(super) fn hash_named(name: &str) -> Result<Hash> {
    Ok(match name.to_ascii_lowercase().as_str() {
        "sha1" => Hash::Sha1,
        "sha224" => Hash::Sha224,
        "sha256" => Hash::Sha256,
        "sha384" => Hash::Sha384,
        "sha512" => Hash::Sha512,
        _ => return Err(not_read(format_args!("the hash {name}"))),
    })
}

/// A cipher with its mode and its IVs, still without a key.
pub(super) struct Suite {
    mode: fn(&[u8]) -> Result<SectorMode>,
    iv: IvScheme,
}

enum IvScheme {
    Plain32,
    Plain64,
    Essiv(Hash),
}

impl Suite {
    /// `mode` is as in `xts-plain64` or `cbc-essiv:sha256`.
    pub(super) fn named(cipher: &str, mode: &str, key_len: u32) -> Result<Self> {
        let unknown = || not_read(format_args!("{cipher}-{mode} and a key of {key_len} bytes"));
        let (chaining, iv) = mode.split_once('-').unwrap_or((mode, "plain64"));
        let (keys, mode): (u32, fn(&[u8]) -> _) = match (cipher, chaining) {
            ("aes", "xts") => (2, SectorMode::xts),
            ("aes", "cbc") => (1, |key| Aes::new(key).map(SectorMode::Cbc)),
            ("aes", "ecb") => (1, |key| Aes::new(key).map(SectorMode::Ecb)),
            _ => return Err(unknown()),
        };
        let iv = match iv.split_once(':').unwrap_or((iv, "")) {
            ("plain", _) => IvScheme::Plain32,
            ("plain64", _) => IvScheme::Plain64,
            ("essiv", hash @ "sha256") => IvScheme::Essiv(hash_named(hash)?),
            _ => return Err(unknown()),
        };
        let is_key_len = AES_KEY_LENS.iter().any(|len| len * keys == key_len);
        is_key_len.then_some(Self { mode, iv }).ok_or_else(unknown)
    }

    pub(super) fn with_key(&self, key: &[u8]) -> Result<SectorCipher> {
        let iv = match self.iv {
            IvScheme::Plain32 => SectorIv::Plain32,
            IvScheme::Plain64 => SectorIv::Plain64,
            IvScheme::Essiv(hash) => SectorIv::Encrypted(Aes::new(&hash.digest(&[key]))?),
        };
        Ok(SectorCipher::new((self.mode)(key)?, iv))
    }
}
