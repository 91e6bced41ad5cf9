//! The headers of LUKS 1 and 2: from a password to the cipher of the data, wherever that data lies.
//!
//! It reads AES in the XTS, CBC and ECB modes, and PBKDF2 with SHA-1 or SHA-2, Argon2i and
//! Argon2id. It describes other ciphers and hashes, integrity and re-encryption, and refuses them.

mod metadata;
mod slot;
mod suite;
mod version1;
mod version2;

use slot::{Derivation, Slot};
use suite::Suite;
pub(crate) use version2::{SECOND_MAGIC, second_header_offsets};

use super::kdf::{Derivations, Secret};
use super::sectors::SectorCipher;
use crate::finding::Findings;
use crate::format::Key;
use crate::limit::Limits;
use crate::record::{Be16, FromBytes, is_zero, until_nul};
use crate::{Error, ErrorKind, Limit, Properties, Result, Source, Value};

pub(crate) const MAGIC: &[u8; 6] = b"LUKS\xba\xbe";
/// Key slots have sectors of this size, and IVs count it whatever the size of a sector.
const UNIT_LEN: u64 = 512;

#[derive(FromBytes)]
#[repr(C)]
struct Start {
    magic: [u8; 6],
    version: Be16,
}

/// Where the data lies, and how it is encrypted.
pub(crate) struct Segment {
    pub(crate) offset: u64,
    /// `None` for all that follows.
    pub(crate) len: Option<u64>,
    pub(crate) sector_len: u64,
    /// The offset as which the first sector was encrypted.
    pub(crate) iv_offset: u64,
    cipher: String,
}

/// What tells the volume key from any other.
struct KeyDigest {
    derivation: Derivation,
    value: Vec<u8>,
}

/// A header of either version.
pub(crate) struct Luks {
    area: Source,
    pub(crate) uuid: String,
    pub(crate) label: Option<String>,
    pub(crate) segment: Segment,
    /// Version 2 states it only in its slots.
    key_len: Option<usize>,
    /// Or else why the data cannot be read with any key.
    digest: Result<KeyDigest>,
    slots: Vec<Slot>,
    /// The properties that only one version has.
    details: Properties,
}

impl Luks {
    /// `area` begins with the header, and holds the key material.
    pub(crate) fn read(area: Source, findings: &Findings) -> Result<Self> {
        match area.read_record(0) {
            Ok(Start { magic, version }) if magic == *MAGIC && version == 1 => {
                version1::read(area, findings)
            }
            _ => version2::read(area, findings),
        }
    }

    pub(crate) fn properties(&self) -> Properties {
        Properties::new()
            .with("cipher", self.segment.cipher.as_str())
            .with_some("key_bits", self.key_len.map(|len| 8 * len as u64))
            .with("identifier", self.uuid.as_str())
            .with_some("label", self.label.as_deref())
            .and(self.details.clone())
            .with("key_slots", self.slots.len())
            .with_list("slots", self.slots.iter().map(|slot| Value::from(slot.properties())))
    }

    /// Whether the header says that one key, and nothing more, gives all the data.
    pub(crate) fn has_one_key(&self) -> bool {
        self.digest.is_ok()
    }

    /// Fails if no key could help.
    pub(crate) fn check_is_readable(&self) -> Result<()> {
        self.digest()?.derivation.check_is_known()?;
        let suite = Suite::named(&self.segment.cipher)?;
        self.key_len.map_or(Ok(()), |len| suite.check_key_len(len))
    }

    /// The cipher of the data, or `None` if `key` is wrong.
    pub(crate) fn unlock(
        &self,
        key: &Key,
        limits: &Limits,
        derivations: &Derivations,
    ) -> Result<Option<SectorCipher>> {
        match key {
            Key::Password(password) => self.open_slot(password.as_bytes(), limits, derivations),
            Key::File(contents) => self.open_slot(contents, limits, derivations),
            Key::Volume(key) => self.with_key(key, limits, derivations),
        }
    }

    /// The cipher of the data, or `None` if no key slot takes the password.
    fn open_slot(
        &self,
        password: &[u8],
        limits: &Limits,
        derivations: &Derivations,
    ) -> Result<Option<SectorCipher>> {
        let slots = || self.slots.iter().filter(|slot| slot.is_bound);
        if slots().next().is_none() {
            let cause = "every LUKS key slot has been erased, so only the volume key can help";
            return Err(Error::malformed(cause));
        }
        let (mut failure, mut spent) = (None, 0);
        for slot in slots() {
            let opened = self.key_in(slot, password, &mut spent, limits, derivations);
            match opened.and_then(|key| self.with_key(&key, limits, derivations)) {
                Ok(None) => {}
                Err(error) if !error.is_interruption() => {
                    // The password may be this slot's, so it cannot be called wrong.
                    let place = format_args!("LUKS key slot {}", slot.number);
                    failure.get_or_insert(error.without_range().context(place));
                }
                outcome => return outcome,
            }
        }
        failure.map_or(Ok(None), Err)
    }

    /// The cipher of the data, or `None` if this is not the volume key.
    fn with_key(
        &self,
        key: &[u8],
        limits: &Limits,
        derivations: &Derivations,
    ) -> Result<Option<SectorCipher>> {
        let (KeyDigest { derivation, value }, suite) =
            (self.digest()?, Suite::named(&self.segment.cipher)?);
        // HMAC pads its key with zeros, so the digest does not vouch for the length.
        let fits = match self.key_len {
            Some(len) => key.len() == len,
            None => suite.check_key_len(key.len()).is_ok() && !is_zero(&key[key.len() - 8..]),
        };
        limits.check(Limit::KeyRounds, derivation.rounds(), "the number of rounds")?;
        if !fits || *derivation.derive(derivations, key, value.len())? != *value {
            return Ok(None);
        }
        let sector_len = self.segment.sector_len as usize;
        suite.with_key(key)?.with_sectors(sector_len, UNIT_LEN as usize).map(Some)
    }

    fn digest(&self) -> Result<&KeyDigest> {
        self.digest.as_ref().map_err(Error::clone)
    }

    /// The limit is on all slots together. One that is past it is not tried, and costs nothing.
    fn key_in(
        &self,
        slot: &Slot,
        password: &[u8],
        spent: &mut u64,
        limits: &Limits,
        derivations: &Derivations,
    ) -> Result<Secret> {
        let store = slot.store.as_ref().map_err(Error::clone)?;
        store.derivation.check_memory(limits)?;
        let rounds = store.derivation.rounds() + self.digest()?.derivation.rounds();
        let all_rounds = spent.saturating_add(rounds);
        limits.check(Limit::KeyRounds, all_rounds, "the number of rounds")?;
        *spent = all_rounds;
        store.open(&self.area, password, derivations)
    }
}

fn text(field: &[u8]) -> String {
    String::from_utf8_lossy(until_nul(field)).into_owned()
}

fn not_read(what: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("LUKS encryption with {what} is not read"))
}
