//! The superblock, and the compressor that it names.

use super::FORMAT;
use crate::codec::deflate::{self, Wrapper};
use crate::codec::{lz4, lzma, lzo, zstd};
use crate::record::{FromBytes, Le16, Le32, Le64};
use crate::{Error, Probe, Properties, Result, Timestamp, Value};

const MAGIC: [u8; 4] = *b"hsqs";
const VERSION: u16 = 4;
const HAS_OPTIONS: u16 = 0x400;
const NO_TABLE: u64 = u64::MAX;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Superblock {
    magic: [u8; 4],
    pub(super) inodes: Le32,
    modified: Le32,
    block_len: Le32,
    pub(super) fragments: Le32,
    compressor: Le16,
    block_bits: Le16,
    flags: Le16,
    pub(super) owners: Le16,
    major: Le16,
    minor: Le16,
    pub(super) root: Le64,
    pub(super) len: Le64,
    pub(super) owner_table: Le64,
    attribute_table: Le64,
    pub(super) inode_table: Le64,
    pub(super) directory_table: Le64,
    pub(super) fragment_table: Le64,
    export_table: Le64,
}

/// Decodes a block that may give less than the room for it, and returns how much it gave.
type Decompress = fn(&[u8], &mut [u8]) -> Result<usize>;

#[derive(Clone, Copy)]
pub(super) struct Compressor {
    name: &'static str,
    pub(super) decompress: Decompress,
}

impl Superblock {
    pub(super) fn seen_by(probe: &Probe<'_>) -> Option<Self> {
        probe.record(0).filter(Self::is_version_4)
    }

    fn is_version_4(&self) -> bool {
        self.magic == MAGIC && self.major.get() == VERSION
    }

    pub(super) fn check(&self) -> Result<()> {
        let bits = self.block_bits.get();
        if !self.is_version_4() {
            return Err(Error::unrecognised(FORMAT, "there is no superblock of version 4"));
        }
        if !(12..=20).contains(&bits) || self.block_len() != 1 << bits {
            return Err(Error::corrupt(FORMAT, 0, "the superblock gives an impossible block size"));
        }
        Ok(())
    }

    pub(super) fn block_len(&self) -> u64 {
        self.block_len.get().into()
    }

    /// Whether a block of the compressor's options follows. No decoder needs them.
    pub(super) fn has_options(&self) -> bool {
        self.flags.get() & HAS_OPTIONS != 0
    }

    pub(super) fn attribute_table(&self) -> Option<u64> {
        Some(self.attribute_table.get()).filter(|at| *at != NO_TABLE)
    }

    pub(super) fn compressor(&self) -> Result<Compressor> {
        let (name, decompress): (_, Decompress) = match self.compressor.get() {
            1 => ("gzip", |input, output| {
                deflate::inflate(Wrapper::Zlib, input, output).map(|it| it.produced)
            }),
            2 => ("lzma", lzma::decompress_alone_up_to),
            3 => ("lzo", lzo::decompress_up_to),
            4 => ("xz", lzma::decompress_xz_up_to),
            5 => ("lz4", lz4::decompress_up_to),
            6 => ("zstd", zstd::decompress_up_to),
            other => {
                return Err(Error::unsupported(
                    FORMAT,
                    format_args!("compressor {other} is unknown"),
                ));
            }
        };
        Ok(Compressor { name, decompress })
    }

    pub(super) fn properties(&self, compressor: Compressor) -> Properties {
        Properties::new()
            .with("version", format!("{}.{}", self.major, self.minor))
            .with("modified", Timestamp::from_unix(self.modified.get().into()))
            .with("size", Value::Size(self.len.get()))
            .with("block_size", Value::Size(self.block_len()))
            .with("compression", compressor.name)
            .with("inodes", self.inodes.get())
            .with("fragments", self.fragments.get())
            .with("exportable", self.export_table.get() != NO_TABLE)
    }
}
