//! Partition tables, volume managers, arrays and encrypted volumes.

pub mod apm;
pub mod bsd;
pub mod gpt;
pub mod mbr;

pub(crate) mod bitlocker;
pub(crate) mod corestorage;
pub(crate) mod ldm;
pub(crate) mod luks;
pub(crate) mod lvm;
pub(crate) mod md;
pub(crate) mod shared;
pub(crate) mod unread;
pub(crate) mod vss;

use std::ops::Range;

use crate::{Guid, Layer, Name, Properties, Source, Value};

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

/// One partition, or one volume of a group. That has its [label](Self::label) as its name in a
/// path, and the offset 0.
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
    /// Whether it is a volume of a group, which has a name and no one place.
    is_logical: bool,
    /// Where on the member's own disk such a volume lies, if it lies there in one piece.
    pub(crate) lies_whole_at: Option<u64>,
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
            is_logical: false,
            lies_whole_at: None,
        }
    }

    /// The volume `name` of a group. What its `source` lacks is unreadable, with the reason.
    pub(crate) fn logical(number: u32, name: &str, source: Source) -> Self {
        let whole = Self::new(number, &source, 0, source.len());
        Self { source, is_logical: true, ..whole.with_label(name) }
    }

    /// Its name in a path.
    pub(crate) fn name(&self) -> Name {
        match self.label().filter(|_| self.is_logical) {
            Some(name) => name.into(),
            None => format!("p{}", self.number).as_str().into(),
        }
    }

    /// Where it begins on the disk, if it is a partition.
    pub(crate) fn place(&self) -> Option<u64> {
        (!self.is_logical).then_some(self.offset)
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
            .with_some("offset", self.place())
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
