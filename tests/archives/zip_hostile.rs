//! Hostile paths, which TAR treats alike, and hostile sizes.

use std::sync::atomic::Ordering::Relaxed;

use sondage::{ErrorKind, Limit, OpenOptions, Source, Verdict};

use crate::common::{has_finding, noise, open_bytes};
use crate::zip_writer::{Entry, Writer};
use crate::{Storage, assert_extracts_inside, assert_verifies, checks, listed, read};

#[test]
fn no_path_leads_outside_and_none_is_lost() {
    let names = ["../../up", "/root", "a//./b", "a/../c", "", "both", "both/in", "a/"];
    let members = names.map(|name| (name, if name.ends_with('/') { "" } else { name }));
    let evidence = open_bytes(Writer::of(&members).finish()).unwrap();
    let files = evidence.walk().map(Result::unwrap).filter(|entry| entry.is_file());
    let mut contents: Vec<_> = files.map(|it| read(&evidence, it.path()).unwrap()).collect();
    let mut expected: Vec<_> = names[..7].iter().map(|name| name.as_bytes()).collect();
    contents.sort();
    expected.sort();
    assert_eq!(contents, expected);
    for (path, name) in [(r"/\x2e\x2e/\x2e\x2e/up", 0), ("/root", 1), ("/a/b", 2), ("/both/in", 6)]
    {
        assert_eq!(read(&evidence, path).unwrap(), names[name].as_bytes());
    }
    assert!(evidence.entry("/a").unwrap().node().times().modified.is_some());
    assert!(has_finding(&evidence, "2 path(s) have the part \"..\""));
    assert_extracts_inside(&evidence, 7);
}

#[test]
fn replaced_and_unlisted_members_are_deleted_entries() {
    let members = [("a", "1"), ("d/", ""), ("d/gone", "2"), ("a", "3"), ("d/", ""), ("a", "4")];
    let mut writer = Writer::of(&members);
    writer.entries.remove(2);
    let evidence = open_bytes(writer.finish()).unwrap();
    assert_eq!(listed(&evidence, false), ["/a", "/d"]);
    assert_eq!(read(&evidence, "/a").unwrap(), b"4");
    let deleted = evidence.walk().deleted(true).map(Result::unwrap).filter(|it| it.is_deleted());
    let files = deleted.filter(|entry| entry.is_file()).map(|entry| {
        let again = evidence.entry_by_id(entry.node().id()).unwrap();
        assert!(again.is_deleted());
        format!("{} {}", entry.path(), again.read().unwrap().escape_ascii())
    });
    assert_eq!(files.collect::<Vec<_>>(), ["/$OrphanFiles/d/gone 2", "/a 1", "/a 3"]);
    assert!(has_finding(&evidence, "3 member(s) are replaced"));
    assert_verifies(&evidence);

    writer.bytes[31] ^= 1;
    let failed = checks(&open_bytes(writer.finish()).unwrap(), Verdict::Failed);
    assert!(failed[0].subject().contains("replaced member"), "{failed:?}");
}

#[test]
fn a_bad_header_spoils_only_its_member() {
    let mut writer = Writer::of(&[("a", "1"), ("b", "2"), ("c", "3")]);
    let mut bytes = writer.finish();
    bytes[writer.bytes.len() + 47] = 0;
    let evidence = open_bytes(bytes).unwrap();
    assert_eq!(
        listed(&evidence, true),
        ["Corrupt", "/$OrphanFiles", "/$OrphanFiles/b", "/a", "/c"]
    );

    writer.entries[1].name = b"other".into();
    let failed = checks(&open_bytes(writer.finish()).unwrap(), Verdict::Failed);
    assert!(failed[0].detail().contains("other: the local header has another name"), "{failed:?}");

    writer.entries[0].packed_len = u32::MAX - 1;
    let evidence = open_bytes(writer.finish()).unwrap();
    assert!(read(&evidence, "/a").is_err() && read(&evidence, "/c").is_ok());
}

#[test]
fn a_zeroed_size_does_not_give_an_empty_file() {
    let mut writer = Writer::of(&[("stored", "text")]);
    writer.deflate("deflated", b"text");
    writer.add(b"empty", 8, b"", &[1, 0, 0, 0xff, 0xff]);
    writer.entries.iter_mut().for_each(|entry| (entry.len, entry.crc) = (0, 0));
    let evidence = open_bytes(writer.finish()).unwrap();
    for path in ["/stored", "/deflated"] {
        assert_eq!(read(&evidence, path).unwrap_err().kind(), ErrorKind::Corrupt);
    }
    assert_eq!(read(&evidence, "/empty").unwrap(), b"");
}

#[test]
fn overlapping_members_end_at_a_limit() {
    let mut writer = Writer::default();
    let kernel = writer.deflate("0", &[0; 1 << 20]).clone();
    let copies = (1..2000).map(|it| Entry { name: it.to_string().into(), ..kernel.clone() });
    writer.entries.extend(copies);
    let evidence = open_bytes(writer.finish()).unwrap();
    assert!(has_finding(&evidence, "1999 member(s) overlap"));
    let refusals: Vec<_> = evidence.walk().filter_map(|it| it.unwrap().data().err()).collect();
    assert_eq!(refusals.len(), 1999 - 256);
    assert!(refusals.iter().all(|error| error.kind() == ErrorKind::Limit));
}

#[test]
fn an_archive_that_holds_itself_is_not_entered_again() {
    // An archive knows itself by its size and its start, so this stands in for a true one.
    let mut writer = Writer::default();
    writer.store("padding", &noise(1, 5000));
    let sized = |bytes: &[u8]| [bytes, &vec![0; 20_000 - bytes.len()]].concat();
    writer.deflate("self.zip", &sized(&writer.bytes[..4096]));
    let evidence = open_bytes(sized(&writer.finish())).unwrap();
    let walked: Vec<_> = evidence.walk().nested(true).collect();
    assert_eq!(walked.len(), 3);
    let refusal = walked[2].as_ref().unwrap_err();
    assert!(refusal.kind() == ErrorKind::Limit && refusal.message().contains("holds itself"));
}

#[test]
fn depth_and_number_of_paths_are_bounded() {
    let deep = "a/".repeat(30_000);
    let evidence = open_bytes(Writer::of(&[(&deep, ""), ("flat", "")]).finish()).unwrap();
    assert_eq!(listed(&evidence, false), ["Limit", "/flat"]);

    let mut writer = Writer::default();
    (0..1000).for_each(|number| _ = writer.store(format!("{number}/file"), b""));
    let options = OpenOptions::new().limit(Limit::DecodedSize, 10_000);
    let listed = listed(&options.open_source(Source::from_bytes(writer.finish())).unwrap(), false);
    assert!(listed[0] == "Limit" && (100..400).contains(&listed.len()), "{}", listed.len());
}

#[test]
fn a_listing_reads_no_contents() {
    let mut writer = Writer::default();
    (0..40).for_each(|number| _ = writer.store(number.to_string(), &noise(1, 100_000)));
    let storage = Storage::new(writer.finish());
    let evidence = OpenOptions::new().open_source(Source::new(storage.clone())).unwrap();
    assert_eq!(listed(&evidence, false).len(), 40);
    assert!(storage.bytes_read.load(Relaxed) < 300_000);
}
