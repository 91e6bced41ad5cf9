//! The checksum, in the two forms that writers compute.

use std::collections::VecDeque;
use std::io::{self, Read};

use super::FORMAT;
use crate::codec::checksum::agree;
use crate::codec::murmur3::hash32;
use crate::source::budget::check_end;
use crate::{Error, Result, Source};

const SEED: u32 = 0x3108_2007;
const PIECE_LEN: u64 = 64 << 10;
const LOW_BYTE_OF_REPLACEMENT: u8 = 0xfd;

/// What a checksum was computed over.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Form {
    Bytes,
    /// The JavaScript writers hash a string, and so miss many changes to binary data.
    Text,
}

/// The form in which `stored` is the checksum of `data`, which `what` names.
pub(super) fn check(data: &Source, stored: u32, what: &str) -> Result<Form> {
    check_end(data)?;
    let computed = hash32(data.reader(), SEED)?;
    if agree(stored, computed) {
        return Ok(Form::Bytes);
    }
    let text = AsText { data, at: 0, pending: VecDeque::new() };
    if agree(stored, hash32(text, SEED)?) {
        return Ok(Form::Text);
    }
    let cause = format!("{what} fails its checksum: stored {stored:08x}, computed {computed:08x}");
    Err(Error::malformed(cause).in_format(FORMAT))
}

/// Whether the checksum holds. Only a failure of the storage is an error.
pub(super) fn holds(data: &Source, stored: u32) -> Result<bool> {
    super::unless_malformed(check(data, stored, "")).map(|form| form.is_some())
}

/// The low byte of each UTF-16 unit of the data, once that is decoded as UTF-8.
struct AsText<'a> {
    data: &'a Source,
    at: u64,
    pending: VecDeque<u8>,
}

impl AsText<'_> {
    fn refill(&mut self) -> Result<()> {
        let left = self.data.len() - self.at;
        let piece = self.data.read_vec(self.at, left.min(PIECE_LEN) as usize)?;
        self.at += piece.len() as u64;
        let mut chunks = piece.utf8_chunks().peekable();
        while let Some(chunk) = chunks.next() {
            match chunk.valid() {
                text if text.is_ascii() => self.pending.extend(text.as_bytes()),
                text => self.pending.extend(text.encode_utf16().map(|unit| unit as u8)),
            }
            if chunks.peek().is_none() && left > PIECE_LEN {
                // The next piece may complete the character.
                self.at -= chunk.invalid().len() as u64;
            } else if !chunk.invalid().is_empty() {
                self.pending.push_back(LOW_BYTE_OF_REPLACEMENT);
            }
        }
        Ok(())
    }
}

impl Read for AsText<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending.is_empty() {
            self.refill()?;
        }
        self.pending.read(buffer)
    }
}
