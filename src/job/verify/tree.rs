//! Verifying tables and trees: the structure of each, and that every file, link and stream can be read.

use super::{is_bare, structure_of};
use crate::fs::NodeKind;
use crate::job::batch::Batches;
use crate::job::hash::check_holes;
use crate::{Check, Entry, Error, ErrorKind, Evidence, Finding, Job, Result, Verdict, interrupt};

/// Failed files are counted past this, not listed.
const MOST_LISTED: usize = 10_000;

impl Job {
    pub(super) fn verify_tree(&self, evidence: &Evidence, checks: &mut Vec<Check>) {
        let (format, volumes) = (evidence.tree_format(), evidence.volumes());
        let holds_files = volumes.is_empty() && !evidence.is_partitioned();
        // The files are read first, since that can add to the findings.
        let of_files = match evidence.tree() {
            Ok(_) if holds_files => self.verify_files(evidence),
            Ok(_) => Vec::new(),
            Err(error) => vec![unopened(format, &error).inside(evidence.prefix())],
        };
        let of_structure = self.verify_structure(evidence).into_iter();
        checks.extend(of_structure.map(|check| check.inside(evidence.prefix())).chain(of_files));
        for volume in volumes {
            match volume.enter() {
                Ok(inside) => self.verify_tree(&inside, checks),
                Err(error) => checks.push(unopened(format, &error).inside(volume.path())),
            }
        }
    }

    fn verify_structure(&self, evidence: &Evidence) -> Vec<Check> {
        let mut checks = Vec::new();
        for layer in evidence.layers().iter().filter(|layer| !is_bare(layer.format())) {
            let further = layer.verify(self);
            checks.push(structure_of(&**layer));
            checks.extend(further);
        }
        for fault in evidence.findings_of_detection().filter(Finding::is_damage) {
            checks.push(Check::new(fault.format(), "structure", Verdict::Failed, fault.message()));
        }
        checks
    }

    /// Reads every file and stream. Those that fail are listed, and the rest counted.
    fn verify_files(&self, evidence: &Evidence) -> Vec<Check> {
        let format = evidence.tree_format();
        let read = |task: &Result<Entry>, job: &Job| {
            job.clone().salvage(false).verify_file(format, task.as_ref().map_err(Clone::clone)?)
        };
        let (mut files, mut digests, mut failures, mut listed) = (0u64, 0u64, 0u64, Vec::new());
        for (task, outcome) in Batches::new(self, evidence.walk(), read) {
            if interrupt::check().is_err() {
                break;
            }
            files += u64::from(outcome.is_some());
            let path = task.as_ref().map_or_else(|error| error.path().unwrap_or("/"), Entry::path);
            let outcome = outcome.unwrap_or_else(|| {
                let entry = task.as_ref().map_err(Clone::clone)?;
                read_link(entry)?;
                self.clone().salvage(false).read_streams(entry).map(|()| Vec::new())
            });
            let checks = outcome.inspect_err(interrupt::notice).unwrap_or_else(|error| {
                vec![Check::of_outcome(format, "contents", Err(error.without_path()))]
            });
            let (passed, failed): (Vec<_>, Vec<_>) =
                checks.into_iter().partition(|it| it.verdict() == Verdict::Passed);
            digests += passed.len() as u64;
            failures += u64::from(!failed.is_empty());
            let room = MOST_LISTED - listed.len();
            listed.extend(failed.into_iter().map(|check| check.inside(path)).take(room));
        }
        let verdict = if failures == 0 { Verdict::Passed } else { Verdict::Failed };
        let detail =
            format_args!("{files} read, {failures} failed, {digests} stored digest(s) matched");
        listed.insert(0, Check::new(format, "files", verdict, detail).inside(evidence.prefix()));
        listed
    }

    fn verify_file(&self, format: &'static str, file: &Entry) -> Result<Vec<Check>> {
        let (data, stored) = (file.data()?, file.stored_digests());
        if !stored.is_empty() {
            check_holes(file, &data)?;
        }
        self.read_streams(file)?;
        Ok(self.compare(format, &data, &stored, &[])?.0)
    }

    fn read_streams(&self, entry: &Entry) -> Result<()> {
        for stream in entry.streams() {
            let stream = stream?;
            let read = stream.data().and_then(|data| self.pass.stream(&data, Vec::new()));
            read.map_err(|error| error.context(format_args!("stream {}", stream.name())))?;
        }
        Ok(())
    }
}

/// A kind of link that is not understood is no damage.
fn read_link(entry: &Entry) -> Result<()> {
    match (entry.kind() == NodeKind::Symlink).then(|| entry.link_target()) {
        Some(Err(error)) if error.kind() != ErrorKind::Unsupported => Err(error),
        _ => Ok(()),
    }
}

fn unopened(format: &'static str, error: &Error) -> Check {
    let verdict = match error.kind() {
        ErrorKind::Unrecognised => Verdict::NotChecked,
        _ => Verdict::Failed,
    };
    Check::new(error.format().unwrap_or(format), "structure", verdict, error.message())
}
