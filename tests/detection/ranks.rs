//! Which of several signatures wins, and that the others are named.

use sondage::{ErrorKind, OpenOptions, Source};

use crate::common::{Files, has_finding, open_bytes, put, withstands_damage};
use crate::{FIND, disk, open, open_as, paths, read};

#[test]
fn a_new_mbr_outranks_the_boot_sector_that_it_was_written_into() {
    for (name, old) in [("mbr-over-fat", "fat"), ("mbr-over-ntfs", "ntfs")] {
        let evidence = open(name);
        assert_eq!(paths(evidence.walk()), ["/p1"], "{name}");
        assert!(has_finding(&evidence, &format!("--format {old} shows")), "{name}");
        assert_eq!(read(&open_as(name, old), "/find.txt"), FIND);
    }
}

#[test]
fn a_slot_that_stands_for_the_volume_itself_is_no_table() {
    let mut as_partition = disk("own-slot");
    assert_ne!(as_partition[446 + 4], 0, "the sample has a slot");
    // Some formatters give the place that the volume has on its disk.
    [28, 446 + 8].into_iter().for_each(|at| put(&mut as_partition, at, 63u32.to_le_bytes()));
    for bytes in [disk("own-slot"), as_partition] {
        let evidence = open_bytes(bytes).unwrap();
        assert_eq!(read(&evidence, "/find.txt"), FIND);
        assert_eq!(evidence.findings(), []);
    }
}

#[test]
fn swap_outranks_what_is_left_of_a_file_system() {
    let mut with_boot_sector = disk("swap-over-ntfs");
    let backup = with_boot_sector[with_boot_sector.len() - 512..].to_vec();
    put(&mut with_boot_sector, 0, backup);
    let cases = [
        (disk("swap-over-ntfs"), "ntfs"),
        (with_boot_sector, "ntfs"),
        (disk("swap-over-ext"), "ext"),
    ];
    for (bytes, old) in cases {
        let evidence = open_bytes(bytes.clone()).unwrap();
        let error = evidence.file_system().err().unwrap();
        assert_eq!(
            (error.kind(), error.message().contains("swap")),
            (ErrorKind::Unrecognised, true)
        );
        assert!(has_finding(&evidence, &format!("--format {old} shows")), "{old}");
        let view = OpenOptions::new().format(old).open_source(Source::from_bytes(bytes)).unwrap();
        assert_eq!(view.file_system().unwrap().format(), old);
    }
    assert_eq!(read(&open_as("swap-over-ntfs", "ntfs"), "/find.txt"), FIND);
}

#[test]
fn a_boot_disc_shows_its_files_also_on_a_larger_stick() {
    for (name, table) in [("boot-bios", "mbr"), ("boot-efi", "gpt")] {
        for padding in [0, 4 << 20] {
            let evidence = open_bytes([disk(name), vec![0; padding]].concat()).unwrap();
            assert_eq!(read(&evidence, "/find.txt"), FIND, "{name}");
            assert!(has_finding(&evidence, &format!("--format {table} shows")), "{name}");
        }
        assert!(!open_as(name, table).volumes().is_empty());
        withstands_damage(&Files::one("disc", disk(name)), "disc", &OpenOptions::new());
    }
}

#[test]
fn a_table_that_leads_to_files_outranks_the_disc() {
    for name in ["boot-offset", "stick"] {
        let evidence = open(name);
        assert_eq!(read(&evidence, "/p1/find.txt"), FIND, "{name}");
        assert!(has_finding(&evidence, "--format iso9660 shows"), "{name}");
    }
}

#[test]
fn a_partition_that_only_the_hybrid_mbr_holds_is_listed() {
    let evidence = open("hidden");
    let offsets: Vec<_> = evidence.volumes().iter().map(|it| it.offset().unwrap()).collect();
    assert_eq!(offsets, [1 << 20, 2 << 20]);
    assert_eq!(evidence.volumes()[1].enter().unwrap().entry("/find.txt").unwrap().len(), 7);
    assert!(has_finding(&evidence, "only in slot 3 of the hybrid MBR"));
}
