//! SquashFS images from mksquashfs, against the tree that went in.

#[path = "../common/mod.rs"]
mod common;

use common::{Files, assert_holds_manifest, assert_reads_as, has_finding, open_bytes, put, sample};
use common::{space_faults, withstands_damage};
use sondage::fs::Reuse;
use sondage::{Entry, ErrorKind, Evidence, Job, OpenOptions};

const SAMPLES: [&str; 7] = ["gzip", "lzma", "lzo", "xz", "lz4", "zstd", "plain"];
const MANIFEST: &str = "squashfs/tree.manifest";

fn image(name: &str) -> Vec<u8> {
    sample(&format!("squashfs/{name}.sqfs"))
}

fn open(name: &str) -> Evidence {
    open_bytes(image(name)).unwrap()
}

fn find(bytes: &[u8], wanted: &[u8]) -> usize {
    bytes.windows(wanted.len()).rposition(|window| window == wanted).unwrap()
}

fn field(bytes: &[u8], at: usize) -> usize {
    u64::from_le_bytes(bytes[at..at + 8].try_into().unwrap()) as usize
}

fn orphans(evidence: &Evidence) -> Vec<Entry> {
    let all = evidence.walk().deleted(true).flatten();
    all.filter(|entry| entry.path().starts_with("/$OrphanFiles/")).collect()
}

#[test]
fn every_compressor_gives_the_tree() {
    let lines = sample(MANIFEST).iter().filter(|byte| **byte == b'\n').count();
    let long: String = (0..40_000).map(|number| format!("{:07}\n", number / 128)).collect();
    for name in SAMPLES {
        let evidence = open(name);
        assert_holds_manifest(&evidence, "/", MANIFEST);
        assert_eq!(evidence.walk().deleted(true).map(Result::unwrap).count(), lines, "{name}");
        assert_reads_as(&evidence.entry("/long").unwrap().data().unwrap(), long.as_bytes());
        assert!(Job::new().verify(&evidence, &[]).unwrap().passed(), "{name}");
        assert_eq!(space_faults(&evidence).unwrap(), "all that is in use has an owner", "{name}");
        assert_eq!(evidence.entry("/many/entry-é-150").unwrap_err().kind(), ErrorKind::NotFound);
    }
}

#[test]
fn metadata_is_as_it_was_set() {
    let evidence = open("gzip");
    let node = |path: &str| evidence.entry(path).unwrap().node().clone();
    assert_eq!((node("/noise").uid(), node("/noise").gid()), (Some(70_000), Some(80_000)));
    assert_eq!(node("/long").mode(), Some(0o4755));
    assert_eq!(node("/long").times().modified.unwrap().unix_seconds(), 1_614_834_367);
    assert_eq!((node("/hard").id(), node("/hard").links()), (node("/etc/hosts").id(), Some(2)));
    let device =
        sondage::Value::from(evidence.entry("/device").unwrap().details().unwrap()).to_string();
    assert!(device.contains("259") && device.contains("300"), "{device}");
    let by_id = evidence.entry_by_id(node("/hard").id()).unwrap();
    assert_eq!(by_id.read().unwrap(), b"127.0.0.1 localhost\n");
}

#[test]
fn attributes_are_read_where_they_are_shared() {
    let twin = open("xz").entry("/twin").unwrap();
    let read = |it: sondage::fs::Stream| {
        (it.name().to_string(), it.data().unwrap().read_to_vec().unwrap())
    };
    let mut found: Vec<_> = twin.streams().map(Result::unwrap).map(read).collect();
    found.sort();
    let expected =
        [("trusted.own", &b"twin"[..]), ("user.long", &[b'v'; 600]), ("user.short", b"value")];
    assert_eq!(found, expected.map(|(name, value)| (name.to_owned(), value.to_vec())));
}

#[test]
fn holes_and_extents_are_reported() {
    let (evidence, bytes) = (open("plain"), image("plain"));
    assert_eq!(evidence.entry("/sparse").unwrap().data().unwrap().hole_len(0).unwrap(), 1 << 17);
    let long = evidence.entry("/long").unwrap();
    let extents = long.extents().unwrap();
    assert!(bytes[extents[0].start as usize..extents[0].end as usize] == long.read().unwrap());
}

#[test]
fn a_damaged_block_spoils_only_its_range() {
    let mut bytes = image("gzip");
    bytes[open("gzip").entry("/long").unwrap().extents().unwrap()[0].start as usize + 50] ^= 1;
    let evidence = open_bytes(bytes).unwrap();
    let data = evidence.entry("/long").unwrap().data().unwrap();
    let error = data.read_to_vec().unwrap_err();
    assert_eq!((error.format(), error.range()), (Some("squashfs"), Some(0..128 << 10)));
    assert!(data.slice(128 << 10, 8).read_to_vec().unwrap() == b"0000128\n");
}

#[test]
fn what_a_damaged_folder_has_lost_is_found_as_orphans() {
    let mut bytes = image("plain");
    let name = find(&bytes, b"still");
    put(&mut bytes, name - 2, [0xff; 2]);
    let evidence = open_bytes(bytes).unwrap();
    assert_eq!(evidence.walk().filter(Result::is_err).count(), 1);
    let [folder, file] = &orphans(&evidence)[..] else { panic!("a folder and its file are lost") };
    assert_eq!(file.path(), format!("{}/hundred", folder.path()));
    assert_eq!(file.node().deletion().unwrap().reuse(), Reuse::Allocated);
    assert_eq!(file.read().unwrap(), b"0123456789".repeat(10));
    assert!(space_faults(&evidence).unwrap_err().concat().contains("no folder names it"));
}

#[test]
fn an_entry_that_leads_to_another_inode_is_an_error() {
    let mut bytes = image("plain");
    let [twin, noise] = [&b"twin"[..], b"noise"].map(|name| {
        let end = field(&bytes, 80);
        find(&bytes[..end], name)
    });
    bytes.copy_within(noise - 8..noise - 6, twin - 8);
    let error = open_bytes(bytes).unwrap().entry("/twin").unwrap_err();
    assert!(error.message().contains("another's inode"), "{error}");
}

#[test]
fn without_the_root_the_rest_is_found_as_orphans() {
    let mut bytes = image("gzip");
    let root_block = field(&bytes, 64) + (field(&bytes, 32) >> 16);
    bytes[root_block + 20] ^= 1;
    let evidence = open_bytes(bytes).unwrap();
    assert!(evidence.walk().any(|entry| entry.is_err()) && has_finding(&evidence, "root folder"));
    let is_hundred = |entry: &Entry| entry.path().ends_with("/er/still/hundred");
    assert!(orphans(&evidence).iter().any(is_hundred));
}

#[test]
fn other_versions_and_compressors_are_refused_by_name() {
    for (at, value, words) in [(28, 3, "before version 4"), (20, 9, "compressor 9")] {
        let mut bytes = image("gzip");
        bytes[at] = value;
        let error = open_bytes(bytes).and_then(|it| it.entry("/long")).unwrap_err();
        assert!(error.message().contains(words), "{error}");
    }
}

#[test]
fn images_withstand_damage() {
    for name in SAMPLES {
        withstands_damage(&Files::one("image", image(name)), "image", &OpenOptions::new());
    }
}
