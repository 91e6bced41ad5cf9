#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| sondage_fuzz::codecs::exercise("bitmap-rle4", data));
