//! A file: a base record with the records that its attribute list names.

use super::attribute::{Attribute, Body, LaterInformation, StandardInformation, StoredName, kind};
use super::boot::Geometry;
use super::record::Record;
use super::runs::Runs;
use crate::Error;
use crate::fs::shared::file_attributes::FileAttributes;
use crate::record::record_at;

pub(super) struct File {
    pub(super) base: Record,
    pub(super) extensions: Vec<Record>,
    /// Whether some records of a deleted file have been used again.
    pub(super) is_incomplete: bool,
    /// The extension records of a live file that cannot be read, and that it can be listed without.
    pub(super) lost: Vec<LostRecord>,
}

pub(super) struct LostRecord {
    pub(super) error: Error,
    /// Whether a stream began in it, or the extended attributes.
    pub(super) had_streams: bool,
}

/// An attribute with all of its pieces.
pub(super) struct Value<'a> {
    /// The piece that has the sizes and the flags.
    pub(super) first: Attribute<'a>,
    pub(super) runs: Runs,
}

impl<'a> Value<'a> {
    /// `pieces` are in order.
    fn join(pieces: &[Attribute<'a>], geometry: &Geometry) -> Option<Self> {
        let mut runs = Runs::default();
        pieces.iter().for_each(|piece| runs.append(piece, geometry));
        Some(Self { first: *pieces.first()?, runs })
    }
}

impl File {
    pub(super) fn number(&self) -> u64 {
        self.base.number
    }

    pub(super) fn is_deleted(&self) -> bool {
        !self.base.header.is_in_use()
    }

    pub(super) fn attributes(&self) -> impl Iterator<Item = Attribute<'_>> {
        self.base.attributes().chain(self.extensions.iter().flat_map(Record::attributes))
    }

    /// The first piece of an attribute.
    pub(super) fn attribute(&self, kind: u32, name: &str) -> Option<Attribute<'_>> {
        self.attributes().find(|it| it.kind == kind && it.first_cluster() == 0 && it.is_named(name))
    }

    pub(super) fn resident(&self, kind: u32, name: &str) -> Option<&[u8]> {
        self.attribute(kind, name)?.resident()
    }

    pub(super) fn value(&self, kind: u32, name: &str, geometry: &Geometry) -> Option<Value<'_>> {
        self.values(|it| it.kind == kind && it.is_named(name), geometry).pop()
    }

    /// The unnamed stream, or what is left of a deleted one whose first piece is gone.
    pub(super) fn data(&self, geometry: &Geometry) -> Option<Value<'_>> {
        self.value(kind::DATA, "", geometry).or_else(|| self.later_data(geometry))
    }

    /// The sizes went with the first piece. A name's is taken if it reaches the last cluster.
    fn later_data(&self, geometry: &Geometry) -> Option<Value<'_>> {
        let is_data = |it: &Attribute<'_>| it.kind == kind::DATA && it.name.is_empty();
        let mut pieces: Vec<_> = self.attributes().filter(is_data).collect();
        pieces.sort_by_key(Attribute::first_cluster);
        let mut value = Value::join(&pieces, geometry).filter(|_| self.is_deleted())?;
        let Body::NonResident(sizes, _) = &mut value.first.body else { return None };
        let (mapped, named) = (value.runs.len(), self.names().map(|it| it.header.len.get()).max());
        let len = named.filter(|it| *it > mapped.saturating_sub(geometry.cluster_len));
        sizes.len = len.unwrap_or(mapped).into();
        (sizes.valid_len, sizes.allocated_len) = (sizes.len, u64::MAX.into());
        Some(value)
    }

    /// The attributes of one type that are `wanted`, in order of name.
    ///
    /// Pieces are joined by name, since their identifiers repeat from record to record.
    pub(super) fn values(
        &self,
        wanted: impl Fn(&Attribute<'_>) -> bool,
        geometry: &Geometry,
    ) -> Vec<Value<'_>> {
        let mut pieces: Vec<_> = self.attributes().filter(wanted).collect();
        pieces.sort_by_key(|piece| (piece.name, piece.first_cluster()));
        let groups = pieces.chunk_by(|a, b| a.name == b.name);
        let values = groups.filter_map(|pieces| Value::join(pieces, geometry));
        values.filter(|value| value.first.first_cluster() == 0).collect()
    }

    pub(super) fn names(&self) -> impl Iterator<Item = StoredName<'_>> {
        let names = self.attributes().filter(|it| it.kind == kind::FILE_NAME);
        names.filter_map(|it| StoredName::parse(it.resident()?))
    }

    /// One name for each hard link: a short name counts only where no other is left.
    pub(super) fn link_names(&self) -> impl Iterator<Item = StoredName<'_>> {
        let has_long_name = self.names().any(|name| !name.is_short());
        self.names().filter(move |name| !(has_long_name && name.is_short()))
    }

    pub(super) fn information(&self) -> Option<StandardInformation> {
        record_at(self.resident(kind::STANDARD_INFORMATION, "")?, 0)
    }

    pub(super) fn later_information(&self) -> Option<LaterInformation> {
        record_at(self.resident(kind::STANDARD_INFORMATION, "")?, size_of::<StandardInformation>())
    }

    pub(super) fn flags(&self) -> FileAttributes {
        self.information().map(|it| it.attributes()).unwrap_or_default()
    }
}
