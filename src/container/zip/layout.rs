//! The records of PKWARE's APPNOTE.

use crate::record::{FromBytes, Le16, Le32, Le64};

pub(super) type Mark = [u8; 4];

pub(super) const LOCAL: Mark = *b"PK\x03\x04";
pub(super) const CENTRAL: Mark = *b"PK\x01\x02";
pub(super) const END: Mark = *b"PK\x05\x06";
pub(super) const END_64: Mark = *b"PK\x06\x06";
pub(super) const LOCATOR: Mark = *b"PK\x06\x07";
pub(super) const SIGNATURE: Mark = *b"PK\x05\x05";
pub(super) const DESCRIPTOR: Mark = *b"PK\x07\x08";
/// What a split set begins with.
pub(super) const SPLIT: Mark = DESCRIPTOR;
/// The same, where one part turned out to be enough.
pub(super) const UNSPLIT: Mark = *b"PK00";

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct Flags: u16 {
        const ENCRYPTED = 1;
        /// The CRC and the sizes follow the data.
        const STREAMED = 1 << 3;
        const PATCH = 1 << 5;
        const STRONGLY_ENCRYPTED = 1 << 6;
        const UTF_8 = 1 << 11;
    }
}

/// What both headers of a member have.
#[derive(FromBytes, Clone, Copy)]
#[repr(C)]
pub(super) struct Common {
    version_needed: u8,
    _host: u8,
    pub(super) flags: Le16,
    pub(super) method: Le16,
    pub(super) time: Le16,
    pub(super) date: Le16,
    pub(super) crc: Le32,
    pub(super) packed_len: Le32,
    pub(super) len: Le32,
    pub(super) name_len: Le16,
    pub(super) extra_len: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct LocalHeader {
    pub(super) mark: Mark,
    pub(super) common: Common,
}

impl LocalHeader {
    /// Whether it is more than a mark by chance, or in a program that unpacks archives.
    pub(super) fn is_plausible(&self) -> bool {
        let Common { version_needed, method, name_len, .. } = self.common;
        version_needed < 100 && method.get() < 100 && (1..4096).contains(&name_len.get())
    }

    /// With the name and the extra fields.
    pub(super) fn whole_len(&self) -> usize {
        size_of::<Self>() + self.common.tail_len()
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct CentralHeader {
    pub(super) mark: Mark,
    _version: u8,
    pub(super) host: u8,
    pub(super) common: Common,
    comment_len: Le16,
    pub(super) part: Le16,
    _internal_attributes: Le16,
    pub(super) attributes: Le32,
    pub(super) offset: Le32,
}

impl CentralHeader {
    /// With the name, the extra fields and the comment.
    pub(super) fn whole_len(&self) -> usize {
        size_of::<Self>() + self.common.tail_len() + usize::from(self.comment_len.get())
    }
}

impl Common {
    fn tail_len(&self) -> usize {
        usize::from(self.name_len.get()) + usize::from(self.extra_len.get())
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct End {
    _mark: Mark,
    pub(super) part: Le16,
    pub(super) directory_part: Le16,
    _count_in_part: Le16,
    pub(super) count: Le16,
    pub(super) directory_len: Le32,
    pub(super) directory_offset: Le32,
    pub(super) comment_len: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Locator {
    pub(super) mark: Mark,
    pub(super) part: Le32,
    pub(super) offset: Le64,
    pub(super) parts: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct End64 {
    pub(super) mark: Mark,
    _len: Le64,
    _versions: [Le16; 2],
    _part: Le32,
    pub(super) directory_part: Le32,
    _count_in_part: Le64,
    pub(super) count: Le64,
    pub(super) directory_len: Le64,
    pub(super) directory_offset: Le64,
}

/// What follows streamed data, mostly after a mark. Its sizes have 32 or 64 bits.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Descriptor<Size> {
    pub(super) crc: Le32,
    pub(super) packed_len: Size,
    pub(super) len: Size,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct LzmaHeader {
    _version: [u8; 2],
    _properties_len: Le16,
    pub(super) properties: [u8; 5],
}
