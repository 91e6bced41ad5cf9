//! The tables of a virtual partition, by which a disc that is written once seems to change
//! (UDF 2.2.11). Each is appended to the disc, and names the one before it.

use super::contents::Contents;
use super::entry::{self, Entry};
use super::field::{Address, Entity, text_of};
use super::medium::{Map, Medium, Side};
use super::tag::Tag;
use crate::record::{FromBytes, Le16, Le32, is_zero, records};
use crate::{Error, Limit, Result, Source, Timestamp, interrupt};

const NO_BLOCK: u32 = u32::MAX;
/// How far before the end of the image the last table is sought.
const LONGEST_PADDING: u64 = 1 << 30;
const MOST_TABLES: usize = 4096;

/// Before the entries, from UDF 2.00 on.
#[derive(FromBytes)]
#[repr(C)]
struct Header {
    len: Le16,
    _writers_len: Le16,
    label: [u8; 128],
    previous: Le32,
}

/// After the entries, in UDF 1.50.
#[derive(FromBytes)]
#[repr(C)]
struct Trailer {
    name: Entity,
    previous: Le32,
}

pub(super) struct Table {
    address: Address,
    entries: Source,
    previous: u32,
    pub(super) label: Option<String>,
    pub(super) written: Option<Timestamp>,
}

/// The tables in the partition `host`, from the oldest on, and at least one.
pub(super) fn find_all(medium: &Medium, host: u16) -> Result<Vec<Table>> {
    let mut tables = vec![find_last(medium, host)?];
    while let Some(later) = tables.last().filter(|it| it.previous < it.address.block) {
        if tables.len() == MOST_TABLES {
            medium
                .findings
                .note(format_args!("only the last {MOST_TABLES} virtual tables are offered"));
            break;
        }
        match Table::read(medium, Address { partition: host, block: later.previous }) {
            Ok(table) => tables.push(table),
            Err(error) => {
                medium.findings.damage(format_args!("an earlier virtual table: {}", error.cause()));
                break;
            }
        }
    }
    tables.reverse();
    Ok(tables)
}

fn find_last(medium: &Medium, partition: u16) -> Result<Table> {
    let first = medium.map(partition, Side::Main).stored(0..u64::MAX).next().unwrap_or_default();
    let len = first.end.min(medium.source.len()).saturating_sub(first.start);
    let (mut unexplained, mut fault) = (0, None);
    for block in
        (len.saturating_sub(LONGEST_PADDING) / medium.block_len..len / medium.block_len).rev()
    {
        interrupt::check()?;
        let address = Address { partition, block: block as u32 };
        let table = match medium.block(address, Side::Main) {
            Ok((bytes, _)) => match Tag::of(&bytes) {
                Some(tag) if tag.is_of_entry() && tag.location.get() == address.block => {
                    Table::read(medium, address)
                }
                _ => {
                    unexplained += u64::from(!is_zero(&bytes));
                    continue;
                }
            },
            Err(error) => Err(error),
        };
        match table {
            Ok(table) => {
                let taken = format!("the virtual table in {address} is used");
                match (fault, unexplained) {
                    (Some::<Error>(it), _) => medium.findings.damage(format_args!(
                        "{taken}, but a later one may be lost: {}",
                        it.cause()
                    )),
                    (None, 0) => {}
                    (None, count) => medium.findings.note(format_args!(
                        "{taken}; {count} later block(s) are written, but hold no table"
                    )),
                }
                return Ok(table);
            }
            Err(error) => _ = fault.get_or_insert(error),
        }
    }
    Err(fault.unwrap_or_else(|| Error::malformed("none is found")).context("the virtual table"))
}

impl Table {
    fn read(medium: &Medium, address: Address) -> Result<Self> {
        let entry = Entry::read(medium, address)?;
        let no_table = || entry.corrupt("an entry is no virtual table's");
        let data = || Contents::of(medium, &entry).open(medium, &medium.source, Side::Main);
        let (entries, previous, label) = match entry.file_type() {
            entry::VIRTUAL_TABLE => {
                let data = data()?;
                let header: Header = data.read_record(0)?;
                let start = u64::from(header.len.get());
                let len = data.len().checked_sub(start).ok_or_else(no_table)?;
                (data.slice(start, len), header.previous, text_of(&header.label))
            }
            entry::UNSPECIFIED => {
                let data = data()?;
                let len =
                    data.len().checked_sub(size_of::<Trailer>() as u64).ok_or_else(no_table)?;
                let trailer: Trailer = data.read_record(len)?;
                if trailer.name.name() != b"*UDF Virtual Alloc Tbl" {
                    return Err(no_table());
                }
                (data.slice(0, len), trailer.previous, None)
            }
            _ => return Err(no_table()),
        };
        Ok(Self {
            address,
            entries,
            previous: previous.get(),
            label,
            written: entry.times().modified,
        })
    }

    pub(super) fn map(&self, medium: &Medium) -> Result<Map> {
        let len = medium.limits.check(
            Limit::TableSize,
            self.entries.len(),
            "the size of a virtual table",
        )?;
        let (host, mut map) = (medium.map(self.address.partition, Side::Main), Map::default());
        for (index, block) in (0..1 << 32).zip(records::<Le32>(&self.entries.read_vec(0, len)?)) {
            let at = host.place_of(u64::from(block.get()) * medium.block_len);
            if let Some(at) = at.filter(|_| block.get() != NO_BLOCK) {
                map.push(index * medium.block_len, medium.block_len, at, &medium.limits)?;
            }
        }
        Ok(map)
    }
}
