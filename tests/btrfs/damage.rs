//! Bad superblocks, nodes and items on one device.

use std::collections::BTreeSet;

use sondage::{ErrorKind, Evidence, Job, RunKind, Source};

use crate::common::{assert_holds_manifest, assert_reads_as, has_finding, put, withstands_damage};
use crate::disk::{Disk, Key, SUPERBLOCK, as_files, number};
use crate::{assert_fails, read, text};

const INODE: u8 = 1;
const ENTRY_BY_HASH: u8 = 84;
const ENTRY_BY_INDEX: u8 = 96;
const FILE_EXTENT: u8 = 108;
const ROOT: u8 = 132;
const ROOT_CHILD: u8 = 156;
const EXTENT: u8 = 168;
const SECOND_SUPERBLOCK: u64 = 64 << 20;
const THIRD_SUPERBLOCK: u64 = 256 << 30;
const ROUNDS: usize = 40;

fn id_of(disk: &Disk, path: &str) -> u64 {
    disk.open().entry(path).unwrap().node().id()
}

fn paths(evidence: &Evidence) -> BTreeSet<String> {
    evidence.walk().deleted(true).flatten().map(|entry| entry.path().to_owned()).collect()
}

/// In the tree of roots of every generation.
fn leaves_with_top_level(disk: &Disk) -> Vec<u64> {
    disk.items(|key, _| key == (5, ROOT, 0)).into_iter().map(|(at, ..)| at).collect()
}

fn is_entry(name: &str) -> impl Fn(Key, &[u8]) -> bool {
    move |(_, kind, _), value| {
        [ENTRY_BY_HASH, ENTRY_BY_INDEX].contains(&kind) && &value[30..] == name.as_bytes()
    }
}

#[test]
fn the_samples_withstand_damage() {
    for name in ["in-use", "usual"] {
        let (files, options) = as_files(&[Disk::named(name)]);
        withstands_damage(&files, "0", &options);
    }
}

#[test]
fn a_copy_stands_in_for_the_superblock() {
    let disk = Disk::named("usual");
    for broken in [disk.spoiled(&[SUPERBLOCK]), disk.with(SUPERBLOCK, vec![0; 4096])] {
        let evidence = broken.open();
        assert_holds_manifest(&evidence, "/", "btrfs/array.manifest");
        assert!(has_finding(&evidence, "its copy at 67108864 is used"));
    }
    assert_fails(&disk.spoiled(&[SECOND_SUPERBLOCK]).open(), "the superblock at 67108864");
}

#[test]
fn a_superblock_that_a_larger_volume_left_behind_is_not_taken() {
    let disk = Disk::named("usual").spoiled(&[SUPERBLOCK]);
    let left = Disk::named("tree").resealed(SUPERBLOCK, |superblock| {
        put(superblock, 48, THIRD_SUPERBLOCK.to_le_bytes());
        put(superblock, 72, 1000u64.to_le_bytes());
    });
    let repeated = vec![disk.0.clone(); (THIRD_SUPERBLOCK / disk.0.len() + 1) as usize];
    let large = Disk(Source::concat(repeated).unwrap());
    let evidence = large.with(THIRD_SUPERBLOCK, left.bytes(SUPERBLOCK..SUPERBLOCK + 4096)).open();
    assert_holds_manifest(&evidence, "/", "btrfs/array.manifest");
}

#[test]
fn what_is_not_read_is_refused_by_name() {
    let disk = Disk::named("tree");
    let with_bit = |bit: usize| disk.resealed(SUPERBLOCK, |it| it[188 + bit / 8] |= 1 << (bit % 8));
    let zoned = with_bit(12).bytes(SUPERBLOCK..SUPERBLOCK + 4096);
    let cases = [
        (with_bit(12), "zoned"),
        (disk.with(SUPERBLOCK, vec![0; 4096]).with(0, zoned), "zoned"),
        (with_bit(13), "extent tree v2"),
        (with_bit(14), "RAID stripe tree"),
        (with_bit(40), "0x10000000000"),
        (disk.resealed(SUPERBLOCK, |it| it[196] = 4), "checksum of type 4"),
    ];
    for (disk, words) in cases {
        let error = disk.open().entry("/").unwrap_err();
        assert!(
            error.kind() == ErrorKind::Unsupported && error.to_string().contains(words),
            "{error}"
        );
    }
}

#[test]
fn an_earlier_tree_of_roots_stands_in_for_a_lost_one() {
    let disk = Disk::named("in-use");
    let root = disk.bytes(SUPERBLOCK + 80..SUPERBLOCK + 88);
    let places: Vec<_> =
        disk.blocks().filter(|(_, it)| it[48..56] == root).map(|it| it.0).collect();
    // The leaf with the top level was written right after the root.
    let (leaf, cut) = (places[0] + 4096, Disk(disk.0.slice(0, places[0])));
    assert!(leaves_with_top_level(&disk).contains(&leaf));
    for broken in [disk.spoiled(&places), disk.spoiled(&[leaf]), cut] {
        let evidence = broken.open();
        assert!(has_finding(&evidence, "the volume is shown as it was at generation"));
        assert_eq!(read(&evidence, "/plain").unwrap(), text("plain", 100_000));
    }
}

#[test]
fn subvolumes_outlive_the_top_level() {
    let disk = Disk::named("tree");
    let evidence = disk.spoiled(&leaves_with_top_level(&disk)).open();
    assert_eq!(evidence.walk().next().unwrap().unwrap_err().kind(), ErrorKind::Corrupt);
    let mut found = evidence.walk().deleted(true).flatten();
    let file = found.find(|it| it.path() == "/$OrphanFiles/home/file").unwrap();
    assert_eq!(file.read().unwrap(), text("after", 9000));
}

/// Some kernels write such an item for a file that is cut during a write.
#[test]
fn a_stream_may_give_more_than_its_extent_states() {
    let (disk, stated) = (Disk::named("tree"), (64u64 << 10).to_le_bytes());
    for method in ["zlib", "lzo", "zstd"] {
        let path = format!("/{method}/whole");
        let first = (id_of(&disk, &path), FILE_EXTENT, 0);
        let is_first = |key, _: &[u8]| key == first;
        let cut = disk.with_values(is_first, 8, &stated).with_values(is_first, 45, &stated);
        let mut expected = text(&format!("{method}-whole"), 300_000);
        expected[64 << 10..128 << 10].fill(0);
        assert_reads_as(&cut.open().entry(&path).unwrap().data().unwrap(), &expected);
    }
}

#[test]
fn a_few_bytes_of_a_compressed_extent_are_read_and_placed() {
    let (disk, mut longest) = (Disk::named("tree"), 0);
    for method in ["zlib", "lzo", "zstd"] {
        let path = format!("/{method}/whole");
        let inode = (id_of(&disk, &path), INODE, 0);
        let short = disk.with_values(|key, _| key == inode, 16, &64u64.to_le_bytes());
        let file = short.open().entry(&path).unwrap();
        assert_eq!(file.read().unwrap(), text(&format!("{method}-whole"), 64));
        let run = file.runs().unwrap().next().unwrap().unwrap();
        let extent = file.extents().unwrap().remove(0);
        assert_eq!((run.kind(), run.stored().unwrap().start), (RunKind::Compressed, extent.start));
        longest = longest.max(extent.end - extent.start);
    }
    assert!(longest > 4096);
}

#[test]
fn a_bad_sector_fails_alone_and_only_where_there_is_a_checksum() {
    let disk = Disk::named("tree");
    let places = ["plain", "unchecked"].map(|name| disk.find(&text(name, 8256)[8192..])[0]);
    let evidence = disk.spoiled(&places).open();
    for path in ["/plain", "/clone"] {
        let file = evidence.entry(path).unwrap();
        assert_eq!(file.read().unwrap_err().range(), Some(8192..12_288));
        let rest = file.data().unwrap().slice(12_288, file.len() - 12_288);
        assert_eq!(rest.read_to_vec().unwrap(), text("plain", 100_000)[12_288..]);
        assert_eq!(&file.stored_data().unwrap().read_to_vec().unwrap()[9192..9199], b"spoiled");
    }
    assert_eq!(&read(&evidence, "/unchecked").unwrap()[9192..9199], b"spoiled");
    assert_fails(&evidence, "1 with no sound copy");
}

#[test]
fn a_bad_leaf_loses_only_its_names_whose_files_are_then_orphans() {
    let disk = Disk::named("tree");
    let many = id_of(&disk, "/many");
    let leaves = disk.items(|key, _| key == (many, ENTRY_BY_INDEX, 150));
    let leaves: Vec<u64> = leaves.into_iter().map(|(at, ..)| at).collect();
    let older = |disk: Disk, at: &u64| disk.resealed(*at, |leaf| leaf[80] -= 1);
    for broken in [disk.spoiled(&leaves), leaves.iter().fold(disk.clone(), older)] {
        let evidence = broken.open();
        assert_eq!(evidence.walk().filter(Result::is_err).count(), 1);
        let (sound, left) = (paths(&disk.open()), paths(&evidence));
        let lost: Vec<_> = sound.difference(&left).collect();
        assert!((1..80).contains(&lost.len()));
        assert!(lost.iter().all(|path| left.contains(&path.replace("/many/", "/$OrphanFiles/"))));
    }
}

#[test]
fn an_impossible_extent_is_no_hole() {
    let disk = Disk::named("tree");
    let sparse = id_of(&disk, "/sparse");
    let is_island = |key, _: &[u8]| key == (sparse, FILE_EXTENT, 5 << 17);
    let edits: [(usize, &[u8]); 4] = [(20, &[9]), (16, &[9]), (37, &[0xff; 8]), (29, &[0xff; 8])];
    for (offset, bytes) in edits {
        let data =
            disk.with_values(is_island, offset, bytes).open().entry("/sparse").unwrap().data();
        let data = data.unwrap();
        assert_eq!(data.read_to_vec().unwrap_err().range().unwrap().start, 5 << 17);
        assert_eq!(data.slice(6 << 17, 8).read_to_vec().unwrap(), b"island 6");
    }
}

#[test]
fn the_extents_in_a_bad_leaf_are_no_holes() {
    let disk = Disk::named("tree");
    let (islands, middle) = (id_of(&disk, "/islands"), 100 << 13);
    let leaves = disk.items(|key, _| key == (islands, FILE_EXTENT, middle));
    let leaves: Vec<u64> = leaves.into_iter().map(|(at, ..)| at).collect();
    let data = disk.spoiled(&leaves).open().entry("/islands").unwrap().data().unwrap();
    let lost = data.read_to_vec().unwrap_err().range().unwrap();
    assert!(lost.contains(&middle) && lost.end - lost.start < 60 << 13);
    for at in (0..200).map(|island| island << 13) {
        let expected = (!lost.contains(&at)).then(|| text("island", 64));
        assert_eq!(data.slice(at, 64).read_to_vec().ok(), expected);
    }
}

#[test]
fn what_no_folder_names_is_listed_and_fails_verification() {
    let disk = Disk::named("tree");
    let (deep, nothing) = (id_of(&disk, "/deep"), id_of(&disk, "/nothing"));
    let evidence = disk.with_values(is_entry("deep"), 0, &nothing.to_le_bytes()).open();
    assert_fails(&evidence, "space: 1 fault(s)");
    assert_fails(&evidence, &format!("entry {deep} is in use, but in no folder"));
    let hundred = evidence.entry_or_deleted("/$OrphanFiles/deep/er/still/hundred").unwrap();
    assert_eq!(hundred.read().unwrap(), b"0123456789".repeat(10));

    let evidence = disk.with_values(|key, _| key == (5, ROOT_CHILD, 256), 18, b"H").open();
    assert_fails(&evidence, "entry 256000000000256 is in use");
    assert!(paths(&evidence).contains("/$OrphanFiles/home/nested/file"));
}

#[test]
fn a_folder_that_contains_itself_is_an_error() {
    let disk = Disk::named("tree");
    let evidence =
        disk.with_values(is_entry("still"), 0, &id_of(&disk, "/deep").to_le_bytes()).open();
    let errors: Vec<_> = evidence.walk().filter_map(Result::err).collect();
    assert!(matches!(&errors[..], [error] if error.to_string().contains("contains itself")));
}

#[test]
fn a_file_in_free_space_fails_verification() {
    let disk = Disk::named("tree");
    let noise = id_of(&disk, "/noise");
    let (leaf, _, value) = disk.items(|key, _| key == (noise, FILE_EXTENT, 0))[0];
    let address = number(&disk.bytes(leaf..leaf + 4096)[value + 21..][..8]);
    let items = disk.items(|key, _| key == (address, EXTENT, 4096));
    let freed = items.into_iter().fold(disk.clone(), |disk, (at, slot, _)| {
        disk.resealed(at, |leaf| put(leaf, slot + 8, [EXTENT - 1]))
    });
    let evidence = freed.open();
    assert_fails(&evidence, &format!("of entry {noise} are marked free"));
}

/// Other changes get no further than the checksums.
#[test]
fn nodes_with_any_numbers_and_a_right_checksum_cause_no_panic() {
    let (disk, mut random) = (Disk::named("in-use"), fastrand::Rng::with_seed(7));
    let sound = paths(&disk.open());
    let is_rare = |(object, kind, _): Key, _: &[u8]| kind >= FILE_EXTENT || object % 64 == 0;
    let (items, mut changed) = (disk.items(is_rare), 0);
    for _ in 0..ROUNDS {
        let forged = (0..8).fold(disk.clone(), |forged, _| {
            let (at, slot, value) = *random.choice(&items).unwrap();
            let place =
                if random.bool() { slot + random.usize(..25) } else { value + random.usize(..56) };
            let (len, byte) = (1 << random.u8(..4), random.choice([0, 1, 0x80, 0xff]).unwrap());
            forged.resealed(at, |leaf| {
                leaf.iter_mut().skip(place).take(len).for_each(|it| *it = byte)
            })
        });
        let evidence = forged.open();
        for entry in evidence.walk().deleted(true).flatten() {
            _ = (entry.details(), entry.extents(), entry.streams().count(), entry.link_target());
            _ = entry.data().and_then(|it| it.slice(0, it.len().min(1 << 18)).read_to_vec());
        }
        _ = evidence.unallocated();
        evidence.layers().iter().for_each(|it| _ = (it.properties(), it.verify(&Job::new())));
        changed += usize::from(paths(&evidence) != sound);
    }
    assert!(changed > 0);
}
