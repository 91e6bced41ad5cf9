//! Zstandard.

use std::cell::RefCell;
use std::io::Read;

use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder, StreamingDecoder};

use super::checksum::agree;
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, record_at};
use crate::{Error, Limit, Result};

pub(crate) const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// With any value in its low four bits.
const SKIPPABLE_MAGIC: u32 = 0x184d_2a50;
/// The frame states the size of its contents in place of a window.
const SINGLE_SEGMENT: u8 = 0x20;
const SMALLEST_WINDOW_BITS: u32 = 10;
/// A window also bounds the blocks of its frame, which are never larger than this.
const LARGEST_BLOCK: u64 = 128 << 10;
const LARGEST_WINDOW: u64 = 1 << 40;

#[derive(FromBytes)]
#[repr(C)]
struct SkippableHeader {
    magic: Le32,
    len: Le32,
}

thread_local! {
    static DECODER: RefCell<FrameDecoder> = RefCell::new(FrameDecoder::new());
}

/// The window that serves any frame of up to `len` bytes, since no match reaches before the start.
fn window_for(len: u64) -> u64 {
    len.clamp(LARGEST_BLOCK, LARGEST_WINDOW).next_power_of_two()
}

/// Takes the start of the next frame that holds data from `input`, and gives it with a window of at
/// most `window`. The decoder reserves what a frame states, which for a stream is up to gigabytes.
fn take_frame_start(input: &mut &[u8], window: u64) -> Result<[u8; 6]> {
    let ends_early = || fault("it ends early");
    while let Some(header) = record_at::<SkippableHeader>(input, 0)
        && header.magic.get() & !0xf == SKIPPABLE_MAGIC
    {
        let len = size_of::<SkippableHeader>().saturating_add(header.len.get() as usize);
        input.split_off(..len).ok_or_else(ends_early)?;
    }
    let (&(mut start), rest) = input.split_first_chunk::<6>().ok_or_else(ends_early)?;
    *input = rest;
    let [.., flags, stated] = &mut start;
    if *flags & SINGLE_SEGMENT == 0 {
        // An exponent above three bits of mantissa, so the codes are ordered as the sizes are.
        *stated = (*stated).min(((window.ilog2() - SMALLEST_WINDOW_BITS) << 3) as u8);
    }
    Ok(start)
}

/// Decodes frames until `output` is full. What follows them is padding.
pub(crate) fn decompress(mut input: &[u8], mut output: &mut [u8]) -> Result<()> {
    while !output.is_empty() {
        let len = take_frame(&mut input, output)?;
        output = &mut output[len..];
    }
    Ok(())
}

/// Decodes one frame that may give less than `output`, and returns how much it gave.
pub(crate) fn decompress_up_to(mut input: &[u8], output: &mut [u8]) -> Result<usize> {
    take_frame(&mut input, output)
}

fn take_frame(input: &mut &[u8], output: &mut [u8]) -> Result<usize> {
    DECODER.with_borrow_mut(|decoder| {
        let window = window_for(output.len() as u64);
        decoder.set_max_window_size(window);
        let start = take_frame_start(input, window)?;
        decoder.reset(start.chain(&mut *input)).map_err(fault)?;
        let one_too_many = BlockDecodingStrategy::UptoBytes(output.len() + 1);
        let is_finished = decoder.decode_blocks(input, one_too_many).map_err(fault)?;
        let frame = output.get_mut(..decoder.can_collect()).filter(|_| is_finished);
        let frame = frame.ok_or_else(|| fault("it holds more than one block of data"))?;
        decoder.read_exact(frame).map_err(fault)?;
        check_sum(decoder).map(|()| frame.len())
    })
}

/// Decodes one frame of unknown size, which [`Limit::BlockSize`] bounds.
pub(crate) fn decompress_to_vec(mut input: &[u8], limits: &Limits) -> Result<Vec<u8>> {
    let window = window_for(limits.get(Limit::BlockSize));
    let start = take_frame_start(&mut input, window)?;
    let mut frame =
        StreamingDecoder::new_with_max_window_size(start.chain(input), window).map_err(fault)?;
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
    fn any_window_is_read_and_skippable_frames_are_skipped() {
        let skippable = crate::hex::decode("5e2a4d1803000000010203").unwrap();
        for window in [0, 0x58, 0x78, 0xa8, 0xff] {
            let mut frame = crate::hex::decode(FRAME).unwrap();
            frame[5] = window;
            let input = [&skippable[..], &frame, &skippable, &skippable, &frame].concat();
            let mut output = [0; 12];
            decompress(&input, &mut output).unwrap();
            assert_eq!(&output, b"trenchtrench");
            assert_eq!(decompress_to_vec(&input, &Limits::default()).unwrap(), b"trench");
        }
        assert!(decompress(&skippable, &mut [0; 6]).is_err());
        assert!(decompress(&skippable[..10], &mut [0; 6]).is_err());
    }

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
