//! A fuzzer's input as a folder of files.
//!
//! A disk is mostly blank, and may have siblings. So an input that begins with [`MAGIC`] lists
//! files, and in each only the stretches that are not blank. Any other input is one plain file.
//! The tests write their samples in this form: see `tests/common/seed.rs`.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::path::{Path, PathBuf};

use sondage::{ByteSource, Error, ErrorKind, Resolver, Result, Source};

const MAGIC: &[u8] = b"SONDAGE-SEED";
/// Keeps a search through a whole file, which some formats rightly make, from passing for a hang.
const LARGEST_FILE: u64 = 128 << 20;

#[derive(Clone)]
pub(crate) struct Sample {
    files: BTreeMap<PathBuf, Source>,
    pub(crate) first: PathBuf,
    pub(crate) password: Option<String>,
}

struct Sparse {
    len: u64,
    stretches: BTreeMap<u64, Vec<u8>>,
}

impl Sample {
    /// The files beside the first, which may be further disks.
    pub(crate) fn others(&self) -> impl Iterator<Item = &PathBuf> {
        self.files.keys().filter(|name| **name != self.first)
    }

    pub(crate) fn parse(data: &[u8]) -> Self {
        let mut sample = Self { files: BTreeMap::new(), first: "input".into(), password: None };
        let Some(mut rest) = data.strip_prefix(MAGIC) else {
            sample.files.insert(sample.first.clone(), Source::from_bytes(data.to_vec()));
            return sample;
        };
        sample.password = text(&mut rest).filter(|password| !password.is_empty());
        sample.first = text(&mut rest).unwrap_or_default().into();
        while let Some((name, len)) = text(&mut rest).zip(number(&mut rest)) {
            let mut file = Sparse { len: len.min(LARGEST_FILE), stretches: BTreeMap::new() };
            while let Some(bytes) = counted(&mut rest).filter(|bytes| !bytes.is_empty()) {
                file.stretches.insert(number(&mut rest).unwrap_or(0), bytes.to_vec());
            }
            sample.files.insert(name.into(), Source::new(file));
        }
        sample
    }
}

fn number(rest: &mut &[u8]) -> Option<u64> {
    Some(u32::from_le_bytes(rest.split_off(..4)?.try_into().ok()?).into())
}

fn counted<'a>(rest: &mut &'a [u8]) -> Option<&'a [u8]> {
    let len = number(rest)? as usize;
    rest.split_off(..len.min(rest.len()))
}

fn text(rest: &mut &[u8]) -> Option<String> {
    counted(rest).map(|bytes| String::from_utf8_lossy(bytes).into_owned())
}

impl ByteSource for Sparse {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        buffer.fill(0);
        let end = offset + buffer.len() as u64;
        let first = self.stretches.range(..=offset).next_back().map_or(offset, |(start, _)| *start);
        for (&start, bytes) in self.stretches.range(first..end) {
            let (from, to) = (start.max(offset), end.min(start + bytes.len() as u64));
            if from < to {
                let stored = &bytes[(from - start) as usize..(to - start) as usize];
                buffer[(from - offset) as usize..][..stored.len()].copy_from_slice(stored);
            }
        }
        Ok(())
    }
}

impl Resolver for Sample {
    fn open(&self, path: &Path) -> Result<Source> {
        self.files.get(path).cloned().ok_or_else(|| Error::new(ErrorKind::MissingFile, "absent"))
    }

    fn list(&self, folder: &Path) -> Result<Vec<OsString>> {
        let below = self.files.keys().filter_map(|it| it.strip_prefix(folder).ok()?.iter().next());
        Ok(below.map(OsString::from).collect())
    }
}
