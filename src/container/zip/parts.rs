//! The files of a split set: `.z01`, `.z02` and so on, and last `.zip`.

use std::path::{Path, PathBuf};

use super::FORMAT;
use crate::finding::Findings;
use crate::source::run_list::RunList;
use crate::{Error, ErrorKind, Input, Result, Source};

const MOST_PARTS: u32 = 1 << 16;
/// Nothing says how long a missing part was. With this length, no read gets across it.
const MISSING_LEN: u64 = 1 << 46;
/// After this many, the rest of a forged count is not looked for.
const MOST_MISSING: usize = 100;

/// The parts end to end.
#[derive(Clone)]
pub(super) struct Parts {
    pub(super) whole: Source,
    starts: Vec<u64>,
}

impl Parts {
    pub(super) fn single(whole: &Source) -> Self {
        Self { whole: whole.clone(), starts: vec![0] }
    }

    /// The set in which `earlier` parts come before the file `last`.
    pub(super) fn ending_with(last: &Input, earlier: u32, findings: &Findings) -> Result<Self> {
        if earlier >= MOST_PARTS {
            return Err(Error::malformed(format_args!("the last part has the number {earlier}")));
        }
        let (mut missing, mut parts) = (Vec::new(), Vec::new());
        for number in 1..=earlier {
            parts.push(match missing.get(MOST_MISSING) {
                Some(error) => Err(Error::clone(error)),
                None => numbered(last, number).inspect_err(|error| missing.push(error.clone())),
            });
        }
        missing.iter().for_each(|error| findings.damage(error.cause()));
        Self::join(parts.into_iter().chain([Ok(last.source().clone())]))
    }

    /// As much as there is of a set that has lost its last part.
    pub(super) fn beginning_with(first: &Input) -> Result<Self> {
        let further = (2..MOST_PARTS).map_while(|number| numbered(first, number).ok());
        Self::join([first.source().clone()].into_iter().chain(further).map(Ok))
    }

    fn join(parts: impl Iterator<Item = Result<Source>>) -> Result<Self> {
        let (mut list, mut starts) = (RunList::new(FORMAT), Vec::new());
        for part in parts {
            starts.push(list.len());
            match part {
                Ok(part) => list.push_stored(&part, 0, part.len())?,
                Err(error) => list.push_unreadable(MISSING_LEN, error)?,
            }
        }
        Ok(Self { whole: list.into_source(), starts })
    }

    pub(super) fn count(&self) -> usize {
        self.starts.len()
    }

    pub(super) fn last_start(&self) -> u64 {
        self.starts.last().copied().unwrap_or(0)
    }

    /// Where `offset` of a part lies in the whole. Writers of one part number it 0 or 1.
    pub(super) fn place(&self, part: u32, offset: u64) -> Option<u64> {
        let start = if self.count() == 1 { &0 } else { self.starts.get(part as usize)? };
        start.checked_add(offset)
    }
}

fn numbered(input: &Input, number: u32) -> Result<Source> {
    let is_zipx = has_extension(input, "zipx") || has_extension(input, "zx01");
    let extension = format!("{}{number:02}", if is_zipx { "zx" } else { "z" });
    Ok(input.sibling(renamed(input, &extension)?)?.source().clone())
}

/// The last part, if `first` is named as the first of a set.
pub(super) fn last_of(first: &Input) -> Option<Result<Input>> {
    let endings = [("z01", "zip"), ("zx01", "zipx")];
    let (_, last) = endings.into_iter().find(|(own, _)| has_extension(first, own))?;
    Some(renamed(first, last).and_then(|name| first.sibling(name)))
}

pub(super) fn has_extension(input: &Input, extension: &str) -> bool {
    let own = input.file_name().and_then(|name| Path::new(name).extension());
    own.is_some_and(|own| own.eq_ignore_ascii_case(extension))
}

fn renamed(input: &Input, extension: &str) -> Result<PathBuf> {
    let cause = "the other parts cannot be found, since this one has no name";
    let name = input.file_name().ok_or_else(|| Error::new(ErrorKind::MissingFile, cause))?;
    Ok(Path::new(name).with_extension(extension))
}
