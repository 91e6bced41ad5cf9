//! Sound EWF images, as `ewfacquire` writes them and as it cannot.

use sondage::image::ewf::{CaseField, Ewf};
use sondage::{Algorithm, ErrorKind, ImageFormat, Job, OpenOptions, Source, Zone};

use crate::common::{Files, assert_holds_manifest, assert_reads_as, has_finding, noise, sample};
use crate::common::{sha256, testdata, withstands_damage};
use crate::ewf_builder::{CHUNK, Segment, checked, segments, zlib};

const LAYOUTS: [&str; 13] = [
    "encase2.E01",
    "encase3.E01",
    "encase4.E01",
    "encase5.E01",
    "encase6.E01",
    "linen5.E01",
    "linen6.E01",
    "ftk.E01",
    "smart.s01",
    "ewf.e01",
    "ewfx.e01",
    "plain.E01",
    "sectors4k.E01",
];

pub(crate) fn set() -> Files {
    Files::samples("ewf", &["set.E01", "set.E02", "set.E03", "set.E04"])
}

#[test]
fn every_layout_reads_as_its_source_and_verifies() {
    let disk = sample("ewf/small.raw");
    for name in LAYOUTS {
        let evidence = Files::samples("ewf", &[name]).evidence(name).unwrap();
        assert_reads_as(&evidence.media().unwrap(), &disk);
        let image = evidence.layer::<Ewf>().unwrap();
        assert!(image.stored_digests().contains(&Algorithm::Md5.digest(&disk)), "{name}");
        assert_eq!(image.case_field(CaseField::CaseNumber), Some("case-7"), "{name}");
        assert_eq!(image.case_field(CaseField::Notes), Some("some notes"), "{name}");
        assert!(Job::new().verify(&evidence, &[]).unwrap().passed(), "{name}");
        assert_eq!(evidence.findings(), [], "{name}");
    }
}

#[test]
fn every_layout_withstands_damage() {
    for name in ["encase6.E01", "smart.s01", "ewfx.e01", "plain.E01", "disc.E01"] {
        withstands_damage(&Files::samples("ewf", &[name]), name, &OpenOptions::new());
    }
    withstands_damage(&segments(&noise(1, 9 * CHUNK), 3), "x.E01", &OpenOptions::new());
    withstands_damage(
        &Files::one("sample.E01", sample("sample.E01")),
        "sample.E01",
        &OpenOptions::new(),
    );
}

#[test]
fn metadata_keeps_what_each_layout_knows() {
    let open = |name| Ewf::open(&Files::samples("ewf", &[name]).input(name)).unwrap();
    assert_eq!(open("encase6.E01").acquired().unwrap().zone(), Zone::Utc);
    assert_eq!(open("encase2.E01").acquired().unwrap().zone(), Zone::Local);
    assert_eq!(open("sectors4k.E01").sector_size(), Some(4096));
    let sha1 = Algorithm::Sha1.digest(&sample("ewf/small.raw"));
    assert!(open("encase6.E01").stored_digests().contains(&sha1));
    assert!(open("ewfx.e01").stored_digests().contains(&sha1));

    let sectors = |it: &sondage::image::ewf::Session| {
        format!("{} {}\n", it.range().start / 2048, it.range().end / 2048 - 1)
    };
    let sessions: String = open("disc.E01").sessions().iter().map(sectors).collect();
    assert_eq!(sessions.as_bytes(), sample("ewf/disc.sessions"));
}

#[test]
fn the_bundled_image_opens_down_to_its_files() {
    for options in [OpenOptions::new(), OpenOptions::new().memory_map(true).cache_size(0)] {
        let evidence = options.open(testdata("sample.E01")).unwrap();
        let disk = evidence.media().unwrap().read_to_vec().unwrap();
        assert_eq!(sha256(&disk).as_bytes(), sample("sample.sha256").trim_ascii());
        assert_holds_manifest(&evidence, "/p1", "sample.manifest");
    }
}

#[test]
fn a_set_opens_from_any_segment_and_in_any_letter_case() {
    let disk = sample("ewf/large.raw");
    let files = set().with("SET.e03", set().bytes("set.E03")).without("set.E03");
    for name in ["set.E01", "set.E02", "set.E04"] {
        assert_reads_as(&files.evidence(name).unwrap().media().unwrap(), &disk);
    }
}

#[test]
fn names_go_on_past_e99_and_past_the_last_letter() {
    let disk = noise(2, 14_980 * CHUNK);
    let files = segments(&disk, 1);
    for name in ["x.E99", "x.EAA", "x.EZZ", "x.FAA", "x.ZZZ", "x.[AA"] {
        assert!(files.0.contains_key(std::path::Path::new(name)), "{name}");
    }
    let evidence = files.evidence("x.E01").unwrap();
    assert!(evidence.media().unwrap().read_to_vec().unwrap() == disk);
}

#[test]
fn encase_1_keeps_chunks_in_the_table_and_gives_no_section_sizes() {
    let disk = noise(3, 4 * CHUNK);
    let mut segment = Segment::new(1).without_sizes().volume(disk.len(), [0; 16]);
    let stored: Vec<_> = disk.chunks(CHUNK).map(checked).collect();
    let first = segment.bytes.len() + 76 + 24 + 4 * stored.len() + 4;
    let entries: Vec<u32> = (0..4).map(|index| (first + index * (CHUNK + 4)) as u32).collect();
    segment = segment.section("table", &[Segment::table(0, &entries), stored.concat()].concat());
    let evidence = Files::one("x.E01", segment.end("done")).evidence("x.E01").unwrap();
    assert_reads_as(&evidence.media().unwrap(), &disk);
    assert_eq!(evidence.findings(), []);
}

#[test]
fn bytes_past_the_last_sector_are_kept() {
    for len in [CHUNK + 513, 2 * CHUNK + 1] {
        let disk = noise(4, len);
        let evidence = segments(&disk, 10).evidence("x.E01").unwrap();
        assert_reads_as(&evidence.media().unwrap(), &disk);
    }
}

#[test]
fn acquisition_errors_are_reported_as_byte_ranges() {
    let disk = noise(5, 4 * CHUNK);
    let header = checked(&[&2u32.to_le_bytes()[..], &[0; 512]].concat());
    let entries = checked([1u32, 2, 6, 1].map(u32::to_le_bytes).as_flattened());
    let segment = Segment::new(1).volume(disk.len(), [0; 16]).chunks(&disk);
    let bytes = segment.section("error2", &[header, entries].concat()).end("done");
    let evidence = Files::one("x.E01", bytes).evidence("x.E01").unwrap();
    assert_eq!(evidence.layer::<Ewf>().unwrap().acquisition_errors(), [512..1536, 3072..3584]);
    assert!(has_finding(&evidence, "could not read 2 range"));
}

#[test]
fn offsets_of_encase_6_7_1_grow_into_the_compression_flag() {
    let disk = [vec![7; CHUNK], noise(6, 2 * CHUNK)].concat();
    let (first, rest) =
        (zlib(&disk[..CHUNK]), disk[CHUNK..].chunks(CHUNK).flat_map(checked).collect::<Vec<_>>());
    let head = Segment::new(1).volume(disk.len(), [0; 16]);
    let base = head.bytes.len() as u64;
    let (start, filler) = ((1u32 << 31) - first.len() as u32, Source::from_bytes(vec![0; 1 << 20]));
    let end = base + (1 << 31) + rest.len() as u64;
    let head = [head.bytes, Segment::descriptor("sectors", end, end - base)].concat();
    let entries = [start | 1 << 31, 1 << 31, (1 << 31) + CHUNK as u32 + 4];
    let tail = Segment::at(end).section("table", &Segment::table(base, &entries)).end("done");
    let padding = Source::concat(vec![filler; 2048]).unwrap().slice(0, u64::from(start) - 76);
    let parts =
        [Source::from_bytes(head), padding, Source::from_bytes([first, rest, tail].concat())];
    let evidence = OpenOptions::new().open_source(Source::concat(parts).unwrap()).unwrap();
    assert_reads_as(&evidence.media().unwrap(), &disk);
}

#[test]
fn encrypted_images_are_refused_rather_than_read_as_raw() {
    let ftk = [&b"ADCRYPT\0"[..], &noise(7, 4096)].concat();
    let error = Files::one("x.E01", ftk).evidence("x.E01").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Unsupported);
}

#[test]
fn the_start_of_1970_in_any_zone_is_no_time() {
    for (time, is_set) in [
        ("1970 1 1 1 0 0", false),
        ("Wed Dec 31 19:00:00 1969", false),
        ("2002 3 4 10 19 59", true),
    ] {
        let header = zlib(format!("1\nmain\nm\n{time}\n").as_bytes());
        let segment = Segment::new(1).section("header", &header).volume(CHUNK, [0; 16]);
        let files = Files::one("x.E01", segment.chunks(&[1; CHUNK]).end("done"));
        let image = Ewf::open(&files.input("x.E01")).unwrap();
        assert_eq!(image.acquired().is_some(), is_set, "{time}");
    }
}

#[test]
fn segments_are_found_wherever_the_set_is_taken() {
    let disk = noise(8, 120 * CHUNK);
    crate::splitraw::travel::assert_survives_travel(&segments(&disk, 1), "x.E01", &disk);
}

#[test]
fn a_chunk_in_zstd_is_read_among_those_in_zlib() {
    use ruzstd::encoding::{CompressionLevel, compress_to_vec};
    let disk = [[1; CHUNK], [2; CHUNK]].concat();
    let zstd = compress_to_vec(&disk[CHUNK..], CompressionLevel::Fastest);
    let stored = [(zlib(&disk[..CHUNK]), true), (zstd, true)];
    let bytes = Segment::new(1).volume(disk.len(), [0; 16]).stored(&stored).end("done");
    assert_reads_as(&Files::one("x.E01", bytes).evidence("x.E01").unwrap().media().unwrap(), &disk);
}

#[test]
fn a_long_list_of_errors_is_kept_whole_and_shown_in_part() {
    let header = checked(&[&70_000u32.to_le_bytes()[..], &[0; 512]].concat());
    let errors = [header, checked(&vec![0; 70_000 * 8])].concat();
    let segment = Segment::new(1).volume(CHUNK, [0; 16]).chunks(&[1; CHUNK]);
    let files = Files::one("x.E01", segment.section("error2", &errors).end("done"));
    let image = Ewf::open(&files.input("x.E01")).unwrap();
    assert_eq!(image.acquisition_errors().len(), 70_000);
    let shown = sondage::Layer::properties(&image);
    let is_cut = |it: &_| matches!(it, sondage::Value::List(list) if list.len() == 1 << 16);
    assert!(shown.get("acquisition_errors").is_some_and(is_cut));
}
