//! Apple's Universal Disk Image Format (`.dmg`), plain or encrypted, whole or in segments.
//!
//! Chunks can be raw, or compressed with ADC, zlib, bzip2, LZFSE or xz. Their tables can be in a
//! property list or in a resource fork inside the file. An image whose resource fork is kept by the
//! host's file system is not read, and nor are shadow files and NDIF. A read-write image has
//! no trailer, so unless it is encrypted it opens as a raw disk.

mod chunks;
mod resources;
mod segments;
mod table;
mod trailer;
mod verify;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use chunks::{Chunk, Chunks, Content};
use segments::Segment;
use table::Table;
use trailer::Trailer;

use super::shared::apple_encryption::{Key, Unlocked, holds_encrypted_data};
use super::shared::apple_file;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::record::{FromBytes, is_zero};
use crate::source::delegate_byte_source;
use crate::source::mapping::Mapped;
use crate::{
    Check, Confidence, Error, ErrorKind, Finding, Format, Guid, ImageFormat, Input, Job, Layer,
};
use crate::{Probe, Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = apple_file::UDIF;

/// The unit of the tables, whatever the sectors of the disk are.
const SECTOR_LEN: u64 = 512;
/// How the streams of zlib at each level, bzip2, LZFSE and xz begin.
const CHUNK_SIGNATURES: [&[u8]; 7] =
    [b"x\x01", b"x\x5e", b"x\x9c", b"x\xda", b"BZh", b"bvx", b"\xfd7zXZ\0"];

/// A UDIF image.
#[derive(Clone)]
pub struct Udif(Arc<Parts>);

struct Parts {
    disk: Source,
    mapped: Arc<Mapped<Chunks>>,
    /// An encrypted read-write image has none.
    trailer: Option<Trailer>,
    tables: Vec<Table>,
    tables_in: &'static str,
    segments: Vec<Segment>,
    key: Option<Key>,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    apple_file::format(FORMAT, "Apple disk image (DMG)", probe, Udif::of_unlocked)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let last = Trailer::read_from_suffix(probe.tail()).ok().map(|(_, trailer)| trailer);
    let is_signed = last.into_iter().chain(probe.record(0)).any(|it: Trailer| it.is_signed());
    if is_signed || holds_encrypted_data(probe) {
        return Confidence::Certain;
    }
    // An image that was cut short cannot be read, but the reason can be given.
    let extension = probe.input().file_name().and_then(|name| Path::new(name).extension());
    let is_named = extension.is_some_and(|it| it.eq_ignore_ascii_case("dmg"));
    Confidence::Weak.when(is_named && starts_with_a_chunk(probe.head()))
}

fn starts_with_a_chunk(head: &[u8]) -> bool {
    CHUNK_SIGNATURES.iter().any(|signature| head.starts_with(signature))
}

fn no_trailer(file: &Source) -> Error {
    match file.read_record::<[u8; 8]>(0).is_ok_and(|head| starts_with_a_chunk(&head)) {
        true => Error::new(ErrorKind::Truncated, "the file ends before its tables and trailer"),
        false => Error::unrecognised(FORMAT, "there is no trailer"),
    }
}

impl Udif {
    /// Reads the tables, and asks for the password if the image is encrypted.
    pub fn open(input: &Input) -> Result<Self> {
        let file = Unlocked::open(input, FORMAT)?;
        if file.key.is_some() && apple_file::format_of(file.input.source())? != FORMAT {
            return Err(Error::unrecognised(FORMAT, "this is an encrypted sparse image"));
        }
        Self::of_unlocked(&file)
    }

    fn of_unlocked(file: &Unlocked) -> Result<Self> {
        let parts = Parts::read(&file.input, file.key.clone());
        parts.map(|parts| Self(Arc::new(parts))).map_err(|error| error.in_format(FORMAT))
    }
}

impl Parts {
    fn read(input: &Input, key: Option<Key>) -> Result<Self> {
        let (file, findings) = (input.source(), Findings::new(FORMAT));
        let may_be_bare = key.is_some() && file.len().is_multiple_of(SECTOR_LEN);
        let trailer = match Trailer::find(file) {
            Ok(None) if !may_be_bare => return Err(no_trailer(file)),
            Err(error) if may_be_bare && error.kind() == ErrorKind::Truncated => {
                findings.damage("the file ends early; what is left is read as a bare disk");
                None
            }
            found => found?,
        };
        let (mut list, mut tables) = (Vec::new(), Vec::new());
        let (data, segments, len, tables_in) = match &trailer {
            Some(trailer) => {
                let (data, segments) = segments::join(input, trailer, &findings)?;
                let (resources, tables_in) = resources::read(input, trailer, &findings)?;
                for (index, resource) in resources.iter().enumerate() {
                    let stored = resource.data.as_ref().map_err(Clone::clone);
                    match stored.and_then(|it| Table::parse(&resource.name, it, &mut list)) {
                        Ok(table) => tables.push(table),
                        Err(error) => findings.damage(format!("table {index}: {}", error.cause())),
                    }
                }
                let len = disk_len(trailer, &tables, &findings)?;
                if resources.is_empty() {
                    check_is_bare(len, &segments)?;
                    list.extend(whole_disk(len));
                }
                (data, segments, len, tables_in)
            }
            None => {
                list.extend(whole_disk(file.len()));
                (file.clone(), Vec::new(), file.len(), "none")
            }
        };
        let chunks = Chunks::new(list, data, len, &findings);
        let mapped = Arc::new(Mapped::new(FORMAT, len, chunks, input.cache()));
        let disk = Source::new(mapped.clone());
        Ok(Self { disk, mapped, trailer, tables, tables_in, segments, key, findings })
    }
}

fn whole_disk(len: u64) -> Option<Chunk> {
    (len > 0).then_some(Chunk { bytes: 0..len, content: Content::Raw, at: 0, stored_len: len })
}

/// Without tables, only a data fork that is the disk itself can be read.
fn check_is_bare(len: u64, segments: &[Segment]) -> Result<()> {
    let stored = segments.iter().fold(0u64, |sum, it| sum.saturating_add(it.data.len()));
    match stored == len {
        true => Ok(()),
        false => Err(Error::unsupported(
            FORMAT,
            "the file holds no tables; they may be in a resource fork that `hdiutil flatten` moves in",
        )),
    }
}

/// The larger of what the trailer states and what the tables cover.
fn disk_len(trailer: &Trailer, tables: &[Table], findings: &Findings) -> Result<u64> {
    let stated = (trailer.sectors.get().checked_mul(SECTOR_LEN))
        .ok_or_else(|| Error::malformed("the disk ends past the largest offset"))?;
    let covered = tables.iter().map(|table| table.bytes.end).max().unwrap_or(0);
    if (1..covered).contains(&stated) {
        findings.note(format_args!("the trailer states {stated} bytes, the tables {covered}"));
    }
    Ok(stated.max(covered))
}

impl Layer for Udif {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let (parts, trailer) = (&self.0, self.0.trailer.as_ref());
        let codec = |chunk: &Chunk| match chunk.content {
            Content::Compressed(codec) => Some(codec),
            _ => None,
        };
        let codecs: BTreeSet<_> = parts.mapped.layout().after(0).iter().filter_map(codec).collect();
        let variant = trailer.and_then(|trailer| match trailer.variant.get() {
            1 => Some("device"),
            2 => Some("partition"),
            _ => None,
        });
        let id = trailer.map(|it| it.set_id).filter(|id| !is_zero(id)).map(Guid::from_be_bytes);
        let describe = |table: &Table| {
            Properties::new()
                .with("name", table.name.as_str())
                .with("offset", table.bytes.start)
                .with("size", Value::Size(table.bytes.end - table.bytes.start))
        };
        Properties::new()
            .with_some("variant", variant)
            .with_some("identifier", id)
            .with_list("compression", codecs.iter().map(|codec| codec.name()))
            .with("segments", trailer.map_or(1, |trailer| trailer.segments.get().max(1)))
            .with_some("encryption", parts.key.as_ref().map(Key::describe))
            .with("tables_in", parts.tables_in)
            .with_list("tables", parts.tables.iter().map(describe))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }

    fn verify(&self, job: &Job) -> Vec<Check> {
        verify::checks(self, job.pass())
    }
}

impl ImageFormat for Udif {}

delegate_byte_source!(impl for Udif, |this| this.0.disk);
debug_as_layer!(Udif);
