//! Where an entry's contents lie: allocation descriptors and their continuations (ECMA-167 4/12).

use std::collections::HashSet;
use std::ops::Range;

use super::FORMAT;
use super::entry::{Control, Entry};
use super::field::{Address, Extent, ExtentKind, LongExtent, ShortExtent, units_of};
use super::medium::{Map, Medium, Side, unmapped};
use super::tag;
use crate::fs::shared::unix::LONGEST_LINK;
use crate::record::{Cursor, FromBytes, Le16, Le32, records};
use crate::source::run_list::RunList;
use crate::{Error, Limit, LinkTarget, Name, Result, Source};

const SHORT: u16 = 0;
const LONG: u16 = 1;
const EMBEDDED: u16 = 3;

#[derive(FromBytes)]
#[repr(C)]
struct Continuation {
    _previous: Le32,
    len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct PathComponent {
    kind: u8,
    len: u8,
    _version: Le16,
}

#[derive(Default)]
pub(super) struct Contents {
    len: u64,
    /// The bytes of the volume, if the entry itself holds the contents.
    pub(super) embedded: Option<Range<u64>>,
    /// They can reach past the length.
    pub(super) extents: Vec<Extent>,
    pub(super) continuations: Vec<Address>,
    /// Why the list of extents ends early.
    pub(super) fault: Option<Error>,
}

fn form_of(control: Control) -> u16 {
    control.flags.get() & 7
}

impl Contents {
    pub(super) fn of(medium: &Medium, entry: &Entry) -> Self {
        let (len, area) = (entry.len(), entry.allocation.clone());
        if form_of(entry.control()) == EMBEDDED {
            let start = entry.descriptor.at + area.start as u64;
            let embedded = Some(start..start + len.min(area.len() as u64));
            return Self { len, embedded, ..Self::default() };
        }
        let stored = &entry.descriptor.bytes[area];
        Self { len, ..Self::listed(medium, entry.control(), entry.current.partition, stored) }
    }

    /// The whole blocks of one extent, whatever kind it says that it is.
    pub(super) fn of_extent(medium: &Medium, extent: Extent) -> Self {
        let len = extent.len.next_multiple_of(medium.block_len);
        let extents = vec![Extent { kind: ExtentKind::Recorded, len, ..extent }];
        Self { len, extents, ..Self::default() }
    }

    /// The extents that `stored` begins to list. Short ones stay in the entry's `partition`.
    pub(super) fn listed(medium: &Medium, control: Control, partition: u16, stored: &[u8]) -> Self {
        let mut contents = Self::default();
        contents.fault = contents.follow(medium, form_of(control), partition, stored).err();
        contents
    }

    fn follow(&mut self, medium: &Medium, form: u16, partition: u16, stored: &[u8]) -> Result<()> {
        let (mut next, mut seen) = (self.add(form, partition, stored)?, HashSet::new());
        while let Some(address) = next {
            let size = size_of_val(&self.extents[..]) + size_of_val(&self.continuations[..]);
            medium.limits.check(Limit::TableSize, size as u64, "the size of a list of extents")?;
            let block = medium.descriptor(address, &[tag::CONTINUATION])?;
            if !seen.insert(address) {
                return Err(block.corrupt("a list of extents leads in a circle"));
            }
            self.continuations.push(address);
            let mut body = block.body();
            let len = body.read::<Continuation>()?.len.get();
            next = self.add(form, partition, body.take(len as usize)?)?;
        }
        Ok(())
    }

    /// Returns where the list goes on.
    fn add(&mut self, form: u16, partition: u16, stored: &[u8]) -> Result<Option<Address>> {
        let extents: &mut dyn Iterator<Item = Extent> = match form {
            SHORT => &mut records(stored).map(|it: ShortExtent| it.within(partition)),
            LONG => &mut records(stored).map(LongExtent::extent),
            _ => {
                let cause = format_args!("allocation descriptors of type {form} are not read");
                return Err(Error::unsupported(FORMAT, cause));
            }
        };
        for extent in extents.take_while(|it| it.len > 0) {
            match extent.kind {
                ExtentKind::Continuation => return Ok(Some(extent.start)),
                _ => self.extents.push(extent),
            }
        }
        Ok(None)
    }

    /// The extents up to the length, each with its offset in the contents.
    fn used(&self) -> impl Iterator<Item = (u64, Extent)> {
        self.extents.iter().scan(0, |position: &mut u64, extent| {
            let (start, len) = (*position, extent.len.min(self.len - *position));
            *position += len;
            (len > 0).then_some((start, Extent { len, ..*extent }))
        })
    }

    pub(super) fn recorded(&self) -> impl Iterator<Item = Extent> {
        self.used().map(|(_, extent)| extent).filter(|it| it.kind == ExtentKind::Recorded)
    }

    /// Where the recorded bytes lie in the volume.
    pub(super) fn map(&self, medium: &Medium, side: Side) -> Result<Map> {
        let mut map = Map::default();
        if let Some(bytes) = &self.embedded {
            map.push(0, bytes.end - bytes.start, bytes.start, &medium.limits)?;
        }
        for (offset, extent) in self.used().filter(|(_, it)| it.kind == ExtentKind::Recorded) {
            let span = medium.span(extent.start, extent.len);
            for (part, at) in medium.map(extent.start.partition, side).parts(span.clone()) {
                let Some(at) = at else { continue };
                map.push(
                    offset + (part.start - span.start),
                    part.end - part.start,
                    at,
                    &medium.limits,
                )?;
            }
        }
        Ok(map)
    }

    /// The contents, read from `volume`, which is the medium's source with or without the cache.
    pub(super) fn open(&self, medium: &Medium, volume: &Source, side: Side) -> Result<Source> {
        let (map, mut runs) = (self.map(medium, side)?, RunList::new(FORMAT));
        if let Some(bytes) = &self.embedded {
            runs.push_stored(&medium.tables, bytes.start, bytes.end - bytes.start)?;
        }
        for (offset, extent) in self.used() {
            for (part, at) in map.parts(offset..offset + extent.len) {
                let len = part.end - part.start;
                match (at, extent.kind) {
                    (Some(at), _) => runs.push_stored(volume, at, len)?,
                    (None, ExtentKind::Recorded) => {
                        runs.push_unreadable(len, unmapped(extent.start))?
                    }
                    (None, _) => runs.push_zeros(len)?,
                }
            }
        }
        if let Some(fault) = self.fault.clone() {
            runs.push_unreadable(self.len - runs.len(), fault.without_range())?;
        }
        Ok(runs.into_source_of(self.len))
    }

    /// All the bytes of a structure that is needed whole.
    pub(super) fn read(&self, medium: &Medium, what: &str) -> Result<Vec<u8>> {
        let len = medium.limits.check(Limit::TableSize, self.len, what)?;
        self.open(medium, &medium.source, Side::Main)?.read_vec(0, len)
    }

    /// The contents as a path, which is stored as a list of typed components.
    pub(super) fn link_target(&self, medium: &Medium) -> Result<LinkTarget> {
        const SLASH: u16 = b'/' as u16;
        if self.len > LONGEST_LINK {
            return Err(Error::malformed(format_args!("a link has {} bytes", self.len)));
        }
        let stored = self.read(medium, "the size of a link")?;
        let (mut components, mut path) = (Cursor::new(FORMAT, &stored, 0), Vec::new());
        while !components.is_empty() {
            let component: PathComponent = components.read()?;
            let name = components.take(component.len.into())?;
            if path.last().is_some_and(|last| *last != SLASH) {
                path.push(SLASH);
            }
            match (component.kind, units_of(name)) {
                (1 | 2, _) => path = vec![SLASH],
                (3, _) => path.extend("..".encode_utf16()),
                (4, _) => path.extend(".".encode_utf16()),
                (5, Some(units)) => path.extend(units),
                _ => return Err(Error::malformed("a part of a link's target is of no known kind")),
            }
        }
        Ok(Name::from_utf16(path).into())
    }
}
