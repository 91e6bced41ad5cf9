//! Globs, matched name by name as a walk goes down, so that it knows where none can match.

use glob::Pattern;
use unicode_normalization::UnicodeNormalization;

use crate::{Error, Result};

#[derive(Clone, Debug)]
enum Part {
    AnyFolders,
    /// A name also matches the text itself, since real names hold brackets.
    Name {
        text: String,
        pattern: Option<Pattern>,
    },
}

/// Where a glob may begin to match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Anchor {
    /// At the root of the evidence.
    Root,
    /// There, and at the root of each volume and container.
    Volume,
    /// At those, and at the start of the walk.
    Start,
    /// At the start of the walk alone: it matches at any depth from there.
    Anywhere,
}

#[derive(Clone, Debug)]
pub(super) struct Glob {
    parts: Vec<Part>,
    anchor: Anchor,
}

/// The form in which names are compared. Apple's file systems store accents apart.
pub(super) fn fold(name: &str) -> String {
    match name.is_ascii() {
        true => name.to_ascii_lowercase(),
        // Letter by letter, since the last sigma of a word is not always the last of a glob.
        false => name.nfc().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect(),
    }
}

/// A backslash separates names, as on Windows, unless each one begins an escape of a printed name.
fn with_slashes(glob: &str) -> String {
    let (mut rest, mut are_escapes) = (glob, true);
    while let Some((_, after)) = rest.split_once('\\') {
        let byte = after.strip_prefix('x').and_then(|it| u8::from_str_radix(it.get(..2)?, 16).ok());
        // `x64` and `x86` are folders.
        let is_escaped = |byte: u8| !matches!(byte, b'0'..=b'~' | 0x86);
        are_escapes &=
            after.starts_with(['\\']) || after.starts_with("u{") || byte.is_some_and(is_escaped);
        rest = after.strip_prefix('\\').unwrap_or(after);
    }
    if are_escapes { glob.into() } else { glob.replace('\\', "/") }
}

impl Glob {
    pub(super) fn new(glob: &str) -> Result<Self> {
        let folded = fold(&with_slashes(glob));
        let (anchor, path) = match folded.as_bytes() {
            [b'a'..=b'z', b':', b'/', ..] => (Anchor::Volume, &folded[2..]),
            [b'/', ..] => (Anchor::Root, &folded[..]),
            _ if folded.trim_end_matches('/').contains('/') => (Anchor::Start, &folded[..]),
            _ => (Anchor::Anywhere, &folded[..]),
        };
        let names = path.split('/').filter(|name| !matches!(*name, "" | "."));
        let mut parts: Vec<Part> = names.map(Part::new).collect();
        if parts.is_empty() && anchor == Anchor::Anywhere {
            return Err(Error::invalid_input(format_args!("the glob \"{glob}\" matches no name")));
        }
        // What lies in a folder is matched by its own name, which leaves the folder out.
        if matches!(parts.last(), Some(Part::AnyFolders)) {
            parts.pop();
            parts.push(Part::new("*"));
        }
        parts.splice(..0, (anchor == Anchor::Anywhere).then_some(Part::AnyFolders));
        Ok(Self { parts, anchor })
    }
}

impl Part {
    fn new(text: &str) -> Self {
        if text == "**" {
            return Self::AnyFolders;
        }
        let mut pattern = text.replace("[^", "[!");
        while pattern.contains("**") {
            pattern = pattern.replace("**", "*");
        }
        let pattern = text.contains(['*', '?', '[']).then(|| Pattern::new(&pattern).ok()).flatten();
        Self::Name { text: text.into(), pattern }
    }
}

/// How far some globs have matched the path to a folder.
#[derive(Clone, Default)]
pub(super) struct Progress {
    /// A glob's number, and that of its next part.
    open: Vec<(usize, usize)>,
    /// Whether one has matched the path, or a start of it.
    pub(super) has_matched: bool,
}

impl Progress {
    pub(super) fn can_match(&self) -> bool {
        self.has_matched || !self.open.is_empty()
    }

    /// Lets the globs begin here that may do so at `place`.
    pub(super) fn begin(&mut self, globs: &[Glob], place: Anchor) {
        for (number, glob) in globs.iter().enumerate() {
            let begins = match glob.anchor {
                Anchor::Anywhere => place == Anchor::Start,
                anchor => place <= anchor,
            };
            if begins {
                self.reach(globs, number, 0);
            }
        }
        self.settle();
    }

    /// The progress one `name` further down, which is folded.
    pub(super) fn after(&self, globs: &[Glob], name: &str) -> Self {
        let mut next = Self { open: Vec::new(), has_matched: self.has_matched };
        for &(number, at) in &self.open {
            match &globs[number].parts[at] {
                Part::AnyFolders => next.reach(globs, number, at),
                Part::Name { text, pattern } => {
                    if text == name || pattern.as_ref().is_some_and(|it| it.matches(name)) {
                        next.reach(globs, number, at + 1);
                    }
                }
            }
        }
        next.settle();
        next
    }

    fn reach(&mut self, globs: &[Glob], number: usize, mut at: usize) {
        while let Some(part) = globs[number].parts.get(at) {
            self.open.push((number, at));
            if !matches!(part, Part::AnyFolders) {
                return;
            }
            at += 1;
        }
        self.has_matched = true;
    }

    fn settle(&mut self) {
        self.open.sort_unstable();
        self.open.dedup();
        self.open.retain(|_| !self.has_matched);
    }
}
