//! Zstandard. `zrip-decode` decodes a frame; finding where one starts and ends is left to us.

use std::borrow::Cow;
use std::cell::Cell;

use zrip_core::error::DecompressError;
use zrip_decode::context::DecompressContext;

use super::checksum::agree;
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, record_at};
use crate::{Error, Limit, Result};

pub(crate) const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// With any value in its low four bits.
const SKIPPABLE_MAGIC: u32 = 0x184d_2a50;
/// The frame states the size of its contents in place of a window.
const SINGLE_SEGMENT: u8 = 0x20;
const HAS_CHECKSUM: u8 = 0x04;
/// 128 MiB, as an exponent above three bits of mantissa, so the codes are ordered as the sizes are.
pub(super) const LARGEST_WINDOW: u8 = 17 << 3;
/// A block of this type stores one byte, and its size is how often that repeats.
const RUN_BLOCK: u32 = 1;
/// A thread keeps no larger buffer between frames.
const LARGEST_KEPT_BUFFER: usize = 4 << 20;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct SkippableHeader {
    magic: Le32,
    len: Le32,
}

impl SkippableHeader {
    /// The whole length of the frame that `bytes` begin with, if it is one to skip.
    pub(super) fn frame_len(bytes: &[u8]) -> Option<usize> {
        let header = record_at::<Self>(bytes, 0)?;
        let is_skippable = header.magic.get() & !0xf == SKIPPABLE_MAGIC;
        is_skippable.then(|| size_of::<Self>().saturating_add(header.len.get() as usize))
    }
}

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct FrameStart {
    pub(super) magic: [u8; 4],
    flags: u8,
}

impl FrameStart {
    fn has_window(&self) -> bool {
        self.flags & SINGLE_SEGMENT == 0
    }

    /// With the fields that may follow: the window, the dictionary's number and the size.
    pub(super) fn header_len(&self) -> usize {
        let dictionary = [0, 1, 2, 4][usize::from(self.flags & 3)];
        size_of::<Self>() + usize::from(self.has_window()) + dictionary + self.size_len()
    }

    fn size_len(&self) -> usize {
        [usize::from(!self.has_window()), 2, 4, 8][usize::from(self.flags >> 6)]
    }

    pub(super) fn checksum_len(&self) -> usize {
        if self.flags & HAS_CHECKSUM == 0 { 0 } else { size_of::<Le32>() }
    }

    /// What the frame with this whole `header` says that it decodes to.
    pub(super) fn contents_len(&self, header: &[u8]) -> Option<u64> {
        let field = header.get(self.header_len() - self.size_len()..self.header_len())?;
        let value = field.iter().rfold(0, |all, byte| all << 8 | u64::from(*byte));
        (!field.is_empty()).then(|| if field.len() == 2 { value + 256 } else { value })
    }

    pub(super) fn window_len(&self, header: &[u8]) -> u64 {
        let code = header.get(size_of::<Self>()).filter(|_| self.has_window());
        code.map(|code| Self::window_of(*code)).or(self.contents_len(header)).unwrap_or(0)
    }

    pub(super) fn window_of(code: u8) -> u64 {
        (8 + u64::from(code & 7)) << (7 + (code >> 3))
    }

    /// Lowers the declared window to what the decoder accepts, and says whether it had to.
    pub(super) fn narrow_window(&self, header: &mut [u8]) -> bool {
        let is_too_wide = self.window_len(header) > Self::window_of(LARGEST_WINDOW);
        if is_too_wide && self.has_window() {
            header[size_of::<Self>()] = LARGEST_WINDOW;
        }
        is_too_wide
    }
}

/// From the lowest bit up: whether it is the last, two bits of type, and the size.
pub(super) struct BlockHeader(pub(super) [u8; 3]);

impl BlockHeader {
    pub(super) fn is_last(&self) -> bool {
        self.0[0] & 1 != 0
    }

    pub(super) fn stored_len(&self) -> usize {
        let [low, middle, high] = self.0;
        let bits = u32::from_le_bytes([low, middle, high, 0]);
        if bits >> 1 & 3 == RUN_BLOCK { 1 } else { (bits >> 3) as usize }
    }
}

thread_local! {
    /// The decoder writes only to a vector.
    static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

/// Decodes frames until `output` is full. What follows them is padding.
pub(crate) fn decompress(mut input: &[u8], mut output: &mut [u8]) -> Result<()> {
    while !output.is_empty() {
        let len = decode_into(&take_frame(&mut input)?, output)?;
        output = &mut output[len..];
    }
    Ok(())
}

/// Decodes one frame that may give less than `output`, and returns how much it gave.
pub(crate) fn decompress_up_to(mut input: &[u8], output: &mut [u8]) -> Result<usize> {
    decode_into(&take_frame(&mut input)?, output)
}

/// Decodes one frame of unknown size, which [`Limit::BlockSize`] bounds.
pub(crate) fn decompress_to_vec(mut input: &[u8], limits: &Limits) -> Result<Vec<u8>> {
    let room = limits.get(Limit::BlockSize);
    let mut output = Vec::new();
    let frame = take_frame(&mut input)?;
    let outcome = decode(&frame, &mut output, usize::try_from(room).unwrap_or(usize::MAX));
    if outcome == Err(DecompressError::OutputTooSmall) {
        limits.check(Limit::BlockSize, room.saturating_add(1), "the decoded size so far")?;
    }
    outcome.map(|()| output).map_err(explain)
}

/// Takes the next frame that holds data from `input`.
fn take_frame<'a>(input: &mut &'a [u8]) -> Result<Cow<'a, [u8]>> {
    let ends_early = || explain(DecompressError::InputExhausted);
    while let Some(len) = SkippableHeader::frame_len(input) {
        input.split_off(..len).ok_or_else(ends_early)?;
    }
    let start = record_at::<FrameStart>(input, 0).ok_or_else(ends_early)?;
    if start.magic != MAGIC {
        return Err(fault("it does not start with a frame"));
    }
    let frame = frame_len(&start, input).and_then(|len| input.split_off(..len));
    let mut frame = Cow::from(frame.ok_or_else(ends_early)?);
    // The decoder refuses a larger window, though it keeps none: matches reach into all its output.
    if start.has_window() && start.window_len(&frame) > FrameStart::window_of(LARGEST_WINDOW) {
        start.narrow_window(frame.to_mut());
    }
    Ok(frame)
}

/// Steps over the blocks of the frame that `input` starts with.
fn frame_len(start: &FrameStart, input: &[u8]) -> Option<usize> {
    let mut rest = input.get(start.header_len()..)?;
    loop {
        let (header, block) = rest.split_first_chunk()?;
        let header = BlockHeader(*header);
        rest = block.get(header.stored_len()..)?;
        if header.is_last() {
            return Some(input.len() - rest.len() + start.checksum_len());
        }
    }
}

fn decode_into(frame: &[u8], output: &mut [u8]) -> Result<usize> {
    let mut buffer = BUFFER.take();
    buffer.clear();
    decode(frame, &mut buffer, output.len()).map_err(explain)?;
    let len = buffer.len();
    let room = output.get_mut(..len).ok_or_else(|| explain(DecompressError::OutputTooSmall))?;
    room.copy_from_slice(&buffer);
    if buffer.capacity() <= LARGEST_KEPT_BUFFER {
        BUFFER.set(buffer);
    }
    Ok(len)
}

/// Each frame gets a new decoder. That costs little, and a used one caches tables, through which
/// one frame could change the bytes of the next.
fn decode(frame: &[u8], output: &mut Vec<u8>, room: usize) -> Result<(), DecompressError> {
    match DecompressContext::new().decompress_into_with_limit(frame, output, room) {
        Err(DecompressError::ChecksumMismatch { expected, got }) if agree(expected, got) => Ok(()),
        outcome => outcome.map(drop),
    }
}

fn explain(cause: DecompressError) -> Error {
    match cause {
        DecompressError::InputExhausted => fault("it ends early"),
        DecompressError::OutputTooSmall => fault("it holds more than one block of data"),
        DecompressError::ChecksumMismatch { .. } => fault("its checksum is wrong"),
        _ => fault(cause),
    }
}

fn fault(cause: impl std::fmt::Display) -> Error {
    Error::malformed(format_args!("bad zstd data: {cause}"))
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use ruzstd::decoding::StreamingDecoder;

    use super::{
        Limit, Limits, MAGIC, decompress, decompress_to_vec, decompress_up_to, take_frame,
    };
    use crate::ErrorKind;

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

    #[test]
    fn padding_is_ignored_and_a_cut_frame_is_refused() {
        let frame = crate::hex::decode(FRAME).unwrap();
        let padded = [&frame[..], &[0; 20]].concat();
        assert_eq!(decompress_up_to(&padded, &mut [0; 9]).unwrap(), 6);
        assert!(decompress(&padded, &mut [0; 9]).is_err());
        for len in 0..frame.len() {
            let error = decompress(&frame[..len], &mut [0; 6]).unwrap_err();
            assert!(error.to_string().contains("it ends early"), "{len}: {error}");
        }
    }

    #[test]
    fn a_frame_gets_no_more_than_its_room() {
        // Six bytes as they are; a run of 100; the same, said to be 2^62 bytes.
        for frame in [FRAME, "28b52ffd005823030061", "28b52ffde0000000000000004023030061"] {
            let frame = crate::hex::decode(frame).unwrap();
            let error = decompress_up_to(&frame, &mut [0; 5]).unwrap_err();
            assert!(error.to_string().contains("more than one block"), "{error}");
            let mut limits = Limits::default();
            limits.set(Limit::BlockSize, 5);
            assert_eq!(decompress_to_vec(&frame, &limits).unwrap_err().kind(), ErrorKind::Limit);
        }
    }

    fn by_ruzstd(frame: &[u8]) -> Option<Vec<u8>> {
        let mut output = Vec::new();
        StreamingDecoder::new(frame).ok()?.read_to_end(&mut output).ok()?;
        Some(output)
    }

    #[test]
    fn another_decoder_gives_the_same_bytes_for_damaged_frames() {
        let packed = include_bytes!("../../testdata/squashfs/zstd.sqfs.xz");
        let mut image = Vec::new();
        lzma_rust2::XzReader::new(&packed[..], false).read_to_end(&mut image).unwrap();
        let frames: Vec<_> = memchr::memmem::find_iter(&image, &MAGIC)
            .map(|at| take_frame(&mut &image[at..]).unwrap())
            .collect();
        let ours = |frame: &[u8]| decompress_to_vec(frame, &Limits::default()).ok();
        for frame in &frames {
            assert!(ours(frame).unwrap() == by_ruzstd(frame).unwrap());
        }

        let mut random = fastrand::Rng::with_seed(1);
        let mut compared = 0;
        for round in 0..3000 {
            let mut frame = random.choice(&frames).unwrap().to_vec();
            // The tables are near the start.
            let reach = frame.len().min(if random.bool() { 80 } else { usize::MAX });
            frame[random.usize(..reach)] ^= 1 << random.u8(..8);
            if let Some((ours, theirs)) = ours(&frame).zip(by_ruzstd(&frame)) {
                assert!(ours == theirs, "round {round}");
                compared += 1;
            }
        }
        assert!(compared > 300, "only {compared} frames were compared");
    }
}
