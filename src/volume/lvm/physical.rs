//! A physical volume: its label, and the metadata that its areas hold.

use std::mem::offset_of;

use super::text::Section;
use super::{FORMAT, SECTOR_LEN};
use crate::codec::checksum::{agree, crc32_from};
use crate::record::{FromBytes, Le32, Le64, record_at, records, until_nul};
use crate::{Error, Input, Limit, Probe, Result};

const LABEL_SECTORS: u64 = 4;
const CHECKSUM_SEED: u32 = 0xf597_a6cf;
const MOST_AREAS: usize = 2;
/// A thousand volumes take less than 1 MiB, and the parsed text is many times its size.
const LONGEST_TEXT: u64 = 16 << 20;

type Sector = [u8; SECTOR_LEN as usize];

#[derive(FromBytes)]
#[repr(C)]
struct LabelHeader {
    signature: [u8; 8],
    own_sector: Le64,
    checksum: Le32,
    volume_header_at: Le32,
    kind: [u8; 8],
}

/// A list of data areas follows, and one of metadata areas. An empty entry ends each.
#[derive(FromBytes)]
#[repr(C)]
struct VolumeHeader {
    id: [u8; 32],
    len: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct Area {
    offset: Le64,
    len: Le64,
}

/// The first sector of a metadata area. The rest is a ring of texts.
#[derive(FromBytes)]
#[repr(C)]
struct AreaHeader {
    checksum: Le32,
    signature: [u8; 16],
    _version: Le32,
    _offset: Le64,
    len: Le64,
    text: Area,
    text_checksum: Le32,
    flags: Le32,
}

impl AreaHeader {
    const SIGNATURE: [u8; 16] = *b" LVM2 x[5A%r0N*>";
    const IGNORED: u32 = 1;
}

pub(super) struct Label {
    /// The UUID, without its dashes.
    pub(super) id: String,
    pub(super) len: u64,
    pub(super) is_sound: bool,
    areas: Vec<Area>,
}

/// One copy of a group's description.
pub(super) struct Metadata {
    pub(super) name: String,
    pub(super) sequence: u64,
    pub(super) group: Section,
    /// Why it is not to be trusted.
    pub(super) fault: Option<&'static str>,
}

/// What an area holds.
pub(super) enum Contents {
    Metadata(Metadata),
    /// The volume is in no group.
    Nothing,
    /// The group keeps its metadata on other members.
    Ignored,
}

fn has_checksum(stored: Le32, bytes: &[u8]) -> bool {
    agree(stored.get(), crc32_from(CHECKSUM_SEED, bytes))
}

/// The UUID of a physical volume in the metadata, as its label has it.
pub(super) fn id_of(physical: &Section) -> String {
    physical.text("id").unwrap_or_default().replace('-', "")
}

impl Label {
    pub(super) fn find(probe: &Probe<'_>) -> Option<Self> {
        (0..LABEL_SECTORS).find_map(|number| {
            let sector: Sector = probe.record(number * SECTOR_LEN)?;
            let header = record_at(&sector, 0).filter(|it: &LabelHeader| {
                it.signature == *b"LABELONE" && it.kind == *b"LVM2 001" && it.own_sector == number
            })?;
            let rest = sector.get(header.volume_header_at.get() as usize..)?;
            let (volume, lists) = VolumeHeader::read_from_prefix(rest).ok()?;
            let after_data = records::<Area>(lists).skip_while(|it| it.offset != 0).skip(1);
            let covered = &sector[offset_of!(LabelHeader, volume_header_at)..];
            Some(Self {
                id: String::from_utf8_lossy(&volume.id).into_owned(),
                len: volume.len.get(),
                is_sound: has_checksum(header.checksum, covered),
                areas: after_data.take_while(|it| it.offset != 0).take(MOST_AREAS).collect(),
            })
        })
    }

    pub(super) fn contents(&self, input: &Input) -> impl Iterator<Item = Result<Contents>> {
        let place = |error: Error, offset| error.in_format(FORMAT).at(offset).without_range();
        let offsets = self.areas.iter().map(|area| area.offset.get());
        offsets.map(move |offset| read_area(input, offset).map_err(|error| place(error, offset)))
    }
}

fn read_area(input: &Input, offset: u64) -> Result<Contents> {
    let sector: Sector = input.source().read_record(offset)?;
    let header =
        record_at(&sector, 0).filter(|it: &AreaHeader| it.signature == AreaHeader::SIGNATURE);
    let header = header.ok_or_else(|| Error::malformed("a metadata area has no signature"))?;
    let is_header_sound = has_checksum(header.checksum, &sector[size_of::<Le32>()..]);
    let (at, len) = (header.text.offset.get(), header.text.len.get());
    let is_ignored = header.flags.get() & AreaHeader::IGNORED != 0;
    if is_header_sound && (is_ignored || at == 0) {
        return Ok(if is_ignored { Contents::Ignored } else { Contents::Nothing });
    }
    if len > LONGEST_TEXT {
        return Err(Error::malformed(format_args!("the metadata claims {len} bytes")));
    }
    let len = input.limits().check(Limit::TableSize, len, "the size of the metadata")?;
    let ring = input.source().slice(offset, header.len.get());
    let before_wrap = ring.len().saturating_sub(at).min(len as u64) as usize;
    let mut bytes = ring.read_vec(at, before_wrap)?;
    bytes.extend(ring.read_vec(SECTOR_LEN, len - before_wrap)?);
    let fault = match is_header_sound {
        true if has_checksum(header.text_checksum, &bytes) => None,
        true => Some("the text's checksum is wrong"),
        false => Some("the header's checksum is wrong"),
    };
    let top = Section::parse(&String::from_utf8_lossy(until_nul(&bytes)))?;
    let group = top.children.into_iter().next();
    let (name, group) = group.ok_or_else(|| Error::malformed("the metadata names no group"))?;
    Ok(Contents::Metadata(Metadata { name, sequence: group.number("seqno")?, group, fault }))
}
