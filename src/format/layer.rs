//! What every opened format can tell about itself.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use super::Check;
use crate::{Finding, Job, Properties, Result, Source, Timestamp, Value};

/// One opened format in the stack of a piece of evidence.
///
/// Every [`ImageFormat`](crate::ImageFormat), [`VolumeSystem`](crate::VolumeSystem) and
/// [`FileSystem`](crate::FileSystem) is one.
pub trait Layer: Any + Send + Sync {
    /// The name of the format, such as `ewf`.
    fn format(&self) -> &'static str;

    /// The fields that an examiner wants to see.
    fn properties(&self) -> Properties {
        Properties::new()
    }

    /// What is odd but readable. Reading can add to it.
    fn findings(&self) -> Vec<Finding> {
        Vec::new()
    }

    /// The earlier states that [`OpenOptions::snapshot`](crate::OpenOptions::snapshot) can choose.
    fn snapshots(&self) -> Vec<Snapshot> {
        Vec::new()
    }

    /// The image that holds what this one does not.
    fn parent(&self) -> Option<Arc<dyn Layer>> {
        None
    }

    /// Checks what the format stores and no read checks: copies of headers, or a checksum over
    /// the whole. [`Job::verify`] adds the findings, every block, and the stored digests.
    fn verify(&self, job: &Job) -> Vec<Check> {
        let _ = job;
        Vec::new()
    }
}

/// A layer that is see-through: a path goes on into what lies behind it, with no name of its own.
///
/// It opens even where that cannot be had, so that its properties can be shown.
pub(crate) trait Cover: Layer {
    /// The decoded volume, or why there is none: it is locked, or too many members are missing.
    fn inside(&self) -> Result<Source>;

    /// The size of the volume's sectors, if the cover states it.
    fn sector_size(&self) -> Option<u32> {
        None
    }

    /// Whether it changes no byte, and so is listed after the layers of the volume itself.
    fn stands_aside(&self) -> bool {
        false
    }
}

impl dyn Layer {
    /// The layer as its own type, for what is special about its format.
    pub fn downcast_ref<T: Layer>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }
}

impl fmt::Debug for dyn Layer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Layer").field("format", &self.format()).finish_non_exhaustive()
    }
}

/// Implements `Debug` with the format's name alone, which keeps keys and tables out of logs.
macro_rules! debug_as_layer {
    ($type:ty) => {
        impl std::fmt::Debug for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                std::fmt::Debug::fmt(self as &dyn $crate::Layer, f)
            }
        }
    };
}
pub(crate) use debug_as_layer;

/// An earlier state of a disk or a volume.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Snapshot {
    id: String,
    name: String,
    created: Option<Timestamp>,
}

impl Snapshot {
    /// Describes a snapshot.
    pub fn new(id: impl Into<String>, name: impl Into<String>, created: Option<Timestamp>) -> Self {
        Self { id: id.into(), name: name.into(), created }
    }

    /// The identifier that the format gives it.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The name that its maker gave it, which can be empty.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// When it was taken.
    pub fn created(&self) -> Option<Timestamp> {
        self.created
    }
}

impl From<&Snapshot> for Value {
    fn from(snapshot: &Snapshot) -> Self {
        let properties = Properties::new().with("id", snapshot.id()).with("name", snapshot.name());
        properties.with_some("created", snapshot.created).into()
    }
}
