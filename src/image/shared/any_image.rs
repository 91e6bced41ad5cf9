//! Opening a file as an image of whatever format, as a parent is.

use std::sync::Arc;

use crate::format::{Opened, Rank, Role};
use crate::{Error, Input, Layer, Probe, Result, Source};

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
    let images = input.formats().read().filter(|format| format.role == Role::Image);
    let claims = images.filter_map(|format| Some((format.claim(&probe)?, format.name())));
    match claims.filter(|(rank, _)| *rank <= Rank::LikelyWrapper).min_by_key(|(rank, _)| *rank) {
        Some((_, name)) => Ok(name),
        None => probe.failure().cloned().map_or(Ok(RAW), Err),
    }
}
