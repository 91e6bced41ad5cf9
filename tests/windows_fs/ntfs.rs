use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use sondage::fs::ntfs::{Ntfs, UsnRecords};
use sondage::fs::{NodeKind, Reuse};
use sondage::{ByteSource, ErrorKind, OpenOptions, Source};

use crate::common::{Faulty, Files, assert_reads_as, has_finding, put, withstands_damage};
use crate::{detail, entry, find, image, number, open, read, text, trust, utf16, walk};

const RICH: &str = "/Rich in attributes.txt";
pub(crate) const DEEP: &str = "/a/b/c/deep.dat";
pub(crate) const FILE_NAME: u8 = 0x30;
pub(crate) const DATA: u8 = 0x80;

pub(crate) fn record(bytes: &[u8], path: &str) -> usize {
    number(&open(bytes), path, "record_offset")
}

/// The first attribute of a type in a file's base record.
pub(crate) fn attribute(bytes: &[u8], path: &str, kind: u8) -> usize {
    let short = |at: usize| usize::from(u16::from_le_bytes([bytes[at], bytes[at + 1]]));
    let start = record(bytes, path);
    let mut places =
        std::iter::successors(Some(start + short(start + 20)), |at| Some(at + short(at + 4)));
    places.find(|&at| bytes[at] == kind).unwrap()
}

#[test]
fn compressed_and_sparse_files_read_as_written() {
    let evidence = open(&image("ntfs"));
    let program = read(&evidence, "/program");
    for method in ["xpress4k", "xpress8k", "xpress16k", "lzx"] {
        let path = format!("/{method}");
        assert_reads_as(&entry(&evidence, &path).data().unwrap(), &program);
        assert_eq!(detail(&evidence, &path, "compression"), method.into());
    }
    let packed = entry(&evidence, "/packed/program").data().unwrap();
    assert_reads_as(&packed, &[&program, &vec![0; 150000][..], &program].concat());
    assert_eq!(detail(&evidence, "/packed/program", "compression"), "lznt1".into());

    let (sparse, mut expected) = (entry(&evidence, "/sparse").data().unwrap(), vec![0; 1 << 20]);
    put(&mut expected, 300000, text("sparse", 5000));
    assert_reads_as(&sparse, &expected);
    assert!(sparse.hole_len(0).unwrap() > 290000);
}

#[test]
fn a_wiped_compression_unit_spoils_its_own_range() {
    let mut bytes = image("ntfs");
    let start = entry(&open(&bytes), "/packed/program").extents().unwrap()[0].start as usize;
    bytes[start..][..512].fill(0);
    let data = entry(&open(&bytes), "/packed/program").data().unwrap();
    assert_eq!(data.read_to_vec().unwrap_err().range(), Some(0..65536));
    assert!(data.slice(65536, data.len() - 65536).read_to_vec().is_ok());
}

#[test]
fn streams_names_and_owners_are_gathered_from_several_records() {
    let evidence = open(&image("ntfs"));
    let file = entry(&evidence, RICH);
    for number in 0..12 {
        let name = format!("stream{number}");
        assert_reads_as(&file.stream(&name).unwrap(), &text(&name, 150 * number));
    }
    assert_reads_as(&file.stream("COLOUR").unwrap(), b"ochre");
    assert_eq!(file.node().links(), Some(2));
    assert_eq!(entry(&evidence, "/a/second name").node().id(), file.node().id());
    assert_eq!(entry(&evidence, "/richin~1.txt").path(), RICH);
    assert!(!walk(&evidence).0.iter().any(|path| path.contains("RICHIN")));
    assert_eq!(detail(&evidence, RICH, "owner_sid"), "S-1-5-32-544".into());
    assert_eq!(detail(&evidence, RICH, "group_sid"), "S-1-5-32-545".into());
    assert_eq!(detail(&evidence, RICH, "object_id"), "03020100-0504-0706-0809-0a0b0c0d0e0f".into());
}

#[test]
fn both_sets_of_times_are_kept() {
    let mut bytes = image("ntfs");
    let at = attribute(&bytes, DEEP, FILE_NAME) + 24 + 16;
    put(&mut bytes, at, 116_444_736_000_000_001u64.to_le_bytes());
    let file = entry(&open(&bytes), DEEP);
    let modified = file.node().name_times().unwrap().modified.unwrap();
    assert_eq!(modified.to_string(), "1970-01-01T00:00:00.0000001Z");
    assert_eq!(file.node().times().modified.unwrap().unix_seconds(), 1234567890);
}

#[test]
fn odd_names_open_again() {
    let mut bytes = image("ntfs");
    // A lone surrogate, which also puts the index out of order.
    for _record_and_index in 0..2 {
        let at = find(&bytes, &utf16("deep.dat"));
        put(&mut bytes, at, 0xd800u16.to_le_bytes());
    }
    let evidence = open(&bytes);
    assert_eq!(entry(&evidence, r"/a/b/c/\u{d800}eep.dat").len(), 70000);
    assert_eq!(read(&evidence, "/case"), text("case", 10));
    assert_eq!(read(&evidence, "/CASE"), text("CASE", 10));
    assert_eq!(read(&evidence, r"/line\x0abreak"), text("line\nbreak", 10));
}

#[test]
fn only_some_reparse_points_are_links() {
    let evidence = open(&image("ntfs"));
    let links = [
        ("/symlink", "a/b"),
        ("/junction", "C:/Users"),
        ("/wsl", "/etc/hosts"),
        ("/interix", "../up"),
    ];
    for (path, target) in links {
        assert_eq!(entry(&evidence, path).link_target().unwrap().to_string(), target);
    }
    assert_eq!(detail(&evidence, "/junction", "substitute_name"), r"\??\C:\Users".into());
    assert_eq!(read(&evidence, "/cloud"), text("cloud", 3000));
    let error = entry(&evidence, "/deduplicated").read().unwrap_err();
    assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("deduplication"));
}

#[test]
fn what_windows_hides_is_offered_as_stored_data() {
    let mut bytes = image("ntfs");
    let (data, stored) = (attribute(&bytes, DEEP, DATA), text("deep.dat", 70000));
    put(&mut bytes, data + 56, 1000u64.to_le_bytes());
    let file = entry(&open(&bytes), DEEP);
    assert_reads_as(&file.data().unwrap(), &[&stored[..1000], &vec![0; 69000]].concat());
    assert_reads_as(&file.stored_data().unwrap(), &stored);

    put(&mut bytes, data + 12, 0x4000u16.to_le_bytes());
    let file = entry(&open(&bytes), DEEP);
    assert!(file.read().unwrap_err().to_string().contains("encrypted with EFS"));
    assert_reads_as(&file.stored_data().unwrap(), &stored);
}

#[test]
fn a_size_past_the_runs_gives_no_zeros() {
    let mut bytes = image("ntfs");
    let data = attribute(&bytes, DEEP, DATA);
    put(&mut bytes, data + 48, 200_000u64.to_le_bytes());
    assert_eq!(entry(&open(&bytes), DEEP).read().unwrap_err().range(), Some(73728..200000));
}

#[test]
fn the_map_of_the_mft_goes_on_in_other_records() {
    let bytes = image("ntfs-fragmented-mft");
    let evidence = open(&bytes);
    assert!(!detail(&evidence, "/$MFT", "extension_records").to_string().is_empty());
    for number in 0..1200 {
        assert_eq!(read(&evidence, &format!("/late/{number}")), text(&number.to_string(), 8));
    }
    assert_eq!((walk(&evidence).1, evidence.findings()), (vec![], vec![]));
}

#[test]
fn a_fragmented_mft_withstands_damage() {
    withstands_damage(
        &Files::one("ntfs", image("ntfs-fragmented-mft")),
        "ntfs",
        &OpenOptions::new(),
    );
}

#[test]
fn one_lookup_reads_little_of_the_mft() {
    struct Counted(Source, Arc<AtomicU64>);

    impl ByteSource for Counted {
        fn len(&self) -> u64 {
            self.0.len()
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
            self.1.fetch_add(buffer.len() as u64, Ordering::Relaxed);
            self.0.read_exact_at(buffer, offset)
        }
    }

    let count = Arc::new(AtomicU64::new(0));
    let source = Counted(Source::from_bytes(image("ntfs-fragmented-mft")), count.clone());
    let evidence = OpenOptions::new().open_source(Source::new(source)).unwrap();
    read(&evidence, "/late/777");
    assert!(count.load(Ordering::Relaxed) < entry(&evidence, "/$MFT").len() / 3);
}

#[test]
fn a_bad_record_spoils_one_entry() {
    let sound = image("ntfs");
    for (at, cause) in [(0, "signature"), (510, "in part"), (16, "no longer"), (61, "does not fit")]
    {
        let mut bytes = sound.clone();
        bytes[record(&sound, "/lower.txt") + at] ^= 0x40;
        let (paths, errors) = walk(&open(&bytes));
        assert!(errors.len() == 1 && errors[0].starts_with("/lower.txt:"), "{errors:?}");
        assert!(errors[0].contains(cause), "{errors:?}");
        // With another sequence number it is a sound file that no index holds.
        assert_eq!(paths.len(), walk(&open(&sound)).0.len() - usize::from(at != 16));
    }
}

#[test]
fn the_first_record_falls_back_to_the_mirror() {
    let mut bytes = image("ntfs");
    let at = record(&bytes, "/$MFT");
    bytes[at..][..1024].fill(0);
    let evidence = open(&bytes);
    assert!(has_finding(&evidence, "$MFTMirr") && walk(&evidence).1.is_empty());
}

#[test]
fn a_bad_index_block_hides_none_below_it() {
    let mut bytes = image("ntfs-fragmented-mft");
    let extents = entry(&open(&bytes), "/late").extents().unwrap();
    let mut blocks = extents.into_iter().flat_map(|range| range.step_by(4096));
    let inner = blocks.find(|&at| bytes[at as usize + 36] == 1).unwrap();
    bytes[inner as usize] = 0;
    let (paths, errors) = walk(&open(&bytes));
    assert_eq!(errors.len(), 1, "{errors:?}");
    let listed = paths.iter().filter(|path| path.starts_with("/late/")).count();
    assert_eq!(listed, 1200);
    let live = open(&bytes).walk().flatten().filter(|it| it.path().starts_with("/late/")).count();
    assert!((1160..1200).contains(&live), "{live}");
}

#[test]
fn a_folder_that_contains_itself_is_listed_once() {
    let mut bytes = image("ntfs");
    let (at, above) = (record(&bytes, "/a/b/c"), entry(&open(&bytes), "/a").node().id());
    let index_entry = at + find(&bytes[at..], &utf16("deep.dat")) - 66 - 16;
    put(&mut bytes, index_entry, above.to_le_bytes());
    let errors = walk(&open(&bytes)).1;
    assert!(errors.len() == 1 && errors[0].contains("contains itself"), "{errors:?}");
}

#[test]
fn deleted_files_say_what_became_of_their_folder_and_clusters() {
    let mut bytes = image("ntfs");
    let sound = open(&bytes);
    bytes[number(&sound, "/lost", "record_offset") + 16] += 1;
    let cluster = entry(&sound, "/lost/orphan.txt").extents().unwrap()[0].start as usize / 4096;
    bytes[entry(&sound, "/$Bitmap").extents().unwrap()[0].start as usize + cluster / 8] |=
        1 << (cluster % 8);
    // Two deleted folders that lie only in each other.
    let (at, below) = (attribute(&bytes, "/gone", FILE_NAME), entry(&sound, "/gone/below"));
    put(&mut bytes, at + 24, below.node().id().to_le_bytes());
    let evidence = open(&bytes);
    assert_eq!(trust(&evidence, "/$OrphanFiles/orphan.txt"), (Reuse::Reallocated, false));
    assert_eq!(entry(&evidence, "/$OrphanFiles/gone/below").kind(), NodeKind::Directory);
}

#[test]
fn an_unclean_volume_is_noted() {
    let mut bytes = image("ntfs");
    let flags = attribute(&bytes, "/$Volume", 0x70) + 24 + 10;
    bytes[flags] = 1;
    let log = entry(&open(&bytes), "/$LogFile").extents().unwrap()[0].start as usize;
    bytes[log..][..4096].fill(0);
    put(&mut bytes, log, b"RSTR\x1e\0\x09\0");
    bytes[log + 24] = 48;
    let evidence = open(&bytes);
    assert!(has_finding(&evidence, "dirty") && has_finding(&evidence, "not replayed"));
}

#[test]
fn mft_records_agree_with_the_tree() {
    let evidence = open(&image("ntfs"));
    let records: Vec<_> =
        evidence.layer::<Ntfs>().unwrap().mft_records().map(Result::unwrap).collect();
    for (path, is_in_use) in [(DEEP, true), ("/gone/inner.txt", false)] {
        let (file, (folder, _)) = (entry(&evidence, path), path.rsplit_once('/').unwrap());
        let record = records.iter().find(|it| it.reference().number() == file.node().id()).unwrap();
        assert_eq!((record.is_in_use(), record.data_len()), (is_in_use, Some(file.len())));
        assert_eq!(record.times(), Some(file.node().times()));
        assert_eq!(record.names()[0].name(), file.name());
        assert_eq!(record.names()[0].parent().number(), entry(&evidence, folder).node().id());
    }
    let rich = entry(&evidence, RICH).node().id();
    assert!(records.iter().any(|it| it.base().is_some_and(|base| base.number() == rich)));
}

#[test]
fn the_journal_is_read_past_its_sparse_start() {
    let evidence = open(&image("ntfs"));
    let journal = evidence.layer::<Ntfs>().unwrap().usn_records().unwrap();
    let records: Vec<_> = journal.map(Result::unwrap).collect();
    assert_eq!((records.len(), records[0].usn()), (100, 1 << 30));
    for (number, record) in (0..).zip(&records) {
        assert_eq!(record.name().unwrap().as_str(), format!("file {number}"));
        assert_eq!((record.file().number(), record.file().sequence()), (100 + number, 3));
        assert_eq!(record.time().unwrap().unix_seconds(), number as i64);
    }
    let without = open(&image("ntfs-4k-sectors"));
    let error = without.layer::<Ntfs>().unwrap().usn_records().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotFound);
}

#[test]
fn later_journal_versions_are_read_and_damage_is_stepped_over() {
    let mut bytes = vec![0; 4 * 4096];
    put(&mut bytes, 0, [80, 0, 0, 0, 3, 0, 0, 0, 42]);
    put(&mut bytes, 72, [2, 0, 76, 0, b'x', 0]);
    bytes[80..200].fill(0xee);
    put(&mut bytes, 200, [80, 0, 0, 0, 4, 0, 0, 0, 43]);
    put(&mut bytes, 260, [1, 0, 16, 0, 9, 0, 0, 0, 0, 0, 0, 0, 7]);
    bytes.copy_within(..80, 4096);
    bytes.copy_within(..80, 3 * 4096);
    let journal = Source::new(Faulty(Source::from_bytes(bytes), 9000..9001));
    let items: Vec<_> = UsnRecords::new(journal).collect();
    let ids = items.iter().map(|it| it.as_ref().ok().map(|it| it.file().number()));
    assert!(ids.eq([Some(42), None, Some(43), Some(42), None, Some(42)]), "{items:?}");
    assert_eq!(items[0].as_ref().unwrap().name().unwrap().as_str(), "x");
    assert_eq!(items[2].as_ref().unwrap().ranges().first(), Some(&(9..16)));
}

#[cfg(feature = "cli")]
#[test]
fn the_command_prints_the_journal_as_json_lines() {
    let folder = tempfile::tempdir().unwrap();
    Files::one("with", image("ntfs")).with("without", image("fat12")).write_to(folder.path());
    let output = crate::common::sondage(folder.path(), &["usn", "with"]);
    assert!(output.status.success());
    let lines = String::from_utf8(output.stdout).unwrap();
    let last: serde_json::Value = serde_json::from_str(lines.lines().nth(99).unwrap()).unwrap();
    assert_eq!(last["name"], "file 99");
    assert_eq!(last["reasons"], serde_json::json!(["file_create", "close"]));
    assert_eq!(crate::common::sondage(folder.path(), &["usn", "without"]).status.code(), Some(1));
}

#[test]
fn a_record_without_a_name_is_an_orphan_only_if_it_has_data() {
    let mut bytes = image("ntfs");
    let path = "/lost/orphan.txt";
    let (id, data) = (entry(&open(&bytes), path).node().id(), attribute(&bytes, path, DATA));
    let name = attribute(&bytes, path, FILE_NAME);
    bytes[name] = 0x40;
    let orphan = format!("/$OrphanFiles/OrphanFile-{id}");
    assert_eq!(read(&open(&bytes), &orphan), text("orphan.txt", 5000));
    put(&mut bytes, data + 48, [0; 8]);
    assert!(!walk(&open(&bytes)).0.contains(&orphan));
}

#[test]
fn a_folder_whose_record_is_lost_keeps_its_entries() {
    let sound = open(&image("ntfs"));
    let live = |evidence: &sondage::Evidence| {
        let paths = evidence.walk().flatten().map(|entry| entry.path().to_owned());
        paths.collect::<std::collections::BTreeSet<_>>()
    };
    for folder in ["/", "/a/b", "/many"] {
        let mut bytes = image("ntfs");
        bytes[crate::number(&sound, folder, "record_offset")..][..1024].fill(0);
        let evidence = open(&bytes);
        assert_eq!(live(&evidence), live(&sound), "{folder}");
        assert_eq!(evidence.walk().filter(Result::is_err).count(), 1);
        assert_eq!(read(&evidence, "/A/B/C/deep.dat"), read(&sound, "/a/b/c/deep.dat"));
        let absent = format!("{}/absent", folder.trim_end_matches('/'));
        assert_eq!(evidence.entry(&absent).unwrap_err().kind(), ErrorKind::Corrupt);
    }
}

#[test]
fn a_lost_extension_record_hides_only_its_own_streams() {
    let sound = open(&image("ntfs"));
    let (id, all) = (entry(&sound, RICH).node().id(), entry(&sound, RICH).streams().count());
    let records = sound.layer::<Ntfs>().unwrap().mft_records().map(Result::unwrap);
    let mut partial_listings = 0;
    for extension in records.filter(|it| it.base().is_some_and(|base| base.number() == id)) {
        let mut bytes = image("ntfs");
        let at = find(&bytes, &extension.as_bytes()[..56]);
        bytes[at..][..1024].fill(0);
        let evidence = open(&bytes);
        if extension.data_len().is_some() {
            assert_eq!(evidence.entry(RICH).unwrap_err().kind(), ErrorKind::Corrupt);
            continue;
        }
        let file = entry(&evidence, RICH);
        assert_eq!(file.read().unwrap(), read(&sound, RICH));
        assert!(has_finding(&evidence, "a part of a file's record is lost"));
        let (listed, errors): (Vec<_>, Vec<_>) = file.streams().partition(Result::is_ok);
        assert!(!listed.is_empty() && errors.len() == usize::from(listed.len() < all));
        partial_listings += errors.len();
        for stream in listed.into_iter().flatten() {
            let expected = entry(&sound, RICH).stream(stream.name().as_str()).unwrap();
            assert_reads_as(&stream.data().unwrap(), &expected.read_to_vec().unwrap());
        }
    }
    assert!(partial_listings > 1);
}

#[test]
fn a_bad_extended_attribute_hides_no_stream() {
    let mut bytes = image("ntfs");
    let at = find(&bytes, b"COLOUR\0ochre");
    bytes[at - 2] = 0xff;
    let file = entry(&open(&bytes), RICH);
    assert_eq!((file.streams().flatten().count(), file.streams().count()), (12, 13));
}

#[test]
fn the_holes_of_a_placeholder_are_not_zeros() {
    const OFFLINE: u32 = 0x1000;
    const RECALL_ON_DATA_ACCESS: u32 = 0x40_0000;
    let mut bytes = image("ntfs");
    let tag_at = attribute(&bytes, "/deduplicated", 0xc0) + 24;
    let flags_at = attribute(&bytes, "/deduplicated", 0x10) + 24 + 32;
    let mut read_with = |tag: u32, flags: u32| {
        put(&mut bytes, tag_at, tag.to_le_bytes());
        put(&mut bytes, flags_at, (0x600 | flags).to_le_bytes());
        entry(&open(&bytes), "/deduplicated").read()
    };
    for (tag, flags, place) in [
        (0x8000_0015, 0, "cloud"),
        (0xc000_0004, 0, "remote storage"),
        (0x8000_0006, 0, "remote storage"),
        (0x8000_0005, 0, "remote storage"),
        (0x9000_001c, 0, "projected"),
        (0x9000_1018, 0, "container"),
        (0x9000_001a, OFFLINE, "cloud"),
        (0x9000_601a, RECALL_ON_DATA_ACCESS, "cloud"),
    ] {
        let error = read_with(tag, flags).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Unsupported && error.to_string().contains(place),
            "{error}"
        );
    }
    // A cloud file that is all here can be sparse like any other.
    assert_eq!(read_with(0x9000_601a, 0).unwrap(), [0; 100_000]);
}

#[test]
fn forged_sizes_ask_for_no_more_than_the_volume_has() {
    let mut bytes = image("ntfs");
    let (packed, mft) =
        (attribute(&bytes, "/packed/program", DATA), attribute(&bytes, "/$MFT", DATA));
    bytes[packed + 34] = 14;
    let error = entry(&open(&bytes), "/packed/program").data().unwrap_err();
    assert!(error.to_string().contains("compression unit"), "{error}");

    // Two runs of a thousand clusters, both from the table's start.
    let first_cluster = bytes[48];
    put(&mut bytes, mft + 48, u64::MAX.to_le_bytes());
    put(&mut bytes, mft + 64, [0x12, 0xe8, 3, first_cluster, 0x12, 0xe8, 3, 0]);
    let evidence = open(&bytes);
    assert!(has_finding(&evidence, "runs of the MFT overlap"));
    assert_eq!(crate::property(&evidence, "records"), "4000");
}

#[test]
fn a_bad_sector_makes_no_orphan_in_silence() {
    let bytes = image("ntfs");
    let root = record(&bytes, "/") as u64;
    let faulty = Faulty(Source::from_bytes(bytes), root..root + 1);
    let (paths, errors) = walk(&OpenOptions::new().open_source(Source::new(faulty)).unwrap());
    assert!(paths.contains(&"/$OrphanFiles/Deleted long name.txt".into()));
    assert!(errors.iter().any(|it| it.contains("the folder of a deleted entry")), "{errors:?}");
}

#[test]
fn streams_that_cannot_be_listed_are_not_left_out_in_silence() {
    let mut bytes = image("ntfs");
    let (name, extended) = (utf16("stream11"), find(&bytes, b"COLOUR\0ochre") - 8);
    let stream = (0..)
        .step_by(8)
        .find(|&at| bytes[at] == DATA && bytes[at + 64..].starts_with(&name))
        .unwrap();
    // Its first cluster, and the attribute's length.
    (bytes[stream + 16], bytes[extended]) = (1, 4);
    let errors: Vec<_> = entry(&open(&bytes), RICH)
        .streams()
        .filter_map(Result::err)
        .map(|it| it.to_string())
        .collect();
    assert!(errors[0].contains("start of a stream") && errors[1].contains("overlap"), "{errors:?}");
}
