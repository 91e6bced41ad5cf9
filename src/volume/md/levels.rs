//! How each level spreads an array over its members.

use super::FORMAT;
use super::layout::Features;
use super::members::Roster;
use super::superblock::Superblock;
use crate::finding::Findings;
use crate::source::array::{Chunks, Parity, Redundant, Rotation, missing};
use crate::source::run_list::RunList;
use crate::{Error, ErrorKind, Result, Source};

const LINEAR: i32 = -1;
const MULTIPATH: i32 = -4;
const ROTATIONS: [(Rotation, &str); 6] = [
    (Rotation::LeftAsymmetric, "left-asymmetric"),
    (Rotation::RightAsymmetric, "right-asymmetric"),
    (Rotation::LeftSymmetric, "left-symmetric"),
    (Rotation::RightSymmetric, "right-symmetric"),
    (Rotation::First, "parity-first"),
    (Rotation::Last, "parity-last"),
];
/// RAID 0 counts the chunks of a later zone from the array's start, or from the zone's.
const ORIGINAL: u32 = 1;
const ALTERNATE: u32 = 2;

pub(super) fn level_name(array: &Superblock) -> String {
    match array.level {
        LINEAR => "linear".into(),
        MULTIPATH => "multipath".into(),
        level => format!("raid{level}"),
    }
}

pub(super) fn layout_name(array: &Superblock) -> Option<String> {
    match (array.level, array.layout) {
        (0, _) => {
            zone_layout(array).map(|it| if it == ORIGINAL { "original" } else { "alternate" })
        }
        (5 | 6, layout) => ROTATIONS.get(layout as usize).map(|(_, name)| *name),
        (10, layout) => return Copies::of(layout).map(|it| it.name()),
        _ => None,
    }
    .map(String::from)
}

fn zone_layout(array: &Superblock) -> Option<u32> {
    let is_stated = array.features.contains(Features::RAID0_LAYOUT);
    Some(array.layout).filter(|layout| is_stated && matches!(*layout, ORIGINAL | ALTERNATE))
}

pub(super) struct Assembly<'a> {
    pub(super) array: &'a Superblock,
    pub(super) roster: &'a Roster,
    pub(super) findings: &'a Findings,
}

impl Assembly<'_> {
    pub(super) fn volume(&self) -> Result<Redundant> {
        let Superblock { features, level, layout, width, .. } = *self.array;
        if features.contains(Features::RESHAPING) {
            return Err(refusal("an array in the middle of a reshape"));
        }
        if !Features::all().contains(features) {
            return Err(refusal(format_args!("an array with the features {:#x}", features.bits())));
        }
        let level_name = level_name(self.array);
        let unknown_layout = || refusal(format_args!("{level_name} in layout {layout}"));
        let rotation = || ROTATIONS.get(layout as usize).map(|it| it.0).ok_or_else(unknown_layout);
        match level {
            LINEAR => self.linear().map(Redundant::none),
            0 => self.zoned().map(Redundant::none),
            1 => Ok(Redundant::copies(self.members(width - 1)?, self.findings)),
            4 => self.with_parity(Parity { rotation: Rotation::Last, count: 1 }),
            5 => self.with_parity(Parity { rotation: rotation()?, count: 1 }),
            6 => self.with_parity(Parity { rotation: rotation()?, count: 2 }),
            10 => self.with_copies(Copies::of(layout).ok_or_else(unknown_layout)?),
            _ => Err(refusal(format_args!("an array of level {level_name}"))),
        }
    }

    fn too_few(&self) -> Error {
        let shortfall = self.roster.shortfall().unwrap_or_default();
        let cause = format_args!("{shortfall}, which is too many; --with FILE adds a disk");
        Error::new(ErrorKind::MissingFile, cause)
    }

    /// The used part of each member, of which `spared` may be lacking.
    fn members(&self, spared: usize) -> Result<Vec<Source>> {
        let (slots, len) = (&self.roster.slots, self.array.used_len);
        if slots.iter().filter(|slot| slot.is_none()).count() > spared {
            return Err(self.too_few());
        }
        let member = |(position, slot): (usize, &Option<Source>)| match slot {
            Some(data) => data.slice(0, len),
            None => missing(
                FORMAT,
                len,
                format_args!("member {position} is lacking; --with FILE adds it"),
            ),
        };
        Ok(slots.iter().enumerate().map(member).collect())
    }

    /// Every member with its own size, in whole chunks.
    fn whole_members(&self) -> Result<Vec<Source>> {
        let unit = self.array.chunk_len.max(1);
        let whole = |data: &Source| data.slice(0, data.len() / unit * unit);
        let members = self.roster.slots.iter().map(|slot| slot.as_ref().map(whole));
        members.collect::<Option<_>>().ok_or_else(|| self.too_few())
    }

    fn chunks(&self, members: Vec<Source>, count: u64) -> Result<Chunks> {
        let chunk_len = self.array.chunk_len;
        let len =
            count.checked_mul(chunk_len).ok_or_else(|| self.corrupt("the array is too large"))?;
        Ok(Chunks { format: FORMAT, members, chunk_len, len })
    }

    fn chunks_in(&self, len: u64) -> Result<u64> {
        len.checked_div(self.array.chunk_len).ok_or_else(|| self.corrupt("chunks have no size"))
    }

    fn corrupt(&self, cause: &str) -> Error {
        Error::corrupt(FORMAT, self.array.offset, cause)
    }

    fn linear(&self) -> Result<Source> {
        let mut runs = RunList::new(FORMAT);
        self.whole_members()?.iter().try_for_each(|it| runs.push_stored(it, 0, it.len()))?;
        Ok(runs.into_source())
    }

    /// Where the smallest member ends, another zone is striped over those that are left.
    fn zoned(&self) -> Result<Source> {
        let (mut members, mut zones, mut start) = (self.whole_members()?, RunList::new(FORMAT), 0);
        while let Some(end) = members.iter().map(Source::len).min() {
            let parts: Vec<_> = members.iter().map(|it| it.slice(start, end - start)).collect();
            let width = parts.len() as u64;
            let chunks = self.chunks(parts, self.chunks_in(end - start)?.saturating_mul(width))?;
            let len = chunks.len;
            let shift = match (self.chunks_in(zones.len())? % width, zone_layout(self.array)) {
                (0, _) | (_, Some(ALTERNATE)) => Some(0),
                (shift, layout) => layout.map(|_| shift),
            };
            if let Some(shift) = shift {
                let place =
                    move |chunk| (((chunk % width + shift) % width) as usize, chunk / width);
                zones.push_stored(&chunks.placed(place)?, 0, len)?;
            } else {
                let error = refusal("a zone of raid0 whose layout the superblock does not state");
                self.findings.note(format_args!("at byte {}, {}", zones.len(), error.cause()));
                zones.push_unreadable(len, error)?;
            }
            members.retain(|member| member.len() > end);
            start = end;
        }
        Ok(zones.into_source())
    }

    fn with_parity(&self, parity: Parity) -> Result<Redundant> {
        let data_width = self.array.width.saturating_sub(parity.count) as u64;
        let count = self.chunks_in(self.array.used_len)?.saturating_mul(data_width);
        parity.checkable(self.chunks(self.members(parity.count)?, count)?, self.findings)
    }

    fn with_copies(&self, copies: Copies) -> Result<Redundant> {
        let (Copies { near, far, is_offset }, width) = (copies, self.array.width as u64);
        if near * far > width {
            return Err(self.corrupt("there are more copies than members"));
        }
        let count = (self.chunks_in(self.array.used_len)? / far).saturating_mul(width) / near;
        let chunks = self.chunks(self.members(self.array.width)?, count)?;
        let rows = count.saturating_mul(near * far).div_ceil(width);
        let (row_step, far_step) = if is_offset { (far, 1) } else { (1, rows / far) };
        let place = move |chunk: u64, copy: u64| {
            let (slot, distance) = (chunk * near, copy / near);
            let column = slot % width + copy % near;
            let row = slot / width * row_step + column / width + distance * far_step;
            (((column + distance * near) % width) as usize, row)
        };
        let is_kept =
            |chunk| (0..near * far).any(|copy| self.roster.slots[place(chunk, copy).0].is_some());
        if !(0..width).all(is_kept) {
            return Err(self.too_few());
        }
        let all =
            (0..near * far).map(|copy| chunks.clone().placed(move |chunk| place(chunk, copy)));
        Ok(Redundant::copies(all.collect::<Result<_>>()?, self.findings))
    }
}

fn refusal(what: impl std::fmt::Display) -> Error {
    Error::unsupported(FORMAT, format_args!("{what} is not read"))
}

/// The layout of RAID 10.
#[derive(Clone, Copy)]
struct Copies {
    /// Side by side in a row.
    near: u64,
    /// Further down the members.
    far: u64,
    /// Whether a far copy lies in the very next row.
    is_offset: bool,
}

impl Copies {
    fn of(layout: u32) -> Option<Self> {
        match layout.to_le_bytes() {
            [near @ 1..=u8::MAX, far @ 1..=u8::MAX, flags @ (0 | 1), 0] => {
                Some(Self { near: near.into(), far: far.into(), is_offset: flags == 1 })
            }
            _ => None,
        }
    }

    fn name(self) -> String {
        format!(
            "near={}, {}={}",
            self.near,
            if self.is_offset { "offset" } else { "far" },
            self.far
        )
    }
}
