//! The text in which a group describes itself: nested sections of numbers, strings and lists.

use std::collections::BTreeMap;

use crate::{Error, Result};

/// Real texts have a group, its volumes, one volume, a segment and that one's settings.
const DEEPEST: usize = 16;

pub(super) enum Item {
    Number(u64),
    Text(String),
}

#[derive(Default)]
pub(super) struct Section {
    /// A single value is a list of one.
    values: BTreeMap<String, Vec<Item>>,
    pub(super) children: Vec<(String, Section)>,
}

impl Item {
    pub(super) fn text(&self) -> Option<&str> {
        if let Self::Text(text) = self { Some(text) } else { None }
    }
}

impl Section {
    pub(super) fn parse(text: &str) -> Result<Self> {
        Parser { rest: text }.section(0)
    }

    /// The sections in the child `name`.
    pub(super) fn all_in(&self, name: &str) -> &[(String, Self)] {
        self.children.iter().find(|it| it.0 == name).map_or(&[], |it| &it.1.children)
    }

    pub(super) fn list(&self, key: &str) -> &[Item] {
        self.values.get(key).map_or(&[], Vec::as_slice)
    }

    pub(super) fn number(&self, key: &str) -> Result<u64> {
        match self.list(key) {
            [Item::Number(number)] => Ok(*number),
            _ => Err(Error::malformed(format_args!("the metadata has no number for {key}"))),
        }
    }

    /// The number at `key`, times `unit`.
    pub(super) fn bytes(&self, key: &str, unit: u64) -> Result<u64> {
        let overflow = || Error::malformed(format_args!("the metadata's {key} is too large"));
        self.number(key)?.checked_mul(unit).ok_or_else(overflow)
    }

    pub(super) fn text(&self, key: &str) -> Result<&str> {
        let absent = || Error::malformed(format_args!("the metadata has no text for {key}"));
        self.list(key).first().and_then(Item::text).ok_or_else(absent)
    }

    pub(super) fn has_flag(&self, flag: &str) -> bool {
        self.list("status").iter().chain(self.list("flags")).any(|it| it.text() == Some(flag))
    }
}

struct Parser<'a> {
    rest: &'a str,
}

impl<'a> Parser<'a> {
    fn section(&mut self, depth: usize) -> Result<Section> {
        if depth > DEEPEST {
            return Err(Error::malformed("the metadata is nested too deeply"));
        }
        let mut section = Section::default();
        while !(if depth == 0 { self.is_done() } else { self.takes('}') }) {
            let key = self.word()?.to_owned();
            if self.takes('{') {
                section.children.push((key, self.section(depth + 1)?));
            } else if self.takes('=') {
                section.values.insert(key, self.value()?);
            } else {
                return Err(self.unexpected());
            }
        }
        Ok(section)
    }

    fn value(&mut self) -> Result<Vec<Item>> {
        if !self.takes('[') {
            return Ok(vec![self.item()?]);
        }
        let mut items = Vec::new();
        while !self.takes(']') {
            items.push(self.item()?);
            self.takes(',');
        }
        Ok(items)
    }

    fn item(&mut self) -> Result<Item> {
        if !self.takes('"') {
            let word = self.word()?;
            return Ok(word.parse().map_or_else(|_| Item::Text(word.into()), Item::Number));
        }
        let (mut text, mut letters) = (String::new(), self.rest.chars());
        loop {
            match letters.next() {
                Some('"') => break,
                Some('\\') => text.extend(letters.next()),
                Some(letter) => text.push(letter),
                None => return Err(Error::malformed("a string of the metadata does not end")),
            }
        }
        self.rest = letters.as_str();
        Ok(Item::Text(text))
    }

    fn word(&mut self) -> Result<&'a str> {
        self.skip_blanks();
        let ends = |letter: char| letter.is_whitespace() || "{}[]=,\"#".contains(letter);
        let (word, rest) = self.rest.split_at(self.rest.find(ends).unwrap_or(self.rest.len()));
        self.rest = rest;
        if word.is_empty() { Err(self.unexpected()) } else { Ok(word) }
    }

    fn takes(&mut self, mark: char) -> bool {
        self.skip_blanks();
        self.rest.strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn is_done(&mut self) -> bool {
        self.skip_blanks();
        self.rest.is_empty()
    }

    fn skip_blanks(&mut self) {
        self.rest = self.rest.trim_start();
        while self.rest.starts_with('#') {
            self.rest = self.rest.split_once('\n').map_or("", |(_, rest)| rest.trim_start());
        }
    }

    fn unexpected(&self) -> Error {
        Error::malformed(match self.rest.chars().next() {
            Some(letter) => format!("the metadata has a stray {letter:?}"),
            None => "the metadata ends early".into(),
        })
    }
}
