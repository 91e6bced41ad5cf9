//! Inodes.

use std::fmt::Display;
use std::mem::offset_of;

use super::FORMAT;
use super::seal::{Flaw, Seal, Sealed};
use super::superblock::Superblock;
use crate::fs::NodeKind;
use crate::record::{Be16, Be32, Be64, FromBytes, Le32, record_at};
use crate::{Error, Properties, Result, Times, Timestamp};

const MAGIC: [u8; 2] = *b"IN";
/// The end of a list of unlinked inodes.
pub(super) const NO_INODE: u32 = u32::MAX;
const NANOSECONDS: u64 = 1_000_000_000;

bitflags::bitflags! {
    /// The flags of version 3 inodes follow the older sixteen.
    #[derive(Clone, Copy)]
    pub(super) struct InodeFlags: u64 {
        const REALTIME = 0x1;
        const PREALLOCATED = 0x2;
        const IMMUTABLE = 0x8;
        const APPEND_ONLY = 0x10;
        const SYNC = 0x20;
        const NO_ATIME = 0x40;
        const NO_DUMP = 0x80;
        const DAX = 0x1 << 16;
        const REFLINK = 0x2 << 16;
        const BIGTIME = 0x8 << 16;
        const NREXT64 = 0x10 << 16;
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct RawInode {
    magic: [u8; 2],
    mode: Be16,
    version: u8,
    data_form: u8,
    old_links: Be16,
    uid: Be32,
    gid: Be32,
    links: Be32,
    project_low: Be16,
    project_high: Be16,
    large_data_extents: Be64,
    accessed: Be64,
    modified: Be64,
    changed: Be64,
    len: Be64,
    _blocks: Be64,
    _extent_hint: Be32,
    /// With large counts, this one is of the attributes.
    extents: Be32,
    attribute_extents: Be16,
    /// In units of 8 bytes from the start of the data fork, or 0 for none.
    attribute_fork: u8,
    attribute_form: u8,
    _events: [u8; 6],
    flags: Be16,
    generation: Be32,
    next_unlinked: Be32,
    /// Before version 3, the forks begin here.
    checksum: Le32,
    _changes_and_sequence: [Be64; 2],
    more_flags: Be64,
    _copy_hint_and_padding: [u8; 16],
    created: Be64,
    number: Be64,
    uuid: [u8; 16],
}

impl Sealed for RawInode {
    fn seal(&self) -> Seal {
        let checksum_at = offset_of!(Self, checksum);
        Seal { checksum_at, uuid: self.uuid, owner: self.number.get(), address: None }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Data,
    Attributes,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Device,
    Local,
    Extents,
    Tree,
}

/// One of the two parts of an inode that hold contents, or say where those lie.
pub(super) struct Fork<'a> {
    pub(super) form: Form,
    pub(super) bytes: &'a [u8],
    pub(super) extents: u64,
}

pub(super) struct Inode {
    pub(super) number: u64,
    pub(super) offset: u64,
    pub(super) flaw: Option<Flaw>,
    raw: RawInode,
    bytes: Vec<u8>,
}

impl Inode {
    /// The inode in `bytes`, if they hold one. Its seal is not yet checked.
    pub(super) fn parse(
        number: u64,
        offset: u64,
        bytes: Vec<u8>,
        superblock: &Superblock,
    ) -> Option<Self> {
        let raw: RawInode = record_at(&bytes, 0)?;
        let is_inode =
            raw.magic == MAGIC && superblock.by_version([1..=2, 3..=3]).contains(&raw.version);
        is_inode.then_some(Self { number, offset, flaw: None, raw, bytes })
    }

    pub(super) fn unsealed(self, superblock: &Superblock) -> Self {
        Self {
            flaw: superblock.unseal::<RawInode>(&self.bytes, self.offset, self.number).err(),
            ..self
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        self.flaw.map_or(Ok(()), |flaw| Err(self.corrupt(format_args!("it {flaw}"))))
    }

    pub(super) fn corrupt(&self, cause: impl Display) -> Error {
        self.corrupt_at(self.offset, cause)
    }

    pub(super) fn corrupt_at(&self, offset: u64, cause: impl Display) -> Error {
        Error::corrupt(FORMAT, offset, format_args!("inode {}: {cause}", self.number))
    }

    pub(super) fn is_in_use(&self) -> bool {
        self.mode() != 0
    }

    pub(super) fn mode(&self) -> u32 {
        self.raw.mode.get().into()
    }

    pub(super) fn kind(&self) -> NodeKind {
        NodeKind::from_mode(self.mode())
    }

    pub(super) fn len(&self) -> u64 {
        self.raw.len.get()
    }

    pub(super) fn owner(&self) -> (u32, u32) {
        (self.raw.uid.get(), self.raw.gid.get())
    }

    pub(super) fn links(&self) -> u32 {
        if self.raw.version == 1 { self.raw.old_links.get().into() } else { self.raw.links.get() }
    }

    pub(super) fn next_unlinked(&self) -> u32 {
        self.raw.next_unlinked.get()
    }

    fn is_third_version(&self) -> bool {
        self.raw.version == 3
    }

    pub(super) fn has(&self, flag: InodeFlags) -> bool {
        self.flags().contains(flag)
    }

    fn flags(&self) -> InodeFlags {
        let more = if self.is_third_version() { self.raw.more_flags.get() } else { 0 };
        InodeFlags::from_bits_retain(more << 16 | u64::from(self.raw.flags.get()))
    }

    pub(super) fn has_attributes(&self) -> bool {
        self.raw.attribute_fork != 0
    }

    pub(super) fn fork(&self, side: Side) -> Result<Fork<'_>> {
        let raw = &self.raw;
        let start = if self.is_third_version() {
            size_of::<RawInode>()
        } else {
            offset_of!(RawInode, checksum)
        };
        let both = &self.bytes[start..];
        let data_len =
            if self.has_attributes() { usize::from(raw.attribute_fork) * 8 } else { both.len() };
        let (data, attributes) = both
            .split_at_checked(data_len)
            .ok_or_else(|| self.corrupt("its forks are larger than it"))?;
        let (form, bytes, extents) = match (side, self.has(InodeFlags::NREXT64)) {
            (Side::Data, false) => (raw.data_form, data, raw.extents.get().into()),
            (Side::Data, true) => (raw.data_form, data, raw.large_data_extents.get()),
            (Side::Attributes, false) => {
                (raw.attribute_form, attributes, raw.attribute_extents.get().into())
            }
            (Side::Attributes, true) => (raw.attribute_form, attributes, raw.extents.get().into()),
        };
        match [Form::Device, Form::Local, Form::Extents, Form::Tree].get(usize::from(form)) {
            Some(&form) => Ok(Fork { form, bytes, extents }),
            None => Err(self.corrupt(format_args!("a fork has the unknown form {form}"))),
        }
    }

    pub(super) fn times(&self) -> Times {
        let time = |stored: Be64| {
            let stored = stored.get();
            let (seconds, nanoseconds) = match self.has(InodeFlags::BIGTIME) {
                true => ((stored / NANOSECONDS) as i64 + i64::from(i32::MIN), stored % NANOSECONDS),
                false => (stored.cast_signed() >> 32, stored),
            };
            Some(Timestamp::from_unix(seconds).with_fraction(nanoseconds as u32, 9))
        };
        Times {
            modified: time(self.raw.modified),
            accessed: time(self.raw.accessed),
            changed: time(self.raw.changed),
            created: time(self.raw.created).filter(|_| self.is_third_version()),
        }
    }

    /// The major and minor number, which are packed as on IRIX.
    fn device(&self) -> Option<(u32, u32)> {
        let packed = record_at::<Be32>(self.fork(Side::Data).ok()?.bytes, 0)?.get();
        matches!(self.kind(), NodeKind::CharDevice | NodeKind::BlockDevice)
            .then_some((packed >> 18, packed & 0x3_ffff))
    }

    pub(super) fn details(&self) -> Properties {
        let project =
            u32::from(self.raw.project_high.get()) << 16 | u32::from(self.raw.project_low.get());
        Properties::new()
            .with("inode_offset", self.offset)
            .with("generation", self.raw.generation.get())
            .with_list("flags", self.flags().iter_names().map(|(name, _)| name.to_lowercase()))
            .with_some("project", Some(project).filter(|it| *it != 0 && self.raw.version > 1))
            .with_device(self.device())
    }
}
