//! A sparse extent: a directory of tables, whose entries lead to grains.

use super::FORMAT;
use super::header::{Addressing, Header};
use super::stream::{self, Marked, Marker};
use crate::codec::deflate::{Wrapper, inflate, inflate_exact};
use crate::finding::Findings;
use crate::image::shared::virtual_disk::{Slot, Table, Tables, sector_offset};
use crate::record::{FromBytes, Le32, Le64, bytes_at};
use crate::source::mapping::{Block, Layout, Run};
use crate::{Error, Input, Result};

const ABSENT: u32 = 0;
const ZEROED: u32 = 1;

/// The top half of an entry of a SESparse directory that has a table.
const TABLE_IS_ALLOCATED: u64 = 0x1000_0000;
/// The top four bits of an entry of a SESparse table.
const GRAIN_IS_UNMAPPED: u64 = 1;
const GRAIN_IS_ZERO: u64 = 2;
const GRAIN_IS_ALLOCATED: u64 = 3;

enum Index {
    Directory(Table),
    /// With the reason why nothing is known past the last.
    Markers(Vec<Marked>, Error),
}

pub(super) struct Grains {
    tables: Tables,
    index: Index,
    header: Header,
    name: String,
    findings: Findings,
}

/// A compressed grain.
pub(super) struct Grain {
    /// The offset in the extent that its marker must give, if it has one.
    marked_start: Option<u64>,
}

impl Grains {
    /// The first `len` bytes of the extent.
    pub(super) fn new(file: &Input, header: Header, len: u64, findings: &Findings) -> Result<Self> {
        let (span, name) = (header.grain_len * header.table_entries, file.display_name());
        if header.size < len {
            findings.damage(format_args!("{name} holds less than the descriptor says"));
        }
        let is_stream = matches!(header.addressing, Addressing::Compressed { has_markers: true });
        let index = match header.directory_at {
            Some(at) if at < file.source().len() || !is_stream => {
                let entries = header.directory_entries.min(header.size.div_ceil(span));
                Index::Directory(Table { at, entries, span })
            }
            _ if is_stream => {
                findings.damage(format_args!(
                    "{name} ends early; its grains were found by their markers"
                ));
                let (grains, loss) = stream::scan(file, &header)?;
                Index::Markers(grains, loss)
            }
            _ => return Err(Error::corrupt(FORMAT, 0, "nothing points to the grain directory")),
        };
        let header = Header { size: header.size.min(len), ..header };
        let tables = Tables::new(file.source(), file.cache());
        let grains = Self { tables, index, header, name, findings: findings.clone() };
        if let Index::Directory(directory) = grains.index {
            let ends = grains.surveyed_ends(directory).into_iter();
            grains.tables.check_reach(file, ends.chain([grains.header.least_file_len]), findings);
        }
        Ok(grains)
    }

    /// Where the directory ends, the table that lies last in the file, and the grains of that.
    fn surveyed_ends(&self, directory: Table) -> Vec<u64> {
        if let Addressing::Numbered { .. } = self.header.addressing {
            return vec![directory.end::<Le64>()];
        }
        let stored = |table| self.tables.survey::<Le32>(table).filter(|(_, it)| it.get() > ZEROED);
        let mut ends = vec![directory.end::<Le32>()];
        if let Some((index, entry)) = stored(directory).max_by_key(|(_, entry)| entry.get()) {
            let size = directory.len_at(index, self.header.size);
            let entries = size.div_ceil(self.header.grain_len);
            let table = Table { entries, ..self.table(sector_offset(entry.get())) };
            ends.push(table.end::<Le32>());
            ends.extend(stored(table).map(|(index, entry)| match self.header.addressing {
                Addressing::Sectors => sector_offset(entry.get()) + table.len_at(index, size),
                _ => sector_offset(entry.get()) + 1,
            }));
        }
        ends
    }

    fn table(&self, at: u64) -> Table {
        Table { at, entries: self.header.table_entries, span: self.header.grain_len }
    }

    /// By the spare directory and its tables where the primary ones fail, or were wiped.
    fn run_by_either(&self, primary: Table, offset: u64, wanted: u64) -> Result<Run<'_, Grain>> {
        let run = self.run_by_sectors(primary, offset, wanted)?;
        let Some(at) = self.header.spare_directory_at else { return Ok(run) };
        let lacks_table = || {
            self.tables.entry::<Le32>(primary, offset / primary.span).is_ok_and(|it| it == ABSENT)
        };
        let most = match run {
            Run::Unreadable { len, .. } => len,
            Run::Inherited { len } if lacks_table() => len,
            _ => return Ok(run),
        };
        let spare = self.run_by_sectors(Table { at, ..primary }, offset, wanted.min(most))?;
        Ok(match (run, spare) {
            (Run::Inherited { .. }, Run::Inherited { len } | Run::Unreadable { len, .. }) => {
                Run::Inherited { len: len.min(most) }
            }
            (Run::Unreadable { error, .. }, Run::Unreadable { len, .. }) => {
                Run::Unreadable { len: len.min(most), error }
            }
            (_, spare) => {
                self.findings.damage(format_args!(
                    "the grain directory of {} or a table of it is damaged; the spare one is used",
                    self.name
                ));
                match spare {
                    Run::Inherited { len } => Run::Inherited { len: len.min(most) },
                    other => other,
                }
            }
        })
    }

    fn run_by_sectors(&self, directory: Table, offset: u64, wanted: u64) -> Result<Run<'_, Grain>> {
        let classify = |entry: Le32, is_plain: bool| match entry.get() {
            ABSENT => Slot::Inherited,
            ZEROED if self.header.has_zeroed_grains => Slot::Zeros,
            ZEROED => Slot::Special,
            sector if is_plain => Slot::Stored(sector_offset(sector)),
            _ => Slot::Special,
        };
        let is_plain = matches!(self.header.addressing, Addressing::Sectors);
        self.tables.run_at(
            directory,
            (offset, wanted),
            |it| classify(it, false),
            |entry, in_table| {
                if entry == ZEROED {
                    return Err(directory.invalid_entry());
                }
                let table = self.table(sector_offset(entry.get()));
                self.tables.run_at(
                    table,
                    (in_table, wanted),
                    |it| classify(it, is_plain),
                    |entry, within| {
                        if entry == ZEROED {
                            return Err(table.invalid_entry());
                        }
                        let at = sector_offset(entry.get());
                        let next = self.tables.entry::<Le32>(table, in_table / table.span + 1).ok();
                        let stored_len =
                            self.stored_len(at, next.map(|it| sector_offset(it.get())))?;
                        Ok(self.compressed(&Marked { start: offset - within, at, stored_len }))
                    },
                )
            },
        )
    }

    fn has_markers(&self) -> bool {
        matches!(self.header.addressing, Addressing::Compressed { has_markers: true })
    }

    /// The next grain nearly always follows, which saves reading this one's marker on its own.
    fn stored_len(&self, at: u64, next_at: Option<u64>) -> Result<u64> {
        let (file, longest) = (self.tables.data(), 2 * self.header.grain_len);
        match next_at.filter(|next| *next <= file.len()).and_then(|next| next.checked_sub(at)) {
            Some(distance) if (1..=longest).contains(&distance) => Ok(distance),
            _ if self.has_markers() => Ok(file.read_record::<Marker>(at)?.stored_len()),
            _ => Ok(file.len().saturating_sub(at).clamp(1, longest)),
        }
    }

    fn compressed(&self, &Marked { start, at, stored_len }: &Marked) -> Run<'_, Grain> {
        let len = self.header.grain_len.min(self.header.size - start);
        let codec = Grain { marked_start: self.has_markers().then_some(start) };
        Run::Encoded(Block { start, len, source: self.tables.data(), at, stored_len, codec })
    }

    fn run_by_markers(&self, grains: &[Marked], loss: &Error, offset: u64) -> Run<'_, Grain> {
        let index =
            grains.partition_point(|it| it.start.saturating_add(self.header.grain_len) <= offset);
        match grains.get(index) {
            Some(grain) if grain.start <= offset => self.compressed(grain),
            Some(grain) => Run::Inherited { len: grain.start - offset },
            None => Run::Unreadable { len: u64::MAX, error: loss.clone() },
        }
    }

    fn run_by_numbers(
        &self,
        directory: Table,
        (tables_at, grains_at): (u64, u64),
        (offset, wanted): (u64, u64),
    ) -> Result<Run<'_, Grain>> {
        let classify_table = |entry: Le64| if entry == 0 { Slot::Inherited } else { Slot::Special };
        let classify_grain = |entry: Le64| match (entry.get() >> 60, entry.get() & !(0xf << 60)) {
            (0, 0) => Slot::Inherited,
            (GRAIN_IS_UNMAPPED | GRAIN_IS_ZERO, _) => Slot::Zeros,
            (GRAIN_IS_ALLOCATED, bits) => {
                // The low 12 bits of the number are stored above its other 48.
                let number = bits >> 48 | bits << 16 >> 4;
                Slot::Stored(grains_at.saturating_add(number.saturating_mul(self.header.grain_len)))
            }
            _ => Slot::Special,
        };
        self.tables.run_at(directory, (offset, wanted), classify_table, |entry, within| {
            if entry.get() >> 32 != TABLE_IS_ALLOCATED {
                return Err(directory.invalid_entry());
            }
            let table_len = self.header.table_entries * size_of::<Le64>() as u64;
            let at = tables_at.saturating_add(u64::from(entry.get() as u32) * table_len);
            self.tables.plain_run_at(self.table(at), (within, wanted), classify_grain)
        })
    }
}

impl Layout for Grains {
    type Codec = Grain;

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_, Grain>> {
        match (&self.index, self.header.addressing) {
            _ if offset >= self.header.size => {
                let error = Error::malformed("the extent holds less than the descriptor says");
                Ok(Run::Unreadable { len: u64::MAX, error })
            }
            (Index::Markers(grains, loss), _) => Ok(self.run_by_markers(grains, loss, offset)),
            (Index::Directory(directory), Addressing::Numbered { tables_at, grains_at }) => {
                self.run_by_numbers(*directory, (tables_at, grains_at), (offset, wanted))
            }
            (Index::Directory(directory), _) => self.run_by_either(*directory, offset, wanted),
        }
    }

    fn decode(&self, grain: &Grain, mut input: &[u8], output: &mut [u8]) -> Result<()> {
        if let Some(start) = grain.marked_start {
            let marked = Marker::read_from_prefix(input).ok();
            let marked = marked.filter(|(marker, _)| sector_offset(marker.sector) == start);
            input = marked
                .and_then(|(marker, rest)| bytes_at(rest, 0, marker.len.get() as usize))
                .ok_or_else(|| Error::malformed("the grain's marker does not fit its table"))?;
        }
        if output.len() as u64 == self.header.grain_len {
            return inflate_exact(Wrapper::Zlib, input, output);
        }
        // Some writers fill the last grain up, and others do not.
        let mut whole = vec![0; self.header.grain_len as usize];
        let produced = inflate(Wrapper::Zlib, input, &mut whole)?.produced;
        let wanted = whole[..produced].get(..output.len());
        output.copy_from_slice(
            wanted.ok_or_else(|| Error::malformed("the last grain is too short"))?,
        );
        Ok(())
    }
}
