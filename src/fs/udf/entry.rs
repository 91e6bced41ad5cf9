//! File entries, which are UDF's inodes (ECMA-167 4/14.9 and 4/14.17).

use std::collections::HashSet;
use std::ops::Range;

use super::attributes;
use super::field::{Address, Entity, LongExtent, Time};
use super::medium::{Medium, Side};
use super::tag::{self, Descriptor};
use crate::fs::{Node, NodeKind};
use crate::record::{FromBytes, Le16, Le32, Le64, record_at};
use crate::{Error, Name, Properties, Result, Times};

pub(super) const UNSPECIFIED: u8 = 0;
pub(super) const STREAM_FOLDER: u8 = 13;
pub(super) const VIRTUAL_TABLE: u8 = 248;
pub(super) const METADATA: u8 = 250;
pub(super) const METADATA_MIRROR: u8 = 251;

/// Each version of an entry is followed by a block that can point to the next.
const CHAINED_STRATEGY: u16 = 4096;
const MOST_VERSIONS: usize = 1 << 16;
const NO_OWNER: u32 = u32::MAX;

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Control {
    _earlier_entries: Le32,
    strategy: Le16,
    _strategy_details: [u8; 5],
    file_type: u8,
    _parent: [u8; 6],
    pub(super) flags: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Indirect {
    _control: Control,
    next: LongExtent,
}

/// What both forms begin with.
#[derive(FromBytes)]
#[repr(C)]
struct Head {
    control: Control,
    uid: Le32,
    gid: Le32,
    permissions: Le32,
    links: Le16,
    _record_format: [u8; 6],
    len: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct PlainMiddle {
    _blocks: Le64,
    accessed: Time,
    modified: Time,
    changed: Time,
    _checkpoint: Le32,
    attribute_file: LongExtent,
}

#[derive(FromBytes)]
#[repr(C)]
struct ExtendedMiddle {
    _len_with_streams: Le64,
    _blocks: Le64,
    accessed: Time,
    modified: Time,
    created: Time,
    changed: Time,
    _checkpoint: [u8; 8],
    attribute_file: LongExtent,
    stream_folder: LongExtent,
}

/// What both forms end with.
#[derive(FromBytes)]
#[repr(C)]
struct Tail {
    writer: Entity,
    unique_id: Le64,
    attributes_len: Le32,
    allocation_len: Le32,
}

pub(super) struct Entry {
    /// Where names point to.
    pub(super) address: Address,
    /// Where its current version lies.
    pub(super) current: Address,
    /// The other blocks of its chain of versions.
    pub(super) chain: Vec<Address>,
    pub(super) descriptor: Descriptor,
    head: Head,
    tail: Tail,
    /// Accessed, modified and changed.
    times: [Time; 3],
    created: Option<Time>,
    pub(super) attribute_file: Option<Address>,
    pub(super) stream_folder: Option<Address>,
    /// Within the descriptor.
    pub(super) attributes: Range<usize>,
    pub(super) allocation: Range<usize>,
}

impl Entry {
    pub(super) fn read(medium: &Medium, address: Address) -> Result<Self> {
        let mut entry = Self::version_at(medium, address)?;
        let (mut chain, mut seen) = (Vec::new(), HashSet::new());
        while entry.head.control.strategy.get() == CHAINED_STRATEGY {
            let link = entry.current.next();
            chain.push(link);
            let Some(next) = indirect_target(medium, link)? else { break };
            if !seen.insert(next) || seen.len() > MOST_VERSIONS {
                return Err(entry.corrupt("the versions of an entry do not end"));
            }
            chain.push(entry.current);
            entry = Self::version_at(medium, next)?;
        }
        Ok(Self { address, chain, ..entry })
    }

    fn version_at(medium: &Medium, address: Address) -> Result<Self> {
        let descriptor =
            medium.descriptor(address, &[tag::FILE_ENTRY, tag::EXTENDED_FILE_ENTRY])?;
        let mut body = descriptor.body();
        let head = body.read()?;
        let (times, created, attribute_file, stream_folder) = match descriptor.kind() {
            tag::FILE_ENTRY => {
                let it: PlainMiddle = body.read()?;
                ([it.accessed, it.modified, it.changed], None, it.attribute_file, None)
            }
            _ => {
                let it: ExtendedMiddle = body.read()?;
                let times = [it.accessed, it.modified, it.changed];
                (times, Some(it.created), it.attribute_file, it.stream_folder.target())
            }
        };
        let tail: Tail = body.read()?;
        let mut area = |len: Le32| {
            let start = body.position();
            body.take(len.get() as usize).map(|it| start..start + it.len())
        };
        let (attributes, allocation) = (area(tail.attributes_len)?, area(tail.allocation_len)?);
        Ok(Self {
            address,
            current: address,
            chain: Vec::new(),
            descriptor,
            head,
            tail,
            times,
            created,
            attribute_file: attribute_file.target(),
            stream_folder,
            attributes,
            allocation,
        })
    }

    pub(super) fn control(&self) -> Control {
        self.head.control
    }

    pub(super) fn file_type(&self) -> u8 {
        self.head.control.file_type
    }

    pub(super) fn len(&self) -> u64 {
        self.head.len.get()
    }

    pub(super) fn links(&self) -> u16 {
        self.head.links.get()
    }

    pub(super) fn unique_id(&self) -> u64 {
        self.tail.unique_id.get()
    }

    pub(super) fn kind(&self) -> NodeKind {
        match self.file_type() {
            4 => NodeKind::Directory,
            // The last is for video, which must be read at a steady rate.
            UNSPECIFIED | 5 | 249 => NodeKind::File,
            6 => NodeKind::BlockDevice,
            7 => NodeKind::CharDevice,
            9 => NodeKind::Fifo,
            10 => NodeKind::Socket,
            12 => NodeKind::Symlink,
            _ => NodeKind::Other,
        }
    }

    pub(super) fn times(&self) -> Times {
        let [accessed, modified, changed] = self.times.map(Time::get);
        let created = self.created.or_else(|| attributes::created(self)).and_then(Time::get);
        Times { modified, accessed, changed, created }
    }

    /// Each class has five bits, of which Unix knows the low three. The rest are among the flags.
    fn mode(&self) -> u32 {
        let (bits, flags) = (self.head.permissions.get(), self.head.control.flags.get());
        let special = [(1 << 6, 0o4000), (1 << 7, 0o2000), (1 << 8, 0o1000)];
        let special: u32 =
            special.iter().filter(|(flag, _)| flags & flag != 0).map(|it| it.1).sum();
        special | bits & 0o7 | bits >> 2 & 0o70 | bits >> 4 & 0o700
    }

    pub(super) fn node(&self, name: Name) -> Node {
        let [uid, gid] =
            [self.head.uid, self.head.gid].map(|it| Some(it.get()).filter(|it| *it != NO_OWNER));
        let node = Node::new(self.address.id(), name, self.kind(), self.len());
        let node = node.with_times(self.times()).with_mode(self.mode());
        Node { uid, gid, links: Some(self.links().into()), position: self.descriptor.at, ..node }
    }

    pub(super) fn details(&self) -> Properties {
        let device = attributes::device(self);
        Properties::new()
            .with("unique_id", self.unique_id())
            .with("file_type", u64::from(self.file_type()))
            .with_some("writer", self.tail.writer.text())
            .with_device(device)
    }

    pub(super) fn corrupt(&self, cause: impl std::fmt::Display) -> Error {
        self.descriptor.corrupt(cause)
    }
}

/// Where the block after a version points. It can also end the chain, or be unwritten.
fn indirect_target(medium: &Medium, link: Address) -> Result<Option<Address>> {
    let (bytes, _) = medium.block(link, Side::Main)?;
    if record_at::<tag::Tag>(&bytes, 0).is_none_or(|it| it.kind.get() != tag::INDIRECT_ENTRY) {
        return Ok(None);
    }
    Ok(medium.descriptor(link, &[tag::INDIRECT_ENTRY])?.body().read::<Indirect>()?.next.target())
}
