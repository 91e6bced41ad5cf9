//! The four checksums, of which a volume uses one for its superblocks, nodes and data.

use blake2::digest::consts::U32;
use blake2::{Blake2b, Digest};
use sha2::Sha256;
use twox_hash::XxHash64;

use crate::codec::checksum::agree;

/// The room for a checksum at the start of a superblock or node.
const FIELD_LEN: usize = 32;

#[derive(Clone, Copy)]
pub(super) enum Checksum {
    Crc32c,
    Xxhash,
    Sha256,
    Blake2b,
}

impl Checksum {
    pub(super) fn numbered(number: u16) -> Option<Self> {
        [Self::Crc32c, Self::Xxhash, Self::Sha256, Self::Blake2b].get(usize::from(number)).copied()
    }

    pub(super) fn name(self) -> &'static str {
        ["crc32c", "xxhash64", "sha256", "blake2b"][self as usize]
    }

    pub(super) fn len(self) -> usize {
        match self {
            Self::Crc32c => size_of::<u32>(),
            Self::Xxhash => size_of::<u64>(),
            Self::Sha256 | Self::Blake2b => FIELD_LEN,
        }
    }

    /// Whether `stored` begins with the checksum of `bytes`.
    pub(super) fn matches(self, stored: &[u8], bytes: &[u8]) -> bool {
        let begins_with = |computed: &[u8]| {
            stored.len() >= computed.len()
                && stored.iter().zip(computed).all(|(a, b)| agree(*a, *b))
        };
        match self {
            Self::Crc32c => begins_with(&crate::codec::checksum::crc32c(&[bytes]).to_le_bytes()),
            Self::Xxhash => begins_with(&XxHash64::oneshot(0, bytes).to_le_bytes()),
            Self::Sha256 => begins_with(&Sha256::digest(bytes)),
            Self::Blake2b => begins_with(&Blake2b::<U32>::digest(bytes)),
        }
    }

    /// Whether a superblock or node has the checksum that it begins with.
    pub(super) fn seals(self, block: &[u8]) -> bool {
        block.split_at_checked(FIELD_LEN).is_some_and(|(stored, rest)| self.matches(stored, rest))
    }
}
