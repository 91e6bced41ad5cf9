//! Cutting a source into pieces for a long pass, and reading one piece around its damage.

use std::fmt;
use std::ops::Range;

use super::Source;
use super::scratch::Scratch;
use crate::{Error, Result, interrupt};

/// Small enough to stay in a core's cache between decoding and hashing.
pub(super) const PIECE_LEN: u64 = 512 << 10;
/// A boundary hint further off than this is not believed.
const LARGEST_PIECE: u64 = 128 << 20;
/// Shorter holes are read with their neighbours.
const SHORTEST_HOLE: u64 = 64 << 10;
const SECTOR_LEN: u64 = 512;

static ZEROS: [u8; 64 << 10] = [0; 64 << 10];

/// A range that could not be read, and why.
#[derive(Clone, Debug)]
pub struct Damage {
    range: Range<u64>,
    error: Error,
}

impl Damage {
    fn new(range: Range<u64>, error: Error) -> Self {
        Self { range, error: error.without_range() }
    }

    /// The bytes that are lost.
    pub fn range(&self) -> Range<u64> {
        self.range.clone()
    }

    /// The reason for the first of them.
    pub fn error(&self) -> &Error {
        &self.error
    }

    pub(crate) fn to_error(&self) -> Error {
        self.error.clone().with_range(self.range())
    }

    /// Appends this to a list in order of offset, joined to a neighbour that it touches.
    pub(crate) fn append_to(&self, list: &mut Vec<Self>) {
        match list.last_mut() {
            Some(last) if last.range.end == self.range.start => last.range.end = self.range.end,
            _ => list.push(self.clone()),
        }
    }
}

impl fmt::Display for Damage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "bytes {} to {}: {}", self.range.start, self.range.end - 1, self.error.message())
    }
}

/// The next stretch of a source, as a [`Sink`] gets it.
#[derive(Clone, Copy)]
pub(crate) enum Piece<'a> {
    Bytes(&'a [u8]),
    Hole(u64),
    /// Only a job that salvages passes this on.
    Damaged(&'a Damage),
}

impl Piece<'_> {
    pub(crate) fn len(&self) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes.len() as u64,
            Self::Hole(len) => *len,
            Self::Damaged(damage) => damage.range.end - damage.range.start,
        }
    }

    /// Hands over the piece as plain bytes, with zeros for a hole or for damage.
    pub(crate) fn spell_out(&self, mut take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        if let Self::Bytes(bytes) = self {
            return take(bytes);
        }
        let mut left = self.len();
        while left > 0 {
            interrupt::check()?;
            let count = left.min(ZEROS.len() as u64);
            take(&ZEROS[..count as usize])?;
            left -= count;
        }
        Ok(())
    }
}

/// Takes every piece of a source in order, though not always on the same thread.
pub(crate) type Sink<'a> = &'a mut (dyn FnMut(Piece<'_>) -> Result<()> + Send);

/// What is known of a piece before it is read.
pub(super) enum Plan {
    Read(Range<u64>),
    Hole(u64),
    Lost(Damage),
}

impl Plan {
    /// Damage is a plan like any other. Only an interruption is an error.
    pub(super) fn at(source: &Source, offset: u64) -> Result<Self> {
        interrupt::watch(|| Ok(Self::around_damage(source, offset)))
    }

    fn around_damage(source: &Source, offset: u64) -> Self {
        let left = source.len() - offset;
        let hole = if left < SHORTEST_HOLE { Ok(0) } else { source.hole_len(offset) };
        match hole {
            Ok(len @ SHORTEST_HOLE..) => Self::Hole(len),
            Ok(_) if left <= PIECE_LEN => Self::Read(offset..source.len()),
            Ok(_) => {
                let end = (offset + PIECE_LEN) / SECTOR_LEN * SECTOR_LEN;
                let boundary = source.block_boundary(end);
                Self::Read(offset..if boundary - offset <= LARGEST_PIECE { boundary } else { end })
            }
            Err(error) => {
                let end = match error.range().filter(|lost| lost.contains(&offset)) {
                    Some(lost) => lost.end.min(source.len()),
                    None => end_of_unmapped(source, offset),
                };
                Self::Lost(Damage::new(offset..end, error))
            }
        }
    }

    pub(super) fn len(&self) -> u64 {
        match self {
            Self::Read(range) | Self::Lost(Damage { range, .. }) => range.end - range.start,
            Self::Hole(len) => *len,
        }
    }

    /// The memory that loading it takes.
    pub(super) fn weight(&self) -> u64 {
        if let Self::Read(_) = self { self.len() } else { 0 }
    }

    pub(super) fn load(
        self,
        source: &Source,
        spare: Option<Scratch>,
        salvage: bool,
    ) -> Result<Loaded> {
        let range = match self {
            Self::Read(range) => range,
            Self::Hole(len) => return Ok(Loaded::Hole(len)),
            Self::Lost(damage) => return Ok(Loaded::Lost(damage)),
        };
        let len = (range.end - range.start) as usize;
        let mut bytes = spare.map_or_else(|| Scratch::new(len), |spare| spare.resized(len));
        let mut damage = Vec::new();
        interrupt::watch(|| {
            read_around_damage(source, &mut bytes, range.start, salvage, &mut damage);
            Ok(Loaded::Read { start: range.start, bytes, damage })
        })
    }
}

/// Where a stretch ends that cannot even be mapped, and whose error does not say.
///
/// Steps grow with the stretch, so that terabytes behind a lost table are crossed at once. The
/// price is that a small sound island deep inside can be reported as lost.
fn end_of_unmapped(source: &Source, start: u64) -> u64 {
    let is_lost = |offset: u64| offset < source.len() && source.hole_len(offset).is_err();
    let after = |offset: u64, step: u64| offset.saturating_add(step.max(1)).min(source.len());
    let (mut lost, mut sound) = (start, after(start, SECTOR_LEN));
    while is_lost(sound) {
        (lost, sound) = (sound, after(sound, SECTOR_LEN.max((sound - start) / 64)));
    }
    while sound - lost > 1 {
        let middle = lost.midpoint(sound);
        *(if is_lost(middle) { &mut lost } else { &mut sound }) = middle;
    }
    sound
}

/// Reads what can be read and lists the rest. Without `salvage` it stops at the first damage.
fn read_around_damage(
    source: &Source,
    buffer: &mut [u8],
    start: u64,
    salvage: bool,
    damage: &mut Vec<Damage>,
) {
    let end = start + buffer.len() as u64;
    let (mut from, mut to) = (start, end);
    while from < end && (salvage || damage.is_empty()) {
        let part = &mut buffer[(from - start) as usize..(to - start) as usize];
        let Err(error) = source.read_exact_at(part, from) else {
            (from, to) = (to, end);
            continue;
        };
        let sector_end = (from | (SECTOR_LEN - 1)).saturating_add(1);
        let lost_end = match error.range().filter(|lost| lost.start < to && lost.end > from) {
            Some(lost) if lost.start > from => {
                to = lost.start;
                continue;
            }
            Some(lost) => lost.end.min(end),
            None if to <= sector_end => to,
            None => {
                to = (from.midpoint(to) / SECTOR_LEN * SECTOR_LEN).max(sector_end);
                continue;
            }
        };
        Damage::new(from..lost_end, error).append_to(damage);
        // Bad sectors come in runs, so the next one is tried alone.
        (from, to) = (lost_end, lost_end.saturating_add(SECTOR_LEN).min(end));
    }
}

/// A piece that is ready for the sinks.
pub(super) enum Loaded {
    Read { start: u64, bytes: Scratch, damage: Vec<Damage> },
    Hole(u64),
    Lost(Damage),
}

impl Loaded {
    /// Without `salvage`, the sink gets what lies before the first damage, which is the error.
    pub(super) fn feed(&self, sink: Sink<'_>, salvage: bool) -> Result<()> {
        let pass_on = |sink: Sink<'_>, damage: &Damage| match salvage {
            true => sink(Piece::Damaged(damage)),
            false => Err(damage.to_error()),
        };
        match self {
            Self::Hole(len) => sink(Piece::Hole(*len)),
            Self::Lost(damage) => pass_on(sink, damage),
            Self::Read { start, bytes, damage } => {
                let mut done = 0;
                for lost in damage {
                    sink(Piece::Bytes(&bytes[done..(lost.range.start - start) as usize]))?;
                    pass_on(sink, lost)?;
                    done = (lost.range.end - start) as usize;
                }
                sink(Piece::Bytes(&bytes[done..]))
            }
        }
    }
}
