//! Telling a volume's boot sector from the first sector of a partitioned disk.

use crate::volume::shared::boot_record::{BootRecord, SIGNATURE};
use crate::{Confidence, Probe};

const SECTOR_LEN: u64 = 512;
/// What shows that a slot leads somewhere: a boot sector, a GPT, ext or HFS+.
const PARTITION_MARKS: [(u64, &[u8]); 4] =
    [(510, &SIGNATURE), (0, b"EFI PART"), (1080, b"\x53\xef"), (1024, b"H+")];

/// How sure a file system is of a source, given whether its boot sector is sound and whether
/// anything else, such as a backup, speaks for it.
///
/// Partitioning tools leave the rest of the first sector as it was, so a sound boot sector
/// yields to a table in it whose partitions are really there.
pub(crate) fn confidence(
    probe: &Probe<'_>,
    is_sound: bool,
    has_other_sign: impl FnOnce() -> bool,
) -> Confidence {
    let starts = partition_starts(probe);
    if !is_sound {
        return Confidence::Weak.when(starts.is_empty() && has_other_sign());
    }
    let is_there =
        |start: &u64| PARTITION_MARKS.iter().any(|(at, mark)| probe.has(start + at, mark));
    if starts.iter().any(is_there) { Confidence::Weak } else { Confidence::Certain }
}

/// Formatting tools write a slot that begins at 0 and stands for the volume itself.
fn partition_starts(probe: &Probe<'_>) -> Vec<u64> {
    let table = probe.record(0).filter(BootRecord::is_table);
    let slots = table.iter().flat_map(BootRecord::used).filter(|(_, slot)| slot.kind != 0);
    slots
        .map(|(_, slot)| slot.first_sector() * SECTOR_LEN)
        .filter(|start| (1..probe.source().len()).contains(start))
        .collect()
}

/// A serial number as DOS and Windows show it.
pub(crate) fn serial_number(number: u32) -> String {
    format!("{:04X}-{:04X}", number >> 16, number & 0xffff)
}
