//! The pages that list: the contents, and the keywords.

use std::fmt::{self, Write};

use super::contents::{Contents, Line};
use super::index::{MAIN_KEYWORDS, RELATED_KEYWORDS};
use super::links::Link;
use super::paragraph::Place;
use super::site::{Site, TOPIC_FOLDER, topic_stem};
use crate::source::budget::Page;
use crate::text::markup::Escaped;

impl Site<'_> {
    pub(super) fn contents(&self, page: &mut Page<'_>, contents: &Contents) -> fmt::Result {
        self.begin(page, "", &self.title, [None; 2])?;
        let heading = contents.title.as_deref().filter(|title| !title.is_empty());
        writeln!(page, "<h1>{}</h1>", Escaped(heading.unwrap_or("Contents")))?;
        self.books(page, &contents.lines)?;
        let document = self.document;
        let topics = || document.topics.iter().zip(&document.labels).enumerate();
        let titled = (!contents.lines.is_empty()).then_some("All topics");
        for (is_untitled, heading) in [(false, titled), (true, Some("Topics without a title"))] {
            let list = topics().filter(|(_, (topic, _))| topic.title.is_empty() == is_untitled);
            let mut list = list.peekable();
            if list.peek().is_none() {
                continue;
            }
            heading.iter().try_for_each(|heading| writeln!(page, "<h2>{heading}</h2>"))?;
            page.write_str("<ul>\n")?;
            for (index, (_, label)) in list {
                let (stem, label) = (topic_stem(index), Escaped(label));
                writeln!(page, r#"<li><a href="{TOPIC_FOLDER}/{stem}.html">{label}</a></li>"#)?;
            }
            page.write_str("</ul>\n")?;
        }
        let macros = self.system.into_iter().flat_map(|it| it.macros(document.code_page()));
        self.end(page, "", None, macros)
    }

    /// A book holds the lines of deeper levels that follow it.
    fn books(&self, page: &mut Page<'_>, lines: &[Line]) -> fmt::Result {
        const END_OF_BOOK: &str = "</ul></details></li>\n";
        if lines.is_empty() {
            return Ok(());
        }
        page.write_str("<ul class=\"books\">\n")?;
        let mut open = Vec::new();
        for line in lines {
            while open.pop_if(|level| *level >= line.level).is_some() {
                page.write_str(END_OF_BOOK)?;
            }
            let text = Escaped(&line.text);
            let Some(target) = line.target.as_deref().map(Escaped) else {
                open.push(line.level);
                writeln!(page, "<li><details open><summary>{text}</summary><ul>")?;
                continue;
            };
            match self.links.follow(&line.jumps(), None).as_ref().and_then(Link::first) {
                Some(address) => writeln!(page, r#"<li><a href="{address}">{text}</a></li>"#)?,
                None => writeln!(page, r#"<li>{text} <span class="absent">{target}</span></li>"#)?,
            }
        }
        open.iter().try_for_each(|_| page.write_str(END_OF_BOOK))?;
        page.write_str("</ul>\n")
    }

    pub(super) fn keywords(&self, page: &mut Page<'_>) -> fmt::Result {
        self.begin(page, "", &self.title, [None; 2])?;
        page.write_str("<h1>Keywords</h1>\n")?;
        let document = self.document;
        let trees = document.indexes.iter().enumerate();
        for (tree, (name, keywords)) in trees.filter(|(_, (_, it))| !it.is_empty()) {
            match &name[..] {
                MAIN_KEYWORDS => {}
                RELATED_KEYWORDS => page.write_str("<h2>Related topics</h2>\n")?,
                name => writeln!(page, "<h2>{}</h2>", Escaped(name))?,
            }
            page.write_str("<ul>\n")?;
            for (number, keyword) in keywords.iter().enumerate() {
                write!(page, r#"<li id="k{tree}-{number}">{}"#, Escaped(keyword.text()))?;
                for (count, &offset) in keyword.topic_offsets().iter().enumerate() {
                    let label = document.index_at(offset).and_then(|it| document.labels.get(it));
                    if let Some((address, label)) =
                        self.links.to_place(Place::Offset(offset)).zip(label)
                    {
                        let separator = if count == 0 { " — " } else { " · " };
                        write!(page, r#"{separator}<a href="{address}">{}</a>"#, Escaped(label))?;
                    }
                }
                page.write_str("</li>\n")?;
            }
            page.write_str("</ul>\n")?;
        }
        self.end(page, "", None, std::iter::empty::<&str>())
    }
}
