//! The line of a verification that says whether copies and parity agree with the data.

use crate::source::array::Redundant;
use crate::{Check, Job, Verdict};

/// Reads every member of `volume`, unless it stores nothing twice.
pub(crate) fn check(format: &'static str, volume: &Redundant, job: &Job) -> Option<Check> {
    let (verdict, detail) = match volume.compare(job.pass())? {
        Ok(Ok(0)) => (Verdict::Passed, "the members agree".into()),
        Ok(Ok(count)) => (Verdict::Failed, format!("sectors in which the members differ: {count}")),
        Ok(Err(error)) => (Verdict::Failed, error.message()),
        Err(excuse) => (Verdict::NotChecked, excuse.into()),
    };
    Some(Check::new(format, "redundancy", verdict, detail))
}

/// The same for the volumes of a group, by their names.
pub(crate) fn check_each(
    format: &'static str,
    volumes: &[(String, Redundant)],
    job: &Job,
) -> Vec<Check> {
    let check = |(name, volume): &(String, Redundant)| {
        Some(check(format, volume, job)?.inside(&format!("/{name}")))
    };
    volumes.iter().filter_map(check).collect()
}
