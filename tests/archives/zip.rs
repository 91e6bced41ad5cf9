//! ZIP archives that tools wrote.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sondage::{ByteSource, CodePage, ErrorKind, Evidence, Job, OpenOptions, Source, Verdict};

use crate::common::{Files, assert_holds_manifest, assert_reads_as, has_finding, noise};
use crate::common::{open_bytes, put, sample, withstands_damage};
use crate::zip_writer::{Writer, field};
use crate::{assert_verifies, checks, is_blamed, listed, read, read_stored};

const MANIFEST: &str = "zip/tree.manifest";
const METHODS: [&str; 6] = ["Copy", "Deflate", "Deflate64", "BZip2", "LZMA", "XZ"];
const CIPHERS: [&str; 5] = ["None", "ZipCrypto", "AES128", "AES192", "AES256"];

fn bytes(name: &str) -> Vec<u8> {
    sample(&format!("zip/{name}.zip"))
}

fn unlocked(bytes: Vec<u8>, password: &str) -> Evidence {
    OpenOptions::new().password(password).open_source(Source::from_bytes(bytes)).unwrap()
}

fn split(stem: &str) -> Files {
    let names = ["z01", "z02", "zip"].map(|extension| format!("{stem}.{extension}"));
    Files::samples("zip", &names.each_ref().map(String::as_str))
}

fn stored_range(evidence: &Evidence, path: &str) -> std::ops::Range<usize> {
    let extent = evidence.entry(path).unwrap().extents().unwrap().remove(0);
    extent.start as usize..extent.end as usize
}

#[test]
fn every_writer_gives_the_tree() {
    let plain = ["infozip", "zip64", "streamed", "7zip", "bsdtar", "bsdtar64"];
    for name in plain.into_iter().chain(["infozip-locked", "bsdtar-aes"]) {
        let evidence = unlocked(bytes(name), "sésame");
        assert_eq!(evidence.format(), "zip");
        assert_holds_manifest(&evidence, "/", MANIFEST);
        assert_verifies(&evidence);
        assert_eq!(evidence.findings(), [], "{name}");
        assert_eq!(listed(&evidence, true), listed(&evidence, false), "{name}");
        let long = evidence.entry("/long").unwrap();
        let fraction = if name == "7zip" { ".2500000" } else { "" };
        let modified = long.node().times().modified.unwrap().to_string();
        assert_eq!(modified, format!("2021-03-04T05:06:07{fraction}Z"), "{name}");
        assert_eq!(long.node().mode(), Some(0o4755), "{name}");
    }
    let evidence = open_bytes(bytes("infozip")).unwrap();
    assert_eq!(evidence.layers()[0].properties().get("comment").unwrap().as_str(), Some("Box 12"));
    assert_eq!(evidence.entry("/long").unwrap().node().uid(), Some(0));
}

#[test]
fn every_method_reads_under_every_cipher() {
    let (evidence, long) = (unlocked(bytes("methods"), "sesame"), sample("zip/long"));
    for (method, cipher) in METHODS.into_iter().flat_map(|it| CIPHERS.map(|cipher| (it, cipher))) {
        let data = evidence.data(&format!("/{method}-{cipher}")).unwrap();
        let len = data.len() as usize;
        assert!(len == long.len() || method == "Copy" && len >= 2000);
        let tail = data.slice(len as u64 - 999, 999).read_to_vec().unwrap();
        assert!(tail == long[len - 999..len], "{method} {cipher}");
        match method {
            "Copy" => assert_reads_as(&data, &long[..len]),
            _ => assert!(data.read_to_vec().unwrap() == long, "{method} {cipher}"),
        }
    }
    let refusal = read(&evidence, "/PPMd-None").unwrap_err();
    assert!(refusal.kind() == ErrorKind::Unsupported && refusal.message().contains("PPMd"));
    let others = ["/bzip2", "/lzma", "/zstd"].map(|path| ("python", path));
    for (name, path) in others.into_iter().chain([("piped", "/-"), ("unmarked-lzma", "/long")]) {
        assert!(read(&open_bytes(bytes(name)).unwrap(), path).unwrap() == long, "{name} {path}");
    }
}

/// Keeps the lowest offset that was read.
struct Watched(Source, Arc<AtomicU64>);

impl ByteSource for Watched {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
        self.1.fetch_min(offset, Relaxed);
        self.0.read_exact_at(buffer, offset)
    }
}

#[test]
fn deflate64_resumes_in_the_middle_of_a_member() {
    let (far, lowest) = (sample("zip/far"), Arc::new(AtomicU64::new(0)));
    let archive = Source::new(Watched(Source::from_bytes(bytes("deflate64")), lowest.clone()));
    let evidence = OpenOptions::new().cache_size(0).open_source(archive).unwrap();
    let (data, start) = (evidence.data("/far").unwrap(), stored_range(&evidence, "/far").start);
    // The first read leaves restart points, and each later one lies before every idle decoder.
    for (index, at) in [1_500_000, 1_100_000, 700_000, 300_000].into_iter().enumerate() {
        lowest.store(u64::MAX, Relaxed);
        assert!(data.slice(at as u64, 100_000).read_to_vec().unwrap() == far[at..][..100_000]);
        assert_eq!(lowest.load(Relaxed) > start as u64, index > 0, "{at}");
    }
}

#[test]
fn a_wrong_password_never_gives_bytes() {
    let evidence = open_bytes(bytes("methods")).unwrap();
    assert_eq!(listed(&evidence, false).len(), 31);
    assert_eq!(read(&evidence, "/Copy-AES128").unwrap_err().kind(), ErrorKind::PasswordNeeded);
    let refusal = read(&unlocked(bytes("methods"), "barley"), "/Copy-AES128").unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::WrongPassword);

    // Some of these pass ZipCrypto's check byte.
    let wrong = (0..3000).fold(OpenOptions::new(), |all, it| all.password(format!("wrong {it}")));
    let source = Source::from_bytes(bytes("methods"));
    for path in ["/Copy-ZipCrypto", "/Deflate-ZipCrypto", "/LZMA-ZipCrypto"] {
        let refusal = wrong.open_source(source.clone()).unwrap().data(path).unwrap_err();
        assert_eq!(refusal.kind(), ErrorKind::WrongPassword, "{path}");
        assert!(refusal.message().contains("or else the member is damaged"), "{refusal}");
        let at_last = wrong.clone().password("sesame").open_source(source.clone()).unwrap();
        assert!(sample("zip/long").starts_with(&read(&at_last, path).unwrap()));
    }
}

#[test]
fn a_changed_byte_fails_the_crc_or_the_hmac_of_its_member_alone() {
    let sound = unlocked(bytes("methods"), "sesame");
    for (path, words) in [("/Copy-None", "CRC-32"), ("/Copy-AES256", "HMAC")] {
        let mut changed = bytes("methods");
        changed[stored_range(&sound, path).start + 100] ^= 1;
        let evidence = unlocked(changed, "sesame");
        assert!(read(&evidence, path).unwrap_err().message().contains(words), "{path}");
        assert_eq!(read_stored(&evidence, path).unwrap().len(), 2000);
        assert!(is_blamed(&evidence, path) && read(&evidence, "/Copy-AES128").is_ok());
    }
}

#[test]
fn the_crc_is_checked_in_whatever_order_a_member_is_read() {
    let (data, mut writer) = (noise(1, 3 << 20), Writer::default());
    writer.store("sound", &data);
    writer.store("wrong", &data).crc ^= 1;
    let evidence = open_bytes(writer.finish()).unwrap();
    for (path, is_sound) in [("/sound", true), ("/wrong", false)] {
        // The scattered bytes are more runs than are remembered, and the pieces overlap.
        let (source, mut random) = (evidence.data(path).unwrap(), fastrand::Rng::with_seed(2));
        (0..5000).for_each(|index| source.read_exact_at(&mut [0], index * 600).unwrap());
        let mut starts: Vec<_> = (0..data.len()).step_by(50_000).collect();
        random.shuffle(&mut starts);
        let piece = |at: &usize| source.slice(*at as u64, (data.len() - at).min(60_000) as u64);
        assert_eq!(starts.iter().all(|at| piece(at).read_to_vec().is_ok()), is_sound);
        assert_eq!(source.read_to_vec().is_ok(), is_sound);
        let copied = Job::new().threads(4).copy(&evidence.data(path).unwrap(), std::io::sink());
        assert_eq!(copied.is_ok(), is_sound);
    }
    let mut saved = Vec::new();
    let job = Job::new().threads(1).salvage(true);
    assert_eq!(job.copy(&evidence.data("/wrong").unwrap(), &mut saved).unwrap().len(), 1);
    assert!(saved[..data.len() - 1] == data[..data.len() - 1]);
}

#[test]
fn a_split_set_opens_from_either_end_and_names_a_missing_part() {
    for (stem, first) in [("split", "split.zip"), ("split", "split.z01"), ("half64", "half64.zip")]
    {
        let evidence = split(stem).evidence(first).unwrap();
        assert_holds_manifest(&evidence, "/", MANIFEST);
        assert_verifies(&evidence);
    }
    let wide = split("split64").evidence("split64.zip").unwrap();
    assert!(read(&wide, "/long").unwrap() == sample("zip/long"));
    assert_verifies(&wide);

    let evidence = split("split").without("split.z02").evidence("split.zip").unwrap();
    assert!(has_finding(&evidence, "needs split.z02"));
    assert_eq!(read(&evidence, "/long").unwrap_err().kind(), ErrorKind::MissingFile);
    assert_eq!(read(&evidence, "/etc/hosts").unwrap(), b"127.0.0.1 localhost\n");

    let evidence = split("split").without("split.zip").evidence("split.z01").unwrap();
    assert!(has_finding(&evidence, "needs split.zip"));
    let start = evidence.data("/long").unwrap().slice(0, 200_000).read_to_vec().unwrap();
    assert!(sample("zip/long").starts_with(&start));

    let mut outer = Writer::default();
    for (name, source) in split("split").0 {
        outer.store(name.to_str().unwrap(), &source.read_to_vec().unwrap());
    }
    let walk = open_bytes(outer.finish()).unwrap().walk().nested(true);
    let paths = walk.map(|entry| entry.unwrap().path().to_owned());
    assert_eq!(
        paths.filter(|path| path.ends_with("/long")).collect::<Vec<_>>(),
        ["/split.zip/long"]
    );
}

#[test]
fn local_headers_stand_in_for_a_lost_directory() {
    for name in
        ["infozip", "zip64", "streamed", "bsdtar", "bsdtar64", "infozip-locked", "bsdtar-aes"]
    {
        let mut cut = bytes(name);
        cut.truncate(cut.windows(4).position(|it| it == b"PK\x01\x02").unwrap());
        let evidence = unlocked(cut, "sésame");
        assert!(has_finding(&evidence, "local headers"), "{name}");
        assert_eq!(
            listed(&evidence, false)[1..],
            listed(&unlocked(bytes(name), ""), false),
            "{name}"
        );
        assert!(read(&evidence, "/long").unwrap() == sample("zip/long"), "{name}");
        assert_eq!(read(&evidence, "/nothing").unwrap(), b"", "{name}");
        assert_ne!(checks(&evidence, Verdict::Failed), []);
    }
}

#[test]
fn a_member_that_is_cut_gives_its_start_and_never_passes_for_whole() {
    for name in ["infozip", "streamed"] {
        let mut cut = bytes(name);
        cut.truncate(stored_range(&open_bytes(bytes(name)).unwrap(), "/long").end - 200);
        let evidence = open_bytes(cut).unwrap();
        assert!(read(&evidence, "/long").is_err(), "{name}");
        let start = evidence.data("/long").unwrap().slice(0, 20_000).read_to_vec().unwrap();
        assert!(sample("zip/long").starts_with(&start));
    }
}

#[test]
fn bytes_around_an_archive_are_noted_and_a_disk_is_not_taken_for_one() {
    for name in ["infozip", "zip64"] {
        let evidence = open_bytes([&b"#!/bin/sh\n"[..], &bytes(name)].concat()).unwrap();
        assert_holds_manifest(&evidence, "/", MANIFEST);
        assert!(has_finding(&evidence, "10 bytes come before"));
        let evidence = open_bytes([bytes(name), noise(1, 70_000)].concat()).unwrap();
        assert_holds_manifest(&evidence, "/", MANIFEST);
        assert!(has_finding(&evidence, "70000 bytes follow"));
    }
    let ending_with_zip = |mut outer: Vec<u8>| {
        let at = outer.len() - bytes("infozip").len();
        put(&mut outer, at, bytes("infozip"));
        open_bytes(outer).unwrap()
    };
    assert_eq!(ending_with_zip(noise(1, 1 << 16)).format(), "raw");
    assert_eq!(ending_with_zip(sample("archives/disk.img")).layers()[1].format(), "fat");
    assert_eq!(ending_with_zip([sample("tar/v7.tar"), vec![0; 9999]].concat()).format(), "tar");
}

#[test]
fn an_archive_that_is_cut_after_one_inside_it_is_not_taken_for_that() {
    let mut writer = Writer::of(&[("first", "1")]);
    writer.store("inner.zip", &bytes("infozip"));
    assert_eq!(listed(&open_bytes(writer.bytes).unwrap(), false)[1..], ["/first", "/inner.zip"]);

    // The same where it was streamed, so that its data begins as the next header would.
    let (inner, mut writer) = (bytes("streamed"), Writer::default());
    writer.store("inner.zip", b"");
    writer.bytes[6] = 8;
    let sizes = [crc32fast::hash(&inner), inner.len() as u32, inner.len() as u32];
    let cut =
        [&writer.bytes, &inner, &b"PK\x07\x08"[..], sizes.map(u32::to_le_bytes).as_flattened()]
            .concat();
    assert!(read(&open_bytes(cut).unwrap(), "/inner.zip").unwrap() == inner);
}

#[test]
fn names_and_times_follow_their_fields() {
    let unicode =
        |crc: u32| field(0x7075, &[&[1], &crc.to_le_bytes()[..], "€".as_bytes()].concat());
    let mut writer = Writer::default();
    writer.store(b"\x99l", b"");
    writer.store(b"\x95\x5c", b"").host = 0;
    writer.store(r"dos\path", b"").host = 0;
    writer.store(r"unix\name", b"").extra = field(0x5855, &[1, 0, 0, 0, 2, 0, 0, 0]);
    writer.store("E", b"").extra = unicode(crc32fast::hash(b"E"));
    writer.store("renamed", b"").extra =
        [unicode(0), field(0x5455, &[7, 255, 255, 255, 255])].concat();
    let evidence = open_bytes(writer.finish()).unwrap();
    let expected = ["/dos", "/dos/path", "/renamed", r"/unix\\name", "/Öl", "/ò", "/€"];
    assert_eq!(listed(&evidence, false), expected);
    assert_eq!(evidence.entry("/Öl").unwrap().name().stored(), &b"\x99l"[..]);
    let modified =
        |path| evidence.entry(path).unwrap().node().times().modified.unwrap().to_string();
    assert_eq!(modified("/Öl"), "2020-01-02T03:04:06");
    assert_eq!(modified(r"/unix\\name"), "1970-01-01T00:00:02Z");
    assert_eq!(modified("/renamed"), "1969-12-31T23:59:59Z");

    let japanese = OpenOptions::new().code_page(CodePage::new(932).unwrap());
    let evidence = japanese.open_source(Source::from_bytes(writer.finish())).unwrap();
    assert!(evidence.entry("/表").unwrap().is_file());
}

#[test]
fn damage_is_withstood() {
    let options = OpenOptions::new().password("sésame");
    for name in ["zip64", "streamed", "python", "infozip-locked", "bsdtar-aes"] {
        withstands_damage(&Files::one("a.zip", bytes(name)), "a.zip", &options);
    }
    withstands_damage(&split("split"), "split.zip", &options);
    let mut undirected = bytes("streamed");
    undirected.truncate(undirected.len() - 30);
    withstands_damage(&Files::one("a.zip", undirected), "a.zip", &options);
}
