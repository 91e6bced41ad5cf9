//! The journal of HFS+, built from its description since only macOS writes one.

use sondage::{Evidence, OpenOptions, Source};

use crate::common::{has_finding, open_bytes, put};
use crate::hfs::{find, holding};
use crate::hfs_builder::{Builder, ROOT};
use crate::{read, withstands_damage};

const SECTOR: usize = 512;
const LIST_LEN: usize = 1024;
const JOURNAL_LEN: usize = 16 * SECTOR;
/// So near the end that the first transaction wraps within its block.
const START: usize = JOURNAL_LEN - LIST_LEN - SECTOR;

fn checksum(bytes: &[u8]) -> u32 {
    !bytes.iter().fold(0u32, |sum, byte| (sum << 8) ^ sum.wrapping_add((*byte).into()))
}

/// A file of `a`, and three transactions that fill it with `b`, `c` and `d`. The header counts
/// `counted` of them, and `spoil` may change the ring.
fn volume(is_big_endian: bool, counted: usize, spoil: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let number = |value: usize, len: usize| -> Vec<u8> {
        let bytes = (value as u64).to_le_bytes().into_iter().take(len);
        if is_big_endian { bytes.rev().collect() } else { bytes.collect() }
    };
    let sealed = |mut bytes: Vec<u8>, at: usize, len: usize| {
        let sum = checksum(&bytes[..len]);
        put(&mut bytes, at, number(sum as usize, 4));
        bytes
    };
    let mut builder = Builder::new(false);
    builder.file(ROOT, "file", &holding(&[b'a'; 1024]));
    builder.journal(&[b'J'; JOURNAL_LEN]);
    let mut image = builder.finish();
    let (file_at, journal_at) = (find(&image, &[b'a'; 1024]), find(&image, &[b'J'; 64]));

    let mut ring = Vec::new();
    for (sequence, block) in (7..).zip([[b'b'; 1024], [b'c'; 1024], [b'd'; 1024]]) {
        let header =
            [(63, 2), (2, 2), (LIST_LEN + 1024, 4), (0, 4), (3, 4), (0, 8), (0, 4), (sequence, 4)];
        let entry = [(file_at / SECTOR, 8), (1024, 4), (checksum(&block) as usize, 4)];
        let mut list: Vec<u8> =
            header.iter().chain(&entry).flat_map(|it| number(it.0, it.1)).collect();
        list.resize(LIST_LEN, 0);
        ring.extend(sealed(list, 8, 32).into_iter().chain(block));
    }
    spoil(&mut ring);
    let place = |at: usize| SECTOR + (START - SECTOR + at) % (JOURNAL_LEN - SECTOR);
    ring.iter().enumerate().for_each(|(at, byte)| image[journal_at + place(at)] = *byte);
    let end = place(counted * (LIST_LEN + 1024));
    let header = [
        (0x4a4e_4c78, 4),
        (0x1234_5678, 4),
        (START, 8),
        (end, 8),
        (JOURNAL_LEN, 8),
        (LIST_LEN, 4),
        (0, 4),
        (SECTOR, 4),
    ];
    put(
        &mut image,
        journal_at,
        sealed(header.iter().flat_map(|it| number(it.0, it.1)).collect(), 36, 44),
    );
    image
}

fn replayed(image: Vec<u8>) -> Evidence {
    OpenOptions::new().replay(true).open_source(Source::from_bytes(image)).unwrap()
}

#[test]
fn transactions_are_applied_on_request_also_past_the_stated_end() {
    for (is_big_endian, counted) in [(true, 3), (false, 3), (false, 1)] {
        let stored = open_bytes(volume(is_big_endian, counted, |_| {})).unwrap();
        assert_eq!(read(&stored, "/file"), [b'a'; 1024]);
        assert!(has_finding(&stored, "3 transaction(s) wait") && has_finding(&stored, "--replay"));
        let evidence = replayed(volume(is_big_endian, counted, |_| {}));
        assert_eq!(read(&evidence, "/file"), [b'd'; 1024]);
        assert!(evidence.findings().iter().all(|finding| !finding.is_damage()));
    }
    assert_eq!(read(&replayed(volume(true, 0, |_| {})), "/file"), [b'a'; 1024]);
    withstands_damage(volume(true, 3, |_| {}), &OpenOptions::new().replay(true));
}

#[test]
fn a_damaged_transaction_is_dropped_with_all_that_follows() {
    for (counted, is_damage) in [(3, true), (1, false)] {
        let evidence = replayed(volume(false, counted, |ring| ring[4095] ^= 1));
        assert_eq!(read(&evidence, "/file"), [b'b'; 1024]);
        assert_eq!(has_finding(&evidence, "cannot be replayed"), is_damage);
    }
}
