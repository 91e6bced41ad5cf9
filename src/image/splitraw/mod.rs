//! A raw disk cut into numbered files: `.000` or `.001` onward, or `.aa` onward.
//!
//! Nothing but the names ties the pieces together, and nothing in them says how many there should
//! be. A piece that is missing from the middle is noticed. One that is missing from the end is
//! known only from a log of FTK Imager, and is otherwise suspected if the last piece is full.

mod log;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use log::Log;

use crate::finding::Findings;
use crate::format::debug_as_layer;
use crate::source::delegate_byte_source;
use crate::source::run_list::RunList;
use crate::{Confidence, Error, ErrorKind, Finding, Format, ImageFormat, Input, Layer, Probe};
use crate::{Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = "splitraw";

/// A file with a far higher number is a stranger, not a piece after a gap.
const LONGEST_GAP: u64 = 100;
const LETTERS: u64 = 26;

/// A raw disk in several files.
#[derive(Clone)]
pub struct SplitRaw {
    disk: Source,
    pieces: u64,
    piece_len: u64,
    findings: Findings,
}

/// How the extension counts, and in how many places at first.
#[derive(Clone, Copy)]
enum Counter {
    Digits(usize),
    Letters(usize),
}

impl Counter {
    /// The counter of a set's first piece, and that piece's number.
    fn starting(extension: &str) -> Option<(Self, u64)> {
        let width = extension.len();
        match extension.trim_start_matches('0') {
            "" if width >= 2 => Some((Self::Digits(width), 0)),
            "1" if width >= 2 => Some((Self::Digits(width), 1)),
            _ if (2..=6).contains(&width) && extension.bytes().all(|it| it | 0x20 == b'a') => {
                Some((Self::Letters(width), 0))
            }
            _ => None,
        }
    }

    /// `widens` is the way of GNU split, which goes from `yz` to `zaaa`; others go on to `za`.
    fn extension(self, number: u64, widens: bool) -> Option<String> {
        let width = match self {
            Self::Digits(width) => return Some(format!("{number:0width$}")),
            Self::Letters(width) => width,
        };
        let per_letter = LETTERS.checked_pow(width as u32 - 1)?;
        if widens && let Some(beyond) = number.checked_sub(per_letter.checked_mul(LETTERS - 1)?) {
            return Some(format!("z{}", Self::Letters(width + 1).extension(beyond, true)?));
        }
        let letter = |place: u32| char::from(b'a' + (number / LETTERS.pow(place) % LETTERS) as u8);
        (number / per_letter < LETTERS).then(|| (0..width as u32).rev().map(letter).collect())
    }
}

struct Series<'a> {
    input: &'a Input,
    name: &'a Path,
    counter: Counter,
    first: u64,
}

impl<'a> Series<'a> {
    fn of(input: &'a Input) -> Option<Self> {
        let name = Path::new(input.file_name()?);
        let (counter, first) = Counter::starting(name.extension()?.to_str()?)?;
        Some(Self { input, name, counter, first })
    }

    fn names(&self, number: u64) -> impl Iterator<Item = PathBuf> {
        let extensions = [false, true].map(|widens| self.counter.extension(number, widens));
        let distinct: BTreeSet<String> = extensions.into_iter().flatten().collect();
        distinct.into_iter().map(|extension| self.name.with_extension(extension))
    }

    fn piece(&self, number: u64) -> Result<Source> {
        let mut outcome = Err(Error::new(ErrorKind::MissingFile, "the series has no such name"));
        for name in self.names(number) {
            outcome = self.input.sibling(name).map(|piece| piece.source().clone());
            if !is_missing(&outcome) {
                break;
            }
        }
        outcome
    }

    /// The number of the first piece from `number` on that opens.
    fn next_from(&self, number: u64) -> Option<u64> {
        // Letters soon spell the extensions of other files, such as `.db`.
        let reach = if let Counter::Digits(_) = self.counter { LONGEST_GAP } else { 3 };
        (number..=number + reach).find(|number| self.piece(*number).is_ok())
    }
}

fn is_missing(piece: &Result<Source>) -> bool {
    piece.as_ref().is_err_and(|error| error.kind() == ErrorKind::MissingFile)
}

pub(crate) fn format() -> Format {
    Format::image(FORMAT, "Raw disk in numbered pieces (.000, .001, .aa)", probe, SplitRaw::open)
}

/// The pieces have no signature, and the first may well begin with another format's.
fn probe(probe: &Probe<'_>) -> Confidence {
    let series = Series::of(probe.input());
    let has_second = |it: Series<'_>| {
        it.next_from(it.first + 1).is_some() || !is_missing(&it.piece(it.first + 1))
    };
    let is_alone_but_short = || {
        let log = Log::beside(probe.input()).ok().flatten();
        log.is_some_and(|log| log.missing_from(probe.source().len()).is_some())
    };
    Confidence::Certain.when(series.is_some_and(|it| has_second(it) || is_alone_but_short()))
}

impl SplitRaw {
    /// Opens a set from its first piece.
    pub fn open(input: &Input) -> Result<Self> {
        let mut series = Series::of(input).ok_or_else(|| {
            Error::unrecognised(FORMAT, "the name is not that of a first piece: .000, .001 or .aa")
        })?;
        let findings = Findings::new(FORMAT);
        let mut pieces = vec![Ok(input.source().clone())];
        // Where a set counts from `.000`, the disk does not begin with `.001`.
        match (series.first == 1).then(|| series.piece(0)) {
            Some(Ok(zeroth)) if zeroth.len() == input.source().len() => {
                series.first = 0;
                pieces.insert(0, Ok(zeroth));
            }
            Some(other) if !is_missing(&other) => {
                findings
                    .note("a file numbered 0 is left out; if the disk begins with it, open that");
            }
            _ => {}
        }
        while let Some(next) = series.next_from(series.first + pieces.len() as u64) {
            let numbers = series.first + pieces.len() as u64..=next;
            pieces.extend(numbers.map(|number| series.piece(number)));
        }
        // A further piece that is refused, or whose folder cannot be read, must not end the disk unseen.
        pieces.extend(
            Some(series.piece(series.first + pieces.len() as u64)).filter(|it| !is_missing(it)),
        );
        // Only among pieces of one size is the length of a lost or short one known.
        let inner = &pieces[..pieces.len() - 1];
        let lens = || inner.iter().flatten().map(Source::len);
        let piece_len = lens().max().unwrap_or(input.source().len());
        let short = lens().filter(|len| *len < piece_len).count();
        let is_regular = short == 0 || inner.len() > 2 * short;
        if short > 0 {
            findings.damage("the pieces before the last differ in size, so one may be cut short");
        }
        let mut disk = RunList::new(FORMAT);
        let mut unplaced: Option<Error> = None;
        for (index, piece) in pieces.iter().enumerate() {
            let len = piece.as_ref().map_or(piece_len, Source::len);
            match (piece, &unplaced) {
                (_, Some(error)) => disk.push_unreadable(len, error.clone())?,
                (Ok(piece), None) => disk.push_stored(piece, 0, len)?,
                (Err(error), None) => {
                    findings.damage(error.cause());
                    disk.push_unreadable(len, error.clone())?;
                    unplaced = (!is_regular).then(|| error.clone());
                }
            }
            if is_regular && len < piece_len && index < inner.len() {
                let cause = format!("piece {} is shorter than the others", index + 1);
                disk.push_unreadable(piece_len - len, Error::new(ErrorKind::Truncated, cause))?;
            }
        }
        let next = series.names(series.first + pieces.len() as u64).next();
        let is_last_full = pieces.last().into_iter().flatten().any(|it| it.len() == piece_len);
        check_end(input, next.filter(|_| is_last_full), &mut disk, &findings)?;
        Ok(Self { disk: disk.into_source(), pieces: pieces.len() as u64, piece_len, findings })
    }

    /// The number of pieces up to the last that is there, missing ones included.
    pub fn segment_count(&self) -> u64 {
        self.pieces
    }
}

/// Adds what a log says that `disk` lacks. `next` is the piece that may follow a full last one.
fn check_end(
    input: &Input,
    next: Option<PathBuf>,
    disk: &mut RunList,
    findings: &Findings,
) -> Result<()> {
    let log = Log::beside(input).unwrap_or_else(|error| {
        findings.note(format_args!("an imager's log is left out: {}", error.cause()));
        None
    });
    let Some(log) = log else {
        if let Some(next) = next {
            findings.note(format_args!(
                "the last piece is as large as the others, so {} and more may be missing",
                next.display()
            ));
        }
        return Ok(());
    };
    let Some(missing) = log.missing_from(disk.len()) else { return Ok(()) };
    let cause = format!("the set ends {missing} bytes early, by the size in {}", log.name);
    let error = match next {
        Some(next) => Error::new(ErrorKind::MissingFile, cause).context(format_args!(
            "{} needs {}",
            input.display_name(),
            next.display()
        )),
        None => Error::new(ErrorKind::Truncated, cause),
    };
    findings.damage(error.cause());
    disk.push_unreadable(missing, error)
}

impl Layer for SplitRaw {
    fn format(&self) -> &'static str {
        FORMAT
    }

    fn properties(&self) -> Properties {
        Properties::new()
            .with("segments", self.pieces)
            .with("segment_size", Value::Size(self.piece_len))
    }

    fn findings(&self) -> Vec<Finding> {
        self.findings.to_vec()
    }
}

impl ImageFormat for SplitRaw {}

delegate_byte_source!(impl for SplitRaw, |this| this.disk);
debug_as_layer!(SplitRaw);
