//! Objects, and the pages that they are made of.

use super::{FORMAT, Module};
use crate::record::{FromBytes, Le32, until_nul};
use crate::source::budget::ENTRY_COST;
use crate::source::run_list::RunList;
use crate::{Error, Properties, Result, Source, Value};

const STORED: u8 = 0;
const ZEROS: u8 = 3;
/// Roughly the memory of one page, in the runs and in the properties.
const PAGE_COST: usize = 192;

#[derive(FromBytes)]
#[repr(C)]
struct Record {
    len: Le32,
    base: Le32,
    flags: Le32,
    first_page: Le32,
    pages: Le32,
    tag: [u8; 4],
}

#[derive(FromBytes)]
#[repr(C)]
struct PageEntry {
    /// Big-endian, from 1.
    number: [u8; 3],
    kind: u8,
}

/// One segment of code or data.
pub(super) struct Object {
    record: Record,
    /// The number of each page in the file; 0 for one that is not stored.
    pages: Vec<u32>,
    data: Result<Source>,
}

impl Object {
    /// Its bytes as they are loaded, before any fixup.
    pub(super) fn data(&self) -> Result<Source> {
        self.data.clone()
    }

    pub(super) fn properties(&self) -> Properties {
        let tag = Some(until_nul(&self.record.tag)).filter(|tag| !tag.is_empty());
        Properties::new()
            .with_some("tag", tag.map(String::from_utf8_lossy))
            .with("size", Value::Size(self.record.len.get().into()))
            .with("base", self.record.base.get())
            .with("flags", self.record.flags.get())
            .with("first_page", self.record.first_page.get())
            .with("page_count", self.record.pages.get())
            .with_list("pages", self.pages.iter().copied())
    }
}

impl Module<'_> {
    pub(super) fn objects(&self, objects: &mut Vec<Object>) -> Result<()> {
        let mut cursor = self.table(self.header.objects_at);
        for _ in 0..self.header.objects.get() {
            self.budget.spend(2 * ENTRY_COST)?;
            let (record, mut pages) = (cursor.read()?, Vec::new());
            let data = self.object_data(&record, &mut pages).map_err(|it| it.in_format(FORMAT));
            objects.push(Object { record, pages, data });
        }
        Ok(())
    }

    fn object_data(&self, record: &Record, pages: &mut Vec<u32>) -> Result<Source> {
        let (header, len) = (self.header, u64::from(record.len.get()));
        let page_len = u64::from(header.page_len.get());
        let mut map = self.table(header.page_map_at);
        if record.pages != 0 {
            let skipped = (record.first_page.get() as usize).checked_sub(1);
            let skipped = skipped.filter(|_| page_len != 0);
            let skipped = skipped.ok_or_else(|| map.corrupt("the first page or its size is 0"))?;
            map.take(skipped.saturating_mul(size_of::<PageEntry>()))?;
        }
        let mut runs = RunList::new(FORMAT);
        for _ in 0..record.pages.get() {
            self.budget.spend(PAGE_COST)?;
            let PageEntry { number: [high, middle, low], kind } = map.read()?;
            let number = u32::from_be_bytes([0, high, middle, low]);
            pages.push(if kind == STORED { number } else { 0 });
            match kind {
                ZEROS => runs.push_zeros(page_len)?,
                STORED if (1..=header.pages.get()).contains(&number) => {
                    let start = u64::from(number - 1) * page_len;
                    let stored_len = page_len.min(header.pages_len() - start);
                    let at = u64::from(header.pages_in_file.get()) + start;
                    self.members.grant(stored_len.min(self.file.len().saturating_sub(at)))?;
                    runs.push_stored(self.file, at, stored_len)?;
                    runs.push_zeros(page_len - stored_len)?;
                }
                STORED => {
                    let error = map.corrupt(format_args!("there is no page {number}"));
                    runs.push_unreadable(page_len, error)?;
                }
                _ => {
                    let cause = format_args!("pages of type {kind} are not read");
                    runs.push_unreadable(page_len, Error::unsupported(FORMAT, cause))?;
                }
            }
        }
        runs.push_zeros(len.saturating_sub(runs.len()))?;
        Ok(runs.into_source_of(len))
    }
}
