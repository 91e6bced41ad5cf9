//! Extended attributes (ECMA-167 4/14.10) and named streams (4/9.2).

use std::sync::Arc;

use super::FORMAT;
use super::contents::Contents;
use super::directory::{Identifier, Listing};
use super::entry::{Entry, STREAM_FOLDER};
use super::field::{Address, Entity, Time};
use super::medium::{Medium, Side};
use super::tag::{self, Descriptor, Tag};
use crate::fs::shared::mac;
use crate::fs::{Stream, StreamKind, Streams};
use crate::record::{Cursor, FromBytes, Le32, is_zero, record_at};
use crate::{Name, Result, Source};

const TIMES: u32 = 5;
const DEVICE: u32 = 12;
const OF_WRITER: u32 = 2048;
const OF_APPLICATION: u32 = 65536;
const RESOURCE_FORK: &str = "*UDF Macintosh Resource Fork";

#[derive(FromBytes)]
#[repr(C)]
struct AreaHeader {
    _tag: Tag,
    _starts_of_groups: [Le32; 2],
}

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    kind: Le32,
    _subtype: [u8; 4],
    len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct TimesAttribute {
    _len: Le32,
    /// The lowest bit stands for the time of creation.
    present: Le32,
    first: Time,
}

#[derive(FromBytes)]
#[repr(C)]
struct DeviceAttribute {
    _writers_len: Le32,
    major: Le32,
    minor: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct NamedAttribute {
    len: Le32,
    name: Entity,
}

/// The type and the body of each attribute in an area at byte `at`. An error is the last.
fn attributes_in(area: &[u8], at: u64) -> impl Iterator<Item = Result<(u32, Cursor<'_>)>> {
    let mut next = Some(Cursor::new(FORMAT, area, at));
    std::iter::from_fn(move || {
        let mut cursor = next.take().filter(|it| !is_zero(it.rest()))?;
        let mut read = || {
            if cursor.position() == 0 {
                if Descriptor::new(area.to_vec(), at)?.kind() != tag::ATTRIBUTES {
                    return Err(cursor.corrupt("the attributes have no header"));
                }
                cursor.read::<AreaHeader>()?;
            }
            if is_zero(cursor.rest()) {
                return Ok(None);
            }
            let header: Header = cursor.read()?;
            let len = (header.len.get() as usize).checked_sub(size_of::<Header>());
            let len =
                len.ok_or_else(|| cursor.corrupt("an attribute is shorter than its header"))?;
            let at = at + cursor.position() as u64;
            Ok(Some((header.kind.get(), Cursor::new(FORMAT, cursor.take(len)?, at))))
        };
        let attribute = read().transpose()?;
        next = attribute.is_ok().then_some(cursor);
        Some(attribute)
    })
}

fn embedded(entry: &Entry) -> impl Iterator<Item = Result<(u32, Cursor<'_>)>> {
    let (descriptor, area) = (&entry.descriptor, entry.attributes.clone());
    attributes_in(&descriptor.bytes[area.clone()], descriptor.at + area.start as u64)
}

/// A fault in the attributes is told where they are listed.
fn find<T: FromBytes>(entry: &Entry, wanted: u32) -> Option<T> {
    record_at(embedded(entry).flatten().find(|(kind, _)| *kind == wanted)?.1.rest(), 0)
}

pub(super) fn created(entry: &Entry) -> Option<Time> {
    find(entry, TIMES).filter(|it: &TimesAttribute| it.present.get() & 1 != 0).map(|it| it.first)
}

pub(super) fn device(entry: &Entry) -> Option<(u32, u32)> {
    find(entry, DEVICE).map(|it: DeviceAttribute| (it.major.get(), it.minor.get()))
}

/// `None` for mere padding, and for the numbers of a device, which are among its details.
fn as_stream(attribute: Result<(u32, Cursor<'_>)>) -> Option<Result<Stream>> {
    let stream = attribute.and_then(|(kind, mut body)| {
        let (name, value) = match kind {
            DEVICE => return Ok(None),
            OF_WRITER | OF_APPLICATION => {
                let named: NamedAttribute = body.read()?;
                if matches!(named.name.name(), b"*UDF FreeEASpace" | b"*UDF FreeAppEASpace") {
                    return Ok(None);
                }
                (Name::from_bytes(named.name.name()), body.take(named.len.get() as usize)?)
            }
            _ => (format!("type-{kind}").as_str().into(), body.rest()),
        };
        Ok(Some(Stream::new(name, StreamKind::Xattr, Source::from_bytes(value.to_vec()))))
    });
    stream.transpose()
}

pub(super) fn extended(medium: &Medium, entry: &Entry) -> Vec<Result<Stream>> {
    let mut streams: Vec<_> = embedded(entry).filter_map(as_stream).collect();
    let Some(address) = entry.attribute_file else { return streams };
    let read = |file| Contents::of(medium, &file).read(medium, "the size of a file's attributes");
    match Entry::read(medium, address).and_then(read) {
        Ok(area) => streams.extend(attributes_in(&area, 0).filter_map(as_stream)),
        Err(error) => streams.push(Err(error.context("the file of attributes"))),
    }
    streams
}

/// The streams that the folder at `address` names.
pub(super) fn named(medium: &Arc<Medium>, address: Address) -> Streams {
    let listing = Entry::read(medium, address).and_then(|folder| match folder.file_type() {
        STREAM_FOLDER => Listing::of(medium, &folder),
        other => Err(folder.corrupt(format_args!("its file type is {other}"))),
    });
    let (medium, listing) = match listing {
        Ok(listing) => (medium.clone(), listing),
        Err(error) => return Box::new([Err(error.context("the folder of streams"))].into_iter()),
    };
    Box::new(listing.live().map(move |found| stream_of(&medium, found?)))
}

pub(super) fn stream_of(medium: &Medium, found: Identifier) -> Result<Stream> {
    let entry = Entry::read(medium, found.address())
        .map_err(|error| error.context(format_args!("the stream {}", found.name)))?;
    let data = Contents::of(medium, &entry).open(medium, &medium.source, Side::Main);
    Ok(match found.name.as_str() {
        RESOURCE_FORK => mac::resource_fork(entry.len(), data),
        _ => Stream::listed(found.name, StreamKind::Named, entry.len(), data),
    })
}
