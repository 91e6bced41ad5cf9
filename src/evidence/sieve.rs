//! Stages that choose among the entries of a walk, and may read ahead to do so.

use super::{Entry, Walk};
use crate::Result;

/// An item of a walk, chosen or not. What is not chosen can still lead to what is.
pub(crate) struct Visit {
    pub(crate) item: Result<Entry>,
    /// How many folders lie between the start and the entry.
    pub(crate) depth: usize,
    pub(crate) is_chosen: bool,
}

pub(crate) trait Sieve: Send + Sync {
    /// The next visit. `walk` is the walk without this stage and those after it.
    fn next(&mut self, walk: &mut Walk) -> Option<Visit>;
}

pub(super) struct Stage {
    sieve: Box<dyn Sieve>,
    /// That of the visit that was given out last.
    depth: usize,
    /// Whether to drop what lies inside that, since the walk itself may be further on.
    skips_inside: bool,
}

impl Stage {
    pub(super) fn new(sieve: impl Sieve + 'static) -> Self {
        Self { sieve: Box::new(sieve), depth: 0, skips_inside: false }
    }

    pub(super) fn skip_inside(&mut self) {
        self.skips_inside = true;
    }

    pub(super) fn next(&mut self, walk: &mut Walk) -> Option<Visit> {
        loop {
            let visit = self.sieve.next(walk)?;
            let ends_walk = visit.item.as_ref().is_err_and(|error| error.is_interruption());
            if !self.skips_inside || visit.depth <= self.depth || ends_walk {
                (self.depth, self.skips_inside) = (visit.depth, false);
                return Some(visit);
            }
        }
    }
}
