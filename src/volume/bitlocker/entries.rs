//! The entries, one inside another, of which the metadata and a startup key consist.

use crate::crypto::ccm;
use crate::crypto::kdf::Secret;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::text::unicode::{utf16_field, utf16_le};

/// What an entry is for.
pub(super) mod role {
    pub(crate) const VOLUME_KEY: u16 = 3;
    pub(crate) const DESCRIPTION: u16 = 7;
}

/// What an entry holds.
pub(super) mod kind {
    pub(crate) const KEY: u16 = 1;
    pub(crate) const TEXT: u16 = 2;
    pub(crate) const STRETCHING: u16 = 3;
    pub(crate) const WRAPPED_KEY: u16 = 5;
    pub(crate) const PROTECTOR: u16 = 8;
    pub(crate) const EXTERNAL_KEY: u16 = 9;
}

/// What stands before the outermost entries.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct SetHeader {
    len: Le32,
    _version: Le32,
    _bounds: [Le32; 2],
    pub(super) id: [u8; 16],
    _next_nonce: Le32,
    pub(super) method: Le16,
    _method_again: Le16,
    pub(super) created: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct EntryHeader {
    len: Le16,
    role: Le16,
    kind: Le16,
    _flags: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct KeyHeader {
    pub(super) method: Le16,
    _flags: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Wrapping {
    nonce: [u8; 12],
    tag: [u8; 16],
}

#[derive(Clone, Copy)]
pub(super) struct Entry<'a> {
    pub(super) role: u16,
    kind: u16,
    value: &'a [u8],
}

/// Entries in a row. One that does not fit ends it.
#[derive(Clone, Copy)]
pub(super) struct Entries<'a>(pub(super) &'a [u8]);

/// A key that was unwrapped, and the method that it is for.
pub(super) struct Unwrapped {
    pub(super) method: u16,
    pub(super) key: Secret,
}

impl<'a> Iterator for Entries<'a> {
    type Item = Entry<'a>;

    fn next(&mut self) -> Option<Entry<'a>> {
        let header: EntryHeader = record_at(self.0, 0)?;
        let (entry, rest) = self.0.split_at_checked(header.len.get().into())?;
        let value = entry.get(size_of::<EntryHeader>()..)?;
        self.0 = rest;
        Some(Entry { role: header.role.get(), kind: header.kind.get(), value })
    }
}

impl<'a> Entries<'a> {
    pub(super) fn of_set(bytes: &'a [u8]) -> Option<(SetHeader, Self)> {
        let header: SetHeader = record_at(bytes, 0)?;
        let entries = bytes.get(size_of::<SetHeader>()..header.len.get() as usize)?;
        Some((header, Self(entries)))
    }

    pub(super) fn of_kind(self, kind: u16) -> impl Iterator<Item = Entry<'a>> {
        self.filter(move |entry| entry.kind == kind)
    }

    /// The first key that lies here in the clear.
    pub(super) fn key(self) -> Option<(KeyHeader, &'a [u8])> {
        self.of_kind(kind::KEY).find_map(Entry::split).map(|(header, rest)| (header, rest.0))
    }
}

impl<'a> Entry<'a> {
    /// The fixed part of the value, and what follows it.
    pub(super) fn split<T: FromBytes>(self) -> Option<(T, Entries<'a>)> {
        T::read_from_prefix(self.value).ok().map(|(fixed, rest)| (fixed, Entries(rest)))
    }

    pub(super) fn text(self) -> String {
        utf16_field(utf16_le(self.value))
    }

    /// The key in this wrapped one, if `wrapping_key` fits.
    pub(super) fn unwrapped(self, wrapping_key: &[u8]) -> Option<Unwrapped> {
        let (Wrapping { nonce, tag }, Entries(data)) = self.split()?;
        let plain = ccm::open(wrapping_key, nonce, tag, data)?;
        let (header, key) = Entries(&plain).key()?;
        Some(Unwrapped { method: header.method.get(), key: key.to_vec().into() })
    }
}
