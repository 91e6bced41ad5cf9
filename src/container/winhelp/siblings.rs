//! Which file each name in a jump stands for: this one, or one that is extracted beside it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use super::WinHelp;
use super::contents::Contents;
use super::document::Document;
use super::jump::{Jump, file_key};
use crate::finding::Findings;
use crate::source::budget::Budget;
use crate::{ErrorKind, Input, Result};

/// With this many of its topics at hand and none missing, an absent file is this one renamed.
const ENOUGH_TO_BE_RENAMED: usize = 3;
const MOST_NAMED_FILES: usize = 1024;

/// By the names that can be followed: another file, or none for this one itself.
pub(super) type NamedFiles = BTreeMap<String, Option<Sibling>>;

/// Another help file of the same folder.
pub(super) struct Sibling {
    /// The name that its site has in the output.
    pub(super) folder: Vec<u8>,
    pub(super) document: Arc<Document>,
}

/// What the jumps into one file find in the file at hand.
#[derive(Default)]
struct Tally {
    found: BTreeSet<(usize, usize)>,
    has_missing: bool,
}

/// `jumps` are all that the site has.
pub(super) fn named_files(
    document: &Document,
    contents: &Contents,
    jumps: impl Iterator<Item = Jump>,
    input: &Input,
    findings: &Findings,
) -> NamedFiles {
    let linked = contents.linked_files.iter().map(|name| (name.clone(), Tally::default()));
    let mut named: BTreeMap<_, _> = linked.collect();
    for Jump { file, goal, .. } in jumps {
        let has_room = |name: &String| named.len() < MOST_NAMED_FILES || named.contains_key(name);
        let Some(tally) = file.filter(has_room).map(|it| named.entry(it).or_default()) else {
            continue;
        };
        match goal.place_in(document).map(|place| document.find(place)) {
            Some(Some(place)) => _ = tally.found.insert(place),
            Some(None) => tally.has_missing = true,
            None => {}
        }
    }
    let (mut files, work) = (BTreeMap::new(), Budget::new(input.limits()));
    for (name, Tally { found, has_missing }) in named {
        let is_absent = || beside(input, &name).is_ok_and(|file| file.is_none());
        let may_be_renamed = !has_missing && found.len() >= ENOUGH_TO_BE_RENAMED;
        if is_own_name(input, &name) || may_be_renamed && is_absent() {
            files.insert(name, None);
            continue;
        }
        match Sibling::open(input, &name, &work) {
            Ok(Some(sibling)) => _ = files.insert(name, Some(sibling)),
            Ok(None) => {}
            Err(error) => {
                findings.note(format_args!("jumps into {name} are no links: {}", error.cause()));
            }
        }
    }
    files
}

/// A compressed file has lost the last letter of its name.
fn is_own_name(input: &Input, name: &str) -> bool {
    let own = input.file_name().and_then(|own| file_key(&own.to_string_lossy()));
    own.is_some_and(|own| match own.strip_suffix(['_', '$']) {
        Some(start) => name.strip_prefix(start).is_some_and(|rest| rest.len() == 1),
        None => own == name,
    })
}

/// A file of the same folder. The search folders are not part of what is extracted.
fn beside(input: &Input, name: &str) -> Result<Option<Input>> {
    match input.folder().map(|folder| folder.open(Path::new(name))) {
        Some(Ok((source, name, _))) => Ok(Some(input.with_source(source).located(name, None))),
        Some(Err(error)) if error.kind() != ErrorKind::MissingFile => Err(error),
        _ => Ok(None),
    }
}

impl Sibling {
    /// Each is decoded as it is for its own site, and `work` bounds how many are.
    fn open(input: &Input, name: &str, work: &Budget) -> Result<Option<Self>> {
        let Some(name_of_inside) = &input.name_of_inside else { return Ok(None) };
        let Some(file) = beside(input, name)? else { return Ok(None) };
        work.spend(1)?;
        let decoded = WinHelp::open(&file).and_then(|help| help.document_and_rest().cloned());
        let (document, left) = decoded?;
        work.spend((Budget::new(input.limits()).left() - left).min(work.left()))?;
        let folder = name_of_inside(file.file_name().unwrap_or_default().as_encoded_bytes());
        Ok(Some(Self { folder: folder.into_encoded_bytes(), document }))
    }
}
