//! UDIF, ASIF, sparse images, sparse bundles, and their encryption.

#[path = "../common/mod.rs"]
mod common;

mod asif;
#[path = "../virtual_disks/cost.rs"]
mod cost;
mod encrypt;
mod encrypted;
mod sparse;
#[path = "../virtual_disks/travel.rs"]
mod travel;
mod udif;
mod udif_builder;

use std::ops::Range;

use sondage::{ErrorKind, Source};

fn be32(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

fn be64(numbers: &[u64]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

/// Checks that reading `lost` fails with `kind`, and that all around it reads as `expected`.
fn assert_loses_only(disk: &Source, expected: &[u8], lost: Range<usize>, kind: ErrorKind) {
    for at in [lost.start, lost.end - 1] {
        assert_eq!(disk.read_exact_at(&mut [0], at as u64).unwrap_err().kind(), kind, "at {at}");
        assert!(disk.hole_len(at as u64).unwrap_or(0) == 0, "a hole at {at}");
    }
    for kept in [0..lost.start, lost.end..expected.len()] {
        common::assert_reads_as(&disk.slice(kept.start as u64, kept.len() as u64), &expected[kept]);
    }
}
