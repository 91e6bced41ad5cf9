//! Where the library's zstd decoder and `ruzstd` both accept a frame, they must give the same bytes.
#![no_main]

const MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
/// Two of the largest blocks.
const LONGEST_OUTPUT: usize = 256 << 10;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let frame = [MAGIC, data].concat();
    if let Ok(ours) = zrip_decode::decompress_with_limit(&frame, LONGEST_OUTPUT) {
        let mut theirs = vec![0; LONGEST_OUTPUT];
        if let Ok(len) = ruzstd::decoding::FrameDecoder::new().decode_all(&frame, &mut theirs) {
            assert!(ours == theirs[..len], "the decoders disagree");
        }
    }
});
