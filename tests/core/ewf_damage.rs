//! Each way in which EWF images are found broken.

use std::ffi::OsString;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use sondage::{ErrorKind, Evidence, Job, OpenOptions, Resolver, Source, Verdict};

use crate::common::{Files, has_finding, noise, put, sample};
use crate::ewf_builder::{CHUNK, Segment, checked, segments, zlib};

const SAMPLE_CHUNK: u64 = 32_768;

/// Where the descriptor of each section of this kind begins.
fn sections(bytes: &[u8], kind: &str) -> Vec<usize> {
    let name = format!("{kind}\0\0\0\0");
    (0..bytes.len()).filter(|at| bytes[*at..].starts_with(name.as_bytes())).collect()
}

/// The ranges that a salvage loses. All else must be `disk`.
fn lost(evidence: &Evidence, disk: &[u8]) -> Vec<Range<u64>> {
    let (mut copy, mut expected) = (Vec::new(), disk.to_vec());
    let damage = Job::new().salvage(true).copy(&evidence.media().unwrap(), &mut copy).unwrap();
    let ranges: Vec<_> = damage.iter().map(|damage| damage.range()).collect();
    ranges.iter().for_each(|range| expected[range.start as usize..range.end as usize].fill(0));
    assert!(copy == expected, "what was read differs");
    assert!(!Job::new().verify(evidence, &[]).unwrap().passed());
    ranges
}

fn chunks(numbers: Range<usize>) -> [Range<u64>; 1] {
    std::array::from_fn(|_| (numbers.start * CHUNK) as u64..(numbers.end * CHUNK) as u64)
}

/// Three groups of four chunks, edited.
fn three_groups(edit: impl FnOnce(&mut Vec<u8>)) -> (Evidence, Vec<u8>) {
    let disk = noise(1, 12 * CHUNK);
    let mut bytes = disk
        .chunks(4 * CHUNK)
        .fold(Segment::new(1).volume(disk.len(), [1; 16]), Segment::chunks)
        .end("done");
    edit(&mut bytes);
    (Files::one("x.E01", bytes).evidence("x.E01").unwrap(), disk)
}

#[test]
fn a_bad_chunk_spoils_only_the_reads_that_touch_it() {
    for (number, at) in [(4, 100), (5, CHUNK + 100)] {
        let (evidence, disk) = three_groups(|bytes| {
            let at = sections(bytes, "sectors")[1] + 76 + at;
            bytes[at] ^= 1;
        });
        assert_eq!(lost(&evidence, &disk), chunks(number..number + 1));
        let error = evidence.media().unwrap().read_to_vec().unwrap_err();
        assert_eq!((error.kind(), error.format()), (ErrorKind::Corrupt, Some("ewf")));
        assert_eq!(error.range().as_slice(), chunks(number..number + 1));
    }
}

#[test]
fn a_bad_table_gives_way_to_its_mirror_or_to_the_chunks_checksums() {
    let (count, entry) = (76, 76 + 24 + 8);
    for (kinds, at, expected) in [
        (&["table"][..], entry, None),
        (&["table"], count, None),
        (&["table2"], entry, None),
        (&["table", "table2"], count, None),
        (&["table", "table2"], entry, Some(6..7)),
    ] {
        let (evidence, disk) = three_groups(|bytes| {
            for kind in kinds {
                let at = sections(bytes, kind)[1] + at;
                bytes[at] ^= 0x10;
            }
        });
        assert_eq!(
            lost(&evidence, &disk),
            Vec::from_iter(expected.into_iter().flat_map(chunks)),
            "{kinds:?} {at}"
        );
    }
}

#[test]
fn a_bad_count_in_a_table_without_a_mirror_is_worked_out() {
    let files = Files::samples("ewf", &["smart.s01"]).edited("smart.s01", |bytes| {
        let at = sections(bytes, "table")[0] + 76;
        bytes[at] = 200;
    });
    assert_eq!(lost(&files.evidence("smart.s01").unwrap(), &sample("ewf/small.raw")), []);
}

#[test]
fn a_bad_section_header_is_stepped_over() {
    for kind in ["sectors", "table", "table2"] {
        for damaged in [0..3, 17..18, 40..41, 0..76] {
            let (evidence, disk) = three_groups(|bytes| {
                let at = sections(bytes, kind)[1];
                bytes[at..][damaged.clone()].fill(0x55);
            });
            assert_eq!(lost(&evidence, &disk), [], "{kind} {damaged:?}");
        }
    }
}

#[test]
fn chunks_after_a_wiped_group_keep_their_places() {
    let (evidence, disk) = three_groups(|bytes| {
        let starts = sections(bytes, "sectors");
        bytes[starts[1]..starts[2]].fill(0);
    });
    assert_eq!(lost(&evidence, &disk), chunks(4..8));
}

#[test]
fn an_acquisition_that_was_cut_off_reads_up_to_the_cut() {
    let (evidence, disk) = three_groups(|bytes| {
        let last = sections(bytes, "sectors")[2];
        put(bytes, last, Segment::descriptor("sectors", last as u64, 0));
        bytes.truncate(last + 76 + 3 * CHUNK + 200);
    });
    assert_eq!(lost(&evidence, &disk), chunks(11..12));

    let files =
        Files::samples("ewf", &["plain.E01"]).edited("plain.E01", |bytes| bytes.truncate(110_000));
    let disk = sample("ewf/small.raw");
    let ranges = lost(&files.evidence("plain.E01").unwrap(), &disk);
    assert_eq!((ranges.len(), ranges[0].clone()), (1, 3 * SAMPLE_CHUNK..disk.len() as u64));
}

#[test]
fn a_bad_file_header_or_volume_section_is_survived() {
    let disk = noise(2, 9 * CHUNK);
    for (name, at) in
        [("x.E01", 0), ("x.E02", 2), ("x.E02", 10), ("x.E01", 9), ("x.E01", 13 + 76 + 16)]
    {
        let evidence =
            segments(&disk, 3).edited(name, |bytes| bytes[at] ^= 0x40).evidence("x.E01").unwrap();
        assert_eq!(lost(&evidence, &disk), [], "{name} {at}");
    }
}

#[test]
fn a_missing_segment_is_named_and_the_others_are_read() {
    let disk = noise(3, 15 * CHUNK);
    for (missing, open, expected) in [
        (&["x.E01"][..], "x.E02", 0..3),
        (&["x.E03"], "x.E01", 6..9),
        (&["x.E05"], "x.E01", 12..15),
        (&["x.E02", "x.E03"], "x.E01", 3..9),
        // Nothing says where the segment between two gaps belongs.
        (&["x.E02", "x.E04"], "x.E01", 3..12),
    ] {
        let files = missing.iter().fold(segments(&disk, 3), |files, name| files.without(name));
        let evidence = files.with("x.log", b"not a segment".to_vec()).evidence(open).unwrap();
        assert_eq!(lost(&evidence, &disk), chunks(expected));
        let error = evidence.media().unwrap().read_to_vec().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::MissingFile);
        assert!(error.to_string().contains(missing[0]), "{error}");
        assert!(missing.iter().all(|name| has_finding(&evidence, name)));
    }
}

#[test]
fn a_segment_of_another_set_or_in_another_place_is_not_read() {
    let disk = noise(4, 12 * CHUNK);
    let files = segments(&disk, 3);
    for (len, set_id) in [(disk.len(), [8; 16]), (2 * disk.len(), [0; 16])] {
        let foreign = Segment::new(2).volume(len, set_id).chunks(&noise(5, 3 * CHUNK));
        let evidence = files.clone().with("x.E02", foreign.end("next")).evidence("x.E01").unwrap();
        assert_eq!(lost(&evidence, &disk), chunks(3..6));
        assert!(has_finding(&evidence, "another acquisition"));
    }

    let swapped =
        files.clone().with("x.E02", files.bytes("x.E03")).with("x.E03", files.bytes("x.E02"));
    assert_eq!(lost(&swapped.evidence("x.E01").unwrap(), &disk), chunks(3..9));
    let shifted =
        files.clone().with("x.E02", files.bytes("x.E03")).with("x.E03", files.bytes("x.E04"));
    assert_eq!(lost(&shifted.without("x.E04").evidence("x.E01").unwrap(), &disk), chunks(3..12));
}

#[test]
fn a_dual_image_fails_verification() {
    let (evidence, disk) = three_groups(|bytes| {
        let starts = sections(bytes, "sectors");
        put(bytes, 13, Segment::descriptor("volume", starts[0] as u64, starts[1] as u64 - 13));
    });
    assert_eq!(lost(&evidence, &disk), []);
    assert!(has_finding(&evidence, "another image"));
}

#[test]
fn stored_blocks_of_tableau_imagers_are_read_if_their_checksum_holds() {
    let disk = noise(5, 2 * CHUNK);
    let faulty = |chunk: &[u8]| {
        let header = [&[0x78, 0x01, 0x01][..], &(CHUNK as u16).to_le_bytes(), &[0, 0]].concat();
        ([&header, chunk, &adler2::adler32_slice(chunk).to_be_bytes()].concat(), true)
    };
    let mut stored: Vec<_> = disk.chunks(CHUNK).map(faulty).collect();
    stored[1].0[20] ^= 1;
    let bytes = Segment::new(1).volume(disk.len(), [0; 16]).stored(&stored).end("done");
    let evidence = Files::one("x.E01", bytes).evidence("x.E01").unwrap();
    assert_eq!(lost(&evidence, &disk), chunks(1..2));
    assert!(has_finding(&evidence, "Tableau"));
}

#[test]
fn a_forged_chunk_passes_the_blocks_and_fails_the_digest() {
    let md5 = sondage::Algorithm::Md5.digest(&[1; CHUNK]);
    let segment = Segment::new(1).volume(CHUNK, [0; 16]).stored(&[(zlib(&[2; CHUNK]), true)]);
    let bytes = segment.section("hash", &checked(&[md5.as_bytes(), &[0; 16]].concat())).end("done");
    let evidence = Files::one("x.E01", bytes).evidence("x.E01").unwrap();
    let verification = Job::new().verify(&evidence, &[]).unwrap();
    let failed = verification.checks().iter().filter(|check| check.verdict() != Verdict::Passed);
    assert_eq!(failed.map(|check| check.subject()).collect::<Vec<_>>(), ["md5"]);
}

#[test]
fn a_high_segment_number_does_not_have_every_name_before_it_tried() {
    struct Counting(Files, Arc<AtomicUsize>);

    impl Resolver for Counting {
        fn open(&self, path: &Path) -> sondage::Result<Source> {
            self.1.fetch_add(1, Ordering::Relaxed);
            self.0.open(path)
        }

        fn list(&self, folder: &Path) -> sondage::Result<Vec<OsString>> {
            self.0.list(folder)
        }
    }

    let bytes = Segment::new(60_000).volume(CHUNK, [0; 16]).end("done");
    let tries = Arc::new(AtomicUsize::new(0));
    let folder = Counting(Files::one("x.bin", bytes), tries.clone());
    assert!(has_finding(&OpenOptions::new().open_with(folder, "x.bin").unwrap(), "needs x.E02"));
    assert!(tries.load(Ordering::Relaxed) < 100);
}
