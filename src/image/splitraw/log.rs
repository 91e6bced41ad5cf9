//! The log that FTK Imager leaves beside a set, as `NAME.001.txt`.

use crate::image::shared::imager_log;
use crate::{Input, Result};

const SMALLEST_SECTOR: u64 = 512;

/// What a log says of the disk that was imaged.
pub(super) struct Log {
    pub(super) name: String,
    sectors: u64,
    sector_len: u64,
}

impl Log {
    /// The log of the set that begins with `first`, if there is one that gives the disk's size.
    pub(super) fn beside(first: &Input) -> Result<Option<Self>> {
        let log = imager_log::beside(first, first.file_name().unwrap_or_default().as_ref())?;
        Ok(log.and_then(|(name, text)| Self::parse(name, &text)))
    }

    fn parse(name: String, text: &str) -> Option<Self> {
        let mut lines = text.lines().map(str::trim).filter(|line| !line.is_empty());
        lines.next().filter(|title| title.starts_with("Created By") && title.contains("FTK"))?;
        // What the examiner typed comes first, and may hold any label.
        let number = |label: &str| {
            let value = lines.clone().rev().find_map(|line| line.strip_prefix(label))?;
            value.trim().replace(',', "").parse::<u64>().ok()
        };
        let sector_len = number("Bytes per Sector:").unwrap_or(SMALLEST_SECTOR);
        Some(Self { name, sectors: number("Sector count:")?, sector_len })
    }

    /// How many bytes a disk of `len` lacks. Its last sector need not be whole.
    pub(super) fn missing_from(&self, len: u64) -> Option<u64> {
        let stated = self.sectors.checked_mul(self.sector_len)?;
        stated.checked_sub(len).filter(|missing| *missing >= self.sector_len.max(1))
    }
}
