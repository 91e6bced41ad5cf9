//! Linux's software RAID.

use sondage::{ErrorKind, Evidence, Job, Limit, Source, Verdict};

use crate::common::{Faulty, assert_reads_as, has_finding, open_bytes, put};
use crate::{Set, partitioned, read, with};

const ROTATIONS: [&str; 6] = ["la", "ra", "ls", "rs", "parity-first", "parity-last"];
const DATA: usize = 64 << 10;
const SUPERBLOCK: usize = 4096;
const FEATURES: usize = 8;
const DATA_SECTOR: usize = 128;
const EVENTS: usize = 200;
const SYNCED: usize = 208;

fn array(name: &str) -> Set {
    Set::new(&format!("md-{name}"))
}

fn checksum(bytes: &[u8], word: fn([u8; 4]) -> u32) -> u32 {
    let sum: u64 = bytes.as_chunks().0.iter().map(|it| u64::from(word(*it))).sum();
    (sum as u32).wrapping_add((sum >> 32) as u32)
}

/// Changes a field of a superblock of version 1.2.
fn patch(member: &mut [u8], at: usize, value: impl AsRef<[u8]>) {
    let block = &mut member[SUPERBLOCK..];
    put(block, at, value);
    put(block, 216, [0; 4]);
    let len = 256 + 2 * usize::from(u16::from_le_bytes([block[220], block[221]]));
    let sum = checksum(&block[..len], u32::from_le_bytes);
    put(block, 216, sum.to_le_bytes());
}

fn redundancy(evidence: &Evidence) -> Verdict {
    let layer = evidence.layers().iter().find(|layer| layer.format() == "md").unwrap();
    layer.verify(&Job::new())[0].verdict()
}

#[test]
fn arrays_without_redundancy_need_every_member() {
    for name in ["linear", "linear-rounded", "raid0-1.0", "raid0-original", "raid0-alternate"] {
        let set = array(name);
        set.assert_read(&set.open(), "");
        let evidence = set.open_without(&[1]);
        let error = read(&evidence, "/").unwrap_err();
        assert!(error.kind() == ErrorKind::MissingFile && error.to_string().contains("--with"));
        assert!(evidence.layers()[1].properties().get("uuid").is_some());
    }
}

#[test]
fn redundant_arrays_are_read_whole_and_degraded() {
    let single = ["raid1-0.90", "raid1-1.0", "raid1-1.1", "raid4", "raid5-0.90"].map(String::from);
    let mut cases: Vec<_> = single.into_iter().map(|name| (name, 1)).collect();
    for rotation in ROTATIONS {
        cases.extend([(format!("raid5-{rotation}"), 1), (format!("raid6-{rotation}"), 2)]);
    }
    for (layout, spared) in [("n2", 1), ("f2", 1), ("o2", 1), ("n3", 2), ("f3", 2), ("o3", 2)] {
        cases.extend(["even", "odd"].map(|width| (format!("raid10-{layout}-{width}"), spared)));
    }
    for (name, spared) in cases {
        let set = array(&name);
        let (whole, width) = (set.open(), set.members.len());
        set.assert_read(&whole, "");
        assert_eq!((redundancy(&whole), whole.findings()), (Verdict::Passed, vec![]), "{name}");
        for first in 0..width {
            for second in first..if spared == 2 { width } else { first + 1 } {
                let degraded = set.open_without(&[first, second]);
                set.assert_read(&degraded, "");
                assert!(has_finding(&degraded, "lacks"));
                assert_eq!(redundancy(&degraded), Verdict::NotChecked);
            }
        }
    }
}

#[test]
fn too_few_members_give_no_bytes() {
    for (name, kept) in [("raid5-ls", [0, 1]), ("raid6-ls", [0, 3]), ("raid10-n2-even", [0, 1])] {
        let error = array(name).open_only(&kept).data("/").unwrap_err();
        assert_eq!(error.kind(), ErrorKind::MissingFile);
    }
    let set = array("raid10-n2-even");
    set.assert_read(&set.open_only(&[3, 0]), "");
}

#[test]
fn a_bad_sector_is_rebuilt_or_spoils_only_its_row() {
    let set = array("raid6-ls");
    let expected = read(&set.open(), "/").unwrap();
    let (mut files, bad) = (set.files(), DATA as u64 + 1024);
    let faulty = Faulty(Source::from_bytes(set.members[1].clone()), bad..bad + 512);
    files.0.insert("1".into(), Source::new(faulty));
    let evidence = with(&[1, 3, 4]).open_with(files.clone(), "0").unwrap();
    assert_reads_as(&evidence.data("/").unwrap(), &expected);
    assert!(has_finding(&evidence, "a bad sector"));

    let volume = with(&[1, 4]).open_with(files, "0").unwrap().data("/").unwrap();
    let sectors = (0..).step_by(512).zip(expected.chunks(512)).take(96);
    let is_lost = |&(at, bytes): &(u64, &[u8])| {
        volume.slice(at, 512).read_to_vec().inspect(|found| assert_eq!(found, bytes)).is_err()
    };
    assert_eq!(sectors.filter(is_lost).count(), 3);
}

#[test]
fn what_is_stale_half_rebuilt_or_marked_bad_is_left_out() {
    for (name, words) in [
        ("raid1-stale", "stale"),
        ("raid5-stale", "stale"),
        ("raid5-rebuilding", "being rebuilt"),
        ("raid1-bad-blocks", "bad blocks"),
    ] {
        let set = array(name);
        let evidence = set.open();
        set.assert_read(&evidence, "");
        assert!(has_finding(&evidence, words), "{name}");
    }
    assert!(read(&array("raid1-stale").open_only(&[0]), "/").unwrap().starts_with(b"old"));
    assert!(read(&array("raid1-bad-blocks").open_only(&[0]), "/").is_err());
}

#[test]
fn a_member_one_event_behind_counts_only_if_it_is_still_listed() {
    for (name, is_stale) in [("raid5-ls", false), ("raid5-stale", true)] {
        let mut set = array(name);
        for (index, member) in set.members.iter_mut().enumerate() {
            patch(member, EVENTS, (100 + u64::from(index > 0)).to_le_bytes());
        }
        let evidence = set.open();
        set.assert_read(&evidence, "");
        assert_eq!(has_finding(&evidence, "stale"), is_stale);
    }
}

#[test]
fn a_member_that_missed_the_end_of_a_reshape_is_stale() {
    let mut set = array("raid5-ls");
    for (index, member) in set.members.iter_mut().enumerate() {
        patch(member, EVENTS, (100 + u64::from(index > 0)).to_le_bytes());
    }
    // It still tells where its data began before the reshape moved it.
    patch(&mut set.members[0], FEATURES, (4u32 | 64).to_le_bytes());
    patch(&mut set.members[0], DATA_SECTOR, (DATA as u64 / 512 - 32).to_le_bytes());
    let evidence = set.open();
    set.assert_read(&evidence, "");
    assert!(has_finding(&evidence, "stale"));
}

#[test]
fn a_superblock_with_a_wrong_checksum_is_not_believed() {
    let mut set = array("raid5-ls");
    set.members[0][SUPERBLOCK + EVENTS + 1] = 9;
    let evidence = set.open();
    set.assert_read(&evidence, "");
    assert!(has_finding(&evidence, "wrong checksum"));
}

#[test]
fn a_degraded_array_that_was_not_clean_is_damaged() {
    let mut set = array("raid5-ls");
    set.members.iter_mut().for_each(|member| patch(member, SYNCED, [0; 8]));
    assert_eq!(set.open().findings(), []);
    assert!(set.open_without(&[2]).findings().iter().any(|it| it.is_damage()));
}

#[test]
fn verify_notices_a_change_in_any_member() {
    for name in ["raid1-1.1", "raid5-ls", "raid6-ls", "raid10-f2-odd"] {
        let sound = array(name);
        for index in 0..sound.members.len() {
            let mut set = sound.clone();
            set.members[index][DATA + 100] ^= 1;
            assert_eq!(redundancy(&set.open()), Verdict::Failed, "{name} {index}");
        }
    }
}

#[test]
fn reshapes_and_unknown_layouts_are_refused() {
    let with_features = |name, features: u32| {
        let mut set = array(name);
        set.members.iter_mut().for_each(|member| patch(member, FEATURES, features.to_le_bytes()));
        set
    };
    for (set, words) in [
        (with_features("raid5-ls", 4), "reshape"),
        (with_features("raid5-ls", 1 << 20), "features"),
        (with_features("raid0-original", 0), "does not state"),
        (array("raid6-ddf"), "raid6 in layout 9"),
    ] {
        let error = read(&set.open(), "/").unwrap_err();
        assert!(
            error.kind() == ErrorKind::Unsupported && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn a_big_endian_superblock_is_read() {
    let mut set = array("raid5-0.90");
    for member in &mut set.members {
        let at = member.len() - (64 << 10);
        let block = &mut member[at..][..4096];
        block.chunks_mut(4).for_each(<[u8]>::reverse);
        block[156..164].rotate_left(4);
    }
    let evidence = set.open();
    set.assert_read(&evidence, "");
    assert_eq!(evidence.findings(), []);
}

#[test]
fn the_superblock_of_the_last_partition_is_not_the_disks() {
    for set in ["raid1-0.90", "raid1-1.0"].map(array) {
        set.assert_read(&open_bytes(partitioned(&[&set.members[0]])).unwrap(), "/p1");
    }
}

#[test]
fn each_array_of_a_disk_shows_once_under_its_first_member() {
    let (a, b) = (array("raid1-1.1"), array("linear-rounded"));
    let disk = partitioned(&[&a.members[1], &b.members[1], &a.members[0], &b.members[0]]);
    let evidence = open_bytes(disk.clone()).unwrap();
    a.assert_read(&evidence, "/p1");
    b.assert_read(&evidence, "/p2");
    for (later, first) in [("/p3/x", "/p1/"), ("/p4/x", "/p2/")] {
        assert!(evidence.entry(later).unwrap_err().to_string().contains(first));
    }
    let limited = with(&[]).limit(Limit::Volumes, 3).open_source(Source::from_bytes(disk)).unwrap();
    assert_eq!(limited.entry("/p1/x").unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn members_are_found_in_arrays_and_behind_encryption() {
    for set in ["on-md", "in-luks"].map(array) {
        set.assert_read(&set.open(), "");
        let mut members: Vec<_> = set.members.iter().collect();
        for _ in 0..2 {
            let disk = Source::from_bytes(partitioned(&members));
            set.assert_read(&with(&[]).open_source(disk).unwrap(), "/p1");
            members.reverse();
        }
    }
}

#[test]
fn arrays_withstand_damage() {
    let names = "linear-rounded raid0-original raid1-bad-blocks raid5-0.90 raid6-ls raid10-f2-odd";
    names.split(' ').for_each(|name| array(name).withstands_damage());
}
