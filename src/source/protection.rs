//! Knows which host files are open as evidence, so that no output replaces one.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;
use std::sync::Mutex;

use crate::host::{self, FileIdentity};
use crate::sync::lock;
use crate::{Error, Result};

/// Kept for the whole process, since an output is as wrong on top of any other open evidence.
static EVIDENCE: Mutex<BTreeMap<FileIdentity, usize>> = Mutex::new(BTreeMap::new());

/// Marks a file, or the folder of a bundle, as evidence for as long as it lives.
#[derive(Debug)]
pub(crate) struct Protection(FileIdentity);

impl Protection {
    pub(crate) fn new(path: &Path) -> io::Result<Self> {
        let identity = host::identity(path)?;
        *lock(&EVIDENCE).entry(identity.clone()).or_default() += 1;
        Ok(Self(identity))
    }

    /// Whether `path` still leads to the protected file.
    pub(crate) fn covers(&self, path: &Path) -> io::Result<bool> {
        match host::identity(path) {
            Err(error) if host::is_outage(&error) => Err(error),
            found => Ok(found.is_ok_and(|identity| identity == self.0)),
        }
    }
}

impl Drop for Protection {
    fn drop(&mut self) {
        let mut evidence = lock(&EVIDENCE);
        match evidence.get_mut(&self.0) {
            Some(count) if *count > 1 => *count -= 1,
            _ => _ = evidence.remove(&self.0),
        }
    }
}

/// Fails if writing to `output` would change evidence: the file itself, a bundle, or a device.
pub(crate) fn check_output(output: &Path) -> Result<()> {
    check_replaced(output)?;
    let absolute = std::path::absolute(output).map_err(Error::output)?;
    let Some(nearest) = absolute.ancestors().find_map(|path| host::identity(path).ok()) else {
        return Ok(());
    };
    let evidence: Vec<FileIdentity> = lock(&EVIDENCE).keys().cloned().collect();
    let may_bear_evidence = absolute.exists() && !absolute.is_dir();
    // The thousands of segments of a set all lie on the same.
    let carriers: BTreeSet<FileIdentity> = evidence.iter().map(FileIdentity::carrier).collect();
    let bears = |carrier: &FileIdentity| host::beneath(carrier).contains(&nearest);
    if host::beneath(&nearest).iter().any(|lower| evidence.contains(lower)) {
        return Err(refusal(output, "lies on the device that is being read"));
    }
    match may_bear_evidence && carriers.iter().any(bears) {
        true => Err(refusal(output, "holds the evidence")),
        false => Ok(()),
    }
}

/// Fails if `output` is evidence, or lies in a bundle that is. It is quick, for each of many files.
pub(crate) fn check_replaced(output: &Path) -> Result<()> {
    let absolute = std::path::absolute(output).map_err(Error::output)?;
    let nearest = absolute.ancestors().find_map(|path| host::real_path(path).ok());
    let is_evidence =
        |path: &Path| host::identity(path).is_ok_and(|found| lock(&EVIDENCE).contains_key(&found));
    match nearest.is_some_and(|path| path.ancestors().any(is_evidence)) {
        true => Err(refusal(output, "is part of the evidence")),
        false => Ok(()),
    }
}

fn refusal(output: &Path, reason: &str) -> Error {
    Error::invalid_input(format_args!("{} {reason}, and is never written to", output.display()))
}
