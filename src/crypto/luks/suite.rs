//! The algorithms that a LUKS header names.

use pbkdf2::pbkdf2_hmac;
use sha2::Digest;

use super::not_read;
use crate::Result;
use crate::crypto::cipher::{Aes, AesXts, SectorCipher, SectorIv, SectorMode};

const AES_KEY_LENS: [u32; 3] = [16, 24, 32];

/// A hash function, and PBKDF2 over it.
#[derive(Clone, Copy)]
pub(super) struct Hash {
    digest: fn(&[&[u8]]) -> Vec<u8>,
    derive: fn(&[u8], &[u8], u32, &mut [u8]),
}

impl Hash {
    pub(super) fn named(name: &str) -> Result<Self> {
        fn digest<D: Digest>(parts: &[&[u8]]) -> Vec<u8> {
            parts.iter().fold(D::new(), D::chain_update).finalize().to_vec()
        }
        macro_rules! of {
            ($hash:ty) => {
                Ok(Self { digest: digest::<$hash>, derive: pbkdf2_hmac::<$hash> })
            };
        }
        match name.to_ascii_lowercase().as_str() {
            "sha1" => of!(sha1::Sha1),
            "sha224" => of!(sha2::Sha224),
            "sha256" => of!(sha2::Sha256),
            "sha384" => of!(sha2::Sha384),
            "sha512" => of!(sha2::Sha512),
            _ => Err(not_read(format_args!("the hash {name}"))),
        }
    }

    pub(super) fn digest(self, parts: &[&[u8]]) -> Vec<u8> {
        (self.digest)(parts)
    }

    pub(super) fn derive(self, secret: &[u8], salt: &[u8], rounds: u32, len: usize) -> Vec<u8> {
        let mut key = vec![0; len];
        (self.derive)(secret, salt, rounds, &mut key);
        key
    }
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
            ("aes", "xts") => (2, |key| AesXts::new(key).map(SectorMode::Xts)),
            ("aes", "cbc") => (1, |key| Aes::new(key).map(SectorMode::Cbc)),
            ("aes", "ecb") => (1, |key| Aes::new(key).map(SectorMode::Ecb)),
            _ => return Err(unknown()),
        };
        let iv = match iv.split_once(':').unwrap_or((iv, "")) {
            ("plain", _) => IvScheme::Plain32,
            ("plain64", _) => IvScheme::Plain64,
            ("essiv", hash @ "sha256") => IvScheme::Essiv(Hash::named(hash)?),
            _ => return Err(unknown()),
        };
        let is_key_len = AES_KEY_LENS.iter().any(|len| len * keys == key_len);
        is_key_len.then_some(Self { mode, iv }).ok_or_else(unknown)
    }

    pub(super) fn with_key(&self, key: &[u8]) -> Result<SectorCipher> {
        let iv = match self.iv {
            IvScheme::Plain32 => SectorIv::Plain32,
            IvScheme::Plain64 => SectorIv::Plain64,
            IvScheme::Essiv(hash) => SectorIv::Essiv(Aes::new(&hash.digest(&[key]))?),
        };
        Ok(SectorCipher { mode: (self.mode)(key)?, iv })
    }
}
