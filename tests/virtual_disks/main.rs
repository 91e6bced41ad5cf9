//! QCOW, VHD, VHDX, VMDK, VDI and Parallels: what QEMU wrote, and built inputs for the rest.

#[path = "../common/mod.rs"]
mod common;

mod cost;
mod pdi;
mod qcow;
mod stand_ins;
mod travel;
mod vdi;
mod vhd;
mod vhdx;
mod vmdk;

use std::ops::Range;

use common::{Files, assert_reads_as, sample, withstands_damage};
use sondage::{ErrorKind, OpenOptions, Source};

const PASSWORD: &str = "trowel";

/// An image and the files that it needs.
type Set = &'static [&'static str];

const OF_ORIGINAL: &[Set] = &[
    &["v1.qcow"],
    &["v1-deflate.qcow"],
    &["v2.qcow2"],
    &["v3.qcow2"],
    &["512.qcow2"],
    &["2m.qcow2"],
    &["preallocated.qcow2"],
    &["deflate.qcow2"],
    &["deflate-1k.qcow2"],
    &["zstd.qcow2"],
    &["extended.qcow2"],
    &["extended-deflate.qcow2"],
    &["extended-zstd.qcow2"],
    &["external.qcow2", "external.data"],
    &["external-raw.qcow2", "external-raw.data"],
    &["fixed.vhd"],
    &["dynamic.vhd"],
    &["fixed.vhdx"],
    &["dynamic.vhdx"],
    &["8m.vhdx"],
    &["sparse.vmdk"],
    &["stream.vmdk"],
    &["flat.vmdk", "flat-flat.vmdk"],
    &["split-flat.vmdk", "split-flat-f001.vmdk"],
    &["split.vmdk", "split-s001.vmdk"],
    &["dynamic.vdi"],
    &["fixed.vdi"],
    &["bare.hds"],
    &["31k.hds"],
];

const OF_CHANGED: &[Set] = &[
    &["on-v1.qcow", "v1.qcow"],
    &["on-deflate.qcow2", "deflate.qcow2"],
    &["on-raw.qcow2", "original.raw"],
    &["on-vhd.qcow2", "dynamic.vhd"],
    &["on-sparse.vmdk", "sparse.vmdk"],
    &["on-flat.vmdk", "on-flat-s001.vmdk", "flat.vmdk", "flat-flat.vmdk"],
    &["aes.qcow2", "original.raw"],
    &["luks-xts.qcow2", "original.raw"],
    &["luks-essiv.qcow2", "original.raw"],
];

const OF_CHANGED_AGAIN: &[Set] = &[
    &["third.qcow2", "on-deflate.qcow2", "deflate.qcow2"],
    &["third.vmdk", "on-sparse.vmdk", "sparse.vmdk"],
    &["on-vmdk.qcow2", "on-sparse.vmdk", "sparse.vmdk"],
];

fn samples(names: &[&str]) -> Files {
    Files::samples("virtual_disks", names)
}

fn raw(name: &str) -> Vec<u8> {
    sample(&format!("virtual_disks/{name}.raw"))
}

fn options() -> OpenOptions {
    OpenOptions::new().password(PASSWORD)
}

fn disk(files: &Files, name: &str) -> Source {
    options().open_with(files.clone(), name).unwrap().media().unwrap()
}

#[track_caller]
fn assert_refused(files: &Files, name: &str, kind: ErrorKind, words: &str) {
    let error = options().open_with(files.clone(), name).unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
}

fn read(disk: &Source, range: Range<u64>) -> sondage::Result<Vec<u8>> {
    disk.slice(range.start, range.end - range.start).read_to_vec()
}

/// Checks that `lost` cannot be read, and that all else is as `expected`.
#[track_caller]
fn assert_loses_only(disk: &Source, expected: &[u8], lost: Range<usize>) -> sondage::Error {
    assert!(read(disk, 0..lost.start as u64).unwrap() == expected[..lost.start]);
    assert!(read(disk, lost.end as u64..disk.len()).unwrap() == expected[lost.end..]);
    disk.read_exact_at(&mut [0], lost.end as u64 - 1).unwrap_err();
    disk.read_exact_at(&mut [0], lost.start as u64).unwrap_err()
}

/// The same files, of which one cannot be read in `range`.
fn failing(mut files: Files, name: &str, range: Range<u64>) -> Files {
    let file = files.0.get_mut(std::path::Path::new(name)).unwrap();
    *file = Source::new(common::Faulty(file.clone(), range));
    files
}

fn position(bytes: &[u8], wanted: &[u8]) -> usize {
    bytes.windows(wanted.len()).position(|window| window == wanted).unwrap()
}

fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes[at..][..N].try_into().unwrap()
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

/// Opens, reads and drops a long chain on a stack that recursion would exhaust.
fn assert_long_chain_reads_as(files: Files, name: &'static str, expected: Vec<u8>) {
    let read_all = move || assert_reads_as(&disk(&files, name), &expected);
    std::thread::Builder::new().stack_size(256 << 10).spawn(read_all).unwrap().join().unwrap();
}

#[test]
fn every_variant_that_qemu_writes_reads_as_what_went_in() {
    let groups =
        [("original", OF_ORIGINAL), ("changed", OF_CHANGED), ("changed-again", OF_CHANGED_AGAIN)];
    for (contents, sets) in groups {
        let expected = raw(contents);
        for set in sets {
            println!("{}", set[0]);
            let evidence = options().open_with(samples(set), set[0]).unwrap();
            assert_reads_as(&evidence.media().unwrap(), &expected);
            assert!(
                evidence.findings().iter().all(|it| !it.is_damage()),
                "{:?}",
                evidence.findings()
            );
        }
    }
}

#[test]
fn every_variant_that_qemu_writes_withstands_damage() {
    for set in [OF_ORIGINAL, OF_CHANGED, OF_CHANGED_AGAIN].concat() {
        // A changed count of rounds would take long to try.
        let options = options().limit(sondage::Limit::KeyRounds, 100_000);
        withstands_damage(&samples(set), set[0], &options);
    }
}

#[test]
fn an_empty_disk_of_16_tib_is_a_few_holes() {
    for name in ["empty.qcow2", "empty.vhdx"] {
        let disk = disk(&samples(&[name]), name);
        assert_eq!(disk.len(), 16 << 40);
        let end = (0..4)
            .fold(0, |at, _| if at < disk.len() { at + disk.hole_len(at).unwrap() } else { at });
        assert_eq!(end, disk.len(), "{name}");
    }
}

#[test]
fn data_past_4_gib_is_found() {
    let sets: [Set; 2] =
        [&["5g.vhdx"], &["5g.vmdk", "5g-s001.vmdk", "5g-s002.vmdk", "5g-s003.vmdk"]];
    for set in sets {
        let around = disk(&samples(set), set[0]).slice((4 << 30) - 2048, 4096);
        assert_reads_as(&around, &[[0; 1024], [0x55; 1024], [0x55; 1024], [0; 1024]].concat());
    }
}

#[test]
fn an_image_that_ends_early_loses_only_its_end() {
    let original = raw("original");
    for name in [
        "v1.qcow",
        "v3.qcow2",
        "fixed.vhdx",
        "dynamic.vhd",
        "sparse.vmdk",
        "dynamic.vdi",
        "bare.hds",
    ] {
        let last_sector = &original[original.len() - 512..];
        let files =
            samples(&[name]).edited(name, |bytes| bytes.truncate(position(bytes, last_sector)));
        let error =
            assert_loses_only(&disk(&files, name), &original, original.len() - 512..original.len());
        assert_eq!(error.kind(), ErrorKind::Truncated, "{name}");

        let files = files.edited(name, |bytes| bytes.truncate(bytes.len() - 4096));
        let findings = files.evidence(name).unwrap().findings();
        let says_so = |it: &sondage::Finding| it.is_damage() && it.message().contains(" early");
        assert!(findings.iter().any(says_so), "{name}: {findings:?}");
        let says_how_much = |it: &sondage::Finding| it.message().contains(" bytes ");
        assert!(findings.iter().any(says_how_much), "{name}: {findings:?}");
    }
}

#[test]
fn a_missing_file_is_an_error_that_names_it_and_who_wants_it() {
    let sets = [OF_ORIGINAL, OF_CHANGED, OF_CHANGED_AGAIN].concat();
    for set in sets.into_iter().filter(|set| set.len() > 1) {
        let (name, last) = (set[0], set[set.len() - 1]);
        let words = format!("{} needs {last}", set[set.len() - 2]);
        assert_refused(&samples(set).without(last), name, ErrorKind::MissingFile, &words);
    }
}

#[test]
fn a_parent_that_cannot_be_read_is_named() {
    for set in [["on-deflate.qcow2", "deflate.qcow2"], ["on-raw.qcow2", "original.raw"]] {
        let len = samples(&set).bytes(set[1]).len() as u64;
        let files = failing(samples(&set), set[1], len - 600..len);
        let error = disk(&files, set[0]).read_to_vec().unwrap_err();
        assert!(
            error.kind() == ErrorKind::Io && error.to_string().contains(&format!(" {}", set[1])),
            "{error}"
        );
    }
}

#[test]
fn a_path_in_an_image_does_not_leave_the_allowed_folders() {
    let outer = tempfile::tempdir().unwrap();
    let descriptor = "# Disk DescriptorFile\nRW 1 FLAT \"../secret\" 0\n";
    Files::one("secret", vec![7; 512])
        .with("case/flat.vmdk", descriptor.into())
        .with("case/overlay.qcow2", qcow::build(512, Some("../secret"), &[]))
        .write_to(outer.path());
    for name in ["case/flat.vmdk", "case/overlay.qcow2"] {
        let path = outer.path().join(name);
        assert_eq!(sondage::open(&path).unwrap_err().kind(), ErrorKind::Refused);
        let allowed = OpenOptions::new().search_dir(outer.path()).open(&path).unwrap();
        assert_reads_as(&allowed.media().unwrap(), &[7; 512]);
    }
}

#[test]
fn parents_and_extents_are_found_wherever_the_set_is_taken() {
    for (contents, sets) in [("original", OF_ORIGINAL), ("changed-again", OF_CHANGED_AGAIN)] {
        for set in sets.iter().filter(|set| set.len() > 1) {
            travel::assert_survives_travel(&samples(set), set[0], &raw(contents));
        }
    }
}

#[test]
fn a_disk_that_starts_with_nothing_but_noise_may_be_encrypted() {
    let original = raw("original");
    for name in ["fixed.vdi", "dynamic.vdi", "fixed.vhd", "dynamic.vhd", "sparse.vmdk"] {
        let is_suspected = |files: &Files| {
            let findings = files.evidence(name).unwrap().findings();
            findings.iter().any(|it| !it.is_damage() && it.message().contains("may be encrypted"))
        };
        assert!(!is_suspected(&samples(&[name])), "{name}");
        let written = original[..1 << 20].chunks(512).filter(|sector| sector[0] != 0);
        let encrypted = samples(&[name]).edited(name, |bytes| {
            for (seed, sector) in (0..).zip(written) {
                let stored = bytes.chunks_mut(512).find(|it| *it == sector).unwrap();
                stored.copy_from_slice(&common::noise(seed, 512));
            }
        });
        assert!(is_suspected(&encrypted), "{name}");
    }
}

#[test]
fn neighbouring_blocks_are_one_read_and_tables_are_read_in_pages() {
    for name in ["preallocated.qcow2", "512.qcow2", "fixed.vhdx", "fixed.vdi", "sparse.vmdk"] {
        let cost = cost::Cost::default();
        let disk = disk(&cost.watch(samples(&[name])), name);
        cost.take();
        assert!(read(&disk, 0..128 << 10).unwrap() == raw("original")[..128 << 10]);
        let (reads, _) = cost.take();
        assert!((1..=8).contains(&reads), "{name}: {reads}");
    }
}

#[test]
fn many_threads_read_one_chain_through_a_tiny_cache() {
    let expected = raw("changed-again");
    for set in OF_CHANGED_AGAIN {
        let evidence = options().cache_size(1 << 18).open_with(samples(set), set[0]).unwrap();
        let disk = evidence.media().unwrap();
        std::thread::scope(|scope| {
            (0..4).for_each(|_| _ = scope.spawn(|| assert_reads_as(&disk, &expected)));
        });
    }
}
