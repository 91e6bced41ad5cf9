//! The segments of `dm-raid`, whose legs each have a superblock in a volume of its own.

use super::{FORMAT, SECTOR_LEN};
use crate::finding::Findings;
use crate::record::{FromBytes, Le32, Le64};
use crate::source::array::{Chunks, Parity, Redundant, Rotation, missing};
use crate::source::run_list::RunList;
use crate::{Error, Result, Source};

#[derive(FromBytes)]
#[repr(C)]
struct Superblock {
    signature: [u8; 4],
    features: Le32,
    _width_and_position: [Le32; 2],
    events: Le64,
    /// A bit for each of the first legs.
    failed: Le64,
    rebuilt_sectors: Le64,
    synced_sectors: Le64,
    _geometry: [Le32; 3],
    flags: Le32,
    _reshape: [u8; 32],
    data_sector: Le64,
}

impl Superblock {
    /// The feature without which the fields from `flags` on are not there.
    const EXTENDED: u32 = 1;
    const RESHAPING: u32 = 1;

    fn is_reshaped(&self) -> bool {
        self.features.get() & Self::EXTENDED != 0
            && (self.flags.get() & Self::RESHAPING != 0 || self.data_sector != 0)
    }

    /// As in md, a crash can leave a good leg behind by one event.
    fn outdates(&self, other: &Self, position: usize) -> bool {
        let has_failed =
            self.failed.get().checked_shr(position as u32).is_some_and(|it| it & 1 != 0);
        has_failed || other.events.get().saturating_add(1) < self.events.get()
    }
}

#[derive(Clone, Copy)]
pub(super) enum Level {
    Mirror,
    Parity(Rotation),
    StripedPairs,
}

impl Level {
    pub(super) fn named(kind: &str) -> Option<Self> {
        Some(match kind {
            "raid1" => Self::Mirror,
            "raid4" => Self::Parity(Rotation::First),
            "raid5" | "raid5_ls" => Self::Parity(Rotation::LeftSymmetric),
            "raid5_la" => Self::Parity(Rotation::LeftAsymmetric),
            "raid5_ra" => Self::Parity(Rotation::RightAsymmetric),
            "raid5_rs" => Self::Parity(Rotation::RightSymmetric),
            "raid5_n" => Self::Parity(Rotation::Last),
            "raid10" | "raid10_near" => Self::StripedPairs,
            _ => return None,
        })
    }
}

pub(super) struct Leg<'a> {
    pub(super) name: &'a str,
    pub(super) metadata: Source,
    pub(super) image: Source,
    /// Whether a disk of its image is lacking.
    pub(super) is_partial: bool,
    /// Whether the group has marked it to be rebuilt.
    pub(super) is_new: bool,
}

impl Leg<'_> {
    /// The image, of which only the first `good_len` bytes can be read.
    fn cut_to(&self, good_len: u64, state: &str, findings: &Findings) -> Result<Source> {
        let (len, mut runs) = (self.image.len(), RunList::new(FORMAT));
        let cause = format!("{} {state}, and is left out from byte {good_len} on", self.name);
        findings.note(&cause);
        runs.push_stored(&self.image, 0, good_len)?;
        runs.push_stored(&missing(FORMAT, len, cause), good_len, len - good_len)?;
        Ok(runs.into_source())
    }
}

pub(super) fn reshaped() -> Error {
    Error::unsupported(FORMAT, "a RAID volume that has been reshaped is not read")
}

pub(super) fn assemble(
    level: Level,
    legs: &[Leg<'_>],
    (chunk_len, len): (u64, u64),
    findings: &Findings,
) -> Result<Redundant> {
    let read = |leg: &Leg<'_>| {
        leg.metadata.read_record(0).ok().filter(|it: &Superblock| it.signature == *b"DmRd")
    };
    let superblocks: Vec<_> = legs.iter().map(read).collect();
    let newest = superblocks.iter().flatten().max_by_key(|it| it.events.get());
    if newest.is_some_and(Superblock::is_reshaped) {
        return Err(reshaped());
    }
    let (mut members, mut is_degraded) = (Vec::new(), false);
    for (position, (leg, own)) in legs.iter().zip(&superblocks).enumerate() {
        let unfit = match (own, newest) {
            (Some(own), Some(newest)) if newest.outdates(own, position) => Some((0, "is stale")),
            (Some(own), _) => {
                Some((own.rebuilt_sectors.get().saturating_mul(SECTOR_LEN), "was being rebuilt"))
            }
            _ if leg.is_new => Some((0, "was to be rebuilt")),
            // The disk that it lacks is the better reason.
            _ if leg.is_partial && leg.image.read_record::<u8>(0).is_err() => None,
            (None, newest) => newest.map(|_| (0, "has no superblock")),
        };
        let unfit = unfit.filter(|(good_len, _)| *good_len < leg.image.len());
        is_degraded |= unfit.is_some() || leg.is_partial;
        members.push(match unfit {
            Some((good_len, state)) => leg.cut_to(good_len, state, findings)?,
            None => leg.image.clone(),
        });
    }
    let is_clean = newest.is_some_and(|it| it.synced_sectors == u64::MAX);
    if is_degraded && !is_clean && newest.is_some() {
        let fault = format!("the array of {} is degraded and was not clean", legs[0].name);
        match level {
            Level::Parity(_) => {
                findings.damage(format_args!("{fault}: what parity gives may be wrong"));
            }
            _ => findings.note(format_args!("{fault}: the legs that are left may be behind")),
        }
    }
    let chunks = |members| Chunks { format: FORMAT, members, chunk_len, len };
    let mut volume = match level {
        Level::Mirror => Redundant::copies(members, findings),
        Level::Parity(rotation) => {
            Parity { rotation, count: 1 }.checkable(chunks(members), findings)?
        }
        Level::StripedPairs if members.len() % 2 == 0 => {
            let side = |first| chunks(members.iter().skip(first).step_by(2).cloned().collect());
            Redundant::copies(vec![side(0).striped()?, side(1).striped()?], findings)
        }
        Level::StripedPairs => {
            return Err(Error::unsupported(FORMAT, "raid10 on an odd number of legs is not read"));
        }
    };
    if is_degraded {
        volume.excuse("the volume is degraded");
    } else if !is_clean {
        volume.excuse("the volume was in use, or not yet in step");
    }
    Ok(volume)
}
