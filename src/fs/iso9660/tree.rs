//! One of a disc's trees of folders, and the entries that its records make.
//!
//! The id of a file is the offset of its first record. That of a folder is the offset of its own
//! `.` record, by which a loop is noticed.

use super::record::{ASSOCIATED, CONTINUED, FOLDER, Record, Records, short_time};
use super::rock_ridge::Extensions;
use super::{FORMAT, SECTOR_LEN};
use crate::codec::text::utf16_be;
use crate::fs::{Node, NodeKind};
use crate::source::run_list::RunList;
use crate::{CodePage, Error, Name, Result, Source};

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

pub(super) struct Tree {
    pub(super) source: Source,
    /// The same bytes, through the cache.
    pub(super) tables: Source,
    pub(super) block_size: u64,
    pub(super) root: u64,
    pub(super) names: Names,
    pub(super) code_page: CodePage,
}

/// The first record of an entry, and the place of its resource fork's.
pub(super) struct Listed {
    record: Record,
    fork_at: Option<u64>,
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

impl Tree {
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

    pub(super) fn list(&self, folder: u64) -> Result<impl Iterator<Item = Result<Listed>> + use<>> {
        let own = self.record(folder)?;
        if own.name() != [0] {
            return Err(Error::corrupt(
                FORMAT,
                folder,
                "the folder does not begin with its own record",
            ));
        }
        let (mut continued, mut fork) = (None::<Record>, None::<Record>);
        let records = with_gaps_reported(Records::new(&self.tables, folder, own.header.len.get()));
        Ok(records.filter_map(move |record| {
            let record = match record {
                Ok(record) => record,
                Err(error) => return Some(Err(error)),
            };
            // The name must agree, or one damaged flag would hide the entry after it.
            let is_continuation = continued.take().is_some_and(|it| it.name() == record.name());
            continued = record.header.has(CONTINUED).then(|| record.clone());
            if is_continuation || record.is_dot() {
                return None;
            }
            if record.header.has(ASSOCIATED) {
                fork = Some(record);
                return None;
            }
            let fork_at = fork.take().filter(|it| it.name() == record.name()).map(|it| it.at);
            Some(Ok(Listed { record, fork_at }))
        }))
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

    /// A folder that was moved is listed where it belongs, so here it gives nothing.
    pub(super) fn node(&self, Listed { record, fork_at }: Listed) -> Result<Option<Node>> {
        let extensions = self.extensions(&record)?;
        let name = match extensions.name.as_deref() {
            _ if extensions.is_moved => return Ok(None),
            Some(name) if !name.is_empty() => self.code_page.name(name),
            _ => self.stored_name(&record),
        };
        let node = match extensions.moved_to {
            Some(block) => self.node_at(block * self.block_size),
            None => self.describe(&record, &extensions),
        };
        let node = node.map_err(|error| error.with_path(&name))?;
        Ok(Some(Node { name, locator: fork_at.unwrap_or(0), ..node }))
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
