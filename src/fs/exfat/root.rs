//! What the root folder holds beside files: the bitmap, the upper-case table and the label.

use super::{Volume, boot, set};
use crate::codec::checksum::agree;
use crate::fs::shared::bitmap::{BitOrder, Bitmap};
use crate::fs::shared::clusters::{FIRST_CLUSTER, Holding, Slot, Slots, Wanted};
use crate::fs::shared::ledger::VOLUME;
use crate::fs::shared::upcase::Upcase;
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::text::unicode::{utf16_field, utf16_le};
use crate::{Error, Guid, Result, Source};

const BITMAP_PAGE_LEN: usize = 16 << 10;
const UNITS: usize = 1 << 16;
/// In the upper-case table: a count of units follows that are their own upper case.
const IDENTITY_RUN: u16 = 0xffff;

/// The entry of the bitmap or of the upper-case table.
#[derive(FromBytes)]
#[repr(C)]
struct TableEntry {
    _kind: u8,
    copy: u8,
    _reserved: Le16,
    checksum: Le32,
    _padding: [u8; 12],
    first_cluster: Le32,
    len: Le64,
}

#[derive(FromBytes)]
#[repr(C)]
struct LabelEntry {
    _kind: u8,
    units: u8,
    /// Eleven units are allowed, but writers fill the slot.
    text: [u8; 30],
}

#[derive(FromBytes)]
#[repr(C)]
struct GuidEntry {
    _header: [u8; 6],
    guid: [u8; 16],
    _reserved: [u8; 10],
}

impl Volume {
    fn find_in_root(&self, kind: u8, wanted: impl Fn(&Slot) -> bool) -> Result<Option<Slot>> {
        let mut failure = None;
        for slot in Slots::new(&self.heap, self.root_chain(), Wanted::Live) {
            match slot {
                Ok(slot) if set::kind_of(&slot) == kind && wanted(&slot) => return Ok(Some(slot)),
                Ok(_) => {}
                Err(error) => _ = failure.get_or_insert(error),
            }
        }
        failure.map_or(Ok(None), Err)
    }

    /// Some writers leave these clusters out of the FAT, and all write them in one piece.
    fn table(&self, entry: &TableEntry) -> Result<Source> {
        let (heap, first, len) = (&self.heap, entry.first_cluster.get(), entry.len.get());
        let chain = match heap.chained(first, len) {
            chain if chain.fault.is_none() => chain,
            _ => heap.contiguous(first, len),
        };
        heap.source(chain, len, len)
    }

    /// The clusters of a bitmap or of the upper-case table, if the slot is for one.
    pub(super) fn table_holding(&self, slot: &Slot) -> Option<Holding> {
        let entry: TableEntry =
            matches!(set::kind_of(slot), set::BITMAP | set::UPCASE).then(|| slot.read())?;
        let (first, len) = (entry.first_cluster.get(), entry.len.get());
        let is_contiguous = self.heap.chained(first, len).fault.is_some();
        Some(Holding { owner: VOLUME, is_folder: false, first, len, is_contiguous })
    }

    pub(super) fn bitmap(&self) -> Result<&Bitmap> {
        self.bitmap.get_or_load(|| {
            let is_active = |it: &Slot| it.read::<TableEntry>().copy & 1 == self.boot.active_copy();
            let slot = self.find_in_root(set::BITMAP, is_active)?;
            let slot = slot.ok_or_else(|| Error::malformed("the root has no allocation bitmap"))?;
            let (heap, bits) = (&self.heap, self.table(&slot.read())?);
            let (bits, count) =
                (bits.paged(&self.cache, BITMAP_PAGE_LEN), heap.end - FIRST_CLUSTER);
            let (clusters, cluster_len, base) = (count.into(), heap.cluster_len, heap.start);
            Ok(Bitmap { bits, order: BitOrder::LowFirst, clusters, cluster_len, base })
        })
    }

    pub(super) fn upcase(&self) -> &Upcase {
        Upcase::or_unicode(self.upcase.get_or_load(|| self.read_upcase()), &self.findings)
    }

    fn read_upcase(&self) -> Result<Upcase> {
        let entry = self.find_in_root(set::UPCASE, |_| true)?.map(|slot| slot.read::<TableEntry>());
        let entry = entry.filter(|entry| entry.len.get() <= 2 * UNITS as u64);
        let entry = entry.ok_or_else(|| Error::malformed("the root has no valid entry for it"))?;
        let bytes = self.table(&entry)?.read_to_vec()?;
        if !agree(entry.checksum.get(), boot::checksum(&bytes)) {
            return Err(Error::malformed("it fails its checksum"));
        }
        let (mut stored, mut table) = (utf16_le(&bytes), Vec::new());
        while table.len() < UNITS
            && let Some(unit) = stored.next()
        {
            let next = table.len() as u16;
            match (unit == IDENTITY_RUN).then(|| stored.next()).flatten() {
                Some(count) => table.extend((next..=u16::MAX).take(count.into())),
                None => table.push(unit),
            }
        }
        Ok(Upcase::new(table))
    }

    pub(super) fn label(&self) -> Option<String> {
        let entry: LabelEntry = self.find_in_root(set::LABEL, |_| true).ok()??.read();
        Some(utf16_field(utf16_le(&entry.text).take(entry.units.into())))
            .filter(|it| !it.is_empty())
    }

    pub(super) fn guid(&self) -> Option<Guid> {
        let entry: GuidEntry = self.find_in_root(set::VOLUME_GUID, |_| true).ok()??.read();
        Guid::from_le_bytes(entry.guid).non_nil()
    }
}
