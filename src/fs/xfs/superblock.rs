//! The superblock, and the arithmetic of block and inode numbers that follows from it.

use std::mem::offset_of;
use std::ops::Range;

use super::{FORMAT, seal};
use crate::record::{Be16, Be32, Be64, FromBytes, until_nul};
use crate::{Error, Guid, Name, Probe, Properties, Result, Source, Value};

pub(super) const MAGIC: [u8; 4] = *b"XFSB";
/// The unit of disk addresses, and of the log.
pub(super) const BASIC_BLOCK: u64 = 512;

const VERSION_MASK: u16 = 0xf;
const VERSION_SECOND_FOLDERS: u16 = 0x2000;
const VERSION_IGNORES_CASE: u16 = 0x4000;
const VERSION_MORE_BITS: u16 = 0x8000;
const MORE_FILE_TYPES: u32 = 0x200;
/// Lazy counters, the second layout of attributes, long project ids, and file types.
const MORE_KNOWN: u32 = 0x2 | 0x8 | 0x80 | MORE_FILE_TYPES;
const SMALLEST_GROUP: u64 = 64;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct Incompatible: u32 {
        const FTYPE = 0x1;
        const SPARSE_INODES = 0x2;
        const META_UUID = 0x4;
        const BIGTIME = 0x8;
        const NEEDSREPAIR = 0x10;
        const NREXT64 = 0x20;
        const EXCHANGE = 0x40;
        const PARENT = 0x80;
        const METADIR = 0x100;
        const ZONED = 0x200;
        const ZONE_GAPS = 0x400;
    }

    #[derive(Clone, Copy)]
    pub(super) struct ReadOnly: u32 {
        const FINOBT = 0x1;
        const RMAPBT = 0x2;
        const REFLINK = 0x4;
        const INOBTCOUNT = 0x8;
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct RawSuperblock {
    magic: [u8; 4],
    block_len: Be32,
    blocks: Be64,
    realtime_blocks: Be64,
    _realtime_extents: Be64,
    uuid: [u8; 16],
    pub(super) log_start: Be64,
    root: Be64,
    realtime_inodes: [Be64; 2],
    pub(super) realtime_extent_blocks: Be32,
    group_blocks: Be32,
    groups: Be32,
    _realtime_bitmap_blocks: Be32,
    pub(super) log_blocks: Be32,
    version: Be16,
    sector_len: Be16,
    inode_len: Be16,
    _inodes_per_block: Be16,
    label: [u8; 12],
    block_bits: u8,
    sector_bits: u8,
    inode_bits: u8,
    inodes_per_block_bits: u8,
    group_bits: u8,
    _realtime_extent_bits: u8,
    pub(super) is_being_made: u8,
    _most_inodes_percent: u8,
    inodes: Be64,
    free_inodes: Be64,
    free_blocks: Be64,
    _free_realtime_extents: Be64,
    quota_inodes: [Be64; 2],
    _flags_and_alignments: [Be32; 4],
    folder_block_bits: u8,
    _log_geometry: [u8; 7],
    /// Some kernels wrote this word one place late.
    more_features: [Be32; 2],
    _compatible: Be32,
    read_only: Be32,
    incompatible: Be32,
    _log_incompatible: Be32,
    checksum: [u8; 4],
    _sparse_alignment: Be32,
    project_quota_inode: Be64,
    _sequence: Be64,
    metadata_uuid: [u8; 16],
}

/// A superblock whose geometry holds together.
pub(super) struct Superblock {
    pub(super) raw: RawSuperblock,
    pub(super) block_len: u64,
    pub(super) folder_block_len: u64,
    pub(super) sector_len: u64,
    pub(super) inode_len: u64,
    pub(super) groups: u64,
    pub(super) has_checksums: bool,
    pub(super) incompatible: Incompatible,
    pub(super) read_only: ReadOnly,
}

pub(super) fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    // Copies look like the first, but only that is followed by the header of group 0.
    let superblock = Superblock::new(probe.record(0)?).ok()?;
    let header: super::groups::GroupHeader = probe.record(superblock.sector_len)?;
    (header.number.get() == 0).then(|| superblock.len())
}

impl RawSuperblock {
    fn has_sound_sizes(&self) -> bool {
        let is =
            |len: u32, bits: u8, allowed: Range<u8>| allowed.contains(&bits) && len == 1 << bits;
        is(self.block_len.get(), self.block_bits, 9..17)
            && is(self.sector_len.get().into(), self.sector_bits, 9..self.block_bits + 1)
            && is(self.inode_len.get().into(), self.inode_bits, 8..self.block_bits.min(11) + 1)
            && self.inodes_per_block_bits == self.block_bits - self.inode_bits
            && self.folder_block_bits <= 16 - self.block_bits
    }

    fn has_sound_groups(&self) -> bool {
        let [per_group, groups] = [self.group_blocks, self.groups].map(|it| u64::from(it.get()));
        per_group >= SMALLEST_GROUP
            && groups > 0
            && per_group.next_power_of_two().ilog2() == u32::from(self.group_bits)
            && self.blocks.get().div_ceil(per_group) == groups
            && [self.blocks, self.realtime_blocks]
                .iter()
                .all(|it| it.get() < 1 << (62 - self.block_bits))
    }
}

impl Superblock {
    pub(super) fn read(source: &Source, offset: u64) -> Result<Self> {
        Self::new(source.read_record(offset)?).map_err(|error| error.at(offset))
    }

    fn new(raw: RawSuperblock) -> Result<Self> {
        if raw.magic != MAGIC {
            return Err(Error::unrecognised(FORMAT, "the superblock has no signature"));
        }
        let version = raw.version.get() & VERSION_MASK;
        if !(1..=5).contains(&version) || !raw.has_sound_sizes() || !raw.has_sound_groups() {
            return Err(Error::malformed("the superblock contradicts itself").in_format(FORMAT));
        }
        let has_checksums = version == 5;
        let features = |word: Be32| if has_checksums { word.get() } else { 0 };
        let block_len = u64::from(raw.block_len.get());
        Ok(Self {
            block_len,
            folder_block_len: block_len << raw.folder_block_bits,
            sector_len: raw.sector_len.get().into(),
            inode_len: raw.inode_len.get().into(),
            groups: raw.groups.get().into(),
            has_checksums,
            incompatible: Incompatible::from_bits_retain(features(raw.incompatible)),
            read_only: ReadOnly::from_bits_retain(features(raw.read_only)),
            raw,
        })
    }

    pub(super) fn check_sum(&self, source: &Source, offset: u64) -> Result<()> {
        let sector = source.read_vec(offset, self.sector_len as usize)?;
        match !self.has_checksums || seal::sum_holds(&sector, offset_of!(RawSuperblock, checksum)) {
            true => Ok(()),
            false => Err(Error::corrupt(FORMAT, offset, "the superblock has a wrong checksum")),
        }
    }

    /// Refuses what changes the layout in a way that is not read.
    pub(super) fn check_features(&self) -> Result<()> {
        let version = self.raw.version.get();
        let unread = Incompatible::METADIR | Incompatible::ZONED | Incompatible::ZONE_GAPS;
        let unknown = match self.has_checksums {
            true => self.incompatible.bits() & !Incompatible::all().bits(),
            false => self.more_features() & !MORE_KNOWN,
        };
        let what = if version & VERSION_MASK < 4 {
            format!("version {}", version & VERSION_MASK)
        } else if !self.has_checksums && version & VERSION_SECOND_FOLDERS == 0 {
            "the first form of folders, from IRIX,".into()
        } else if let Some((name, _)) = (self.incompatible & unread).iter_names().next() {
            format!("the feature {}", name.to_lowercase())
        } else if unknown != 0 {
            format!("the unknown feature {unknown:#x}")
        } else {
            return Ok(());
        };
        Err(Error::unsupported(FORMAT, format_args!("{what} is not read")))
    }

    fn more_features(&self) -> u32 {
        let [first, second] = self.raw.more_features.map(Be32::get);
        if self.raw.version.get() & VERSION_MORE_BITS == 0 { 0 } else { first | second }
    }

    pub(super) fn has_file_types(&self) -> bool {
        self.incompatible.contains(Incompatible::FTYPE)
            || self.more_features() & MORE_FILE_TYPES != 0
    }

    pub(super) fn ignores_case(&self) -> bool {
        self.raw.version.get() & VERSION_IGNORES_CASE != 0
    }

    /// The UUID in the structures, which stays when the volume is given a new one.
    pub(super) fn metadata_uuid(&self) -> [u8; 16] {
        match self.incompatible.contains(Incompatible::META_UUID) {
            true => self.raw.metadata_uuid,
            false => self.raw.uuid,
        }
    }

    pub(super) fn len(&self) -> u64 {
        self.raw.blocks.get() * self.block_len
    }

    pub(super) fn realtime_len(&self) -> u64 {
        self.raw.realtime_blocks.get() * self.block_len
    }

    pub(super) fn group_len(&self) -> u64 {
        u64::from(self.raw.group_blocks.get()) * self.block_len
    }

    pub(super) fn root(&self) -> u64 {
        self.raw.root.get()
    }

    /// Whether an inode holds quotas or the realtime bitmap, and so has no name.
    pub(super) fn is_own_inode(&self, number: u64) -> bool {
        let raw = &self.raw;
        // A copy of the superblock can lack these two, which are made right after the root.
        let mut realtime = (1..).zip(raw.realtime_inodes).map(|(after, it)| match it.get() {
            u64::MAX => self.root().wrapping_add(after),
            stated => stated,
        });
        realtime.any(|it| it == number)
            || raw.quota_inodes.iter().any(|it| it.get() == number)
            || self.has_checksums && raw.project_quota_inode.get() == number
    }

    /// The bytes of `count` blocks from `block` of a group on, if they lie within it.
    pub(super) fn in_group(&self, group: u64, block: u64, count: u64) -> Option<Range<u64>> {
        let per_group = u64::from(self.raw.group_blocks.get());
        let is_inside = group < self.groups
            && block + count <= per_group
            && group * per_group + block + count <= self.raw.blocks.get();
        is_inside.then(|| {
            let start = (group * per_group + block) * self.block_len;
            start..start + count * self.block_len
        })
    }

    /// The same for a block number, whose high bits are the group's.
    pub(super) fn bytes_of(&self, block: u64, count: u64) -> Option<Range<u64>> {
        let bits = self.raw.group_bits;
        self.in_group(block >> bits, block & ((1 << bits) - 1), count)
    }

    pub(super) fn inode_offset(&self, number: u64) -> Option<u64> {
        let bits = self.raw.inodes_per_block_bits;
        let block = self.bytes_of(number >> bits, 1).filter(|block| block.start != 0)?;
        Some(block.start + (number & ((1 << bits) - 1)) * self.inode_len)
    }

    pub(super) fn inode_number(&self, group: u64, within: u32) -> u64 {
        (group << (self.raw.group_bits + self.raw.inodes_per_block_bits)) | u64::from(within)
    }

    pub(super) fn properties(&self) -> Properties {
        let raw = &self.raw;
        let label = Some(until_nul(&raw.label)).filter(|it| !it.is_empty()).map(Name::from_bytes);
        let mut incompatible = self.incompatible;
        incompatible.set(Incompatible::FTYPE, self.has_file_types());
        let features = (incompatible.iter_names().map(|it| it.0))
            .chain(self.read_only.iter_names().map(|it| it.0))
            .chain(self.ignores_case().then_some("ascii_ci"));
        let realtime_len = Some(self.realtime_len()).filter(|len| *len != 0);
        Properties::new()
            .with("version", u32::from(raw.version.get() & VERSION_MASK))
            .with_some("label", label.as_ref())
            .with_some("uuid", Guid::from_be_bytes(raw.uuid).non_nil())
            .with("block_size", Value::Size(self.block_len))
            .with("blocks", raw.blocks.get())
            .with("free_blocks", raw.free_blocks.get())
            .with("groups", self.groups)
            .with("inode_size", Value::Size(self.inode_len))
            .with("inodes", raw.inodes.get())
            .with("free_inodes", raw.free_inodes.get())
            .with_some("realtime_size", realtime_len.map(Value::Size))
            .with_list("features", features.map(str::to_lowercase))
    }
}
