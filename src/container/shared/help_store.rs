//! The little file system inside help, annotation and bookmark files, and its B+ trees.

use std::collections::{HashMap, HashSet};

use super::catalog::{Catalog, Member, ROOT};
use crate::finding::Findings;
use crate::limit::Limits;
use crate::record::{Cursor, FromBytes, Le16, Le32, until_nul};
use crate::source::budget::{Budget, ENTRY_COST};
use crate::{CodePage, Error, Input, Probe, Properties, Result, Source, Value};

const MAGIC: [u8; 4] = *b"?_\x03\0";
const TREE_MAGIC: u16 = 0x293b;
const NO_PAGE: u16 = u16::MAX;
const NO_FREE_LIST: u32 = u32::MAX;
/// The folder that holds the internal files as they are stored.
const RAW_FOLDER: &str = "internal";

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    magic: [u8; 4],
    directory: Le32,
    free_list: Le32,
    len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct FileHeader {
    reserved_len: Le32,
    len: Le32,
    flags: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct TreeHeader {
    magic: Le16,
    flags: Le16,
    page_len: Le16,
    layout: [u8; 16],
    zero: Le16,
    splits: Le16,
    root: Le16,
    minus_one: Le16,
    pages: Le16,
    levels: Le16,
    entries: Le32,
}

/// How index pages and leaves both begin.
#[derive(FromBytes)]
#[repr(C)]
struct PageHeader {
    free: Le16,
    count: Le16,
    /// The first child of an index page, or the leaf before a leaf.
    first: Le16,
}

/// A B+ tree, which is only ever read from end to end.
pub(crate) struct Tree {
    format: &'static str,
    header: TreeHeader,
    source: Source,
}

impl Tree {
    pub(crate) fn open(format: &'static str, source: Source) -> Result<Self> {
        let header: TreeHeader = source.read_record(0)?;
        if header.magic.get() != TREE_MAGIC {
            return Err(Error::malformed("the signature of its tree is missing"));
        }
        Ok(Self { format, header, source })
    }

    /// One letter for each field of an entry.
    pub(crate) fn layout(&self) -> &[u8] {
        until_nul(&self.header.layout)
    }

    /// Has `read` take each entry in turn.
    pub(crate) fn for_each(
        &self,
        budget: &Budget,
        mut read: impl FnMut(&mut Cursor<'_>) -> Result<()>,
    ) -> Result<()> {
        let (mut number, mut level, mut seen) = (self.header.root.get(), 1, HashSet::new());
        while number != NO_PAGE {
            if !seen.insert(number) {
                return Err(Error::malformed(format_args!("its tree comes back to page {number}")));
            }
            let len = u64::from(self.header.page_len.get());
            let at = size_of::<TreeHeader>() as u64 + u64::from(number) * len;
            let page = budget.read(&self.source.slice(at, len))?;
            let mut cursor = Cursor::new(self.format, &page, at);
            let header: PageHeader = cursor.read()?;
            if level < self.header.levels.get() {
                (number, level) = (header.first.get(), level + 1);
                continue;
            }
            number = cursor.read::<Le16>()?.get();
            for _ in 0..header.count.get() {
                // What is kept of an entry is larger than the entry.
                budget.spend(size_of::<[String; 4]>())?;
                read(&mut cursor)?;
            }
        }
        Ok(())
    }
}

/// The internal files, by name.
pub(crate) struct Store {
    format: &'static str,
    source: Source,
    limits: Limits,
    header: Header,
    entries: Vec<(Vec<u8>, u32)>,
    by_name: HashMap<Vec<u8>, u32>,
    /// Why the directory could not be read to its end.
    failure: Option<Error>,
}

pub(crate) fn has_signature(probe: &Probe<'_>) -> bool {
    probe.record(0).is_some_and(|header: Header| {
        let places = size_of::<Header>() as u32..header.len.get();
        header.magic == MAGIC && places.contains(&header.directory.get())
    })
}

impl Store {
    /// The store, for a probe that has to tell its kind by the names in it.
    pub(crate) fn probed(format: &'static str, probe: &Probe<'_>) -> Option<Self> {
        has_signature(probe).then(|| Self::open(format, probe.input()).ok())?
    }

    pub(crate) fn open(format: &'static str, input: &Input) -> Result<Self> {
        let source = input.source().clone();
        let header: Header = source.read_record(0).map_err(|error| error.in_format(format))?;
        if header.magic != MAGIC {
            return Err(Error::unrecognised(format, "the signature is missing"));
        }
        let (mut entries, at) = (Vec::new(), header.directory.get());
        let budget = Budget::new(input.limits());
        let outcome = file_at(&source, at).and_then(|directory| {
            Tree::open(format, directory)?.for_each(&budget, |entry| {
                budget.spend(ENTRY_COST)?;
                entries.push((entry.take_until_nul()?.to_vec(), entry.read::<Le32>()?.get()));
                Ok(())
            })
        });
        let place = |error: Error| error.context("the directory").in_format(format).at(at.into());
        let failure = match outcome.map_err(place).map_err(Error::without_range) {
            Err(error) if entries.is_empty() => return Err(error),
            outcome => outcome.err(),
        };
        let by_name = entries.iter().rev().cloned().collect();
        Ok(Self { format, source, limits: *input.limits(), header, entries, by_name, failure })
    }

    pub(crate) fn names(&self) -> impl Iterator<Item = &[u8]> {
        self.entries.iter().map(|(name, _)| &name[..])
    }

    /// Why there may be more names than those.
    pub(crate) fn failure(&self) -> Option<&Error> {
        self.failure.as_ref()
    }

    pub(crate) fn has(&self, name: impl AsRef<[u8]>) -> bool {
        self.by_name.contains_key(name.as_ref())
    }

    /// Has `read` take the named file, if there is one, and names the file in its errors.
    pub(crate) fn with_file<T>(
        &self,
        name: impl AsRef<[u8]>,
        read: impl FnOnce(Source) -> Result<T>,
    ) -> Result<Option<T>> {
        let Some(&at) = self.by_name.get(name.as_ref()) else {
            return self.failure.clone().map_or(Ok(None), Err);
        };
        let place = |error: Error| {
            error.context(name.as_ref().escape_ascii()).in_format(self.format).without_range()
        };
        file_at(&self.source, at).and_then(read).map(Some).map_err(place)
    }

    pub(crate) fn properties(&self) -> Properties {
        let free_list = Some(self.header.free_list.get()).filter(|at| *at != NO_FREE_LIST);
        Properties::new()
            .with("stated_size", Value::Size(self.header.len.get().into()))
            .with("directory_offset", self.header.directory.get())
            .with_some("free_list_offset", free_list)
            .with("internal_files", self.entries.len())
    }

    pub(crate) fn findings(&self) -> Findings {
        let findings = Findings::new(self.format);
        match (u64::from(self.header.len.get()), self.source.len()) {
            (stated, len) if len < stated => {
                findings.damage(format_args!("the file ends {} bytes early", stated - len));
            }
            (stated, len) if len > stated => {
                findings.note(format_args!("{} bytes follow the stated end", len - stated));
            }
            _ => {}
        }
        self.failure.iter().for_each(|error| findings.damage(error.cause()));
        findings
    }

    /// A tree with the internal files in a folder of their own, where no name of theirs can take
    /// the place of a rendered file.
    pub(crate) fn catalog(&self, code_page: CodePage) -> Catalog {
        let mut catalog = Catalog::new();
        let folder = catalog.folder(ROOT, RAW_FOLDER.into());
        let members = Budget::for_members(&self.limits, &self.source);
        for (name, at) in &self.entries {
            let name = code_page.name(name);
            let pay = |file: Source| members.grant(file.len().min(self.source.len())).map(|_| file);
            match file_at(&self.source, *at).and_then(pay) {
                Ok(data) => {
                    let mut member = Member::file(name, data);
                    member.details = Properties::new().with("header_offset", *at);
                    catalog.add(folder, member);
                }
                Err(error) => {
                    let error = error.in_format(self.format).at((*at).into()).without_range();
                    catalog.add_error(folder, error.with_path(name));
                }
            }
        }
        self.failure.iter().for_each(|error| catalog.add_error(folder, error.clone()));
        catalog
    }
}

fn file_at(source: &Source, at: u32) -> Result<Source> {
    let header: FileHeader = source.read_record(at.into())?;
    Ok(source.slice(u64::from(at) + size_of::<FileHeader>() as u64, header.len.get().into()))
}
