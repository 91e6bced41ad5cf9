//! FileVault 2: from a password, through a key that all users share, to the key of the volume.

use std::sync::Arc;

use super::logical::LogicalVolume;
use super::xml::Dictionary;
use super::{FORMAT, not_read};
use crate::crypto::cipher::{WRAPPING_LEN, unwrap_key};
use crate::crypto::kdf::{Hash, Secret};
use crate::crypto::noise::{reveals_structure, starts_with_ciphertext};
use crate::crypto::sectors::SectorCipher;
use crate::format::Key;
use crate::record::{FromBytes, Le32, record_at};
use crate::{Error, Input, Limit, Properties, Result, Source, hex};

const KEY_LEN: usize = 16;
const AES_XTS: &str = "AES-XTS";
const NO_CIPHER: &str = "None";
const SETTLED_STATES: [&str; 2] = ["Complete", "NoConversion"];

#[derive(FromBytes)]
#[repr(C)]
struct Tagged<const LEN: usize> {
    _tag: Le32,
    _len: Le32,
    bytes: [u8; LEN],
}

type WrappedKey = Tagged<{ KEY_LEN + WRAPPING_LEN }>;

#[derive(FromBytes)]
#[repr(C)]
struct UserKey {
    salt: Tagged<16>,
    wrapped: WrappedKey,
    _unknown: [u8; 112],
    rounds: Le32,
}

pub(super) struct Encryption<'a> {
    volume: &'a LogicalVolume,
    context: Dictionary<'a>,
    /// The entry of the key under which the data is stored.
    volume_key: Option<Dictionary<'a>>,
}

impl<'a> Encryption<'a> {
    pub(super) fn of(volume: &'a LogicalVolume) -> Self {
        let family = volume.family.root();
        let context = family.dictionary("com.apple.corestorage.lvf.encryption.context");
        let target = context.dictionary("ConversionInfo").number("TargetContext");
        let index = target.or_else(|| family.number("DefaultEncryptionContext"));
        let is_current = |key: &Dictionary<'_>| key.number("VolumeKeyIndex") == index;
        Self { volume, context, volume_key: context.items("WrappedVolumeKeys").find(is_current) }
    }

    fn cipher(&self) -> Option<&str> {
        self.volume_key?.text("BlockAlgorithm")
    }

    fn conversion(&self) -> Option<&str> {
        self.context.dictionary("ConversionInfo").text("ConversionStatus")
    }

    fn users(&self) -> impl Iterator<Item = Dictionary<'a>> {
        self.context.items("CryptoUsers")
    }

    pub(super) fn properties(&self) -> Properties {
        // A document can repeat one long text for every user.
        let short = |text: &str| format!("{text:.1024}");
        let describe = |user: Dictionary<'_>| {
            Properties::new()
                .with_some("identifier", user.text("UserIdent").map(|it| short(it).to_lowercase()))
                .with_some("name", user.text("UserFullName").map(short))
                .with_some("hint", user.text("PassphraseHint").map(short))
        };
        Properties::new()
            .with_some("cipher", self.cipher().map(str::to_ascii_lowercase))
            .with_some("conversion", self.conversion())
            .with_list("users", self.users().map(describe))
    }

    /// The plain bytes of the volume.
    pub(super) fn unlock(&self, input: &Input) -> Result<Source> {
        if let Some(state) = self.conversion().filter(|it| !SETTLED_STATES.contains(it)) {
            return Err(not_read(format_args!("a volume that is partly encrypted ({state})")));
        }
        let (stored, label) = (&self.volume.stored, self.volume.name().unwrap_or_default());
        let has_passwords = match self.cipher() {
            Some(AES_XTS) => self.users().next().is_some(),
            None | Some(NO_CIPHER) if !starts_with_ciphertext(stored) => return Ok(stored.clone()),
            None | Some(NO_CIPHER) => false,
            Some(other) => return Err(not_read(format_args!("the cipher {other}"))),
        };
        let unlocked = input.unlock(FORMAT, label, |key| match key {
            Key::Volume(key) => self.with_given_key(key),
            Key::Password(password) => {
                self.volume_key(password, input)?.map(|key| self.decrypt(&key)).transpose()
            }
            Key::File(_) => Ok(None),
        });
        unlocked.map_err(|error| match has_passwords || error.is_interruption() {
            true => error,
            false => not_read(
                "the volume is encrypted, and needs its volume key: EncryptedRoot.plist.wipekey",
            ),
        })
    }

    fn volume_key(&self, password: &str, input: &Input) -> Result<Option<Secret>> {
        let mut all_rounds = 0;
        // An institution's key is not made from a password.
        let users = self.users().filter_map(|user| record(user, "PassphraseWrappedKEKStruct"));
        for UserKey { salt, wrapped, rounds, .. } in users {
            all_rounds += u64::from(rounds.get());
            input.limits().check(Limit::KeyRounds, all_rounds, "the number of key rounds")?;
            let (password, known) = (password.as_bytes(), input.derivations());
            let derived =
                known.pbkdf2(Hash::Sha256, password, &salt.bytes, rounds.get(), KEY_LEN)?;
            if let Some(shared) = unwrap_key(&derived, &wrapped.bytes) {
                let wrapped =
                    self.volume_key.and_then(|it| record(it, "KEKWrappedVolumeKeyStruct"));
                let key = wrapped.and_then(|it: WrappedKey| unwrap_key(&shared, &it.bytes));
                let damaged = || Error::malformed("the volume's wrapped key is damaged");
                return key.map(Some).ok_or_else(damaged);
            }
        }
        Ok(None)
    }

    /// The volume key, alone or with its tweak key. Only the data can vouch for it.
    fn with_given_key(&self, given: &[u8]) -> Result<Option<Source>> {
        let Some((key, tweak_key)) = given.split_at_checked(KEY_LEN) else { return Ok(None) };
        if !tweak_key.is_empty() && *self.both_keys(key)? != given {
            return Ok(None);
        }
        let plain = self.decrypt(key)?;
        Ok(reveals_structure(&self.volume.stored, &plain)?.then_some(plain))
    }

    fn both_keys(&self, key: &[u8]) -> Result<Secret> {
        let family = self.volume.family_id().and_then(|id| hex::decode(&id.replace('-', "")));
        let family = family.ok_or_else(|| Error::malformed("the volume's family has no UUID"))?;
        Ok([key, &Hash::Sha256.digest(&[key, &family])[..KEY_LEN]].concat().into())
    }

    fn decrypt(&self, key: &[u8]) -> Result<Source> {
        let cipher = Arc::new(SectorCipher::xts(&self.both_keys(key)?)?);
        Ok(cipher.over(FORMAT, self.volume.stored.clone(), 0))
    }
}

fn record<T: FromBytes>(dictionary: Dictionary<'_>, key: &str) -> Option<T> {
    record_at(&dictionary.data(key)?, 0)
}
