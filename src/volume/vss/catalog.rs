//! The catalog: the copies of this volume, and the stores that it keeps for itself and for others.

use std::collections::HashMap;

use super::FORMAT;
use super::blocks::{Header, Kind, follow, read_block};
use crate::record::{Cursor, FromBytes, Le16, Le32, Le64, record_at};
use crate::source::budget::Budget;
use crate::text::unicode::{utf16_field, utf16_le};
use crate::{Error, Guid, Input, Limit, Result, Source, Timestamp};

const ENTRY_LEN: usize = 128;
const UNUSED: u32 = 0;
const FREED: u32 = 1;
const COPY: u32 = 2;
const STORE: u32 = 3;
const IS_DELETED: u64 = 0x100;

#[derive(FromBytes)]
#[repr(C)]
struct CopyEntry {
    _kind: [Le32; 2],
    volume_len: Le64,
    store: [u8; 16],
    sequence: Le64,
    flags: Le64,
    created: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct StoreEntry {
    _kind: [Le32; 2],
    table: Le64,
    id: [u8; 16],
    description: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct DescriptionRecord {
    _unknown: [u8; 16],
    copy: [u8; 16],
    set: [u8; 16],
    _context: [Le32; 2],
    attributes: Le32,
    _reserved: Le32,
}

pub(super) struct ShadowCopy {
    pub(super) store: Guid,
    pub(super) sequence: u64,
    pub(super) volume_len: u64,
    pub(super) created: Option<Timestamp>,
    /// Its store stays, since older copies need what it holds.
    pub(super) is_deleted: bool,
}

/// What Windows shows of a copy.
pub(super) struct Description {
    pub(super) id: Guid,
    pub(super) set: Guid,
    pub(super) attributes: u32,
    pub(super) machine: String,
}

pub(super) struct Catalog {
    pub(super) volume: Source,
    /// From the oldest.
    pub(super) copies: Vec<ShadowCopy>,
    stores: HashMap<Guid, StoreEntry>,
    /// Why there may be more than these.
    pub(super) damage: Option<Error>,
}

impl Catalog {
    pub(super) fn read(input: &Input, header: &Header) -> Self {
        let volume = input.source();
        let (mut copies, mut stores) = (Vec::new(), HashMap::new());
        let add = |entries: &[u8]| {
            for entry in entries.chunks_exact(ENTRY_LEN) {
                match record_at(entry, 0).map_or(UNUSED, Le32::get) {
                    UNUSED | FREED => continue,
                    COPY => copies.extend(record_at(entry, 0).map(ShadowCopy::new)),
                    STORE => stores.extend(
                        record_at(entry, 0).map(|it: StoreEntry| (Guid::from_le_bytes(it.id), it)),
                    ),
                    other => {
                        return Err(Error::malformed(format_args!("an entry has type {other}")));
                    }
                }
                let count = copies.len().max(stores.len()) as u64;
                input.limits().check(Limit::ChainLength, count, "the number of stores")?;
            }
            Ok(())
        };
        let budget = Budget::for_index(input.limits());
        let damage = match header.catalog.get() {
            0 => None,
            first => follow(volume, Kind::Catalog, first, &budget, add).err(),
        };
        let damage = damage.map(|error| error.context("the catalog cannot be read whole"));
        copies.sort_by_key(|copy| copy.sequence);
        Self { volume: volume.clone(), copies, stores, damage }
    }

    pub(super) fn holds(&self, copy: &ShadowCopy) -> bool {
        self.stores.contains_key(&copy.store)
    }

    fn store_of(&self, copy: &ShadowCopy) -> Result<&StoreEntry> {
        self.stores.get(&copy.store).ok_or_else(|| Error::malformed("it is not in the catalog"))
    }

    /// Where the table of the blocks that were saved for `copy` begins.
    pub(super) fn table_of(&self, copy: &ShadowCopy) -> Result<u64> {
        Ok(self.store_of(copy)?.table.get())
    }

    pub(super) fn describe(&self, copy: &ShadowCopy) -> Result<Description> {
        let offset = self.store_of(copy)?.description.get();
        let (bytes, _) = read_block(&self.volume, Kind::Description, offset)?;
        let mut cursor = Cursor::new(FORMAT, &bytes, offset);
        let record: DescriptionRecord = cursor.read()?;
        let machine_len = cursor.read::<Le16>()?.get();
        Ok(Description {
            id: Guid::from_le_bytes(record.copy),
            set: Guid::from_le_bytes(record.set),
            attributes: record.attributes.get(),
            machine: utf16_field(utf16_le(cursor.take(machine_len.into())?)),
        })
    }
}

impl ShadowCopy {
    fn new(entry: CopyEntry) -> Self {
        Self {
            store: Guid::from_le_bytes(entry.store),
            sequence: entry.sequence.get(),
            volume_len: entry.volume_len.get(),
            created: Timestamp::from_filetime(entry.created.get()),
            is_deleted: entry.flags.get() & IS_DELETED != 0,
        }
    }
}
