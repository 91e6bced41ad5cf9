//! The records at the end of an archive, which say where its directory is.

use std::ops::Range;

use memchr::memmem;

use super::FORMAT;
use super::layout::{CENTRAL, END, END_64, End, End64, LOCAL, LOCATOR, Locator, Mark};
use super::parts::Parts;
use crate::finding::Findings;
use crate::record::record_at;
use crate::{Error, Input, Result, Source};

/// How far from the end it is looked for: where it mostly is, and past a comment and other bytes.
const REACHES: [u64; 2] = [1 << 10, 1 << 20];
const MOST_CANDIDATES: usize = 64;

/// What the end records say.
pub(super) struct Ending {
    pub(super) parts: Parts,
    pub(super) directory: Range<u64>,
    pub(super) count: u64,
    /// How many bytes before the archive its offsets do not count. Negative if its start is lost.
    pub(super) shift: i128,
    pub(super) is_zip64: bool,
    pub(super) comment: Vec<u8>,
    /// How many bytes follow the comment.
    pub(super) trailing: u64,
}

/// The end record whose comment ends where `tail` does.
pub(super) fn at_very_end(tail: &[u8]) -> Option<End> {
    memmem::rfind_iter(tail, &END).find_map(|at| {
        let end: End = record_at(tail, at)?;
        (at + size_of::<End>() + usize::from(end.comment_len.get()) == tail.len()).then_some(end)
    })
}

impl Ending {
    /// The last end record that leads to a directory.
    pub(super) fn find(input: &Input, findings: &Findings) -> Result<Self> {
        let (file, mut failure) = (input.source(), None);
        let mut searched_from = file.len();
        for reach in REACHES {
            let start = file.len().saturating_sub(reach);
            let end = file.len().min(searched_from + END.len() as u64 - 1);
            let tail = file.read_vec(start, (end - start) as usize)?;
            for at in memmem::rfind_iter(&tail, &END).take(MOST_CANDIDATES) {
                let own_findings = Findings::new(FORMAT);
                match Self::at(input, start + at as u64, &own_findings) {
                    Ok(ending) => {
                        own_findings.to_vec().into_iter().for_each(|it| findings.add(it));
                        return Ok(ending);
                    }
                    Err(error) => _ = failure.get_or_insert(error),
                }
            }
            searched_from = start;
        }
        Err(failure.unwrap_or_else(|| Error::malformed("the end record is missing")))
    }

    fn at(input: &Input, offset: u64, findings: &Findings) -> Result<Self> {
        let file = input.source();
        let end: End = file.read_record(offset)?;
        let locator_offset = offset.checked_sub(size_of::<Locator>() as u64);
        let locator = locator_offset.map(|at| file.read_record::<Locator>(at)).transpose()?;
        let locator = locator.filter(|locator| locator.mark == LOCATOR);
        let earlier =
            locator.as_ref().map_or(end.part.get().into(), |it| it.parts.get().max(1) - 1);
        let begins_with_member = has_mark(file, 0, LOCAL)?;
        let parts = match earlier {
            0 => Parts::single(file),
            _ => Parts::ending_with(input, earlier, findings)?,
        };
        let place = parts.last_start() + offset;
        let wide = locator.map(|locator| wide_end(&parts, &locator, place)).transpose()?;
        let (directory_end, part, stated, len, count) = match &wide {
            Some((place, end)) => {
                let (offset, len) = (end.directory_offset.get(), end.directory_len.get());
                (*place, end.directory_part.get(), offset, len, end.count.get())
            }
            None => {
                let (offset, len) = (end.directory_offset.get(), end.directory_len.get());
                let count = end.count.get().into();
                (place, end.directory_part.get().into(), offset.into(), len.into(), count)
            }
        };
        let lost = || Error::corrupt(FORMAT, offset, "the end record leads to no directory");
        let implied = directory_end.checked_sub(len);
        // Info-ZIP can mark the offset as too large, and then write no zip64 record.
        let is_unstated = wide.is_none() && stated == u64::from(u32::MAX);
        let stated = if is_unstated { implied } else { parts.place(part, stated) };
        let stated = stated.ok_or_else(lost)?;
        let is_start =
            |at: u64| Ok::<_, Error>(at < directory_end && has_mark(&parts.whole, at, CENTRAL)?);
        let start = match implied {
            // Where the two agree, a damaged first header is only that.
            Some(start) if start == stated => start,
            Some(start) if earlier == 0 && is_start(start)? => start,
            _ if is_start(stated)? => stated,
            _ => return Err(lost()),
        };
        let shift = i128::from(start) - i128::from(stated);
        if shift > 0 && begins_with_member {
            let cause = "the last end record is that of another archive, inside or after this one";
            return Err(Error::corrupt(FORMAT, offset, cause));
        }
        let comment_start = offset + size_of::<End>() as u64;
        let left = file.len() - comment_start;
        let comment_len = left.min(end.comment_len.get().into());
        Ok(Self {
            parts,
            directory: start..directory_end,
            count,
            shift,
            is_zip64: wide.is_some(),
            comment: file.read_vec(comment_start, comment_len as usize)?,
            trailing: left - comment_len,
        })
    }
}

/// The zip64 end record and its place: right before the locator, or else where that says.
fn wide_end(parts: &Parts, locator: &Locator, end_place: u64) -> Result<(u64, End64)> {
    let adjoining = end_place.checked_sub((size_of::<Locator>() + size_of::<End64>()) as u64);
    let stated = parts.place(locator.part.get(), locator.offset.get());
    for place in [adjoining, stated].into_iter().flatten().filter(|place| *place < end_place) {
        let end: End64 = parts.whole.read_record(place)?;
        if end.mark == END_64 {
            return Ok((place, end));
        }
    }
    Err(Error::corrupt(FORMAT, end_place, "the zip64 end record is missing"))
}

pub(super) fn has_mark(source: &Source, offset: u64, mark: Mark) -> Result<bool> {
    let fits = source.len().saturating_sub(offset) >= mark.len() as u64;
    Ok(fits && source.read_record::<Mark>(offset)? == mark)
}
