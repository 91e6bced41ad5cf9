//! Inodes, and the ids that tell those of different subvolumes apart.

use bitflags::bitflags;

use super::FORMAT;
use super::block::{Key, kind};
use super::extent::Extent;
use super::roots::{TOP_LEVEL, is_subvolume};
use super::tree::Tree;
use crate::fs::{Node, NodeKind};
use crate::record::{FromBytes, Le32, Le64};
use crate::{Error, Name, Properties, Result, Times, Timestamp};

/// The root folder of each subvolume, and the first number that is not the volume's own.
pub(super) const ROOT_INODE: u64 = 256;
/// A power of ten, so that people can read both parts of an id.
const IDS_PER_SUBVOLUME: u64 = 1_000_000_000_000;
/// With a subvolume's number added, the empty folder that a snapshot has in place of that.
const FIRST_STUB: u64 = 999_000_000_000;
const MINOR_BITS: u32 = 20;

bitflags! {
    struct InodeFlags: u64 {
        const NODATASUM = 1;
        const NODATACOW = 1 << 1;
        const READONLY = 1 << 2;
        const NOCOMPRESS = 1 << 3;
        const PREALLOC = 1 << 4;
        const SYNC = 1 << 5;
        const IMMUTABLE = 1 << 6;
        const APPEND = 1 << 7;
        const NODUMP = 1 << 8;
        const NOATIME = 1 << 9;
        const DIRSYNC = 1 << 10;
        const COMPRESS = 1 << 11;
        const VERITY = 1 << 32;
    }
}

/// Which inode of which subvolume.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) subvolume: u64,
    pub(super) inode: u64,
}

impl Place {
    pub(super) fn root_of(subvolume: u64) -> Self {
        Self { subvolume, inode: ROOT_INODE }
    }

    pub(super) fn of_id(id: u64) -> Option<Self> {
        let subvolume = match id / IDS_PER_SUBVOLUME {
            0 => TOP_LEVEL,
            TOP_LEVEL => return None,
            other => other,
        };
        let inode = id % IDS_PER_SUBVOLUME;
        (is_subvolume(subvolume) && inode >= ROOT_INODE).then_some(Self { subvolume, inode })
    }

    pub(super) fn id(self) -> Result<u64> {
        self.id_within(ROOT_INODE..FIRST_STUB)
    }

    /// The id of the empty folder that this place's subvolume has for the subvolume `nested`.
    pub(super) fn stub_id(self, nested: u64) -> Result<u64> {
        let inode = FIRST_STUB.saturating_add(nested);
        Self { inode, ..self }.id_within(FIRST_STUB..IDS_PER_SUBVOLUME)
    }

    pub(super) fn is_stub(self) -> bool {
        self.inode >= FIRST_STUB
    }

    fn id_within(self, inodes: std::ops::Range<u64>) -> Result<u64> {
        let high = if self.subvolume == TOP_LEVEL { 0 } else { self.subvolume };
        let id = high.checked_mul(IDS_PER_SUBVOLUME).and_then(|it| it.checked_add(self.inode));
        id.filter(|_| inodes.contains(&self.inode) && is_subvolume(self.subvolume)).ok_or_else(
            || Error::unsupported(FORMAT, format_args!("{self} is outside the range of ids")),
        )
    }
}

impl std::fmt::Display for Place {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "inode {} of subvolume {}", self.inode, self.subvolume)
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct RawTime {
    seconds: Le64,
    nanoseconds: Le32,
}

impl RawTime {
    fn get(self) -> Timestamp {
        Timestamp::from_unix(self.seconds.get().cast_signed())
            .with_fraction(self.nanoseconds.get(), 9)
    }

    pub(super) fn unless_zero(self) -> Option<Timestamp> {
        (self.seconds.get() != 0).then(|| self.get())
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct RawInode {
    generation: Le64,
    last_transaction: Le64,
    len: Le64,
    _stored_len_and_group: [Le64; 2],
    links: Le32,
    uid: Le32,
    gid: Le32,
    mode: Le32,
    device: Le64,
    flags: Le64,
    _sequence_and_reserved: [Le64; 5],
    accessed: RawTime,
    changed: RawTime,
    modified: RawTime,
    created: RawTime,
}

impl RawInode {
    pub(super) fn kind(&self) -> NodeKind {
        NodeKind::from_mode(self.mode.get())
    }
}

pub(super) struct Inode {
    pub(super) place: Place,
    raw: RawInode,
}

impl Inode {
    pub(super) fn find(tree: &mut Tree, place: Place) -> Result<Option<Self>> {
        let item = tree.get(Key::new(place.inode, kind::INODE, 0))?;
        item.map(|item| Ok(Self { place, raw: item.split()?.0 })).transpose()
    }

    pub(super) fn read(tree: &mut Tree, place: Place) -> Result<Self> {
        Self::find(tree, place)?.ok_or_else(|| Error::malformed(format_args!("{place} is missing")))
    }

    pub(super) fn len(&self) -> u64 {
        self.raw.len.get()
    }

    pub(super) fn has_checksums(&self) -> bool {
        !self.flags().contains(InodeFlags::NODATASUM)
    }

    fn flags(&self) -> InodeFlags {
        InodeFlags::from_bits_retain(self.raw.flags.get())
    }

    /// `tree` has just found the inode, whose first extent is mostly in the same leaf.
    pub(super) fn node(&self, tree: &Tree, name: Name) -> Result<Node> {
        let raw = &self.raw;
        let times = Times {
            modified: Some(raw.modified.get()),
            accessed: Some(raw.accessed.get()),
            changed: Some(raw.changed.get()),
            created: raw.created.unless_zero(),
        };
        // What a folder has for a size is only a sum of the lengths of its names.
        let len = if raw.kind() == NodeKind::Directory { 0 } else { self.len() };
        let mut node = Node::new(self.place.id()?, name, raw.kind(), len)
            .with_times(times)
            .with_mode(raw.mode.get())
            .with_owner(raw.uid.get(), raw.gid.get());
        node.links = Some(raw.links.get());
        let first = tree.peek(Key::new(self.place.inode, kind::FILE_EXTENT, 0));
        let first = first.filter(|item| item.key.is_of(self.place.inode, kind::FILE_EXTENT));
        node.position = first.and_then(|it| Extent::parse(it).ok()).map_or(0, |it| it.held().start);
        Ok(node)
    }

    pub(super) fn details(&self) -> Properties {
        let is_device = matches!(self.raw.kind(), NodeKind::BlockDevice | NodeKind::CharDevice);
        let device = is_device.then(|| self.raw.device.get());
        Properties::new()
            .with("subvolume", self.place.subvolume)
            .with("inode", self.place.inode)
            .with("generation", self.raw.generation.get())
            .with("last_transaction", self.raw.last_transaction.get())
            .with_list("flags", self.flags().iter_names().map(|(name, _)| name.to_lowercase()))
            .with_device(device.map(|it| (it >> MINOR_BITS, it % (1 << MINOR_BITS))))
    }
}
