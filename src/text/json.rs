//! Small JSON documents, as a tree.
//!
//! Linking `serde_json` would add comparisons to the integers, which breaks type inference in the
//! code of whoever uses this crate.

use std::collections::BTreeMap;
use std::ops::Index;

use crate::{Error, Result};

/// Far above real documents, and low enough to recurse.
const DEEPEST: usize = 32;
const MOST_VALUES: usize = 1 << 18;

pub(crate) enum Json {
    /// Also what is absent.
    Null,
    /// A number, `true` or `false`, as it is written.
    Bare(String),
    String(String),
    Array(Vec<Json>),
    Object(BTreeMap<String, Json>),
}

impl Json {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self> {
        let text = String::from_utf8_lossy(bytes);
        let mut parser = Parser { rest: &text, values: 0 };
        parser.value(0).filter(|_| parser.rest.trim_ascii().is_empty()).ok_or_else(|| {
            let at = text.len() - parser.rest.len();
            Error::malformed(format_args!(
                "the JSON is bad, or too deep or large, at its byte {at}"
            ))
        })
    }

    pub(crate) fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub(crate) fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    /// A whole number, or a string that spells one.
    pub(crate) fn as_u64(&self) -> Option<u64> {
        if let Self::Bare(text) | Self::String(text) = self { text.parse().ok() } else { None }
    }

    /// None, unless this is an array.
    pub(crate) fn items(&self) -> &[Self] {
        if let Self::Array(items) = self { items } else { &[] }
    }

    /// In the order of their names. None, unless this is an object.
    pub(crate) fn members(&self) -> impl Iterator<Item = (&String, &Self)> {
        (if let Self::Object(members) = self { Some(members) } else { None }).into_iter().flatten()
    }
}

impl Index<&str> for Json {
    type Output = Self;

    fn index(&self, name: &str) -> &Self {
        match self {
            Self::Object(members) => members.get(name).unwrap_or(&Self::Null),
            _ => &Self::Null,
        }
    }
}

struct Parser<'a> {
    rest: &'a str,
    values: usize,
}

impl Parser<'_> {
    fn take(&mut self, mark: char) -> Option<()> {
        self.rest = self.rest.trim_ascii_start().strip_prefix(mark)?;
        Some(())
    }

    fn value(&mut self, depth: usize) -> Option<Json> {
        self.values += 1;
        self.rest = self.rest.trim_ascii_start();
        if depth > DEEPEST || self.values > MOST_VALUES {
            return None;
        }
        match self.rest.chars().next()? {
            '"' => self.string().map(Json::String),
            '[' => self.list(['[', ']'], |parser| parser.value(depth + 1)).map(Json::Array),
            '{' => {
                let member = |parser: &mut Self| {
                    let name = parser.string()?;
                    parser.take(':')?;
                    Some((name, parser.value(depth + 1)?))
                };
                Some(Json::Object(self.list(['{', '}'], member)?.into_iter().collect()))
            }
            _ => {
                let is_in_word = |it: char| it.is_ascii_alphanumeric() || "+-.".contains(it);
                let after = self.rest.trim_start_matches(is_in_word);
                let word = &self.rest[..self.rest.len() - after.len()];
                self.rest = after;
                match word {
                    "null" => Some(Json::Null),
                    "true" | "false" => Some(Json::Bare(word.into())),
                    _ => word.parse::<f64>().ok().map(|_| Json::Bare(word.into())),
                }
            }
        }
    }

    fn list<T>(
        &mut self,
        [open, close]: [char; 2],
        item: impl Fn(&mut Self) -> Option<T>,
    ) -> Option<Vec<T>> {
        self.take(open)?;
        let mut items = Vec::new();
        while self.take(close).is_none() {
            if !items.is_empty() {
                self.take(',')?;
            }
            items.push(item(self)?);
        }
        Some(items)
    }

    fn string(&mut self) -> Option<String> {
        self.take('"')?;
        // Escapes spell UTF-16, so that two can make one character.
        let (mut units, mut characters) = (Vec::new(), self.rest.chars());
        loop {
            let character = match characters.next()? {
                '"' => break,
                '\\' => match characters.next()? {
                    'u' => {
                        let (digits, rest) = characters.as_str().split_at_checked(4)?;
                        units.push(u16::from_str_radix(digits, 16).ok()?);
                        characters = rest.chars();
                        continue;
                    }
                    'b' => '\x08',
                    'f' => '\x0c',
                    'n' => '\n',
                    'r' => '\r',
                    't' => '\t',
                    itself @ ('"' | '\\' | '/') => itself,
                    _ => return None,
                },
                plain => plain,
            };
            units.extend(&*character.encode_utf16(&mut [0; 2]));
        }
        self.rest = characters.as_str();
        Some(String::from_utf16_lossy(&units))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_and_escapes_are_read() {
        let text = r#" {"a": [1, "18446744073709551615", -2.5e3, null],
            "b": {"c": "\/é\n\ud83d\ude00"}} "#;
        let json = Json::parse(text.as_bytes()).unwrap();
        let numbers: Vec<_> = json["a"].items().iter().map(Json::as_u64).collect();
        assert_eq!(numbers, [Some(1), Some(u64::MAX), None, None]);
        assert_eq!(json["b"]["c"].as_str(), Some("/é\n😀"));
        assert!(json["b"]["absent"]["too"].is_null());
    }

    #[test]
    fn what_is_bad_too_deep_or_too_large_is_refused() {
        let (deep, large) = ("[".repeat(100_000), format!("[{}0]", "0,".repeat(MOST_VALUES)));
        for text in
            ["", "{", "[1,]", "[1 2]", "{1:2}", "\"\\u12\"", "\"a", "1 1", "x", &deep, &large]
        {
            assert!(Json::parse(text.as_bytes()).is_err(), "{text:.20}");
        }
    }
}
