use std::sync::atomic::Ordering::Relaxed;

use sondage::container::hssp::Hssp;
use sondage::{ErrorKind, Evidence, Limit, OpenOptions, Source, Value, Verdict};

use crate::common::{
    Files, assert_reads_as, has_finding, noise, open_bytes, put, sample, withstands_damage,
};
use crate::hssp_writer::*;
use crate::{Storage, assert_recovers};
use crate::{assert_extracts_inside, assert_verifies, checks, is_blamed, read, read_stored, zlib};

const FILES: [File; 3] = [("a/one", b"first find"), ("a/two", b""), ("three", b"third find")];
const CHAINS: [&[File]; 2] = [FILES.split_at(2).0, FILES.split_at(2).1];

fn options() -> OpenOptions {
    OpenOptions::new().password(PASSWORD)
}

fn open(bytes: Vec<u8>) -> Evidence {
    options().open_source(Source::from_bytes(bytes)).unwrap()
}

fn both(bytes: &[u8]) -> Vec<u8> {
    encrypt(&zlib(bytes))
}

fn set_of(parts: &[Vec<u8>]) -> Files {
    ["z", "m.hssp", "b"]
        .iter()
        .zip(parts)
        .fold(Files::default(), |all, (name, part)| all.with(name, part.clone()))
}

#[test]
fn reads_what_the_hssp2_crate_wrote() {
    let options = OpenOptions::new().password("pässword");
    for version in 1..=3 {
        let files = Files::one("a", sample(&format!("archives/version{version}.hssp")));
        let evidence = options.open_with(files.clone(), "a").unwrap();
        let archive = evidence.layer::<Hssp>().unwrap();
        assert_eq!((archive.version(), archive.is_encrypted()), (version, version == 2));
        assert!(archive.main_file().is_some());
        assert_reads_as(
            &evidence.entry("/finds/data").unwrap().data().unwrap(),
            &sample("archives/data"),
        );
        assert_eq!(read(&evidence, "/é.txt").unwrap(), b"sherd");
        assert_verifies(&evidence);
        withstands_damage(&files, "a", &options);
    }
}

#[test]
fn reads_versions_4_to_7() {
    let archives = [
        (4, version4(&FILES)),
        (5, headed(5, 0xc0, 3, b"DFLT", &both(&indexed_body(&FILES)))),
        (5, headed(4, 0x80, 3, b"NONE", &encrypt(&indexed_body(&FILES)))),
        (6, version6(&CHAINS, 0, <[u8]>::to_vec)),
        (6, [b"HSSP\x04", &version6(&CHAINS, 0x40, zlib)[5..]].concat()),
        (6, version6(&CHAINS, 0xc0, both)),
        (6, version6(&CHAINS, 0xc4, both)),
        (6, version6(&CHAINS, 0xc4, |bytes| zlib(&encrypt(bytes)))),
        (7, version7(&CHAINS, false, [None; 2]).0),
        (7, version7(&CHAINS, true, [None; 2]).0),
    ];
    for (version, bytes) in archives {
        let evidence = open(bytes.clone());
        assert_eq!(evidence.layer::<Hssp>().unwrap().version(), version);
        for (name, data) in FILES {
            assert_eq!(read(&evidence, &format!("/{name}")).unwrap(), data);
        }
        let entry = evidence.entry("/three").unwrap();
        let (times, details) = (entry.node().times(), entry.details().unwrap());
        assert_eq!(times.modified.unwrap().to_string(), "2020-09-13T12:26:40.250Z");
        assert_eq!((entry.node().mode(), times.accessed), (Some(0o751), None));
        assert_eq!(
            Value::from(details).to_string(),
            "owner: zoë, group: staff, attributes: hidden"
        );
        assert_verifies(&evidence);
        withstands_damage(&Files::one("a", bytes), "a", &options());
    }
}

#[test]
fn a_password_is_needed_and_checked() {
    for bytes in [sample("archives/version2.hssp"), version7(&CHAINS, true, [None; 2]).0] {
        assert_eq!(open_bytes(bytes.clone()).unwrap_err().kind(), ErrorKind::PasswordNeeded);
        let wrong = OpenOptions::new().password("x").open_source(Source::from_bytes(bytes));
        assert_eq!(wrong.unwrap_err().kind(), ErrorKind::WrongPassword);
    }
}

/// Version 6 with one compressed file, `a`, that claims `len` bytes.
fn one_chain(code: [u8; 2], len: usize, stored: &[u8]) -> Vec<u8> {
    let storage = [&[0x40][..], &sum(stored), &(stored.len() as u64).to_le_bytes()].concat();
    let index = [record("a", len), storage].concat();
    [&headed(6, 0, 1, &[code[0], code[1], index.len() as u8, 0], &index), stored].concat()
}

#[test]
fn lzma_is_read_whatever_dictionary_it_declares() {
    let data = sample("archives/data");
    let mut stored = sample("archives/data.lzma");
    put(&mut stored, 1, [0xff; 4]);
    assert!(read(&open(one_chain(*b"PI", data.len(), &stored)), "/a").unwrap() == data);
}

#[test]
fn lzma_that_is_cut_short_makes_up_no_bytes() {
    let (data, stored) = (sample("archives/data"), sample("archives/data.lzma"));
    for len in (14..stored.len()).step_by(stored.len() / 20) {
        let evidence = open(one_chain(*b"PI", data.len(), &stored[..len]));
        let unchecked = evidence.entry("/a").unwrap().stored_data().unwrap();
        for (at, expected) in (0..).zip(&data) {
            let mut byte = [0];
            if unchecked.read_exact_at(&mut byte, at).is_err() {
                break;
            }
            assert_eq!(byte[0], *expected, "byte {at} from {len}");
        }
    }
}

#[test]
fn large_lzma_tables_count_against_the_limit() {
    let mut stored = sample("archives/data.lzma");
    stored[0] = 8 + 4 * 9;
    let source = Source::from_bytes(one_chain(*b"PI", 10, &stored));
    let evidence = options().limit(Limit::DecodedSize, 1 << 20).open_source(source).unwrap();
    assert_eq!(read(&evidence, "/a").unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn a_chain_must_have_the_length_of_its_entries() {
    // The last would pass the limit, if it were decoded to its end.
    for len in [9, 11, 1 << 20] {
        let source = Source::from_bytes(one_chain(*b"FD", 10, &zlib(&vec![7; len])));
        let evidence = options().limit(Limit::DecodedSize, 1000).open_source(source).unwrap();
        let error = read(&evidence, "/a").unwrap_err().to_string();
        assert!(error.contains("the entries take 10 bytes"), "{error}");
    }
}

#[test]
fn an_index_that_the_file_cannot_hold_is_not_summed() {
    let mut sixth = version6(&CHAINS, 0, <[u8]>::to_vec);
    put(&mut sixth, 8, u32::MAX.to_le_bytes());
    let main = [&[0x70, 0, 0][..], &[0xff; 6], &[0; 20]].concat();
    for start in [sixth, [&b"HSSP\x07"[..], &sum(&main), &main].concat()] {
        let storage = Storage::new([start, vec![0; 4 << 20]].concat());
        let input = Source::new(storage.clone()).into();
        _ = Hssp::open(&input);
        assert!(storage.bytes_read.load(Relaxed) < 1 << 20);
    }
}

#[test]
fn an_index_that_packs_to_nothing_is_held_to_the_limit() {
    let options = options().limit(Limit::TableSize, 1 << 20);
    for (name, count, most) in [(String::new(), 5000, 1024), ("a/".repeat(1000), 100, 16)] {
        let mut bytes = headed(4, 0, 0, b"DFLT", &zlib(&record(&name, 0).repeat(count)));
        put(&mut bytes, 8, (count as u32).to_le_bytes());
        let evidence = options.open_source(Source::from_bytes(bytes)).unwrap();
        let entries = evidence.layers()[0].properties().get("entries").unwrap().to_string();
        assert!((1..=most).contains(&entries.parse().unwrap()), "{entries}");
        assert!(evidence.walk().filter_map(Result::err).any(|it| it.kind() == ErrorKind::Limit));
    }
}

#[test]
fn a_failure_of_the_storage_is_not_remembered() {
    let data = noise(4, 400_000);
    let files: &[File] = &[("a", &data)];
    assert_recovers(version4(files), "/a", &data);
    assert_recovers(version6(&[files], 0x40, zlib), "/a", &data);
}

#[test]
fn the_checksum_may_be_over_text() {
    let data = ["é🙂測".repeat(20_000).into_bytes(), noise(1, 70_000), vec![0xf0, 0x9f]].concat();
    let mut bytes = version4(&[("a", &data)]);
    let text: Vec<u8> =
        String::from_utf8_lossy(&bytes[128..]).encode_utf16().map(|it| it as u8).collect();
    put(&mut bytes, 0x40, sum(&text));
    assert!(checks(&open(bytes), Verdict::Passed).iter().any(|it| it.detail().contains("as text")));
}

#[test]
fn versions_2_and_3_are_told_from_the_rest() {
    let entry = |name: &str, data: &[u8]| {
        let lengths = [&(data.len() as u64).to_le_bytes()[..], &[name.len() as u8, 0]].concat();
        [&lengths, name.as_bytes(), data, name.as_bytes()].concat()
    };
    let body = |number: u32| [entry("d", b""), entry("d/a", &number.to_le_bytes())].concat();
    for low_byte in 4..=8 {
        let body = (0..).map(body).find(|body| sum(body)[0] == low_byte).unwrap();
        for (version, half) in [(2, vec![]), (3, vec![0; 64]), (3, noise(2, 64))] {
            let evidence = open([&b"HSSP"[..], &sum(&body), &[2], &[0; 55], &half, &body].concat());
            assert_eq!(evidence.layer::<Hssp>().unwrap().version(), version);
            assert_eq!(evidence.entry("/d/a").unwrap().len(), 4);
            assert_verifies(&evidence);
        }
    }
}

#[test]
fn a_set_opens_from_any_part() {
    let pieces: [&[File]; 3] =
        [&[("a", b"A"), ("b", b"12")], &[("b", b"34")], &[("b", b"5"), ("c", b"C")]];
    let mut new = pieces.map(version4);
    let mut chained = pieces.map(|files| version6(&[files], 0xc0, both));
    let mut old = pieces.map(|files| {
        let index =
            files.iter().flat_map(|(name, _)| record(name, if *name == "b" { 5 } else { 1 }));
        let body: Vec<u8> = index.chain(files.iter().flat_map(|it| it.1.to_vec())).collect();
        headed(4, 0, files.len(), b"DFLT", &zlib(&body))
    });
    for (part, offset) in old.iter_mut().zip([0, 2, 4]) {
        put(part, 0x4c, [offset]);
        put(part, 0x70, "hssp 3.0.0 @ npm");
    }
    [&mut new, &mut chained, &mut old].into_iter().for_each(|parts| link(parts));
    let sum_of =
        |number: usize| pieces.get(number).map(|files| version7(&[files], true, [None; 2]).1);
    let latest = [0usize, 1, 2]
        .map(|it| version7(&[pieces[it]], true, [sum_of(it.wrapping_sub(1)), sum_of(it + 1)]).0);
    for parts in [new, chained, old, latest] {
        let files = set_of(&parts).with("other.hssp", version4(&FILES));
        for name in ["z", "m.hssp", "b"] {
            let evidence = options().open_with(files.clone(), name).unwrap();
            let all = ["/a", "/b", "/c"].map(|path| read(&evidence, path).unwrap());
            assert_eq!(all.concat(), b"A12345C");
            assert_verifies(&evidence);
        }
        for (name, whole) in [("z", "/a"), ("b", "/c")] {
            let evidence = options().open_with(files.clone().without("m.hssp"), name).unwrap();
            assert_eq!(read(&evidence, "/b").unwrap_err().kind(), ErrorKind::MissingFile);
            assert!(read(&evidence, whole).is_ok() && has_finding(&evidence, "is lost"));
        }
    }
}

#[test]
fn a_bad_checksum_names_its_members() {
    let spoil = |mut bytes: Vec<u8>| {
        *bytes.last_mut().unwrap() ^= 1;
        open(bytes)
    };
    for bytes in [version6(&CHAINS, 0, <[u8]>::to_vec), version7(&CHAINS, true, [None; 2]).0] {
        let evidence = spoil(bytes);
        assert_eq!(read(&evidence, "/three").unwrap_err().kind(), ErrorKind::Corrupt);
        assert!(is_blamed(&evidence, "/three") && !is_blamed(&evidence, "/a/one"));
    }
    let evidence = spoil(version4(&FILES));
    assert_eq!(read(&evidence, "/three").unwrap_err().path(), Some("/three"));
    assert_eq!(read_stored(&evidence, "/a/one").unwrap(), b"first find");
    assert!(has_finding(&evidence, "fails its checksum") && is_blamed(&evidence, "/three"));
    for bytes in [version4(&FILES), version6(&CHAINS, 0, <[u8]>::to_vec)] {
        assert_eq!(read_stored(&spoil(bytes), "/three").unwrap(), b"third fine");
    }
}

#[test]
fn a_bad_part_spoils_no_other() {
    let mut parts = [version4(&[("a", b"A")]), version4(&[("b", b"B")])];
    link(&mut parts);
    *parts[1].last_mut().unwrap() = b'X';
    let evidence = set_of(&parts).evidence("z").unwrap();
    assert_eq!(read(&evidence, "/a").unwrap(), b"A");
    assert_eq!(read(&evidence, "/b").unwrap_err().kind(), ErrorKind::Corrupt);
}

#[test]
fn damage_to_the_header_gives_no_wrong_byte_and_no_silent_loss() {
    let options = OpenOptions::new().password("pässword").format("hssp");
    let samples =
        (1..=3).map(|it| (sample(&format!("archives/version{it}.hssp")), options.clone()));
    let encrypted = headed(5, 0xc0, 3, b"DFLT", &both(&indexed_body(&FILES)));
    let built = [version4(&FILES), encrypted].map(|bytes| (bytes, self::options()));
    for (bytes, options) in samples.chain(built) {
        let contents = |bytes: Vec<u8>| -> Vec<sondage::Result<Vec<u8>>> {
            let Ok(evidence) = options.open_source(Source::from_bytes(bytes)) else {
                return vec![];
            };
            let is_file = |it: &sondage::Entry| it.node().kind() == sondage::fs::NodeKind::File;
            let files = evidence.walk().filter(|it| it.as_ref().map_or(true, is_file));
            files.map(|entry| entry?.read()).collect()
        };
        let sound: Vec<_> = contents(bytes.clone()).into_iter().map(Result::unwrap).collect();
        // The count of entries, and the byte of the IV that falls on the first length.
        for (at, change) in [(8, 1), (8, 2), (8, 3), (44, 1)] {
            let mut bytes = bytes.clone();
            bytes[at] ^= change;
            let found = contents(bytes);
            assert!(found.iter().flatten().all(|it| sound.contains(it)), "{at} ^ {change}");
            let is_refused = found.is_empty() && at == 44;
            assert!(is_refused || found.iter().any(Result::is_err), "{at} ^ {change}");
        }
    }
}

#[test]
fn no_name_merges_two_folders() {
    let evidence = open(version4(&[("x", b"1"), ("x/a", b"2"), ("\0folder\0x/b", b"3")]));
    assert_eq!(evidence.walk().flatten().filter(|it| it.path().ends_with("/a")).count(), 1);
    assert!(evidence.entry("/x~2/a").is_ok() && evidence.entry("/x~2/b").is_err());
}

#[test]
fn an_archive_that_is_cut_short_loses_only_its_end() {
    let last = noise(3, 5000);
    let body = indexed_body(&[("a", b"first"), ("b", &last)]);
    for mut bytes in [headed(4, 0, 2, b"NONE", &body), headed(5, 0xc0, 2, b"DFLT", &both(&body))] {
        bytes.truncate(bytes.len() - 1000);
        let evidence = open(bytes);
        assert_eq!(read(&evidence, "/a").unwrap_err().kind(), ErrorKind::Corrupt);
        assert_eq!(read_stored(&evidence, "/a").unwrap(), b"first");
        assert_eq!(read_stored(&evidence, "/b").unwrap_err().kind(), ErrorKind::Truncated);
    }
}

#[test]
fn a_signature_is_reported_as_not_checked() {
    let unchecked = checks(&open(version7(&CHAINS, true, [None; 2]).0), Verdict::NotChecked);
    assert_eq!(unchecked.iter().map(|it| it.subject()).collect::<Vec<_>>(), ["signature"]);
}

#[test]
fn only_what_is_decompressed_counts_against_the_limit() {
    let chains: [&[File]; 2] = [&[("a", &[1; 3000])], &[("b", &[2; 3000])]];
    let open = |bytes| {
        options().limit(Limit::DecodedSize, 4000).open_source(Source::from_bytes(bytes)).unwrap()
    };
    assert_verifies(&open(version6(&chains, 0x80, encrypt)));
    let evidence = open(version6(&chains, 0x40, zlib));
    assert_eq!(read(&evidence, "/a").unwrap(), [1; 3000]);
    assert_eq!(read(&evidence, "/b").unwrap_err().kind(), ErrorKind::Limit);
}

#[test]
fn names_cannot_leave_an_extraction() {
    let files = ["../x", "../../y", "/z", "a/../../w", "..\\v", ""].map(|name| (name, &b"x"[..]));
    assert_extracts_inside(&open(version4(&files)), 6);
}
