//! Inodes: a header, a body by kind in a basic or an extended form, and a tail of varying length.

use super::contents::Contents;
use super::directory::Listing;
use super::volume::{Place, Volume};
use crate::fs::shared::unix::LONGEST_LINK;
use crate::fs::{Node, NodeKind};
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::{Name, Properties, Result, Times, Timestamp};

/// By the basic types, which count from 1. The extended ones follow in the same order.
const KINDS: [NodeKind; 7] = [
    NodeKind::Directory,
    NodeKind::File,
    NodeKind::Symlink,
    NodeKind::BlockDevice,
    NodeKind::CharDevice,
    NodeKind::Fifo,
    NodeKind::Socket,
];
const NONE: u32 = u32::MAX;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    kind: Le16,
    mode: Le16,
    owner: Le16,
    group: Le16,
    modified: Le32,
    number: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct BasicFolder {
    block: Le32,
    links: Le32,
    len: Le16,
    offset: Le16,
    _parent: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct ExtendedFolder {
    links: Le32,
    len: Le32,
    block: Le32,
    _parent: Le32,
    marks: Le16,
    offset: Le16,
    attributes: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct BasicFile {
    start: Le32,
    fragment: Le32,
    fragment_offset: Le32,
    len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct ExtendedFile {
    start: Le64,
    len: Le64,
    _bytes_in_holes: Le64,
    links: Le32,
    fragment: Le32,
    fragment_offset: Le32,
    attributes: Le32,
}

pub(super) enum Body {
    Folder(Listing),
    File(Contents),
    Link(Vec<u8>),
    Device(u32),
    Bare,
}

pub(super) struct Inode {
    header: Header,
    pub(super) place: Place,
    pub(super) kind: NodeKind,
    pub(super) body: Body,
    links: u32,
    /// An index into the table of attributes.
    pub(super) attributes: Option<u32>,
    /// Where the index of a folder, or the sizes of a file's blocks, begin.
    pub(super) tail: Place,
}

pub(super) fn kind_of(code: u16) -> Option<NodeKind> {
    KINDS.iter().chain(&KINDS).nth(usize::from(code).checked_sub(1)?).copied()
}

fn present(index: Le32) -> Option<u32> {
    Some(index.get()).filter(|index| *index != NONE)
}

impl Inode {
    pub(super) fn referred(volume: &Volume, reference: u64) -> Result<Self> {
        Self::read(volume, Place::referred(volume.superblock.inode_table.get(), reference))
    }

    pub(super) fn read(volume: &Volume, place: Place) -> Result<Self> {
        let mut tail = place;
        let header: Header = tail.read(volume)?;
        let kind = kind_of(header.kind.get())
            .ok_or_else(|| place.corrupt("an inode has no known type"))?;
        let is_extended = usize::from(header.kind.get()) > KINDS.len();
        let (body, links, attributes) = match (kind, is_extended) {
            (NodeKind::Directory, false) => {
                let it: BasicFolder = tail.read(volume)?;
                let listing = Listing::new(volume, it.block, it.offset, it.len.get().into(), 0);
                (Body::Folder(listing), it.links.get(), None)
            }
            (NodeKind::Directory, true) => {
                let it: ExtendedFolder = tail.read(volume)?;
                let listing =
                    Listing::new(volume, it.block, it.offset, it.len.get(), it.marks.get());
                (Body::Folder(listing), it.links.get(), present(it.attributes))
            }
            (NodeKind::File, false) => {
                let it: BasicFile = tail.read(volume)?;
                let fragment = present(it.fragment).map(|index| (index, it.fragment_offset.get()));
                let (start, len) = (it.start.get().into(), it.len.get().into());
                (Body::File(Contents { start, len, fragment }), 1, None)
            }
            (NodeKind::File, true) => {
                let it: ExtendedFile = tail.read(volume)?;
                let fragment = present(it.fragment).map(|index| (index, it.fragment_offset.get()));
                let contents = Contents { start: it.start.get(), len: it.len.get(), fragment };
                (Body::File(contents), it.links.get(), present(it.attributes))
            }
            _ => {
                let links: Le32 = tail.read(volume)?;
                let body = Body::of_special(volume, kind, &mut tail)?;
                (body, links.get(), if is_extended { present(tail.read(volume)?) } else { None })
            }
        };
        Ok(Self { header, place, kind, body, links, attributes, tail })
    }

    /// Where the next inode begins.
    pub(super) fn end(&self, volume: &Volume) -> Result<Place> {
        let mut end = self.tail;
        match &self.body {
            Body::Folder(listing) => listing.skip_index(volume, &mut end)?,
            Body::File(contents) => end.skip(volume, contents.list_len(volume))?,
            _ => {}
        }
        Ok(end)
    }

    pub(super) fn number(&self) -> u32 {
        self.header.number.get()
    }

    pub(super) fn node(&self, volume: &Volume, name: Name) -> Node {
        let (len, position) = match &self.body {
            Body::Folder(listing) => (listing.stated_len(), 0),
            Body::File(contents) => (contents.len, contents.position(volume)),
            Body::Link(target) => (target.len() as u64, 0),
            Body::Device(_) | Body::Bare => (0, 0),
        };
        let modified = Some(Timestamp::from_unix(self.header.modified.get().into()));
        let mut node = Node::new(self.number().into(), name, self.kind, len)
            .with_times(Times { modified, ..Times::default() })
            .with_mode(self.header.mode.get().into());
        let superblock = &volume.superblock;
        [node.uid, node.gid] = [self.header.owner, self.header.group].map(|index| {
            let (table, count) = (superblock.owner_table.get(), superblock.owners.get().into());
            let id = volume.entry::<Le32>(table, index.get().into(), count, "owner");
            let report = |error: crate::Error| {
                volume.findings.damage(format_args!("an owner is lost: {}", error.cause()));
            };
            id.map(Le32::get).map_err(report).ok()
        });
        (node.links, node.position) = (Some(self.links), position);
        node.locator = self.place.reference(superblock.inode_table.get());
        node
    }

    pub(super) fn details(&self) -> Properties {
        match self.body {
            Body::Device(number) => Properties::new()
                .with_device(Some((number >> 8 & 0xfff, number & 0xff | number >> 12 & 0xf_ff00))),
            Body::File(Contents { fragment: Some((index, offset)), .. }) => {
                Properties::new().with("fragment", index).with("fragment_offset", offset)
            }
            _ => Properties::new(),
        }
    }
}

impl Body {
    fn of_special(volume: &Volume, kind: NodeKind, place: &mut Place) -> Result<Self> {
        Ok(match kind {
            NodeKind::Symlink => match place.read::<Le32>(volume)?.get() {
                len if u64::from(len) <= LONGEST_LINK => {
                    Self::Link(place.take(volume, len as usize)?)
                }
                len => return Err(place.corrupt(format_args!("a link has {len} bytes"))),
            },
            NodeKind::BlockDevice | NodeKind::CharDevice => {
                Self::Device(place.read::<Le32>(volume)?.get())
            }
            _ => Self::Bare,
        })
    }
}
