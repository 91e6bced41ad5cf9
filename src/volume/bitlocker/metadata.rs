//! The metadata, of which a volume has three copies.

use super::FORMAT;
use super::boot::{Boot, SIGNATURE};
use super::entries::{Entries, Entry, SetHeader, kind, role};
use crate::codec::checksum::{agree, crc32};
use crate::crypto::kdf::{Hash, Secret};
use crate::finding::Findings;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::{Error, Result, Source};

pub(super) const AREA_LEN: u64 = 64 << 10;
/// The entry behind the CRC, with the wrapped hash of the metadata.
const SEAL_LEN: usize = 80;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Header {
    signature: [u8; 8],
    /// In bytes on Vista, and later in units of 16.
    len: Le16,
    pub(super) version: Le16,
    state: Le16,
    next_state: Le16,
    pub(super) encrypted_len: Le64,
    /// How much was being converted at `encrypted_len`.
    pub(super) converting_len: Le32,
    pub(super) moved_sectors: Le32,
    pub(super) copies: [Le64; 3],
    /// Vista moves nothing, and has the cluster of the MFT's mirror here.
    pub(super) moved_to: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct Validation {
    _len: Le16,
    _version: Le16,
    crc: Le32,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Decrypted,
    Encrypted,
    /// Partly converted, and at rest.
    Paused,
    /// Partly converted, and caught at it.
    Converting,
}

pub(super) struct Metadata {
    pub(super) offset: u64,
    pub(super) header: Header,
    pub(super) set: SetHeader,
    /// It may hold a clear key.
    bytes: Secret,
    /// How many of the bytes the CRC and the hash cover.
    len: usize,
    is_sound: bool,
}

impl Metadata {
    /// The first copy whose CRC is right, or else the first that can be read at all.
    pub(super) fn choose(source: &Source, boot: &Boot, findings: &Findings) -> Result<Self> {
        let read = |offset: &u64| Self::read(source, *offset);
        let mut copies: Vec<_> = boot.metadata.iter().map(read).collect();
        if let [Ok(only)] = &copies[..] {
            let others = only.header.copies.map(Le64::get);
            copies.extend(others.iter().filter(|it| !boot.metadata.contains(it)).map(read));
        }
        let mut sound = copies.iter().flatten().filter(|copy| copy.is_sound);
        if sound.next().is_some_and(|first| sound.any(|it| it.covered() != first.covered())) {
            findings.note("the copies of the metadata differ, and the first sound one is used");
        }
        for (number, copy) in (1..).zip(&copies) {
            let fault = match copy {
                Ok(copy) if copy.is_sound => continue,
                Ok(_) => "fails its CRC".into(),
                Err(error) => format!("cannot be read: {}", error.cause()),
            };
            findings.damage(format_args!("copy {number} of the metadata {fault}"));
        }
        let best = copies.into_iter().min_by_key(|copy| match copy {
            Ok(copy) => (false, !copy.is_sound),
            Err(_) => (true, true),
        });
        let best = best.unwrap_or_else(|| Err(Error::malformed("none is named")));
        best.map_err(|error| error.context("no copy of BitLocker's metadata can be read"))
    }

    fn read(source: &Source, offset: u64) -> Result<Self> {
        let corrupt = |cause: &str| Error::corrupt(FORMAT, offset, cause);
        let header: Header = source.read_record(offset)?;
        if header.signature != SIGNATURE {
            return Err(corrupt("it has no signature"));
        }
        let len = match header.version.get() {
            1 => usize::from(header.len.get()),
            2 => usize::from(header.len.get()) * 16,
            other => return Err(Error::unsupported(FORMAT, format_args!("it is version {other}"))),
        };
        if !(size_of::<Header>()..AREA_LEN as usize).contains(&len) {
            return Err(corrupt("its length is impossible"));
        }
        let bytes = Secret::new(source.read_vec(offset, len + size_of::<Validation>() + SEAL_LEN)?);
        let (set, _) = Entries::of_set(&bytes[size_of::<Header>()..len])
            .ok_or_else(|| corrupt("its entries do not fit"))?;
        let is_sound = record_at(&bytes, len)
            .is_some_and(|it: Validation| agree(it.crc.get(), crc32(&bytes[..len])));
        Ok(Self { offset, header, set, bytes, len, is_sound })
    }

    fn covered(&self) -> &[u8] {
        &self.bytes[..self.len]
    }

    pub(super) fn entries(&self) -> Entries<'_> {
        Entries::of_set(&self.covered()[size_of::<Header>()..]).map_or(Entries(&[]), |set| set.1)
    }

    pub(super) fn is_vista(&self) -> bool {
        self.header.version == 1
    }

    pub(super) fn state(&self) -> Result<State> {
        State::of(self.header.state).ok_or_else(|| {
            Error::unsupported(FORMAT, format_args!("state {} is unknown", self.header.state))
        })
    }

    /// The state in words, with the direction of a conversion.
    pub(super) fn state_name(&self) -> &'static str {
        match (State::of(self.header.state), State::of(self.header.next_state)) {
            (None, _) => "unknown",
            (Some(State::Decrypted), _) => "decrypted",
            (Some(State::Encrypted), _) => "encrypted",
            (_, Some(State::Decrypted)) => "partly decrypted",
            _ => "partly encrypted",
        }
    }

    /// The computer, the drive and the day, as Windows wrote them.
    pub(super) fn description(&self) -> Option<String> {
        self.entries().of_kind(kind::TEXT).find(|it| it.role == role::DESCRIPTION).map(Entry::text)
    }

    /// Whether this is what was last written by someone who had the master key, if it has a seal.
    pub(super) fn is_authentic(&self, master_key: &[u8]) -> Option<bool> {
        let behind = Entries(&self.bytes[self.len + size_of::<Validation>()..]);
        let hash = behind.of_kind(kind::WRAPPED_KEY).next()?.unwrapped(master_key);
        Some(hash.is_some_and(|hash| hash.key == Hash::Sha256.digest(&[self.covered()])))
    }
}

impl State {
    fn of(stored: Le16) -> Option<Self> {
        match stored.get() {
            1 => Some(Self::Decrypted),
            2 => Some(Self::Converting),
            3 | 5 => Some(Self::Paused),
            4 => Some(Self::Encrypted),
            _ => None,
        }
    }
}
