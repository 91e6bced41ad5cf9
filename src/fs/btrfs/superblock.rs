//! The superblock of one device, and its copies.

use std::cmp::Reverse;
use std::ops::Range;

use bitflags::bitflags;

use super::FORMAT;
use super::block::Pointer;
use super::checksum::Checksum;
use crate::record::{FromBytes, Le16, Le32, Le64, record_at, until_nul};
use crate::{Confidence, Error, Guid, Name, Probe, Properties, Result, Source, Value};

const MAGIC: [u8; 8] = *b"_BHRfS_M";
const PRIMARY: u64 = 64 << 10;
const COPIES: [u64; 2] = [64 << 20, 256 << 30];
const LEN: usize = 4096;
const LARGEST_NODE: u64 = 64 << 10;

const IS_SEED: u64 = 1 << 32;
/// In either version of `btrfs-image`.
const IS_METADATA_DUMP: u64 = 3 << 33;

pub(super) type Uuid = [u8; 16];

bitflags! {
    #[derive(Clone, Copy)]
    struct Incompatible: u64 {
        const MIXED_BACKREF = 1;
        const DEFAULT_SUBVOL = 1 << 1;
        const MIXED_GROUPS = 1 << 2;
        const COMPRESS_LZO = 1 << 3;
        const COMPRESS_ZSTD = 1 << 4;
        const BIG_METADATA = 1 << 5;
        const EXTENDED_IREF = 1 << 6;
        const RAID56 = 1 << 7;
        const SKINNY_METADATA = 1 << 8;
        const NO_HOLES = 1 << 9;
        const METADATA_UUID = 1 << 10;
        const RAID1C34 = 1 << 11;
        const ZONED = 1 << 12;
        const EXTENT_TREE_V2 = 1 << 13;
        const RAID_STRIPE_TREE = 1 << 14;
        const SIMPLE_QUOTA = 1 << 16;
    }

    struct ReadOnly: u64 {
        const FREE_SPACE_TREE = 1;
        const VERITY = 1 << 2;
        const BLOCK_GROUP_TREE = 1 << 3;
    }
}

const REFUSED: [(Incompatible, &str); 3] = [
    (Incompatible::ZONED, "a zoned volume"),
    (Incompatible::EXTENT_TREE_V2, "extent tree v2"),
    (Incompatible::RAID_STRIPE_TREE, "the RAID stripe tree"),
];

#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct DeviceItem {
    pub(super) id: Le64,
    pub(super) len: Le64,
    _usage_and_geometry: [u8; 50],
    pub(super) uuid: Uuid,
    _volume: Uuid,
}

/// The roots of one of the last four transactions.
#[derive(Clone, FromBytes)]
#[repr(C)]
struct BackupRoots {
    root: Le64,
    generation: Le64,
    _other_trees_and_sizes: [u8; 136],
    level: u8,
    _other_levels: [u8; 15],
}

/// All that a probe needs.
#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct Identity {
    _checksum: [u8; 32],
    pub(super) uuid: Uuid,
    own_offset: Le64,
    flags: Le64,
    magic: [u8; 8],
}

#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct RawSuperblock {
    pub(super) identity: Identity,
    pub(super) generation: Le64,
    root: Le64,
    chunk_root: Le64,
    pub(super) log_root: Le64,
    _log_generation: Le64,
    total_bytes: Le64,
    used_bytes: Le64,
    _root_folder: Le64,
    pub(super) device_count: Le64,
    sector_len: Le32,
    node_len: Le32,
    _leaf_and_stripe_len: [Le32; 2],
    system_chunks_len: Le32,
    chunk_generation: Le64,
    _compatible: Le64,
    read_only: Le64,
    incompatible: Le64,
    checksum_type: Le16,
    root_level: u8,
    chunk_level: u8,
    _log_level: u8,
    pub(super) device: DeviceItem,
    label: [u8; 256],
    _cache_generations: [Le64; 2],
    metadata_uuid: Uuid,
    _reserved: [u8; 224],
    system_chunks: [u8; 2048],
    backups: [BackupRoots; 4],
}

#[derive(Clone)]
pub(super) struct Superblock {
    pub(super) raw: Box<RawSuperblock>,
    pub(super) checksum: Checksum,
    pub(super) sector_len: u64,
    pub(super) node_len: u64,
    is_sealed: bool,
}

/// A zoned device has its superblocks in a log, which begins at byte 0.
fn first_place(probe: &Probe<'_>) -> Option<u64> {
    [PRIMARY, 0].into_iter().find(|at| probe.record(*at).is_some_and(|it| belongs_at(&it, PRIMARY)))
}

fn belongs_at(identity: &Identity, offset: u64) -> bool {
    identity.magic == MAGIC && identity.own_offset.get() == offset
}

/// The superblock lies where partition tables and other formats can leave it alone.
pub(super) fn probe(probe: &Probe<'_>) -> Confidence {
    let is_copy = |at: &u64| probe.record(*at).is_some_and(|it| belongs_at(&it, *at));
    match first_place(probe) {
        Some(PRIMARY) => Confidence::Likely,
        Some(_) => Confidence::Likely.when(probe.record(0).is_some_and(|it| is_zoned(&it))),
        None => Confidence::Weak.when(COPIES.iter().any(is_copy)),
    }
}

fn is_zoned(raw: &RawSuperblock) -> bool {
    raw.identity.magic == MAGIC && raw.incompatible.get() & Incompatible::ZONED.bits() != 0
}

pub(super) fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    probe.record(PRIMARY).filter(|it| belongs_at(it, PRIMARY))?;
    let superblock = Superblock::read(probe.source(), PRIMARY).ok();
    superblock.filter(|it| it.is_sealed).map(|it| it.raw.device.len.get())
}

/// Where a device of `len` bytes has superblocks.
pub(super) fn places(len: u64) -> impl Iterator<Item = Range<u64>> {
    let all = [PRIMARY].into_iter().chain(COPIES).map(|at| at..at + LEN as u64);
    all.filter(move |place| place.end < len)
}

impl Superblock {
    /// The first if it is sound, else the next sound copy, else the first if it makes sense.
    /// With it comes what is wrong with the first.
    pub(super) fn find(source: &Source) -> Result<(Self, Option<String>)> {
        let primary = Self::read(source, PRIMARY);
        let fault = match &primary {
            Ok(superblock) if superblock.is_sealed => return primary.map(|it| (it, None)),
            Ok(_) => "the superblock has a wrong checksum".to_owned(),
            Err(_) if source.read_record(0).is_ok_and(|it| is_zoned(&it)) => {
                return Err(Error::unsupported(FORMAT, "a zoned volume is not read"));
            }
            Err(error) => error.cause().to_owned(),
        };
        // A later copy can be left from a larger volume, whose generation is then often higher.
        match COPIES.iter().flat_map(|at| Self::read(source, *at)).find(|it| it.is_sealed) {
            Some(copy) => {
                let at = copy.raw.identity.own_offset.get();
                Ok((copy, Some(format!("{fault}; its copy at {at} is used"))))
            }
            None => primary.map(|superblock| (superblock, Some(fault))),
        }
    }

    fn read(source: &Source, offset: u64) -> Result<Self> {
        let bytes = source.read_vec(offset, LEN)?;
        let raw = record_at::<RawSuperblock>(&bytes, 0)
            .filter(|raw| belongs_at(&raw.identity, offset))
            .ok_or_else(|| Error::unrecognised(FORMAT, "the superblock is missing").at(offset))?;
        let (sector_len, node_len) = (raw.sector_len.get().into(), raw.node_len.get().into());
        let is_size = |len: u64| len.is_power_of_two() && (512..=LARGEST_NODE).contains(&len);
        if !is_size(sector_len) || !is_size(node_len) {
            let cause = "the superblock's size of a sector or node is impossible";
            return Err(Error::corrupt(FORMAT, offset, cause));
        }
        let number = raw.checksum_type.get();
        let checksum = Checksum::numbered(number).ok_or_else(|| {
            Error::unsupported(FORMAT, format_args!("the checksum of type {number} is unknown"))
        })?;
        let (raw, is_sealed) = (Box::new(raw), checksum.seals(&bytes));
        Ok(Self { raw, checksum, sector_len, node_len, is_sealed })
    }

    /// Fails unless this device has a sound superblock of the same volume at `offset`.
    pub(super) fn check_copy(&self, source: &Source, offset: u64) -> Result<()> {
        match Self::read(source, offset)? {
            copy if !copy.is_sealed => Err(Error::malformed("its checksum is wrong")),
            copy if copy.node_uuid() != self.node_uuid() => {
                Err(Error::malformed("it belongs to another volume"))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn check_features(&self) -> Result<()> {
        let features = self.incompatible();
        if let Some((_, name)) = REFUSED.iter().find(|(feature, _)| features.contains(*feature)) {
            return Err(Error::unsupported(FORMAT, format_args!("{name} is not read")));
        }
        match features.bits() & !Incompatible::all().bits() {
            0 => Ok(()),
            bits => Err(Error::unsupported(
                FORMAT,
                format_args!("the incompatible features {bits:#x} are unknown"),
            )),
        }
    }

    fn incompatible(&self) -> Incompatible {
        Incompatible::from_bits_retain(self.raw.incompatible.get())
    }

    pub(super) fn generation(&self) -> u64 {
        self.raw.generation.get()
    }

    /// What the nodes carry, which stays when the volume is given a new UUID.
    pub(super) fn node_uuid(&self) -> Uuid {
        match self.incompatible().contains(Incompatible::METADATA_UUID) {
            true => self.raw.metadata_uuid,
            false => self.raw.identity.uuid,
        }
    }

    pub(super) fn is_seed(&self) -> bool {
        self.raw.identity.flags.get() & IS_SEED != 0
    }

    pub(super) fn is_metadata_dump(&self) -> bool {
        self.raw.identity.flags.get() & IS_METADATA_DUMP != 0
    }

    /// The keys and items of the chunks that hold the chunk tree.
    pub(super) fn system_chunks(&self) -> &[u8] {
        let all = &self.raw.system_chunks;
        all.get(..self.raw.system_chunks_len.get() as usize).unwrap_or(all)
    }

    pub(super) fn chunk_root(&self) -> Pointer {
        Pointer::new(self.raw.chunk_root, self.raw.chunk_generation, self.raw.chunk_level)
    }

    pub(super) fn root(&self) -> Pointer {
        Pointer::new(self.raw.root, self.raw.generation, self.raw.root_level)
    }

    /// The root trees of earlier transactions, from the newest.
    pub(super) fn earlier_roots(&self) -> Vec<Pointer> {
        let all = self.raw.backups.iter().map(|it| Pointer::new(it.root, it.generation, it.level));
        let mut roots: Vec<_> = all.filter(|it| it.generation < self.generation()).collect();
        roots.sort_by_key(|root| Reverse(root.generation));
        roots
    }

    pub(super) fn label(&self) -> Option<Name> {
        Some(until_nul(&self.raw.label)).filter(|it| !it.is_empty()).map(Name::from_bytes)
    }

    pub(super) fn properties(&self) -> Properties {
        let (raw, read_only) = (&self.raw, ReadOnly::from_bits_retain(self.raw.read_only.get()));
        let features = self.incompatible().iter_names().map(|it| it.0);
        let features = features.chain(read_only.iter_names().map(|it| it.0));
        let metadata_uuid = Some(self.node_uuid()).filter(|it| *it != raw.identity.uuid);
        Properties::new()
            .with_some("label", self.label().as_ref())
            .with("uuid", Guid::from_be_bytes(raw.identity.uuid))
            .with_some("metadata_uuid", metadata_uuid.map(Guid::from_be_bytes))
            .with("generation", self.generation())
            .with("size", Value::Size(raw.total_bytes.get()))
            .with("used", Value::Size(raw.used_bytes.get()))
            .with("sector_size", Value::Size(self.sector_len))
            .with("node_size", Value::Size(self.node_len))
            .with("checksum", self.checksum.name())
            .with_list("features", features.map(str::to_lowercase))
    }
}
