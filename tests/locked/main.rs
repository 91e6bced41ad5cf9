//! Encrypted volumes.

#[path = "../common/mod.rs"]
mod common;

mod corestorage;
mod luks;

use sondage::{Error, ErrorKind, Evidence, OpenOptions, Source};

const PASSWORD: &str = "trowel";

fn image(name: &str) -> Vec<u8> {
    common::sample(&format!("locked/{name}.img"))
}

fn with_password() -> OpenOptions {
    OpenOptions::new().password(PASSWORD)
}

fn open(bytes: &[u8], options: &OpenOptions) -> Evidence {
    options.open_source(Source::from_bytes(bytes.to_vec())).unwrap()
}

/// Neither the bytes of the volume nor its files can be had, and the error has these words.
#[track_caller]
fn assert_refused(evidence: &Evidence, kind: ErrorKind, words: &str) {
    let errors: [Error; 2] =
        [evidence.data("/").unwrap_err(), evidence.file_system().map(drop).unwrap_err()];
    for error in errors {
        assert!(error.kind() == kind && error.to_string().contains(words), "{error:?}");
    }
}

/// The properties of the layer in `format`, as they print.
fn described(evidence: &Evidence, format: &str) -> String {
    let layer = evidence.layers().iter().find(|layer| layer.format() == format).unwrap();
    sondage::Value::from(layer.properties()).to_string()
}
