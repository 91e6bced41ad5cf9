//! The JSON of a LUKS 2 header.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::slot::{Derivation, KeyStore, Slot};
use super::{KeyDigest, Segment, UNIT_LEN, not_read};
use crate::crypto::argon2::Argon2;
use crate::text::json::Json;
use crate::{Error, Result};

const MOST_SLOTS: usize = 32;
const SECTOR_LENS: [u64; 4] = [512, 1024, 2048, 4096];
/// A shorter digest would let wrong keys pass.
const DIGEST_LENS: std::ops::RangeInclusive<usize> = 20..=64;

pub(super) struct Metadata(Json);

impl Metadata {
    pub(super) fn parse(json: &[u8]) -> Result<Self> {
        Json::parse(json).map(Self).map_err(|error| error.context("the LUKS header"))
    }

    /// Fails unless all the data is under one key, and nothing else is done to it.
    pub(super) fn check_is_plain_encryption(&self) -> Result<()> {
        if let Some(needed) = self.0["config"]["requirements"]["mandatory"].items().first() {
            let needed = needed.as_str().unwrap_or_default();
            return Err(match needed.contains("reencrypt") {
                true => not_read(format_args!("a re-encryption under way ({needed})")),
                false => not_read(format_args!("the requirement {needed}")),
            });
        }
        let (_, segment) = self.data_segment()?;
        if self.members("segments").count() > 1 {
            return Err(not_read("several segments"));
        }
        let integrity = &segment["integrity"];
        if !integrity.is_null() {
            return Err(not_read(format_args!("integrity ({})", string(integrity, "type")?)));
        }
        require_type(segment, "crypt", "a segment")
    }

    pub(super) fn segment(&self) -> Result<Segment> {
        let (_, segment) = self.data_segment()?;
        let (offset, is_dynamic) =
            (number(segment, "offset")?, segment["size"].as_str() == Some("dynamic"));
        let len = (!is_dynamic).then(|| number(segment, "size")).transpose()?;
        if segment["encryption"].is_null() {
            let cipher = "none".into();
            return Ok(Segment { offset, len, sector_len: UNIT_LEN, iv_offset: 0, cipher });
        }
        let sector_len =
            Some(number(segment, "sector_size")?).filter(|it| SECTOR_LENS.contains(it));
        let iv_offset = number::<u64>(segment, "iv_tweak")?.checked_mul(UNIT_LEN);
        Ok(Segment {
            offset,
            len,
            sector_len: sector_len.ok_or_else(|| invalid("sector_size"))?,
            iv_offset: iv_offset.ok_or_else(|| invalid("iv_tweak"))?,
            cipher: string(segment, "encryption")?.into(),
        })
    }

    pub(super) fn key_digest(&self) -> Result<KeyDigest> {
        let digest = self.data_digest().ok_or_else(|| invalid("digests"))?;
        require_type(digest, "pbkdf2", "a digest")?;
        let value = Some(bytes(digest, "digest")?).filter(|it| DIGEST_LENS.contains(&it.len()));
        Ok(KeyDigest {
            derivation: derivation(digest)?,
            value: value.ok_or_else(|| invalid("digest"))?,
        })
    }

    pub(super) fn slots(&self) -> Result<Vec<Slot>> {
        if self.members("keyslots").count() > MOST_SLOTS {
            return Err(invalid("keyslots"));
        }
        let digest = self.data_digest();
        let slots = self.members("keyslots").map(|(name, slot)| {
            let number = name.parse().map_err(|_| invalid("keyslots"))?;
            let is_bound = digest.is_some_and(|digest| names(digest, "keyslots", name));
            Ok(Slot { number, is_bound, store: key_store(slot) })
        });
        let mut slots = slots.collect::<Result<Vec<_>>>()?;
        slots.sort_by_key(|slot| slot.number);
        Ok(slots)
    }

    /// What else can give a slot's password, such as `systemd-tpm2`.
    pub(super) fn token_types(&self) -> impl Iterator<Item = &str> {
        self.members("tokens").filter_map(|(_, token)| token["type"].as_str())
    }

    fn members(&self, section: &str) -> impl Iterator<Item = (&String, &Json)> {
        self.0[section].members()
    }

    fn data_segment(&self) -> Result<(&String, &Json)> {
        self.members("segments").next().ok_or_else(|| invalid("segments"))
    }

    fn data_digest(&self) -> Option<&Json> {
        let (segment, _) = self.data_segment().ok()?;
        self.members("digests").map(|(_, it)| it).find(|digest| names(digest, "segments", segment))
    }
}

fn key_store(slot: &Json) -> Result<KeyStore> {
    let (area, split) = (&slot["area"], &slot["af"]);
    require_type(slot, "luks2", "a key slot")?;
    require_type(area, "raw", "a key area")?;
    require_type(split, "luks1", "a split")?;
    Ok(KeyStore {
        derivation: derivation(&slot["kdf"])?,
        offset: number(area, "offset")?,
        cipher: string(area, "encryption")?.into(),
        cipher_key_len: number::<u16>(area, "key_size")?.into(),
        stripes: number(split, "stripes")?,
        stripe_hash: string(split, "hash")?.into(),
        key_len: number::<u16>(slot, "key_size")?.into(),
    })
}

fn derivation(object: &Json) -> Result<Derivation> {
    Ok(match string(object, "type")? {
        "pbkdf2" => Derivation::Pbkdf2 {
            hash: string(object, "hash")?.into(),
            rounds: number(object, "iterations")?,
            salt: bytes(object, "salt")?,
        },
        name @ ("argon2i" | "argon2id") => Derivation::Argon2 {
            costs: Argon2 {
                is_hybrid: name == "argon2id",
                passes: number(object, "time")?,
                memory_kib: number(object, "memory")?,
                lanes: number(object, "cpus")?,
            },
            salt: bytes(object, "salt")?,
        },
        other => return Err(not_read(format_args!("the key derivation {other}"))),
    })
}

fn require_type(object: &Json, known: &str, what: &str) -> Result<()> {
    match string(object, "type")? {
        found if found == known => Ok(()),
        found => Err(not_read(format_args!("{what} of the type {found}"))),
    }
}

fn names(object: &Json, list: &str, name: &str) -> bool {
    object[list].items().iter().any(|it| it.as_str() == Some(name))
}

fn string<'a>(object: &'a Json, key: &str) -> Result<&'a str> {
    object[key].as_str().ok_or_else(|| invalid(key))
}

fn number<T: TryFrom<u64>>(object: &Json, key: &str) -> Result<T> {
    object[key].as_u64().and_then(|number| number.try_into().ok()).ok_or_else(|| invalid(key))
}

fn bytes(object: &Json, key: &str) -> Result<Vec<u8>> {
    STANDARD.decode(string(object, key)?).map_err(|_| invalid(key))
}

fn invalid(key: &str) -> Error {
    Error::malformed(format_args!("the LUKS header has no valid \"{key}\""))
}
