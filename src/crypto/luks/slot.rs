//! A key slot: the volume key, spread over stripes and encrypted under one password.

use super::UNIT_LEN;
use super::suite::{Suite, hash_named};
use crate::crypto::argon2::Argon2;
use crate::crypto::kdf::{Derivations, Hash, Secret};
use crate::limit::Limits;
use crate::{Error, Properties, Result, Source, Value};

/// Every writer uses 4000, and each costs several hashes.
const MOST_STRIPES: u32 = 1 << 16;
const LONGEST_KEY: usize = 64;

pub(super) enum Derivation {
    Pbkdf2 { hash: String, rounds: u32, salt: Vec<u8> },
    Argon2 { costs: Argon2, salt: Vec<u8> },
}

impl Derivation {
    pub(super) fn rounds(&self) -> u64 {
        match self {
            Self::Pbkdf2 { rounds, .. } => (*rounds).into(),
            Self::Argon2 { costs, .. } => costs.rounds(),
        }
    }

    pub(super) fn check_is_known(&self) -> Result<()> {
        match self {
            Self::Pbkdf2 { hash, .. } => hash_named(hash).map(drop),
            Self::Argon2 { .. } => Ok(()),
        }
    }

    pub(super) fn check_memory(&self, limits: &Limits) -> Result<()> {
        match self {
            Self::Pbkdf2 { .. } => Ok(()),
            Self::Argon2 { costs, .. } => costs.check_memory(limits).map(drop),
        }
    }

    pub(super) fn derive(&self, known: &Derivations, secret: &[u8], len: usize) -> Result<Secret> {
        match self {
            Self::Pbkdf2 { hash, rounds, salt } => {
                known.pbkdf2(hash_named(hash)?, secret, salt, *rounds, len)
            }
            Self::Argon2 { costs, salt } => costs.derive(known, secret, salt, len),
        }
    }

    fn properties(&self) -> Properties {
        let named = |name: &str| Properties::new().with("derivation", name);
        match self {
            Self::Pbkdf2 { hash, rounds, .. } => {
                named(&format!("pbkdf2-{hash}")).with("rounds", *rounds)
            }
            Self::Argon2 { costs, .. } => {
                named(if costs.is_hybrid { "argon2id" } else { "argon2i" })
                    .with("passes", costs.passes)
                    .with("memory", Value::Size(costs.memory()))
                    .with("lanes", costs.lanes)
            }
        }
    }
}

pub(super) struct Slot {
    pub(super) number: u32,
    /// Whether its key is that of the data. Version 2 can keep other keys.
    pub(super) is_bound: bool,
    pub(super) store: Result<KeyStore>,
}

impl Slot {
    pub(super) fn properties(&self) -> Properties {
        let number = Properties::new().with("number", self.number);
        let described = match &self.store {
            Ok(store) => number.and(store.derivation.properties()),
            Err(error) => number.with("error", error.cause()),
        };
        described.with_some("unbound", (!self.is_bound).then_some(true))
    }
}

pub(super) struct KeyStore {
    pub(super) derivation: Derivation,
    pub(super) offset: u64,
    /// The cipher of the stripes and the length of its key, which need not be those of the data.
    pub(super) cipher: String,
    pub(super) cipher_key_len: usize,
    pub(super) stripes: u32,
    pub(super) stripe_hash: String,
    pub(super) key_len: usize,
}

impl KeyStore {
    /// The key that `password` gives, which is noise if that is wrong.
    pub(super) fn open(
        &self,
        area: &Source,
        password: &[u8],
        known: &Derivations,
    ) -> Result<Secret> {
        let Self { stripes, key_len, .. } = *self;
        if !(1..=MOST_STRIPES).contains(&stripes) || !(1..=LONGEST_KEY).contains(&key_len) {
            let cause = format_args!("no key has {stripes} stripes of {key_len} bytes");
            return Err(Error::malformed(cause));
        }
        let (suite, hash) = (Suite::named(&self.cipher)?, hash_named(&self.stripe_hash)?);
        suite.check_key_len(self.cipher_key_len)?;
        let split_len = key_len * stripes as usize;
        let stored_len = split_len.next_multiple_of(UNIT_LEN as usize);
        let mut split = Secret::new(area.read_vec(self.offset, stored_len)?);
        let slot_key = self.derivation.derive(known, password, self.cipher_key_len)?;
        suite.with_key(&slot_key)?.decrypt(0, &mut split)?;
        Ok(merge(&split[..split_len], key_len, hash))
    }
}

/// Undoes the anti-forensic split, which spreads a key over many stripes.
fn merge(stripes: &[u8], key_len: usize, hash: Hash) -> Secret {
    let digest_len = hash.digest(&[]).len();
    let mut key = Secret::new(vec![0; key_len]);
    for (index, stripe) in stripes.chunks_exact(key_len).enumerate() {
        for (number, part) in (0u32..).zip(key.chunks_mut(digest_len)).filter(|_| index > 0) {
            let diffused = hash.digest(&[&number.to_be_bytes(), part]);
            part.copy_from_slice(&diffused[..part.len()]);
        }
        key.iter_mut().zip(stripe).for_each(|(byte, other)| *byte ^= other);
    }
    key
}
