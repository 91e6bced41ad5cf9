//! An encrypted stream, which holds a whole volume, and the key bags that unlock it.

use std::sync::Arc;

use super::FORMAT;
use crate::crypto::cipher::unwrap_key;
use crate::crypto::kdf::{Hash, Secret};
use crate::crypto::sectors::SectorCipher;
use crate::image::aff4::{Resource, Store};
use crate::{Error, Input, Limit, Result, Source};

/// The key of the data, wrapped by one that is derived from a password.
struct KeyBag<'a> {
    salt: &'a [u8],
    rounds: u32,
    key_len: usize,
    wrapped: &'a [u8],
}

impl<'a> KeyBag<'a> {
    fn of(bag: &Resource<'a>) -> Option<Self> {
        Some(Self {
            salt: bag.bytes("salt").next()?.1,
            rounds: bag.number("iterations")?.try_into().ok()?,
            key_len: bag.number("key_size_in_bytes").filter(|len| [16, 32].contains(len))? as usize,
            wrapped: bag.bytes("wrapped_key").next()?.1,
        })
    }

    fn unwrap(&self, input: &Input, password: &str) -> Result<Option<Secret>> {
        let Self { salt, rounds, key_len, wrapped } = *self;
        let key =
            input.derivations().pbkdf2(Hash::Sha256, password.as_bytes(), salt, rounds, key_len)?;
        Ok(unwrap_key(&key, wrapped))
    }
}

/// The plain bytes of `stream`.
pub(super) fn open(input: &Input, store: &Store, stream: &Resource<'_>) -> Result<Source> {
    let (stored, chunk_len) = store.whole_chunks(stream)?;
    let all: Vec<_> = stream.names("key_bag").map(|name| store.set.resource(name)).collect();
    let bags: Vec<_> = all.iter().filter_map(KeyBag::of).collect();
    if bags.is_empty() {
        return Err(match all.iter().any(|bag| bag.is(&["public_key_encrypted_key_bag"])) {
            true => Error::unsupported(FORMAT, "a key that is sealed to a certificate is not read"),
            false => Error::malformed("the encrypted stream has no sound key bag"),
        });
    }
    let rounds = bags.iter().map(|bag| u64::from(bag.rounds)).sum();
    input.limits().check(Limit::KeyRounds, rounds, "the number of rounds")?;
    let key = input.unlock(FORMAT, "", |key| {
        let Some(password) = key.as_password() else { return Ok(None) };
        bags.iter().find_map(|bag| bag.unwrap(input, password).transpose()).transpose()
    })?;
    let cipher = SectorCipher::xts(&key)?.with_sectors(chunk_len as usize, chunk_len as usize)?;
    Ok(Arc::new(cipher).over(FORMAT, stored, 0).slice(0, stream.number("size").unwrap_or(0)))
}
