//! Every profile: whole, degraded, and with bad copies.

use sondage::{ErrorKind, Source};

use crate::common::{assert_holds_manifest, has_finding, put, withstands_damage};
use crate::disk::{Disk, as_files, open_all};
use crate::{assert_fails, failures, read, text};

/// The name, the number of devices, and how many of them can be lost, whichever they are.
const PROFILES: [(&str, usize, usize); 8] = [
    ("dup", 1, 0),
    ("raid0", 2, 0),
    ("raid1", 2, 1),
    ("raid1c3", 3, 2),
    ("raid1c4", 4, 3),
    ("raid10", 4, 1),
    ("raid5", 3, 1),
    ("raid6", 5, 2),
];

fn devices(profile: &str) -> Vec<Disk> {
    let (_, count, _) = PROFILES.iter().find(|it| it.0 == profile).unwrap();
    (1..=*count).map(|number| Disk::named(&format!("{profile}-{number}"))).collect()
}

/// The device and the offset of each copy of the sector at `offset` of `/first`.
fn copies_of(disks: &[Disk], offset: usize) -> Vec<(usize, u64)> {
    let line = &text("first", offset + 64)[offset..];
    let on = |(index, disk): (usize, &Disk)| disk.find(line).into_iter().map(move |at| (index, at));
    disks.iter().enumerate().flat_map(on).collect()
}

fn spoiled(disks: &[Disk], places: &[(usize, u64)]) -> Vec<Disk> {
    let mut disks = disks.to_vec();
    places.iter().for_each(|(index, at)| disks[*index] = disks[*index].spoiled(&[*at]));
    disks
}

#[test]
fn every_profile_is_read_whole_and_without_any_devices_that_it_can_spare() {
    for (profile, count, spare) in PROFILES {
        let all = devices(profile);
        for absent in (0..1u32 << count).filter(|set| set.count_ones() as usize <= spare) {
            let present = (0..count).rev().filter(|index| absent >> index & 1 == 0);
            let evidence = open_all(&present.map(|index| all[index].clone()).collect::<Vec<_>>());
            assert_holds_manifest(&evidence, "/", "btrfs/array.manifest");
            let (findings, failures) = (evidence.findings(), failures(&evidence));
            assert_eq!(findings.len(), absent.count_ones() as usize, "{profile}: {findings:?}");
            assert_eq!(failures.len(), usize::from(absent != 0), "{profile}: {failures:?}");
            let missing = format!("device {} (", absent.trailing_zeros() + 1);
            assert_eq!(has_finding(&evidence, &missing), absent != 0);
        }
    }
}

#[test]
fn no_copy_and_no_parity_lies_in_free_space() {
    for (profile, ..) in PROFILES {
        let mut all = devices(profile);
        for _ in 0..all.len() {
            all[0] = all[0].without_free_space(&open_all(&all));
            all.rotate_left(1);
        }
        let evidence = open_all(&all);
        assert_holds_manifest(&evidence, "/", "btrfs/array.manifest");
        assert!(evidence.unallocated().unwrap().len() > all[0].0.len() - (4 << 20));
        // Parity also covers the free sectors of its row.
        if !["raid5", "raid6"].contains(&profile) {
            assert_eq!(failures(&evidence), [""; 0], "{profile}");
        }
    }
}

#[test]
fn a_bad_sector_is_read_from_its_last_sound_copy() {
    for profile in ["dup", "raid1", "raid1c3", "raid1c4", "raid10"] {
        let all = devices(profile);
        let copies = copies_of(&all, 200 << 10);
        for sound in &copies {
            let bad: Vec<_> = copies.iter().copied().filter(|it| it != sound).collect();
            let evidence = open_all(&spoiled(&all, &bad));
            assert!(read(&evidence, "/first").unwrap() == text("first", 700_000), "{profile}");
            assert_fails(&evidence, &format!("{} bad copies, 0 with no sound copy", bad.len()));
            assert!(has_finding(
                &evidence,
                &format!("at byte {} of device {}", bad[0].1, bad[0].0 + 1)
            ));
        }
        let error = read(&open_all(&spoiled(&all, &copies)), "/first").unwrap_err();
        assert_eq!((error.kind(), error.range()), (ErrorKind::Corrupt, Some(200 << 10..204 << 10)));
    }
}

#[test]
fn parity_mends_as_many_bad_sectors_of_a_row_as_it_can() {
    let first = Ok(text("first", 700_000));
    let outcome = |disks: &[Disk]| read(&open_all(disks), "/first").map_err(|error| error.kind());
    for (profile, can_mend_two) in [("raid5", false), ("raid6", true)] {
        let all = devices(profile);
        let (device, at) = copies_of(&all, 320 << 10)[0];
        let one_bad = spoiled(&all, &[(device, at)]);
        let evidence = open_all(&one_bad);
        assert!(read(&evidence, "/first").map_err(|it| it.kind()) == first);
        assert!(has_finding(&evidence, "what the parity gives"));
        for other in (0..all.len()).filter(|other| *other != device) {
            let mut degraded = one_bad.clone();
            degraded.remove(other);
            assert_eq!(outcome(&degraded) == first, can_mend_two, "{profile} without {other}");
            // Stripes begin at whole mebibytes, so the sector of the same row is among these.
            let near = all[other].blocks().map(|(place, _)| place);
            let near: Vec<u64> = near.filter(|it| it % (1 << 20) == at % (1 << 20)).collect();
            let mut two_bad = one_bad.clone();
            two_bad[other] = two_bad[other].spoiled(&near);
            assert_eq!(outcome(&two_bad) == first, can_mend_two, "{profile} with {other} bad");
            let mut only_other = all.clone();
            only_other[other] = two_bad[other].clone();
            assert_fails(&open_all(&only_other), "data checksums");
        }
    }
}

#[test]
fn what_lies_on_a_missing_device_is_an_error_that_names_it() {
    let all = devices("raid0");
    let mut errors = all.iter().map(|disk| read(&disk.open(), "/first").unwrap_err());
    assert!(
        errors.all(|it| it.kind() == ErrorKind::MissingFile && it.to_string().contains("--with"))
    );
    let evidence = Disk::named("sprout").open();
    assert!(has_finding(&evidence, "device 1 ("));
    assert_eq!(read(&evidence, "/first").unwrap_err().kind(), ErrorKind::MissingFile);
    assert_eq!(read(&evidence, "/sprouted").unwrap(), text("sprouted", 9000));
}

#[test]
fn a_seed_is_found_among_the_further_disks() {
    let evidence = open_all(&["sprout", "tree", "seed"].map(Disk::named));
    assert_holds_manifest(&evidence, "/", "btrfs/sprout.manifest");
    assert_eq!(failures(&evidence), [""; 0]);
}

#[test]
fn a_device_that_is_out_of_date_gives_no_old_bytes() {
    for names in [["ahead-1", "raid1-2"], ["raid1-2", "ahead-1"]] {
        let evidence = open_all(&names.map(Disk::named));
        assert_holds_manifest(&evidence, "/", "btrfs/ahead.manifest");
        assert!(has_finding(&evidence, "device 2 is out of date"));
    }
}

#[test]
fn partitions_of_one_disk_show_their_volume_once() {
    let (all, mut table) = (devices("raid0"), vec![0; 1 << 20]);
    let sectors = (all[0].0.len() / 512) as u32;
    for (slot, start) in [(446, 2048), (462, 2048 + sectors)] {
        table[slot + 4] = 0x83;
        put(&mut table, slot + 8, [start.to_le_bytes(), sectors.to_le_bytes()].concat());
    }
    put(&mut table, 510, [0x55, 0xaa]);
    let parts = [Source::from_bytes(table), all[1].0.clone(), all[0].0.clone()];
    let evidence = Disk(Source::concat(parts).unwrap()).open();
    assert_holds_manifest(&evidence, "/p1", "btrfs/array.manifest");
    assert!(read(&evidence, "/p2/first").unwrap_err().to_string().contains("shown as /p1/"));
}

#[test]
fn arrays_withstand_damage() {
    for profile in ["dup", "raid0", "raid10", "raid6"] {
        let (files, options) = as_files(&devices(profile));
        withstands_damage(&files, "0", &options);
    }
}
