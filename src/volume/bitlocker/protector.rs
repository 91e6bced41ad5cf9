//! The protectors, each of which holds the master key under one secret.

use super::entries::{Entries, Entry, KeyHeader, kind};
use crate::crypto::kdf::Secret;
use crate::record::{FromBytes, Le16, Le64};
use crate::{Guid, Properties, Timestamp};

pub(super) const CLEAR_KEY: u16 = 0;
pub(super) const STARTUP_KEY: u16 = 0x200;
pub(super) const RECOVERY_PASSWORD: u16 = 0x800;
pub(super) const PASSWORD: u16 = 0x2000;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    id: [u8; 16],
    modified: Le64,
    _unknown: Le16,
    kind: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Stretching {
    _key: KeyHeader,
    salt: [u8; 16],
}

#[derive(FromBytes)]
#[repr(C)]
struct ExternalKey {
    _id: [u8; 16],
    _modified: Le64,
}

pub(super) struct Protector<'a> {
    header: Header,
    entries: Entries<'a>,
}

impl<'a> Protector<'a> {
    pub(super) fn all(entries: Entries<'a>) -> impl Iterator<Item = Self> {
        let parts = entries.of_kind(kind::PROTECTOR).filter_map(Entry::split);
        parts.map(|(header, entries)| Self { header, entries })
    }

    pub(super) fn id(&self) -> Guid {
        Guid::from_le_bytes(self.header.id)
    }

    pub(super) fn kind(&self) -> u16 {
        self.header.kind.get()
    }

    pub(super) fn name(&self) -> String {
        String::from(match self.kind() {
            CLEAR_KEY => "clear key",
            0x100 => "TPM",
            STARTUP_KEY => "startup key",
            0x300 => "TPM and startup key",
            0x500 => "TPM and PIN",
            0x700 => "TPM, PIN and startup key",
            RECOVERY_PASSWORD => "recovery password",
            0x1000 => "smart card or certificate",
            PASSWORD => "password",
            other => return format!("protector {other:#06x}"),
        })
    }

    pub(super) fn salt(&self) -> Option<[u8; 16]> {
        let (stretching, _) =
            self.entries.of_kind(kind::STRETCHING).next()?.split::<Stretching>()?;
        Some(stretching.salt)
    }

    pub(super) fn clear_key(&self) -> Option<&'a [u8]> {
        self.entries.key().map(|(_, key)| key)
    }

    /// The master key, if `key` is this protector's.
    pub(super) fn open(&self, key: &[u8]) -> Option<Secret> {
        self.entries.of_kind(kind::WRAPPED_KEY).find_map(|it| Some(it.unwrapped(key)?.key))
    }

    pub(super) fn properties(&self) -> Properties {
        Properties::new()
            .with("type", self.name())
            .with("id", self.id())
            .with_some("name", self.entries.of_kind(kind::TEXT).next().map(Entry::text))
            .with_some("modified", Timestamp::from_filetime(self.header.modified.get()))
    }
}

/// The key in a `.BEK` file.
pub(super) fn startup_key(file: &[u8]) -> Option<&[u8]> {
    let (_, entries) = Entries::of_set(file)?;
    let (_, inner) = entries.of_kind(kind::EXTERNAL_KEY).find_map(Entry::split::<ExternalKey>)?;
    inner.key().map(|(_, key)| key)
}
