//! The records of a volume's file tree.

use std::cmp::Ordering;

use super::FORMAT;
use crate::fs::NodeKind;
use crate::fs::shared::btree::Record;
use crate::fs::shared::decmpfs::COMPRESSED;
use crate::fs::shared::mac;
use crate::record::{Cursor, FromBytes, Le16, Le32, Le64, record_at, records, until_nul};
use crate::{Name, Properties, Result, Times, Timestamp};

const ID_BITS: u32 = 60;
const NANOS_PER_SECOND: i64 = 1_000_000_000;

const WAS_CLONED: u64 = 0x10;
const SPARSE: u64 = 0x200;

const ENTRY_KIND: u16 = 0xf;
const FOLDER_ENTRY: u16 = 4;

const NAME_FIELD: u8 = 4;
const STREAM_FIELD: u8 = 8;
const DEVICE_FIELD: u8 = 14;
const FIELD_ALIGNMENT: usize = 8;

#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum RecordKind {
    Snapshot = 1,
    Inode = 3,
    Attribute = 4,
    Extent = 8,
    FolderEntry = 9,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct KeyHeader(Le64);

impl KeyHeader {
    pub(super) fn id(&self) -> u64 {
        self.0.get() % (1 << ID_BITS)
    }

    pub(super) fn kind(&self) -> u8 {
        (self.0.get() >> ID_BITS) as u8
    }
}

/// Compares a key with `id` and `kind`, and where they agree, by the rest of it.
pub(super) fn order(
    key: &[u8],
    id: u64,
    kind: RecordKind,
    of_rest: impl FnOnce(&[u8]) -> Ordering,
) -> Ordering {
    let Ok((header, rest)) = KeyHeader::read_from_prefix(key) else { return Ordering::Less };
    (header.id(), header.kind()).cmp(&(id, kind as u8)).then_with(|| of_rest(rest))
}

/// The order that chooses all records of one kind that `id` has.
pub(super) fn all_of(id: u64, kind: RecordKind) -> impl Fn(&[u8]) -> Ordering + use<> {
    move |key| order(key, id, kind, |_| Ordering::Equal)
}

/// Nanoseconds since 1970, where 0 means none.
pub(super) fn time(nanoseconds: Le64) -> Option<Timestamp> {
    let all = Some(nanoseconds.get().cast_signed()).filter(|all| *all != 0)?;
    let (seconds, fraction) = (all.div_euclid(NANOS_PER_SECOND), all.rem_euclid(NANOS_PER_SECOND));
    Some(Timestamp::from_unix(seconds).with_fraction(fraction as u32, 9))
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct EntryValue {
    pub(super) inode: Le64,
    pub(super) added: Le64,
    flags: Le16,
}

impl EntryValue {
    pub(super) fn is_folder(&self) -> bool {
        self.flags.get() & ENTRY_KIND == FOLDER_ENTRY
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct InodeValue {
    pub(super) parent: Le64,
    /// The id of its extents, which a clone shares with its original.
    pub(super) stream: Le64,
    created: Le64,
    modified: Le64,
    changed: Le64,
    accessed: Le64,
    flags: Le64,
    /// Of a folder, the number of its entries.
    pub(super) links: Le32,
    _protection_class: Le32,
    _write_generation: Le32,
    bsd_flags: Le32,
    pub(super) uid: Le32,
    pub(super) gid: Le32,
    pub(super) mode: Le16,
    _padding: Le16,
    _uncompressed_len: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct FieldList {
    count: Le16,
    _len: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Field {
    kind: u8,
    _flags: u8,
    len: Le16,
}

pub(super) struct Inode {
    pub(super) id: u64,
    pub(super) value: InodeValue,
    /// The length of its stream, which is 0 if it has none.
    pub(super) stored_len: u64,
    record: Record,
}

impl Inode {
    pub(super) fn parse(id: u64, record: Record) -> Result<Self> {
        let mut inode = Self { id, value: record.split_value()?.0, stored_len: 0, record };
        if let Some(stream) = inode.field(STREAM_FIELD)? {
            let len = record_at::<Le64>(stream, 0);
            inode.stored_len = len.ok_or_else(|| inode.record.corrupt("has a bad stream"))?.get();
        }
        Ok(inode)
    }

    fn field(&self, kind: u8) -> Result<Option<&[u8]>> {
        let (_, fields) = self.record.split_value::<InodeValue>()?;
        let find = || -> Result<_> {
            let mut cursor = Cursor::new(FORMAT, fields, 0);
            let count = if fields.is_empty() { 0 } else { cursor.read::<FieldList>()?.count.get() };
            let list = cursor.take(usize::from(count) * size_of::<Field>())?;
            let mut values = Cursor::new(FORMAT, cursor.rest(), 0);
            for field in records::<Field>(list) {
                let value = values.take(field.len.get().into())?;
                if field.kind == kind {
                    return Ok(Some(value));
                }
                values.align(FIELD_ALIGNMENT);
            }
            Ok(None)
        };
        find().map_err(|_| self.record.corrupt("has a field out of bounds"))
    }

    /// The name of its first link.
    pub(super) fn name(&self) -> Result<Name> {
        Ok(Name::from_bytes(until_nul(self.field(NAME_FIELD)?.unwrap_or_default())))
    }

    pub(super) fn kind(&self) -> NodeKind {
        NodeKind::from_mode(self.value.mode.get().into())
    }

    pub(super) fn is_compressed(&self) -> bool {
        self.kind() == NodeKind::File && self.value.bsd_flags.get() & COMPRESSED != 0
    }

    pub(super) fn is_sparse(&self) -> bool {
        self.value.flags.get() & SPARSE != 0
    }

    pub(super) fn times(&self) -> Times {
        let InodeValue { created, modified, changed, accessed, .. } = self.value;
        let [created, modified, changed, accessed] =
            [created, modified, changed, accessed].map(time);
        Times { modified, accessed, changed, created }
    }

    pub(super) fn details(&self) -> Result<Properties> {
        let bsd_flags = Some(self.value.bsd_flags.get()).filter(|flags| *flags != 0);
        let device = self.field(DEVICE_FIELD)?.and_then(|field| record_at::<Le32>(field, 0));
        Ok(Properties::new()
            .with("parent_id", self.value.parent.get())
            .with("stream_id", self.value.stream.get())
            .with("cloned", self.value.flags.get() & WAS_CLONED != 0)
            .with("sparse", self.is_sparse())
            .with_some("bsd_flags", bsd_flags.map(|flags| format!("0x{flags:x}")))
            .and(mac::device_numbers(device.map(Le32::get))))
    }
}
