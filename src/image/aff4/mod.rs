//! AFF4 images of a disk or of memory: ZIP archives of chunks and maps, described in Turtle.
//!
//! It reads the standard and the vocabulary of 2009, in split and striped sets. A bevy, a stream or
//! a volume that is missing spoils only its own ranges. Volumes that are folders are not read.

mod bevy;
mod block_hashes;
mod contents;
mod describe;
mod extents;
mod graph;
mod hashes;
mod map;
mod method;
mod resource;
mod scanner;
mod set;
mod siblings;
mod stream;
mod turtle;
mod verify;
mod vocabulary;
mod volume;

use std::ops::Range;
use std::sync::Arc;

use self::contents::Contents;
pub(crate) use self::contents::Store;
pub(crate) use self::resource::Resource;
pub(crate) use self::set::{Place, Set};
use crate::format::debug_as_layer;
use crate::source::delegate_byte_source;
use crate::{Check, Confidence, Digest, Error, Finding, Format, ImageFormat, Input, Job, Layer};
use crate::{Probe, Properties, Result};

const FORMAT: &str = "aff4";

/// An AFF4 image of a disk or of memory, in any number of volumes.
#[derive(Clone)]
pub struct Aff4(Arc<Image>);

struct Image {
    store: Store,
    place: Place,
    disk: Contents,
}

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "AFF4 image of a disk or of memory", probe, Aff4::open)
}

/// Never certain: only the metadata tells a disk from logical evidence, and `open` reads that.
pub(crate) fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Likely.when(volume::is_volume(probe))
}

impl Aff4 {
    /// Opens a set from any of its volumes.
    pub fn open(input: &Input) -> Result<Self> {
        input.watch(|| {
            let store = Store::new(Set::open(input, FORMAT)?);
            if store.set.is_logical() {
                return Err(Error::unrecognised(FORMAT, "this holds files, and is aff4-logical"));
            }
            let Some((place, image)) = store.set.images().next() else {
                let cause = "no image is described; --format zip shows the members";
                let reason = store.set.errors.first().cloned();
                return Err(reason.unwrap_or_else(|| Error::malformed(cause)).in_format(FORMAT));
            };
            let disk = store.contents(&image)?;
            Ok(Self(Arc::new(Image { store, place, disk })))
        })
    }

    /// The byte ranges that the imager could not read, and that read as filler.
    pub fn acquisition_errors(&self) -> &[Range<u64>] {
        &self.0.disk.unreadable.ranges
    }

    fn image(&self) -> Resource<'_> {
        self.0.store.set.resource_at(self.0.place)
    }
}

impl Layer for Aff4 {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.0.store.set.properties(Some(&self.image())).and(self.0.disk.properties())
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.store.set.findings.to_vec()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        self.0.store.verify(job)
    }
}

impl ImageFormat for Aff4 {
    fn sector_size(&self) -> Option<u32> {
        let stated = u32::try_from(self.image().number("block_size")?).ok();
        stated.filter(|size| size.is_power_of_two())
    }

    fn stored_digests(&self) -> Vec<Digest> {
        self.image().digests()
    }
}

delegate_byte_source!(impl for Aff4, |this| this.0.disk.source);
debug_as_layer!(Aff4);
