//! The restart points of one stream, within a fixed amount of memory.

use std::ops::Range;

use super::{Place, Saved};

const MOST_WEIGHT: usize = 32 << 20;
/// The least distance between points, until the index is first thinned.
const FIRST_SPACING: u64 = 32 << 10;
/// A saved state costs tens of kilobytes.
const SPACING_OF_SAVED: u64 = 256 << 10;

#[derive(Clone)]
pub(super) enum Restart {
    Unit(Place),
    Within(Saved),
}

struct Point {
    offset: u64,
    restart: Restart,
    /// Whether its span was stepped over, so that no checksum of it has been compared.
    is_unchecked: bool,
}

/// The bytes from one point to the next.
pub(super) struct Span {
    pub(super) range: Range<u64>,
    pub(super) restart: Restart,
    pub(super) is_unchecked: bool,
    pub(super) ends_with_unit: bool,
}

/// The points in order. The first is at 0.
pub(super) struct Index {
    points: Vec<Point>,
    spacing: u64,
    weight: usize,
}

impl Point {
    fn weight(&self) -> usize {
        match &self.restart {
            Restart::Unit(_) => 2 * size_of::<Self>(),
            Restart::Within(saved) => saved.weight,
        }
    }
}

impl Index {
    pub(super) fn new() -> Self {
        let restart = Restart::Unit(Place::default());
        let points = vec![Point { offset: 0, restart, is_unchecked: false }];
        Self { points, spacing: FIRST_SPACING, weight: 0 }
    }

    /// Offers the start of a unit.
    pub(super) fn offer_unit(&mut self, offset: u64, place: Place) {
        if self.is_past_last(offset, self.spacing) {
            self.push(offset, Restart::Unit(place));
        }
    }

    /// Offers a place within a unit. `save` is called only if it is taken.
    pub(super) fn offer_within(&mut self, offset: u64, save: impl FnOnce() -> Option<Saved>) {
        if self.is_past_last(offset, self.spacing.max(SPACING_OF_SAVED))
            && let Some(saved) = save()
        {
            self.push(offset, Restart::Within(saved));
        }
    }

    /// Adds the start of a unit however near it lies, since the one before it cannot be crossed.
    pub(super) fn insist(&mut self, offset: u64, place: Place) {
        self.push(offset, Restart::Unit(place));
    }

    /// Says whether the span that holds `offset` is still to be compared with its checksums.
    pub(super) fn set_unchecked(&mut self, offset: u64, is_unchecked: bool) {
        let number = self.number_of(offset);
        self.points[number].is_unchecked = is_unchecked;
    }

    /// The span that holds `offset`, in a stream of `len` bytes.
    pub(super) fn span(&self, offset: u64, len: u64) -> Span {
        let number = self.number_of(offset);
        let (point, next) = (&self.points[number], self.points.get(number + 1));
        Span {
            range: point.offset..next.map_or(len, |next| next.offset),
            restart: point.restart.clone(),
            is_unchecked: point.is_unchecked,
            ends_with_unit: next.is_none_or(|next| matches!(next.restart, Restart::Unit(_))),
        }
    }

    /// The first point at or after `offset`.
    pub(super) fn next_from(&self, offset: u64) -> Option<u64> {
        Some(self.points.get(self.points.partition_point(|it| it.offset < offset))?.offset)
    }

    fn number_of(&self, offset: u64) -> usize {
        self.points.partition_point(|point| point.offset <= offset) - 1
    }

    fn is_past_last(&self, offset: u64, distance: u64) -> bool {
        self.points.last().is_some_and(|last| offset.saturating_sub(last.offset) >= distance)
    }

    fn push(&mut self, offset: u64, restart: Restart) {
        let point = Point { offset, restart, is_unchecked: false };
        self.weight += point.weight();
        self.points.push(point);
        while self.weight > MOST_WEIGHT {
            self.thin();
        }
    }

    fn thin(&mut self) {
        self.spacing = self.spacing.saturating_mul(2);
        let spacing = self.spacing;
        self.points.dedup_by(|point, kept| {
            let is_dropped = point.offset - kept.offset < spacing;
            kept.is_unchecked |= is_dropped && point.is_unchecked;
            is_dropped
        });
        self.weight = self.points.iter().map(Point::weight).sum();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn a_terabyte_keeps_its_points_even_and_within_the_bound() {
        let (mut index, len) = (Index::new(), 1u64 << 40);
        let resume = Arc::new(|| Err(crate::Error::malformed("unused")));
        for offset in (0..len).step_by(1 << 20) {
            index.offer_within(offset, || Some(Saved { weight: 43_000, resume: resume.clone() }));
            assert!(index.weight <= MOST_WEIGHT);
        }
        let longest = index.points.windows(2).map(|it| it[1].offset - it[0].offset).max();
        assert!(longest.unwrap() <= 2 * len / (MOST_WEIGHT as u64 / 43_000));
    }
}
