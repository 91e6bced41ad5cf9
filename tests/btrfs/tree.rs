//! A sound volume on one device.

use sondage::fs::Reuse;
use sondage::fs::btrfs::Btrfs;
use sondage::{ErrorKind, OpenOptions, Source, Value};

use crate::common::{assert_holds_manifest, assert_reads_as, has_finding, sample, space_faults};
use crate::disk::{Disk, SUPERBLOCK, number};
use crate::{failures, read, text};

#[test]
fn the_tree_is_the_one_that_linux_shows() {
    let evidence = Disk::named("tree").open();
    assert_holds_manifest(&evidence, "/", "btrfs/tree.manifest");
    let lines = sample("btrfs/tree.manifest").iter().filter(|byte| **byte == b'\n').count();
    assert_eq!(evidence.walk().deleted(true).count(), lines);
    assert_eq!(failures(&evidence), [""; 0]);
    assert_eq!(space_faults(&evidence).unwrap(), "all that is in use has an owner");
    assert_eq!(evidence.findings(), []);
    assert_eq!(evidence.layer::<Btrfs>().unwrap().label().unwrap(), "sample");
}

#[test]
fn extents_of_every_kind_read_at_any_offset() {
    let evidence = Disk::named("tree").open();
    let check = |path: &str, expected: &[u8]| {
        assert_reads_as(&evidence.entry(path).unwrap().data().unwrap(), expected);
    };
    for method in ["zlib", "lzo", "zstd"] {
        let whole = text(&format!("{method}-whole"), 300_000);
        let mut patched = text(&format!("{method}-patched"), 200_000);
        patched[4096..][..122_880].copy_from_slice(&text("patch", 122_880));
        check(&format!("/{method}/whole"), &whole);
        check(&format!("/{method}/cut"), &whole[..140_001]);
        check(&format!("/{method}/patched"), &patched);
        check(&format!("/{method}/inline"), &text(&format!("{method}-inline"), 1500));
        let stored = evidence.entry(&format!("/{method}/whole")).unwrap().extents().unwrap();
        assert!(stored.iter().map(|it| it.end - it.start).sum::<u64>() < 100_000, "{method}");
    }
    check("/clone", &text("plain", 100_000));
    check("/preallocated", &[vec![0; 3 << 12], text("written", 4096), vec![0; 12 << 12]].concat());
    assert_eq!(evidence.entry("/sparse").unwrap().data().unwrap().hole_len(0).unwrap(), 1 << 17);
}

#[test]
fn metadata_is_as_it_was_written() {
    let evidence = Disk::named("tree").open();
    let noise = evidence.entry("/noise").unwrap();
    let times = noise.node().times();
    assert_eq!((noise.node().uid(), noise.node().gid()), (Some(70_000), Some(80_000)));
    assert_eq!(times.modified.unwrap().unix_seconds(), 1_614_834_367);
    assert!(times.created.unwrap().unix_seconds() > 1_700_000_000);
    assert_eq!(noise.stream("user.long").unwrap().read_to_vec().unwrap(), [b'v'; 600]);
    assert_eq!(noise.streams().count(), 2);
    assert_eq!(evidence.entry("/long").unwrap().node().mode(), Some(0o4755));
    assert_eq!(evidence.entry("/hard").unwrap().node().links(), Some(2));
    let device = evidence.entry("/device").unwrap().details().unwrap();
    let numbers = ["device_major", "device_minor"].map(|key| device.get(key).unwrap().as_u64());
    assert_eq!(numbers, [Some(259), Some(300)]);
}

#[test]
fn ids_tell_subvolumes_apart_and_find_each_entry_again() {
    let evidence = Disk::named("tree").open();
    let id = |path: &str| evidence.entry(path).unwrap().node().id();
    assert_eq!(
        [id("/"), id("/home"), id("/snapshot")],
        [256, 256_000_000_000_256, 258_000_000_000_256]
    );
    assert_eq!(id("/snapshot/file") - id("/home/file"), 2_000_000_000_000);
    assert_eq!(evidence.entry("/snapshot/nested").unwrap().walk().count(), 0);
    for entry in evidence.walk().map(Result::unwrap) {
        let again = evidence.entry_by_id(entry.node().id()).unwrap();
        assert_eq!(
            (again.kind(), again.len(), again.is_deleted()),
            (entry.kind(), entry.len(), false)
        );
    }
    for absent in [0, 1, 255, 9999, 5_000_000_000_256, 300_000_000_000_256, u64::MAX] {
        assert_eq!(evidence.entry_by_id(absent).unwrap_err().kind(), ErrorKind::NotFound);
    }
    let properties = evidence.layers().last().unwrap().properties();
    assert_eq!(properties.get("default_subvolume").unwrap().as_u64(), Some(256));
    let Some(Value::List(list)) = properties.get("subvolumes") else { panic!() };
    let [Value::Map(home), _, Value::Map(snapshot)] = &list[..] else { panic!() };
    assert_eq!(snapshot.get("snapshot_of").unwrap(), home.get("uuid").unwrap());
    assert_eq!(snapshot.get("read_only"), Some(&Value::Bool(true)));
}

#[test]
fn extents_and_free_space_are_places_on_the_device() {
    let disk = Disk::named("tree");
    let evidence = disk.open();
    for path in ["/plain", "/etc/hosts"] {
        let extents = evidence.entry(path).unwrap().extents().unwrap();
        let stored: Vec<u8> = extents.into_iter().flat_map(|it| disk.bytes(it)).collect();
        assert!(stored.starts_with(&read(&evidence, path).unwrap()), "{path}");
    }
    let used = number(&disk.bytes(SUPERBLOCK + 120..SUPERBLOCK + 128));
    assert_eq!(evidence.unallocated().unwrap().len(), disk.0.len() - used - (1 << 20));
    let wiped = disk.without_free_space(&evidence).open();
    assert_holds_manifest(&wiped, "/", "btrfs/tree.manifest");
}

#[test]
fn a_volume_in_use_has_a_log_and_an_orphan() {
    let disk = Disk::named("in-use");
    let evidence = disk.open();
    assert!(has_finding(&evidence, "the log tree") && !has_finding(&evidence, "--replay"));
    let replayed = OpenOptions::new().replay(true).open_source(disk.0).unwrap();
    assert!(has_finding(&replayed, "not replayed, even with --replay"));
    assert_eq!(read(&replayed, "/logged").unwrap_err().kind(), ErrorKind::NotFound);

    let deleted = evidence.walk().deleted(true).map(Result::unwrap).filter(|it| it.is_deleted());
    let [folder, orphan] = &deleted.collect::<Vec<_>>()[..] else { panic!() };
    assert_eq!(folder.path(), "/$OrphanFiles");
    assert_eq!(orphan.node().deletion().unwrap().reuse(), Reuse::Allocated);
    assert_eq!(orphan.read().unwrap(), text("unlinked", 9000));
    assert!(evidence.entry_by_id(orphan.node().id()).unwrap().is_deleted());
    assert_eq!(failures(&evidence), [""; 0]);
}

#[test]
fn a_new_uuid_leaves_the_nodes_as_they_are() {
    let evidence = Disk::named("usual").open();
    assert_holds_manifest(&evidence, "/", "btrfs/array.manifest");
    assert!(evidence.layers().last().unwrap().properties().get("metadata_uuid").is_some());
    assert_eq!(failures(&evidence), [""; 0]);
}

#[test]
fn a_volume_that_no_table_names_is_found() {
    let volume = Disk::named("tree").0;
    let disk = Source::concat([Source::from_bytes(vec![0; 1 << 20]), volume.clone()]).unwrap();
    let mut found = Disk(disk).open().walk().deleted(true).recursive(false);
    let lost = found.next().unwrap().unwrap();
    assert_eq!((lost.offset(), lost.len()), (Some(1 << 20), volume.len()));
}
