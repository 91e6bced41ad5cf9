//! What the disks of virtual machines share: tables of blocks, extents, and chains of parents.

mod chain;
mod extent_files;
mod extents;
mod tables;

use std::fmt::{self, Display};

pub(crate) use chain::{Chain, Link, Parent, chained_image};
pub(crate) use extent_files::ExtentFiles;
pub(crate) use extents::{Extent, Extents};
pub(crate) use tables::{BitOrder, Bitmap, Slot, Table, Tables};

use crate::finding::Findings;
use crate::{ByteSource, Error, Input, Result, Source};

pub(crate) const SECTOR_LEN: u64 = 512;

/// How a virtual disk stores its contents.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DiskType {
    /// All of the disk was allocated when it was made.
    Fixed,
    /// Blocks are allocated as they are written, and the others are zeros.
    Dynamic,
    /// Only the changes to a parent are stored.
    Differencing,
}

impl Display for DiskType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Fixed => "fixed",
            Self::Dynamic => "dynamic",
            Self::Differencing => "differencing",
        })
    }
}

/// A number of sectors in bytes. One that overflows lies past the end of any file.
pub(crate) fn sector_offset(sectors: impl Into<u64>) -> u64 {
    sectors.into().saturating_mul(SECTOR_LEN)
}

/// The size of a disk or of a part of one in bytes.
pub(crate) fn size_of_sectors(sectors: u64) -> Result<u64> {
    let too_many = || Error::malformed(format_args!("no disk has {sectors} sectors"));
    sectors.checked_mul(SECTOR_LEN).ok_or_else(too_many)
}

/// A GUID from a text field as [`Guid`](crate::Guid) prints it: in lower case, with no braces.
pub(crate) fn bare_guid(text: &str) -> String {
    text.trim().trim_matches(['{', '}']).to_ascii_lowercase()
}

/// Reports a file that is shorter than the `needed` bytes which its header accounts for.
pub(crate) fn check_length(file: &Input, needed: u64, findings: &Findings) {
    if let missing @ 1.. = needed.saturating_sub(file.source().len()) {
        let name = file.display_name();
        findings.damage(format_args!("{name} ends early: {missing} bytes are missing"));
    }
}

/// Fails unless a candidate for a parent has one of the identities that its child records.
pub(crate) fn check_identity<T: PartialEq + Display>(
    candidate: &Input,
    found: T,
    recorded: &[T],
) -> Result<()> {
    match recorded.first().filter(|_| !recorded.contains(&found)) {
        None => Ok(()),
        Some(wanted) => Err(Error::malformed(format_args!(
            "{} is another disk, or has changed since: its identity is {found}, not {wanted}",
            candidate.display_name()
        ))),
    }
}

/// The same file, with its name in every error, for one that the caller did not name.
pub(crate) fn with_named_errors(file: &Input) -> Input {
    file.with_source(Source::new(Named {
        source: file.source().clone(),
        name: file.display_name(),
    }))
}

struct Named {
    source: Source,
    name: String,
}

impl ByteSource for Named {
    fn len(&self) -> u64 {
        self.source.len()
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> Result<()> {
        self.source.read_exact_at(buffer, offset).map_err(|error| error.context(&self.name))
    }

    fn hole_len(&self, offset: u64) -> Result<u64> {
        self.source.hole_len(offset).map_err(|error| error.context(&self.name))
    }

    fn block_boundary(&self, offset: u64) -> u64 {
        self.source.block_boundary(offset)
    }
}
