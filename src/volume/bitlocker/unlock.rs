//! From what the caller gave, through a protector and the master key, to the volume key.

use super::FORMAT;
use super::entries::{kind, role};
use super::layout::Plan;
use super::metadata::Metadata;
use super::method::Method;
use super::password::{ROUNDS, hash_password, hash_recovery_password, stretch};
use super::protector::{
    CLEAR_KEY, PASSWORD, Protector, RECOVERY_PASSWORD, STARTUP_KEY, startup_key,
};
use crate::crypto::kdf::Secret;
use crate::finding::Findings;
use crate::format::Key;
use crate::{Error, ErrorKind, Input, Limit, Result, Source};

/// A volume that is to be unlocked.
pub(super) struct Lock<'a> {
    pub(super) input: &'a Input,
    pub(super) metadata: &'a Metadata,
    pub(super) plan: &'a Plan,
    pub(super) sector_len: usize,
    pub(super) findings: &'a Findings,
}

/// What a secret has led to.
enum Found {
    MasterKey(Secret),
    Decrypted(Source),
}

impl Lock<'_> {
    /// All that is stored, decrypted, and what unlocked it.
    pub(super) fn open(&self) -> Result<(Source, &'static str)> {
        let method = Method::new(self.metadata.set.method.get())?;
        let (found, means) = match self.open_with_clear_key() {
            Some(master_key) => (Found::MasterKey(master_key), "clear key"),
            None => {
                let label = self.metadata.description().unwrap_or_default();
                let try_key = |key: &Key| self.try_key(key, method);
                let passwords =
                    [PASSWORD, RECOVERY_PASSWORD].map(|kind| self.protectors(kind).count());
                let found = match passwords {
                    [0, 0] => self.input.unlock_unasked(FORMAT, try_key),
                    _ => self.input.unlock(FORMAT, &label, try_key),
                };
                found.map_err(|error| self.explain(error))?
            }
        };
        match found {
            Found::MasterKey(key) => Ok((self.decrypt_under(&key)?, means)),
            Found::Decrypted(source) => Ok((source, means)),
        }
    }

    fn protectors(&self, kind: u16) -> impl Iterator<Item = Protector<'_>> {
        Protector::all(self.metadata.entries()).filter(move |it| it.kind() == kind)
    }

    fn open_with_clear_key(&self) -> Option<Secret> {
        self.protectors(CLEAR_KEY).next()?;
        let master_key = self.protectors(CLEAR_KEY).find_map(|it| it.open(it.clear_key()?));
        match master_key {
            Some(_) => self.findings.note("protection is off: the key is stored in the clear"),
            None => self.findings.damage("the clear key does not open its protector"),
        }
        master_key
    }

    fn try_key(&self, key: &Key, method: Method) -> Result<Option<(Found, &'static str)>> {
        match key {
            Key::Volume(key) => match method.decrypt(self.input.source(), self.sector_len, key)? {
                Some(source) if self.plan.is_decrypted_by(&source)? => {
                    Ok(Some((Found::Decrypted(source), "volume key")))
                }
                _ => Ok(None),
            },
            _ if self.ways_in().is_empty() => Err(self.unsupported()),
            Key::File(file) => Ok(startup_key(file)
                .and_then(|key| self.protectors(STARTUP_KEY).find_map(|it| it.open(key)))
                .map(|master_key| (Found::MasterKey(master_key), "startup key"))),
            Key::Password(password) => self.try_password(password),
        }
    }

    fn try_password(&self, text: &str) -> Result<Option<(Found, &'static str)>> {
        let recovery = hash_recovery_password(text).transpose();
        let hashes = [
            (RECOVERY_PASSWORD, "recovery password", recovery.clone().ok().flatten()),
            (PASSWORD, "password", Some(hash_password(text))),
        ];
        let mut rounds = 0;
        for (kind, means, hash) in hashes {
            for protector in self.protectors(kind) {
                let (Some(hash), Some(salt)) = (&hash, protector.salt()) else { continue };
                rounds += ROUNDS;
                self.input.limits().check(Limit::KeyRounds, rounds, "the rounds for a password")?;
                if let Some(key) = protector.open(&stretch(self.input.derivations(), hash, &salt)?)
                {
                    return Ok(Some((Found::MasterKey(key), means)));
                }
            }
        }
        recovery.map(|_| None)
    }

    fn decrypt_under(&self, master_key: &[u8]) -> Result<Source> {
        if self.metadata.is_authentic(master_key) == Some(false) {
            self.findings.damage("the metadata does not match the hash that its master key seals");
        }
        let damaged = || Error::corrupt(FORMAT, self.metadata.offset, "the volume key is damaged");
        let wrapped = self.metadata.entries().of_kind(kind::WRAPPED_KEY);
        let volume = wrapped
            .filter(|entry| entry.role == role::VOLUME_KEY)
            .find_map(|entry| entry.unwrapped(master_key))
            .ok_or_else(damaged)?;
        let method = Method::new(volume.method)?;
        method.decrypt(self.input.source(), self.sector_len, &volume.key)?.ok_or_else(damaged)
    }

    /// What an examiner can ask the volume's owner for.
    fn ways_in(&self) -> Vec<String> {
        let named = |it: Protector<'_>| format!("the {} with the id {}", it.name(), it.id());
        let password = self.protectors(PASSWORD).take(1).map(|_| "its password".into());
        let others = self.protectors(RECOVERY_PASSWORD).chain(self.protectors(STARTUP_KEY));
        password.chain(others.map(named)).collect()
    }

    fn explain(&self, error: Error) -> Error {
        let ways = self.ways_in().join(", or ");
        match error.kind() {
            ErrorKind::PasswordNeeded if ways.is_empty() => self.unsupported(),
            ErrorKind::PasswordNeeded => {
                Error::new(error.kind(), format_args!("the volume is encrypted and needs {ways}"))
            }
            _ => error,
        }
    }

    fn unsupported(&self) -> Error {
        let names: Vec<_> = Protector::all(self.metadata.entries()).map(|it| it.name()).collect();
        let names = if names.is_empty() { "none".into() } else { names.join("; ") };
        let cause =
            format!("no protector can be opened here ({names}), so only the volume key will do");
        Error::unsupported(FORMAT, cause)
    }
}
