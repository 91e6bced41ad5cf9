//! Bytes that are decoded or checked in one piece when they are first read.

use std::sync::{Arc, LazyLock};

use super::{ByteSource, Source};
use crate::Result;

type Load = Box<dyn FnOnce() -> Result<Source> + Send>;

/// A source of known length that is made at the first read. A failure spoils all of it.
#[derive(Clone, Debug)]
pub(crate) struct Deferred {
    len: u64,
    loaded: Arc<LazyLock<Result<Source>, Load>>,
}

impl Deferred {
    pub(crate) fn new(len: u64, load: impl FnOnce() -> Result<Source> + Send + 'static) -> Self {
        Self { len, loaded: Arc::new(LazyLock::new(Box::new(load))) }
    }

    /// Makes the bytes now, even if there are none to read.
    pub(crate) fn load(&self) -> Result<&Source> {
        LazyLock::force(&self.loaded).as_ref().map_err(|error| error.clone().without_range())
    }

    pub(crate) fn source(&self) -> Source {
        Source::new(self.clone())
    }
}

impl ByteSource for Deferred {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.load().map_err(|error| error.with_range(0..self.len))?.read_exact_at(buffer, offset)
    }
}
