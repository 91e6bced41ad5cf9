//! The USN change journal, `$Extend/$UsnJrnl:$J`.

use std::fmt;
use std::ops::Range;

use super::record::Reference;
use super::{FORMAT, FileReference};
use crate::fs::shared::file_attributes::{FileAttributes, flag_names};
use crate::record::{FromBytes, Le16, Le32, Le64, bytes_at, record_at, records};
use crate::text::unicode::utf16_le;
use crate::{Error, Name, Properties, Result, Source, Timestamp};

/// No record crosses from one page into the next.
const PAGE_LEN: u64 = 4096;
const BATCH_LEN: u64 = 256 << 10;
const ALIGNMENT: usize = 8;

bitflags::bitflags! {
    struct Reasons: u32 {
        const DATA_OVERWRITE = 0x1;
        const DATA_EXTEND = 0x2;
        const DATA_TRUNCATION = 0x4;
        const NAMED_DATA_OVERWRITE = 0x10;
        const NAMED_DATA_EXTEND = 0x20;
        const NAMED_DATA_TRUNCATION = 0x40;
        const FILE_CREATE = 0x100;
        const FILE_DELETE = 0x200;
        const EA_CHANGE = 0x400;
        const SECURITY_CHANGE = 0x800;
        const RENAME_OLD_NAME = 0x1000;
        const RENAME_NEW_NAME = 0x2000;
        const INDEXABLE_CHANGE = 0x4000;
        const BASIC_INFO_CHANGE = 0x8000;
        const HARD_LINK_CHANGE = 0x1_0000;
        const COMPRESSION_CHANGE = 0x2_0000;
        const ENCRYPTION_CHANGE = 0x4_0000;
        const OBJECT_ID_CHANGE = 0x8_0000;
        const REPARSE_POINT_CHANGE = 0x10_0000;
        const STREAM_CHANGE = 0x20_0000;
        const TRANSACTED_CHANGE = 0x40_0000;
        const INTEGRITY_CHANGE = 0x80_0000;
        const DESIRED_STORAGE_CLASS_CHANGE = 0x100_0000;
        const CLOSE = 0x8000_0000;
    }

    struct Sources: u32 {
        const DATA_MANAGEMENT = 0x1;
        const AUXILIARY_DATA = 0x2;
        const REPLICATION_MANAGEMENT = 0x4;
        const CLIENT_REPLICATION_MANAGEMENT = 0x8;
    }
}

/// From version 3 on, references have 128 bits, of which NTFS uses the lower half.
#[derive(FromBytes)]
#[repr(C)]
struct Header<const PADDING: usize> {
    len: Le32,
    version: Le16,
    _minor_version: Le16,
    file: Reference,
    _file_padding: [u8; PADDING],
    parent: Reference,
    _parent_padding: [u8; PADDING],
    usn: Le64,
}

/// The rest of a record of version 2 or 3.
#[derive(FromBytes)]
#[repr(C)]
struct Change {
    time: Le64,
    reasons: Le32,
    sources: Le32,
    security_id: Le32,
    attributes: Le32,
    name_len: Le16,
    name_at: Le16,
}

/// The rest of a record of version 4.
#[derive(FromBytes)]
#[repr(C)]
struct RangeChange {
    reasons: Le32,
    sources: Le32,
    _remaining_ranges: Le32,
    ranges: Le16,
    _range_len: Le16,
}

/// One change in the USN journal.
///
/// A record of version 4 has [`ranges`](Self::ranges), and no name, time or attributes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UsnRecord {
    usn: u64,
    version: u16,
    file: FileReference,
    parent: FileReference,
    time: Option<Timestamp>,
    name: Option<Name>,
    reasons: u32,
    sources: u32,
    security_id: u32,
    attributes: u32,
    ranges: Vec<Range<u64>>,
}

impl UsnRecord {
    /// The record that `bytes` begin with, and its length.
    fn parse(bytes: &[u8]) -> Option<(Self, usize)> {
        match record_at::<Header<0>>(bytes, 0)?.version.get() {
            2 => Self::parse_padded::<0>(bytes),
            3 | 4 => Self::parse_padded::<8>(bytes),
            _ => None,
        }
    }

    fn parse_padded<const PADDING: usize>(bytes: &[u8]) -> Option<(Self, usize)> {
        let header: Header<PADDING> = record_at(bytes, 0)?;
        let bytes = bytes.get(..header.len.get() as usize)?;
        let body = bytes.get(size_of::<Header<PADDING>>()..)?;
        let mut record = Self {
            usn: header.usn.get(),
            version: header.version.get(),
            file: FileReference::new(header.file),
            parent: FileReference::new(header.parent),
            time: None,
            name: None,
            reasons: 0,
            sources: 0,
            security_id: 0,
            attributes: 0,
            ranges: Vec::new(),
        };
        if record.version == 4 {
            let (change, ranges) = RangeChange::read_from_prefix(body).ok()?;
            let ranges = records::<[Le64; 2]>(ranges).take(change.ranges.get().into());
            record
                .ranges
                .extend(ranges.map(|[at, len]| at.get()..at.get().saturating_add(len.get())));
            (record.reasons, record.sources) = (change.reasons.get(), change.sources.get());
        } else {
            let change: Change = record_at(body, 0)?;
            let name = bytes_at(bytes, change.name_at.get().into(), change.name_len.get().into())?;
            record.name = Some(Name::from_utf16(utf16_le(name)));
            record.time = Timestamp::from_filetime(change.time.get());
            (record.reasons, record.sources) = (change.reasons.get(), change.sources.get());
            (record.security_id, record.attributes) =
                (change.security_id.get(), change.attributes.get());
        }
        Some((record, bytes.len().next_multiple_of(ALIGNMENT)))
    }

    /// The update sequence number, which is the record's offset in the journal.
    pub fn usn(&self) -> u64 {
        self.usn
    }

    /// The file that changed.
    pub fn file(&self) -> FileReference {
        self.file
    }

    /// The folder that held it.
    pub fn parent(&self) -> FileReference {
        self.parent
    }

    /// When it changed.
    pub fn time(&self) -> Option<Timestamp> {
        self.time
    }

    /// The name that it had.
    pub fn name(&self) -> Option<&Name> {
        self.name.as_ref()
    }

    /// What changed, as the `USN_REASON_` bits of Windows.
    pub fn reasons(&self) -> u32 {
        self.reasons
    }

    /// The file's attributes, as the `FILE_ATTRIBUTE_` bits of Windows.
    pub fn attributes(&self) -> u32 {
        self.attributes
    }

    /// The bytes of the file that were written.
    pub fn ranges(&self) -> &[Range<u64>] {
        &self.ranges
    }

    /// Every field, with names for the bits.
    pub fn properties(&self) -> Properties {
        Properties::new()
            .with("usn", self.usn)
            .with_some("time", self.time)
            .with_some("name", self.name.as_ref())
            .with("id", self.file.number())
            .with("sequence", self.file.sequence())
            .with("parent_id", self.parent.number())
            .with("parent_sequence", self.parent.sequence())
            .with_list("reasons", flag_names(Reasons::from_bits_retain(self.reasons)))
            .with_list("sources", flag_names(Sources::from_bits_retain(self.sources)))
            .with_list("attributes", flag_names(FileAttributes::from_bits_retain(self.attributes)))
            .with_some("security_id", Some(self.security_id).filter(|&id| id != 0))
            .with_list("ranges", self.ranges.iter().cloned())
            .with("version", self.version)
    }
}

/// The iterator of [`Ntfs::usn_records`](super::Ntfs::usn_records). A damaged stretch is one
/// error, and the records after it follow.
pub struct UsnRecords {
    journal: Source,
    batch: Vec<u8>,
    batch_at: u64,
    /// Where the next record is looked for.
    offset: u64,
    /// Up to here a batch has failed, so pages are read one by one.
    careful_until: u64,
    is_in_damage: bool,
}

impl UsnRecords {
    /// The records of a journal that was copied out of its volume.
    pub fn new(journal: Source) -> Self {
        let batch = Vec::new();
        Self { journal, batch, batch_at: 0, offset: 0, careful_until: 0, is_in_damage: false }
    }

    /// Reads on from `offset`, past any hole.
    fn load(&mut self) -> Result<()> {
        let left = self.journal.len() - self.offset;
        self.batch.clear();
        let hole = self.journal.hole_len(self.offset).unwrap_or(0);
        if hole >= PAGE_LEN {
            self.offset += hole - hole % PAGE_LEN;
            return Ok(());
        }
        let is_careful = self.offset < self.careful_until;
        let len = left.min(if is_careful { PAGE_LEN } else { BATCH_LEN });
        match self.journal.read_vec(self.offset, len as usize) {
            Ok(batch) => (self.batch, self.batch_at) = (batch, self.offset),
            Err(error) if is_careful => {
                let lost_end = error.range().map_or(0, |lost| lost.end - lost.end % PAGE_LEN);
                self.offset = lost_end.max(self.offset + len);
                return Err(error);
            }
            Err(_) => self.careful_until = self.offset + len,
        }
        Ok(())
    }
}

impl Iterator for UsnRecords {
    type Item = Result<UsnRecord>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.offset < self.journal.len() {
            let offset = self.offset;
            let rest =
                usize::try_from(offset - self.batch_at).ok().and_then(|at| self.batch.get(at..));
            let rest = rest.unwrap_or_default();
            let page = &rest[..rest.len().min((PAGE_LEN - offset % PAGE_LEN) as usize)];
            let error = if page.is_empty() {
                let Err(error) = self.load() else { continue };
                error
            } else if let Some((record, len)) = UsnRecord::parse(page) {
                (self.offset, self.is_in_damage) = (offset + len as u64, false);
                return Some(Ok(record));
            } else {
                let zeros = page.iter().take_while(|&&byte| byte == 0).count();
                self.offset += (zeros - zeros % ALIGNMENT).max(ALIGNMENT) as u64;
                if zeros >= ALIGNMENT.min(page.len()) {
                    continue;
                }
                Error::malformed("this is no record")
            };
            if !std::mem::replace(&mut self.is_in_damage, true) {
                let subject = format!("byte {offset} of the USN journal");
                return Some(Err(error.in_format(FORMAT).context(subject)));
            }
        }
        None
    }
}

impl fmt::Debug for UsnRecords {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("UsnRecords").field("offset", &self.offset).finish_non_exhaustive()
    }
}
