//! The anchors, and the volume descriptors that they lead to (ECMA-167 3/8.4 and 3/10).

use std::collections::BTreeMap;
use std::ops::Range;

use super::FORMAT;
use super::field::{Entity, LongExtent, ShortExtent, Time, text_of};
use super::tag::{self, Descriptor};
use crate::finding::Findings;
use crate::record::{FromBytes, Le16, Le32, is_zero};
use crate::{Error, Properties, Result, Source, Timestamp, Value};

pub(super) const BLOCK_LENS: [u64; 4] = [512, 1024, 2048, 4096];
pub(super) const FIRST_ANCHOR: u64 = 256;
/// Where a disc that is not closed has its only one.
const INTERIM_ANCHOR: u64 = 512;
/// Pointers can lead in a circle.
const MOST_DESCRIPTORS: usize = 4096;
/// How many bad blocks of a sequence are stepped over.
const MOST_FAULTS: usize = 16;

#[derive(FromBytes)]
#[repr(C)]
struct Anchor {
    main: ShortExtent,
    reserve: ShortExtent,
}

#[derive(FromBytes)]
#[repr(C)]
struct Pointer {
    _serial: Le32,
    next: ShortExtent,
}

#[derive(FromBytes)]
#[repr(C)]
struct PrimaryVolume {
    serial: Le32,
    _number: Le32,
    name: [u8; 32],
    _place_in_set_and_levels: [u8; 16],
    volume_set: [u8; 128],
    _character_sets: [[u8; 64]; 2],
    _abstract_and_copyright: [ShortExtent; 2],
    application: Entity,
    recorded: Time,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct PartitionDescriptor {
    serial: Le32,
    _flags: Le16,
    number: Le16,
    _contents: Entity,
    pub(super) free_table: ShortExtent,
    pub(super) free_bitmap: ShortExtent,
    _integrity_table: ShortExtent,
    /// Free as well, but to be erased before it is used.
    pub(super) freed_table: ShortExtent,
    pub(super) freed_bitmap: ShortExtent,
    _reserved: [u8; 88],
    _access: Le32,
    pub(super) first_block: Le32,
    pub(super) blocks: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct LogicalVolume {
    serial: Le32,
    _character_set: [u8; 64],
    pub(super) label: [u8; 128],
    block_len: Le32,
    domain: Entity,
    pub(super) file_set: LongExtent,
    maps_len: Le32,
    pub(super) map_count: Le32,
    writer: Entity,
    _writers_use: [u8; 128],
    integrity: ShortExtent,
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Integrity {
    pub(super) recorded: Time,
    pub(super) is_closed: Le32,
    next: ShortExtent,
}

/// The descriptors that prevail in one session.
pub(super) struct Sequence {
    pub(super) block_len: u64,
    primary: Option<PrimaryVolume>,
    pub(super) logical: LogicalVolume,
    pub(super) maps: Vec<u8>,
    pub(super) partitions: BTreeMap<u16, PartitionDescriptor>,
}

/// The volume in blocks of one size.
#[derive(Clone, Copy)]
struct Blocks<'a> {
    source: &'a Source,
    len: u64,
}

/// What has been read so far. Of two descriptors for one thing, the higher serial number wins.
#[derive(Default)]
struct Gathered {
    primary: Option<PrimaryVolume>,
    logical: Option<(LogicalVolume, Vec<u8>)>,
    partitions: BTreeMap<u16, PartitionDescriptor>,
}

/// The descriptors of the session in these bytes, by the first anchor that leads to any.
pub(super) fn find(source: &Source, session: Range<u64>, findings: &Findings) -> Result<Sequence> {
    let mut failure = None;
    for choice in 0..4 {
        let mut found = Vec::new();
        for blocks in BLOCK_LENS.map(|len| Blocks { source, len }) {
            let (first, last) =
                (session.start / blocks.len, (session.end / blocks.len).saturating_sub(1));
            let block = [
                first + FIRST_ANCHOR,
                last,
                last.saturating_sub(FIRST_ANCHOR),
                first + INTERIM_ANCHOR,
            ][choice];
            let Ok(anchor) = blocks.anchor(block) else { continue };
            match blocks.sequence(&anchor) {
                Ok((sequence, fault)) => found.push((sequence, fault, block)),
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        // A format with another size of block leaves the old anchor where it was.
        found.sort_by_key(|(it, ..)| std::cmp::Reverse(it.created().map(Timestamp::unix_seconds)));
        let mut found = found.into_iter();
        let Some((sequence, fault, block)) = found.next() else { continue };
        for (Sequence { block_len, .. }, ..) in found {
            findings.note(format_args!(
                "an older volume with blocks of {block_len} bytes is not shown"
            ));
        }
        if let Some(fault) = fault {
            findings.damage(format_args!(
                "the main volume descriptors: {}; the reserve ones are used",
                fault.cause()
            ));
        }
        let instead = format!("the first anchor is of no use; the one in block {block} is used");
        match choice {
            0 => {}
            3 if failure.is_none() => findings.note(instead),
            _ => findings.damage(instead),
        }
        return Ok(sequence);
    }
    Err(failure.unwrap_or_else(|| Error::corrupt(FORMAT, session.start, "no anchor is found")))
}

impl Blocks<'_> {
    /// `None` for a block that was never written.
    fn read(self, block: u64, kinds: &[u16]) -> Result<Option<Descriptor>> {
        let at = block * self.len;
        let mut bytes = self.source.read_vec(at, self.len as usize)?;
        if is_zero(&bytes) {
            return Ok(None);
        }
        if let Some(len) =
            tag::Tag::of(&bytes).map(|it| it.covered_len()).filter(|it| *it > bytes.len())
        {
            bytes = self.source.read_vec(at, len)?;
        }
        Descriptor::expected(bytes, at, block, kinds).map(Some)
    }

    fn anchor(self, block: u64) -> Result<Anchor> {
        self.read(block, &[tag::ANCHOR])?
            .ok_or_else(|| Error::malformed("it is blank"))?
            .body()
            .read()
    }

    fn of(self, extent: ShortExtent) -> Range<u64> {
        let first = u64::from(extent.block.get());
        first..first + extent.len().div_ceil(self.len)
    }

    /// With the reason, if the reserve was needed.
    fn sequence(self, anchor: &Anchor) -> Result<(Sequence, Option<Error>)> {
        let mut gathered = Gathered::default();
        let lacking = || {
            let at = self.of(anchor.main).start * self.len;
            Error::corrupt(FORMAT, at, "a volume or its partition is not described")
        };
        let mut fault = self.gather(anchor.main, &mut gathered);
        if gathered.logical.is_none() || gathered.partitions.is_empty() {
            fault.get_or_insert_with(lacking);
        }
        if fault.is_some() {
            self.gather(anchor.reserve, &mut gathered);
        }
        let Gathered { primary, logical, partitions } = gathered;
        match logical.filter(|_| !partitions.is_empty()) {
            Some((logical, maps)) => {
                Ok((Sequence { block_len: self.len, primary, logical, maps, partitions }, fault))
            }
            None => Err(fault.unwrap_or_else(lacking).context("the volume descriptors")),
        }
    }

    /// Goes on past faults, and returns the first.
    fn gather(self, extent: ShortExtent, gathered: &mut Gathered) -> Option<Error> {
        let (mut blocks, mut faults) = (self.of(extent), Vec::new());
        for _ in 0..MOST_DESCRIPTORS {
            let Some(block) = blocks.next().filter(|_| faults.len() < MOST_FAULTS) else { break };
            let added = match self.read(block, &[]) {
                Ok(None) => break,
                Ok(Some(it)) if it.kind() == tag::TERMINATOR => break,
                Ok(Some(it)) if it.kind() == tag::POINTER => {
                    it.body().read().map(|pointer: Pointer| blocks = self.of(pointer.next))
                }
                Ok(Some(it)) => {
                    blocks.start = block + (it.bytes.len() as u64).div_ceil(self.len);
                    gathered.add(&it, self.len)
                }
                Err(error) => Err(error),
            };
            faults.extend(added.err());
        }
        faults.into_iter().next()
    }
}

impl Gathered {
    fn add(&mut self, descriptor: &Descriptor, block_len: u64) -> Result<()> {
        let mut body = descriptor.body();
        match descriptor.kind() {
            tag::PRIMARY_VOLUME => {
                let new: PrimaryVolume = body.read()?;
                if self.primary.as_ref().is_none_or(|old| old.serial < new.serial) {
                    self.primary = Some(new);
                }
            }
            tag::PARTITION => {
                let new: PartitionDescriptor = body.read()?;
                if self.partitions.get(&new.number.get()).is_none_or(|old| old.serial < new.serial)
                {
                    self.partitions.insert(new.number.get(), new);
                }
            }
            tag::LOGICAL_VOLUME => {
                let new: LogicalVolume = body.read()?;
                if u64::from(new.block_len.get()) != block_len {
                    let cause = format_args!("blocks of {} bytes are stated", new.block_len);
                    return Err(descriptor.corrupt(cause));
                }
                let maps = body.take(new.maps_len.get() as usize)?.to_vec();
                if self.logical.as_ref().is_none_or(|(old, _)| old.serial < new.serial) {
                    self.logical = Some((new, maps));
                }
            }
            _ => {}
        }
        Ok(())
    }
}

impl Sequence {
    pub(super) fn created(&self) -> Option<Timestamp> {
        self.primary.as_ref()?.recorded.get()
    }

    pub(super) fn bytes_of(&self, partition: &PartitionDescriptor) -> Range<u64> {
        let start = u64::from(partition.first_block.get()) * self.block_len;
        start..start + u64::from(partition.blocks.get()) * self.block_len
    }

    pub(super) fn end_of_partitions(&self) -> u64 {
        self.partitions.values().map(|it| self.bytes_of(it).end).max().unwrap_or(0)
    }

    /// The last of the integrity descriptors.
    pub(super) fn integrity(&self, source: &Source) -> Result<Option<Integrity>> {
        let volume = Blocks { source, len: self.block_len };
        let (mut blocks, mut last) = (volume.of(self.logical.integrity), None);
        for _ in 0..MOST_DESCRIPTORS {
            let Some(block) = blocks.next() else { break };
            let found = volume.read(block, &[tag::INTEGRITY, tag::TERMINATOR])?;
            let Some(found) = found.filter(|it| it.kind() == tag::INTEGRITY) else { break };
            let integrity: Integrity = found.body().read()?;
            if integrity.next.len() > 0 {
                blocks = volume.of(integrity.next);
            }
            last = Some(integrity);
        }
        Ok(last)
    }

    pub(super) fn properties(&self) -> Properties {
        let (primary, revision) = (self.primary.as_ref(), self.logical.domain.revision.get());
        Properties::new()
            .with("revision", format!("{:x}.{:02x}", revision >> 8, revision & 0xff))
            .with("block_size", Value::Size(self.block_len))
            .with_some("volume", primary.and_then(|it| text_of(&it.name)))
            .with_some("volume_set", primary.and_then(|it| text_of(&it.volume_set)))
            .with_some("application", primary.and_then(|it| it.application.text()))
            .with_some("writer", self.logical.writer.text())
            .with_some("created", self.created())
    }
}

pub(super) fn has_first_anchor(source: &Source, session: u64) -> bool {
    BLOCK_LENS
        .iter()
        .any(|&len| Blocks { source, len }.anchor(session / len + FIRST_ANCHOR).is_ok())
}
