//! Following bytes down through the layers, to where they lie in a source below.

use std::ops::Range;

use super::Source;
use crate::{Error, Result, interrupt};

/// Where a source has the bytes at an offset from. A `len` may reach past its end.
///
/// [`ByteSource`](super::ByteSource) names it, but no other crate can.
#[derive(Debug)]
pub enum Origin {
    /// Each byte has one of its own from `at` on, in each of the copies, if only an encrypted one.
    Stored { copies: Vec<(Source, u64)>, len: u64 },
    /// The rest of a block that is decoded whole from `stored`.
    Encoded { source: Source, stored: Range<u64>, len: u64 },
    /// Zeros that are not stored.
    Hole { len: u64 },
    /// All the rest is in memory, as what a record holds of a small file.
    Inline,
    /// The source does not say.
    Untold,
}

impl Origin {
    pub(crate) fn stored(source: &Source, at: u64, len: u64) -> Self {
        Self::Stored { copies: vec![(source.clone(), at)], len }
    }

    /// For a source whose every byte lies at the same offset of `below`.
    pub(crate) fn same_in(below: &Source, offset: u64) -> Self {
        Self::stored(below, offset, u64::MAX)
    }
}

/// Where some bytes lie in the source that they are traced to.
#[derive(Clone)]
pub(crate) enum Whereabouts {
    At(u64),
    /// These bytes are all or a part of their compressed form.
    Compressed(Range<u64>),
    Hole,
    Inline,
    Elsewhere,
    Lost(Error),
}

pub(crate) struct Traced {
    pub(crate) bytes: Range<u64>,
    pub(crate) whereabouts: Whereabouts,
    /// Whether this is a further place of bytes that have been given one.
    pub(crate) is_copy: bool,
}

/// Bytes of one layer that are still to be followed.
#[derive(Clone)]
struct Lead {
    source: Source,
    range: Range<u64>,
    /// What they are of the traced source.
    bytes: Range<u64>,
    is_compressed: bool,
    is_copy: bool,
}

impl Lead {
    /// Cuts it to its first `len` bytes, and gives the rest.
    fn split_off(&mut self, len: u64) -> Option<Self> {
        let middle = self.range.start.saturating_add(len.max(1));
        let mut rest = (middle < self.range.end).then(|| self.clone())?;
        (self.range.end, rest.range.start) = (middle, middle);
        if !self.is_compressed {
            self.bytes.end = self.bytes.start + (middle - self.range.start);
            rest.bytes.start = self.bytes.end;
        }
        Some(rest)
    }

    fn end(self, whereabouts: Whereabouts) -> Traced {
        Traced { bytes: self.bytes, whereabouts, is_copy: self.is_copy }
    }
}

/// The stretches of a source in order, each with its place. Only an interruption is an error.
pub(crate) struct Trace {
    target: Source,
    /// The last is the next.
    leads: Vec<Lead>,
}

impl Source {
    /// Where the bytes lie in `target`, which is one of the sources that this is made from.
    pub(crate) fn trace_to(&self, target: &Self) -> Trace {
        let (source, range) = (self.clone(), 0..self.len());
        let all =
            Lead { source, bytes: range.clone(), range, is_compressed: false, is_copy: false };
        Trace { target: target.clone(), leads: Vec::from_iter((!self.is_empty()).then_some(all)) }
    }

    /// The `len` bytes that follow the last one where that is stored, unless it is not stored as
    /// it is. They are taken from the nearest layer that has them, and so are decrypted as it is.
    pub(crate) fn beyond_end(&self, len: u64, volume: &Self) -> Result<Option<Self>> {
        let Some(mut last) = self.len().checked_sub(1) else { return Ok(None) };
        let (mut source, mut found) = (self.clone(), None);
        while !source.is_same(volume) {
            (source, last) = match source.origin_at(last, 1)? {
                Origin::Stored { mut copies, .. } if !copies.is_empty() => copies.swap_remove(0),
                // It lies on another disk.
                Origin::Untold => break,
                _ => return Ok(None),
            };
            let has_them = source.is_same(volume) || source.len().saturating_sub(last) > len;
            found = found.or(has_them.then(|| source.slice(last.saturating_add(1), len)));
        }
        Ok(found)
    }
}

impl Trace {
    /// Takes `lead` one layer down, unless it ends here.
    fn follow(&mut self, mut lead: Lead) -> Result<Option<Traced>> {
        if lead.source.is_same(&self.target) {
            let whereabouts = match lead.is_compressed {
                true => Whereabouts::Compressed(lead.range.clone()),
                false => Whereabouts::At(lead.range.start),
            };
            return Ok(Some(lead.end(whereabouts)));
        }
        let (start, left) = (lead.range.start, lead.source.len().saturating_sub(lead.range.start));
        let origin = lead.source.origin_at(start, lead.range.end - start);
        let len = match &origin {
            Ok(Origin::Stored { len, .. } | Origin::Encoded { len, .. } | Origin::Hole { len }) => {
                left.min(*len)
            }
            Ok(Origin::Inline | Origin::Untold) => u64::MAX,
            Err(error) if error.is_interruption() => return Err(error.clone()),
            Err(error) => error.range().map_or(u64::MAX, |lost| lost.end.saturating_sub(start)),
        };
        self.leads.extend(lead.split_off(len));
        let len = lead.range.end - start;
        let whereabouts = match origin {
            Ok(Origin::Stored { copies, .. }) => {
                let below = copies.into_iter().enumerate().rev().map(|(number, (source, at))| {
                    let (range, is_copy) = (at..at.saturating_add(len), lead.is_copy || number > 0);
                    Lead { source, range, is_copy, ..lead.clone() }
                });
                self.leads.extend(below);
                return Ok(None);
            }
            Ok(Origin::Encoded { source, stored, .. }) if !stored.is_empty() => {
                self.leads.push(Lead { source, range: stored, is_compressed: true, ..lead });
                return Ok(None);
            }
            Ok(Origin::Hole { .. }) if lead.is_compressed => Whereabouts::Elsewhere,
            Ok(Origin::Hole { .. }) => Whereabouts::Hole,
            Ok(Origin::Inline | Origin::Encoded { .. }) => Whereabouts::Inline,
            Ok(Origin::Untold) => Whereabouts::Elsewhere,
            Err(error) => Whereabouts::Lost(error.without_range()),
        };
        Ok(Some(lead.end(whereabouts)))
    }
}

impl Iterator for Trace {
    type Item = Result<Traced>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let lead = self.leads.pop()?;
            let followed = interrupt::check().and_then(|()| self.follow(lead));
            if let Some(item) = followed.inspect_err(|_| self.leads.clear()).transpose() {
                return Some(item);
            }
        }
    }
}
