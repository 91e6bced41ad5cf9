//! Inodes.

use std::fmt::Display;
use std::mem::offset_of;

use super::FORMAT;
use super::superblock::{Incompatible, SMALLEST_INODE, Superblock, join};
use crate::codec::checksum::{agree, crc32c_from};
use crate::fs::NodeKind;
use crate::record::{FromBytes, Le16, Le32, LeI32, record_at};
use crate::{Error, Properties, Result, Times, Timestamp};

pub(super) const MAP_LEN: usize = 60;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct InodeFlags: u32 {
        const SYNC = 0x8;
        const IMMUTABLE = 0x10;
        const APPEND_ONLY = 0x20;
        const NO_DUMP = 0x40;
        const NO_ATIME = 0x80;
        const COMPRESSED = 0x200;
        const ENCRYPTED = 0x800;
        const INDEXED = 0x1000;
        const EXTENTS = 0x8_0000;
        const VERITY = 0x10_0000;
        const ATTRIBUTE_VALUE = 0x20_0000;
        const INLINE_DATA = 0x1000_0000;
        const CASEFOLD = 0x4000_0000;
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct RawInode {
    mode: Le16,
    uid: Le16,
    size: Le32,
    accessed: LeI32,
    changed: LeI32,
    modified: LeI32,
    deleted: Le32,
    gid: Le16,
    links: Le16,
    sectors: Le32,
    flags: Le32,
    _version: Le32,
    /// Block numbers, the root of an extent tree, a link's target, a device or inline data.
    map: [u8; MAP_LEN],
    generation: Le32,
    attribute_block: Le32,
    size_high: Le32,
    _fragment: Le32,
    _sectors_high: Le16,
    attribute_block_high: Le16,
    uid_high: Le16,
    gid_high: Le16,
    checksum: Le16,
    _reserved: Le16,
}

/// What follows in a large inode. Only the fields within `len` are there.
#[derive(FromBytes)]
#[repr(C)]
struct Extra {
    len: Le16,
    checksum_high: Le16,
    changed: Le32,
    modified: Le32,
    accessed: Le32,
    created_seconds: LeI32,
    created: Le32,
}

impl RawInode {
    pub(super) fn is_deleted(&self) -> bool {
        self.links.get() == 0 && self.mode.get() != 0
    }

    pub(super) fn is_live(&self) -> bool {
        self.links.get() != 0 && self.mode.get() != 0
    }

    /// Whether it holds the value of another inode's attribute, and so has no name.
    pub(super) fn is_attribute_value(&self) -> bool {
        self.flags.get() & InodeFlags::ATTRIBUTE_VALUE.bits() != 0
    }

    pub(super) fn kind(&self) -> NodeKind {
        NodeKind::from_mode(self.mode.get().into())
    }
}

pub(super) struct Inode {
    pub(super) number: u32,
    pub(super) offset: u64,
    pub(super) len: u64,
    pub(super) attribute_block: u64,
    /// What the checksums of its blocks start from, if the volume has any.
    pub(super) checksum_seed: Option<u32>,
    /// Whether a replay has changed it, which leaves its checksum behind.
    pub(super) is_amended: bool,
    raw: RawInode,
    bytes: Vec<u8>,
}

impl Inode {
    pub(super) fn parse(
        number: u32,
        offset: u64,
        bytes: Vec<u8>,
        superblock: &Superblock,
    ) -> Result<Self> {
        let raw: RawInode = record_at(&bytes, 0)
            .ok_or_else(|| Error::corrupt(FORMAT, offset, "an inode is cut short"))?;
        let has = |feature: Incompatible| superblock.incompatible.contains(feature);
        let len = join(
            raw.size,
            raw.size_high,
            raw.kind() == NodeKind::File || has(Incompatible::LARGE_DIR),
        );
        let block_high = u32::from(raw.attribute_block_high.get()).into();
        let attribute_block = join(raw.attribute_block, block_high, has(Incompatible::BITS_64));
        let identity = [number.to_le_bytes(), raw.generation.to_bytes()];
        let checksum_seed =
            superblock.checksum_seed.map(|seed| crc32c_from(seed, &[identity.as_flattened()]));
        Ok(Self {
            number,
            offset,
            len,
            attribute_block,
            checksum_seed,
            is_amended: false,
            raw,
            bytes,
        })
    }

    /// The inode with its first bytes replaced.
    pub(super) fn with_fields(&self, fields: &[u8], superblock: &Superblock) -> Result<Self> {
        let rest = self.bytes.get(fields.len()..).filter(|_| fields.len() >= SMALLEST_INODE);
        let rest = rest.ok_or_else(|| self.corrupt("its new fields have an impossible length"))?;
        Self::parse(self.number, self.offset, [fields, rest].concat(), superblock)
    }

    pub(super) fn with_links(&self, links: u16, superblock: &Superblock) -> Result<Self> {
        let mut bytes = self.bytes.clone();
        bytes[offset_of!(RawInode, links)..][..size_of::<Le16>()]
            .copy_from_slice(&links.to_le_bytes());
        self.with_fields(&bytes, superblock)
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub(super) fn generation(&self) -> u32 {
        self.raw.generation.get()
    }

    pub(super) fn corrupt(&self, cause: impl Display) -> Error {
        Error::corrupt(FORMAT, self.offset, format_args!("inode {}: {cause}", self.number))
    }

    pub(super) fn kind(&self) -> NodeKind {
        self.raw.kind()
    }

    pub(super) fn mode(&self) -> u32 {
        self.raw.mode.get().into()
    }

    pub(super) fn flags(&self) -> InodeFlags {
        InodeFlags::from_bits_retain(self.raw.flags.get())
    }

    pub(super) fn links(&self) -> u32 {
        self.raw.links.get().into()
    }

    /// The bytes of the blocks that it was given, its map's own included.
    pub(super) fn allocated_len(&self) -> u64 {
        u64::from(self.raw.sectors.get()) * 512
    }

    pub(super) fn owner(&self) -> (u32, u32) {
        let join = |low: Le16, high: Le16| u32::from(low.get()) | u32::from(high.get()) << 16;
        (join(self.raw.uid, self.raw.uid_high), join(self.raw.gid, self.raw.gid_high))
    }

    pub(super) fn is_deleted(&self) -> bool {
        self.raw.is_deleted()
    }

    /// On the list of orphans, the field for the time of deletion links the next.
    pub(super) fn next_orphan(&self) -> u32 {
        self.raw.deleted.get()
    }

    pub(super) fn is_blank(&self) -> bool {
        self.raw.mode.get() == 0
    }

    pub(super) fn map(&self) -> &[u8; MAP_LEN] {
        &self.raw.map
    }

    /// Whether the map names blocks, rather than holding the contents or a device number itself.
    /// A link goes by its size, since an attribute block also raises the count of blocks.
    pub(super) fn has_blocks(&self) -> bool {
        !self.flags().contains(InodeFlags::INLINE_DATA)
            && match self.kind() {
                NodeKind::Symlink => self.len >= MAP_LEN as u64,
                kind => matches!(kind, NodeKind::File | NodeKind::Directory),
            }
    }

    /// The room after the fields, in which attributes can lie.
    pub(super) fn spare(&self) -> &[u8] {
        let extra_len = self.extra().map_or(0, |(_, len)| len);
        self.bytes.get(SMALLEST_INODE + extra_len..).filter(|_| extra_len > 0).unwrap_or_default()
    }

    fn extra(&self) -> Option<(Extra, usize)> {
        let extra: Extra = record_at(&self.bytes, SMALLEST_INODE)?;
        let len = usize::from(extra.len.get());
        (SMALLEST_INODE + len <= self.bytes.len()).then_some((extra, len))
    }

    pub(super) fn times(&self) -> Times {
        let extra = self.extra();
        let field = |at: usize, value: fn(&Extra) -> u32| {
            extra
                .as_ref()
                .filter(|(_, len)| at + size_of::<Le32>() <= *len)
                .map(|(extra, _)| value(extra))
        };
        // The low two bits extend the seconds past 2038, and the rest are nanoseconds.
        let time = |seconds: i32, finer: Option<u32>| match finer {
            Some(finer) => Timestamp::from_unix(i64::from(seconds) + (i64::from(finer & 3) << 32))
                .with_fraction(finer >> 2, 9),
            None => Timestamp::from_unix(seconds.into()),
        };
        let created = field(offset_of!(Extra, created_seconds), |it| {
            it.created_seconds.get().cast_unsigned()
        });
        let created_finer = field(offset_of!(Extra, created), |it| it.created.get());
        Times {
            modified: Some(time(
                self.raw.modified.get(),
                field(offset_of!(Extra, modified), |it| it.modified.get()),
            )),
            accessed: Some(time(
                self.raw.accessed.get(),
                field(offset_of!(Extra, accessed), |it| it.accessed.get()),
            )),
            changed: Some(time(
                self.raw.changed.get(),
                field(offset_of!(Extra, changed), |it| it.changed.get()),
            )),
            created: created
                .filter(|it| *it != 0)
                .map(|seconds| time(seconds.cast_signed(), created_finer)),
        }
    }

    pub(super) fn is_sound(&self) -> bool {
        let Some(seed) = self.checksum_seed.filter(|_| !self.is_amended) else { return true };
        let (low_at, half) = (offset_of!(RawInode, checksum), size_of::<Le16>());
        let (before, after) = (&self.bytes[..low_at], &self.bytes[low_at + half..]);
        let low = u32::from(self.raw.checksum.get());
        match self.extra().filter(|(_, len)| *len >= offset_of!(Extra, changed)) {
            Some((extra, _)) => {
                let (between, rest) = after
                    .split_at(SMALLEST_INODE + offset_of!(Extra, checksum_high) - low_at - half);
                let stored = low | u32::from(extra.checksum_high.get()) << 16;
                agree(
                    stored,
                    crc32c_from(seed, &[before, &[0; 2], between, &[0; 2], &rest[half..]]),
                )
            }
            None => agree(low, crc32c_from(seed, &[before, &[0; 2], after]) & 0xffff),
        }
    }

    /// The major and minor number, from the old 16-bit field or else the new one after it.
    fn device(&self) -> Option<(u32, u32)> {
        let [old, new] = record_at::<[Le32; 2]>(self.map(), 0)?.map(Le32::get);
        matches!(self.kind(), NodeKind::CharDevice | NodeKind::BlockDevice).then_some(match old {
            0 => (new >> 8 & 0xfff, new & 0xff | new >> 12 & 0xf_ff00),
            _ => (old >> 8 & 0xff, old & 0xff),
        })
    }

    pub(super) fn details(&self, is_freed: bool) -> Properties {
        let deleted = Some(self.raw.deleted.get()).filter(|seconds| *seconds != 0 && is_freed);
        Properties::new()
            .with("inode_offset", self.offset)
            .with("generation", self.raw.generation.get())
            .with_list("flags", self.flags().iter_names().map(|(name, _)| name.to_lowercase()))
            .with_device(self.device())
            .with_some("deleted", deleted.map(|seconds| Timestamp::from_unix(seconds.into())))
    }
}
