//! Deriving keys from passwords, in a way that can be cancelled and is done once.

use std::collections::HashMap;
use std::sync::Mutex;

use hmac::{Hmac, KeyInit, Mac};
use sha2::{Digest, Sha256};
use zeroize::Zeroizing;

use crate::sync::lock;
use crate::{Error, Result, interrupt};

const ROUNDS_BETWEEN_CHECKS: u32 = 4096;
/// Far more than one examination needs. Further keys are derived each time.
const MOST_REMEMBERED: usize = 4096;

/// Bytes that are wiped when they are dropped.
pub(crate) type Secret = Zeroizing<Vec<u8>>;

/// A hash function, as a key derivation names it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Hash {
    Sha1,
    Sha224,
    Sha256,
    Sha384,
    Sha512,
}

macro_rules! with_hash {
    ($hash:expr, |$type:ident| $body:expr) => {
        with_hash!($hash, $type, $body, sha1::Sha1, sha2::Sha224, sha2::Sha256, sha2::Sha384, sha2::Sha512)
    };
    ($hash:expr, $type:ident, $body:expr, $($module:ident::$name:ident),*) => {
        match $hash {
            $(Hash::$name => {
                type $type = $module::$name;
                $body
            })*
        }
    };
}

impl Hash {
    pub(crate) fn digest(self, parts: &[&[u8]]) -> Secret {
        with_hash!(self, |H| parts.iter().fold(H::new(), H::chain_update).finalize().to_vec())
            .into()
    }

    pub(crate) fn hmac(self, key: &[u8], message: &[u8]) -> Result<Vec<u8>> {
        with_hash!(self, |H| {
            Ok(keyed::<Hmac<H>>(key)?.chain_update(message).finalize().into_bytes().to_vec())
        })
    }
}

/// The keys that were derived for one piece of evidence, by the digest of what went into each.
#[derive(Default)]
pub(crate) struct Derivations(Mutex<HashMap<[u8; 32], Secret>>);

impl Derivations {
    /// The key that `derive` makes of `inputs`, which must name the function and all it is given.
    pub(crate) fn once(
        &self,
        inputs: &[&[u8]],
        derive: impl FnOnce() -> Result<Secret>,
    ) -> Result<Secret> {
        let add = |all: Sha256, part: &&[u8]| {
            all.chain_update(part.len().to_le_bytes()).chain_update(part)
        };
        let name = inputs.iter().fold(Sha256::new(), add).finalize().into();
        if let Some(known) = lock(&self.0).get(&name) {
            return Ok(known.clone());
        }
        let (key, mut known) = (derive()?, lock(&self.0));
        if known.len() < MOST_REMEMBERED {
            known.insert(name, key.clone());
        }
        Ok(key)
    }

    pub(crate) fn pbkdf2(
        &self,
        hash: Hash,
        secret: &[u8],
        salt: &[u8],
        rounds: u32,
        len: usize,
    ) -> Result<Secret> {
        let (count, size) = (rounds.to_le_bytes(), len.to_le_bytes());
        self.once(&[b"pbkdf2", &[hash as u8], secret, salt, &count, &size], || {
            with_hash!(hash, |H| pbkdf2::<Hmac<H>>(secret, salt, rounds, len))
        })
    }
}

fn keyed<M: KeyInit>(key: &[u8]) -> Result<M> {
    M::new_from_slice(key).map_err(|_| Error::malformed("HMAC refuses the key"))
}

/// RFC 8018. The `pbkdf2` crate cannot be stopped, and the rounds may take a minute.
fn pbkdf2<M: Mac + KeyInit + Clone>(
    secret: &[u8],
    salt: &[u8],
    rounds: u32,
    len: usize,
) -> Result<Secret> {
    let keyed = keyed::<M>(secret)?;
    let mut key = Secret::new(vec![0; len]);
    for (number, block) in (1u32..).zip(key.chunks_mut(M::output_size())) {
        let mut mac = keyed.clone().chain_update(salt).chain_update(number.to_be_bytes());
        for round in 0..rounds.max(1) {
            if round.is_multiple_of(ROUNDS_BETWEEN_CHECKS) {
                interrupt::check()?;
            }
            let link = mac.finalize().into_bytes();
            block.iter_mut().zip(&link).for_each(|(byte, other)| *byte ^= other);
            mac = keyed.clone().chain_update(link);
        }
    }
    Ok(key)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pbkdf2_agrees_with_the_crate() {
        for (rounds, len) in [(1, 20), (2, 64), (5000, 33)] {
            let mut expected = vec![0; len];
            ::pbkdf2::pbkdf2_hmac::<sha1::Sha1>(b"secret", b"salt", rounds, &mut expected);
            let key = Derivations::default().pbkdf2(Hash::Sha1, b"secret", b"salt", rounds, len);
            assert_eq!(*key.unwrap(), expected);
        }
    }

    #[test]
    fn a_key_is_derived_once_for_the_same_inputs() {
        let derivations = Derivations::default();
        let derive =
            |inputs: &[&[u8]], key| derivations.once(inputs, || Ok(vec![key].into())).unwrap()[0];
        assert_eq!(
            [derive(&[b"ab", b"c"], 1), derive(&[b"a", b"bc"], 2), derive(&[b"ab", b"c"], 3)],
            [1, 2, 1]
        );
    }
}
