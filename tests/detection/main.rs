//! Disks that fit several formats or none, and volumes that no table names.

#[path = "../common/mod.rs"]
mod common;

mod lost;
mod pieces;
mod ranks;
mod unread;

use sondage::{Evidence, OpenOptions, Source};

const FIND: &[u8] = b"a find\n";

fn disk(name: &str) -> Vec<u8> {
    common::sample(&format!("detection/{name}.img"))
}

fn open(name: &str) -> Evidence {
    common::open_bytes(disk(name)).unwrap()
}

fn open_as(name: &str, format: &str) -> Evidence {
    OpenOptions::new().format(format).open_source(Source::from_bytes(disk(name))).unwrap()
}

fn read(evidence: &Evidence, path: &str) -> Vec<u8> {
    evidence.entry(path).unwrap().read().unwrap()
}

fn paths(walk: sondage::Walk) -> Vec<String> {
    walk.map(|entry| entry.unwrap().path().to_owned()).collect()
}
