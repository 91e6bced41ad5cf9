//! The disks of Parallels and Virtuozzo: a bundle with its descriptor, or one bare expanding file.
//!
//! It reads plain, expanding and split disks, and their snapshots. It does not read encrypted or
//! padded disks.

mod descriptor;
mod expanding;

use descriptor::{DataFile, Descriptor, ROOT, Storage};
use expanding::{Expanding, NEW_SIGNATURE, OLD_SIGNATURE};

use super::shared::virtual_disk::{Chain, Extent, ExtentFiles, Extents, Link, Parent};
use super::shared::virtual_disk::{chained_image, with_named_errors};
use crate::finding::Findings;
use crate::text::unicode::marked_unicode;
use crate::{Confidence, Error, ErrorKind, Format, Input, Probe, Properties, Result, Value};

pub(crate) const FORMAT: &str = "pdi";
pub(crate) const DESCRIPTOR_NAME: &str = "DiskDescriptor.xml";

/// A Parallels disk with its snapshots.
#[derive(Clone)]
pub struct Pdi(Chain<()>);

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Parallels disk, as a bundle or one file", probe, Pdi::open)
        .in_bundle(DESCRIPTOR_NAME)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    // The root is the first tag that is not a declaration or a comment.
    let decoded = marked_unicode(probe.head());
    let head = decoded.as_deref().map_or(probe.head(), str::as_bytes);
    let mut tags = head.split(|byte| *byte == b'<');
    let is_xml = tags.next().is_some_and(|it| it.trim_ascii().is_empty());
    let is_descriptor = is_xml
        && tags
            .find(|it| !matches!(it.first(), Some(b'?' | b'!')))
            .is_some_and(|it| it.starts_with(ROOT.as_bytes()));
    Confidence::Certain
        .when(is_descriptor || probe.has(0, OLD_SIGNATURE) || probe.has(0, NEW_SIGNATURE))
}

impl Pdi {
    /// Opens a bundle from its descriptor, as it is now or at the snapshot that the options name,
    /// or else one expanding file.
    pub fn open(input: &Input) -> Result<Self> {
        let place = |error: Error| error.in_format(FORMAT).without_range();
        let chain = match &input.source().read_record(0).map_err(place)? {
            OLD_SIGNATURE | NEW_SIGNATURE => Chain::open(FORMAT, input, open_bare_file),
            _ => open_bundle(input),
        };
        chain.map(Self).map_err(place)
    }
}

chained_image!(Pdi, FORMAT);

fn open_bare_file(input: &Input) -> Result<(Link<()>, Parent)> {
    let findings = Findings::new(FORMAT);
    let file = Expanding::open(input, &findings)?;
    if input.sibling(DESCRIPTOR_NAME).is_ok() {
        findings.note(format_args!(
            "this file may be only one part or one layer; {DESCRIPTOR_NAME} opens the whole disk"
        ));
    }
    let properties = Properties::new().with("block_size", Value::Size(file.block_len()));
    let link = Link::new(FORMAT, input, file.size, file, (), findings);
    Ok((link.with_properties(properties), Parent::None))
}

fn open_bundle(input: &Input) -> Result<Chain<()>> {
    let descriptor = Descriptor::read(input)?;
    let chosen = input.chosen_snapshot(&descriptor.snapshots)?;
    let newest = chosen.map_or(descriptor.top.as_str(), |index| descriptor.snapshots[index].id());
    let mut layers = descriptor.layers_from(newest, input)?.into_iter().peekable();
    Chain::open(FORMAT, input, |input| {
        let layer = layers.next().unwrap_or_default();
        let mut link = open_layer(input, &descriptor, layer)?;
        if layer == newest {
            link.properties = descriptor.properties.clone().and(link.properties);
            link.snapshots.clone_from(&descriptor.snapshots);
        }
        Ok((link, layers.peek().map_or(Parent::None, |_| Parent::Alike(input.clone()))))
    })
}

fn open_layer(input: &Input, descriptor: &Descriptor, layer: &str) -> Result<Link<()>> {
    let (findings, mut extents) = (Findings::new(FORMAT), Extents::new());
    let listed = descriptor.storages.iter().filter_map(|it| it.files.get(layer));
    let mut found = ExtentFiles::find(input, listed.clone().map(|it| it.path.as_str()), &findings);
    for Storage { bytes, files } in &descriptor.storages {
        if bytes.start < extents.len() || bytes.end < bytes.start {
            return Err(Error::malformed("the parts of the disk overlap"));
        }
        let absent = || {
            let cause = format_args!("the descriptor lists no file for a part of layer {layer}");
            Error::new(ErrorKind::MissingFile, cause)
        };
        if let gap @ 1.. = bytes.start - extents.len() {
            extents.push(gap, Err(absent()))?;
        }
        let (len, file) = (bytes.end - bytes.start, files.get(layer).ok_or_else(absent));
        let open = |file| open_extent(file, len, &mut found, &findings);
        extents.push(len, file.and_then(open))?;
    }
    extents.check(&findings)?;
    if extents.len() != descriptor.size {
        findings.damage("the parts of the disk do not add up to its size");
    }
    let files = listed.map(|file| {
        Properties::new().with("type", file.kind.as_str()).with("file", file.path.as_str())
    });
    let properties = Properties::new().with("layer", layer).with_list("extents", files);
    let size = descriptor.size.max(extents.len());
    let mut link = Link::new(FORMAT, input, size, extents, (), findings);
    (link.name, link.sector_size) = (format!("snapshot {layer}"), descriptor.sector_size);
    Ok(link.with_properties(properties))
}

fn open_extent(
    listed: &DataFile,
    len: u64,
    files: &mut ExtentFiles<'_>,
    findings: &Findings,
) -> Result<Extent<Expanding>> {
    match listed.kind.as_str() {
        "Plain" => {
            Ok(Extent::flat(&with_named_errors(&files.flat(&listed.path)?), 0, len, findings))
        }
        "Compressed" => {
            let file = with_named_errors(&files.sparse(&listed.path)?);
            Expanding::open(&file, findings).map(Extent::Sparse).map_err(|error| {
                match error.kind() {
                    ErrorKind::Unrecognised => error.with_kind(ErrorKind::Corrupt),
                    _ => error,
                }
            })
        }
        other => {
            Err(Error::unsupported(FORMAT, format_args!("a file of type {other} is not read")))
        }
    }
}
