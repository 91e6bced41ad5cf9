//! Files that are compressed whole.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use flate2::Compression;
use sondage::{Cancel, ErrorKind, Job, OpenOptions, Source, Verdict};

use crate::common::{
    Files, assert_reads_as, has_finding, noise, open_bytes, sample, withstands_damage,
};
use crate::{Storage, assert_verifies, checks};

const SAMPLES: [(&str, &str); 11] = [
    ("one.gz", "gzip"),
    ("members.gz", "gzip"),
    ("bgzip.gz", "gzip"),
    ("one.xz", "xz"),
    ("blocks.xz", "xz"),
    ("streams.xz", "xz"),
    ("wide.zst", "zstd"),
    ("frames.zst", "zstd"),
    ("pzstd.zst", "zstd"),
    ("blocks.bz2", "bzip2"),
    ("streams.bz2", "bzip2"),
];

fn lines() -> Vec<u8> {
    (0..300).flat_map(|number| format!("{number}\n").repeat(1000).into_bytes()).collect()
}

fn packed(name: &str) -> Vec<u8> {
    sample(&format!("compressed/{name}"))
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn in_one_pass(bytes: Vec<u8>, threads: usize) -> (sondage::Result<bool>, Vec<u8>) {
    let (input, mut output) = (Source::from_bytes(bytes).into(), Vec::new());
    (Job::new().threads(threads).decompress(&input, &mut output), output)
}

#[test]
fn every_writer_is_read_at_any_offset_and_in_one_pass() {
    let lines = lines();
    for (name, format) in SAMPLES {
        let evidence = open_bytes(packed(name)).unwrap();
        assert_eq!(evidence.format(), format);
        assert_reads_as(&evidence.media().unwrap(), &lines);
        assert_verifies(&evidence);
        assert_eq!(evidence.findings(), [], "{name}");
        for threads in [1, 3] {
            let (outcome, output) = in_one_pass(packed(name), threads);
            assert!(outcome.unwrap() && output == lines, "{name}");
        }
    }
    assert!(!in_one_pass(lines, 1).0.unwrap());
}

#[test]
fn the_header_of_gzip_is_shown() {
    let evidence = open_bytes(packed("one.gz")).unwrap();
    let shown = format!("{:?}", evidence.layers()[0].properties());
    assert!(shown.contains("lines") && shown.contains("2021-03-04T05:06:07"), "{shown}");
}

#[test]
fn a_disk_and_an_image_show_through() {
    let image = sample("sample.E01");
    let (bare, wrapped) = (open_bytes(image.clone()).unwrap(), open_bytes(gzip(&image)).unwrap());
    let disk = bare.media().unwrap().read_to_vec().unwrap();
    let paths = |it: &sondage::Evidence| -> Vec<_> {
        it.walk().map(|entry| entry.unwrap().path().to_owned()).collect()
    };
    assert_eq!(paths(&wrapped), paths(&bare));
    assert_eq!(paths(&open_bytes(gzip(&disk)).unwrap()), paths(&bare));
    assert!(wrapped.data("").unwrap().read_to_vec().unwrap() == image);
    assert!(wrapped.data("/").unwrap().read_to_vec().unwrap() == disk);
}

/// A zstd frame of stored blocks, which cannot restart.
fn one_frame(bytes: &[u8]) -> Vec<u8> {
    let mut frame = vec![0x28, 0xb5, 0x2f, 0xfd, 0, 0x58];
    for block in bytes.chunks(128 << 10) {
        frame.extend(&((block.len() as u32) << 3).to_le_bytes()[..3]);
        frame.extend(block);
    }
    [&frame[..], &[1, 0, 0]].concat()
}

#[test]
fn a_read_decodes_from_the_nearest_point() {
    let plain = noise(1, 6 << 20);
    let storage = Storage::new(gzip(&plain));
    let options = OpenOptions::new().cache_size(0);
    let media = options.open_source(Source::new(storage.clone())).unwrap().media().unwrap();
    for offset in [5 << 20, 3 << 20, 4 << 20] {
        storage.bytes_read.store(0, Relaxed);
        assert!(media.slice(offset, 99).read_to_vec().unwrap() == plain[offset as usize..][..99]);
        assert!(storage.bytes_read.load(Relaxed) < 512 << 10);
    }
}

#[test]
fn a_stream_that_cannot_restart_is_decoded_once_by_many_threads_and_says_so() {
    let plain = noise(2, 1 << 20).repeat(33);
    let storage = Storage::new(one_frame(&plain));
    let evidence = OpenOptions::new().open_source(Source::new(storage.clone())).unwrap();
    assert!(has_finding(&evidence, "out of order will be slow"));
    storage.bytes_read.store(0, Relaxed);
    let mut copy = Vec::new();
    Job::new().threads(8).copy(&evidence.media().unwrap(), &mut copy).unwrap();
    assert!(copy == plain);
    assert!(storage.bytes_read.load(Relaxed) < plain.len() as u64 * 5 / 4);
}

#[test]
fn the_first_pass_tells_its_progress_and_can_be_cancelled() {
    let bytes = gzip(&noise(3, 1 << 20));
    let [done, total] = [0; 2].map(|_| Arc::new(AtomicU64::new(0)));
    let count = |sum: Arc<AtomicU64>| move |bytes| _ = sum.fetch_add(bytes, Relaxed);
    let job = Job::new().progress(count(done.clone())).total(count(total.clone()));
    OpenOptions::new().first_pass(&job).open_source(Source::from_bytes(bytes.clone())).unwrap();
    assert_eq!([done.load(Relaxed), total.load(Relaxed)], [bytes.len() as u64; 2]);

    let cancel = Cancel::new();
    let job = Job::new().cancel_on(&cancel).progress(move |_| cancel.cancel());
    let opened = OpenOptions::new().first_pass(&job).open_source(Source::from_bytes(bytes));
    assert_eq!(opened.unwrap_err().kind(), ErrorKind::Cancelled);
}

#[test]
fn a_cut_stream_gives_what_it_has_and_then_an_error() {
    let lines = lines();
    for name in ["one.gz", "bgzip.gz", "blocks.xz", "frames.zst", "blocks.bz2"] {
        let mut bytes = packed(name);
        bytes.truncate(bytes.len() * 2 / 3 + 1);
        let evidence = open_bytes(bytes.clone()).unwrap();
        let media = evidence.media().unwrap();
        assert!(media.slice(0, 400_000).read_to_vec().unwrap() == lines[..400_000], "{name}");
        assert!(media.read_to_vec().is_err(), "{name}");
        assert!(!checks(&evidence, Verdict::Failed).is_empty(), "{name}");
        let (outcome, output) = in_one_pass(bytes, 2);
        assert!(outcome.is_err() && lines.starts_with(&output), "{name}");
    }
}

#[test]
fn a_bad_checksum_spoils_its_member_alone() {
    let parts = [noise(4, 100_000), noise(5, 100_000), noise(6, 100_000)];
    let mut members = parts.each_ref().map(|part| gzip(part));
    let crc = members[1].len() - 8;
    members[1][crc] ^= 1;
    let evidence = open_bytes(members.concat()).unwrap();
    let part =
        |number: u64| evidence.media().unwrap().slice(number * 100_000, 100_000).read_to_vec();
    assert!(part(0).unwrap() == parts[0] && part(2).unwrap() == parts[2]);
    assert_eq!(part(1).unwrap_err().range(), Some(0..100_000));
    assert!(has_finding(&evidence, "CRC is wrong"));
}

#[test]
fn bytes_after_the_last_member_are_not_passed_over() {
    for (name, _) in SAMPLES {
        let evidence = open_bytes([&packed(name)[..], b"and a little more"].concat()).unwrap();
        assert!(evidence.findings().iter().any(|it| it.is_damage()), "{name}");
        let sound = evidence.media().unwrap().slice(0, lines().len() as u64);
        assert!(sound.read_to_vec().unwrap() == lines(), "{name}");
    }
}

#[test]
fn nothing_is_given_that_a_failed_check_puts_in_doubt() {
    let is_refused = |bytes: Vec<u8>, offset: u64| {
        open_bytes(bytes).unwrap().media().unwrap().slice(offset, 1).read_to_vec().is_err()
    };
    let flipped = |mut bytes: Vec<u8>, from_end: usize| {
        let at = bytes.len() - from_end;
        bytes[at] ^= 1;
        bytes
    };
    // A frame that states no size, and so may have put the next in the wrong place.
    assert!(is_refused([flipped(packed("wide.zst"), 1), packed("wide.zst")].concat(), 1_200_000));
    // The check of a block, before an index of 12 bytes and a footer that is cut.
    let mut cut = flipped(packed("one.xz"), 25);
    cut.pop();
    assert!(is_refused(cut, 0));
    // Frames of one size are stepped over, and the last is followed by no other.
    let frames = packed("frames.zst");
    let second = memchr::memmem::find_iter(&frames, &frames[..4]).nth(1).unwrap();
    let frame = frames[..second].to_vec();
    assert!(is_refused(
        [&frame[..], &frame, &flipped(frame.clone(), 1), b"junk"].concat(),
        600_000
    ));
}

#[test]
fn a_frame_that_goes_on_in_zeros_ends_at_once() {
    let frame = one_frame(&noise(8, 2 << 20));
    let storage = Storage::new([&frame[..frame.len() - 3], &vec![0; 8 << 20]].concat());
    let evidence = OpenOptions::new().open_source(Source::new(storage.clone())).unwrap();
    assert!(has_finding(&evidence, "zeros") && storage.bytes_read.load(Relaxed) < 8 << 20);
}

#[test]
fn no_changed_bit_gives_wrong_bytes() {
    let (lines, mut random) = (lines(), fastrand::Rng::with_seed(7));
    for (name, _) in SAMPLES {
        for _ in 0..12 {
            let mut bytes = packed(name);
            let at = random.usize(12..bytes.len());
            bytes[at] ^= 1 << random.u8(..8);
            let media = open_bytes(bytes).unwrap().media().unwrap();
            let mut is_whole = media.len() == lines.len() as u64;
            for (offset, expected) in (0..).step_by(50_000).zip(lines.chunks(50_000)) {
                match media.slice(offset, expected.len() as u64).read_to_vec() {
                    Ok(read) => {
                        assert!(read == expected, "{name}, changed at {at}, read at {offset}")
                    }
                    Err(_) => is_whole = false,
                }
            }
            assert!(is_whole || media.read_to_vec().is_err(), "{name}, changed at {at}");
        }
    }
}

#[test]
fn streams_in_each_other_end_at_a_limit() {
    let nest = (0..20).fold(b"sherd".to_vec(), |inner, _| gzip(&inner));
    let error = open_bytes(nest).unwrap().file_system().err().unwrap();
    assert_eq!(error.kind(), ErrorKind::Limit);
}

#[test]
fn each_format_withstands_damage() {
    for name in ["members.gz", "blocks.xz", "frames.zst", "streams.bz2"] {
        withstands_damage(&Files::one(name, packed(name)), name, &OpenOptions::new());
    }
}
