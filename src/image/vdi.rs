//! VirtualBox's disk images: fixed, dynamic and differencing.
//!
//! A differencing image records no path, so its parent is sought by its UUID. It does not read the
//! versions before 1.0, or an encrypted image, which only the machine's settings prove to be one.

use std::collections::HashMap;
use std::convert::Infallible;
use std::path::Path;

use super::DiskType;
use super::shared::virtual_disk::{Chain, Link, Parent, Slot, Table, Tables};
use super::shared::virtual_disk::{chained_image, check_identity, check_length};
use crate::finding::Findings;
use crate::record::{FromBytes, Le16, Le32, Le64, until_nul};
use crate::source::mapping::{Layout, Run};
use crate::{Confidence, Error, ErrorKind, Format, Guid, Input, Probe, Properties, Result, Value};

pub(crate) const FORMAT: &str = "vdi";

const SIGNATURE: u32 = 0xbeda_107f;
const ABSENT: u32 = u32::MAX;
const ZEROS: u32 = u32::MAX - 1;
const LARGEST_SETTINGS: u64 = 4 << 20;
/// VirtualBox keeps snapshots in a folder below that of the first disk.
const FOLDERS_OF_PARENTS: [&str; 2] = ["", ".."];

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    banner: [u8; 64],
    signature: Le32,
    minor_version: Le16,
    major_version: Le16,
    header_len: Le32,
    image_type: Le32,
    flags: Le32,
    description: [u8; 256],
    map_at: Le32,
    data_at: Le32,
    old_geometry: [Le32; 3],
    sector_len: Le32,
    unused: Le32,
    size: Le64,
    block_len: Le32,
    /// Bytes before the data of each block.
    block_extra_len: Le32,
    blocks: Le32,
    allocated_blocks: Le32,
    identifier: [u8; 16],
    modification: [u8; 16],
    parent_identifier: [u8; 16],
    parent_modification: [u8; 16],
}

/// A VDI with its parents.
#[derive(Clone)]
pub struct Vdi(Chain<(DiskType, Guid)>);

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "VirtualBox disk image", probe, Vdi::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let header = probe.record::<Header>(0);
    Confidence::Certain.when(header.is_some_and(|header| header.signature == SIGNATURE))
}

impl Vdi {
    /// Opens the disk, and its parents if it is a differencing one.
    pub fn open(input: &Input) -> Result<Self> {
        let mut neighbours = Neighbours::default();
        let chain = Chain::open(FORMAT, input, |input| open_one(input, &mut neighbours))?;
        Ok(Self(chain.noting_ciphertext()))
    }

    /// Fixed, dynamic or differencing.
    pub fn disk_type(&self) -> DiskType {
        self.0.details().0
    }

    /// The UUID by which VirtualBox and a child know this disk.
    pub fn identifier(&self) -> Guid {
        self.0.details().1
    }
}

chained_image!(Vdi, FORMAT);

impl Header {
    fn read(input: &Input) -> Result<Self> {
        match input.source().read_record::<Self>(0)? {
            header if header.signature != SIGNATURE => {
                Err(Error::unrecognised(FORMAT, "there is no VDI signature"))
            }
            header if header.major_version == 1 => Ok(header),
            _ => Err(Error::unsupported(FORMAT, "only version 1 is read")),
        }
    }

    fn disk_type(&self) -> Result<DiskType> {
        match self.image_type.get() {
            1 => Ok(DiskType::Dynamic),
            2 => Ok(DiskType::Fixed),
            // An undo image is a differencing one that is thrown away.
            3 | 4 => Ok(DiskType::Differencing),
            other => {
                Err(Error::unsupported(FORMAT, format_args!("image type {other} is not known")))
            }
        }
    }

    fn properties(&self) -> Properties {
        let text = |field| {
            Some(String::from_utf8_lossy(until_nul(field)).trim().to_owned())
                .filter(|it| !it.is_empty())
        };
        let guid = |bytes| Guid::from_le_bytes(bytes).non_nil();
        Properties::new()
            .with("version", format!("{}.{}", self.major_version, self.minor_version))
            .with_some("banner", text(&self.banner))
            .with_some("description", text(&self.description))
            .with("block_size", Value::Size(self.block_len.get().into()))
            .with("allocated_blocks", self.allocated_blocks.get())
            .with_some("identifier", guid(self.identifier))
            .with_some("modification_identifier", guid(self.modification))
            .with_some("parent_identifier", guid(self.parent_identifier))
    }
}

fn open_one(
    input: &Input,
    neighbours: &mut Neighbours,
) -> Result<(Link<(DiskType, Guid)>, Parent)> {
    let (header, findings) = (Header::read(input)?, Findings::new(FORMAT));
    let (disk_type, span) = (header.disk_type()?, u64::from(header.block_len.get()));
    if span == 0 {
        return Err(Error::corrupt(FORMAT, 0, "the size of a block is 0"));
    }
    let blocks = Blocks {
        tables: Tables::new(input.source(), input.cache()),
        map: Table { at: header.map_at.get().into(), entries: header.blocks.get().into(), span },
        data_at: header.data_at.get().into(),
        extra_len: header.block_extra_len.get().into(),
    };
    // The last block need not be stored past the end of the disk.
    let unused = (blocks.map.entries * span).saturating_sub(header.size.get());
    if let allocated @ 1.. = header.allocated_blocks.get() {
        check_length(input, blocks.offset_of(allocated).saturating_sub(unused), &findings);
    }
    let parent = match disk_type {
        DiskType::Differencing => {
            Parent::Alike(find_parent(input, &header, neighbours, &findings)?)
        }
        _ => check_is_not_encrypted(input, Guid::from_le_bytes(header.identifier), &findings)
            .map(|()| Parent::None)?,
    };
    let details = (disk_type, Guid::from_le_bytes(header.identifier));
    let mut link = Link::new(FORMAT, input, header.size.get(), blocks, details, findings);
    link.sector_size = Some(header.sector_len.get()).filter(|len| matches!(len, 512 | 2048 | 4096));
    let properties = Properties::new().with("disk_type", disk_type.to_string());
    Ok((link.with_properties(properties.and(header.properties())), parent))
}

/// The files in `folder` and in the search folders that have this extension.
fn paths_in(input: &Input, folder: &str, extension: &str) -> Vec<String> {
    let folder = Path::new(folder);
    let mut paths: Vec<_> = input.names_in(folder).iter().map(|name| folder.join(name)).collect();
    paths.retain(|path| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(extension)));
    paths.sort();
    paths.iter().map(|path| path.to_string_lossy().into_owned()).collect()
}

/// The settings of a machine keep a key with the first disk of a chain, if that is encrypted.
fn check_is_not_encrypted(input: &Input, identifier: Guid, findings: &Findings) -> Result<()> {
    let uuid = format!("uuid=\"{{{identifier}}}\"");
    let has_key = |path: &String| {
        let settings = input.find_listed(path).and_then(|file| {
            file.source().read_vec(0, file.source().len().min(LARGEST_SETTINGS) as usize)
        });
        let report = |error: &Error| {
            findings.note(format_args!(
                "the disk may be encrypted, since {path} cannot be read: {}",
                error.cause()
            ));
        };
        let settings = settings.inspect_err(report).unwrap_or_default();
        let settings = String::from_utf8_lossy(&settings);
        settings
            .split("<HardDisk ")
            .any(|disk| disk.starts_with(&uuid) && disk.contains("CRYPT/KeyStore"))
    };
    match paths_in(input, "", "vbox").into_iter().find(has_key) {
        Some(path) => Err(Error::unsupported(
            FORMAT,
            format_args!("{path} says that the disk is encrypted, which is not read"),
        )),
        None => Ok(()),
    }
}

/// The paths of the disks around a child by their UUIDs, kept so that each link of a long chain
/// need not open them all again.
#[derive(Default)]
struct Neighbours(HashMap<Guid, String>);

impl Neighbours {
    /// The path of the disk `wanted`, or else of a file that cannot be read and so may be it.
    fn find(&mut self, child: &Input, wanted: Guid) -> String {
        let mut unreadable = None;
        let mut identify = |path: &String| {
            let header = child.find_listed(path).and_then(|file| Header::read(&file));
            if header.as_ref().is_err_and(|error| error.kind() == ErrorKind::Io) {
                unreadable.get_or_insert_with(|| path.clone());
            }
            header.ok().map(|header| Guid::from_le_bytes(header.identifier))
        };
        let usual = format!("{{{wanted}}}.vdi");
        let likely = [Some(&usual), self.0.get(&wanted)];
        if let Some(path) = likely.into_iter().flatten().find(|path| identify(path) == Some(wanted))
        {
            return path.clone();
        }
        // Backwards, so that the first of two copies stays.
        let paths = FOLDERS_OF_PARENTS.into_iter().flat_map(|it| paths_in(child, it, "vdi")).rev();
        self.0 = paths.filter_map(|path| Some((identify(&path)?, path))).collect();
        self.0.get(&wanted).cloned().or(unreadable).unwrap_or(usual)
    }
}

fn find_parent(
    input: &Input,
    header: &Header,
    neighbours: &mut Neighbours,
    findings: &Findings,
) -> Result<Input> {
    let wanted = Guid::from_le_bytes(header.parent_identifier);
    let check = |candidate: &Input| {
        let found = Guid::from_le_bytes(Header::read(candidate)?.identifier);
        check_identity(candidate, found, &[wanted])
    };
    let path = neighbours.find(input, wanted);
    let parent = input.find_parent(&[&path], check).map_err(|error| {
        error.context("a parent is sought by its UUID, here and in the folders of --search-dir")
    })?;
    let recorded = Guid::from_le_bytes(header.parent_modification).non_nil();
    if recorded.is_some() && Header::read(&parent)?.modification != header.parent_modification {
        let name = parent.display_name();
        findings.damage(format_args!("its parent {name} has been written to since this was made"));
    }
    Ok(parent)
}

struct Blocks {
    tables: Tables,
    map: Table,
    data_at: u64,
    extra_len: u64,
}

impl Blocks {
    fn offset_of(&self, number: u32) -> u64 {
        u64::from(number)
            .saturating_mul(self.map.span + self.extra_len)
            .saturating_add(self.data_at)
    }
}

impl Layout for Blocks {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_>> {
        self.tables.plain_run_at(self.map, (offset, wanted), |entry: Le32| match entry.get() {
            ABSENT => Slot::Inherited,
            ZEROS => Slot::Zeros,
            number => Slot::Stored(self.offset_of(number).saturating_add(self.extra_len)),
        })
    }
}
