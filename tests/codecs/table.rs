//! The crate's own decompressors behind one signature, for the tests, benchmarks and fuzzers.
//!
//! They are private, so their sources are compiled here a second time. The root of a crate that
//! includes this file imports [`stand_in`]`::*`, which is all that they ask of the library.
#![allow(dead_code, unused_imports, reason = "each user needs a part")]

#[path = "../../src/codec/adc.rs"]
mod adc;
#[path = "../../src/codec/back_reference.rs"]
mod back_reference;
#[path = "../../src/codec/bitmap_rle.rs"]
mod bitmap_rle;
#[path = "../../src/codec/bits.rs"]
mod bits;
#[path = "../../src/codec/doublespace.rs"]
mod doublespace;
#[path = "../../src/codec/huffman.rs"]
mod huffman;
#[path = "../../src/codec/lzfse.rs"]
mod lzfse;
#[path = "../../src/codec/lzh.rs"]
mod lzh;
#[path = "../../src/codec/lznt1.rs"]
mod lznt1;
#[path = "../../src/codec/lzss.rs"]
mod lzss;
#[path = "../../src/codec/lzvn.rs"]
mod lzvn;
#[path = "../../src/codec/lzx.rs"]
mod lzx;
#[path = "../../src/codec/rle90.rs"]
mod rle90;
#[path = "../../src/codec/run_length.rs"]
mod run_length;
#[path = "../../src/codec/xpress.rs"]
mod xpress;

/// What every vector decodes to.
pub(crate) const PLAIN: &[u8] = include_bytes!("../../testdata/codecs/plain");

/// As a bitmap, it has rows of this many bytes.
const BITMAP_STRIDE: usize = 64;

pub(crate) struct Codec {
    pub(crate) name: &'static str,
    /// [`PLAIN`], compressed.
    pub(crate) vector: &'static [u8],
    /// Whether the input gave all of the output.
    pub(crate) decode: fn(&[u8], &mut [u8]) -> bool,
}

macro_rules! codec {
    ($name:literal, $decode:expr) => {
        Codec {
            name: $name,
            vector: include_bytes!(concat!("../../testdata/codecs/", $name, ".packed")),
            decode: $decode,
        }
    };
}

pub(crate) const CODECS: &[Codec] = &[
    codec!("adc", |input, output| adc::decompress(input, output).is_ok()),
    codec!("bitmap-rle4", |input, output| {
        let mut pixels = vec![0xff; 2 * output.len()];
        let outcome = bitmap_rle::expand(input, true, 2 * BITMAP_STRIDE, &mut pixels);
        let bytes = pixels.as_chunks().0.iter().map(|[high, low]| high << 4 | low);
        outcome.is_ok() && fill(&bytes.collect::<Vec<_>>(), output)
    }),
    codec!("bitmap-rle8", |input, output| {
        bitmap_rle::expand(input, false, BITMAP_STRIDE, output).is_ok()
    }),
    codec!("doublespace", |input, output| {
        doublespace::decompress(input, output).is_ok_and(|len| len == output.len())
    }),
    codec!("lzfse", |input, output| lzfse::decompress(input, output).is_ok()),
    codec!("lzh", |input, output| {
        lzh::expand(input, output.len()).is_ok_and(|bytes| fill(&bytes, output))
    }),
    codec!("lznt1", |input, output| lznt1::decompress(input, output).is_ok()),
    codec!("lzss-help", |input, output| fill(&lzss::expand_help(input, output.len()), output)),
    codec!("lzss-ring", |input, output| {
        fill(&lzss::expand_ring(input, lzss::USUAL_START, output.len()), output)
    }),
    codec!("lzvn", |input, output| lzvn::decompress(input, output).is_ok()),
    codec!("lzx", |input, output| lzx::decompress(input, output).is_ok()),
    codec!("rle90", |input, output| {
        let mut bytes = Vec::new();
        rle90::expand(input.iter().copied(), &mut bytes, output.len());
        // Its last run is written whole.
        bytes.truncate(output.len());
        fill(&bytes, output)
    }),
    codec!("run-length", |input, output| fill(&run_length::expand(input, output.len()), output)),
    codec!("xpress", |input, output| xpress::decompress(input, output).is_ok()),
];

impl Codec {
    pub(crate) fn named(name: &str) -> &'static Self {
        CODECS.iter().find(|codec| codec.name == name).expect("a codec of the table")
    }

    /// Decodes `len` bytes, and panics if the result depends on what the buffer held before.
    pub(crate) fn decode_checked(&self, input: &[u8], len: usize) -> Option<Vec<u8>> {
        let [first, second] = [0x00, 0xff].map(|stale| {
            let mut output = vec![stale; len];
            (self.decode)(input, &mut output).then_some(output)
        });
        assert!(first == second, "{} leaves stale bytes in its output", self.name);
        first
    }
}

/// Adapts a decoder that gives what there is, up to a length.
fn fill(decoded: &[u8], output: &mut [u8]) -> bool {
    assert!(decoded.len() <= output.len(), "more was decoded than was asked for");
    output[..decoded.len()].copy_from_slice(decoded);
    decoded.len() == output.len()
}

pub(crate) mod stand_in {
    pub(crate) type Result<T> = std::result::Result<T, Error>;

    #[derive(Debug)]
    pub(crate) struct Error;

    pub(crate) enum ErrorKind {
        Unsupported,
    }

    impl Error {
        pub(crate) fn new(_kind: ErrorKind, _cause: impl std::fmt::Display) -> Self {
            Self
        }

        pub(crate) fn malformed(_cause: impl std::fmt::Display) -> Self {
            Self
        }
    }

    pub(crate) mod record {
        pub(crate) use zerocopy::FromBytes;
        pub(crate) use zerocopy::little_endian::{U32 as Le32, U64 as Le64};

        pub(crate) fn record_at<T: FromBytes>(bytes: &[u8], at: usize) -> Option<T> {
            T::read_from_prefix(bytes.get(at..)?).ok().map(|(record, _)| record)
        }
    }
}
