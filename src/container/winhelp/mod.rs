//! Windows help files from HC30, HC31, HCW 4 and MediaView, and the GID files made from them.
//!
//! The tree has the internal files, each topic as text, and the whole as a web site. Macros are
//! shown and never run. The full-text indexes, MediaView's groups and character tables, and what
//! DLLs draw into a topic are only there as internal files. A `.CNT` file beside it is not read.

mod chain;
mod charset;
mod document;
mod fonts;
mod gallery;
mod html;
mod index;
mod paragraph;
mod phrases;
mod site;
mod system;
mod topic;
mod tree;

use std::sync::Arc;

use document::{Document, TOPICS};
use gallery::Gallery;
pub use index::Keyword;
use index::Tables;
use paragraph::Place;
use site::Site;
use system::System;
use topic::Content;
pub use topic::Topic;
use tree::Publisher;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use super::shared::help_store::{self, Store};
use super::shared::listing::listing;
use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::limit::Limits;
use crate::source::budget::Budget;
use crate::source::deferred::Memo;
use crate::{CodePage, Confidence, Error, Finding, Format, Input, Layer, Probe, Properties};
use crate::{Result, Source, Timestamp};

pub(crate) const FORMAT: &str = "winhelp";

/// A help file.
///
/// ```no_run
/// use sondage::Input;
/// use sondage::container::winhelp::WinHelp;
///
/// let help = WinHelp::open(&Input::open("SOL.HLP")?)?;
/// for topic in help.topics() {
///     println!("{}", topic?);
/// }
/// # Ok::<(), sondage::Error>(())
/// ```
#[derive(Clone)]
pub struct WinHelp(Arc<Inner>);

struct Inner {
    store: Store,
    /// A GID has none, nor has a file that holds only baggage.
    system: Result<Option<System>>,
    code_page: CodePage,
    limits: Limits,
    findings: Findings,
    /// With how much of the limit it left for pictures and pages.
    document: Memo<(Document, usize)>,
    catalog: Memo<Catalog>,
}

pub(crate) fn format() -> Format {
    Format::container(FORMAT, "Windows help (HLP, MVB, GID)", probe, WinHelp::open)
}

/// Annotation and bookmark files have the same signature, and are surer of themselves.
fn probe(probe: &Probe<'_>) -> Confidence {
    Confidence::Likely.when(help_store::has_signature(probe))
}

impl WinHelp {
    /// Reads the directory and `|SYSTEM`. Topics and pictures are decoded when first asked for.
    pub fn open(input: &Input) -> Result<Self> {
        let (store, limits) = (Store::open(FORMAT, input)?, *input.limits());
        let system = store.with_file("|SYSTEM", |file| {
            System::parse(&Budget::new(&limits).read(&file)?, input.code_page())
        });
        let system = system.and_then(|system| match system {
            None if store.has(TOPICS) => {
                Err(Error::malformed("|SYSTEM is missing").in_format(FORMAT))
            }
            system => Ok(system),
        });
        let (findings, known) = (store.findings(), system.as_ref().ok().and_then(Option::as_ref));
        if let Some(error) = known.and_then(|system| system.failure.as_ref()) {
            findings.damage(format_args!("|SYSTEM: {}", error.cause()));
        }
        let code_page = known.map(|system| system.code_page).or(input.code_page());
        let code_page = code_page.unwrap_or(CodePage::WINDOWS_WESTERN);
        let (document, catalog) = Default::default();
        Ok(Self(Arc::new(Inner { store, system, code_page, limits, findings, document, catalog })))
    }

    /// The title of the whole.
    pub fn title(&self) -> Option<String> {
        self.system()?.title()
    }

    /// When it was compiled. The compilers of DOS did not always know their time zone.
    pub fn generated(&self) -> Option<Timestamp> {
        self.system()?.generated()
    }

    /// The code page of its titles and keywords. A typeface can name another for its own text.
    pub fn code_page(&self) -> CodePage {
        self.0.code_page
    }

    /// The topics in the order of the file. The first is `topics/0001.txt` in the tree.
    pub fn topics(&self) -> impl Iterator<Item = Result<&Topic>> {
        self.list(|document| (&document.topics, &document.lost_topics))
    }

    /// The topic that holds the offset of a keyword, a bookmark or an annotation.
    pub fn topic_at(&self, offset: u32) -> Result<Option<&Topic>> {
        self.topic(Place::Offset(offset))
    }

    /// The topic with this context name, in either case. HC30 keeps no names.
    pub fn topic_named(&self, context: &str) -> Result<Option<&Topic>> {
        self.document()?.lost_contexts.clone().map_or(Ok(()), Err)?;
        self.topic(Place::Context(index::context_hash(context)))
    }

    /// The entries of the keyword index.
    pub fn keywords(&self) -> impl Iterator<Item = Result<&Keyword>> {
        self.list(|document| (document.keywords(), &document.lost_keywords))
    }

    fn list<T: 'static>(
        &self,
        part: fn(&Document) -> (&[T], &Option<Error>),
    ) -> impl Iterator<Item = Result<&T>> {
        let ((items, loss), failure) = match self.document() {
            Ok(document) => (part(document), None),
            Err(error) => ((&[][..], &None), Some(Err(error))),
        };
        listing(items, loss).chain(failure)
    }

    fn topic(&self, place: Place) -> Result<Option<&Topic>> {
        let document = self.document()?;
        document.lost_topics.clone().map_or(Ok(()), Err)?;
        Ok(document.find(place).and_then(|(index, _)| document.topics.get(index)))
    }

    fn system(&self) -> Option<&System> {
        self.0.system.as_ref().ok()?.as_ref()
    }

    fn document(&self) -> Result<&Document> {
        self.document_and_rest().map(|(document, _)| document)
    }

    fn document_and_rest(&self) -> Result<&(Document, usize)> {
        let Inner { store, system, code_page, limits, findings, document, .. } = &*self.0;
        let read = || {
            let (system, budget) = (system.as_ref().map_err(Error::clone)?, &Budget::new(limits));
            let tables = Tables { store, code_page: *code_page, budget };
            let document = Document::read(&tables, system.as_ref())?;
            document.errors.iter().for_each(|error| findings.damage(error.cause()));
            Ok((document, budget.left()))
        };
        document.get_or_make(read)
    }

    fn build_catalog(&self) -> Catalog {
        let mut catalog = self.0.store.catalog(self.0.code_page);
        if let Err(error) = self.render_into(&mut catalog) {
            catalog.add_error(ROOT, error.in_format(FORMAT));
        }
        catalog
    }

    fn render_into(&self, catalog: &mut Catalog) -> Result<()> {
        let Inner { store, code_page, limits, findings, .. } = &*self.0;
        let (document, left) = self.document_and_rest()?;
        let budget = &Budget::new(limits);
        budget.spend(budget.left() - left)?;
        let mut gallery = Gallery::new(*code_page, limits, budget);
        gallery.fill(store, &document.embedded, catalog, findings)?;
        if let Some(icon) = self.system().and_then(System::icon) {
            catalog.add(ROOT, Member::file("icon.ico".into(), Source::from_bytes(icon.to_vec())));
        }
        if document.topics.is_empty() && document.contents.is_empty() && document.indexes.is_empty()
        {
            return document.errors.first().cloned().map_or(Ok(()), Err);
        }
        let site = &Site {
            document,
            system: self.system(),
            gallery: &gallery,
            code_page: *code_page,
            title: self.title().unwrap_or_else(|| "Help".into()),
            has_keywords: document.indexes.iter().any(|(_, keywords)| !keywords.is_empty()),
            labels: document.topics.iter().map(site::label_of).collect(),
        };
        Publisher { site, budget, catalog }.publish();
        Ok(())
    }
}

impl Layer for WinHelp {
    fn format(&self) -> &'static str {
        FORMAT
    }

    /// The counts need the text to be decoded, but not the pictures.
    fn properties(&self) -> Properties {
        let store = &self.0.store;
        let system =
            self.system().map(|it| it.properties().with("phrases", phrases::scheme(store)));
        let pictures = store.names().filter_map(gallery::picture_number).count();
        let properties = system.unwrap_or_default().and(store.properties());
        let properties = properties.with("picture_files", pictures);
        let document = match self.document() {
            Ok(document) => document,
            Err(error) => return properties.with("error", error.message()),
        };
        let blocks = document.topics.iter().flat_map(|topic| &topic.blocks);
        let faces = document.fonts.iter().flat_map(|fonts| &fonts.faces).map(|(name, _)| &name[..]);
        properties
            .with("topics", document.topics.len())
            .with(
                "table_records",
                blocks.filter(|it| matches!(it.content, Content::Row(_))).count(),
            )
            .with("keywords", document.keywords().len())
            .with("contexts", document.contexts.len())
            .with("map_ids", document.map_ids.len())
            .with_list("typefaces", faces.filter(|name| !name.is_empty()))
            .with_list("source_files", document.source_files.iter().map(String::as_str))
    }

    fn findings(&self) -> Vec<Finding> {
        // Decoding is what finds most faults. If it fails as a whole, the listing says so.
        _ = self.document();
        self.0.findings.to_vec()
    }
}

file_system_from_catalog!(WinHelp, |this| this.0.catalog.get_or_make(|| Ok(this.build_catalog())));
debug_as_layer!(WinHelp);
