//! Records in use that no folder lists, and the account of the space.

use sondage::fs::Reuse;
use sondage::{Evidence, Job, OpenOptions, Verdict};

use crate::apfs_builder::{self, CASE_INSENSITIVE, Container, SEALED};
use crate::common::{noise, open_bytes, put, sample};
use crate::hfs::{find, holding};
use crate::hfs_builder::{Builder, File, ROOT};
use crate::{join, mfs, stream, withstands_damage};

/// The paths that only a listing of deleted entries has. Each is in use, and opens by its id too.
fn unlisted(volume: &Evidence) -> Vec<String> {
    let entries = volume.walk().deleted(true).map(Result::unwrap).inspect(|entry| {
        let again = volume.entry_by_id(entry.node().id()).unwrap();
        assert_eq!(again.node().deletion(), entry.node().deletion(), "{}", entry.path());
        entry.details().unwrap();
        entry.extents().unwrap();
        entry.streams().for_each(|stream| drop(stream.unwrap()));
    });
    let in_use = entries.filter(|it| it.is_deleted() && it.name().as_str() != "$OrphanFiles");
    let checked =
        in_use.inspect(|it| assert_eq!(it.node().deletion().unwrap().reuse(), Reuse::Allocated));
    checked.map(|it| it.path().trim_start_matches("/vol1").to_owned()).collect()
}

fn read(evidence: &Evidence, path: &str) -> Vec<u8> {
    evidence.entry_or_deleted(path).unwrap().read().unwrap()
}

#[track_caller]
fn assert_space(volume: &Evidence, verdict: Verdict, words: &str) {
    let checks = volume.layers().last().unwrap().verify(&Job::new());
    let is_said = checks.iter().any(|check| check.detail().contains(words));
    assert!(checks[0].verdict() == verdict && is_said, "{checks:?}");
}

#[test]
fn hfs_plus_records_whose_folder_is_gone_are_listed() {
    let mut builder = Builder::new(false);
    builder.file(900, "alone", &holding(b"no parent"));
    let inner = builder.folder(901, "inner");
    builder.file(inner, "below", &holding(b"in a stray"));
    let home = builder.folder(ROOT, "home");
    let threaded = builder.folder(home, "threaded");
    builder.file(threaded, "kept", &holding(b"by the thread"));
    builder.remove_record(home, "threaded");
    let one = builder.folder(threaded + 3, "one");
    builder.folder(one, "two");
    let image = builder.finish();
    let evidence = open_bytes(image.clone()).unwrap();
    let orphans = ["alone", "inner", "inner/below", "two", "two/one", "two/one/two"];
    let expected = orphans.map(|name| format!("/$OrphanFiles/{name}"));
    assert_eq!(
        unlisted(&evidence),
        join_paths(&expected, &["/home/threaded", "/home/threaded/kept"])
    );
    assert_eq!(read(&evidence, "/$OrphanFiles/inner/below"), b"in a stray");
    assert_eq!(read(&evidence, "/home/threaded/kept"), b"by the thread");
    assert_space(&evidence, Verdict::Failed, "4 fault(s)");
    withstands_damage(image, &OpenOptions::new());
}

fn join_paths(first: &[String], more: &[&str]) -> Vec<String> {
    first.iter().cloned().chain(more.iter().map(|it| it.to_string())).collect()
}

#[test]
fn an_hfs_record_whose_folder_is_gone_is_listed() {
    let mut image = sample("apple_fs/hfs.img");
    let sound = open_bytes(image.clone()).unwrap();
    assert_eq!(unlisted(&sound), [""; 0]);
    assert_space(&sound, Verdict::Passed, "all that is in use has an owner");
    // Under another id the folder no longer is its entries' parent, but its thread names it.
    let id = sound.entry("/Folder/Inner").unwrap().node().id() as u32;
    let records = (0..image.len() - 16).filter(|at| {
        image[*at..].starts_with(b"\x05Inner\x01\0")
            && image[at + 12..].starts_with(&id.to_be_bytes())
    });
    records.collect::<Vec<_>>().into_iter().for_each(|at| put(&mut image, at + 12, [0x7f; 4]));
    let evidence = open_bytes(image).unwrap();
    let deep = evidence.walk().deleted(true).flatten().find(|it| it.name().as_str() == "deep");
    let deep = deep.unwrap();
    assert_eq!(deep.node().deletion().unwrap().reuse(), Reuse::Allocated);
    assert_eq!(deep.read().unwrap(), read(&sound, "/Folder/Inner/deep"));
    assert_space(&evidence, Verdict::Failed, "is in use, but in no folder");
}

#[test]
fn what_hfs_plus_keeps_in_its_private_folder_is_listed_there_once() {
    let mut builder = Builder::new(false);
    let private = builder.folder(ROOT, "\0\0\0\0HFS+ Private Data");
    builder.file(private, "temp17", &holding(b"still open"));
    builder.file(private, "iNode18", &holding(b"no link is left"));
    let evidence = open_bytes(builder.finish()).unwrap();
    assert_eq!((evidence.walk().count(), unlisted(&evidence).len()), (3, 0));
    assert_space(&evidence, Verdict::Passed, "");
}

#[test]
fn hfs_plus_accounts_for_overflow_extents_and_attributes() {
    let mut builder = Builder::new(false);
    builder.fragments = true;
    let (data, resource) = (noise(1, 9000), noise(2, 9000));
    let id = builder.file(ROOT, "file", &File { resource: &resource, ..holding(&data) });
    builder.attribute(id, "large", &noise(3, 9000));
    let image = builder.finish();
    // The builder leaves a block that nothing owns after the header and after each extent.
    let gaps = image.chunks(512).filter(|block| block.starts_with(b"gap")).count();
    let note = format!("{} bytes are in use that nothing owns", 512 * (gaps + 1));
    assert_space(&open_bytes(image.clone()).unwrap(), Verdict::Passed, &note);
    let bitmap = 512 * u32::from_be_bytes(image[1024 + 128..][..4].try_into().unwrap()) as usize;
    for last in [&data, &resource, &noise(3, 9000)].map(|it| find(&image, &it[8704..]) / 512) {
        let mut image = image.clone();
        image[bitmap + last / 8] &= !(0x80 >> (last % 8));
        let words = format!("bytes {} to {} of entry {id} are", last * 512, last * 512 + 511);
        assert_space(&open_bytes(image).unwrap(), Verdict::Failed, &words);
    }
}

#[test]
fn two_owners_of_a_block_fail_on_hfs_and_hfs_plus() {
    let mut builder = Builder::new(false);
    builder.file(ROOT, "one", &holding(b"first"));
    builder.file(ROOT, "two", &holding(b"second"));
    let mut image = builder.finish();
    let extent = find(&image, &[6u32, 0, 1, 6, 1].map(u32::to_be_bytes).concat());
    image[extent + 15] = 4;
    assert_space(&open_bytes(image).unwrap(), Verdict::Failed, "by entry 16 and by entry 17");

    let mut image = sample("apple_fs/hfs.img");
    let record = find(&image, b"\x0afragmented\0\x02\0") + 12;
    put(&mut image, record + 74, [0, 0]);
    assert_space(&open_bytes(image).unwrap(), Verdict::Failed, "are claimed twice");
}

#[test]
fn hfs_plus_folds_the_cyrillic_letters_with_hooks() {
    let mut builder = Builder::new(false);
    builder.file(ROOT, "\u{4c3}\u{4c7}\u{4cb}", &holding(b"hooks"));
    builder.file(ROOT, "\u{4c5}", &holding(b"added to Unicode later"));
    let evidence = open_bytes(builder.finish()).unwrap();
    assert_eq!(read(&evidence, "/\u{4c4}\u{4c8}\u{4cc}"), b"hooks");
    assert!(evidence.entry("/\u{4c6}").is_err());
}

#[test]
fn the_root_has_its_times_and_attributes() {
    let mut builder = Builder::new(false);
    builder.attribute(ROOT, "note", b"of the root");
    let mut container = Container::new();
    let mut volume = container.volume(CASE_INSENSITIVE);
    container.attribute(&mut volume, apfs_builder::ROOT, "note", b"of the root");
    container.write(&mut volume, None);
    let apfs = open_bytes(container.checkpoint()).unwrap().enter("/vol1").unwrap();
    let created =
        |it: &Evidence| it.file_system().unwrap().root().unwrap().times().created.unwrap();
    for (volume, year) in [(open_bytes(builder.finish()).unwrap(), "1999"), (apfs, "2017")] {
        assert_eq!(stream(&volume, "/", "note"), b"of the root");
        assert!(created(&volume).to_string().starts_with(year));
    }
    let mut floppy = mfs::floppy();
    put(&mut floppy, 1026, 2_526_595_200u32.to_be_bytes());
    assert_eq!(created(&open_bytes(floppy).unwrap()).to_string(), "1984-01-24T00:00:00");
}

#[test]
fn apfs_inodes_that_no_folder_names_are_listed() {
    for features in [CASE_INSENSITIVE, 0, CASE_INSENSITIVE | SEALED] {
        let mut container = Container::new();
        let mut volume = container.volume(features);
        let home = volume.add(apfs_builder::ROOT, "home", 0o40_755, (0, 0));
        let folder = volume.add(home, "folder", 0o40_755, (0, 0));
        container.file(&mut volume, folder, "named", b"in a stray");
        container.file(&mut volume, folder, "unnamed", b"twice over");
        container.file(&mut volume, 900, "alone", b"no parent");
        container.file(&mut volume, 3, "open", b"unlinked");
        volume.unlink(home, "folder");
        volume.unlink(folder, "unnamed");
        container.write(&mut volume, None);
        let image = container.checkpoint();
        let volume = open_bytes(image.clone()).unwrap().enter("/vol1").unwrap();
        let orphans = ["alone", "open"].map(|name| format!("/$OrphanFiles/{name}"));
        let placed = ["/home/folder", "/home/folder/named", "/home/folder/unnamed"];
        assert_eq!(unlisted(&volume), join_paths(&orphans, &placed));
        assert_eq!(read(&volume, "/$OrphanFiles/open"), b"unlinked");
        assert_eq!(read(&volume, "/home/folder/unnamed"), b"twice over");
        // The private folder names what is in it.
        assert_space(&volume, Verdict::Failed, "3 fault(s)");
        withstands_damage(image, &OpenOptions::new());
    }
}

#[test]
fn apfs_fails_on_a_file_in_free_space_but_not_on_a_clone() {
    for features in [CASE_INSENSITIVE, CASE_INSENSITIVE | SEALED] {
        let mut container = Container::new();
        let mut volume = container.volume(features);
        let file = container.file(&mut volume, apfs_builder::ROOT, "file", b"contents");
        volume.add(apfs_builder::ROOT, "clone", 0o100_644, (file, 8));
        container.write(&mut volume, None);
        let mut image = container.checkpoint();
        let volume_of = |image: &[u8]| open_bytes(image.to_vec()).unwrap().enter("/vol1").unwrap();
        assert_space(&volume_of(&image), Verdict::NotChecked, "files are checked against free");
        let (at, bitmap) = (find(&image, b"contents"), find(&image, &[0xff; 4096]));
        image[bitmap + at / 4096 / 8] &= !(1 << (at / 4096 % 8));
        let words = format!("bytes {at} to {} of stream {file} are marked free", at + 4095);
        assert_space(&volume_of(&image), Verdict::Failed, &words);
    }
}

#[test]
fn the_free_space_of_apfs_is_what_mkapfs_counted() {
    let image = sample("apple_fs/apfs.img");
    let manager = image.chunks(4096).find(|block| block[24..28] == [5, 0, 0, 0x80]).unwrap();
    let counted = u64::from_le_bytes(manager[72..80].try_into().unwrap());
    assert_eq!(open_bytes(image).unwrap().unallocated().unwrap().len(), counted * 4096);
}

#[test]
fn mfs_accounts_for_its_blocks() {
    let space_with = |at: usize, bytes: &[u8], verdict, words| {
        let mut disk = mfs::floppy();
        put(&mut disk, at, bytes);
        assert_space(&open_bytes(disk).unwrap(), verdict, words);
    };
    space_with(0, &[], Verdict::Passed, "all that is in use has an owner");
    space_with(1096, &[1], Verdict::Passed, "1024 bytes are in use that nothing owns");
    space_with(1090, &[0], Verdict::Failed, "of entry 1 are marked free");
    let second = mfs::entry(4, b"second", [(4, 8), (0, 0)]);
    space_with(6 * 512, &second, Verdict::Failed, "by entry 1 and by entry 4");
}

#[test]
fn mfs_entries_behind_an_end_mark_are_listed() {
    let mut disk = mfs::floppy();
    // The end mark hits the first entry, and an old copy of a live one follows the second.
    disk[4 * 512] = 0;
    put(&mut disk, 4 * 512 + 200, join![mfs::entry(3, b"empty", [(0, 0); 2]), noise(1, 200)]);
    let evidence = open_bytes(disk).unwrap();
    let deleted = evidence
        .walk()
        .deleted(true)
        .flatten()
        .filter_map(|entry| Some((entry.path().to_owned(), entry.node().deletion()?.reuse())));
    let expected = [("/Café 1:2".into(), Reuse::Allocated), ("/loop".into(), Reuse::Lost)];
    assert_eq!(deleted.collect::<Vec<_>>(), expected);
    assert_eq!(read(&evidence, "/Café 1:2"), noise(1, 2500));
    assert_space(&evidence, Verdict::Failed, "is in use, but behind an end mark");
}
