use sondage::{Algorithm, ErrorKind, Evidence, OpenOptions};

use crate::build::{CHUNK_LEN, Chunk, Segment, utf16};
use crate::common::{Files, assert_reads_as, has_finding, noise, sample, withstands_damage};
use crate::text;

const FILES: [(&str, usize); 4] =
    [("/folder/first", 100), ("/folder/long", 20000), ("/empty", 0), ("/läst", 7)];
const SPLIT: [[&str; 3]; 2] =
    [["split.L01", "split.L02", "split.L03"], ["split.Lx01", "split.Lx02", "split.Lx03"]];

/// Children, and the values for `n p opr ls be du wr cr ha` with `|` between them.
const ENTRIES: [(usize, &str); 13] = [
    (8, "LogicalEntries|1"),
    (0, "pieces||8|9|3 10 4 S 0 2 400 3||86400|172800|0123456789abcdef0123456789abcdef"),
    (0, "filled||67108864|5000|1 7 1"),
    (0, "copy||67108864|16|1 0 1|32"),
    (2, "mail.zip|1|8|4|1 0 4"),
    (0, "mail.zip·Zone.Identifier||8192|2|1 4 2"),
    (0, "inside||8|1|1 6 1"),
    (1, "folder|1|33554432|3|1 8 3"),
    (0, "a/b\u{fffd}||128|0|1"),
    (0, "twice|||1|1 1 1"),
    (0, "twice|||1|1 2 1"),
    (0, "short|||9|1 0 4"),
    (0, ""),
];

fn built(entries: &[(usize, &str)]) -> Files {
    built_on(&noise(1, 1100), entries)
}

fn built_on(data: &[u8], entries: &[(usize, &str)]) -> Files {
    let lines = entries.iter().map(|(children, values)| format!("26\t{children}\n{values}\n"));
    let tree = format!(
        "3\nrec\ntb|cl\n1100|1\n\nsrce\n1|1\nn|id\n0|1\n|\n0|0\nstick|4\n\n\
         entry\n1|1\nn|p|opr|ls|be|du|wr|cr|ha\n{}",
        lines.collect::<String>()
    );
    let mut tree = utf16(&tree.replace('|', "\t"));
    if let Some(at) = tree.windows(2).position(|unit| unit == [0xfd, 0xff]) {
        tree[at..][..2].copy_from_slice(&0xd800_u16.to_le_bytes());
    }
    let chunks: Vec<_> = data.chunks(CHUNK_LEN).map(Chunk::Compressed).collect();
    Files::one(
        "a.Lx01",
        Segment::new(b"LEF2", 1, 1, 0).chunks(0, &chunks).section(0x20, 1, &tree).finish(true),
    )
}

fn read(evidence: &Evidence, path: &str) -> sondage::Result<Vec<u8>> {
    evidence.entry(path)?.read()
}

#[test]
fn another_writers_files_read_as_what_went_in() {
    for set in [&["files.L01"][..], &["files.Lx01"], &SPLIT[0], &SPLIT[1]] {
        let files = Files::samples("ewf2", set);
        let evidence = files.evidence(set[0]).unwrap();
        assert_eq!((evidence.format(), evidence.walk().count()), ("ewf-logical", 5));
        for (path, lines) in FILES {
            assert!(read(&evidence, path).unwrap() == text(lines), "{path} of {}", set[0]);
            let digests = [Algorithm::Md5, Algorithm::Sha1].map(|it| it.digest(&text(lines)));
            assert_eq!(evidence.entry(path).unwrap().stored_digests(), digests);
        }
        assert_eq!(evidence.findings(), []);
        withstands_damage(&files, set[0], &OpenOptions::new());
    }
}

#[test]
fn a_missing_segment_spoils_only_its_files() {
    for set in SPLIT {
        let evidence = Files::samples("ewf2", &set).without(set[1]).evidence(set[0]).unwrap();
        assert_eq!(read(&evidence, "/folder/first").unwrap(), text(100));
        assert_eq!(read(&evidence, "/läst").unwrap(), text(7));
        assert_eq!(read(&evidence, "/folder/long").unwrap_err().kind(), ErrorKind::MissingFile);

        let error = Files::samples("ewf2", &set).without(set[2]).evidence(set[0]).unwrap_err();
        assert!(
            error.kind() == ErrorKind::MissingFile && error.to_string().contains(set[2]),
            "{error}"
        );
    }
}

#[test]
fn every_way_to_store_a_file_is_read() {
    let (files, data) = (built(&ENTRIES), noise(1, 1100));
    let evidence = files.evidence("a.Lx01").unwrap();
    let contents = [
        ("/pieces", [&data[16..20], &[0, 0], &data[1024..1027]].concat()),
        ("/filled", vec![data[7]; 5000]),
        ("/copy", data[32..48].to_vec()),
        ("/mail.zip", data[..4].to_vec()),
        ("/mail.zip~5/inside", vec![data[6]]),
        (r"/folder/a\x2fb\u{d800}", Vec::new()),
        ("/twice", vec![data[1]]),
        ("/twice~10", vec![data[2]]),
    ];
    for (path, expected) in contents {
        assert_eq!(read(&evidence, path).unwrap(), expected, "{path}");
    }
    assert_eq!(read(&evidence, "/short").unwrap_err().kind(), ErrorKind::Corrupt);
    for (path, name, bytes) in [("/mail.zip", "Zone.Identifier", 4..6), ("/folder", "data", 8..11)]
    {
        let stream = evidence.entry(path).unwrap().streams().next().unwrap().unwrap();
        assert_eq!(stream.name().as_str(), name);
        assert_eq!(stream.data().unwrap().read_to_vec().unwrap(), data[bytes]);
    }
    withstands_damage(&files, "a.Lx01", &OpenOptions::new());
}

#[test]
fn times_digests_flags_and_sources_are_given() {
    let evidence = built(&ENTRIES).evidence("a.Lx01").unwrap();
    let file = evidence.entry("/pieces").unwrap();
    let times = file.node().times();
    assert_eq!(
        [times.modified, times.created].map(|it| it.unwrap().unix_seconds()),
        [86400, 172_800]
    );
    assert_eq!(times.accessed, None);
    assert_eq!(file.stored_digests()[0].to_string(), "0123456789abcdef0123456789abcdef");
    let deleted = evidence.entry(r"/folder/a\x2fb\u{d800}").unwrap().details().unwrap();
    assert_eq!(deleted.get("flags").unwrap().to_string(), "deleted");
    let sources = evidence.layers()[0].properties().get("sources").unwrap().to_string();
    assert_eq!(sources, "identifier: 4, name: stick");
}

#[test]
fn a_damaged_list_is_reported_and_used_as_far_as_it_goes() {
    let cut = built(&ENTRIES[..3]).evidence("a.Lx01").unwrap();
    assert!(has_finding(&cut, "breaks off"));
    assert_eq!(cut.walk().map(|entry| entry.is_ok()).collect::<Vec<_>>(), [false, true, true]);

    let sample = Files::samples("ewf2", &["files.L01"]);
    for (files, name, old, new) in
        [(sample, "files.L01", "empty", "/xmpty"), (built(&ENTRIES), "a.Lx01", "copy", "/xopy")]
    {
        let changed = files.edited(name, |bytes| {
            let at = bytes.windows(2 * old.len()).position(|it| it == utf16(old)).unwrap();
            bytes[at] = b'x';
        });
        let evidence = changed.evidence(name).unwrap();
        assert!(has_finding(&evidence, "wrong checksum"));
        assert!(read(&evidence, new).is_ok());
    }
}

#[test]
fn a_virtual_disk_finds_its_parent_and_extents_among_the_files() {
    let (mut data, mut lines) = (Vec::new(), Vec::new());
    for name in ["on-flat.vmdk", "on-flat-s001.vmdk", "flat.vmdk", "flat-flat.vmdk"] {
        let file = sample(&format!("virtual_disks/{name}"));
        lines.push(format!("{name}|||{0}|1 {1:x} {0:x}", file.len(), data.len()));
        data.extend(file);
    }
    let entries = [(4, "")].into_iter().chain(lines.iter().map(|line| (0, line.as_str())));
    let evidence = built_on(&data, &entries.collect::<Vec<_>>()).evidence("a.Lx01").unwrap();
    let disk = evidence.entry("/on-flat.vmdk").unwrap().enter().unwrap().media().unwrap();
    assert_reads_as(&disk, &sample("virtual_disks/changed.raw"));
}
