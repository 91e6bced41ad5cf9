//! Decompressors and checksums, shared by the formats.
//!
//! A block decoder is `fn(input: &[u8], output: &mut [u8]) -> Result<()>`. It fills all of
//! `output` or fails, and leaves naming the format and the place to its caller.

pub(crate) mod adc;
pub(crate) mod back_reference;
pub(crate) mod bitmap_rle;
pub(crate) mod bits;
pub(crate) mod bzip2;
pub(crate) mod checksum;
pub(crate) mod deflate;
pub(crate) mod doublespace;
pub(crate) mod huffman;
pub(crate) mod lz4;
pub(crate) mod lzfse;
pub(crate) mod lzh;
pub(crate) mod lzma;
pub(crate) mod lznt1;
pub(crate) mod lzo;
pub(crate) mod lzss;
pub(crate) mod lzvn;
pub(crate) mod lzx;
pub(crate) mod mszip;
pub(crate) mod murmur3;
pub(crate) mod png;
pub(crate) mod rle90;
pub(crate) mod run_length;
pub(crate) mod snappy;
pub(crate) mod stream;
pub(crate) mod xpress;
pub(crate) mod zstd;
