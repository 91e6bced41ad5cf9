//! TAR archives that tools wrote, and the same after changes.

use std::sync::atomic::Ordering::Relaxed;

use sondage::{ErrorKind, Evidence, OpenOptions, Source, Verdict};

use crate::common::{Files, assert_holds_manifest, has_finding, noise, open_bytes, put};
use crate::common::{sample, withstands_damage};
use crate::{Storage, assert_extracts_inside, assert_verifies, checks, listed, read};

const BLOCK: usize = 512;
const PAX: [&str; 4] = ["pax-0.0", "pax-0.1", "pax-1.0", "bsdtar-pax"];

fn bytes(name: &str) -> Vec<u8> {
    sample(&format!("tar/{name}.tar"))
}

fn open(name: &str) -> Evidence {
    open_bytes(bytes(name)).unwrap()
}

/// A ustar header that states `len`, and `data` after it.
fn member(name: &str, flag: u8, target: &str, len: usize, data: &[u8]) -> Vec<u8> {
    let mut block = vec![0; BLOCK];
    put(&mut block, 0, name);
    put(&mut block, 124, format!("{len:011o}\0{:011o}\0        {}{target}", 7, flag as char));
    put(&mut block, 257, "ustar\x0000");
    let sum: u32 = block.iter().copied().map(u32::from).sum();
    put(&mut block, 148, format!("{sum:06o}\0"));
    block.extend(data);
    block.resize(block.len().next_multiple_of(BLOCK), 0);
    block
}

fn file(name: &str, data: &[u8]) -> Vec<u8> {
    member(name, b'0', "", data.len(), data)
}

fn pax(flag: u8, records: &[&str]) -> Vec<u8> {
    let text: String = records.iter().map(|it| format!("{:04} {it}\n", it.len() + 6)).collect();
    member("pax", flag, "", text.len(), text.as_bytes())
}

fn archive(members: &[Vec<u8>]) -> Evidence {
    open_bytes([members.concat(), vec![0; 2 * BLOCK]].concat()).unwrap()
}

#[test]
fn every_dialect_gives_the_tree() {
    let others = ["gnu", "oldgnu", "incremental", "bsdtar-gnu", "python"];
    let whole = PAX.into_iter().chain(others).map(|name| (name, "tar/tree.manifest"));
    for (name, manifest) in
        whole.chain(["ustar", "bsdtar-ustar"].map(|it| (it, "tar/short.manifest")))
    {
        let evidence = open(name);
        assert_eq!(evidence.format(), "tar");
        assert_holds_manifest(&evidence, "/", manifest);
        assert_eq!(
            listed(&evidence, true).len(),
            sample(manifest).split(|it| *it == b'\n').count() - 1
        );
        assert_verifies(&evidence);
        assert_eq!(evidence.findings(), [], "{name}");
        let (noise, long) = (evidence.entry("/noise").unwrap(), evidence.entry("/long").unwrap());
        assert_eq!((noise.node().uid(), noise.node().gid()), (Some(70_000), Some(80_000)));
        assert_eq!(long.node().mode(), Some(0o4755));
        assert_eq!(long.node().times().modified.unwrap().unix_seconds(), 1_614_834_367);
        let device = evidence.entry("/device").unwrap().details().unwrap();
        assert_eq!(device.get("device_minor").unwrap().as_u64(), Some(300), "{name}");
    }
    for (name, path) in [("v7", "/hard"), ("v7", "/etc/hosts"), ("7zip", "/etc/hosts")] {
        assert_eq!(read(&open(name), path).unwrap(), b"127.0.0.1 localhost\n");
    }
    assert_eq!(open("gnu").layers()[0].properties().get("label").unwrap().as_str(), Some("Box 12"));
}

#[test]
fn large_and_negative_numbers_holes_and_attributes_are_read() {
    for (name, time) in [("gnu", "58Z"), ("pax-1.0", "58.25Z"), ("python", "58.25Z")] {
        let node = open(name).entry("/nothing").unwrap().node().clone();
        assert_eq!(node.times().modified.unwrap().to_string(), format!("1969-12-31T23:59:{time}"));
        assert_eq!(node.uid(), Some(3_000_000));
    }
    assert!(open("incremental").entry("/long").unwrap().node().times().changed.is_some());
    for name in PAX {
        let (evidence, noise) = (open(name), open(name).entry("/noise").unwrap());
        assert_eq!(evidence.data("/sparse").unwrap().hole_len(0).unwrap(), 1 << 17, "{name}");
        assert_eq!(noise.streams().count(), 2);
        assert_eq!(noise.stream("user.long").unwrap().read_to_vec().unwrap(), [b'v'; 600]);
    }
}

#[test]
fn the_last_of_a_name_wins_and_a_hard_link_means_the_one_before_it() {
    let evidence = open("appended");
    assert_eq!(read(&evidence, "/a").unwrap(), b"second\n");
    assert_eq!(read(&evidence, "/b").unwrap(), b"first\n");
    let mut deleted = evidence.walk().deleted(true).flatten().filter(|it| it.is_deleted());
    assert_eq!(deleted.next().unwrap().read().unwrap(), b"first\n");

    let link = |name, target| member(name, b'1', target, 0, b"");
    let evidence = archive(&[
        link("early", "a"),
        file("a", b"1"),
        link("a", "a"),
        link("b", "./a"),
        member("sized", b'1', "b", 1, b""),
        member("own", b'1', "b", 1, b"2"),
        link("out", "/etc/passwd"),
        member("up", b'2', "../..", 0, b""),
        file("up/through", b"3"),
    ]);
    let contents = ["/a", "/b", "/sized", "/own"].map(|path| read(&evidence, path).unwrap());
    assert_eq!(contents, [b"1", b"1", b"1", b"2"]);
    assert!(read(&evidence, "/early").is_err() && read(&evidence, "/out").is_err());
    assert_extracts_inside(&evidence, 6);
}

#[test]
fn pax_records_outrank_the_header_and_global_ones() {
    let evidence = archive(&[
        pax(b'g', &["mtime=100", "uid=5"]),
        pax(b'X', &["size=600", "path=a\nb", "mtime=1.1234567891", "SCHILY.xattr.x%3Dy=\0\n"]),
        member("short", b'0', "", 0, &[1; 600]),
        file("next", b""),
    ]);
    let [first, next] = [r"/a\x0ab", "/next"].map(|path| evidence.entry(path).unwrap());
    assert_eq!(first.read().unwrap(), [1; 600]);
    assert_eq!(first.stream("x=y").unwrap().read_to_vec().unwrap(), b"\0\n");
    assert_eq!(first.node().times().modified.unwrap().nanoseconds(), 123_456_789);
    assert_eq!(
        (next.node().times().modified.unwrap().unix_seconds(), next.node().uid()),
        (100, Some(5))
    );
}

#[test]
fn a_sparse_map_that_does_not_add_up_is_refused() {
    let with_map = |map: &str| {
        let records = pax(b'x', &["GNU.sparse.size=8", &format!("GNU.sparse.map={map}")]);
        read(&archive(&[records, file("a", b"xy")]), "/a")
    };
    assert_eq!(with_map("1,1,6,1").unwrap(), b"\0x\0\0\0\0y\0");
    for map in ["1,1", "1,1,1,1", "6,1,1,1", "7,2", "1,3", "1,1,6", "1,x", "18446744073709551615,2"]
    {
        assert_eq!(with_map(map).unwrap_err().kind(), ErrorKind::Corrupt, "{map}");
    }
}

#[test]
fn damaged_pax_records_fail_the_contents_that_they_may_shape() {
    let damaged = |records: &[&str], byte: u8, len: usize| {
        let mut records = pax(b'x', records);
        records[BLOCK..][..len].fill(byte);
        let evidence = archive(&[records, file("a", b"xy")]);
        assert!(has_finding(&evidence, "are malformed"));
        read(&evidence, "/a").map_err(|error| error.kind())
    };
    let sparse = ["GNU.sparse.size=8", "GNU.sparse.map=1,2"];
    assert_eq!(damaged(&sparse, 0, BLOCK), Err(ErrorKind::Corrupt));
    assert_eq!(damaged(&sparse, b'9', 1), Err(ErrorKind::Corrupt));
    assert_eq!(damaged(&["mtime=1"], b'9', 1), Ok(b"xy".into()));
}

#[test]
fn a_cut_archive_gives_what_it_has() {
    let whole = [file("a", b"1"), file("b", &noise(1, 2000))].concat();
    let evidence = open_bytes(whole[..2500].to_vec()).unwrap();
    assert_eq!(listed(&evidence, false), ["Truncated", "/a", "/b"]);
    assert_eq!(read(&evidence, "/b").unwrap_err().range(), Some(964..2000));
    assert_ne!(checks(&evidence, Verdict::Failed), []);
    assert_eq!(listed(&open_bytes(whole[..1100].to_vec()).unwrap(), false), ["Truncated", "/a"]);

    let unmarked = open_bytes(whole).unwrap();
    assert!(has_finding(&unmarked, "no end mark"));
    assert_verifies(&unmarked);

    let (whole, rest) = (read(&open("gnu"), "/long").unwrap(), open("volume2"));
    assert_eq!(read(&rest, "/long").unwrap_err().kind(), ErrorKind::MissingFile);
    let end = rest.data("/long").unwrap().slice(250_000, 70_000).read_to_vec().unwrap();
    assert!(end == whole[250_000..] && read(&open("volume1"), "/long").is_err());
}

#[test]
fn members_behind_damage_or_an_end_mark_are_found() {
    let [a, b, c] = ["a", "b", "c"].map(|name| file(name, &noise(1, 1500)));
    let spoiled = |mut member: Vec<u8>, byte: u8, len: usize| {
        member[..len].fill(byte);
        member
    };
    for (byte, len) in [(1, 1), (0, BLOCK), (0, 2 * BLOCK)] {
        let evidence = archive(&[a.clone(), spoiled(b.clone(), byte, len), c.clone()]);
        assert_eq!(listed(&evidence, false), ["Corrupt", "/a", "/c"]);
    }
    assert_eq!(listed(&archive(&[spoiled(a.clone(), 1, 1), c.clone()]), false), ["Corrupt", "/c"]);

    let map = spoiled(pax(b'x', &["GNU.sparse.size=2000", "GNU.sparse.map=500,1500"]), 1, 1);
    let evidence = archive(&[a.clone(), map, b.clone(), c]);
    assert_eq!(listed(&evidence, false), ["Corrupt", "Corrupt", "/a", "/c"]);

    let evidence = archive(&[a.clone(), vec![0; 20 * BLOCK], b]);
    assert_eq!(listed(&evidence, false), ["/a", "/b"]);
    assert!(has_finding(&evidence, "follow an end mark"));
    assert!(has_finding(
        &archive(&[a, vec![0; 2 * BLOCK], noise(1, 700)]),
        "follow the archive's end"
    ));
}

#[test]
fn a_timeline_reads_no_header_again() {
    let storage = Storage::new(bytes("pax-1.0"));
    let evidence = OpenOptions::new().open_source(Source::new(storage.clone())).unwrap();
    let after_opening = storage.bytes_read.load(Relaxed);
    let entries: Vec<_> = evidence.walk().deleted(true).map(Result::unwrap).collect();
    assert_eq!(entries.iter().flat_map(|entry| entry.streams()).count(), 2);
    assert_eq!(entries.iter().flat_map(|entry| entry.link_target()).count(), 4);
    assert_eq!(storage.bytes_read.load(Relaxed), after_opening);
}

#[test]
fn attributes_past_those_that_are_kept_are_read_again() {
    let value = |number: usize| format!("{number:09000}");
    let with_value =
        |it| [pax(b'x', &[&format!("SCHILY.xattr.a={}", value(it))]), file(&it.to_string(), b"")];
    let evidence = archive(&(0..1000).flat_map(with_value).collect::<Vec<_>>());
    let last = evidence.entry("/999").unwrap().stream("a").unwrap();
    assert!(last.read_to_vec().unwrap() == value(999).as_bytes());
}

#[test]
fn the_disk_in_an_ova_opens() {
    assert_eq!(
        read(&open_bytes(sample("tar/vm.ova")).unwrap(), "/disk.vmdk/a").unwrap(),
        b"second\n"
    );
}

#[test]
fn damage_is_withstood() {
    for name in ["gnu", "pax-0.0", "pax-1.0", "v7", "appended"] {
        withstands_damage(&Files::one("a.tar", bytes(name)), "a.tar", &OpenOptions::new());
    }
}
