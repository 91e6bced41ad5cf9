//! The tree of a help file: what is rendered, beside the internal files.

use std::fmt::{self, Write};

use super::FORMAT;
use super::contents::Contents;
use super::html::write_topic;
use super::index::MAIN_KEYWORDS;
use super::site::{
    CONTENTS_PAGE, FRONT_PAGE, KEYWORDS_PAGE, STYLE_SHEET, Site, TOPIC_FOLDER, topic_stem,
};
use crate::container::shared::catalog::{Catalog, Member, ROOT};
use crate::name::printable;
use crate::source::budget::{Budget, Page};
use crate::{Error, Properties, Result, Source, Value};

pub(super) struct Publisher<'a> {
    pub(super) site: &'a Site<'a>,
    pub(super) budget: &'a Budget,
    pub(super) catalog: &'a mut Catalog,
}

/// The ways that lead to one topic.
#[derive(Clone, Default)]
struct References {
    context_hashes: Vec<u32>,
    context_names: Vec<String>,
    map_ids: Vec<u32>,
}

impl Publisher<'_> {
    /// A contents file that the storage failed to give spoils only the pages that show it.
    pub(super) fn publish(&mut self, contents: &Result<Contents>) {
        let site = self.site;
        match self.front_topic(contents) {
            Some(index) => {
                _ = self.add(ROOT, FRONT_PAGE, |page| write_topic(site, page, "", index).map(drop))
            }
            None => self.publish_contents(FRONT_PAGE, contents),
        }
        self.publish_contents(CONTENTS_PAGE, contents);
        if let Some(Contents { lines, .. }) =
            contents.as_ref().ok().filter(|it| !it.lines.is_empty())
        {
            self.add(ROOT, "contents.txt", |page| {
                lines.iter().try_for_each(|line| match &line.target {
                    Some(target) => {
                        writeln!(page, "{}\t{}", printable(&line.text), printable(target))
                    }
                    None => writeln!(page, "{}", printable(&line.text)),
                })
            });
        }
        if site.document.has_keywords {
            self.add(ROOT, KEYWORDS_PAGE, |page| site.keywords(page));
            self.add(ROOT, "keywords.txt", |page| keyword_list(site, page));
        }
        self.add(ROOT, STYLE_SHEET, |page| site.style_sheet(page));
        self.publish_topics();
    }

    /// The topic that WinHelp opens with, unless it leads nowhere and there is more to see.
    fn front_topic(&self, contents: &Result<Contents>) -> Option<usize> {
        let (site, mut leads_on) = (self.site, true);
        let index = site.document.first_topic?;
        if site.document.topics.len() > 1 || !contents.as_ref().is_ok_and(|it| it.lines.is_empty())
        {
            let trial = self
                .budget
                .render(|page| write_topic(site, page, "", index).map(|it| leads_on = it));
            self.budget.refund(trial.map_or(0, |page| page.len()));
        }
        leads_on.then_some(index)
    }

    fn publish_contents(&mut self, name: &str, contents: &Result<Contents>) {
        let site = self.site;
        match contents {
            Ok(contents) => _ = self.add(ROOT, name, |page| site.contents(page, contents)),
            Err(error) => {
                self.catalog.add_error(ROOT, error.clone().in_format(FORMAT).with_path(name))
            }
        }
    }

    /// A damaged topic has no text file, but keeps its page, which says so, for the links to it.
    fn publish_topics(&mut self) {
        let site = self.site;
        for (index, (topic, references)) in
            site.document.topics.iter().zip(references(site)).enumerate()
        {
            let (folder, stem) =
                (self.catalog.folder(ROOT, TOPIC_FOLDER.into()), topic_stem(index));
            let name = format!("{stem}.txt");
            if let Some(damage) = &topic.damage {
                self.catalog.add_error(folder, damage.clone().with_path(&name));
            } else if let Some(member) = self.add(folder, &name, |page| write!(page, "{topic}")) {
                member.details = Properties::new()
                    .with("title", topic.title())
                    .with("topic_offset", topic.offset())
                    .with_list("context_names", references.context_names)
                    .with_list("context_hashes", references.context_hashes)
                    .with_list("map_ids", references.map_ids)
                    .with_list("macros", topic.macros().iter().cloned().map(Value::Text));
            }
            self.add(folder, &format!("{stem}.html"), |page| {
                write_topic(site, page, "../", index).map(drop)
            });
        }
    }

    fn add(
        &mut self,
        folder: u64,
        name: &str,
        write: impl FnOnce(&mut Page<'_>) -> fmt::Result,
    ) -> Option<&mut Member> {
        let report =
            |error: Error| self.catalog.add_error(folder, error.in_format(FORMAT).with_path(name));
        let text = self.budget.render(write).map_err(report).ok()?;
        let id = self.catalog.add(folder, Member::file(name.into(), Source::from_bytes(text)));
        self.catalog.member_mut(id)
    }
}

/// A line for each keyword, with the numbers of its topics.
fn keyword_list(site: &Site<'_>, page: &mut Page<'_>) -> fmt::Result {
    for (name, keywords) in &site.document.indexes {
        if name != MAIN_KEYWORDS {
            writeln!(page, "\n[{}]", printable(name))?;
        }
        for keyword in keywords {
            write!(page, "{}", printable(keyword.text()))?;
            let mut topics =
                keyword.topic_offsets().iter().filter_map(|it| site.document.index_at(*it));
            topics.try_for_each(|index| write!(page, "\t{}", topic_stem(index)))?;
            writeln!(page)?;
        }
    }
    Ok(())
}

fn references(site: &Site<'_>) -> Vec<References> {
    let document = site.document;
    let mut all = vec![References::default(); document.topics.len()];
    let mut add = |offset: u32, to: &dyn Fn(&mut References)| {
        document.index_at(offset).and_then(|index| all.get_mut(index)).map(to);
    };
    for (&hash, &offset) in &document.contexts {
        add(offset, &|it| it.context_hashes.push(hash));
    }
    for (offset, name) in &document.context_names {
        add(*offset, &|it| it.context_names.push(name.clone()));
    }
    for &(id, offset) in &document.map_ids {
        add(offset, &|it| it.map_ids.push(id));
    }
    all
}
