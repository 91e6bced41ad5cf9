//! What the test programs share: samples, a folder in memory, and comparisons.
#![allow(dead_code, unreachable_pub, unused_imports, reason = "each test program uses a part")]

mod damage;
mod remote;
mod seed;

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::Read;
use std::path::{Path, PathBuf};

pub use damage::{Faulty, withstands_damage};
pub use remote::Remote;
use sondage::fs::NodeKind;
use sondage::{Algorithm, Error, ErrorKind, Evidence, Input, OpenOptions, Resolver, Source};

pub fn testdata(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("testdata").join(path)
}

/// The file `testdata/PATH`, or `testdata/PATH.xz` unpacked.
pub fn sample(path: &str) -> Vec<u8> {
    std::fs::read(testdata(path)).unwrap_or_else(|_| {
        let packed = std::fs::read(testdata(&format!("{path}.xz"))).expect(path);
        let mut bytes = Vec::new();
        lzma_rust2::XzReader::new(&packed[..], false).read_to_end(&mut bytes).unwrap();
        bytes
    })
}

pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

pub fn sha256(bytes: &[u8]) -> String {
    Algorithm::Sha256.digest(bytes).to_string()
}

/// Writes `value` into `bytes` at `at`.
pub fn put(bytes: &mut [u8], at: usize, value: impl AsRef<[u8]>) {
    bytes[at..][..value.as_ref().len()].copy_from_slice(value.as_ref());
}

pub fn open_bytes(bytes: Vec<u8>) -> sondage::Result<Evidence> {
    OpenOptions::new().open_source(Source::from_bytes(bytes))
}

/// The faults in the account of a volume's space, or else the remark on it.
pub fn space_faults(evidence: &Evidence) -> Result<String, Vec<String>> {
    let checks = evidence.layers().last().unwrap().verify(&sondage::Job::new());
    let mut details = checks.iter().map(|check| check.detail().to_owned());
    let remark = details.next().unwrap();
    if checks[0].verdict() == sondage::Verdict::Failed {
        Err(details.collect())
    } else {
        Ok(remark)
    }
}

pub fn has_finding(evidence: &Evidence, words: &str) -> bool {
    evidence.findings().iter().any(|finding| finding.message().contains(words))
}

/// A folder in memory.
#[derive(Clone, Default)]
pub struct Files(pub BTreeMap<PathBuf, Source>);

impl Files {
    pub fn one(name: &str, bytes: Vec<u8>) -> Self {
        Self::default().with(name, bytes)
    }

    /// The named samples of one folder of `testdata`.
    pub fn samples(folder: &str, names: &[&str]) -> Self {
        let add = |files: Self, name: &&str| files.with(name, sample(&format!("{folder}/{name}")));
        names.iter().fold(Self::default(), add)
    }

    pub fn with(mut self, name: &str, bytes: Vec<u8>) -> Self {
        self.0.insert(name.into(), Source::from_bytes(bytes));
        self
    }

    pub fn without(mut self, name: &str) -> Self {
        self.0.remove(Path::new(name)).expect(name);
        self
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        self.0[Path::new(name)].read_to_vec().unwrap()
    }

    pub fn edited(self, name: &str, edit: impl FnOnce(&mut Vec<u8>)) -> Self {
        let mut bytes = self.bytes(name);
        edit(&mut bytes);
        self.with(name, bytes)
    }

    pub fn evidence(&self, name: &str) -> sondage::Result<Evidence> {
        OpenOptions::new().open_with(self.clone(), name)
    }

    pub fn input(&self, name: &str) -> Input {
        OpenOptions::new().input_with(self.clone(), name).unwrap()
    }

    pub fn write_to(&self, folder: &Path) {
        for (name, source) in &self.0 {
            std::fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
            std::fs::write(folder.join(name), source.read_to_vec().unwrap()).unwrap();
        }
    }
}

impl Resolver for Files {
    fn open(&self, path: &Path) -> sondage::Result<Source> {
        self.0.get(path).cloned().ok_or_else(|| Error::new(ErrorKind::MissingFile, "absent"))
    }

    fn list(&self, folder: &Path) -> sondage::Result<Vec<OsString>> {
        let below = self.0.keys().filter_map(|path| path.strip_prefix(folder).ok()?.iter().next());
        Ok(below.map(OsString::from).collect())
    }
}

/// Compares one whole read, seeded random reads and every reported hole with `expected`.
pub fn assert_reads_as(source: &Source, expected: &[u8]) {
    assert_eq!(source.len(), expected.len() as u64);
    assert!(source.read_to_vec().unwrap() == expected, "the whole differs");
    let mut random = fastrand::Rng::with_seed(source.len());
    for _ in 0..expected.len().min(200) {
        let start = random.usize(..expected.len());
        let longest = (expected.len() - start).min(1 << random.u32(..18));
        let mut bytes = vec![0xaa; random.usize(..=longest)];
        source.read_exact_at(&mut bytes, start as u64).unwrap();
        assert!(bytes == expected[start..][..bytes.len()], "{} bytes at {start}", bytes.len());
        let hole = source.hole_len(start as u64).unwrap().min(1 << 16) as usize;
        assert!(expected[start..][..hole].iter().all(|byte| *byte == 0), "the hole at {start}");
    }
}

/// Checks that the tree below `root` has all that `testdata/make/manifest.py` listed.
pub fn assert_holds_manifest(evidence: &Evidence, root: &str, manifest: &str) {
    let walk = evidence.entry(root).unwrap().walk().map(Result::unwrap);
    let listed: BTreeMap<_, _> = walk.map(|entry| (entry.path().to_owned(), entry)).collect();
    let manifest = String::from_utf8(sample(manifest)).unwrap();
    assert!(!manifest.is_empty());
    for line in manifest.lines() {
        let [kind, value, path] = line.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let path = format!("{}{path}", root.trim_end_matches('/'));
        let entry = listed.get(&path).unwrap_or_else(|| panic!("{path} is not listed"));
        assert_eq!(evidence.entry(&path).unwrap().node().id(), entry.node().id(), "{path}");
        let found = match entry.kind() {
            NodeKind::File => sha256(&entry.read().unwrap()),
            NodeKind::Symlink => entry.link_target().unwrap().to_string(),
            _ => "-".into(),
        };
        assert_eq!((entry.kind().to_string().as_str(), found.as_str()), (kind, value), "{path}");
    }
}

#[cfg(feature = "cli")]
pub fn sondage(folder: &Path, arguments: &[&str]) -> std::process::Output {
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_sondage"));
    command.current_dir(folder).args(arguments).stdin(std::process::Stdio::null()).output().unwrap()
}
