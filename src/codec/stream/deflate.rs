//! Deflate that can be resumed anywhere. `zlib-rs` is faster, but cannot save its state.

use std::io::BufRead;
use std::sync::Arc;

use miniz_oxide::inflate::TINFLStatus;
use miniz_oxide::inflate::core::inflate_flags::{
    TINFL_FLAG_HAS_MORE_INPUT, TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF,
};
use miniz_oxide::inflate::core::{DecompressorOxide, decompress_with_limit};

use super::{ends_early, reader_from};
use crate::source::stream::{Place, Saved, Unit};
use crate::{Error, Reader, Result, Source};

const WINDOW_LEN: usize = 32 << 10;
const BUFFER_LEN: usize = WINDOW_LEN + (256 << 10);
const FLAGS: u32 = TINFL_FLAG_HAS_MORE_INPUT | TINFL_FLAG_USING_NON_WRAPPING_OUTPUT_BUF;

pub(crate) struct Inflater {
    packed: Source,
    input: Reader,
    /// The first byte of `packed` that has not been taken.
    pub(crate) offset: u64,
    state: Box<DecompressorOxide>,
    /// The latest output, which matches reach into.
    recent: Vec<u8>,
    recent_len: usize,
    outcome: Option<Result<()>>,
}

impl Inflater {
    pub(crate) fn new(packed: &Source, offset: u64) -> Self {
        Self {
            packed: packed.clone(),
            input: reader_from(packed, offset),
            offset,
            state: Box::default(),
            recent: Vec::new(),
            recent_len: 0,
            outcome: None,
        }
    }

    /// Gives what lies before a fault first, and 0 at the end.
    pub(super) fn inflate(&mut self, output: &mut [u8]) -> Result<usize> {
        while self.outcome.is_none() {
            let room = self.make_room(output.len());
            let (input, start) = (self.input.fill_buf()?, self.recent_len);
            let is_exhausted = input.is_empty();
            let (status, taken, len) =
                decompress_with_limit(&mut self.state, input, &mut self.recent, start, room, FLAGS);
            self.input.consume(taken);
            (self.offset, self.recent_len) = (self.offset + taken as u64, start + len);
            self.outcome = match status {
                TINFLStatus::Done => Some(Ok(())),
                TINFLStatus::NeedsMoreInput if is_exhausted => Some(Err(ends_early("the data"))),
                TINFLStatus::NeedsMoreInput | TINFLStatus::HasMoreOutput => None,
                _ => Some(Err(Error::malformed("the deflate data is bad"))),
            };
            if len > 0 {
                output[..len].copy_from_slice(&self.recent[start..self.recent_len]);
                return Ok(len);
            }
        }
        self.outcome.clone().unwrap_or(Ok(())).map(|()| 0).map_err(|it| it.at(self.offset))
    }

    /// Says how many of `wanted` bytes can be decoded now. The buffer grows only as it is needed,
    /// since most members are small.
    fn make_room(&mut self, wanted: usize) -> usize {
        if self.recent_len == BUFFER_LEN {
            self.recent.copy_within(BUFFER_LEN - WINDOW_LEN.., 0);
            self.recent_len = WINDOW_LEN;
        }
        let end = self.recent_len.saturating_add(wanted).min(BUFFER_LEN);
        self.recent.resize(self.recent.len().max(end), 0);
        end - self.recent_len
    }

    /// Saves the state. `wrap` makes a unit of each inflater that resumes it.
    pub(crate) fn save_as<U: Unit + 'static>(
        &self,
        wrap: impl Fn(Self) -> U + Send + Sync + 'static,
    ) -> Option<Saved> {
        let window =
            self.recent[self.recent_len.saturating_sub(WINDOW_LEN)..self.recent_len].to_vec();
        let weight = window.len() + size_of::<DecompressorOxide>();
        let (packed, offset, state) = (self.packed.clone(), self.offset, self.state.clone());
        let resume = move || {
            let (state, recent, recent_len) = (state.clone(), window.clone(), window.len());
            let inflater = Self { state, recent, recent_len, ..Self::new(&packed, offset) };
            Ok(Box::new(wrap(inflater)) as Box<dyn Unit>)
        };
        self.outcome.is_none().then(|| Saved { weight, resume: Arc::new(resume) })
    }
}

impl Unit for Inflater {
    fn read(&mut self, output: &mut [u8]) -> Result<usize> {
        self.inflate(output)
    }

    fn next(&self) -> Option<Place> {
        matches!(self.outcome, Some(Ok(()))).then_some(Place::END)
    }

    fn weight(&self) -> usize {
        BUFFER_LEN
    }

    fn save(&self) -> Option<Saved> {
        self.save_as(|inflater| inflater)
    }
}

pub(super) fn bare(packed: &Source) -> Box<dyn Unit> {
    Box::new(Inflater::new(packed, 0))
}
