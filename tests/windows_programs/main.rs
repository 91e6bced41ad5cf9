//! RES, PIF, LE, W3 and W4.

#[path = "../common/mod.rs"]
mod common;

mod drivers;
mod pif;
mod res;

use sondage::{Evidence, OpenOptions};

fn words(values: &[u16]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn longs(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn read(evidence: &Evidence, path: &str) -> Vec<u8> {
    evidence.entry(path).unwrap().read().unwrap()
}

fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in {text}");
    }
}

fn assert_shows(evidence: &Evidence, parts: &[&str]) {
    let properties = evidence.layers().last().unwrap().properties();
    assert_has(&sondage::Value::Map(properties).to_string(), parts);
}

fn is_claimed(bytes: Vec<u8>) -> bool {
    common::open_bytes(bytes).is_ok_and(|evidence| evidence.format() != "raw")
}

fn withstands_damage(bytes: Vec<u8>) {
    common::withstands_damage(&common::Files::one("file", bytes), "file", &OpenOptions::new());
}

/// An entry of a 16-bit RES file.
fn resource_16(kind: u8, name: u8, data: &[u8]) -> Vec<u8> {
    [&[0xff, kind, 0, 0xff, name, 0, 0x30, 0x10][..], &longs(&[data.len() as u32]), data].concat()
}

fn version_16() -> Vec<u8> {
    let block = |key: &str, value: &[u8], children: &[u8]| {
        let mut bytes = [&words(&[0, value.len() as u16]), key.as_bytes(), b"\0"].concat();
        for part in [value, children] {
            bytes.resize(bytes.len().next_multiple_of(4), 0);
            bytes.extend(part);
        }
        let len = bytes.len() as u16;
        common::put(&mut bytes, 0, len.to_le_bytes());
        bytes
    };
    let table = block("040904E4", b"", &block("CompanyName", b"Trench \xa9\0", b""));
    let fixed = longs(&[0xfeef_04bd, 0x1_0000, 0x4_0001, 950, 0, 0, 0, 0, 1, 5, 0, 0, 0]);
    resource_16(16, 1, &block("VS_VERSION_INFO", &fixed, &block("StringFileInfo", b"", &table)))
}
