//! Tables and bitmaps that say where a disk's blocks lie, read in pages and turned into long runs.

use std::sync::Arc;

use crate::finding::Findings;
use crate::record::{FromBytes, records};
use crate::source::cache::{Cache, Outcome, Shelf};
use crate::source::mapping::Run;
use crate::{Error, Input, Result, Source};

const PAGE_LEN: u64 = 16 << 10;
/// How much of a table is looked through at open, for signs that the file was cut short.
const SURVEYED_LEN: u64 = 4 * PAGE_LEN;

/// An array in the file, each of whose entries stands for an equal stretch of the disk.
#[derive(Clone, Copy)]
pub(crate) struct Table {
    pub(crate) at: u64,
    pub(crate) entries: u64,
    /// The bytes of the disk for each entry. Never 0.
    pub(crate) span: u64,
}

impl Table {
    /// The offset at which the array ends, if its entries are `T`.
    pub(crate) fn end<T>(self) -> u64 {
        self.at.saturating_add(self.entries.saturating_mul(size_of::<T>() as u64))
    }

    /// How many bytes of a disk of `size` the entry `index` stands for.
    pub(crate) fn len_at(self, index: u64, size: u64) -> u64 {
        size.saturating_sub(index.saturating_mul(self.span)).min(self.span)
    }

    pub(crate) fn invalid_entry(self) -> Error {
        Error::malformed("a table of blocks has an entry that is not valid").at(self.at)
    }
}

/// What an entry of a [`Table`] says.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slot {
    Inherited,
    Zeros,
    /// The whole stretch lies as it is at this offset.
    Stored(u64),
    /// It takes the format to tell: a further table, a bitmap, a codec or a fault.
    Special,
}

/// Which bit of a byte comes first.
#[derive(Clone, Copy)]
pub(crate) enum BitOrder {
    HighFirst,
    LowFirst,
}

/// The bits that tell, for each sector of a stored block, whether it is here or in the parent.
pub(crate) struct Bitmap {
    pub(crate) at: u64,
    pub(crate) order: BitOrder,
    pub(crate) sector_len: u64,
    pub(crate) block_at: u64,
    pub(crate) block_len: u64,
}

/// The tables of one file.
pub(crate) struct Tables {
    file: Source,
    /// What [`Slot::Stored`] points into.
    data: Source,
    pages: Shelf<Outcome>,
    /// The entries that were read of the pages that are damaged.
    lone: Shelf<Outcome>,
}

/// The entries from one of them to the end of its page.
struct Entries {
    page: Arc<Vec<u8>>,
    skipped: usize,
}

impl Entries {
    fn iter<T: FromBytes>(&self) -> impl Iterator<Item = T> {
        records(self.page.get(self.skipped..).unwrap_or_default())
    }
}

impl Tables {
    pub(crate) fn new(file: &Source, cache: &Cache) -> Self {
        Self { file: file.clone(), data: file.clone(), pages: cache.shelf(), lone: cache.shelf() }
    }

    /// For a disk whose blocks lie in another file than its tables.
    pub(crate) fn with_data(self, data: Source) -> Self {
        Self { data, ..self }
    }

    pub(crate) fn data(&self) -> &Source {
        &self.data
    }

    pub(crate) fn entry<T: FromBytes>(&self, table: Table, index: u64) -> Result<T> {
        self.entries::<T>(table, index)?.iter().next().ok_or_else(|| no_entry(table, index))
    }

    /// The first entries of a table with their indexes, up to one that cannot be read.
    pub(crate) fn survey<T: FromBytes>(&self, table: Table) -> impl Iterator<Item = (u64, T)> {
        let size = size_of::<T>() as u64;
        let (mut found, count) = (Vec::new(), table.entries.min(SURVEYED_LEN / size));
        while (found.len() as u64) < count
            && let Ok(entries) = self.entries::<T>(table, found.len() as u64)
        {
            found.extend(entries.iter::<T>());
        }
        (0..count).zip(found)
    }

    /// Reports a file that ends before one of the `ends` of its tables and blocks.
    pub(crate) fn check_reach(
        &self,
        file: &Input,
        ends: impl IntoIterator<Item = u64>,
        findings: &Findings,
    ) {
        if let missing @ 1.. = ends.into_iter().max().unwrap_or(0).saturating_sub(self.file.len()) {
            findings.damage(format_args!(
                "{} ends early, or has a bad table: it refers to {missing} bytes past its end",
                file.display_name()
            ));
        }
    }

    /// The run at `offset`, which counts from the first byte that `table` stands for.
    ///
    /// `special` gets an entry that is [`Slot::Special`] and the offset within its stretch.
    pub(crate) fn run_at<'a, T: FromBytes + Copy, Codec>(
        &'a self,
        table: Table,
        (offset, wanted): (u64, u64),
        classify: impl Fn(T) -> Slot,
        special: impl FnOnce(T, u64) -> Result<Run<'a, Codec>>,
    ) -> Result<Run<'a, Codec>> {
        let (index, within) = (offset / table.span, offset % table.span);
        let len_of = |count: u64| count.saturating_mul(table.span) - within;
        if index >= table.entries {
            return Ok(Run::Unreadable { len: u64::MAX, error: no_entry(table, index) });
        }
        let entries = match self.entries::<T>(table, index) {
            Ok(entries) => entries,
            Err(error) => {
                let lost_bytes = error.range().map_or(0, |lost| lost.end.saturating_sub(table.at));
                let end =
                    lost_bytes.div_ceil(size_of::<T>() as u64).clamp(index + 1, table.entries);
                return Ok(Run::Unreadable { len: len_of(end - index), error: in_table(error) });
            }
        };
        let mut entries = entries.iter::<T>();
        let entry = entries.next().ok_or_else(|| no_entry(table, index))?;
        let further = (wanted.saturating_add(within).saturating_sub(1) / table.span)
            .min(table.entries - index - 1);
        let further = (1..=further).zip(entries.map(&classify));
        Ok(match classify(entry) {
            Slot::Special => match special(entry, within) {
                Ok(Run::Unreadable { len, error }) => {
                    Run::Unreadable { len: len.min(len_of(1)), error }
                }
                Ok(run) => run,
                Err(error) => Run::Unreadable { len: len_of(1), error },
            },
            Slot::Stored(at) => {
                let place = |step: u64| at.checked_add(step.checked_mul(table.span)?);
                let count = further.take_while(|(n, it)| place(*n).map(Slot::Stored) == Some(*it));
                let len = len_of(1 + count.count() as u64);
                Run::Stored { source: &self.data, at: at.saturating_add(within), len }
            }
            slot => {
                let len = len_of(1 + further.take_while(|(_, it)| *it == slot).count() as u64);
                if slot == Slot::Zeros { Run::Zeros { len } } else { Run::Inherited { len } }
            }
        })
    }

    /// Like [`run_at`](Self::run_at), for a table in which [`Slot::Special`] can only be a fault.
    pub(crate) fn plain_run_at<T: FromBytes + Copy, Codec>(
        &self,
        table: Table,
        range: (u64, u64),
        classify: impl Fn(T) -> Slot,
    ) -> Result<Run<'_, Codec>> {
        self.run_at(table, range, classify, |_, _| Err(table.invalid_entry()))
    }

    /// The run at `within` of a block that is stored only where its bitmap says so.
    pub(crate) fn run_in_bitmap<Codec>(
        &self,
        bitmap: &Bitmap,
        within: u64,
        wanted: u64,
    ) -> Result<Run<'_, Codec>> {
        let bytes = bitmap.block_len.div_ceil(8 * bitmap.sector_len);
        let table = Table { at: bitmap.at, entries: bytes, span: 8 * bitmap.sector_len };
        let sector = within / bitmap.sector_len;
        let entries = self.entries::<u8>(table, sector / 8).map_err(in_table)?;
        let mut bytes = entries.iter::<u8>().map(|byte| match bitmap.order {
            BitOrder::HighFirst => byte.reverse_bits(),
            BitOrder::LowFirst => byte,
        });
        let first = bytes.next().ok_or_else(|| no_entry(table, sector / 8))?;
        let is_stored = first >> (sector % 8) & 1 == 1;
        let changes = |byte: u8| if is_stored { !byte } else { byte };
        let bytes =
            [changes(first) & (u8::MAX << (sector % 8))].into_iter().chain(bytes.map(changes));
        let wanted_end = within.saturating_add(wanted).div_ceil(bitmap.sector_len);
        let mut end = sector - sector % 8;
        for byte in bytes {
            end += u64::from(byte.trailing_zeros());
            if byte != 0 || end >= wanted_end {
                break;
            }
        }
        let len = (end * bitmap.sector_len).min(bitmap.block_len) - within;
        let at = bitmap.block_at.saturating_add(within);
        Ok(if is_stored {
            Run::Stored { source: &self.data, at, len }
        } else {
            Run::Inherited { len }
        })
    }

    fn entries<T>(&self, table: Table, index: u64) -> Result<Entries> {
        if index >= table.entries {
            return Err(no_entry(table, index));
        }
        let size = size_of::<T>() as u64;
        let place = |index: u64| table.at.saturating_add(index.saturating_mul(size));
        let first = index - index % (PAGE_LEN / size);
        let (start, skipped) = (place(first), ((index - first) * size) as usize);
        let len = (place(table.entries).min(self.file.len()).saturating_sub(start)).min(PAGE_LEN);
        match self.pages.get_or_read(start, || self.file.read_vec(start, len as usize)) {
            Ok(page) if skipped + size as usize <= page.len() => Ok(Entries { page, skipped }),
            // Damage elsewhere in the page must not spoil this entry.
            _ => {
                let read = || self.file.read_vec(place(index), size as usize);
                Ok(Entries { page: self.lone.get_or_read(place(index), read)?, skipped: 0 })
            }
        }
    }
}

fn no_entry(table: Table, index: u64) -> Error {
    let cause = format_args!("a table of {} entries has no entry {index}", table.entries);
    Error::malformed(cause).at(table.at)
}

fn in_table(error: Error) -> Error {
    error.without_range().context("a table of blocks")
}
