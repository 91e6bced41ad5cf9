//! NTFS, FAT and exFAT, on volumes that ntfs-3g, mtools and exfat-fuse wrote.

mod clusters;
#[path = "../common/mod.rs"]
mod common;
mod every;
mod exfat;
mod fat;
mod ntfs;
mod ntfs_unlisted;

use sondage::fs::Reuse;
use sondage::{Entry, Evidence, Value};

fn image(name: &str) -> Vec<u8> {
    common::sample(&format!("windows_fs/{name}.img"))
}

fn open(bytes: &[u8]) -> Evidence {
    common::open_bytes(bytes.to_vec()).unwrap()
}

/// What `testdata/make/windows_fs.py` writes into a file.
fn text(word: &str, len: usize) -> Vec<u8> {
    (0..).flat_map(|number| format!("{word} {number:<56}\n").into_bytes()).take(len).collect()
}

fn entry(evidence: &Evidence, path: &str) -> Entry {
    evidence.entry_or_deleted(path).unwrap()
}

fn read(evidence: &Evidence, path: &str) -> Vec<u8> {
    entry(evidence, path).read().unwrap()
}

fn detail(evidence: &Evidence, path: &str, key: &str) -> Value {
    entry(evidence, path).details().unwrap().get(key).expect(key).clone()
}

fn number(evidence: &Evidence, path: &str, key: &str) -> usize {
    detail(evidence, path, key).to_string().parse().unwrap()
}

fn property(evidence: &Evidence, key: &str) -> String {
    evidence.layers().last().unwrap().properties().get(key).expect(key).to_string()
}

/// What became of a deleted entry's space, and whether its layout is assumed.
fn trust(evidence: &Evidence, path: &str) -> (Reuse, bool) {
    let deletion = entry(evidence, path).node().deletion().unwrap();
    (deletion.reuse(), deletion.layout_is_assumed())
}

/// The paths of a whole walk, and its errors.
fn walk(evidence: &Evidence) -> (Vec<String>, Vec<String>) {
    let (mut paths, mut errors) = (Vec::new(), Vec::new());
    for item in evidence.walk().deleted(true) {
        match item {
            Ok(entry) => paths.push(entry.path().to_owned()),
            Err(error) => errors.push(error.to_string()),
        }
    }
    (paths, errors)
}

fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn find(bytes: &[u8], wanted: &[u8]) -> usize {
    bytes.windows(wanted.len()).position(|window| window == wanted).unwrap()
}
