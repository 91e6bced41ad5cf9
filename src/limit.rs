//! Bounds on what a file may ask of the reader.

use std::fmt::{self, Display};

use crate::{Error, ErrorKind, Result};

/// A bound on what evidence may ask for. Input past one is refused at once, by name.
///
/// The defaults lie above what real evidence brings. [`OpenOptions::limit`] changes one.
///
/// [`OpenOptions::limit`]: crate::OpenOptions::limit
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Limit {
    /// Images, volumes and containers inside each other.
    Nesting,
    /// Images that each decode to the next, with no file system between them.
    ImageStack,
    /// Parents behind one image.
    ChainLength,
    /// Folders inside each other.
    FolderDepth,
    /// Bytes of one table, descriptor or other structure that is read whole.
    TableSize,
    /// Bytes of one compressed or encrypted block, once decoded.
    BlockSize,
    /// Bytes of a stream that can only be decoded in one piece, and so is held in memory.
    DecodedSize,
    /// Rounds of a key derivation.
    KeyRounds,
    /// Bytes of holes in one file that hashing a tree will digest, if that is also more than the
    /// size of the file's volume.
    HashedHoles,
    /// Bytes of a gap between partitions that are searched without finding a lost volume.
    GapSearch,
    /// Volumes that are opened on one disk, at all depths.
    Volumes,
    /// Bytes of memory for one key derivation.
    KeyMemory,
}

impl Limit {
    /// Every limit.
    pub const ALL: &[Self] = &[
        Self::Nesting,
        Self::ImageStack,
        Self::ChainLength,
        Self::FolderDepth,
        Self::TableSize,
        Self::BlockSize,
        Self::DecodedSize,
        Self::KeyRounds,
        Self::HashedHoles,
        Self::GapSearch,
        Self::Volumes,
        Self::KeyMemory,
    ];

    /// The name that errors and the command line use.
    pub fn name(self) -> &'static str {
        self.row().0
    }

    /// The value that holds unless it is changed.
    pub fn default_value(self) -> u64 {
        self.row().1
    }

    fn row(self) -> (&'static str, u64) {
        match self {
            Self::Nesting => ("nesting", 16),
            Self::ImageStack => ("image-stack", 4),
            Self::ChainLength => ("chain-length", 1024),
            Self::FolderDepth => ("folder-depth", 2048),
            Self::TableSize => ("table-size", 128 << 20),
            Self::BlockSize => ("block-size", 64 << 20),
            Self::DecodedSize => ("decoded-size", 256 << 20),
            Self::KeyRounds => ("key-rounds", 50_000_000),
            Self::HashedHoles => ("hashed-holes", 8 << 30),
            Self::GapSearch => ("gap-search", 1 << 40),
            Self::Volumes => ("volumes", 8192),
            Self::KeyMemory => ("key-memory", 4 << 30),
        }
    }
}

impl Display for Limit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// The value of every [`Limit`] for one piece of evidence.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits([u64; Limit::ALL.len()]);

impl Default for Limits {
    fn default() -> Self {
        Self(std::array::from_fn(|index| Limit::ALL[index].default_value()))
    }
}

impl Limits {
    pub(crate) fn get(&self, limit: Limit) -> u64 {
        self.0[limit as usize]
    }

    pub(crate) fn set(&mut self, limit: Limit, value: u64) {
        self.0[limit as usize] = value;
    }

    /// Passes `value` on as a size that is safe to allocate or loop over. `what` names it.
    pub(crate) fn check(&self, limit: Limit, value: u64, what: &str) -> Result<usize> {
        let most = self.get(limit);
        usize::try_from(value).ok().filter(|_| value <= most).ok_or_else(|| {
            let cause = format!("{what} is {value}, past the limit {limit} of {most}");
            Error::new(ErrorKind::Limit, cause)
        })
    }
}
