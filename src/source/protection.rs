//! Knows which host files are open as evidence, so that no output replaces one.

use std::collections::BTreeMap;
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

/// Fails if `output` is evidence, or lies in a bundle that is.
pub(crate) fn check_output(output: &Path) -> Result<()> {
    let absolute = std::path::absolute(output).map_err(Error::output)?;
    let nearest = absolute.ancestors().find_map(|path| path.canonicalize().ok());
    let is_evidence =
        |path: &Path| host::identity(path).is_ok_and(|found| lock(&EVIDENCE).contains_key(&found));
    match nearest.is_some_and(|path| path.ancestors().any(is_evidence)) {
        true => Err(Error::invalid_input(format_args!(
            "{} is part of the evidence, and is never written to",
            output.display()
        ))),
        false => Ok(()),
    }
}
