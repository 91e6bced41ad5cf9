use sondage::{ErrorKind, Evidence, Job, OpenOptions, Source, Verdict};

use crate::common::{Files, assert_reads_as, has_finding, open_bytes, put, sample};
use crate::common::{noise, withstands_damage};
use crate::cost::{Cost, MODEST, with_long_hole};
use crate::travel::assert_survives_travel;
use crate::udif_builder::{CHUNK_LEN, Image};
use crate::{assert_loses_only, be32, be64};

/// Where the entry of a table's first chunk lies, behind the header and a comment.
const FIRST_ENTRY: usize = 244;

fn with_verdict(evidence: &Evidence, verdict: Verdict) -> Vec<String> {
    let checks = evidence.layers()[0].verify(&Job::new());
    checks.iter().filter(|it| it.verdict() == verdict).map(|it| it.subject().into()).collect()
}

fn segmented(image: &Image, len: usize) -> Files {
    image.segments(len).fold(Files::default(), |files, (name, bytes)| files.with(&name, bytes))
}

#[test]
fn reads_every_codec_with_tables_in_either_place() {
    let image = Image::new();
    for bytes in [image.with_xml(), image.with_fork(b"")] {
        let evidence = open_bytes(bytes).unwrap();
        let disk = evidence.media().unwrap();
        assert_reads_as(&disk, &image.disk);
        assert_eq!(disk.hole_len(2 * CHUNK_LEN as u64).unwrap(), 2 * CHUNK_LEN as u64);
        assert_eq!((evidence.format(), evidence.findings()), ("udif", vec![]));
        let passed = with_verdict(&evidence, Verdict::Passed);
        assert_eq!(passed, ["data fork crc", "table 0 crc", "table 1 crc", "master crc"]);
        let shown = evidence.layers()[0].properties();
        assert_eq!(shown.get("compression").unwrap().to_string(), "adc, zlib, bzip2, lzfse, xz");
        assert!(shown.get("tables").unwrap().to_string().contains("name: Part, offset: 32768"));
    }
}

#[test]
fn reads_what_the_apple_dmg_crate_writes() {
    let evidence = open_bytes(sample("apple_images/crate.dmg")).unwrap();
    assert_reads_as(&evidence.media().unwrap(), &sample("apple_images/chunk").repeat(131));
    assert_eq!(with_verdict(&evidence, Verdict::Passed).len(), 4);
}

#[test]
fn checksums_cover_long_holes_and_find_a_changed_raw_chunk() {
    let (mut image, random) = (Image::new(), noise(2, 512));
    let raw = || (&random[..], (1, random.clone()));
    image.add_table(&[raw(), (&vec![0; 3 << 20], (0, vec![])), raw()]);
    assert_eq!(with_verdict(&open_bytes(image.with_xml()).unwrap(), Verdict::Passed).len(), 5);
    let mut bytes = image.with_xml();
    bytes[image.data.len() - 1] ^= 1;
    let failed = with_verdict(&open_bytes(bytes).unwrap(), Verdict::Failed);
    assert_eq!(failed, ["data fork crc", "table 2 crc"]);
}

#[test]
fn a_bad_chunk_or_table_spoils_only_its_range() {
    let check = |edit: &dyn Fn(&mut Image), chunks: std::ops::Range<usize>, kind| {
        let mut image = Image::new();
        edit(&mut image);
        let disk = open_bytes(image.with_xml()).unwrap().media().unwrap();
        assert_loses_only(
            &disk,
            &image.disk,
            chunks.start * CHUNK_LEN..chunks.end * CHUNK_LEN,
            kind,
        );
    };
    check(&|it| it.data[40] ^= 1, 0..1, ErrorKind::Corrupt);
    check(&|it| it.tables[1][0] = 0, 4..8, ErrorKind::Corrupt);
    check(&|it| put(&mut it.tables[0], FIRST_ENTRY + 16, be64(&[17])), 0..2, ErrorKind::Corrupt);
    let newer_codec = be32(&[0x8000_0009]);
    check(&|it| put(&mut it.tables[1], FIRST_ENTRY, &newer_codec), 4..5, ErrorKind::Unsupported);
}

#[test]
fn the_resource_fork_stands_in_for_broken_xml() {
    let image = Image::new();
    let evidence = open_bytes(image.with_fork(b"<plist><dict>")).unwrap();
    assert_reads_as(&evidence.media().unwrap(), &image.disk);
    assert!(has_finding(&evidence, "the resource fork is read instead"));
}

#[test]
fn without_tables_only_a_bare_disk_is_read() {
    let image = Image::new();
    assert_reads_as(
        &open_bytes(image.without_tables(&image.disk)).unwrap().media().unwrap(),
        &image.disk,
    );
    let error = open_bytes(image.without_tables(&image.data)).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
}

#[test]
fn an_image_that_is_cut_short_says_so() {
    let files =
        Files::one("a.dmg", Image::new().with_xml()).edited("a.dmg", |it| it.truncate(9000));
    let error = files.evidence("a.dmg").unwrap().entry("/").unwrap_err();
    assert_eq!((error.kind(), error.format()), (ErrorKind::Truncated, Some("udif")));
}

#[test]
fn joins_more_than_999_segments_in_any_letter_case() {
    let image = Image::new();
    let files = segmented(&image, 12);
    assert!(files.0.len() > 1000);
    let files =
        files.clone().without("a.002.dmgpart").with("A.002.DMGPART", files.bytes("a.002.dmgpart"));
    let evidence = files.evidence("a.dmg").unwrap();
    assert_reads_as(&evidence.media().unwrap(), &image.disk);
    assert_eq!(with_verdict(&evidence, Verdict::Passed).len(), files.0.len() + 3);
    assert!(files.evidence("a.003.dmgpart").unwrap_err().to_string().contains("open the first"));
}

#[test]
fn a_missing_or_foreign_segment_is_named_and_spoils_only_its_part() {
    let image = Image::new();
    let (files, raw_at) = (
        segmented(&image, 2000),
        image.data.windows(8).position(|it| *it == image.disk[CHUNK_LEN..][..8]),
    );
    let lost = CHUNK_LEN + 4000 - raw_at.unwrap();
    let foreign = files.clone().edited("a.003.dmgpart", |bytes| bytes[2000 + 64] ^= 1);
    for files in [files.without("a.003.dmgpart"), foreign] {
        let evidence = files.evidence("a.dmg").unwrap();
        assert!(has_finding(&evidence, "a.003.dmgpart"));
        assert_loses_only(
            &evidence.media().unwrap(),
            &image.disk,
            lost..lost + 2000,
            ErrorKind::MissingFile,
        );
    }
}

#[test]
fn withstands_damaged_images() {
    let image = Image::new();
    let whole = [image.with_xml(), image.with_fork(b"")].map(|bytes| Files::one("a.dmg", bytes));
    for files in whole.into_iter().chain([segmented(&image, 6000)]) {
        withstands_damage(&files, "a.dmg", &OpenOptions::new());
    }
}

#[test]
fn whole_tables_are_read_from_xml_that_is_not_well_formed() {
    let image = Image::new();
    let mut bytes = image.with_xml();
    let first_table = bytes.windows(6).position(|it| it == b"<data>").unwrap();
    bytes[first_table - 8..][..64].fill(0);
    let evidence = open_bytes(bytes).unwrap();
    assert!(has_finding(&evidence, "the tables that are whole are read"));
    let (disk, half) = (evidence.media().unwrap(), image.disk.len() / 2);
    assert_eq!(disk.slice(half as u64, half as u64).read_to_vec().unwrap(), image.disk[half..]);
    assert_eq!(disk.read_to_vec().unwrap_err().range(), Some(0..half as u64));
}

#[test]
fn segments_are_found_wherever_the_set_is_taken() {
    let image = Image::new();
    assert_survives_travel(&segmented(&image, 200), "a.dmg", &image.disk);
}

#[test]
fn a_list_costs_what_is_written_in_it() {
    let (image, cost) = (Image::new(), Cost::default());
    let mut bytes = image.with_xml();
    let mut trailer = bytes.split_off(bytes.len() - 512);
    put(&mut trailer, 224, be64(&[100 << 20]));
    let mut files = with_long_hole(Files::one("a.dmg", bytes), "a.dmg");
    let file = files.0.values_mut().next().unwrap();
    *file = Source::concat([file.clone(), Source::from_bytes(trailer)]).unwrap();
    let evidence = cost.watch(files).evidence("a.dmg").unwrap();
    assert!(cost.take().1 < MODEST);
    assert_reads_as(&evidence.media().unwrap(), &image.disk);
}

#[test]
fn a_wrong_count_of_segments_is_not_followed_to_its_end() {
    let (image, count) = (Image::new(), 50_000);
    let add = |files: Files, (name, mut bytes): (String, Vec<u8>)| {
        let trailer = bytes.len() - 512;
        put(&mut bytes, trailer + 60, be32(&[count]));
        files.with(&name, bytes)
    };
    let far = ("a.40000.dmgpart".to_owned(), image.with_xml());
    let cost = Cost::default();
    let mut files = image.segments(6000).fold(Files::default(), add);
    files.0.extend(cost.watch(add(Files::default(), far)).0);
    assert_reads_as(&files.evidence("a.dmg").unwrap().media().unwrap(), &image.disk);
    assert_eq!(cost.take(), (0, 0));
}
