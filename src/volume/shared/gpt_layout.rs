//! The records of a GUID partition table.

use crate::record::{FromBytes, Le32, Le64};

pub(crate) const SIGNATURE: [u8; 8] = *b"EFI PART";

#[derive(FromBytes)]
#[repr(C)]
pub(crate) struct Header {
    pub(crate) signature: [u8; 8],
    _revision: Le32,
    pub(crate) len: Le32,
    pub(crate) checksum: Le32,
    _reserved: Le32,
    pub(crate) own_sector: Le64,
    pub(crate) other_sector: Le64,
    _first_usable: Le64,
    _last_usable: Le64,
    pub(crate) disk_guid: [u8; 16],
    pub(crate) entries_sector: Le64,
    pub(crate) entry_count: Le32,
    pub(crate) entry_len: Le32,
    pub(crate) entries_checksum: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
pub(crate) struct PartitionEntry {
    pub(crate) type_guid: [u8; 16],
    pub(crate) guid: [u8; 16],
    pub(crate) first_sector: Le64,
    pub(crate) last_sector: Le64,
    pub(crate) attributes: Le64,
    pub(crate) name: [u8; 72],
}
