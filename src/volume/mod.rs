//! Partition tables.

pub mod apm;
pub mod gpt;
pub mod mbr;

pub(crate) mod shared;
pub(crate) mod unread;

use std::ops::Range;

use crate::{Guid, Layer, Properties, Source, Value};

/// A disk that is divided into volumes.
pub trait VolumeSystem: Layer {
    /// The volumes, in the order of their numbers.
    fn volumes(&self) -> Vec<Volume>;

    /// The byte ranges of the disk that belong neither to a volume nor to the table itself.
    fn gaps(&self) -> Vec<Range<u64>> {
        Vec::new()
    }

    /// The sector size by which the table was read.
    fn sector_size(&self) -> u32 {
        512
    }
}

/// One partition.
#[derive(Clone, Debug)]
pub struct Volume {
    number: u32,
    offset: u64,
    source: Source,
    type_name: String,
    label: Option<String>,
    guid: Option<Guid>,
    details: Properties,
    /// Whether the type promises a file system, so that finding none is a fault.
    pub(crate) holds_files: bool,
}

impl Volume {
    /// Partition `number`, which is `len` bytes at `offset` of `disk`.
    pub fn new(number: u32, disk: &Source, offset: u64, len: u64) -> Self {
        Self {
            number,
            offset,
            source: disk.slice(offset, len),
            type_name: String::new(),
            label: None,
            guid: None,
            details: Properties::new(),
            holds_files: false,
        }
    }

    /// Sets the type in words.
    #[must_use]
    pub fn with_type_name(mut self, type_name: impl Into<String>) -> Self {
        self.type_name = type_name.into();
        self
    }

    /// Sets the label. An empty one is none.
    #[must_use]
    pub fn with_label(mut self, label: impl Into<String>) -> Self {
        self.label = Some(label.into()).filter(|label| !label.is_empty());
        self
    }

    /// The number that Linux gives it, which is also the one in its path.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// Where it begins on the disk, in bytes.
    pub fn offset(&self) -> u64 {
        self.offset
    }

    /// Its bytes, and with them its length.
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// Its type in words.
    pub fn type_name(&self) -> &str {
        &self.type_name
    }

    /// The name that the table gives it.
    pub fn label(&self) -> Option<&str> {
        self.label.as_deref()
    }

    /// The GUID that the table gives it.
    pub fn guid(&self) -> Option<Guid> {
        self.guid
    }

    /// All of its fields.
    pub fn properties(&self) -> Properties {
        Properties::new()
            .with("number", self.number)
            .with("offset", self.offset)
            .with("size", Value::Size(self.source.len()))
            .with("type", self.type_name())
            .with_some("label", self.label())
            .with_some("guid", self.guid)
            .and(self.details.clone())
    }

    fn range(&self) -> Range<u64> {
        self.offset..self.offset.saturating_add(self.source.len())
    }
}
