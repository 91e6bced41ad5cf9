//! Where the contents of an entry lie in the data.

use super::FORMAT;
use super::text::Row;
use crate::record::is_zero;
use crate::source::run_list::RunList;
use crate::{ByteSource, Error, Result, Source};

pub(super) struct Contents {
    len: u64,
    /// The offset of each, unless it is a hole, and its length.
    extents: Vec<(Option<u64>, u64)>,
    /// Where an earlier file with the same contents lies.
    duplicate_at: Option<u64>,
    is_one_byte_repeated: bool,
}

impl Contents {
    pub(super) fn of(row: &Row<'_>, len: u64, is_sparse: bool) -> Result<Self> {
        let listed = row.text("be").unwrap_or_default();
        let extents = parse_extents(&listed).or((len == 0).then(Vec::new));
        let extents =
            extents.ok_or_else(|| Error::malformed("the list of extents makes no sense"))?;
        let stored_len = extents.iter().fold(0, |sum: u64, (_, len)| sum.saturating_add(*len));
        Ok(Self {
            len,
            extents,
            duplicate_at: row
                .number("du")
                .filter(|_| stored_len < len && (is_sparse || stored_len <= 1)),
            is_one_byte_repeated: is_sparse && stored_len == 1,
        })
    }

    /// Roughly where they begin.
    pub(super) fn position(&self) -> u64 {
        self.duplicate_at.or_else(|| self.extents.iter().find_map(|(at, _)| *at)).unwrap_or(0)
    }

    pub(super) fn open(&self, data: &Source) -> Result<Source> {
        if let Some(at) = self.duplicate_at {
            return Ok(data.slice(at, self.len));
        }
        let mut runs = RunList::new(FORMAT);
        for (at, len) in &self.extents {
            match at {
                Some(at) => runs.push_stored(data, *at, *len)?,
                None => runs.push_zeros(*len)?,
            }
        }
        if self.is_one_byte_repeated && self.len > 1 {
            return Ok(Source::new(Repeated {
                byte: runs.into_source().read_record(0)?,
                len: self.len,
            }));
        }
        Ok(runs.into_source_of(self.len))
    }
}

/// A count, and then for each extent an optional `S`, an offset and a length, all in hexadecimal.
fn parse_extents(listed: &str) -> Option<Vec<(Option<u64>, u64)>> {
    let mut words = listed.split_whitespace().skip(1).peekable();
    let mut extents = Vec::new();
    while words.peek().is_some() {
        let is_hole = words.next_if_eq(&"S").is_some();
        let mut number = || u64::from_str_radix(words.next()?, 16).ok();
        extents.push((Some(number()?).filter(|_| !is_hole), number()?));
    }
    Some(extents)
}

struct Repeated {
    byte: [u8; 1],
    len: u64,
}

impl ByteSource for Repeated {
    fn len(&self) -> u64 {
        self.len
    }

    fn read_exact_at(&self, buffer: &mut [u8], _offset: u64) -> Result<()> {
        buffer.fill(self.byte[0]);
        Ok(())
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        Ok(if is_zero(&self.byte) { self.len - offset } else { 0 })
    }
}
