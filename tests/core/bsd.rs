//! BSD labels, against what `partx` reads.

use sondage::{Evidence, OpenOptions};

use crate::common::{Files, has_finding, open_bytes, put, sample, withstands_damage};

const SLICE_AT: usize = 1 << 20;
const LABEL_AT: usize = SLICE_AT + 512;
const ENTRIES_AT: usize = LABEL_AT + 148;

fn assert_has_partitions(slice: &Evidence) {
    let line =
        |it: &sondage::Entry| format!("{} {}\n", SLICE_AT as u64 + it.offset().unwrap(), it.len());
    let expected = String::from_utf8(sample("volumes/bsd.partitions")).unwrap();
    assert_eq!(slice.volumes().iter().map(line).collect::<String>(), expected);
    assert_eq!(slice.entry("/p5/lost+found").unwrap().name().as_str(), "lost+found");
}

/// The sample with its label changed, and the checksum made right again.
fn relabelled(edit: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut disk = sample("volumes/bsd.img");
    edit(&mut disk);
    let words = disk[LABEL_AT..][..148 + 5 * 16].to_vec();
    words.iter().enumerate().for_each(|(at, byte)| disk[LABEL_AT + 136 + at % 2] ^= byte);
    disk
}

#[test]
fn offsets_count_from_the_disk_or_from_the_slice() {
    let as_freebsd = relabelled(|disk| {
        for at in [0, 1, 2, 4].map(|entry| ENTRIES_AT + 16 * entry + 4) {
            let first = u32::from_le_bytes(disk[at..][..4].try_into().unwrap());
            put(disk, at, (first - 2048).to_le_bytes());
        }
    });
    let as_openbsd = relabelled(|disk| {
        put(disk, ENTRIES_AT + 32, [16_384u32, 0].map(u32::to_le_bytes).concat());
        put(disk, LABEL_AT + 80, 2048u32.to_le_bytes());
        disk[LABEL_AT + 114] = 1;
    });
    for disk in [sample("volumes/bsd.img"), as_freebsd, as_openbsd] {
        assert_has_partitions(&open_bytes(disk[SLICE_AT..].to_vec()).unwrap());
        let evidence = open_bytes(disk).unwrap();
        assert_has_partitions(&evidence.enter("/p1").unwrap());
        assert_eq!(evidence.findings(), []);
    }
    withstands_damage(&Files::one("disk", sample("volumes/bsd.img")), "disk", &OpenOptions::new());
}

#[test]
fn a_wrong_checksum_and_a_partition_of_another_slice_are_findings() {
    let mut disk = sample("volumes/bsd.img");
    put(&mut disk, ENTRIES_AT + 4, 63u32.to_le_bytes());
    let slice = open_bytes(disk).unwrap().enter("/p1").unwrap();
    assert_eq!(slice.volumes().len(), 2);
    assert!(has_finding(&slice, "checksum") && has_finding(&slice, "partition a lies outside"));
}

#[test]
fn a_label_under_a_newer_mbr_is_only_named() {
    let (old, mut disk) = (sample("volumes/bsd.img"), sample("volumes/mbr-512.img"));
    put(&mut disk, 512, &old[LABEL_AT..][..512]);
    let evidence = open_bytes(disk).unwrap();
    assert!(
        evidence.file_system().unwrap().format() == "mbr" && has_finding(&evidence, "--format bsd")
    );
}

#[test]
fn a_partition_that_was_never_given_a_type_is_listed() {
    let disk = relabelled(|disk| disk[ENTRIES_AT + 4 * 16 + 12] = 0);
    assert_has_partitions(&open_bytes(disk).unwrap().enter("/p1").unwrap());
}
