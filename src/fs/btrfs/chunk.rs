//! A chunk: a stretch of logical addresses, and where its copies and its parity lie.

use std::ops::Range;

use super::FORMAT;
use super::devices::{DeviceId, Devices};
use super::superblock::Uuid;
use crate::finding::Findings;
use crate::record::{Cursor, FromBytes, Le16, Le32, Le64};
use crate::source::array::{self, Chunks, Parity, Rotation};
use crate::{Error, Result, Source};

/// What goes to one device before the next has its turn. Linux knows no other size.
const UNIT_LEN: u64 = 64 << 10;
const CONTENT_BITS: u64 = 7;
const CONTENTS: [&str; 3] = ["data", "system", "metadata"];

#[derive(FromBytes)]
#[repr(C)]
struct ChunkItem {
    len: Le64,
    _owner: Le64,
    unit_len: Le64,
    flags: Le64,
    _geometry: [Le32; 3],
    stripe_count: Le16,
    _sub_stripes: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct StripeItem {
    device: Le64,
    offset: Le64,
    device_uuid: Uuid,
}

#[derive(Clone, Copy)]
enum Profile {
    /// Each stripe holds all of the chunk.
    Copies,
    /// Neighbouring stripes, so many at a time, hold the same column.
    Striped { copies: usize },
    /// Each row begins one stripe further on, and ends in its parity.
    Parity { count: usize },
}

impl Profile {
    fn of(flags: u64) -> Option<(Self, &'static str)> {
        Some(match flags & !CONTENT_BITS {
            0 => (Self::Copies, "single"),
            0x8 => (Self::Striped { copies: 1 }, "RAID 0"),
            0x10 => (Self::Copies, "RAID 1"),
            0x20 => (Self::Copies, "DUP"),
            0x40 => (Self::Striped { copies: 2 }, "RAID 10"),
            0x80 => (Self::Parity { count: 1 }, "RAID 5"),
            0x100 => (Self::Parity { count: 2 }, "RAID 6"),
            0x200 => (Self::Copies, "RAID 1C3"),
            0x400 => (Self::Copies, "RAID 1C4"),
            _ => return None,
        })
    }

    /// The columns of data on so many stripes, if it can have so many.
    fn width(self, stripes: usize) -> Option<usize> {
        let width = match self {
            Self::Copies => stripes.min(1),
            Self::Striped { copies } => stripes.is_multiple_of(copies).then(|| stripes / copies)?,
            Self::Parity { count } => stripes.checked_sub(count)?,
        };
        (width > 0).then_some(width)
    }
}

/// One device's share of a chunk.
pub(super) struct Stripe {
    pub(super) device: DeviceId,
    pub(super) offset: u64,
    source: Source,
    is_stale: bool,
}

/// One of the ways to the bytes at an address: a copy, or a sum of the rest of their row.
pub(super) struct Way {
    source: Source,
    at: u64,
    /// The device that it reads, or that it does without.
    device: u64,
    /// Where on that a copy lies.
    offset: Option<u64>,
}

impl Way {
    pub(super) fn read(&self, buffer: &mut [u8]) -> Result<()> {
        self.source.read_exact_at(buffer, self.at)
    }

    /// The same way to the bytes that lie `distance` further on.
    pub(super) fn after(&self, distance: u64) -> Self {
        let (at, offset) = (self.at + distance, self.offset.map(|offset| offset + distance));
        Self { source: self.source.clone(), at, offset, ..*self }
    }
}

impl std::fmt::Display for Way {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.offset {
            Some(offset) => write!(f, "the copy at byte {offset} of device {}", self.device),
            None => write!(f, "what the parity gives for device {}", self.device),
        }
    }
}

pub(super) struct Chunk {
    pub(super) addresses: Range<u64>,
    pub(super) stripes: Vec<Stripe>,
    /// Its bytes, from whichever devices give them.
    pub(super) source: Source,
    flags: u64,
    profile: Profile,
    width: u64,
}

impl Chunk {
    pub(super) fn parse(
        start: u64,
        item: &mut Cursor<'_>,
        devices: &Devices,
        findings: &Findings,
    ) -> Result<Self> {
        let header: ChunkItem = item.read()?;
        let (len, flags) = (header.len.get(), header.flags.get());
        let items = (0..header.stripe_count.get()).map(|_| item.read::<StripeItem>());
        let items = items.collect::<Result<Vec<_>>>()?;
        let (profile, _) = Profile::of(flags).ok_or_else(|| {
            Error::unsupported(FORMAT, format_args!("the profile {flags:#x} is unknown"))
        })?;
        let impossible = || Error::malformed("its size or its number of stripes is impossible");
        let width = profile.width(items.len()).ok_or_else(impossible)? as u64;
        let has_whole_rows = header.unit_len.get() == UNIT_LEN && len % (width * UNIT_LEN) == 0;
        let end = start.checked_add(len).filter(|end| *end > start).ok_or_else(impossible)?;
        if !has_whole_rows && !matches!(profile, Profile::Copies)
            || items.iter().any(|it| it.offset.get().checked_add(len).is_none())
        {
            return Err(impossible());
        }
        let stripes = items.iter().map(|it| Stripe::on(devices, it, len / width)).collect();
        let source = Source::from_bytes([]);
        let bare = Self { addresses: start..end, stripes, source, flags, profile, width };
        Ok(Self { source: bare.assemble(findings)?, ..bare })
    }

    /// A device that is out of date comes last, since no checksum may be there to reveal it.
    fn assemble(&self, findings: &Findings) -> Result<Source> {
        let all = self.without(|_| false, findings)?;
        if !self.stripes.iter().any(|stripe| stripe.is_stale) {
            return Ok(all);
        }
        let fresh = self.without(|index| self.stripes[index].is_stale, findings)?;
        Ok(array::mirrored(vec![fresh, all], findings))
    }

    /// The chunk's bytes as they follow from some of its stripes.
    fn without(&self, is_left_out: impl Fn(usize) -> bool, findings: &Findings) -> Result<Source> {
        let member = |(index, stripe): (usize, &Stripe)| match is_left_out(index) {
            true => array::missing(FORMAT, self.stripe_len(), "too few devices are sound"),
            false => stripe.source.clone(),
        };
        let mut members: Vec<Source> = self.stripes.iter().enumerate().map(member).collect();
        let len = self.addresses.end - self.addresses.start;
        let on = |members| Chunks { format: FORMAT, members, chunk_len: UNIT_LEN, len };
        match self.profile {
            Profile::Copies => Ok(array::mirrored(members, findings)),
            Profile::Striped { copies } => {
                let column = |alike: &[Source]| array::mirrored(alike.to_vec(), findings);
                on(members.chunks(copies).map(column).collect()).striped()
            }
            Profile::Parity { count } => {
                members.rotate_right(count);
                Parity { rotation: Rotation::RightSymmetric, count }.over(on(members), findings)
            }
        }
    }

    fn stripe_len(&self) -> u64 {
        (self.addresses.end - self.addresses.start) / self.width
    }

    /// Such as `metadata: DUP`.
    pub(super) fn description(&self) -> String {
        let held = (0..).zip(CONTENTS).filter(|(bit, _)| self.flags >> bit & 1 != 0);
        let held: Vec<_> = held.map(|(_, name)| name).collect();
        format!("{}: {}", held.join("+"), Profile::of(self.flags).map_or("", |(_, name)| name))
    }

    /// The stripes that store the byte at `address`, where in each, and how much follows it there.
    pub(super) fn place_of(&self, address: u64) -> (Range<usize>, u64, u64) {
        let offset = address - self.addresses.start;
        let (unit, within) = (offset / UNIT_LEN, offset % UNIT_LEN);
        let (row, column) = (unit / self.width, unit % self.width);
        let (first, count) = match self.profile {
            Profile::Copies => {
                return (0..self.stripes.len(), offset, self.addresses.end - address);
            }
            Profile::Striped { copies } => (column as usize * copies, copies),
            Profile::Parity { .. } => (((column + row) % self.stripes.len() as u64) as usize, 1),
        };
        (first..first + count, row * UNIT_LEN + within, UNIT_LEN - within)
    }

    /// How many of the [`ways`](Self::ways) it takes to read all that is stored for an address.
    pub(super) fn redundancy(&self) -> usize {
        match self.profile {
            Profile::Copies => self.stripes.len(),
            Profile::Striped { copies } => copies,
            Profile::Parity { count } => 1 + count,
        }
    }

    /// Each copy, then the sum by the first parity, by the second, and by both without one more
    /// stripe, which may be bad too.
    pub(super) fn ways(&self, address: u64) -> impl Iterator<Item = Way> {
        let (holders, at, _) = self.place_of(address);
        let (own, total) = (holders.start, self.stripes.len());
        let (most_left_out, first_parity) = match self.profile {
            Profile::Parity { count } => (count, (at / UNIT_LEN + self.width) % total as u64),
            _ => (0, 0),
        };
        let others = (0..total).map(move |step| (first_parity as usize + step) % total);
        let others = others.filter(move |other| most_left_out > 1 && *other != own);
        let left_out = (most_left_out > 0).then_some(own).into_iter().chain(others);
        let rebuilt = left_out.filter_map(move |other| {
            let source =
                self.without(|it| it == own || it == other, &Findings::new(FORMAT)).ok()?;
            let (at, device) = (address - self.addresses.start, self.stripes[own].device.number);
            Some(Way { source, at, device, offset: None })
        });
        let copies = self.stripes[holders].iter().map(move |stripe| Way {
            source: stripe.source.clone(),
            at,
            device: stripe.device.number,
            offset: Some(stripe.offset + at),
        });
        copies.chain(rebuilt)
    }

    /// The bytes of its device that a stripe spends on `addresses`, whole units of parity included.
    pub(super) fn share_of(&self, stripe: usize, addresses: Range<u64>) -> Range<u64> {
        let (row_len, total) = (self.width * UNIT_LEN, self.stripes.len() as u64);
        let place = |address: u64, is_end: bool| {
            let offset =
                address.clamp(self.addresses.start, self.addresses.end) - self.addresses.start;
            let (row, within) = (offset / row_len, offset % row_len);
            let column = match self.profile {
                Profile::Copies => 0,
                Profile::Striped { copies } => (stripe / copies) as u64,
                Profile::Parity { .. } => (stripe as u64 + total - row % total) % total,
            };
            let in_unit = match column < self.width {
                true => within.saturating_sub(column * UNIT_LEN).min(UNIT_LEN),
                false => UNIT_LEN * u64::from(is_end && within > 0),
            };
            self.stripes[stripe].offset + row * UNIT_LEN + in_unit
        };
        place(addresses.start, false)..place(addresses.end, true)
    }
}

impl Stripe {
    fn on(devices: &Devices, item: &StripeItem, len: u64) -> Self {
        let device = DeviceId { number: item.device.get(), uuid: item.device_uuid };
        let (offset, found) = (item.offset.get(), devices.get(device));
        let source = match found {
            Some(found) => found.source.slice(offset, len),
            None => array::missing(FORMAT, len, device.absence()),
        };
        Self { device, offset, source, is_stale: found.is_some_and(|it| it.is_stale) }
    }
}
