//! Zstandard.

use std::cell::RefCell;
use std::io::Read;

use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder, StreamingDecoder};

use crate::limit::Limits;
use crate::{Error, Limit, Result};

pub(crate) const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// The largest window of any ordinary compression level.
const USUAL_WINDOW: u64 = 8 << 20;

thread_local! {
    static DECODER: RefCell<FrameDecoder> = RefCell::new(FrameDecoder::new());
}

/// Decodes frames until `output` is full. What follows them is padding.
pub(crate) fn decompress(mut input: &[u8], mut output: &mut [u8]) -> Result<()> {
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

/// Decodes one frame of unknown size, which [`Limit::BlockSize`] bounds.
pub(crate) fn decompress_to_vec(input: &[u8], limits: &Limits) -> Result<Vec<u8>> {
    let frame = StreamingDecoder::new_with_max_window_size(input, USUAL_WINDOW).map_err(fault)?;
    let mut output = Vec::new();
    frame
        .take(limits.get(Limit::BlockSize).saturating_add(1))
        .read_to_end(&mut output)
        .map_err(fault)?;
    limits.check(Limit::BlockSize, output.len() as u64, "the decoded size so far")?;
    Ok(output)
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("bad zstd data: {cause}"))
}
