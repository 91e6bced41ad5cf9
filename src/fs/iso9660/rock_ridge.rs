//! The system use area of a record: Rock Ridge, zisofs, and Apple's Finder codes.

use std::ops::Range;

use super::FORMAT;
use super::record::{Both32, Record, long_time, short_time};
use crate::record::{FromBytes, record_at};
use crate::{Error, Result, Source, Times};

/// A link of 4 KiB takes three areas. The rest allows for attributes, and ends a loop.
const MOST_AREAS: usize = 64;
/// CD-XA puts a record of its own before the entries.
const XA_LEN: usize = size_of::<super::xa::Xa>();
/// The type, the creator and the flags. Apple has a shorter entry of the same name for ProDOS.
const FINDER_ENTRY_LEN: usize = 10;
const SHARING_MARK: [u8; 6] = *b"SP\x07\x01\xbe\xef";

const PART_CONTINUES: u8 = 0x01;
const PART_IS_CURRENT: u8 = 0x02;
const PART_IS_PARENT: u8 = 0x04;
const PART_IS_ROOT: u8 = 0x08;
const LONG_TIMES: u8 = 0x80;

#[derive(FromBytes)]
#[repr(C)]
struct EntryHeader {
    signature: [u8; 2],
    len: u8,
    _version: u8,
}

#[derive(FromBytes)]
#[repr(C)]
struct Continuation {
    block: Both32,
    offset: Both32,
    len: Both32,
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Posix {
    pub(super) mode: Both32,
    pub(super) links: Both32,
    pub(super) uid: Both32,
    pub(super) gid: Both32,
}

#[derive(Clone, Copy, FromBytes)]
#[repr(C)]
pub(super) struct Compression {
    pub(super) algorithm: [u8; 2],
    _header_and_block_size: [u8; 2],
    pub(super) len: Both32,
}

/// All that the entries of one record say.
#[derive(Default)]
pub(super) struct Extensions {
    pub(super) name: Option<Vec<u8>>,
    pub(super) posix: Option<Posix>,
    pub(super) times: Times,
    pub(super) target: Option<Vec<u8>>,
    target_needs_slash: bool,
    /// The block of the folder that was moved from here, because it lay too deep.
    pub(super) moved_to: Option<u64>,
    /// Whether this is such a folder, in the place that it was moved to.
    pub(super) is_moved: bool,
    pub(super) compression: Option<Compression>,
    /// The major and the minor number.
    pub(super) device: Option<(u64, u64)>,
    pub(super) is_sparse: bool,
    pub(super) finder_codes: Option<[[u8; 4]; 2]>,
    /// Where the entries continue outside the record.
    pub(super) areas: Vec<Range<u64>>,
}

/// How many bytes precede the entries in each record, if the root's own says that there are any.
pub(super) fn shared_area(root: &Record) -> Option<usize> {
    [0, XA_LEN].into_iter().find_map(|at| {
        let skipped = root.system_use().get(at..)?.strip_prefix(&SHARING_MARK)?.first()?;
        Some(at.max((*skipped).into()))
    })
}

/// The halves of one number by the standard, but many writers put the major number in the first.
fn device_numbers(halves: [Both32; 2]) -> (u64, u64) {
    match halves.map(Both32::get) {
        [0, both] => (both >> 8 & 0xfff, both & 0xff | both >> 12 & 0xf_ff00),
        [major, minor] => (major, minor),
    }
}

impl Extensions {
    pub(super) fn read(area: &[u8], source: &Source, block_size: u64, at: u64) -> Result<Self> {
        let mut extensions = Self::default();
        let fault = |cause: &str| Error::corrupt(FORMAT, at, cause);
        let mut further = extensions.add_area(area);
        for _ in 0..MOST_AREAS {
            let next = further.ok_or_else(|| fault("a Rock Ridge entry is too short"))?;
            let Some(Continuation { block, offset, len }) = next else { return Ok(extensions) };
            if len.get() > super::SECTOR_LEN {
                return Err(fault("a continuation area is longer than a sector"));
            }
            let start = block.get() * block_size + offset.get();
            let area = source.read_vec(start, len.get() as usize)?;
            extensions.areas.push(start..start + len.get());
            further = extensions.add_area(&area);
        }
        Err(fault("the continuation areas do not end"))
    }

    /// Gives the place of the next area, if there is one. Padding or rubbish ends an area.
    fn add_area(&mut self, mut area: &[u8]) -> Option<Option<Continuation>> {
        let mut continuation = None;
        while let Some(header) = record_at::<EntryHeader>(area, 0)
            && let Some(entry) = area.split_off(..usize::from(header.len))
            && let Some(body) = entry.get(size_of::<EntryHeader>()..)
        {
            match &header.signature {
                b"ST" => break,
                b"CE" => continuation = Some(record_at(body, 0)?),
                b"NM" => self.name.get_or_insert_default().extend(body.get(1..)?),
                b"PX" => self.posix = Some(record_at(body, 0)?),
                b"PN" => self.device = Some(device_numbers(record_at(body, 0)?)),
                b"TF" => self.add_times(body)?,
                b"SL" => self.add_target(body.get(1..)?)?,
                b"CL" => self.moved_to = Some(record_at::<Both32>(body, 0)?.get()),
                b"RE" => self.is_moved = true,
                b"ZF" | b"Z2" => self.compression = Some(record_at(body, 0)?),
                b"SF" => self.is_sparse = true,
                b"AA" if body.len() == FINDER_ENTRY_LEN => {
                    self.finder_codes = record_at(body, 0);
                }
                _ => {}
            }
        }
        Some(continuation)
    }

    fn add_times(&mut self, body: &[u8]) -> Option<()> {
        let (flags, mut stamps) = body.split_first()?;
        let Times { created, modified, accessed, changed } = &mut self.times;
        for (bit, time) in [created, modified, accessed, changed].into_iter().enumerate() {
            if flags >> bit & 1 != 0 {
                *time = match flags & LONG_TIMES {
                    0 => short_time(stamps.split_off(..7)?),
                    _ => long_time(stamps.split_off(..17)?),
                };
            }
        }
        Some(())
    }

    fn add_target(&mut self, mut parts: &[u8]) -> Option<()> {
        let target = self.target.get_or_insert_default();
        while let Some(&[flags, len]) = parts.split_off(..2) {
            let text = parts.split_off(..usize::from(len))?;
            target.extend(self.target_needs_slash.then_some(b'/'));
            target.extend(match flags & !PART_CONTINUES {
                PART_IS_CURRENT => b".",
                PART_IS_PARENT => &b".."[..],
                PART_IS_ROOT => b"/",
                _ => text,
            });
            self.target_needs_slash = flags & (PART_CONTINUES | PART_IS_ROOT) == 0;
        }
        Some(())
    }
}
