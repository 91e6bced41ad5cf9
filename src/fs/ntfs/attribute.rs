//! The attributes of a record, borrowed from its bytes.

use std::ops::Range;

use super::record::Reference;
use crate::fs::shared::file_attributes::FileAttributes;
use crate::record::{FromBytes, Le16, Le32, Le64, bytes_at, record_at};
use crate::text::unicode::utf16_le;
use crate::{Name, Times, Timestamp};

/// The type codes of attributes.
pub(super) mod kind {
    pub(crate) const STANDARD_INFORMATION: u32 = 0x10;
    pub(crate) const ATTRIBUTE_LIST: u32 = 0x20;
    pub(crate) const FILE_NAME: u32 = 0x30;
    pub(crate) const OBJECT_ID: u32 = 0x40;
    pub(crate) const SECURITY_DESCRIPTOR: u32 = 0x50;
    pub(crate) const VOLUME_NAME: u32 = 0x60;
    pub(crate) const VOLUME_INFORMATION: u32 = 0x70;
    pub(crate) const DATA: u32 = 0x80;
    pub(crate) const INDEX_ROOT: u32 = 0x90;
    pub(crate) const INDEX_ALLOCATION: u32 = 0xa0;
    pub(crate) const BITMAP: u32 = 0xb0;
    pub(crate) const REPARSE_POINT: u32 = 0xc0;
    pub(crate) const EXTENDED_ATTRIBUTES: u32 = 0xe0;
}

const END_MARK: [u8; 4] = [0xff; 4];
const COMPRESSION_MASK: u16 = 0x00ff;
const IS_ENCRYPTED: u16 = 0x4000;
const DOS_NAMESPACE: u8 = 2;
const LAST_NAMESPACE: u8 = 3;
/// From 1970 to about 2200.
const USUAL_TIMES: Range<u64> = 116_444_736_000_000_000..189_000_000_000_000_000;
const HAS_NAME_INDEX: u32 = 0x1000_0000;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    kind: Le32,
    len: Le32,
    is_non_resident: u8,
    name_units: u8,
    name_at: Le16,
    flags: Le16,
    _instance: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Resident {
    value_len: Le32,
    value_at: Le16,
}

/// Only the piece that begins at cluster 0 has true sizes.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct NonResident {
    pub(super) first_cluster: Le64,
    _last_cluster: Le64,
    runs_at: Le16,
    pub(super) compression_unit_shift: u8,
    _padding: [u8; 5],
    pub(super) allocated_len: Le64,
    pub(super) len: Le64,
    pub(super) valid_len: Le64,
}

#[derive(Clone, Copy)]
pub(super) enum Body<'a> {
    Resident(&'a [u8]),
    /// With its encoded runs.
    NonResident(NonResident, &'a [u8]),
}

/// An attribute, or one piece of an attribute that is spread over several records.
#[derive(Clone, Copy)]
pub(super) struct Attribute<'a> {
    pub(super) kind: u32,
    /// Little-endian UTF-16.
    pub(super) name: &'a [u8],
    pub(super) body: Body<'a>,
    flags: u16,
}

impl<'a> Attribute<'a> {
    pub(super) fn len(&self) -> u64 {
        match self.body {
            Body::Resident(value) => value.len() as u64,
            Body::NonResident(header, _) => header.len.get(),
        }
    }

    pub(super) fn first_cluster(&self) -> u64 {
        match self.body {
            Body::Resident(_) => 0,
            Body::NonResident(header, _) => header.first_cluster.get(),
        }
    }

    pub(super) fn resident(&self) -> Option<&'a [u8]> {
        if let Body::Resident(value) = self.body { Some(value) } else { None }
    }

    pub(super) fn is_named(&self, name: &str) -> bool {
        utf16_le(self.name).eq(name.encode_utf16())
    }

    /// 0 for none and 1 for LZNT1.
    pub(super) fn compression(&self) -> u16 {
        self.flags & COMPRESSION_MASK
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.kind == kind::DATA && self.flags & IS_ENCRYPTED != 0
    }
}

pub(super) struct Attributes<'a> {
    rest: &'a [u8],
}

impl<'a> Attributes<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    /// Whether it is the end mark that ends them, rather than one that cannot be parsed.
    pub(super) fn reach_end_mark(mut self) -> bool {
        self.by_ref().for_each(drop);
        self.rest.starts_with(&END_MARK)
    }
}

impl<'a> Iterator for Attributes<'a> {
    type Item = Attribute<'a>;

    #[inline]
    fn next(&mut self) -> Option<Attribute<'a>> {
        let header: Header =
            record_at(self.rest, 0).filter(|_| !self.rest.starts_with(&END_MARK))?;
        let (bytes, rest) = self.rest.split_at_checked(header.len.get() as usize)?;
        let body = if header.is_non_resident == 0 {
            let Resident { value_len, value_at } = record_at(bytes, size_of::<Header>())?;
            Body::Resident(bytes_at(bytes, value_at.get().into(), value_len.get() as usize)?)
        } else {
            let sizes: NonResident = record_at(bytes, size_of::<Header>())?;
            Body::NonResident(sizes, bytes.get(sizes.runs_at.get().into()..)?)
        };
        let name = match usize::from(header.name_units) {
            0 => &[],
            units => bytes_at(bytes, header.name_at.get().into(), 2 * units)?,
        };
        self.rest = rest;
        Some(Attribute { kind: header.kind.get(), name, body, flags: header.flags.get() })
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct StoredTimes {
    pub(super) created: Le64,
    modified: Le64,
    pub(super) changed: Le64,
    accessed: Le64,
}

impl StoredTimes {
    pub(super) fn decode(&self) -> Times {
        let time = |ticks: Le64| Timestamp::from_filetime(ticks.get());
        Times {
            modified: time(self.modified),
            accessed: time(self.accessed),
            changed: time(self.changed),
            created: time(self.created),
        }
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct StandardInformation {
    pub(super) times: StoredTimes,
    attributes: Le32,
    _versions_and_class: [u8; 12],
}

impl StandardInformation {
    pub(super) fn attributes(&self) -> FileAttributes {
        FileAttributes::from_bits_retain(self.attributes.get())
    }
}

/// What follows [`StandardInformation`] since NTFS 3.0.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct LaterInformation {
    _quota_owner: Le32,
    pub(super) security_id: Le32,
    _quota_charged: Le64,
    pub(super) usn: Le64,
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct NameHeader {
    pub(super) parent: Reference,
    pub(super) times: StoredTimes,
    _allocated_len: Le64,
    /// Windows updates it only when the name changes.
    pub(super) len: Le64,
    attributes: Le32,
    _reparse_tag: Le32,
    name_units: u8,
    namespace: u8,
}

impl NameHeader {
    /// One usual time is enough, since programs can set the others to anything.
    pub(super) fn is_plausible(&self) -> bool {
        let StoredTimes { created, modified, changed, accessed } = self.times;
        self.namespace <= LAST_NAMESPACE
            && self.len.get() < 1 << 53
            && [created, modified, changed, accessed]
                .iter()
                .any(|it| USUAL_TIMES.contains(&it.get()))
    }
}

/// The value of a `$FILE_NAME`, which is also the key in a folder's index.
#[derive(Clone, Copy)]
pub(super) struct StoredName<'a> {
    pub(super) header: NameHeader,
    /// Little-endian UTF-16.
    pub(super) text: &'a [u8],
}

impl<'a> StoredName<'a> {
    pub(super) fn parse(value: &'a [u8]) -> Option<Self> {
        let header: NameHeader = record_at(value, 0)?;
        let text = bytes_at(value, size_of::<NameHeader>(), 2 * usize::from(header.name_units))?;
        Some(Self { header, text })
    }

    pub(super) fn stored_len(&self) -> usize {
        size_of::<NameHeader>() + self.text.len()
    }

    pub(super) fn name(&self) -> Name {
        Name::from_utf16(utf16_le(self.text))
    }

    pub(super) fn is_folder(&self) -> bool {
        self.header.attributes.get() & HAS_NAME_INDEX != 0
    }

    /// Whether this is only the 8.3 alias of another name.
    pub(super) fn is_short(&self) -> bool {
        self.header.namespace == DOS_NAMESPACE
    }
}
