//! What an ext volume holds that no folder lists, and the account of its space.

use sondage::fs::Reuse;
use sondage::{Evidence, Job, OpenOptions};

use crate::common::{Files, noise, open_bytes, put, space_faults, withstands_damage};
use crate::ext::{edited, image, places, volume};

const MOUNTED: [&str; 4] = ["open-ext2", "open-chain", "open-file", "open-bigalloc"];

/// What `seq 5000` prints.
fn numbers() -> Vec<u8> {
    (1..=5000).flat_map(|number| format!("{number}\n").into_bytes()).collect()
}

fn deleted_below(evidence: &Evidence, folder: &str) -> Vec<(String, Reuse)> {
    let entries =
        evidence.walk().deleted(true).flatten().filter(|it| it.path().starts_with(folder));
    entries.filter_map(|it| Some((it.path().to_owned(), it.node().deletion()?.reuse()))).collect()
}

fn id(name: &str, path: &str) -> u32 {
    volume(name).entry(path).unwrap().node().id() as u32
}

/// Where the entry for `name` begins, at or after `start`.
fn entry_at(bytes: &[u8], start: usize, name: &str) -> usize {
    let is_entry = |at: &usize| {
        usize::from(bytes[at + 6]) == name.len() && bytes[at + 8..].starts_with(name.as_bytes())
    };
    (start..).step_by(4).find(is_entry).unwrap()
}

/// A deleted entry for a file, whose inode number was cleared.
fn cleared(name: &str) -> Vec<u8> {
    let len = (8 + name.len()).next_multiple_of(4) as u8;
    [&[0, 0, 0, 0, len, 0, name.len() as u8, 1], name.as_bytes()].concat()
}

#[test]
fn sound_volumes_account_for_their_space_and_hide_nothing() {
    for name in ["ext2", "ext3", "ext4", "meta-bg", "bigalloc", "big-blocks", "kernel", "in-use"] {
        let evidence = volume(name);
        assert_eq!(space_faults(&evidence), Ok("all that is in use has an owner".into()), "{name}");
        assert!(deleted_below(&evidence, "/").iter().all(|it| it.1 != Reuse::Allocated), "{name}");
    }
}

#[test]
fn a_file_that_is_unlinked_while_open_is_whole() {
    for name in MOUNTED {
        let evidence = volume(name);
        let entries = evidence.walk().deleted(true).map(Result::unwrap);
        let open: Vec<_> = entries.filter(|it| it.is_deleted() && it.is_file()).collect();
        assert_eq!(open.len(), 2, "{name}");
        for file in &open {
            assert_eq!(file.node().deletion().unwrap().reuse(), Reuse::Allocated);
            assert!(file.read().unwrap() == numbers());
            assert_eq!(file.details().unwrap().get("deleted"), None);
        }
        assert_eq!(open[0].stream("user.long").unwrap().read_to_vec().unwrap(), [b'v'; 600]);
        // Without a journal Linux keeps no list of them.
        assert_eq!(space_faults(&evidence).is_ok(), name != "open-ext2", "{name}");
    }
    for name in ["open-chain", "open-file"] {
        withstands_damage(&Files::one("volume", image(name)), "volume", &OpenOptions::new());
    }
}

#[test]
fn a_tree_that_no_folder_names_is_listed_where_its_parent_is() {
    for name in MOUNTED {
        let (inode, block) = places(name, "/top");
        let evidence = edited(name, |bytes| {
            let at = entry_at(bytes, if block == 0 { inode } else { block }, "middle");
            put(bytes, at, [0; 4]);
            bytes[at + 6] = 0;
        });
        let top = format!("/top/OrphanFile-{}", id(name, "/top/middle"));
        let paths = ["", "/bottom", "/bottom/leaf"].map(|it| (top.clone() + it, Reuse::Allocated));
        assert_eq!(deleted_below(&evidence, "/top"), paths, "{name}");
        assert!(evidence.entry_or_deleted(&paths[2].0).unwrap().read().unwrap() == numbers());
        let fault = format!("inode {} is in use, but no path leads to it", id(name, "/top/middle"));
        assert!(space_faults(&evidence).unwrap_err().contains(&fault));
    }
}

#[test]
fn folders_that_name_only_each_other_are_orphans() {
    let [root, middle, bottom] =
        ["/", "/top/middle", "/top/middle/bottom"].map(|it| places("open-ext2", it).1);
    let top = id("open-ext2", "/top");
    let evidence = edited("open-ext2", |bytes| {
        let (named, leaf) = (entry_at(bytes, root, "top"), entry_at(bytes, bottom, "leaf"));
        put(bytes, named, [0; 4]);
        put(bytes, leaf, top.to_le_bytes());
        (bytes[named + 6], bytes[leaf + 7]) = (0, 2);
        for block in [places("open-ext2", "/top").1, middle, bottom] {
            put(bytes, block + 12, top.to_le_bytes());
        }
    });
    let ids: Vec<_> = evidence.walk().deleted(true).flatten().map(|it| it.node().id()).collect();
    for path in ["/top", "/top/middle", "/top/middle/bottom", "/top/middle/bottom/leaf"] {
        assert!(ids.contains(&id("open-ext2", path).into()), "{path}");
    }
}

#[test]
fn entries_past_a_folders_size_are_listed_under_their_names() {
    for (name, folder, len) in [
        ("ext2", "/many", 1024),
        ("ext4", "/many", 2048),
        ("bigalloc", "/many", 2048),
        ("open-ext2", "/hashed", 1024),
        ("open-chain", "/small", 60),
        ("open-chain", "/top", 4),
    ] {
        let (inode, _) = places(name, folder);
        let evidence = edited(name, |bytes| put(bytes, inode + 4, u32::to_le_bytes(len)));
        let all = |evidence: &Evidence| {
            let entries = evidence.walk().deleted(true).map(Result::unwrap);
            let mut all: Vec<_> =
                entries.map(|it| (it.path().to_owned(), it.node().id())).collect();
            all.sort();
            all
        };
        assert_eq!(all(&evidence), all(&volume(name)), "{name} {folder}");
        let hidden = deleted_below(&evidence, folder);
        assert!(!hidden.is_empty() && hidden.iter().all(|it| it.1 == Reuse::Allocated), "{name}");
    }
}

#[test]
fn entries_behind_an_impossible_length_are_listed_under_their_names() {
    let (_, block) = places("ext2", "/deep/er");
    let evidence = edited("ext2", |bytes| bytes[block + 12 + 4] = 1);
    let paths = ["/deep/er/still", "/deep/er/still/hundred"];
    assert_eq!(deleted_below(&evidence, "/deep"), paths.map(|it| (it.into(), Reuse::Allocated)));
}

#[test]
fn a_name_whose_inode_number_was_cleared_is_listed_unless_it_lives_on() {
    let inline = places("open-chain", "/top").0 + 40 + 4 + 16;
    for (name, folder, at, live) in [
        ("ext2", "/etc", places("ext2", "/etc").1 + 500, "hosts"),
        ("open-chain", "/top", inline, "middle"),
        // Behind the index in the first block.
        ("open-chain", "/hashed", places("open-chain", "/hashed").1 + 500, "entry-number-150"),
    ] {
        let with = |entry: &str| edited(name, |bytes| put(bytes, at, cleared(entry)));
        assert_eq!(deleted_below(&with("gone"), folder), [(format!("{folder}/gone"), Reuse::Lost)]);
        assert_eq!(deleted_below(&with(live), folder), []);
    }
}

#[test]
fn noise_in_slack_makes_no_name() {
    let (sound, (_, block)) = (image("big-blocks"), places("big-blocks", "/etc"));
    let mut filling = noise(1, 60_000);
    filling.chunks_mut(64).for_each(|chunk| chunk[..4].fill(0));
    let mut bytes = sound;
    put(&mut bytes, block + 1000, filling);
    assert_eq!(deleted_below(&open_bytes(bytes).unwrap(), "/etc"), []);
}

#[test]
fn what_survives_of_a_deleted_file_is_read_and_the_rest_is_never_zeros() {
    let (inode, _) = places("ext2", "/long");
    let written = volume("ext2").entry("/long").unwrap().read().unwrap();
    let table = u32::from_le_bytes(image("ext2")[inode + 88..][..4].try_into().unwrap()) as usize;
    let (len, first_table) = (written.len(), 12 << 10..written.len().min(268 << 10));
    for (at, edit, lost) in [
        (inode + 88, vec![0; 12], 12 << 10..len),
        (inode + 44, vec![0; 8], 1024..3072),
        (table * 1024, vec![0; 1024], first_table.clone()),
        (table * 1024 + 400, b"text".to_vec(), first_table),
    ] {
        let evidence = edited("deleted", |bytes| put(bytes, at, edit));
        let (entry, mut salvaged) = (evidence.entry_or_deleted("/long").unwrap(), Vec::new());
        assert_eq!(entry.node().deletion().unwrap().reuse(), Reuse::Free);
        let damage = Job::new().salvage(true).copy(&entry.data().unwrap(), &mut salvaged).unwrap();
        assert_eq!((damage.len(), damage[0].range()), (1, lost.start as u64..lost.end as u64));
        let mut expected = written.clone();
        expected[lost].fill(0);
        assert!(salvaged == expected);
    }
}

#[test]
fn verification_accounts_for_each_block_and_inode() {
    let (hosts, start) = places("ext2", "/etc/hosts");
    let faults = |edit: &dyn Fn(&mut Vec<u8>)| space_faults(&edited("ext2", edit));
    let point_at =
        |bytes: &mut Vec<u8>, at: usize| put(bytes, hosts + 40, (at as u32 / 1024).to_le_bytes());
    let long = places("ext2", "/long").1;
    assert!(faults(&|bytes| point_at(bytes, long)).unwrap_err()[0].contains("claimed twice"));
    assert!(faults(&|bytes| point_at(bytes, hosts)).unwrap_err()[0].contains("the volume itself"));
    let free =
        volume("ext2").file_system().unwrap().unallocated().unwrap().next().unwrap().unwrap();
    assert!(
        faults(&|bytes| point_at(bytes, free.start as usize)).unwrap_err()[0]
            .contains("marked free")
    );
    let note = format!("1024 bytes are in use that nothing owns, the first at {start}");
    assert_eq!(faults(&|bytes| point_at(bytes, 0)), Ok(note));
    let shared = faults(&|bytes| {
        point_at(bytes, long);
        bytes[1024 + 101] |= 0x40;
    });
    assert!(shared.is_ok(), "with shared_blocks: {shared:?}");
    let unmarked = faults(&|bytes| {
        let bitmap = usize::from(u16::from_le_bytes([bytes[2048 + 4], bytes[2048 + 5]]));
        bytes[bitmap * 1024] &= !2;
    });
    assert_eq!(unmarked, Err(vec!["inode 2 is in use, but marked free".into()]));
}
