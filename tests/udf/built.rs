//! Volumes that are built here, in each kind of partition.

use sondage::fs::{NodeKind, Reuse};
use sondage::{Evidence, Job, OpenOptions, Value, Zone};

use crate::build::*;
use crate::common::{
    Files, assert_reads_as, has_finding, noise, open_bytes, put, space_faults, withstands_damage,
};

const LAYOUTS: [Layout; 4] = [Layout::Plain, Layout::Sparable, Layout::Metadata, Layout::Virtual];
const NAMES: [(&str, u32); 5] =
    [("pieces", 2), ("link", 7), ("device", 8), ("chained", 9), ("folder", 15)];

fn pieces() -> Vec<u8> {
    [noise(1, 4096), vec![0; 1536], noise(2, 700)].concat()
}

fn attributes(block: u32, kind: u32, body: &[u8]) -> Vec<u8> {
    [&tagged(262, block, vec![0; 24])[..], &words(&[kind, 1, 12 + body.len() as u32]), body]
        .concat()
}

fn disc(layout: Layout) -> Disc {
    let mut disc = Disc::new(layout);
    // The names cross from one block into the next, and from one piece of the metadata file too.
    let names: Vec<_> = NAMES.iter().flat_map(|(name, block)| disc.name(name, 0, *block)).collect();
    let names = [names, disc.name(&"x".repeat(250), 0, 7), disc.name("last", 0, 7)].concat();
    disc.metadata(5, &names);
    disc.put(
        266,
        ROOT,
        entry(ROOT, FOLDER, SHORT, names.len(), &[], &words(&[names.len() as u32, 5])),
    );

    disc.data(98, &noise(1, 4096));
    disc.data(110, &noise(3, 512));
    disc.data(90, &noise(2, 700));
    let mut onward = disc.pointer(3);
    onward[3] = 3 << 6;
    let named = attributes(2, 65536, &record(40, &[(0, &[4]), (5, b"*Maker"), (36, b"mark")]));
    let extents = [long(0, 4096, 98), long(2, 1024, 0), onward].concat();
    let mut file = entry(2, FILE, LONG, pieces().len(), &named, &extents);
    put(&mut file, 152, disc.pointer(13));
    disc.put(266, 2, file);
    disc.put(258, 3, [record(24, &[(20, &[32])]), long(1, 512, 110), long(0, 700, 90)].concat());
    disc.embed(13, 13, &disc.name("notes", 0, 14));
    disc.embed(14, FILE, b"a stream");

    disc.embed(7, 12, b"\x02\0\0\0\x03\0\0\0\x05\x03\0\0\x10\x03\xa9");
    disc.put(266, 8, entry(8, 6, EMBEDDED, 0, &attributes(8, 12, &words(&[0, 259, 300])), &[]));
    for (block, contents) in [(9, b"old"), (11, b"new")] {
        let mut version = entry(block, FILE, EMBEDDED, 3, &[], contents);
        put(&mut version, 20, 4096u16.to_le_bytes());
        disc.put(266, block, version);
    }
    disc.put(259, 10, record(52, &[(36, &disc.pointer(11))]));
    disc.put(260, 12, vec![0; 36]);
    disc.embed(15, FOLDER, &disc.name("inner", 0, 16));
    disc.embed(16, FILE, b"inside");
    disc
}

fn read(evidence: &Evidence, path: &str) -> Vec<u8> {
    evidence.entry(path).unwrap().read().unwrap()
}

fn flipped(layout: Layout, place: impl Fn(&Disc) -> usize) -> Evidence {
    let disc = disc(layout);
    let (at, mut bytes) = (place(&disc), disc.finish());
    bytes[at] ^= 1;
    open_bytes(bytes).unwrap()
}

/// The path, the state and the contents of each deleted entry.
fn deleted(evidence: &Evidence) -> Vec<(String, Reuse, Option<Vec<u8>>)> {
    let files = evidence.walk().deleted(true).flatten().filter(|it| it.is_file());
    files
        .filter_map(|it| Some((it.path().into(), it.node().deletion()?.reuse(), it.read().ok())))
        .collect()
}

#[test]
fn every_kind_of_partition_gives_every_kind_of_entry() {
    for layout in LAYOUTS {
        let evidence = open_bytes(disc(layout).finish()).unwrap();
        let entry = |path| evidence.entry(path).unwrap();
        assert_eq!(evidence.walk().deleted(true).map(Result::unwrap).count(), 8, "{layout:?}");
        assert_reads_as(&entry("/pieces").data().unwrap(), &pieces());
        assert_eq!(entry("/pieces").stream("notes").unwrap().read_to_vec().unwrap(), b"a stream");
        assert_eq!(entry("/pieces").stream("*Maker").unwrap().read_to_vec().unwrap(), b"mark");
        assert_eq!(entry("/last").link_target().unwrap().to_string(), "/../Ω");
        assert_eq!(entry("/device").kind(), NodeKind::BlockDevice);
        assert_eq!(
            entry("/device").details().unwrap().get("device_minor").and_then(Value::as_u64),
            Some(300)
        );
        assert_eq!(read(&evidence, "/chained"), b"new");
        let node = entry("/folder/inner").node().clone();
        assert_eq!(evidence.entry_by_id(node.id()).unwrap().read().unwrap(), b"inside");
        assert_eq!((node.mode(), node.uid(), node.gid()), (Some(0o4754), Some(7), None));
        let time = node.times().modified.unwrap();
        assert_eq!(
            (time.to_string().as_str(), time.zone()),
            ("2021-03-04T05:06:07.123456Z", Zone::Offset(-300))
        );
        assert!(Job::new().verify(&evidence, &[]).unwrap().passed(), "{layout:?}");
        withstands_damage(&Files::one("disc", disc(layout).finish()), "disc", &OpenOptions::new());
    }
}

#[test]
fn extents_follow_a_packet_that_has_moved() {
    let bytes = disc(Layout::Sparable).finish();
    let extents = open_bytes(bytes.clone()).unwrap().entry("/pieces").unwrap().extents().unwrap();
    let stored: Vec<_> =
        extents.iter().map(|it| &bytes[it.start as usize..it.end as usize]).collect();
    assert_eq!((stored.len(), stored.concat()), (4, [noise(1, 4096), noise(2, 700)].concat()));
}

#[test]
fn each_backup_is_used_with_a_finding() {
    let metadata = disc(Layout::Metadata);
    let cases = [
        (Layout::Plain, 256 * BLOCK + 20, "the first anchor"),
        (Layout::Plain, 21 * BLOCK + 250, "the reserve ones are used"),
        (Layout::Plain, 32769 + 2048, "announce UDF are lost"),
        (Layout::Sparable, 270 * BLOCK + 60, "the sparing table in block 270"),
        (Layout::Metadata, (START + 180) * BLOCK + 60, "its mirror is used"),
        (Layout::Metadata, metadata.offset_of(2) + 60, "its mirror is used"),
        (Layout::Metadata, metadata.offset_of(5) + 40, "its mirror is used"),
    ];
    for (layout, at, words) in cases {
        let evidence = flipped(layout, |_| at);
        assert_eq!(read(&evidence, "/pieces"), pieces(), "{words}");
        assert!(has_finding(&evidence, words), "{words}");
    }
}

#[test]
fn damage_spoils_only_what_lies_under_it() {
    let evidence = flipped(Layout::Plain, |disc| disc.offset_of(3) + 30);
    let data = evidence.entry("/pieces").unwrap().data().unwrap();
    assert_eq!(data.slice(0, 5120).read_to_vec().unwrap(), pieces()[..5120]);
    assert!(data.slice(5120, 1).read_to_vec().is_err());

    let evidence = flipped(Layout::Plain, |disc| disc.offset_of(5) + 40);
    assert_eq!(evidence.walk().partition::<Vec<_>, _>(Result::is_ok).1.len(), 1);
    assert_eq!(read(&evidence, "/chained"), b"new");
    assert_eq!(
        deleted(&evidence),
        [("/$OrphanFiles/OrphanFile-2".into(), Reuse::Allocated, Some(pieces()))]
    );

    let evidence = flipped(Layout::Plain, |disc| disc.offset_of(15) + 60);
    assert!(evidence.entry("/folder").is_err());
    assert_eq!(deleted(&evidence)[0].2.as_deref(), Some(&b"inside"[..]));
    assert!(space_faults(&evidence).unwrap_err().concat().contains("entry 16 is in use"));
}

#[test]
fn a_deleted_name_has_contents_only_while_its_entry_is_its_own() {
    let mut disc = disc(Layout::Plain);
    let names = [
        ("inner", 0, 16),
        ("free", DELETED, 20),
        ("taken", DELETED, 21),
        ("other", DELETED, 22),
        ("moved", DELETED, 16),
    ];
    disc.embed(
        15,
        FOLDER,
        &names.map(|(name, flags, block)| disc.name(name, flags, block)).concat(),
    );
    disc.embed(20, FILE, b"gone");
    disc.put(266, 21, entry(21, FILE, LONG, 4, &[], &long(0, 4, 90)));
    disc.put(266, 22, entry(23, FILE, EMBEDDED, 3, &[], b"not"));
    disc.release(&[20, 21, 22]);
    let evidence = open_bytes(disc.finish()).unwrap();
    let expected = [
        ("/folder/free".into(), Reuse::Free, Some(b"gone".to_vec())),
        ("/folder/moved".into(), Reuse::Allocated, Some(b"inside".to_vec())),
        ("/folder/other".into(), Reuse::Lost, None),
        ("/folder/taken".into(), Reuse::Reallocated, Some(noise(2, 700)[..4].to_vec())),
    ];
    assert_eq!(deleted(&evidence), expected);
    assert_eq!(space_faults(&evidence).unwrap(), "all that is in use has an owner");
}

#[test]
fn a_live_block_that_is_marked_free_fails_and_an_open_volume_is_noted() {
    let mut disc = disc(Layout::Plain);
    disc.release(&[91]);
    disc.describe(9, 40, vec![0; 88]);
    let evidence = open_bytes(disc.finish()).unwrap();
    assert!(space_faults(&evidence).unwrap_err().concat().contains("of entry 2 are marked free"));
    assert!(has_finding(&evidence, "was not closed"));
}

#[test]
fn an_earlier_virtual_table_is_a_snapshot_and_the_fallback() {
    let mut bytes = disc(Layout::Virtual).finish();
    let mut table = bytes[(START + 185) * BLOCK + 216..][..272].to_vec();
    put(&mut table, 132, words(&[185]));
    put(&mut table, 152 + 16 * 4, words(&[186]));
    put(
        &mut bytes,
        (START + 186) * BLOCK,
        tagged(266, 16, entry(16, FILE, EMBEDDED, 5, &[], b"later")),
    );
    put(
        &mut bytes,
        (START + 187) * BLOCK,
        tagged(266, 187, entry(187, 248, EMBEDDED, 272, &[], &table)),
    );
    let files = Files::one("disc", bytes.clone());
    assert_eq!(read(&files.evidence("disc").unwrap(), "/folder/inner"), b"later");
    let earlier = OpenOptions::new().snapshot("1").open_with(files, "disc").unwrap();
    assert_eq!(read(&earlier, "/folder/inner"), b"inside");

    bytes[(START + 187) * BLOCK + 400] ^= 1;
    let evidence = open_bytes(bytes).unwrap();
    assert_eq!(read(&evidence, "/folder/inner"), b"inside");
    assert!(has_finding(&evidence, "a later one may be lost"));
}

#[test]
fn an_entry_of_no_stated_type_is_a_file() {
    let mut disc = disc(Layout::Plain);
    disc.embed(16, 0, b"untyped");
    let evidence = open_bytes(disc.finish()).unwrap();
    assert!(evidence.entry("/folder/inner").unwrap().is_file());
    assert_eq!(read(&evidence, "/folder/inner"), b"untyped");
}
