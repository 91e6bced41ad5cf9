//! ext2, ext3 and ext4, as `mke2fs`, `debugfs` and Linux write them.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use sondage::fs::ext::Ext;
use sondage::fs::{NodeKind, Reuse};
use sondage::{
    ByteSource, ErrorKind, Evidence, FileSystem, Input, Job, Name, OpenOptions, Source, Value,
};

use crate::common::{
    Faulty, Files, assert_holds_manifest, has_finding, open_bytes, put, sample, withstands_damage,
};

const MADE_BY_MKE2FS: [&str; 6] = ["ext2", "ext3", "ext4", "meta-bg", "bigalloc", "big-blocks"];

pub(crate) fn image(name: &str) -> Vec<u8> {
    sample(&format!("ext/{name}.img"))
}

pub(crate) fn volume(name: &str) -> Evidence {
    open_bytes(image(name)).unwrap()
}

/// Where an entry's inode lies, and where its contents begin.
pub(crate) fn places(name: &str, path: &str) -> (usize, usize) {
    let entry = volume(name).entry(path).unwrap();
    let Some(&Value::Unsigned(inode)) = entry.details().unwrap().get("inode_offset") else {
        panic!()
    };
    (inode as usize, entry.extents().unwrap().first().map_or(0, |first| first.start as usize))
}

pub(crate) fn edited(name: &str, edit: impl FnOnce(&mut Vec<u8>)) -> Evidence {
    let mut bytes = image(name);
    edit(&mut bytes);
    open_bytes(bytes).unwrap()
}

#[test]
fn every_variant_holds_the_tree_that_went_in() {
    for name in MADE_BY_MKE2FS.into_iter().chain(["kernel", "in-use"]) {
        let evidence = volume(name);
        assert_holds_manifest(&evidence, "/", "ext/tree.manifest");
        let noise = evidence.entry("/noise").unwrap();
        assert_eq!((noise.node().uid(), noise.node().gid()), (Some(70_000), Some(80_000)));
        assert_eq!(noise.stream("user.short").unwrap().read_to_vec().unwrap(), b"value");
        assert_eq!(noise.stream("user.long").unwrap().read_to_vec().unwrap(), [b'v'; 600]);
        assert_eq!(noise.streams().map(Result::unwrap).count(), 2, "{name}");
        let device = evidence.entry("/device").unwrap().details().unwrap();
        assert_eq!(device.get("device_major"), Some(&Value::Unsigned(259)));
        assert_eq!(device.get("device_minor"), Some(&Value::Unsigned(300)));
        assert_eq!(evidence.entry("/hard").unwrap().node().links(), Some(2));
        assert!(
            Job::new().verify(&evidence, &[]).unwrap().passed(),
            "{name}: {:?}",
            evidence.findings()
        );
    }
}

#[test]
fn every_variant_withstands_damage() {
    for name in ["ext2", "ext4", "meta-bg", "bigalloc", "kernel", "deleted"] {
        withstands_damage(&Files::one("volume", image(name)), "volume", &OpenOptions::new());
    }
}

#[test]
fn times_keep_nanoseconds_and_reach_before_1970_and_past_2038() {
    let times = |name, path| volume(name).entry(path).unwrap().node().times();
    assert_eq!(
        times("ext4", "/noise").modified.unwrap().to_string(),
        "2021-03-04T04:57:35.123456789Z"
    );
    assert_eq!(times("ext4", "/nothing").modified.unwrap().unix_seconds(), -(1 << 28));
    assert_eq!(times("ext4", "/nothing").accessed.unwrap().unix_seconds(), 0xf000_0000);
    assert_eq!(times("ext2", "/noise").modified.unwrap().to_string(), "2021-03-04T05:06:07Z");
    assert_eq!(times("ext2", "/noise").created, None);
}

#[test]
fn what_only_the_kernel_writes_is_read() {
    let evidence = volume("kernel");
    let huge = evidence.entry("/nothing").unwrap().stream("user.huge").unwrap();
    assert_eq!(huge.read_to_vec().unwrap(), [b'h'; 20_000]);
    let unwritten = evidence.entry("/unwritten").unwrap();
    assert_eq!(unwritten.read().unwrap(), [0; 65_536]);
    assert!(unwritten.stored_data().unwrap().read_to_vec().unwrap().starts_with(b"stale\n"));
    assert_eq!(evidence.entry("/deep/er/still/hundred").unwrap().extents().unwrap(), []);
    assert!(!has_finding(&evidence, "journal"));
    assert!(has_finding(&volume("in-use"), "journal needs recovery"));
}

#[test]
fn a_lookup_descends_the_hash_index() {
    struct Counting(Source, Arc<AtomicUsize>);
    impl ByteSource for Counting {
        fn len(&self) -> u64 {
            self.0.len()
        }
        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
            self.1.fetch_add(1, Ordering::Relaxed);
            self.0.read_exact_at(buffer, offset)
        }
    }
    // Between them these have the three hashes, signed and unsigned.
    for name in ["ext2", "ext3", "ext4", "meta-bg", "bigalloc"] {
        let reads = Arc::new(AtomicUsize::new(0));
        let ext = Ext::open(&Input::from(Source::new(Counting(
            Source::from_bytes(image(name)),
            reads.clone(),
        ))))
        .unwrap();
        let many = ext.lookup(&ext.root().unwrap(), &Name::from("many")).unwrap().unwrap();
        for node in ext.children(&many).unwrap().map(Result::unwrap).collect::<Vec<_>>() {
            reads.store(0, Ordering::Relaxed);
            assert_eq!(ext.lookup(&many, node.name()).unwrap().unwrap().id(), node.id());
            assert!(reads.load(Ordering::Relaxed) <= 2, "{name}: {}", node.name());
        }
    }
}

#[test]
fn free_space_is_what_dumpe2fs_lists() {
    for name in MADE_BY_MKE2FS {
        let evidence = volume(name);
        let properties = evidence.file_system().unwrap().properties();
        let Some(&Value::Size(block)) = properties.get("block_size") else { panic!() };
        let cluster = if name == "bigalloc" { 4 } else { 1 };
        let listed = String::from_utf8(sample(&format!("ext/{name}.free"))).unwrap();
        let blocks = |line: &str| {
            let (first, last) = line.split_once('-').unwrap_or((line, line));
            first.parse::<u64>().unwrap()..last.parse::<u64>().unwrap() + cluster
        };
        let free = evidence.file_system().unwrap().unallocated().unwrap().map(Result::unwrap);
        let found: BTreeSet<u64> =
            free.flat_map(|range| range.start / block..range.end / block).collect();
        assert!(found == listed.lines().flat_map(blocks).collect(), "{name}");
        assert_eq!(evidence.unallocated().unwrap().len(), found.len() as u64 * block);
    }
}

#[test]
fn deleted_entries_come_back_with_how_far_they_can_be_trusted() {
    let (before, after) = (volume("ext2"), volume("deleted"));
    let deleted: Vec<_> =
        after.walk().deleted(true).map(Result::unwrap).filter(|it| it.is_deleted()).collect();
    let orphan =
        format!("/$OrphanFiles/OrphanFile-{}", before.entry("/noise").unwrap().node().id());
    let paths: Vec<_> = deleted.iter().map(|entry| entry.path()).collect();
    assert_eq!(
        paths,
        ["/$OrphanFiles", &orphan, "/deep/er/still", "/deep/er/still/hundred", "/long", "/sparse"]
    );
    for (path, was) in [
        (&*orphan, "/noise"),
        ("/long", "/long"),
        ("/deep/er/still/hundred", "/deep/er/still/hundred"),
    ] {
        let (entry, original) =
            (after.entry_or_deleted(path).unwrap(), before.entry(was).unwrap().read().unwrap());
        assert_eq!(entry.node().deletion().unwrap().reuse(), Reuse::Free);
        assert!(entry.read().unwrap() == original);
        assert!(after.entry_by_id(entry.node().id()).unwrap().read().unwrap() == original);
        assert_eq!(after.entry(path).unwrap_err().kind(), ErrorKind::NotFound);
    }
    assert_eq!(deleted[5].node().deletion().unwrap().reuse(), Reuse::Reallocated);
    assert!(before.walk().deleted(true).all(|entry| !entry.unwrap().is_deleted()));
}

#[test]
fn a_deleted_file_whose_map_is_cleared_is_never_zeros() {
    let (inode, _) = places("ext2", "/long");
    let evidence = edited("deleted", |bytes| bytes[inode..][40..100].fill(0));
    let entry = evidence.entry_or_deleted("/long").unwrap();
    assert_eq!(entry.node().deletion().unwrap().reuse(), Reuse::Lost);
    assert!(entry.read().is_err());
}

#[test]
fn a_damaged_superblock_or_descriptor_gives_way_to_its_backup() {
    for (name, damaged) in
        [("ext2", 1024..2048), ("ext4", 1030..1031), ("ext4", 0..4096), ("ext4", 2056..2057)]
    {
        let evidence = edited(name, |bytes| bytes[damaged].fill(0x5a));
        assert_holds_manifest(&evidence, "/", "ext/tree.manifest");
        assert!(has_finding(&evidence, "backup"));
    }
}

#[test]
fn only_an_unknown_incompatible_feature_is_refused() {
    assert_holds_manifest(
        &edited("ext3", |bytes| bytes[1024 + 103] = 0xff),
        "/",
        "ext/tree.manifest",
    );
    let error = edited("ext3", |bytes| bytes[1024 + 99] = 0x40).entry("/").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
}

#[test]
fn a_bad_inode_spoils_its_file_alone() {
    let (inode, _) = places("ext4", "/long");
    let evidence = edited("ext4", |bytes| bytes[inode + 40 + 20] ^= 1);
    assert_eq!(evidence.walk().filter(Result::is_err).count(), 0);
    assert_eq!(evidence.entry("/long").unwrap().read().unwrap_err().kind(), ErrorKind::Corrupt);
    assert_eq!(evidence.entry("/etc/hosts").unwrap().read().unwrap(), b"127.0.0.1 localhost\n");

    let (inode, _) = places("ext2", "/long");
    let evidence = edited("ext2", |bytes| put(bytes, inode + 44, [0xff; 4]));
    let damage =
        Job::new().salvage(true).copy(&evidence.data("/long").unwrap(), Vec::new()).unwrap();
    assert_eq!((damage.len(), damage[0].range()), (1, 1024..2048));
}

#[test]
fn a_folder_that_contains_itself_is_listed_once() {
    let (_, block) = places("ext2", "/deep/er");
    let deep = volume("ext2").entry("/deep").unwrap().node().id() as u32;
    let evidence = edited("ext2", |bytes| put(bytes, block + 24, deep.to_le_bytes()));
    let errors: Vec<_> = evidence.walk().filter_map(Result::err).collect();
    assert_eq!(errors.len(), 1);
    assert_eq!(errors[0].path(), Some("/deep/er/still"));
    assert!(evidence.walk().flatten().any(|entry| entry.path() == "/sparse"));
}

#[test]
fn a_volume_that_ends_early_fails_only_what_is_missing() {
    let (_, start) = places("ext3", "/sparse");
    let evidence = edited("ext3", |bytes| bytes.truncate(start));
    assert!(has_finding(&evidence, "bytes early"));
    assert_eq!(evidence.entry("/sparse").unwrap().read().unwrap_err().kind(), ErrorKind::Truncated);
    assert_eq!(evidence.entry("/etc").unwrap().kind(), NodeKind::Directory);
    assert!(evidence.entry("/etc/hosts").unwrap().read().is_ok());
}

#[test]
fn block_numbers_never_pass_for_inline_contents() {
    let (inode, _) = places("ext2", "/etc/hosts");
    let evidence = edited("ext2", |bytes| bytes[inode + 35] |= 0x10);
    assert_eq!(
        evidence.entry("/etc/hosts").unwrap().read().unwrap_err().kind(),
        ErrorKind::Corrupt
    );
}

#[test]
fn a_bad_sector_in_a_deleted_files_map_is_not_taken_for_a_cleared_one() {
    let (bytes, (inode, _)) = (image("deleted"), places("ext2", "/long"));
    let table = u64::from(u32::from_le_bytes(bytes[inode + 88..][..4].try_into().unwrap())) * 1024;
    let source = Source::new(Faulty(Source::from_bytes(bytes), table..table + 1));
    let entry = OpenOptions::new().open_source(source).unwrap().entry_or_deleted("/long").unwrap();
    assert_eq!(entry.node().deletion().unwrap().reuse(), Reuse::Unknown);
    assert_eq!(entry.read().unwrap_err().kind(), ErrorKind::Io);
}

#[test]
fn a_deleted_folder_has_no_live_entries() {
    let evidence = volume("deleted");
    let ext = evidence.layer::<Ext>().unwrap();
    assert_eq!(ext.label().unwrap(), "sample");
    for path in ["/$OrphanFiles", "/deep/er/still"] {
        let folder = ext.node(evidence.entry_or_deleted(path).unwrap().node().id()).unwrap();
        assert_eq!(ext.children(&folder).unwrap().count(), 0);
        assert!(ext.lookup(&folder, &Name::from("hundred")).unwrap().is_none());
    }
}

#[test]
fn an_odd_name_opens_again() {
    let (_, block) = places("ext2", "/etc");
    let evidence = edited("ext2", |bytes| {
        let name = bytes[block..].windows(5).position(|it| it == b"hosts").unwrap();
        put(bytes, block + name, b"\xff/\n\\s");
    });
    let path = r"/etc/\xff\x2f\x0a\\s";
    assert!(evidence.walk().any(|entry| entry.unwrap().path() == path));
    assert_eq!(evidence.entry(path).unwrap().read().unwrap(), b"127.0.0.1 localhost\n");
}

#[test]
fn another_inodes_claim_to_a_block_of_extents_leaves_its_owner_readable() {
    let ((owner, _), (other, _)) = (places("ext4", "/sparse"), places("ext4", "/long"));
    let evidence = edited("ext4", |bytes| {
        assert_ne!(bytes[owner + 46], 0, "the tree has a depth");
        bytes.copy_within(owner..owner + 128, other);
    });
    let expected = volume("ext4").entry("/sparse").unwrap().read().unwrap();
    evidence.entry("/long").unwrap().stored_data().unwrap().read_to_vec().unwrap();
    assert!(evidence.entry("/sparse").unwrap().read().unwrap() == expected);
}

#[test]
fn a_lost_root_inode_hides_no_entry() {
    let paths = |evidence: &Evidence| -> BTreeSet<_> {
        let live = evidence.walk().deleted(true).flatten().filter(|it| !it.is_deleted());
        live.map(|it| it.path().to_owned()).collect()
    };
    for name in ["ext2", "ext4", "big-blocks", "kernel"] {
        let ((inode, block), sound) = (places(name, "/"), volume(name));
        let unreadable = |bytes: Vec<u8>| {
            let faulty = Faulty(Source::from_bytes(bytes), inode as u64..inode as u64 + 1);
            OpenOptions::new().open_source(Source::new(faulty)).unwrap()
        };
        for evidence in
            [edited(name, |bytes| bytes[inode..][..128].fill(0)), unreadable(image(name))]
        {
            assert!(has_finding(&evidence, "root folder's inode is lost"));
            assert_eq!(paths(&evidence), paths(&sound), "{name}");
            assert!(evidence.entry("/").unwrap().details().is_ok());
            assert_eq!(
                evidence.entry("/etc/hosts").unwrap().read().unwrap(),
                b"127.0.0.1 localhost\n"
            );
            assert_ne!(evidence.entry("/absent").unwrap_err().kind(), ErrorKind::NotFound);
        }

        let mut bytes = image(name);
        bytes[block..][..1024].fill(0);
        let (nameless, id) = (unreadable(bytes), sound.entry("/etc").unwrap().node().id());
        let hosts = nameless.entry(&format!("/OrphanFile-{id}/hosts")).unwrap();
        assert_eq!(
            nameless.entry_by_id(hosts.node().id()).unwrap().read().unwrap(),
            b"127.0.0.1 localhost\n"
        );
        let ids = |evidence: &Evidence| -> BTreeSet<_> {
            evidence.walk().flatten().map(|it| it.node().id()).collect()
        };
        assert_eq!(ids(&nameless), ids(&sound), "{name}");
    }
}

#[test]
fn a_bad_block_of_attributes_hides_none_in_the_inode() {
    let (inode, _) = places("ext4", "/noise");
    let evidence = edited("ext4", |bytes| {
        let block = u32::from_le_bytes(bytes[inode + 104..][..4].try_into().unwrap());
        bytes[block as usize * 1024 + 3] = 0;
    });
    let noise = evidence.entry("/noise").unwrap();
    assert!(noise.streams().map(|it| it.is_ok()).eq([true, false]));
    assert_eq!(noise.stream("user.short").unwrap().read_to_vec().unwrap(), b"value");
    assert_eq!(noise.stream("user.long").unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn a_table_that_names_itself_gives_no_endless_list_of_extents() {
    let (inode, start) = places("ext2", "/long");
    let evidence = edited("ext2", |bytes| {
        let table = (start as u32 / 1024).to_le_bytes();
        put(bytes, start, table.repeat(256));
        put(bytes, inode + 4, u32::MAX.to_le_bytes());
        put(bytes, inode + 88, table.repeat(3));
    });
    let error = evidence.entry("/long").unwrap().extents().unwrap_err();
    assert!(error.to_string().contains("larger than the volume"), "{error}");
}
