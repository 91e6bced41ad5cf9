//! All the text of a help file, with the tables that tie it together.

use std::cell::Cell;
use std::collections::{BTreeMap, HashMap};
use std::sync::OnceLock;

use super::chain::Chain;
use super::contents::Contents;
use super::fonts::Fonts;
use super::index::{Keyword, MAIN_KEYWORDS, RELATED_KEYWORDS, Tables, context_hash};
use super::paragraph::{Place, Reader};
use super::phrases::Phrases;
use super::reading::{Claims, Decoder, Samples};
use super::system::System;
use super::topic::Topic;
use super::walk::Walk;
use crate::container::shared::help_store::Store;
use crate::limit::Limits;
use crate::source::budget::Budget;
use crate::{CodePage, Error, ErrorKind, Result, Source};

pub(super) const TOPICS: &str = "|TOPIC";

#[derive(Default)]
pub(super) struct Document {
    pub(super) topics: Vec<Topic>,
    /// What each topic is called in a list.
    pub(super) labels: Vec<String>,
    /// The index of the topic that WinHelp opens with.
    pub(super) first_topic: Option<usize>,
    code_page: Option<CodePage>,
    /// Whether the code page was stored, guessed or chosen.
    pub(super) code_page_source: &'static str,
    pub(super) fonts: Option<Fonts>,
    pub(super) embedded: Vec<Source>,
    pub(super) contexts: BTreeMap<u32, u32>,
    pub(super) context_names: Vec<(u32, String)>,
    pub(super) map_ids: Vec<(u32, u32)>,
    by_map_id: HashMap<u32, u32>,
    numbers: Vec<u32>,
    /// Each keyword index, by the name of its tree.
    pub(super) indexes: Vec<(String, Vec<Keyword>)>,
    pub(super) has_keywords: bool,
    /// By the name of a tree and a keyword in lower case, the indexes of both.
    by_keyword: OnceLock<HashMap<(String, String), (usize, usize)>>,
    /// That of a GID.
    pub(super) contents: Contents,
    pub(super) notes: Vec<String>,
    pub(super) source_files: Vec<String>,
    /// The tables that had to be done without.
    pub(super) errors: Vec<Error>,
    /// Those of the errors that cost the topics, their context names and the main keywords.
    pub(super) lost_topics: Option<Error>,
    pub(super) lost_contexts: Option<Error>,
    pub(super) lost_keywords: Option<Error>,
}

/// Sets a damaged part aside. A failure of the storage is passed on: a page must not come out
/// differently because of one.
pub(super) fn salvage<T>(part: Result<T>, errors: &mut Vec<Error>) -> Result<Option<T>> {
    match part {
        Err(error) if error.kind() != ErrorKind::Io => {
            errors.push(error);
            Ok(None)
        }
        part => part.map(Some),
    }
}

impl Document {
    /// With how much of the limit it leaves. It is read again if the text shows that it is in
    /// other code pages than the file states.
    pub(super) fn read(
        store: &Store,
        system: Option<&System>,
        claims: &Claims,
        limits: &Limits,
    ) -> Result<(Self, usize)> {
        let read = |reading| {
            let (decoder, budget) = (Decoder::new(claims, reading), &Budget::new(limits));
            let document = Self::read_with(&Tables { store, decoder: &decoder, budget }, system)?;
            Result::<_>::Ok((document, budget.left(), decoder.samples.into_inner()))
        };
        let stated = claims.weigh(&Samples::default());
        let (mut document, mut left, samples) = read(stated.clone())?;
        let weighed = claims.weigh(&samples);
        if weighed != stated {
            drop(document);
            (document, left, _) = read(weighed.clone())?;
        }
        let grounds = claims.grounds(&weighed, &samples);
        (document.code_page, document.code_page_source) = (Some(weighed.code_page), grounds.source);
        document.notes.extend(grounds.notes);
        Ok((document, left))
    }

    fn read_with(tables: &Tables<'_>, system: Option<&System>) -> Result<Self> {
        let mut document = Self::default();
        if let Some(system) = system {
            // The title is evidence of the code page too.
            tables.decoder.plain(system.stored_title());
            document.read_topics(tables, system)?;
        }
        let contexts = tables.contexts();
        document.lost_contexts = contexts.as_ref().err().cloned();
        document.contexts = document.table(contexts)?.into_iter().collect();
        document.context_names = document.table(tables.strings("|TopicId"))?;
        document.map_ids = document.table(tables.map_ids())?;
        document.by_map_id = document.map_ids.iter().rev().copied().collect();
        document.numbers = document.table(tables.numbers())?;
        document.source_files = document.table(tables.source_files())?;
        for name in tables.keyword_trees() {
            let keywords = tables.keywords(&name);
            if name == MAIN_KEYWORDS {
                document.lost_keywords = keywords.as_ref().err().cloned();
            }
            let keywords = document.table(keywords)?;
            document.has_keywords |= !keywords.is_empty();
            document.indexes.push((name, keywords));
        }
        let titles = document.table(tables.strings("|TTLBTREE"))?;
        // HC30 cuts a long title short in the topic's own header.
        for (offset, title) in titles.into_iter().filter(|_| system.is_some_and(System::is_hc30)) {
            let topic = document.index_at(offset).and_then(|index| document.topics.get_mut(index));
            let topic = topic.filter(|it| it.offset == offset && title.starts_with(&it.title));
            if let Some(topic) = topic {
                topic.title = title;
            }
        }
        let contents = Contents::of_gid(tables, document.source_files.first().map(String::as_str));
        document.contents = document.table(contents)?;
        document.labels = document.topics.iter().map(Topic::label).collect();
        document.first_topic = system.filter(|_| !document.topics.is_empty()).map(|system| {
            let place = system.contents().map_or(Place::Number(0), Place::Offset);
            document.find(place).map_or(0, |(index, _)| index)
        });
        Ok(document)
    }

    fn table<T: Default>(&mut self, table: Result<T>) -> Result<T> {
        salvage(table, &mut self.errors).map(Option::unwrap_or_default)
    }

    fn read_topics(&mut self, tables: &Tables<'_>, system: &System) -> Result<()> {
        let &Tables { store, decoder, budget } = tables;
        let parse = |file| Fonts::parse(&budget.read(&file)?, system, decoder, budget);
        let fonts = self.table(store.with_file("|FONT", parse))?;
        let fonts = fonts.unwrap_or_else(Fonts::none);
        let phrases = Phrases::read(store, system.is_hc30(), budget);
        self.table(phrases.as_ref().map(drop).map_err(Error::clone))?;
        let chain = store.with_file(TOPICS, |file| Chain::read(&file, system, budget));
        self.lost_topics = chain.as_ref().err().cloned();
        if let Some(chain) = &self.table(chain)? {
            let mut reader = Reader::new(&fonts, decoder, budget);
            let (phrases, short_texts) = (&phrases, Cell::new(0));
            let walk = Walk { chain, system, phrases, decoder, budget, short_texts };
            self.topics = walk.topics(&mut reader);
            if let count @ 1.. = walk.short_texts.get() {
                self.notes.push(format!(
                    "packed text is shorter than stated in {count} of the records, and is kept"
                ));
            }
            self.embedded = reader.embedded;
        }
        self.fonts = Some(fonts);
        Ok(())
    }

    pub(super) fn keywords(&self) -> &[Keyword] {
        let main = self.indexes.iter().find(|(name, _)| name == MAIN_KEYWORDS);
        main.map_or(&[], |(_, keywords)| keywords)
    }

    pub(super) fn code_page(&self) -> CodePage {
        self.code_page.unwrap_or(CodePage::WINDOWS_WESTERN)
    }

    /// A keyword in either case, with the index of its tree and its own.
    pub(super) fn keyword(&self, tree: &str, word: &str) -> Option<((usize, usize), &Keyword)> {
        let key = |tree: &str, word: &str| (tree.to_owned(), word.trim().to_lowercase());
        let by_keyword = self.by_keyword.get_or_init(|| {
            let mut all = HashMap::new();
            let trees = self.indexes.iter().enumerate();
            let is_linked_to = |name: &str| [MAIN_KEYWORDS, RELATED_KEYWORDS].contains(&name);
            for (tree, (name, keywords)) in trees.filter(|(_, (name, _))| is_linked_to(name)) {
                for (number, keyword) in keywords.iter().enumerate() {
                    all.entry(key(name, keyword.text())).or_insert((tree, number));
                }
            }
            all
        });
        let &(tree, number) = by_keyword.get(&key(tree, word))?;
        Some(((tree, number), self.indexes.get(tree)?.1.get(number)?))
    }

    pub(super) fn place_named(&self, context: &str) -> Place {
        let stored = self.code_page().encode(context);
        Place::Context(context_hash(stored.as_deref().unwrap_or(context.as_bytes())))
    }

    /// The index of the topic that holds an offset.
    pub(super) fn index_at(&self, offset: u32) -> Option<usize> {
        self.topics.partition_point(|topic| topic.offset <= offset).checked_sub(1)
    }

    /// The index of a topic, and of the block in it.
    pub(super) fn find(&self, place: Place) -> Option<(usize, usize)> {
        let offset = match place {
            Place::Offset(offset) => offset,
            Place::Number(number) => *self.numbers.get(number as usize)?,
            Place::Context(hash) => *self.contexts.get(&hash)?,
            Place::MapId(id) => *self.by_map_id.get(&id)?,
        };
        let index = self.index_at(offset)?;
        let blocks = &self.topics.get(index)?.blocks;
        Some((index, blocks.partition_point(|block| block.offset <= offset).saturating_sub(1)))
    }
}
