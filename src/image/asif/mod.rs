//! Apple's sparse image format (ASIF) of macOS 26, plain or encrypted: a directory of tables of
//! chunks, with bitmaps for those that are only partly written.
//!
//! Only version 1 is read, and no shadow file.

mod chunks;

use chunks::{Chunks, Geometry};

use super::shared::apple_encryption::{Key, Unlocked, holds_open_ended_data};
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::record::{Be16, Be32, Be64, FromBytes, until_nul};
use crate::source::delegate_byte_source;
use crate::source::mapping::Mapped;
use crate::text::plist;
use crate::{Confidence, Error, Finding, Format, Guid, ImageFormat, Input, Layer, Limit, Probe};
use crate::{Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = "asif";

const MAGIC: [u8; 4] = *b"shdw";
const METADATA_MAGIC: [u8; 4] = *b"meta";
const VERSION: u32 = 1;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    version: Be32,
    _header_len: Be32,
    flags: Be32,
    /// The offsets of two directories, each of which begins with its sequence number.
    directories: [Be64; 2],
    id: [u8; 16],
    sectors: Be64,
    /// How far the tables reach.
    most_sectors: Be64,
    chunk_len: Be32,
    sector_len: Be16,
    segments: Be16,
    /// It lies past the end of the disk, behind the same tables.
    metadata_chunk: Be64,
}

#[derive(FromBytes)]
#[repr(C)]
struct MetadataHeader {
    magic: [u8; 4],
    _version: Be32,
    _header_len: Be32,
    list_at: Be64,
}

/// An ASIF image.
#[derive(Clone)]
pub struct Asif {
    disk: Source,
    sector_len: u32,
    properties: Properties,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Apple sparse image format (ASIF)", probe, Asif::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let is_plain = |it: Header| it.magic == MAGIC && u8::try_from(it.version.get()).is_ok();
    Confidence::Certain.when(probe.record(0).is_some_and(is_plain) || holds_open_ended_data(probe))
}

impl Asif {
    /// Reads the header and the metadata, and asks for the password if the image is encrypted.
    pub fn open(input: &Input) -> Result<Self> {
        let file = Unlocked::open(input, FORMAT)?;
        Self::read(&file.input, file.key.as_ref()).map_err(|error| error.in_format(FORMAT))
    }

    fn read(input: &Input, key: Option<&Key>) -> Result<Self> {
        let (header, findings) = (Header::read(input.source())?, Findings::new(FORMAT));
        if header.flags != 0 {
            findings.note(format_args!("the flags {:#x} are not known", header.flags.get()));
        }
        let (sector_len, chunk_len) = (header.sector_len.into(), header.chunk_len.into());
        input.limits().check(Limit::BlockSize, chunk_len, "the size of a chunk")?;
        let geometry = Geometry::new(sector_len, chunk_len)?;
        let reach = header.sectors.max(header.most_sectors).get().checked_mul(sector_len);
        let reach = reach.ok_or_else(|| Error::corrupt(FORMAT, 0, "the disk is too large"))?;
        let (sequence, directory_at) = header.newer_directory(input.source())?;
        let chunks = Chunks::new(input, geometry, directory_at, reach);
        chunks.check_reach(input, &findings);
        let whole = Source::new(Mapped::plain(FORMAT, reach, chunks));
        let metadata = match header.metadata_chunk.get() {
            0 => Ok(Properties::new()),
            index => read_metadata(input, &whole.slice(index.saturating_mul(chunk_len), chunk_len)),
        };
        let metadata = metadata
            .inspect_err(|it| findings.damage(format_args!("the metadata: {}", it.cause())));
        let properties = Properties::new()
            .with("identifier", Guid::from_be_bytes(header.id))
            .with("chunk_size", Value::Size(chunk_len))
            .with("largest_size", Value::Size(reach))
            .with("directory_sequence", sequence)
            .and(metadata.unwrap_or_default())
            .with_some("encryption", key.map(Key::describe));
        let disk = whole.slice(0, header.sectors.get() * sector_len);
        Ok(Self { disk, sector_len: header.sector_len.into(), properties, findings })
    }
}

impl Header {
    fn read(file: &Source) -> Result<Self> {
        let header: Self = file.read_record(0)?;
        let unread = |what| Err(Error::unsupported(FORMAT, format_args!("{what} is not read")));
        match header {
            _ if header.magic != MAGIC => {
                Err(Error::unrecognised(FORMAT, "the signature is not that of ASIF"))
            }
            Self { version, .. } if version != VERSION => unread(format!("version {version}")),
            Self { segments, .. } if segments != 0 => unread("an image in segments".into()),
            _ => Ok(header),
        }
    }

    /// Its sequence number, and the offset of its entries. The other is no backup: it would show
    /// zeros where data was written since.
    fn newer_directory(&self, file: &Source) -> Result<(u64, u64)> {
        let [first, second] = self.directories.map(|at| {
            if at < size_of::<Self>() as u64 {
                return Err(Error::corrupt(FORMAT, 0, "a directory lies in the header"));
            }
            let sequence: Be64 =
                file.read_record(at.get()).map_err(|it| it.context("a directory"))?;
            Ok((sequence.get(), at.get() + size_of::<Be64>() as u64))
        });
        Ok(std::cmp::max_by_key(second?, first?, |(sequence, _)| *sequence))
    }
}

fn read_metadata(input: &Input, chunk: &Source) -> Result<Properties> {
    let header: MetadataHeader = chunk.read_record(0)?;
    let len = chunk.len().checked_sub(header.list_at.get());
    let len = len.filter(|_| header.magic == METADATA_MAGIC);
    let len = len.ok_or_else(|| Error::malformed("its header is not valid"))?;
    let text = chunk.read_vec(header.list_at.get(), len as usize)?;
    let list = plist::value_of(until_nul(&text), input.limits())?;
    let stable_uuid = list.get("internal metadata").and_then(|it| it.get("stable uuid")?.as_str());
    Ok(Properties::new().with_some("stable_uuid", stable_uuid).with("metadata", list.to_property()))
}

impl Layer for Asif {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        self.properties.clone()
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }
}

impl ImageFormat for Asif {
    fn sector_size(&self) -> Option<u32> {
        Some(self.sector_len)
    }
}

delegate_byte_source!(impl for Asif, |this| this.disk);
debug_as_layer!(Asif);
