//! DiskCopy, MFS, HFS, HFS+ and APFS.

#[path = "../common/mod.rs"]
mod common;

mod apfs;
mod apfs_builder;
mod compressed;
mod hfs;
mod hfs_builder;
mod journal;
mod mfs;
mod unlisted;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use sondage::{ByteSource, Evidence, OpenOptions, Source};

/// Joins byte strings of any type.
macro_rules! join {
    ($($part:expr),* $(,)?) => { [$(&$part[..]),*].concat::<u8>() };
}
pub(crate) use join;

fn padded(mut bytes: Vec<u8>, multiple: usize) -> Vec<u8> {
    bytes.resize(bytes.len().next_multiple_of(multiple), 0);
    bytes
}

fn read(evidence: &Evidence, path: &str) -> Vec<u8> {
    evidence.entry(path).unwrap().read().unwrap()
}

fn stream(evidence: &Evidence, path: &str, name: &str) -> Vec<u8> {
    evidence.entry(path).unwrap().stream(name).unwrap().read_to_vec().unwrap()
}

fn detail(evidence: &Evidence, path: &str, key: &str) -> String {
    evidence.entry(path).unwrap().details().unwrap().get(key).unwrap().to_string()
}

fn withstands_damage(bytes: Vec<u8>, options: &OpenOptions) {
    common::withstands_damage(&common::Files::one("disk", bytes), "disk", options);
}

/// How many bytes it takes to find `path` in `root`, or to see that it is absent.
fn lookup_cost(image: &[u8], root: &str, path: &str, exists: bool) -> u64 {
    struct Counted(Source, Arc<AtomicU64>);

    impl ByteSource for Counted {
        fn len(&self) -> u64 {
            self.0.len()
        }

        fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
            self.1.fetch_add(buffer.len() as u64, Ordering::Relaxed);
            self.0.read_exact_at(buffer, offset)
        }
    }

    let count = Arc::new(AtomicU64::new(0));
    let source = Source::new(Counted(Source::from_bytes(image.to_vec()), count.clone()));
    let evidence = OpenOptions::new().open_source(source).unwrap();
    evidence.entry(root).unwrap();
    count.store(0, Ordering::Relaxed);
    assert_eq!(evidence.entry(&format!("{root}{path}")).is_ok(), exists, "{path}");
    count.load(Ordering::Relaxed)
}

/// Names that no two of may print alike, and that a path must still reach.
const ODD_NAMES: [&str; 8] = ["a/b", "a:b", "a\\x2fb", "a\nb", "a\0b", " ", ".", ".."];

fn assert_odd_names_open_again(volume: &Evidence, count: usize) {
    let entries: Vec<_> = volume.walk().map(Result::unwrap).collect();
    assert_eq!(entries.len(), count);
    for entry in entries {
        assert_eq!(volume.entry(entry.path()).unwrap().node().id(), entry.node().id());
    }
}

/// For a file with the attributes `note 10` to `note 39`, of which the leaf of `note 26` is bad.
fn assert_only_some_notes_are_lost(evidence: &Evidence, path: &str) {
    let file = evidence.entry(path).unwrap();
    let (listed, errors): (Vec<_>, Vec<_>) = file.streams().partition(Result::is_ok);
    assert!(listed.len() > 20 && errors.len() == 1);
    assert_eq!(file.stream("note 26").unwrap_err().kind(), sondage::ErrorKind::Corrupt);
    assert_eq!(
        (stream(evidence, path, "note 10")[0], stream(evidence, path, "note 39")[0]),
        (10, 39)
    );
}
