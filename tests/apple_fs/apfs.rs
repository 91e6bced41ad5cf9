//! APFS.

use sondage::fs::NodeKind;
use sondage::fs::apfs::{Apfs, ApfsVolume};
use sondage::{ErrorKind, Evidence, Layer, Limit, OpenOptions, Source};

use crate::apfs_builder::{
    BLOCK, CASE_INSENSITIVE, NORMALISATION_INSENSITIVE, PASSWORD, ROOT, SEALED,
};
use crate::apfs_builder::{Container, DATALESS_SNAPSHOTS, Volume};
use crate::common::{assert_reads_as, has_finding, noise, open_bytes, put, sample};
use crate::{compressed, detail, join, lookup_cost, read, stream, withstands_damage};

fn open_with(options: OpenOptions, image: Vec<u8>) -> Evidence {
    options.open_source(Source::from_bytes(image)).unwrap()
}

fn sparse() -> Vec<u8> {
    join![[0; 2 * BLOCK], noise(1, 4 * BLOCK), [0; 2 * BLOCK + 100]]
}

fn fill(container: &mut Container, volume: &mut Volume) {
    let folder = volume.add(ROOT, "Folder", 0o40_755, (0, 0));
    let file = container.file(volume, folder, "Cafe\u{301}", &noise(2, 20_001));
    volume.link(ROOT, "hard link", file, 8);
    volume.add(ROOT, "clone", 0o100_600, (file, 20_001));
    container.file(volume, ROOT, "sparse", &sparse());
    container.attribute(volume, file, "small", b"embedded");
    container.attribute(volume, file, "large", &noise(3, 9000));
    container.attribute(volume, file, "com.apple.ResourceFork", b"resource");
    container.attribute(volume, file, "com.apple.FinderInfo", &join![b"TEXTttxt", [0; 24]]);
    let link = volume.add(ROOT, "link", 0o120_755, (0, 0));
    container.attribute(volume, link, "com.apple.fs.symlink", b"/etc/passwd\0");
    for number in 0..60 {
        volume.add(folder, &format!("empty {number}"), 0o100_644, (0, 0));
    }
    container.write(volume, None);
}

fn assert_is_filled(volume: &Evidence) {
    for path in ["/Folder/Cafe\u{301}", "/hard link", "/clone"] {
        assert_reads_as(&volume.data(path).unwrap(), &noise(2, 20_001));
    }
    let [file, link, clone] =
        ["/Folder/Cafe\u{301}", "/hard link", "/clone"].map(|it| volume.entry(it).unwrap());
    assert!(file.node().id() == link.node().id() && file.node().id() != clone.node().id());
    assert_eq!(file.extents().unwrap(), clone.extents().unwrap());
    assert_eq!(volume.entry_by_id(link.node().id()).unwrap().name(), file.name());
    assert_eq!(file.node().times().modified.unwrap().to_string(), "2017-07-14T02:40:00.123456790Z");
    assert_reads_as(&volume.data("/sparse").unwrap(), &sparse());
    assert_eq!(volume.data("/sparse").unwrap().hole_len(0).unwrap(), 2 * BLOCK as u64);
    assert_eq!(stream(volume, "/hard link", "small"), b"embedded");
    assert_eq!(stream(volume, "/hard link", "large"), noise(3, 9000));
    assert_eq!(stream(volume, "/hard link", "rsrc"), b"resource");
    assert_eq!(detail(volume, "/hard link", "finder_creator"), "ttxt");
    assert_eq!(volume.entry("/link").unwrap().link_target().unwrap().to_string(), "/etc/passwd");
    assert_eq!(volume.walk().map(Result::unwrap).count(), 66);
}

fn filled(features: &[u64]) -> Vec<u8> {
    let mut container = Container::new();
    for features in features {
        let mut volume = container.volume(*features);
        fill(&mut container, &mut volume);
    }
    container.checkpoint()
}

const EVERY_KIND: [u64; 4] =
    [CASE_INSENSITIVE, NORMALISATION_INSENSITIVE, 0, CASE_INSENSITIVE | SEALED];

#[test]
fn reads_what_mkapfs_wrote() {
    let evidence = open_bytes(sample("apple_fs/apfs.img")).unwrap();
    let uuid = evidence.layer::<Apfs>().unwrap().uuid();
    assert_eq!(uuid.to_string(), "11111111-2222-3333-4444-555555555555");
    let paths: Vec<_> = evidence.walk().map(|entry| entry.unwrap().path().to_owned()).collect();
    assert_eq!(paths, ["/vol1"]);
    let volume = evidence.enter("/vol1").unwrap();
    assert_eq!(volume.layer::<ApfsVolume>().unwrap().label().unwrap(), "Trench");
    // The root's parent holds the only names that mkapfs hashes.
    let (files, parent) = (
        volume.file_system().unwrap(),
        sondage::fs::Node::new(1, "".into(), NodeKind::Directory, 0),
    );
    assert_eq!(files.lookup(&parent, &"PRIVATE-dir".into()).unwrap().unwrap().id(), 3);
}

#[test]
fn reads_hashed_plain_and_sealed_volumes() {
    let evidence = open_bytes(filled(&EVERY_KIND)).unwrap();
    assert_eq!(evidence.volumes().len(), 4);
    evidence.volumes().iter().for_each(|volume| assert_is_filled(&volume.enter().unwrap()));
    assert_eq!(evidence.findings(), []);
}

#[test]
fn each_volume_matches_names_by_its_own_rules() {
    let evidence = open_bytes(filled(&EVERY_KIND[..3])).unwrap();
    let found =
        |path: &str| [1, 2, 3].map(|it| evidence.entry(&format!("/vol{it}/{path}")).is_ok());
    assert_eq!(found("Folder/Café"), [true, true, false]);
    assert_eq!(found("FOLDER/CAFÉ"), [true, false, false]);
    assert_eq!(found("Folder/Cafe"), [false; 3]);
}

fn with_compressed_files() -> Vec<u8> {
    let mut container = Container::new();
    let mut volume = container.volume(CASE_INSENSITIVE);
    volume.bsd_flags = 0x20;
    for file in compressed::files() {
        let id = volume.add(ROOT, &file.name, 0o100_644, (0, 0));
        container.attribute(&mut volume, id, "com.apple.decmpfs", &file.attribute);
        if !file.fork.is_empty() {
            container.attribute(&mut volume, id, "com.apple.ResourceFork", &file.fork);
        }
    }
    container.write(&mut volume, None);
    container.checkpoint()
}

#[test]
fn reads_every_decmpfs_type() {
    compressed::assert_all_read(&open_bytes(with_compressed_files()).unwrap(), "/vol1");
}

fn with_snapshots() -> Vec<u8> {
    let mut container = Container::new();
    let mut volume = container.volume(CASE_INSENSITIVE);
    for name in ["monday", "tuesday"] {
        container.file(&mut volume, ROOT, "day", name.as_bytes());
        container.write(&mut volume, Some(name));
    }
    container.file(&mut volume, ROOT, "day", b"today");
    container.write(&mut volume, None);
    container.checkpoint()
}

#[test]
fn lists_and_opens_snapshots() {
    let evidence = open_bytes(with_snapshots()).unwrap();
    assert_eq!(read(&evidence, "/vol1/day"), b"today");
    let snapshots = evidence.layer::<Apfs>().unwrap().volume(1).unwrap().snapshots();
    let listed: Vec<_> = snapshots.iter().map(|it| (it.id(), it.name())).collect();
    assert_eq!(listed, [("1", "monday"), ("2", "tuesday")]);
    assert_eq!(snapshots[0].created().unwrap().unix_seconds(), 1_600_000_000);
    let at = |snapshot: &str| open_with(OpenOptions::new().snapshot(snapshot), with_snapshots());
    assert_eq!(read(&at("monday"), "/vol1/day"), b"monday");
    assert_eq!(read(&at("2"), "/vol1/day"), b"tuesday");
    assert_eq!(at("sunday").entry("/vol1/day").unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn takes_the_newest_checkpoint_that_holds() {
    let mut container = Container::new();
    let mut volume = container.volume(CASE_INSENSITIVE);
    let mut image = Vec::new();
    // The fifth goes to the second place in the ring, before two older ones.
    for number in 1..=5 {
        container.file(&mut volume, ROOT, "number", &[number]);
        container.write(&mut volume, None);
        image = container.checkpoint();
    }
    let spoilt_at = |at: usize| {
        let mut image = image.clone();
        image[at] ^= 1;
        open_bytes(image).unwrap()
    };
    assert_eq!(read(&spoilt_at(3000), "/vol1/number"), [5]);
    assert_eq!(read(&spoilt_at(4 * BLOCK + 3000), "/vol1/number"), [4]);
    let without_map = spoilt_at(image.len() - 1);
    assert_eq!(read(&without_map, "/vol1/number"), [4]);
    assert!(has_finding(&without_map, "checkpoint 5 is passed over"));
}

fn encrypted() -> Vec<u8> {
    let mut container = Container::new();
    for mut volume in
        [container.encrypted_volume(32), container.volume(0), container.encrypted_volume(16)]
    {
        fill(&mut container, &mut volume);
    }
    container.checkpoint()
}

#[test]
fn unlocks_volumes_with_any_users_password() {
    for password in [PASSWORD, "another user's"] {
        let evidence = open_with(OpenOptions::new().password(password), encrypted());
        ["/vol1", "/vol3"].iter().for_each(|path| assert_is_filled(&evidence.enter(path).unwrap()));
    }
}

#[test]
fn a_locked_volume_gives_its_reason_and_its_neighbour_is_read() {
    let unlocked = OpenOptions::new().password(PASSWORD);
    for (options, kind) in [
        (OpenOptions::new(), ErrorKind::PasswordNeeded),
        (OpenOptions::new().password("wrong"), ErrorKind::WrongPassword),
        (unlocked.limit(Limit::KeyRounds, 100), ErrorKind::Limit),
    ] {
        let evidence = open_with(options, encrypted());
        let errors: Vec<_> = evidence.walk().filter_map(Result::err).collect();
        let errors: Vec<_> = errors.iter().map(|it| (it.path().unwrap(), it.kind())).collect();
        assert_eq!(errors, [("/vol1", kind), ("/vol3", kind)]);
        assert_eq!(detail(&evidence, "/vol1", "password_hint"), "an animal");
        assert_is_filled(&evidence.enter("/vol2").unwrap());
    }
    let never = OpenOptions::new().password_from(|| panic!("nothing here is encrypted"));
    assert_is_filled(&open_with(never, encrypted()).enter("/vol2").unwrap());
}

fn crowded(features: u64, count: usize) -> Vec<u8> {
    let mut container = Container::new();
    let mut volume = container.volume(features);
    for number in 0..count {
        volume.add(ROOT, &format!("File {number}"), 0o100_644, (0, 0));
    }
    volume.add(ROOT, "Cafe\u{301}", 0o100_644, (0, 0));
    volume.add(ROOT, "no extents", 0o100_644, (0, 100));
    container.write(&mut volume, None);
    container.checkpoint()
}

#[test]
fn a_lookup_descends_the_trees() {
    for (features, name) in [(CASE_INSENSITIVE, "CAFÉ"), (0, "Cafe\u{301}")] {
        let image = crowded(features, 20_000);
        assert!(image.len() > 800 * BLOCK);
        for (path, exists) in [("File 12345", true), (name, true), ("File x", false)] {
            assert!(lookup_cost(&image, "/vol1/", path, exists) <= 8 * BLOCK as u64, "{path}");
        }
    }
}

#[test]
fn a_bad_leaf_or_a_missing_extent_spoils_only_itself() {
    let mut image = crowded(0, 500);
    let at = image.windows(9).position(|it| it == b"File 333\0").unwrap();
    put(&mut image, at, b"f");
    let evidence = open_bytes(image).unwrap();
    let (entries, errors): (Vec<_>, Vec<_>) = evidence.walk().partition(Result::is_ok);
    assert!((390..500).contains(&entries.len()) && errors.len() == 1);
    assert_eq!(evidence.entry("/vol1/File 333").unwrap_err().kind(), ErrorKind::Corrupt);
    assert_eq!(
        evidence.entry("/vol1/no extents").unwrap().read().unwrap_err().range(),
        Some(0..100)
    );
}

#[test]
fn containers_withstand_damage() {
    withstands_damage(filled(&[CASE_INSENSITIVE, 0]), &OpenOptions::new());
    // With no checksums in the way, changed bytes reach the records.
    withstands_damage(filled(&[CASE_INSENSITIVE | SEALED]), &OpenOptions::new());
    withstands_damage(with_compressed_files(), &OpenOptions::new());
    withstands_damage(with_snapshots(), &OpenOptions::new().snapshot("monday"));
    withstands_damage(encrypted(), &OpenOptions::new().password(PASSWORD));
}

#[test]
fn a_checkpoint_stands_in_for_a_lost_first_block() {
    let mut image = sample("apple_fs/apfs.img");
    image[..BLOCK].fill(0);
    let evidence = open_bytes(image).unwrap();
    assert!(has_finding(&evidence, "block 0 is not used"));
    let volume = evidence.layer::<Apfs>().unwrap().volume(1).unwrap();
    assert_eq!(volume.label().unwrap(), "Trench");
}

#[test]
fn the_root_is_listed_without_its_own_record() {
    let mut image = crowded(0, 500);
    let at = image.windows(8).position(|it| it == (3 << 60 | ROOT).to_le_bytes()).unwrap();
    image[at] ^= 0xff;
    let evidence = open_bytes(image).unwrap();
    assert!(evidence.walk().flatten().count() > 390);
    assert!(has_finding(&evidence, "the root folder's record"));
}

#[test]
fn odd_names_open_again() {
    let mut container = Container::new();
    let mut volume = container.volume(CASE_INSENSITIVE);
    for name in crate::ODD_NAMES.into_iter().filter(|name| !name.contains('\0')) {
        volume.add(ROOT, name, 0o100_644, (0, 0));
    }
    container.write(&mut volume, None);
    let evidence = open_bytes(container.checkpoint()).unwrap();
    crate::assert_odd_names_open_again(&evidence, 1 + 7);
}

#[test]
fn a_bad_leaf_of_attributes_hides_no_others() {
    let mut container = Container::new();
    let mut volume = container.volume(CASE_INSENSITIVE);
    let id = volume.add(ROOT, "file", 0o100_644, (0, 0));
    (10..40).for_each(|it| container.attribute(&mut volume, id, &format!("note {it}"), &[it; 500]));
    container.write(&mut volume, None);
    let mut image = container.checkpoint();
    let at = image.windows(500).position(|it| it == [26; 500]).unwrap();
    image[at] ^= 1;
    crate::assert_only_some_notes_are_lost(&open_bytes(image).unwrap(), "/vol1/file");
}

#[test]
fn a_snapshot_that_may_be_dataless_is_noted() {
    for features in [0, DATALESS_SNAPSHOTS] {
        let mut container = Container::new();
        let mut volume = container.volume(features);
        container.write(&mut volume, Some("monday"));
        container.write(&mut volume, None);
        let evidence = open_with(OpenOptions::new().snapshot("monday"), container.checkpoint());
        assert_eq!(has_finding(&evidence.enter("/vol1").unwrap(), "dataless"), features != 0);
    }
}
