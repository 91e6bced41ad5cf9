//! The table of internal snapshots.

use super::header::{Header, State, text};
use crate::finding::Findings;
use crate::record::{Be16, Be32, Be64, FromBytes, record_at};
use crate::{Input, Limit, Result, Snapshot, Timestamp};

/// As in QEMU.
const MOST_SNAPSHOTS: u32 = 65536;

/// Extra data, the id and the name follow it.
#[derive(FromBytes)]
#[repr(C)]
struct Entry {
    l1_at: Be64,
    l1_entries: Be32,
    id_len: Be16,
    name_len: Be16,
    seconds: Be32,
    nanoseconds: Be32,
    guest_clock: Be64,
    machine_state_len: Be32,
    extra_len: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Extra {
    machine_state_len: Be64,
    disk_size: Be64,
}

/// The snapshots up to the first that cannot be read, since the disk itself needs none of them.
pub(super) fn read(input: &Input, header: &Header, findings: &Findings) -> Vec<(Snapshot, State)> {
    let mut at = header.snapshots_at;
    let entries = (0..header.snapshot_count.min(MOST_SNAPSHOTS)).map_while(|index| {
        let report = |error| findings.damage(format_args!("snapshot entry {index}: {error}"));
        read_entry(input, header, &mut at).map_err(report).ok()
    });
    entries.collect()
}

fn read_entry(input: &Input, header: &Header, at: &mut u64) -> Result<(Snapshot, State)> {
    let entry: Entry = input.source().read_record(*at)?;
    let (extra_len, id_len) = (entry.extra_len.get(), entry.id_len.get());
    let rest_len = u64::from(extra_len) + u64::from(id_len) + u64::from(entry.name_len.get());
    let rest_at = *at + size_of::<Entry>() as u64;
    *at = rest_at.saturating_add(rest_len.next_multiple_of(8));
    input.limits().check(Limit::TableSize, *at - header.snapshots_at, "the size of the table")?;
    let read = |at: u64, len: usize| input.source().read_vec(at, len);
    let extra = read(rest_at, size_of::<Extra>().min(extra_len as usize))?;
    let names = read(rest_at + u64::from(extra_len), (rest_len - u64::from(extra_len)) as usize)?;
    let (id, name) = names.split_at(id_len.into());

    let created = Timestamp::from_unix(entry.seconds.get().into());
    let created = created.with_fraction(entry.nanoseconds.get(), 9);
    let size = record_at::<Extra>(&extra, 0).map_or(header.current.size, |it| it.disk_size.get());
    let state = State { size, l1_at: entry.l1_at.get(), l1_entries: entry.l1_entries.get().into() };
    Ok((Snapshot::new(text(id), text(name), Some(created)), state))
}
