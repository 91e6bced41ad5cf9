//! What several volume systems use. None of this is a format.

pub(super) mod boot_record;
pub(super) mod gpt_layout;
mod slot_types;
pub(super) mod table;

use std::ops::Range;

use self::boot_record::{BootRecord, SECTOR_LEN};
use self::gpt_layout::{Header, PartitionEntry};
use crate::Probe;
use crate::record::is_zero;

const USUAL_GPT_ENTRIES: u32 = 128;

/// The partitions that a PC's firmware would see in the MBR or the GPT, as a probe can tell them.
pub(crate) fn pc_partitions(probe: &Probe<'_>) -> Vec<Range<u64>> {
    let Some(legacy) = probe.record(0).filter(BootRecord::is_table) else { return Vec::new() };
    let is_guarded = |it: &Header| legacy.is_protective() && it.signature == gpt_layout::SIGNATURE;
    let Some(header) = probe.record(SECTOR_LEN).filter(is_guarded) else {
        return legacy.used().map(|(_, slot)| slot.bytes()).collect();
    };
    let bytes = |sectors: u64| sectors.saturating_mul(SECTOR_LEN);
    let entry = |index: u32| {
        let skipped = u64::from(index) * u64::from(header.entry_len.get());
        probe.record::<PartitionEntry>(bytes(header.entries_sector.get()).checked_add(skipped)?)
    };
    (0..header.entry_count.get().min(USUAL_GPT_ENTRIES))
        .map_while(entry)
        .filter(|entry| !is_zero(&entry.type_guid))
        .map(|it| bytes(it.first_sector.get())..bytes(it.last_sector.get().saturating_add(1)))
        .collect()
}
