//! Finding a member's superblock, and what it says in any version.

use std::ops::Range;

use zerocopy::{BigEndian, ByteOrder, LittleEndian, U32};

use super::FORMAT;
use super::layout::{BLOCK_LEN, BadBlocks, Features, MAGIC, SECTOR_LEN, Version0, Version1};
use crate::codec::checksum::agree;
use crate::record::{Le16, record_at, records, until_nul};
use crate::{Probe, Result, Source, Timestamp};

/// Version 0.90 keeps the last whole block of this size for itself.
const RESERVED_LEN: u64 = 64 << 10;

type Block = [u8; BLOCK_LEN];

pub(super) struct Superblock {
    pub(super) version: &'static str,
    pub(super) offset: u64,
    pub(super) is_sound: bool,
    pub(super) features: Features,
    pub(super) uuid: [u8; 16],
    pub(super) name: Option<String>,
    pub(super) created: Timestamp,
    pub(super) updated: Timestamp,
    pub(super) events: u64,
    /// Whether all copies and parity were in step with the data.
    pub(super) is_clean: bool,
    pub(super) level: i32,
    pub(super) layout: u32,
    pub(super) chunk_len: u64,
    /// How many members the array has.
    pub(super) width: usize,
    /// How much of each member a level with redundancy uses.
    pub(super) used_len: u64,
    /// The position in the array of each device, by its number.
    pub(super) positions: Vec<Option<usize>>,
    pub(super) number: usize,
    pub(super) data_offset: u64,
    pub(super) data_len: u64,
    pub(super) rebuilt_len: Option<u64>,
    bad_blocks: Option<BadBlockList>,
}

struct BadBlockList {
    offset: u64,
    len: usize,
    block_len: u64,
}

fn bytes(sectors: impl Into<u64>) -> u64 {
    sectors.into().saturating_mul(SECTOR_LEN)
}

impl Superblock {
    pub(super) fn find(probe: &Probe<'_>) -> Option<Self> {
        match (Self::at_start(probe), Self::at_end(probe)) {
            // Unless it spans the member, the first is that of an array which is built on this one.
            (Some(first), Some(last)) if !last.lies_in(first.member_len(), probe) => Some(last),
            (first, last) => first.or(last),
        }
    }

    pub(super) fn at_start(probe: &Probe<'_>) -> Option<Self> {
        Self::version1(probe, "1.1", 0).or_else(|| Self::version1(probe, "1.2", BLOCK_LEN as u64))
    }

    fn at_end(probe: &Probe<'_>) -> Option<Self> {
        let (len, block_len) = (probe.source().len(), BLOCK_LEN as u64);
        let offset = (len / block_len).checked_sub(2)? * block_len;
        Self::version1(probe, "1.0", offset).or_else(|| {
            let offset = (len / RESERVED_LEN).checked_sub(1)? * RESERVED_LEN;
            let block = probe.record(offset)?;
            let found = Self::version0::<LittleEndian>(&block, offset)
                .or_else(|| Self::version0::<BigEndian>(&block, offset))?;
            // It does not say where it belongs, and can be that of the disk's last partition.
            let others = probe.input().formats().read().filter(|it| it.name() != FORMAT);
            let mut lens = others.filter_map(|format| (format.stated_len)(probe));
            (!lens.any(|len| found.lies_in(len, probe))).then_some(found)
        })
    }

    /// Whether something of `len` bytes fits the probed volume, and takes in this superblock.
    fn lies_in(&self, len: u64, probe: &Probe<'_>) -> bool {
        self.offset < len && len <= probe.source().len()
    }

    fn version0<O: ByteOrder>(block: &Block, offset: u64) -> Option<Self> {
        let stored: Version0<O> = record_at(block, 0)?;
        let features = match stored.minor_version.get() {
            _ if stored.magic != MAGIC || stored.major_version != 0 => return None,
            minor if minor == Version0::<O>::USUAL_MINOR => Features::empty(),
            minor if minor == Version0::<O>::RESHAPING_MINOR => Features::RESHAPING,
            _ => return None,
        };
        let [second, third, fourth] = stored.uuid_rest;
        let words = [stored.uuid_start, second, third, fourth];
        let uuid = words.iter().fold(0, |all, word| all << u32::BITS | u128::from(word.get()));
        Some(Self {
            version: "0.90",
            offset,
            is_sound: has_checksum(block, stored.checksum),
            features,
            uuid: uuid.to_be_bytes(),
            name: None,
            created: Timestamp::from_unix(stored.created.get().into()),
            updated: Timestamp::from_unix(stored.updated.get().into()),
            events: stored.events.get(),
            is_clean: stored.state.get() & Version0::<O>::CLEAN != 0,
            level: stored.level.get(),
            layout: stored.layout.get(),
            chunk_len: stored.chunk_len.get().into(),
            width: stored.width.get() as usize,
            used_len: u64::from(stored.used_kib.get()) << 10,
            positions: stored.devices.iter().map(|device| device.position()).collect(),
            number: stored.own.number.get() as usize,
            data_offset: 0,
            data_len: offset,
            rebuilt_len: None,
            bad_blocks: None,
        })
    }

    fn version1(probe: &Probe<'_>, version: &'static str, offset: u64) -> Option<Self> {
        let stored = probe.record(offset).filter(|it: &Version1| {
            it.magic == MAGIC && it.major_version == 1 && bytes(it.own_sector) == offset
        })?;
        let block: Block = probe.record(offset)?;
        let roles = records::<Le16>(&block[size_of::<Version1>()..]);
        let roles: Vec<_> = roles.take(stored.role_count.get() as usize).collect();
        let mut covered = block[..size_of::<Version1>() + size_of_val(&roles[..])].to_vec();
        covered.resize(BLOCK_LEN, 0);
        let features = Features::from_bits_retain(stored.features.get());
        let time = |stored: u64| Timestamp::from_unix((stored & Version1::SECONDS) as i64);
        let position = |role: u16| (role < Version1::FIRST_IDLE_ROLE).then_some(role.into());
        let list_distance = i64::from(stored.bad_block_sector.get()) * SECTOR_LEN as i64;
        Some(Self {
            version,
            offset,
            is_sound: has_checksum(&covered, stored.checksum),
            features,
            uuid: stored.uuid,
            name: Some(String::from_utf8_lossy(until_nul(&stored.name)).into_owned()),
            created: time(stored.created.get()),
            updated: time(stored.updated.get()),
            events: stored.events.get(),
            is_clean: stored.synced_sectors == u64::MAX,
            level: stored.level.get(),
            layout: stored.layout.get(),
            chunk_len: bytes(stored.chunk_sectors.get()),
            width: stored.width.get() as usize,
            used_len: bytes(stored.used_sectors),
            positions: roles.iter().map(|role| position(role.get())).collect(),
            number: stored.number.get() as usize,
            data_offset: bytes(stored.data_sector),
            data_len: bytes(stored.data_sectors),
            rebuilt_len: (features.contains(Features::REBUILDING))
                .then(|| bytes(stored.rebuilt_sectors)),
            bad_blocks: features.contains(Features::BAD_BLOCKS).then(|| BadBlockList {
                offset: offset.saturating_add_signed(list_distance),
                len: (bytes(stored.bad_block_sectors.get()) as usize).min(BLOCK_LEN),
                block_len: bytes(2u64.saturating_pow(stored.bad_block_shift.into())),
            }),
        })
    }

    /// Where the member's data ends.
    pub(super) fn member_len(&self) -> u64 {
        self.data_offset.saturating_add(self.data_len)
    }

    /// Where this superblock puts the device with that number.
    pub(super) fn position_of(&self, number: usize) -> Option<usize> {
        self.positions.get(number).copied().flatten().filter(|position| *position < self.width)
    }

    /// The ranges of the member's data that Linux could not write, and so does not read.
    pub(super) fn bad_ranges(&self, member: &Source) -> Result<Vec<Range<u64>>> {
        let Some(list) = &self.bad_blocks else { return Ok(Vec::new()) };
        let in_data =
            |block: u64| block.saturating_mul(list.block_len).saturating_sub(self.data_offset);
        let entries = member.read_vec(list.offset, list.len)?;
        let entries = records::<BadBlocks>(&entries).map_while(|entry| entry.get());
        Ok(entries.map(|(first, count)| in_data(first)..in_data(first + count)).collect())
    }
}

/// The checksum is the sum of all other words, with its carries added in once.
fn has_checksum<O: ByteOrder>(bytes: &[u8], stored: U32<O>) -> bool {
    let all: u64 = records::<U32<O>>(bytes).map(|word| u64::from(word.get())).sum();
    let others = all - u64::from(stored.get());
    agree(stored.get(), (others as u32).wrapping_add((others >> u32::BITS) as u32))
}
