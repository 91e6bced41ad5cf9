//! The lines of a list that a person keeps, in UTF-8 or UTF-16 and with any line end.

use std::io::Read;

use encoding_rs::{CoderResult, UTF_8};

use super::unicode::marked_encoding;
use crate::{Error, Result};

const PIECE_LEN: u64 = 256 << 10;
/// A file with a longer line is no list.
const LONGEST_LINE: usize = 1 << 20;

/// Gives `take` each line that is not blank, without the spaces around it. An error gets its number.
pub(crate) fn for_each_line(
    mut input: impl Read,
    mut take: impl FnMut(&str) -> Result<()>,
) -> Result<()> {
    let (mut bytes, mut text, mut decoder, mut number) = (Vec::new(), String::new(), None, 1u64);
    loop {
        bytes.clear();
        let is_last = input.by_ref().take(PIECE_LEN).read_to_end(&mut bytes)? == 0;
        let decoder = decoder.get_or_insert_with(|| {
            marked_encoding(&bytes).map_or(UTF_8, |(encoding, _)| encoding).new_decoder()
        });
        text.reserve(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or_default());
        let (outcome, ..) = decoder.decode_to_string(&bytes, &mut text, is_last);
        debug_assert_eq!(outcome, CoderResult::InputEmpty);
        text.extend(is_last.then_some('\n'));
        let mut start = 0;
        for end in memchr::memchr2_iter(b'\n', b'\r', text.as_bytes()) {
            let line = text[start..end].trim_matches([' ', '\u{feff}']);
            if !line.trim_start().is_empty() {
                take(line).map_err(|error| error.context(format_args!("line {number}")))?;
            }
            (start, number) = (end + 1, number + u64::from(text.as_bytes()[end] == b'\n'));
        }
        text.drain(..start);
        if text.len() > LONGEST_LINE {
            return Err(Error::invalid_input(format_args!("line {number} is too long for a list")));
        }
        if is_last {
            return Ok(());
        }
    }
}
