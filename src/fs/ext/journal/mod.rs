//! The journal of ext3 and ext4, and the volume as it is once that has been applied.
//!
//! A journal on another device is not read.

mod amendments;
mod fast_commit;
mod log;

use std::sync::Arc;

pub(super) use self::amendments::Amendments;
use self::log::Log;
use super::FORMAT;
use super::block_map::View;
use super::volume::Volume;
use crate::finding::Findings;
use crate::source::overlay::Overlay;
use crate::{Error, Input, Result};

/// Tells of a pending journal, and gives the volume that the caller wants: as stored, or replayed.
pub(super) fn settle(stored: Arc<Volume>, input: &Input) -> Result<Arc<Volume>> {
    if !stored.superblock.needs_recovery() {
        return Ok(stored);
    }
    let outcome = pending(&stored).and_then(|log| {
        if input.wants_replay() {
            return replay(&stored, input, &log).map(Some);
        }
        let commits = fast_commit::read(&log, stored.limits()).unwrap_or_default();
        let work = work_of(&log, commits.len());
        let advice = "so the latest changes may not show; --replay applies them";
        stored.findings.note(format_args!("the journal needs recovery: {work} wait, {advice}"));
        Ok(None)
    });
    match outcome {
        Ok(replayed) => Ok(replayed.unwrap_or(stored)),
        // Which state of the volume shows must not depend on the luck of a read.
        Err(error) if input.wants_replay() && error.may_pass() => Err(error.context("the journal")),
        Err(error) => {
            let (cause, findings) = (error.cause(), &stored.findings);
            let report =
                if error.is_corruption_of(FORMAT) { Findings::damage } else { Findings::note };
            report(
                findings,
                format!("the journal needs recovery, but cannot be replayed: {cause}"),
            );
            Ok(stored)
        }
    }
}

fn pending(volume: &Arc<Volume>) -> Result<Log> {
    let number = volume.superblock.raw.journal_inode.get();
    if number == 0 {
        return Err(Error::unsupported(FORMAT, "it lies on another device"));
    }
    Log::read(volume.contents(&volume.inode(number)?, View::Checked)?, volume)
}

fn work_of(log: &Log, fast_commits: usize) -> String {
    let fast = (fast_commits > 0).then(|| format!(" and {fast_commits} fast commit(s)"));
    format!("{} transaction(s){}", log.transactions(), fast.unwrap_or_default())
}

/// The superblock and the descriptors are logged too, so each step opens the volume anew.
fn replay(stored: &Volume, input: &Input, log: &Log) -> Result<Arc<Volume>> {
    let open = |overlay: Overlay, amendments| -> Result<Arc<Volume>> {
        let source = overlay.into_source(FORMAT, stored.source.len())?;
        Volume::open(&input.with_source(source), amendments).map(Arc::new)
    };
    let mut overlay = Overlay::on(&stored.source);
    let mut faults = log.apply(&mut overlay)?;
    let (mut volume, mut fast_commits) = (open(overlay, Amendments::default())?, 0);
    let amended = fast_commit::read(log, stored.limits()).and_then(|commits| {
        if !commits.is_empty() {
            let mut overlay = Overlay::on(&volume.source);
            let amendments = Amendments::of(&commits, &volume, &mut overlay)?;
            (volume, fast_commits) = (open(overlay, amendments)?, commits.len());
        }
        Ok(())
    });
    match amended {
        Err(error) if error.may_pass() => return Err(error),
        Err(error) => faults.push(format!("no fast commit is applied: {}", error.cause())),
        Ok(()) => {}
    }
    faults.iter().for_each(|fault| volume.findings.damage(format_args!("the journal: {fault}")));
    let work = work_of(log, fast_commits);
    volume.findings.note(format_args!("the journal was replayed in memory: {work}"));
    Ok(volume)
}
