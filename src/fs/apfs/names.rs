//! The keys of directory records, and when two names are the same.

use unicode_normalization::UnicodeNormalization;

use crate::codec::checksum::crc32c_from;
use crate::record::{FromBytes, Le16, Le32, until_nul};

/// The hash lies above the name's length.
const LEN_BITS: u32 = 10;

/// How a volume compares names. The two lenient ways sort a folder by a hash.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Names {
    Exact,
    Normalised,
    CaseFolded,
}

impl Names {
    /// The hash, or 0, and the name in what follows the header of a key.
    pub(super) fn split_key(self, rest: &[u8]) -> Option<(u32, &[u8])> {
        if self == Self::Exact {
            return Some((0, until_nul(Le16::read_from_prefix(rest).ok()?.1)));
        }
        let (len_and_hash, name) = Le32::read_from_prefix(rest).ok()?;
        Some((len_and_hash.get() >> LEN_BITS, until_nul(name)))
    }

    /// The form that is hashed and compared.
    pub(super) fn likeness(self, name: &[u8]) -> String {
        let text = String::from_utf8_lossy(name);
        match self {
            Self::CaseFolded if text.is_ascii() => text.to_ascii_lowercase(),
            Self::CaseFolded => text.nfd().flat_map(fold).nfd().collect(),
            _ => text.nfd().collect(),
        }
    }
}

pub(super) fn hash(likeness: &str) -> u32 {
    let utf32: Vec<u8> = likeness.chars().flat_map(|it| u32::from(it).to_le_bytes()).collect();
    crc32c_from(!0, &[&utf32]) & u32::MAX >> LEN_BITS
}

/// The way through upper case is Unicode's case folding, but for the dotless i and Cherokee.
fn fold(character: char) -> impl Iterator<Item = char> {
    let is_kept = character == 'ı';
    let folded = character.to_uppercase().flat_map(char::to_lowercase);
    folded.map(move |folded| if is_kept { character } else { folded })
}
