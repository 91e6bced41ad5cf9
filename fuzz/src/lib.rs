//! What the fuzz targets share.

pub mod codecs;
pub mod formats;
mod sample;
#[path = "../../tests/codecs/table.rs"]
mod table;

use table::stand_in::*;
