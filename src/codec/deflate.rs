//! Deflate, bare and in the zlib wrapper. Bytes after the end of a stream are ignored.

use std::cell::RefCell;

use flate2::{Decompress, FlushDecompress, Status};

use crate::limit::Limits;
use crate::{Error, Limit, Result};

/// A block of one repeated byte compresses to less than this.
const LONGEST_UNIFORM_STREAM: usize = 2048;
const DEFLATE_METHOD: u8 = 8;

/// What lies around a deflate stream.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Wrapper {
    None,
    /// A header, and an Adler-32 that is checked.
    Zlib,
}

impl Wrapper {
    /// Whether the inflater checks a wrapper, and what it reads. A fuzzer cannot mend checksums.
    fn checked(self, input: &[u8]) -> (bool, &[u8]) {
        match self {
            Self::Zlib if cfg!(fuzzing) => (false, input.get(2..).unwrap_or_default()),
            _ => (self == Self::Zlib, input),
        }
    }
}

/// How much of the input and of the output a stream took.
#[derive(Clone, Copy)]
pub(crate) struct Inflated {
    pub(crate) consumed: usize,
    pub(crate) produced: usize,
}

/// The last stream that gave one repeated byte. Empty stretches of a disk repeat it endlessly.
struct Uniform {
    wrapper: Wrapper,
    stream: Vec<u8>,
    byte: u8,
    len: usize,
}

thread_local! {
    static INFLATER: RefCell<Decompress> = RefCell::new(Decompress::new(true));
    static UNIFORM: RefCell<Option<Uniform>> = const { RefCell::new(None) };
}

/// Inflates a stream that must give exactly `output`.
pub(crate) fn inflate_exact(wrapper: Wrapper, input: &[u8], output: &mut [u8]) -> Result<()> {
    match inflate(wrapper, input, output)?.produced {
        produced if produced == output.len() => Ok(()),
        produced => Err(fault(format_args!("it gives {produced} bytes, not {}", output.len()))),
    }
}

/// As [`inflate_exact`] for zlib, but the input may end right where the Adler-32 would begin.
pub(crate) fn inflate_with_optional_adler(input: &[u8], output: &mut [u8]) -> Result<()> {
    inflate_exact(Wrapper::Zlib, input, output).or_else(|error| {
        let is_header = |header: [u8; 2]| {
            header[0] & 0x0f == DEFLATE_METHOD && u16::from_be_bytes(header).is_multiple_of(31)
        };
        let bare = input.split_first_chunk().filter(|(header, _)| is_header(**header));
        let is_whole = bare.is_some_and(|(_, stream)| {
            inflate(Wrapper::None, stream, output)
                .is_ok_and(|it| (it.consumed, it.produced) == (stream.len(), output.len()))
        });
        if is_whole { Ok(()) } else { Err(error) }
    })
}

/// Inflates a whole stream that may give less than `output`, but no more.
pub(crate) fn inflate(wrapper: Wrapper, input: &[u8], output: &mut [u8]) -> Result<Inflated> {
    let repeated = UNIFORM.with_borrow(|last| {
        let last =
            last.as_ref().filter(|it| it.wrapper == wrapper && input.starts_with(&it.stream))?;
        output.get_mut(..last.len)?.fill(last.byte);
        Some(Inflated { consumed: last.stream.len(), produced: last.len })
    });
    if let Some(inflated) = repeated {
        return Ok(inflated);
    }
    let inflated = INFLATER.with_borrow_mut(|inflater| {
        let (is_zlib, input) = wrapper.checked(input);
        inflater.reset(is_zlib);
        let status = inflater.decompress(input, output, FlushDecompress::Finish).map_err(fault)?;
        let (consumed, produced) = (inflater.total_in() as usize, inflater.total_out() as usize);
        match status {
            Status::StreamEnd => Ok(Inflated { consumed, produced }),
            _ if consumed == input.len() => Err(fault("it ends early")),
            _ => Err(fault(format_args!("it gives more than {} bytes", output.len()))),
        }
    })?;
    if inflated.consumed <= LONGEST_UNIFORM_STREAM
        && let all @ [byte, rest @ ..] = &output[..inflated.produced]
        && all.starts_with(rest)
    {
        let stream = input[..inflated.consumed].to_vec();
        UNIFORM.set(Some(Uniform { wrapper, stream, byte: *byte, len: all.len() }));
    }
    Ok(inflated)
}

/// Inflates a stream of unknown size, which `limit` bounds.
pub(crate) fn inflate_to_vec(
    wrapper: Wrapper,
    input: &[u8],
    limits: &Limits,
    limit: Limit,
) -> Result<Vec<u8>> {
    let (is_zlib, input) = wrapper.checked(input);
    let mut inflater = Decompress::new(is_zlib);
    let mut output = Vec::new();
    loop {
        let room = limits.get(limit).saturating_add(1) - output.len() as u64;
        output.reserve_exact((output.len().max(4096) as u64).min(room) as usize);
        let rest = &input[inflater.total_in() as usize..];
        let status =
            inflater.decompress_vec(rest, &mut output, FlushDecompress::None).map_err(fault)?;
        limits.check(limit, output.len() as u64, "the inflated size so far")?;
        match status {
            Status::StreamEnd => return Ok(output),
            _ if output.len() < output.capacity() => return Err(fault("it ends early")),
            _ => {}
        }
    }
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("bad deflate data: {cause}"))
}
