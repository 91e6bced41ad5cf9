//! What the fuzz targets share.

pub mod formats;
mod sample;
