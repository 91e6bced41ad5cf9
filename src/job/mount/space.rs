//! Holes and sizes, for `lseek`, `du` and `df`.

use std::ops::Range;

use crate::source::trace::Whereabouts;
use crate::{Evidence, Result, Source};

/// One question follows no more runs than this, and takes the rest for data.
const MOST_RUNS: usize = 1 << 16;

/// The holes of `data` from `offset` on. They are sought no deeper than in `volume`.
pub(super) fn holes(
    data: &Source,
    volume: &Source,
    offset: u64,
) -> impl Iterator<Item = Range<u64>> + use<> {
    let (data, rest) = (data.clone(), data.slice(offset, data.len().saturating_sub(offset)));
    let runs = rest.trace_to(volume).take(MOST_RUNS).map_while(Result::ok);
    let holes = runs.filter(|it| matches!(it.whereabouts, Whereabouts::Hole) && !it.is_copy);
    // A hole beneath encryption does not read as zeros.
    holes
        .map(move |it| offset + it.bytes.start..offset + it.bytes.end)
        .filter(move |hole| data.hole_len(hole.start).is_ok_and(|len| len > 0))
}

/// The first offset from `offset` on that is in no hole, which may be the end.
pub(super) fn next_data(data: &Source, mut offset: u64) -> u64 {
    while let Ok(len @ 1..) = data.hole_len(offset) {
        offset += len;
    }
    offset
}

/// The bytes that no file system uses, as far as that can be read.
pub(super) fn free_len(evidence: &Evidence) -> u64 {
    let ranges = evidence.tree().and_then(|tree| tree.unallocated()).into_iter().flatten();
    let own = ranges.map_while(Result::ok).map(|range| range.end.saturating_sub(range.start));
    // The volumes of a container share its free space.
    let volumes = if evidence.is_partitioned() { evidence.volumes() } else { Vec::new() };
    let insides = volumes.into_iter().flat_map(|volume| volume.enter());
    own.chain(insides.map(|inside| free_len(&inside))).fold(0, u64::saturating_add)
}
