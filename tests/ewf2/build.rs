//! Segment files of version 2, built from the format's description.

use std::io::Read;

use sondage::Algorithm;

pub(crate) const CHUNK_LEN: usize = 1024;

#[derive(Clone, Copy)]
pub(crate) enum Chunk<'a> {
    Compressed(&'a [u8]),
    Checksummed(&'a [u8]),
    Bare(&'a [u8]),
    Pattern([u8; 8]),
}

pub(crate) fn summed(bytes: &[u8]) -> Vec<u8> {
    [bytes, &adler2::adler32_slice(bytes).to_le_bytes()].concat()
}

pub(crate) fn utf16(text: &str) -> Vec<u8> {
    text.encode_utf16().flat_map(u16::to_le_bytes).collect()
}

fn zlib(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    flate2::read::ZlibEncoder::new(bytes, <_>::default()).read_to_end(&mut packed).unwrap();
    packed
}

/// A stream without its header and its last 80 bits.
pub(crate) fn bare_bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut packed = Vec::new();
    bzip2::read::BzEncoder::new(bytes, <_>::default()).read_to_end(&mut packed).unwrap();
    packed[4..packed.len() - 10].to_vec()
}

pub(crate) struct Segment {
    bytes: Vec<u8>,
    previous: u64,
    compress: fn(&[u8]) -> Vec<u8>,
}

impl Segment {
    pub(crate) fn new(signature: &[u8; 4], method: u8, number: u32, sectors: usize) -> Self {
        let header =
            [signature, &b"\r\n\x81\0\x02\x01"[..], &[method, 0], &number.to_le_bytes(), &[7; 16]];
        let compress = if method == 2 { bare_bzip2 } else { zlib };
        let text =
            |keys, values| compress(&utf16(&format!("\u{feff}1\nmain\n{keys}\n{values}\n\n")));
        Self { bytes: header.concat(), previous: 0, compress }
            .section(1, 0, &text("sn\tts\tbp\tdt", format!("S1\t{sectors}\t512\tc")))
            .section(2, 0, &text("nt\ttt\tsb", "two\x01lines\t86400\t2".into()))
    }

    pub(crate) fn section(mut self, kind: u32, flags: u32, data: &[u8]) -> Self {
        let mut padded = data.to_vec();
        padded.resize(data.len().next_multiple_of(16), 0);
        let descriptor = [
            &[kind, flags].map(u32::to_le_bytes).concat()[..],
            &[self.previous, padded.len() as u64].map(u64::to_le_bytes).concat(),
            &[64, (padded.len() - data.len()) as u32].map(u32::to_le_bytes).concat(),
            Algorithm::Md5.digest(&padded).as_bytes(),
            &[0; 12],
        ]
        .concat();
        self.bytes.extend(padded);
        self.previous = self.bytes.len() as u64;
        self.bytes.extend(summed(&descriptor));
        self
    }

    /// A section with a header of 16 bytes, and entries.
    pub(crate) fn list(self, kind: u32, header: u128, entries: &[u8]) -> Self {
        self.section(
            kind,
            0,
            &[summed(&header.to_le_bytes()), vec![0; 12], summed(entries)].concat(),
        )
    }

    pub(crate) fn chunks(self, first: u64, chunks: &[Chunk<'_>]) -> Self {
        let (mut data, mut entries) = (Vec::new(), Vec::new());
        for chunk in chunks {
            let at = ((self.bytes.len() + data.len()) as u64).to_le_bytes();
            let (place, stored, flags) = match *chunk {
                Chunk::Compressed(bytes) => (at, (self.compress)(bytes), 1),
                Chunk::Checksummed(bytes) => (at, summed(bytes), 2),
                Chunk::Bare(bytes) => (at, bytes.to_vec(), 0),
                Chunk::Pattern(pattern) => (pattern, Vec::new(), 5),
            };
            entries.extend(
                [&place[..], &[stored.len() as u32, flags].map(u32::to_le_bytes).concat()].concat(),
            );
            data.extend(stored);
        }
        self.section(3, 0, &data).list(
            4,
            (chunks.len() as u128) << 64 | u128::from(first),
            &entries,
        )
    }

    pub(crate) fn finish(self, is_last: bool) -> Vec<u8> {
        self.section(if is_last { 15 } else { 13 }, 0, &[]).bytes
    }
}
