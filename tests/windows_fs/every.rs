//! What holds for all three.

use sondage::fs::Reuse;
use sondage::fs::exfat::ExFat;
use sondage::fs::fat::Fat;
use sondage::fs::ntfs::Ntfs;
use sondage::{ErrorKind, Job, OpenOptions};

use crate::common::{Files, assert_holds_manifest, has_finding, put, withstands_damage};
use crate::{entry, image, open, property, read, text, trust, walk};

const VOLUMES: [&str; 6] = ["ntfs", "ntfs-4k-sectors", "fat12", "fat16", "fat32", "exfat"];
const DEEP: &str = "/a/b/c/deep.dat";

#[test]
fn the_tree_reads_as_it_was_written() {
    for name in VOLUMES {
        let evidence = open(&image(name));
        assert_holds_manifest(&evidence, "/", "windows_fs/tree.txt");
        assert_eq!(property(&evidence, "label").to_lowercase(), "trench");
        assert_eq!(walk(&evidence).1, [""; 0], "{name}");
        assert_eq!(evidence.findings(), [], "{name}");
    }
}

#[test]
fn lookup_falls_back_to_another_case() {
    for name in VOLUMES {
        let evidence = open(&image(name));
        assert_eq!(entry(&evidence, "/GRÜßE 日本語.TXT").path(), "/Grüße 日本語.txt", "{name}");
        assert_eq!(entry(&evidence, "/MANY/ENTRY NUMBER 77").len(), 77);
        assert_eq!(evidence.entry("/many/absent").unwrap_err().kind(), ErrorKind::NotFound);
    }
}

#[test]
fn times_keep_their_precision_and_zone() {
    for (name, expected) in [
        ("ntfs", "2009-02-13T23:31:30.0000000Z"),
        ("fat16", "2009-02-13T23:31:30"),
        ("exfat", "2009-02-13T23:31:30.00Z"),
    ] {
        let modified = entry(&open(&image(name)), DEEP).node().times().modified;
        assert_eq!(modified.unwrap().to_string(), expected);
    }
}

#[test]
fn every_entry_is_found_by_its_id() {
    for name in VOLUMES {
        let evidence = open(&image(name));
        for listed in evidence.walk().deleted(true).map(Result::unwrap) {
            let found = evidence.entry_by_id(listed.node().id()).unwrap();
            let facts = |it: &sondage::Entry| (it.kind(), it.node().deletion(), it.read().ok());
            assert!(facts(&found) == facts(&listed), "{name} {}", listed.path());
        }
        assert_eq!(evidence.entry_by_id(1 << 40).unwrap_err().kind(), ErrorKind::NotFound);
    }
}

#[test]
fn extents_hold_the_file_and_are_not_free() {
    for name in VOLUMES {
        let (bytes, evidence) = (image(name), open(&image(name)));
        let extents = entry(&evidence, DEEP).extents().unwrap();
        let held = extents.iter().flat_map(|it| &bytes[it.start as usize..it.end as usize]);
        assert!(held.take(70000).eq(&text("deep.dat", 70000)), "{name}");
        for free in evidence.file_system().unwrap().unallocated().unwrap().map(Result::unwrap) {
            assert!(extents.iter().all(|it| it.end <= free.start || free.end <= it.start));
        }
    }
}

#[test]
fn deleted_files_come_back_from_free_space() {
    for name in ["ntfs", "fat12", "fat16", "fat32", "exfat"] {
        let evidence = open(&image(name));
        let is_fat = name.starts_with("fat");
        let deepest = if is_fat { "/_one/_elow/_eepest.txt" } else { "/gone/below/deepest.txt" };
        let long = "/Deleted long name.txt";
        for (path, word) in [(deepest, "deepest.txt"), (long, &long[1..])] {
            assert_eq!(read(&evidence, path), text(word, 5000), "{name}");
            assert_eq!(trust(&evidence, path), (Reuse::Free, is_fat), "{name}");
            assert!(evidence.entry(path).is_err());
        }
        let start = entry(&evidence, long).extents().unwrap()[0].start;
        let mut free = evidence.file_system().unwrap().unallocated().unwrap();
        assert!(free.any(|range| range.unwrap().contains(&start)));
        assert!(!walk(&evidence).0.iter().any(|path| path.starts_with("/$OrphanFiles/")));
    }
}

#[test]
fn a_damaged_boot_sector_falls_back_to_its_backup() {
    for name in ["ntfs", "ntfs-4k-sectors", "fat32", "exfat"] {
        let mut bytes = image(name);
        bytes[..512].fill(0);
        let evidence = open(&bytes);
        assert_eq!(read(&evidence, DEEP), text("deep.dat", 70000));
        assert!(has_finding(&evidence, "backup boot sector"), "{name}");
    }
}

#[test]
fn an_image_that_ends_early_fails_only_what_is_missing() {
    for name in ["ntfs-4k-sectors", "fat16", "exfat"] {
        let bytes = image(name);
        let end = entry(&open(&bytes), DEEP).extents().unwrap().last().unwrap().start + 512;
        let evidence = open(&bytes[..end as usize]);
        assert!(has_finding(&evidence, "bytes early"));
        let data = evidence.entry_by_id(entry(&open(&bytes), DEEP).node().id()).unwrap().data();
        let data = data.unwrap();
        assert_eq!(data.slice(0, 512).read_to_vec().unwrap(), text("deep.dat", 512));
        assert_eq!(data.read_to_vec().unwrap_err().kind(), ErrorKind::Truncated);
    }
}

#[test]
fn a_partition_table_outranks_what_is_left_of_a_volume() {
    for name in ["ntfs", "fat12", "exfat"] {
        let volume = image(name);
        let sectors = (volume.len() as u32 / 512).to_le_bytes();
        for keeps_boot_sector in [true, false] {
            let mut disk = [&volume[..32768], &volume].concat();
            disk[if keeps_boot_sector { 446 } else { 0 }..510].fill(0);
            put(&mut disk, 450, [&[7, 0, 0, 0, 64, 0, 0, 0], &sectors[..]].concat());
            assert_eq!(read(&open(&disk), "/p1/lower.txt"), text("lower.txt", 512), "{name}");
        }
    }
}

#[test]
fn bitlocker_is_not_claimed() {
    let to_go = b"\x3b\xd6\x67\x49\x29\x2e\xd8\x4a\x83\x99\xf6\xa3\x39\xe3\xd0\x01";
    for (name, at, mark) in
        [("ntfs", 3, &b"-FVE-FS-"[..]), ("fat32", 3, b"-FVE-FS-"), ("fat32", 424, to_go)]
    {
        let mut bytes = image(name);
        put(&mut bytes, at, mark);
        let error = open(&bytes).file_system().err().unwrap();
        assert!(error.to_string().contains("BitLocker"), "{name}: {error}");
    }
}

#[test]
fn verification_notices_that_the_fats_differ() {
    let mut bytes = image("fat12");
    let passes = |bytes: &[u8]| Job::new().verify(&open(bytes), &[]).unwrap().passed();
    assert!(passes(&bytes) && passes(&image("exfat")));
    let second_table = 512 * (1 + usize::from(bytes[22]));
    bytes[second_table + 100] ^= 1;
    assert!(!passes(&bytes));
}

#[test]
fn damage_is_withstood() {
    for name in ["ntfs", "fat12", "fat32", "exfat"] {
        withstands_damage(&Files::one(name, image(name)), name, &OpenOptions::new());
    }
}

#[test]
fn each_handle_gives_its_label() {
    assert_eq!(open(&image("ntfs")).layer::<Ntfs>().unwrap().label().unwrap(), "Trench");
    assert_eq!(open(&image("fat16")).layer::<Fat>().unwrap().label().unwrap(), "TRENCH");
    assert_eq!(open(&image("exfat")).layer::<ExFat>().unwrap().label().unwrap(), "Trench");
}

#[test]
fn an_odd_name_opens_again_on_fat_and_exfat() {
    for name in ["fat16", "exfat"] {
        let mut bytes = image(name);
        let at = crate::find(&bytes, &crate::utf16("Grüß"));
        put(&mut bytes, at, [0x00, 0xd8, b'/', 0, b'\n', 0, b'\\', 0]);
        let (evidence, path) = (open(&bytes), r"/\u{d800}\x2f\x0a\\e 日本語.txt");
        assert!(walk(&evidence).0.iter().any(|it| it == path), "{name}");
        assert_eq!(read(&evidence, path), read(&open(&image(name)), "/Grüße 日本語.txt"));
    }
}
