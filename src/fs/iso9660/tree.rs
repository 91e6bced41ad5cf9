//! One of a disc's trees of folders, and the entries that its records make.
//!
//! The id of a file is the offset of its first record. That of a folder is the offset of its own
//! `.` record, by which a loop is noticed.

use std::fmt::{self, Display};
use std::ops::Range;
use std::sync::Arc;

use super::descriptor::Descriptor;
use super::record::{ASSOCIATED, CONTINUED, FOLDER, Record, Records, short_time};
use super::rock_ridge::{self, Extensions};
use super::{FORMAT, SECTOR_LEN};
use crate::format::WholeSectors;
use crate::fs::{Deletion, Node, NodeKind, Reuse};
use crate::source::run_list::RunList;
use crate::text::unicode::utf16_be;
use crate::{CodePage, Error, Input, Name, Result, Source, Timestamp};

/// Extents have up to 4 GiB, so this allows files of many terabytes.
const MOST_EXTENTS: usize = 4096;

/// Where names come from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Names {
    Plain,
    Joliet,
    /// With the number of bytes that precede the entries of each record.
    RockRidge(usize),
}

impl Display for Names {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Plain => "plain",
            Self::Joliet => "joliet",
            Self::RockRidge(_) => "rock-ridge",
        })
    }
}

pub(super) struct Tree {
    pub(super) source: Source,
    /// The same bytes, through the cache.
    tables: Source,
    block_size: u64,
    pub(super) root: u64,
    /// The time in the descriptor's copy of the root's record.
    pub(super) root_time: Option<Timestamp>,
    pub(super) names: Names,
    pub(super) code_page: CodePage,
    earlier_discs: Range<u64>,
    whole_sectors: Option<Arc<WholeSectors>>,
}

/// The first record of an entry, and the place of its resource fork's.
pub(super) struct Listed {
    pub(super) record: Record,
    pub(super) fork_at: Option<u64>,
}

/// Writers leave empty sectors only at a folder's end, so one before a record has been wiped.
fn with_gaps_reported(records: Records) -> impl Iterator<Item = Result<Record>> {
    let mut last = None;
    records.flat_map(move |record| {
        let sector = record.as_ref().ok().map(|record| record.at / SECTOR_LEN);
        let skipped = std::mem::replace(&mut last, sector).map(|last| last + 1);
        let gap = skipped.filter(|&skipped| sector.is_some_and(|sector| sector > skipped));
        let fault =
            |gap| Error::corrupt(FORMAT, gap * SECTOR_LEN, "a sector of the folder is blank");
        gap.map(fault).map(Err).into_iter().chain([record])
    })
}

/// Joins each resource fork to the file that follows it. One that has no file stands alone.
fn with_forks_joined(
    records: impl Iterator<Item = Result<Record>>,
) -> impl Iterator<Item = Result<Listed>> {
    let mut records = records.peekable();
    std::iter::from_fn(move || {
        Some(records.next()?.map(|first| {
            let is_its_file = |next: &Result<Record>| {
                next.as_ref()
                    .is_ok_and(|it| !it.header.has(ASSOCIATED) && it.name() == first.name())
            };
            match first.header.has(ASSOCIATED).then(|| records.next_if(is_its_file)) {
                Some(Some(Ok(record))) => Listed { record, fork_at: Some(first.at) },
                _ => Listed { record: first, fork_at: None },
            }
        }))
    })
}

impl Tree {
    /// The tree that `descriptor` leads to, if its root is there. `tables` is the source, cached.
    pub(super) fn open(input: &Input, tables: &Source, descriptor: &Descriptor) -> Result<Self> {
        let block_size = descriptor.block_size.get();
        let mut tree = Self {
            source: input.source().clone(),
            tables: tables.clone(),
            block_size,
            root: descriptor.root_at(),
            root_time: short_time(&descriptor.root.time),
            names: if descriptor.is_joliet() { Names::Joliet } else { Names::Plain },
            code_page: input.code_page().unwrap_or(CodePage::UTF_8),
            earlier_discs: descriptor.earlier_discs(),
            whole_sectors: input.disc.whole_sectors.clone(),
        };
        let root = tree.own_record(tree.root)?;
        if let Some(skipped) = rock_ridge::shared_area(&root).filter(|_| !descriptor.is_joliet()) {
            tree.names = Names::RockRidge(skipped);
            // Other extensions share the area too. Damage to the root's entries spoils no others.
            if tree.extensions(&root).is_ok_and(|it| it.posix.is_none()) {
                tree.names = Names::Plain;
            }
        }
        Ok(tree)
    }

    pub(super) fn record(&self, at: u64) -> Result<Record> {
        Record::read(&self.tables, at).map_err(Error::without_range)
    }

    pub(super) fn extensions(&self, record: &Record) -> Result<Extensions> {
        let read = |area| Extensions::read(area, &self.tables, self.block_size, record.at);
        match self.names {
            Names::RockRidge(_)
                if record.at == self.root && record.system_use().starts_with(b"SP") =>
            {
                read(record.system_use())
            }
            Names::RockRidge(skipped) => {
                read(record.system_use().get(skipped..).unwrap_or_default())
            }
            // Apple's entry needs no mark in the root, but nothing else here can be trusted.
            _ => {
                let is_apple = record.system_use().starts_with(b"AA");
                let found = is_apple.then(|| read(record.system_use()).ok()).flatten();
                let mut extensions = Extensions::default();
                extensions.finder_codes = found.and_then(|it| it.finder_codes);
                Ok(extensions)
            }
        }
    }

    /// The `.` with which a folder begins.
    fn own_record(&self, folder: u64) -> Result<Record> {
        let absent =
            || Error::corrupt(FORMAT, folder, "the folder does not begin with its own record");
        Some(self.record(folder)?).filter(|own| own.name() == [0]).ok_or_else(absent)
    }

    pub(super) fn list(&self, folder: u64) -> Result<impl Iterator<Item = Result<Listed>> + use<>> {
        let (len, mut continued) = (self.own_record(folder)?.header.len.get(), None::<Record>);
        let records = with_gaps_reported(Records::new(&self.tables, folder, len));
        Ok(with_forks_joined(records.filter(move |record| {
            let Ok(record) = record else { return true };
            // The name must agree, or one damaged flag would hide the entry after it.
            let is_continuation = continued.take().is_some_and(|it| it.name() == record.name());
            continued = record.header.has(CONTINUED).then(|| record.clone());
            !is_continuation && !record.is_dot()
        })))
    }

    /// The name without the version 1, and without the dot of an empty extension.
    fn stored_name(&self, record: &Record) -> Name {
        let stored = record.name();
        if self.names == Names::Joliet {
            let trimmed = stored.strip_suffix(b"\0.\0;\x001").or(stored.strip_suffix(b"\0;\x001"));
            return Name::from_utf16(utf16_be(trimmed.unwrap_or(stored)));
        }
        let trimmed = stored.strip_suffix(b";1").unwrap_or(stored);
        self.code_page.name(trimmed.strip_suffix(b".").unwrap_or(trimmed))
    }

    /// A folder that was moved is listed where it belongs, so here it is marked as not listed.
    pub(super) fn node(&self, Listed { record, fork_at }: &Listed) -> Result<Node> {
        let extensions = self.extensions(record)?;
        let name = match extensions.name.as_deref() {
            Some(name) if !name.is_empty() => self.code_page.name(name),
            _ => self.stored_name(record),
        };
        let node = match extensions.moved_to {
            Some(block) => self.node_at(block * self.block_size),
            None => self.describe(record, &extensions),
        };
        let node = node.map_err(|error| error.with_path(&name))?;
        let is_moved = extensions.is_moved && record.header.has(FOLDER);
        let deletion = is_moved.then(|| Deletion::new(Reuse::Allocated));
        Ok(Node { name, locator: fork_at.unwrap_or(0), deletion, ..node })
    }

    pub(super) fn node_at(&self, at: u64) -> Result<Node> {
        let record = self.record(at)?;
        self.describe(&record, &self.extensions(&record)?)
    }

    fn describe(&self, record: &Record, extensions: &Extensions) -> Result<Node> {
        let position = record.header.block() * self.block_size;
        let of_mode = extensions.posix.map(|posix| NodeKind::from_mode(posix.mode.get() as u32));
        let (id, kind, len) = match (&extensions.target, of_mode, extensions.compression) {
            _ if record.header.has(FOLDER) => (position, NodeKind::Directory, 0),
            (Some(target), ..) => (record.at, NodeKind::Symlink, target.len() as u64),
            (_, Some(kind), _)
                if !matches!(kind, NodeKind::File | NodeKind::Directory | NodeKind::Other) =>
            {
                (record.at, kind, 0)
            }
            _ if let Some(contents) = self.in_whole_sectors(record) => {
                (record.at, NodeKind::File, contents.len())
            }
            (.., Some(compression)) => (record.at, NodeKind::File, compression.len.get()),
            _ => {
                let extents = self.extent_records(record.clone())?;
                (record.at, NodeKind::File, extents.iter().map(|it| it.header.len.get()).sum())
            }
        };
        let mut node = Node::new(id, Name::from(""), kind, len).with_times(extensions.times);
        node.times.modified = node.times.modified.or_else(|| short_time(&record.header.time));
        node.position = position;
        if let Some(posix) = extensions.posix {
            node = node.with_mode(posix.mode.get() as u32);
            node = node.with_owner(posix.uid.get() as u32, posix.gid.get() as u32);
            node.links = Some(posix.links.get() as u32);
        }
        Ok(node)
    }

    pub(super) fn in_whole_sectors(&self, record: &Record) -> Option<Source> {
        let sectors = self.whole_sectors.as_ref().filter(|_| self.block_size == SECTOR_LEN)?;
        super::xa::contents(record, sectors)
    }

    /// `first` and the records that continue it.
    fn extent_records(&self, first: Record) -> Result<Vec<Record>> {
        let (at, mut records) = (first.at, vec![first]);
        while let Some(last) = records.last().filter(|last| last.header.has(CONTINUED)) {
            let next = Records::new(&self.tables, last.at, 2 * SECTOR_LEN).nth(1).transpose()?;
            let next = next.filter(|it| it.name() == last.name() && records.len() < MOST_EXTENTS);
            let missing = || Error::corrupt(FORMAT, at, "the file's last extent is missing");
            records.push(next.ok_or_else(missing)?);
        }
        Ok(records)
    }

    /// The extended attribute record that precedes an entry's contents, which is mostly empty.
    pub(super) fn attribute_record(&self, Record { header, .. }: &Record) -> Range<u64> {
        let end = header.block() * self.block_size;
        end - u64::from(header.attribute_blocks) * self.block_size..end
    }

    pub(super) fn runs(&self, first: Record) -> Result<RunList> {
        let mut runs = RunList::new(FORMAT);
        for Record { header, .. } in self.extent_records(first)? {
            let (mut at, mut left) = (header.block() * self.block_size, header.len.get());
            // An interleaved file takes turns with a gap.
            let [unit, gap] =
                [header.unit_blocks, header.gap_blocks].map(|it| u64::from(it) * self.block_size);
            let is_interleaved = unit != 0 && gap != 0;
            if is_interleaved && header.has(CONTINUED) {
                return Err(Error::unsupported(FORMAT, "an interleaved file has several extents"));
            }
            if is_interleaved && header.attribute_blocks != 0 {
                return Err(Error::unsupported(
                    FORMAT,
                    "an interleaved file has an attribute record",
                ));
            }
            if let disc = header.disc.get()
                && left > 0
                && self.earlier_discs.contains(&disc)
            {
                return Err(Error::unsupported(
                    FORMAT,
                    format_args!("the data lies on disc {disc} of the set"),
                ));
            }
            while left > 0 {
                let is_whole = !is_interleaved || at >= self.source.len();
                let len = if is_whole { left } else { left.min(unit) };
                runs.push_stored(&self.source, at, len)?;
                (at, left) = (at + len + gap, left - len);
            }
        }
        Ok(runs)
    }
}
