//! The GUID partition table, with its backup. It outranks the hybrid MBR that may come with it.

mod types;

use std::mem::offset_of;
use std::sync::Arc;

use super::Volume;
use super::shared::boot_record::{BootRecord, GPT_PROTECTIVE, Slot};
use super::shared::gpt_layout::{Header, PartitionEntry, SIGNATURE};
use super::shared::table::{MOST_VOLUMES, Table, volume_system_from_table};
use crate::codec::checksum::{agree, crc32};
use crate::record::{Le32, record_at};
use crate::text::unicode::{utf16_field, utf16_le};
use crate::{Confidence, Error, ErrorKind, Format, Guid, Input, Probe, Properties, Result};

pub(crate) const FORMAT: &str = "gpt";

/// The entries of nearly every disk take 16 KiB.
const LONGEST_ENTRIES: u64 = 4 << 20;

/// A header with its entries. `fault` says why it is not to be trusted.
struct TableCopy {
    sector: u64,
    header: Header,
    entries: Vec<u8>,
    fault: Option<&'static str>,
}

/// A GUID partition table.
#[derive(Clone)]
pub struct Gpt {
    table: Arc<Table>,
    disk_guid: Guid,
    is_hybrid: bool,
}

pub(crate) fn format() -> Format {
    Format::volume_system(FORMAT, "GUID partition table", probe, Gpt::open).measured(stated_len)
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    probe.input().sector_sizes().into_iter().map(u64::from).find_map(|size| {
        let header = probe.record::<Header>(size).filter(|it| it.signature == SIGNATURE)?;
        header.other_sector.get().checked_add(1)?.checked_mul(size)
    })
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let sizes = probe.input().sector_sizes();
    let has_primary = sizes.iter().any(|size| probe.has((*size).into(), &SIGNATURE));
    let has_backup = || {
        let from_end = |size: &u32| probe.tail().len().checked_sub(*size as usize);
        sizes.iter().filter_map(from_end).any(|at| probe.tail()[at..].starts_with(&SIGNATURE))
    };
    match probe.record::<BootRecord>(0) {
        Some(legacy) if legacy.is_protective() => {
            Confidence::Certain.when(has_primary || has_backup())
        }
        // An MBR that does not guard the GPT was written later, and the GPT is left over.
        Some(legacy) if legacy.has_own_partitions() => {
            Confidence::Weak.when(has_primary || has_backup())
        }
        _ if has_primary => Confidence::Likely,
        _ => Confidence::Weak.when(has_backup()),
    }
}

impl Gpt {
    /// Reads the table of a disk, from its backup if the primary one is damaged.
    pub fn open(input: &Input) -> Result<Self> {
        let disk = input.source();
        let last_sector = |size: u64| (disk.len() / size).saturating_sub(1);
        let sizes = input.sector_sizes();
        let primaries = sizes.iter().map(|size| (*size, 1));
        let backups = sizes.iter().map(|size| (*size, last_sector((*size).into())));
        let mut reason = Error::unrecognised(FORMAT, "neither header has the signature");
        let found = primaries.chain(backups).find(|&(size, sector)| {
            match disk.read_record::<[u8; 8]>(sector * u64::from(size)) {
                Ok(found) => return found == SIGNATURE,
                Err(error) if error.kind() == ErrorKind::Truncated => {}
                Err(error) => reason = error.in_format(FORMAT),
            }
            false
        });
        let mut table = Table::new(FORMAT, disk, found.ok_or(reason)?.0);

        let primary = TableCopy::read(input, &table, 1);
        // A disk that was copied onto a larger one has its backup before the end.
        let last = last_sector(table.bytes(1));
        let stated = primary.as_ref().map_or(last, |it| it.header.other_sector.get());
        let is_sound = |copy: &Result<TableCopy>| copy.as_ref().is_ok_and(|it| it.fault.is_none());
        let mut backup = TableCopy::read(input, &table, stated);
        if stated != last && !is_sound(&primary) && !is_sound(&backup) {
            backup = TableCopy::read(input, &table, last).or(backup);
        }
        table.reserve(0, 1);
        for copy in [&primary, &backup].into_iter().flatten() {
            table.reserve(copy.sector, 1);
            let sectors = (copy.entries.len() as u64).div_ceil(table.bytes(1));
            table.reserve(copy.header.entries_sector.get(), sectors);
        }
        let chosen = choose(&table, primary, backup)?;
        add_volumes(&mut table, &chosen);

        let disk_guid = Guid::from_le_bytes(chosen.header.disk_guid);
        let legacy = disk.read_record(0).ok().filter(BootRecord::has_own_partitions);
        let is_hybrid = legacy.is_some();
        legacy.iter().filter(|it| it.is_protective()).for_each(|it| add_hidden(&mut table, it));
        table.details =
            Properties::new().with("disk_guid", disk_guid).with("hybrid_mbr", is_hybrid);
        Ok(Self { table: Arc::new(table.checked()), disk_guid, is_hybrid })
    }

    /// The GUID of the disk.
    pub fn disk_guid(&self) -> Guid {
        self.disk_guid
    }

    /// Whether the MBR lists partitions of its own.
    pub fn is_hybrid(&self) -> bool {
        self.is_hybrid
    }
}

impl TableCopy {
    fn read(input: &Input, table: &Table, sector: u64) -> Result<Self> {
        let offset = table.bytes(sector);
        let mut bytes = input.source().read_vec(offset, table.sector_size as usize)?;
        let header = record_at(&bytes, 0).filter(|header: &Header| header.signature == SIGNATURE);
        let header =
            header.ok_or_else(|| Error::corrupt(FORMAT, offset, "the header has no signature"))?;
        let entry_len = u64::from(header.entry_len.get());
        if entry_len < size_of::<PartitionEntry>() as u64 {
            return Err(Error::corrupt(
                FORMAT,
                offset,
                format_args!("entries have {entry_len} bytes"),
            ));
        }
        let len = entry_len * u64::from(header.entry_count.get());
        if len > LONGEST_ENTRIES {
            let cause = format_args!("the header claims {len} bytes of entries");
            return Err(Error::corrupt(FORMAT, offset, cause));
        }
        let entries_at = table.bytes(header.entries_sector.get());
        let entries = input.read_table(entries_at, len, "the size of the partition entries")?;

        bytes[offset_of!(Header, checksum)..][..size_of::<Le32>()].fill(0);
        let covered =
            bytes.get(..header.len.get() as usize).filter(|it| it.len() >= size_of::<Header>());
        let fault = if covered.is_none_or(|it| !agree(header.checksum.get(), crc32(it))) {
            Some("the header's checksum is wrong")
        } else if header.own_sector.get() != sector {
            Some("the header belongs in another sector")
        } else {
            (!agree(header.entries_checksum.get(), crc32(&entries)))
                .then_some("the entries' checksum is wrong")
        };
        Ok(Self { sector, header, entries, fault })
    }
}

/// A sound copy if there is one, and else whichever can be read at all.
fn choose(
    table: &Table,
    primary: Result<TableCopy>,
    backup: Result<TableCopy>,
) -> Result<TableCopy> {
    let fault = |copy: &Result<TableCopy>| match copy {
        Ok(copy) => copy.fault.map(str::to_owned),
        Err(error) => Some(error.cause().to_owned()),
    };
    let findings = &table.findings;
    match (fault(&primary), fault(&backup)) {
        (None, None) if primary.iter().zip(&backup).any(|(a, b)| a.entries != b.entries) => {
            findings.damage("the backup table lists other partitions than the primary one");
        }
        (None, None) => {}
        (None, Some(fault)) => {
            findings.damage(format_args!("the backup table is unusable: {fault}"))
        }
        (Some(fault), None) => {
            findings.damage(format_args!("the backup table is used. In the primary one, {fault}"));
            return backup;
        }
        (Some(first), Some(second)) => findings.damage(format_args!(
            "no table is sound, so partitions may be wrong. Primary: {first}. Backup: {second}"
        )),
    }
    primary.or_else(|error| backup.map_err(|_| error.in_format(FORMAT)))
}

fn add_volumes(table: &mut Table, copy: &TableCopy) {
    let slots = copy.entries.chunks_exact(copy.header.entry_len.get() as usize);
    for (number, entry) in (1..).zip(slots.filter_map(|slot| record_at::<PartitionEntry>(slot, 0)))
    {
        let Some(type_guid) = Guid::from_le_bytes(entry.type_guid).non_nil() else { continue };
        let first = entry.first_sector.get();
        let Some(sectors) = entry.last_sector.get().saturating_add(1).checked_sub(first) else {
            table.findings.damage(format_args!("partition {number} ends before it begins"));
            continue;
        };
        if table.volumes.len() == MOST_VOLUMES {
            return table.findings.damage(format_args!("entries from {number} on are left out"));
        }
        let (type_name, holds_files) = types::describe(type_guid);
        let volume = table.volume(number, first, sectors).with_type_name(type_name);
        let mut volume = volume.with_label(utf16_field(utf16_le(&entry.name)));
        (volume.guid, volume.holds_files) = (Some(Guid::from_le_bytes(entry.guid)), holds_files);
        volume.details = Properties::new()
            .with("type_guid", type_guid)
            .with("attributes", format!("0x{:x}", entry.attributes.get()));
        table.volumes.push(volume);
    }
}

/// Adds the partitions that only a hybrid MBR holds, under their slot's number if that is free.
fn add_hidden(table: &mut Table, legacy: &BootRecord) {
    let is_data = |slot: &Slot| !matches!(slot.kind, 0 | GPT_PROTECTIVE) && slot.first_sector() > 0;
    for (place, slot) in legacy.used().filter(|(_, slot)| is_data(slot)) {
        if table.volumes.iter().any(|it| it.offset() == table.bytes(slot.first_sector())) {
            continue;
        }
        let numbers = || table.volumes.iter().map(Volume::number);
        let after_all = numbers().max().unwrap_or(0) + 1;
        let number = if numbers().any(|it| it == place) { after_all } else { place };
        table.findings.note(format_args!(
            "partition {number} is not in the GPT, but only in slot {place} of the hybrid MBR"
        ));
        table.volumes.push(slot.volume(table, number, 0));
    }
    table.volumes.sort_by_key(Volume::number);
}

volume_system_from_table!(Gpt, FORMAT);
