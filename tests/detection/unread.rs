//! What is known by sight, and not read.

use sondage::{Error, ErrorKind, Format, Job};

use crate::common::{has_finding, noise, open_bytes, put};
use crate::{FIND, disk, open, paths, read};

fn refusal(bytes: Vec<u8>) -> Error {
    let evidence = open_bytes(bytes.clone()).unwrap();
    assert_eq!((evidence.format(), evidence.media().unwrap().len()), ("raw", bytes.len() as u64));
    evidence.file_system().err().unwrap()
}

fn marked(at: usize, mark: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; 2 << 20];
    put(&mut bytes, at, mark);
    bytes
}

#[test]
fn what_other_tools_wrote_is_named() {
    #[rustfmt::skip]
    let cases = [
        ("f2fs", "F2FS"), ("erofs", "EROFS"), ("jfs", "JFS"), ("reiserfs", "ReiserFS"),
        ("minix1", "Minix"), ("minix2", "Minix"), ("minix3", "Minix"), ("ufs1", "UFS"),
        ("ufs2", "UFS"), ("journal", "ext journal"), ("sun", "Sun"), ("sgi", "SGI"),
        ("atari", "Atari"), ("android", "Android"), ("aff", "AFF"), ("wim", "WIM"), ("7z", "7z"),
    ];
    for (name, words) in cases {
        let error = refusal(disk(name));
        assert!(error.message().contains(words), "{name}: {error}");
        let is_fault = matches!(name, "f2fs" | "journal");
        assert_eq!(error.kind() != ErrorKind::Unrecognised, is_fault, "{name}");
    }
}

#[test]
fn what_no_tool_here_writes_is_named_by_its_mark() {
    let cases: [(usize, &[u8], &str); 8] = [
        (3, b"ReFS", "ReFS"),
        (
            16 << 10,
            b"\x01\x01\0\0\0\0\0\0\0\0\0\x01\0\0\0\x24\0\0\0\x20\0\0\0\x07version\0\0\0\0\x08",
            "ZFS",
        ),
        (8192, b"\x49\xe8\x95\xf9\xc5\xe9\x53\xfa", "HPFS"),
        (1 << 20, b"\x0d\xd0\x01\xc0", "VMFS"),
        ((2 << 20) - 1024, b"Intel Raid ISM Cfg Sig. ", "firmware RAID"),
        (0, b"Rar!\x1a\x07\x01", "RAR"),
        (0, b"LN\x02", "QuickHelp"),
        (0, b"HSP\x10\x9b", "OS/2 help"),
    ];
    for (at, mark, words) in cases {
        assert!(refusal(marked(at, mark)).message().contains(words), "{words}");
    }
}

#[test]
fn noise_has_no_name_and_an_empty_file_is_called_empty() {
    for seed in 0..300 {
        assert_eq!(refusal(noise(seed, 70_000)).message(), "no known structure was found");
    }
    assert!(refusal(Vec::new()).message().contains("empty"));
}

#[test]
fn only_what_is_read_is_a_format() {
    assert!(Format::built_in().iter().all(|format| !format.description().is_empty()));
}

#[test]
fn the_disk_of_a_mirror_is_read_and_its_controller_named() {
    let mut bytes = disk("stick");
    let at = bytes.len() - 1024;
    put(&mut bytes, at, b"Intel Raid ISM Cfg Sig. ");
    let evidence = open_bytes(bytes).unwrap();
    assert_eq!(read(&evidence, "/p1/find.txt"), FIND);
    assert!(has_finding(&evidence, "firmware RAID"));
}

#[test]
fn swap_is_no_error_whatever_its_partition_promises() {
    let mut bytes = disk("stick");
    put(&mut bytes, 1 << 20, disk("swap-over-ntfs"));
    assert_eq!(paths(open_bytes(bytes).unwrap().walk()), ["/p1"]);
}

#[test]
fn a_nested_walk_passes_over_such_a_file_with_a_note() {
    for mark in [&b"Rar!\x1a\x07\0"[..], b"7z\xbc\xaf\x27\x1c"] {
        let mut bytes = disk("own-slot");
        let at = bytes.windows(FIND.len()).position(|it| it == FIND).unwrap();
        put(&mut bytes, at, mark);
        let evidence = open_bytes(bytes).unwrap();
        assert_eq!(paths(evidence.walk().nested(true)), ["/find.txt"]);
        assert!(has_finding(&evidence, "/find.txt and its like are not entered"));
    }
}

#[test]
fn a_verification_knows_that_it_has_checked_nothing() {
    let verify = |name| Job::new().verify(&open(name), &[]).unwrap();
    assert!(verify("7z").passed() && !verify("7z").has_checked());
    assert!(verify("own-slot").has_checked());
}

#[cfg(feature = "cli")]
#[test]
fn the_command_does_not_call_that_passed() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("swap"), disk("swap-over-ntfs")).unwrap();
    let output = crate::common::sondage(folder.path(), &["verify", "swap"]);
    assert!(output.status.success() && output.stdout.ends_with(b"nothing was verified\n"));
}
