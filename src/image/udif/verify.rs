//! The three levels of checksums: over each data fork, each table's sectors, and the tables' own.

use crc32fast::Hasher;

use super::chunks::Content;
use super::table::Table;
use super::trailer::Checksum;
use super::{FORMAT, Udif};
use crate::codec::checksum::crc32;
use crate::source::Pass;
use crate::source::Piece;
use crate::source::run_list::RunList;
use crate::{Check, Result, Source, Verdict};

const NONE: u32 = 0;
const CRC32: u32 = 2;

pub(super) fn checks(image: &Udif, pass: &Pass) -> Vec<Check> {
    let (parts, pass) = (&image.0, pass.strict());
    let forks = parts.segments.iter().filter_map(|segment| {
        let check = check("data fork crc", &segment.checksum, || crc_of(&segment.data, &pass))?;
        Some(match parts.segments.len() {
            1 => check,
            _ => check.inside(&format!("segment {}", segment.number)),
        })
    });
    // Tables that overlap would have the same sectors read again and again.
    let mut room = parts.disk.len();
    let tables = parts.tables.iter().enumerate().filter_map(|(index, table)| {
        room = room.checked_sub(table.bytes.end - table.bytes.start)?;
        check(&format!("table {index} crc"), &table.checksum, || {
            crc_of(&covered_bytes(image, table)?, &pass)
        })
    });
    let master = parts.trailer.as_ref().filter(|_| !parts.tables.is_empty()).and_then(|trailer| {
        let summed = parts.tables.iter().map(|it| &it.checksum).filter(|it| it.kind.get() == CRC32);
        let joined: Vec<u8> = summed.flat_map(|it| it.value.to_bytes()).collect();
        check("master crc", &trailer.master_checksum, || Ok(crc32(&joined)))
    });
    forks.chain(tables).chain(master).collect()
}

fn check(subject: &str, stored: &Checksum, compute: impl FnOnce() -> Result<u32>) -> Option<Check> {
    let hex = |crc: u32| format!("{crc:08x}");
    match stored.kind.get() {
        NONE => None,
        CRC32 => Some(Check::compare(FORMAT, subject, hex(stored.value.get()), compute().map(hex))),
        other => {
            let detail = format!("checksums of type {other} are not computed");
            Some(Check::new(FORMAT, subject, Verdict::NotChecked, detail))
        }
    }
}

/// The sectors of a table without its free space.
fn covered_bytes(image: &Udif, table: &Table) -> Result<Source> {
    let (disk, mut runs, mut from) = (&image.0.disk, RunList::new(FORMAT), table.bytes.start);
    let chunks = image.0.mapped.layout().after(from).iter();
    let own = chunks.take_while(|chunk| chunk.bytes.end <= table.bytes.end);
    for free in own.filter(|chunk| chunk.content == Content::Free) {
        runs.push_stored(disk, from, free.bytes.start.saturating_sub(from))?;
        from = free.bytes.end;
    }
    runs.push_stored(disk, from, table.bytes.end - from)?;
    Ok(runs.into_source())
}

fn crc_of(source: &Source, pass: &Pass) -> Result<u32> {
    let mut crc = 0;
    let mut add = |piece: Piece<'_>| {
        crc = match piece {
            Piece::Bytes(bytes) => {
                let mut hasher = Hasher::new_with_initial(crc);
                hasher.update(bytes);
                hasher.finalize()
            }
            // Zeros only shift the register, which `combine` does in logarithmic time.
            hole => {
                let mut register = Hasher::new_with_initial(!crc);
                register.combine(&Hasher::new_with_initial_len(0, hole.len()));
                !register.finalize()
            }
        };
        Ok(())
    };
    pass.stream(source, vec![&mut add])?;
    Ok(crc)
}
