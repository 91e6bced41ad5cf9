//! The checksums of data, one for each sector as it is stored.

use std::ops::Range;

use super::FORMAT;
use super::block::{Item, Key, kind};
use super::roots::{CHECKSUM_TREE, Roots};
use super::store::Store;
use super::tree::Tree;
use crate::fs::shared::once::LoadedOnce;
use crate::source::Origin;
use crate::source::scratch::Scratch;
use crate::{ByteSource, Error, Result};

const CHECKSUMS_OBJECT: u64 = -10i64 as u64;
/// The most that is read aside for the sake of whole sectors.
const LARGEST_DETOUR: u64 = 1 << 20;

/// A way through the checksum tree, for sectors that mostly follow each other.
pub(super) struct Sums {
    tree: Tree,
    /// The item that was used last, and the addresses that it covers.
    recent: Option<(Item, Range<u64>)>,
}

impl Sums {
    pub(super) fn new(tree: Tree) -> Self {
        Self { tree, recent: None }
    }

    /// All the addresses that have checksums.
    pub(super) fn covered(tree: &Tree) -> impl Iterator<Item = Result<Range<u64>>> {
        let items = tree.scan(Key::all_of(CHECKSUMS_OBJECT, kind::CHECKSUMS));
        items.map(|item| Ok(covered_by(&item?, &tree.store)))
    }

    /// The check of the sector at `address`.
    pub(super) fn check_of(&mut self, address: u64) -> Result<impl Fn(&[u8]) -> Result<()>> {
        let holds = |(_, covered): &(Item, Range<u64>)| covered.contains(&address);
        if !self.recent.as_ref().is_some_and(holds) {
            let item = self.tree.floor(Key::new(CHECKSUMS_OBJECT, kind::CHECKSUMS, address))?;
            let item = item.filter(|it| it.key.is_of(CHECKSUMS_OBJECT, kind::CHECKSUMS));
            self.recent = item.map(|it| (it.clone(), covered_by(&it, &self.tree.store)));
        }
        let found = self.recent.as_ref().filter(|it| holds(it));
        let (item, covered) = found.ok_or_else(|| Error::malformed("its checksum is missing"))?;
        let superblock = self.tree.store.superblock();
        let (checksum, index) =
            (superblock.checksum, (address - covered.start) / superblock.sector_len);
        let stored = &item.value()[index as usize * checksum.len()..];
        Ok(move |sector: &[u8]| match checksum.matches(stored, sector) {
            true => Ok(()),
            false => Err(Error::malformed("its checksum is wrong")),
        })
    }
}

fn covered_by(item: &Item, store: &Store) -> Range<u64> {
    let count = item.value().len() / store.superblock().checksum.len();
    item.key.offset..item.key.offset.saturating_add(count as u64 * store.superblock().sector_len)
}

/// The volume's data by its logical address. Each sector that is read is verified.
pub(super) struct Checked {
    roots: Roots,
    tree: LoadedOnce<Tree>,
}

impl Checked {
    pub(super) fn new(roots: &Roots) -> Self {
        Self { roots: roots.clone(), tree: LoadedOnce::new() }
    }

    fn read_sectors(&self, buffer: &mut [u8], start: u64) -> Result<()> {
        let store = &self.roots.0.store;
        let len = store.superblock().sector_len;
        store.stored.read_exact_at(buffer, start).map_err(|error| match error.range() {
            Some(lost) => {
                let end = lost.end.checked_next_multiple_of(len).unwrap_or(u64::MAX);
                error.with_range(lost.start - lost.start % len..end)
            }
            None => error,
        })?;
        let tree = self.tree.get_or_load(|| self.roots.tree(CHECKSUM_TREE));
        let mut sums = tree.cloned().map(Sums::new);
        for (index, sector) in buffer.chunks_exact_mut(len as usize).enumerate() {
            let address = start + index as u64 * len;
            let check = sums.as_mut().map_err(|it| it.clone()).and_then(|it| it.check_of(address));
            let spoil = |error: Error| {
                let error = error.context(format_args!("the sector at address {address}"));
                error.in_format(FORMAT).with_range(address..address + len)
            };
            check.and_then(|check| store.mend(sector, address, "sector", check)).map_err(spoil)?;
        }
        Ok(())
    }
}

impl ByteSource for Checked {
    /// Up to the last whole sector.
    fn len(&self) -> u64 {
        u64::MAX - u64::MAX % self.roots.0.store.superblock().sector_len
    }

    fn read_exact_at(&self, mut buffer: &mut [u8], mut offset: u64) -> Result<()> {
        let sector_len = self.roots.0.store.superblock().sector_len;
        while !buffer.is_empty() {
            let (skip, wanted) = (offset % sector_len, buffer.len() as u64);
            if skip == 0 && wanted % sector_len == 0 {
                return self.read_sectors(buffer, offset);
            }
            let len = wanted.min(LARGEST_DETOUR - skip);
            let mut sectors = Scratch::new((skip + len).next_multiple_of(sector_len) as usize);
            self.read_sectors(&mut sectors, offset - skip)?;
            let (piece, rest) = buffer.split_at_mut(len as usize);
            piece.copy_from_slice(&sectors[skip as usize..][..piece.len()]);
            (buffer, offset) = (rest, offset + len);
        }
        Ok(())
    }

    fn origin_at(&self, offset: u64, _: u64) -> Result<Origin> {
        Ok(Origin::same_in(&self.roots.0.store.stored, offset))
    }
}
