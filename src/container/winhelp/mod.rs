//! Windows help files from HC30, HC31, HCW 4 and MediaView, and the GID files made from them.
//!
//! The tree has the internal files, each topic as text, and the whole as a web site. Macros are
//! never run, but those that only go somewhere become links. The full-text indexes, MediaView's
//! groups and character tables, and what DLLs draw into a topic are only there as internal files.

mod chain;
mod contents;
mod document;
mod fonts;
mod gallery;
mod html;
mod index;
mod jump;
mod links;
mod lists;
mod macros;
mod paragraph;
mod phrases;
mod reading;
mod siblings;
mod site;
mod system;
mod topic;
mod tree;
mod walk;

use std::sync::Arc;

use contents::{Contents, Line, Loader};
use document::{Document, TOPICS};
use gallery::Gallery;
pub use index::Keyword;
use jump::Jump;
use links::Links;
use paragraph::Place;
use reading::{Claims, Samples};
use site::Site;
use system::System;
use topic::Content;
pub use topic::Topic;
use tree::Publisher;

use super::shared::catalog::{Catalog, Member, ROOT, file_system_from_catalog};
use super::shared::help_store::{self, Store};
use super::shared::listing::listing;
use super::shg::Lettering;
use crate::finding::Findings;
use crate::format::debug_as_layer;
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
    claims: Claims,
    /// For the contents file and the other help files beside it.
    input: Input,
    findings: Findings,
    /// With how much of the limit it left for pictures and pages.
    document: Memo<(Arc<Document>, usize)>,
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
        let store = Store::open(FORMAT, input)?;
        let system = store
            .with_file("|SYSTEM", |file| System::parse(&Budget::new(input.limits()).read(&file)?));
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
        let (claims, input) = (Claims::new(known, input.code_page()), input.clone());
        let (document, catalog) = Default::default();
        Ok(Self(Arc::new(Inner { store, system, claims, input, findings, document, catalog })))
    }

    /// The title of the whole.
    pub fn title(&self) -> Option<String> {
        self.system()?.title(self.code_page())
    }

    /// When it was compiled. The compilers of DOS did not always know their time zone.
    pub fn generated(&self) -> Option<Timestamp> {
        self.system()?.generated()
    }

    /// The code page of its titles and keywords. A typeface can name another for its own text.
    ///
    /// The text has a say in it, so this and [`title`](Self::title) decode the topics.
    pub fn code_page(&self) -> CodePage {
        let stated = || self.0.claims.weigh(&Samples::default()).code_page;
        self.document().map_or_else(|_| stated(), Document::code_page)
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
        let document = self.document()?;
        document.lost_contexts.clone().map_or(Ok(()), Err)?;
        self.topic(document.place_named(context))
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
        self.document_and_rest().map(|(document, _)| &**document)
    }

    fn document_and_rest(&self) -> Result<&(Arc<Document>, usize)> {
        let Inner { store, system, claims, input, findings, document, .. } = &*self.0;
        document.get_or_make(|| {
            let system = system.as_ref().map_err(Error::clone)?.as_ref();
            let (document, left) = Document::read(store, system, claims, input.limits())?;
            document.errors.iter().for_each(|error| findings.damage(error.cause()));
            document.notes.iter().for_each(|note| findings.note(note));
            Ok((Arc::new(document), left))
        })
    }

    fn build_catalog(&self) -> Catalog {
        let mut catalog = self.0.store.catalog(self.code_page());
        if let Err(error) = self.render_into(&mut catalog) {
            catalog.add_error(ROOT, error.in_format(FORMAT));
        }
        catalog
    }

    fn contents(&self, document: &Document, budget: &Budget) -> Result<Contents> {
        let (Inner { input, findings, .. }, code_page) = (&*self.0, document.code_page());
        let Some(system) = self.system() else { return Ok(document.contents.clone()) };
        let (seen, contents) = Default::default();
        let loader = Loader { input, code_page, budget, findings, seen, contents };
        loader.load(system.contents_file(code_page).as_deref())
    }

    fn render_into(&self, catalog: &mut Catalog) -> Result<()> {
        let Inner { store, claims, input, findings, .. } = &*self.0;
        let ((document, left), system) = (self.document_and_rest()?, self.system());
        let (budget, code_page) = (&Budget::new(input.limits()), document.code_page());
        budget.spend(budget.left() - left)?;
        let lettering = Lettering { code_page, is_chosen: claims.chosen.is_some() };
        let mut gallery = Gallery::new(lettering, input.limits(), budget);
        gallery.fill(store, &document.embedded, catalog, findings)?;
        if let Some(icon) = system.and_then(System::icon) {
            catalog.add(ROOT, Member::file("icon.ico".into(), Source::from_bytes(icon.to_vec())));
        }
        if document.topics.is_empty()
            && document.contents.lines.is_empty()
            && document.indexes.is_empty()
        {
            return document.errors.first().cloned().map_or(Ok(()), Err);
        }
        let (contents, none) = (self.contents(document, budget), Contents::default());
        let known = contents.as_ref().unwrap_or(&none);
        let at_start = system.into_iter().flat_map(|system| system.macros(code_page));
        let jumps = (document.topics.iter().flat_map(Topic::jumps))
            .chain(gallery.hotspots().flat_map(Jump::of_area))
            .chain(known.lines.iter().flat_map(Line::jumps))
            .chain(at_start.flat_map(|command| macros::jumps(&command)));
        let files = siblings::named_files(document, known, jumps, input, findings);
        let site = &Site {
            document,
            system,
            gallery: &gallery,
            links: &Links { document, contents: known, files },
            title: self.title().unwrap_or_else(|| "Help".into()),
            room_for_popups: (budget.left() / 4).into(),
        };
        Publisher { site, budget, catalog }.publish(&contents);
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
        let system = self.system().map(|it| it.properties(self.code_page()));
        let system = system.map(|it| it.with("phrases", phrases::scheme(store)));
        let pictures = store.names().filter_map(gallery::picture_number).count();
        let properties = system.unwrap_or_default().and(store.properties());
        let properties = properties.with("picture_files", pictures);
        let document = match self.document() {
            Ok(document) => document,
            Err(error) => return properties.with("error", error.message()),
        };
        let blocks = document.topics.iter().flat_map(|topic| &topic.blocks);
        let faces = document.fonts.iter().flat_map(|fonts| &fonts.faces).map(|(name, _)| &name[..]);
        // A GID has no `|SYSTEM` to show it with.
        let code_page = self.system().is_none().then(|| document.code_page().number());
        properties
            .with_some("code_page", code_page)
            .with("code_page_source", document.code_page_source)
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
