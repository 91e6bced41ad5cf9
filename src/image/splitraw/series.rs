//! The names of the pieces, which follow from that of the first.

use std::collections::BTreeSet;
use std::path::PathBuf;

use crate::{Error, ErrorKind, Input, Result, Source, host};

/// A file with a far higher number is a stranger, not a piece after a gap.
const LONGEST_GAP: u64 = 100;
const MOST_LETTERS: usize = 6;
const DIGITS: &[u8] = b"0123456789";
const LETTERS: &[u8] = b"abcdefghijklmnopqrstuvwxyz";

/// How the end of a name counts, and in how many places at first.
#[derive(Clone, Copy)]
struct Counter {
    symbols: &'static [u8],
    width: usize,
}

impl Counter {
    /// The counter that a first piece's name ends in, and that piece's number.
    fn ending(name: &[u8]) -> Option<(Self, u64)> {
        let trailing =
            |is_part: fn(&u8) -> bool| name.iter().rev().take_while(|it| is_part(it)).count();
        let (digits, letters) = (trailing(u8::is_ascii_digit), trailing(|it| it | 0x20 == b'a'));
        if (2..=MOST_LETTERS).contains(&letters) {
            return Some((Self { symbols: LETTERS, width: letters }, 0));
        }
        let (last, leading) = name[name.len() - digits..].split_last()?;
        let is_first = *last <= b'1' && leading.iter().all(|it| *it == b'0');
        is_first.then(|| (Self { symbols: DIGITS, width: digits }, u64::from(last - b'0')))
    }

    /// `widens` is the way of GNU split, which goes from `yz` to `zaaa` and from `89` to `9000`;
    /// others go on to `za` and `90`.
    fn suffix(self, number: u64, widens: bool) -> Option<Vec<u8>> {
        let Self { symbols, width } = self;
        if symbols == DIGITS && !widens {
            return Some(format!("{number:0width$}").into());
        }
        let base = symbols.len() as u64;
        let per_symbol = base.checked_pow(width as u32 - 1)?;
        if widens && let Some(beyond) = number.checked_sub(per_symbol.checked_mul(base - 1)?) {
            let rest = Self { symbols, width: width + 1 }.suffix(beyond, true)?;
            return Some([&symbols[symbols.len() - 1..], &rest].concat());
        }
        let symbol = |place: u32| symbols[(number / base.pow(place) % base) as usize];
        (number / per_symbol < base).then(|| (0..width as u32).rev().map(symbol).collect())
    }
}

pub(super) struct Series<'a> {
    input: &'a Input,
    stem: &'a [u8],
    counter: Counter,
    pub(super) first: u64,
    /// Whether only a piece would have such a name: one with a long counter as its extension.
    pub(super) is_telling: bool,
}

impl<'a> Series<'a> {
    pub(super) fn of(input: &'a Input) -> Option<Self> {
        let name = input.file_name()?.as_encoded_bytes();
        let (counter, first) = Counter::ending(name)?;
        let stem = &name[..name.len() - counter.width];
        let (is_extension, is_long) = (stem.len() > 1 && stem.ends_with(b"."), counter.width > 1);
        // `sda1` and `sda2` are two volumes.
        let is_telling = is_extension && is_long;
        (is_extension || is_long).then_some(Self { input, stem, counter, first, is_telling })
    }

    /// The names that a piece may have, the usual one first.
    pub(super) fn names(&self, number: u64) -> impl Iterator<Item = PathBuf> {
        let mut seen = BTreeSet::new();
        let suffixes = [false, true].map(|widens| self.counter.suffix(number, widens));
        let distinct = suffixes.into_iter().flatten().filter(move |it| seen.insert(it.clone()));
        distinct.map(|suffix| host::os_string(&[self.stem, &suffix].concat()).into())
    }

    pub(super) fn piece(&self, number: u64) -> Result<Source> {
        let mut missing = None;
        for name in self.names(number) {
            match self.input.sibling(name).map(|piece| piece.source().clone()) {
                outcome if is_missing(&outcome) => _ = missing.get_or_insert(outcome),
                outcome => return outcome,
            }
        }
        missing.unwrap_or_else(|| {
            Err(Error::new(ErrorKind::MissingFile, "the series has no such name"))
        })
    }

    /// The number of the first piece from `number` on that opens.
    pub(super) fn next_from(&self, number: u64) -> Option<u64> {
        // Letters soon spell the extensions of other files, such as `.db`.
        let reach = if self.counter.symbols == DIGITS { LONGEST_GAP } else { 3 };
        (number..=number + reach).find(|number| self.piece(*number).is_ok())
    }
}

pub(super) fn is_missing(piece: &Result<Source>) -> bool {
    piece.as_ref().is_err_and(|error| error.kind() == ErrorKind::MissingFile)
}
