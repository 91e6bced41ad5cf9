//! The master boot record of PCs, with its chain of extended records.
//!
//! The label of Solaris inside a partition is not read.

use std::collections::HashSet;
use std::sync::Arc;

use super::shared::boot_record::{BootRecord, GPT_PROTECTIVE, SIGNATURE, Slot};
use super::shared::table::{MOST_VOLUMES, Table, volume_system_from_table};
use crate::format::Rank;
use crate::{Confidence, Error, ErrorKind, Format, Input, Probe, Properties, Result, Source};

pub(crate) const FORMAT: &str = "mbr";

const FIRST_LOGICAL_NUMBER: u32 = 5;

/// Where volumes show themselves, by which a sector size is confirmed.
const VOLUME_MARKS: [(u64, &[u8]); 9] = [
    (510, &SIGNATURE),
    (1080, b"\x53\xef"),
    (1024, b"H+"),
    (0, b"XFSB"),
    (0, b"LUKS"),
    (512, b"LABELONE"),
    (512, b"WEV\x82"),
    (4096, b"\xfc\x4e\x2b\xa9"),
    (0x1_0040, b"_BHRfS_M"),
];

/// An MBR partition table.
#[derive(Clone)]
pub struct Mbr {
    table: Arc<Table>,
    disk_signature: u32,
}

pub(crate) fn format() -> Format {
    Format::volume_system(FORMAT, "Master boot record", probe, Mbr::open)
        .ranked(Confidence::Weak, Rank::Trace)
        .measured(stated_len)
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    let record = probe.record::<BootRecord>(0).filter(|it| it.is_sound_table(u64::MAX))?;
    record.used().map(|(_, slot)| slot.bytes().end).max()
}

/// A boot sector ends in the same two bytes, so this is never certain.
fn probe(probe: &Probe<'_>) -> Confidence {
    let Some(record) = probe.record::<BootRecord>(0) else { return Confidence::No };
    let could_be_table = record.used().next().is_some() || record.disk_signature.get() != 0;
    match record.is_sound_table(probe.source().len()) {
        true => Confidence::Likely,
        false => Confidence::Weak.when(record.is_table() && could_be_table),
    }
}

impl Mbr {
    /// Reads the table at the start of a disk.
    pub fn open(input: &Input) -> Result<Self> {
        let disk = input.source();
        let record = read_record(disk, 0)?;
        let mut table = Table::new(FORMAT, disk, infer_sector_size(input, &record));
        let disk_signature = record.disk_signature.get();
        table.details = Properties::new().with("disk_signature", format!("{disk_signature:08x}"));
        table.reserve(0, 1);
        for (number, slot) in record.used().filter(|(_, slot)| !slot.is_extended()) {
            table.volumes.push(slot.volume(&table, number, 0));
            if slot.kind == GPT_PROTECTIVE {
                table
                    .findings
                    .note("the disk has or had a GPT, whose partitions this does not list");
            }
        }
        let mut next_number = FIRST_LOGICAL_NUMBER;
        for (_, extended) in record.used().filter(|(_, slot)| slot.is_extended()) {
            if let Err(error) = add_logical(&mut table, disk, extended, &mut next_number) {
                table.findings.damage(format_args!("logical partitions may be missing: {error}"));
            }
        }
        Ok(Self { table: Arc::new(table.checked()), disk_signature })
    }

    /// The number by which Windows tells disks apart.
    pub fn disk_signature(&self) -> u32 {
        self.disk_signature
    }
}

fn read_record(disk: &Source, offset: u64) -> Result<BootRecord> {
    let record: BootRecord = disk.read_record(offset).map_err(|error| error.in_format(FORMAT))?;
    match record.signature {
        SIGNATURE => Ok(record),
        _ => Err(Error::corrupt(FORMAT, offset, "the boot record has no signature")),
    }
}

/// The table does not say, so the size is the one at which most partitions begin with something.
fn infer_sector_size(input: &Input, record: &BootRecord) -> u32 {
    // A start that cannot be read may have had a mark, and so counts for half of one.
    let weight = |start: u64, &(at, mark): &(u64, &[u8])| match input
        .source()
        .read_vec(start + at, mark.len())
    {
        Ok(bytes) => 2 * u32::from(bytes == mark),
        Err(error) => u32::from(error.kind() != ErrorKind::Truncated),
    };
    let confirmations = |size: &u32| -> u32 {
        let starts = record.used().map(|(_, slot)| slot.first_sector() * u64::from(*size));
        starts.filter_map(|start| VOLUME_MARKS.iter().map(|mark| weight(start, mark)).max()).sum()
    };
    // Of equals the last is the maximum, and the likeliest should win.
    input.sector_sizes().into_iter().rev().max_by_key(confirmations).unwrap_or(512)
}

/// A partition counts from its own record, but the link to the next from the first record.
fn add_logical(table: &mut Table, disk: &Source, extended: &Slot, number: &mut u32) -> Result<()> {
    let first = extended.first_sector();
    let end = first + u64::from(extended.sectors.get());
    let mut visited = HashSet::from([0]);
    let mut next = Some(first);
    while let Some(sector) = next {
        if !visited.insert(sector) || visited.len() > MOST_VOLUMES {
            return Err(Error::corrupt(FORMAT, table.bytes(sector), "the extended records loop"));
        }
        let record = read_record(disk, table.bytes(sector))?;
        table.reserve(sector, 1);
        for (index, slot) in record.used().filter(|(_, slot)| !slot.is_extended()) {
            // The last two slots often hold rubbish, so they count only if they fit.
            if index <= 2 || sector + slot.first_sector() + u64::from(slot.sectors.get()) <= end {
                table.volumes.push(slot.volume(table, *number, sector));
                *number += 1;
            }
        }
        let link = record.used().find(|(_, slot)| slot.is_extended());
        next = link.map(|(_, slot)| first + slot.first_sector());
    }
    Ok(())
}

volume_system_from_table!(Mbr, FORMAT);
