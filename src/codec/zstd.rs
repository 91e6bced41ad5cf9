//! Zstandard.

use std::cell::RefCell;
use std::io::Read;

use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder, StreamingDecoder};

use super::checksum::agree;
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
            check_sum(decoder)?;
            output = rest;
        }
        Ok(())
    })
}

/// Decodes one frame of unknown size, which [`Limit::BlockSize`] bounds.
pub(crate) fn decompress_to_vec(input: &[u8], limits: &Limits) -> Result<Vec<u8>> {
    let mut frame =
        StreamingDecoder::new_with_max_window_size(input, USUAL_WINDOW).map_err(fault)?;
    let mut output = Vec::new();
    frame
        .by_ref()
        .take(limits.get(Limit::BlockSize).saturating_add(1))
        .read_to_end(&mut output)
        .map_err(fault)?;
    limits.check(Limit::BlockSize, output.len() as u64, "the decoded size so far")?;
    check_sum(&frame.decoder)?;
    Ok(output)
}

/// The decoder computes a frame's checksum as it is drained, but leaves the comparing to us.
fn check_sum(decoder: &FrameDecoder) -> Result<()> {
    match decoder.get_checksum_from_data().zip(decoder.get_calculated_checksum()) {
        Some((stored, computed)) if !agree(stored, computed) => Err(fault("its checksum is wrong")),
        _ => Ok(()),
    }
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("bad zstd data: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::{Limits, decompress, decompress_to_vec};

    /// `printf trench | zstd`
    const FRAME: &str = "28b52ffd04583100007472656e6368ca5dc2e3";

    #[test]
    fn a_changed_byte_fails_the_checksum() {
        let mut frame = crate::hex::decode(FRAME).unwrap();
        assert_eq!(decompress_to_vec(&frame, &Limits::default()).unwrap(), b"trench");
        decompress(&frame, &mut [0; 6]).unwrap();
        frame[10] ^= 1;
        assert!(decompress_to_vec(&frame, &Limits::default()).is_err());
        assert!(decompress(&frame, &mut [0; 6]).is_err());
    }
}
