//! The superblock, validated into the sizes that everything else is computed from.

use super::FORMAT;
use crate::codec::checksum::{agree, crc32c_from};
use crate::finding::Findings;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at, until_nul};
use crate::{Error, Guid, Name, Probe, Properties, Result, Source, Timestamp, Value};

pub(super) const PRIMARY: u64 = 1024;
/// The second group's copy, for blocks of 1, 2 and 4 KiB in groups of the usual size.
pub(super) const BACKUPS: [u64; 3] = [8193 << 10, 16_384 << 11, 32_768 << 12];

const MAGIC: u16 = 0xef53;
const STATE_CLEAN: u16 = 1;
const STATE_HAS_ERRORS: u16 = 2;
const UNSIGNED_HASH: u32 = 2;
pub(super) const SMALLEST_INODE: usize = 128;

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    pub(super) struct Compatible: u32 {
        const HAS_JOURNAL = 0x4;
        const EXT_ATTR = 0x8;
        const RESIZE_INODE = 0x10;
        const DIR_INDEX = 0x20;
        const SPARSE_SUPER2 = 0x200;
        const FAST_COMMIT = 0x400;
        const STABLE_INODES = 0x800;
        const ORPHAN_FILE = 0x1000;
    }

    /// Any other bit may change how data is read.
    #[derive(Clone, Copy)]
    pub(super) struct Incompatible: u32 {
        const COMPRESSION = 0x1;
        const FILETYPE = 0x2;
        const NEEDS_RECOVERY = 0x4;
        const JOURNAL_DEV = 0x8;
        const META_BG = 0x10;
        const EXTENT = 0x40;
        const BITS_64 = 0x80;
        const MMP = 0x100;
        const FLEX_BG = 0x200;
        const EA_INODE = 0x400;
        const DIRDATA = 0x1000;
        const METADATA_CSUM_SEED = 0x2000;
        const LARGE_DIR = 0x4000;
        const INLINE_DATA = 0x8000;
        const ENCRYPT = 0x1_0000;
        const CASEFOLD = 0x2_0000;
    }

    #[derive(Clone, Copy)]
    pub(super) struct ReadOnly: u32 {
        const SPARSE_SUPER = 0x1;
        const LARGE_FILE = 0x2;
        const HUGE_FILE = 0x8;
        const UNINIT_BG = 0x10;
        const DIR_NLINK = 0x20;
        const EXTRA_ISIZE = 0x40;
        const QUOTA = 0x100;
        const BIGALLOC = 0x200;
        const METADATA_CSUM = 0x400;
        const PROJECT = 0x2000;
        const SHARED_BLOCKS = 0x4000;
        const VERITY = 0x8000;
        const ORPHAN_PRESENT = 0x1_0000;
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct RawSuperblock {
    pub(super) inodes: Le32,
    blocks: Le32,
    _reserved_blocks: Le32,
    free_blocks: Le32,
    free_inodes: Le32,
    pub(super) first_data_block: Le32,
    log_block_size: Le32,
    log_cluster_size: Le32,
    pub(super) blocks_per_group: Le32,
    _clusters_per_group: Le32,
    pub(super) inodes_per_group: Le32,
    mounted: Le32,
    written: Le32,
    mount_count: Le16,
    _most_mounts: Le16,
    magic: Le16,
    state: Le16,
    _error_behaviour_and_minor_revision: [Le16; 2],
    checked: Le32,
    _check_interval_and_creator: [Le32; 2],
    revision: Le32,
    _reserved_owner: [Le16; 2],
    first_inode: Le32,
    inode_len: Le16,
    own_group: Le16,
    compatible: Le32,
    incompatible: Le32,
    read_only: Le32,
    pub(super) uuid: [u8; 16],
    label: [u8; 16],
    last_mount_point: [u8; 64],
    _compression_and_preallocation: [u8; 6],
    pub(super) reserved_descriptor_blocks: Le16,
    _journal_uuid: [u8; 16],
    pub(super) journal_inode: Le32,
    _journal_device: Le32,
    pub(super) last_orphan: Le32,
    pub(super) hash_seed: [Le32; 4],
    _default_hash_and_journal_backup: [u8; 2],
    descriptor_len: Le16,
    _mount_options: Le32,
    pub(super) first_meta_group: Le32,
    created: Le32,
    _journal_blocks: [Le32; 17],
    blocks_high: Le32,
    _reserved_blocks_high: Le32,
    free_blocks_high: Le32,
    _extra_inode_sizes: [Le16; 2],
    flags: Le32,
    _raid_stride_and_protection_interval: [Le16; 2],
    mount_protection_block: Le64,
    _raid_snapshots_and_errors: [u8; 208],
    quota_inodes: [Le32; 2],
    _overhead: Le32,
    pub(super) backup_groups: [Le32; 2],
    _encryption_and_lost_and_found: [u8; 24],
    project_quota_inode: Le32,
    checksum_seed: Le32,
    _high_times_and_encoding: [u8; 12],
    orphan_file_inode: Le32,
    _rest: [u8; 376],
    checksum: Le32,
}

pub(super) struct Superblock {
    pub(super) raw: RawSuperblock,
    pub(super) compatible: Compatible,
    pub(super) incompatible: Incompatible,
    pub(super) read_only: ReadOnly,
    pub(super) block_len: u64,
    pub(super) blocks_per_cluster: u64,
    /// Small enough that no block's offset overflows.
    pub(super) blocks: u64,
    pub(super) groups: u64,
    pub(super) inode_len: usize,
    pub(super) descriptor_len: usize,
    /// Present if the metadata has checksums.
    pub(super) checksum_seed: Option<u32>,
}

/// Whether a superblock lies at `offset`, and knows that it is the copy that belongs there.
pub(super) fn is_at(probe: &Probe<'_>, offset: u64) -> bool {
    let is_journal = |flags: u32| flags & Incompatible::JOURNAL_DEV.bits() != 0;
    let raw = probe.record::<RawSuperblock>(offset);
    raw.is_some_and(|raw| raw.belongs_at(offset) && !is_journal(raw.incompatible.get()))
}

pub(super) fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    let is_first = |raw: &RawSuperblock| raw.belongs_at(PRIMARY) && raw.own_group.get() == 0;
    Superblock::new(probe.record(PRIMARY).filter(is_first)?).ok().map(|it| it.len())
}

impl RawSuperblock {
    fn belongs_at(&self, offset: u64) -> bool {
        let block_len = 1024u64 << self.log_block_size.get().min(6);
        let second_group =
            u64::from(self.first_data_block.get()) + u64::from(self.blocks_per_group.get());
        self.magic.get() == MAGIC
            && self.log_block_size.get() <= 6
            && self.revision.get() <= 1
            && self.inodes_per_group.get() != 0
            && (offset == PRIMARY
                || offset == second_group * block_len && self.own_group.get() == 1)
    }
}

impl Superblock {
    /// The first sound copy, or else the first that makes sense.
    pub(super) fn find(source: &Source, findings: &Findings) -> Result<Self> {
        let primary = Self::read(source, PRIMARY);
        let fault = match &primary {
            Ok((_, true)) => return primary.map(|(superblock, _)| superblock),
            Ok((_, false)) => "the superblock has a wrong checksum",
            Err(error) => error.cause(),
        };
        let sound_backup = |at: u64| Self::read(source, at).ok().filter(|(_, is_sound)| *is_sound);
        let Some((backup, _)) = BACKUPS.into_iter().find_map(sound_backup) else {
            findings.damage(format_args!("{fault}, and there is no backup"));
            return primary.map(|(superblock, _)| superblock);
        };
        findings.damage(format_args!("{fault}; a backup is used, whose times and state are older"));
        Ok(backup)
    }

    /// The superblock, and whether its checksum holds.
    fn read(source: &Source, offset: u64) -> Result<(Self, bool)> {
        let bytes = source.read_vec(offset, size_of::<RawSuperblock>())?;
        let raw = record_at(&bytes, 0).filter(|raw: &RawSuperblock| raw.belongs_at(offset));
        let superblock =
            Self::new(raw.ok_or_else(|| Error::unrecognised(FORMAT, "there is no superblock"))?)
                .map_err(|error| error.in_format(FORMAT).at(offset))?;
        let checksum = crc32c_from(!0, &[&bytes[..std::mem::offset_of!(RawSuperblock, checksum)]]);
        let is_sound =
            superblock.checksum_seed.is_none() || agree(superblock.raw.checksum.get(), checksum);
        Ok((superblock, is_sound))
    }

    fn new(raw: RawSuperblock) -> Result<Self> {
        let compatible = Compatible::from_bits_retain(raw.compatible.get());
        let read_only = ReadOnly::from_bits_retain(raw.read_only.get());
        let incompatible = Incompatible::from_bits(raw.incompatible.get()).ok_or_else(|| {
            let unknown = raw.incompatible.get() & !Incompatible::all().bits();
            Error::unsupported(
                FORMAT,
                format_args!("the incompatible feature 0x{unknown:x} is unknown"),
            )
        })?;
        if incompatible.contains(Incompatible::JOURNAL_DEV) {
            return Err(Error::unsupported(
                FORMAT,
                "this is another volume's journal, and holds no files",
            ));
        }
        let require = |holds: bool, what: &str| match holds {
            true => Ok(()),
            false => {
                Err(Error::malformed(format_args!("the superblock gives an impossible {what}")))
            }
        };
        let block_len = 1024u64 << raw.log_block_size.get();
        let fits_block = |len: usize, least: usize| {
            len.is_power_of_two() && (least..=block_len as usize).contains(&len)
        };
        let is_wide = incompatible.contains(Incompatible::BITS_64);

        let inode_len =
            if raw.revision.get() == 0 { SMALLEST_INODE } else { raw.inode_len.get().into() };
        require(fits_block(inode_len, SMALLEST_INODE), "inode size")?;
        let descriptor_len = if is_wide { raw.descriptor_len.get().into() } else { 32 };
        require(fits_block(descriptor_len, 32), "descriptor size")?;
        let cluster_shift = match read_only.contains(ReadOnly::BIGALLOC) {
            true => raw.log_cluster_size.get().wrapping_sub(raw.log_block_size.get()),
            false => 0,
        };
        require(cluster_shift <= 20, "cluster size")?;
        let blocks_per_group = u64::from(raw.blocks_per_group.get());
        let bits_per_group = blocks_per_group >> cluster_shift;
        require(
            (8..=8 * block_len).contains(&bits_per_group) && bits_per_group.is_multiple_of(8),
            "group size",
        )?;
        let blocks = join(raw.blocks, raw.blocks_high, is_wide);
        let first = u64::from(raw.first_data_block.get());
        require(
            first <= 1 && blocks > first && blocks < (1 << 62) / block_len,
            "number of blocks",
        )?;

        let checksum_seed = read_only.contains(ReadOnly::METADATA_CSUM).then(|| {
            let is_stored = incompatible.contains(Incompatible::METADATA_CSUM_SEED);
            if is_stored { raw.checksum_seed.get() } else { crc32c_from(!0, &[&raw.uuid]) }
        });
        Ok(Self {
            raw,
            compatible,
            incompatible,
            read_only,
            block_len,
            blocks_per_cluster: 1 << cluster_shift,
            blocks,
            groups: (blocks - first).div_ceil(blocks_per_group),
            inode_len,
            descriptor_len,
            checksum_seed,
        })
    }

    pub(super) fn len(&self) -> u64 {
        self.blocks * self.block_len
    }

    /// Whether an inode serves the volume itself, and so needs no name.
    pub(super) fn is_own_inode(&self, number: u32) -> bool {
        let raw = &self.raw;
        let first_ordinary = if raw.revision.get() == 0 { 11 } else { raw.first_inode.get() };
        let [users, groups] = raw.quota_inodes;
        number < first_ordinary
            || self.orphan_file() == Some(number)
            || [raw.journal_inode, users, groups, raw.project_quota_inode]
                .map(Le32::get)
                .contains(&number)
    }

    pub(super) fn orphan_file(&self) -> Option<u32> {
        let has_one = self.compatible.contains(Compatible::ORPHAN_FILE);
        Some(self.raw.orphan_file_inode.get()).filter(|it| has_one && *it != 0)
    }

    /// 0 if there is none.
    pub(super) fn mount_protection_block(&self) -> u64 {
        let has_one = self.incompatible.contains(Incompatible::MMP);
        if has_one { self.raw.mount_protection_block.get() } else { 0 }
    }

    pub(super) fn hashes_unsigned_bytes(&self) -> bool {
        self.raw.flags.get() & UNSIGNED_HASH != 0
    }

    pub(super) fn label(&self) -> Option<Name> {
        text(&self.raw.label)
    }

    pub(super) fn needs_recovery(&self) -> bool {
        self.incompatible.contains(Incompatible::NEEDS_RECOVERY)
    }

    pub(super) fn report_state(&self, source: &Source, findings: &Findings) {
        if !self.needs_recovery() && self.raw.state.get() & STATE_CLEAN == 0 {
            findings.note("the volume was not unmounted cleanly");
        }
        if self.raw.state.get() & STATE_HAS_ERRORS != 0 {
            findings.note("the system that used the volume marked it as having errors");
        }
        crate::fs::check_len(source, self.len(), findings);
    }

    pub(super) fn properties(&self) -> Properties {
        let raw = &self.raw;
        let time = |seconds: Le32| {
            Some(seconds.get().into()).filter(|it| *it != 0).map(Timestamp::from_unix)
        };
        let has_journal = self.compatible.contains(Compatible::HAS_JOURNAL);
        let of_ext3 = Incompatible::FILETYPE | Incompatible::NEEDS_RECOVERY | Incompatible::META_BG;
        let version = match (of_ext3.contains(self.incompatible), has_journal) {
            (false, _) => "ext4",
            (true, true) => "ext3",
            (true, false) => "ext2",
        };
        let names = self.compatible.iter_names().map(|it| it.0);
        let names = names
            .chain(self.incompatible.iter_names().map(|it| it.0))
            .chain(self.read_only.iter_names().map(|it| it.0));
        let features: Vec<String> =
            names.map(|name| name.replace("BITS_64", "64bit").to_lowercase()).collect();
        let cluster_len =
            (self.blocks_per_cluster > 1).then_some(self.blocks_per_cluster * self.block_len);
        let is_wide = self.incompatible.contains(Incompatible::BITS_64);
        Properties::new()
            .with("version", version)
            .with_some("label", self.label().as_ref())
            .with_some("uuid", Guid::from_be_bytes(raw.uuid).non_nil())
            .with("block_size", Value::Size(self.block_len))
            .with_some("cluster_size", cluster_len.map(Value::Size))
            .with("blocks", self.blocks)
            .with("free_blocks", join(raw.free_blocks, raw.free_blocks_high, is_wide))
            .with("inodes", raw.inodes.get())
            .with("free_inodes", raw.free_inodes.get())
            .with("inode_size", Value::Size(self.inode_len as u64))
            .with_some("journal_inode", has_journal.then_some(raw.journal_inode.get()))
            .with_some("created", time(raw.created))
            .with_some("mounted", time(raw.mounted))
            .with_some("modified", time(raw.written))
            .with_some("checked", time(raw.checked))
            .with("mount_count", raw.mount_count.get())
            .with_some(
                "last_mount_point",
                text(&raw.last_mount_point).map(|it| crate::LinkTarget::from(it).to_string()),
            )
            .with_list("features", features)
    }
}

/// A number whose upper half is stored elsewhere, and only if the volume is 64-bit.
pub(super) fn join(low: Le32, high: Le32, is_wide: bool) -> u64 {
    u64::from(low.get()) | if is_wide { u64::from(high.get()) << 32 } else { 0 }
}

fn text(field: &[u8]) -> Option<Name> {
    Some(until_nul(field)).filter(|text| !text.is_empty()).map(Name::from_bytes)
}

const _: () = assert!(size_of::<RawSuperblock>() == 1024);
