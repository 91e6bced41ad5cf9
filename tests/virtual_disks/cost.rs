//! Counting what is read, which unlike a time is the same on every machine.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sondage::{ByteSource, Source};

use crate::common::Files;

/// Far more than any format looks at to open a small image, and far less than [`with_long_hole`].
pub(crate) const MODEST: u64 = 4 << 20;

/// The reads of some files.
#[derive(Clone, Default)]
pub(crate) struct Cost {
    reads: Arc<AtomicU64>,
    bytes: Arc<AtomicU64>,
}

struct Counted(Source, Cost);

impl Cost {
    pub(crate) fn watch(&self, files: Files) -> Files {
        let counted = |(path, file)| (path, Source::new(Counted(file, self.clone())));
        Files(files.0.into_iter().map(counted).collect())
    }

    /// How many reads there were since the last call, and of how many bytes.
    pub(crate) fn take(&self) -> (u64, u64) {
        (self.reads.swap(0, Relaxed), self.bytes.swap(0, Relaxed))
    }
}

impl ByteSource for Counted {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> sondage::Result<()> {
        self.1.reads.fetch_add(1, Relaxed);
        self.1.bytes.fetch_add(buffer.len() as u64, Relaxed);
        self.0.read_exact_at(buffer, offset)
    }
}

/// The same files, of which one goes on with 100 MiB of zeros.
pub(crate) fn with_long_hole(mut files: Files, name: &str) -> Files {
    let file = files.0.get_mut(std::path::Path::new(name)).unwrap();
    let zeros = vec![Source::from_bytes(vec![0; 1 << 20]); 100];
    *file = Source::concat([file.clone()].into_iter().chain(zeros)).unwrap();
    files
}
