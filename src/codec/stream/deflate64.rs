//! Deflate64, which Windows chooses for the large files of a ZIP archive.

use std::io::BufRead;
use std::sync::Arc;

use deflate64::InflaterManaged;

use super::{ends_early, reader_from};
use crate::source::stream::{Place, Saved, Unit};
use crate::{Error, Reader, Result, Source};

struct Inflater {
    packed: Source,
    input: Reader,
    state: Box<InflaterManaged>,
    given: u64,
}

pub(super) fn bare(packed: &Source) -> Box<dyn Unit> {
    let (input, state) = (packed.reader(), Box::new(InflaterManaged::new()));
    Box::new(Inflater { packed: packed.clone(), input, state, given: 0 })
}

fn bad_data() -> Error {
    Error::malformed("the deflate64 data is bad")
}

impl Unit for Inflater {
    fn read(&mut self, output: &mut [u8]) -> Result<usize> {
        while !self.state.finished() {
            let input = self.input.fill_buf()?;
            let (is_exhausted, done) = (input.is_empty(), self.state.inflate(input, output));
            self.input.consume(done.bytes_consumed);
            self.given += done.bytes_written as u64;
            match done.bytes_written {
                0 if done.data_error => return Err(bad_data()),
                0 if self.state.finished() => {}
                0 if is_exhausted => return Err(ends_early("the data")),
                0 if done.bytes_consumed == 0 => return Err(bad_data()),
                0 => {}
                len => return Ok(len),
            }
        }
        if self.state.errored() { Err(bad_data()) } else { Ok(0) }
    }

    fn next(&self) -> Option<Place> {
        self.state.finished().then_some(Place::END)
    }

    fn weight(&self) -> usize {
        size_of::<InflaterManaged>()
    }

    fn save(&self) -> Option<Saved> {
        let (checkpoint, positions) = self.state.checkpoint()?;
        let (packed, given, weight) = (self.packed.clone(), self.given, checkpoint.len());
        let resume = move || {
            let mut state = Box::new(InflaterManaged::new());
            let positions = state.restore_from_checkpoint(&checkpoint).ok_or_else(bad_data)?;
            let input = reader_from(&packed, positions.input_bytes_to_skip);
            Ok(Box::new(Self { packed: packed.clone(), input, state, given }) as Box<dyn Unit>)
        };
        let is_here = positions.output_bytes_already_returned == given;
        is_here.then(|| Saved { weight, resume: Arc::new(resume) })
    }
}
