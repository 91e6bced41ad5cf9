//! Opening a file as an image of whatever format, as a parent is.

use std::sync::Arc;

use crate::format::{Opened, Role};
use crate::{Confidence, Error, Input, Layer, Probe, Result, Source};

/// The format of whatever no other claims.
pub(crate) const RAW: &str = "raw";

/// An image of whatever format.
pub(crate) struct Decoded {
    pub(crate) source: Source,
    pub(crate) layer: Arc<dyn Layer>,
}

impl Decoded {
    /// Opens an image of the named format, or else of the one that is sure of it, or else as raw.
    pub(crate) fn open(input: &Input, name: Option<&str>) -> Result<Self> {
        let name = name.map_or_else(|| detect(input), Ok)?;
        match input.formats().named(name)?.open(input)? {
            Opened::Image(image) => Ok(Self { source: Source::new(image.clone()), layer: image }),
            _ => Err(Error::malformed("the parent's format is not that of an image")),
        }
    }
}

fn detect(input: &Input) -> Result<&'static str> {
    let probe = Probe::new(input);
    let mut images = input.formats().all.iter().filter(|format| format.role == Role::Image);
    match images.find(|format| (format.probe)(&probe) >= Confidence::Likely) {
        Some(found) => Ok(found.name()),
        None => probe.failure().cloned().map_or(Ok(RAW), Err),
    }
}
