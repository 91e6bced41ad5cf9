//! What a file is to the tree: its metadata, its contents and its streams.

use std::ops::Range;

use super::attribute::{Attribute, Body, StoredName, kind};
use super::data::View;
use super::file::{File, Value};
use super::folder::NAME_INDEX;
use super::reparse::{self, ReparsePoint, interix_target};
use super::{FORMAT, Volume, runs, wof};
use crate::fs::shared::file_attributes::FileAttributes;
use crate::fs::{Deletion, Node, NodeKind, Reuse, orphan_name};
use crate::{Error, LinkTarget, Name, Result, Source};

/// Records below this are the metadata files, which are system files but never links.
const FIRST_ORDINARY_RECORD: u64 = 16;
const LONGEST_LINUX_LINK: u64 = 64 << 10;

impl Volume {
    /// The file under one of its names, or under a made-up one if it has none.
    pub(super) fn node(&self, file: &File, name: Option<&StoredName<'_>>) -> Result<Node> {
        let (mut data, mut has_reparse_point, mut links) = (None, false, 0);
        for attribute in file.attributes() {
            match attribute.kind {
                kind::DATA if attribute.name.is_empty() && attribute.first_cluster() == 0 => {
                    data = Some(attribute);
                }
                kind::FILE_NAME => {
                    let name = attribute.resident().and_then(StoredName::parse);
                    links += u32::from(name.is_some_and(|name| !name.is_short()));
                }
                kind::REPARSE_POINT => has_reparse_point = true,
                _ => {}
            }
        }
        if data.is_none() && file.is_deleted() {
            data = file.data(&self.mft.geometry).map(|it| it.first);
        }
        let information = file.information();
        let is_system =
            information.as_ref().is_some_and(|it| it.attributes().contains(FileAttributes::SYSTEM));
        let special = match has_reparse_point {
            true => self.special_kind(file)?,
            false => (is_system && self.is_interix_link(file)).then_some(NodeKind::Symlink),
        };
        let plain =
            if file.base.header.is_directory() { NodeKind::Directory } else { NodeKind::File };
        let len = match (data, name) {
            (Some(data), _) => data.len(),
            (None, Some(name)) if file.is_incomplete => name.header.len.get(),
            (None, _) => 0,
        };
        let made_up = || orphan_name(file.number());
        let shown = name.map_or_else(made_up, StoredName::name);
        let mut node = Node::new(file.number(), shown, special.unwrap_or(plain), len);
        node.times = information.map(|it| it.times.decode()).unwrap_or_default();
        node.name_times = name.map(|name| Box::new(name.header.times.decode()));
        node.links = file.lost.is_empty().then_some(if file.is_deleted() { 0 } else { links });
        for lost in &file.lost {
            self.findings
                .damage(format_args!("a part of a file's record is lost: {}", lost.error.cause()));
        }
        node.position = self.position(file, data);
        node.deletion = file.is_deleted().then(|| Deletion::new(self.reuse(file)));
        Ok(node)
    }

    /// Nothing is listed below a folder that has become a junction.
    pub(super) fn is_folder(&self, file: &File) -> bool {
        file.base.header.is_directory() && !matches!(self.special_kind(file), Ok(Some(_)))
    }

    fn special_kind(&self, file: &File) -> Result<Option<NodeKind>> {
        match ReparsePoint::of(file, &self.mft) {
            Err(error) if file.is_deleted() && error.is_corruption_of(FORMAT) => Ok(None),
            point => Ok(point?.and_then(|point| point.node_kind())),
        }
    }

    /// One that cannot be read passes for a file, and reading that gives the error.
    fn is_interix_link(&self, file: &File) -> bool {
        file.number() >= FIRST_ORDINARY_RECORD
            && interix_target(file, &self.mft).is_ok_and(|target| target.is_some())
    }

    fn position(&self, file: &File, data: Option<Attribute<'_>>) -> u64 {
        let cluster = data.and_then(|data| match data.body {
            Body::NonResident(_, encoded) => runs::first_cluster(encoded),
            Body::Resident(_) => None,
        });
        let at = cluster.map(|cluster| cluster.saturating_mul(self.mft.geometry.cluster_len));
        at.or_else(|| self.mft.place_of(file.number())).unwrap_or(0)
    }

    /// A deleted folder's entries are found in their own records, so its clusters do not matter.
    fn reuse(&self, file: &File) -> Reuse {
        let data = file.data(&self.mft.geometry);
        let is_lost = match &data {
            Some(Value { first, runs }) => {
                first.resident().is_none()
                    && !runs.cover(first.len())
                    && runs.stored().next().is_none()
            }
            None => file.is_incomplete && !file.base.header.is_directory(),
        };
        if is_lost {
            return Reuse::Lost;
        }
        let is_stream = |it: &Attribute<'_>| it.kind == kind::DATA && !it.name.is_empty();
        let streams = file.values(is_stream, &self.mft.geometry);
        let mut ranges =
            data.iter().chain(&streams).flat_map(|value| value.runs.stored()).peekable();
        match ranges.peek() {
            Some(_) => self.cluster_bitmap().map_or(Reuse::Unknown, |it| it.reuse_of(ranges)),
            None => Reuse::Free,
        }
    }

    pub(super) fn contents(&self, file: &File, view: View<'_>) -> Result<Source> {
        let mft = &self.mft;
        let blame = |error| mft.blame(file.number(), error);
        let Some(data) = file.data(&mft.geometry) else {
            let has_later_piece =
                file.attributes().any(|it| it.kind == kind::DATA && it.name.is_empty());
            return match file.is_incomplete || has_later_piece {
                true => Err(blame(Error::malformed("nothing says any more where its data lay"))),
                false => Ok(Source::from_bytes([])),
            };
        };
        match ReparsePoint::of(file, mft)? {
            Some(point) if point.tag == reparse::WOF => {
                let method = wof::Method::parse(&point.data).map_err(blame)?;
                let stream = mft.required(file, kind::DATA, wof::STREAM_NAME)?;
                Ok(method.open(stream, data.first.len(), &mft.cache))
            }
            Some(point) => {
                let absent = point.absent_data(file.flags());
                mft.source(data, absent.as_ref().map_or(view, View::Partial))
            }
            // Without its reparse point a WOF file would read as zeros.
            None if file.flags().contains(FileAttributes::REPARSE_POINT) => {
                let absent = blame(Error::malformed("its reparse point is missing"));
                mft.source(data, View::Partial(&absent))
            }
            None => mft.source(data, view),
        }
    }

    pub(super) fn link_target(&self, file: &File) -> Result<LinkTarget> {
        let target = match ReparsePoint::of(file, &self.mft)? {
            Some(point) if point.has_target_in_data() => {
                let data = file.data(&self.mft.geometry);
                let bytes = data.map(|it| self.mft.read(&it, LONGEST_LINUX_LINK)).transpose();
                let bytes = bytes.map_err(|error| self.mft.blame(file.number(), error))?;
                bytes.filter(|it| !it.is_empty()).map(|it| Name::from_bytes(&it).into())
            }
            Some(point) => point.link_target(),
            None => interix_target(file, &self.mft)?,
        };
        target.ok_or_else(|| self.mft.blame(file.number(), Error::malformed("it has no target")))
    }

    /// The clusters of a file's contents or a folder's index. What is resident has none.
    pub(super) fn extents(&self, file: &File) -> Result<Vec<Range<u64>>> {
        let is_wof = ReparsePoint::of(file, &self.mft)?.is_some_and(|it| it.tag == reparse::WOF);
        let (kind, name) = match (file.base.header.is_directory(), is_wof) {
            (true, _) => (kind::INDEX_ALLOCATION, NAME_INDEX),
            (false, true) => (kind::DATA, wof::STREAM_NAME),
            (false, false) => (kind::DATA, ""),
        };
        let value = match name {
            "" => file.data(&self.mft.geometry),
            _ => file.value(kind, name, &self.mft.geometry),
        };
        let Some(Value { first, runs }) = value.filter(|it| it.first.resident().is_none()) else {
            return Ok(Vec::new());
        };
        if !runs.cover(first.len()) && !file.is_deleted() {
            return Err(self.mft.blame(file.number(), runs.fault()));
        }
        let mut extents: Vec<_> = runs.stored().collect();
        extents.dedup_by(|next, last| {
            let continues = last.end == next.start;
            last.end = if continues { next.end } else { last.end };
            continues
        });
        Ok(extents)
    }
}
