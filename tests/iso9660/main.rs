//! ISO 9660 and its extensions.

#[path = "../common/mod.rs"]
mod common;

mod sessions;
mod trees;

use common::{Faulty, Files, assert_holds_manifest, has_finding, open_bytes, put, sample};
use sondage::fs::iso9660::Iso9660;
use sondage::{ErrorKind, Evidence, Job, Layer, OpenOptions, Source, Verdict, Zone};

const SECTOR: usize = 2048;

fn image(name: &str) -> Vec<u8> {
    sample(&format!("iso9660/{name}.iso"))
}

fn open(name: &str) -> Evidence {
    open_bytes(image(name)).unwrap()
}

/// Where the directory record with this name begins.
fn record_of(image: &[u8], name: &str) -> usize {
    let counted = [&[name.len() as u8], name.as_bytes()].concat();
    image.windows(counted.len()).position(|it| it == counted).unwrap() - 32
}

fn both(value: usize) -> Vec<u8> {
    [(value as u32).to_le_bytes(), (value as u32).to_be_bytes()].concat()
}

fn block_of(image: &[u8], record: usize) -> usize {
    u32::from_le_bytes(image[record + 2..][..4].try_into().unwrap()) as usize
}

#[test]
fn reads_plain_names_without_their_version() {
    let evidence = open("plain");
    assert_holds_manifest(&evidence, "/", "iso9660/plain.manifest");
    assert_eq!(evidence.layer::<Iso9660>().unwrap().label().unwrap(), "TRENCH");
    let file = evidence.entry("/folder/f7.txt;1").unwrap();
    assert_eq!(file.path(), "/FOLDER/F7.TXT");
    let modified = file.node().times().modified.unwrap();
    assert_eq!(
        (modified.to_string().as_str(), modified.zone()),
        ("2001-02-03T04:05:06Z", Zone::Offset(330))
    );
    assert_eq!(evidence.entry_by_id(file.node().id()).unwrap().read().unwrap(), b"7\n");
    assert_eq!(evidence.entry_by_id(file.node().id() + 1).unwrap_err().kind(), ErrorKind::NotFound);
    let [extent] = &file.extents().unwrap()[..] else { panic!() };
    assert_eq!(&image("plain")[extent.start as usize..extent.end as usize], b"7\n");
    assert_eq!(evidence.findings(), []);
}

#[test]
fn reads_joliet() {
    assert_holds_manifest(&open("joliet"), "/", "iso9660/joliet.manifest");
    assert_eq!(open("joliet").entry("/ФАЙЛ").unwrap().path(), "/Файл");
}

#[test]
fn reads_rock_ridge_with_moved_folders_and_zisofs() {
    let evidence = open("rock");
    assert_holds_manifest(&evidence, "/", "iso9660/rock.manifest");
    let node = evidence.entry("/case").unwrap().node().clone();
    assert_eq!((node.mode(), node.uid(), node.gid()), (Some(0o4751), Some(12), Some(34)));
    assert_eq!(evidence.entry("/Case").unwrap_err().kind(), ErrorKind::NotFound);
    let packed = evidence.entry("/packed").unwrap();
    assert_eq!(packed.details().unwrap().get("compression"), Some(&"zisofs".into()));
    for evidence in [evidence, open("rock-genisoimage")] {
        let deep = evidence.walk().map(Result::unwrap).filter(|it| it.name().as_str() == "deep");
        assert_eq!(
            deep.map(|it| it.path().to_owned()).collect::<Vec<_>>(),
            ["/1/2/3/4/5/6/7/8/9/10/deep"]
        );
        let target = evidence.entry("/absolute").unwrap().link_target().unwrap();
        assert_eq!(target.to_string(), "/etc/../etc/./passwd");
    }
}

/// Tools write several extents only for files of 4 GiB, so neighbours are joined here: the last
/// record of the folder's first sector with the two that follow it.
fn with_several_extents() -> (Vec<u8>, String, Vec<u8>) {
    let mut image = image("plain");
    let mut records = vec![record_of(&image, "F1.TXT;1")];
    while let last = records[records.len() - 1]
        && image[last + usize::from(image[last])] != 0
    {
        records.push(last + usize::from(image[last]));
    }
    let first = records[records.len() - 1];
    let second = first.next_multiple_of(SECTOR);
    let third = second + usize::from(image[second]);
    let name = image[first + 32..][..10].to_vec();
    let mut expected = Vec::new();
    for (record, flags) in [(first, 0x80), (second, 0x80), (third, 0)] {
        let len = if flags == 0 { 3 } else { SECTOR };
        expected.extend(&image[block_of(&image, record) * SECTOR..][..len]);
        put(&mut image, record + 10, both(len));
        put(&mut image, record + 25, [flags]);
        put(&mut image, record + 32, &name);
    }
    let name = str::from_utf8(&name[1..]).unwrap().split(';').next().unwrap();
    (image, format!("/FOLDER/{name}"), expected)
}

#[test]
fn joins_the_extents_of_a_file() {
    let (image, path, expected) = with_several_extents();
    let evidence = open_bytes(image).unwrap();
    let file = evidence.entry(&path).unwrap();
    assert_eq!((file.len(), file.read().unwrap()), (4099, expected));
    assert_eq!(evidence.entry("/FOLDER").unwrap().walk().map(Result::unwrap).count(), 98);
}

#[test]
fn steps_over_the_gaps_of_an_interleaved_file() {
    let mut image = image("plain");
    let record = record_of(&image, "README.;1");
    put(&mut image, record + 10, both(SECTOR + 10));
    put(&mut image, record + 26, [1, 2]);
    let stored = image[block_of(&image, record) * SECTOR..].to_vec();
    let read = open_bytes(image).unwrap().entry("/README").unwrap().read().unwrap();
    assert_eq!(read, [&stored[..SECTOR], &stored[3 * SECTOR..][..10]].concat());
}

#[test]
fn a_partition_that_is_the_whole_disc_leads_to_the_files() {
    for name in ["isohybrid", "isohybrid-efi", "isohybrid-apm"] {
        assert_holds_manifest(&open(name), "/p1", "iso9660/plain.manifest");
    }
}

#[test]
fn hfs_is_preferred_and_the_format_option_picks_the_other_view() {
    let preferred = open("hfs");
    assert_eq!(preferred.file_system().unwrap().format(), "hfs");
    assert!(has_finding(&preferred, "--format iso9660"));
    let other =
        OpenOptions::new().format("iso9660").open_source(Source::from_bytes(image("hfs"))).unwrap();
    assert_eq!(other.file_system().unwrap().format(), "iso9660");
    for evidence in [preferred, other, open("apple")] {
        assert_eq!(evidence.entry("/FORKED").unwrap().read().unwrap(), b"data");
    }
}

#[test]
fn an_associated_file_is_the_resource_fork() {
    let evidence = open("apple");
    let file = evidence.entry("/FORKED").unwrap();
    assert_eq!(file.stream("rsrc").unwrap().read_to_vec().unwrap(), b"resource");
    assert_eq!(file.details().unwrap().get("finder_type"), Some(&"APPL".into()));
    assert_eq!(evidence.walk().count(), 1);
}

#[test]
fn a_bad_record_a_loop_or_a_short_image_spoils_only_itself() {
    let mut image = image("plain");
    let (bad, looping) = (record_of(&image, "F10.TXT;1"), record_of(&image, "EMPTY.DAT;1"));
    image[bad] = 5;
    put(&mut image, looping + 2, both(looping / SECTOR));
    put(&mut image, looping + 25, [2]);
    image.truncate(image.len() - SECTOR);
    let evidence = open_bytes(image).unwrap();
    assert!(has_finding(&evidence, "2048 bytes early"));
    assert_eq!(evidence.walk().filter(Result::is_err).count(), 2);
    assert_eq!(evidence.entry("/FOLDER/F70.TXT").unwrap().read().unwrap(), b"70\n");
    assert_eq!(evidence.entry("/FOLDER/F10.TXT").unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn discs_withstand_damage() {
    let samples =
        ["joliet", "rock", "rock-genisoimage", "apple", "isohybrid", "sessions", "trees-rock"]
            .map(image);
    for disc in samples.into_iter().chain([with_several_extents().0]) {
        common::withstands_damage(&Files::one("disc", disc), "disc", &OpenOptions::new());
    }
}

#[test]
fn a_stray_continuation_flag_hides_no_other_entry() {
    let mut image = image("plain");
    let record = record_of(&image, "F10.TXT;1");
    image[record + 25] = 0x80;
    let evidence = open_bytes(image).unwrap();
    assert_eq!(evidence.walk().filter(Result::is_err).count(), 1);
    assert_eq!(evidence.walk().count(), open("plain").walk().count());
}

#[test]
fn the_plain_tree_stands_in_for_a_lost_joliet_root() {
    let mut image = image("joliet");
    let root = open("joliet").entry("/").unwrap().node().id() as usize;
    image[root..][..SECTOR].fill(0);
    let evidence = open_bytes(image).unwrap();
    assert!(has_finding(&evidence, "supplementary tree is not used"));
    assert_eq!(evidence.walk().map(Result::unwrap).count(), open("joliet").walk().count());
}

#[test]
fn a_blank_sector_within_a_folder_is_an_error() {
    let mut image = image("plain");
    let folder = open("plain").entry("/FOLDER").unwrap().node().id() as usize;
    image[folder + SECTOR..][..SECTOR].fill(0);
    assert_eq!(open_bytes(image).unwrap().walk().filter(Result::is_err).count(), 1);
}

#[test]
fn an_odd_name_opens_again() {
    let mut image = image("plain");
    let record = record_of(&image, "F10.TXT;1");
    put(&mut image, record + 33, b"\xff/\n");
    let entry = open_bytes(image).unwrap().entry(r"/FOLDER/\xff\x2f\x0a.TXT").unwrap();
    assert_eq!(
        (entry.path(), entry.read().unwrap()),
        (r"/FOLDER/\xff\x2f\x0a.TXT", b"10\n".into())
    );
}

#[test]
fn a_later_descriptor_stands_in_for_the_first() {
    const FIRST: usize = 16 * SECTOR;
    let mut repeated = image("plain");
    repeated.copy_within(FIRST..FIRST + 2 * SECTOR, FIRST + SECTOR);
    for (disc, manifest) in [(image("joliet"), "joliet"), (repeated, "plain")] {
        let wiped = |part: std::ops::Range<usize>| {
            let mut disc = disc.clone();
            disc[FIRST..][part].fill(0);
            Source::from_bytes(disc)
        };
        let unreadable = Faulty(Source::from_bytes(disc.clone()), FIRST as u64..FIRST as u64 + 1);
        let (kind, block_size, root) = (0..1, 128..132, 158..166);
        for source in [Source::new(unreadable), wiped(0..SECTOR), wiped(block_size), wiped(root)] {
            let evidence = OpenOptions::new().open_source(source).unwrap();
            assert_holds_manifest(&evidence, "/", &format!("iso9660/{manifest}.manifest"));
            assert!(evidence.findings().iter().any(|finding| finding.is_damage()));
        }
        let evidence = OpenOptions::new().open_source(wiped(kind)).unwrap();
        assert_holds_manifest(&evidence, "/", &format!("iso9660/{manifest}.manifest"));
    }
}

#[test]
fn a_bad_continuation_of_the_root_spoils_no_entry() {
    let (mut image, root) = (image("rock"), open("rock").entry("/").unwrap().node().id() as usize);
    let entry = root + image[root..].windows(4).position(|it| it == b"CE\x1c\x01").unwrap();
    put(&mut image, entry + 4, both(1 << 30));
    let evidence = open_bytes(image).unwrap();
    assert_holds_manifest(&evidence, "/", "iso9660/rock.manifest");
    assert!(has_finding(&evidence, "the root folder's record"));
}

#[test]
fn the_second_entry_of_a_name_has_a_path_of_its_own() {
    let mut image = image("plain");
    let record = record_of(&image, "F11.TXT;1");
    put(&mut image, record + 33, b"F10");
    let (evidence, second) = (open_bytes(image).unwrap(), format!(r"/FOLDER/F10.TXT\#{record}"));
    assert!(evidence.walk().any(|entry| entry.unwrap().path() == second));
    let contents =
        ["/FOLDER/F10.TXT", &second].map(|it| evidence.entry(it).unwrap().read().unwrap());
    assert_eq!(contents, [b"10\n", b"11\n"]);
    assert!(has_finding(&evidence, "named /FOLDER/F10.TXT"));
}

#[test]
fn an_associated_file_that_has_no_other_is_listed() {
    let mut image = image("plain");
    let record = record_of(&image, "F10.TXT;1");
    image[record + 25] = 0x04;
    assert_holds_manifest(&open_bytes(image).unwrap(), "/", "iso9660/plain.manifest");
}

#[test]
fn data_that_is_not_where_the_record_points_is_refused() {
    let (mut second_disc, mut interleaved) = (image("plain"), image("plain"));
    put(&mut second_disc, 16 * SECTOR + 120, [2, 0, 0, 2, 2, 0, 0, 2]);
    let record = record_of(&interleaved, "README.;1");
    interleaved[record + 1] = 1;
    put(&mut interleaved, record + 26, [1, 2]);
    for (image, cause) in [(second_disc, "disc 1 of the set"), (interleaved, "attribute record")] {
        let error = open_bytes(image).unwrap().entry("/README").unwrap().read().unwrap_err();
        assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains(cause));
    }
}

#[test]
fn a_device_number_is_read_and_only_a_folder_can_be_moved() {
    let record = open("rock").entry("/case").unwrap().node().id() as usize;
    let with_entry = |signature: &[u8], body: Vec<u8>| {
        let mut image = image("rock");
        let times = record + image[record..].windows(2).position(|it| it == b"TF").unwrap();
        put(&mut image, times, signature);
        put(&mut image, times + 4, body);
        open_bytes(image).unwrap().entry("/case").unwrap().details().unwrap()
    };
    for halves in [[8, 17], [0, 0x811]] {
        let details = with_entry(b"PN", halves.map(both).concat());
        assert_eq!(
            ["device_major", "device_minor"].map(|it| details.get(it).unwrap().to_string()),
            ["8", "17"]
        );
    }
    assert!(with_entry(b"RE", Vec::new()).get("plain_name").is_some());
}

#[test]
fn the_root_has_its_times_even_without_its_own_record() {
    let modified = |disc: Vec<u8>| {
        let root = open_bytes(disc).unwrap().entry("/").unwrap();
        assert_eq!(root.streams().count(), 0);
        root.node().times().modified.unwrap().to_string()
    };
    let mut damaged = image("plain");
    damaged[open("plain").entry("/").unwrap().node().id() as usize + 25] = 0;
    for disc in [image("plain"), image("joliet"), image("rock"), damaged] {
        assert_eq!(modified(disc), "2001-02-03T04:05:06Z");
    }
}

#[test]
fn verify_notes_only_data_that_nothing_owns() {
    let space = |disc: Vec<u8>| {
        let input = Source::from_bytes(disc).into();
        let check = Iso9660::open(&input).unwrap().verify(&Job::new()).pop().unwrap();
        assert_eq!(check.verdict(), Verdict::Passed);
        check.detail().to_owned()
    };
    let sound = "plain joliet rock rock-genisoimage apple sessions sessions-xorriso trees-rock";
    for name in sound.split(' ') {
        assert_eq!(space(image(name)), "all that is in use has an owner", "{name}");
    }
    let mut disc = image("plain");
    let (record, other) = (record_of(&disc, "F10.TXT;1"), record_of(&disc, "F11.TXT;1"));
    let at = block_of(&disc, record) * SECTOR;
    disc.copy_within(other + 2..other + 10, record + 2);
    assert_eq!(space(disc), format!("2048 bytes are in use that nothing owns, the first at {at}"));
}
