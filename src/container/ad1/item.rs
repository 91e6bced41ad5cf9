//! Items, and the links between them.
//!
//! Each is stored with its contents and metadata, then its children, then its next sibling. So a
//! link that does not lead forward, or to an item of the same parent, is a fault, and none can loop.

use std::ops::Range;

use super::{Ad1, FORMAT, Image};
use crate::record::{FromBytes, Le32, Le64};
use crate::{Error, Name, Result};

/// What the items at the top have for a parent.
pub(super) const TOP: u64 = 0;
const LONGEST_NAME: u32 = 32 << 10;
const DELETED: u32 = 2;
const FOLDER: u32 = 5;

/// The name follows, and then the address of the parent.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct ItemHeader {
    next: Le64,
    pub(super) first_child: Le64,
    pub(super) metadata: Le64,
    pub(super) chunk_table: Le64,
    pub(super) len: Le64,
    pub(super) kind: Le32,
    name_len: Le32,
}

impl ItemHeader {
    /// The addresses that it, the name and the parent take, if it lies at `at`.
    pub(super) fn place(&self, at: u64) -> Range<u64> {
        let fixed_len = (size_of::<Self>() + size_of::<Le64>()) as u64;
        at..at.saturating_add(fixed_len + u64::from(self.name_len))
    }

    /// Whether it points to its own end, as an item at `at` does and other bytes do not.
    pub(super) fn belongs_at(&self, at: u64) -> bool {
        let end = self.place(at).end;
        (self.chunk_table == end || self.metadata == end) && self.name_len <= LONGEST_NAME
    }
}

pub(super) struct Item {
    pub(super) at: u64,
    pub(super) header: ItemHeader,
    pub(super) name: Name,
    pub(super) parent: u64,
}

impl Item {
    pub(super) fn is_deleted(&self) -> bool {
        self.header.kind == DELETED
    }

    pub(super) fn is_live_folder(&self) -> bool {
        self.header.kind == FOLDER
    }

    /// Whether it has neither a size nor room for a table of chunks.
    pub(super) fn is_empty(&self) -> bool {
        let ItemHeader { len, chunk_table, metadata, .. } = self.header;
        len == 0 && (chunk_table == 0 || metadata == self.header.place(self.at).end)
    }

    pub(super) fn has_children(&self) -> bool {
        self.header.first_child != 0
    }
}

impl Image {
    pub(super) fn item(&self, at: u64) -> Result<Item> {
        let read = || {
            let header: ItemHeader = self.records.read_record(at)?;
            if header.name_len > LONGEST_NAME {
                return Err(Error::corrupt(FORMAT, at, "its name is too long"));
            }
            let (name_at, name_len) = (at + size_of::<ItemHeader>() as u64, header.name_len.get());
            let name = match &self.records.read_vec(name_at, name_len as usize)?[..] {
                [] => "NoName".into(),
                name => Name::from_bytes(name),
            };
            let parent: Le64 = self.records.read_record(name_at + u64::from(name_len))?;
            Ok(Item { at, header, name, parent: parent.get() })
        };
        read().map_err(|it: Error| it.without_range().context(format_args!("the item at {at}")))
    }

    /// Whether the item at `at` lies in a gap, wholly or in part.
    pub(super) fn lacks_item(&self, at: u64) -> bool {
        let fixed = at..at.saturating_add(size_of::<ItemHeader>() as u64);
        let place = self.records.read_record::<ItemHeader>(at).map_or(fixed, |it| it.place(at));
        self.segments.lacks_any(place)
    }
}

/// The children of one item. After a link into a gap, it gives the error and goes on behind that.
pub(super) struct Children {
    image: Ad1,
    parent: u64,
    /// The address of the parent or sibling that the link is from.
    previous: u64,
    link: Link,
}

enum Link {
    To(u64),
    /// It leads to this address in a gap, or lies there.
    Lost(u64),
    End,
}

impl Link {
    fn to(address: u64) -> Self {
        if address == 0 { Self::End } else { Self::To(address) }
    }
}

impl Children {
    pub(super) fn of(image: &Ad1, parent: &Item) -> Self {
        Self::new(image, parent.at, Link::to(parent.header.first_child.get()))
    }

    pub(super) fn of_top(image: &Ad1) -> Self {
        Self::new(image, TOP, image.0.header.first_item.map_or(Link::Lost(TOP), Link::to))
    }

    pub(super) fn of_lost(image: &Ad1, parent: u64) -> Self {
        Self::new(image, parent, Link::Lost(parent))
    }

    fn new(image: &Ad1, parent: u64, link: Link) -> Self {
        Self { image: image.clone(), parent, previous: parent, link }
    }

    fn step(&mut self) -> Result<Option<Item>> {
        let image = &self.image.0;
        let at = match std::mem::replace(&mut self.link, Link::End) {
            Link::To(at) => Some(at),
            Link::Lost(at) => image.strays()?.first_child_after(self.parent, at),
            Link::End => None,
        };
        let Some(at) = at else { return Ok(None) };
        let fault = |cause| Error::corrupt(FORMAT, self.previous, cause);
        if at <= self.previous {
            return Err(fault("a link between items leads backwards"));
        }
        let item = image.item(at).inspect_err(|_| {
            if image.lacks_item(at) {
                self.link = Link::Lost(at);
            }
        })?;
        if item.parent != self.parent {
            return Err(fault("a link leads to no item of this folder"));
        }
        (self.previous, self.link) = (at, Link::to(item.header.next.get()));
        // Zeros have the parent of an item at the top, and would end the listing unseen.
        if !item.header.belongs_at(at) {
            return Err(Error::corrupt(FORMAT, at, "the header of an item is damaged"));
        }
        Ok(Some(item))
    }
}

impl Iterator for Children {
    type Item = Result<Item>;

    fn next(&mut self) -> Option<Self::Item> {
        self.step().transpose()
    }
}
