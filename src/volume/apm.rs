//! The Apple partition map of older Macs and of hybrid discs.

use std::sync::Arc;

use super::shared::boot_record::BootRecord;
use super::shared::table::{MOST_VOLUMES, Table, volume_system_from_table};
use crate::record::{Be16, Be32, FromBytes, until_nul};
use crate::{CodePage, Confidence, Error, Format, Input, Probe, Properties, Result};

pub(crate) const FORMAT: &str = "apm";

const DRIVER_SIGNATURE: [u8; 2] = *b"ER";
const ENTRY_SIGNATURE: [u8; 2] = *b"PM";

#[derive(FromBytes)]
#[repr(C)]
struct DriverDescriptor {
    signature: [u8; 2],
    block_size: Be16,
}

#[derive(FromBytes)]
#[repr(C)]
struct MapEntry {
    signature: [u8; 2],
    _reserved: Be16,
    entry_count: Be32,
    first_block: Be32,
    blocks: Be32,
    name: [u8; 32],
    kind: [u8; 32],
    _data_area: [Be32; 2],
    status: Be32,
}

impl MapEntry {
    fn is_sound(&self) -> bool {
        self.signature == ENTRY_SIGNATURE && self.entry_count.get() != 0
    }
}

/// An Apple partition map.
#[derive(Clone)]
pub struct Apm {
    table: Arc<Table>,
}

/// The spacing of the entries. A disc may state 2048 and still have its map at every 512 bytes.
fn block_size(probe: &Probe<'_>) -> Option<u32> {
    let driver = probe.record::<DriverDescriptor>(0).filter(|it| it.signature == DRIVER_SIGNATURE);
    let stated =
        driver.map(|driver| u32::from(driver.block_size.get())).filter(|size| *size >= 512);
    let has_entry = |size: u32, number: u64| {
        probe.record::<MapEntry>(number * u64::from(size)).is_some_and(|it| it.is_sound())
    };
    // After a driver descriptor, the second entry can stand in for a damaged first.
    let has_map = |&size: &u32| {
        has_entry(size, 1)
            || stated.is_some_and(|it| it == size || size == 512 && it != 1024)
                && has_entry(size, 2)
    };
    // Where both are there, the entry at 2048 is merely the fourth of the closer map.
    [512].into_iter().chain(stated).chain(probe.input().sector_sizes()).find(has_map)
}

pub(crate) fn format() -> Format {
    Format::volume_system(FORMAT, "Apple partition map", probe, Apm::open).measured(stated_len)
}

fn stated_len(probe: &Probe<'_>) -> Option<u64> {
    let size = u64::from(block_size(probe)?);
    let entry = |number: u64| probe.record(number * size).filter(MapEntry::is_sound);
    let end = |it: MapEntry| u64::from(it.first_block.get()) + u64::from(it.blocks.get());
    (1..=MOST_VOLUMES as u64).map_while(entry).map(end).max()?.checked_mul(size)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let Some(size) = block_size(probe) else { return Confidence::No };
    // An isohybrid disc lists only its boot image here, and the whole disc in its MBR.
    let legacy = probe.record(0).filter(|it: &BootRecord| it.is_sound_table(probe.source().len()));
    if legacy.is_some_and(|it| it.used().any(|(_, slot)| slot.first_sector() == 0)) {
        return Confidence::Weak;
    }
    if probe.has(0, &DRIVER_SIGNATURE) {
        return Confidence::Certain;
    }
    let first = probe.record::<MapEntry>(size.into());
    Confidence::Likely.when(first.is_some_and(|entry| entry.kind.starts_with(b"Apple_")))
}

impl Apm {
    /// Reads the map at the start of a disk.
    pub fn open(input: &Input) -> Result<Self> {
        let disk = input.source();
        let absent = || Error::unrecognised(FORMAT, "the second block is no map entry");
        let mut table =
            Table::new(FORMAT, disk, block_size(&Probe::new(input)).ok_or_else(absent)?);
        let entry = |number| disk.read_record::<MapEntry>(table.bytes(number));
        let first = entry(1).ok().filter(MapEntry::is_sound);
        let count = first.map_or_else(|| entry(2), Ok)?.entry_count.get();
        let text = |field: &[u8]| {
            input.code_page().unwrap_or(CodePage::MAC_ROMAN).decode(until_nul(field))
        };
        table.reserve(0, 1);
        if count as usize > MOST_VOLUMES {
            table.findings.damage(format_args!("the map claims {count} entries"));
        }
        for number in 1..=count.min(MOST_VOLUMES as u32) {
            let entry = match disk.read_record::<MapEntry>(table.bytes(number.into())) {
                Ok(entry) if entry.signature == ENTRY_SIGNATURE => entry,
                other => {
                    let cause = other.err().map_or("it has no signature".into(), |it| it.message());
                    table.findings.damage(format_args!("entry {number} is left out: {cause}"));
                    continue;
                }
            };
            let (first, blocks) = (entry.first_block.get().into(), entry.blocks.get().into());
            let kind = text(&entry.kind);
            match kind.to_ascii_lowercase().as_str() {
                "apple_partition_map" => table.reserve(first, blocks),
                "apple_free" | "apple_void" => {}
                lower => {
                    let mut volume =
                        table.volume(number, first, blocks).with_label(text(&entry.name));
                    volume.holds_files = lower.ends_with("fs") || lower.ends_with("hfsx");
                    volume.details =
                        Properties::new().with("status", format!("0x{:x}", entry.status.get()));
                    table.volumes.push(volume.with_type_name(kind));
                }
            }
        }
        Ok(Self { table: Arc::new(table.checked()) })
    }
}

volume_system_from_table!(Apm, FORMAT);
