//! A help file as a web site: the frame of every page, and the style sheet.
//!
//! Every address comes from [`Links`], and all text from the file goes through an escape.

use std::cell::Cell;
use std::fmt::{self, Write};

use super::document::Document;
use super::fonts::{Glyphs, Style};
use super::gallery::Gallery;
use super::links::{Address, Link, Links, Spot};
use super::macros;
use super::paragraph::Place;
use super::system::System;
use super::topic::Topic;
use crate::source::budget::Page;
use crate::text::charset::{Charset, language_of};
use crate::text::markup::{CssString, Escaped};

pub(super) const FRONT_PAGE: &str = "index.html";
pub(super) const CONTENTS_PAGE: &str = "contents.html";
pub(super) const KEYWORDS_PAGE: &str = "keywords.html";
pub(super) const STYLE_SHEET: &str = "style.css";
pub(super) const TOPIC_FOLDER: &str = "topics";

const POLICY: &str = "default-src 'none'; img-src 'self'; style-src 'self' 'unsafe-inline'; \
                      base-uri 'none'; form-action 'none'";
/// Smaller sizes were only used to make space.
const SMALLEST_POINTS: f32 = 1.0;

pub(super) struct Site<'a> {
    pub(super) document: &'a Document,
    pub(super) system: Option<&'a System>,
    pub(super) gallery: &'a Gallery<'a>,
    pub(super) links: &'a Links<'a>,
    pub(super) title: String,
    /// What may still be spent on copies of pop-ups, which must not crowd out the pages.
    pub(super) room_for_popups: Cell<usize>,
}

pub(super) fn topic_stem(index: usize) -> String {
    format!("{:04}", index + 1)
}

impl<'a> Site<'a> {
    pub(super) fn topic_at(&self, address: Address<'a>) -> Option<&'a Topic> {
        let Spot::Topic(index, _) = address.spot else { return None };
        self.links.document_of(address).topics.get(index)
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
        if let Some(language) = language_of(self.document.code_page()) {
            write!(page, r#" lang="{language}""#)?;
        }
        writeln!(page, ">\n<head>\n<meta charset=\"utf-8\">")?;
        writeln!(page, r#"<meta http-equiv="Content-Security-Policy" content="{POLICY}">"#)?;
        writeln!(page, r#"<meta name="viewport" content="width=device-width">"#)?;
        writeln!(page, "<title>{}</title>", Escaped(title))?;
        writeln!(page, "<link rel=\"stylesheet\" href=\"{root}{STYLE_SHEET}\">\n</head>\n<body>")?;
        writeln!(page, "<nav>\n<a href=\"{root}{FRONT_PAGE}\">{}</a>", Escaped(&self.title))?;
        for (place, label) in neighbours.into_iter().zip(["Previous", "Next"]) {
            if let Some(address) = place.and_then(|place| self.links.to_place(place)) {
                writeln!(page, r#"<a href="{root}{address}">{label}</a>"#)?;
            }
        }
        writeln!(page, r#"<a href="{root}{CONTENTS_PAGE}">Contents</a>"#)?;
        if self.document.has_keywords {
            writeln!(page, r#"<a href="{root}{KEYWORDS_PAGE}">Keywords</a>"#)?;
        }
        page.write_str("</nav>\n<main>\n")
    }

    pub(super) fn end(
        &self,
        page: &mut Page<'_>,
        root: &str,
        topic: Option<usize>,
        macros: impl Iterator<Item = impl AsRef<str>>,
    ) -> fmt::Result {
        page.write_str("</main>\n<footer>")?;
        for command in macros {
            let link = self.links.follow(&macros::jumps(command.as_ref()), topic);
            let code = format_args!("<code>{}</code>", Escaped(command.as_ref()));
            match link.as_ref().and_then(Link::first) {
                Some(to) => writeln!(page, r#"<div>Macro: <a href="{root}{to}">{code}</a></div>"#)?,
                None => writeln!(page, "<div>Macro: {code}</div>")?,
            }
        }
        if let Some(copyright) = self.system.and_then(|it| it.copyright(self.document.code_page()))
        {
            writeln!(page, "<div>{}</div>", Escaped(&copyright))?;
        }
        page.write_str("</footer>\n</body>\n</html>\n")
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
            if let Some((face, _)) = fonts
                .faces
                .get(font.face)
                .filter(|it| !matches!(it.1, Glyphs::Symbols(Charset::Symbol)))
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
