//! What can be clicked, and the pop-ups that it opens.
//!
//! A page holds a copy of each of its pop-ups, which shows while the address names it.

use std::fmt::{self, Write};

use super::Writer;
use crate::container::shg::{self, Action};
use crate::container::winhelp::jump::Jump;
use crate::container::winhelp::links::{Address, Link, Spot};
use crate::container::winhelp::macros;
use crate::container::winhelp::paragraph::{Hotspot, Target};
use crate::text::markup::Escaped;

/// The pop-ups of a glossary lead to each other, and no page is to hold them all.
const DEEPEST_POPUP: usize = 2;
const MOST_POPUPS: usize = 1024;

pub(super) struct Popup<'a> {
    link: Link<'a>,
    depth: usize,
}

impl<'a> Writer<'a, '_> {
    /// Writes the address, if one of the jumps leads somewhere, and says whether one does.
    fn href(&mut self, jumps: &[Jump]) -> Result<bool, fmt::Error> {
        let Some(link) = self.site.links.follow(jumps, Some(self.topic)) else { return Ok(false) };
        let Some(address) = link.first() else { return Ok(false) };
        self.leads_on |= !matches!(link, Link::Popup(_)) && !address.is_in(Some(self.topic));
        match self.popup_number(link) {
            Some(number) => write!(self.page, r##" href="#p{number}""##)?,
            None => write!(self.page, r#" href="{}{address}""#, self.root)?,
        }
        Ok(true)
    }

    /// Nothing for a jump, or for a pop-up that there is no room for, which becomes a jump.
    fn popup_number(&mut self, link: Link<'a>) -> Option<usize> {
        let weight = match link {
            Link::Jump(_) => return None,
            Link::Popup(address) => self.site.topic_at(address)?.weight,
            Link::Choice(_) => 0,
        };
        let known = self.popups.iter().position(|popup| popup.link == link);
        let has_room = self.depth < DEEPEST_POPUP && self.popups.len() < MOST_POPUPS;
        known.or_else(|| {
            let left = self.site.room_for_popups.get().checked_sub(weight).filter(|_| has_room)?;
            self.site.room_for_popups.set(left);
            self.popups.push(Popup { link, depth: self.depth + 1 });
            Some(self.popups.len() - 1)
        })
    }

    fn macro_title(&mut self, command: &str) -> fmt::Result {
        write!(self.page, r#" title="Macro: {}">"#, Escaped(command))
    }

    pub(super) fn begin_link(&mut self, hotspot: &Hotspot) -> fmt::Result {
        let jumps = Jump::of_hotspot(hotspot);
        self.page.write_str(match (hotspot.is_marked, jumps.iter().any(|it| it.is_popup)) {
            (false, _) => "<a",
            (true, false) => r#"<a class="jump""#,
            (true, true) => r#"<a class="popup""#,
        })?;
        match (self.href(&jumps)?, &hotspot.target) {
            (_, Target::Macro(command)) => self.macro_title(command),
            (true, _) => self.page.write_char('>'),
            (false, Target::InFile(file, _)) => {
                write!(self.page, r#" title="In {}">"#, Escaped(file))
            }
            (false, _) => self.page.write_str(r#" title="The topic is not in this file">"#),
        }
    }

    /// Links do not nest, so a button within a hotspot leaves the click to that.
    pub(super) fn button(&mut self, label: &str, command: &str, is_in_link: bool) -> fmt::Result {
        let element = if is_in_link { "span" } else { "a" };
        write!(self.page, r#"<{element} class="button""#)?;
        if !is_in_link {
            self.href(&macros::jumps(command))?;
        }
        self.macro_title(command)?;
        write!(self.page, "{}</{element}>", Escaped(label))
    }

    pub(super) fn area(&mut self, hotspot: &'a shg::Hotspot) -> fmt::Result {
        let (target, is_link) = (hotspot.target(), self.href(&Jump::of_area(hotspot))?);
        if is_link {
            write!(self.page, r#" alt="{}""#, Escaped(target))?;
        }
        match (hotspot.action(), is_link) {
            (Action::Macro, _) => {
                self.macros.extend((self.depth == 0).then_some(target));
                self.macro_title(target)
            }
            (_, true) => self.page.write_char('>'),
            (_, false) => write!(self.page, r#" title="Not in this file: {}">"#, Escaped(target)),
        }
    }

    /// Those that pop-ups ask for join the list as it is written.
    pub(super) fn write_popups(&mut self) -> fmt::Result {
        let mut number = 0;
        while let Some(Popup { link, depth }) = self.popups.get(number) {
            let link = link.clone();
            self.depth = *depth;
            write!(self.page, r#"<aside id="p{number}">"#)?;
            writeln!(self.page, r##"<a class="shut" href="#shut" title="Close"></a><section>"##)?;
            match link {
                Link::Jump(address) | Link::Popup(address) => self.popup(address)?,
                Link::Choice(topics) => self.choice(&topics)?,
            }
            self.page.write_str(r##"<a href="#shut">Close</a></small></section></aside>"##)?;
            writeln!(self.page)?;
            number += 1;
        }
        // It is always in view, so that going to it does not move the page.
        self.page.write_str(if number > 0 { "<div id=\"shut\"></div>\n" } else { "" })
    }

    fn popup(&mut self, address: Address<'a>) -> fmt::Result {
        if let (Spot::Topic(index, block), Some(topic)) =
            (address.spot, self.site.topic_at(address))
        {
            let blocks = topic.blocks.get(block..).unwrap_or_default();
            if address.sibling.is_none() {
                self.topic = index;
                self.damage(topic)?;
                self.blocks(blocks, block)?;
            } else {
                // The fonts and pictures of another file are not at hand.
                let text: String = blocks.iter().map(ToString::to_string).collect();
                writeln!(self.page, "<p>{}</p>", Escaped(text.trim()))?;
            }
        }
        write!(self.page, r#"<small><a href="{}{address}">Open as a page</a>"#, self.root)
    }

    fn choice(&mut self, topics: &[Address<'a>]) -> fmt::Result {
        self.page.write_str("<h2>Topics found</h2>\n<ul>\n")?;
        for &address in topics {
            let Spot::Topic(index, _) = address.spot else { continue };
            let label = self.site.links.document_of(address).labels.get(index);
            let (root, label) = (self.root, Escaped(label.map_or("", String::as_str)));
            writeln!(self.page, r#"<li><a href="{root}{address}">{label}</a></li>"#)?;
        }
        self.page.write_str("</ul>\n<small>")
    }
}
