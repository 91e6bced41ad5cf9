//! Zstandard.

use std::cell::RefCell;
use std::io::Read;

use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

use crate::{Error, Result};

pub(crate) const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// The largest window of any ordinary compression level.
const USUAL_WINDOW: u64 = 8 << 20;

thread_local! {
    static DECODER: RefCell<FrameDecoder> = RefCell::new(FrameDecoder::new());
}

/// Decodes frames until `output` is full. What follows them is padding.
pub(crate) fn decompress(mut input: &[u8], mut output: &mut [u8]) -> Result<()> {
    fn fault(cause: impl std::fmt::Display) -> Error {
        Error::malformed(format_args!("bad zstd data: {cause}"))
    }
    DECODER.with_borrow_mut(|decoder| {
        decoder.set_max_window_size(USUAL_WINDOW.max(2 * output.len() as u64));
        while !output.is_empty() {
            decoder.reset(&mut input).map_err(fault)?;
            let one_too_many = BlockDecodingStrategy::UptoBytes(output.len() + 1);
            let is_finished = decoder.decode_blocks(&mut input, one_too_many).map_err(fault)?;
            if !is_finished || decoder.can_collect() > output.len() {
                return Err(fault("it holds more than one block of data"));
            }
            let (frame, rest) = std::mem::take(&mut output).split_at_mut(decoder.can_collect());
            decoder.read_exact(frame).map_err(fault)?;
            let stored = decoder.get_checksum_from_data();
            if stored.is_some() && stored != decoder.get_calculated_checksum() {
                return Err(fault("its checksum is wrong"));
            }
            output = rest;
        }
        Ok(())
    })
}
