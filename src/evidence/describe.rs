//! Evidence and entries as [`Properties`], which is what `info` and `ls --json` print.

use super::volumes::VolumeFolder;
use super::{Entry, Evidence};
use crate::fs::{Stream, StreamKind};
use crate::{Digest, Error, ErrorKind, Finding, ImageFormat, Layer, Properties, Times, Value};

/// A fragmented file can have millions, which no one reads in a description.
const MOST_EXTENTS: usize = 10_000;

impl Evidence {
    /// The stack of layers with the properties and findings of each, and the same for each volume.
    pub fn describe(&self) -> Properties {
        let image_of = |index: usize| self.images().get(index).map(|image| &**image);
        let layers = self.layers().iter().enumerate();
        let layers: Vec<Value> =
            layers.map(|(at, layer)| describe_layer(&**layer, image_of(at)).into()).collect();
        let volumes = self.volumes().into_iter().map(|volume| {
            let place =
                Properties::new().with("path", volume.path()).with_some("offset", volume.offset());
            place.and(
                volume
                    .enter()
                    .map_or_else(|it| with_error(Properties::new(), &it), |it| it.describe()),
            )
        });
        let of_gaps = self.searchable().map(VolumeFolder::notes_on_gaps).unwrap_or_default();
        let description = Properties::new()
            .with("format", self.format())
            .with_some("size", self.media().ok().map(|media| Value::Size(media.len())))
            .with("layers", layers)
            .with_list(
                "findings",
                self.findings_of_detection().chain(of_gaps).map(describe_finding),
            )
            .with_list("volumes", volumes);
        self.tree().err().iter().fold(description, with_error)
    }
}

fn describe_layer(layer: &dyn Layer, image: Option<&dyn ImageFormat>) -> Properties {
    let digests = image.map(ImageFormat::stored_digests).unwrap_or_default();
    // A parent's findings are among its child's.
    let parents = std::iter::successors(layer.parent(), |child| child.parent()).map(|it| {
        Properties::new().with("format", it.format()).with("properties", it.properties())
    });
    Properties::new()
        .with("format", layer.format())
        .with_some("size", image.map(|image| Value::Size(image.len())))
        .with_some("sector_size", image.and_then(ImageFormat::sector_size))
        .with("properties", layer.properties())
        .with_some("stored_digests", describe_digests(&digests))
        .with_list("snapshots", &layer.snapshots())
        .with_list("parents", parents)
        .with_list("findings", layer.findings().into_iter().map(describe_finding))
}

pub(crate) fn describe_digests(digests: &[Digest]) -> Option<Properties> {
    let by_name = digests.iter().map(|it| (it.algorithm().name(), it.to_string()));
    (!digests.is_empty()).then(|| by_name.collect())
}

fn describe_finding(finding: Finding) -> Properties {
    Properties::new().with("message", finding.message()).with("damage", finding.is_damage())
}

fn with_error(properties: Properties, error: &Error) -> Properties {
    properties.with("error", error.message())
}

fn with_times(properties: Properties, times: Times) -> Properties {
    properties
        .with_some("modified", times.modified)
        .with_some("accessed", times.accessed)
        .with_some("changed", times.changed)
        .with_some("created", times.created)
}

fn with_streams(
    properties: Properties,
    key: &'static str,
    streams: &[Stream],
    kind: StreamKind,
) -> Properties {
    let size = |stream: &Stream| Properties::new().with("size", Value::Size(stream.len()));
    let chosen = streams.iter().filter(|stream| stream.kind() == kind);
    let by_name: Properties =
        chosen.map(|stream| (stream.name().to_string(), size(stream))).collect();
    properties.with_some(key, (!by_name.is_empty()).then_some(by_name))
}

impl Entry {
    /// The fields that every format shares, and the error if one of them could not be read.
    pub fn summary(&self) -> (Properties, Option<Error>) {
        let (node, deletion) = (self.node(), self.node().deletion());
        let target = self.target_if_link();
        let summary = Properties::new()
            .with("path", self.path())
            .with("type", node.kind().to_string())
            .with("size", Value::Size(node.len()))
            .with("id", node.id())
            .with_some("offset", self.offset())
            .with_some("target", target.iter().flatten().next().map(ToString::to_string))
            .with_some("deleted", deletion.map(|_| true))
            .with_some("layout_assumed", deletion.map(|it| it.layout_is_assumed()))
            .with_some("space", deletion.map(|it| it.reuse().to_string()));
        let summary = with_times(summary, node.times())
            .with_some("name_times", node.name_times().map(|it| with_times(Properties::new(), it)))
            .with_some("mode", node.mode())
            .with_some("uid", node.uid())
            .with_some("gid", node.gid())
            .with_some("links", node.links());
        let (streams, failure) = self.listed_streams();
        let summary = with_streams(summary, "streams", &streams, StreamKind::Named);
        (with_streams(summary, "xattrs", &streams, StreamKind::Xattr), target.err().or(failure))
    }

    /// The [`summary`](Self::summary), with what is special to the format and where the contents lie.
    pub fn describe(&self) -> (Properties, Option<Error>) {
        let (summary, error) = self.summary();
        let (details, extents) = (self.details(), self.extents());
        let description = summary
            .with_some("details", details.clone().ok().filter(|details| !details.is_empty()))
            .with_some("stored_digests", describe_digests(&self.stored_digests()))
            .with_some("extent_count", extents.as_ref().ok().map(Vec::len))
            .with_list("extents", extents.iter().flatten().take(MOST_EXTENTS).cloned())
            .with_list("runs", self.runs().into_iter().flatten().flatten().take(MOST_EXTENTS));
        let is_fault = |error: &Error| error.kind() != ErrorKind::Unsupported && !self.is_lost();
        (description, error.or(details.err()).or(extents.err().filter(is_fault)))
    }
}
