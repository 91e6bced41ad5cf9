//! What version 5 puts in each structure to tell that it is whole, and the one that was meant.

use std::mem::offset_of;

use super::superblock::{BASIC_BLOCK, Superblock};
use crate::codec::checksum::{agree, crc32c};
use crate::record::{Be16, Be32, Be64, FromBytes, Le32, record_at};

/// The signature of a structure in version 4, and in version 5.
pub(super) type Magics<const LEN: usize = 4> = [&'static [u8; LEN]; 2];

/// What is wrong with a structure, in words that follow its name.
pub(super) type Flaw = &'static str;

pub(super) const NO_SIGNATURE: Flaw = "has no signature";

pub(super) struct Seal {
    pub(super) checksum_at: usize,
    pub(super) uuid: [u8; 16],
    /// An inode or a group.
    pub(super) owner: u64,
    pub(super) address: Option<Be64>,
}

/// The header of a structure as version 5 has it.
pub(super) trait Sealed: FromBytes {
    fn seal(&self) -> Seal;
}

/// Implements [`Sealed`] for a header with the fields `checksum`, `uuid`, `owner` and `address`.
macro_rules! sealed_block {
    ($header:ty) => {
        impl $crate::fs::xfs::seal::Sealed for $header {
            fn seal(&self) -> $crate::fs::xfs::seal::Seal {
                $crate::fs::xfs::seal::Seal {
                    checksum_at: std::mem::offset_of!(Self, checksum),
                    uuid: self.uuid,
                    owner: self.owner.get().into(),
                    address: Some(self.address),
                }
            }
        }
    };
}
pub(super) use sealed_block;

/// The start of a block that is ordered by hashes: of attributes, or of a folder's index.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct HashedHeader {
    _siblings: [Be32; 2],
    pub(super) magic: [u8; 2],
    _padding: Be16,
    checksum: Le32,
    address: Be64,
    _sequence: Be64,
    uuid: [u8; 16],
    owner: Be64,
}
sealed_block!(HashedHeader);

impl HashedHeader {
    pub(super) const NODE: Magics<2> = [b"\xfe\xbe", b"\x3e\xbe"];

    pub(super) fn len(superblock: &Superblock) -> usize {
        superblock.by_version([offset_of!(Self, checksum), size_of::<Self>()])
    }
}

pub(super) fn sum_holds(bytes: &[u8], checksum_at: usize) -> bool {
    record_at(bytes, checksum_at).is_some_and(|stored: Le32| {
        let (before, after) = (&bytes[..checksum_at], &bytes[checksum_at + size_of::<Le32>()..]);
        agree(stored.get(), crc32c(&[before, &[0; 4], after]))
    })
}

impl Superblock {
    pub(super) fn by_version<T>(&self, [fourth, fifth]: [T; 2]) -> T {
        if self.has_checksums { fifth } else { fourth }
    }

    /// The header of `bytes`, which were read at `offset`. Its later fields mean nothing in version 4.
    pub(super) fn unseal<H: Sealed>(
        &self,
        bytes: &[u8],
        offset: u64,
        owner: u64,
    ) -> Result<H, Flaw> {
        let header: H = record_at(bytes, 0).ok_or("is cut short")?;
        let seal = header.seal();
        if !self.has_checksums {
            Ok(header)
        } else if !sum_holds(bytes, seal.checksum_at) {
            Err("has a wrong checksum")
        } else if seal.uuid != self.metadata_uuid() {
            Err("is from another volume")
        } else if seal.owner != owner {
            Err("has another owner")
        } else if seal.address.is_some_and(|it| it.get() != offset / BASIC_BLOCK) {
            Err("was written for another place")
        } else {
            Ok(header)
        }
    }

    /// The same for a structure that begins with one of `magics`.
    pub(super) fn unseal_as<H: Sealed>(
        &self,
        magics: Magics,
        bytes: &[u8],
        offset: u64,
        owner: u64,
    ) -> Result<H, Flaw> {
        match bytes.starts_with(&self.by_version(magics)[..]) {
            true => self.unseal(bytes, offset, owner),
            false => Err(NO_SIGNATURE),
        }
    }
}
