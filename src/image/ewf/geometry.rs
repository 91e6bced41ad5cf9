//! The volume section: the size of the disk and of its chunks.

use std::collections::HashMap;

use super::section::{Kind, Section, read_checked};
use super::segment::Segment;
use super::set::Set;
use super::{FORMAT, case};
use crate::finding::Findings;
use crate::record::{FromBytes, Le32, Le64};
use crate::{Error, Guid, Input, Properties, Result, Value};

const MOST_TRIED_COPIES: usize = 8;
/// The letters of version 2.
const DRIVE_TYPES: [(&str, &str); 7] = [
    ("a", "ram-disk"),
    ("c", "optical"),
    ("f", "fixed"),
    ("l", "logical"),
    ("m", "memory"),
    ("p", "palm"),
    ("r", "removable"),
];

bitflags::bitflags! {
    #[derive(Clone, Copy)]
    struct MediaFlags: u8 {
        const PHYSICAL = 0x02;
        const FASTBLOC = 0x04;
        const TABLEAU = 0x08;
    }
}

#[derive(FromBytes)]
#[repr(C)]
struct Counts {
    media_type: u8,
    _padding: [u8; 3],
    chunks: Le32,
    sectors_per_chunk: Le32,
    sector_size: Le32,
}

/// The original layout, which SMART keeps.
#[derive(FromBytes)]
#[repr(C)]
struct ShortVolume {
    counts: Counts,
    sectors: Le32,
    _rest: [u8; 70],
    checksum: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct LongVolume {
    counts: Counts,
    sectors: Le64,
    _cylinders_heads_sectors: [Le32; 3],
    media_flags: u8,
    _other: [u8; 15],
    compression_level: u8,
    _padding: [u8; 3],
    error_granularity: Le32,
    _unknown: Le32,
    set_id: [u8; 16],
    _rest: [u8; 968],
    checksum: Le32,
}

pub(super) struct Geometry {
    pub(super) sector_size: u32,
    pub(super) sectors: u64,
    pub(super) chunk_len: u64,
    pub(super) stated_chunks: u64,
    /// The original layout has no checksum after a table's entries.
    pub(super) has_table_checksums: bool,
    /// Logical evidence records no size for its data.
    pub(super) is_logical: bool,
    set_id: Option<Guid>,
    media: Properties,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trust {
    Sound,
    /// Logicube's devices leave the checksum of the copy at 0.
    Unchecked,
    Damaged,
}

impl Geometry {
    /// From the most trustworthy of the volume section and its copies.
    pub(super) fn read(input: &Input, segments: &Set, findings: &Findings) -> Result<Self> {
        if segments.is_version_2() {
            return Self::of_version_2(input, segments);
        }
        let (mut best, mut failure): (Option<(Self, Trust)>, _) = (None, None);
        let copies: Vec<_> =
            segments.sections(Kind::Volume).chain(segments.sections(Kind::Data)).collect();
        let parsed = input.on_each(&copies, findings, |it, _| Self::parse(it.0, it.1))?;
        for ((Segment { name, .. }, _), parsed) in copies.into_iter().zip(parsed) {
            match (parsed, &best) {
                (Err(error), _) => {
                    findings.damage(format_args!("{name}: {}", failure.insert(error).cause()))
                }
                (Ok((copy, trust)), _) if best.as_ref().is_none_or(|(_, best)| trust < *best) => {
                    if trust == Trust::Damaged {
                        findings.damage(format_args!(
                            "{name}: the volume section has a wrong checksum"
                        ));
                    }
                    best = Some((copy, trust));
                }
                (Ok((_, Trust::Damaged)), _) => {
                    findings.damage(format_args!(
                        "{name}: a copy of the volume section has a wrong checksum"
                    ));
                }
                (Ok((copy, _)), Some((first, _)))
                    if copy.sectors != first.sectors && copy.sectors != 0 =>
                {
                    findings.damage(format_args!(
                        "{name} gives {} sectors, not {}",
                        copy.sectors, first.sectors
                    ));
                }
                _ => {}
            }
        }
        let missing = || segments.first_loss();
        let absent = || {
            Error::corrupt(FORMAT, 0, "there is no volume section, so the disk's size is unknown")
        };
        best.map(|(geometry, _)| geometry)
            .ok_or_else(|| failure.or_else(missing).unwrap_or_else(absent))
    }

    /// From the first sections on the device and on the case that can be read.
    fn of_version_2(input: &Input, segments: &Set) -> Result<Self> {
        let (mut values, mut failure) = (HashMap::new(), None);
        for kind in [Kind::Device, Kind::Case] {
            let mut copies = segments
                .sections(kind)
                .take(MOST_TRIED_COPIES)
                .map(|(segment, section)| case::pairs(input, segment, section));
            values.extend(
                copies
                    .find_map(|it| it.map_err(|error| failure = Some(error)).ok())
                    .unwrap_or_default(),
            );
        }
        let number = |key: &str| values.get(key).and_then(|value| value.trim().parse::<u64>().ok());
        let is_logical = segments.sections(Kind::Tree).next().is_some();
        let size = |key: &str, usual: u64| {
            number(key).filter(|it| *it != 0).or(is_logical.then_some(usual))
        };
        let sizes = || {
            let (sector_size, sectors) = (size("bp", 512)?, number("ts").unwrap_or(0));
            i64::try_from(sectors.checked_mul(sector_size)?).ok()?;
            Some((
                u32::try_from(sector_size).ok()?,
                sectors,
                sector_size.checked_mul(size("sb", 64)?)?,
            ))
        };
        let Some((sector_size, sectors, chunk_len)) = sizes() else {
            let absent =
                || Error::malformed("they are absent or impossible, as in a file cut short");
            let reason = failure.or_else(|| segments.first_loss()).unwrap_or_else(absent);
            return Err(reason.context("the sizes of the disk and its chunks"));
        };
        let media_type =
            DRIVE_TYPES.iter().find(|(letter, _)| values.get("dt").is_some_and(|it| it == letter));
        let media = Properties::new()
            .with_some("media_type", media_type.map(|(_, name)| *name))
            .with("physical", number("ph") == Some(1))
            .with_list(
                "write_blockers",
                [(1, "FastBloc"), (2, "Tableau")]
                    .into_iter()
                    .filter(|it| number("wb").unwrap_or(0) & it.0 != 0)
                    .map(|it| it.1),
            )
            .with_some("error_granularity", number("gr").filter(|it| *it != 0))
            .with_some("hpa_sectors", number("hs").filter(|it| *it != 0))
            .with_some("dco_sectors", number("dc").filter(|it| *it != 0));
        let set_id = segments.0.iter().flatten().find_map(|segment| segment.stated.set_id);
        let stated_chunks = number("tb").unwrap_or(0);
        Ok(Self {
            sector_size,
            sectors,
            chunk_len,
            stated_chunks,
            has_table_checksums: true,
            is_logical,
            set_id,
            media,
        })
    }

    /// For logical evidence, whose data is counted in bytes and ends with its last chunk.
    pub(super) fn without_size(self) -> Self {
        Self { sector_size: 1, sectors: 0, stated_chunks: 0, is_logical: true, ..self }
    }

    fn parse(segment: &Segment, section: &Section) -> Result<(Self, Trust)> {
        let is_long = section.len() >= size_of::<LongVolume>() as u64;
        let (counts, sectors, checksum, is_sound, set_id, media);
        if is_long {
            let (volume, sound): (LongVolume, _) = read_checked(&segment.source, section.start)?;
            (set_id, media) =
                (Guid::from_be_bytes(volume.set_id).non_nil(), describe_media(&volume));
            (counts, sectors, checksum, is_sound) =
                (volume.counts, volume.sectors.get(), volume.checksum, sound);
        } else {
            let (volume, sound): (ShortVolume, _) = read_checked(&segment.source, section.start)?;
            (set_id, media) = (None, Properties::new());
            (counts, sectors, checksum, is_sound) =
                (volume.counts, volume.sectors.get().into(), volume.checksum, sound);
        }
        let sector_size = counts.sector_size.get();
        let chunk_len = u64::from(sector_size) * u64::from(counts.sectors_per_chunk.get());
        if chunk_len == 0
            || sectors.checked_mul(sector_size.into()).is_none_or(|len| len > i64::MAX as u64)
        {
            return Err(Error::corrupt(
                FORMAT,
                section.start,
                "the volume section gives impossible sizes",
            ));
        }
        let trust = match (is_sound, checksum.get(), section.kind) {
            (true, ..) => Trust::Sound,
            (false, 0, Kind::Data) => Trust::Unchecked,
            _ => Trust::Damaged,
        };
        let (stated_chunks, has_table_checksums) = (counts.chunks.get().into(), is_long);
        Ok((
            Self {
                sector_size,
                sectors,
                chunk_len,
                stated_chunks,
                has_table_checksums,
                is_logical: false,
                set_id,
                media,
            },
            trust,
        ))
    }

    pub(super) fn bytes(&self, sectors: u64) -> u64 {
        sectors.saturating_mul(self.sector_size.into())
    }

    pub(super) fn properties(&self) -> Properties {
        let sizes = Properties::new()
            .with_some("sectors", Some(self.sectors).filter(|_| !self.is_logical))
            .with("chunk_size", Value::Size(self.chunk_len));
        self.media.clone().and(sizes).with_some("set_identifier", self.set_id)
    }
}

/// The identifier and the sector count of the acquisition that a segment says it is from. Not
/// every writer gives the first, and one that was cut off may not give the second.
pub(super) type Identity = (Option<Guid>, Option<u64>);

pub(super) fn identity(segment: &Segment) -> Identity {
    let copies = segment.sections.iter().filter(|it| matches!(it.kind, Kind::Volume | Kind::Data));
    let mut parsed = copies.filter_map(|section| Geometry::parse(segment, section).ok());
    let sound = parsed.find(|(_, trust)| *trust != Trust::Damaged);
    sound.map_or((None, None), |(it, _)| (it.set_id, Some(it.sectors).filter(|count| *count != 0)))
}

fn describe_media(volume: &LongVolume) -> Properties {
    let flags = MediaFlags::from_bits_retain(volume.media_flags);
    let blockers = [(MediaFlags::FASTBLOC, "FastBloc"), (MediaFlags::TABLEAU, "Tableau")];
    let media_type = match volume.counts.media_type {
        0x00 => "removable",
        0x01 => "fixed",
        0x03 => "optical",
        0x0e => "logical",
        0x10 => "memory",
        _ => "unknown",
    };
    // Level 0 says nothing: older writers leave it so for compressed images, too.
    let level =
        [None, Some("fast"), Some("best")].get(usize::from(volume.compression_level)).copied();
    Properties::new()
        .with("media_type", media_type)
        .with("physical", flags.contains(MediaFlags::PHYSICAL))
        .with_list(
            "write_blockers",
            blockers.into_iter().filter(|it| flags.contains(it.0)).map(|it| it.1),
        )
        .with_some("compression_level", level.flatten())
        .with_some("error_granularity", Some(volume.error_granularity.get()).filter(|it| *it != 0))
}
