//! The statements of one volume, packed so that those of a million files fit in memory.
//!
//! A record is a subject and the facts that were stated of it in a row. Numbers are of varying
//! length, and terms and the folders of names are numbers in one list of words.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use super::resource::{Fact, Resource};
use super::turtle::{self, Listener, Object};
use super::vocabulary::{self, path_in};
use crate::limit::Limits;
use crate::{Error, Limit, Result, Source, Timestamp, Zone, hex};

/// What a word costs beside its two copies.
const WORD_COST: usize = 96;
/// Further facts of one resource are not looked at. Only lists of a volume's contents are longer.
pub(super) const MOST_FACTS: usize = 4096;
/// Volumes repeat each other's facts, and the first so many are kept from being there twice.
const MOST_COMPARED: usize = 128;
const MOST_REPEATS: u64 = 32;

/// The low bits of the number that begins a fact. The others are its predicate.
mod tag {
    pub(super) const BITS: u32 = 3;
    pub(super) const END: u64 = 0;
    pub(super) const CLASS: u64 = 1;
    pub(super) const NAME: u64 = 2;
    pub(super) const TEXT: u64 = 3;
    pub(super) const OWN_PATH: u64 = 4;
    pub(super) const NUMBER: u64 = 5;
    pub(super) const TIME: u64 = 6;
    pub(super) const BYTES: u64 = 7;
}

#[derive(Default)]
pub(super) struct Graph {
    records: Vec<u8>,
    words: Vec<Box<str>>,
    /// The hash of each record's subject and its place, in order.
    by_subject: Vec<(u32, u32)>,
    hasher: RandomState,
    /// The memory that it and the graphs before it take.
    pub(super) spent: u64,
}

impl Graph {
    /// The graph, and why statements are missing from it. `spent` counts towards the limit.
    pub(super) fn read(
        text: &Source,
        base: &str,
        limits: &Limits,
        spent: u64,
    ) -> (Self, Vec<Error>) {
        let graph = Self { spent, ..Self::default() };
        let mut packer = Packer { graph, limits: *limits, ..Packer::default() };
        let faults = turtle::parse(text, base, &mut packer);
        let mut graph = packer.graph;
        graph.spent += graph.len();
        graph.by_subject.sort_unstable();
        (graph, faults)
    }

    fn len(&self) -> u64 {
        (self.records.len() + size_of_val(&*self.by_subject)) as u64
    }

    /// Where the records of `name` lie.
    pub(super) fn places_of(&self, name: &str) -> impl Iterator<Item = u32> {
        let wanted = self.hasher.hash_one(name) as u32;
        let later = &self.by_subject[self.by_subject.partition_point(|(hash, _)| *hash < wanted)..];
        let alike = later.iter().take_while(move |(hash, _)| *hash == wanted);
        alike.map(|(_, place)| *place).filter(move |place| self.subject_at(*place) == name)
    }

    /// The place and the subject of every record, as they are stated.
    pub(super) fn subjects(&self) -> impl Iterator<Item = (u32, String)> {
        let mut unpacker = self.unpacker(0);
        std::iter::from_fn(move || {
            let place = (self.records.len() - unpacker.rest.len()) as u32;
            let subject = unpacker.name()?;
            while unpacker.fact().is_some() {}
            Some((place, subject))
        })
    }

    pub(super) fn subject_at(&self, place: u32) -> String {
        self.unpacker(place).name().unwrap_or_default()
    }

    /// Adds what this graph says of `resource`, and it does not know. Returns whether all fitted.
    pub(super) fn add_to<'a>(&'a self, resource: &mut Resource<'a>) -> bool {
        let Resource { name, facts } = resource;
        let mut stated = self.places_of(name).flat_map(|place| {
            let mut unpacker = self.unpacker(place);
            unpacker.name();
            std::iter::from_fn(move || unpacker.fact())
        });
        for fact in stated.by_ref().take(MOST_FACTS) {
            if !facts.iter().take(MOST_COMPARED).any(|it| *it == fact) {
                if facts.len() == MOST_FACTS {
                    return false;
                }
                facts.push(fact);
            }
        }
        stated.next().is_none()
    }

    /// Whether any statement may use `term`.
    pub(super) fn mentions(&self, term: &str) -> bool {
        self.words.iter().any(|word| **word == *term)
    }

    fn unpacker(&self, place: u32) -> Unpacker<'_> {
        Unpacker {
            words: &self.words,
            rest: self.records.get(place as usize..).unwrap_or_default(),
        }
    }
}

#[derive(Default)]
struct Packer {
    graph: Graph,
    limits: Limits,
    subject: String,
    /// The lengths of the records and of their index after the last whole statement.
    sound: (usize, usize),
    /// The bytes of the subjects and predicates of all facts, which cost time and no memory.
    repeated: u64,
    /// The numbers of words: of terms by their IRIs, and of folders.
    terms: HashMap<Box<str>, u64>,
    folders: HashMap<Box<str>, u64>,
}

impl Listener for Packer {
    fn add(&mut self, subject: &str, predicate: &str, object: Object<'_>) -> Result<()> {
        let what = "the size of the packed metadata";
        self.repeated += (subject.len() + predicate.len()) as u64;
        let spent = (self.graph.spent + self.graph.len()).max(self.repeated / MOST_REPEATS);
        self.limits.check(Limit::DecodedSize, spent, what)?;
        let predicate = self.term(predicate);
        // Paths say the same, and the children of a large folder would crowd out its other facts.
        if self.word(predicate) == "child" {
            return Ok(());
        }
        if self.graph.records.len() == self.sound.0 || subject != self.subject {
            let place = u32::try_from(self.graph.records.len());
            let place = place.map_err(|_| Error::malformed("there is too much metadata"))?;
            self.graph.by_subject.push((self.graph.hasher.hash_one(subject) as u32, place));
            subject.clone_into(&mut self.subject);
            self.name(subject);
        } else {
            self.graph.records.pop();
        }
        match object {
            Object::Name(class) if self.word(predicate) == "type" => {
                let class = self.term(class);
                self.begin(predicate, tag::CLASS).number(class);
            }
            Object::Name(name) => self.begin(predicate, tag::NAME).name(name),
            Object::Literal { text, datatype } => self.literal(predicate, text, datatype),
        }
        self.number(tag::END);
        Ok(())
    }

    fn end(&mut self, is_sound: bool) {
        let Graph { records, by_subject, .. } = &mut self.graph;
        if !is_sound {
            records.truncate(self.sound.0);
            by_subject.truncate(self.sound.1);
        }
        self.sound = (records.len(), by_subject.len());
    }
}

impl Packer {
    fn literal(&mut self, predicate: u64, bytes: &[u8], datatype: &str) {
        let (datatype, text) = (self.term(datatype), str::from_utf8(bytes).unwrap_or_default());
        match self.word(datatype) {
            "int" | "long" | "integer" if let Ok(number) = text.parse() => {
                self.begin(predicate, tag::NUMBER).number(number);
            }
            "date_time" | "datetime" if let Some(time) = vocabulary::time(text) => {
                self.begin(predicate, tag::TIME).time(time);
            }
            kind if (kind == "hex_binary" || self.word(predicate).ends_with("hash"))
                && let Some(bytes) = hex::decode(text) =>
            {
                self.begin(predicate, tag::BYTES).number(datatype).bytes(&bytes);
            }
            _ if self.word(predicate) == "original_file_name" && self.is_own_path(bytes) => {
                self.begin(predicate, tag::OWN_PATH);
            }
            _ => self.begin(predicate, tag::TEXT).bytes(bytes),
        }
    }

    /// Whether the subject stands for `path`. A leading slash changes only what backslashes mean.
    fn is_own_path(&self, path: &[u8]) -> bool {
        let relative = path.strip_prefix(b"/").or((!path.contains(&b'\\')).then_some(path));
        relative.is_some() && path_in(&self.subject).strip_prefix(b"/") == relative
    }

    fn begin(&mut self, predicate: u64, tag: u64) -> &mut Self {
        self.number(predicate << tag::BITS | tag)
    }

    fn number(&mut self, mut number: u64) -> &mut Self {
        while number >= 0x80 {
            self.graph.records.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.graph.records.push(number as u8);
        self
    }

    fn bytes(&mut self, bytes: &[u8]) {
        self.number(bytes.len() as u64).graph.records.extend_from_slice(bytes);
    }

    /// The files of one folder share its name, and the ranges of one stream that stream's.
    fn name(&mut self, name: &str) {
        let (folder, rest) = name.split_at(name.rfind(['/', '[']).map_or(0, |at| at + 1));
        let known = self.folders.get(folder).copied();
        let number = known.unwrap_or_else(|| self.add_word(folder.into(), folder));
        self.folders.extend(known.is_none().then(|| (folder.into(), number)));
        self.number(number).bytes(rest.as_bytes());
    }

    fn time(&mut self, time: Timestamp) {
        let (digits, offset) = (
            time.fraction_digits(),
            match time.zone() {
                Zone::Utc => 0,
                Zone::Offset(minutes) => 2 + u64::from(minutes.cast_unsigned()),
                _ => 1,
            },
        );
        let fraction = time.nanoseconds() / 10u32.pow((9 - digits).into());
        let clock = time.in_zone(Zone::Local).unix_seconds().cast_unsigned();
        self.number(clock).number(fraction.into()).number(offset << 4 | u64::from(digits));
    }

    fn term(&mut self, iri: &str) -> u64 {
        self.terms.get(iri).copied().unwrap_or_else(|| {
            let number = self.add_word(vocabulary::term(iri), iri);
            self.terms.insert(iri.into(), number);
            number
        })
    }

    fn add_word(&mut self, word: String, key: &str) -> u64 {
        self.graph.spent += (word.len() + key.len() + WORD_COST) as u64;
        self.graph.words.push(word.into());
        self.graph.words.len() as u64 - 1
    }

    fn word(&self, number: u64) -> &str {
        &self.graph.words[number as usize]
    }
}

struct Unpacker<'a> {
    words: &'a [Box<str>],
    rest: &'a [u8],
}

impl<'a> Unpacker<'a> {
    /// `None` at the end of a record.
    fn fact(&mut self) -> Option<(&'a str, Fact<'a>)> {
        let first = self.number()?;
        let fact = match first % (1 << tag::BITS) {
            tag::CLASS => Fact::Class(self.word()?),
            tag::NAME => Fact::Name(self.name()?),
            tag::TEXT => Fact::Text(self.bytes()?),
            tag::OWN_PATH => Fact::OwnPath,
            tag::NUMBER => Fact::Number(self.number()?),
            tag::TIME => Fact::Time(self.time()?),
            tag::BYTES => Fact::Bytes(self.word()?, self.bytes()?),
            _ => return None,
        };
        Some((self.words.get((first >> tag::BITS) as usize)?, fact))
    }

    fn number(&mut self) -> Option<u64> {
        let digits = self.rest.split_off(..=self.rest.iter().position(|byte| *byte < 0x80)?)?;
        Some(digits.iter().rfold(0, |number, byte| number << 7 | u64::from(byte & 0x7f)))
    }

    fn bytes(&mut self) -> Option<&'a [u8]> {
        let len = self.number()? as usize;
        self.rest.split_off(..len)
    }

    fn word(&mut self) -> Option<&'a str> {
        Some(self.words.get(self.number()? as usize)?)
    }

    fn name(&mut self) -> Option<String> {
        Some([self.word()?, str::from_utf8(self.bytes()?).ok()?].concat())
    }

    fn time(&mut self) -> Option<Timestamp> {
        let (clock, fraction, last) = (self.number()?, self.number()?, self.number()?);
        let zone = match last >> 4 {
            0 => Zone::Utc,
            1 => Zone::Local,
            offset => Zone::Offset(((offset - 2) as u16).cast_signed()),
        };
        let time = Timestamp::from_unix(clock.cast_signed());
        Some(time.with_fraction(fraction as u32, last as u8 & 15).in_zone(zone))
    }
}
