//! What an NTFS volume holds that no index lists, and the account of its space.

use std::collections::BTreeSet;

use sondage::fs::{NodeKind, Reuse};
use sondage::{ErrorKind, Evidence, Job, OpenOptions};

use crate::common::{Files, noise, put, space_faults, withstands_damage};
use crate::ntfs::{DATA, DEEP, FILE_NAME, attribute, record};
use crate::{entry, find, image, open, read, text, trust, utf16, walk};

/// From the start of an index entry to its name.
const NAME_AT: usize = 16 + 66;

/// Ends the index in a folder's record just before `name`.
fn unindex(bytes: &mut [u8], folder: &str, name: &str) {
    let root = attribute(bytes, folder, 0x90);
    let counted = [&[name.len() as u8, 0], &utf16(name)[..]].concat();
    let at = root + find(&bytes[root..], &counted) + 2 - NAME_AT;
    put(bytes, at, [0, 0, 0, 0, 0, 0, 0, 0, 16, 0, 0, 0, 2, 0, 0, 0]);
}

fn deleted_below(evidence: &Evidence, folder: &str) -> Vec<String> {
    let entries = evidence.walk().deleted(true).map(Result::unwrap).filter(|it| it.is_deleted());
    entries.map(|it| it.path().to_owned()).filter(|path| path.starts_with(folder)).collect()
}

#[test]
fn sound_volumes_account_for_their_space_and_list_nothing_twice() {
    for name in ["ntfs", "ntfs-4k-sectors", "ntfs-fragmented-mft", "ntfs-many-runs"] {
        let evidence = open(&image(name));
        assert_eq!(space_faults(&evidence), Ok("all that is in use has an owner".into()), "{name}");
        let paths = walk(&evidence).0;
        assert_eq!(paths.iter().collect::<BTreeSet<_>>().len(), paths.len(), "{name}");
    }
}

#[test]
fn a_tree_that_no_index_holds_is_listed_in_its_folder() {
    let mut bytes = image("ntfs");
    unindex(&mut bytes, "/a/b", "c");
    let evidence = open(&bytes);
    assert_eq!(deleted_below(&evidence, "/a"), ["/a/b/c", DEEP]);
    assert_eq!(trust(&evidence, DEEP), (Reuse::Allocated, false));
    assert_eq!(read(&evidence, DEEP), text("deep.dat", 70000));
    assert_eq!(evidence.entry(DEEP).unwrap_err().kind(), ErrorKind::NotFound);
    let id = entry(&evidence, DEEP).node().id();
    let fault = format!("MFT record {id} is in use, but no path leads to it");
    assert!(space_faults(&evidence).unwrap_err().contains(&fault));
}

#[test]
fn a_record_in_use_without_a_folder_or_a_name_is_an_orphan() {
    let mut bytes = image("ntfs");
    let (name, id) = (attribute(&bytes, DEEP, FILE_NAME), entry(&open(&bytes), DEEP).node().id());
    unindex(&mut bytes, "/a/b/c", "deep.dat");
    bytes[name + 24 + 6] += 1;
    assert_eq!(trust(&open(&bytes), "/$OrphanFiles/deep.dat"), (Reuse::Allocated, false));
    bytes[name] = 0x40;
    let orphan = format!("/$OrphanFiles/OrphanFile-{id}");
    assert_eq!(read(&open(&bytes), &orphan), text("deep.dat", 70000));
}

#[test]
fn an_entry_for_an_earlier_use_of_a_record_does_not_hide_the_present_one() {
    let mut bytes = image("ntfs");
    let at = record(&bytes, DEEP);
    bytes[at + 16] += 1;
    let listed = open(&bytes).walk().deleted(true).flatten().filter(|it| it.path() == DEEP);
    assert!(listed.map(|it| it.node().deletion().unwrap().reuse()).eq([Reuse::Allocated]));
}

#[test]
fn a_further_name_that_no_index_holds_is_listed() {
    let mut bytes = image("ntfs");
    unindex(&mut bytes, "/a", "second name");
    let evidence = open(&bytes);
    assert_eq!(deleted_below(&evidence, "/a"), ["/a/second name"]);
    assert_eq!(trust(&evidence, "/a/second name"), (Reuse::Allocated, false));
    assert!(deleted_below(&evidence, "/Rich").is_empty() && space_faults(&evidence).is_ok());
}

#[test]
fn a_name_in_the_slack_of_a_record_has_its_times_and_no_contents() {
    let mut bytes = image("ntfs");
    let (at, sound) = (record(&bytes, DEEP), entry(&open(&bytes), DEEP));
    unindex(&mut bytes, "/a/b/c", "deep.dat");
    bytes[at..][..1024].fill(0);
    let evidence = open(&bytes);
    let name = entry(&evidence, DEEP);
    assert_eq!((name.len(), name.node().times()), (70000, sound.node().times()));
    assert_eq!(trust(&evidence, DEEP), (Reuse::Lost, false));
    assert_eq!(name.read().unwrap_err().kind(), ErrorKind::NotFound);
    assert!(name.streams().next().is_none() && name.extents().unwrap().is_empty());
    assert_eq!(evidence.entry_by_id(name.node().id()).unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn names_in_the_slack_of_blocks_and_in_free_blocks_are_listed_once() {
    let (bytes, sound) = (image("ntfs"), open(&image("ntfs")));
    let mut expected: Vec<_> = (0..90).map(|it| format!("/many/entry number {it}")).collect();
    expected.sort();
    let mut gone = bytes.clone();
    for path in &expected {
        gone[crate::number(&sound, path, "record_offset")..][..1024].fill(0);
    }
    let end_mark = [0, 0, 0, 0, 0, 0, 0, 0, 16, 0, 0, 0, 2, 0, 0, 0];
    // The index is emptied at its root, which leaves every block out of use.
    let mut freed = gone.clone();
    put(&mut freed, attribute(&bytes, "/many", 0x90) + 64, end_mark);
    assert_eq!(deleted_below(&open(&freed), "/many"), expected);

    // Each leaf is emptied, which leaves the few names between them, whose records are gone.
    let extents = entry(&sound, "/many").extents().unwrap();
    for block in extents.into_iter().flat_map(|it| it.step_by(4096)).map(|it| it as usize) {
        if gone[block + 36] == 0 {
            put(&mut gone, block + 28, 56u32.to_le_bytes());
            put(&mut gone, block + 64, end_mark);
        }
    }
    let listed = open(&gone).walk().deleted(true).map(|item| match item {
        Ok(entry) => entry.path().to_owned(),
        Err(error) => error.path().unwrap().to_owned(),
    });
    let mut listed: Vec<_> = listed.filter(|path| path.starts_with("/many/")).collect();
    listed.sort();
    assert_eq!(listed, expected);
}

#[test]
fn noise_in_slack_makes_no_name() {
    let mut bytes = image("ntfs");
    let folder = entry(&open(&bytes), "/many");
    let blocks = folder.extents().unwrap().into_iter().flat_map(|it| it.step_by(4096));
    for block in blocks.map(|it| it as usize) {
        let used = 24 + usize::from(u16::from_le_bytes([bytes[block + 28], bytes[block + 29]]));
        let mut filling = noise(block as u64, 4096);
        (0..4096)
            .step_by(64)
            .for_each(|at| put(&mut filling, at, folder.node().id().to_le_bytes()));
        for at in (used..4096).filter(|at| at % 512 < 510) {
            bytes[block + at] = filling[at];
        }
    }
    assert_eq!(deleted_below(&open(&bytes), "/many"), [""; 0]);
}

#[test]
fn what_survives_of_a_deleted_file_is_read_around_the_missing_runs() {
    let digits = |len: usize| (0..700).map(move |number| format!("{number:0len$}").into_bytes());
    let sparse = digits(512).collect::<Vec<_>>().join(&[0; 512][..]);
    let sound = image("ntfs-many-runs");
    for (id, written) in [(64, sparse), (71, digits(8192).flatten().collect())] {
        let path = format!("/$OrphanFiles/OrphanFile-{id}");
        let (base, first_piece) = (record(&sound, &path), attribute(&sound, &path, DATA));
        // The driver has dropped the last piece. Then one in the middle goes, or the first.
        for (wiped, gaps) in [(0..0, 1), (base + 3072..base + 4096, 2), (0..0, 0)] {
            let mut bytes = sound.clone();
            bytes[wiped].fill(0);
            bytes[first_piece] = if gaps == 0 { 0x40 } else { DATA };
            let (evidence, mut salvaged) = (open(&bytes), Vec::new());
            assert_eq!(trust(&evidence, &path), (Reuse::Free, false));
            let data = entry(&evidence, &path).data().unwrap();
            let damage = Job::new().salvage(true).copy(&data, &mut salvaged).unwrap();
            let mut expected = written[..salvaged.len()].to_vec();
            let ranges = damage.iter().map(|it| it.range().start as usize..it.range().end as usize);
            let lost: usize =
                ranges.inspect(|it| expected[it.clone()].fill(0)).map(|it| it.len()).sum();
            assert!(salvaged == expected && salvaged.len() - lost > written.len() / 2);
            match gaps {
                0 => assert_eq!(damage[0].range().start, 0),
                _ => assert_eq!((damage.len(), salvaged.len()), (gaps, written.len())),
            }
        }
    }
    withstands_damage(&Files::one("ntfs", sound), "ntfs", &OpenOptions::new());
}

#[test]
fn a_wsl_link_of_version_1_has_its_target_in_its_data() {
    let mut bytes = image("ntfs");
    let point = attribute(&bytes, "/cloud", 0xc0) + 24;
    put(&mut bytes, point, [0x1d, 0, 0, 0xa0, 4, 0, 0, 0, 1, 0, 0, 0]);
    let link = entry(&open(&bytes), "/cloud");
    assert_eq!(link.kind(), NodeKind::Symlink);
    assert_eq!(link.link_target().unwrap().to_bytes(), text("cloud", 3000));
}

#[test]
fn the_root_has_times_and_streams() {
    let mut bytes = image("ntfs-many-runs");
    let modified = attribute(&bytes, "/", 0x10) + 24 + 8;
    put(&mut bytes, modified, 116_444_736_010_000_000u64.to_le_bytes());
    let root = entry(&open(&bytes), "/");
    assert_eq!(root.node().times().modified.unwrap().unix_seconds(), 1);
    assert_eq!(root.stream("hidden").unwrap().read_to_vec().unwrap(), b"on the root");
}

#[test]
fn verification_accounts_for_each_cluster_and_record() {
    let (sound, evidence) = (image("ntfs"), open(&image("ntfs")));
    let start = |path| entry(&evidence, path).extents().unwrap()[0].start as usize;
    let faults = |edit: &dyn Fn(&mut Vec<u8>)| {
        let mut bytes = sound.clone();
        edit(&mut bytes);
        space_faults(&open(&bytes))
    };
    let flip = |cluster: usize| {
        faults(&|bytes| bytes[start("/$Bitmap") + cluster / 8] ^= 1 << (cluster % 8))
    };
    assert!(flip(start(DEEP) / 4096).unwrap_err()[0].contains("are marked free"));
    let unowned = start("/lost/orphan.txt");
    let note = format!("4096 bytes are in use that nothing owns, the first at {unowned}");
    assert_eq!(flip(unowned / 4096), Ok(note));

    let (from, to) = (attribute(&sound, DEEP, DATA), attribute(&sound, "/program", DATA));
    let twice = faults(&|bytes| bytes.copy_within(from + 64..from + 72, to + 64));
    assert!(twice.unwrap_err()[0].contains("claimed twice"));
    let revived = faults(&|bytes| bytes[record(&sound, "/lost/orphan.txt") + 22] = 1);
    assert!(revived.unwrap_err()[0].contains("is in use, but marked free"));
}
