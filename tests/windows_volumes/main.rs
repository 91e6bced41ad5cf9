//! BitLocker and shadow copies.

#[path = "../common/mod.rs"]
mod common;

mod bitlocker;
mod keys;
mod vss;
mod vss_builder;

use common::put;
use sondage::{Error, Evidence, OpenOptions, Source};

/// Where the small samples have their three copies of the metadata, and their moved sectors.
const COPIES: [usize; 3] = [16 << 10, 80 << 10, 144 << 10];
const MOVED_TO: usize = 208 << 10;

fn image(name: &str) -> Vec<u8> {
    common::sample(&format!("windows_volumes/{name}.img"))
}

/// The samples use as much of it as their method takes.
fn volume_key() -> Vec<u8> {
    <sha2::Sha512 as sha2::Digest>::digest("volume key").to_vec()
}

fn with_startup_key() -> OpenOptions {
    OpenOptions::new().key_file(common::sample("windows_volumes/startup.BEK"))
}

fn open(options: &OpenOptions, bytes: &[u8]) -> Evidence {
    options.open_source(Source::from_bytes(bytes.to_vec())).unwrap()
}

/// Why there are neither files nor decoded bytes.
fn refusal(evidence: &Evidence) -> Error {
    let error = evidence.data("/").unwrap_err();
    assert_eq!(evidence.file_system().err().unwrap().kind(), error.kind());
    error
}

fn formats(evidence: &Evidence) -> Vec<&'static str> {
    evidence.layers().iter().map(|layer| layer.format()).collect()
}

fn has_damage(evidence: &Evidence) -> bool {
    evidence.findings().iter().any(|finding| finding.is_damage())
}

fn properties(evidence: &Evidence, format: &str) -> String {
    let layer = evidence.layers().iter().find(|layer| layer.format() == format).unwrap();
    sondage::Value::from(layer.properties()).to_string()
}

/// Changes every copy of the metadata, and gives it a right CRC and no seal.
fn edit_metadata(volume: &mut [u8], edit: impl Fn(&mut [u8])) {
    for copy in COPIES {
        let len = 16 * usize::from(u16::from_le_bytes([volume[copy + 8], volume[copy + 9]]));
        let (metadata, behind) = volume[copy..].split_at_mut(len);
        edit(metadata);
        put(behind, 4, crc32fast::hash(metadata).to_le_bytes());
        put(behind, 8, [0; 80]);
    }
}

/// A disk whose table names nothing but its last sector, with `volume` at 1 MiB.
fn in_a_gap(volume: &[u8]) -> Vec<u8> {
    let mut disk = [&[0; 1 << 20][..], volume, &[0; 1 << 20]].concat();
    let last = disk.len() as u32 / 512 - 1;
    put(&mut disk, 450, [0xda]);
    put(&mut disk, 454, [last, 1].map(u32::to_le_bytes).concat());
    put(&mut disk, 510, [0x55, 0xaa]);
    disk
}
