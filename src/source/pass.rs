//! The pass over a source that all long work is made of.

use std::sync::Arc;

use super::{Damage, Piece, Sink, Source, pipeline};
use crate::Result;

/// How a source is read from end to end.
#[derive(Clone)]
pub(crate) struct Pass {
    pub(crate) threads: usize,
    /// Whether damage is passed on as a piece, rather than ending the pass.
    pub(crate) salvage: bool,
    pub(crate) progress: Option<Arc<dyn Fn(u64) + Send + Sync>>,
}

impl Pass {
    /// On one thread, unseen, up to the first damage.
    pub(crate) fn new() -> Self {
        Self { threads: 1, salvage: false, progress: None }
    }

    /// The same pass, but one that damage ends.
    pub(crate) fn strict(&self) -> Self {
        Self { salvage: false, ..self.clone() }
    }

    /// Feeds all of `source` to each sink, and returns the ranges that a salvage stepped over.
    pub(crate) fn stream(&self, source: &Source, sinks: Vec<Sink<'_>>) -> Result<Vec<Damage>> {
        let mut damage = Vec::new();
        let mut keep_account = |piece: Piece<'_>| {
            if let Piece::Damaged(lost) = piece {
                lost.append_to(&mut damage);
            }
            if let Some(report) = &self.progress {
                report(piece.len());
            }
            Ok(())
        };
        let mut all: Vec<Sink<'_>> = sinks.into_iter().map(|sink| sink as Sink<'_>).collect();
        all.push(&mut keep_account);
        pipeline::run(source, all, self.threads, self.salvage)?;
        Ok(damage)
    }
}
