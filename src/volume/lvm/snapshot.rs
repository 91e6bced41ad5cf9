//! A copy-on-write snapshot: the chunks that differ from its origin, as `dm-snapshot` stores them.

use std::collections::BTreeMap;
use std::convert::Infallible;

use super::{FORMAT, SECTOR_LEN};
use crate::limit::Limits;
use crate::record::{FromBytes, Le32, Le64, records};
use crate::source::deferred::Deferred;
use crate::source::mapping::{Layout, Mapped, Run};
use crate::{Error, Limit, Result, Source};

#[derive(FromBytes)]
#[repr(C)]
struct Header {
    signature: [u8; 4],
    is_valid: Le32,
    version: Le32,
    chunk_sectors: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Exception {
    in_origin: Le64,
    /// Zero ends the tables.
    in_store: Le64,
}

struct Snapshot {
    origin: Source,
    store: Source,
    chunk_len: u64,
    exceptions: BTreeMap<u64, u64>,
}

/// The tables have no order, so all of them are read, when the first byte is.
pub(super) fn open(origin: Source, store: Source, limits: Limits) -> Source {
    let len = origin.len();
    let load = move || {
        let layout = Snapshot::read(&origin, &store, &limits).map_err(|it| it.in_format(FORMAT))?;
        Ok(Source::new(Mapped::plain(FORMAT, len, layout)))
    };
    Deferred::new(len, load).source()
}

impl Snapshot {
    fn read(origin: &Source, store: &Source, limits: &Limits) -> Result<Self> {
        let header: Header = store.read_record(0)?;
        let chunk_len = u64::from(header.chunk_sectors.get()) * SECTOR_LEN;
        if header.signature != *b"SnAp" || header.version != 1 || chunk_len == 0 {
            return Err(Error::malformed("the snapshot's store has no header"));
        }
        if header.is_valid == 0 {
            return Err(Error::malformed("the snapshot is marked invalid, as when it runs full"));
        }
        let table_len = limits.check(Limit::BlockSize, chunk_len, "the size of a chunk")?;
        // Each table is followed by the chunks that it lists.
        let step = table_len / size_of::<Exception>() + 1;
        let (mut exceptions, mut read_len) = (BTreeMap::new(), 0);
        'tables: for chunk in (1..store.len() / chunk_len).step_by(step) {
            read_len += chunk_len;
            limits.check(Limit::TableSize, read_len, "the size of a snapshot's tables")?;
            for entry in records::<Exception>(&store.read_vec(chunk * chunk_len, table_len)?) {
                if entry.in_store == 0 {
                    break 'tables;
                }
                exceptions.insert(entry.in_origin.get(), entry.in_store.get());
            }
        }
        Ok(Self { origin: origin.clone(), store: store.clone(), chunk_len, exceptions })
    }
}

impl Layout for Snapshot {
    type Codec = Infallible;

    fn run_at(&self, offset: u64, _wanted: u64) -> Result<Run<'_>> {
        let (chunk, within) = (offset / self.chunk_len, offset % self.chunk_len);
        Ok(match self.exceptions.range(chunk..).next() {
            Some((&next, stored)) if next == chunk => {
                let at = stored.saturating_mul(self.chunk_len).saturating_add(within);
                Run::Stored { source: &self.store, at, len: self.chunk_len - within }
            }
            Some((next, _)) => Run::Inherited { len: next.saturating_mul(self.chunk_len) - offset },
            None => Run::Inherited { len: u64::MAX },
        })
    }

    fn parent(&self) -> Option<&Source> {
        Some(&self.origin)
    }
}
