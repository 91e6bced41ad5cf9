//! Reads at any offset of a compressed stream, through one index of restart points.
//!
//! A stream is a row of units that decode independently: members, blocks or frames. A [`Framing`]
//! says how to find and decode them; `codec::stream` has one for each method, and `member` for a
//! file in an archive.

mod cursor;
mod decoded;
mod index;
mod survey;

use std::sync::Arc;

pub(crate) use decoded::Decoded;
pub(crate) use survey::{LONGEST_QUICK_UNIT, Metered, decode_all, survey};

use crate::Result;

/// Where a unit begins, in its framing's own terms. A stream begins at the default.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) at: u64,
    /// A checksum that runs on from unit to unit.
    pub(crate) carried: u32,
}

impl Place {
    /// What follows a unit after which no other can be found.
    pub(crate) const END: Self = Self { at: u64::MAX, carried: 0 };

    pub(crate) fn at(at: u64) -> Self {
        Self { at, carried: 0 }
    }
}

/// What is known of a unit before it is decoded.
pub(crate) struct Outline {
    pub(crate) len: StatedLen,
    /// Only decoding confirms it.
    pub(crate) next: Place,
}

/// What a stream says that a unit decodes to.
#[derive(Clone, Copy)]
pub(crate) enum StatedLen {
    Unknown,
    Bare(u64),
    /// A checksum vouches for the number.
    Guarded(u64),
}

/// How a stream is divided into units.
pub(crate) trait Framing: Send + Sync {
    /// The unit at `place`, or none at the end of the stream.
    fn open(&self, place: Place) -> Result<Option<Box<dyn Unit>>>;

    /// What can be told of the unit at `place` at little cost. Damage is left for decoding to find.
    fn outline(&self, place: Place) -> Option<Outline> {
        let _ = place;
        None
    }
}

/// One unit while it is decoded.
pub(crate) trait Unit: Send {
    /// Decodes some more. From the end on, once the unit's check has passed, it gives 0.
    fn read(&mut self, output: &mut [u8]) -> Result<usize>;

    /// Where the next begins, once this has given all its bytes, even if its checksum then failed.
    /// If their number is in doubt too, that is [`Place::END`].
    fn next(&self) -> Option<Place>;

    /// The memory that it holds.
    fn weight(&self) -> usize;

    /// The means to go on from here later, if the method has any.
    fn save(&self) -> Option<Saved> {
        None
    }
}

/// The state of a decoder in the middle of a unit.
#[derive(Clone)]
pub(crate) struct Saved {
    pub(crate) weight: usize,
    pub(crate) resume: Arc<dyn Fn() -> Result<Box<dyn Unit>> + Send + Sync>,
}

/// The unit of decoding and of caching. Restart points within a unit lie on this grid.
const CHUNK_LEN: u64 = 64 << 10;
