//! Verification: structure, blocks and stored digests, each with a verdict of its own.

use std::ops::Range;

use super::batch::Batches;
use super::hash::check_holes;
use super::{Entry, Evidence};
use crate::image::raw;
use crate::{
    Algorithm, Check, Damage, Digest, Finding, ImageFormat, Job, Layer, Result, Source, Verdict,
};

/// Failed files are counted past this, not listed.
const MOST_LISTED: usize = 10_000;

/// The outcome of [`Job::verify`].
#[derive(Clone, Debug, Default)]
pub struct Verification {
    checks: Vec<Check>,
    damage: Vec<Damage>,
    damaged_paths: Vec<String>,
}

impl Verification {
    /// Whether no check failed.
    pub fn passed(&self) -> bool {
        self.checks.iter().all(|check| check.verdict() != Verdict::Failed)
    }

    /// Every check, from the outermost layer in.
    pub fn checks(&self) -> &[Check] {
        &self.checks
    }

    /// The ranges of the decoded disk that cannot be read.
    pub fn damage(&self) -> &[Damage] {
        &self.damage
    }

    /// The entries that the damage touches.
    pub fn damaged_paths(&self) -> &[String] {
        &self.damaged_paths
    }
}

impl Job {
    /// Checks all that the outermost format stores, and also computes the digests in `further`.
    ///
    /// An image is judged as a copy: a faithful one passes, whatever state its disk was in. For a
    /// raw disk, a volume or a container, the tables and trees are checked and every file is read.
    pub fn verify(&self, evidence: &Evidence, further: &[Algorithm]) -> Result<Verification> {
        evidence.check_snapshot()?;
        let job = self.clone().salvage(true);
        let mut outcome = Verification::default();
        for image in evidence.images() {
            let further = if outcome.checks.is_empty() { further } else { &[] };
            let damage = job.verify_image(image, further, &mut outcome.checks)?;
            if outcome.damage.is_empty() {
                outcome.damage = damage;
            }
        }
        if evidence.images().iter().all(|image| image.format() == raw::FORMAT) {
            job.verify_tree(evidence, &mut outcome.checks);
        }
        if !outcome.damage.is_empty() {
            // Behind a second image, offsets in the tree are not those of the damage.
            let base = (evidence.images().len() == 1).then_some(0);
            job.find_damaged(evidence, base, &outcome.damage, &mut outcome.damaged_paths);
        }
        Ok(outcome)
    }

    fn verify_image(
        &self,
        image: &std::sync::Arc<dyn ImageFormat>,
        further: &[Algorithm],
        checks: &mut Vec<Check>,
    ) -> Result<Vec<Damage>> {
        let (format, stored) = (image.format(), image.stored_digests());
        let (digest_checks, damage) =
            self.compare(format, &Source::new(image.clone()), &stored, further)?;
        let own_checks = image.verify(self);
        if format != raw::FORMAT {
            checks.push(structure_of(&**image));
        }
        let lost: u64 = damage.iter().map(|it| it.range().end - it.range().start).sum();
        checks.push(match damage.len() {
            0 => Check::new(
                format,
                "blocks",
                Verdict::Passed,
                format_args!("{} bytes read", image.len()),
            ),
            ranges => Check::new(
                format,
                "blocks",
                Verdict::Failed,
                format_args!("{lost} bytes in {ranges} range(s) cannot be read"),
            ),
        });
        checks.extend(own_checks.into_iter().chain(digest_checks));
        Ok(damage)
    }

    /// Reads all of `data`, and makes a check of each stored digest and of each further one.
    fn compare(
        &self,
        format: &'static str,
        data: &Source,
        stored: &[Digest],
        further: &[Algorithm],
    ) -> Result<(Vec<Check>, Vec<Damage>)> {
        let mut algorithms: Vec<_> =
            stored.iter().map(Digest::algorithm).chain(further.to_vec()).collect();
        algorithms.sort();
        algorithms.dedup();
        let (computed, damage) = self.survey(data, &algorithms)?;
        let computed_as =
            |stored: &Digest| computed.iter().find(|it| it.algorithm() == stored.algorithm());
        let compared = stored.iter().map(|it| (Some(it), computed_as(it)));
        let unstored = computed
            .iter()
            .filter(|it| stored.iter().all(|other| other.algorithm() != it.algorithm()));
        let pairs = compared.chain(unstored.map(|it| (None, Some(it))));
        Ok((
            pairs
                .filter_map(|(stored, computed)| Check::of_digests(format, stored, computed))
                .collect(),
            damage,
        ))
    }

    fn verify_tree(&self, evidence: &Evidence, checks: &mut Vec<Check>) {
        let (format, volumes) = (evidence.tree_format(), evidence.volumes());
        let mut own = match evidence.tree() {
            Ok(_) if volumes.is_empty() && evidence.volume_folder().is_none() => {
                self.verify_files(evidence)
            }
            Ok(_) => Vec::new(),
            Err(error) => {
                let is_unknown = error.kind() == crate::ErrorKind::Unrecognised;
                let verdict = if is_unknown { Verdict::NotChecked } else { Verdict::Failed };
                vec![
                    Check::new(
                        error.format().unwrap_or(format),
                        "structure",
                        verdict,
                        error.message(),
                    )
                    .inside(&evidence.0.path),
                ]
            }
        };
        for layer in evidence.layers().iter().filter(|layer| layer.format() != raw::FORMAT) {
            let further = layer.verify(self);
            let all = [structure_of(&**layer)].into_iter().chain(further);
            checks.extend(all.map(|check| check.inside(&evidence.0.path)));
        }
        let of_detection = evidence
            .0
            .findings
            .to_vec()
            .into_iter()
            .filter(|it| it.is_damage() && it.path().is_none());
        checks.extend(of_detection.map(|it| {
            Check::new(it.format(), "structure", Verdict::Failed, it.message())
                .inside(&evidence.0.path)
        }));
        checks.append(&mut own);
        for volume in volumes {
            match volume.enter() {
                Ok(inside) => self.verify_tree(&inside, checks),
                Err(error) => checks.push(
                    Check::new(format, "structure", Verdict::Failed, error.message())
                        .inside(volume.path()),
                ),
            }
        }
    }

    /// Reads every file and stream. Those that fail are listed, and the rest counted.
    fn verify_files(&self, evidence: &Evidence) -> Vec<Check> {
        let format = evidence.tree_format();
        let read = |task: &Result<Entry>, job: &Job| -> Result<Vec<Check>> {
            let (file, job) = (task.as_ref().map_err(Clone::clone)?, job.clone().salvage(false));
            let (data, stored) = (file.data()?, file.stored_digests());
            if !stored.is_empty() {
                check_holes(file, &data)?;
            }
            for stream in file.streams() {
                let stream = stream?;
                let read = stream.data().and_then(|data| job.stream(&data, Vec::new()));
                read.map_err(|error| error.context(format_args!("stream {}", stream.name())))?;
            }
            Ok(job.compare(format, &data, &stored, &[])?.0)
        };
        let (mut files, mut digests, mut failures, mut listed) = (0u64, 0u64, 0u64, Vec::new());
        for (task, outcome) in Batches::new(self, evidence.walk(), read) {
            files += u64::from(outcome.is_some());
            let path = task.as_ref().map_or_else(|error| error.path().unwrap_or("/"), Entry::path);
            let outcome = outcome.unwrap_or_else(|| task.clone().map(|_| Vec::new()));
            let checks = outcome.unwrap_or_else(|it| {
                vec![Check::of_outcome(format, "contents", Err(it.without_path()))]
            });
            let (passed, failed): (Vec<_>, Vec<_>) =
                checks.into_iter().partition(|it| it.verdict() == Verdict::Passed);
            digests += passed.len() as u64;
            failures += u64::from(!failed.is_empty());
            listed.extend(
                failed.into_iter().map(|check| check.inside(path)).take(MOST_LISTED - listed.len()),
            );
        }
        let verdict = if failures == 0 { Verdict::Passed } else { Verdict::Failed };
        let detail =
            format_args!("{files} read, {failures} failed, {digests} stored digest(s) matched");
        listed.insert(0, Check::new(format, "files", verdict, detail).inside(&evidence.0.path));
        listed
    }

    /// `base` is where this evidence begins on the damaged disk, if that is known.
    fn find_damaged(
        &self,
        evidence: &Evidence,
        base: Option<u64>,
        damage: &[Damage],
        paths: &mut Vec<String>,
    ) {
        let volumes = evidence.volumes();
        for volume in &volumes {
            let base = base.map(|base| base.saturating_add(volume.offset().unwrap_or(0)));
            match volume.enter() {
                Ok(inside) => self.find_damaged(&inside, base, damage, paths),
                Err(_) => paths.push(volume.path().to_owned()),
            }
        }
        let is_damaged = |range: &Range<u64>, base: u64| {
            let next =
                damage.partition_point(|it| it.range().end <= base.saturating_add(range.start));
            damage.get(next).is_some_and(|it| it.range().start < base.saturating_add(range.end))
        };
        let may_be_damaged = |file: &Entry| match (file.extents(), base) {
            (Ok(extents), Some(base)) => extents.iter().any(|range| is_damaged(range, base)),
            _ => true,
        };
        let job = self.clone().salvage(false);
        let fails =
            |file: &Entry| file.data().and_then(|data| job.stream(&data, Vec::new())).is_err();
        for item in evidence.walk().take_while(|_| volumes.is_empty()) {
            match item {
                Ok(file) if file.is_file() && may_be_damaged(&file) && fails(&file) => {
                    paths.push(file.path().to_owned())
                }
                Err(error) if error.kind() == crate::ErrorKind::Unrecognised => {}
                Err(error) => paths.extend(error.path().map(str::to_owned)),
                Ok(_) => {}
            }
        }
        paths.dedup();
    }
}

/// Reading can add findings, so this is asked last.
fn structure_of(layer: &dyn Layer) -> Check {
    let findings = layer.findings();
    let faults: Vec<&str> =
        findings.iter().filter(|it| it.is_damage()).map(Finding::message).collect();
    let verdict = if faults.is_empty() { Verdict::Passed } else { Verdict::Failed };
    Check::new(layer.format(), "structure", verdict, faults.join("; "))
}
