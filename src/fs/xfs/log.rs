//! Telling whether the log holds changes that the rest of the volume may lack.
//!
//! The log is a ring. Each of its sectors bears the number of the pass that wrote it, so its head
//! is where that number falls. It is clean if the record before the head is that of an unmount.

use super::FORMAT;
use super::superblock::BASIC_BLOCK;
use super::volume::Volume;
use crate::record::{Be32, Be64, FromBytes};
use crate::{Error, Input, Result, Source};

const MAGIC: u32 = 0xfeed_babe;
const IS_UNMOUNT: u8 = 0x20;
/// A record has a sector of header for each stretch of this many bytes in its buffer.
const BYTES_PER_HEADER: u64 = 32 << 10;
/// The record of an unmount may be padded to the largest buffer.
const LONGEST_RECORD: u64 = (256 << 10) / BASIC_BLOCK + 8;

#[derive(FromBytes)]
#[repr(C)]
struct RecordHeader {
    /// In a sector that is no header, the pass stands here.
    magic: Be32,
    pass: Be32,
    version: Be32,
    len: Be32,
    _sequence_and_tail: [Be64; 2],
    _checksum_and_previous: [Be32; 2],
    operations: Be32,
    _displaced_words: [Be32; 64],
    _byte_order_and_uuid: [u8; 20],
    buffer_len: Be32,
}

#[derive(FromBytes)]
#[repr(C)]
struct Operation {
    _transaction_and_len: [Be32; 2],
    _client: u8,
    flags: u8,
}

pub(super) fn report(volume: &Volume, input: &Input) {
    let findings = &volume.findings;
    if volume.superblock.raw.log_start.get() == 0 {
        let fate = input.not_replayed();
        return findings
            .note(format_args!("the log is on another device; it may hold changes, and {fate}"));
    }
    let log = place(volume).map(|it| Log(volume.source.slice(it.start, it.end - it.start)));
    match log.and_then(|log| log.is_clean()) {
        Ok(true) => {}
        Ok(false) => findings.note(format_args!(
            "the log is dirty, and {}: the latest changes may be missing",
            input.not_replayed()
        )),
        Err(error) => findings.damage(format_args!("the log cannot be read: {}", error.cause())),
    }
}

/// The bytes of a log that lies in the volume.
pub(super) fn place(volume: &Volume) -> Result<std::ops::Range<u64>> {
    let raw = &volume.superblock.raw;
    let bytes = volume.superblock.bytes_of(raw.log_start.get(), raw.log_blocks.get().into());
    bytes
        .filter(|it| !it.is_empty())
        .ok_or_else(|| Error::corrupt(FORMAT, 0, "the log lies outside the volume"))
}

struct Log(Source);

impl Log {
    fn sectors(&self) -> u64 {
        (self.0.len() / BASIC_BLOCK).max(1)
    }

    fn read<T: FromBytes>(&self, sector: u64) -> Result<T> {
        self.0.read_record(sector % self.sectors() * BASIC_BLOCK)
    }

    fn pass_of(&self, sector: u64) -> Result<u32> {
        let header: RecordHeader = self.read(sector)?;
        Ok(if header.magic.get() == MAGIC { header.pass.get() } else { header.magic.get() })
    }

    fn is_clean(&self) -> Result<bool> {
        let (pass, mut written, mut head) = (self.pass_of(0)?, 0, self.sectors());
        if pass == 0 {
            return Ok(true);
        }
        while head - written > 1 {
            let middle = written.midpoint(head);
            *(if self.pass_of(middle)? == pass { &mut written } else { &mut head }) = middle;
        }
        for back in 1..=LONGEST_RECORD.min(self.sectors()) {
            let sector = head + self.sectors() - back;
            let header: RecordHeader = self.read(sector)?;
            if header.magic.get() == MAGIC {
                let buffer_len =
                    if header.version.get() == 1 { 0 } else { header.buffer_len.get() };
                let headers = u64::from(buffer_len).div_ceil(BYTES_PER_HEADER).max(1);
                return Ok(header.operations.get() == 1
                    && headers + u64::from(header.len.get()).div_ceil(BASIC_BLOCK) == back
                    && self.read::<Operation>(sector + headers)?.flags & IS_UNMOUNT != 0);
            }
        }
        Ok(false)
    }
}
