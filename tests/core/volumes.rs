//! Partition tables, against what `partx` and `parted` read.

use sondage::volume::{apm::Apm, gpt::Gpt, mbr::Mbr};
use sondage::{ErrorKind, Evidence, OpenOptions, Source, VolumeSystem};

use crate::common::{Faulty, Files, has_finding, open_bytes, put, sample, withstands_damage};

const MIB: u64 = 1 << 20;

fn disk(name: &str) -> Vec<u8> {
    sample(&format!("volumes/{name}.img"))
}

fn edited(name: &str, edit: impl FnOnce(&mut Vec<u8>)) -> Evidence {
    let mut bytes = disk(name);
    edit(&mut bytes);
    open_bytes(bytes).unwrap()
}

fn assert_has_partitions_of(evidence: &Evidence, name: &str) {
    let line = |it: &sondage::Entry| {
        format!("{} {} {}\n", &it.path()[2..], it.offset().unwrap(), it.len())
    };
    let expected = String::from_utf8(sample(&format!("volumes/{name}.partitions"))).unwrap();
    assert_eq!(evidence.volumes().iter().map(line).collect::<String>(), expected, "{name}");
}

#[test]
fn partitions_are_found_at_every_sector_size() {
    for name in [
        "mbr-512",
        "mbr-2048",
        "mbr-4096",
        "mbr-primary-4096",
        "gpt-512",
        "gpt-2048",
        "gpt-4096",
        "hybrid",
        "apm",
    ] {
        let evidence = open_bytes(disk(name)).unwrap();
        assert_has_partitions_of(&evidence, name);
        assert!(!evidence.findings().iter().any(|finding| finding.is_damage()), "{name}");
        withstands_damage(&Files::one("disk", disk(name)), "disk", &OpenOptions::new());
    }
}

#[test]
fn types_labels_guids_and_gaps_are_reported() {
    let gpt = Gpt::open(&Source::from_bytes(disk("gpt-512")).into()).unwrap();
    let third = &gpt.volumes()[1];
    assert_eq!(gpt.disk_guid().to_string(), "11111111-2222-3333-4444-555555555555");
    assert_eq!((third.type_name(), third.label()), ("EFI system", Some("démarrage")));
    assert_eq!(third.guid().unwrap().to_string(), "aaaaaaaa-bbbb-cccc-dddd-eeeeeeeeeeee");
    assert_eq!(gpt.gaps(), [34 * 512..MIB, 2 * MIB..4 * MIB, 6 * MIB..8 * MIB - 33 * 512]);
    assert!(open_bytes(disk("hybrid")).unwrap().layer::<Gpt>().unwrap().is_hybrid());

    let mbr = Mbr::open(&Source::from_bytes(disk("mbr-512")).into()).unwrap();
    assert_eq!(
        (mbr.disk_signature(), mbr.volumes()[2].type_name()),
        (0x1234_abcd, "Linux swap or Solaris")
    );
    let apm = Apm::open(&Source::from_bytes(disk("apm")).into()).unwrap();
    assert_eq!(
        (apm.volumes()[0].type_name(), apm.volumes()[0].label()),
        ("Apple_HFS", Some("Archive"))
    );
}

#[test]
fn the_caller_can_overrule_the_sector_size_and_the_format() {
    let open =
        |options: OpenOptions, name| options.open_source(Source::from_bytes(disk(name))).unwrap();
    assert_eq!(
        open(OpenOptions::new().sector_size(512), "mbr-primary-4096").volumes()[0].offset(),
        Some(MIB / 8)
    );
    assert!(open(OpenOptions::new().format("mbr"), "hybrid").layer::<Mbr>().is_some());
}

#[test]
fn a_damaged_gpt_gives_way_to_its_backup() {
    for damaged in [512..1024, 540..541, 1024 + 32..1024 + 33, 0..17_408] {
        let evidence = edited("gpt-512", |bytes| bytes[damaged].fill(0x33));
        assert_has_partitions_of(&evidence, "gpt-512");
        assert!(has_finding(&evidence, "backup table is used"));
    }
}

#[test]
fn a_disk_that_ends_early_says_how_much_is_missing() {
    let evidence = edited("gpt-512", |bytes| bytes.truncate(6 * MIB as usize - 1024));
    assert_has_partitions_of(&evidence, "gpt-512");
    assert!(has_finding(&evidence, "the last 1024 bytes of partition 1"));
    let volume = evidence.data("/p1").unwrap();
    volume.read_exact_at(&mut [0; 512], 2 * MIB - 1536).unwrap();
    assert_eq!(
        volume.read_exact_at(&mut [0; 513], 2 * MIB - 1536).unwrap_err().kind(),
        ErrorKind::Truncated
    );
}

#[test]
fn extended_records_that_loop_end() {
    let evidence = edited("mbr-512", |bytes| put(bytes, 3 * MIB as usize + 462 + 8, [0; 4]));
    assert_eq!(evidence.volumes().len(), 2);
    assert!(has_finding(&evidence, "loop"));
}

#[test]
fn an_unreadable_volume_is_listed_with_the_reason_and_its_neighbours_are_read() {
    let evidence = edited("hybrid", |bytes| {
        put(bytes, MIB as usize, b"LUKS\xba\xbe\0\x03");
        put(bytes, 2 * MIB as usize, &disk("mbr-primary-4096")[MIB as usize..][..MIB as usize]);
    });
    let walked = evidence
        .walk()
        .map(|item| item.map_or_else(|it| it.to_string(), |it| it.path().to_owned()));
    assert_eq!(
        walked.collect::<Vec<_>>(),
        ["/p1", "/p1: luks: LUKS encryption with version 3 is not read", "/p2", "/p2/lost+found"]
    );
}

#[test]
fn the_backup_of_a_gpt_is_found_on_a_disk_that_has_grown() {
    let evidence = edited("gpt-512", |bytes| {
        bytes[1024 + 33] ^= 1;
        bytes.extend([0; 8192]);
    });
    assert_has_partitions_of(&evidence, "gpt-512");
    assert!(has_finding(&evidence, "backup table is used"));
}

#[test]
fn a_gpt_that_cannot_be_read_is_not_called_absent() {
    let unreadable = Faulty(Source::from_bytes(disk("gpt-512")), 512..u64::MAX);
    assert_eq!(Gpt::open(&Source::new(unreadable).into()).unwrap_err().kind(), ErrorKind::Io);
}

#[test]
fn an_apple_map_survives_its_first_entry() {
    let evidence = edited("apm", |bytes| bytes[512..1024].fill(0));
    assert_has_partitions_of(&evidence, "apm");
    assert!(has_finding(&evidence, "entry 1 is left out"));
}

#[test]
fn an_mbr_or_an_apple_map_says_how_much_of_a_partition_is_missing() {
    for (name, end) in [("mbr-512", 6 * MIB + 524_800), ("apm", 5 * MIB)] {
        let evidence = edited(name, |bytes| bytes.truncate(end as usize - 1024));
        assert_has_partitions_of(&evidence, name);
        assert!(has_finding(&evidence, "the last 1024 bytes of partition"), "{name}");
        let last = evidence.volumes().last().unwrap().data().unwrap();
        assert_eq!(last.read_to_vec().unwrap_err().range(), Some(last.len() - 1024..last.len()));
    }
}

#[test]
fn an_apple_map_may_count_in_blocks_of_2048() {
    let evidence = edited("apm", |bytes| {
        let map = bytes[512..32 << 10].to_vec();
        bytes[512..32 << 10].fill(0);
        put(bytes, 2, 2048u16.to_be_bytes());
        for (number, entry) in (1..).zip(map.chunks(512).take_while(|it| it.starts_with(b"PM"))) {
            put(bytes, 2048 * number, entry);
            for field in [8, 12] {
                let blocks = u32::from_be_bytes(entry[field..][..4].try_into().unwrap());
                put(bytes, 2048 * number + field, blocks.div_ceil(4).to_be_bytes());
            }
        }
    });
    assert_has_partitions_of(&evidence, "apm");
    assert_eq!(evidence.layer::<Apm>().unwrap().sector_size(), 2048);
}

#[test]
fn a_gpt_header_that_claims_megabytes_of_entries_gives_way_to_its_backup() {
    let evidence = edited("gpt-512", |bytes| put(bytes, 512 + 80, 50_000u32.to_le_bytes()));
    assert_has_partitions_of(&evidence, "gpt-512");
    assert!(has_finding(&evidence, "claims 6400000 bytes"));
}
