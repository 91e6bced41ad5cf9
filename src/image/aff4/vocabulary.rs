//! One set of terms for the standard's words and the earlier ones, and the spelling of values.

use crate::text::iso8601;
use crate::text::percent::unescape;
use crate::{Timestamp, Zone, hex};

const STANDARD: &str = "http://aff4.org/Schema#";
const OF_2009: &str = "http://afflib.org/2009/aff4#";
const SYMBOLS_OF_2012: &str = "http://afflib.org/2012/SymbolicStream#";
const OF_RDF: [&str; 2] =
    ["http://www.w3.org/1999/02/22-rdf-syntax-ns#", "http://www.w3.org/2001/XMLSchema#"];
/// Begins the term for a word of some vendor's own.
pub(super) const FOREIGN: char = ':';

/// The term for a predicate, a class or a datatype: its last part in snake case.
pub(super) fn term(iri: &str) -> String {
    let word = iri.rsplit(['#', '/']).next().unwrap_or_default();
    match (&iri[..iri.len() - word.len()], word) {
        // Rekall used the standard's namespace before there was a standard.
        (STANDARD, "map") => "early_map".into(),
        (STANDARD, "image") => "early_stream".into(),
        (STANDARD, "compression") => "compression_method".into(),
        (STANDARD, "chunks_per_segment") => "chunks_in_segment".into(),
        (STANDARD, "original_filename") => "original_file_name".into(),
        (OF_2009, "stream") => "image_stream".into(),
        (space, _) if [STANDARD, OF_2009].contains(&space) || OF_RDF.contains(&space) => {
            snake_case(word)
        }
        _ => format!("{FOREIGN}{}", snake_case(word)),
    }
}

fn snake_case(word: &str) -> String {
    let is_lower = |at: usize| word.as_bytes().get(at).is_some_and(u8::is_ascii_lowercase);
    let mut snake = String::new();
    for (at, letter) in word.char_indices() {
        let begins_word = at > 0 && (is_lower(at - 1) || is_lower(at + 1));
        snake.extend((letter.is_ascii_uppercase() && begins_word).then_some('_'));
        snake.push(letter.to_ascii_lowercase());
    }
    snake
}

/// A stream that is stored nowhere.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Symbol {
    Byte(u8),
    /// What the imager could not read.
    Unreadable,
    /// What it did not try to.
    Unknown,
}

impl Symbol {
    pub(super) fn named(iri: &str) -> Option<Self> {
        let spaces = [STANDARD, OF_2009, SYMBOLS_OF_2012];
        match spaces.iter().find_map(|space| iri.strip_prefix(space))? {
            "Zero" => Some(Self::Byte(0)),
            "UnreadableData" => Some(Self::Unreadable),
            "UnknownData" => Some(Self::Unknown),
            word => match hex::decode(word.trim_start_matches("SymbolicStream"))?[..] {
                [byte] => Some(Self::Byte(byte)),
                _ => None,
            },
        }
    }
}

/// `2016-12-07T03:40:12.19Z`, with any fraction, and with an offset or no zone in place of the `Z`.
pub(super) fn time(text: &str) -> Option<Timestamp> {
    let time = iso8601::parse(text, Zone::Local).filter(|_| text.contains(':'))?;
    Some(if time.zone() == Zone::Offset(0) { time.in_zone(Zone::Utc) } else { time })
}

/// The path that the name of a resource stands for: what follows its host, or else that.
pub(super) fn path_in(name: &str) -> Vec<u8> {
    let rest = name.split_once("://").map_or(name, |(_, rest)| rest);
    unescape(rest.split_once('/').map(|(_, path)| path).filter(|it| !it.is_empty()).unwrap_or(rest))
}
