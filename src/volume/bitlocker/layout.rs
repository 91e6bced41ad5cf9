//! Which bytes of the volume are ciphertext, which are plain, and which lie elsewhere.

use std::convert::Infallible;
use std::ops::Range;

use super::FORMAT;
use super::boot::{Boot, begins_file_system};
use super::metadata::{AREA_LEN, Metadata, State};
use super::regions::Regions;
use crate::finding::Findings;
use crate::record::is_zero;
use crate::source::mapping::{Layout, Mapped, Run};
use crate::{Error, ErrorKind, Input, Result, Source};

const VISTA_PLAIN_LEN: u64 = 8192;
const VISTA_AREA_LEN: u64 = 16 << 10;
/// How many pieces of ciphertext are searched for proof of a volume key, and how long each is.
const MOST_TRIALS: usize = 256;
const TRIAL_LEN: u64 = 4096;

/// What stands for the first sectors.
enum Start {
    /// Vista leaves them plain, and changes two fields of the boot sector, given here as it was.
    Patched(Source),
    Moved {
        to: u64,
        len: u64,
    },
}

/// Where the ciphertext is.
enum Extent {
    Below(u64),
    /// As the bitmaps say; nothing from `end` on.
    Chunks {
        regions: Regions,
        end: u64,
    },
}

enum Place<'a> {
    Plain(&'a Source, u64),
    Encrypted(u64),
    Zeros,
    /// It may be plain or encrypted, for this reason.
    Unknown(&'static str),
}

/// All that is known of the volume's bytes without a key.
pub(super) struct Plan {
    stored: Source,
    start: Start,
    extent: Extent,
    /// BitLocker's own structures, which read as zeros. They are in order and apart.
    hidden: Vec<Range<u64>>,
    converting: Range<u64>,
    mft: Option<u64>,
}

impl Plan {
    pub(super) fn new(
        input: &Input,
        boot: &Boot,
        metadata: &Metadata,
        findings: &Findings,
    ) -> Result<Self> {
        let (header, state) = (&metadata.header, metadata.state()?);
        let space = |at: u64, len: u64| at..at.saturating_add(len);
        let to = header.moved_to.get();
        let (start, area_len, mut hidden) = if metadata.is_vista() {
            let area_len = VISTA_AREA_LEN.next_multiple_of(boot.cluster_len.max(1));
            (Start::Patched(Source::from_bytes(boot.restored(to))), area_len, Vec::new())
        } else {
            let len = u64::from(header.moved_sectors.get()) * boot.sector_len;
            if len == 0 || to < len || !to.is_multiple_of(boot.sector_len) {
                let cause = "the first sectors are moved to an impossible place";
                return Err(Error::corrupt(FORMAT, metadata.offset, cause));
            }
            (Start::Moved { to, len }, AREA_LEN, vec![space(to, len)])
        };
        hidden.extend(header.copies.map(|at| space(at.get(), area_len)));

        let end = match (state, header.encrypted_len.get()) {
            (State::Decrypted, _) => 0,
            (State::Encrypted, 0) => u64::MAX,
            (_, len) => len,
        };
        let regions =
            boot.region_lists.map(|at| Regions::read(input, at, boot.sector_len, findings));
        hidden.extend(regions.iter().flatten().flat_map(|it| it.own_space.iter().cloned()));
        let extent = match regions.filter(|_| state != State::Decrypted).transpose() {
            Ok(Some(regions)) => Extent::Chunks { regions, end },
            Ok(None) => Extent::Below(end),
            Err(error) => {
                return Err(error.context(
                    "plain and encrypted parts cannot be told apart without the list of regions",
                ));
            }
        };
        let converting = match state {
            State::Converting => space(end, header.converting_len.get().into()),
            _ => 0..0,
        };
        let (stored, mft) = (input.source().clone(), boot.mft_and_end.map(|(mft, _)| mft));
        Ok(Self { stored, start, extent, hidden: merged(hidden), converting, mft })
    }

    /// What the volume has at `offset`, and for how long.
    fn locate(&self, offset: u64) -> (Place<'_>, u64) {
        match &self.start {
            Start::Patched(boot) if offset < boot.len() => {
                return (Place::Plain(boot, offset), boot.len() - offset);
            }
            Start::Patched(_) if offset < VISTA_PLAIN_LEN => {
                return (Place::Plain(&self.stored, offset), VISTA_PLAIN_LEN - offset);
            }
            Start::Moved { to, len } if offset < *len => {
                return self.stored_at(to.saturating_add(offset), len - offset);
            }
            _ => {}
        }
        match self.hidden.get(self.hidden.partition_point(|it| it.end <= offset)) {
            Some(hidden) if hidden.contains(&offset) => (Place::Zeros, hidden.end - offset),
            next => self.stored_at(offset, next.map_or(u64::MAX, |it| it.start) - offset),
        }
    }

    fn stored_at(&self, at: u64, most: u64) -> (Place<'_>, u64) {
        if self.converting.contains(&at) {
            let place = Place::Unknown("they were being converted");
            return (place, most.min(self.converting.end - at));
        }
        let (is_encrypted, len) = match &self.extent {
            Extent::Below(end) if at < *end => (Some(true), end - at),
            Extent::Below(_) => (Some(false), most),
            Extent::Chunks { regions, end } => match regions.is_encrypted(at) {
                (None, len) if at >= *end => (Some(false), len),
                (None, len) => (None, len.min(end - at)),
                known => known,
            },
        };
        let place = match is_encrypted {
            Some(true) => Place::Encrypted(at),
            Some(false) => Place::Plain(&self.stored, at),
            None => Place::Unknown("no readable bitmap covers them"),
        };
        (place, len.min(most))
    }

    /// Whether `decrypted` was made with the right key. Nothing stored vouches for a bare volume
    /// key, so some sector must come out as a boot sector, a record of the MFT, or zeros.
    pub(super) fn is_decrypted_by(&self, decrypted: &Source) -> Result<bool> {
        let next = |offset: &u64| {
            let (place, len) = self.locate(*offset);
            let step = if matches!(place, Place::Encrypted(_)) { len.min(TRIAL_LEN) } else { len };
            offset.checked_add(step).filter(|next| *next < self.stored.len())
        };
        let is_known = |sector: &[u8]| {
            begins_file_system(sector) || sector.starts_with(b"FILE0\0") || is_zero(sector)
        };
        let offsets = self.mft.into_iter().chain(std::iter::successors(Some(0), next));
        let mut has_tried = false;
        for offset in offsets.take(MOST_TRIALS) {
            if let (Place::Encrypted(at), len) = self.locate(offset)
                && let Ok(bytes) = decrypted.read_vec(at, len.min(TRIAL_LEN) as usize)
            {
                if bytes.chunks_exact(512).any(is_known) {
                    return Ok(true);
                }
                has_tried = true;
            }
        }
        let cause = "the volume key cannot be checked, since no ciphertext can be read";
        if has_tried { Ok(false) } else { Err(Error::new(ErrorKind::WrongPassword, cause)) }
    }

    /// `decrypted` is all that is stored, taken as ciphertext.
    pub(super) fn into_source(self, decrypted: Source) -> Source {
        Source::new(Mapped::plain(FORMAT, self.stored.len(), Unlocked { plan: self, decrypted }))
    }
}

fn merged(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.retain(|range| !range.is_empty());
    ranges.sort_by_key(|range| range.start);
    ranges.dedup_by(|next, last| {
        let touches = next.start <= last.end;
        last.end = if touches { last.end.max(next.end) } else { last.end };
        touches
    });
    ranges
}

struct Unlocked {
    plan: Plan,
    decrypted: Source,
}

impl Layout for Unlocked {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _: u64) -> Result<Run<'_>> {
        let (place, len) = self.plan.locate(offset);
        Ok(match place {
            Place::Plain(source, at) => Run::Stored { source, at, len },
            Place::Encrypted(at) => Run::Stored { source: &self.decrypted, at, len },
            Place::Zeros => Run::Zeros { len },
            Place::Unknown(reason) => {
                let cause = format!("these sectors may be plain or encrypted, since {reason}");
                Run::Unreadable { len, error: Error::corrupt(FORMAT, offset, cause) }
            }
        })
    }
}
