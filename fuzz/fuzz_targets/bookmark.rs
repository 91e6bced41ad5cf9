#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| sondage_fuzz::formats::exercise("bookmark", data));
