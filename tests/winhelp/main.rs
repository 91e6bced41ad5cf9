//! WinHelp with its annotations, bookmarks and pictures, and SZDD and KWAJ.

mod builder;
#[path = "../common/mod.rs"]
mod common;
mod compressed;
mod contents;
mod help;
mod links;
mod metafiles;
mod pictures;
mod reading;
mod user_files;

use common::{Files, withstands_damage};
use sondage::{Error, Evidence, OpenOptions};

fn read(evidence: &Evidence, path: &str) -> Vec<u8> {
    evidence.entry(path).unwrap().read().unwrap()
}

fn text(evidence: &Evidence, path: &str) -> String {
    String::from_utf8(read(evidence, path)).unwrap()
}

fn errors(evidence: &Evidence) -> Vec<Error> {
    evidence.walk().filter_map(Result::err).collect()
}

fn property(evidence: &Evidence, key: &str) -> String {
    evidence.layers().iter().find_map(|it| Some(it.properties().get(key)?.to_string())).expect(key)
}

fn damage(name: &str, bytes: Vec<u8>) {
    withstands_damage(&Files::one(name, bytes), name, &OpenOptions::new());
}
