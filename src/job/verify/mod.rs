//! Verification: structure, blocks and stored digests, each with a verdict of its own.

mod touched;
mod tree;

use std::sync::Arc;

use crate::image::compressed::is_compressed;
use crate::image::raw;
use crate::{Algorithm, Check, Damage, Digest, Evidence, Finding, ImageFormat, Job, Layer, Result};
use crate::{Source, Verdict};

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

    /// Whether anything was there to check. That a raw file can be read says nothing of its bytes.
    pub fn has_checked(&self) -> bool {
        self.checks.iter().any(|check| match check.verdict() {
            Verdict::Passed => check.format() != raw::FORMAT,
            verdict => verdict == Verdict::Failed,
        })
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
        self.pass.watch(|| self.verify_all(evidence, further))
    }

    fn verify_all(&self, evidence: &Evidence, further: &[Algorithm]) -> Result<Verification> {
        evidence.check_snapshot()?;
        let reads_tree = evidence.images().iter().all(|image| is_bare(image.format()));
        let job = self.without_total().salvage(true);
        // What a format's own checks read is told as they come to it.
        let with_total = if reads_tree { &job } else { &self.clone().salvage(true) };
        let lens = evidence.images().iter().map(|image| image.len());
        with_total.pass.announce(lens.fold(0, u64::saturating_add));
        let mut outcome = Verification::default();
        for image in evidence.images() {
            let further = if outcome.checks.is_empty() { further } else { &[] };
            let damage = with_total.verify_image(image, further, &mut outcome.checks)?;
            if outcome.damage.is_empty() {
                outcome.damage = damage;
            }
        }
        if reads_tree {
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
        image: &Arc<dyn ImageFormat>,
        further: &[Algorithm],
        checks: &mut Vec<Check>,
    ) -> Result<Vec<Damage>> {
        let (format, stored) = (image.format(), image.stored_digests());
        let (digest_checks, damage) =
            self.without_total().compare(format, &Source::new(image.clone()), &stored, further)?;
        let own_checks = image.verify(self);
        if format != raw::FORMAT {
            checks.push(structure_of(&**image));
        }
        let lost: u64 = damage.iter().map(|it| it.range().end - it.range().start).sum();
        let (verdict, detail) = match damage.len() {
            0 => (Verdict::Passed, format!("{} bytes read", image.len())),
            ranges => {
                (Verdict::Failed, format!("{lost} bytes in {ranges} range(s) cannot be read"))
            }
        };
        checks.push(Check::new(format, "blocks", verdict, detail));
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
        let (computed, damage) = self.pass.survey(data, &algorithms)?;
        let computed_as =
            |stored: &Digest| computed.iter().find(|it| it.algorithm() == stored.algorithm());
        let compared = stored.iter().map(|it| (Some(it), computed_as(it)));
        let unstored = computed
            .iter()
            .filter(|it| stored.iter().all(|other| other.algorithm() != it.algorithm()));
        let pairs = compared.chain(unstored.map(|it| (None, Some(it))));
        let checks =
            pairs.filter_map(|(stored, computed)| Check::of_digests(format, stored, computed));
        Ok((checks.collect(), damage))
    }
}

/// Whether an image in `format` is no copy of a disk, so that what lies in it is judged itself.
fn is_bare(format: &str) -> bool {
    format == raw::FORMAT || is_compressed(format)
}

/// Reading can add findings, so this is asked last.
fn structure_of(layer: &dyn Layer) -> Check {
    let findings = layer.findings();
    let faults: Vec<&str> =
        findings.iter().filter(|it| it.is_damage()).map(Finding::message).collect();
    let verdict = if faults.is_empty() { Verdict::Passed } else { Verdict::Failed };
    Check::new(layer.format(), "structure", verdict, faults.join("; "))
}
