//! A help file as a web site: the frame of every page, the lists, and the style sheet.
//!
//! Every address is made from numbers, and all text from the file goes through an escape.

use std::fmt::{self, Display, Write};

use super::charset::{Charset, language_of};
use super::document::Document;
use super::fonts::Style;
use super::gallery::Gallery;
use super::index::MAIN_KEYWORDS;
use super::paragraph::{Item, Place};
use super::system::System;
use super::topic::Topic;
use crate::CodePage;
use crate::source::budget::Page;
use crate::text::markup::{CssString, Escaped};

pub(super) const FRONT_PAGE: &str = "index.html";
pub(super) const CONTENTS_PAGE: &str = "contents.html";
pub(super) const KEYWORDS_PAGE: &str = "keywords.html";
pub(super) const STYLE_SHEET: &str = "style.css";
pub(super) const TOPIC_FOLDER: &str = "topics";

const POLICY: &str = "default-src 'none'; img-src 'self'; style-src 'self' 'unsafe-inline'; \
                      base-uri 'none'; form-action 'none'";
const LONGEST_EXCERPT: usize = 60;
/// Smaller sizes were only used to make space.
const SMALLEST_POINTS: f32 = 1.0;

pub(super) struct Site<'a> {
    pub(super) document: &'a Document,
    pub(super) system: Option<&'a System>,
    pub(super) gallery: &'a Gallery<'a>,
    pub(super) code_page: CodePage,
    pub(super) title: String,
    pub(super) has_keywords: bool,
    /// What each topic is called in a list.
    pub(super) labels: Vec<String>,
}

pub(super) fn topic_stem(index: usize) -> String {
    format!("{:04}", index + 1)
}

/// A topic's title, or else its first words.
pub(super) fn label_of(topic: &Topic) -> String {
    if !topic.title.trim().is_empty() {
        return topic.title.clone();
    }
    let paragraphs = topic.paragraphs().flat_map(|paragraph| {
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

impl Site<'_> {
    /// The address of a place, seen from the root.
    pub(super) fn address(&self, place: Place) -> Option<impl Display + use<>> {
        let (index, block) = self.document.find(place)?;
        // The first block below a banner is as good as the top.
        let blocks = &self.document.topics.get(index)?.blocks;
        let is_top =
            block.checked_sub(1).and_then(|it| blocks.get(it)).is_none_or(|it| it.is_in_banner);
        Some(fmt::from_fn(move |f| {
            write!(f, "{TOPIC_FOLDER}/{}.html", topic_stem(index))?;
            if is_top { Ok(()) } else { write!(f, "#b{block}") }
        }))
    }

    /// The head and the bar of links. `root` leads from the page to the top of the site.
    pub(super) fn begin(
        &self,
        page: &mut Page<'_>,
        root: &str,
        title: &str,
        neighbours: [Option<Place>; 2],
    ) -> fmt::Result {
        page.write_str("<!DOCTYPE html>\n<html")?;
        if let Some(language) = language_of(self.code_page) {
            write!(page, r#" lang="{language}""#)?;
        }
        writeln!(page, ">\n<head>\n<meta charset=\"utf-8\">")?;
        writeln!(page, r#"<meta http-equiv="Content-Security-Policy" content="{POLICY}">"#)?;
        writeln!(page, r#"<meta name="viewport" content="width=device-width">"#)?;
        writeln!(page, "<title>{}</title>", Escaped(title))?;
        writeln!(page, "<link rel=\"stylesheet\" href=\"{root}{STYLE_SHEET}\">\n</head>\n<body>")?;
        writeln!(page, "<nav>\n<a href=\"{root}{FRONT_PAGE}\">{}</a>", Escaped(&self.title))?;
        for (place, label) in neighbours.into_iter().zip(["Previous", "Next"]) {
            if let Some(address) = place.and_then(|place| self.address(place)) {
                writeln!(page, r#"<a href="{root}{address}">{label}</a>"#)?;
            }
        }
        writeln!(page, r#"<a href="{root}{CONTENTS_PAGE}">Contents</a>"#)?;
        if self.has_keywords {
            writeln!(page, r#"<a href="{root}{KEYWORDS_PAGE}">Keywords</a>"#)?;
        }
        page.write_str("</nav>\n<main>\n")
    }

    pub(super) fn end(
        &self,
        page: &mut Page<'_>,
        macros: impl Iterator<Item = impl AsRef<str>>,
    ) -> fmt::Result {
        page.write_str("</main>\n<footer>")?;
        for command in macros {
            writeln!(page, "<div>Macro: <code>{}</code></div>", Escaped(command.as_ref()))?;
        }
        if let Some(copyright) = self.system.and_then(System::copyright) {
            writeln!(page, "<div>{}</div>", Escaped(&copyright))?;
        }
        page.write_str("</footer>\n</body>\n</html>\n")
    }

    /// The topic that WinHelp opens with.
    pub(super) fn first_topic(&self) -> Option<usize> {
        let system = self.system.filter(|_| !self.document.topics.is_empty())?;
        let place = system.contents().map_or(Place::Number(0), Place::Offset);
        Some(self.document.find(place).map_or(0, |(index, _)| index))
    }

    pub(super) fn contents(&self, page: &mut Page<'_>) -> fmt::Result {
        self.begin(page, "", &self.title, [None; 2])?;
        page.write_str("<h1>Contents</h1>\n<ul>\n")?;
        for line in &self.document.contents {
            let text = Escaped(&line.text);
            match line.target.as_deref().map(Escaped) {
                Some(target) => {
                    writeln!(page, r#"<li>{text} <span class="absent">{target}</span></li>"#)?
                }
                None => writeln!(page, "<li><b>{text}</b></li>")?,
            }
        }
        let topics = || self.document.topics.iter().zip(&self.labels).enumerate();
        for is_untitled in [false, true] {
            let list = topics().filter(|(_, (topic, _))| topic.title.is_empty() == is_untitled);
            for (count, (index, (_, label))) in list.enumerate() {
                if is_untitled && count == 0 {
                    page.write_str("</ul>\n<h2>Topics without a title</h2>\n<ul>\n")?;
                }
                let (stem, label) = (topic_stem(index), Escaped(label));
                writeln!(page, r#"<li><a href="{TOPIC_FOLDER}/{stem}.html">{label}</a></li>"#)?;
            }
        }
        page.write_str("</ul>\n")?;
        self.end(page, self.system.into_iter().flat_map(System::macros))
    }

    pub(super) fn keywords(&self, page: &mut Page<'_>) -> fmt::Result {
        self.begin(page, "", &self.title, [None; 2])?;
        page.write_str("<h1>Keywords</h1>\n")?;
        for (name, keywords) in self.document.indexes.iter().filter(|(_, it)| !it.is_empty()) {
            if name != MAIN_KEYWORDS {
                writeln!(page, "<h2>{}</h2>", Escaped(name))?;
            }
            page.write_str("<ul>\n")?;
            for keyword in keywords {
                write!(page, "<li>{}", Escaped(keyword.text()))?;
                for (count, &offset) in keyword.topic_offsets().iter().enumerate() {
                    let label = self.document.index_at(offset).and_then(|it| self.labels.get(it));
                    if let (Some(address), Some(label)) =
                        (self.address(Place::Offset(offset)), label)
                    {
                        let separator = if count == 0 { " — " } else { " · " };
                        write!(page, r#"{separator}<a href="{address}">{}</a>"#, Escaped(label))?;
                    }
                }
                page.write_str("</li>\n")?;
            }
            page.write_str("</ul>\n")?;
        }
        self.end(page, std::iter::empty::<&str>())
    }

    /// Each font is the class `f` and its number.
    pub(super) fn style_sheet(&self, page: &mut Page<'_>) -> fmt::Result {
        page.write_str(include_str!("style.css"))?;
        let Some(fonts) = &self.document.fonts else { return Ok(()) };
        for (number, font) in fonts.fonts.iter().enumerate() {
            let when = |style, value| if font.style.contains(style) { value } else { "" };
            let points = if font.points < SMALLEST_POINTS { 10.0 } else { font.points };
            write!(page, ".f{number} {{ font: {}", when(Style::ITALIC, "italic "))?;
            write!(
                page,
                "{}{}",
                when(Style::SMALL_CAPS, "small-caps "),
                when(Style::BOLD, "bold ")
            )?;
            write!(page, "{points}pt/1.35 ")?;
            // Symbols that became their Unicode characters need no special face.
            if let Some((face, _)) =
                fonts.faces.get(font.face).filter(|it| !matches!(it.1, Charset::Symbol))
            {
                write!(page, "{}, ", CssString(face))?;
            }
            let usual = if font.family == "sans-serif" { "Arial, " } else { "" };
            write!(page, "{usual}{};", font.family)?;
            if font.style.intersects(Style::UNDERLINE | Style::DOUBLE_UNDERLINE | Style::STRIKE) {
                let is_underlined =
                    font.style.intersects(Style::UNDERLINE | Style::DOUBLE_UNDERLINE);
                write!(page, " text-decoration:{}", if is_underlined { " underline" } else { "" })?;
                let double = when(Style::DOUBLE_UNDERLINE, " double");
                write!(page, "{}{double};", when(Style::STRIKE, " line-through"))?;
            }
            if let Some(colour @ [red, green, blue]) = font.colour {
                write!(page, " color: #{red:02x}{green:02x}{blue:02x};")?;
                // Pale text was meant for a window of another colour.
                if colour.iter().all(|value| *value > 0xd0) {
                    page.write_str(" background: #555;")?;
                }
            }
            page.write_str(" }\n")?;
        }
        Ok(())
    }
}
