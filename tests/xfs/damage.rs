//! Volumes with one part damaged or forged.

use sondage::fs::Reuse;
use sondage::{ErrorKind, Evidence, Limit, OpenOptions};

use crate::common::{Files, has_finding, open_bytes, put, space_faults, withstands_damage};
use crate::{HOSTS, SAMPLES, deleted, detail, image, open, passes, read};

/// Where the data fork begins in an inode of version 4.
const OLD_FORK: usize = 100;

fn edited(name: &str, edit: impl FnOnce(&mut Vec<u8>)) -> Evidence {
    let mut bytes = image(name);
    edit(&mut bytes);
    open_bytes(bytes).unwrap()
}

fn sectors_with(bytes: &[u8], magic: &[u8]) -> Vec<usize> {
    (0..bytes.len()).step_by(512).filter(|at| bytes[*at..].starts_with(magic)).collect()
}

#[test]
fn samples_withstand_damage() {
    for name in SAMPLES {
        withstands_damage(&Files::one("disk", image(name)), "disk", &OpenOptions::new());
    }
}

#[test]
fn a_copy_stands_in_for_the_first_superblock() {
    for (name, path) in [("small-blocks", "/hard"), ("parents", "/hard"), ("version4", "/Hosts")] {
        for lost in [0..512, 84..88] {
            let evidence = edited(name, |bytes| bytes[lost].fill(0));
            assert_eq!(read(&evidence, path).unwrap(), HOSTS);
            assert!(has_finding(&evidence, "its copy at 20971520 is used"), "{name}");
        }
    }
}

#[test]
fn a_bad_bit_that_no_checksum_reveals_is_overruled_by_a_copy() {
    const GROUP_BLOCKS: usize = 87;
    const VERSION: usize = 101;
    const MORE_FEATURES: usize = 203;
    for (name, path, at) in [
        ("small-blocks", "/hard", VERSION),
        ("version4", "/hidden/inner", MORE_FEATURES),
        ("version4", "/hidden/inner", GROUP_BLOCKS),
    ] {
        let evidence = edited(name, |bytes| bytes[at] ^= 1);
        assert_eq!(read(&evidence, path).unwrap(), read(&open(name), path).unwrap());
        assert!(has_finding(&evidence, "its copy at 20971520 is used"), "{name} {at}");
    }
}

#[test]
fn an_unwritten_extent_gives_its_bytes_only_on_request() {
    let extent = open("small-blocks").entry("/unwritten").unwrap().extents().unwrap().remove(0);
    let evidence = edited("small-blocks", |bytes| put(bytes, extent.start as usize, HOSTS));
    let file = evidence.entry("/unwritten").unwrap();
    assert_eq!(file.read().unwrap(), [0; 64 << 10]);
    assert!(file.stored_data().unwrap().read_to_vec().unwrap().starts_with(HOSTS));
    assert_eq!(file.runs().unwrap().next().unwrap().unwrap().stored(), Some(extent));
}

#[test]
fn the_search_for_orphans_keeps_to_the_limit() {
    let options = OpenOptions::new().limit(Limit::TableSize, 1000);
    let evidence = options.open_with(Files::one("disk", image("version4")), "disk").unwrap();
    let errors: Vec<_> = evidence.walk().deleted(true).filter_map(Result::err).collect();
    assert!(matches!(&errors[..], [error] if error.kind() == ErrorKind::Limit), "{errors:?}");
}

#[test]
fn a_feature_that_is_not_read_is_refused_by_name() {
    const INCOMPATIBLE: usize = 216;
    const CHECKSUM: usize = 224;
    for (bit, name) in [(0x100u32, "metadir"), (0x8000, "0x8000")] {
        let mut bytes = image("in-use");
        put(&mut bytes, INCOMPATIBLE, bit.to_be_bytes());
        put(&mut bytes, CHECKSUM, [0; 4]);
        let sum = crc::Crc::<u32>::new(&crc::CRC_32_ISCSI).checksum(&bytes[..512]);
        put(&mut bytes, CHECKSUM, sum.to_le_bytes());
        let error = open_bytes(bytes).and_then(|it| it.file_system()).err().unwrap();
        assert!(
            error.kind() == ErrorKind::Unsupported && error.message().contains(name),
            "{error}"
        );
    }
}

#[test]
fn a_changed_bit_in_any_kind_of_structure_fails_verification() {
    let sound = image("small-blocks");
    for magic in ["XAGF", "XAGI", "XAFL", "AB3C", "FIB3", "RMB3", "R3FC", "XSLM", "XARM", "XDD3"] {
        let evidence = edited("small-blocks", |bytes| {
            sectors_with(&sound, magic.as_bytes()).into_iter().for_each(|at| bytes[at + 500] ^= 1);
        });
        assert!(!passes(&evidence), "{magic}");
    }
}

#[test]
fn a_block_of_extents_in_the_wrong_place_spoils_only_what_it_maps() {
    let sound = read(&open("small-blocks"), "/islands").unwrap();
    let evidence = edited("small-blocks", |bytes| {
        let leaves = sectors_with(bytes, b"BMA3\0\0");
        let [.., one, other] = leaves[..] else { panic!("{leaves:?}") };
        bytes.copy_within(one..one + 1024, other);
    });
    let (data, mut island) = (evidence.entry("/islands").unwrap().data().unwrap(), [0; 8]);
    let mut lost = 0;
    for at in (0..sound.len()).step_by(8192) {
        match data.read_exact_at(&mut island, at as u64) {
            Ok(()) => assert_eq!(island, sound[at..at + 8]),
            Err(error) => lost += usize::from(error.message().contains("another place")),
        }
    }
    assert!((1..100).contains(&lost), "{lost}");
}

#[test]
fn a_bad_block_of_a_folder_leaves_its_files_as_orphans() {
    let first = open("small-blocks").entry("/many").unwrap().extents().unwrap()[0].start;
    let evidence = edited("small-blocks", |bytes| bytes[first as usize + 100] ^= 1);
    let listing: Vec<_> = evidence.entry("/many").unwrap().walk().collect();
    let named = listing.iter().flatten().count();
    let orphans = deleted(&evidence).iter().filter(|it| it.1 == Reuse::Allocated).count();
    assert_eq!((listing.len() - named, named + orphans), (1, 301));
    assert!(evidence.entry("/many/after").is_ok());
    assert_eq!(evidence.entry("/many/unknown").unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn an_inode_with_a_wrong_checksum_is_read_only_on_request() {
    let at = detail(&open("parents"), "/hard", "inode_offset");
    let evidence = edited("parents", |bytes| bytes[at + 11] ^= 1);
    let entry = evidence.entry("/hard").unwrap();
    assert!(entry.read().is_err() && has_finding(&evidence, "has a wrong checksum"));
    assert_eq!(entry.stored_data().unwrap().read_to_vec().unwrap(), HOSTS);
}

#[test]
fn what_lay_below_a_lost_root_is_still_found() {
    let at = detail(&open("version4"), "/", "inode_offset");
    let evidence = edited("version4", |bytes| bytes[at..at + 256].fill(0));
    let found = deleted(&evidence);
    assert!(
        found.iter().any(|(path, reuse)| path.ends_with("/inner") && *reuse == Reuse::Allocated)
    );
    assert_eq!(found.len(), 1 + 6 + 400);
    assert!(space_faults(&evidence).unwrap_err()[0].contains("no path leads to it"));
}

#[test]
fn space_with_two_owners_or_marked_free_fails() {
    let sound = open("version4");
    let [hosts, long] = ["/Hosts", "/long"].map(|it| detail(&sound, it, "inode_offset") + OLD_FORK);
    let twice = edited("version4", |bytes| bytes.copy_within(long..long + 16, hosts));
    assert!(space_faults(&twice).unwrap_err()[0].contains("claimed twice"));
    let extent = 5000u128 << 21 | 1;
    let free = edited("version4", |bytes| put(bytes, hosts, extent.to_be_bytes()));
    assert!(space_faults(&free).unwrap_err()[0].contains("marked free"));
}
