//! The footer that every VHD has, and that a dynamic one repeats at its start.

use super::FORMAT;
use crate::finding::Findings;
use crate::image::DiskType;
use crate::record::{Be16, Be32, Be64, FromBytes, record_at, until_nul};
use crate::{Error, Guid, Properties, Result, Source, Timestamp, Value};

pub(super) const COOKIE: &[u8; 8] = b"conectix";
pub(super) const FOOTER_LEN: usize = 512;
const SECONDS_TO_2000: i64 = 946_684_800;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Footer {
    cookie: [u8; 8],
    features: Be32,
    version: Be32,
    pub(super) header_at: Be64,
    created: Be32,
    creator: [u8; 4],
    creator_version: [Be16; 2],
    creator_system: [u8; 4],
    original_size: Be64,
    pub(super) size: Be64,
    cylinders: Be16,
    heads: u8,
    sectors_per_track: u8,
    disk_type: Be32,
    checksum: Be32,
    pub(super) identifier: [u8; 16],
    is_saved_state: u8,
}

/// A footer as it was found.
pub(super) struct Found {
    pub(super) footer: Footer,
    /// The bytes from its start to the end of those that were searched.
    pub(super) from_end: usize,
    is_sound: bool,
}

impl Found {
    /// The footer with which `bytes` end. Virtual PC before 2004 left out its last byte.
    pub(super) fn at_end_of(bytes: &[u8]) -> Option<Self> {
        [FOOTER_LEN, FOOTER_LEN - 1].into_iter().find_map(|from_end| {
            let stored = &bytes[bytes.len().checked_sub(from_end)?..];
            let footer = record_at::<Footer>(stored, 0).filter(|it| it.cookie == *COOKIE)?;
            Some(Self { is_sound: checksum_holds(stored, footer.checksum), footer, from_end })
        })
    }

    /// Whether it is the footer of a fixed disk that fills a file of `file_len` bytes.
    pub(super) fn ends_fixed_disk(&self, file_len: u64) -> bool {
        self.footer.disk_type().is_ok_and(|it| it == DiskType::Fixed)
            && self.footer.size == file_len - self.from_end as u64
    }
}

impl Footer {
    /// The better of the two copies, and the offset at which the file's data ends.
    pub(super) fn read(file: &Source, findings: &Findings) -> Result<(Self, u64)> {
        let len = file.len().min(FOOTER_LEN as u64);
        let read = |at| file.read_vec(at, len as usize).map(|bytes| Found::at_end_of(&bytes));
        let (last, copy) = (read(file.len() - len), read(0));
        let failure = last.as_ref().err().or(copy.as_ref().err()).cloned();
        let last = last.ok().flatten();
        let end = file.len() - last.as_ref().map_or(0, |it| it.from_end as u64);
        // What a fixed disk begins with is the guest's, and so is what a cut one ends with.
        let is_fixed = last.as_ref().is_some_and(|it| it.ends_fixed_disk(file.len()));
        let copy = copy.ok().flatten().filter(|_| !is_fixed);
        let found = match (last, copy) {
            (Some(last), Some(copy)) if last.footer.identifier == copy.footer.identifier => {
                if last.is_sound != copy.is_sound {
                    findings
                        .damage("one of the two footers has a wrong checksum; the other is used");
                }
                if last.is_sound || !copy.is_sound { last } else { copy }
            }
            (_, Some(copy)) => {
                findings
                    .damage("the footer is missing, so the file may end early; its copy is used");
                copy
            }
            (Some(last), None) => {
                if last.footer.disk_type()? != DiskType::Fixed {
                    findings.damage("the copy of the footer at the start of the file is lost");
                }
                last
            }
            (None, None) => {
                return Err(
                    failure.unwrap_or_else(|| Error::unrecognised(FORMAT, "there is no footer"))
                );
            }
        };
        if !found.is_sound {
            findings.damage("the checksum of the footer is wrong");
        }
        Ok((found.footer, end))
    }

    pub(super) fn disk_type(&self) -> Result<DiskType> {
        match self.disk_type.get() {
            2 => Ok(DiskType::Fixed),
            3 => Ok(DiskType::Dynamic),
            4 => Ok(DiskType::Differencing),
            other => {
                Err(Error::unsupported(FORMAT, format_args!("disk type {other} is not known")))
            }
        }
    }

    pub(super) fn properties(&self) -> Properties {
        let word = |field| String::from_utf8_lossy(until_nul(field)).trim_end().to_owned();
        let (cylinders, [major, minor]) = (self.cylinders.get(), self.creator_version);
        let sectors =
            u64::from(cylinders) * u64::from(self.heads) * u64::from(self.sectors_per_track);
        let geometry = Properties::new()
            .with("cylinders", cylinders)
            .with("heads", self.heads)
            .with("sectors_per_track", self.sectors_per_track)
            .with("size", Value::Size(sectors * super::SECTOR_LEN));
        let created = Some(self.created.get()).filter(|seconds| *seconds != 0);
        Properties::new()
            .with("identifier", Guid::from_le_bytes(self.identifier))
            .with_some(
                "created",
                created.map(|it| Timestamp::from_unix(SECONDS_TO_2000 + i64::from(it))),
            )
            .with("creator", word(&self.creator))
            .with("creator_version", format!("{major}.{minor}"))
            .with("creator_system", word(&self.creator_system))
            .with("original_size", Value::Size(self.original_size.get()))
            .with("geometry", geometry)
            .with("saved_state", self.is_saved_state != 0)
    }
}

/// Whether `stored`, a field of `record`, is the complement of the sum of its other bytes.
pub(super) fn checksum_holds(record: &[u8], stored: Be32) -> bool {
    let sum = |bytes: &[u8]| bytes.iter().map(|byte| u32::from(*byte)).sum::<u32>();
    stored == !(sum(record) - sum(&stored.to_bytes()))
}
