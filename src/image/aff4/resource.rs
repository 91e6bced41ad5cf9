//! All that a set of volumes says about one name.

use super::hashes::Function;
use super::vocabulary::{FOREIGN, path_in};
use crate::hex::Hex;
use crate::{Digest, Properties, Timestamp, Value};

/// What a statement says of its subject.
#[derive(Clone, PartialEq)]
pub(super) enum Fact<'a> {
    Class(&'a str),
    Name(String),
    Text(&'a [u8]),
    /// A path that the subject's own name stands for.
    OwnPath,
    Number(u64),
    Time(Timestamp),
    /// Hexadecimal text, after the term for its datatype.
    Bytes(&'a str, &'a [u8]),
}

/// An image, a file, a stream, a map or a note, with its facts by the terms of their predicates.
pub(crate) struct Resource<'a> {
    pub(super) name: String,
    pub(super) facts: Vec<(&'a str, Fact<'a>)>,
}

impl<'a> Resource<'a> {
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn all(&self, term: &str) -> impl Iterator<Item = &Fact<'a>> {
        self.facts.iter().filter(move |(own, _)| *own == term).map(|(_, fact)| fact)
    }

    pub(crate) fn is(&self, classes: &[&str]) -> bool {
        self.all("type").any(|it| matches!(it, Fact::Class(class) if classes.contains(class)))
    }

    pub(crate) fn names(&self, term: &str) -> impl Iterator<Item = &str> {
        self.all(term).filter_map(|it| if let Fact::Name(name) = it { Some(&**name) } else { None })
    }

    /// The largest, since the earlier volumes of a split set say 0.
    pub(crate) fn number(&self, term: &str) -> Option<u64> {
        let number = |fact: &Fact<'_>| match fact {
            Fact::Number(number) => Some(*number),
            Fact::Text(text) => str::from_utf8(text).ok()?.parse().ok(),
            _ => None,
        };
        self.all(term).filter_map(number).max()
    }

    pub(crate) fn time(&self, term: &str) -> Option<Timestamp> {
        self.all(term).find_map(|it| if let Fact::Time(time) = it { Some(*time) } else { None })
    }

    pub(super) fn text(&self, term: &str) -> Option<&'a [u8]> {
        self.all(term).find_map(|it| if let Fact::Text(text) = it { Some(*text) } else { None })
    }

    /// Each binary value, after its datatype.
    pub(crate) fn bytes(&self, term: &str) -> impl Iterator<Item = (&'a str, &'a [u8])> {
        self.all(term).filter_map(|it| match it {
            Fact::Bytes(datatype, bytes) => Some((*datatype, *bytes)),
            _ => None,
        })
    }

    pub(super) fn is_stream(&self) -> bool {
        self.is(&["image_stream", "encrypted_stream", "early_stream"])
    }

    pub(super) fn is_encrypted(&self) -> bool {
        self.is(&["encrypted_stream"])
    }

    pub(super) fn is_map(&self) -> bool {
        self.is(&["map", "early_map"])
    }

    pub(crate) fn is_folder(&self) -> bool {
        self.is(&["folder", "folder_image"])
    }

    /// Whether it is a stream of a split set that only a missing volume describes.
    pub(super) fn is_unfinished(&self) -> bool {
        self.is_stream() && self.number("size") == Some(0) && self.number("chunk_size").is_none()
    }

    /// Whether it is evidence in its own right, and not only a means to store some.
    pub(super) fn is_image(&self) -> bool {
        let is_part_of_map = || self.name.ends_with("/data");
        self.is(&["image", "disk_image", "memory_image", "file_image", "early_map"])
            || self.is_folder()
            || (self.is(&["early_stream"]) || self.is_unfinished()) && !is_part_of_map()
    }

    /// The path that it was acquired from, as far as that is known.
    pub(crate) fn original_path(&self) -> Vec<u8> {
        self.text("original_file_name").map_or_else(|| path_in(&self.name), Into::into)
    }

    /// The digests of its contents, of the kinds that a job computes.
    pub(crate) fn digests(&self) -> Vec<Digest> {
        let digest =
            |(datatype, value)| Some(Digest::new(Function::named(datatype)?.algorithm()?, value));
        self.bytes("hash").filter_map(digest).collect()
    }

    /// The facts that are values and not links, but for the terms in `except`.
    pub(crate) fn properties(&self, except: &[&str]) -> Properties {
        let mut shown: Vec<(String, Vec<Value>)> = Vec::new();
        for (term, fact) in self.facts.iter().filter(|(term, _)| !except.contains(term)) {
            let (key, value) = match fact {
                Fact::Text(text) => (*term, String::from_utf8_lossy(text).into()),
                Fact::Number(number) => (*term, (*number).into()),
                Fact::Time(time) => (*term, (*time).into()),
                Fact::Bytes(datatype, bytes) if *term == "hash" => {
                    (*datatype, Hex(bytes).to_string().into())
                }
                Fact::Name(name) if term.starts_with(FOREIGN) => (*term, name.as_str().into()),
                _ => continue,
            };
            let key = key.trim_start_matches(FOREIGN);
            match shown.iter_mut().find(|(known, _)| known == key) {
                Some((_, values)) => values.push(value),
                None => shown.push((key.into(), vec![value])),
            }
        }
        let value =
            |values: Vec<Value>| <[_; 1]>::try_from(values).map_or_else(Value::List, |[it]| it);
        shown.into_iter().map(|(key, values)| (key, value(values))).collect()
    }
}
