//! Apple's password encryption of disk images, in version 1 (`cdsaencr`) and 2 (`encrcdsa`).
//!
//! Keys that are kept only for a certificate or a keybag are not read.

mod keys;
mod scheme;

use std::sync::Arc;

use keys::Protector;
use scheme::{HEADER_MAGIC, Header, Scheme, TRAILER_MAGIC};

use crate::crypto::cipher::Aes;
use crate::crypto::sectors::{SectorCipher, SectorIv, SectorMode};
use crate::{Error, Input, Limit, Probe, Properties, Result, Source, Value};

/// Whether the file holds encrypted data. The token of a bundle has only keys.
pub(crate) fn holds_encrypted_data(probe: &Probe<'_>) -> bool {
    match probe.record::<Header>(0).filter(|header| header.magic == *HEADER_MAGIC) {
        Some(header) => {
            header.data_len.get() > 0 && probe.input().file_name().is_none_or(|it| it != "token")
        }
        None => probe.tail().ends_with(TRAILER_MAGIC),
    }
}

/// Whether encrypted data follows a header that gives it no length, as in an ASIF image.
pub(crate) fn holds_open_ended_data(probe: &Probe<'_>) -> bool {
    probe.record(0).is_some_and(|header: Header| {
        header.magic == *HEADER_MAGIC
            && header.data_len == 0
            && header.data_at < probe.source().len()
            && probe.input().file_name().is_none_or(|it| it != "token")
    })
}

/// A file as it is after decryption, or as it stands if it is not encrypted.
pub(crate) struct Unlocked {
    pub(crate) input: Input,
    pub(crate) key: Option<Key>,
}

impl Unlocked {
    pub(crate) fn open(input: &Input, format: &'static str) -> Result<Self> {
        let key = Key::of(input, format)?;
        let plain = key.as_ref().map(|key| {
            let Scheme { data_at, data_len, .. } = key.0.scheme;
            let rest = input.source().len().saturating_sub(data_at);
            key.decrypt(input.source(), data_at, if data_len == 0 { rest } else { data_len })
        });
        Ok(Self { input: plain.map_or_else(|| input.clone(), |it| input.with_source(it)), key })
    }
}

/// The keys of one image.
#[derive(Clone)]
pub(crate) struct Key(Arc<Unwrapped>);

struct Unwrapped {
    format: &'static str,
    scheme: Scheme,
    cipher: Arc<SectorCipher>,
}

impl Key {
    /// Unlocks the keys that a file holds, if it holds any.
    pub(crate) fn of(input: &Input, format: &'static str) -> Result<Option<Self>> {
        let scheme = Scheme::of(input.source());
        let key = scheme.and_then(|it| it.map(|it| Self::unlock(it, input, format)).transpose());
        key.map_err(|error| error.in_format(format))
    }

    fn unlock(scheme: Scheme, input: &Input, format: &'static str) -> Result<Self> {
        let rounds = scheme.protectors.iter().map(|it| u64::from(it.derivation.rounds)).sum();
        input.limits().check(Limit::KeyRounds, rounds, "the number of key rounds")?;
        let keys = input.unlock(format, "", |key| {
            let Some(password) = key.as_password() else { return Ok(None) };
            let unwrap = |it: &Protector| it.unwrap_keys(password, input.derivations()).transpose();
            scheme.protectors.iter().find_map(unwrap).transpose()
        })?;
        let misfit = || Error::malformed("the keys are not of the stated size");
        let keys = keys.split_at_checked(scheme.key_len);
        let (key, iv_key) = keys.filter(|it| it.1.len() == scheme.iv_key_len).ok_or_else(misfit)?;
        let (mode, iv) = (SectorMode::Cbc(Aes::new(key)?), SectorIv::Hmac(iv_key.to_vec().into()));
        let block_len = scheme.block_len as usize;
        let cipher = Arc::new(SectorCipher::new(mode, iv).with_sectors(block_len, block_len)?);
        Ok(Self(Arc::new(Unwrapped { format, scheme, cipher })))
    }

    /// The `len` bytes whose blocks, numbered from 0, lie at `at` in `file`.
    pub(crate) fn decrypt(&self, file: &Source, at: u64, len: u64) -> Source {
        let Unwrapped { format, scheme, cipher } = &*self.0;
        let stored_len = len.checked_next_multiple_of(scheme.block_len.into()).unwrap_or(len);
        cipher.clone().over(format, file.slice(at, stored_len), 0).slice(0, len)
    }

    /// What `info` shows of the encryption.
    pub(crate) fn describe(&self) -> Properties {
        let scheme = &self.0.scheme;
        Properties::new()
            .with("version", scheme.version)
            .with("cipher", "aes-cbc")
            .with("key_bits", scheme.key_len * 8)
            .with("block_size", Value::Size(scheme.block_len.into()))
            .with("identifier", scheme.id)
    }
}
