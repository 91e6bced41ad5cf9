//! Turtle, the text in which a volume describes itself, read as a stream.
//!
//! What lies between `<` and `>` is not checked, since pyaff4 writes names that are no IRIs.

use std::collections::HashMap;

use super::scanner::Scanner;
use crate::{Error, ErrorKind, Result, Source};

const TYPE: &str = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type";
const INTEGER: &str = "http://www.w3.org/2001/XMLSchema#integer";
const DEEPEST: usize = 16;
const MOST_PREFIXES: usize = 256;
const LONGEST_PREFIX: usize = 1024;
/// After this many faults, nothing more is expected of the text.
const MOST_FAULTS: usize = 100;

/// The last part of a statement.
pub(super) enum Object<'a> {
    Name(&'a str),
    Literal { text: &'a [u8], datatype: &'a str },
}

/// Is given what the text states.
pub(super) trait Listener {
    /// An error of the kind `Limit` ends the reading.
    fn add(&mut self, subject: &str, predicate: &str, object: Object<'_>) -> Result<()>;

    /// Ends a statement. What a broken one has added can mislead by what it lacks.
    fn end(&mut self, is_sound: bool);
}

/// Reads all that can be read, and returns why the rest could not.
pub(super) fn parse(text: &Source, base: &str, listener: &mut dyn Listener) -> Vec<Error> {
    let (scanner, base) = (Scanner::new(text), base.to_owned());
    let mut parser = Parser { scanner, base, prefixes: HashMap::new(), blanks: 0, listener };
    let mut faults = Vec::new();
    while parser.scanner.next_token().is_some() && faults.len() < MOST_FAULTS {
        let outcome = parser.statement();
        parser.listener.end(outcome.is_ok());
        let Err(error) = outcome else { continue };
        let is_final = error.kind() == ErrorKind::Limit;
        faults.push(error.context(format_args!("byte {}", parser.scanner.offset())));
        if is_final {
            return faults;
        }
        parser.scanner.skip_to_unindented_line();
    }
    faults.splice(..0, parser.scanner.failure());
    faults
}

struct Parser<'a> {
    scanner: Scanner,
    base: String,
    prefixes: HashMap<String, String>,
    blanks: u64,
    listener: &'a mut dyn Listener,
}

impl Parser<'_> {
    fn statement(&mut self) -> Result<()> {
        let subject = match self.scanner.next_token() {
            Some(b'<' | b'[' | b'(') => self.node(0)?,
            _ => {
                let word = self.scanner.word()?;
                if !word.contains(':') {
                    return self.directive(&word);
                }
                self.expand(word)?
            }
        };
        self.predicates(&subject, 0)?;
        self.scanner.expect(b'.')
    }

    fn directive(&mut self, word: &str) -> Result<()> {
        match word.trim_start_matches('@').to_ascii_lowercase().as_str() {
            "base" => self.base = self.short_iri()?,
            "prefix" if self.prefixes.len() < MOST_PREFIXES => {
                let prefix = self.scanner.word()?;
                let prefix = prefix.strip_suffix(':').filter(|it| it.len() <= LONGEST_PREFIX);
                let prefix = prefix.ok_or_else(|| Error::malformed("a prefix has no colon"))?;
                let iri = self.short_iri()?;
                self.prefixes.insert(prefix.into(), iri);
            }
            _ => return Err(Error::malformed("no statement begins like this")),
        }
        if word.starts_with('@') { self.scanner.expect(b'.') } else { Ok(()) }
    }

    fn predicates(&mut self, subject: &str, depth: usize) -> Result<()> {
        while !matches!(self.scanner.next_token(), Some(b'.' | b']')) {
            let predicate = self.name()?;
            self.object(subject, &predicate, depth)?;
            while self.scanner.accept(b',') {
                self.object(subject, &predicate, depth)?;
            }
            if !self.scanner.accept(b';') {
                break;
            }
            while self.scanner.accept(b';') {}
        }
        Ok(())
    }

    fn object(&mut self, subject: &str, predicate: &str, depth: usize) -> Result<()> {
        let (text, datatype) = match self.scanner.next_token() {
            Some(b'"' | b'\'') => (self.scanner.string()?, self.datatype()?),
            Some(b'0'..=b'9' | b'+' | b'-') => (self.scanner.word()?.into_bytes(), INTEGER.into()),
            // A list says of its subject what a row of objects would.
            Some(b'(') if depth < DEEPEST => {
                self.scanner.expect(b'(')?;
                while !self.scanner.accept(b')') {
                    self.object(subject, predicate, depth + 1)?;
                }
                return Ok(());
            }
            Some(b'<' | b'[' | b'(') => {
                let name = self.node(depth)?;
                return self.listener.add(subject, predicate, Object::Name(&name));
            }
            _ => match self.scanner.word()? {
                word if word == "true" || word == "false" => (word.into_bytes(), String::new()),
                word => {
                    let name = self.expand(word)?;
                    return self.listener.add(subject, predicate, Object::Name(&name));
                }
            },
        };
        self.listener.add(subject, predicate, Object::Literal { text: &text, datatype: &datatype })
    }

    fn datatype(&mut self) -> Result<String> {
        if self.scanner.accept(b'@') {
            self.scanner.word()?;
        } else if self.scanner.accept(b'^') {
            self.scanner.expect(b'^')?;
            return self.name();
        }
        Ok(String::new())
    }

    /// A name, or a resource that has none and is described in place.
    fn node(&mut self, depth: usize) -> Result<String> {
        if depth >= DEEPEST {
            return Err(Error::malformed("brackets are nested too deeply"));
        }
        if !self.scanner.accept(b'[') {
            return self.iri();
        }
        self.blanks += 1;
        let name = format!("_:[{}]", self.blanks);
        self.predicates(&name, depth + 1)?;
        self.scanner.expect(b']').map(|()| name)
    }

    fn name(&mut self) -> Result<String> {
        if self.scanner.next_token() == Some(b'<') {
            return self.iri();
        }
        let word = self.scanner.word()?;
        if word == "a" { Ok(TYPE.into()) } else { self.expand(word) }
    }

    fn expand(&self, word: String) -> Result<String> {
        match word.split_once(':') {
            Some(("_", _)) => Ok(word),
            Some((prefix, rest)) if let Some(iri) = self.prefixes.get(prefix) => {
                Ok([iri, rest].concat())
            }
            _ => Err(Error::malformed("a name has no known prefix")),
        }
    }

    /// One that is copied into many others.
    fn short_iri(&mut self) -> Result<String> {
        let iri = Some(self.iri()?).filter(|iri| iri.len() <= LONGEST_PREFIX);
        iri.ok_or_else(|| Error::malformed("a prefix is too long"))
    }

    fn iri(&mut self) -> Result<String> {
        let iri = self.scanner.iri()?;
        let is_scheme =
            |part: &str| part.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'+');
        if iri.split_once(':').is_some_and(|(scheme, _)| is_scheme(scheme)) {
            return Ok(iri);
        }
        let base = self.base.as_str();
        let host = base.find("://").map_or(0, |at| at + "://".len());
        let root = base[host..].find('/').map_or(base.len(), |at| host + at);
        Ok(match iri.bytes().next() {
            None | Some(b'#') => [base, &iri].concat(),
            Some(b'/') => [&base[..root], &iri].concat(),
            Some(_) => [&base[..base.rfind('/').unwrap_or(0).max(root)], "/", &iri].concat(),
        })
    }
}
