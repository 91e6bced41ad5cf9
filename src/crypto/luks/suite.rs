//! The algorithms that a LUKS header names.

use super::not_read;
use crate::Result;
use crate::crypto::cipher::Aes;
use crate::crypto::kdf::Hash;
use crate::crypto::sectors::{SectorCipher, SectorIv, SectorMode};

const AES_KEY_LENS: [usize; 3] = [16, 24, 32];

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
    /// How many keys of AES the mode takes.
    keys: usize,
    iv: IvScheme,
}

enum IvScheme {
    Plain32,
    Plain64,
    Essiv(Hash),
}

impl Suite {
    /// `name` is as in `aes-xts-plain64` or `aes-cbc-essiv:sha256`.
    pub(super) fn named(name: &str) -> Result<Self> {
        let unknown = || not_read(format_args!("the cipher {name}"));
        let (cipher, mode) = name.split_once('-').ok_or_else(unknown)?;
        let (chaining, iv) = mode.split_once('-').unwrap_or((mode, "plain64"));
        let (keys, mode): (usize, fn(&[u8]) -> _) = match (cipher, chaining) {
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
        Ok(Self { mode, keys, iv })
    }

    pub(super) fn check_key_len(&self, len: usize) -> Result<()> {
        let fits = AES_KEY_LENS.iter().any(|one| one * self.keys == len);
        fits.then_some(()).ok_or_else(|| not_read(format_args!("a key of {len} bytes")))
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
