//! The `koly` trailer, which says where the forks of one segment lie.

use super::FORMAT;
use crate::record::{Be32, Be64, FromBytes};
use crate::{Error, Result, Source};

const MAGIC: [u8; 4] = *b"koly";
const VERSION: u32 = 4;
const LEN: u64 = size_of::<Trailer>() as u64;

#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct Checksum {
    pub(super) kind: Be32,
    _bits: Be32,
    /// All of a CRC-32, and the start of any longer checksum.
    pub(super) value: Be32,
    _rest: [u8; 124],
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Fork {
    pub(super) at: Be64,
    pub(super) len: Be64,
}

impl Fork {
    pub(super) fn of(self, file: &Source) -> Source {
        file.slice(self.at.get(), self.len.get())
    }
}

#[derive(Clone, FromBytes)]
#[repr(C)]
pub(super) struct Trailer {
    magic: [u8; 4],
    version: Be32,
    len: Be32,
    _flags: Be32,
    /// Where this segment's data fork lies among those of all segments.
    pub(super) running_offset: Be64,
    pub(super) data: Fork,
    pub(super) resources: Fork,
    pub(super) segment: Be32,
    pub(super) segments: Be32,
    pub(super) set_id: [u8; 16],
    pub(super) data_checksum: Checksum,
    pub(super) xml: Fork,
    _reserved: [u8; 120],
    pub(super) master_checksum: Checksum,
    pub(super) variant: Be32,
    pub(super) sectors: Be64,
    _unused: [u8; 12],
}

impl Trailer {
    pub(super) fn is_signed(&self) -> bool {
        self.magic == MAGIC && u64::from(self.len.get()) == LEN
    }

    /// The trailer at the end of `file`, or at its start, where some early images have it.
    pub(super) fn find(file: &Source) -> Result<Option<Self>> {
        for at in file.len().checked_sub(LEN).into_iter().flat_map(|last| [last, 0]) {
            let trailer: Self = file.read_record(at)?;
            match trailer.version.get() {
                _ if !trailer.is_signed() => {}
                VERSION => return Ok(Some(trailer)),
                other => {
                    return Err(Error::unsupported(FORMAT, format!("version {other} is not read")));
                }
            }
        }
        Ok(None)
    }
}
