//! WinHelp's bookmark file, `WINHELP.BMK`, which holds a user's bookmarks for all help files.
//!
//! The help files are not looked for; [`WinHelp::topic_at`](super::winhelp::WinHelp::topic_at)
//! finds a bookmark's topic in one.

use std::fmt::Write;
use std::path::Path;
use std::sync::Arc;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use super::shared::help_store::Store;
use super::shared::listing::listing;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::name::printable;
use crate::record::{Cursor, FromBytes, Le16, Le32};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{
    CodePage, Confidence, Finding, Format, Input, Layer, Probe, Properties, Result, Source,
};
use crate::{Error, Timestamp};

pub(crate) const FORMAT: &str = "bookmark";

/// An internal file is named after its help file and, in hexadecimal, the time that was compiled.
const TIME_DIGITS: usize = 8;

#[derive(FromBytes)]
#[repr(C)]
struct ListHeader {
    version: Le16,
    generated: Le32,
    count: Le16,
    len: Le16,
}

#[derive(FromBytes)]
#[repr(C)]
struct Place {
    topic_offset: Le32,
    reserved: Le32,
}

/// One bookmark.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bookmark {
    help_file: String,
    generated: Timestamp,
    topic_offset: u32,
    title: String,
}

impl Bookmark {
    /// The name of its help file, without the extension.
    pub fn help_file(&self) -> &str {
        &self.help_file
    }

    /// When that help file was compiled, which tells its versions apart.
    pub fn help_file_generated(&self) -> Timestamp {
        self.generated
    }

    /// The place in the help file.
    pub fn topic_offset(&self) -> u32 {
        self.topic_offset
    }

    /// The name that the user gave it.
    pub fn title(&self) -> &str {
        &self.title
    }
}

/// A bookmark file. Its tree has a `.txt` list for each help file.
#[derive(Clone)]
pub struct Bookmarks(Arc<Inner>);

struct Inner {
    bookmarks: Vec<Bookmark>,
    losses: Vec<Error>,
    properties: Properties,
    findings: Findings,
    catalog: Catalog,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "WinHelp bookmarks (BMK)", probe, Bookmarks::open)
}

/// Only its name tells a file with no bookmarks from any other empty store.
fn probe(probe: &Probe<'_>) -> Confidence {
    let Some(store) = Store::probed(FORMAT, probe) else { return Confidence::No };
    let extension = probe.input().file_name().and_then(|name| Path::new(name).extension());
    let is_named = extension.is_some_and(|it| it.eq_ignore_ascii_case("bmk"));
    let has_only_lists = store.names().all(|name| help_file_in(name).is_some());
    Confidence::Certain.when(has_only_lists && (is_named || store.names().next().is_some()))
}

impl Bookmarks {
    /// Reads every bookmark. A list that cannot be read is an error in the listing of the root.
    pub fn open(input: &Input) -> Result<Self> {
        let store = Store::open(FORMAT, input)?;
        let code_page = input.code_page().unwrap_or(CodePage::WINDOWS_WESTERN);
        let budget = Budget::new(input.limits());
        let (mut catalog, mut bookmarks) = (store.catalog(code_page), Vec::new());
        let mut losses = Vec::from_iter(store.failure().cloned());
        for stored_name in store.names() {
            let help_file = code_page.decode(help_file_in(stored_name).unwrap_or(stored_name));
            let text = store.with_file(stored_name, |file| {
                let first = bookmarks.len();
                read_list(&budget.read(&file)?, &help_file, code_page, &budget, &mut bookmarks)?;
                budget.render(|page| {
                    bookmarks[first..].iter().try_for_each(|it| {
                        writeln!(page, "{}\t{}", it.topic_offset, printable(&it.title))
                    })
                })
            });
            let name = code_page.name(&[stored_name, b".txt"].concat());
            match text.map(Option::unwrap_or_default) {
                Ok(text) => _ = catalog.add(ROOT, Member::file(name, Source::from_bytes(text))),
                Err(error) => {
                    catalog.add_error(ROOT, error.clone().with_path(name));
                    losses.push(error);
                }
            }
        }
        let (properties, findings) = (store.properties(), store.findings());
        Ok(Self(Arc::new(Inner { bookmarks, losses, properties, findings, catalog })))
    }

    /// The bookmarks of all help files, and then an error for each list that breaks off.
    pub fn bookmarks(&self) -> impl Iterator<Item = Result<&Bookmark>> {
        listing(&self.0.bookmarks, &self.0.losses)
    }
}

fn help_file_in(name: &[u8]) -> Option<&[u8]> {
    let (stem, time) = name.split_last_chunk::<TIME_DIGITS>()?;
    time.iter().all(u8::is_ascii_hexdigit).then_some(stem)
}

fn read_list(
    bytes: &[u8],
    help_file: &str,
    code_page: CodePage,
    budget: &Budget,
    bookmarks: &mut Vec<Bookmark>,
) -> Result<()> {
    let mut cursor = Cursor::new(FORMAT, bytes, 0);
    let header: ListHeader = cursor.read()?;
    let generated = Timestamp::from_unix(header.generated.get().into());
    for _ in 0..header.count.get() {
        let topic_offset = cursor.read::<Place>()?.topic_offset.get();
        let title = code_page.decode(cursor.take_until_nul()?);
        budget.spend(ENTRY_COST + help_file.len() + title.len())?;
        bookmarks.push(Bookmark {
            help_file: help_file.to_owned(),
            generated,
            topic_offset,
            title,
        });
    }
    Ok(())
}

impl Layer for Bookmarks {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        let fields = |bookmark: &Bookmark| {
            Properties::new()
                .with("help_file", bookmark.help_file())
                .with("generated", bookmark.generated)
                .with("topic_offset", bookmark.topic_offset)
                .with("title", bookmark.title())
        };
        let properties = self.0.properties.clone().with("bookmark_count", self.0.bookmarks.len());
        properties.with_list("bookmarks", self.0.bookmarks.iter().map(fields))
    }

    fn findings(&self) -> Vec<Finding> {
        self.0.findings.to_vec()
    }
}

file_system_from_catalog!(Bookmarks, |this| Ok(&this.0.catalog));
debug_as_layer!(Bookmarks);
