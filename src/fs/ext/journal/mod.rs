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
    let outcome = pending(&stored).and_then(|(log, commits)| {
        let fast = Some(commits.len()).filter(|count| *count > 0);
        let fast = fast.map(|count| format!(" and {count} fast commit(s)")).unwrap_or_default();
        let work = format!("{} transaction(s){fast}", log.transactions());
        if !input.wants_replay() {
            let advice = "so the latest changes may not show; --replay applies them";
            stored.findings.note(format_args!("the journal needs recovery: {work} wait, {advice}"));
            return Ok(None);
        }
        let volume = replay(&stored, input, &log, &commits)?;
        volume.findings.note(format_args!("the journal was replayed in memory: {work}"));
        Ok(Some(volume))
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

fn pending(volume: &Arc<Volume>) -> Result<(Log, Vec<fast_commit::Commit>)> {
    let number = volume.superblock.raw.journal_inode.get();
    if number == 0 {
        return Err(Error::unsupported(FORMAT, "it lies on another device"));
    }
    let log = Log::read(volume.contents(&volume.inode(number)?, View::Checked)?, volume)?;
    let commits = fast_commit::read(&log, volume.limits())?;
    Ok((log, commits))
}

/// The superblock and the descriptors are logged too, so each step opens the volume anew.
fn replay(
    stored: &Volume,
    input: &Input,
    log: &Log,
    commits: &[fast_commit::Commit],
) -> Result<Arc<Volume>> {
    let open = |overlay: Overlay, amendments| -> Result<Arc<Volume>> {
        let source = overlay.into_source(FORMAT, stored.source.len())?;
        Volume::open(&input.with_source(source), amendments).map(Arc::new)
    };
    let mut overlay = Overlay::on(&stored.source);
    let faults = log.apply(&mut overlay)?;
    let mut volume = open(overlay, Amendments::default())?;
    if !commits.is_empty() {
        let mut overlay = Overlay::on(&volume.source);
        let amendments = Amendments::of(commits, &volume, &mut overlay)?;
        volume = open(overlay, amendments)?;
    }
    faults.iter().for_each(|fault| volume.findings.damage(format_args!("the journal: {fault}")));
    Ok(volume)
}
