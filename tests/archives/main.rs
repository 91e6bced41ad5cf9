//! BinHex, HSSP and WinHex backups.

#[path = "../common/mod.rs"]
mod common;

mod binhex;
mod compressed;
mod hssp;
mod hssp_writer;
mod tar;
mod whx;
mod zip;
mod zip_hostile;
mod zip_writer;

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};

use sondage::{ByteSource, Check, Error, ErrorKind, Evidence, Job, Source, Verdict};

/// Storage that counts the bytes read, and whose last bytes can be made to fail for a while.
struct Storage {
    bytes: Source,
    bytes_read: AtomicU64,
    is_failing: AtomicBool,
}

impl Storage {
    fn new(bytes: Vec<u8>) -> Arc<Self> {
        let (bytes_read, is_failing) = Default::default();
        Arc::new(Self { bytes: Source::from_bytes(bytes), bytes_read, is_failing })
    }
}

impl ByteSource for Storage {
    fn len(&self) -> u64 {
        self.bytes.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
        self.bytes_read.fetch_add(buffer.len() as u64, Relaxed);
        if self.is_failing.load(Relaxed) && offset + buffer.len() as u64 + 100 > self.len() {
            return Err(Error::new(ErrorKind::Io, "the network is down"));
        }
        self.bytes.read_exact_at(buffer, offset)
    }
}

/// A read of `path` that the storage fails must work once the storage does.
fn assert_recovers(bytes: Vec<u8>, path: &str, expected: &[u8]) {
    let storage = Storage::new(bytes);
    let limit = expected.len() as u64 + 1000;
    let options = sondage::OpenOptions::new().limit(sondage::Limit::DecodedSize, limit);
    let evidence = options.open_source(Source::new(storage.clone())).unwrap();
    storage.is_failing.store(true, Relaxed);
    assert_eq!(read(&evidence, path).err().map(|it| it.kind()), Some(ErrorKind::Io));
    storage.is_failing.store(false, Relaxed);
    assert!(read(&evidence, path).unwrap() == expected);
    assert_verifies(&evidence);
}

fn read(evidence: &Evidence, path: &str) -> sondage::Result<Vec<u8>> {
    evidence.entry(path)?.read()
}

fn read_stored(evidence: &Evidence, path: &str) -> sondage::Result<Vec<u8>> {
    evidence.entry(path)?.stored_data()?.read_to_vec()
}

/// The paths of a walk, with the kind of each error in its place.
fn listed(evidence: &Evidence, deleted: bool) -> Vec<String> {
    let walk = evidence.walk().deleted(deleted);
    walk.map(|it| it.map_or_else(|it| format!("{:?}", it.kind()), |it| it.path().into())).collect()
}

fn checks(evidence: &Evidence, verdict: Verdict) -> Vec<Check> {
    let verification = Job::new().verify(evidence, &[]).unwrap();
    verification.checks().iter().filter(|it| it.verdict() == verdict).cloned().collect()
}

#[track_caller]
fn assert_verifies(evidence: &Evidence) {
    assert_eq!(checks(evidence, Verdict::Failed), []);
}

fn is_blamed(evidence: &Evidence, path: &str) -> bool {
    checks(evidence, Verdict::Failed).iter().any(|check| check.path() == Some(path))
}

fn zlib(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn assert_extracts_inside(evidence: &Evidence, files: u64) {
    let outer = tempfile::tempdir().unwrap();
    let folder = outer.path().join("a/b");
    assert!(Job::new().extract(evidence.walk(), &folder, drop).unwrap() >= files);
    assert_eq!(std::fs::read_dir(outer.path()).unwrap().count(), 1);
    assert_eq!(std::fs::read_dir(outer.path().join("a")).unwrap().count(), 1);
    assert!(std::fs::read_dir(folder).unwrap().count() > 0);
}

#[test]
fn each_format_opens_inside_a_disk_that_is_not_taken_for_it() {
    let disk = common::open_bytes(common::sample("archives/disk.img")).unwrap();
    assert_eq!(disk.format(), "raw");
    for path in ["/two.hqx/second", "/version3.hssp/é.txt", "/000.whx/a"] {
        assert_eq!(read(&disk, path).unwrap(), b"sherd", "{path}");
    }
}

#[test]
fn text_that_begins_like_a_signature_is_not_claimed() {
    for text in ["HSSP       HOMOLOGY DERIVED SECONDARY STRUCTURE", "WHX Backup notes\n"] {
        assert_eq!(common::open_bytes(text.repeat(20).into()).unwrap().format(), "raw");
    }
}
