//! The deflated data of a backup, which has no index and so can only be decoded from its start.

use std::io::Read;
use std::sync::{Arc, Mutex};

use flate2::bufread::DeflateDecoder;

use super::FORMAT;
use crate::codec::stream;
use crate::finding::Findings;
use crate::source::budget::Budget;
use crate::source::cache::Shelf;
use crate::source::deferred::Retries;
use crate::sync::lock;
use crate::{ByteSource, Error, ErrorKind, Input, Reader, Result, Source};

const BLOCK_LEN: u64 = 256 << 10;
const ZLIB_HEADER_LEN: u64 = 2;

/// Keeps what it has decoded for as long as its budget lasts, and the rest in the cache.
pub(super) struct Inflated {
    stored: Source,
    /// Where each volume's share of `stored` begins.
    volume_starts: Vec<u64>,
    /// Why a volume that follows these is missing.
    loss: Option<Error>,
    len: u64,
    budget: Budget,
    cached: Shelf<Vec<u8>>,
    findings: Findings,
    /// There is one decoder, so threads take turns at it.
    progress: Mutex<Progress>,
}

#[derive(Default)]
struct Progress {
    held: Vec<Arc<Vec<u8>>>,
    decoder: Option<Decoder>,
    /// The first block that cannot be decoded whole.
    failure: Option<Failure>,
    retries: Retries,
}

struct Failure {
    block: u64,
    decoded: Arc<Vec<u8>>,
    error: Error,
}

struct Decoder {
    stream: DeflateDecoder<Reader>,
    stream_start: u64,
    next_block: u64,
}

impl Inflated {
    pub(super) fn new(
        input: &Input,
        volumes: &[Source],
        loss: Option<Error>,
        len: u64,
        held: &Budget,
        findings: &Findings,
    ) -> Result<Self> {
        let stored = Source::concat(volumes.iter().cloned())?;
        let starts = volumes.iter().scan(0, |at, it| Some(std::mem::replace(at, *at + it.len())));
        let (volume_starts, cached) = (starts.collect(), input.cache().shelf());
        let (budget, findings, progress) = (held.clone(), findings.clone(), Mutex::default());
        Ok(Self { stored, volume_starts, loss, len, budget, cached, findings, progress })
    }

    /// A bare stream could pass for a zlib header only with padding bits that are not zero.
    fn decoder_at(&self, start: u64, next_block: u64) -> Result<Decoder> {
        let header: [u8; 2] = self.stored.read_record(start)?;
        let is_zlib = header[0] & 0x8f == 8 && u16::from_be_bytes(header).is_multiple_of(31);
        let stream_start = start + if is_zlib { ZLIB_HEADER_LEN } else { 0 };
        let rest = self.stored.slice(stream_start, self.stored.len() - stream_start);
        Ok(Decoder { stream: DeflateDecoder::new(rest.reader()), stream_start, next_block })
    }

    fn decode_block(&self, decoder: &mut Decoder, block: &mut Vec<u8>) -> Result<()> {
        let len = BLOCK_LEN.min(self.len - decoder.next_block * BLOCK_LEN);
        block.reserve_exact(len as usize);
        loop {
            let read = (&mut decoder.stream).take(len - block.len() as u64).read_to_end(block);
            read.map_err(|error| stream::fault(error, "the deflated data"))?;
            if block.len() as u64 == len {
                decoder.next_block += 1;
                let is_last = decoder.next_block >= self.len.div_ceil(BLOCK_LEN);
                if is_last && matches!(decoder.stream.read(&mut [0]), Ok(1)) {
                    self.findings.damage("the deflated data goes on past the stated size");
                }
                return Ok(());
            }
            // A volume may begin a stream of its own.
            let end = decoder.stream_start + decoder.stream.total_in().max(1);
            let next = self.volume_starts.iter().find(|start| **start >= end);
            let short = || Error::new(ErrorKind::Truncated, "the deflated data ends early");
            *decoder = self.decoder_at(*next.ok_or_else(short)?, decoder.next_block)?;
        }
    }

    /// A block, or as much of it as can be decoded if that reaches to `needed`.
    fn block(&self, wanted: u64, needed: usize) -> Result<Arc<Vec<u8>>> {
        let progress = &mut *lock(&self.progress);
        if let Some(block) = usize::try_from(wanted).ok().and_then(|it| progress.held.get(it)) {
            return Ok(block.clone());
        }
        if let Ok(block) = self.cached.get_or_load(wanted, || Err(Error::not_found(""))) {
            return Ok(block);
        }
        loop {
            if let Some(failure) = progress.failure.as_ref().filter(|it| it.block <= wanted) {
                if failure.block == wanted && needed <= failure.decoded.len() {
                    return Ok(failure.decoded.clone());
                }
                let lost = failure.block * BLOCK_LEN + failure.decoded.len() as u64;
                let error = failure.error.clone().with_range(lost..self.len);
                if progress.retries.grant(&error) {
                    progress.failure = None;
                }
                return Err(error);
            }
            let mut decoder = match progress.decoder.take() {
                Some(decoder) if decoder.next_block <= wanted => decoder,
                _ => self.decoder_at(0, 0).map_err(|error| error.with_range(0..self.len))?,
            };
            let (block, mut bytes) = (decoder.next_block, Vec::new());
            if let Err(error) = self.decode_block(&mut decoder, &mut bytes) {
                if error.is_interruption() {
                    return Err(error);
                }
                let is_at_end = error.kind() == ErrorKind::Truncated;
                let error = self.loss.clone().filter(|_| is_at_end).unwrap_or(error);
                progress.failure = Some(Failure { block, decoded: Arc::new(bytes), error });
                continue;
            }
            progress.decoder = Some(decoder);
            let is_held =
                block == progress.held.len() as u64 && self.budget.spend(bytes.len()).is_ok();
            let bytes = match is_held {
                true => Arc::new(bytes),
                false => self.cached.get_or_load(block, || Ok(bytes))?,
            };
            progress.held.extend(is_held.then(|| bytes.clone()));
            if block == wanted {
                return Ok(bytes);
            }
        }
    }
}

impl ByteSource for Inflated {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        while !buffer.is_empty() {
            let start = (offset % BLOCK_LEN) as usize;
            let (part, rest) = buffer.split_at_mut(buffer.len().min(BLOCK_LEN as usize - start));
            let end = start + part.len();
            let block = self.block(offset / BLOCK_LEN, end).map_err(|it| it.in_format(FORMAT))?;
            part.copy_from_slice(&block[start..end]);
            offset += part.len() as u64;
            buffer = rest;
        }
        Ok(())
    }
}
