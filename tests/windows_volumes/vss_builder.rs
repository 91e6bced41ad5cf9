//! Takes shadow copies of a volume in memory, as Windows does.

use sondage::Guid;

use crate::common::put;

pub(crate) const BLOCK: usize = 16 << 10;
pub(crate) const FORWARDER: u32 = 1;
pub(crate) const OVERLAY: u32 = 2;
pub(crate) const IGNORED: u32 = 4;
const SIGNATURE: &[u8; 16] = b"\x6b\x87\x08\x38\x76\xc1\x48\x4e\xb7\xae\x04\x04\x6e\x6c\xc7\x52";
/// Far fewer than fit, so that tables and catalogs span blocks.
const RECORDS_IN_BLOCK: usize = 3;

#[derive(Clone, Default)]
pub(crate) struct Store {
    pub(crate) is_deleted: bool,
    /// The block, the one it is forwarded to, what was saved, the flags, and an overlay's parts.
    entries: Vec<(usize, usize, Vec<u8>, u32, u32)>,
}

impl Store {
    pub(crate) fn saving(self, block: usize, bytes: &[u8]) -> Self {
        self.with(block, bytes, 0, 0)
    }

    pub(crate) fn with(mut self, block: usize, bytes: &[u8], flags: u32, parts: u32) -> Self {
        self.entries.push((block, 0, bytes[..BLOCK].to_vec(), flags, parts));
        self
    }

    pub(crate) fn forwarding(mut self, block: usize, to: usize) -> Self {
        self.entries.push((block, to, Vec::new(), FORWARDER, 0));
        self
    }

    /// What is saved while `earlier` becomes `later`.
    pub(crate) fn between(earlier: &[u8], later: &[u8]) -> Self {
        let blocks = earlier.chunks_exact(BLOCK).zip(later.chunks(BLOCK)).enumerate();
        let changed = blocks.filter(|(_, (old, new))| old != new);
        changed.fold(Self::default(), |store, (block, (old, _))| store.saving(block, old))
    }
}

/// The GUID that Windows would show for the copy with this index.
pub(crate) fn copy_id(index: usize) -> Guid {
    Guid::from_le_bytes([0xc0 + index as u8; 16])
}

fn words(values: &[usize]) -> Vec<u8> {
    values.iter().flat_map(|value| (*value as u64).to_le_bytes()).collect()
}

fn link(kind: usize, offset: usize, next: usize) -> Vec<u8> {
    [&SIGNATURE[..], &words(&[kind << 32 | 1, 0, offset, next])].concat()
}

/// Adds whole blocks at the end of `volume`, and gives their offset.
fn append(volume: &mut Vec<u8>, bytes: &[u8]) -> usize {
    let offset = volume.len().next_multiple_of(BLOCK);
    volume.resize(offset + bytes.len().next_multiple_of(BLOCK), 0);
    put(volume, offset, bytes);
    offset
}

fn append_chain(volume: &mut Vec<u8>, kind: usize, records: &[Vec<u8>]) -> usize {
    let first = volume.len().next_multiple_of(BLOCK);
    let count = records.len().div_ceil(RECORDS_IN_BLOCK).max(1);
    let mut groups = records.chunks(RECORDS_IN_BLOCK);
    for index in 0..count {
        let offset = first + index * BLOCK;
        let link = link(kind, offset, if index + 1 < count { offset + BLOCK } else { 0 });
        append(volume, &[link, vec![0; 80], groups.next().unwrap_or_default().concat()].concat());
    }
    first
}

/// Puts the stores behind `volume`, and gives their entries for its catalog.
fn append_stores(volume: &mut Vec<u8>, stores: &[Store]) -> Vec<Vec<u8>> {
    let append_store = |(index, store): (usize, &Store)| {
        let entries = store.entries.iter().map(|(block, to, bytes, flags, parts)| {
            let saved = if bytes.is_empty() { 0 } else { append(volume, bytes) };
            words(&[block * BLOCK, to * BLOCK, saved, (*parts as usize) << 32 | *flags as usize])
        });
        let entries: Vec<_> = entries.collect();
        let table = append_chain(volume, 3, &entries);
        let description = [&[0; 16][..], &[0xc0 + index as u8; 16], &[0; 32], b"\x04\0P\0C\0"];
        let description = append_chain(volume, 4, &[description.concat()]);
        [words(&[3, table]), vec![index as u8 + 1; 16], words(&[description]), vec![0; 88]].concat()
    };
    stores.iter().enumerate().map(append_store).collect()
}

/// The newest comes first, since the order in a catalog means nothing.
fn copy_entries(len: usize, stores: &[Store]) -> Vec<Vec<u8>> {
    let entry = |(index, store): (usize, &Store)| {
        let flags = if store.is_deleted { 0x140 } else { 0x40 };
        let created = 133_600_000_000_000_000 + index * 864_000_000_000;
        let (id, rest) = (vec![index as u8 + 1; 16], words(&[index + 7, flags, created]));
        [words(&[2, len]), id, rest, vec![0; 72]].concat()
    };
    stores.iter().enumerate().rev().map(entry).collect()
}

fn finish(mut volume: Vec<u8>, entries: &[Vec<u8>], own: u8, storage: u8) -> Vec<u8> {
    let catalog = append_chain(&mut volume, 2, entries);
    let header = [link(1, 7680, 0), words(&[catalog, 0]), vec![own; 16], vec![storage; 16]];
    put(&mut volume, 7680, header.concat());
    volume
}

/// The stores and then the catalog lie behind `live`.
pub(crate) fn with_copies(live: &[u8], stores: &[Store]) -> Vec<u8> {
    let mut volume = live.to_vec();
    let entries = [append_stores(&mut volume, stores), copy_entries(live.len(), stores)].concat();
    finish(volume, &entries, 0xaa, 0xaa)
}

/// The volume, and another that holds its stores.
pub(crate) fn with_copies_elsewhere(live: &[u8], stores: &[Store]) -> (Vec<u8>, Vec<u8>) {
    let mut storage = vec![0; BLOCK];
    let entries = append_stores(&mut storage, stores);
    let volume = finish(live.to_vec(), &copy_entries(live.len(), stores), 0xaa, 0xbb);
    (volume, finish(storage, &entries, 0xbb, 0xbb))
}
