//! CD-XA: files whose sectors hold more than 2048 bytes, which only a raw image keeps.

use super::SECTOR_LEN;
use super::record::{CONTINUED, Record};
use crate::Source;
use crate::format::WholeSectors;
use crate::record::{Be16, FromBytes, record_at};

const HAS_FORM_1: u16 = 0x0800;
const HAS_FORM_2: u16 = 0x1000;
const IS_INTERLEAVED: u16 = 0x2000;
const IS_AUDIO: u16 = 0x4000;

/// It comes first in the system use area.
#[derive(FromBytes)]
#[repr(C)]
pub(super) struct Xa {
    _owner: [u8; 4],
    attributes: Be16,
    signature: [u8; 2],
    _file_number_and_reserved: [u8; 6],
}

/// The contents of such a file. Its record counts 2048 bytes for each of its sectors.
pub(super) fn contents(record: &Record, sectors: &WholeSectors) -> Option<Source> {
    let xa = record_at(record.system_use(), 0).filter(|it: &Xa| it.signature == *b"XA")?;
    let has = |flags: u16| xa.attributes.get() & flags == flags;
    let (disc, len) = match () {
        () if record.header.has(CONTINUED) || record.header.unit_blocks != 0 => return None,
        () if has(IS_AUDIO) => &sectors.audio,
        // Only the subheaders tell the streams and the forms apart.
        () if has(IS_INTERLEAVED) || has(HAS_FORM_1 | HAS_FORM_2) => &sectors.mode_2,
        () if has(HAS_FORM_2) => &sectors.form_2,
        () => return None,
    };
    Some(
        disc.slice(record.header.block() * len, record.header.len.get().div_ceil(SECTOR_LEN) * len),
    )
}
