//! A file that is compressed whole, by gzip, xz, zstd or bzip2. What it decodes to is examined in
//! turn, as the disk of an image is.

use std::sync::Arc;

use crate::codec::stream::{Bzip2, Gzip, GzipHeader, Xz, Zstd};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::stream::{self, Framing, Metered};
use crate::source::{Pass, delegate_byte_source};
use crate::{Confidence, Error, Finding, Format, ImageFormat, Input, Layer, Name, Probe};
use crate::{Properties, Result, Source, Timestamp, Value};

const GZIP: &str = "gzip";
const XZ: &str = "xz";
const ZSTD: &str = "zstd";
const BZIP2: &str = "bzip2";

/// A stream of gzip, xz, zstd or bzip2, which can be read at any offset.
#[derive(Clone)]
pub struct Compressed {
    format: &'static str,
    decoded: Source,
    properties: Properties,
    findings: Findings,
}

pub(crate) fn formats() -> [Format; 4] {
    let format =
        |name, description, probe| Format::image(name, description, probe, Compressed::open);
    [
        format(GZIP, "gzip stream", |it: &Probe<'_>| claim(it, GZIP)),
        format(XZ, "xz stream", |it| claim(it, XZ)),
        format(ZSTD, "Zstandard stream", |it| claim(it, ZSTD)),
        format(BZIP2, "bzip2 stream", |it| claim(it, BZIP2)),
    ]
}

/// Whether `format` is the name of one of these.
pub(crate) fn is_compressed(format: &str) -> bool {
    [GZIP, XZ, ZSTD, BZIP2].contains(&format)
}

fn claim(probe: &Probe<'_>, format: &str) -> Confidence {
    Confidence::Certain.when(format_of(probe.head()) == Some(format))
}

fn format_of(head: &[u8]) -> Option<&'static str> {
    let claims = [
        (GZIP, GzipHeader::is_start(head)),
        (XZ, head.starts_with(Xz::MAGIC)),
        (ZSTD, Zstd::is_start(head)),
        (BZIP2, Bzip2::is_start(head)),
    ];
    claims.into_iter().find_map(|(format, is_claimed)| is_claimed.then_some(format))
}

fn framing(input: &Input, meter: &Arc<Metered>) -> Result<(&'static str, Arc<dyn Framing>)> {
    let (format, packed) = (format_of(Probe::new(input).head()), Source::new(meter.clone()));
    Ok(match format {
        Some(GZIP) => (GZIP, Arc::new(Gzip(packed))),
        Some(XZ) => (XZ, Arc::new(Xz::new(packed, *input.limits()))),
        Some(ZSTD) => (ZSTD, Arc::new(Zstd(packed))),
        Some(_) => (BZIP2, Arc::new(Bzip2(packed))),
        None => {
            let cause = "this is no stream of gzip, xz, zstd or bzip2";
            return Err(Error::new(crate::ErrorKind::Unrecognised, cause));
        }
    })
}

/// Hands over all that the stream decodes to, in one pass and with no index.
pub(crate) fn decode_all(
    input: &Input,
    pass: &Pass,
    take: &mut dyn FnMut(&[u8]) -> Result<()>,
) -> Result<()> {
    let meter = Metered::new(input.source());
    let (format, framing) = framing(input, &meter)?;
    stream::decode_all(&*framing, &meter, pass, take).map_err(|error| match error.kind() {
        crate::ErrorKind::Output => error,
        _ => error.in_format(format).without_range(),
    })
}

impl Compressed {
    /// Opens a stream. Unless it has an index, that takes one pass over it, which
    /// [`OpenOptions::first_pass`](crate::OpenOptions::first_pass) can watch.
    pub fn open(input: &Input) -> Result<Self> {
        let (meter, pass) = (Metered::new(input.source()), input.first_pass());
        let (format, framing) = framing(input, &meter)?;
        let findings = Findings::new(format);
        let survey = || stream::survey(framing, &meter, &pass, format, &findings, input.cache());
        let decoded = Source::new(input.watch(|| pass.watch(survey))?);
        let header = (format == GZIP).then(|| GzipHeader::read(input.source(), 0).ok()).flatten();
        let properties =
            Properties::new().with("compressed_size", Value::Size(input.source().len()));
        let properties = header.into_iter().fold(properties, with_header);
        Ok(Self { format, decoded, properties, findings })
    }
}

fn with_header(properties: Properties, header: GzipHeader) -> Properties {
    let text = |bytes: &[u8]| (!bytes.is_empty()).then(|| Name::from_bytes(bytes).to_string());
    let modified = (header.modified != 0).then(|| Timestamp::from_unix(header.modified.into()));
    properties
        .with_some("stored_name", text(&header.name))
        .with_some("modified", modified)
        .with_some("comment", text(&header.comment))
}

impl Layer for Compressed {
    fn format(&self) -> &'static str {
        self.format
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }
}

impl ImageFormat for Compressed {}

delegate_byte_source!(impl for Compressed, |this| this.decoded);
debug_as_layer!(Compressed);
