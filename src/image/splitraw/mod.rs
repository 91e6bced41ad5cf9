//! A raw disk cut into numbered files: `.000` or `.001` onward, or `.aa` onward.
//!
//! Names such as `xaa`, `x00` and `.1` are common for other files, too. They are a first piece's
//! only where it holds a table or a volume that goes on past its end.
//!
//! Nothing but the names ties the pieces together, and nothing in them says how many there should
//! be. A piece that is missing from the middle is noticed. One that is missing from the end is
//! known only from a log of FTK Imager, and is otherwise suspected if the last piece is full.

mod log;
mod series;

use std::path::PathBuf;

use log::Log;
use series::{Series, is_missing};

use crate::finding::Findings;
use crate::format::Rank;
use crate::format::debug_as_layer;
use crate::source::delegate_byte_source;
use crate::source::run_list::RunList;
use crate::{Confidence, Error, ErrorKind, Finding, Format, ImageFormat, Input, Layer, Probe};
use crate::{Properties, Result, Source, Value};

pub(crate) const FORMAT: &str = "splitraw";
/// What encryption puts before the first piece.
const ENVELOPE_LEN: u64 = 512;
/// FTK Imager cuts at multiples of this.
const USUAL_UNIT: u64 = 1 << 20;

/// A raw disk in several files.
#[derive(Clone)]
pub struct SplitRaw {
    disk: Source,
    pieces: u64,
    piece_len: u64,
    findings: Findings,
}

pub(crate) fn format() -> Format {
    Format::image(
        FORMAT,
        "Raw disk in numbered pieces (.000, .001, .aa, xaa)",
        probe,
        SplitRaw::open,
    )
    .ranked(Confidence::Certain, Rank::Pieces)
}

/// The pieces have no signature, and the first may well begin with another format's.
fn probe(probe: &Probe<'_>) -> Confidence {
    let series = Series::of(probe.input()).filter(|it| it.is_telling || goes_on(probe, it));
    let has_second = |it: Series<'_>| {
        it.next_from(it.first + 1).is_some() || !is_missing(&it.piece(it.first + 1))
    };
    let is_alone_but_short = || {
        let log = Log::beside(probe.input()).ok().flatten();
        log.is_some_and(|log| log.missing_from(probe.source().len()).is_some())
    };
    Confidence::Certain.when(series.is_some_and(|it| has_second(it) || is_alone_but_short()))
}

/// Whether the first file ends within its table or volume, and the second is not just another such.
fn goes_on(probe: &Probe<'_>, series: &Series<'_>) -> bool {
    let Some(format) = probe.input().formats().cut_short(probe) else { return false };
    let second = series.piece(series.first + 1).map(|it| probe.input().with_source(it));
    !second.is_ok_and(|it| (format.stated_len)(&Probe::new(&it)).is_some())
}

impl SplitRaw {
    /// Opens a set from its first piece.
    pub fn open(input: &Input) -> Result<Self> {
        let mut series = Series::of(input).ok_or_else(|| {
            Error::unrecognised(
                FORMAT,
                "the name is not that of a first piece: .000, .001, .aa or xaa",
            )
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
        let envelope_len = counted_envelope(input, &pieces);
        let counted = |index: usize, len: u64| len + if index == 0 { envelope_len } else { 0 };
        let lens = || {
            inner
                .iter()
                .enumerate()
                .filter_map(|(index, it)| Some(counted(index, it.as_ref().ok()?.len())))
        };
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
            if is_regular && counted(index, len) < piece_len && index < inner.len() {
                let cause = format!("piece {} is shorter than the others", index + 1);
                disk.push_unreadable(
                    piece_len - counted(index, len),
                    Error::new(ErrorKind::Truncated, cause),
                )?;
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

/// By how much the first piece is shorter, where its size on disk counts the header of encryption.
fn counted_envelope(input: &Input, pieces: &[Result<Source>]) -> u64 {
    let stored_len = input.source().len().saturating_add(ENVELOPE_LEN);
    let longest = pieces.iter().flatten().map(Source::len).max();
    let is_counted = longest == Some(stored_len) || stored_len.is_multiple_of(USUAL_UNIT);
    if input.is_decrypted() && is_counted { ENVELOPE_LEN } else { 0 }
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
