//! A topic, and its plain text.

use std::fmt::{self, Display};

use super::jump::Jump;
use super::macros;
use super::paragraph::{Item, Paragraph, Place, Row, Run, Target};
use crate::Error;
use crate::text::markup::Plain;

const LONGEST_EXCERPT: usize = 60;

pub(super) enum Content {
    Paragraphs(Vec<Paragraph>),
    Row(Row),
}

pub(super) struct Block {
    pub(super) offset: u32,
    /// Whether it is in the region at the top that does not scroll.
    pub(super) is_in_banner: bool,
    pub(super) content: Content,
}

/// One page of a help file. It prints as its title, its text and the macros in it.
#[derive(Default)]
pub struct Topic {
    pub(super) offset: u32,
    pub(super) title: String,
    pub(super) macros: Vec<String>,
    pub(super) neighbours: [Option<Place>; 2],
    pub(super) blocks: Vec<Block>,
    pub(super) damage: Option<Error>,
    /// The memory that it takes, which is about the length of its page too.
    pub(super) weight: usize,
}

impl Topic {
    /// Its title, which is empty for most pop-ups.
    pub fn title(&self) -> &str {
        &self.title
    }

    /// Where it begins, as keywords, bookmarks and annotations count.
    pub fn offset(&self) -> u32 {
        self.offset
    }

    /// The macros that WinHelp runs when it shows the topic.
    pub fn macros(&self) -> &[String] {
        &self.macros
    }

    /// Why a part of it is missing, if one is.
    pub fn damage(&self) -> Option<&Error> {
        self.damage.as_ref()
    }

    pub(super) fn paragraphs(&self) -> impl Iterator<Item = &Paragraph> {
        let cells = self.blocks.iter().flat_map(|block| match &block.content {
            Content::Paragraphs(paragraphs) => std::slice::from_ref(paragraphs),
            Content::Row(row) => &row.cells[..],
        });
        cells.flatten()
    }

    /// Its title, or else its first words.
    pub(super) fn label(&self) -> String {
        if !self.title.trim().is_empty() {
            return self.title.clone();
        }
        let paragraphs = self.paragraphs().flat_map(|paragraph| {
            let texts = paragraph.runs.iter().map(|run| match &run.item {
                Item::Text(text) => text,
                _ => " ",
            });
            texts.chain([" "])
        });
        let mut characters = paragraphs.flat_map(str::chars).skip_while(|it| it.is_whitespace());
        match characters.by_ref().take(LONGEST_EXCERPT).collect::<String>().trim_end() {
            "" => "(untitled)".into(),
            words if characters.any(|it| !it.is_whitespace()) => format!("{words}…"),
            words => words.into(),
        }
    }

    /// Each run, and whether it is the first of its hotspot.
    fn runs(&self) -> impl Iterator<Item = (&Run, bool)> {
        let mut last: Option<&Run> = None;
        let runs = self.paragraphs().flat_map(|it| &it.runs);
        runs.map(move |run| (run, last.replace(run).is_none_or(|last| !last.shares_hotspot(run))))
    }

    /// All but those of its pictures.
    pub(super) fn jumps(&self) -> impl Iterator<Item = Jump> {
        let hotspots =
            self.runs().filter_map(|(run, is_new)| run.hotspot.as_ref().filter(|_| is_new));
        let hotspots = hotspots.filter(|hotspot| !matches!(hotspot.target, Target::Macro(_)));
        hotspots
            .flat_map(|it| Jump::of_hotspot(it))
            .chain(self.all_macros().flat_map(macros::jumps))
    }

    /// Each macro of the topic, its hotspots and its buttons.
    pub(super) fn all_macros(&self) -> impl Iterator<Item = &str> {
        let in_runs = self.runs().filter_map(|(run, is_new)| {
            match (&run.item, run.hotspot.as_ref().map(|hotspot| &hotspot.target)) {
                (Item::Button { command, .. }, _) => Some(&command[..]),
                (_, Some(Target::Macro(command))) if is_new => Some(&command[..]),
                _ => None,
            }
        });
        // A button and the words beside it often have the same one.
        let mut shown = None;
        let all = self.macros.iter().map(String::as_str).chain(in_runs);
        all.filter(move |command| shown.replace(*command) != Some(command))
    }
}

impl Display for Topic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.title.is_empty() {
            writeln!(f, "{}\n", Plain(&self.title))?;
        }
        self.blocks.iter().try_for_each(|block| block.fmt(f))?;
        self.all_macros().try_for_each(|command| writeln!(f, "[macro: {}]", Plain(command)))
    }
}

impl Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.content {
            Content::Paragraphs(paragraphs) => write_paragraphs(f, paragraphs, "\n")?,
            Content::Row(row) => row.cells.iter().enumerate().try_for_each(|(column, cell)| {
                f.write_str(if column == 0 { "" } else { "\t" })?;
                write_paragraphs(f, cell, " ")
            })?,
        }
        writeln!(f)
    }
}

impl fmt::Debug for Topic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut fields = f.debug_struct("Topic");
        fields.field("title", &self.title).field("offset", &self.offset).finish_non_exhaustive()
    }
}

fn write_paragraphs(f: &mut fmt::Formatter<'_>, all: &[Paragraph], separator: &str) -> fmt::Result {
    for (index, paragraph) in all.iter().enumerate() {
        f.write_str(if index == 0 { "" } else { separator })?;
        paragraph.runs.iter().try_for_each(|run| match &run.item {
            Item::Text(text) => Plain(text).fmt(f),
            Item::LineBreak => f.write_str(separator),
            Item::Tab => f.write_str("\t"),
            Item::Button { label, .. } => write!(f, "[{}]", Plain(label)),
            Item::Window(text) => write!(f, "[embedded: {}]", Plain(text)),
            Item::Picture { .. } => Ok(()),
        })?;
    }
    Ok(())
}
