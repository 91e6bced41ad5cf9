//! WinHelp's annotation files (.ANN): the notes that a user attached to the topics of one help file.
//!
//! The help file is not looked for; [`WinHelp::topic_at`](super::winhelp::WinHelp::topic_at) finds
//! a note's topic in it.

use std::collections::HashSet;
use std::fmt::Write;
use std::sync::Arc;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use super::shared::help_store::Store;
use super::shared::listing::listing;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::record::{Cursor, FromBytes, Le16, Le32, until_nul};
use crate::source::budget::Budget;
use crate::text::markup::Plain;
use crate::{CodePage, Confidence, Error, Finding, Format, Input, Layer, Name, Probe, Properties};
use crate::{Result, Source};

pub(crate) const FORMAT: &str = "annotation";

const LINKS: &str = "@LINK";
const VERSION: &str = "@VERSION";
const LONGEST_VERSION: u64 = 8;

#[derive(FromBytes)]
#[repr(C)]
struct Link {
    topic_offset: Le32,
    reserved: [Le32; 2],
}

/// One note.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    topic_offset: u32,
    text: String,
}

impl Note {
    /// The place in the help file that it is attached to.
    pub fn topic_offset(&self) -> u32 {
        self.topic_offset
    }

    /// What the user wrote.
    pub fn text(&self) -> &str {
        &self.text
    }
}

/// An annotation file. Its tree has each note as `OFFSET.txt`.
#[derive(Clone)]
pub struct Annotations(Arc<Inner>);

struct Inner {
    notes: Vec<Note>,
    losses: Vec<Error>,
    properties: Properties,
    findings: Findings,
    catalog: Catalog,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "WinHelp annotations (ANN)", probe, Annotations::open)
}

fn probe(probe: &Probe<'_>) -> Confidence {
    let store = Store::probed(FORMAT, probe);
    Confidence::Certain.when(store.is_some_and(|it| it.has(LINKS) && it.has(VERSION)))
}

impl Annotations {
    /// Reads every note. One that cannot be read is an error in the listing of the root.
    pub fn open(input: &Input) -> Result<Self> {
        let store = Store::open(FORMAT, input)?;
        if !store.has(LINKS) {
            return Err(Error::unrecognised(FORMAT, "there is no list of annotations"));
        }
        let code_page = input.code_page().unwrap_or(CodePage::WINDOWS_WESTERN);
        let (budget, findings) = (Budget::new(input.limits()), store.findings());
        let (mut catalog, mut notes) = (store.catalog(code_page), Vec::new());
        let mut losses = Vec::from_iter(store.failure().cloned());
        let version =
            store.with_file(VERSION, |it| it.read_vec(0, it.len().min(LONGEST_VERSION) as usize));
        let version = version.inspect_err(|error| findings.damage(error.cause())).ok().flatten();
        let links = store.with_file(LINKS, |file| read_links(&budget.read(&file)?));
        let links = links.inspect_err(|error| findings.damage(error.cause())).ok().flatten();
        let mut missing: HashSet<u32> = links.iter().flatten().copied().collect();
        for (stored_name, topic_offset) in store.names().filter_map(|it| Some((it, offset_in(it)?)))
        {
            if !missing.remove(&topic_offset) && links.is_some() {
                findings.note(format_args!("{LINKS} does not list the note at {topic_offset}"));
            }
            let name = Name::from(format!("{topic_offset}.txt").as_str());
            let text = store.with_file(stored_name, |file| {
                let text = code_page.decode(until_nul(&budget.read(&file)?));
                budget.spend(text.len())?;
                Ok((budget.render(|page| write!(page, "{}", Plain(&text)))?, text))
            });
            match text.map(Option::unwrap_or_default) {
                Ok((shown, text)) => {
                    catalog.add(ROOT, Member::file(name, Source::from_bytes(shown)));
                    notes.push(Note { topic_offset, text });
                }
                Err(error) => {
                    catalog.add_error(ROOT, error.clone().with_path(name));
                    losses.push(error);
                }
            }
        }
        for offset in links.iter().flatten().filter(|offset| missing.contains(offset)) {
            let error =
                Error::malformed(format_args!("the text of the note at {offset} is missing"));
            findings.damage(error.cause());
            losses.push(error.in_format(FORMAT));
        }
        notes.sort_by_key(Note::topic_offset);
        let properties = store.properties().with_some("version", version.as_deref());
        Ok(Self(Arc::new(Inner { notes, losses, properties, findings, catalog })))
    }

    /// The notes, in the order of their topics, and then an error for each that is lost.
    pub fn notes(&self) -> impl Iterator<Item = Result<&Note>> {
        listing(&self.0.notes, &self.0.losses)
    }
}

fn read_links(bytes: &[u8]) -> Result<Vec<u32>> {
    let mut cursor = Cursor::new(FORMAT, bytes, 0);
    let count = cursor.read::<Le16>()?.get();
    (0..count).map(|_| Ok(cursor.read::<Link>()?.topic_offset.get())).collect()
}

/// A note's file is named `OFFSET!0`.
fn offset_in(name: &[u8]) -> Option<u32> {
    str::from_utf8(name.strip_suffix(b"!0")?).ok()?.parse().ok()
}

impl Layer for Annotations {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let fields = |note: &Note| {
            Properties::new().with("topic_offset", note.topic_offset).with("text", note.text())
        };
        let properties = self.0.properties.clone().with("note_count", self.0.notes.len());
        properties.with_list("notes", self.0.notes.iter().map(fields))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

file_system_from_catalog!(Annotations, |this| Ok(&this.0.catalog));
debug_as_layer!(Annotations);
