//! File systems and other uses of a volume that are known by sight, and not read.

use crate::format::Rank::{Header, UnreadHeader};
use crate::format::Role;
use crate::format::Unread::{Fault, Harmless, Unknown};
use crate::record::{FromBytes, Le16, Le32};
use crate::{Confidence, Format, Probe};

const KIB: u64 = 1024;

/// The start of the superblock of Minix, in all three versions.
#[derive(FromBytes)]
#[repr(C)]
struct Minix {
    _inodes: [u8; 4],
    /// The blocks of the two bitmaps, the first zone of data, and the zone's size as a power. In
    /// version 3 they begin one field later.
    layout: [Le16; 5],
    _largest_file: [u8; 2],
    magic: Le16,
    _state_and_zones: [u8; 6],
    magic_of_version_3: Le16,
}

pub(crate) fn formats() -> Vec<Format> {
    let named =
        |name, unread, rank, probe| Format::unread(name, Role::FileSystem, unread, rank, probe);
    vec![
        named("Linux swap", Harmless, Header, swap),
        named("an external ext journal", Fault, Header, ext_journal),
        named("ReFS", Fault, Header, |it| marked(it, &[3], &[b"ReFS\0\0\0\0"])),
        named("F2FS", Fault, UnreadHeader, |it| marked(it, &[KIB], &[b"\x10\x20\xf5\xf2"])),
        named("EROFS", Unknown, UnreadHeader, |it| marked(it, &[KIB], &[b"\xe2\xe1\xf5\xe0"])),
        named("SquashFS before version 4", Unknown, UnreadHeader, old_squashfs),
        named("UFS", Unknown, UnreadHeader, ufs),
        named("a member of a ZFS pool", Unknown, UnreadHeader, zfs),
        named("JFS", Unknown, UnreadHeader, |it| marked(it, &[32 * KIB], &[b"JFS1"])),
        named("ReiserFS", Unknown, UnreadHeader, |it| {
            marked(it, &[8 * KIB + 20, 8 * KIB + 52, 64 * KIB, 64 * KIB + 52], &[b"ReIsEr"])
        }),
        named("Minix", Unknown, UnreadHeader, minix),
        named("HPFS", Unknown, UnreadHeader, |it| {
            marked(it, &[8 * KIB], &[b"\x49\xe8\x95\xf9\xc5\xe9\x53\xfa"])
        }),
        named("VMFS", Unknown, UnreadHeader, |it| {
            marked(it, &[KIB * KIB], &[b"\x0d\xd0\x01\xc0"]).max(marked(
                it,
                &[2 * KIB * KIB],
                &[b"\x5e\xf1\xab\x2f"],
            ))
        }),
    ]
}

fn marked(probe: &Probe<'_>, places: &[u64], marks: &[&[u8]]) -> Confidence {
    Confidence::Likely.when(places.iter().any(|at| marks.iter().any(|mark| probe.has(*at, mark))))
}

/// The mark ends the first page, and can outlive the version, where ext has its superblock.
fn swap(probe: &Probe<'_>) -> Confidence {
    const MARKS: [&[u8]; 5] =
        [b"SWAPSPACE2", b"S1SUSPEND", b"S2SUSPEND", b"ULSUSPEND", b"LINHIB0001"];
    let has_version = probe.has(KIB, &1u32.to_le_bytes()) || probe.has(KIB, &1u32.to_be_bytes());
    marked(probe, &[4, 8, 16, 32, 64].map(|page| page * KIB - 10), &MARKS).when(has_version)
}

fn ext_journal(probe: &Probe<'_>) -> Confidence {
    const IS_JOURNAL: u32 = 8;
    let is_journal = probe.record(KIB + 96).is_some_and(|it: Le32| it.get() & IS_JOURNAL != 0);
    // The journal's own superblock is in the block that follows, whatever the size of a block.
    let follows = marked(probe, &[2 * KIB, 4 * KIB], &[b"\xc0\x3b\x39\x98"]);
    follows.when(is_journal && probe.has(KIB + 56, b"\x53\xef"))
}

fn old_squashfs(probe: &Probe<'_>) -> Confidence {
    marked(probe, &[0], &[b"hsqs", b"sqsh"]).when(!probe.has(28, &4u16.to_le_bytes()))
}

fn ufs(probe: &Probe<'_>) -> Confidence {
    const MAGICS: [u32; 4] = [0x0001_1954, 0x1954_0119, 0x1901_2038, 0x0009_5014];
    let is_magic = |it: Le32| MAGICS.contains(&it.get()) || MAGICS.contains(&it.get().swap_bytes());
    let places = [0, 8, 64, 256].map(|superblock| superblock * KIB + 1372);
    Confidence::Likely.when(places.iter().any(|at| probe.record(*at).is_some_and(is_magic)))
}

/// Each of the first two labels has a list of names and values, which begins with the version.
fn zfs(probe: &Probe<'_>) -> Confidence {
    marked(probe, &[16 * KIB + 20, 272 * KIB + 20], &[b"\0\0\0\x07version\0\0\0\0\x08"])
}

/// The magic has only two bytes, so the layout must make sense, too.
fn minix(probe: &Probe<'_>) -> Confidence {
    let Some(block) = probe.record::<Minix>(KIB) else { return Confidence::No };
    let fits = |value_of: fn(u16) -> u16| {
        let layout = block.layout.map(|field| u32::from(value_of(field.get())));
        let magics = [block.magic, block.magic_of_version_3].map(|it| value_of(it.get()));
        match (magics, layout) {
            ([0x137f | 0x138f | 0x2468 | 0x2478, _], [inodes, zones, first_zone, 0, _])
            | ([_, 0x4d5a], [0, inodes, zones, first_zone, 0]) => {
                inodes > 0 && zones > 0 && first_zone > 2 + inodes + zones
            }
            _ => false,
        }
    };
    Confidence::Likely.when(fits(|value| value) || fits(u16::swap_bytes))
}
