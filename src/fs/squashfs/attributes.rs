//! Extended attributes: sets of names and values, which inodes share.

use std::sync::Arc;

use super::FORMAT;
use super::volume::{Place, Volume};
use crate::fs::{Stream, StreamKind, Streams};
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::{Error, Name, Result, Source};

const PREFIXES: [&[u8]; 3] = [b"user.", b"trusted.", b"security."];
/// The value is a reference to that of another set.
const IS_SHARED: u16 = 0x100;
const LONGEST_VALUE: u32 = 65_536;

/// The list of the table's blocks follows it.
#[derive(FromBytes)]
#[repr(C)]
struct TableHeader {
    pairs: Le64,
    sets: Le32,
    _unused: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Set {
    reference: Le64,
    count: Le32,
    _len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Key {
    kind: Le16,
    name_len: Le16,
}

/// Nothing marks where a pair begins, so an error in one is the last.
pub(super) fn streams(volume: &Arc<Volume>, index: u32) -> Result<Streams> {
    let missing =
        || Error::corrupt(FORMAT, 0, "an inode has attributes, but there is no table of them");
    let table = volume.superblock.attribute_table().ok_or_else(missing)?;
    let header: TableHeader = volume.record(table)?;
    let list = table + size_of::<TableHeader>() as u64;
    let set: Set = volume.entry(list, index, header.sets.get(), "set of attributes")?;
    let (volume, pairs) = (volume.clone(), header.pairs.get());
    let mut next = Some(Place::referred(pairs, set.reference.get()));
    Ok(Box::new((0..set.count.get()).map_while(move |_| {
        let mut place = next?;
        let stream = take_pair(&volume, pairs, &mut place);
        next = stream.is_ok().then_some(place);
        Some(stream)
    })))
}

fn take_pair(volume: &Volume, pairs: u64, place: &mut Place) -> Result<Stream> {
    let key: Key = place.read(volume)?;
    let prefix = PREFIXES.get(usize::from(key.kind.get() & !IS_SHARED));
    let prefix = prefix.ok_or_else(|| place.corrupt("an attribute has no known prefix"))?;
    let name = [prefix, &place.take(volume, key.name_len.get().into())?[..]].concat();
    let mut value = take_value(volume, place)?;
    if key.kind.get() & IS_SHARED != 0 {
        let reference = Le64::read_from_bytes(&value)
            .map_err(|_| place.corrupt("a value's reference is cut"))?;
        value = take_value(volume, &mut Place::referred(pairs, reference.get()))?;
    }
    Ok(Stream::new(Name::from_bytes(&name), StreamKind::Xattr, Source::from_bytes(value)))
}

fn take_value(volume: &Volume, place: &mut Place) -> Result<Vec<u8>> {
    match place.read::<Le32>(volume)?.get() {
        len @ ..=LONGEST_VALUE => place.take(volume, len as usize),
        len => Err(place.corrupt(format_args!("an attribute has {len} bytes"))),
    }
}
