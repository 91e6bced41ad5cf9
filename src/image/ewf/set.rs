//! Finding the segment files of a set: `.E01` to `.E99`, then `.EAA` to `.ZZZ` and on.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::section::{self, FileHeader, Kind, Section};
use super::segment::Segment;
use super::{FORMAT, geometry};
use crate::finding::Findings;
use crate::{Error, ErrorKind, Input, Result};

const FIRST_WITH_LETTERS: u32 = 100;
const LAST_NUMBER: u32 = u16::MAX as u32;
/// How far past a missing segment to look if the folder cannot be listed.
const BLIND_REACH: u32 = 16;

/// The segments in order. One that cannot be used is the reason why.
pub(super) struct Set(pub(super) Vec<Result<Segment>>);

impl Set {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    /// Every section of one kind, with the segment that holds it.
    pub(super) fn sections(&self, kind: Kind) -> impl Iterator<Item = (&Segment, &Section)> {
        let all = self
            .0
            .iter()
            .flatten()
            .flat_map(|it| it.sections.iter().map(move |section| (it, section)));
        all.filter(move |(_, section)| section.kind == kind)
    }
}

/// The names of a set's files.
struct Naming<'a> {
    input: &'a Input,
    name: &'a Path,
    /// The letter of the first extension.
    letter: u8,
}

impl<'a> Naming<'a> {
    /// The naming of the set that `input` is in, and its number there. Its header says `stated`.
    fn of(input: &'a Input, stated: u32, usual_letter: u8) -> (Self, u32) {
        let name = Path::new(input.file_name().unwrap_or_default());
        let (letter, number) = match *name.extension().unwrap_or_default().as_encoded_bytes() {
            [letter, tens @ b'0'..=b'9', ones @ b'0'..=b'9'] if letter.is_ascii_alphabetic() => {
                let named = u32::from((tens - b'0') * 10 + ones - b'0');
                (letter, if stated == 1 { 1 } else { named })
            }
            [letter, _, _] if stated >= FIRST_WITH_LETTERS => {
                (letter.wrapping_sub(((stated - FIRST_WITH_LETTERS) / (26 * 26)) as u8), stated)
            }
            _ => (usual_letter, stated),
        };
        (Self { input, name, letter }, number.max(1))
    }

    /// The names that writers give to a segment, the usual one first.
    fn names(&self, number: u32) -> Vec<PathBuf> {
        let counted = format!("{}{number:02}", char::from(self.letter));
        let Some(index) = number.checked_sub(FIRST_WITH_LETTERS) else {
            return vec![self.name.with_extension(counted)];
        };
        let base = u32::from(if self.letter.is_ascii_lowercase() { b'a' } else { b'A' });
        let lettered = |first: u32| -> Option<String> {
            [first + index / (26 * 26), base + index / 26 % 26, base + index % 26]
                .into_iter()
                .map(char::from_u32)
                .collect()
        };
        // SMART is said to go from `.szz` to `.faa`, as if it had begun with `e`.
        let smart =
            (self.letter == b's' && index >= 26 * 26).then(|| lettered(b'e'.into())).flatten();
        let extensions = lettered(self.letter.into()).into_iter().chain(smart).chain([counted]);
        extensions
            .filter(|it| !it.contains(['/', '\\']))
            .map(|it| self.name.with_extension(it))
            .collect()
    }

    fn find(&self, number: u32) -> Result<Input> {
        let attempts = self.names(number).into_iter().map(|name| self.input.sibling(name));
        let is_missing = |attempt: &Result<Input>| {
            attempt.as_ref().is_err_and(|it| it.kind() == ErrorKind::MissingFile)
        };
        let found = attempts
            .reduce(|first, other| if is_missing(&first) && other.is_ok() { other } else { first });
        found.unwrap_or_else(|| Err(Error::new(ErrorKind::MissingFile, "a segment has no name")))
    }

    /// The highest number after `missing` that a segment has. Its header must say so, since
    /// `.log` and `.txt` are names in the series, too.
    fn last_after(&self, missing: u32, signature: &[u8; 8]) -> Option<u32> {
        let fold = |name: &std::ffi::OsStr| name.to_string_lossy().to_lowercase();
        let listed: HashSet<String> =
            self.input.sibling_names().iter().map(|it| fold(it)).collect();
        let mut reach = missing + BLIND_REACH;
        let mut last = None;
        // Each listed name can be one segment, so the longest series need not be spelled out.
        let furthest =
            LAST_NUMBER.min(reach + 1000 + 10 * listed.len().min(LAST_NUMBER as usize) as u32);
        for number in missing + 1..=furthest {
            let is_listed =
                || self.names(number).iter().any(|name| listed.contains(&fold(name.as_os_str())));
            let header = (number <= reach || is_listed())
                .then(|| self.find(number)?.source().read_record(0));
            if let Some(Ok(FileHeader { signature: found, number: stated, .. })) = header
                && found == *signature
                && u32::from(stated.get()) == number
            {
                (last, reach) = (Some(number), number + BLIND_REACH);
            }
        }
        last
    }
}

/// Reads the section chain of every segment of the set that `input` is in.
pub(super) fn open(input: &Input, signature: &[u8; 8], findings: &Findings) -> Result<Set> {
    let header: FileHeader = input.source().read_record(0)?;
    if header.signature != *signature
        && !section::follows_file_header(crate::Probe::new(input).head())
    {
        return Err(Error::unrecognised(FORMAT, "the file does not begin with the signature"));
    }
    let (naming, own_number) = Naming::of(input, header.number.get().into(), signature[0]);
    let mut segments: Vec<Result<Segment>> = Vec::new();
    let mut known_last = own_number;
    for number in 1..=LAST_NUMBER {
        let file = if number == own_number { Ok(input.clone()) } else { naming.find(number) };
        if file.is_err() && number >= known_last {
            known_last = naming.last_after(number, signature).unwrap_or(known_last);
        }
        let is_promised =
            segments.last().is_some_and(|it| it.as_ref().is_ok_and(|it| it.ends_with(Kind::Next)));
        if file.is_err() && number > known_last && !is_promised {
            break;
        }
        let segment = file.map(|file| Segment::read(&file, number, signature, findings));
        let is_last = segment
            .as_ref()
            .is_ok_and(|it| it.ends_with(Kind::Done) && it.may_be(number, known_last + 1));
        segments.push(segment);
        if is_last && number >= own_number {
            break;
        }
    }
    reject_strangers(&mut segments);
    for error in segments.iter().filter_map(|segment| segment.as_ref().err()) {
        findings.damage(error.cause());
    }
    Ok(Set(segments))
}

/// A file of another set, or in another's place, would give wrong bytes with sound checksums.
fn reject_strangers(segments: &mut [Result<Segment>]) {
    let (last, mut set_id) = (segments.len() as u32, None);
    for (number, slot) in (1..).zip(segments) {
        let Ok(segment) = slot else { continue };
        let own_id = geometry::set_id(segment);
        let fault = if !segment.may_be(number, last) {
            format!(
                "{} says that it is segment {}, not {number}",
                segment.name, segment.stated_number
            )
        } else if own_id.is_some_and(|own| *set_id.get_or_insert(own) != own) {
            format!("{} belongs to another acquisition: its set identifier differs", segment.name)
        } else {
            continue;
        };
        *slot = Err(Error::new(ErrorKind::MissingFile, fault));
    }
}
