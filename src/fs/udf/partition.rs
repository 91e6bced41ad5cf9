//! The partition maps of a logical volume, with sparing tables and metadata files (UDF 2.2.8 on).

use std::collections::BTreeMap;
use std::ops::Range;

use super::FORMAT;
use super::contents::Contents;
use super::entry::{self, Entry};
use super::field::{Address, Entity};
use super::medium::{Kind, Map, Medium, Partition, Side};
use super::sequence::Sequence;
use super::tag::{self, Descriptor};
use crate::record::{Cursor, FromBytes, Le16, Le32, records};
use crate::{Error, Result};

/// UDF allows two for each disc of a set.
const MOST_MAPS: u32 = 64;
const NO_BLOCK: u32 = u32::MAX;
/// A packet from this number on marks a spare that is unused or itself bad.
const FIRST_MARK: u32 = 0xffff_fff0;
/// Room for the most entries that a sparing table can count.
const LONGEST_SPARING_TABLE: u32 = 1 << 20;

#[derive(FromBytes)]
#[repr(C)]
struct MapHeader {
    kind: u8,
    len: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct Reference {
    _disc: Le16,
    number: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct NamedMap {
    _reserved: [u8; 2],
    name: Entity,
}

#[derive(FromBytes)]
#[repr(C)]
struct SparableMap {
    packet_blocks: Le16,
    table_count: u8,
    _reserved: u8,
    table_len: Le32,
    tables: [Le32; 4],
}

#[derive(FromBytes)]
#[repr(C)]
struct MetadataMap {
    file: Le32,
    mirror: Le32,
    bitmap: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct SparingHeader {
    name: Entity,
    count: Le16,
    _reserved: Le16,
    serial: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Spare {
    packet: Le32,
    moved_to: Le32,
}

/// Gives `medium` its partitions. A virtual one is left empty, since it has a choice of tables.
pub(super) fn map_all(medium: &mut Medium, sequence: &Sequence) -> Result<()> {
    let count = sequence.logical.map_count.get();
    if count > MOST_MAPS {
        return Err(Error::malformed(format_args!("the volume has {count} partition maps")));
    }
    let (mut maps, mut metadata) = (Cursor::new(FORMAT, &sequence.maps, 0), Vec::new());
    for index in 0..count as usize {
        let header: MapHeader = maps.read()?;
        let body = maps.take(usize::from(header.len).saturating_sub(size_of::<MapHeader>()))?;
        let mut body = Cursor::new(FORMAT, body, 0);
        let kind = match header.kind {
            1 => Kind::Plain,
            _ => match body.read::<NamedMap>()?.name.name() {
                b"*UDF Sparable Partition" => Kind::Sparable,
                b"*UDF Virtual Partition" => Kind::Virtual,
                b"*UDF Metadata Partition" => Kind::Metadata,
                _ => Kind::Unknown,
            },
        };
        let number = body.read::<Reference>()?.number.get();
        let bytes = sequence.partitions.get(&number).map(|it| sequence.bytes_of(it));
        let mut map = Map::default();
        match (kind, bytes) {
            (Kind::Plain, Some(it)) => map.push(0, it.end - it.start, it.start, &medium.limits)?,
            (Kind::Sparable, Some(bytes)) => map = spared(medium, bytes, &body.read()?)?,
            (Kind::Metadata, Some(_)) => metadata.push((index, body.read()?)),
            (Kind::Virtual, Some(_)) => {}
            _ => medium.findings.damage(format_args!(
                "partition {index} is of an unknown kind or not described, and is not read"
            )),
        }
        let (mirror, own_files, bitmap_file) = (None, Vec::new(), None);
        medium.partitions.push(Partition { kind, number, map, mirror, own_files, bitmap_file });
    }
    metadata.iter().try_for_each(|(index, stated)| map_metadata(medium, *index, stated))
}

/// The partition in which a virtual or a metadata one lies.
pub(super) fn host_of(medium: &Medium, index: usize) -> Result<u16> {
    let number = medium.partitions[index].number;
    let host = medium.partitions.iter().position(|it| it.number == number && it.kind.is_physical());
    let absent = || Error::malformed(format_args!("partition {index} lies in one that has no map"));
    host.map(|host| host as u16).ok_or_else(absent)
}

fn spared(medium: &Medium, bytes: Range<u64>, stated: &SparableMap) -> Result<Map> {
    let (mut tables, mut failure) = (Vec::new(), None);
    for block in stated.tables.iter().take(stated.table_count.into()) {
        match sparing_table(medium, block.get().into(), stated.table_len.get()) {
            Ok(table) => tables.push(table),
            Err(error) => {
                medium
                    .findings
                    .damage(format_args!("the sparing table in block {block}: {}", error.cause()));
                failure.get_or_insert(error);
            }
        }
    }
    // Without a table, a packet that has moved would read as what its old place holds.
    let Some((_, moves)) = tables.into_iter().max_by_key(|(serial, _)| *serial) else {
        return Err(failure
            .unwrap_or_else(|| Error::malformed("there is none"))
            .context("the sparing table"));
    };
    let (mut map, mut position, len) = (Map::default(), 0, bytes.end - bytes.start);
    for (packet, moved_to) in moves {
        let [start, at, packet_len] = [packet, moved_to, stated.packet_blocks.get().into()]
            .map(|blocks| u64::from(blocks) * medium.block_len);
        if (position..len).contains(&start) {
            map.push(position, start - position, bytes.start + position, &medium.limits)?;
            position = len.min(start + packet_len);
            map.push(start, position - start, at, &medium.limits)?;
        }
    }
    map.push(position, len - position, bytes.start + position, &medium.limits)?;
    Ok(map)
}

/// The serial number, and where each packet has moved to.
fn sparing_table(medium: &Medium, block: u64, len: u32) -> Result<(u32, BTreeMap<u32, u32>)> {
    let at = block * medium.block_len;
    let len = u64::from(len.min(LONGEST_SPARING_TABLE)).next_multiple_of(medium.block_len);
    let bytes = medium.source.read_vec(at, len as usize)?;
    let table = Descriptor::expected(bytes, at, block, &[tag::SPARING_TABLE])?;
    let mut body = table.body();
    let header: SparingHeader = body.read()?;
    if header.name.name() != b"*UDF Sparing Table" {
        return Err(table.corrupt("its signature is wrong"));
    }
    let spares = records::<Spare>(body.take(usize::from(header.count.get()) * size_of::<Spare>())?);
    let moves = spares.map(|it| (it.packet.get(), it.moved_to.get()));
    Ok((header.serial.get(), moves.filter(|(packet, _)| *packet < FIRST_MARK).collect()))
}

fn map_metadata(medium: &mut Medium, index: usize, stated: &MetadataMap) -> Result<()> {
    let partition = host_of(medium, index)?;
    let [file, mirror_file, bitmap_file] =
        [stated.file, stated.mirror, stated.bitmap].map(|block| {
            (block.get() != NO_BLOCK).then_some(Address { partition, block: block.get() })
        });
    let read = |address: Option<Address>| {
        let entry = Entry::read(medium, address.ok_or_else(|| Error::malformed("there is none"))?)?;
        match entry.file_type() {
            entry::METADATA | entry::METADATA_MIRROR => {
                Contents::of(medium, &entry).map(medium, Side::Main)
            }
            other => Err(entry.corrupt(format_args!("its file type is {other}"))),
        }
    };
    let (map, mirror) = match (read(file), read(mirror_file)) {
        (Ok(map), Ok(mirror)) => (map.clone(), (mirror != map).then_some(mirror)),
        (Ok(map), Err(error)) => {
            if mirror_file.is_some() {
                medium.findings.damage(format_args!("the metadata's mirror: {}", error.cause()));
            }
            (map, None)
        }
        (Err(error), mirror) => {
            (medium.mirrored(error, mirror).map_err(|it| it.context("the metadata file"))?, None)
        }
    };
    let own_files = [file, mirror_file].into_iter().flatten().collect();
    let old = &mut medium.partitions[index];
    *old = Partition { map, mirror, own_files, bitmap_file, ..*old };
    Ok(())
}
