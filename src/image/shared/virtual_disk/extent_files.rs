//! The files that a descriptor lists for the extents of one disk.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::finding::Findings;
use crate::format::siblings::{Found, Place};
use crate::{Error, ErrorKind, Input, Result};

/// Further files that stand in for recorded ones are only counted.
const MOST_STAND_INS_NAMED: usize = 500;

pub(crate) struct ExtentFiles<'a> {
    by_path: HashMap<&'a str, Result<Found>>,
    /// With their lengths, which tell apart most files whose names differ only in case.
    sparse: HashSet<(Place, u64)>,
}

impl<'a> ExtentFiles<'a> {
    /// Finds all at once, since a file that two recorded paths lead to may be meant by either.
    pub(crate) fn find(
        input: &Input,
        paths: impl Iterator<Item = &'a str>,
        findings: &Findings,
    ) -> Self {
        let mut seen = HashSet::new();
        let paths = paths.filter(|path| seen.insert(*path));
        let mut files: Vec<_> = paths.map(|path| (path, input.find_recorded(path))).collect();
        refuse_doubtful(input, &mut files);
        let mut stand_ins = files.iter().filter_map(|(_, it)| it.as_ref().ok()?.stand_in.as_ref());
        stand_ins.by_ref().take(MOST_STAND_INS_NAMED).for_each(|words| findings.note(words));
        if let count @ 1.. = stand_ins.count() {
            findings.note(format_args!("{count} more files stand in for recorded ones"));
        }
        Self { by_path: files.into_iter().collect(), sparse: HashSet::new() }
    }

    /// A file of which several extents may each be a part.
    pub(crate) fn flat(&self, path: &str) -> Result<Input> {
        self.found(path).map(|found| found.file.clone())
    }

    /// A file that maps a single part of the disk. One that a descriptor lists many times would
    /// have its tables read and held as often.
    pub(crate) fn sparse(&mut self, path: &str) -> Result<Input> {
        let Found { file, place, .. } = self.found(path)?;
        let (file, place) = (file.clone(), place.ignoring_case());
        if !self.sparse.insert((place, file.source().len())) {
            let name = file.display_name();
            return Err(Error::malformed(format_args!(
                "{name} is listed for two parts of the disk"
            )));
        }
        Ok(file)
    }

    fn found(&self, path: &str) -> Result<&Found> {
        let found = self.by_path.get(path).ok_or_else(|| Error::malformed("no file is listed"))?;
        found.as_ref().map_err(Error::clone)
    }
}

/// Leaves a file that different recorded paths lead to only to the one that names it exactly.
fn refuse_doubtful(input: &Input, files: &mut [(&str, Result<Found>)]) {
    let key = |found: &Found| (found.place.ignoring_case(), found.file.display_name());
    let mut claims = HashMap::<_, BTreeMap<Place, &str>>::new();
    for (path, found) in files.iter().filter_map(|(path, it)| Some((*path, it.as_ref().ok()?))) {
        claims.entry(key(found)).or_default().insert(Place::of_recorded(path), path);
    }
    for (path, outcome) in files {
        let Ok(found) = outcome else { continue };
        let (own, name) = (Place::of_recorded(path), found.file.display_name());
        let is_exact = found.stand_in.is_none() && path.ends_with(&name);
        let rival = claims.get(&key(found)).into_iter().flatten().find(|(it, _)| **it != own);
        if let Some((_, rival)) = rival.filter(|_| !is_exact) {
            let child = input.display_name();
            let cause = format_args!(
                "{child} needs {path}: there is no such file, and the name {name} is listed for \
                 two parts of the disk, also as {rival}"
            );
            *outcome = Err(Error::new(ErrorKind::MissingFile, cause));
        }
    }
}
