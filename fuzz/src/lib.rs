//! What the fuzz targets share.

pub mod codecs;
pub mod formats;
mod sample;
#[path = "../../tests/codecs/table.rs"]
mod table;

use table::stand_in::*;

/// The target for one format.
#[macro_export]
macro_rules! format_target {
    ($format:literal) => {
        libfuzzer_sys::fuzz_target!(|data: &[u8]| -> libfuzzer_sys::Corpus {
            $crate::formats::exercise($format, data)
        });
    };
}
