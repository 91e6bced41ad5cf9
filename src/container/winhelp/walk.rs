//! Gathers the topics from the chain of records.

use std::cell::Cell;

use super::FORMAT;
use super::chain::{Chain, FIRST_POSITION, Link};
use super::paragraph::{Place, Reader};
use super::phrases::Phrases;
use super::reading::Decoder;
use super::system::System;
use super::topic::{Block, Content, Topic};
use crate::container::shared::compact::Compact;
use crate::record::{Cursor, FromBytes, Le32};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{Error, ErrorKind, Result};

const OLD_TEXT: u8 = 1;
const TOPIC_HEADER: u8 = 2;
const TEXT: u8 = 0x20;
const TABLE: u8 = 0x23;
/// An offset is a block's number above a count of the characters before it in that block.
const CHARACTER_BITS: u32 = 15;
const NONE: u32 = u32::MAX;
const NO_OLD_TOPIC: u32 = 0xffff;

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    len: Le32,
    /// The neighbours in the browse sequence.
    neighbours: [Le32; 2],
}

/// How the header goes on after HC30.
#[derive(FromBytes)]
#[repr(C)]
struct Regions {
    number: Le32,
    banner: Le32,
    scrolling: Le32,
}

/// Follows the chain from its first record to its last.
pub(super) struct Walk<'a> {
    pub(super) chain: &'a Chain,
    pub(super) system: &'a System,
    pub(super) phrases: &'a Result<Phrases>,
    pub(super) decoder: &'a Decoder<'a>,
    pub(super) budget: &'a Budget,
    /// How many packed texts gave less than their stated length.
    pub(super) short_texts: Cell<usize>,
}

#[derive(Default)]
struct Progress {
    topics: Vec<Topic>,
    /// The offset at which the text so far ends.
    offset: u32,
    /// The position at which the topic's banner ends.
    banner_end: u32,
    /// After a break in the chain, text belongs to no known topic until the next one begins.
    is_astray: bool,
}

impl Walk<'_> {
    pub(super) fn topics(&self, reader: &mut Reader<'_>) -> Vec<Topic> {
        let (mut progress, mut next) = (Progress::default(), Some(FIRST_POSITION));
        while let Some(position) = next {
            let link = self.chain.link(position, self.budget);
            next = link.as_ref().map_or_else(|_| self.chain.resume_after(position), |it| it.next);
            let outcome = match link {
                // The chain ends in an empty header.
                Ok(Link { kind: TOPIC_HEADER, next: None, .. }) => Ok(()),
                Ok(link @ Link { kind: TOPIC_HEADER, .. }) => {
                    reader.begin_topic();
                    self.begin_topic(&link, position, &mut progress)
                }
                // Some compilers leave that out, and then nothing follows the last text.
                Ok(link) if link.breaks_off => {
                    next = self.chain.resume_after(position);
                    let added = self.add_block(&link, position, reader, &mut progress);
                    progress.is_astray = true;
                    added.and(Err(Error::malformed("the chain of records ends early")))
                }
                Ok(link) => self.add_block(&link, position, reader, &mut progress),
                Err(error) => {
                    progress.is_astray = true;
                    Err(error)
                }
            };
            let Err(error) = outcome else { continue };
            if error.kind() == ErrorKind::Limit {
                next = None;
            }
            if progress.topics.is_empty() {
                progress.topics.push(Topic::default());
            }
            if let Some(topic) = progress.topics.last_mut().filter(|it| it.damage.is_none()) {
                let cause = format!("|TOPIC, position {position}: {}", error.cause());
                topic.damage = Some(Error::new(error.kind(), cause).in_format(FORMAT));
            }
        }
        progress.topics
    }

    fn begin_topic(&self, link: &Link, position: u32, progress: &mut Progress) -> Result<()> {
        self.budget.spend(2 * ENTRY_COST)?;
        let is_hc30 = self.system.is_hc30();
        if progress.is_astray {
            self.enter_block(position, progress);
        }
        // A topic at the top of a block is also known by the end of the block before.
        let offset = if is_hc30 { position } else { progress.offset };
        (progress.is_astray, progress.banner_end) = (false, 0);
        let topic = progress.topics.push_mut(Topic { offset, ..Topic::default() });
        let mut fields = Cursor::new(FORMAT, &link.fields, 0);
        topic.neighbours = fields.read::<Header>()?.neighbours.map(|it| match it.get() {
            NONE => None,
            number if is_hc30 => (number != NO_OLD_TOPIC).then_some(Place::Number(number)),
            offset => Some(Place::Offset(offset)),
        });
        if !is_hc30
            && let regions = fields.read::<Regions>()?
            && regions.banner.get() != NONE
        {
            progress.banner_end = regions.scrolling.get();
        }
        let text = self.text_of(link)?;
        for (index, string) in text.split(|byte| *byte == 0).enumerate() {
            self.budget.spend(size_of::<String>() + string.len() * 3)?;
            match self.decoder.plain(string) {
                title if index == 0 => topic.title = title,
                command if !command.is_empty() => topic.macros.push(command),
                _ => {}
            }
        }
        Ok(())
    }

    fn enter_block(&self, position: u32, progress: &mut Progress) {
        let start = (self.chain.block_of(position) as u32).saturating_mul(1 << CHARACTER_BITS);
        progress.offset = progress.offset.max(start);
    }

    fn add_block(
        &self,
        link: &Link,
        position: u32,
        reader: &mut Reader<'_>,
        progress: &mut Progress,
    ) -> Result<()> {
        if !matches!(link.kind, OLD_TEXT | TEXT | TABLE) {
            return Err(Error::malformed(format_args!("record type {} is unknown", link.kind)));
        }
        self.enter_block(position, progress);
        let offset = if self.system.is_hc30() { position } else { progress.offset };
        let mut fields = Cursor::new(FORMAT, &link.fields, 0);
        let _len = fields.signed_long()?;
        if link.kind != OLD_TEXT {
            progress.offset = progress.offset.saturating_add(fields.compact_word()?.into());
        }
        let Some(topic) = progress.topics.last_mut().filter(|_| !progress.is_astray) else {
            return Err(Error::malformed("the header of a topic is missing"));
        };
        let left = self.budget.left();
        self.budget.spend(size_of::<Block>())?;
        let text = self.text_of(link)?;
        let content = match link.kind {
            TABLE => Content::Row(reader.row(&mut fields, &text)?),
            _ => Content::Paragraphs(reader.paragraphs(&mut fields, &mut &text[..])?),
        };
        topic.weight += left - self.budget.left();
        topic.blocks.push(Block { offset, is_in_banner: position < progress.banner_end, content });
        Ok(())
    }

    fn text_of(&self, link: &Link) -> Result<Vec<u8>> {
        match link.text.get(..link.text_len) {
            Some(plain) => Ok(plain.into()),
            None => {
                let phrases = self.phrases.as_ref().map_err(Error::clone)?;
                let text = phrases.expand(&link.text, link.text_len, self.budget)?;
                self.short_texts.update(|count| count + usize::from(text.len() < link.text_len));
                Ok(text)
            }
        }
    }
}
