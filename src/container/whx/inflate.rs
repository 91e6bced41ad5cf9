//! The deflated data of a backup: one stream across its volumes, or one for each of them.

use std::sync::Arc;

use super::FORMAT;
use crate::codec::stream::Inflater;
use crate::finding::Findings;
use crate::source::stream::{Decoded, Framing, Place, Saved, Unit};
use crate::{Error, ErrorKind, Input, Result, Source};

const ZLIB_HEADER_LEN: u64 = 2;

#[derive(Clone)]
struct Deflated {
    stored: Source,
    /// Where each volume's share of `stored` begins.
    volume_starts: Arc<[u64]>,
    /// Why a volume that follows these is missing.
    loss: Option<Error>,
    /// How much of the stated size is still to come.
    left: u64,
    findings: Findings,
}

struct Decoder {
    data: Deflated,
    stream: Inflater,
}

pub(super) fn inflated(
    input: &Input,
    volumes: &[Source],
    loss: Option<Error>,
    len: u64,
    findings: &Findings,
) -> Result<Source> {
    let stored = Source::concat(volumes.iter().cloned())?;
    let starts = volumes.iter().scan(0, |at, it| Some(std::mem::replace(at, *at + it.len())));
    let (volume_starts, findings) = (starts.collect(), findings.clone());
    let data = Deflated { stored: stored.clone(), volume_starts, loss, left: len, findings };
    Ok(Source::new(Decoded::unsurveyed(Arc::new(data), stored, len, input.cache())))
}

impl Deflated {
    /// The stream of the first volume that begins at or after `offset`.
    fn stream_from(&self, offset: u64) -> Result<Inflater> {
        let short = || Error::new(ErrorKind::Truncated, "the deflated data ends early");
        let start = *self.volume_starts.iter().find(|it| **it >= offset).ok_or_else(short)?;
        // A bare stream could pass for a zlib header only with padding bits that are not zero.
        let header: [u8; 2] = self.stored.read_record(start)?;
        let is_zlib = header[0] & 0x8f == 8 && u16::from_be_bytes(header).is_multiple_of(31);
        Ok(Inflater::new(&self.stored, start + if is_zlib { ZLIB_HEADER_LEN } else { 0 }))
    }

    fn explain(&self, error: Error) -> Error {
        let is_at_end = error.kind() == ErrorKind::Truncated;
        self.loss.clone().filter(|_| is_at_end).unwrap_or(error).in_format(FORMAT)
    }
}

impl Framing for Deflated {
    fn open(&self, _: Place) -> Result<Option<Box<dyn Unit>>> {
        let stream = self.stream_from(0).map_err(|it| self.explain(it))?;
        Ok(Some(Box::new(Decoder { data: self.clone(), stream })))
    }
}

impl Unit for Decoder {
    fn read(&mut self, output: &mut [u8]) -> Result<usize> {
        let Self { data, stream } = self;
        loop {
            match stream.read(output).map_err(|it| data.explain(it))? {
                0 => *stream = data.stream_from(stream.offset).map_err(|it| data.explain(it))?,
                len => {
                    data.left = data.left.saturating_sub(len as u64);
                    if data.left == 0 && matches!(stream.read(&mut [0]), Ok(1)) {
                        data.findings.damage("the deflated data goes on past the stated size");
                    }
                    return Ok(len);
                }
            }
        }
    }

    fn next(&self) -> Option<Place> {
        None
    }

    fn weight(&self) -> usize {
        self.stream.weight()
    }

    fn save(&self) -> Option<Saved> {
        let data = self.data.clone();
        self.stream.save_as(move |stream| Self { data: data.clone(), stream })
    }
}
