//! The tree of books and topics: a `.CNT` file beside the help file, or the copy in a GID.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use super::index::Tables;
use super::jump::{Jump, file_key};
use super::macros;
use crate::finding::Findings;
use crate::source::budget::Budget;
use crate::text::unicode::marked_unicode;
use crate::{CodePage, ErrorKind, Input, Result};

/// WinHelp has no more.
const DEEPEST_LEVEL: u8 = 9;
/// Of contents files that include each other, and of help files whose keywords are searched too.
const MOST_FILES: usize = 64;
/// A GID keeps the options of the contents file under keys from here on.
const FIRST_OPTION_KEY: u32 = 0x10000;
/// In a GID's byte for a line, below the level.
const IS_TOPIC: u8 = 2;
const DOS_END_OF_FILE: char = '\x1a';

/// A book has no target.
#[derive(Clone)]
pub(super) struct Line {
    /// From 1.
    pub(super) level: u8,
    pub(super) text: String,
    pub(super) target: Option<String>,
    /// The help file of a target that names none.
    base: Option<String>,
}

#[derive(Clone, Default)]
pub(super) struct Contents {
    pub(super) title: Option<String>,
    pub(super) lines: Vec<Line>,
    /// The other help files in which keywords are looked up.
    pub(super) linked_files: Vec<String>,
}

impl Line {
    pub(super) fn jumps(&self) -> Vec<Jump> {
        let Some(target) = &self.target else { return Vec::new() };
        if let Some(command) = target.strip_prefix('!') {
            return macros::jumps(command);
        }
        let jump = Jump::to_reference(target);
        vec![Jump { file: jump.file.or_else(|| self.base.clone()), ..jump }]
    }
}

impl Contents {
    /// `first_file` is the help file that the GID was made for, as `title=path`.
    pub(super) fn of_gid(tables: &Tables<'_>, first_file: Option<&str>) -> Result<Self> {
        let mut targets: HashMap<_, _> = tables.strings("|CntJump")?.into_iter().collect();
        let mut texts = tables.strings("|CntText")?;
        texts.retain(|(key, _)| *key < FIRST_OPTION_KEY);
        let base = first_file.and_then(|file| file_key(file.rsplit('=').next()?));
        tables
            .budget
            .spend(texts.len() * (size_of::<Line>() + base.as_ref().map_or(0, String::len)))?;
        let line = |(key, text)| {
            let target = targets.remove(&key);
            Line { level: 1 + u8::from(target.is_some()), text, target, base: base.clone() }
        };
        let mut lines: Vec<_> = texts.into_iter().map(line).collect();
        // This file ends in a byte for each line, which is taken only if all agree with the lines.
        let flags = if lines.is_empty() { Vec::new() } else { tables.bytes("|Flags")? };
        let flags = flags.len().checked_sub(lines.len()).map_or(&[][..], |at| &flags[at..]);
        let agrees = |(line, flag): (&Line, &u8)| {
            (1..=DEEPEST_LEVEL).contains(&(flag >> 4))
                && line.target.is_some() == (flag & IS_TOPIC != 0)
        };
        if lines.iter().zip(flags).all(agrees) {
            lines.iter_mut().zip(flags).for_each(|(line, flag)| line.level = flag >> 4);
        }
        Ok(Self { lines, ..Self::default() })
    }
}

/// Reads the contents file of a help file, with those that it includes.
pub(super) struct Loader<'a> {
    pub(super) input: &'a Input,
    pub(super) code_page: CodePage,
    pub(super) budget: &'a Budget,
    pub(super) findings: &'a Findings,
    pub(super) seen: HashSet<String>,
    pub(super) contents: Contents,
}

impl Loader<'_> {
    /// WinHelp tries the name that the help file records, and then the help file's own.
    pub(super) fn load(mut self, recorded: Option<&str>) -> Result<Contents> {
        let own = self.input.file_name().map(|name| Path::new(name).with_extension("cnt"));
        for name in recorded.and_then(file_key).map(Into::into).into_iter().chain(own) {
            if self.include(&name, None)? {
                break;
            }
        }
        Ok(self.contents)
    }

    /// Whether there is such a file. Only a failure of the storage is an error.
    fn include(&mut self, name: &Path, base: Option<String>) -> Result<bool> {
        if self.seen.len() == MOST_FILES {
            self.findings.note(format_args!("only {MOST_FILES} contents files are read"));
            return Ok(true);
        } else if !self.seen.insert(name.to_string_lossy().to_lowercase()) {
            return Ok(true);
        }
        let bytes = self.input.sibling(name).and_then(|file| self.budget.read(file.source()));
        match bytes.and_then(|bytes| self.parse(&self.text_of(&bytes), base)) {
            Err(error) if error.kind() == ErrorKind::MissingFile => return Ok(false),
            Err(error) if error.kind() == ErrorKind::Io => {
                return Err(error.context(name.display()).without_range());
            }
            Err(error) => self.findings.note(format_args!(
                "the contents in {} are not all read: {}",
                name.display(),
                error.cause()
            )),
            Ok(()) => {}
        }
        Ok(true)
    }

    /// Later editors save it as Unicode. Legacy text is at most valid as UTF-8 here and there.
    fn text_of(&self, bytes: &[u8]) -> String {
        let (mut valid, mut invalid) = (0, 0);
        for chunk in bytes.utf8_chunks() {
            valid += chunk.valid().chars().filter(|it| !it.is_ascii()).count();
            invalid += chunk.invalid().len();
        }
        let is_utf_8 = valid / 4 >= invalid && self.input.code_page().is_none();
        let unmarked = || is_utf_8.then(|| String::from_utf8_lossy(bytes));
        let unicode = marked_unicode(bytes).or_else(unmarked);
        unicode.map_or_else(|| self.code_page.decode(bytes), Into::into)
    }

    fn parse(&mut self, text: &str, mut base: Option<String>) -> Result<()> {
        let text = text.split(DOS_END_OF_FILE).next().unwrap_or_default();
        let is_blank = |it: char| it.is_whitespace() || matches!(it, '\0' | '\u{feff}');
        let mut book_level = 0;
        for line in text.split(['\r', '\n']).map(|line| line.trim_matches(is_blank)) {
            if let Some(option) = line.strip_prefix(':') {
                self.obey(option.trim_start(), &mut base)?;
            } else if !line.is_empty() && !line.starts_with(';') {
                let base_len = base.as_ref().map_or(0, String::len);
                self.budget.spend(size_of::<Line>() + line.len() + base_len)?;
                let line = parse_line(line, book_level, base.clone());
                book_level = if line.target.is_none() { line.level } else { book_level };
                self.contents.lines.push(line);
            }
        }
        Ok(())
    }

    fn obey(&mut self, option: &str, base: &mut Option<String>) -> Result<()> {
        let (name, value) = option.split_once(char::is_whitespace).unwrap_or((option, ""));
        let file = value.rsplit('=').next().and_then(|it| it.split(';').next()).and_then(file_key);
        match (&name.to_ascii_lowercase()[..], file) {
            ("base", file) => *base = file,
            ("title", _) => _ = self.contents.title.get_or_insert_with(|| value.trim().into()),
            ("index" | "link", Some(file)) if self.contents.linked_files.len() < MOST_FILES => {
                self.contents.linked_files.push(file);
            }
            ("include", Some(file)) if !self.include(file.as_ref(), base.clone())? => {
                self.findings.note(format_args!("the contents include {file}, which is absent"));
            }
            _ => {}
        }
        Ok(())
    }
}

/// `2 Text=target`. A topic with no level belongs to the book before it.
fn parse_line(line: &str, book_level: u8, base: Option<String>) -> Line {
    let numbered = line.split_once(char::is_whitespace).and_then(|(level, rest)| {
        Some((level.parse().ok().filter(|it| (0..=DEEPEST_LEVEL).contains(it))?, rest))
    });
    let rest = numbered.map_or(line, |(_, rest)| rest);
    let mut signs = rest.match_indices('=').map(|(at, _)| at);
    let (text, target) = match signs.find(|at| !rest[..*at].ends_with('\\')) {
        Some(at) => (&rest[..at], Some(rest[at + 1..].trim())),
        None => (rest, None),
    };
    // A macro has semicolons of its own, and after any other target one begins a comment.
    let target = target.map(|target| match target.split_once(';') {
        Some((before, _)) if !target.starts_with('!') => before.trim_end().to_owned(),
        _ => target.to_owned(),
    });
    let usual = if target.is_some() { book_level + 1 } else { 1 };
    let level = numbered.map_or(usual, |(level, _)| level).clamp(1, DEEPEST_LEVEL);
    Line { level, text: text.trim().replace("\\=", "="), target, base }
}
