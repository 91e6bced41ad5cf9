//! Finding the parts of a split archive, which no rule names, by the checksums that link them.

use std::collections::{HashMap, VecDeque};

use super::kind::Kind;
use super::part::{Links, Part, Shared};
use crate::{Error, ErrorKind, Input, Result};

const MOST_NEIGHBOURS: usize = 100_000;

/// Parts that follow each other, and why the set does not go on at either end where it should.
pub(super) struct Set {
    pub(super) parts: Vec<Part>,
    pub(super) loss_before: Option<Error>,
    pub(super) loss_after: Option<Error>,
}

/// The files beside one that are parts of some set, by their checksums.
struct Neighbours(HashMap<u32, Vec<(Input, Kind)>>);

impl Neighbours {
    fn of(input: &Input) -> Self {
        let mut names = input.sibling_names();
        let extension = |name| std::path::Path::new(name).extension().map(ToOwned::to_owned);
        let own = input.file_name().and_then(extension);
        names.sort_by_cached_key(|name| {
            (std::path::Path::new(name).extension() != own.as_deref(), name.clone())
        });
        let mut found: HashMap<_, Vec<_>> = HashMap::new();
        for file in names.iter().take(MOST_NEIGHBOURS).flat_map(|name| input.sibling(name)) {
            // One that cannot be read is reported, if it was needed, as a part that is missing.
            if let Ok(kind) = Kind::of(file.source())
                && kind.links().previous.or(kind.links().next).is_some()
            {
                found.entry(kind.links().own).or_default().push((file, kind));
            }
        }
        Self(found)
    }

    /// Each is given out once, so a cycle ends.
    fn take(&mut self, checksum: u32, fits: impl Fn(&Links) -> bool) -> Option<(Input, Kind)> {
        let alike = self.0.get_mut(&checksum)?;
        Some(alike.remove(alike.iter().position(|(_, kind)| fits(&kind.links()))?))
    }
}

pub(super) fn read(input: &Input, shared: &Shared) -> Result<Set> {
    let opened = Kind::of(input.source())?.read(input, shared)?;
    let (links, mut parts) = (opened.links, VecDeque::from([opened]));
    let mut losses = [None, None];
    if links.previous.or(links.next).is_some() {
        let mut neighbours = Neighbours::of(input);
        for (is_forward, loss) in [false, true].into_iter().zip(&mut losses) {
            let (mut known, mut name) = (links, input.display_name());
            while let Some(wanted) = if is_forward { known.next } else { known.previous } {
                let fits =
                    |it: &Links| if is_forward { known.precedes(it) } else { it.precedes(&known) };
                let missing = || {
                    let cause = format!("no file beside it has the checksum {wanted:08x}");
                    Error::new(ErrorKind::MissingFile, cause)
                };
                let found = neighbours.take(wanted, fits).ok_or_else(missing);
                match found.and_then(|(file, kind)| Ok((kind.read(&file, shared)?, file))) {
                    Ok((part, file)) => {
                        (known, name) = (part.links, file.display_name());
                        if is_forward { parts.push_back(part) } else { parts.push_front(part) }
                    }
                    Err(error) => {
                        let side = if is_forward { "after" } else { "before" };
                        let error = error.context(format_args!("the part {side} {name} is lost"));
                        shared.findings.damage(error.cause());
                        *loss = Some(error.without_range());
                        break;
                    }
                }
            }
        }
    }
    let [loss_before, loss_after] = losses;
    Ok(Set { parts: parts.into(), loss_before, loss_after })
}
