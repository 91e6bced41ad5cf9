//! The fields that all descriptors are made of: addresses, text and times (ECMA-167 1/7, 4/14.14).

use std::fmt::{self, Display};

use crate::record::{FromBytes, Le16, Le32, until_nul};
use crate::text::unicode::utf16_be;
use crate::{Name, Timestamp, Zone};

/// A block of a partition, which is given by its index among the maps.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Address {
    pub(super) partition: u16,
    pub(super) block: u32,
}

impl Address {
    pub(super) fn id(self) -> u64 {
        u64::from(self.partition) << 32 | u64::from(self.block)
    }

    pub(super) fn of_id(id: u64) -> Option<Self> {
        Some(Self { partition: u16::try_from(id >> 32).ok()?, block: id as u32 })
    }

    pub(super) fn next(self) -> Self {
        Self { block: self.block.saturating_add(1), ..self }
    }
}

impl Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "block {} of partition {}", self.block, self.partition)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ExtentKind {
    Recorded,
    /// It has its blocks, but reads as zeros.
    Reserved,
    Hole,
    /// It holds further allocation descriptors.
    Continuation,
}

#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) kind: ExtentKind,
    pub(super) start: Address,
    pub(super) len: u64,
}

/// An extent in a partition that goes without saying, or else of the volume itself.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct ShortExtent {
    kind_and_len: Le32,
    pub(super) block: Le32,
}

impl ShortExtent {
    pub(super) fn len(self) -> u64 {
        u64::from(self.kind_and_len.get() & 0x3fff_ffff)
    }

    pub(super) fn within(self, partition: u16) -> Extent {
        use ExtentKind::*;
        let kind = [Recorded, Reserved, Hole, Continuation][self.kind_and_len.get() as usize >> 30];
        Extent { kind, start: Address { partition, block: self.block.get() }, len: self.len() }
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct LongExtent {
    short: ShortExtent,
    partition: Le16,
    _flags: Le16,
    /// Beside a name, the low half of its entry's unique id.
    pub(super) unique_id: Le32,
}

impl LongExtent {
    pub(super) fn extent(self) -> Extent {
        self.short.within(self.partition.get())
    }

    /// Where it points, unless it is unused.
    pub(super) fn target(self) -> Option<Address> {
        (self.short.len() > 0).then(|| self.extent().start)
    }
}

/// Who or what defines a structure.
#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Entity {
    _flags: u8,
    name: [u8; 23],
    /// Only in the name of a domain.
    pub(super) revision: Le16,
    _suffix: [u8; 6],
}

impl Entity {
    pub(super) fn name(&self) -> &[u8] {
        until_nul(&self.name)
    }

    pub(super) fn text(&self) -> Option<String> {
        (!self.name().is_empty()).then(|| String::from_utf8_lossy(self.name()).into_owned())
    }
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Time {
    kind_and_zone: Le16,
    year: Le16,
    month: u8,
    day: u8,
    clock: [u8; 3],
    /// Two decimal digits in each.
    fraction: [u8; 3],
}

impl Time {
    pub(super) fn get(self) -> Option<Timestamp> {
        let stored = self.kind_and_zone.get();
        let zone = match (stored >> 12, (stored << 4).cast_signed() >> 4) {
            (0, _) => Zone::Utc,
            (1, minutes @ -1440..=1440) => Zone::Offset(minutes),
            _ => Zone::Local,
        };
        let date = (self.year.get().cast_signed(), self.month, self.day);
        let time = Timestamp::from_civil(date, self.clock.into())?.in_zone(zone);
        Some(match self.fraction.iter().all(|pair| *pair < 100) {
            true => {
                let micros = self.fraction.iter().fold(0, |all, pair| all * 100 + u32::from(*pair));
                time.with_fraction(micros, 6)
            }
            false => time,
        })
    }
}

/// Text whose first byte gives the width of its characters. 254 and 255 mark a deleted name.
pub(super) fn units_of(stored: &[u8]) -> Option<Vec<u16>> {
    match stored.split_first()? {
        (8 | 254, narrow) => Some(narrow.iter().copied().map(u16::from).collect()),
        (16 | 255, wide) => Some(utf16_be(wide).collect()),
        _ => None,
    }
}

pub(super) fn name_of(stored: &[u8]) -> Name {
    match (stored, units_of(stored)) {
        ([8 | 254, narrow @ ..], Some(units)) => {
            Name::from_legacy(narrow, Some(&String::from_utf16_lossy(&units)))
        }
        (_, Some(units)) => Name::from_utf16(units),
        (_, None) => Name::from_bytes(stored),
    }
}

/// A field of fixed size, whose last byte says how much of it is used.
pub(super) fn text_of(field: &[u8]) -> Option<String> {
    let (len, stored) = field.split_last()?;
    let text =
        String::from_utf16_lossy(&units_of(stored.get(..usize::from(*len)).unwrap_or(stored))?);
    Some(text.trim_end_matches(['\0', ' ']).to_owned()).filter(|text| !text.is_empty())
}
