//! The header of each version, with its extensions, in one form.

use std::ops::Range;

use bitflags::bitflags;

use super::FORMAT;
use crate::finding::Findings;
use crate::record::{Be16, Be32, Be64, Cursor, FromBytes};
use crate::{Error, Input, Result, Timestamp};

pub(super) const MAGIC: [u8; 4] = *b"QFI\xfb";
const CLUSTER_BITS: std::ops::RangeInclusive<u32> = 9..=21;
const LONGEST_NAME: u32 = 4096;
const DATA_FILE_IS_RAW: u64 = 2;

const END_OF_EXTENSIONS: u32 = 0;
const BACKING_FORMAT: u32 = 0xe279_2aca;
const CRYPTO_HEADER: u32 = 0x0537_be77;
const DATA_FILE: u32 = 0x4441_5441;

#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Start {
    pub(super) magic: [u8; 4],
    pub(super) version: Be32,
    backing_name_at: Be64,
    backing_name_len: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Version1 {
    start: Start,
    modified: Be32,
    size: Be64,
    cluster_bits: u8,
    l2_bits: u8,
    padding: Be16,
    encryption: Be32,
    l1_at: Be64,
}

#[derive(FromBytes)]
#[repr(C)]
struct Version2 {
    start: Start,
    cluster_bits: Be32,
    size: Be64,
    encryption: Be32,
    l1_entries: Be32,
    l1_at: Be64,
    refcounts_at: Be64,
    refcount_clusters: Be32,
    snapshot_count: Be32,
    snapshots_at: Be64,
}

/// What version 3 adds.
#[derive(FromBytes)]
#[repr(C)]
struct Version3 {
    incompatible: Be64,
    compatible: Be64,
    autoclear: Be64,
    refcount_order: Be32,
    header_len: Be32,
}

bitflags! {
    /// The features that a reader must know.
    #[derive(Clone, Copy, Default)]
    pub(super) struct Features: u64 {
        const DIRTY = 1;
        const CORRUPT = 2;
        const DATA_FILE = 4;
        const COMPRESSION_TYPE = 8;
        const EXTENDED_L2 = 16;
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Compression {
    #[default]
    Deflate,
    Zstd,
}

/// The disk at one time: now, or at a snapshot.
#[derive(Clone, Copy, Default)]
pub(super) struct State {
    pub(super) size: u64,
    pub(super) l1_at: u64,
    pub(super) l1_entries: u64,
}

#[derive(Default)]
pub(super) struct Header {
    pub(super) version: u32,
    pub(super) cluster_bits: u32,
    pub(super) l2_bits: u32,
    pub(super) current: State,
    pub(super) features: Features,
    pub(super) compression: Compression,
    pub(super) encryption: u32,
    pub(super) luks_area: Option<Range<u64>>,
    pub(super) backing_file: Option<String>,
    pub(super) backing_format: Option<String>,
    pub(super) data_file: Option<String>,
    /// The data file is the whole disk, whatever the tables say.
    pub(super) data_file_is_raw: bool,
    pub(super) refcounts_at: u64,
    pub(super) snapshot_count: u32,
    pub(super) snapshots_at: u64,
    pub(super) modified: Option<Timestamp>,
}

impl Header {
    pub(super) fn read(input: &Input, findings: &Findings) -> Result<Self> {
        let start: Start = input.source().read_record(0)?;
        if start.magic != MAGIC {
            return Err(Error::unrecognised(FORMAT, "there is no QCOW signature"));
        }
        let header = match start.version.get() {
            1 => Self::of_version_1(&input.source().read_record(0)?)?,
            2 | 3 => Self::of_later_version(input, findings)?,
            other => {
                return Err(Error::unsupported(
                    FORMAT,
                    format_args!("version {other} is not read"),
                ));
            }
        };
        let backing_file = match (start.backing_name_at.get(), start.backing_name_len.get()) {
            (0, _) | (_, 0) => None,
            (at, len @ ..=LONGEST_NAME) => Some(text(&input.source().read_vec(at, len as usize)?)),
            (at, _) => {
                return Err(Error::corrupt(FORMAT, at, "the backing file's name is too long"));
            }
        };
        Ok(Self { version: start.version.get(), backing_file, ..header })
    }

    fn of_version_1(stored: &Version1) -> Result<Self> {
        let cluster_bits = checked_bits(stored.cluster_bits.into())?;
        let l2_bits = checked_bits(u32::from(stored.l2_bits) + 3)? - 3;
        let size = stored.size.get();
        let l1_entries = size.div_ceil(1 << (cluster_bits + l2_bits));
        let modified = Some(stored.modified.get()).filter(|seconds| *seconds != 0);
        Ok(Self {
            cluster_bits,
            l2_bits,
            current: State { size, l1_at: stored.l1_at.get(), l1_entries },
            encryption: stored.encryption.get(),
            modified: modified.map(|seconds| Timestamp::from_unix(seconds.into())),
            ..Self::default()
        })
    }

    fn of_later_version(input: &Input, findings: &Findings) -> Result<Self> {
        let source = input.source();
        let stored: Version2 = source.read_record(0)?;
        let cluster_bits = checked_bits(stored.cluster_bits.get())?;
        let (l1_at, l1_entries) = (stored.l1_at.get(), stored.l1_entries.get().into());
        let mut header = Self {
            cluster_bits,
            current: State { size: stored.size.get(), l1_at, l1_entries },
            encryption: stored.encryption.get(),
            refcounts_at: stored.refcounts_at.get(),
            snapshot_count: stored.snapshot_count.get(),
            snapshots_at: stored.snapshots_at.get(),
            ..Self::default()
        };
        // Old writers put the backing file's name where the extensions would be.
        let name_at = Some(stored.start.backing_name_at.get()).filter(|at| *at != 0);
        let end = name_at.unwrap_or(u64::MAX).min(1 << cluster_bits).min(source.len());
        let first_cluster = source.read_vec(0, end as usize)?;
        let mut cursor = Cursor::new(FORMAT, &first_cluster, 0);
        cursor.seek(size_of::<Version2>());
        if stored.start.version == 3 {
            header.add_version_3(&mut cursor)?;
        }
        // An image that needs a lost extension, for its data file or its key, is refused there.
        if let Err(error) = header.add_extensions(&mut cursor) {
            findings.damage(format_args!("the header's extensions break off: {}", error.cause()));
        }
        let entry_bits = if header.features.contains(Features::EXTENDED_L2) { 4 } else { 3 };
        Ok(Self { l2_bits: cluster_bits - entry_bits, ..header })
    }

    fn add_version_3(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        let added: Version3 = cursor.read()?;
        self.features = Features::from_bits(added.incompatible.get()).ok_or_else(|| {
            let unknown = added.incompatible.get() & !Features::all().bits();
            Error::unsupported(FORMAT, format_args!("the features {unknown:#x} are not known"))
        })?;
        self.data_file_is_raw = added.autoclear.get() & DATA_FILE_IS_RAW != 0;
        let further_len = (added.header_len.get() as usize).checked_sub(cursor.position());
        let further_len = further_len.ok_or_else(|| cursor.corrupt("the header is too short"))?;
        self.compression = match cursor.take(further_len)?.first() {
            None | Some(0) => Compression::Deflate,
            Some(1) => Compression::Zstd,
            Some(other) => {
                let cause = format_args!("compression type {other} is not known");
                return Err(Error::unsupported(FORMAT, cause));
            }
        };
        Ok(())
    }

    fn add_extensions(&mut self, cursor: &mut Cursor<'_>) -> Result<()> {
        while let Ok([kind, len]) = cursor.read::<[Be32; 2]>()
            && kind != END_OF_EXTENSIONS
        {
            let at = cursor.position() as u64;
            let data = cursor.take(len.get() as usize)?;
            match kind.get() {
                BACKING_FORMAT => self.backing_format = Some(text(data)),
                DATA_FILE => self.data_file = Some(text(data)),
                CRYPTO_HEADER => {
                    let [at, len] = Cursor::new(FORMAT, data, at).read::<[Be64; 2]>()?;
                    self.luks_area = Some(at.get()..at.get().saturating_add(len.get()));
                }
                _ => {}
            }
            cursor.align(8);
        }
        Ok(())
    }
}

fn checked_bits(bits: u32) -> Result<u32> {
    let fault =
        || Error::corrupt(FORMAT, 0, format_args!("no cluster or table has 2^{bits} bytes"));
    CLUSTER_BITS.contains(&bits).then_some(bits).ok_or_else(fault)
}

pub(super) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}
