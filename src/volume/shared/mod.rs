//! What several volume systems use. None of this is a format.

pub(super) mod boot_record;
pub(super) mod encrypted;
pub(super) mod gpt_layout;
pub(super) mod redundancy;
mod slot_types;
pub(super) mod table;

use std::ops::Range;

use self::boot_record::{BootRecord, Slot};
use self::gpt_layout::{Header, PartitionEntry};
use crate::{Guid, Probe};

const USUAL_GPT_ENTRIES: usize = 128;

/// The type of a partition in either table of PCs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum PcKind {
    Mbr(u8),
    Gpt(Guid),
}

/// The partitions that a PC's firmware would see in the MBR or the GPT, as a probe can tell them.
pub(crate) fn pc_partitions(probe: &Probe<'_>, sector_len: u64) -> Vec<(PcKind, Range<u64>)> {
    let Some(legacy) = probe.record(0).filter(BootRecord::is_table) else { return Vec::new() };
    let bytes =
        |first: u64, end: u64| first.saturating_mul(sector_len)..end.saturating_mul(sector_len);
    let header_at =
        |at| probe.record(at).filter(|it: &Header| it.signature == gpt_layout::SIGNATURE);
    let places = [sector_len, probe.source().len().saturating_sub(sector_len)];
    let Some(header) = places.into_iter().filter(|_| legacy.is_protective()).find_map(header_at)
    else {
        let place =
            |it: &Slot| bytes(it.first_sector(), it.first_sector() + u64::from(it.sectors.get()));
        return legacy.used().map(|(_, slot)| (PcKind::Mbr(slot.kind), place(slot))).collect();
    };
    let entries_at = header.entries_sector.get().saturating_mul(sector_len);
    let entries = probe.record::<[PartitionEntry; USUAL_GPT_ENTRIES]>(entries_at);
    let entries = entries.iter().flatten().take(header.entry_count.get() as usize);
    let used = entries.filter_map(|it| Some((Guid::from_le_bytes(it.type_guid).non_nil()?, it)));
    let place =
        |it: &PartitionEntry| bytes(it.first_sector.get(), it.last_sector.get().saturating_add(1));
    used.map(|(kind, entry)| (PcKind::Gpt(kind), place(entry))).collect()
}
