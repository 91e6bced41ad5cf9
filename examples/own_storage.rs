//! Reads an image and its sibling files from storage of your own: here a store of objects by key.
//!
//!     cargo run --example own_storage testdata/sample.E01

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use sondage::{ByteSource, Error, ErrorKind, OpenOptions, Resolver, Result, Source};

struct Store(HashMap<PathBuf, Arc<[u8]>>);

struct Object(Arc<[u8]>);

impl ByteSource for Object {
    fn len(&self) -> u64 {
        self.0.len() as u64
    }

    /// A real store would make a ranged request here. The bounds have been checked.
    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        buffer.copy_from_slice(&self.0[offset as usize..][..buffer.len()]);
        Ok(())
    }
}

impl Resolver for Store {
    fn open(&self, key: &Path) -> Result<Source> {
        let object =
            self.0.get(key).ok_or_else(|| Error::new(ErrorKind::MissingFile, "no such key"))?;
        Ok(Source::new(Object(object.clone())))
    }
}

fn main() -> Result<()> {
    let files: Vec<PathBuf> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let key = |file: &PathBuf| PathBuf::from(file.file_name().expect("a file"));
    let first = key(files.first().expect("usage: own_storage FIRST-SEGMENT [OTHERS...]"));
    let objects = files.iter().map(|file| Ok((key(file), std::fs::read(file)?.into())));

    let evidence = OpenOptions::new().open_with(Store(objects.collect::<Result<_>>()?), first)?;
    println!("{} of {} bytes", evidence.format(), evidence.media()?.len());
    Ok(())
}
