//! Ex01, logical evidence, AFF4, FTK Imager's AD1 and encryption, and the E01 that X-Ways writes.

#[path = "../common/mod.rs"]
mod common;

mod ad1;
mod ad1_builder;
mod adcrypt;
mod aff4;
mod aff4_builder;
mod aff4_logical;
mod build;
mod logical;
#[path = "../virtual_disks/travel.rs"]
mod travel;
mod x_ways;
#[allow(dead_code, reason = "only stored members are needed here")]
#[path = "../archives/zip_writer.rs"]
mod zip_writer;

use build::{CHUNK_LEN, Chunk, Segment};
use common::{Files, assert_reads_as, has_finding, noise, withstands_damage};
use sondage::image::ewf::{CaseField, Ewf};
use sondage::{Algorithm, ErrorKind, ImageFormat, OpenOptions, Source};

const SPLIT: [&str; 2] = ["split.Ex01", "split.Ex02"];

/// As in `testdata/make/ewf2.sh`.
fn text(lines: usize) -> Vec<u8> {
    (0..lines).flat_map(|line| format!("{:07} ", line / 64).into_bytes()).collect()
}

fn original() -> Vec<u8> {
    [text(12288), vec![0; 65536], b"pattern!".repeat(4096), text(320)].concat()
}

fn disk(files: &Files, name: &str) -> Source {
    files.evidence(name).unwrap().media().unwrap()
}

/// Which chunks can be read. Those that can must be as `expected`.
fn readable(disk: &Source, expected: &[u8]) -> Vec<bool> {
    let chunks = (0..).step_by(CHUNK_LEN).zip(expected.chunks(CHUNK_LEN));
    let read = |(at, chunk): (u64, &[u8])| {
        disk.slice(at, chunk.len() as u64).read_to_vec().map(|it| assert!(it == chunk)).is_ok()
    };
    chunks.map(read).collect()
}

/// A disk of six chunks in two tables, the last chunk short.
fn built(method: u8) -> (Files, Vec<u8>) {
    let (random, words) = (noise(1, CHUNK_LEN), text(128));
    let file = Segment::new(b"EVF2", method, 1, 11)
        .chunks(0, &[Chunk::Compressed(&words), Chunk::Pattern(*b"12345678"), Chunk::Bare(&random)])
        .chunks(
            3,
            &[
                Chunk::Checksummed(&random),
                Chunk::Pattern([0; 8]),
                Chunk::Compressed(&words[..512]),
            ],
        )
        .list(6, 1, &[16, 0, 0, 0].map(u64::to_le_bytes).concat())
        .list(5, 1, &[3, 2].map(u64::to_le_bytes).concat())
        .finish(true);
    let pattern = b"12345678".repeat(128);
    let expected =
        [&words[..], &pattern, &random, &random, &[0; CHUNK_LEN], &words[..512]].concat();
    (Files::one("a.Ex01", file), expected)
}

#[test]
fn another_writers_images_read_as_what_went_in() {
    for set in [&["zlib.Ex01"][..], &["bzip2.Ex01"], &SPLIT] {
        let files = Files::samples("ewf2", set);
        let evidence = files.evidence(set[set.len() - 1]).unwrap();
        assert_eq!((evidence.format(), evidence.findings()), ("ewf2", Vec::new()));
        assert_reads_as(&evidence.media().unwrap(), &original());
        let image: &Ewf = evidence.layer().unwrap();
        assert_eq!(image.case_field(CaseField::Examiner), Some("examiner é"));
        assert_eq!(
            image.stored_digests(),
            [Algorithm::Md5, Algorithm::Sha1].map(|it| it.digest(&original()))
        );
        withstands_damage(&files, set[0], &OpenOptions::new());
    }
}

#[test]
fn every_kind_of_chunk_and_list_is_read_with_both_methods() {
    for method in [1, 2] {
        let (files, expected) = built(method);
        assert_reads_as(&disk(&files, "a.Ex01"), &expected);
        assert_eq!(disk(&files, "a.Ex01").hole_len(4096).unwrap(), 1024);
        let image = Ewf::open(&files.input("a.Ex01")).unwrap();
        assert_eq!(image.case_field(CaseField::Notes), Some("two\nlines"));
        assert_eq!(image.case_field(CaseField::SerialNumber), Some("S1"));
        assert_eq!(image.acquired().unwrap().to_string(), "1970-01-02T00:00:00Z");
        assert_eq!(image.acquisition_errors().first(), Some(&(1536..2560)));
        assert_eq!(image.sessions()[0].range(), 0..5632);
        withstands_damage(&files, "a.Ex01", &OpenOptions::new());
    }
}

#[test]
fn damage_spoils_only_what_it_touches() {
    let (files, expected) = built(2);
    let pattern_at = files.bytes("a.Ex01").windows(8).position(|it| it == b"12345678").unwrap();
    let (table_at, descriptor_at) = (pattern_at - 48, pattern_at + 48);
    let after = |edit: &dyn Fn(&mut Vec<u8>)| {
        readable(&disk(&files.clone().edited("a.Ex01", edit), "a.Ex01"), &expected)
    };
    let first_lost = [false, false, false, true, true, true];
    assert_eq!(after(&|it| it[pattern_at] ^= 1), [true, false, false, true, true, true]);
    assert_eq!(after(&|it| it[table_at] ^= 1), first_lost);
    assert_eq!(after(&|it| it[descriptor_at] ^= 1), first_lost);
    assert_eq!(
        after(&|it| it[table_at - 64 - CHUNK_LEN - 40] ^= 1),
        [false, true, true, true, true, true]
    );
    assert_eq!(after(&|it| it.truncate(descriptor_at + 777)), first_lost.map(|it| !it));
    assert_eq!(after(&|it| it.truncate(it.len() - 5)), [true; 6]);
}

#[test]
fn a_long_series_is_followed_past_missing_and_foreign_segments() {
    let expected = noise(2, 780 * CHUNK_LEN);
    let name = |number: usize| match number.checked_sub(100) {
        None => format!("a.Ex{number:02}"),
        Some(index) => {
            let letters = [
                b'x' + (index / 676) as u8,
                b'A' + (index / 26 % 26) as u8,
                b'A' + (index % 26) as u8,
            ];
            format!("a.E{}", str::from_utf8(&letters).unwrap())
        }
    };
    let files =
        (1..).zip(expected.chunks(CHUNK_LEN)).fold(Files::default(), |files, (number, chunk)| {
            let segment = Segment::new(b"EVF2", 1, number as u32, 1560);
            let segment = segment.chunks(number as u64 - 1, &[Chunk::Checksummed(chunk)]);
            files.with(&name(number), segment.finish(number == 780))
        });
    assert_reads_as(&disk(&files, "a.EyAB"), &expected);

    let files = files.without("a.ExAA").edited("a.Ex03", |it| it[20] ^= 1);
    let evidence = files.evidence("a.Ex01").unwrap();
    assert!(
        has_finding(&evidence, "needs a.ExAA")
            && has_finding(&evidence, "a.Ex03 belongs to another")
    );
    let read = readable(&evidence.media().unwrap(), &expected);
    assert_eq!((0..780).filter(|index| !read[*index]).collect::<Vec<_>>(), [2, 99]);
}

#[test]
fn encryption_is_refused() {
    for signature in [b"EVF2", b"LEF2"] {
        let file = Segment::new(signature, 1, 1, 2).section(3, 3, &noise(1, 1024)).finish(true);
        assert_eq!(common::open_bytes(file).unwrap_err().kind(), ErrorKind::Unsupported);
    }
}

#[test]
fn segments_are_found_wherever_the_set_is_taken() {
    travel::assert_survives_travel(&Files::samples("ewf2", &SPLIT), SPLIT[0], &original());
}

#[test]
fn a_new_compression_method_is_named_and_not_called_damage() {
    let error = built(3).0.evidence("a.Ex01").unwrap_err();
    assert!(error.kind() == ErrorKind::Unsupported && error.to_string().contains("method 3"));
}

#[test]
fn a_few_bytes_of_case_data_do_not_become_megabytes() {
    let bomb = build::bare_bzip2(&vec![b'a'; 5 << 20]);
    assert!(bomb.len() < 100);
    let chunk = [7; CHUNK_LEN];
    let segment = Segment::new(b"EVF2", 2, 1, 2).section(2, 0, &bomb);
    let files = Files::one("a.Ex01", segment.chunks(0, &[Chunk::Bare(&chunk)]).finish(true));
    assert!(has_finding(&files.evidence("a.Ex01").unwrap(), "case data: it gives more than"));
    assert_reads_as(&disk(&files, "a.Ex01"), &chunk);
}
