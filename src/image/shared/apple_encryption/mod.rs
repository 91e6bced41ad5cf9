//! Apple's password encryption of disk images, in version 1 (`cdsaencr`) and 2 (`encrcdsa`).
//!
//! Keys that are kept only for a certificate or a keybag are not read.

mod keys;
mod scheme;

use std::sync::Arc;

use hmac::{Hmac, KeyInit, Mac};
use scheme::{HEADER_MAGIC, Header, LARGEST_BLOCK, Scheme, TRAILER_MAGIC};
use sha1::Sha1;

use crate::crypto::cipher::Aes;
use crate::source::cache::Cache;
use crate::source::mapping::{Block, Layout, Mapped, Run};
use crate::{Error, Input, Limit, Probe, Properties, Result, Source, Value};

/// Blocks are decrypted and cached in groups of this size.
const GROUP_LEN: u64 = LARGEST_BLOCK as u64;

/// Whether the file holds encrypted data. The token of a bundle has only keys.
pub(crate) fn holds_encrypted_data(probe: &Probe<'_>) -> bool {
    match probe.record::<Header>(0).filter(|header| header.magic == *HEADER_MAGIC) {
        Some(header) => {
            header.data_len.get() > 0 && probe.input().file_name().is_none_or(|it| it != "token")
        }
        None => probe.tail().ends_with(TRAILER_MAGIC),
    }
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
            key.decrypt(input.source(), data_at, data_len, input.cache())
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
    cipher: Aes,
    iv_maker: Hmac<Sha1>,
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
        let password = input.require_password(format)?;
        let mut tries = scheme
            .protectors
            .iter()
            .map(|protector| protector.unwrap_keys(password, input.derivations()));
        let keys =
            tries.find_map(Result::transpose).ok_or_else(|| Error::wrong_password(format))??;
        let misfit = || Error::malformed("the keys are not of the stated size");
        let keys = keys.split_at_checked(scheme.key_len);
        let (key, iv_key) = keys.filter(|it| it.1.len() == scheme.iv_key_len).ok_or_else(misfit)?;
        let (cipher, iv_maker) =
            (Aes::new(key)?, Hmac::new_from_slice(iv_key).map_err(|_| misfit())?);
        Ok(Self(Arc::new(Unwrapped { format, scheme, cipher, iv_maker })))
    }

    /// The `len` bytes whose blocks, numbered from 0, lie at `at` in `file`.
    pub(crate) fn decrypt(&self, file: &Source, at: u64, len: u64, cache: &Cache) -> Source {
        let layout = Encrypted { key: self.clone(), file: file.clone(), at, len };
        Source::new(Mapped::new(self.0.format, len, layout, cache))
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

struct Encrypted {
    key: Key,
    file: Source,
    at: u64,
    len: u64,
}

impl Layout for Encrypted {
    /// The number of a group's first block.
    type Codec = u64;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_, u64>> {
        let block_len = u64::from(self.key.0.scheme.block_len);
        let start = offset - offset % GROUP_LEN;
        let (at, len) = (self.at.saturating_add(start), GROUP_LEN.min(self.len - start));
        if at >= self.file.len() {
            let cause = "the encrypted data ends early";
            let error = Error::new(crate::ErrorKind::Truncated, cause).at(self.file.len());
            return Ok(Run::Unreadable { len: u64::MAX, error });
        }
        let (stored_len, codec) = (len.next_multiple_of(block_len), start / block_len);
        Ok(Run::Encoded(Block { start, len, source: &self.file, at, stored_len, codec }))
    }

    fn decode(&self, first: &u64, input: &[u8], output: &mut [u8]) -> Result<()> {
        let Unwrapped { scheme, cipher, iv_maker, .. } = &*self.key.0;
        let block_len = scheme.block_len as usize;
        let blocks = input.chunks(block_len).zip(output.chunks_mut(block_len));
        for (number, (stored, plain)) in (*first..).zip(blocks) {
            let mac = iv_maker.clone().chain_update((number as u32).to_be_bytes()).finalize();
            let mac = mac.into_bytes();
            let iv = std::array::from_fn(|index| mac[index]);
            if plain.len() == stored.len() {
                plain.copy_from_slice(stored);
                cipher.decrypt_cbc(iv, plain)?;
            } else {
                let mut last = stored.to_vec();
                cipher.decrypt_cbc(iv, &mut last)?;
                plain.copy_from_slice(&last[..plain.len()]);
            }
        }
        Ok(())
    }
}
