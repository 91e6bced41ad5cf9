//! The two levels of tables that lead from an offset of the disk to a cluster.

use super::encryption::Decryption;
use super::header::{Compression, Features, Header, State};
use crate::codec::deflate::{Wrapper, inflate_exact};
use crate::codec::zstd;
use crate::finding::Findings;
use crate::image::shared::virtual_disk::{SECTOR_LEN, Slot, Table, Tables};
use crate::record::{Be32, Be64, FromBytes};
use crate::source::mapping::{Block, Layout, Run};
use crate::{Input, Result};

const COMPRESSED_IN_VERSION_1: u64 = 1 << 63;
const COPIED: u64 = 1 << 63;
const COMPRESSED: u64 = 1 << 62;
const ZEROS: u64 = 1;
const OFFSET: u64 = 0x00ff_ffff_ffff_fe00;
const SUBCLUSTERS: u64 = 32;

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
struct ExtendedEntry {
    plain: Be64,
    /// One bit for each subcluster, as in `stored`.
    zeros: Be32,
    stored: Be32,
}

/// What an entry of the second level says of its cluster.
#[derive(Clone, Copy)]
enum Cluster {
    Inherited,
    Zeros,
    Stored { at: u64 },
    Compressed { at: u64, len: u64 },
    Divided { at: u64, stored: u32, zeros: u32 },
    Invalid,
}

pub(super) enum Codec {
    Compressed,
    Encrypted { start: u64 },
}

pub(super) struct Clusters {
    tables: Tables,
    l1: Table,
    version: u32,
    cluster_bits: u32,
    features: Features,
    compression: Compression,
    decryption: Option<Decryption>,
}

impl Clusters {
    pub(super) fn new(
        tables: Tables,
        header: &Header,
        state: State,
        decryption: Option<Decryption>,
    ) -> Self {
        let &Header { version, cluster_bits, l2_bits, features, compression, .. } = header;
        let span = 1 << (cluster_bits + l2_bits);
        let l1 = Table { at: state.l1_at, entries: state.l1_entries, span };
        Self { tables, l1, version, cluster_bits, features, compression, decryption }
    }

    /// Looks at the first level, and at the table of the second that lies last in the file.
    pub(super) fn check_length(&self, file: &Input, header: &Header, findings: &Findings) {
        let tables = self.tables.survey(self.l1).map(|(_, entry)| self.l2_offset(entry));
        let last = tables.max().filter(|at| *at != 0).map(|at| self.l2(at));
        let clusters: Vec<Cluster> = match last {
            Some(l2) if !self.features.intersects(Features::DATA_FILE | Features::EXTENDED_L2) => {
                self.tables.survey::<Be64>(l2).map(|(_, it)| self.cluster(it.get())).collect()
            }
            _ => Vec::new(),
        };
        // A writer need not fill the file's last cluster, so only the start of one counts.
        let starts = clusters.into_iter().filter_map(|cluster| match cluster {
            Cluster::Stored { at } | Cluster::Compressed { at, .. } => Some(at),
            _ => None,
        });
        let starts = starts.chain(last.map(|l2| l2.at)).chain([header.refcounts_at]);
        let l1_end = (self.l1.entries > 0).then(|| self.l1.end::<Be64>());
        self.tables.check_reach(
            file,
            starts.map(|at| at.saturating_add(1)).chain(l1_end),
            findings,
        );
    }

    fn l2(&self, at: u64) -> Table {
        Table { at, entries: self.l1.span >> self.cluster_bits, span: self.cluster_len() }
    }

    fn cluster_len(&self) -> u64 {
        1 << self.cluster_bits
    }

    fn l2_offset(&self, entry: Be64) -> u64 {
        if self.version == 1 { entry.get() } else { entry.get() & OFFSET }
    }

    fn is_aligned(&self, at: u64) -> bool {
        at & (if self.version == 1 { SECTOR_LEN } else { self.cluster_len() } - 1) == 0
    }

    fn cluster_in_version_1(&self, entry: u64) -> Cluster {
        let offset_bits = 63 - self.cluster_bits;
        match entry {
            0 => Cluster::Inherited,
            at @ 1..COMPRESSED_IN_VERSION_1 if self.is_aligned(at) => Cluster::Stored { at },
            1..COMPRESSED_IN_VERSION_1 => Cluster::Invalid,
            _ => Cluster::Compressed {
                at: low_bits(entry, offset_bits),
                len: low_bits(entry >> offset_bits, self.cluster_bits),
            },
        }
    }

    fn cluster(&self, entry: u64) -> Cluster {
        if self.version == 1 {
            return self.cluster_in_version_1(entry);
        }
        if entry & COMPRESSED != 0 {
            let count_bits = self.cluster_bits - 8;
            let at = low_bits(entry, 62 - count_bits);
            let sectors = low_bits(entry >> (62 - count_bits), count_bits) + 1;
            return Cluster::Compressed { at, len: sectors * SECTOR_LEN - at % SECTOR_LEN };
        }
        // Offset 0 is the header, except in a data file.
        let may_be_first = self.features.contains(Features::DATA_FILE) && entry & COPIED != 0;
        match entry & OFFSET {
            _ if entry & ZEROS != 0 && self.version == 2 => Cluster::Invalid,
            _ if entry & ZEROS != 0 => Cluster::Zeros,
            0 if !may_be_first => Cluster::Inherited,
            at if self.is_aligned(at) => Cluster::Stored { at },
            _ => Cluster::Invalid,
        }
    }

    fn extended_cluster(&self, entry: ExtendedEntry) -> Cluster {
        let (stored, zeros) = (entry.stored.get(), entry.zeros.get());
        // The flag for zeros means nothing here, but in a compressed entry its bit is the offset's.
        let ignored = if entry.plain.get() & COMPRESSED == 0 { ZEROS } else { 0 };
        match (self.cluster(entry.plain.get() & !ignored), stored, zeros) {
            (whole @ (Cluster::Compressed { .. } | Cluster::Invalid), ..) => whole,
            (_, 0, 0) => Cluster::Inherited,
            (_, 0, u32::MAX) => Cluster::Zeros,
            (_, 0, _) => Cluster::Divided { at: 0, stored, zeros },
            (whole @ Cluster::Stored { .. }, u32::MAX, 0) => whole,
            (Cluster::Stored { at }, ..) if stored & zeros == 0 => {
                Cluster::Divided { at, stored, zeros }
            }
            _ => Cluster::Invalid,
        }
    }

    /// The run at `offset` of the disk, by way of the table of the second level at `at`.
    fn run_in_l2<T: FromBytes + Copy>(
        &self,
        at: u64,
        (offset, wanted): (u64, u64),
        parse: impl Fn(T) -> Cluster,
    ) -> Result<Run<'_, Codec>> {
        let l2 = self.l2(at);
        let classify = |entry| match parse(entry) {
            Cluster::Inherited => Slot::Inherited,
            Cluster::Zeros => Slot::Zeros,
            Cluster::Stored { at } if self.decryption.is_none() => Slot::Stored(at),
            _ => Slot::Special,
        };
        self.tables.run_at(l2, (offset % self.l1.span, wanted), classify, |entry, within| {
            let (start, len, source) = (offset - within, self.cluster_len(), self.tables.data());
            match parse(entry) {
                Cluster::Stored { at } => Ok(self.stored(start, len, at, offset)),
                Cluster::Compressed { at, len: most } => {
                    // The length is rounded up to a sector, and the file's is not.
                    let stored_len = most.min(source.len().saturating_sub(at)).max(1);
                    let codec = Codec::Compressed;
                    Ok(Run::Encoded(Block { start, len, source, at, stored_len, codec }))
                }
                Cluster::Divided { at, stored, zeros } => {
                    Ok(self.run_in_divided(at, stored, zeros, offset))
                }
                _ => Err(l2.invalid_entry()),
            }
        })
    }

    fn run_in_divided(&self, at: u64, stored: u32, zeros: u32, offset: u64) -> Run<'_, Codec> {
        let (within, part_len) = (offset % self.cluster_len(), self.cluster_len() / SUBCLUSTERS);
        let (index, skipped) = (within / part_len, within % part_len);
        let len_of = |bits: u32| u64::from((bits >> index).trailing_ones()) * part_len;
        match (len_of(stored), len_of(zeros)) {
            (0, 0) => Run::Inherited { len: len_of(!(stored | zeros)) - skipped },
            (0, len) => Run::Zeros { len: len - skipped },
            (len, _) => {
                // A decrypted block is cached by its start, so it must always have one length.
                let len = if self.decryption.is_some() { part_len } else { len };
                self.stored(offset - skipped, len, at + index * part_len, offset)
            }
        }
    }

    /// The run at `offset`, within `len` bytes that begin at `start` of the disk and lie at `at`.
    fn stored(&self, start: u64, len: u64, at: u64, offset: u64) -> Run<'_, Codec> {
        let (source, skipped) = (self.tables.data(), offset - start);
        match &self.decryption {
            None => Run::Stored { source, at: at + skipped, len: len - skipped },
            Some(Decryption::File(source)) => {
                Run::Stored { source, at: at + skipped, len: len - skipped }
            }
            Some(Decryption::Clusters(_)) => {
                let codec = Codec::Encrypted { start };
                Run::Encoded(Block { start, len, source, at, stored_len: len, codec })
            }
        }
    }
}

impl Layout for Clusters {
    type Codec = Codec;

    fn run_at(&self, offset: u64, wanted: u64) -> Result<Run<'_, Codec>> {
        let classify = |entry| match self.l2_offset(entry) {
            0 => Slot::Inherited,
            _ => Slot::Special,
        };
        self.tables.run_at(self.l1, (offset, wanted), classify, |entry, _| {
            match self.l2_offset(entry) {
                at if !self.is_aligned(at) => Err(self.l1.invalid_entry()),
                at if self.features.contains(Features::EXTENDED_L2) => {
                    self.run_in_l2(at, (offset, wanted), |entry| self.extended_cluster(entry))
                }
                at => self.run_in_l2(at, (offset, wanted), |entry: Be64| self.cluster(entry.get())),
            }
        })
    }

    fn decode(&self, codec: &Codec, input: &[u8], output: &mut [u8]) -> Result<()> {
        match (codec, &self.decryption, self.compression) {
            (Codec::Encrypted { start }, Some(Decryption::Clusters(cipher)), _) => {
                output.copy_from_slice(input);
                cipher.decrypt(*start, output)
            }
            (.., Compression::Deflate) => inflate_exact(Wrapper::None, input, output),
            (.., Compression::Zstd) => zstd::decompress(input, output),
        }
    }
}

fn low_bits(value: u64, count: u32) -> u64 {
    value & ((1 << count) - 1)
}
