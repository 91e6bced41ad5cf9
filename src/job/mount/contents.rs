//! The contents of the files that were read last. The kernel opens and closes without telling.

use std::collections::VecDeque;
use std::sync::Mutex;

use fuser::INodeNo;

use crate::source::ahead::{Fetcher, is_worth_decoding_ahead};
use crate::sync::lock;
use crate::{Result, Source};

const MOST_KEPT: usize = 64;
/// The kernel's own reading ahead serves a shorter file.
const SHORTEST_DECODED_AHEAD: u64 = 512 << 10;

#[derive(Clone)]
pub(super) struct Data {
    pub(super) plain: Source,
    /// The same bytes, for reading.
    pub(super) ahead: Source,
}

pub(super) struct Contents {
    /// The latest first.
    kept: Mutex<VecDeque<(INodeNo, Data)>>,
    decoder: Option<Fetcher>,
}

impl Contents {
    pub(super) fn new() -> Self {
        Self { kept: Mutex::default(), decoder: Fetcher::for_decoding() }
    }

    pub(super) fn of(&self, file: INodeNo, open: impl FnOnce() -> Result<Source>) -> Result<Data> {
        if let Some(data) = self.keep(file, None) {
            return Ok(data);
        }
        let plain = open()?;
        let is_worth_it =
            plain.len() >= SHORTEST_DECODED_AHEAD && is_worth_decoding_ahead(&plain, 0);
        let decoder = self.decoder.iter().filter(|_| is_worth_it);
        let data =
            Data { ahead: decoder.fold(plain.clone(), |it, decoder| decoder.source(it)), plain };
        Ok(self.keep(file, Some(&data)).unwrap_or(data))
    }

    /// Puts first what is kept of `file`, or else `new`.
    fn keep(&self, file: INodeNo, new: Option<&Data>) -> Option<Data> {
        let mut kept = lock(&self.kept);
        let known = kept.iter().position(|it| it.0 == file).and_then(|index| kept.remove(index));
        let data = known.map(|it| it.1).or_else(|| new.cloned())?;
        kept.truncate(MOST_KEPT - 1);
        kept.push_front((file, data.clone()));
        Some(data)
    }
}
