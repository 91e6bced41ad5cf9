//! What all partition tables come down to: volumes, the table's own sectors, and the gaps.

use std::ops::Range;

use crate::finding::Findings;
use crate::volume::Volume;
use crate::{Properties, Source};

/// No real table has nearly this many entries in use.
pub(crate) const MOST_VOLUMES: usize = 4096;

#[derive(Clone)]
pub(crate) struct Table {
    disk: Source,
    pub(crate) sector_size: u32,
    pub(crate) volumes: Vec<Volume>,
    own_ranges: Vec<Range<u64>>,
    pub(crate) details: Properties,
    pub(crate) findings: Findings,
}

impl Table {
    pub(crate) fn new(format: &'static str, disk: &Source, sector_size: u32) -> Self {
        let (volumes, own_ranges, details) = (Vec::new(), Vec::new(), Properties::new());
        let findings = Findings::new(format);
        Self { disk: disk.clone(), sector_size, volumes, own_ranges, details, findings }
    }

    /// An offset too large to hold lies past the end of any disk, as the saturated one does.
    pub(crate) fn bytes(&self, sectors: u64) -> u64 {
        sectors.saturating_mul(self.sector_size.into())
    }

    pub(crate) fn volume(&self, number: u32, first_sector: u64, sectors: u64) -> Volume {
        Volume::new(number, &self.disk, self.bytes(first_sector), self.bytes(sectors))
    }

    /// Marks sectors as the table's own.
    pub(crate) fn reserve(&mut self, first_sector: u64, sectors: u64) {
        let start = self.bytes(first_sector);
        self.own_ranges.push(start..start.saturating_add(self.bytes(sectors)));
    }

    /// Notes the volumes that the disk does not hold whole, and those that overlap.
    pub(crate) fn checked(self) -> Self {
        let mut by_offset: Vec<&Volume> = self.volumes.iter().collect();
        by_offset.sort_by_key(|volume| volume.offset);
        let mut furthest: Option<&Volume> = None;
        for volume in by_offset {
            let (number, range) = (volume.number, volume.range());
            if let missing @ 1.. = range.end.saturating_sub(self.disk.len().max(range.start)) {
                self.findings.damage(format_args!(
                    "the disk ends early: the last {missing} bytes of partition {number} are missing"
                ));
            }
            if let Some(earlier) = furthest.filter(|earlier| earlier.range().end > range.start) {
                self.findings
                    .note(format_args!("partitions {} and {number} overlap", earlier.number));
            }
            furthest = furthest.filter(|earlier| earlier.range().end > range.end).or(Some(volume));
        }
        self
    }

    pub(crate) fn gaps(&self) -> Vec<Range<u64>> {
        let mut used: Vec<_> = self.volumes.iter().map(Volume::range).collect();
        used.extend(self.own_ranges.iter().cloned());
        used.sort_by_key(|range| range.start);
        let (mut gaps, mut position, end) = (Vec::new(), 0, self.disk.len());
        for range in used {
            gaps.push(position..range.start.min(end));
            position = position.max(range.end);
        }
        gaps.push(position..end);
        gaps.retain(|gap| !gap.is_empty());
        gaps
    }

    pub(crate) fn properties(&self) -> Properties {
        Properties::new()
            .with("sector_size", self.sector_size)
            .and(self.details.clone())
            .with_list("partitions", self.volumes.iter().map(Volume::properties))
            .with_list("gaps", self.gaps())
    }
}

/// Implements the traits for a partition table that has a [`Table`] in its field `table`.
macro_rules! volume_system_from_table {
    ($type:ty, $format:expr) => {
        impl $crate::Layer for $type {
            fn format(&self) -> &'static str {
                $format
            }

            fn properties(&self) -> $crate::Properties {
                self.table.properties()
            }

            fn findings(&self) -> Vec<$crate::Finding> {
                self.table.findings.to_vec()
            }
        }

        impl $crate::VolumeSystem for $type {
            fn volumes(&self) -> Vec<$crate::volume::Volume> {
                self.table.volumes.clone()
            }

            fn gaps(&self) -> Vec<std::ops::Range<u64>> {
                self.table.gaps()
            }

            fn sector_size(&self) -> u32 {
                self.table.sector_size
            }
        }

        $crate::format::debug_as_layer!($type);
    };
}
pub(crate) use volume_system_from_table;
