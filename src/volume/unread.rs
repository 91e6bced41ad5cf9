//! Partition tables, arrays and encrypted volumes that are known by sight, and not read.

use crate::format::{Rank, Role, Unread};
use crate::record::{Be16, Be32, FromBytes, Le16};
use crate::{Confidence, Format, Probe};

const SECTOR_LEN: u64 = 512;

/// The marks of RAID controllers: sectors before the disk's end, offset in that sector, signature.
const CONTROLLER_MARKS: [(u64, u64, &[u8]); 8] = [
    (2, 0, b"Intel Raid ISM Cfg Sig. "),
    (1, 0, b"\xde\x11\xde\x11"),
    (1, 0, b"\x11\xde\x11\xde"),
    (2, 0, b"NVIDIA  "),
    (1, 0, b"$XIDE$"),
    (1, 256, b"DPTM"),
    (11, 0, b"\xf3\x16\x78\x5a"),
    (63, 0, b"Promise Technology, Inc."),
];

#[derive(FromBytes)]
#[repr(C)]
struct AtariRoot {
    _code: [u8; 450],
    sectors: Be32,
    slots: [AtariSlot; 4],
}

#[derive(FromBytes)]
#[repr(C)]
struct AtariSlot {
    flags: u8,
    kind: [u8; 3],
    first_sector: Be32,
    sectors: Be32,
}

pub(crate) fn formats() -> Vec<Format> {
    // A volume can begin under these tables, and a mirror's disk reads like any other.
    let table = |name, probe| {
        Format::unread(name, Role::VolumeSystem, Unread::Unknown, Rank::Remark, probe)
    };
    vec![
        table(
            "a disk of a firmware RAID (whose files are right only if it was a mirror)",
            firmware_raid,
        ),
        table("a Sun disk label", sun),
        table("an SGI disk label", |it| it.begins_with(&[b"\x0b\xe5\xa9\x41"])),
        table("an Atari partition table", atari),
    ]
}

fn firmware_raid(probe: &Probe<'_>) -> Confidence {
    let from_end =
        |count| Some((probe.source().len() / SECTOR_LEN).checked_sub(count)? * SECTOR_LEN);
    let is_marked = |&(count, at, mark): &(u64, u64, &[u8])| {
        from_end(count).is_some_and(|start| probe.has(start + at, mark))
    };
    // JMicron's mark has only two letters, so its checksum must hold, too.
    let is_jmicron = |words: [Le16; 64]| {
        words[0].to_bytes() == *b"JM"
            && words.iter().fold(0u16, |sum, it| sum.wrapping_add(it.get())) <= 1
    };
    let last = from_end(1).and_then(|at| probe.record(at));
    Confidence::Likely.when(CONTROLLER_MARKS.iter().any(is_marked) || last.is_some_and(is_jmicron))
}

fn sun(probe: &Probe<'_>) -> Confidence {
    Confidence::Likely.when(probe.record(0).is_some_and(|words: [Be16; 256]| {
        matches!(words, [.., magic, _] if magic == 0xdabe)
            && words.iter().fold(0, |sum, word| sum ^ word.get()) == 0
    }))
}

fn atari(probe: &Probe<'_>) -> Confidence {
    const KINDS: [&[u8; 3]; 7] = [b"GEM", b"BGM", b"XGM", b"LNX", b"SWP", b"RAW", b"F32"];
    const EXISTS: u8 = 1;
    Confidence::Likely.when(probe.record(0).is_some_and(|root: AtariRoot| {
        root.slots.iter().any(|slot| {
            let end = slot.first_sector.get().checked_add(slot.sectors.get());
            slot.flags & !0x80 == EXISTS
                && KINDS.contains(&&slot.kind)
                && end.is_some_and(|end| end <= root.sectors.get())
        })
    }))
}
