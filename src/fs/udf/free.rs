//! Free space, which a partition keeps in a bitmap or a table (ECMA-167 4/10), or not at all.

use std::ops::Range;

use super::FORMAT;
use super::contents::Contents;
use super::entry::{Control, Entry};
use super::field::Extent;
use super::medium::{Medium, Side};
use super::tag::{self, Tag};
use super::volume::Volume;
use crate::fs::Reuse;
use crate::fs::shared::bitmap::{BitOrder, Bitmap};
use crate::record::{Cursor, FromBytes, Le32};
use crate::{Limit, Result, Source};

#[derive(FromBytes)]
#[repr(C)]
struct BitmapHeader {
    _tag: Tag,
    bits: Le32,
    len: Le32,
}

#[derive(FromBytes)]
#[repr(C)]
struct TableHeader {
    control: Control,
    len: Le32,
}

/// Byte ranges in rising order, of which no two touch.
#[derive(Clone, Default)]
pub(super) struct RangeSet(pub(super) Vec<Range<u64>>);

impl RangeSet {
    pub(super) fn of(mut ranges: Vec<Range<u64>>) -> Self {
        ranges.retain(|it| !it.is_empty());
        ranges.sort_unstable_by_key(|it| it.start);
        ranges.dedup_by(|next, last| {
            let touches = next.start <= last.end;
            last.end = if touches { last.end.max(next.end) } else { last.end };
            touches
        });
        Self(ranges)
    }

    /// The parts of `bytes` that are not in the set.
    pub(super) fn gaps(&self, bytes: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let (Range { start, end }, all) = (bytes, &self.0);
        let later = all[all.partition_point(|it| it.end <= start)..].iter().cloned();
        let bounds = later.take_while(move |it| it.start < end).chain(std::iter::once(end..end));
        let gaps =
            bounds.scan(start, |from, next| Some(std::mem::replace(from, next.end)..next.start));
        gaps.filter(|gap| !gap.is_empty())
    }
}

#[derive(Default)]
pub(super) struct FreeSpace {
    pub(super) ranges: RangeSet,
    /// The partitions that keep account of their space.
    pub(super) partitions: Vec<u16>,
    /// The bytes of the bitmaps and tables themselves.
    pub(super) own: Vec<Range<u64>>,
}

impl FreeSpace {
    pub(super) fn of(volume: &Volume) -> Result<&Self> {
        volume
            .free
            .get_or_load(|| Self::read(volume).map_err(|it| it.context("the map of free space")))
    }

    fn read(volume: &Volume) -> Result<Self> {
        let (medium, mut free) = (&*volume.medium, Self::default());
        for (index, partition) in (0..).zip(&medium.partitions) {
            if let Some(address) = partition.bitmap_file {
                let contents = Contents::of(medium, &Entry::read(medium, address)?);
                free.add_bitmap(medium, index, &contents.read(medium, "the size of a bitmap")?)?;
            }
            let stated = volume.sequence.partitions.get(&partition.number);
            let Some(stated) = stated.filter(|_| partition.kind.is_physical()) else { continue };
            for bitmap in [stated.free_bitmap, stated.freed_bitmap].iter().filter(|it| it.len() > 0)
            {
                let extent = bitmap.within(index);
                free.own.extend(medium.blocks(extent.start, extent.len));
                free.add_bitmap(
                    medium,
                    index,
                    &Contents::of_extent(medium, extent).read(medium, "the size of a bitmap")?,
                )?;
            }
            for table in [stated.free_table, stated.freed_table].iter().filter(|it| it.len() > 0) {
                free.add_table(medium, table.within(index))?;
            }
        }
        Ok(Self { ranges: RangeSet::of(free.ranges.0), ..free })
    }

    /// Writers do not keep a CRC over the bits.
    fn add_bitmap(&mut self, medium: &Medium, partition: u16, stored: &[u8]) -> Result<()> {
        let mut cursor = Cursor::new(FORMAT, stored, 0);
        if Tag::of(stored).is_none_or(|it| it.kind.get() != tag::SPACE_BITMAP) {
            return Err(cursor.corrupt("a bitmap's tag is wrong"));
        }
        let header: BitmapHeader = cursor.read()?;
        let in_use: Vec<u8> =
            cursor.take(header.len.get() as usize)?.iter().map(|free| !free).collect();
        let bitmap = Bitmap {
            bits: Source::from_bytes(in_use),
            order: BitOrder::LowFirst,
            clusters: header.bits.get().into(),
            cluster_len: medium.block_len,
            base: 0,
        };
        self.partitions.push(partition);
        bitmap.free_ranges().try_for_each(|bytes| self.add(medium, partition, bytes?))
    }

    fn add_table(&mut self, medium: &Medium, place: Extent) -> Result<()> {
        let (table, partition) =
            (medium.descriptor(place.start, &[tag::SPACE_TABLE])?, place.start.partition);
        let mut body = table.body();
        let header: TableHeader = body.read()?;
        let list = Contents::listed(
            medium,
            header.control,
            partition,
            body.take(header.len.get() as usize)?,
        );
        list.fault.map_or(Ok(()), Err)?;
        self.own.extend(medium.blocks(place.start, place.len));
        self.own.extend(list.continuations.iter().flat_map(|it| medium.blocks(*it, 1)));
        self.partitions.push(partition);
        list.extents
            .iter()
            .try_for_each(|it| self.add(medium, partition, medium.span(it.start, it.len)))
    }

    fn add(&mut self, medium: &Medium, partition: u16, bytes: Range<u64>) -> Result<()> {
        self.ranges.0.extend(medium.map(partition, Side::Main).stored(bytes));
        let size = size_of_val(&self.ranges.0[..]) as u64;
        medium.limits.check(Limit::TableSize, size, "the size of the list of free space").map(drop)
    }

    /// What has become of the blocks of a deleted entry's contents.
    pub(super) fn reuse_of(&self, medium: &Medium, entry: &Entry, contents: &Contents) -> Reuse {
        let extents = contents.recorded().map(|it| (it.start, it.len));
        let mut reuse = Reuse::Free;
        for (start, len) in extents.chain([(entry.current, 1)]) {
            if !self.partitions.contains(&start.partition) {
                reuse = Reuse::Unknown;
            } else if medium.blocks(start, len).any(|it| self.ranges.gaps(it).next().is_some()) {
                return Reuse::Reallocated;
            }
        }
        reuse
    }
}
