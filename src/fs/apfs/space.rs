//! The space manager's bitmaps, and the check of a volume's files against them.

use std::ops::Range;

use super::FORMAT;
use super::checkpoint::Superblock;
use super::files::Files;
use super::object::{Kind, ObjectHeader, Store, has_valid_checksum};
use crate::fs::Ranges;
use crate::fs::shared::bitmap::{BitOrder, Bitmap};
use crate::fs::shared::ledger::Ledger;
use crate::record::{FromBytes, Le32, Le64, record_at, records};
use crate::source::run_list::RunList;
use crate::{Check, Error, ErrorKind, Limit, Result};

#[derive(FromBytes)]
#[repr(C)]
struct SpaceManager {
    object: ObjectHeader,
    _block_size: Le32,
    _blocks_per_chunk: Le32,
    _table_capacities: [Le32; 2],
    /// From here on the fields are those of the main device.
    block_count: Le64,
    _chunk_count: Le64,
    chunk_tables: Le32,
    /// If there are any, the addresses are of these, which list the chunk tables.
    address_tables: Le32,
    _free_blocks: Le64,
    addresses_at: Le32,
}

/// The start of a block that holds a row of records.
#[derive(FromBytes)]
#[repr(C)]
struct TableHeader {
    _object: ObjectHeader,
    _index_or_flags: Le32,
    count: Le32,
}

/// Where a checkpoint keeps one of its objects.
#[derive(FromBytes)]
#[repr(C)]
struct CheckpointMapping {
    _types: [Le32; 2],
    len: Le32,
    _padding: Le32,
    _volume: Le64,
    id: Le64,
    block: Le64,
}

/// As many blocks as one block has bits.
#[derive(FromBytes)]
#[repr(C)]
struct Chunk {
    _transaction: Le64,
    first_block: Le64,
    block_count: Le32,
    _free_blocks: Le32,
    /// 0 if all are free.
    bitmap: Le64,
}

fn table<T: FromBytes>(store: &Store, block: u64, kind: Kind, what: &str) -> Result<Vec<T>> {
    let bytes = store.object_bytes(block, kind, what)?;
    let rows = TableHeader::read_from_prefix(&bytes).ok().and_then(|(header, rest)| {
        rest.get(..(header.count.get() as usize).checked_mul(size_of::<T>())?)
    });
    let rows =
        rows.ok_or_else(|| store.corrupt(block, format_args!("{what} has too many rows")))?;
    Ok(records(rows).collect())
}

/// The number of blocks, and the blocks of the tables of chunks.
fn chunk_tables(store: &Store, superblock: &Superblock) -> Result<(u64, Vec<Le64>)> {
    let is_manager = |it: &CheckpointMapping| it.id == superblock.space_manager;
    let maps = superblock.map_blocks(store)?;
    let mut found =
        maps.map(|block| table(store, block, Kind::CheckpointMap, "the checkpoint's map"));
    let mapping = found.find_map(|map| map.map(|map| map.into_iter().find(is_manager)).transpose());
    let mapping =
        mapping.ok_or_else(|| Error::malformed("the checkpoint has no space manager"))??;
    let (block, limits) = (mapping.block.get(), store.cache.limits());
    let len =
        limits.check(Limit::TableSize, mapping.len.get().into(), "the space manager's size")?;
    let bytes = store.source.read_vec(store.offset_of(block), len).map_err(Error::without_range)?;
    let fault = || store.corrupt(block, "the space manager is not sound");
    let manager = record_at::<SpaceManager>(&bytes, 0)
        .filter(|it| it.object.is(Kind::SpaceManager) && has_valid_checksum(&bytes))
        .ok_or_else(fault)?;
    let addresses = bytes.get(manager.addresses_at.get() as usize..).ok_or_else(fault)?;
    let (addresses, count) = (records::<Le64>(addresses), manager.chunk_tables.get() as usize);
    limits.check(
        Limit::TableSize,
        (count as u64).saturating_mul(store.block_size),
        "the size of the tables of chunks",
    )?;
    let mut tables = Vec::new();
    match manager.address_tables.get() as usize {
        0 => tables.extend(addresses.take(count)),
        lists => {
            for list in addresses.take(lists.min(count)) {
                tables.extend(table::<Le64>(
                    store,
                    list.get(),
                    Kind::ChunkTables,
                    "a list of chunk tables",
                )?);
                tables.truncate(count);
            }
        }
    }
    Ok((manager.block_count.get(), tables))
}

/// The free bytes of the container's main device.
pub(super) fn unallocated(store: &Store, superblock: &Superblock) -> Result<Ranges> {
    let (clusters, tables) = chunk_tables(store, superblock)?;
    // Chunks that are all free store no bitmap, so a forged size would cost time and no space.
    let beyond = clusters.saturating_sub(store.source.len() / store.block_size);
    store.cache.limits().check(Limit::TableSize, beyond / 8, "the bitmap of the missing blocks")?;
    let mut bits = RunList::new(FORMAT);
    for block in tables.into_iter().map(Le64::get) {
        for chunk in table::<Chunk>(store, block, Kind::Chunks, "a table of chunks")? {
            let len = u64::from(chunk.block_count.get()).div_ceil(8);
            if chunk.first_block.get() != bits.len() * 8 || len > store.block_size {
                return Err(store.corrupt(block, "a chunk does not follow the one before it"));
            }
            match chunk.bitmap.get() {
                0 => bits.push_zeros(len)?,
                bitmap => bits.push_stored(&store.source, store.offset_of(bitmap), len)?,
            }
        }
    }
    let (bits, cluster_len) = (bits.into_source_of(clusters.div_ceil(8)), store.block_size);
    Ok(Bitmap { bits, order: BitOrder::LowFirst, clusters, cluster_len, base: 0 }.free_ranges())
}

/// Clones, snapshots and other volumes share the blocks, so a volume cannot say who owns each.
pub(super) fn account(files: &Files, free: Result<Ranges>) -> Vec<Check> {
    let mut ledger = Ledger::new(FORMAT, files.cache.limits());
    match files.unlinked().and_then(|unlinked| Ok((unlinked, files.strays()?))) {
        Ok((unlinked, strays)) => strays.report(&mut ledger, |id| unlinked.contains(&id)),
        Err(error) => ledger.doubt(error),
    }
    let outcome = free.and_then(|free| find_in_free(files, free, &mut ledger));
    let rest = "the files are checked against free space, but unowned space is not looked for";
    ledger.doubt(match outcome {
        Ok(()) => Error::new(ErrorKind::Unsupported, rest),
        Err(error) => error.context("the files are not checked against free space"),
    });
    ledger.settle(0..0, Ok(Box::new(std::iter::empty())))
}

fn find_in_free(files: &Files, ranges: Ranges, ledger: &mut Ledger) -> Result<()> {
    let mut free = Vec::<Range<u64>>::new();
    for range in ranges {
        free.push(range?);
        let size = size_of_val(&free[..]) as u64;
        files.cache.limits().check(Limit::TableSize, size, "the size of the list of free space")?;
    }
    for held in files.extents.all() {
        match held {
            Ok((stream, held)) => {
                let later = &free[free.partition_point(|it| it.end <= held.start)..];
                if let Some(free) = later.first().filter(|it| it.start < held.end) {
                    let (start, last) = (free.start.max(held.start), free.end.min(held.end) - 1);
                    ledger.fault(format_args!(
                        "bytes {start} to {last} of stream {stream} are marked free"
                    ));
                }
            }
            Err(error) => ledger.doubt(error),
        }
    }
    Ok(())
}
