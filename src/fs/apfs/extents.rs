//! The extents of a stream, from the file tree or from a sealed volume's own tree for them.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use super::FORMAT;
use super::object::Store;
use super::record::{self, KeyHeader, RecordKind};
use super::tree::Tree;
use crate::fs::shared::btree::{Pages, Record, order_by};
use crate::record::{FromBytes, Le64, record_at};
use crate::source::run_list::RunList;
use crate::{Error, Result, Source};

const LEN_BITS: u32 = 56;

/// In the file tree the id holds the kind of record too.
#[derive(FromBytes)]
#[repr(C)]
struct ExtentKey {
    id: Le64,
    offset: Le64,
}

/// In the file tree, the block number for the encryption's tweak follows.
#[derive(FromBytes)]
#[repr(C)]
struct ExtentValue {
    len_and_flags: Le64,
    block: Le64,
}

pub(super) struct Extent {
    offset: u64,
    pub(super) len: u64,
    /// Where it lies in the container, unless it is a hole.
    pub(super) at: Option<u64>,
    tweak_offset: u64,
}

pub(super) struct Extents {
    pub(super) store: Store,
    tree: Arc<Tree>,
    is_sealed: bool,
}

impl Extents {
    pub(super) fn new(store: Store, files: &Arc<Tree>, sealed: Option<Tree>) -> Self {
        let sealed = sealed.map(|tree| Arc::new(tree.of::<ExtentKey, ExtentValue>()));
        Self { store, is_sealed: sealed.is_some(), tree: sealed.unwrap_or_else(|| files.clone()) }
    }

    pub(super) fn of(&self, stream: u64) -> impl Iterator<Item = Result<Extent>> {
        let in_files = record::all_of(stream, RecordKind::Extent);
        let order = move |key: &[u8]| match self.is_sealed {
            true => order_by(key, |key: ExtentKey| key.id.get().cmp(&stream)),
            false => in_files(key),
        };
        self.tree.scan(order).map(|record| self.parse(&record?))
    }

    /// The stored bytes of every stream, each with the stream's id.
    pub(super) fn all(&self) -> impl Iterator<Item = Result<(u64, Range<u64>)>> {
        let held = |record: Record| {
            let (key, _) = record.split_key::<KeyHeader>()?;
            if !self.is_sealed && key.kind() != RecordKind::Extent as u8 {
                return Ok(None);
            }
            let Extent { at, len, .. } = self.parse(&record)?;
            Ok(at.filter(|_| len > 0).map(|at| (key.id(), at..at.saturating_add(len))))
        };
        self.tree.scan(|_| Ordering::Equal).filter_map(move |it| it.and_then(held).transpose())
    }

    fn parse(&self, record: &Record) -> Result<Extent> {
        let (value, rest) = record.split_value::<ExtentValue>()?;
        Ok(Extent {
            offset: record.split_key::<ExtentKey>()?.0.offset.get(),
            len: value.len_and_flags.get() % (1 << LEN_BITS),
            at: Some(self.store.offset_of(value.block.get())).filter(|at| *at != 0),
            tweak_offset: self.store.offset_of(record_at(rest, 0).map_or(0, Le64::get)),
        })
    }

    /// What no extent covers is a hole only in a sparse file, and only if no record was lost.
    pub(super) fn data(&self, stream: u64, len: u64, is_sparse: bool) -> Result<Source> {
        let mut runs = RunList::new(FORMAT);
        let fill_to = |runs: &mut RunList, end: u64, failure: Option<Error>| {
            let uncovered = || Error::malformed("no extent covers this part of the file");
            match (end.saturating_sub(runs.len()), failure) {
                (0, _) => Ok(()),
                (gap, None) if is_sparse => runs.push_zeros(gap),
                (gap, failure) => runs.push_unreadable(gap, failure.unwrap_or_else(uncovered)),
            }
        };
        let (mut extents, mut failure) = (self.of(stream), None);
        while runs.len() < len
            && let Some(extent) = extents.next()
        {
            match extent {
                Ok(extent) if extent.offset >= runs.len() => {
                    fill_to(&mut runs, extent.offset, failure.take())?;
                    self.push(&mut runs, &extent)?;
                }
                Ok(_) => return Err(Error::malformed("the extents of the file overlap")),
                Err(error) => failure = Some(error),
            }
        }
        fill_to(&mut runs, len, failure)?;
        Ok(runs.into_source_of(len))
    }

    fn push(&self, runs: &mut RunList, extent: &Extent) -> Result<()> {
        let Extent { len, tweak_offset, .. } = *extent;
        match (extent.at, self.store.key.clone()) {
            (None, _) => runs.push_zeros(len),
            (Some(at), Some(key)) if tweak_offset != 0 => {
                let stored = self.store.source.slice(at, len);
                runs.push_stored(&key.over(FORMAT, stored, tweak_offset), 0, len)
            }
            (Some(at), _) => runs.push_stored(&self.store.source, at, len),
        }
    }
}
