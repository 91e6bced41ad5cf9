//! HFS, HFS+ and HFSX.

use sondage::fs::NodeKind;
use sondage::fs::hfs::Hfs;
use sondage::{CodePage, ErrorKind, OpenOptions, Source};

use crate::common::{
    assert_holds_manifest, assert_reads_as, has_finding, noise, open_bytes, put, sample,
};
use crate::hfs_builder::{Builder, File, ROOT};
use crate::{compressed, detail, join, lookup_cost, read, stream, withstands_damage};

pub(crate) fn holding(data: &[u8]) -> File<'_> {
    File { data, ..File::default() }
}

pub(crate) fn find(image: &[u8], wanted: &[u8]) -> usize {
    image.windows(wanted.len()).position(|it| it == wanted).unwrap()
}

#[test]
fn reads_what_hfsutils_wrote() {
    let evidence = open_bytes(sample("apple_fs/hfs.img")).unwrap();
    assert_holds_manifest(&evidence, "/", "apple_fs/hfs.manifest");
    assert_eq!(evidence.layer::<Hfs>().unwrap().label().unwrap(), "Trench");
    assert!(evidence.entry("/fragmented").unwrap().extents().unwrap().len() > 6);
    assert_eq!(stream(&evidence, "/forked", "rsrc"), b"resource");
    assert_eq!(detail(&evidence, "/apple", "finder_type"), "TEXT");
    assert_eq!(detail(&evidence, "/apple", "finder_creator"), "ttxt");
    let deep = evidence.entry("/Folder/Inner/deep").unwrap();
    assert_eq!(deep.node().times().modified.unwrap().zone(), sondage::Zone::Local);
    assert_eq!(
        evidence.entry_by_id(deep.node().id()).unwrap().read().unwrap(),
        deep.read().unwrap()
    );
    assert_eq!(evidence.findings(), []);
}

#[test]
fn free_space_is_what_the_header_counts_and_holds_no_file() {
    let evidence = open_bytes(sample("apple_fs/hfs.img")).unwrap();
    let volume = evidence.file_system().unwrap();
    let free: Vec<_> = volume.unallocated().unwrap().map(Result::unwrap).collect();
    let blocks = free.iter().map(|it| it.end - it.start).sum::<u64>() / 512;
    assert_eq!(volume.properties().get("free_blocks"), Some(&blocks.into()));
    for used in evidence.walk().flat_map(|entry| entry.unwrap().extents().unwrap()) {
        assert!(free.iter().all(|free| free.end <= used.start || used.end <= free.start));
    }
}

#[test]
fn hfs_ignores_case_and_composition_but_not_accents() {
    let evidence = open_bytes(sample("apple_fs/hfs.img")).unwrap();
    for (typed, stored) in
        [("CAFÉ", "Café"), ("cafe\u{301}", "Café"), ("ärger", "Ärger"), ("ZEBRA", "Zebra")]
    {
        assert_eq!(evidence.entry(typed).unwrap().name().as_str(), stored);
    }
    assert_eq!(evidence.entry("Cafe").unwrap_err().kind(), ErrorKind::NotFound);
}

#[test]
fn names_follow_the_chosen_or_the_recorded_code_page() {
    let mut image = sample("apple_fs/hfs.img");
    let options = OpenOptions::new().code_page("MacCyrillic".parse().unwrap());
    let chosen = options.open_source(Source::from_bytes(image.clone())).unwrap();
    assert_eq!(chosen.entry("/CafО").unwrap().name().stored()[..], *b"Caf\x8e");
    put(&mut image, 1024 + 108, b"enc\x1d");
    assert!(read(&open_bytes(image).unwrap(), "/™ mark").starts_with("™ mark 1".as_bytes()));
    let decode = |label: &str, bytes: &[u8]| label.parse::<CodePage>().unwrap().decode(bytes);
    assert_eq!(decode("x-mac-greek", b"\xe1\xe2"), "αβ");
    assert_eq!(decode("10029", b"\xfc\x97d\x90"), "Łódź");
    assert_eq!(decode("MacJapanese", b"\x93\xfa"), "日");
}

#[test]
fn reads_what_xorriso_wrote() {
    let image = sample("apple_fs/hybrid.iso");
    let evidence = open_bytes(image.clone()).unwrap();
    let is_hfs = |it: &&sondage::Entry| it.enter().unwrap().format() == "hfsplus";
    let root = evidence.volumes().iter().find(is_hfs).unwrap().path().to_owned();
    assert_holds_manifest(&evidence, &root, "apple_fs/hybrid.manifest");
    let volume = evidence.enter(&root).unwrap();
    for (typed, stored) in [("CAFÉ", "Cafe\u{301}"), ("КНИГА", "Книга"), ("ωMEGA", "Ωmega")]
    {
        assert_eq!(volume.entry(typed).unwrap().name().as_str(), stored);
    }
    assert_eq!(detail(&volume, "/apple", "finder_type"), "TEXT");
    let modified = volume.entry("/apple").unwrap().node().times().modified.unwrap();
    assert_eq!(modified.to_string(), "2001-02-03T04:05:06Z");
    let other =
        OpenOptions::new().format("iso9660").open_source(Source::from_bytes(image)).unwrap();
    assert_holds_manifest(&other, "/", "apple_fs/hybrid.manifest");
}

fn linked() -> Vec<u8> {
    let mut builder = Builder::new(false);
    let files = builder.folder(ROOT, "\0\0\0\0HFS+ Private Data");
    let target = builder.file(files, "iNode700", &File { special: 2, ..holding(b"shared") });
    builder.attribute(target, "note", b"of the target");
    for (name, special) in [("one", 700), ("two", 700), ("dangling", 701)] {
        builder.file(ROOT, name, &File { codes: *b"hlnkhfs+", special, ..File::default() });
    }
    let folders = builder.folder(ROOT, ".HFS+ Private Directory Data\r");
    let target = builder.folder(folders, "dir_800");
    builder.file(target, "inside", &holding(b"backed up"));
    for (name, flags) in [("monday", 0x20), ("tuesday", 0x20), ("alias", 0)] {
        builder.file(
            ROOT,
            name,
            &File { codes: *b"fdrpMACS", flags, special: 800, ..File::default() },
        );
    }
    builder.file(ROOT, "either/or", &holding(b"slash"));
    builder.finish()
}

#[test]
fn follows_hard_links_to_files_and_folders() {
    let evidence = open_bytes(linked()).unwrap();
    let [one, two] = ["/one", "/two"].map(|path| evidence.entry(path).unwrap());
    assert_eq!((one.node().id(), one.node().links(), one.len()), (two.node().id(), Some(2), 6));
    assert_eq!(read(&evidence, "/two"), b"shared");
    assert_eq!(stream(&evidence, "/one", "note"), b"of the target");
    assert_eq!(evidence.entry_by_id(one.node().id()).unwrap().name().as_str(), "iNode700");
    assert_eq!(evidence.entry("/alias").unwrap().kind(), NodeKind::File);
    assert_eq!(read(&evidence, "/either:or"), b"slash");
    let (entries, errors): (Vec<_>, Vec<_>) = evidence.walk().partition(Result::is_ok);
    let errors: Vec<_> =
        errors.into_iter().map(|it| it.unwrap_err().path().unwrap().to_owned()).collect();
    assert_eq!(errors, ["/dangling"]);
    let copies = entries.into_iter().flatten().filter(|entry| entry.name().as_str() == "inside");
    assert_eq!(copies.filter(|entry| read(&evidence, entry.path()) == b"backed up").count(), 3);
}

fn fragmented() -> Vec<u8> {
    let mut builder = Builder::new(false);
    builder.fragments = true;
    let id = builder.file(
        ROOT,
        "file",
        &File { resource: &noise(2, 9000), ..holding(&noise(1, 20_000)) },
    );
    builder.attribute(id, "large", &noise(3, 12_000));
    builder.attribute(id, "Large", b"another");
    builder.finish()
}

#[test]
fn reads_forks_attributes_and_trees_with_overflow_extents() {
    let evidence = open_bytes(fragmented()).unwrap();
    let file = evidence.entry("/file").unwrap();
    assert_reads_as(&file.data().unwrap(), &noise(1, 20_000));
    assert_reads_as(&file.stream("rsrc").unwrap(), &noise(2, 9000));
    assert_reads_as(&file.stream("large").unwrap(), &noise(3, 12_000));
    assert_eq!(
        (file.streams().map(Result::unwrap).count(), file.extents().unwrap().len()),
        (3, 40)
    );
    let node = file.node();
    assert_eq!((node.mode(), node.uid(), node.gid()), (Some(0o644), Some(501), Some(20)));
    assert_eq!(node.times().accessed.unwrap().to_string(), "1999-01-24T05:20:03Z");
}

fn with_compressed_files() -> Vec<u8> {
    let mut builder = Builder::new(false);
    for file in compressed::files() {
        let marked = File { resource: &file.fork, owner_flags: 0x20, ..File::default() };
        let id = builder.file(ROOT, &file.name, &marked);
        builder.attribute(id, "com.apple.decmpfs", &file.attribute);
    }
    builder.file(ROOT, "no attribute", &File { owner_flags: 0x20, ..File::default() });
    builder.finish()
}

#[test]
fn reads_every_decmpfs_type() {
    let evidence = open_bytes(with_compressed_files()).unwrap();
    compressed::assert_all_read(&evidence, "");
    assert_eq!(evidence.entry("/no attribute").unwrap_err().kind(), ErrorKind::Corrupt);
}

fn case_sensitive() -> Vec<u8> {
    let mut builder = Builder::new(true);
    for name in ["name", "Name", "e\u{301}\u{2126}"] {
        builder.file(ROOT, name, &holding(name.as_bytes()));
    }
    builder.finish()
}

#[test]
fn hfsx_tells_case_apart_and_still_decomposes() {
    let evidence = open_bytes(case_sensitive()).unwrap();
    assert_eq!(
        (read(&evidence, "name"), read(&evidence, "Name")),
        (b"name".into(), b"Name".into())
    );
    assert_eq!(evidence.entry("NAME").unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(read(&evidence, "é\u{2126}"), "e\u{301}\u{2126}".as_bytes());
}

/// The volume of hfsutils, made the wrapper of one that lies after its own blocks.
fn wrapped() -> Vec<u8> {
    let mut wrapper = sample("apple_fs/hfs.img");
    let inner = fragmented();
    let start = 2880 - u16::from_be_bytes([wrapper[1052], wrapper[1053]]);
    let count = (inner.len() / 512) as u16;
    put(&mut wrapper, 1024 + 18, (start + count).to_be_bytes());
    put(&mut wrapper, 1024 + 124, join![b"H+", start.to_be_bytes(), count.to_be_bytes()]);
    join![wrapper, inner, wrapper[1024..2048]]
}

#[test]
fn backups_stand_in_for_the_wrappers_header_and_the_one_inside() {
    let (outer, inner) = (1024, 2880 * 512 + 1024);
    for lost in [&[outer][..], &[inner], &[outer, inner]] {
        let mut image = wrapped();
        lost.iter().for_each(|at| put(&mut image, *at, [0; 512]));
        let evidence = open_bytes(image).unwrap();
        assert_eq!(read(&evidence, "/file"), noise(1, 20_000));
        assert_eq!(evidence.findings().iter().filter(|it| it.is_damage()).count(), lost.len());
    }
}

#[test]
fn opens_the_volume_in_a_wrapper() {
    assert_eq!(read(&open_bytes(wrapped()).unwrap(), "/file"), noise(1, 20_000));
    let outer =
        OpenOptions::new().format("hfs").open_source(Source::from_bytes(wrapped())).unwrap();
    assert_eq!(read(&outer, "/forked"), b"data");
}

#[test]
fn a_journal_that_needs_replay_is_a_finding() {
    let needs_replay = |header: Vec<u8>| {
        let mut builder = Builder::new(false);
        builder.journal(&header);
        has_finding(&open_bytes(builder.finish()).unwrap(), "needs replay")
    };
    for (start, end) in [(512u64, 512u64), (512, 4096)] {
        let big = join![b"JNLx\x12\x34\x56\x78", start.to_be_bytes(), end.to_be_bytes()];
        let little = join![b"xLNJ\x78\x56\x34\x12", start.to_le_bytes(), end.to_le_bytes()];
        assert_eq!([needs_replay(big), needs_replay(little)], [start != end; 2]);
    }
}

#[test]
fn the_backup_header_stands_in() {
    let mut image = fragmented();
    put(&mut image, 1024, [0; 512]);
    let evidence = open_bytes(image).unwrap();
    assert_eq!(read(&evidence, "/file"), noise(1, 20_000));
    assert!(has_finding(&evidence, "the backup is used"));
}

#[test]
fn a_short_image_fails_only_what_is_missing() {
    let mut image = sample("apple_fs/hfs.img");
    image.truncate(image.len() - 4096);
    let evidence = open_bytes(image).unwrap();
    assert!(has_finding(&evidence, "bytes early"));
    assert_eq!(read(&evidence, "/many/file 7"), b"7\n");
}

fn crowded(count: usize) -> Vec<u8> {
    let mut builder = Builder::new(false);
    for number in 0..count {
        builder.file(ROOT, &format!("Fil\u{65}\u{301} {number}"), &File::default());
        builder.file(ROOT, &format!("File {number}"), &File::default());
    }
    builder.finish()
}

#[test]
fn a_lookup_descends_the_catalog() {
    let image = crowded(5000);
    assert!(image.len() > 3 << 20);
    for (path, exists) in
        [("File 4321", true), ("fILE 17", true), ("FILÉ 2500", true), ("File x", false)]
    {
        assert!(lookup_cost(&image, "/", path, exists) <= 5 * 4096, "{path}");
    }
    let classic = sample("apple_fs/hfs.img");
    for (path, exists) in [("FILE 299", true), ("file 150", true), ("file x", false)] {
        assert!(lookup_cost(&classic, "/many/", path, exists) <= 4 * 512, "{path}");
    }
}

#[test]
fn a_bad_leaf_spoils_only_its_own_entries() {
    let mut image = crowded(200);
    let at = find(&image, b"\0F\0i\0l\0e\0 \x001\x002\x003");
    image[(at - 2048) / 4096 * 4096 + 2048..][..4096].fill(0);
    let evidence = open_bytes(image).unwrap();
    let (entries, errors): (Vec<_>, Vec<_>) = evidence.walk().partition(Result::is_ok);
    assert!((380..400).contains(&entries.len()) && errors.len() == 1);
    assert_eq!(evidence.entry("/File 123").unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn volumes_withstand_damage() {
    let samples = ["apple_fs/hfs.img", "apple_fs/hybrid.iso"].map(sample);
    let built = [linked(), fragmented(), with_compressed_files(), case_sensitive(), wrapped()];
    samples.into_iter().chain(built).for_each(|it| withstands_damage(it, &OpenOptions::new()));
}

#[test]
fn the_backup_of_the_master_directory_block_stands_in() {
    let mut image = sample("apple_fs/hfs.img");
    put(&mut image, 1024, [0; 512]);
    let evidence = open_bytes(image).unwrap();
    assert_holds_manifest(&evidence, "/", "apple_fs/hfs.manifest");
    assert!(has_finding(&evidence, "the backup is used"));
}

#[test]
fn a_lost_overflow_record_gives_no_short_list_of_extents() {
    let mut image = sample("apple_fs/hfs.img");
    // Under another id, the file has no records in the overflow tree.
    let record = find(&image, b"\x0afragmented\0\x02\0") + 12;
    put(&mut image, record + 20, [0x7f; 4]);
    let error = open_bytes(image).unwrap().entry("/fragmented").unwrap().extents().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Corrupt);
}

#[test]
fn odd_names_open_again() {
    let mut builder = Builder::new(true);
    for name in crate::ODD_NAMES {
        builder.file(ROOT, name, &File::default());
    }
    crate::assert_odd_names_open_again(&open_bytes(builder.finish()).unwrap(), 8);
}

/// Where the leaf begins that has `name` in a key.
fn leaf_with(image: &[u8], name: &str) -> usize {
    let at = find(image, &name.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    (0..at).step_by(512).rfind(|start| image[start + 8..][..2] == [0xff, 1]).unwrap()
}

#[test]
fn the_records_of_a_node_can_lie_in_any_order() {
    let mut image = crowded(3);
    let leaf = leaf_with(&image, "File 1");
    let (node, slot) = (image[leaf..][..4096].to_vec(), |index: usize| 4094 - 2 * index);
    let word = |at: usize| usize::from(u16::from_be_bytes([node[at], node[at + 1]]));
    let mut next = word(slot(0));
    for index in (0..word(10)).rev() {
        let record = &node[word(slot(index))..word(slot(index + 1))];
        put(&mut image, leaf + next, record);
        put(&mut image, leaf + slot(index), (next as u16).to_be_bytes());
        next += record.len();
    }
    crate::assert_odd_names_open_again(&open_bytes(image).unwrap(), 6);
}

#[test]
fn a_bad_leaf_of_attributes_hides_no_other_stream() {
    let mut builder = Builder::new(false);
    let id = builder.file(ROOT, "file", &File { resource: b"resource", ..File::default() });
    (10..40).for_each(|it| builder.attribute(id, &format!("note {it}"), &[it; 1000]));
    let mut image = builder.finish();
    let leaf = leaf_with(&image, "note 26");
    image[leaf..][..4096].fill(0);
    let evidence = open_bytes(image).unwrap();
    crate::assert_only_some_notes_are_lost(&evidence, "/file");
    assert_eq!(stream(&evidence, "/file", "rsrc"), b"resource");
}

#[test]
fn a_device_has_a_major_and_a_minor_number() {
    let mut builder = Builder::new(false);
    builder.file(ROOT, "tty", &File { special: 0x0e01_0203, ..File::default() });
    let mut image = builder.finish();
    let mode = find(&image, &[0x0e, 1, 2, 3]) - 2;
    put(&mut image, mode, 0o20_600u16.to_be_bytes());
    let evidence = open_bytes(image).unwrap();
    assert_eq!(
        ["device_major", "device_minor"].map(|key| detail(&evidence, "/tty", key)),
        ["14", "66051"]
    );
}
