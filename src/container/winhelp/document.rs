//! All the text of a help file, with the tables that tie it together.

use std::collections::{BTreeMap, HashMap};

use super::chain::Chain;
use super::fonts::Fonts;
use super::index::{Keyword, MAIN_KEYWORDS, Tables};
use super::paragraph::{Place, Reader};
use super::phrases::Phrases;
use super::system::System;
use super::topic::{Topic, Walk};
use crate::{Error, ErrorKind, Result, Source};

pub(super) const TOPICS: &str = "|TOPIC";
/// A GID keeps the options of the contents file under keys from here on.
const FIRST_OPTION_KEY: u32 = 0x10000;

/// A line of the contents file, as a GID keeps it. A heading has no target.
pub(super) struct ContentsLine {
    pub(super) text: String,
    pub(super) target: Option<String>,
}

#[derive(Default)]
pub(super) struct Document {
    pub(super) topics: Vec<Topic>,
    pub(super) fonts: Option<Fonts>,
    pub(super) embedded: Vec<Source>,
    pub(super) contexts: BTreeMap<u32, u32>,
    pub(super) context_names: Vec<(u32, String)>,
    pub(super) map_ids: Vec<(u32, u32)>,
    numbers: Vec<u32>,
    /// Each keyword index, by the name of its tree.
    pub(super) indexes: Vec<(String, Vec<Keyword>)>,
    pub(super) contents: Vec<ContentsLine>,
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
    pub(super) fn read(tables: &Tables<'_>, system: Option<&System>) -> Result<Self> {
        let mut document = Self::default();
        if let Some(system) = system {
            document.read_topics(tables, system)?;
        }
        let contexts = tables.contexts();
        document.lost_contexts = contexts.as_ref().err().cloned();
        document.contexts = document.table(contexts)?.into_iter().collect();
        document.context_names = document.table(tables.strings("|TopicId"))?;
        document.map_ids = document.table(tables.map_ids())?;
        document.numbers = document.table(tables.numbers())?;
        document.source_files = document.table(tables.source_files())?;
        for name in tables.keyword_trees() {
            let keywords = tables.keywords(&name);
            if name == MAIN_KEYWORDS {
                document.lost_keywords = keywords.as_ref().err().cloned();
            }
            let keywords = document.table(keywords)?;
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
        let mut targets: HashMap<_, _> =
            document.table(tables.strings("|CntJump"))?.into_iter().collect();
        let lines = document.table(tables.strings("|CntText"))?.into_iter();
        let lines = lines.filter(|(key, _)| *key < FIRST_OPTION_KEY);
        document.contents =
            lines.map(|(key, text)| ContentsLine { text, target: targets.remove(&key) }).collect();
        Ok(document)
    }

    fn table<T: Default>(&mut self, table: Result<T>) -> Result<T> {
        salvage(table, &mut self.errors).map(Option::unwrap_or_default)
    }

    fn read_topics(&mut self, tables: &Tables<'_>, system: &System) -> Result<()> {
        let &Tables { store, budget, .. } = tables;
        let parse = |file| Fonts::parse(&budget.read(&file)?, system, budget);
        let fonts = self.table(store.with_file("|FONT", parse))?;
        let fonts = fonts.unwrap_or_else(|| Fonts::none(system));
        let phrases = Phrases::read(store, system.is_hc30(), budget);
        self.table(phrases.as_ref().map(drop).map_err(Error::clone))?;
        let chain = store.with_file(TOPICS, |file| Chain::read(&file, system, budget));
        self.lost_topics = chain.as_ref().err().cloned();
        if let Some(chain) = &self.table(chain)? {
            let mut reader = Reader::new(&fonts, system.code_page, budget);
            self.topics = Walk { chain, system, phrases: &phrases, budget }.topics(&mut reader);
            self.embedded = reader.embedded;
        }
        self.fonts = Some(fonts);
        Ok(())
    }

    pub(super) fn keywords(&self) -> &[Keyword] {
        let main = self.indexes.iter().find(|(name, _)| name == MAIN_KEYWORDS);
        main.map_or(&[], |(_, keywords)| keywords)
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
        };
        let index = self.index_at(offset)?;
        let blocks = &self.topics.get(index)?.blocks;
        Some((index, blocks.partition_point(|block| block.offset <= offset).saturating_sub(1)))
    }
}
