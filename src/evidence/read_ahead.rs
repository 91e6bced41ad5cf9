//! A walk that runs on a thread of its own, ahead of whoever takes its entries.

use std::sync::mpsc;
use std::thread;

use super::{Entry, Walk};
use crate::{Error, Job, Result};

/// Entries cross threads in parcels, since waking a thread costs more than listing one.
const PARCEL_LEN: usize = 256;
const PARCELS_AHEAD: usize = 8;

impl Job {
    /// Gives the entries of `walk` in their order, and lists further ones meanwhile.
    pub fn read_ahead(&self, mut walk: Walk) -> impl Iterator<Item = Result<Entry>> + Send + use<> {
        // Each entry inside a file keeps that file's decoded data, so those are not piled up.
        let is_worthwhile = self.threads > 1 && !walk.enters_files;
        if !is_worthwhile {
            return Box::new(walk) as Box<dyn Iterator<Item = Result<Entry>> + Send>;
        }
        let (sender, parcels) = mpsc::sync_channel(PARCELS_AHEAD);
        let lister = thread::Builder::new().spawn(move || {
            let next_parcel = || walk.by_ref().take(PARCEL_LEN).collect::<Vec<_>>();
            let mut all = std::iter::repeat_with(next_parcel).take_while(|it| !it.is_empty());
            // Sending fails once the taker has lost interest.
            _ = all.try_for_each(|parcel| sender.send(parcel));
        });
        // A lister that never started, or that panicked, must not pass for the end of the tree.
        let end = std::iter::once_with(move || match lister.map(thread::JoinHandle::join) {
            Ok(Ok(())) => None,
            Ok(Err(panic)) => std::panic::resume_unwind(panic),
            Err(error) => Some(Err(Error::from(error).context("cannot start a thread"))),
        });
        Box::new(parcels.into_iter().flatten().chain(end.flatten()))
    }
}
