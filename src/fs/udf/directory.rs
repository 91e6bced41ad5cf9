//! The names in a folder (ECMA-167 4/14.4).

use std::sync::Arc;

use super::FORMAT;
use super::contents::Contents;
use super::entry::Entry;
use super::field::{Address, LongExtent, name_of};
use super::medium::{Map, Medium, Side};
use super::tag::{self, Descriptor, TAG_LEN, Tag};
use crate::fs::Node;
use crate::record::{FromBytes, Le16};
use crate::{Error, Limit, Name, Result, Source, interrupt};

const HIDDEN: u8 = 1;
const FOLDER: u8 = 2;
const DELETED: u8 = 4;
const PARENT: u8 = 8;
const ALIGNMENT: usize = 4;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    tag: Tag,
    _version: Le16,
    flags: u8,
    name_len: u8,
    entry: LongExtent,
    writers_len: Le16,
}

pub(super) struct Identifier {
    header: Header,
    pub(super) name: Name,
    /// Its offset in the volume.
    pub(super) at: u64,
    len: u64,
}

impl Identifier {
    /// The one at `offset` of `source`, which is byte `at` of the volume.
    pub(super) fn read(source: &Source, offset: u64, at: u64) -> Result<Self> {
        let left = usize::try_from(source.len().saturating_sub(offset)).unwrap_or(usize::MAX);
        let corrupt = |cause| Error::corrupt(FORMAT, at, cause);
        let cut_off = || corrupt("a name reaches past the end of its folder");
        if left < size_of::<Header>() {
            return Err(cut_off());
        }
        let header: Header = source.read_record(offset)?;
        if header.tag.kind.get() != tag::IDENTIFIER {
            return Err(corrupt("a folder holds something other than a name"));
        }
        let start = size_of::<Header>() + usize::from(header.writers_len.get());
        let end = start + usize::from(header.name_len);
        let len = end.next_multiple_of(ALIGNMENT);
        let descriptor = Descriptor::new(source.read_vec(offset, len.min(left))?, at)?;
        let name = name_of(descriptor.bytes.get(start..end).ok_or_else(cut_off)?);
        Ok(Self { header, name, at, len: len as u64 })
    }

    pub(super) fn is_deleted(&self) -> bool {
        self.header.flags & DELETED != 0
    }

    /// In the root of UDF 1.50, the file that owns the bad blocks. Later it is a system stream.
    pub(super) fn is_of_bad_blocks(&self) -> bool {
        self.header.flags & (HIDDEN | FOLDER) == HIDDEN
            && self.name.as_str() == "Non-Allocatable Space"
    }

    pub(super) fn is_of_folder(&self) -> bool {
        self.header.flags & FOLDER != 0
    }

    pub(super) fn address(&self) -> Address {
        self.header.entry.extent().start
    }

    /// Whether `entry` is provably the one that this name was made for.
    pub(super) fn is_for(&self, entry: &Entry) -> bool {
        let id = self.header.entry.unique_id.get();
        id != 0 && id == entry.unique_id() as u32
    }

    pub(super) fn entry(&self, medium: &Medium) -> Result<Entry> {
        Entry::read(medium, self.address())
            .map_err(|error| error.without_range().with_path(&self.name))
    }

    pub(super) fn node(self, medium: &Medium) -> Result<Node> {
        Ok(self.entry(medium)?.node(self.name))
    }
}

/// The names of one folder, deleted ones too. After a fault it goes on at the next sound name.
pub(super) struct Listing {
    medium: Arc<Medium>,
    main: Source,
    mirror: Option<Source>,
    map: Map,
    position: u64,
    /// Whether the last name was lost, so that the position is only a guess.
    is_astray: bool,
}

impl Listing {
    pub(super) fn of(medium: &Arc<Medium>, folder: &Entry) -> Result<Self> {
        medium.limits.check(Limit::TableSize, folder.len(), "the size of a folder")?;
        let contents = Contents::of(medium, folder);
        let open = |side| contents.open(medium, &medium.tables, side);
        let mirror = medium.has_mirror(folder.current.partition).then(|| open(Side::Mirror));
        Ok(Self {
            medium: medium.clone(),
            main: open(Side::Main)?,
            mirror: mirror.transpose()?,
            map: contents.map(medium, Side::Main)?,
            position: 0,
            is_astray: false,
        })
    }

    pub(super) fn live(self) -> impl Iterator<Item = Result<Identifier>> {
        self.filter(|it| !it.as_ref().is_ok_and(Identifier::is_deleted))
    }

    fn read(&self) -> Result<Identifier> {
        let at = self.map.place_of(self.position).unwrap_or(0);
        Identifier::read(&self.main, self.position, at).or_else(|error| match &self.mirror {
            Some(mirror) => {
                self.medium.mirrored(error, Identifier::read(mirror, self.position, at))
            }
            None => Err(error),
        })
    }

    /// The next place that has the tag of a name, or else the end.
    fn next_candidate(&self) -> u64 {
        let (mut start, block_len) = (self.position + ALIGNMENT as u64, self.medium.block_len);
        while start < self.main.len() && interrupt::check().is_ok() {
            // What is not recorded holds no name.
            if let Some((gap, None)) = self.map.parts(start..self.main.len()).next() {
                start = gap.end.next_multiple_of(ALIGNMENT as u64);
                continue;
            }
            let end = (start + 1).next_multiple_of(block_len);
            let read =
                |end: u64| self.main.read_vec(start, (end.min(self.main.len()) - start) as usize);
            let bytes = read(end + TAG_LEN as u64).or_else(|_| read(end)).unwrap_or_default();
            let is_name = |at: &usize| {
                Tag::of(&bytes[*at..]).is_some_and(|it| it.kind.get() == tag::IDENTIFIER)
            };
            match (0..bytes.len()).step_by(ALIGNMENT).find(is_name) {
                Some(within) => return start + within as u64,
                None => start = end,
            }
        }
        self.main.len()
    }
}

impl Iterator for Listing {
    type Item = Result<Identifier>;

    fn next(&mut self) -> Option<Self::Item> {
        while self.position < self.main.len() {
            match self.read() {
                Ok(found) => {
                    (self.position, self.is_astray) = (self.position + found.len, false);
                    let is_nameless = found.name.as_str().is_empty();
                    match found.header.flags & PARENT != 0 || is_nameless && found.is_deleted() {
                        true => {}
                        false if is_nameless => {
                            return Some(Err(Error::corrupt(FORMAT, found.at, "a name is empty")));
                        }
                        false => return Some(Ok(found)),
                    }
                }
                Err(error) => {
                    self.position = self.next_candidate();
                    if !std::mem::replace(&mut self.is_astray, true) {
                        return Some(Err(error.without_range()));
                    }
                }
            }
        }
        None
    }
}
