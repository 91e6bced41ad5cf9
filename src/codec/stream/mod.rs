//! Decoders for data that is too long to hold, as the framings that `source::stream` reads by.

mod bzip2;
mod deflate;
mod deflate64;
mod gzip;
mod xz;
mod zstd;

use std::io::{self, Read};
use std::sync::Arc;

pub(crate) use self::bzip2::Bzip2;
pub(crate) use self::deflate::Inflater;
pub(crate) use self::gzip::{Gzip, GzipHeader};
pub(crate) use self::xz::Xz;
pub(crate) use self::zstd::Zstd;
use crate::limit::Limits;
use crate::source::cache::Cache;
use crate::source::stream::{Decoded, Framing, Place, Unit};
use crate::{Error, ErrorKind, Limit, Reader, Result, Source};

/// How a member of an archive is compressed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Method {
    Deflate,
    Deflate64,
    Bzip2,
    Lzma { properties: [u8; 5] },
    Xz,
    Zstd,
}

/// The first `len` bytes that `packed` decodes to, at any offset and with no first pass.
pub(crate) fn member(
    packed: Source,
    method: Method,
    len: u64,
    cache: &Cache,
    limits: &Limits,
) -> Source {
    let (limits, whole) = (*limits, packed.clone());
    let framing: Arc<dyn Framing> = match method {
        Method::Deflate => Arc::new(Single(move || Ok(deflate::bare(&packed)))),
        Method::Deflate64 => Arc::new(Single(move || Ok(deflate64::bare(&packed)))),
        Method::Bzip2 => Arc::new(Bzip2(packed)),
        Method::Lzma { properties } => {
            Arc::new(Single(move || xz::bare_lzma(&packed, properties, len, &limits)))
        }
        Method::Xz => Arc::new(Xz::without_index(packed, limits)),
        Method::Zstd => Arc::new(Zstd(packed)),
    };
    Source::new(Decoded::unsurveyed(framing, whole, len, cache))
}

/// A stream of one unit.
struct Single<Open>(Open);

impl<Open: Fn() -> Result<Box<dyn Unit>> + Send + Sync> Framing for Single<Open> {
    fn open(&self, place: Place) -> Result<Option<Box<dyn Unit>>> {
        (place != Place::END).then(&self.0).transpose()
    }
}

/// A unit whose decoder works through [`Read`], and whose end is known beforehand.
struct ReadUnit<R> {
    reader: R,
    what: &'static str,
    start: u64,
    next: Place,
    has_ended: bool,
    weight: usize,
}

impl<R> ReadUnit<R> {
    /// The decoder of xz tells these two from other damage only by its words.
    fn explain(&mut self, error: io::Error) -> Error {
        let is_own = error.get_ref().is_none_or(|inner| !inner.is::<Error>());
        match error.to_string() {
            words if is_own && words.contains("block checksum") => {
                self.has_ended = true;
                Error::malformed("a block's checksum is wrong")
            }
            words
                if is_own
                    && (words.contains("after stream") || words.contains("stream padding")) =>
            {
                Error::new(ErrorKind::Truncated, "the last bytes of the file are not of its format")
            }
            _ => fault(error, self.what),
        }
    }
}

impl<R: Read + Send> Unit for ReadUnit<R> {
    fn read(&mut self, output: &mut [u8]) -> Result<usize> {
        let len = if self.has_ended { Ok(0) } else { self.reader.read(output) };
        let len = len.map_err(|error| self.explain(error).at(self.start))?;
        self.has_ended = len == 0;
        Ok(len)
    }

    fn next(&self) -> Option<Place> {
        self.has_ended.then_some(self.next)
    }

    fn weight(&self) -> usize {
        self.weight
    }
}

fn reader_from(packed: &Source, offset: u64) -> Reader {
    packed.slice(offset, packed.len().saturating_sub(offset)).reader()
}

fn ends_early(what: &str) -> Error {
    Error::new(ErrorKind::Truncated, format_args!("{what} ends early"))
}

/// What lies where a further unit should, and is none. It may be one that is damaged.
fn foreign_bytes(packed: &Source, offset: u64) -> Error {
    let count = packed.len() - offset;
    let cause = format_args!("the last {count} bytes of the file are not of its format");
    Error::malformed(cause).at(offset)
}

/// Whether only zeros follow `offset`, as where a file was padded to a block.
fn is_padding(packed: &Source, offset: u64) -> Result<bool> {
    use io::BufRead;
    let mut rest = reader_from(packed, offset);
    loop {
        let len = match rest.fill_buf()? {
            [] => return Ok(true),
            bytes if crate::record::is_zero(bytes) => bytes.len(),
            _ => return Ok(false),
        };
        rest.consume(len);
    }
}

/// The memory that a decoder may take for its window.
fn window_limit(limits: &Limits) -> u64 {
    limits.get(Limit::DecodedSize)
}

/// The error of the source below if it has failed, and else the decoder's complaint about `what`.
pub(crate) fn fault(error: io::Error, what: &str) -> Error {
    match error.kind() {
        _ if error.get_ref().is_some_and(|inner| inner.is::<Error>()) => {
            Error::from(error).without_range()
        }
        io::ErrorKind::UnexpectedEof => ends_early(what),
        io::ErrorKind::OutOfMemory => {
            let cause = format_args!("the window of {what} is past the limit decoded-size");
            Error::new(ErrorKind::Limit, cause)
        }
        _ => Error::malformed(format_args!("{what} cannot be decoded: {error}")),
    }
}
