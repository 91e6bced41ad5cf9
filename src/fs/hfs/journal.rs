//! The state of the HFS+ journal. Its transactions are not replayed.

use zerocopy::byteorder::{BigEndian, ByteOrder, LittleEndian, U32, U64};

use super::fork::Blocks;
use crate::finding::Findings;
use crate::record::{Be32, Be64, FromBytes};
use crate::{Error, Result, Source};

const ON_OTHER_DEVICE: u32 = 2;
const NEEDS_INITIALISING: u32 = 4;
const MAGIC: u32 = u32::from_be_bytes(*b"JNLx");

#[derive(FromBytes)]
#[repr(C)]
struct InfoBlock {
    flags: Be32,
    _device: [u8; 32],
    offset: Be64,
}

/// It is in the byte order of the machine that last mounted the volume.
#[derive(FromBytes)]
#[repr(C)]
struct JournalHeader<Order: ByteOrder> {
    magic: U32<Order>,
    _order_mark: U32<Order>,
    start: U64<Order>,
    end: U64<Order>,
}

fn is_empty<Order: ByteOrder>(source: &Source, at: u64) -> Result<Option<bool>> {
    let header: JournalHeader<Order> = source.read_record(at)?;
    Ok((header.magic.get() == MAGIC).then(|| header.start.get() == header.end.get()))
}

pub(super) fn examine(blocks: &Blocks, info_block: u64, findings: &Findings) -> Result<()> {
    let (source, header) = (&blocks.source, &blocks.header);
    let info: InfoBlock = source.read_record(header.offset_of(info_block))?;
    if info.flags.get() & ON_OTHER_DEVICE != 0 {
        findings.note("the journal is on another device, and may need replay");
    } else if info.flags.get() & NEEDS_INITIALISING == 0 {
        let at = header.origin.saturating_add(info.offset.get());
        let state = is_empty::<BigEndian>(source, at)?.or(is_empty::<LittleEndian>(source, at)?);
        if !state.ok_or_else(|| Error::malformed("its header has no signature"))? {
            findings.note(
                "the journal needs replay, which is not done: the latest changes may be missing",
            );
        }
    }
    Ok(())
}
