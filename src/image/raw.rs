//! A file or device whose bytes are the disk.

use crate::format::debug_as_layer;
use crate::source::delegate_byte_source;
use crate::{Confidence, Format, ImageFormat, Input, Layer, Result, Source};

pub(crate) const FORMAT: &str = super::shared::any_image::RAW;

/// A file or block device, taken as it is. Whatever no other format claims opens as this.
#[derive(Clone)]
pub struct Raw(Source);

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Raw disk, block device or any other file", |_| Confidence::No, Raw::open)
}

impl Raw {
    /// Takes the input's bytes as the disk.
    pub fn open(input: &Input) -> Result<Self> {
        Ok(Self(input.source().clone()))
    }
}

impl Layer for Raw {
    fn format(&self) -> &'static str {
        FORMAT
    }
}

impl ImageFormat for Raw {}

delegate_byte_source!(impl for Raw, |this| this.0);
debug_as_layer!(Raw);
