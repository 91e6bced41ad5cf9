//! LZMA, in the xz container and in the older `.lzma` layout.

use std::io::{self, ErrorKind, Read};

use lzma_rust2::{LzmaReader, XzReader};

use super::stream;
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, Le64};
use crate::{Error, Limit, Result, Source};

/// The decoder's own state, and the dictionary of `xz -9`, which writers declare for any size.
const USUAL_MEMORY: usize = 65 << 20;

/// Decodes one xz stream that must give exactly `output`. What follows it is padding.
pub(crate) fn decompress_xz(input: &[u8], output: &mut [u8]) -> Result<()> {
    match decompress_xz_up_to(input, output)? {
        len if len == output.len() => Ok(()),
        len => Err(fault(format_args!("it gives {len} bytes, not {}", output.len()))),
    }
}

/// Decodes one xz stream that may give less than `output`, and returns how much it gave.
pub(crate) fn decompress_xz_up_to(input: &[u8], output: &mut [u8]) -> Result<usize> {
    let memory = USUAL_MEMORY.saturating_add(output.len().saturating_mul(2));
    let kibs = u32::try_from(memory >> 10).unwrap_or(u32::MAX);
    drain(XzReader::new_mem_limit(input, false, kibs), output).map_err(fault)
}

/// The same for the `.lzma` layout.
pub(crate) fn decompress_alone_up_to(input: &[u8], output: &mut [u8]) -> Result<usize> {
    let fault = |error| stream::fault(error, "the LZMA data");
    let (header, data) =
        AloneHeader::read_from_prefix(input).map_err(|_| fault(ErrorKind::UnexpectedEof.into()))?;
    let reader = header.reader(data, output.len() as u64).map_err(fault)?;
    drain(reader, output).map_err(fault)
}

/// Only reading on to the end checks a stream's checksum and index.
fn drain(mut reader: impl Read, output: &mut [u8]) -> io::Result<usize> {
    let mut len = 0;
    while len < output.len() {
        match reader.read(&mut output[len..])? {
            0 => return Ok(len),
            count => len += count,
        }
    }
    match reader.read(&mut [0])? {
        0 => Ok(len),
        _ => Err(io::Error::new(ErrorKind::InvalidData, format!("it gives more than {len} bytes"))),
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct AloneHeader {
    properties: u8,
    dictionary_len: Le32,
    /// All ones if only an end marker tells.
    len: Le64,
}

impl AloneHeader {
    /// The dictionary is cut to the stream's size and to `most`, since no match in that much
    /// output reaches further back.
    fn reader<R: Read>(&self, data: R, most: u64) -> io::Result<LzmaReader<R>> {
        let useful = u32::try_from(self.len.get().min(most)).unwrap_or(u32::MAX);
        let dictionary_len = self.dictionary_len.get().min(useful);
        LzmaReader::new_with_props(data, self.len.get(), self.properties, dictionary_len, None)
    }
}

/// Decodes a stream in the `.lzma` layout as it is read, up to [`Limit::DecodedSize`].
pub(crate) fn alone_reader(input: &Source, limits: &Limits) -> Result<impl Read + use<>> {
    let (header, start) = (input.read_record::<AloneHeader>(0)?, size_of::<AloneHeader>() as u64);
    let data = input.slice(start, input.len() - start).reader();
    let reader = header.reader(data, limits.get(Limit::DecodedSize));
    reader.map_err(|error| stream::fault(error, "the LZMA data"))
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("bad xz data: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::decompress_xz;
    use crate::codec::checksum::crc32;

    /// `printf 'trench trench trench' | xz -9 --check=crc32 -T1`
    const STREAM: &str = "fd377a585a0000016922de36020021011c00000010cf58cce00013000d5d003a1c88ce\
        9038abb6787b3600000000000093b64f4600012514b1b1afd29042990d010000000001595a";

    #[test]
    fn fills_exactly_the_output() {
        let stream = crate::hex::decode(STREAM).unwrap();
        let mut output = [0; 20];
        decompress_xz(&[&stream[..], b"padding"].concat(), &mut output).unwrap();
        assert_eq!(&output, b"trench trench trench");
        assert!(decompress_xz(&stream, &mut [0; 19]).is_err());
        assert!(decompress_xz(&stream, &mut [0; 21]).is_err());
        assert!(decompress_xz(&stream[..stream.len() - 2], &mut output).is_err());
    }

    #[test]
    fn refuses_a_dictionary_of_gigabytes() {
        let mut stream = crate::hex::decode(STREAM).unwrap();
        let (block_header, checksum) = stream[12..24].split_at_mut(8);
        block_header[4] = 39;
        checksum.copy_from_slice(&crc32(block_header).to_le_bytes());
        let error = decompress_xz(&stream, &mut [0; 20]).unwrap_err();
        assert!(error.to_string().contains("memory"), "{error}");
    }
}
