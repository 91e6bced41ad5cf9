//! Finding chunks that have no table, as after an acquisition that was cut off.

use std::ops::Range;

use super::chunks::CHECKSUM_LEN;
use super::section::has_checksum;
use super::table::Entries;
use crate::Source;
use crate::codec::deflate::{self, Wrapper};

const WINDOW_LEN: u64 = 1 << 20;

/// The chunks from the start of `stored` on, and where the first bytes lie that are no chunk.
///
/// A zlib stream marks its own end and a plain chunk has a fixed size. Both carry a checksum.
pub(super) fn read_through(source: &Source, stored: Range<u64>, chunk_len: u64) -> (Entries, u64) {
    let (end, longest) = (stored.end.min(source.len()), 2 * chunk_len + 1024);
    let (mut entries, mut offset) = (Entries::default(), stored.start);
    let (mut window, mut window_start) = (Vec::new(), offset);
    let mut output = vec![0; chunk_len as usize];
    while offset < end {
        if window_start + (window.len() as u64) < end.min(offset + longest) {
            let read = |len: u64| source.read_vec(offset, len.min(end - offset) as usize);
            let Ok(bytes) = read(WINDOW_LEN + longest).or_else(|_| read(longest)) else { break };
            (window, window_start) = (bytes, offset);
        }
        let rest = &window[(offset - window_start) as usize..];
        let plain = &rest[..rest.len().min(output.len() + CHECKSUM_LEN)];
        let (len, decoded_len, is_compressed) =
            match deflate::inflate(Wrapper::Zlib, rest, &mut output) {
                Ok(inflated) => (inflated.consumed, inflated.produced, true),
                Err(_) if has_checksum(plain) => (plain.len(), plain.len() - CHECKSUM_LEN, false),
                Err(_) => break,
            };
        entries.push(offset, is_compressed);
        offset += len as u64;
        // Only the disk's last chunk is short.
        if decoded_len < output.len() {
            break;
        }
    }
    entries.end = offset;
    (entries, offset)
}
