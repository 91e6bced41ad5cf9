//! Finds the page that a jump leads to, in this help file or in one that is extracted beside it.
//!
//! An address is made of numbers, and at most the name of a folder that the extraction makes.

use std::collections::HashSet;
use std::fmt::{self, Display};

use super::contents::Contents;
use super::document::Document;
use super::jump::{Goal, Jump};
use super::paragraph::Place;
use super::siblings::{NamedFiles, Sibling};
use super::site::{CONTENTS_PAGE, KEYWORDS_PAGE, TOPIC_FOLDER, topic_stem};
use crate::text::markup::UrlSegment;

/// Bounds on the work for one link.
const MOST_KEYWORDS: usize = 64;
const MOST_CHOICES: usize = 256;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Spot {
    /// The index of a topic and of a block in it, which is 0 for the top.
    Topic(usize, usize),
    Contents,
    Keywords,
    /// The index of a keyword tree and of a keyword in it.
    Keyword(usize, usize),
}

/// It prints as seen from the root of the site.
#[derive(Clone, Copy)]
pub(super) struct Address<'a> {
    pub(super) sibling: Option<&'a Sibling>,
    pub(super) spot: Spot,
}

#[derive(Clone, PartialEq)]
pub(super) enum Link<'a> {
    Jump(Address<'a>),
    Popup(Address<'a>),
    /// The topics of several keywords.
    Choice(Vec<Address<'a>>),
}

pub(super) struct Links<'a> {
    pub(super) document: &'a Document,
    pub(super) contents: &'a Contents,
    pub(super) files: NamedFiles,
}

impl<'a> Links<'a> {
    pub(super) fn document_of(&self, address: Address<'a>) -> &'a Document {
        address.sibling.map_or(self.document, |sibling| &sibling.document)
    }

    pub(super) fn to_place(&self, place: Place) -> Option<Address<'a>> {
        Some(Address { sibling: None, spot: spot_of(self.document, place)? })
    }

    /// The first of `jumps` that leads somewhere. `from` is the index of the topic that has them.
    pub(super) fn follow(&self, jumps: &[Jump], from: Option<usize>) -> Option<Link<'_>> {
        jumps.iter().find_map(|jump| {
            let sibling = match &jump.file {
                Some(name) => self.files.get(name)?.as_ref(),
                None => None,
            };
            let document = sibling.map_or(self.document, |sibling| &sibling.document);
            let spot = match &jump.goal {
                Goal::Keywords(tree, words) if jump.file.is_none() => {
                    let linked = self.contents.linked_files.iter();
                    let linked = linked.filter_map(|name| self.files.get(name)?.as_ref());
                    return self.to_keywords(
                        [None].into_iter().chain(linked.map(Some)),
                        tree,
                        words,
                        from,
                    );
                }
                Goal::Keywords(tree, words) => {
                    return self.to_keywords([sibling].into_iter(), tree, words, None);
                }
                Goal::Contents if self.contents.lines.is_empty() => {
                    Spot::Topic(document.first_topic?, 0)
                }
                Goal::FirstTopic => Spot::Topic(document.first_topic?, 0),
                Goal::Search if document.has_keywords => Spot::Keywords,
                Goal::Contents | Goal::Finder | Goal::Search => Spot::Contents,
                Goal::Neighbour(side) => {
                    spot_of(document, (*document.topics.get(from?)?.neighbours.get(*side)?)?)?
                }
                goal => spot_of(document, goal.place_in(document)?)?,
            };
            let address = Address { sibling, spot };
            Some(if jump.is_popup { Link::Popup(address) } else { Link::Jump(address) })
        })
    }

    /// The one topic of the keywords, the line of the one keyword, or else a choice of topics.
    fn to_keywords<'b>(
        &self,
        files: impl Iterator<Item = Option<&'b Sibling>>,
        tree: &str,
        words: &str,
        from: Option<usize>,
    ) -> Option<Link<'b>> {
        let (mut topics, mut lines, mut here) = (Vec::new(), Vec::new(), None);
        let (mut seen, mut steps) = (HashSet::new(), 0..MOST_CHOICES);
        for (file, sibling) in files.enumerate() {
            let document = sibling.map_or(self.document, |sibling| &sibling.document);
            for word in words.split(';').filter(|word| !word.is_empty()).take(MOST_KEYWORDS) {
                let Some(((tree, number), keyword)) = document.keyword(tree, word) else {
                    continue;
                };
                let (offsets, count) =
                    (keyword.topic_offsets().iter().zip(&mut steps), topics.len());
                for spot in offsets.filter_map(|(it, _)| spot_of(document, Place::Offset(*it))) {
                    let address = Address { sibling, spot };
                    // A topic is seldom meant to be related to itself.
                    if address.is_in(from) {
                        here = Some(address);
                    } else if seen.insert((file, spot)) {
                        topics.push(address);
                    }
                }
                let line = Address { sibling, spot: Spot::Keyword(tree, number) };
                lines.extend((topics.len() > count).then_some(line));
            }
        }
        match (&topics[..], &lines[..]) {
            ([], _) => here.map(Link::Jump),
            ([only], _) | (_, [only]) => Some(Link::Jump(*only)),
            _ => Some(Link::Choice(topics)),
        }
    }
}

fn spot_of(document: &Document, place: Place) -> Option<Spot> {
    let (index, block) = document.find(place)?;
    // The first block below a banner is as good as the top.
    let blocks = &document.topics.get(index)?.blocks;
    let is_top =
        block.checked_sub(1).and_then(|it| blocks.get(it)).is_none_or(|it| it.is_in_banner);
    Some(Spot::Topic(index, if is_top { 0 } else { block }))
}

impl<'a> Link<'a> {
    /// Where it leads if nothing can be shown over the page.
    pub(super) fn first(&self) -> Option<Address<'a>> {
        match self {
            Self::Jump(address) | Self::Popup(address) => Some(*address),
            Self::Choice(topics) => topics.first().copied(),
        }
    }
}

impl Address<'_> {
    /// Whether it is in the topic with this index, in the file at hand.
    pub(super) fn is_in(self, topic: Option<usize>) -> bool {
        self.sibling.is_none() && matches!(self.spot, Spot::Topic(index, _) if Some(index) == topic)
    }
}

impl PartialEq for Address<'_> {
    fn eq(&self, other: &Self) -> bool {
        let file = |it: &Self| it.sibling.map(std::ptr::from_ref);
        self.spot == other.spot && file(self) == file(other)
    }
}

impl Display for Address<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(sibling) = self.sibling {
            write!(f, "../{}/", UrlSegment(&sibling.folder))?;
        }
        match self.spot {
            Spot::Topic(index, 0) => write!(f, "{TOPIC_FOLDER}/{}.html", topic_stem(index)),
            Spot::Topic(index, block) => {
                write!(f, "{TOPIC_FOLDER}/{}.html#b{block}", topic_stem(index))
            }
            Spot::Contents => f.write_str(CONTENTS_PAGE),
            Spot::Keywords => f.write_str(KEYWORDS_PAGE),
            Spot::Keyword(tree, number) => write!(f, "{KEYWORDS_PAGE}#k{tree}-{number}"),
        }
    }
}
