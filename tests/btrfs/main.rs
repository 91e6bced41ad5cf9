//! Btrfs.

#[path = "../common/mod.rs"]
mod common;

mod arrays;
mod damage;
mod disk;
mod tree;

use sondage::{Evidence, Job, Verdict};

/// What the script of the samples wrote for `name`.
fn text(name: &str, len: usize) -> Vec<u8> {
    let line = |at: usize| format!("{name:51} {:011}\n", at - at % 1024).into_bytes();
    (0..len).step_by(64).flat_map(line).collect()
}

fn read(evidence: &Evidence, path: &str) -> sondage::Result<Vec<u8>> {
    evidence.entry(path)?.read()
}

/// Each check that does not pass, with its reason.
fn failures(evidence: &Evidence) -> Vec<String> {
    let outcome = Job::new().verify(evidence, &[]).unwrap();
    let failed = outcome.checks().iter().filter(|check| check.verdict() != Verdict::Passed);
    failed.map(|check| format!("{}: {}", check.subject(), check.detail())).collect()
}

#[track_caller]
fn assert_fails(evidence: &Evidence, words: &str) {
    let failures = failures(evidence);
    assert!(failures.iter().any(|it| it.contains(words)), "{failures:#?}");
}
