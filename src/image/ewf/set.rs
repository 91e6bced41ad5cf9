//! Finding the segment files of a set: `.E01` to `.E99`, then `.EAA` to `.ZZZ` and on.
//!
//! Version 2 counts in the same way after its first letter: `.Ex99`, `.ExAA`, and later `.EyAA`.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::file_header::Variant;
use super::geometry::{self, Identity};
use super::method::Method;
use super::section::{self, Kind, Section};
use super::segment::Segment;
use crate::finding::Findings;
use crate::format::fold;
use crate::source::crew::side_by_side;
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

    /// Why the first segment that cannot be used is lost.
    pub(super) fn first_loss(&self) -> Option<Error> {
        self.0.iter().find_map(|segment| segment.as_ref().err().cloned())
    }

    /// What the first file header that is there says of compression.
    pub(super) fn method(&self) -> Method {
        let mut headers = self.0.iter().flatten().map(|segment| &segment.stated);
        headers.find(|stated| stated.number != 0).map(|stated| stated.method).unwrap_or_default()
    }

    pub(super) fn is_version_2(&self) -> bool {
        self.0.iter().flatten().any(|segment| segment.variant.is_version_2)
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
    /// What comes before the three characters that count.
    prefix: &'a str,
    /// The letter of the first extension.
    letter: u8,
    /// The names beside the file, in lower case.
    listed: OnceLock<HashSet<String>>,
}

impl<'a> Naming<'a> {
    /// The naming of the set that `input` is in, and its number there. Its header says `stated`.
    fn of(input: &'a Input, stated: u32, variant: Variant) -> (Self, u32) {
        let name = Path::new(input.file_name().unwrap_or_default());
        let extension = name.extension().and_then(|it| it.to_str()).unwrap_or_default();
        let (prefix, counter) =
            extension.split_at_checked(variant.is_version_2.into()).unwrap_or_default();
        let usual_letter = if variant.is_version_2 { b'x' } else { variant.signature[0] };
        let (letter, number) = match *counter.as_bytes() {
            [letter, tens @ b'0'..=b'9', ones @ b'0'..=b'9'] if letter.is_ascii_alphabetic() => {
                let named = u32::from((tens - b'0') * 10 + ones - b'0');
                (letter, if stated == 1 { 1 } else { named })
            }
            [letter, _, _] if stated >= FIRST_WITH_LETTERS => {
                let first = letter.wrapping_sub(((stated - FIRST_WITH_LETTERS) / (26 * 26)) as u8);
                (if first.is_ascii_alphabetic() { first } else { usual_letter }, stated)
            }
            _ => (usual_letter, stated),
        };
        (
            Self { input, name, prefix, letter, listed: OnceLock::new() },
            number.clamp(1, LAST_NUMBER),
        )
    }

    /// The names that writers give to a segment, the usual one first.
    fn names(&self, number: u32) -> Vec<PathBuf> {
        let counted = format!("{}{number:02}", char::from(self.letter));
        let Some(index) = number.checked_sub(FIRST_WITH_LETTERS) else {
            return vec![self.with_counter(&counted)];
        };
        let is_lower =
            self.letter.is_ascii_lowercase() && !self.prefix.starts_with(char::is_uppercase);
        let base = u32::from(if is_lower { b'a' } else { b'A' });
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
        extensions.filter(|it| !it.contains(['/', '\\'])).map(|it| self.with_counter(&it)).collect()
    }

    fn with_counter(&self, counter: &str) -> PathBuf {
        self.name.with_extension(format!("{}{counter}", self.prefix))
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

    /// As [`find`](Self::find), within a gap: a header can claim tens of thousands of segments, so
    /// only those are tried that the folder lists, if it can be listed.
    fn find_listed(&self, number: u32) -> Result<Input> {
        let can_list = self.listed().contains(&fold(self.name.as_os_str()));
        match self.names(number).first().filter(|_| can_list && !self.is_listed(number)) {
            Some(name) => Err(Error::new(ErrorKind::MissingFile, "there is no such file")
                .context(format_args!("{} needs {}", self.name.display(), name.display()))),
            None => self.find(number),
        }
    }

    fn listed(&self) -> &HashSet<String> {
        self.listed.get_or_init(|| self.input.sibling_names().iter().map(|it| fold(it)).collect())
    }

    fn is_listed(&self, number: u32) -> bool {
        self.names(number).iter().any(|name| self.listed().contains(&fold(name.as_os_str())))
    }

    /// The highest number after `missing` that a segment has. Its header must say so, since
    /// `.log` and `.txt` are names in the series, too.
    fn last_after(&self, missing: u32, variant: Variant) -> Option<u32> {
        let mut reach = missing + BLIND_REACH;
        let mut last = None;
        // Each listed name can be one segment, so the longest series need not be spelled out.
        let furthest = LAST_NUMBER
            .min(reach + 1000 + 10 * self.listed().len().min(LAST_NUMBER as usize) as u32);
        for number in missing + 1..=furthest {
            let header = (number <= reach || self.is_listed(number))
                .then(|| variant.read_header(self.find(number)?.source()));
            if let Some(Ok(Some(stated))) = header
                && stated.number == number
            {
                (last, reach) = (Some(number), number + BLIND_REACH);
            }
        }
        last
    }
}

/// Reads the section chain of every segment of the set that `input` is in.
pub(super) fn open(
    format: &'static str,
    input: &Input,
    variant: Variant,
    findings: &Findings,
) -> Result<Set> {
    let header = variant.read_header(input.source())?;
    if header.is_none() && !section::follows_file_header(crate::Probe::new(input).head()) {
        return Err(Error::unrecognised(format, "the file does not begin with the signature"));
    }
    let (naming, own_number) = Naming::of(input, header.map_or(1, |it| it.number), variant);
    let mut segments: Vec<Result<Segment>> = Vec::new();
    let mut known_last = own_number;
    let read = |file: Input, number: u32| {
        findings.apart(|own| {
            let segment = Segment::read(&file, number, variant, own);
            (geometry::identity(&segment), segment)
        })
    };
    let find = |number| if number == own_number { Ok(input.clone()) } else { naming.find(number) };
    // Only a segment says whether another follows, but the folder lets all be read at once.
    let listed = (1..=LAST_NUMBER).take_while(|it| input.is_remote() && naming.is_listed(*it));
    let listed: Vec<u32> = listed.collect();
    let early = side_by_side(&listed, |&it| Some((it, read(find(it).ok()?, it))))?;
    let (mut early, mut identities) =
        (HashMap::<_, _>::from_iter(early.into_iter().flatten()), Vec::new());
    for number in 1..=LAST_NUMBER {
        let found = early.remove(&number).map(Ok).unwrap_or_else(|| match segments.last() {
            Some(Err(error)) if error.kind() == ErrorKind::MissingFile && number != own_number => {
                naming.find_listed(number).map(|file| read(file, number))
            }
            _ => find(number).map(|file| read(file, number)),
        });
        if found.is_err() && number >= known_last {
            known_last = naming.last_after(number, variant).unwrap_or(known_last);
        }
        let is_promised =
            segments.last().is_some_and(|it| it.as_ref().is_ok_and(Segment::promises_more));
        if found.is_err() && number > known_last && !is_promised {
            break;
        }
        let found = found.map(|it| findings.join(it));
        identities.push(found.as_ref().map_or((None, None), |(identity, _)| *identity));
        let segment = found.map(|(_, segment)| segment);
        let is_last = segment.as_ref().is_ok_and(|it| {
            it.ends_with(Kind::Done) && !it.promises_more() && it.may_be(number, known_last + 1)
        });
        segments.push(segment);
        if is_last && number >= own_number {
            break;
        }
    }
    reject_strangers(&mut segments, identities);
    for error in segments.iter().filter_map(|segment| segment.as_ref().err()) {
        findings.damage(error.cause());
    }
    let set = Set(segments);
    let is_marked = set.0.iter().flatten().any(|segment| segment.stated.is_encrypted);
    if is_marked || set.sections(Kind::Encryption).next().is_some() {
        let writer = if variant.is_version_2 { "EnCase" } else { "X-Ways" };
        return Err(Error::unsupported(
            format,
            format_args!("the encryption of {writer} cannot be decrypted"),
        ));
    }
    Ok(set)
}

/// A file of another set, or in another's place, would give wrong bytes with sound checksums.
fn reject_strangers(segments: &mut [Result<Segment>], identities: Vec<Identity>) {
    let (last, mut set_id, mut sectors) = (segments.len() as u32, None, None);
    for ((number, slot), (own_id, own_sectors)) in (1..).zip(segments).zip(identities) {
        let Ok(segment) = slot else { continue };
        let own_id = segment.stated.set_id.or(own_id);
        let fault = if !segment.may_be(number, last) {
            format!(
                "{} says that it is segment {}, not {number}",
                segment.name, segment.stated.number
            )
        } else if own_id.is_some_and(|own| *set_id.get_or_insert(own) != own) {
            format!("{} belongs to another acquisition: its set identifier differs", segment.name)
        } else if own_sectors.is_some_and(|own| *sectors.get_or_insert(own) != own)
            && own_id.is_none()
        {
            format!("{} belongs to another acquisition: its disk has another size", segment.name)
        } else {
            continue;
        };
        *slot = Err(Error::new(ErrorKind::MissingFile, fault));
    }
}
