//! The account of a volume's space.

use std::cmp::Ordering;
use std::ops::Range;

use super::Flavour;
use super::fork::Extents;
use super::header::{BitmapPlace, HEADER_AT, Header, SECTOR_LEN};
use super::volume::Volume;
use crate::fs::Ranges;
use crate::fs::shared::btree::Pages;
use crate::fs::shared::ledger::{Ledger, VOLUME};
use crate::{Check, Result};

/// Lower ids are those of the volume's own files, and of the root.
const FIRST_FILE_ID: u32 = 16;

impl Volume {
    pub(super) fn account(&self) -> Vec<Check> {
        let header = &self.blocks.header;
        let mut ledger = Ledger::new(header.flavour.format(), self.cache.limits());
        for holding in self.holdings() {
            match holding {
                Ok((id, extents)) => {
                    let owner = if id < FIRST_FILE_ID { VOLUME } else { id.into() };
                    let used = extents.iter().map(|it| it.blocks()).take_while(|it| !it.is_empty());
                    used.for_each(|blocks| ledger.claim(owner, header.bytes_of(blocks)));
                }
                Err(error) => ledger.doubt(error),
            }
        }
        match self.strays() {
            Ok(strays) => strays.report(&mut ledger, |_| false),
            Err(error) => ledger.doubt(error),
        }
        let area = header.allotted();
        let (start, end) = (area.start, area.end);
        let free = self.unallocated().map(|free| {
            let inside = free.map(move |it| it.map(|it| it.start.max(start)..it.end.min(end)));
            Box::new(inside.filter(|it| !it.as_ref().is_ok_and(Range::is_empty))) as Ranges
        });
        ledger.settle(area, free)
    }

    /// Every record of extents, with the id of its file. They can hold more than the file's size.
    fn holdings(&self) -> impl Iterator<Item = Result<(u32, Extents)>> {
        let header = &self.blocks.header;
        let bitmap = if let BitmapPlace::Fork(fork) = header.bitmap { Some(fork) } else { None };
        let own = [header.overflow, header.catalog, header.attributes, header.startup];
        let own = own.into_iter().chain(bitmap).map(|fork| Ok((0, fork.extents)));
        let first = self.catalog.all().flat_map(|record| {
            let item = record.and_then(|record| self.catalog.item(&record));
            [
                item.as_ref().map(|it| (it.id, it.data.extents)),
                item.as_ref().map(|it| (it.id, it.resource.extents)),
            ]
            .map(|holding| holding.map_err(Clone::clone))
        });
        let overflow = self.blocks.overflow.iter().flat_map(|tree| tree.scan(|_| Ordering::Equal));
        let further = overflow.map(|record| self.blocks.overflow_record(&record?));
        let attributes = self.attributes.iter().flatten().flat_map(|tree| tree.holdings());
        let unread = self.blocks.overflow.as_ref().err().filter(|_| header.overflow.len > 0);
        let unread = unread.into_iter().chain(self.attributes.as_ref().err()).cloned().map(Err);
        own.chain(first).chain(further).chain(attributes).chain(unread)
    }
}

impl Header {
    /// What lies outside the volume is left for a read to report.
    fn bytes_of(&self, blocks: Range<u64>) -> Range<u64> {
        let [start, end] =
            [blocks.start, blocks.end].map(|it| self.offset_of(it.min(self.block_count)));
        start..end
    }

    /// The blocks that files can have. Those of HFS+ also cover the header and its backup.
    fn allotted(&self) -> Range<u64> {
        let [head, tail] = [HEADER_AT + SECTOR_LEN, HEADER_AT].map(|len| {
            if self.flavour == Flavour::Plus { len.div_ceil(self.block_size) } else { 0 }
        });
        self.bytes_of(head..self.block_count.saturating_sub(tail).max(head))
    }
}
