//! Software encryption: from a password through the keybags to the key of a volume.

use super::FORMAT;
use super::object::{BlockRange, ObjectHeader, Store, has_valid_checksum};
use crate::crypto::cipher::{WRAPPING_LEN, unwrap_key};
use crate::crypto::kdf::{Hash, Secret};
use crate::crypto::sectors::SectorCipher;
use crate::record::{Cursor, FromBytes, Le16, Le32, record_at, until_nul};
use crate::{Error, Input, Limit, Result};

const ENTRY_ALIGNMENT: usize = 16;
/// A keybag takes a block or two.
const LARGEST_KEYBAG: u64 = 1 << 20;

const VOLUME_KEY: u16 = 2;
const UNLOCK_RECORDS: u16 = 3;
const HINT: u16 = 4;

/// The tags of a wrapped key's DER encoding.
mod tag {
    pub(super) const SEQUENCE: u8 = 0x30;
    pub(super) const KEY: u8 = 0xa3;
    pub(super) const UUID: u8 = 0x81;
    pub(super) const FLAGS: u8 = 0x82;
    pub(super) const WRAPPED: u8 = 0x83;
    pub(super) const ROUNDS: u8 = 0x84;
    pub(super) const SALT: u8 = 0x85;
}

/// The flag of a 128-bit key, which a volume keeps when it is converted from Core Storage.
const SHORT_KEY: u8 = 2;
const KEY_LEN: usize = 32;

#[derive(FromBytes)]
#[repr(C)]
struct KeybagHeader {
    _object: ObjectHeader,
    _version: Le16,
    entry_count: Le16,
    _len: Le32,
    _padding: [u8; 8],
}

#[derive(FromBytes)]
#[repr(C)]
struct EntryHeader {
    uuid: [u8; 16],
    tag: Le16,
    len: Le16,
    _padding: [u8; 4],
}

struct Keybag(Vec<(EntryHeader, Vec<u8>)>);

impl Keybag {
    /// A keybag is encrypted with its owner's UUID, so that erasing that erases the keys.
    fn read(store: &Store, place: BlockRange, owner: [u8; 16]) -> Result<Self> {
        let (at, len) = (store.offset_of(place.start.get()), store.offset_of(place.count.get()));
        if !(1..=LARGEST_KEYBAG).contains(&len) {
            return Err(Error::unsupported(FORMAT, "the volume is encrypted, but has no keybag"));
        }
        let mut bytes = store.source.read_vec(at, len as usize)?;
        if !has_valid_checksum(&bytes) {
            SectorCipher::xts([owner; 2].as_flattened())?.decrypt(at, &mut bytes)?;
        }
        if !has_valid_checksum(&bytes) {
            let cause = "the keybag is damaged, or only its own Mac's hardware can read it";
            return Err(Error::corrupt(FORMAT, at, cause));
        }
        let mut cursor = Cursor::new(FORMAT, &bytes, at);
        let entries = (0..cursor.read::<KeybagHeader>()?.entry_count.get()).map(|_| {
            cursor.align(ENTRY_ALIGNMENT);
            let header: EntryHeader = cursor.read()?;
            let data = cursor.take(header.len.get().into())?;
            Ok((header, data.to_vec()))
        });
        entries.collect::<Result<_>>().map(Self)
    }

    fn tagged(&self, tag: u16) -> impl Iterator<Item = &(EntryHeader, Vec<u8>)> {
        self.0.iter().filter(move |(header, _)| header.tag.get() == tag)
    }

    fn entry(&self, tag: u16, uuid: [u8; 16]) -> Option<&[u8]> {
        self.tagged(tag).find(|(header, _)| header.uuid == uuid).map(|(_, data)| &data[..])
    }
}

/// The contents of the first DER element in `elements` with this tag.
fn element(mut elements: &[u8], wanted: u8) -> Option<&[u8]> {
    loop {
        let tag = *elements.split_off_first()?;
        let len = match *elements.split_off_first()? {
            short @ ..0x80 => short.into(),
            long => integer(elements.split_off(..usize::from(long & 0x7f))?)?,
        };
        let contents = elements.split_off(..usize::try_from(len).ok()?)?;
        if tag == wanted {
            return Some(contents);
        }
    }
}

fn integer(big_endian: &[u8]) -> Option<u64> {
    big_endian.iter().try_fold(0u64, |all, byte| Some(all.checked_mul(256)? | u64::from(*byte)))
}

struct WrappedKey<'a> {
    fields: &'a [u8],
    len: usize,
    wrapped: &'a [u8],
}

impl<'a> WrappedKey<'a> {
    fn parse(blob: &'a [u8]) -> Option<Self> {
        let fields = element(element(blob, tag::SEQUENCE)?, tag::KEY)?;
        let len = if element(fields, tag::FLAGS)?.first()? & SHORT_KEY != 0 { 16 } else { 32 };
        Some(Self {
            fields,
            len,
            wrapped: element(fields, tag::WRAPPED)?.get(..len + WRAPPING_LEN)?,
        })
    }

    /// The key, padded with zeros, if `wrapping` is the right one.
    fn unwrap_with(&self, wrapping: &[u8]) -> Option<Secret> {
        let mut key = Secret::new(vec![0; KEY_LEN]);
        key[..self.len].copy_from_slice(&unwrap_key(wrapping.get(..self.len)?, self.wrapped)?);
        Some(key)
    }

    /// A short key gets its second half, for the tweak, from a hash.
    fn unwrap_volume_key(&self, wrapping: &[u8]) -> Option<Secret> {
        let mut key = self.unwrap_with(wrapping)?;
        let (stored, rest) = key.split_at_mut(self.len);
        let hash = Hash::Sha256.digest(&[stored, element(self.fields, tag::UUID)?]);
        rest.copy_from_slice(&hash[..rest.len()]);
        Some(key)
    }
}

/// The keys of one volume, still locked.
pub(super) struct Lock {
    wrapped_volume_key: Vec<u8>,
    /// The key to that, wrapped once for each user and recovery key.
    users: Keybag,
}

impl Lock {
    pub(super) fn read(
        store: &Store,
        place: BlockRange,
        container: [u8; 16],
        volume: [u8; 16],
    ) -> Result<Self> {
        let keybag = Keybag::read(store, place, container)?;
        let users = keybag.entry(UNLOCK_RECORDS, volume).and_then(|entry| record_at(entry, 0));
        let (Some(key), Some(users)) = (keybag.entry(VOLUME_KEY, volume), users) else {
            return Err(Error::unsupported(
                FORMAT,
                "the volume is encrypted, but not with a password",
            ));
        };
        Ok(Self { wrapped_volume_key: key.to_vec(), users: Keybag::read(store, users, volume)? })
    }

    pub(super) fn hint(&self) -> Option<String> {
        let (_, hint) = self.users.tagged(HINT).next()?;
        Some(String::from_utf8_lossy(until_nul(hint)).into_owned())
    }

    pub(super) fn unlock(&self, input: &Input, label: &str) -> Result<SectorCipher> {
        input.unlock(FORMAT, label, |key| match key.as_password() {
            Some(password) => self.try_password(password, input),
            None => Ok(None),
        })
    }

    fn try_password(&self, password: &str, input: &Input) -> Result<Option<SectorCipher>> {
        let bad_key = || Error::malformed("the volume's wrapped key is damaged");
        let volume_key = WrappedKey::parse(&self.wrapped_volume_key).ok_or_else(bad_key)?;
        let mut all_rounds = 0u64;
        for user in self.users.tagged(UNLOCK_RECORDS).filter_map(|(_, it)| WrappedKey::parse(it)) {
            // An institution's or iCloud's key is not made from a password, and has neither.
            let rounds = element(user.fields, tag::ROUNDS).and_then(integer);
            let (Some(rounds), Some(salt)) = (rounds, element(user.fields, tag::SALT)) else {
                continue;
            };
            all_rounds = all_rounds.saturating_add(rounds);
            input.limits().check(Limit::KeyRounds, all_rounds, "the number of key rounds")?;
            let rounds = u32::try_from(rounds).map_err(|_| bad_key())?;
            let derived = input.derivations().pbkdf2(
                Hash::Sha256,
                password.as_bytes(),
                salt,
                rounds,
                KEY_LEN,
            )?;
            if let Some(wrapping) = user.unwrap_with(&derived) {
                let key = volume_key.unwrap_volume_key(&wrapping).ok_or_else(bad_key)?;
                return SectorCipher::xts(&key).map(Some);
            }
        }
        Ok(None)
    }
}
