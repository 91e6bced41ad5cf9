//! The header of LUKS 1: from a password to the cipher of the data, wherever that data lies.
//!
//! It reads AES in the XTS, CBC and ECB modes, with SHA-1 or SHA-2. It does not read LUKS 2, other
//! ciphers or RIPEMD-160.

mod suite;

use suite::{Suite, hash_named};

use super::kdf::{Derivations, Hash};
use super::sectors::SectorCipher;
use crate::limit::Limits;
use crate::record::{Be16, Be32, FromBytes, until_nul};
use crate::{Error, ErrorKind, Limit, Properties, Result, Source};

const MAGIC: [u8; 6] = *b"LUKS\xba\xbe";
const ACTIVE_SLOT: u32 = 0x00ac_71f3;
/// Every writer uses 4000, and each costs several hashes.
const MOST_STRIPES: u32 = 1 << 16;
const SECTOR_LEN: u64 = 512;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 6],
    version: Be16,
    cipher: [u8; 32],
    mode: [u8; 32],
    hash: [u8; 32],
    payload_sector: Be32,
    key_len: Be32,
    key_digest: [u8; 20],
    digest_salt: [u8; 32],
    digest_rounds: Be32,
    uuid: [u8; 40],
    slots: [KeySlot; 8],
}

#[derive(FromBytes)]
#[repr(C)]
struct KeySlot {
    state: Be32,
    rounds: Be32,
    salt: [u8; 32],
    material_sector: Be32,
    stripes: Be32,
}

/// A header whose algorithms can all be read.
pub(crate) struct Luks {
    area: Source,
    header: Header,
    hash: Hash,
    suite: Suite,
}

impl Luks {
    /// `area` begins with the header, and holds the key material.
    pub(crate) fn read(area: Source) -> Result<Self> {
        let header: Header = area.read_record(0)?;
        if header.magic != MAGIC {
            return Err(Error::malformed("the LUKS header has no signature"));
        }
        if header.version != 1 {
            return Err(not_read(format_args!("version {}", header.version)));
        }
        let hash = hash_named(&text(&header.hash))?;
        let suite = Suite::named(&text(&header.cipher), &text(&header.mode), header.key_len.get())?;
        Ok(Self { area, header, hash, suite })
    }

    pub(crate) fn properties(&self) -> Properties {
        let Header { cipher, mode, hash, uuid, key_len, .. } = &self.header;
        Properties::new()
            .with("cipher", format!("{}-{}", text(cipher), text(mode)))
            .with("key_bits", 8 * u64::from(key_len.get()))
            .with("hash", text(hash))
            .with("identifier", text(uuid))
            .with("key_slots", self.active_slots().count())
    }

    /// The cipher of the data, or `None` if no key slot takes the password.
    pub(crate) fn unlock(
        &self,
        password: &[u8],
        limits: &Limits,
        derivations: &Derivations,
    ) -> Result<Option<SectorCipher>> {
        let (mut failure, mut spent) = (None, 0);
        for slot in self.active_slots() {
            // The limit is on all slots together. One that is past it is not tried, and costs nothing.
            let rounds = u64::from(slot.rounds.get()) + u64::from(self.header.digest_rounds.get());
            let key = limits
                .check(Limit::KeyRounds, spent + rounds, "the number of rounds")
                .and_then(|_| {
                    spent += rounds;
                    self.key_in(slot, password, derivations)
                });
            match key {
                Ok(Some(key)) => return self.suite.with_key(&key).map(Some),
                Ok(None) => {}
                // The password may be this slot's, so it cannot be called wrong.
                Err(error) => _ = failure.get_or_insert(error.context("a LUKS key slot")),
            }
        }
        match self.active_slots().next() {
            Some(_) => failure.map_or(Ok(None), Err),
            None => Err(Error::malformed("every LUKS key slot has been erased")),
        }
    }

    fn active_slots(&self) -> impl Iterator<Item = &KeySlot> {
        self.header.slots.iter().filter(|slot| slot.state == ACTIVE_SLOT)
    }

    fn key_in(
        &self,
        slot: &KeySlot,
        password: &[u8],
        derivations: &Derivations,
    ) -> Result<Option<Vec<u8>>> {
        let header = &self.header;

        if slot.stripes.get() > MOST_STRIPES {
            return Err(Error::malformed(format_args!("no key has {} stripes", slot.stripes)));
        }
        let key_len = header.key_len.get() as usize;
        let split_len = key_len as u64 * u64::from(slot.stripes.get());
        let stored_len = split_len.next_multiple_of(SECTOR_LEN) as usize;
        let at = u64::from(slot.material_sector.get()) * SECTOR_LEN;
        let mut stripes = self.area.read_vec(at, stored_len)?;

        let slot_key =
            derivations.pbkdf2(self.hash, password, &slot.salt, slot.rounds.get(), key_len)?;
        self.suite.with_key(&slot_key)?.decrypt(0, &mut stripes)?;
        let key = self.merge(&stripes[..split_len as usize], key_len);
        let (rounds, digest_len) = (header.digest_rounds.get(), header.key_digest.len());
        let digest =
            derivations.pbkdf2(self.hash, &key, &header.digest_salt, rounds, digest_len)?;
        Ok((*digest == header.key_digest).then_some(key))
    }

    /// Undoes the anti-forensic split, which spreads a key over many stripes.
    fn merge(&self, stripes: &[u8], key_len: usize) -> Vec<u8> {
        let digest_len = self.hash.digest(&[]).len();
        let mut key = vec![0; key_len];
        for (index, stripe) in stripes.chunks_exact(key_len).enumerate() {
            for (number, part) in (0u32..).zip(key.chunks_mut(digest_len)).filter(|_| index > 0) {
                let diffused = self.hash.digest(&[&number.to_be_bytes(), part]);
                part.copy_from_slice(&diffused[..part.len()]);
            }
            key.iter_mut().zip(stripe).for_each(|(byte, other)| *byte ^= other);
        }
        key
    }
}

fn text(field: &[u8]) -> String {
    String::from_utf8_lossy(until_nul(field)).into_owned()
}

fn not_read(what: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unsupported, format_args!("LUKS encryption with {what} is not read"))
}
