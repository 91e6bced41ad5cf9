//! Finding the encoded files in a text, among mail headers, prose and the marks between parts.

use std::borrow::Cow;
use std::ops::Range;

use super::FORMAT;
use crate::finding::Findings;
use crate::source::budget::Budget;
use crate::text::unicode::marked_unicode;
use crate::{Error, Input, Result};

/// Writers differ in what follows these words.
const BANNER: &[u8] = b"(This file must be converted";
const END_OF_PART: &[u8] = b"--- end of";
const START_OF_PART: &[u8] = b"---";
const ALPHABET: &[u8; 64] = b"!\"#$%&'()*+,-012345689@ABCDEFGHIJKLMNPQRSTUVXYZ[`abcdefhijklmpqr";
const FOREIGN: u8 = 0xff;
const VALUES: [u8; 256] = {
    let (mut values, mut value) = ([FOREIGN; 256], 0);
    while value < ALPHABET.len() {
        values[ALPHABET[value] as usize] = value as u8;
        value += 1;
    }
    values
};
const LINE_LEN: usize = 64;
const MOST_FILES: usize = 65_536;
const MOST_PARTS: usize = 1000;

/// One file as the text has it.
#[derive(Default)]
pub(super) struct Encoded {
    /// Six bits in each byte.
    digits: Vec<u8>,
    /// Each stands as a 0, which keeps what follows in place for the CRCs to judge.
    pub(super) foreign_characters: usize,
    /// Why the closing colon was not reached.
    pub(super) unfinished: Option<Error>,
}

impl Encoded {
    /// The bytes, with their runs not yet expanded.
    pub(super) fn bytes(&self) -> impl Iterator<Item = u8> {
        self.digits.chunks(4).flat_map(|group| {
            let bits = group.iter().fold(0, |bits, digit| bits << 6 | u32::from(*digit));
            let [_, bytes @ ..] = (bits << (6 * (4 - group.len()))).to_be_bytes();
            bytes.into_iter().take(group.len() - 1)
        })
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Place {
    #[default]
    Outside,
    InData,
    BetweenParts,
}

#[derive(Default)]
struct Scanner {
    files: Vec<Encoded>,
    place: Place,
    follows_banner: bool,
}

impl Scanner {
    fn scan(&mut self, text: &[u8]) -> Result<()> {
        for line in lines(text) {
            let follows_banner =
                std::mem::replace(&mut self.follows_banner, begins_with(line, BANNER));
            match (self.place, line) {
                _ if self.follows_banner => {}
                (_, [b':', data @ ..]) if follows_banner || self.has_lost_banner(data) => {
                    if self.files.len() == MOST_FILES {
                        let cause = format!("the text holds more than {MOST_FILES} files");
                        return Err(Error::unsupported(FORMAT, cause));
                    }
                    self.break_off(Error::malformed("another file begins inside it"));
                    self.files.push(Encoded::default());
                    self.add(data);
                }
                (Place::InData, _) if begins_with(line, END_OF_PART) => {
                    self.place = Place::BetweenParts;
                }
                (Place::InData, _) => self.add(line),
                (Place::BetweenParts, START_OF_PART) => self.place = Place::InData,
                _ => {}
            }
        }
        Ok(())
    }

    /// Whether a full line of data follows a colon, so that a file must not be passed over.
    fn has_lost_banner(&self, data: &[u8]) -> bool {
        self.place == Place::Outside
            && data.len() == LINE_LEN - 1
            && data.iter().all(|it| VALUES[usize::from(*it)] != FOREIGN)
            && data.iter().any(u8::is_ascii_alphanumeric)
    }

    fn add(&mut self, line: &[u8]) {
        let Some(file) = self.files.last_mut() else { return };
        self.place = Place::InData;
        for &character in line {
            match VALUES[usize::from(character)] {
                FOREIGN if character == b':' => {
                    self.place = Place::Outside;
                    file.digits.shrink_to_fit();
                    return;
                }
                // What is not ASCII is an editor's, such as a space that does not break.
                FOREIGN if character.is_ascii_whitespace() || !character.is_ascii() => {}
                FOREIGN => {
                    file.foreign_characters += 1;
                    file.digits.push(0);
                }
                digit => file.digits.push(digit),
            }
        }
    }

    fn break_off(&mut self, reason: Error) {
        if let Some(file) = self.files.last_mut().filter(|_| self.place != Place::Outside) {
            file.unfinished = Some(reason);
        }
        self.place = Place::Outside;
    }
}

/// The lines that are not blank, without the spaces and byte-order marks around them.
fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut start = 0;
    let ends = memchr::memchr2_iter(b'\r', b'\n', text).chain([text.len()]);
    ends.map(move |end| &text[std::mem::replace(&mut start, end + 1)..end]).filter_map(|line| {
        let first = line.iter().position(u8::is_ascii_graphic)?;
        line.get(first..=line.iter().rposition(u8::is_ascii_graphic)?)
    })
}

/// Compares words whatever kind of space lies between them.
fn begins_with(line: &[u8], words: &[u8]) -> bool {
    let mut visible = line.iter().filter(|it| it.is_ascii_graphic());
    words.iter().filter(|it| it.is_ascii_graphic()).all(|it| visible.next() == Some(it))
}

fn narrowed(bytes: &[u8]) -> Cow<'_, [u8]> {
    match marked_unicode(bytes) {
        Some(Cow::Owned(text)) => Cow::Owned(text.into_bytes()),
        _ => Cow::Borrowed(bytes),
    }
}

/// Whether a banner and its colon come before anything that is not text, as a disk's bytes are.
pub(super) fn begins_as_binhex(head: &[u8]) -> bool {
    let head = narrowed(head);
    let is_binary = |byte: &u8| matches!(byte, 0..=8 | 0x10..=0x19);
    let text = head.split(is_binary).next().unwrap_or_default();
    let mut pairs = lines(text).zip(lines(text).skip(1));
    pairs.any(|(line, next)| begins_with(line, BANNER) && next.starts_with(b":"))
}

/// Every file in the text, which goes on in further files for as long as it ends between parts.
pub(super) fn read(input: &Input, findings: &Findings) -> Result<Vec<Encoded>> {
    let budget = Budget::new(input.limits());
    let text_of = |part: &Input| {
        budget.grant(part.source().len())?;
        part.source().read_to_vec()
    };
    let mut scanner = Scanner::default();
    scanner.scan(&narrowed(&text_of(input)?))?;
    let mut name = input.file_name().and_then(|name| name.to_str()).map(str::to_owned);
    for _ in 1..MOST_PARTS {
        name = name.filter(|_| scanner.place == Place::BetweenParts).and_then(next_name);
        let Some(name) = &name else { break };
        match input.sibling(name).and_then(|part| text_of(&part)) {
            Ok(text) => {
                findings.note(format_args!("the text goes on in {name}"));
                scanner.scan(&narrowed(&text))?;
            }
            Err(error) => scanner.break_off(error),
        }
    }
    scanner.break_off(Error::malformed(match scanner.place {
        Place::BetweenParts => "its next part is missing",
        _ => "the text ends before the closing colon",
    }));
    Ok(scanner.files)
}

/// The name with its last number one higher, or in `1of3` the number before that.
fn next_name(name: String) -> Option<String> {
    let last_number = |text: &str| -> Option<Range<usize>> {
        let end = text.rfind(|it: char| it.is_ascii_digit())? + 1;
        Some(text[..end].trim_end_matches(|it: char| it.is_ascii_digit()).len()..end)
    };
    let last = last_number(&name)?;
    let is_of = |it: &Range<usize>| {
        name[it.end..last.start].trim_matches([' ', '-', '_', '.']).eq_ignore_ascii_case("of")
    };
    let digits = last_number(&name[..last.start]).filter(is_of).unwrap_or(last);
    let (next, width) = (name[digits.clone()].parse::<u32>().ok()?.checked_add(1)?, digits.len());
    Some(format!("{}{next:0width$}{}", &name[..digits.start], &name[digits.end..]))
}
