//! The records of the MFT, for those who want them as they are rather than as a tree.

use std::fmt;

use super::Ntfs;
use super::attribute::{StandardInformation, StoredName, kind};
use super::mft::Scan;
use super::record::{Record, Reference};
use crate::record::record_at;
use crate::{Name, Result, Times};

/// One use of an MFT record, as other structures refer to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileReference {
    number: u64,
    sequence: u16,
}

impl FileReference {
    pub(super) fn new(stored: Reference) -> Self {
        Self { number: stored.number(), sequence: stored.sequence() }
    }

    /// The number of the record, which is the id of its entry.
    pub fn number(self) -> u64 {
        self.number
    }

    /// The sequence number, which goes up whenever the record is freed.
    pub fn sequence(self) -> u16 {
        self.sequence
    }
}

/// A `$FILE_NAME` attribute.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FileName {
    name: Name,
    parent: FileReference,
    times: Times,
    is_short: bool,
}

impl FileName {
    /// The name.
    pub fn name(&self) -> &Name {
        &self.name
    }

    /// The folder that holds the name.
    pub fn parent(&self) -> FileReference {
        self.parent
    }

    /// The times that are kept with the name.
    pub fn times(&self) -> Times {
        self.times
    }

    /// Whether this is only the 8.3 alias of another name.
    pub fn is_short(&self) -> bool {
        self.is_short
    }
}

/// One record of the MFT, in use or not. A large file has more attributes in further records,
/// whose [`base`](Self::base) is its first.
#[derive(Clone)]
pub struct MftRecord(Record);

impl MftRecord {
    /// Its number and its sequence number.
    pub fn reference(&self) -> FileReference {
        FileReference { number: self.0.number, sequence: self.0.header.sequence.get() }
    }

    /// The record that this one extends.
    pub fn base(&self) -> Option<FileReference> {
        self.0.header.base().map(FileReference::new)
    }

    /// Whether it belongs to a live file.
    pub fn is_in_use(&self) -> bool {
        self.0.header.is_in_use()
    }

    /// Whether it is a folder's.
    pub fn is_dir(&self) -> bool {
        self.0.header.is_directory()
    }

    /// The stored number of links, in which short names count.
    pub fn links(&self) -> u16 {
        self.0.header.links.get()
    }

    /// The place of its last change in `$LogFile`.
    pub fn log_sequence_number(&self) -> u64 {
        self.0.header.log_sequence_number.get()
    }

    /// The times in `$STANDARD_INFORMATION`.
    pub fn times(&self) -> Option<Times> {
        let value = self.resident(kind::STANDARD_INFORMATION).next()?;
        Some(record_at::<StandardInformation>(value, 0)?.times.decode())
    }

    /// The names in this record.
    pub fn names(&self) -> Vec<FileName> {
        let names = self.resident(kind::FILE_NAME).filter_map(StoredName::parse);
        let decode = |stored: StoredName<'_>| FileName {
            name: stored.name(),
            parent: FileReference::new(stored.header.parent),
            times: stored.header.times.decode(),
            is_short: stored.is_short(),
        };
        names.map(decode).collect()
    }

    /// The size of the unnamed stream, if that begins in this record.
    pub fn data_len(&self) -> Option<u64> {
        let mut data = self.0.attributes().filter(|it| it.kind == kind::DATA && it.name.is_empty());
        data.find(|it| it.first_cluster() == 0).map(|it| it.len())
    }

    /// All of the record, slack included, with the update sequence undone.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0.bytes
    }

    fn resident(&self, kind: u32) -> impl Iterator<Item = &[u8]> {
        self.0.attributes().filter(move |it| it.kind == kind).filter_map(|it| it.resident())
    }
}

impl fmt::Debug for MftRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MftRecord").field("reference", &self.reference()).finish_non_exhaustive()
    }
}

/// The iterator of [`Ntfs::mft_records`].
pub struct MftRecords {
    ntfs: Ntfs,
    scan: Scan,
}

impl MftRecords {
    pub(super) fn new(ntfs: &Ntfs) -> Self {
        Self { ntfs: ntfs.clone(), scan: Scan::new(0..ntfs.0.mft.len()) }
    }
}

impl Iterator for MftRecords {
    type Item = Result<MftRecord>;

    fn next(&mut self) -> Option<Self::Item> {
        Some(self.scan.next(&self.ntfs.0.mft)?.map(MftRecord))
    }
}

impl fmt::Debug for MftRecords {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MftRecords").finish_non_exhaustive()
    }
}
